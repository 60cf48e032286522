"""The fit, against statsmodels, a general optimiser and known parameters."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.frozen import FrozenEstimator
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tsa.api import VAR

import skmarkov as skm
from skmarkov import DataWarning, GaussianChain, MarkovImputer

TRUTH = GaussianChain.from_params(
    [[[0.6, 0.2], [-0.1, 0.5]], [[-0.3, 0], [0.2, 0.2]]], [[1, 1.2], [1.2, 4]], [5, -2]
)


def drawn(n, seed=0, missing=0.0):
    X = pd.DataFrame(TRUTH.sample(n, random_state=seed), columns=["a", "b"])
    return X.mask(np.random.default_rng(seed).random(X.shape) < missing)


def filled(model, X):
    return MarkovImputer(model).fit_transform(X)


@pytest.mark.parametrize("order", [1, 3])
def test_complete_data_equal_statsmodels(order):
    X, rng = drawn(300), np.random.default_rng(1)
    z, kind = rng.normal(50, 9, 304), rng.choice(["u", "v", "w"], 304)
    design = np.c_[z, kind == "v", kind == "w"]
    peer = VAR(X.to_numpy(), design[:300]).fit(order)
    table = X.assign(z=z[:300], kind=kind[:300])
    model = GaussianChain(order, exog=["z", "kind"]).fit(table)
    assert_allclose(model.coef_, peer.coefs, 1e-9)
    assert_allclose(model.intercept_, peer.intercept, 1e-9)
    assert_allclose(model.covariance_, peer.sigma_u, 1e-10)
    assert model.log_likelihood_ == pytest.approx(peer.llf, 1e-12)
    summary = model.summary()
    assert summary.loc["b"].index[:5].tolist() == ["intercept", "z", "kind=v", "kind=w", "a_lag_1"]
    assert_allclose(summary["estimate"], peer.params.T.ravel(), 1e-9)
    assert_allclose(summary["std_error"], peer.stderr.T.ravel(), 1e-9)
    assert_allclose(model.predict(table)[order:], peer.fittedvalues, 1e-9)
    future = pd.DataFrame({"z": z[300:], "kind": kind[300:]})
    ours = model.forecast_quantiles(table, 4, [0.5, 0.05, 0.95], exog=future)
    theirs = peer.forecast_interval(X.to_numpy()[-order:], 4, 0.1, design[300:])
    assert_allclose(ours, np.stack(theirs, axis=2).reshape(4, 6), 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_is_that_of_statsmodels(seed):
    X = drawn(100, seed).to_numpy()
    assert GaussianChain().fit(X).order_ == VAR(X).select_order(11).aic


def test_weights_and_the_calendar_equal_weighted_least_squares():
    x, t = drawn(300)["a"], np.arange(1, 300)
    weights = np.random.default_rng(0).exponential(2, 300)
    waves = [f(2 * np.pi * k * t / 5) for k in (1, 2) for f in (np.cos, np.sin)]
    peer = sm.WLS(x[1:].to_numpy(), np.column_stack([t**0, *waves, x[:-1]]), weights[1:]).fit()
    model = GaussianChain(1, calendar=[5]).fit(x, sample_weight=weights)
    assert_allclose(model.summary()["estimate"], peer.params, 1e-9)


def log_likelihood(parameters, X):
    """Of order 1, given the first row, from the normal distribution of the whole table."""
    (n, k), table = X[1:].shape, parameters[:6].reshape(2, 3)
    root = np.array([[parameters[6], 0], parameters[7:]])
    spread = np.linalg.inv(np.eye(n * k) - np.kron(np.eye(n, k=-1), table[:, 1:]))
    shifts = np.tile(table[:, 0], n)
    shifts[:k] += table[:, 1:] @ X[0]
    seen, values = ~np.isnan(X[1:].ravel()), X[1:].ravel()
    loadings = (spread @ np.kron(np.eye(n), root))[seen]
    lower = np.linalg.cholesky(loadings @ loadings.T)
    errors = np.linalg.solve(lower, (values - spread @ shifts)[seen])
    return stats.norm.logpdf(errors).sum() - np.log(np.diag(lower)).sum()


@pytest.mark.parametrize(("seed", "missing"), [(0, 0.2), (1, 0.5)])
def test_across_gaps_it_finds_the_maximum_and_its_curvature(seed, missing):
    X = drawn(60, seed, missing).to_numpy(copy=True)
    X[0] = 7, -1
    model = GaussianChain(1).fit(X)
    best = optimize.minimize(lambda p: -log_likelihood(p, X), [5, 0, 0, 0, 0, 0, 1, 0, 2])
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    summary, count = model.summary(), np.isfinite(X[1:]).sum() / 2
    assert_allclose(summary["estimate"], best.x[:6], atol=1e-3)
    variances = np.diag(np.linalg.inv(-approx_hess(best.x, log_likelihood, args=(X,))))[:6]
    assert_allclose(summary["std_error"] ** 2, variances * count / (count - 3), 1e-3)


def test_an_alternating_series_is_not_taken_for_a_smooth_one():
    x = GaussianChain.from_params([-0.9]).sample(600, random_state=0)
    x[(np.arange(600) % 2 == 1) & (np.arange(600) % 60 != 1)] = np.nan
    assert GaussianChain(1).fit(x).coef_.item() == pytest.approx(-0.9, abs=0.05)


def test_parameters_and_order_are_recovered_with_half_missing():
    X = drawn(6000, missing=0.5)
    model = GaussianChain().fit(X)
    assert model.order_ == 2
    summary = model.summary()
    truth = np.c_[TRUTH.intercept_, *TRUTH.coef_].ravel()
    assert (np.abs(summary["estimate"] - truth) < 3.5 * summary["std_error"]).all()
    assert_allclose(model.covariance_, TRUTH.covariance_, 0.1)


def test_a_row_of_weight_0_tells_nothing_of_the_gap_before_it():
    x = drawn(200, missing=0.2)["a"]
    x.iloc[[148, 149]], x.iloc[150] = np.nan, 1000
    weighted = GaussianChain(2).fit(x, sample_weight=np.arange(200) < 150)
    assert_allclose(weighted.coef_, GaussianChain(2).fit(x[:150]).coef_)


def test_even_weights_count_skipped_dates():
    X = drawn(200, missing=0.3).set_index(pd.date_range("2020", periods=200)).dropna(how="all")
    weighted = GaussianChain(2).fit(X, sample_weight=np.ones(len(X)))
    assert_allclose(weighted.coef_, GaussianChain(2).fit(X).coef_)


def test_units_change_nothing():
    X, scales, centres = drawn(300, missing=0.2), [1e-6, 1e5], [1, 1e12]
    moved = filled(GaussianChain(), X * scales + centres)
    assert_allclose((moved - centres) / scales, filled(GaussianChain(), X), atol=1e-6)


def test_a_column_that_others_determine_is_filled_exactly():
    whole = drawn(400).assign(total=lambda t: t["a"] + t["b"], flat=3.0)
    X = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.15)
    is_determined = X[["a", "b", "total"]].isna().sum(axis=1) < 2
    model = GaussianChain().fit(X)
    assert model.converged_
    assert_allclose(
        filled(FrozenEstimator(model), X)[is_determined], whole[is_determined], atol=1e-4
    )


def test_a_repeated_covariate_is_on_the_boundary():
    X = drawn(100).assign(again=lambda t: 2 * t["b"])
    summary = GaussianChain(1, exog=["b", "again"]).fit(X).summary().loc["a"]
    assert summary["boundary"].tolist() == [False, False, True, False]
    assert_allclose(
        summary.drop("again")["std_error"],
        GaussianChain(1, exog=["b"]).fit(X[["a", "b"]]).summary()["std_error"],
    )


def test_a_long_table_of_vectors_is_served_from_memory():
    parts = [drawn(60, seed, 0.2).assign(id=seed, t=range(60)) for seed in range(4)]
    table = pl.from_pandas(pd.concat(parts).sample(frac=1, random_state=0))
    late = (table["t"] >= 55).to_numpy()
    model = GaussianChain(2, sequence="id", time="t").fit(table.filter(~late))
    assert_allclose(model.predict(table.filter(late)), model.predict(table)[late])
    assert model.forecast(table, 2).columns == ["id", "t", "a", "b"]


def test_seasons_of_unlike_order_are_recovered_across_gaps():
    regimes = [GaussianChain.from_params(*each) for each in [([0.8],), ([-0.5, 0.3], 4, 1)]]
    truth = skm.Seasonal.from_params(regimes, lambda t: t.day_of_week // 5)
    x = truth.sample(9000, random_state=0).mask(np.random.default_rng(0).random(9000) < 0.2)
    model = skm.Seasonal(GaussianChain(2, calendar=None), truth.seasons).fit(x)
    assert_allclose(
        [each.coef_.ravel() for each in model.estimators_], [[0.8, 0], [-0.5, 0.3]], atol=0.08
    )


def test_errors_beyond_reach_are_left_blank(monkeypatch):
    monkeypatch.setattr("skmarkov.gaussian._estimation._MOST_WORK", 0)
    with pytest.warns(UserWarning, match="not computed"):
        assert GaussianChain(1).fit(drawn(99, missing=0.1)).summary()["std_error"].isna().all()


def test_too_few_values_are_pointed_out():
    with pytest.warns(DataWarning, match="'a' has 4 value.*unreliable"):
        GaussianChain(1).fit(drawn(5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GaussianChain().fit(drawn(50).assign(b=np.nan)), "'b' has no observed value"),
        (lambda: GaussianChain(60).fit(drawn(50)), "lower the order"),
        (lambda: GaussianChain().fit(drawn(50).assign(b="x")), "Numbers are needed.*'b'"),
        (lambda: GaussianChain(calendar=["year"]).fit(drawn(50)), "need dates"),
        (lambda: GaussianChain.from_params([1.0]), "no stationary"),
        (lambda: GaussianChain.from_params([[0.5, 0.1]]), "coef must"),
        (lambda: GaussianChain.from_params([0.5], -1), "covariance must"),
        (lambda: GaussianChain.from_params([0.5], 1, [1, 2]), "intercept must"),
        (lambda: TRUTH.summary(), "no data"),
        (lambda: TRUTH.predict(np.zeros((5, 3))), "3 features"),
        (lambda: GaussianChain(1).fit(1.5 ** np.arange(20)).forecast([1.0], 5000), "explosive"),
    ],
)
@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
