import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from brute_force import Enumeration, hide
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skmarkov import BiCNAR, DataWarning, MarkovChain, MarkovImputer, analysis, stack_sequences

LINKS = {
    "logit": (sm.families.links.Logit(), stats.logistic),
    "probit": (sm.families.links.Probit(), stats.norm),
    "cauchy": (sm.families.links.Cauchy(), stats.cauchy),
}
KHARIN_TERMS = [(1,), (3,), (10,), (3, 6), (3, 10)]
KHARIN_COEF = [-0.3962, 0.0313, 0.0241, 0.033, 0.045, -0.0576]


def lagged(x, order):
    x = np.asarray(x, float)
    return np.column_stack([x[order - lag : len(x) - lag] for lag in range(1, order + 1)])


def with_covariate(n, link="logit", n_trials=3):
    z = np.random.default_rng(1).normal(size=n)
    truth = BiCNAR.from_params([-1, 0.5, 0.2, 0.7], n_trials=n_trials, link=link, exog="z")
    return pd.DataFrame({"x": truth.sample(n, exog=z, random_state=0), "z": z})


@pytest.fixture(scope="module")
def counts():
    return BiCNAR.from_params([-1, 0.5, 0.2], n_trials=3).sample(3000, random_state=0)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("exog", [None, ["z"]])
