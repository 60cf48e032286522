import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import PoissonRegressor

from skmarkov import BiCNAR, DataWarning, MarkovImputer, SpatioTemporalCNAR
from skmarkov._utils.groups import alike

CHAIN = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.fixture(scope="module")
def towns():
    rng = np.random.default_rng(0)
    coef = np.c_[np.full(3, -1.0), rng.uniform(0, 0.3, (3, 3))]
    counts = SpatioTemporalCNAR.from_params(coef, n_trials=4).sample(600, random_state=0)
    return pd.DataFrame(counts, columns=list("abc")).assign(
        u=rng.normal(size=600), v=rng.random(600)
    )


@pytest.fixture(scope="module")
def measles(read_data):
    return read_data("measles_germany").drop(columns=["year", "week"])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("same_step", [False, True])
def test_each_site_equals_statsmodels(towns, family, same_step):
    X = towns.mask(np.random.default_rng(1).random(towns.shape) < 0.02)
    exog = {"a": ["u"], "b": ["u", "v"]}
    options = {"family": family, "same_step": same_step, "log_lags": family == "poisson"}
    model = SpatioTemporalCNAR(2, adjacency=CHAIN, exog=exog, **options).fit(X)
    coded, total, at_means = np.log1p(X[list("abc")]) if family == "poisson" else X, 0, 0
    for i, (site, sources) in enumerate({"a": "ab", "b": "abc", "c": "bc"}.items()):
        terms = {
            f"{source}_lag_{lag}": coded[source].shift(lag)
            for lag in range(1 - same_step, 3)
            for source in sources
            if lag or source < site
        }
        design = pd.DataFrame({"intercept": 1.0, **terms}).join(X[exog.get(site, [])])
        rows = design.notna().all(axis=1) & X[site].notna()
        y = X.loc[rows, site].to_numpy()
        kind = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
        peer = sm.GLM(y if family == "poisson" else np.c_[y, 4 - y], design[rows], kind)
        peer, table = peer.fit(tol=1e-13), model.summary().loc[site]
        assert table.index.tolist() == design.columns.tolist()
        np.testing.assert_allclose(table["estimate"], peer.params, atol=1e-8)
        np.testing.assert_allclose(table["std_error"], peer.bse, 1e-6)
        variances = np.diag(model.covariance_[i])
        np.testing.assert_allclose(variances[variances > 0], peer.bse**2, 1e-6)
        total += peer.llf
        lacks_covariate = design[list(terms)].notna().all(axis=1) & X[site].notna() & ~rows
        at_means += model.score_samples(X)[lacks_covariate, i].sum()
    assert model.log_likelihood_ == pytest.approx(total)
    assert model.aic(X) == pytest.approx(2 * len(model.summary()) - 2 * (total + at_means))


def test_one_site_is_bicnar(towns):
    x = towns["a"]
    ours, single = SpatioTemporalCNAR(2, ridge=3).fit(x), BiCNAR(2, ridge=3).fit(x)
    np.testing.assert_allclose(ours.coef_[0], single.coef_)
    np.testing.assert_allclose(ours.predict_proba(x)[2:], single.predict_proba(x)[2:])
    np.testing.assert_array_equal(ours.predict(x)[2:], single.predict(x)[2:])


def test_same_step_term_is_integrated_out():
    coef = np.zeros((3, 7))
    coef[1, 0], coef[2, [0, 2, 6]] = np.log(4), [0.82, 0.05, 0.07]
    model = SpatioTemporalCNAR.from_params(coef, family="poisson", same_step=True)
    assert model.forecast([[1, 1, 3]])[0, 2] == pytest.approx(3.438669, abs=0.002)
    scores = model.score_samples([[1, 1, 3], [0, 9, 5]])
    assert scores[1, 2] == pytest.approx(stats.poisson.logpmf(5, np.exp(0.82 + 0.45 + 0.21)))
    draws = model.sample(1, history=[[1, 1, 3]], n_sequences=100_000, random_state=0)[0]
    assert np.polyfit(draws[:, 1], draws[:, 2], 1)[0] == pytest.approx(0.05 * 3.44, abs=0.01)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_gaps_against_the_joint_chain(seed, same_step):
    rng = np.random.default_rng(seed)
    intercept, lagged, present = rng.normal(size=2), rng.normal(size=(2, 2)), same_step * 1.5
    coef = np.c_[intercept, np.array([[0, 0], [present, 0]])[:, : 2 * same_step], lagged]
    model = SpatioTemporalCNAR.from_params(coef, same_step=same_step)
    states = np.array(list(product([0, 1], repeat=2)))
    eta = (intercept + states @ lagged.T)[:, None] + np.outer(states[:, 0], [0, present])
    step = stats.bernoulli.pmf(states, expit(eta)).prod(axis=2)
    X = model.sample(8, random_state=seed).astype(float)
    X[1:][rng.random((7, 2)) < 0.4] = np.nan
    belief, means, scores = (states == X[0]).all(axis=1) * 1.0, [], []
    for row in X[1:]:
        belief = belief @ step
        means.append(belief @ states)
        belief *= ((states == row) | np.isnan(row)).all(axis=1)
        scores.append(belief.sum())
        belief /= belief.sum()
    np.testing.assert_allclose(model.predict_mean(X)[1:], means, atol=0.03)
    np.testing.assert_allclose(np.exp(np.nansum(model.score_samples(X), 1))[1:], scores, atol=0.03)


