"""Filtering, smoothing, decoding and filling, against enumeration and simulation."""

import numpy as np
import pandas as pd
import pytest
from enumerated import Enumerated
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.frozen import FrozenEstimator

from skmarkov import HiddenMarkovModel, MarkovImputer, Seasonal
from skmarkov._base._access import process_of, read, traits_of

NAN = np.nan
STICKY = [[0.85, 0.15], [0.25, 0.75]]
COUNTS = HiddenMarkovModel.from_params(STICKY, intercept=[0.5, 3], coef=[0.3, 0.5])
REALS = HiddenMarkovModel.from_params(
    STICKY, intercept=[0, 1.5], coef=[[0.7, 0.1], [0.3, -0.2]], covariances=[0.3, 1]
)
VECTORS = HiddenMarkovModel.from_params(
    STICKY,
    means=[[0, 1], [2, -1]],
    covariances=[[[1, 0.8], [0.8, 1]], [[2, -0.5], [-0.5, 0.5]]],
)


def random_chain(rng):
    return {
        "transition_matrix": rng.dirichlet([1, 1], 2),
        "initial_distribution": rng.dirichlet([1, 1]),
    }


def imputer(model, X, *options):
    return MarkovImputer(FrozenEstimator(model), *options, random_state=0).fit(X)


def assert_hidden_states_agree(model, truth, x, blank=NAN):
    steps = range(len(x))
    assert_allclose(model.hidden_proba(x), [truth.hidden(x, t) for t in steps])
    present = [truth.hidden(x[: t + 1], t) for t in steps]
    assert_allclose(model.hidden_proba(x, given="present"), present)
    past = [truth.hidden([*x[:t], blank], t) for t in steps]
    assert_allclose(model.hidden_proba(x, given="past"), past)
    early = [truth.hidden([*x[: max(t - 1, 0)], *[blank] * min(t + 1, 2)], t) for t in steps]
    assert_allclose(process_of(model, read(model, x)).hidden(np.array(steps), 2), early)
    z, _, weights = truth.paths(x)
    assert_array_equal(model.decode(x), z[weights.argmax()])


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1, 2, NAN]), min_size=1, max_size=5), st.integers(0, 10**6))
def test_labels_equal_enumeration(x, seed):
    rng = np.random.default_rng(seed)
    table = rng.dirichlet([1, 1, 1], 2)
    model = HiddenMarkovModel.from_params(emission_matrix=table, **random_chain(rng))
    marginal = Enumerated(model, lambda z, x, t: 1 if np.isnan(x[t]) else table[z, int(x[t])])
    assert_hidden_states_agree(model, marginal, x)
    assert np.nansum(model.score_samples(x)) == pytest.approx(np.log(marginal.likelihood(x)))
    truth, steps = Enumerated(model, marginal.emit, [0, 1, 2]), range(len(x))
    if np.isnan(x).sum() < 4:
        assert_allclose(model.predict_proba(x), [truth.label([*x[:t], NAN], t) for t in steps])
        assert_allclose(imputer(model, x).posterior(x), [truth.label(x, t) for t in steps])


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0, 1, NAN]), min_size=1, max_size=3),
    st.integers(1, 2),
    st.integers(0, 10**6),
)
def test_a_double_chain_equals_enumeration(later, order, seed):
    rng, x = np.random.default_rng(seed), [1, 0][:order] + later
    table = rng.dirichlet([1, 1], (2, 2**order))
    model = HiddenMarkovModel.from_params(emission_matrix=table, **random_chain(rng))

    def emit(z, x, t):
        context = np.dot(x[t - order : t], [2, 1][-order:]) if t >= order else None
        return 1 if context is None else table[z, int(context), int(x[t])]

    truth, steps = Enumerated(model, emit, [0, 1]), range(order, len(x))
    assert_allclose(model.hidden_proba(x), [truth.hidden(x, t) for t in range(len(x))])
    z, _, weights = truth.paths(x)
    assert_array_equal(model.decode(x), z[weights.argmax()])
    assert np.nansum(model.score_samples(x)[order:]) == pytest.approx(np.log(weights.sum()))
    assert_allclose(model.predict_proba(x)[order:], [truth.label([*x[:t], NAN], t) for t in steps])
    assert_allclose(imputer(model, x).posterior(x)[order:], [truth.label(x, t) for t in steps])
    assert_allclose(model.forecast_proba(x, 2)[1], truth.label([*x, NAN, NAN], len(x) + 1))