def test_equals_statsmodels(link, exog):
    X = with_covariate(2000, link)[["x", *(exog or [])]]
    model = BiCNAR(2, link=link, exog=exog).fit(X)
    y = X["x"].to_numpy()[2:]
    design = sm.add_constant(np.hstack([lagged(X["x"], 2), X.to_numpy()[2:, 1:]]))
    glm = sm.GLM(np.c_[y, 3 - y], design, sm.families.Binomial(LINKS[link][0]))
    peer = glm.fit(tol=1e-13)
    np.testing.assert_allclose(model.coef_, peer.params, atol=1e-7)
    np.testing.assert_allclose(model.covariance_, peer.cov_params(), atol=1e-8)
    np.testing.assert_allclose(model.summary(information="expected")["std_error"], peer.bse, 1e-6)
    observed = np.linalg.inv(-glm.hessian(peer.params, observed=True))
    np.testing.assert_allclose(model.summary()["std_error"], np.diag(observed) ** 0.5, 1e-6)
    np.testing.assert_allclose(model.predict_mean(X)[2:], 3 * peer.fittedvalues, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(peer.llf, abs=1e-7)
    assert model.aic(X) == pytest.approx(peer.aic, abs=1e-7)
    assert model.converged_


def test_tiger_genome(read_data):
    x = read_data("tiger_mtdna").isin(["G", "C"])
    model = BiCNAR(basis=KHARIN_TERMS, signed=True, link="probit").fit(x)
    expected = [-0.2128, -0.0402, -0.0149, -0.0057, 0.0102, -0.0347]
    np.testing.assert_allclose(model.coef_, expected, atol=5e-5)
    assert model.log_likelihood_ == pytest.approx(-11484.5, abs=0.05)
    assert (model.order_, model.terms_) == (10, [(), *KHARIN_TERMS])


@pytest.mark.parametrize("basis", [KHARIN_TERMS, [*((k,) for k in range(1, 11)), (3, 6), (3, 10)]])
def test_explicit_estimator_is_as_accurate_as_the_likelihood(basis):
    options = {"signed": True, "link": "probit"}
    truth = BiCNAR.from_params(KHARIN_COEF, basis=KHARIN_TERMS, **options)
    known = dict(zip(truth.terms_, truth.coef_, strict=True))
    target = [known.get(term, 0) for term in [(), *basis]]
    series = truth.sample(17_000, n_sequences=30, random_state=0).T

    def rmse(method):
        fits = [BiCNAR(basis=basis, method=method, **options).fit(x).coef_ for x in series]
        return np.sqrt(np.mean((np.array(fits) - target) ** 2))

    assert rmse("fbe") < 1.2 * rmse("ml") < 0.015


@pytest.mark.parametrize(
    ("weights", "expected"),
    [("efficient", [9.489452, 5.203061, 4.911357]), ("identity", [11.11785, 7.45567, 7.311255])],
)
def test_covariance_of_the_explicit_estimator(weights, expected):
    x = BiCNAR.from_params([-1, 0.8, 0.3], n_trials=2).sample(2_000_000, random_state=0)
    model = BiCNAR(2, method="fbe", weights=weights).fit(x)
    np.testing.assert_allclose(np.diag(model.covariance_) * len(x), expected, rtol=0.005)
    np.testing.assert_allclose(model.coef_, [-1, 0.8, 0.3], atol=0.008)


def test_identity_weights_are_least_squares_on_the_frequencies(counts):
    groups = pd.Series(counts[1:]).groupby(counts[:-1])
    logits = stats.logistic.ppf((groups.sum() + 0.5) / (3 * groups.size() + 1))
    model = BiCNAR(method="fbe", weights="identity").fit(counts)
    np.testing.assert_allclose(model.coef_, np.polyfit(range(4), logits, 1)[::-1])


def test_explicit_estimator_warns_of_rare_histories():
    with pytest.warns(DataWarning, match="method='ml'"):
        BiCNAR(method="fbe", weights="identity", exog="z").fit(with_covariate(300))


@pytest.mark.parametrize(
    "basis",
    [
        [(1,), (2,), (2, 1)],
        lambda h: np.c_[h, h[:, 0] * h[:, 1]],
        PolynomialFeatures(interaction_only=True),
    ],
)
def test_every_way_to_write_a_basis(counts, basis):
    model, reference = BiCNAR(2, basis=basis).fit(counts), BiCNAR(2, basis="bilinear").fit(counts)
    np.testing.assert_allclose(model.coef_, reference.coef_)
    x = hide(np.random.default_rng(0), counts[:50], 0.3)
    np.testing.assert_allclose(model.predict_proba(x), reference.predict_proba(x))


def test_transformer_learns_from_every_window(counts):
    scaler = StandardScaler()
    model, plain = BiCNAR(basis=scaler).fit(counts), BiCNAR().fit(counts)
    assert model.coef_[1] == pytest.approx(plain.coef_[1] * counts[:-1].std())
    assert model.terms_ == [(), "lag_1"]
    with pytest.raises(ValueError, match="fit the StandardScaler"):
        BiCNAR.from_params(model.coef_, basis=scaler, order=1, n_trials=3)
    scaler.fit(counts[:-1, None])
    known = BiCNAR.from_params(model.coef_, basis=scaler, order=1, n_trials=3)
    assert known.aic(counts) == pytest.approx(model.aic(counts))


@pytest.mark.parametrize("method", ["ml", "fbe"])
def test_selection_finds_planted_terms(method):
    terms = [(1,), (5,), (3, 6)]
    truth = BiCNAR.from_params([-0.3, 0.3, -0.2, 0.25], basis=terms, signed=True)
    x = truth.sample(10_000, random_state=0)
    model = BiCNAR(7, basis="bilinear", signed=True, select="bic", method=method).fit(x)
    assert (model.terms_, model.n_parameters_) == ([(), *terms], 4)


def test_selection_equals_exhaustive_search(counts):
    terms = [(1,), (2,), (3,), (1, 2), (1, 3), (2, 3)]
    subsets = [[t for t, on in zip(terms, mask, strict=True) if on]
               for mask in product([0, 1], repeat=6)]  # fmt: skip
    best = min(subsets, key=lambda each: BiCNAR(3, basis=each).fit(counts).bic(counts))
    assert BiCNAR(3, basis="bilinear", select="bic").fit(counts).terms_ == [(), *best]


def test_ridge_equals_scikit_learn():
    x = BiCNAR.from_params([-1, 1.5, 0.5]).sample(200, random_state=0)
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    peer.fit(lagged(x, 2), x[2:], sample_weight=1 / 4)
    np.testing.assert_allclose(BiCNAR(2, ridge=4).fit(x).coef_, [*peer.intercept_, *peer.coef_[0]])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("x", [[0, 1] * 30, [0, 0, 1, 0, 0, 0, 1] * 10])
def test_separation(link, x):
    with pytest.warns(ConvergenceWarning, match="Perfect separation.*lag_1"):
        model = BiCNAR(link=link).fit(x)
    assert np.isfinite([*model.coef_, *model.covariance_.ravel(), model.score(x)]).all()
    np.testing.assert_allclose(
        model.predict_proba(x)[1:], MarkovChain().fit(x).predict_proba(x)[1:], atol=2e-3
    )
    assert model.summary()["boundary"].tolist() == [x[1] == 1, True]
    assert BiCNAR(link=link, ridge=1.0).fit(x).converged_


@pytest.mark.parametrize("link", LINKS)
def test_separation_by_a_covariate(link):
    z = np.random.default_rng(0).normal(size=200)
    with pytest.warns(ConvergenceWarning, match="Perfect separation"):
        model = BiCNAR(link=link, exog=[1]).fit(np.c_[z > 0.3, z])
    assert (model.predict(np.c_[z > 0.3, z]) == (z > 0.3))[1:].all()


def test_a_ridge_does_not_hold_the_intercept():
    with pytest.warns(ConvergenceWarning, match="no maximum in intercept"):
        BiCNAR(2, basis="bilinear", link="probit", ridge=1.0).fit([7] * 6)


def test_collinear_basis(counts):
    x = counts > 1
    with pytest.warns(DataWarning, match=r"collinear.*lag_1\*lag_1"):
        model = BiCNAR(basis=[(1,), (1, 1)]).fit(x)
    np.testing.assert_allclose(model.coef_, [*BiCNAR().fit(x).coef_, 0])
    assert model.n_parameters_ == 2
    assert model.summary()["std_error"].isna().tolist() == [False, False, True]


def test_covariates_in_any_units():
    X = with_covariate(500)
    plain, shifted = BiCNAR(exog="z").fit(X), BiCNAR(exog="z").fit(X.assign(z=X["z"] * 1e6 + 1e12))
    np.testing.assert_allclose(shifted.coef_[1:] * [1, 1e6], plain.coef_[1:], 1e-8)


def test_one_update(counts):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = BiCNAR(max_iter=1).fit(counts)
    assert (model.n_iter_, model.converged_) == (1, False)


@given(st.integers(0, 10**6), st.sampled_from(list(LINKS)))
def test_gaps_are_summed_out_under_covariates(seed, link):
    rng = np.random.default_rng(seed)
    coef, z, start = rng.normal(size=5) / 2, rng.normal(size=6), rng.dirichlet(np.ones(9))
    model = BiCNAR.from_params(
        coef, basis="bilinear", n_trials=2, link=link, exog=[1], initial_distribution=start
    )
    exact = Enumeration(np.full((9, 3), 1.0), start, 6)
    for t in range(2, 6):
        now, one, two = (exact.paths[:, t - lag] for lag in range(3))
        eta = coef[0] + coef[1] * one + coef[2] * two + coef[3] * one * two + coef[4] * z[t]
        exact.joint *= stats.binom.pmf(now, 2, LINKS[link][1].cdf(eta))
    x = hide(rng, exact.paths[rng.choice(3**6, p=exact.joint)], 0.4)
    X = np.c_[x, z]
    np.testing.assert_allclose(model.predict_proba(X), exact.predict_proba(x), atol=1e-12)
    future = [exact.marginal(x[:3], t) for t in range(3, 6)]
    np.testing.assert_allclose(model.forecast_proba(X[:3], 3, exog=z[3:]), future, atol=1e-12)
    posterior = MarkovImputer(FrozenEstimator(model)).fit(X).posterior(X)
    np.testing.assert_allclose(posterior, exact.posterior(x), atol=1e-10)


def test_high_order():
    coef = np.append(-1, np.linspace(0.4, -0.3, 40))
    x = BiCNAR.from_params(coef).sample(20_000, random_state=0)
    model = BiCNAR(40).fit(x)
    assert (np.abs(model.coef_ - coef) < 4 * model.summary()["std_error"]).all()
    assert model.score_samples(x)[40:].sum() == pytest.approx(model.log_likelihood_)
    gappy = hide(np.random.default_rng(0), x[:200], 0.1)
    np.testing.assert_allclose(model.predict_proba(gappy).sum(axis=1), 1)
    with pytest.raises(ValueError, match="too large"):
        analysis.entropy_rate(model)


def test_missing_covariate():
    X = with_covariate(400)
    X.loc[[50, 90], "z"] = np.nan
    model = BiCNAR(exog="z").fit(X)
    filled = X.fillna(X["z"].mean())
    np.testing.assert_allclose(model.predict_proba(X), model.predict_proba(filled))
    fitted_rows = np.delete(model.score_samples(X), [0, 50, 90])
    assert model.log_likelihood_ == pytest.approx(fitted_rows.sum())
    assert model.bic(X) == pytest.approx(3 * np.log(399) - 2 * model.score_samples(X)[1:].sum())


def test_future_covariates_of_several_sequences():
    X = with_covariate(400).set_axis(pd.MultiIndex.from_product([["a", "b"], range(200)]))
    model = BiCNAR(exog="z").fit(X)
    both = model.forecast_proba(X, 2, exog=pd.DataFrame({"other": 0, "z": [1, 2, -3, -4]}))
    np.testing.assert_allclose(both.loc["b"], model.forecast_proba(X.loc["b"], 2, exog=[-3, -4]))
    assert model.sample(2, history=X, exog={"z": [50, -50]}).tolist() == [[3, 3], [0, 0]]
    with pytest.raises(ValueError, match="exog="):
        model.forecast(X, 2)
    with pytest.raises(ValueError, match=r"exog must have 2 row"):
        model.sample(2, exog=[1, 2, 3])
    with pytest.raises(ValueError, match="covariates"):
        analysis.stationary_distributions(model)


def test_no_window_crosses_a_gap_or_a_sequence(counts):
    apart = BiCNAR(2).fit(stack_sequences([counts[:100], counts[100:300]]))
    gap = BiCNAR(2).fit([*counts[:100], None, *counts[100:300]])
    np.testing.assert_allclose(apart.coef_, gap.coef_)
    assert not np.allclose(apart.coef_, BiCNAR(2).fit(counts[:300]).coef_)


def test_order_zero_is_the_binomial_law(counts):
    law = stats.binom.pmf(range(4), 3, counts.mean() / 3)
    np.testing.assert_allclose(BiCNAR(0).fit(counts).predict_proba([0, None, 3]), [law] * 3)


def test_search_pickle_and_round_trip(counts):
    search = GridSearchCV(BiCNAR(), {"order": [0, 1, 2]}, cv=TimeSeriesSplit(3)).fit(counts)
    model = search.best_estimator_
    assert model.order == 2
    assert pickle.loads(pickle.dumps(model)).score(counts) == model.score(counts)
    again = BiCNAR.from_params(model.coef_, terms=model.terms_, n_trials=3)
    assert again.aic(counts) == pytest.approx(model.aic(counts))
    shares = np.bincount(counts) / len(counts)
    np.testing.assert_allclose(model.stationary_distribution_, shares, atol=0.01)


def test_count_above_the_fitted_range(counts):
    with pytest.warns(DataWarning, match="Row 1 is 4.*Raise n_trials"):
        scores = BiCNAR().fit(counts).score_samples([1, 4, 2])
    assert scores[1] == np.log(np.finfo(float).eps)


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, [0, 1, -1], "Negative values in data: row 2"),
        ({}, [0, 1.5, 1], "whole numbers, but row 1"),
        ({}, [0, np.inf, 1], "infinity"),
        ({}, ["dry", "wet"], "text 'dry'"),
        ({}, [None, None], "All of X is missing"),
        ({}, [0, 10**7], "CountCNAR"),
        ({"order": 3}, [0, 1, 1], "run of at least 4"),
        ({"n_trials": 2}, [0, 3, 1], "Row 1 is 3, above n_trials=2"),
        ({"signed": True}, [0, 2, 1], "signed=True needs"),
        ({"link": "log"}, [0, 1], "link must be"),
        ({"basis": [1, 3]}, [0, 1], "basis must be"),
        ({"basis": "cubic"}, [0, 1], "basis must be"),
        ({"basis": lambda h: h.T}, [0, 1, 1], "basis must map"),
        ({"exog": "z"}, [0, 1], "one column 'z'"),
        ({"exog": np.array([0.5, 1.5])}, [0, 1], "belong in X"),
        ({"exog": [1]}, [[0, None], [1, None]], "always missing"),
        ({"ridge": -1}, [0, 1], "ridge must be"),
    ],
)
def test_mistakes(options, x, message):
    with pytest.raises(ValueError, match=message):
        BiCNAR(**options).fit(x)
