"""Compiling kernels. No other module imports Numba."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from numba import config, njit, types
from numba.extending import intrinsic, overload

from skmarkov._utils.routines import Operation, Routine, rebound, short_loops


def is_disabled() -> bool:
    return bool(config.DISABLE_JIT)


def is_cached(routine: Routine) -> bool:
    return any(sources_digest() in path.name for path in _cache_files(routine))


def drop_stale_files(routine: Routine) -> None:
    for path in _cache_files(routine):
        if sources_digest() not in path.name:
            with suppress(OSError):
                path.unlink()


@cache
def compiled(routine: Routine) -> Any:
    function = rebound(routine.function, _translate)
    if not routine.is_entry:
        return njit(function, **_options(routine, no_cpython_wrapper=True))
    # Numba watches a kernel's own file alone, but names its cache after the function.
    function.__qualname__ = f"{function.__name__}.{sources_digest()}"
    try:
        return njit(function, cache=True, nogil=True, **_options(routine))
    except RuntimeError:  # no cache folder is writable
        return njit(function, nogil=True, **_options(routine))


@cache
def sources_digest() -> str:
    """Of all that goes into compiled code: the kernel modules, and those that they import."""
    modules = dict(_modules(files("skmarkov"), "skmarkov"))
    names = {__name__, *(name for name in modules if name.endswith("kernels"))}
    for name in list(names & modules.keys()):
        imported = re.findall(rb"skmarkov(?:\.[a-z_]+)+", modules[name].read_bytes())
        names.update(each.decode() for each in imported)
    sources = (modules[name].read_bytes() for name in sorted(names & modules.keys()))
    return sha256(b"".join(sources)).hexdigest()[:12]


def _modules(folder: Traversable, package: str) -> Iterator[tuple[str, Traversable]]:
    """An installed package may lie in an archive, or hold bytecode alone."""
    for item in sorted(folder.iterdir(), key=lambda item: item.name, reverse=True):
        stem, _, suffix = item.name.partition(".")
        if suffix in ("py", "pyc"):  # the source comes last, and so is the one that counts
            yield f"{package}.{stem}", item
        elif item.is_dir() and stem != "__pycache__":
            yield from _modules(item, f"{package}.{stem}")


def _cache_files(routine: Routine) -> list[Path]:
    folder, code = compiled(routine).stats.cache_path, routine.function.__code__
    pattern = f"{Path(code.co_filename).stem}.{code.co_name}[.-]*.nb[ic]"
    return list(Path(folder).glob(pattern)) if folder else []


def _translate(value: Any) -> Any:
    if isinstance(value, Routine):
        return compiled(value)
    if isinstance(value, Operation):
        return _overloaded(value)
    return _optimise_for_size if value is short_loops else value


@cache
def _overloaded(operation: Operation) -> Any:
    def stub(first: Any, *others: Any) -> None:
        raise NotImplementedError

    def choose(first: Any, *others: Any) -> Any:
        return rebound(operation.routines[first.instance_class].function, _translate)

    options = _options(Routine(stub, is_inlined=True))
    overload(stub, jit_options=options, strict=False)(choose)
    return stub


def _options(routine: Routine, **more: bool) -> dict[str, Any]:
    """The private options only save time, so those that this Numba lacks are left out."""
    # Without Numba's runtime a kernel cannot allocate, but it passes arrays with no reference
    # counts, which would otherwise cost more than the work of a step.
    wanted = {"_nrt": routine.allocates, "no_cfunc_wrapper": True, **more}
    if routine.is_inlined:
        wanted["forceinline"] = True
    try:
        from numba.core.cpu import CPUTargetOptions as Known
    except ImportError:
        return {"error_model": "numpy"}
    return {"error_model": "numpy"} | {key: wanted[key] for key in wanted if hasattr(Known, key)}


@intrinsic
def _optimise_for_size(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with suppress(AttributeError, ValueError):  # a mere hint, which llvmlite may stop taking
            builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.void(), generate
