from itertools import product

import numpy as np
import pytest
from brute_force import hide, random_chain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from skmarkov import MTD, JacobsLewis, MarkovChain
from skmarkov._inference.counting import Windows
from skmarkov.mixtures._mtd_problem import MTDLikelihood

Q = np.array([[0.9, 0.1], [0.2, 0.8]])


def lagged(x, order):
    """The next values, and the values at lags 1, 2, ..."""
    return x[order:], [x[order - lag : len(x) - lag] for lag in range(1, order + 1)]


def as_full_matrix(weights, matrices):
    contexts = product(range(matrices[0].shape[1]), repeat=len(weights))
    terms = list(zip(weights, matrices, strict=True))
    return np.array([sum(w * m[c[-1 - g]] for g, (w, m) in enumerate(terms)) for c in contexts])


# Berchtold and Raftery (2002), Tables 2 and 3.
@pytest.mark.parametrize(
    ("name", "order", "log_likelihood", "bic"),
    [
        ("koeberg_wind", 2, -393.397, 859.3),
        ("koeberg_wind", 3, -393.240, 865.6),
        ("epileptic_seizures", 2, -119.503, 254.7),
        ("epileptic_seizures", 3, -117.684, 256.4),
    ],
)
def test_published_fits(read_data, name, order, log_likelihood, bic):
    x = read_data(name)[14 - order :]
    model = MTD(order, dof="observed", random_state=0).fit(x)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=0.01)
    assert model.bic(x) == pytest.approx(bic, abs=0.05)
    if (name, order) == ("koeberg_wind", 2):
        assert_allclose(model.weights_, [0.7569, 0.2431], atol=5e-5)


def test_pewee_song_escapes_its_local_maximum(read_data):
    song = read_data("wood_pewee")[1:]
    found = [MTD(3, random_state=seed).fit(song).log_likelihood_ for seed in range(30)]
    assert_allclose(found, -567.996, atol=5e-4)


@given(seed=st.integers(0, 10**6), alpha=st.sampled_from([0, 0.5]), per_lag=st.booleans())
def test_order_1_is_the_plain_chain(seed, alpha, per_lag):
    rng = np.random.default_rng(seed)
    x = hide(rng, rng.integers(4, size=25), 0.1)
    mixture, chain = MTD(1, alpha=alpha, per_lag=per_lag).fit(x), MarkovChain(alpha=alpha).fit(x)
    assert_allclose(mixture.transition_matrix_, chain.transition_matrix_, atol=1e-12)
    assert_allclose(mixture.predict_proba(x)[1:], chain.predict_proba(x)[1:], atol=1e-12)
    assert mixture.n_parameters_ == chain.n_parameters_


@pytest.mark.parametrize("per_lag", [False, True])
def test_mtd_reaches_a_general_optimisers_maximum(per_lag):
    x = MTD.from_params([0.5, 0.1, 0.4], random_chain(np.random.default_rng(0), 3, 1)[0]).sample(
        600, random_state=0
    )
    now, before = lagged(x, 3)

    def loss(free):
        matrices = np.broadcast_to(softmax(free[3:].reshape(-1, 3, 3), axis=2), (3, 3, 3))
        return -np.log(
            softmax(free[:3]) @ [m[b, now] for m, b in zip(matrices, before, strict=True)]
        ).sum()

    best = -minimize(loss, np.random.default_rng(0).normal(size=30 if per_lag else 12)).fun
    assert best - 1e-6 < MTD(3, per_lag=per_lag).fit(x).log_likelihood_ < best + 1e-2


def test_any_lag_set_is_recovered():
    truth = MTD.from_params([0.3, 0.7], Q, lags=(2, 24))
    model = MTD(lags=(24, 2)).fit(truth.sample(50_000, random_state=0))
    assert model.lags_ == (2, 24)
    assert_allclose(model.weights_, [0.3, 0.7], atol=0.02)
    assert_allclose(model.transition_matrix_, Q, atol=0.01)


def test_stationary_pairs_and_the_consistent_start():
    model = MTD.from_params([0.7, 0.3], Q)
    triples = model.initial_distribution_[:, None] * as_full_matrix([0.7, 0.3], [Q, Q])
    assert triples[0].sum() == pytest.approx(0.582278, abs=5e-7)
    assert triples[:2, 0].sum() == pytest.approx(0.558650, abs=5e-7)
    windows = Windows(np.array(list(product(range(2), repeat=3))), np.rint(triples.ravel() * 1e12))
    weights, matrix = MTDLikelihood(windows, 2, False, 0).regression_estimate()
    assert_allclose(weights, [0.7, 0.3], atol=1e-7)
    assert_allclose(matrix, Q, atol=1e-7)


@pytest.mark.parametrize("zeros", [0, 0.4])
@pytest.mark.parametrize("per_lag", [False, True])
def test_parameter_count_is_the_jacobians_rank(per_lag, zeros):
    rng = np.random.default_rng(1)
    matrices = np.stack([random_chain(rng, 3, 1, zeros)[0] for _ in range(3 if per_lag else 1)])
    weights, positive = np.array([0.5, 0.3, 0.2]), matrices > 0

    def law(free):
        cells = np.zeros(matrices.shape)
        cells[positive] = free[3:]
        cells = np.broadcast_to(cells / cells.sum(axis=2, keepdims=True), (3, 3, 3))
        return as_full_matrix(free[:3] / free[:3].sum(), cells).ravel()

    jacobian = approx_fprime(np.append(weights, matrices[positive]), law, centered=True)
    rows = np.array(list(product(range(3), repeat=4)))
    problem = MTDLikelihood(Windows(rows, np.ones(81, int)), 3, per_lag, 0)
    counted = problem.n_parameters(weights, matrices, "observed" if zeros else "full")
    assert counted == np.linalg.matrix_rank(jacobian, 1e-6)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 9))
