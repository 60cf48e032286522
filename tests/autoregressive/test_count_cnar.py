import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from brute_force import hide
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skmarkov import CountCNAR, DataWarning, MarkovImputer, stack_sequences

GRID = np.arange(400)


def log_lags(x, order):
    x = np.log1p(np.asarray(x, float))
    lags = [x[order - lag : len(x) - lag] for lag in range(1, order + 1)]
    return sm.add_constant(np.column_stack(lags))


def law(mean, dispersion):
    if not dispersion:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def matrix(dispersion, shift=0.0):
    return law(np.exp(0.5 + shift + 0.6 * np.log1p(GRID))[:, None], dispersion).pmf(GRID)


def predictive(model, x, horizon=1):
    panel = model._read(x)
    return model._process(panel).predict(np.arange(len(x)), horizon)


@pytest.mark.parametrize("name", ["polio_us", "campylobacter"])
@pytest.mark.parametrize("family", ["poisson", "geometric"])
def test_equals_statsmodels(read_data, name, family):
    X = read_data(name)[["cases"]].assign(wave=lambda d: np.cos(np.arange(len(d)) / 2))
    model = CountCNAR(2, family=family, exog=["wave"]).fit(X)
    kind = sm.families.Poisson() if family == "poisson" else sm.families.NegativeBinomial(alpha=1)
    design = np.c_[log_lags(X["cases"], 2), X["wave"][2:]]
    peer = sm.GLM(X["cases"].to_numpy()[2:], design, kind).fit(tol=1e-14)
    np.testing.assert_allclose(model.coef_, peer.params, atol=1e-7)
    np.testing.assert_allclose(model.covariance_, peer.cov_params(), atol=1e-7)
    np.testing.assert_allclose(model.predict(X)[2:], peer.fittedvalues, 1e-6)
    assert model.log_likelihood_ == pytest.approx(peer.llf, abs=1e-8)
    assert model.aic(X) == pytest.approx(peer.aic, abs=1e-8)


@pytest.mark.parametrize("name", ["polio_us", "campylobacter"])
def test_negative_binomial_equals_statsmodels(read_data, name):
    x = read_data(name)["cases"].to_numpy()
    model = CountCNAR(2, family="negative_binomial").fit(x)
    likelihood = sm.NegativeBinomial(x[2:], log_lags(x, 2))
    peer = likelihood.fit(likelihood.fit(disp=0).params, method="newton", tol=1e-12, disp=0)
    np.testing.assert_allclose(model.summary()["estimate"], peer.params, atol=1e-6)
    np.testing.assert_allclose(model.summary()["std_error"], peer.bse, 1e-5)
    assert model.log_likelihood_ == pytest.approx(peer.llf, abs=1e-8)
    assert model.aic(x) == pytest.approx(peer.aic, abs=1e-8)


def test_dispersion_on_its_bound():
    x = np.random.default_rng(0).binomial(6, 0.5, 500)
    model = CountCNAR(family="negative_binomial").fit(x)
    np.testing.assert_allclose(model.coef_, CountCNAR().fit(x).coef_)
    assert model.dispersion_ == 0
    assert model.summary().loc["dispersion", "boundary"]


@pytest.mark.parametrize(
    ("family", "dispersion"), [("poisson", 0), ("geometric", 1), ("negative_binomial", 0.3)]
)
@pytest.mark.parametrize("method", ["ml", "fbe"])
def test_recovery(family, dispersion, method):
    truth = CountCNAR.from_params([0.4, 0.4, 0.2], family=family, dispersion=dispersion)
    model = CountCNAR(2, family=family, method=method).fit(truth.sample(30_000, random_state=0))
    table = model.summary()
    errors = table["estimate"] - [0.4, 0.4, 0.2, dispersion][: len(table)]
    assert (errors.abs() < 3.5 * table["std_error"]).all()
    assert table["std_error"].max() < 0.02


