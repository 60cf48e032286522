"""Filtering, bridging and draws, against statsmodels' Kalman smoother and plain conditioning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.frozen import FrozenEstimator
from statsmodels.tsa.api import VARMAX
from statsmodels.tsa.vector_ar.var_model import VARProcess

from skmarkov import GaussianChain, MarkovImputer, Seasonal, stack_sequences
from skmarkov._base._access import process_of, read
from skmarkov._distributions.normal import Normal


def case(seed, order, width, n, missing=0.4):
    rng = np.random.default_rng(seed)
    coef, root = rng.normal(size=(order, width, width)), rng.normal(size=(width, width))
    coef *= 0.95 / np.abs(coef).sum(axis=(0, 2)).max()
    model = GaussianChain.from_params(coef, root @ root.T + np.eye(width), rng.normal(size=width))
    return model, np.where(rng.random((n, width)) < missing, np.nan, rng.normal(size=(n, width)))


def joint(model, n):
    """The mean and covariance of a whole table, row after row."""
    lagged = VARProcess(model.coef_, None, model.covariance_).acf(n + model.order_)
    blocks = [[lagged[i - j] if i >= j else lagged[j - i].T for j in range(n)] for i in range(n)]
    mean = np.linalg.solve(np.eye(len(lagged[0])) - model.coef_.sum(axis=0), model.intercept_)
    return np.tile(mean, n), np.block(blocks)


def conditioned(mean, covariance, X, before=np.inf):
    """On the observed values of the rows before one."""
    seen = (~np.isnan(X) & (np.arange(len(X))[:, None] < before)).ravel()
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return mean + gain @ (X.ravel() - mean)[seen], covariance - gain @ covariance[seen]


def process(model, X):
    return process_of(model, read(model, X))


def test_equals_the_kalman_filter_and_smoother():
    model, X = case(0, 2, 3, 300)
    X[100:140] = X[:3] = X[-5:] = np.nan
    root = np.linalg.cholesky(model.covariance_)[np.tril_indices(3)]
    parameters = np.r_[model.intercept_, np.hstack(model.coef_).ravel(), root]
    peer, gaps = VARMAX(X, order=(2, 0)).smooth(parameters, return_ssm=True), np.isnan(X).T
    imputer = MarkovImputer(FrozenEstimator(model))
    assert_allclose(imputer.fit_transform(X).T, peer.smoothed_state[:3], atol=1e-10)
    variances = process(model, X).posterior().marginals().deviations ** 2
    assert_allclose(variances, np.diagonal(peer.smoothed_state_cov).T[:3][gaps], 1e-10)
    assert_allclose(model.predict(X).T, peer.predicted_state[:3, :-1], atol=1e-10)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    order=st.integers(1, 3),
    width=st.integers(1, 3),
    n=st.integers(1, 9),
    horizon=st.integers(1, 10),
)
def test_equals_plain_conditioning(seed, order, width, n, horizon):
    model, X = case(seed, order, width, n)
    prior, ours = joint(model, n), process(model, X)
    for t in range(n):
        mean, covariance = conditioned(*prior, X, t - horizon + 1)
        found, at = (
            ours.predict(np.arange(width) * n + t, horizon),
            slice(t * width, (t + 1) * width),
        )
        assert_allclose(found.means, mean[at], atol=1e-10)
        assert_allclose(found.deviations**2, np.diag(covariance)[at], 1e-10)
    (mean, covariance), found = conditioned(*prior, X), ours.posterior().marginals()
    gaps = np.arange(X.size).reshape(X.shape).T[np.isnan(X).T]
    assert_allclose(found.means, mean[gaps], atol=1e-10)
    assert_allclose(found.deviations**2, np.diag(covariance)[gaps], 1e-10)


def assert_drawn_from(draws, mean, covariance):
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert_allclose(standard.mean(axis=1), 0, atol=4.5 / len(draws) ** 0.5)
    assert_allclose(np.cov(standard), np.eye(len(mean)), atol=6 / len(draws) ** 0.5)


def test_draws_and_simulations_have_the_joint_distribution():
    model, X = case(3, 2, 2, 10)
    X[6, 0] = X[7:] = np.nan
    mean, covariance = conditioned(*joint(model, 10), X)
    draws = MarkovImputer(FrozenEstimator(model), random_state=0).fit(X).sample_posterior(X, 20_000)
    gaps = np.isnan(X).ravel()
    draws = np.stack(draws, axis=1).reshape(20, -1).T[:, gaps]
    assert_drawn_from(draws, mean[gaps], covariance[np.ix_(gaps, gaps)])
    paths = model.sample(3, history=X[:7], n_sequences=20_000, random_state=0)
    assert_drawn_from(paths.swapaxes(0, 1).reshape(-1, 6), mean[14:], covariance[14:, 14:])


def test_a_causal_draw_is_given_the_completed_past():
    model, X = case(1, 2, 1, 12)
    uniforms, expected = np.random.default_rng(0).random(np.isnan(X).sum()), X.copy()
    for t, uniform in zip(np.flatnonzero(np.isnan(X)), uniforms, strict=True):
        mean, covariance = conditioned(*joint(model, 12), expected, t)
        expected[t] = stats.norm.ppf(uniform, mean[t], covariance[t, t] ** 0.5)
    assert_allclose(process(model, X).posterior().sample_causally(uniforms), expected[np.isnan(X)])


def test_causal_draws_of_a_row_keep_its_correlation():
    model, X = (
        GaussianChain.from_params(np.zeros((0, 2, 2)), [[1, 0.8], [0.8, 1]]),
        np.full((9000, 2), np.nan),
    )
    draws = MarkovImputer(FrozenEstimator(model), "sample", True, random_state=0).fit_transform(X)
    assert_drawn_from(draws, np.zeros(2), model.covariance_)


def test_batches_and_sequences_do_not_touch(monkeypatch):
    model, X = case(0, 2, 2, 200, 0.15)
    imputer = MarkovImputer(FrozenEstimator(model))
    parts = [pd.DataFrame(part) for part in (X[:90], X[90:91], X[91:])]
    expected = np.vstack([imputer.fit_transform(part) for part in parts])
    monkeypatch.setattr("skmarkov._inference.gaussian.bridging._BATCH", 7)
    assert_allclose(imputer.fit_transform(stack_sequences(parts)), expected)


def test_seasons_switch_inside_a_gap():
    slopes, variances = np.array([0.9, -0.5]), np.array([1, 4.0])
    regimes = [GaussianChain.from_params([a], v) for a, v in zip(slopes, variances, strict=True)]
    model = Seasonal.from_params(regimes, lambda t: t % 2, freq=1)
    x = pd.Series([2, np.nan, 3])
    expected = (-0.5 * 2 / 4 + 0.9 * 3 / 1) / (1 / 4 + 0.9**2 / 1)
    assert MarkovImputer(FrozenEstimator(model)).fit_transform(x).iloc[1, 0] == pytest.approx(
        expected
    )


def test_the_normal_distribution_equals_scipy():
    ours, theirs, y = Normal(np.array([1.0]), np.array([2.0])), stats.norm(1, 2), np.array([-0.5])
    parts = [
        integrate.quad(lambda v: theirs.cdf(v) ** 2, -40, -0.5),
        integrate.quad(lambda v: theirs.sf(v) ** 2, -0.5, 40),
    ]
    assert_allclose(ours.crps(y), parts[0][0] + parts[1][0])
    assert_allclose(ours.log_proba(y), theirs.logpdf(y))
    assert_allclose(ours.entropy(), theirs.entropy())
    assert_allclose(ours.cdf(y)[1], theirs.cdf(y))
