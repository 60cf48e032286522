import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from statsmodels.tools.numdiff import approx_hess

from skmarkov import INAR, DataWarning, MarkovImputer, stack_sequences


def innovation(mean, dispersion):
    if not dispersion:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def convolution(history, thinning, mean, dispersion, size):
    """The probabilities of 0 to size - 1 after a history, oldest first."""
    pmf = innovation(mean, dispersion).pmf(np.arange(size))
    for count, proba in zip(history[::-1], thinning, strict=True):
        pmf = np.convolve(pmf, stats.binom.pmf(np.arange(count + 1), count, proba))[:size]
    return pmf


def first_order_log_proba(before, after, thinning, mean, dispersion=0):
    survivors = np.arange(np.max(before) + 1)[:, None]
    terms = stats.binom.logpmf(survivors, before, thinning)
    return logsumexp(terms + innovation(mean, dispersion).logpmf(after - survivors), axis=0)


@given(
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from([0, 0.01, 0.3, 0.999])), max_size=3),
    st.sampled_from([1e-3, 0.7, 25]),
    st.sampled_from([0, 0.01, 0.5, 8]),
    st.integers(0, 50),
)
def test_transition_law_is_the_convolution(lags, mean, dispersion, value):
    history, thinning = [count for count, _ in lags], [proba for _, proba in lags]
    model = INAR.from_params(thinning, mean, dispersion=dispersion)
    exact = convolution(history, thinning, mean, dispersion, value + 1)
    panel = model._read([*history, value])
    law, values = model._process(panel).predict(np.array([len(history)])), np.array([float(value)])
    np.testing.assert_allclose(np.exp(law.log_proba(values)), exact[-1], rtol=1e-9, atol=1e-290)
    np.testing.assert_allclose(law.cdf(values)[1], exact.sum(), atol=1e-11)


@pytest.mark.parametrize("dispersion", [0, 0.2])
def test_far_tails_of_large_counts(dispersion):
    x = np.array([5000, 5100, 1, 0, 9000, 200, 20_000, 12_000])
    scores = INAR.from_params([0.6], 2000, dispersion=dispersion).score_samples(x)
    exact = first_order_log_proba(x[:-1], x[1:], 0.6, 2000, dispersion)
    np.testing.assert_allclose(scores[1:], exact, rtol=1e-10)


@pytest.mark.parametrize(
    ("thinning", "mean", "dispersion", "n"),
    [
        ([0.5], 2, 0, 20_000),
        ([0.4, 0.2], 1.5, 0.6, 10_000),
        ([0.3, 0.1, 0.3], 1, 0, 5000),
        ([0.5, 0.2], 1500, 0, 1000),
        ([0.6], 2000, 0.01, 500),
    ],
)
def test_recovery(thinning, mean, dispersion, n):
    x = INAR.from_params(thinning, mean, dispersion=dispersion).sample(n, random_state=0)
    model = INAR(len(thinning), innovation="negative_binomial" if dispersion else "poisson").fit(x)
    table = model.summary()
    truth = np.array([*thinning, mean, dispersion][: len(table)])
    assert model.converged_
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()
    assert (table["std_error"] < 0.25 * truth).all()
    assert model.score_samples(x)[len(thinning) :].sum() == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("name", ["polio_us", "campylobacter"])
@pytest.mark.parametrize("kind", ["poisson", "negative_binomial"])
def test_equals_a_general_optimiser(read_data, name, kind):
    x = read_data(name)["cases"].to_numpy()
    table = (model := INAR(innovation=kind).fit(x)).summary()

    def loss(params):
        return -first_order_log_proba(x[:-1], x[1:], *params).sum()

    bounds = [(1e-6, 0.99), (0.01, 50), (1e-3, 10)][: len(table)]
    peer = optimize.minimize(loss, [0.3, 2, 0.5][: len(table)], bounds=bounds, tol=1e-13)
    assert model.log_likelihood_ == pytest.approx(-peer.fun, abs=1e-7)
    np.testing.assert_allclose(table["estimate"], peer.x, atol=1e-4)
    errors = np.diag(np.linalg.inv(approx_hess(table["estimate"].to_numpy(), loss))) ** 0.5
    np.testing.assert_allclose(table["std_error"], errors, rtol=1e-3)


