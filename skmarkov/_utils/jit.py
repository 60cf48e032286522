"""The Numba decorators.

Only modules named ``*kernels`` import this one, and they are imported inside the functions that
call them, so that ``import skmarkov`` does not load Numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit, types
from numba.extending import intrinsic, overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, but it passes arrays with no reference counts,
# which would otherwise cost more than the work of a step.
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}
_WITHOUT_ALLOCATION = {"_nrt": False, **_COMMON}
_INTERNAL = {"no_cpython_wrapper": True, **_WITHOUT_ALLOCATION}


def _cached(function: Function, **options: Any) -> Function:
    try:
        return njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no cache folder is writable
        return njit(function, nogil=True, **options)


def kernel(function: Function) -> Function:
    """Compile a function that works in the arrays it is given and allocates none."""
    return _cached(function, **_WITHOUT_ALLOCATION)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that may create arrays."""
    return _cached(function, _nrt=True, **_COMMON)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached with them."""
    return njit(function, **_INTERNAL)


def helper(function: Function) -> Function:
    """Compile a subroutine that is inlined into its callers."""
    return njit(function, forceinline=True, **_INTERNAL)


@intrinsic
def short_loops(typing_context: Any) -> Any:
    """Called first in a function whose loops are short, to keep them from being unrolled.

    That would make them no faster, and their compilation several times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate


def implements(operation: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Use the decorated function for `operation` when its first argument is the tuple `kind`."""

    def register(function: Function) -> Function:
        def choose(first: Any, *others: Any) -> Function | None:
            return function if getattr(first, "instance_class", None) is kind else None

        options = {"forceinline": True, **_WITHOUT_ALLOCATION}
        overload(operation, jit_options=options, strict=False)(choose)
        return function

    return register
