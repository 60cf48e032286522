"""The decorators of the modules named ``*kernels``.

A kernel runs as plain Python until that has cost about as much as compiling it would. Both ways
give the same bits, so a result never depends on what ran before it.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from skmarkov._utils.interpreting import BEYOND_PYTHON, TooLongError, interpret, interpret_anyhow
from skmarkov._utils.routines import Operation, Routine, short_loops

__all__ = [
    "allocating_kernel",
    "helper",
    "implements",
    "int32",
    "int64",
    "kernel",
    "operation",
    "short_loops",
    "subroutine",
    "uint32",
    "uint64",
]

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts. To a type checker, their results pass for the `int` of a kernel's signature.
int32: Any = np.int32
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64

# In rounds of a loop, each of which takes Python a microsecond or two.
_COST_OF_IMPORTING = 200_000
_COST_OF_COMPILING = 600_000
_BRIEF = 2**17  # items in the arguments of a call that is soon over


class Kernel(Routine):
    rounds_of_all = 0
    rounds = 0
    _is_cached: bool | None = None
    _compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        while self._compiled is None and (allowed := self._rounds_allowed()) > 0:
            try:
                result, spent = interpret(self, arguments, allowed)
            except TooLongError:
                self._spend(allowed)
            except BEYOND_PYTHON:
                break
            else:
                self._spend(spent)
                return result
        if self._compiled is None:
            from skmarkov._utils import compiling

            if compiling.is_disabled():
                return interpret_anyhow(self, arguments)
            compiling.drop_stale_files(self)
            self._compiled = compiling.compiled(self)
        if threading.current_thread() is threading.main_thread() and _size(arguments) > _BRIEF:
            return _interruptibly(self._compiled, arguments)
        return self._compiled(*arguments)

    def _spend(self, n_rounds: int) -> None:
        self.rounds += n_rounds
        Kernel.rounds_of_all += n_rounds

    def _rounds_allowed(self) -> int:
        if os.environ.get("SKMARKOV_COMPILE") == "always":
            return 0
        if "numba" not in sys.modules and Kernel.rounds_of_all < _COST_OF_IMPORTING:
            return _COST_OF_IMPORTING - Kernel.rounds_of_all
        from skmarkov._utils import compiling

        if compiling.is_disabled():
            return 0
        if self._is_cached is None:
            self._is_cached = compiling.is_cached(self)
        return 0 if self._is_cached else _COST_OF_COMPILING - self.rounds


def _size(arguments: tuple[Any, ...]) -> int:
    return sum(_size(x) if isinstance(x, tuple) else getattr(x, "size", 0) for x in arguments)


def _interruptibly(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Compiled code sees no Ctrl-C, so it runs in a thread that the caller can stop waiting for."""
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append(function(*arguments))
        except BaseException as error:
            outcome.append(error)

    (thread := threading.Thread(target=run, daemon=True)).start()
    while not outcome:
        thread.join(0.1)
    if isinstance(outcome[0], BaseException):
        raise outcome.pop()
    return outcome[0]


def kernel(function: Function) -> Function:
    """A function that works in the arrays it is given and allocates none."""
    return cast(Function, Kernel(function, is_entry=True))


def allocating_kernel(function: Function) -> Function:
    """A function that may create arrays."""
    return cast(Function, Kernel(function, allocates=True, is_entry=True))


def subroutine(function: Function) -> Function:
    """A function that only kernels call; it is cached with them."""
    return cast(Function, Routine(function))


def helper(function: Function) -> Function:
    """A subroutine that is inlined into its callers."""
    return cast(Function, Routine(function, is_inlined=True))


def operation(signature: Function) -> Function:
    """A helper that each kind of named tuple `implements` in its own way."""
    return cast(Function, Operation())


def implements(operation: Any, kind: type) -> Callable[[Function], Function]:
    """Use the decorated function for `operation` when its first argument is the tuple `kind`."""

    def register(function: Function) -> Function:
        operation.routines[kind] = Routine(function)
        return function

    return register
