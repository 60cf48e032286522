"""Earlier paths of modules, which still import them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An earlier path, with {} for each name; the path now; and the names.
_MOVES = [
    ("_{}", "_utils.{}", "jit optimisation parallel validation"),
    ("_engine.{}", "_utils.{}", "codes segments"),
    ("_engine.{}", "_linalg.{}", "reduction relaxation stationary stationary_kernels"),
    ("_engine.{}", "_inference.{}", "counting counting_kernels expanded path_classes tables"),
    ("_engine.{}", "_inference.sparse.{}", "belief bridging chain filtering initial inverse"),
    ("_engine.{}_kernels", "_inference.sparse.{}_kernels", "belief bridge filter law simulation"),
    ("_{}", "compose._{}", "classifier defaults"),
    ("_{}", "model_selection._{}", "compare"),
    ("_{}", "_series.{}", "folds"),
    ("model_selection._{}", "_series.{}", "folds"),
    ("_{}", "preprocessing._{}", "discretizer"),
    ("weather._{}", "compose._{}", "seasonal"),
    ("weather._{}", "_distributions.{}", "amounts"),
    ("autoregressive._{}", "_inference.{}", "particles"),
    ("autoregressive._{}", "_inference.particle_{}", "mixtures"),
    ("autoregressive._{}", "_distributions.{}", "counts count_kernels"),
]
MOVED = {
    f"skmarkov.{before.format(name)}": f"skmarkov.{now.format(name)}"
    for before, now, names in _MOVES
    for name in names.split()
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_package = name == "skmarkov._engine"
        is_ours = is_package or name in MOVED
        return ModuleSpec(name, self, is_package=is_package) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