def test_bases_and_selection():
    truth = CountCNAR.from_params([0.4, 0.4, 0.2], terms=[(), (1,), (4,)])
    x = truth.sample(3000, random_state=0)
    chosen = CountCNAR(5, select="bic").fit(x)
    assert chosen.terms_ == [(), (1,), (4,)]
    for options in [
        {"basis": [(1,), (4,)], "log_lags": True},
        {"basis": lambda h: np.log1p(h[:, [0, 3]])},
    ]:
        model = CountCNAR(5, **options).fit(x)
        np.testing.assert_allclose(model.coef_, chosen.coef_)
        np.testing.assert_allclose(model.forecast(x, 6), chosen.forecast(x, 6))
    paths = model.sample(6, history=x, n_sequences=4000, random_state=0)
    np.testing.assert_allclose(paths.mean(axis=1), chosen.forecast(x, 6), atol=0.15)


def test_explosive_fit(read_data):
    x = read_data("price_stability")
    with pytest.warns(DataWarning, match="explosive"):
        model = CountCNAR().fit(x)
    assert model.coef_[1] == pytest.approx(1.08, abs=0.005)
    with pytest.raises(ValueError, match="explosive.*at step"):
        model.sample(100_000, history=[17], n_sequences=20, random_state=0)
    with pytest.raises(ValueError, match="explosive"):
        model.forecast([17], 300)
    assert np.isfinite(model.score([17, *[None] * 300, 3, 4]))


@pytest.mark.parametrize("dispersion", [0, 0.3])
@pytest.mark.parametrize("last", [0, 7, 5000])
def test_the_whole_law_after_a_known_history(dispersion, last):
    model = CountCNAR.from_params([0.1, 0.95], dispersion=dispersion)
    exact, grid = law(np.exp(0.1) * (1 + last) ** 0.95, dispersion), np.arange(100_000)
    value = np.array([last + 1.0])
    ours = model._process(model._read([last, last + 1])).predict(np.array([1]))
    levels = np.array([0.001, 0.3, 0.5, 0.999])
    np.testing.assert_array_equal(ours.quantiles(levels)[0], exact.ppf(levels))
    np.testing.assert_allclose(ours.log_proba(value), exact.logpmf(value), 1e-10)
    np.testing.assert_allclose(ours.cdf(value), [exact.cdf(value - 1), exact.cdf(value)], 1e-9)
    np.testing.assert_allclose(ours.crps(value), np.sum((exact.cdf(grid) - (grid >= value)) ** 2))
    np.testing.assert_allclose(ours.entropy(), stats.entropy(exact.pmf(grid)))


@pytest.mark.parametrize("dispersion", [0, 0.3])
def test_unknown_history_matches_matrix_powers(dispersion):
    model, step = CountCNAR.from_params([0.5, 0.6], dispersion=dispersion), matrix(dispersion)
    laws = np.array([np.linalg.matrix_power(step, k)[12] for k in range(1, 7)])
    np.testing.assert_allclose(model.forecast([12], 6), laws @ GRID, rtol=0.01)
    quantiles = (laws.cumsum(axis=1)[:, :, None] < [0.05, 0.5, 0.95]).sum(axis=1)
    np.testing.assert_allclose(model.forecast_quantiles([12], 6), quantiles, atol=1)
    assert model.score_samples([12, None, None, 4])[3] == pytest.approx(
        np.log(laws[2, 4]), abs=0.02
    )
    ahead = predictive(model, [12, 0, 30, 4, 9], horizon=3)
    assert ahead.mean()[3] == pytest.approx(laws[2] @ GRID, rel=0.01)
    assert ahead.entropy()[3] == pytest.approx(stats.entropy(laws[2]), abs=0.02)
    stationary = np.linalg.matrix_power(step, 64)[0] @ GRID
    np.testing.assert_allclose(ahead.mean()[:3], stationary, rtol=0.03)


def test_a_later_count_tells_of_a_missing_one():
    model = CountCNAR.from_params([0.2, 0.5, 0.4])

    def mean(one, two):
        return np.exp(0.2 + 0.5 * np.log1p(one) + 0.4 * np.log1p(two))

    posterior = stats.poisson.pmf(GRID, mean(3, 3)) * stats.poisson.pmf(12, mean(GRID, 3))
    expected = posterior @ mean(12, GRID) / posterior.sum()
    assert model.forecast([3, 3, None, 12])[0] == pytest.approx(expected, rel=0.005)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 3))