@settings(max_examples=12)
@given(st.lists(st.sampled_from([0, 1, 6, NAN]), min_size=1, max_size=5), st.integers(0, 10**6))
def test_counts_equal_enumeration(x, seed):
    rng = np.random.default_rng(seed)
    means, k = rng.uniform(0.2, 6, 2), np.arange(60)
    model, pmf = HiddenMarkovModel.from_params(means=means, **random_chain(rng)), stats.poisson.pmf
    table = pmf(k, means[:, None])
    truth = Enumerated(model, lambda z, x, t: 1 if np.isnan(x[t]) else table[z, int(x[t])])
    assert_hidden_states_agree(model, truth, x)
    assert np.nansum(model.score_samples(x)) == pytest.approx(np.log(truth.likelihood(x)))
    laws = model.hidden_proba(x, given="past") @ table
    assert_allclose(model.predict(x), laws @ k)
    assert_allclose(model.forecast_proba(x).sum(), 1, atol=1e-6)
    assert_array_equal(model.predict_quantiles(x, 0.8), (laws.cumsum(axis=1) < 0.8).sum(axis=1))
    law = process_of(model, read(model, x)).predict(np.arange(len(x)))
    assert_allclose(law.crps(np.full(len(x), 2.0)), ((laws.cumsum(1) - (k >= 2)) ** 2).sum(1))
    assert_allclose(law.entropy(), stats.entropy(laws, axis=1))


def test_vectors_with_missing_entries_equal_enumeration():
    X = np.array([[0.3, 1], [NAN, -1], [NAN, NAN], [2.5, NAN], [1, 0.2]])

    def emit(z, x, t):
        seen = ~np.isnan(x[t])
        covariance = VECTORS.covariances_[z][np.ix_(seen, seen)]
        rest = x[t][seen] - VECTORS.means_[z, seen]
        square = rest @ np.linalg.solve(covariance, rest)
        return np.exp(-square / 2) / np.linalg.det(2 * np.pi * covariance) ** 0.5

    assert_hidden_states_agree(VECTORS, Enumerated(VECTORS, emit), X, np.full(2, NAN))
    proba, filled = VECTORS.hidden_proba(X), imputer(VECTORS, X, "marginal").transform(X)
    assert_allclose(filled[2], proba[2] @ VECTORS.means_)
    given_the_other = [0 + 0.8 * (-1 - 1), 2 - 1 * (-1 + 1)]
    assert filled[1, 0] == pytest.approx(proba[1] @ given_the_other)
    draws = imputer(VECTORS, X).sample_posterior(X, 2000)
    assert_allclose(np.mean(draws, axis=2).T, filled, atol=0.1)


@pytest.mark.parametrize("model", [COUNTS, REALS], ids=["counts", "reals"])
def test_an_autoregression_without_gaps_equals_enumeration(model):
    x, order = [1.0, 0.0, 4.0, 3.0, 1.0, 2.0], model.order

    def emit(z, x, t):
        if t < order:
            return 1
        mean = model.intercept_[z, 0] + model.coef_[z, :, 0, 0] @ x[t - order : t][::-1]
        if model is COUNTS:
            return mean ** x[t] * np.exp(-mean) / np.prod(np.arange(1, x[t] + 1))
        variance = model.covariances_[z, 0, 0]
        return np.exp(-((x[t] - mean) ** 2) / variance / 2) / (2 * np.pi * variance) ** 0.5

    truth = Enumerated(model, emit)
    z, _, weights = truth.paths(x)
    assert_array_equal(model.decode(x), z[weights.argmax()])
    assert_allclose(model.hidden_proba(x), [truth.hidden(x, t) for t in range(6)])
    assert model.aic(x) == pytest.approx(2 * model.n_parameters_ - 2 * np.log(weights.sum()))


@pytest.mark.parametrize("model", [COUNTS, REALS], ids=["counts", "reals"])
def test_forecasts_of_an_autoregression_agree_with_its_simulations(model):
    x = [1.0, 0.0, 4.0, NAN]
    paths = model.sample(6, history=x, n_sequences=100_000, random_state=0)
    assert_allclose(model.forecast(x, 6), paths.mean(axis=1), atol=0.03)
    bounds = model.forecast_quantiles(x, 6, 0.9)[:, None]
    assert ((paths < bounds).mean(axis=1) < 0.91).all()
    assert ((paths <= bounds).mean(axis=1) > 0.89).all()


