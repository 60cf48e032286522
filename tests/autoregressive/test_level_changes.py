"""`AdaptiveCounts` just after a change of level, which may or may not last."""

import numpy as np
import pytest
from awkward import KEYS, long
from numpy.testing import assert_allclose

import skmarkov as skm
from skmarkov.autoregressive._spells import USUAL, fit_spells

rng = np.random.default_rng


def ahead(values, steps=13):
    """The mean and the 80% interval of the first sequence."""
    table = long(values)
    found = skm.AdaptiveCounts(**KEYS).fit(table).forecast_interval(table, steps)
    return found[found["id"] == 0]


def ending_with(*last, seed):
    values = rng(seed).poisson(100, (10, 120))
    values[0, -len(last) :] = last
    return values


@pytest.mark.parametrize("seed", range(2))
def test_two_empty_weeks_may_be_a_stock_out_but_thirty_are_the_end(seed):
    doubtful, sure = (ahead(ending_with(*[0] * n, seed=seed)).iloc[-1] for n in (2, 30))
    assert doubtful["lower"] < 50 < doubtful["forecast"] < 100 < doubtful["upper"]
    assert sure["forecast"] < 3


@pytest.mark.parametrize("seed", range(2))
def test_one_week_back_at_the_old_level_ends_a_stock_out(seed):
    assert_allclose(ahead(ending_with(*[0] * 6, 100, seed=seed))["forecast"], 100, rtol=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_a_doubling_is_followed(seed):
    values = ending_with(*rng(seed).poisson(200, 13), seed=seed)
    assert_allclose(ahead(values)["forecast"], 200, rtol=0.15)


def test_shutdowns_that_always_ended_will_end_again():
    values = rng(0).poisson(np.where(np.arange(156) % 52 >= 50, 0, 100), (10, 156))
    found = ahead(values)["forecast"]
    assert found.iloc[0] > 40
    assert (found.iloc[4:] > 75).all()


@pytest.mark.parametrize("n", [6, 13, 26])
def test_short_steady_records_do_not_fade(n):
    values = rng(0).poisson(3.0 ** np.arange(6, -1, -1)[:, None], (7, n))
    assert_allclose(ahead(values, 52)["forecast"], 729, rtol=0.1)


def test_the_exact_mean_in_doubt_is_that_of_the_simulations():
    counts = ending_with(0, 0, 0, seed=0)[0]
    model = skm.AdaptiveCounts().fit(counts)
    means = model.forecast(counts, 12)
    paths = model.sample(12, history=counts, n_sequences=4000, random_state=0)
    assert means[-1] > 3 * means[0]
    assert (abs(means - paths.mean(1)) < 4 * paths.std(1) / 4000**0.5).all()


@pytest.mark.parametrize(("lasting", "span"), [(0.2, 3), (0.6, 12)])
def test_planted_spells_are_recovered(lasting, span):
    own = rng(0)
    lengths = np.where(own.random(4000) < lasting, np.inf, np.ceil(own.exponential(span, 4000)))
    seen = own.integers(2, 100, 4000)
    ended, running = lengths[lengths < seen], seen[lengths >= seen]
    found = fit_spells(ended[ended >= 2], running)
    assert found[0] == pytest.approx(lasting, abs=0.06)
    assert found[1] == pytest.approx(span, rel=0.15)


def test_without_spells_the_prior_holds():
    assert_allclose(fit_spells(np.empty(0), np.empty(0)), USUAL, rtol=0.1)
