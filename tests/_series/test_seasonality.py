"""With `calendar="auto"`, a model of numbers keeps the cycles that the values bear out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from specimens import dated, name_of

import skmarkov as skm
from skmarkov._base._access import read
from skmarkov._regression.seasonality import find_periods
from skmarkov._utils.validation import held_warnings
from skmarkov.datasets import load_seattle_weather

WEEK = np.array([8, 8, 9, 10, 14, 22, 16])
MODELS = [skm.AdaptiveCounts(), skm.INGARCH(), skm.GaussianChain(), skm.ForestTransition(8)]


@pytest.mark.parametrize("n_days", [1022, 1461])
@pytest.mark.parametrize("model", [skm.AutoMarkov(), skm.GaussianChain()], ids=name_of)
def test_temperature_has_no_weekday_ripple(model, n_days):
    temperature = load_seattle_weather()["temp_max"][:n_days]
    ahead = model.fit(temperature).forecast(temperature, 70)[7:]
    ripple = (ahead - ahead.rolling(7, center=True).mean()).groupby(ahead.index.day_name()).mean()
    assert ripple.abs().max() < 0.1


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_weekly_cycle_is_kept(model):
    sales = dated(np.random.default_rng(0).poisson(np.tile(WEEK, 40)))
    assert_allclose(model.fit(sales).forecast(sales, 28)[-7:], WEEK, rtol=0.25)


@pytest.mark.parametrize("model", [*MODELS, skm.AutoMarkov()], ids=name_of)
def test_whole_number_times_keep_their_season(model):
    means = 30 + 20 * np.sin(2 * np.pi * np.arange(156) / 12)
    table = pd.DataFrame(
        {"month": range(7, 127), "y": np.random.default_rng(0).poisson(means[:120])}
    )
    fitted = clone(model).set_params(time="month").fit(table)
    assert_allclose(fitted.forecast(table, 36)["y"], means[120:], atol=6)


@pytest.mark.parametrize("period", [5, 7, 12, 24, 52])
@pytest.mark.parametrize("shape", ["wave", "peak"])
def test_the_period_is_found_beside_a_trend(period, shape):
    times = np.arange(1, 10 * period + 100)
    cycle = np.sin(2 * np.pi * times / period) if shape == "wave" else 3.0 * (times % period == 2)
    values = np.random.default_rng(0).normal(cycle + 2 * times / len(times), 0.3)
    series = pd.Series(values, times)
    assert find_periods(read(skm.GaussianChain(calendar=None).fit(series), series)) == [period]


def test_noise_and_random_walks_seldom_get_a_cycle():
    rng, n_found = np.random.default_rng(0), 0
    for values in [*rng.normal(size=(20, 200)), *rng.normal(size=(20, 200)).cumsum(axis=1)]:
        for X in dated(values), pd.Series(values, pd.Index(range(1, 201), name="step")):
            model = skm.GaussianChain(1)
            with held_warnings():
                n_found += model.fit(X).n_parameters_ > clone(model).fit(values).n_parameters_
    assert n_found <= 2


@pytest.mark.parametrize("seed", range(3))
def test_a_late_ramp_is_no_season(seed):
    sales = np.random.default_rng(seed).poisson(np.clip(10 * (np.arange(156) - 144), 0, None))
    weeks = pd.date_range("2022-01-03", periods=156, freq="W-MON")
    assert not skm.AdaptiveCounts().fit(pd.Series(sales, weeks)).effects_


def test_a_cycle_that_is_asked_for_is_kept():
    noise = dated(np.random.default_rng(0).poisson(5, 200))
    assert len(skm.AdaptiveCounts(calendar=["week"]).fit(noise).effects_) == 6
    assert not skm.AdaptiveCounts().fit(noise).effects_
