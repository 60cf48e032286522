"""Samples and holdouts inside a fit neither alias with a season nor follow a table's order."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from awkward import KEYS, long
from numpy.testing import assert_allclose
from sklearn.base import clone
from specimens import name_of, results

import skmarkov as skm
from skmarkov._base._access import read
from skmarkov._series.sampling import by_time, for_holdout, sampled


def panel_of(table):
    return read(skm.GaussianChain(calendar=None, **KEYS).fit(table), table)


@pytest.fixture(scope="module")
def table():
    return long(np.random.default_rng(0).normal(size=(20, 480)), "h")


def test_a_sample_covers_every_hour_and_sequence_alike(table):
    sequences, steps = np.divmod(sampled(panel_of(table), np.arange(9600), 2400), 480)
    assert len(steps) == 2400
    assert_allclose(np.bincount(steps % 24), 100, atol=35)  # four standard deviations
    assert_allclose(np.bincount(sequences), 120, atol=38)


def test_samples_and_latest_rows_do_not_depend_on_the_order_of_rows(table):
    first, second = panel_of(table), panel_of(table.sample(frac=1, random_state=0))
    cells = np.arange(len(table))
    for pick in (partial(sampled, size=505), by_time, for_holdout):
        picked = [set(panel.flat[pick(panel, cells)[-505:]]) for panel in (first, second)]
        assert picked[0] == picked[1]
    assert (by_time(first, cells)[-500:] % 480 >= 455).all()
    assert (for_holdout(first, cells)[-960:] // 480 >= 18).all()


def test_a_forest_on_a_sample_sees_every_hour(monkeypatch):
    monkeypatch.setattr("skmarkov.nonparametric._forest._MOST_ROWS", 1200)
    times = pd.date_range("2000", periods=4801, freq="h")
    values = pd.Series(np.random.default_rng(0).normal(10.0 * (times.hour == 7)), times)
    ahead = skm.ForestTransition(4).fit(values).forecast(values, 24)
    assert_allclose(ahead, 10 * (ahead.index.hour == 7), atol=1.5)


@pytest.mark.parametrize(
    "estimator",
    [
        skm.LearnedChain(order=2),
        skm.AutoMarkov(kind="labels"),
        skm.AutoMarkov(kind="counts"),
        skm.ForestTransition(4),
        skm.NonparametricTransition(),
        skm.MarkovImputer("auto"),
    ],
    ids=name_of,
)
def test_a_fit_does_not_depend_on_the_order_of_rows(estimator):
    truth = skm.MTD.from_params([0.6, 0.4], [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.2, 0.2, 0.6]])
    rng, values = np.random.default_rng(0), 1.0 * truth.sample(600, random_state=0)
    if not isinstance(estimator, skm.LearnedChain | skm.AutoMarkov):
        values += rng.normal(0, 0.3, 600)
    table = long(np.where(rng.random(600) < 0.05, np.nan, values).reshape(10, 60))
    estimator = clone(estimator).set_params(**KEYS, remember=False)
    first, second = (clone(estimator).fit(x) for x in (table, table.sample(frac=1, random_state=0)))
    if hasattr(estimator, "transform"):
        assert_allclose(first.transform(table)["y"], second.transform(table)["y"], atol=1e-6)
    else:
        assert_allclose(results(first, table), results(second, table), atol=1e-6)
