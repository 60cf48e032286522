"""One configured instance of every model, and a series that suits each."""

import numpy as np
import pandas as pd
from discovery import public_estimators
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.utils import get_tags

import skmarkov as skm
from skmarkov._base._model import SeriesModel

VARIANTS = [
    skm.MarkovChain(2, alpha=0.5),
    skm.MCsr(max_order=3),
    skm.VLMC(3, criterion="aic"),
    skm.MTD(random_state=0),
    skm.JacobsLewis(2),
    skm.BiCNAR(2),
    skm.SmoothedChain(3),
    skm.LogisticChain(2),
    skm.LearnedChain(LogisticRegression(solver="newton-cholesky", tol=1e-10), 2),
    skm.AutoMarkov(kind="labels"),
    skm.ForestTransition(4),
    skm.GaussianChain(2),
    skm.HiddenMarkovModel(emission="categorical", n_init=1, alpha=0.5),
    skm.ChainMixture(n_init=1, tol=1e-3),
    skm.ContinuousTimeChain(n_init=1),
    skm.Seasonal(skm.MarkovChain(alpha=0.5), seasons=[[1, 2, 3], list(range(4, 13))]),
]
_BY_CLASS = {type(model): model for model in VARIANTS}
MODELS = [
    _BY_CLASS.get(cls) or cls() for cls in public_estimators() if issubclass(cls, SeriesModel)
]
TRANSFORMERS = [skm.Discretizer([0, 1]), skm.MarkovImputer(), skm.MarkovFeatures(horizons=(1, 2))]

OF_REALS = skm.NonparametricTransition | skm.ForestTransition | skm.GaussianChain | skm.Discretizer
_TRUTH = skm.MTD.from_params([0.7, 0.3], [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.2, 0.3, 0.5]])


def name_of(estimator):
    return type(estimator).__name__


def kind_of(estimator):
    """What the estimator reads: labels, events, counts, amounts or reals."""
    if isinstance(estimator, skm.PrecipitationModel | skm.PrecipitationGLM):
        return "amounts"
    if isinstance(estimator, OF_REALS):
        return "reals"
    if hasattr(estimator, "threshold"):
        return "events"
    return "counts" if get_tags(estimator).input_tags.positive_only else "labels"


def of_kinds(*kinds):
    return [each for each in MODELS + TRANSFORMERS if kind_of(each) in kinds]


def is_slow(estimator):
    """Whether it follows clouds of pasts or fits from many starts, and so gets smaller tests."""
    has_calendar = getattr(estimator, "calendar", None) == "auto" and not hasattr(
        estimator, "transform"
    )
    return has_calendar or isinstance(
        estimator, skm.ChainMixture | skm.HiddenMarkovModel | skm.ContinuousTimeChain
    )


def needs_clock(estimator):
    return isinstance(estimator, skm.Seasonal) or getattr(estimator, "calendar", None) == "auto"


def series_for(estimator, n=200, seed=0, missing=0.05):
    """A daily series with gaps, whose first and last values are observed."""
    rng, kind = np.random.default_rng(seed), kind_of(estimator)
    values = _TRUTH.sample(n, random_state=seed).astype(float)
    if kind == "events":
        values = np.minimum(values, 1)
    elif kind in ("amounts", "reals"):
        values = np.round(values * rng.exponential(2, n), 2)
    values[1:-1][rng.random(n - 2) < missing] = np.nan
    return dated(values)


def dated(values, freq="D"):
    return pd.Series(values, pd.date_range("2021-01-01", periods=len(values), freq=freq), name="x")


def results(estimator, X):
    """All that a fitted estimator says of each row, as floats."""
    if hasattr(estimator, "transform"):
        return pd.DataFrame(estimator.transform(X)).astype(float).to_numpy()
    law = (
        estimator.predict_proba
        if hasattr(estimator, "predict_proba")
        else estimator.predict_quantiles
    )
    parts = [estimator.score_samples(X), estimator.predict(X), law(X)]
    return np.hstack([np.reshape(part, (len(X), -1)) for part in parts]).astype(float)


KEYS = {"sequence": "id", "time": "day", "target": "x"}


def long_table(estimator, n_sequences=6, n=40, seed=0, absent=0.1):
    """Shuffled rows of sequences that begin on different days and skip some."""
    rng = np.random.default_rng(seed)
    parts = [
        series_for(estimator, n, seed + i).shift(75, freq="D").iloc[3 * i :].rename_axis("day")
        for i in range(n_sequences)
    ]
    table = pd.concat(parts, keys=[f"c{i}" for i in range(n_sequences)], names=["id"]).reset_index()
    return table[rng.random(len(table)) >= absent].sample(frac=1, random_state=seed)


def with_keys(estimator, **others):
    return clone(estimator).set_params(**KEYS | others)
