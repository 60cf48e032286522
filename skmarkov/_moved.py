"""Earlier paths of modules, which still import them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SUMMARY = "bridging filtering kernels process"
_PACKAGES = ["skmarkov._engine", "skmarkov._inference.running", "skmarkov._inference.recurrent"]
# An earlier path, with {} for each name; the path now; and the names.
_MOVES = [
    ("_{}", "_utils.{}", "jit optimisation parallel validation"),
    ("_engine.{}", "_utils.{}", "codes segments"),
    ("_engine.{}", "_linalg.{}", "reduction relaxation stationary stationary_kernels"),
    ("_engine.{}", "_inference.{}", "counting counting_kernels expanded path_classes tables"),
    ("_engine.{}", "_inference.sparse.{}", "belief bridging chain filtering initial inverse"),
    ("_engine.{}_kernels", "_inference.sparse.{}_kernels", "belief bridge filter law simulation"),
    ("_{}", "compose._{}", "classifier"),
    ("_{}", "model_selection._{}", "compare"),
    ("_{}", "_series.{}", "folds"),
    ("model_selection._{}", "_series.{}", "folds"),
    ("_{}", "preprocessing._{}", "discretizer"),
    ("weather._{}", "compose._{}", "seasonal"),
    ("weather._{}", "_distributions.{}", "amounts"),
    ("autoregressive._{}", "_inference.count_lags.{}", "particles mixtures"),
    ("autoregressive._{}", "_distributions.{}", "counts count_kernels"),
    ("autoregressive._{}", "_regression.{}", "families glm links"),
    ("_{}", "_tools.{}", "defaults"),
    ("compose._{}", "_tools.{}", "defaults"),
    ("analysis._{}", "_tools.{}", "chain"),
    ("impute._{}", "_tools.gaps.{}", "grid states strategies sufficient values"),
    ("_inference.particle_{}", "_inference.count_lags.{}", "kernels mixtures tails"),
    ("_inference.{}", "_inference.count_lags.{}", "metropolis particles"),
    ("_inference.running.{}", "_inference.state_summary.{}", _SUMMARY + " clouds columns past"),
    ("_inference.recurrent.{}", "_inference.number_summary.{}", _SUMMARY + " dynamics"),
]
MOVED = {
    f"skmarkov.{before.format(name)}": f"skmarkov.{now.format(name)}"
    for before, now, names in _MOVES
    for name in names.split()
} | {
    "skmarkov._base._recurrent": "skmarkov._base._number_summary",
    "skmarkov._inference.recursive": "skmarkov._inference.count_lags.process",
    "skmarkov.chains._running": "skmarkov.chains._state_summary",
    "skmarkov.impute._gaps": "skmarkov._tools.gaps.base",
    "skmarkov.metrics._pipelines": "skmarkov._tools.following",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_package = name in _PACKAGES
        is_ours = is_package or name in MOVED
        return ModuleSpec(name, self, is_package=is_package) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