def test_rows_depend_only_on_their_own_past(seed, order, horizon):
    rng = np.random.default_rng(seed)
    model = CountCNAR.from_params([0.5, *rng.uniform(-0.3, 0.3, order)], dispersion=0.2)
    x, other = (hide(rng, rng.poisson(3, 16), 0.3) for _ in range(2))
    changed = np.append(x[:8], other[8:])
    kept = 8 + horizon
    np.testing.assert_array_equal(
        predictive(model, x, horizon).mean()[:kept],
        predictive(model, changed, horizon).mean()[:kept],
    )
    together = model.score_samples(stack_sequences([other, x]))
    np.testing.assert_array_equal(together[16:], model.score_samples(x))


def test_imputer_bridges_with_covariates():
    model = CountCNAR.from_params([0.5, 0.6, 0.4], dispersion=0.3, exog="z")
    X = pd.DataFrame({"x": pd.array([9, None, 2], "Int64"), "z": [0.0, 1.0, -1.0]})
    exact = matrix(0.3, 0.4)[9] * matrix(0.3, -0.4)[:, 2]
    imputer = MarkovImputer(FrozenEstimator(model)).fit(X)
    np.testing.assert_allclose(imputer.posterior(X).iloc[1, :30], exact[:30] / exact.sum(), 1e-5)
    assert imputer.transform(X)["x"].tolist() == [9, exact.argmax(), 2]
    with pytest.raises(ValueError, match="NonparametricTransition"):
        imputer.transform(X.assign(x=[9, None, 50_000]))


def test_future_covariates_and_dates():
    model = CountCNAR.from_params([0.5, 0.6, 1.0], exog="z")
    X = pd.DataFrame({"x": [2, 3], "z": 0.0}, pd.date_range("2020-01-01", periods=2))
    means = [matrix(0, 1)[3] @ GRID, matrix(0, 1)[3] @ matrix(0, -1) @ GRID]
    forecast = model.forecast(X, 2, exog=[1, -1])
    np.testing.assert_allclose(forecast, means, 1e-3)
    assert forecast.index[0] == pd.Timestamp("2020-01-03")
    assert model.forecast_quantiles(X, 2, exog=[1, -1]).shape == (2, 3)
    paths = model.sample(2, history=X, exog=[1, -1], n_sequences=20_000, random_state=0)
    np.testing.assert_allclose(paths.mean(axis=1), means, 0.02)
    found = model.forecast_proba(X, 2, exog=[1, -1], max_count=9)
    np.testing.assert_allclose(found.iloc[0], matrix(0, 1)[3, :10], 1e-9)


def test_search_and_pickle_with_gaps():
    x = CountCNAR.from_params([0.5, 0.6], dispersion=0.3).sample(1000, random_state=0)
    x = hide(np.random.default_rng(0), x, 0.1)
    grid = {"order": [0, 1], "family": ["poisson", "negative_binomial"]}
    search = GridSearchCV(CountCNAR(), grid, cv=TimeSeriesSplit(2)).fit(x)
    assert search.best_params_ == {"order": 1, "family": "negative_binomial"}
    assert pickle.loads(pickle.dumps(search.best_estimator_)).score(x) == search.score(x)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_series_of_zeros(family):
    with pytest.warns(ConvergenceWarning, match="separation"), pytest.warns(DataWarning):
        model = CountCNAR(family=family).fit([0] * 30)
    assert model.score([0] * 5) == pytest.approx(0, abs=1e-5)
    assert np.isfinite(model.score([0, 4, None, 1]))


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, [0, 1, -1], "Negative values in data: row 2"),
        ({}, [0, 1.5, 1], "whole numbers, but row 1"),
        ({}, [np.nan, np.nan], "All of X is missing"),
        ({"order": 2}, [1, 2, None, 3], "run of at least 3"),
        ({"family": "binomial"}, [0, 1], "family must be"),
    ],
)
def test_mistakes(options, x, message):
    with pytest.raises(ValueError, match=message):
        CountCNAR(**options).fit(x)