def test_measles(measles):
    spread = SpatioTemporalCNAR(family="poisson", log_lags=True, ridge=10.0)
    with (
        pytest.warns(DataWarning, match="explosive"),
        pytest.warns(ConvergenceWarning, match="intercept at site 'Saarland'"),  # it has no case
    ):
        spread.fit(measles)
    peer = PoissonRegressor(alpha=10 / (len(measles) - 1), solver="newton-cholesky", tol=1e-12)
    peer.fit(np.log1p(measles[:-1]), measles["Bavaria"][1:])
    np.testing.assert_allclose(spread.coef_[1], [peer.intercept_, *peer.coef_], atol=1e-7)
    assert spread.score_samples(measles)[1:].sum() == pytest.approx(spread.log_likelihood_)
    assert spread.forecast_quantiles(measles, 2).shape == (2, 48)
    assert spread.forecast(measles, 2).columns.equals(measles.columns)


def test_wind_stations(read_data):
    wind = read_data("irish_wind")
    X = (wind >= 5).astype(int) + (wind > 20)
    train, test = X[:5000], X[5000:]
    together = SpatioTemporalCNAR(n_jobs=2).fit(train)
    assert together.score(test) > SpatioTemporalCNAR(adjacency=np.eye(12)).fit(train).score(test)
    np.testing.assert_array_equal(together.coef_, SpatioTemporalCNAR().fit(train).coef_)
    proba = together.forecast_proba(test, 3)
    np.testing.assert_allclose(proba["MAL"].sum(axis=1), 1)
    assert proba.index[0] == pd.Timestamp("1979-01-01")
    assert together.sample(5, n_sequences=2, random_state=0).shape == (5, 2, 12)


@pytest.mark.study
def test_a_hundred_sites_fit_in_little_memory():
    truth = SpatioTemporalCNAR.from_params(np.c_[np.full(100, -1.0), np.eye(100)])
    X = truth.sample(5000, random_state=0)
    tracemalloc.start()
    model = SpatioTemporalCNAR().fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27
    assert np.abs(model.coef_[:, 1:] - np.eye(100)).max() < 0.35


def test_forms_of_adjacency(towns):
    X = towns[list("abc")]
    expected = SpatioTemporalCNAR(adjacency=CHAIN).fit(X).coef_
    labelled = pd.DataFrame(CHAIN, X.columns, X.columns).loc[list("bca"), list("cab")]
    for adjacency in [sparse.csr_array(CHAIN), labelled]:
        np.testing.assert_array_equal(
            SpatioTemporalCNAR(adjacency=adjacency).fit(X).coef_, expected
        )
    assert expected[0, 3] == expected[2, 1] == 0


def test_shared_covariates_in_the_future(towns):
    model = SpatioTemporalCNAR(exog=["u", "v"]).fit(towns)
    ahead = model.forecast_proba(towns[:-1], exog=towns[-1:])
    np.testing.assert_allclose(ahead.to_numpy().reshape(3, 5), model.predict_proba(towns)[-1])


def test_count_above_the_fitted_range(towns):
    model = SpatioTemporalCNAR().fit(towns[list("abc")].to_numpy())
    with pytest.warns(DataWarning, match="Row 1 is 9"):
        scores = model.score_samples([[1, 1, 1], [9, 1, 1], [1, 1, 1]])
    assert scores[1, 0] == np.log(np.finfo(float).eps)
    np.testing.assert_array_equal(
        scores[2], model.score_samples([[1, 1, 1], [None, 1, 1], [1, 1, 1]])[2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjacency": np.ones((2, 2))}, "3 by 3"),
        ({"adjacency": pd.DataFrame(CHAIN, list("xyz"), list("xyz"))}, "Relabel"),
        ({"exog": {"z": ["c"]}}, "not among the sites"),
        ({"n_trials": 2}, "above n_trials=2"),
        ({"order": 700}, "run of at least 701"),
    ],
)
def test_mistakes(towns, options, message):
    with pytest.raises(ValueError, match=message):
        SpatioTemporalCNAR(**options).fit(towns[list("abc")])


def test_the_imputer_fills_counts_with_counts(towns):
    X = towns[list("abc")][:200].astype(float)
    X.iloc[::9, 1] = np.nan
    filled = MarkovImputer(SpatioTemporalCNAR()).fit_transform(X)
    assert filled.isin(range(int(X.max(axis=None)) + 1)).all(axis=None)
    assert filled.where(X.notna()).equals(X)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_pooling_equal_histories_leaves_the_fit_as_it_is(family, monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.negative_binomial(2, 0.6, (800, 2)), columns=["a", "b"]).astype(float)
    X[rng.random(X.shape) < 0.05] = np.nan
    weights = rng.integers(4, size=800) / 2

    def results():
        model = SpatioTemporalCNAR(family=family).fit(X, sample_weight=weights)
        return [model.log_likelihood_, *model.summary()[["estimate", "std_error"]].to_numpy().flat]

    apart = results()
    monkeypatch.setattr("skmarkov._regression.glm.few_kinds", alike)
    np.testing.assert_allclose(results(), apart, rtol=1e-7)
