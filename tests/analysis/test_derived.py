"""Removal effects, other steps, stays and posterior draws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from skmarkov import MarkovChain, analysis, stack_sequences

STATES = ["start", "ad", "mail", "buy", "quit"]
ROWS = [
    [0, 0.6, 0.4, 0, 0],
    [0, 0, 0.5, 0.1, 0.4],
    [0, 0.2, 0, 0.3, 0.5],
    [0, 0, 0, 1, 0],
    [0, 0, 0, 0, 1],
]
FUNNEL = pd.DataFrame(ROWS, STATES, STATES)
RATINGS = np.array([[0.9, 0.1, 0], [0.05, 0.85, 0.1], [0, 0, 1]])


def test_removal_effects_equal_a_hand_calculation():
    # From an ad, a = 0.1 + 0.5 m; from a mail, m = 0.3 + 0.2 a.
    whole = 0.6 * 0.25 / 0.9 + 0.4 * 0.32 / 0.9
    effects = 1 - np.array([0.4 * 0.3, 0.6 * 0.1]) / whole
    table = analysis.removal_effects(FUNNEL, "buy", start="start")
    assert table.index.tolist() == ["ad", "mail"]
    assert_allclose(table.T, [effects, effects / effects.sum(), effects / effects.sum() * whole])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_removal_effects_equal_a_simulation(order):
    truth = MarkovChain.from_params(FUNNEL, initial_distribution=[0, 0.6, 0.4, 0, 0])
    paths = truth.sample(20, n_sequences=500, random_state=0).T.tolist()
    journeys = stack_sequences([x[: x.index(x[-1]) + 1] for x in paths])
    model = MarkovChain(order, absorbing=["buy", "quit"], initial="first").fit(journeys)
    codes = pd.Categorical(model.sample(16, n_sequences=40_000, random_state=0).ravel())
    paths, code_of = codes.codes.reshape(16, -1), codes.categories.get_loc
    converted = paths[:, paths[-1] == code_of("buy")]
    lost = [(converted == code_of(state)).any(axis=0).mean() for state in ("ad", "mail")]
    assert_allclose(analysis.removal_effects(model, "buy")["removal_effect"], lost, atol=0.012)


def test_removal_effects_need_a_start():
    fitted = MarkovChain(absorbing=["b"]).fit(list("acab"))
    for chain in FUNNEL, fitted:
        with pytest.raises(ValueError, match="initial='first'"):
            analysis.removal_effects(chain, "b" if chain is fitted else "buy")
    with pytest.raises(ValueError, match="start="):
        analysis.removal_effects(MarkovChain.from_params(FUNNEL), "buy")


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 12))
def test_a_power_is_undone(seed, steps):
    matrix = 0.9 * np.eye(4) + 0.1 * np.random.default_rng(seed).dirichlet(np.ones(4), 4)
    yearly = analysis.rescaled_matrix(matrix, steps)
    monthly = analysis.rescaled_matrix(yearly, 1 / steps)
    assert_allclose(monthly, matrix, atol=1e-12)
    assert monthly.attrs["error"] == 0


def test_without_a_root_the_nearest_chain_is_offered():
    with pytest.raises(ValueError, match="from 0 to 2.*approximate=True"):
        analysis.rescaled_matrix(RATINGS, 1 / 12)
    with pytest.raises(ValueError, match="not real"):
        analysis.rescaled_matrix([[0.1, 0.9], [0.9, 0.1]], 1 / 2)
    monthly = analysis.rescaled_matrix(RATINGS, 1 / 12, approximate=True)
    errors = np.linalg.matrix_power(monthly, 12) - RATINGS

    def residuals(q):
        rates = [[-q[0] - q[1], q[0], q[1]], [q[2], -q[2] - q[3], q[3]], [0, 0, 0]]
        return (linalg.expm(np.array(rates)) - RATINGS).ravel()

    best = optimize.least_squares(residuals, np.full(4, 0.1), bounds=(0, 9), gtol=1e-14)
    assert_allclose(errors.ravel(), best.fun, atol=1e-6)
    assert monthly.attrs["error"] == pytest.approx(np.abs(errors).max())
    assert monthly.iloc[2].tolist() == [0, 0, 1]


def test_stays_at_order_2():
    model = MarkovChain.from_params([[0.75, 0.25], [0.5, 0.5], [0.2, 0.8], [0.5, 0.5]])
    assert_allclose(analysis.sojourn_times(model), [4, 2, 1 + 0.2 * 4, 2])


def test_posterior_draws_are_dirichlet():
    model = MarkovChain(absorbing=["z"]).fit(stack_sequences(["aaabz", "abbaz", "aabzz"]))
    draws = analysis.posterior_draws(model, 500, prior=0.5, random_state=0)
    matrices = np.array([each.transition_matrix_ for each in draws])
    assert stats.kstest(matrices[:, 0, 0], stats.beta(3.5, 5).cdf).pvalue > 0.01
    assert (matrices[:, 2] == [0, 0, 1]).all()
    unsmoothed = analysis.posterior_draws(MarkovChain.from_counts([[5, 0], [1, 1]]), 5)
    assert all(each.transition_matrix_[0, 1] == 0 for each in unsmoothed)


def test_posterior_draws_need_counts():
    for model in RATINGS, MarkovChain(missing="em").fit([0, 0, None, 1, 1, 0]):
        with pytest.raises(ValueError, match="stats.bootstrap"):
            analysis.posterior_draws(model)
    with pytest.raises(ValueError, match="n_draws must be at most"):
        analysis.posterior_draws(MarkovChain().fit([0, 1, 0]), 10**9)