def test_linear_forecasts_equal_the_expanded_chain(seed, n):
    rng = np.random.default_rng(seed)
    weights, matrices = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), (3, 3))
    mixture = MTD.from_params(weights, transition_matrices=matrices)
    chain = MarkovChain.from_params(as_full_matrix(weights, matrices))
    x = hide(rng, rng.integers(3, size=n), 0.3)
    assert_allclose(mixture.forecast_proba(x, 12), chain.forecast_proba(x, 12), atol=1e-12)


def test_order_30_with_20_states():
    rng = np.random.default_rng(0)
    weights, matrix = np.eye(30)[[0, 29]].T @ [0.4, 0.6], rng.dirichlet(np.full(20, 0.1), 20)
    x = MTD.from_params(weights, matrix).sample(4000, random_state=0)
    model = MTD(30, random_state=0).fit(x)
    assert_allclose(model.weights_, weights, atol=0.04)
    assert model.score_samples(x)[30:].sum() == pytest.approx(model.log_likelihood_)
    assert len(np.unique(model.sample(1000, random_state=0))) > 10
    laws = list(np.eye(20)[x[-30:]])
    for _ in range(40):
        laws.append(model.weights_ @ laws[:-31:-1] @ model.transition_matrix_)
    assert_allclose(model.forecast_proba(x, 40), laws[30:], atol=1e-13)


@pytest.mark.parametrize("model", [MTD(max_iter=1), JacobsLewis(2, max_iter=1)], ids=repr)
def test_one_iteration_does_not_converge(model):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(MTD.from_params([0.7, 0.3], Q).sample(500, random_state=0))
    assert (model.n_iter_, model.converged_) == (1, False)


def errors_by_differences(log_likelihood, point):
    return np.sqrt(np.diag(np.linalg.inv(-approx_hess(np.array(point), log_likelihood))))


def test_mtd_errors_equal_a_numerical_hessian():
    x = MTD.from_params([0.7, 0.3], Q).sample(2000, random_state=0)
    now, (one, two) = lagged(x, 2)

    def log_likelihood(ones):
        return np.log(np.where(now, ones, 1 - ones)).sum()

    table = MTD().fit(x).summary().loc[["weight[1]", "Q[0, 1]", "Q[1, 1]"]]
    expected = errors_by_differences(
        lambda v: log_likelihood(v[0] * v[1:][one] + (1 - v[0]) * v[1:][two]), table["estimate"]
    )
    assert_allclose(table["std_error"], expected, rtol=1e-4)
    table = (
        MTD(per_lag=True)
        .fit(x)
        .summary()
        .loc[["baseline[1]", "effect[1, 1, 1]", "effect[2, 1, 1]"]]
    )
    expected = errors_by_differences(
        lambda v: log_likelihood(v[0] + v[1] * one + v[2] * two), table["estimate"]
    )
    assert_allclose(table["std_error"], expected, rtol=1e-4)


def test_estimates_on_the_boundary_have_no_interval():
    x = MarkovChain.from_params([[0.1, 0.9], [0.9, 0.1]]).sample(500, random_state=0)
    table = JacobsLewis().fit(x).summary()
    assert table.loc["rho", ["estimate", "boundary"]].tolist() == [0, True]
    assert table.loc["rho", ["std_error", "lower", "upper"]].isna().all()
    assert table.loc["innovation[0]", "std_error"] == pytest.approx(0.5 / 499**0.5, rel=1e-3)


class TestJacobsLewis:
    truth = JacobsLewis.from_params(0.6, [0.7, 0.3], [0.5, 0.3, 0.2])

    def test_reference_values(self):
        assert_allclose(self.truth.forecast_proba([0, 1]), [[0.38, 0.54, 0.08]])
        assert self.truth.initial_distribution_[0] == pytest.approx(0.378049, abs=5e-7)
        assert_allclose(self.truth.stationary_distribution_, [0.5, 0.3, 0.2])
        assert self.truth.n_parameters_ == 4

    def test_a_sticky_chain_of_high_order_opens_near_its_stationary_law(self):
        model = JacobsLewis.from_params(0.999, np.full(17, 1 / 17), [0.8, 0.2])
        assert_allclose(model.predict_proba([0]), [[0.8, 0.2]], atol=0.02)

    def test_recovery(self):
        model = JacobsLewis(2).fit(self.truth.sample(200_000, random_state=0))
        found = [model.rho_, *model.weights_, *model.innovation_distribution_]
        assert_allclose(found, [0.6, 0.7, 0.3, 0.5, 0.3, 0.2], atol=0.01)

    def test_optimum_and_errors_equal_a_general_optimisers(self):
        x = self.truth.sample(1500, random_state=1)
        now, (one, two) = lagged(x, 2)

        def log_likelihood(v):
            fresh = np.array([v[2], v[3], 1 - v[2] - v[3]])[now]
            return np.log(
                (1 - v[0]) * fresh + v[0] * (v[1] * (one == now) + (1 - v[1]) * (two == now))
            ).sum()

        options = {"xatol": 1e-9, "fatol": 1e-11}
        best = minimize(
            lambda v: -log_likelihood(v),
            [0.5, 0.5, 0.4, 0.3],
            method="Nelder-Mead",
            options=options,
        )
        model = JacobsLewis(2).fit(x)
        table = model.summary().loc[["rho", "weight[1]", "innovation[0]", "innovation[1]"]]
        assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)
        assert_allclose(table["estimate"], best.x, atol=1e-5)
        assert_allclose(
            table["std_error"], errors_by_differences(log_likelihood, best.x), rtol=1e-4
        )
