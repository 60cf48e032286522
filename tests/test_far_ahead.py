"""What forecasts should be after launches and changes of level, and when a fit explodes."""

import numpy as np
import pandas as pd
import pytest
from awkward import KEYS, long
from numpy.testing import assert_allclose
from scipy.stats import poisson
from sklearn.frozen import FrozenEstimator

import skmarkov as skm

rng = np.random.default_rng


def weekly(*parts):
    values = np.concatenate(parts)
    return pd.Series(values, pd.date_range("2022-01-03", periods=len(values), freq="W-MON"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("before", "after"), [(0, 200), (200, 0), (20, 400), (200, 20)])
def test_a_new_level_is_kept(before, after, seed):
    sales = weekly(rng(seed).poisson(before, 40), rng(seed + 9).poisson(after, 40))
    found = skm.AutoMarkov().fit(sales).forecast_interval(sales, 52)
    assert_allclose(found["forecast"], after, rtol=0.15, atol=1)
    assert (found["upper"] < 2 * after + 3).all()


def test_a_series_that_wanders_is_not_cut_at_a_low():
    truth = skm.INAR.from_params(0.85, 0.7)
    counts = np.r_[truth.sample(100, random_state=0), 3, 1, 2, 1, 0, 1, 1, 0, 0, 0, 0]
    assert skm.AutoMarkov().fit(counts).forecast(counts, 52)[-1] > 2


def test_a_launch_after_the_fit_is_followed():
    table = long(rng(0).poisson(rng(1).uniform(5, 20, (10, 1)), (10, 60)))
    new = long(np.r_[np.zeros(30, int), rng(2).poisson(200, 30)]).assign(id=99)
    model = skm.AdaptiveCounts(**KEYS).fit(table)
    assert_allclose(model.forecast(new, 26)["y"], 200, rtol=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_spend_with_zeros_keeps_each_customers_level(seed):
    own = rng(seed)
    spend = own.lognormal(5, 1.5, (30, 1)) * own.lognormal(0, 0.15, (30, 60))
    table = long(spend := spend * (own.random(spend.shape) > 0.2))
    model = skm.AutoMarkov(**KEYS).fit(table)
    ratios = model.forecast(table, 13)["y"].to_numpy().reshape(30, 13)[:, -1] / spend.mean(axis=1)
    assert model.kind_ == "real"
    assert_allclose(ratios, 1, atol=0.3)


@pytest.mark.parametrize(("before", "after"), [(0, 100), (100, 0)])
def test_revenue_that_began_or_ended_ten_weeks_ago(before, after):
    means = np.geomspace(20, 5000, 12)[:, None] * np.ones(104)
    means[0] = np.where(np.arange(104) < 94, before, after)
    table = long(2.37 * rng(0).poisson(means))
    found = skm.AutoMarkov(**KEYS).fit(table).forecast(table, 26)["y"][:26]
    assert_allclose(found / 2.37, after, atol=20)


def test_a_forest_on_each_sequences_scale_ignores_its_units():
    values = 10 + rng(0).normal(size=(6, 80)).cumsum(axis=1) / 5
    model = skm.ForestTransition(4, scale="sequence", remember=False, **KEYS).fit(long(values))
    plain, scaled = (model.forecast(long(values * x), 8)["y"] for x in (1, 1024))
    assert_allclose(scaled, 1024 * plain)


def test_the_mean_of_a_linear_recursion_is_exact():
    model, history = skm.INGARCH.from_params(2.0, [0.3], [0.6]), [40, 55, 38, 60]
    first = model.forecast(history, 1)[0]
    assert_allclose(model.forecast(history, 60), 20 + (first - 20) * 0.9 ** np.arange(60))
    thinned = skm.INAR.from_params(0.8, 100.0).forecast([2000], 30)
    assert_allclose(thinned, 500 + 1500 * 0.8 ** np.arange(1, 31))


def test_the_exact_mean_of_adaptive_counts_is_that_of_its_simulations():
    truth = skm.INGARCH.from_params(3.0, [0.4], [0.45])
    counts = np.r_[truth.sample(300, random_state=0), 35, 40]
    model = skm.AdaptiveCounts().fit(counts)
    paths = model.sample(12, history=counts, n_sequences=4000, random_state=0)
    assert (abs(model.forecast(counts, 12) - paths.mean(1)) < 4 * paths.std(1) / 4000**0.5).all()


def growing():
    return rng(0).poisson(3 * 1.09 ** np.arange(60))


@pytest.mark.parametrize("model", [skm.GaussianChain(), skm.CountCNAR(log_lags=True)], ids=repr)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_explosive_fit_warns(model):
    with pytest.warns(skm.DataWarning, match="The fitted model is explosive"):
        model.fit(growing())


def test_an_explosive_member_gets_no_weight():
    members = {"linear": skm.GaussianChain(), "cells": skm.NonparametricTransition()}
    with pytest.warns(UserWarning, match="linear is left out of the pool.*explosive"):
        pool = skm.AutoMarkov(members).fit(growing() + 0.5)
    assert pool.leaderboard_["weight"].to_dict() == {"linear": 0, "cells": 1}


def test_a_pool_of_counts_forecasts_the_mean_of_its_members_forecasts():
    members = [skm.INGARCH.from_params(2.0, [0.8]), skm.INGARCH.from_params(1, [0.6], link="log")]
    counts = members[0].sample(200, random_state=0)
    pool = skm.AutoMarkov([FrozenEstimator(each) for each in members]).fit(counts)
    each = [member.forecast(counts, 20) for member in pool.estimators_]
    assert len(each) == 2
    assert_allclose(pool.forecast(counts, 20), pool.weights_ @ each)


def test_a_member_keeps_its_weight_through_a_seasonal_peak(read_data):
    """The wave of 2009 began out of season, and did go on to seven times the record."""
    cases = read_data("nrw_weekly_cases")["influenza"].to_numpy()[:452]
    assert skm.AutoMarkov(calendar=[52]).fit(cases).leaderboard_["weight"].min() > 0


@pytest.mark.parametrize("count", [0, 30, 80])
@pytest.mark.parametrize("link", ["identity", "log"])
def test_far_tails_after_a_gap(link, count):
    counts = np.arange(400)
    means = np.exp(0.5 + 0.7 * np.log1p(counts)) if link == "log" else 2 + 0.7 * counts
    step = poisson.pmf(counts, means[:, None])
    model = skm.INGARCH.from_params(0.5 if link == "log" else 2.0, [0.7], link=link)
    found = model.score_samples([8, 8, np.nan, np.nan, count])[-1]
    assert found == pytest.approx(np.log((step[8] @ step @ step)[count]), abs=0.3)
