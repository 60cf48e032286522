"""`ForestTransition` on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from skmarkov import ForestTransition, MarkovImputer, stack_sequences
from skmarkov._distributions.atoms import Atoms


def autoregression(n, seed=0):
    return lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=n))


def test_it_nears_the_true_distributions_of_an_autoregression():
    x, levels = autoregression(6000), [0.1, 0.5, 0.9]
    model = ForestTransition().fit(x[:4000])
    errors = (
        model.predict_quantiles(x, levels)[4000:] - 0.8 * x[3999:-1, None] - stats.norm.ppf(levels)
    )
    assert np.abs(errors).mean() < 0.1
    steps = np.arange(1, 8)[:, None]
    expected = x[-1] * 0.8**steps + np.sqrt((1 - 0.64**steps) / 0.36) * stats.norm.ppf(levels)
    assert_allclose(model.forecast_quantiles(x, 7, levels), expected, atol=0.3)


def test_intervals_follow_a_changing_spread():
    rng = np.random.default_rng(0)
    is_wild = np.arange(4000) // 200 % 2 == 1
    x = lfilter([1], [1, -0.5], rng.normal(size=4000) * np.where(is_wild, 5, 1))
    low, high = ForestTransition().fit(x[:2400]).predict_quantiles(x, [0.05, 0.95]).T
    for kind in (is_wild, ~is_wild):
        assert 0.85 < ((low < x) & (x < high))[2400:][kind[2400:]].mean() < 0.95


@pytest.mark.parametrize("slope", [0.5, -0.5])
def test_a_trend_is_followed_beyond_the_record(slope):
    x = 205 + slope * np.arange(400) + 0.3 * autoregression(400)
    assert ForestTransition().fit(x).forecast(x, 30)[-1] == pytest.approx(205 + slope * 429, abs=4)


def test_covariates_and_a_weekly_cycle():
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=1200)
    offer = rng.choice(["no", "yes"], 1200)
    X = pd.DataFrame(
        {
            "x": 5 * (days.day_of_week == 5) + 3 * (offer == "yes") + rng.normal(0, 0.3, 1200),
            "offer": offer,
        },
        days,
    )
    coming = pd.DataFrame({"offer": ["no", "yes"] * 4}, pd.date_range(days[-1], periods=9)[1:])
    expected = 5 * (coming.index.day_of_week == 5) + 3 * (coming["offer"] == "yes")
    assert_allclose(
        ForestTransition(exog=["offer"]).fit(X).forecast(X, 8, exog=coming), expected, atol=0.3
    )


def test_units_change_nothing():
    x = autoregression(500)
    plain, scaled = (
        ForestTransition(5, nonnegative=False).fit(each).score(each) for each in (x, 1e6 * x + 1e9)
    )
    assert scaled / 1e6 == pytest.approx(plain, rel=0.02)


def test_series_of_unlike_level_keep_their_own():
    X = stack_sequences([100 * i + autoregression(200, i) for i in range(10)])
    assert_allclose(
        ForestTransition().fit(X).forecast(X, 10).unstack().iloc[:, -1], 100 * np.arange(10), atol=4
    )


def test_a_record_that_touches_zero_never_goes_below():
    x = np.maximum(autoregression(500) + 1, 0)
    assert ForestTransition(5).fit(x).sample(50, n_sequences=200, random_state=0).min() == 0
    assert (
        ForestTransition(5, nonnegative=False)
        .fit(x)
        .sample(50, n_sequences=200, random_state=0)
        .min()
        < 0
    )


def test_a_gap_is_filled_from_both_sides():
    x = autoregression(2000)
    gaps = np.arange(10, 1990, 15)
    filled = MarkovImputer(ForestTransition(), "marginal").fit_transform(
        np.where(np.isin(np.arange(2000), gaps), np.nan, x)
    )
    assert np.abs(filled[gaps, 0] - 0.8 / 1.64 * (x[gaps - 1] + x[gaps + 1])).mean() < 0.15


@given(
    st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 4)), min_size=1, max_size=8),
    st.integers(-6, 6),
)
def test_weighted_atoms_are_repeated_values(pairs, observed):
    values, counts = np.array(pairs, float).T
    law = Atoms.of(values[None], counts[None] / counts.sum())
    repeated = np.repeat(values, counts.astype(int))
    crps = np.abs(repeated - observed).mean() - np.abs(repeated - repeated[:, None]).mean() / 2
    assert law.crps(np.array([observed])) == pytest.approx(crps)
    assert_allclose(
        law.quantiles([0.13, 0.5])[0], np.quantile(repeated, [0.13, 0.5], method="inverted_cdf")
    )
    assert_allclose(
        np.ravel(law.cdf(np.array([observed]))),
        [(repeated < observed).mean(), (repeated <= observed).mean()],
    )
