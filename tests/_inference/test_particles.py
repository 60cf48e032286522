"""The short cuts of the particle filter give what it gives row by row and step by step."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import skmarkov as skm
from skmarkov._inference.count_lags import mixtures, particles
from skmarkov._utils.groups import alike

TRUTH = skm.INAR.from_params([0.5, 0.3], 1.0)
MODELS = [skm.CountCNAR(2, family="negative_binomial"), skm.INAR(2), skm.INAR(1)]


def gappy(n, share, seed=0):
    x = TRUTH.sample(n, random_state=seed).astype(float)
    x[np.random.default_rng(seed).random(n) < share] = np.nan
    return x


def results(model, X):
    ahead = model._process(model._read(X)).predict(np.arange(len(X)), horizon=3).mean()
    return np.c_[model.score_samples(X), model.predict_quantiles(X, [0.1, 0.9]), ahead]


@pytest.mark.parametrize("model", [*MODELS, skm.CountCNAR(0)], ids=repr)
def test_rows_with_equal_pasts_are_worked_out_once(model, monkeypatch):
    x = gappy(600, 0.1)
    x[100:150] = np.nan  # too long for a key
    X = pd.Series(x, pd.MultiIndex.from_product([range(3), range(200)]))
    expected = results(model.fit(X), X)
    monkeypatch.setattr(mixtures, "_MANY_ROWS", 0)
    assert_array_equal(results(model, X), expected)


def both_ways(work, monkeypatch):
    """With the compiled run from the first step on, in short stretches; then with none."""
    calls, follow = [], particles.ParticleFilter._follow_compiled
    monkeypatch.setattr(particles, "_PERIOD", 16)
    monkeypatch.setattr(particles, "_BATCH", 20_000)
    monkeypatch.setattr(
        particles.ParticleFilter, "_follow_compiled", lambda *x: calls.append(0) or follow(*x)
    )
    compiled = work()
    assert calls
    monkeypatch.setattr(particles, "_FEW_CLOUDS", 0)
    return compiled, work()


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.study
def test_a_long_stretch_without_a_whole_context(model, monkeypatch):
    x = gappy(300, 0.03)
    model.fit(x)
    x[20:70], x[100:200:2] = np.nan, np.nan
    x[131] = 25  # few particles survive this
    assert_allclose(*both_ways(lambda: results(model, x), monkeypatch), rtol=1e-10)


def test_seasons_and_covariates_in_a_long_gap(monkeypatch):
    days = pd.date_range("2021", periods=730)
    X = pd.DataFrame({"x": gappy(730, 0.02), "z": np.sin(np.arange(730))}, days)
    halves = [list(range(1, 7)), list(range(7, 13))]
    model = skm.Seasonal(skm.CountCNAR(exog=["z"]), seasons=halves).fit(X)
    X.loc["2021-06-10":"2021-07-20", "x"] = np.nan
    assert_allclose(*both_ways(lambda: model.predict(X), monkeypatch), rtol=1e-10)


def test_a_forecast_that_outgrows_the_compiled_search(monkeypatch):
    model = skm.INAR.from_params([0.9], 400.0)
    compiled, plain = both_ways(lambda: model.forecast_quantiles([0], 40, 0.5), monkeypatch)
    assert_allclose(compiled, plain, rtol=1e-10)
    assert_allclose(compiled, 4000 * (1 - 0.9 ** np.arange(1, 41)), rtol=1e-3)
    assert_allclose(model.forecast([0], 40), 4000 * (1 - 0.9 ** np.arange(1, 41)), rtol=1e-12)


def test_a_long_forecast_reaches_the_stationary_mean():
    assert_allclose(TRUTH.forecast([30, 30], 3000)[1000:].mean(), 5, rtol=0.005)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.sampled_from([0, -0.0, 1, 2, 2.5, -1, 1e300])] * 3), min_size=1))
def test_alike_groups_exactly_the_equal_rows(rows):
    rows = np.array(rows, float)
    members, kinds = alike(np.tile(rows, 30).T)  # so many columns that their keys overflow
    assert_array_equal(rows[members][kinds], rows)
    assert len(members) == len(set(map(tuple, rows)))
