"""scikit-learn estimators for time series that are Markov chains."""

from importlib import import_module
from types import ModuleType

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
from skmarkov.model_selection import PanelSplit, compare_models
from skmarkov.nonparametric import ForestTransition, NonparametricTransition
from skmarkov.preprocessing import Discretizer
from skmarkov.renewal import MarkovRenewal
from skmarkov.weather import PrecipitationGLM, PrecipitationModel

__version__ = "0.1.0"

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
    "compare_models",
    "stack_sequences",
]

# Pickles then name the public path, so that private modules are free to move.
for _name in __all__:
    globals()[_name].__module__ = __name__

_moved.install()


def __getattr__(name: str) -> ModuleType:
    if name in ("analysis", "datasets", "metrics", "pipeline", "plot", "stats"):
        return import_module(f"skmarkov.{name}")
    raise AttributeError(f"module 'skmarkov' has no attribute {name!r}")
