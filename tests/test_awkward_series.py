"""Every forecaster of numbers, 52 steps ahead on awkward series."""

import warnings
from itertools import product

import numpy as np
import pytest
from awkward import KEYS, NAMES, case
from sklearn.base import clone
from specimens import MODELS, kind_of

import skmarkov as skm

STEPS, LEVELS = 52, [0.01, 0.1, 0.5, 0.9, 0.99]
FORECASTERS = {
    "counts": [
        skm.AdaptiveCounts(),
        skm.INGARCH(),
        skm.INGARCH(link="log"),
        skm.CountCNAR(),
        skm.CountCNAR(family="negative_binomial", memory=[0.8, 1]),
        skm.INAR(),
        skm.SpatioTemporalCNAR(family="poisson"),
        skm.HiddenMarkovModel(emission="poisson"),
        skm.BiCNAR(),
    ],
    "real": [
        skm.ForestTransition(),
        skm.GaussianChain(),
        skm.NonparametricTransition(),
        skm.HiddenMarkovModel(emission="gaussian", order=1),
    ],
    "amounts": [skm.PrecipitationGLM(), skm.PrecipitationModel(), skm.ForestTransition()],
}


def applies(model, kind, name):
    if isinstance(model, skm.BiCNAR):  # each count up to the largest is one of its states
        return name not in ("glitch", "spikes", "level_shift", "unlike_sizes")
    return kind == "counts" or name != "unlike_sizes"  # one scale cannot serve these


def trials():
    """AutoMarkov meets one series of each kind, and the others take turns. The rest is a study."""
    for kind, name, seed in product(FORECASTERS, NAMES, range(2)):
        models = [each for each in FORECASTERS[kind] if applies(each, kind, name)]
        for i, model in enumerate([skm.AutoMarkov(), *models]):
            is_quick = not seed and (not i or (i + NAMES.index(name)) % 3 == 0)
            marks, title = [] if is_quick else [pytest.mark.study], f"{kind}-{name}-{model}-{seed}"
            yield pytest.param(model, kind, name, seed, id=title, marks=marks)


def test_every_model_of_numbers_is_tried():
    tried = {type(model) for models in FORECASTERS.values() for model in models}
    assert {type(x) for x in MODELS if kind_of(x) in ("counts", "reals", "amounts")} <= tried


@pytest.mark.parametrize(("model", "kind", "name", "seed"), list(trials()))
def test_forecasts_hold(model, kind, name, seed):
    table, largest = case(name, kind, seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        fitted = clone(model).set_params(**KEYS).fit(table)
        if any("explosive" in str(each.message) for each in said):
            assert not isinstance(model, skm.AutoMarkov)
            return
        means = fitted.forecast(table, STEPS)["y"].to_numpy(float).reshape(-1, STEPS)
        found = fitted.forecast_quantiles(table[table["id"] == 0], STEPS, LEVELS)
    quantiles = found.iloc[:, 2:].to_numpy(float)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()
    assert (np.abs(means).max(axis=1) < 5 * np.maximum(largest, 1)).all()
