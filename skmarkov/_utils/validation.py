"""Checks of parameters and sizes, and the package's warning."""

import math
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from threading import RLock
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = "int | np.random.RandomState | np.random.Generator | None"

MAX_BYTES = 2**31

_WHERE = ContextVar("where", default="")
_HELD: ContextVar[list[Any] | None] = ContextVar("held", default=None)

# Held around the calls in which another library swaps the warning filters and back. Two threads
# that do so at once can leave them changed for the whole process.
FILTERS_LOCK = RLock()

_OURS = ("skmarkov", "sklearn", "joblib")

LARGEST_COUNT = 10**6


class DataWarning(UserWarning):
    """The input can be read, but probably not as it was meant.

    See Also
    --------
    sklearn.exceptions.ConvergenceWarning : Given when a fit stops short of its maximum.

    Examples
    --------
    Turn these warnings into errors:

    >>> import warnings
    >>> from skmarkov import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line that called into the package."""
    if (held := _HELD.get()) is not None:
        held.append((message + _WHERE.get(), category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message + _WHERE.get(), category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """List what the block passes to `warn`, and show none. Other threads are not affected."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def repeat_warnings(held: Iterable[tuple[str, type[Warning]]]) -> None:
    """Each distinct one, once."""
    token = _WHERE.set("")  # they already name their column
    try:
        for message, category in dict.fromkeys(held):
            warn(message, category)
    finally:
        _WHERE.reset(token)


@contextmanager
def naming(column: Any, is_needed: bool = True) -> Iterator[None]:
    """Add the column to the warnings and errors of the block."""
    if not is_needed or _WHERE.get():
        yield
        return
    where = f" This is in column {show(column)}."
    token = _WHERE.set(where)
    try:
        yield
    except ValueError as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (error.args[0] + where,)
        raise
    finally:
        _WHERE.reset(token)


def show(value: Any) -> str:
    """A value as the user wrote it, without NumPy's wrapper."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def check_integer(name: str, value: Any, minimum: int, *, optional: bool = False) -> None:
    if optional and value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        allowed = f"an integer of at least {minimum}" + (" or None" if optional else "")
        raise ValueError(f"{name} must be {allowed}; got {show(value)}.")


def check_bounded(name: str, value: Any, minimum: int, *, optional: bool = False) -> None:
    """For a lag, an order, or a number of bins, starts or resamples."""
    check_integer(name, value, minimum, optional=optional)
    if value is not None and int(value) > LARGEST_COUNT:
        raise ValueError(f"{name} must be at most {LARGEST_COUNT}; got {show(value)}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> None:
    """Require a finite number between `low` and `high`, which `strict` excludes."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (low < number < high if strict else low <= number <= high)):
        bounds = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a finite number in {bounds}; got {show(value)}.")


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}; got {show(value)}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {show(value)}.")


def check_lags(lags: Any, name: str = "lags") -> tuple[int, ...]:
    """Distinct positive integers, returned in ascending order."""
    items = list(lags) if np.iterable(lags) else []
    whole = all(isinstance(lag, Integral) and not isinstance(lag, bool) for lag in items)
    if not items or not whole or min(items) < 1 or len(set(items)) < len(items):
        raise ValueError(f"{name} must be distinct positive integers, as in (1, 3); got {lags!r}.")
    check_bounded(f"Each of {name}", max(items), 1)
    return tuple(sorted(int(lag) for lag in items))


def check_probabilities(name: str, values: ArrayLike, ndim: int) -> Array:
    """A copy whose last axis sums to 1; sums that are off by rounding alone are mended."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of probabilities: {error}") from None
    if array.ndim != ndim or not array.size:
        raise ValueError(f"{name} must have {ndim} non-empty dimension(s); got {array.shape}.")
    invalid = ~(np.isfinite(array) & (array >= 0))
    if invalid.any():
        raise ValueError(f"{name} must hold probabilities in [0, 1]; got {array[invalid][0]}.")
    totals = array.sum(axis=-1, keepdims=True)
    is_printed = np.abs(totals - 1).max() > 1e-6 and np.allclose(array, array.round(4), 0, 1e-12)
    slack = min(array.shape[-1], 40) * 0.5e-4 if is_printed else 0.0  # of four decimal places
    wrong = np.flatnonzero(np.abs(totals - 1) > 1e-6 + slack)
    if wrong.size:
        part = name if ndim == 1 else f"Row {wrong[0]} of {name}"
        raise ValueError(
            f"{part} must sum to 1, but sums to {totals.flat[wrong[0]]:.8g}. Divide it by its sum."
        )
    return array / totals


def check_levels(q: ArrayLike, name: str = "q") -> Array:
    """Quantile levels as a 1-D array."""
    levels = np.atleast_1d(q)
    numeric = levels.dtype.kind == "f" and levels.ndim == 1 and levels.size
    if not numeric or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"{name} must be a level or a list of levels between 0 and 1; got {q!r}.")
    return levels.astype(float)


def check_size(what: str, shape: Collection[int], instead: str, itemsize: int = 8) -> None:
    """Refuse an array over 2 GiB before it is allocated."""
    n_bytes = math.prod(int(length) for length in shape) * itemsize
    if n_bytes > MAX_BYTES:
        size = f"{n_bytes / 2**30:.3g}" if n_bytes < 2**1000 else "over 1e290"
        raise ValueError(f"{what} would need {size} GiB, over the limit of 2 GiB. {instead}")


def as_generator(random_state: Seed) -> np.random.Generator:
    """A generator of our own. A given one is advanced but never shared with a kernel."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**32, size=4))
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is None or (isinstance(random_state, Integral) and random_state >= 0):
        return np.random.default_rng(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer, a RandomState or a Generator; "
        f"got {random_state!r}."
    )


def check_steps(name: str, values: Any, minimum: int) -> Array:
    """Whole numbers, in an array of the same shape."""
    array = np.asarray(values)
    if array.dtype.kind in "iuf":
        wrong = ~((array >= minimum) & (array < 2**62) & (array == np.floor(array)))
        if not wrong.any():
            return array.astype(np.int64)
        values = array[wrong][0]
    raise ValueError(f"{name} must be whole numbers of at least {minimum}; got {show(values)}.")