def test_negative_dependence_lands_on_the_bounds():
    model = INAR(innovation="negative_binomial").fit([1, 3] * 60)
    assert (model.thinning_[0], model.dispersion_) == (0, 0)
    assert model.summary()["boundary"].tolist() == [True, False, True]


@pytest.mark.parametrize("kind", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("level", [0, 5])
def test_constant_series(kind, level):
    model = INAR(innovation=kind).fit([level] * 30)
    assert model.converged_
    np.testing.assert_allclose(model.forecast([level], 2), level, atol=1e-3)


def test_multi_step_law_of_poisson_innovations():
    model = INAR.from_params([0.7], 3.0)
    for steps in [2, 5]:
        survival = 0.7**steps
        exact = convolution([25], [survival], 10 * (1 - survival), 0, 80)
        assert model.forecast([25], steps)[-1] == pytest.approx(exact @ np.arange(80), rel=0.005)
        score = model.score_samples([25, *[None] * (steps - 1), 15])[-1]
        assert score == pytest.approx(np.log(exact[15]), abs=0.03)
    assert model.score_samples([8])[0] == pytest.approx(stats.poisson.logpmf(8, 10), abs=0.05)


@pytest.mark.parametrize("last", [6, 3000])
def test_simulation_follows_the_law(last):
    model = INAR.from_params([0.7, 0.1], 3.0, dispersion=0.5)
    draws = model.sample(1, history=[last // 2, last], n_sequences=50_000, random_state=0)[0]
    exact = convolution([last // 2, last], [0.7, 0.1], 3, 0.5, draws.max() + 1)
    assert np.abs(np.cumsum(np.bincount(draws) / 50_000 - exact)).max() < 0.008


def test_several_sequences():
    x = INAR.from_params([0.5], 2.0).sample(400, random_state=0)
    apart, gap = stack_sequences([x[:150], x[150:]]), [*x[:150], None, *x[150:]]
    assert INAR().fit(apart).log_likelihood_ == INAR().fit(gap).log_likelihood_
    assert INAR().fit(apart).sample(3, history=apart, random_state=0).shape == (3, 2)


def test_imputer():
    model, x = INAR.from_params([0.5, 0.2], 2.0), [4, 9, None, 3, 5]
    exact = convolution([4, 9], [0.5, 0.2], 2, 0, 25)
    for count in range(25):
        exact[count] *= convolution([9, count], [0.5, 0.2], 2, 0, 4)[3]
        exact[count] *= convolution([count, 3], [0.5, 0.2], 2, 0, 6)[5]
    posterior = MarkovImputer(FrozenEstimator(model)).fit(x).posterior(x)
    np.testing.assert_allclose(posterior[2, :25], exact / exact.sum(), atol=1e-10)
    with pytest.raises(ValueError, match="lower order"):
        MarkovImputer(FrozenEstimator(model)).fit_transform([400, 900, None, 300])


def test_explosive():
    x = INAR.from_params([0.6, 0.5], 1.0).sample(80, random_state=0)
    with pytest.warns(DataWarning, match="explosive"):
        model = INAR(2).fit(x)
    with pytest.raises(ValueError, match="explosive"):
        model.sample(5000, random_state=0)


def test_one_update(read_data):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = INAR(max_iter=1).fit(read_data("polio_us")["cases"])
    assert (model.n_iter_, model.converged_) == (1, False)


def test_mistakes():
    with pytest.raises(ValueError, match="thinning must hold"):
        INAR.from_params([1.2], 1.0)
    with pytest.raises(ValueError, match="innovation_mean must be"):
        INAR.from_params([0.5], 0.0)
    with pytest.raises(ValueError, match="innovation must be"):
        INAR(innovation="normal").fit([1, 2, 3])
    with pytest.raises(ValueError, match="from_params"):
        INAR.from_params([0.5], 1.0).summary()
