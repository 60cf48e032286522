"""Running a kernel as plain Python, to the same bits as its compiled form.

It works on copies, so that it can be given up at any point and leave no trace.
"""

import math
import threading
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from skmarkov._utils.routines import Operation, Routine, rebound
from skmarkov._utils.validation import Array

_MOST_ITEMS = 2**19  # in all the arguments
_ITEMS_PER_ROUND = 200  # copied in about the time of one round of a loop
_allowance = threading.local()

# Python raises these where compiled code goes on, as at an overflow. An IndexError is not among
# them: compiled code checks no bounds, and would read or write whatever lies there.
BEYOND_PYTHON = (
    ArithmeticError,
    AttributeError,
    MemoryError,
    NotImplementedError,
    TypeError,
    ValueError,
)


class TooLongError(Exception):
    """The work is better compiled."""


def interpret(routine: Routine, arguments: tuple[Any, ...], n_rounds: int) -> tuple[Any, int]:
    """The result, and the rounds of loops that it took. Any exception undoes the call."""
    copies = _Copies()
    local = copies.of(arguments)
    _allowance.left = n_rounds - len(copies.arrays) - copies.n_items // _ITEMS_PER_ROUND
    try:
        with np.errstate(all="ignore"):
            result = _translate(routine)(*local)
        copies.commit()
    except BaseException:
        for generator, state in copies.generators:
            generator.bit_generator.state = state
        raise
    return _plain(result), n_rounds - _allowance.left


def interpret_anyhow(routine: Routine, arguments: tuple[Any, ...]) -> Any:
    """With Numba switched off: for any amount of work, though maybe not to the same bits."""
    copies = _Copies(is_strict=False)
    with np.errstate(all="ignore"):
        result = _translate(routine, is_strict=False)(*copies.of(arguments))
    copies.commit()
    return _plain(result)


class _Copies:
    """Integers are widened, as Numba's arithmetic widens them and NumPy's does not."""

    def __init__(self, *, is_strict: bool = True) -> None:
        self.is_strict = is_strict
        self.arrays: list[tuple[Array, Array]] = []
        self.generators: list[tuple[np.random.Generator, Any]] = []
        self.n_items = 0

    def of(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(self.of, value))
        if not self.is_strict and not _is_narrow_integer(value):
            return value
        if isinstance(value, np.random.Generator):
            self.generators.append((value, value.bit_generator.state))
            return SimpleNamespace(random=value.random)  # Numba has its own code for other draws
        if isinstance(value, np.generic):
            return value.astype(_wide(value.dtype))
        if not isinstance(value, np.ndarray):
            return value
        self.n_items += value.size
        if self.is_strict and self.n_items > _MOST_ITEMS:
            raise MemoryError("The arguments are too large to copy.")
        self.arrays.append((value, np.array(value, _wide(value.dtype))))
        return self.arrays[-1][1]

    def commit(self) -> None:
        changed = [
            (array, copy)
            for array, copy in self.arrays
            if array.tobytes() != copy.astype(array.dtype, copy=False).tobytes()
        ]
        for array, copy in changed:
            others = (other for other, its_copy in self.arrays if its_copy is not copy)
            if any(np.may_share_memory(array, other) for other in others):
                raise NotImplementedError("Copies do not see each other's changes.")
        for array, copy in changed:
            array[...] = copy


def _is_narrow_integer(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "iu" and value.dtype.itemsize < 8


def _wide(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "f" and dtype != np.float64:
        raise NotImplementedError("NumPy and Numba promote narrow floats differently.")
    return np.dtype(np.int64) if dtype.kind in "iu" and dtype.itemsize < 8 else dtype


def _plain(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_plain, result))
    return result.item() if isinstance(result, np.generic) else result


def _translate(value: Any, is_strict: bool = True) -> Any:
    if isinstance(value, Routine):
        return _function_of(value, is_strict)
    if isinstance(value, Operation):
        return lambda x, *others: _function_of(value.routines[type(x)], is_strict)(x, *others)
    if value is math:
        return _MATH if is_strict else _ANY_MATH
    return value


@cache
def _function_of(routine: Routine, is_strict: bool) -> Any:
    translate = partial(_translate, is_strict=is_strict)
    return rebound(routine.function, translate, range=_counted_range if is_strict else range)


def _counted_range(*bounds: int) -> range:
    rounds = range(*bounds)
    _allowance.left -= len(rounds) + 1
    if _allowance.left < 0:
        raise TooLongError
    return rounds


# What Python and Numba both take from the C library. A kernel that needs more is compiled.
_SHARED = ["atan2", "erfc", "exp", "expm1", "inf", "isnan", "log1p", "nan", "pi", "sqrt"]
_MATH = SimpleNamespace(
    log=lambda x: math.log(x) if x else -math.inf, **{name: getattr(math, name) for name in _SHARED}
)
# NumPy's functions give infinity or NaN as compiled code does, where Python's raise.
_ANY_MATH = SimpleNamespace(
    **vars(math) | {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
)
