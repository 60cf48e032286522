"""scikit-learn's wrappers work, or name the cure."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    FixedThresholdClassifier,
    HalvingGridSearchCV,
    HalvingRandomSearchCV,
    TunedThresholdClassifierCV,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

import skmarkov as skm
from skmarkov import DataWarning, pipeline

KEYS = {"sequence": "id", "time": "t", "target": "y"}
FOLDS = skm.PanelSplit(3, time="t")
rng = np.random.default_rng
needs_a_recent_sklearn = pytest.mark.skipif(
    sklearn.__version__.startswith("1.6"), reason="it refuses a model without y before we can"
)


@pytest.fixture(scope="module")
def table():
    states = (rng(0).integers(2, size=600) + (rng(1).random((10, 600)) > 0.9).cumsum(0)) % 2
    wide = pd.DataFrame(np.where(states, "late", "fine")).rename_axis("t")
    return wide.reset_index().melt("t", var_name="id", value_name="y")


def at(table, *times):
    rows = table[table["t"].isin(times)]
    return rows, rows["y"]


def test_a_calibrated_ensemble_asks_for_an_update_and_then_works(table):
    chain, (past, y) = skm.MarkovChain(**KEYS), at(table, *range(8))
    calibrated = CalibratedClassifierCV(chain, cv=FOLDS).fit(past, y)
    with pytest.warns(DataWarning, match=r"pipeline.update\(calibrated, X\)"):
        calibrated.predict_proba(at(table, 8)[0])
    pipeline.update(calibrated, past)
    chain.fit(past)
    for time in 8, 9:
        rows, y = at(table, time)
        ours, plain = (log_loss(y, x.predict_proba(rows)) for x in (calibrated, chain))
        assert ours == pytest.approx(plain, rel=0.02)
        pipeline.update(calibrated, rows), chain.update(rows)


@needs_a_recent_sklearn
def test_states_out_of_order_are_pointed_out(table):
    chain = skm.MarkovChain(states=["late", "fine"], **KEYS)
    with pytest.warns(DataWarning, match="sorted order.*series_scorer"):
        cross_val_score(chain, table, table["y"], cv=FOLDS, scoring="neg_log_loss")
    for wrapper in CalibratedClassifierCV, TunedThresholdClassifierCV:
        with pytest.raises(ValueError, match="sorted order"):
            wrapper(chain, cv=FOLDS).fit(table, table["y"])


@needs_a_recent_sklearn
def test_a_frozen_calibrated_chain_is_updated(table):
    chain = skm.MarkovChain(**KEYS).fit(at(table, *range(7))[0])
    calibrated = CalibratedClassifierCV(FrozenEstimator(chain)).fit(*at(table, 7))
    for time in 7, 8:
        pipeline.update(calibrated, at(table, time)[0])
    assert_array_equal(calibrated.predict(at(table, 9)[0]), at(table, 8)[1])


def test_a_tuned_threshold_works_and_is_updated(table):
    tuned = TunedThresholdClassifierCV(skm.MarkovChain(**KEYS), cv=FOLDS)
    pipeline.update(tuned.fit(*at(table, *range(8))), at(table, 8)[0])
    assert 0.1 < tuned.best_threshold_ < 0.95
    assert_array_equal(tuned.predict(at(table, 9)[0]), at(table, 8)[1])


@needs_a_recent_sklearn
def test_a_threshold_on_a_fitted_chain(table):
    chain, rows = skm.MarkovChain(**KEYS), at(table, 9)[0]
    fixed = FixedThresholdClassifier(
        FrozenEstimator(chain.fit(*at(table, *range(8)))), threshold=0.5
    )
    assert_array_equal(pipeline.update(fixed, at(table, 8)[0]).predict(rows), at(table, 8)[1])
    assert not is_classifier(chain.fit(table))
    with pytest.raises(ValueError, match=r"fit\(X, X\[target\]\)"):
        TunedThresholdClassifierCV(chain, cv="prefit", refit=False).fit(*at(table, 9))


@pytest.mark.parametrize("search", [HalvingGridSearchCV, HalvingRandomSearchCV])
def test_a_halving_search_over_rows_is_refused(table, search):
    model = make_pipeline(skm.MarkovChain(alpha=1, **KEYS))
    with pytest.raises(ValueError, match="Use GridSearchCV"):
        search(model, {"markovchain__order": [0, 1]}, cv=FOLDS).fit(table)


def test_a_halving_search_over_a_parameter_works(table):
    options = {"resource": "alpha", "max_resources": 3, "min_resources": 1, "cv": FOLDS}
    search = HalvingGridSearchCV(skm.MarkovChain(**KEYS), {"order": [0, 1]}, **options)
    assert search.fit(table).best_params_["order"] == 1


@pytest.mark.parametrize("model", [skm.AdaptiveCounts(), skm.GaussianChain(1)], ids=repr)
def test_a_table_of_lags_is_pointed_out(model):
    y = rng(0).poisson(30, 81) + rng(1).random(81) * isinstance(model, skm.GaussianChain)
    with pytest.warns(DataWarning, match="y is ignored.*makes its own lags"):
        model.fit(y[:-1, None], y[1:])


def test_a_y_that_goes_with_the_target_is_not(table):
    for y in table["y"], table["y"] == "late", np.zeros(len(table)):
        skm.MarkovChain(**KEYS).fit(table, y)
    x = rng(0).normal(size=100)
    make_pipeline(skm.Discretizer([0]), skm.MarkovChain()).fit(x, x)
    skm.GaussianChain(1).fit(x, np.exp(x))


def test_update_passes_over_an_empty_selection():
    X = pd.DataFrame({"b": rng(0).integers(2, size=40)}, pd.date_range("2024", periods=40))
    step, nothing = (
        skm.MarkovFeatures(remember=True),
        make_column_selector(dtype_include="category"),
    )
    columns = ColumnTransformer([("f", step, ["b"]), ("g", step, nothing)]).fit(X[:30])
    assert_allclose(pipeline.update(columns, X[30:39]).transform(X[39:]), columns.transform(X)[39:])
