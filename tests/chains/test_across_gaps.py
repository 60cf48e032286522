"""`MarkovChain(missing="em")`, against powers of the matrix and known parameters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from skmarkov import DataWarning, MarkovChain, stack_sequences

MATRIX = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.2, 0.1, 0.7]])


def hidden_at_random(matrix, n, seed, share=0.6):
    x = MarkovChain.from_params(matrix).sample(n, random_state=seed).astype(float)
    x[3:][np.random.default_rng(seed).random(n - 3) < share] = np.nan
    return x


def test_the_error_is_smaller_than_with_complete_windows():
    errors = {"em": [], "drop": []}
    for seed in range(12):
        x = hidden_at_random(MATRIX, 2000, seed)
        for missing, each in errors.items():
            each.append(MarkovChain(missing=missing).fit(x).transition_matrix_ - MATRIX)
    em, drop = (np.sqrt(np.mean(np.square(each))) for each in errors.values())
    assert em < min(0.85 * drop, 0.03)


def test_the_maximum_and_its_errors_are_those_of_matrix_powers():
    x = hidden_at_random([[0.9, 0.1], [0.3, 0.7]], 600, 0)
    steps = np.flatnonzero(~np.isnan(x))
    codes, model = x[steps].astype(int), MarkovChain(missing="em").fit(x)

    def log_likelihood(p):
        matrix = np.column_stack([p, 1 - p])
        powers = np.array([np.linalg.matrix_power(matrix, n) for n in range(30)])
        return np.log(powers[np.diff(steps), codes[:-1], codes[1:]]).sum()

    p = model.transition_matrix_[:, 0]
    assert model.log_likelihood_ == pytest.approx(log_likelihood(p))
    assert_allclose(approx_fprime(p, log_likelihood, centered=True), 0, atol=1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(p, log_likelihood))))
    assert_allclose(model.summary()["std_error"].iloc[::2], errors, rtol=1e-3)
    assert model.counts_.sum() == pytest.approx(steps[-1])


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_likelihood_is_that_of_the_scores_at_any_order_and_weights(seed, order):
    rng = np.random.default_rng(seed)
    matrix = rng.dirichlet([3, 3], 2**order)
    x, weights = hidden_at_random(matrix, 400, seed, 0.4), rng.exponential(size=400)
    weights[:order] = 0
    model = MarkovChain(order, missing="em").fit(x, sample_weight=weights)
    assert model.log_likelihood_ == pytest.approx(np.nansum(model.score_samples(x) * weights))
    for other in MarkovChain(order, missing="em").fit(x), MarkovChain.from_params(matrix):
        assert model.score(x, sample_weight=weights) > other.score(x, sample_weight=weights)


def test_short_sequences_of_order_2_and_an_absorbing_state():
    matrix = np.random.default_rng(0).dirichlet([2, 2], 4)
    paths = MarkovChain.from_params(matrix).sample(8, n_sequences=4000, random_state=0).T
    X = stack_sequences(np.where(np.random.default_rng(1).random(paths.shape) < 0.4, np.nan, paths))
    table = MarkovChain(2, missing="em").fit(X).summary()
    assert (np.abs(table["estimate"] - matrix.ravel()) < 3 * table["std_error"]).all()
    assert table["std_error"].max() < 0.03
    lives = stack_sequences([[0, None, None, 1, None, 1], [0, 0, None, 0]])
    model = MarkovChain(missing="em", absorbing=[1], alpha=0.5).fit(lives)
    assert model.transition_matrix_[1].tolist() == [0, 1]


def test_without_gaps_nothing_changes():
    x = hidden_at_random(MATRIX, 100, 0, 0)
    assert_array_equal(MarkovChain(2, missing="em").fit(x).counts_, MarkovChain(2).fit(x).counts_)


def test_mistakes():
    x = hidden_at_random(MATRIX, 300, 0, 0)
    x[1::2] = np.nan
    with pytest.warns(DataWarning, match="several chains"):
        model = MarkovChain(missing="em").fit(x)
    for call in lambda: model.partial_fit(x), lambda: MarkovChain.merge([model, model]):
        with pytest.raises(ValueError, match="missing='em'"):
            call()
    with pytest.raises(ValueError, match="missing='drop'"):
        MarkovChain(30, missing="em").fit(x)
