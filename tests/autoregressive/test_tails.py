"""Far tails behind unknown history, against sums over all the hidden counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

from skmarkov import INAR, CountCNAR, Seasonal, SpatioTemporalCNAR, stack_sequences
from skmarkov._inference.count_lags.tails import _moves

NAN = np.nan
K = np.arange(500)


def log_law(k, mean, dispersion=0.0):
    if dispersion:
        return stats.nbinom.logpmf(k, 1 / dispersion, 1 / (1 + dispersion * mean))
    return stats.poisson.logpmf(k, mean)


def log_product(a, b):
    return np.array([logsumexp(row[:, None] + b, axis=0) for row in a])


def regression(coef, dispersion=0.0):
    """A first-order model, and its log transition matrix."""
    means = np.exp(coef[0] + coef[1] * np.log1p(K[:, None]))
    return CountCNAR.from_params(coef, dispersion=dispersion), log_law(K, means, dispersion)


def thinning(share, mean, dispersion=0.0):
    k = K[:250]
    survivors = stats.binom.logpmf(k, k[:, None], share)
    arrivals = log_law(k - k[:, None], mean, dispersion)
    return INAR.from_params([share], mean, dispersion=dispersion), log_product(survivors, arrivals)


def after(matrix, start, n_steps):
    law = matrix[[start]]
    for _ in range(n_steps - 1):
        law = log_product(law, matrix)
    return law[0]


MODELS = {
    "Poisson": lambda: regression([0.5, 0.7]),
    "negative feedback": lambda: regression([3.5, -0.6]),
    "negative binomial": lambda: regression([0.5, 0.7], 0.1),
    "rare events": lambda: regression([-7.0, 1.2]),
    "thinning": lambda: thinning(0.8, 2.0),
    "thinning, negative binomial": lambda: thinning(0.6, 3.0, 0.3),
}


@pytest.mark.parametrize("name", MODELS)
def test_tails_after_gaps(name):
    model, matrix = MODELS[name]()
    values = [0, 3, 15, 25, 40, 100]
    for start, gap in [(6, 1), (6, 3), (60, 2), (6, 12)]:
        X = stack_sequences([[start, *[NAN] * gap, value] for value in values])
        found = np.asarray(model.score_samples(X)).reshape(len(values), -1)[:, -1]
        assert_allclose(found, after(matrix, start, gap + 1)[values], 0, 0.25)


def test_a_tail_several_steps_ahead():
    model, matrix = thinning(0.8, 2.0)
    x = np.array([9, 11, 10, 60])
    law = model._process(model._read(x)).predict(np.array([3]), 3)
    assert law.log_proba(x[3:]) == pytest.approx(after(matrix, 9, 3)[60], abs=0.1)


def test_the_step_after_a_far_count_knows_what_the_gap_held():
    def step(now, lag_1, lag_2):
        return log_law(now, np.exp(0.3 + 0.5 * np.log1p(lag_1) + 0.35 * np.log1p(lag_2)))

    first = step(K, 8, 7) + step(120, K, 8)
    exact = [logsumexp(first), logsumexp(first + step(70, 120, K)) - logsumexp(first)]
    found = CountCNAR.from_params([0.3, 0.5, 0.35]).score_samples([7, 8, NAN, 120, 70])
    assert_allclose(found[3:], exact, 0, 0.1)


@pytest.mark.parametrize("same_step", [False, True])
def test_tails_at_several_sites(same_step):
    k, link = np.arange(41), 0.05 * same_step
    present = [[0, 0], [link, 0]] if same_step else np.empty((2, 0))
    coef = np.c_[[-2, -2.5], present, [[0.08, 0.02], [0.05, 0.06]]]
    model = SpatioTemporalCNAR.from_params(coef, n_trials=40, same_step=same_step)

    def step(a, b, last_a, last_b):
        first = stats.binom.logpmf(a, 40, expit(-2 + 0.08 * last_a + 0.02 * last_b))
        odds = -2.5 + link * a + 0.05 * last_a + 0.06 * last_b
        return first, stats.binom.logpmf(b, 40, expit(odds))

    hidden = sum(step(k[:, None], k, 6, 5))
    first, second = step(38, 39, k[:, None], k)
    exact = [logsumexp(hidden + first), logsumexp(hidden + second)]
    if same_step:
        exact[1] = logsumexp(hidden + first + second) - exact[0]
    assert_allclose(model.score_samples([[6, 5], [NAN, NAN], [38, 39]])[2], exact, 0, 0.15)


def test_a_tail_across_seasons():
    (winter, before), (summer, since) = regression([0.5, 0.7]), regression([0.2, 0.9])
    model = Seasonal.from_params([winter, summer], [[1], list(range(2, 13))])
    x = pd.Series([6, NAN, NAN, 90], pd.date_range("2021-01-30", periods=4))
    exact = log_product(log_product(before[[6]], since), since)[0, 90]
    assert np.asarray(model.score_samples(x))[-1] == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("name", MODELS)
def test_the_probabilities_after_a_gap_add_up(name):
    X = stack_sequences([[6, NAN, NAN, value] for value in range(120)])
    total = np.exp(np.asarray(MODELS[name]()[0].score_samples(X))[3::4]).sum()
    assert total == pytest.approx(1, abs=3e-3)


def test_tails_owe_nothing_to_later_rows():
    model = INAR.from_params([0.5, 0.3], 2.0)
    x = [9, NAN, 60, 4, NAN, NAN, 70, 50, NAN, 0, 3, NAN, 90]
    whole = model.score_samples(x)
    for stop in range(1, len(x)):
        assert_allclose(model.score_samples(x[:stop]), whole[:stop], 1e-12)


def test_paths_that_all_agree_end_the_search_for_tilts():
    rng = np.random.default_rng(0)
    gains = np.where(rng.random((50, 512)) < 0.3, -1e100, 0.0)  # some paths are impossible
    moves, distances = _moves(gains, rng.random((50, 1, 2)).repeat(512, axis=1))
    assert np.isfinite(moves).all()
    assert (distances < 0.2).all()