@pytest.mark.parametrize("model", [COUNTS, REALS], ids=["counts", "reals"])
def test_a_gap_in_an_autoregression_is_close_to_the_sum_over_its_values(model):
    x = np.array([1.0, 0.0, 4.0, NAN, 2.0, 1.0])
    grid = np.arange(25.0) if model is COUNTS else np.linspace(-4, 8, 49)
    exact = np.exp([-model.aic(np.nan_to_num(x, nan=value)) / 2 for value in grid])
    exact /= exact.sum()
    draws = imputer(model, x).sample_posterior(x, 2000)[3]
    spread = np.sqrt(exact @ (grid - exact @ grid) ** 2)
    assert draws.mean() == pytest.approx(exact @ grid, abs=0.1 * spread)
    assert draws.std() == pytest.approx(spread, rel=0.1)


def test_one_gaussian_state_bridges_a_gap_exactly():
    model = HiddenMarkovModel.from_params([[1]], intercept=[0], coef=[0.9], covariances=[1])
    x, lags = np.array([2.0, NAN, NAN, NAN, -1.0]), np.arange(5)
    covariance = 0.9 ** np.abs(lags[:, None] - lags)
    expected = covariance[:, ::4] @ np.linalg.solve(covariance[::4, ::4], x[::4])
    assert_allclose(imputer(model, x, "marginal").transform(x)[:, 0], expected)


@pytest.mark.parametrize("model", [COUNTS, REALS], ids=["counts", "reals"])
def test_causal_draws_follow_the_prediction(model):
    x = np.array([1.0, 0.0, 4.0, NAN, NAN, 50.0])
    draws = imputer(model, x, "sample", True).sample_posterior(x, 1000)
    assert_allclose(draws[3:5].mean(axis=1), model.predict(x)[3:5], atol=0.2)


def test_scores_of_real_values_are_each_column_s_crps():
    model = HiddenMarkovModel.from_params(STICKY, means=[0, 3], covariances=[1, 4])
    weights = model.initial_distribution_

    def cdf(y):
        return weights @ stats.norm.cdf(y, [0, 3], [1, 2])

    crps = integrate.quad(lambda y: cdf(y) ** 2, -20, 1)[0]
    crps += integrate.quad(lambda y: (1 - cdf(y)) ** 2, 1, 30)[0]
    assert model.score([1.0]) == pytest.approx(-crps)
    assert cdf(model.predict_quantiles([1.0], 0.3)[0]) == pytest.approx(0.3)
    second = HiddenMarkovModel.from_params(STICKY, means=[1, -1], covariances=[1, 0.5])
    assert VECTORS.score_samples(np.ones((1, 2)))[0, 1] == pytest.approx(second.score([1.0]))


@pytest.mark.parametrize("model", [COUNTS, REALS, VECTORS], ids=["counts", "reals", "vectors"])
def test_memory_and_identical_seasons_change_nothing(model):
    X = pd.DataFrame(model.sample(60, random_state=0), pd.date_range("2021", periods=60))
    X.iloc[[20, 41, 42, 43, 44, 52], 0] = NAN
    seasonal = Seasonal.from_params([model] * 7, "day_of_week")
    assert_allclose(seasonal.predict_quantiles(X), model.predict_quantiles(X))
    options = {"emission": model.emission, "order": model.order, "n_init": 1, "remember": True}
    fitted = HiddenMarkovModel(**options).fit(X[:40]).update(X[40:50])
    assert_allclose(fitted.score_samples(X[50:]), fitted.score_samples(X)[50:])
    assert_allclose(fitted.hidden_proba(X[50:]), fitted.hidden_proba(X)[50:])
    filler = MarkovImputer(FrozenEstimator(fitted), "marginal", remember=True).fit(X[:50])
    assert_allclose(filler.transform(X[50:]), filler.transform(X)[50:], atol=0.6)
    assert traits_of(fitted).n_hidden == 2


def test_seasons_must_share_their_hidden_states():
    other = HiddenMarkovModel.from_params([[1]], intercept=[1], coef=[0.5])
    seasonal = Seasonal.from_params([COUNTS, other], lambda t: t.day % 2)
    with pytest.raises(ValueError, match="same emission, n_hidden and order"):
        seasonal.sample(3)
