"""Scorers of several steps, and the tools that choose by them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from awkward import KEYS, long
from numpy.testing import assert_allclose
from sklearn.metrics import mean_absolute_error, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skmarkov as skm
from skmarkov.metrics import series_scorer

MATRIX = np.array([[0.9, 0.08, 0.02], [0.1, 0.85, 0.05], [0.05, 0.05, 0.9]])
CHAIN = skm.MarkovChain.from_params(MATRIX)
COUNTS = skm.INGARCH.from_params(1.0, [0.5], [0.3])


def test_pinball_and_mase_follow_their_formulas():
    counts, levels = COUNTS.sample(200, random_state=0), np.arange(1, 10) / 10
    quantiles = COUNTS.predict_quantiles(counts, levels)
    losses = [mean_pinball_loss(counts, quantiles[:, i], alpha=q) for i, q in enumerate(levels)]
    assert series_scorer("pinball")(COUNTS, counts) == pytest.approx(-np.mean(losses))
    mase = mean_absolute_error(counts, quantiles[:, 4]) / np.abs(np.diff(counts)).mean()
    assert series_scorer("mase")(COUNTS, counts) == pytest.approx(-mase)


def test_mase_weighs_small_and_large_sequences_alike():
    values = np.random.default_rng(0).poisson([[3], [3000], [0]], (3, 30))
    table = long(values)
    model = skm.AdaptiveCounts(**KEYS, remember=False).fit(table)
    errors = np.abs(model.predict_quantiles(table, 0.5).reshape(3, 30) - values)
    expected = np.mean(errors[:2] / np.abs(np.diff(values[:2])).mean(axis=1, keepdims=True))
    assert series_scorer("mase")(model, table) == pytest.approx(-expected)


@pytest.mark.parametrize("metric", ["log_loss", "accuracy", "pinball", "rmse"])
def test_a_range_is_the_mean_of_its_horizons(metric):
    states, power = CHAIN.sample(200, random_state=0), 1 + (metric == "rmse")
    each = np.array([series_scorer(metric, h)(CHAIN, states) for h in range(1, 5)])
    found = series_scorer(metric, range(1, 5))(CHAIN, states)
    assert found**power == pytest.approx(np.mean(each**power))


def test_a_fold_is_scored_at_any_horizon_from_the_rows_before_it():
    states = CHAIN.sample(600, random_state=0).reshape(6, 100)
    table = long(states)
    is_late = table.groupby("id").cumcount() >= 90
    model = skm.MarkovChain(**KEYS).fit(table[~is_late])
    ahead = np.linalg.matrix_power(model.transition_matrix_, 26)
    expected = np.log(ahead[states[:, 64:74], states[:, 90:]]).mean()
    assert series_scorer(horizon=26)(model, table[is_late]) == pytest.approx(expected)
    with pytest.warns(skm.DataWarning, match="horizons up to"):
        series_scorer(horizon=26)(pickle.loads(pickle.dumps(model)), table[is_late])


@pytest.mark.parametrize("horizon", [range(0), range(3), [1, 2.5], "3"])
def test_bad_horizons(horizon):
    with pytest.raises((TypeError, ValueError), match="horizon"):
        series_scorer("mae", horizon)


def test_models_of_counts_and_of_real_values_compare_by_a_scorer():
    counts, scorer = COUNTS.sample(300, random_state=0), series_scorer("pinball", range(1, 4))
    models = {"counts": skm.INGARCH(), "real": skm.GaussianChain(), "flat": skm.GaussianChain(0)}
    table = skm.compare_models(models, counts, [(range(200), range(200, 300))], scoring=scorer)
    for name, model in models.items():
        by_hand = scorer(model.fit(counts[:200]), counts, sample_weight=np.arange(300) >= 200)
        assert table.loc[name, "score"] == pytest.approx(by_hand)
    assert table.index[-1] == "flat"


def test_a_scorer_of_scikit_learns_gets_the_values_as_y():
    counts, folds = COUNTS.sample(300, random_state=0), [(range(200), range(200, 300))]
    table = skm.compare_models([skm.INGARCH()], counts, folds, scoring="neg_mean_absolute_error")
    predicted = skm.INGARCH().fit(counts[:200]).predict(counts[200:])
    assert table["score"].item() == pytest.approx(-mean_absolute_error(counts[200:], predicted))
    with pytest.raises(ValueError, match="scoring must be a scorer"):
        skm.compare_models([skm.INGARCH()], counts, scoring="mape")


def test_a_search_tunes_a_named_member():
    states = np.tile([0, 0, 1, 1], 60) ^ (np.random.default_rng(0).random(240) < 0.03)
    members = {"chain": skm.MarkovChain(alpha=0.5), "plain": skm.MarkovChain(0)}
    search = GridSearchCV(skm.AutoMarkov(members), {"chain__order": [1, 2]}, cv=TimeSeriesSplit(2))
    assert search.fit(states).best_params_ == {"chain__order": 2}
    assert search.best_estimator_.estimators_[0].order == 2
    assert members["chain"].order == 1


def test_a_members_own_calendar_is_kept():
    states = pd.Series(CHAIN.sample(200, random_state=0), pd.date_range("2000", periods=200))
    pool = skm.AutoMarkov([skm.LogisticChain(1, calendar=None)], calendar=["week"]).fit(states)
    assert pool.estimators_[0].calendar is None


def test_an_interval_is_the_forecast_and_two_quantiles():
    table = long(COUNTS.sample(200, random_state=0).reshape(4, 50))
    model = skm.INGARCH(**KEYS).fit(table)
    found = model.forecast_interval(table, 5, level=0.9)
    assert list(found) == ["id", "week", "forecast", "lower", "upper"]
    assert_allclose(found["forecast"], model.forecast(table, 5)["y"])
    assert_allclose(found.iloc[:, 3:], model.forecast_quantiles(table, 5, [0.05, 0.95]).iloc[:, 2:])
    with pytest.raises(ValueError, match=r"level, a probability such as 0\.8"):
        model.forecast_interval(table, 5, level=90)
