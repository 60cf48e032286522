"""scikit-learn estimators for time series that are Markov chains."""

import copyreg
from importlib import import_module
from types import ModuleType
from typing import Any

from skmarkov import _moved
from skmarkov._series.stack import stack_sequences
from skmarkov._utils.validation import DataWarning
from skmarkov.autoregressive import (
    INAR,
    INGARCH,
    AdaptiveCounts,
    BiCNAR,
    CountCNAR,
    SpatioTemporalCNAR,
)
from skmarkov.chains import (
    MCCO,
    VLMC,
    BinaryMarkovChain,
    LearnedChain,
    LogisticChain,
    MarkovChain,
    MCsr,
    SmoothedChain,
)
from skmarkov.compose import AutoMarkov, Seasonal, SequenceClassifier
from skmarkov.continuous import ContinuousTimeChain
from skmarkov.features import MarkovFeatures
from skmarkov.gaussian import GaussianChain
from skmarkov.hidden import ChainMixture, HiddenMarkovModel
from skmarkov.impute import MarkovImputer
from skmarkov.mixtures import MTD, JacobsLewis
from skmarkov.model_selection import PanelSplit, backtest, compare_models
from skmarkov.nonparametric import ForestTransition, NonparametricTransition
from skmarkov.preprocessing import Discretizer
from skmarkov.renewal import MarkovRenewal
from skmarkov.weather import PrecipitationGLM, PrecipitationModel

__version__ = "0.2.0"

__all__ = [
    "INAR",
    "INGARCH",
    "MCCO",
    "MTD",
    "VLMC",
    "AdaptiveCounts",
    "AutoMarkov",
    "BiCNAR",
    "BinaryMarkovChain",
    "ChainMixture",
    "ContinuousTimeChain",
    "CountCNAR",
    "DataWarning",
    "Discretizer",
    "ForestTransition",
    "GaussianChain",
    "HiddenMarkovModel",
    "JacobsLewis",
    "LearnedChain",
    "LogisticChain",
    "MCsr",
    "MarkovChain",
    "MarkovFeatures",
    "MarkovImputer",
    "MarkovRenewal",
    "NonparametricTransition",
    "PanelSplit",
    "PrecipitationGLM",
    "PrecipitationModel",
    "Seasonal",
    "SequenceClassifier",
    "SmoothedChain",
    "SpatioTemporalCNAR",
    "backtest",
    "compare_models",
    "stack_sequences",
]


def _load(name: str) -> Any:
    """Pickles call this, so it can never move."""
    cls = globals()[name]
    return cls.__new__(cls)


def _save(instance: Any) -> tuple[Any, ...]:
    return _load, (type(instance).__name__,), instance.__getstate__()


# Pickles name only public paths, so that private modules are free to move. A class keeps its true
# module, which is where `inspect` looks for its source.
for _public in map(globals().__getitem__, __all__):
    if not isinstance(_public, type):
        _public.__module__ = __name__
    elif _public is not DataWarning:
        copyreg.pickle(_public, _save)

_moved.install()


def __getattr__(name: str) -> ModuleType:
    if name in ("analysis", "datasets", "inspection", "metrics", "pipeline", "plot", "stats"):
        return import_module(f"skmarkov.{name}")
    raise AttributeError(f"module 'skmarkov' has no attribute {name!r}")
