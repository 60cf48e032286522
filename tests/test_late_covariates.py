"""Covariates by when they are known, in every model that takes any."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from customers import KEYS, TAKERS, leavers, panel_for, with_covariates
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from specimens import name_of

import skmarkov as skm
from skmarkov import pipeline
from skmarkov.metrics import series_scorer

pytestmark = pytest.mark.filterwarnings("ignore:The data do not determine the rates")
ROLES = {"past_exog": ["usage"], "static_exog": ["plan"]}
CUT = "2025-01-01"  # three months follow it
PLAIN = {"memory": None, "calendar": None, "penalty": 0} | KEYS


def means(model, X):
    return model.predict_mean(X)


def ahead(model, X, steps=3, **params):
    """The means."""
    if hasattr(model, "predict_proba"):
        proba = model.forecast_proba(X, steps, **params).iloc[:, 2:].to_numpy()
        return proba @ np.arange(proba.shape[1])
    return model.forecast(X, steps, **params)["y"].to_numpy()


@pytest.fixture(scope="module", params=TAKERS, ids=name_of)
def case(request):
    table = panel_for(request.param)
    return with_covariates(request.param, **ROLES).fit(table[table["t"] <= CUT]), table


def test_one_step_equals_a_column_lagged_by_hand(case):
    model, table = case
    by_hand, error = table.assign(usage=table.groupby("id")["usage"].shift()), 1e-6
    if isinstance(model, skm.ContinuousTimeChain):  # it lags exog itself, and so starts elsewhere
        by_hand, error = table, 1e-4
    other = with_covariates(model, exog=["usage", "plan"], past_exog=None, static_exog=None)
    other.fit(by_hand[table["t"] <= CUT])
    once = table.assign(plan=table["plan"].where(table["t"] == "2024-04-01"))
    assert_allclose(means(model, once), means(other, by_hand), error)


def test_no_tool_reads_it_after_the_origin(case):
    model, table = case
    few = table[table["id"] < "c004"]
    early, is_last = few[few["t"] <= CUT], few["t"] == few["t"].max()
    expected, frozen = ahead(model, early), FrozenEstimator(model)
    features = skm.MarkovFeatures(frozen, ["mean"], (3,), include_current=True).fit(few)
    for usage in few["usage"], few["usage"].where(few["t"] <= CUT, 3.0):
        X = few.assign(usage=usage)
        found = skm.backtest(frozen, X, 3, n_windows=1, q=[])
        if hasattr(model, "classes_"):
            assert_allclose(found.iloc[:, -1], expected, 1e-9)
        else:
            assert_allclose(found["forecast"], model.forecast(early, 3)["y"], 1e-9)
        assert_allclose(features.transform(X)[few["t"] == CUT].iloc[:, 0], expected[2::3], 1e-9)
        error = np.sqrt(np.mean((few["y"][is_last] - expected[2::3]) ** 2))
        assert series_scorer("rmse", 3)(model, X, None, 1.0 * is_last) == pytest.approx(-error)


def test_memory_holds_them(case):
    model, table = case
    served, early = pickle.loads(pickle.dumps(model)), table[table["t"] <= CUT]
    assert_allclose(ahead(served, None, 2), ahead(model, early, 2), 1e-9)
    for _, month in table[table["t"] > CUT].groupby("t"):
        expected = means(model, table)[month.index]
        assert_allclose(means(served, month[["id", "t"]]), expected, 1e-9)
        served.update(month.drop(columns="plan"))
    assert_allclose(ahead(served, None, 2), ahead(model, table, 2), 1e-9)


def test_forecasts_agree_with_simulations_and_ignore_other_sequences(case):
    model, table = case
    one = table[table["id"] == "c001"]
    paths = model.sample_paths(one, 3, 4000, random_state=0).groupby("t")["y"]
    assert (np.abs(ahead(model, one) - paths.mean()) < 4.5 * paths.sem()).all()
    assert_allclose(ahead(model, table[table["id"] < "c003"])[3:6], ahead(model, one), 1e-9)
    if not hasattr(model, "classes_"):
        found = model.forecast_quantiles(one, 3, [0.1, 0.9]).iloc[:, 2:].to_numpy()
        values = np.array([each for _, each in paths])[..., None]
        assert ((values < found[:, None]).mean(axis=1) < np.array([0.1, 0.9]) + 0.025).all()
        assert ((values <= found[:, None]).mean(axis=1) > np.array([0.1, 0.9]) - 0.025).all()


@pytest.mark.parametrize("persistence", [0, 0.8])
def test_a_risk_is_averaged_over_the_usage_to_come(persistence):
    """At the mean usage, the sixth month's risk of pure noise would be 2%, not 4.7%."""
    table = leavers(8000, effect=-1.5, persistence=persistence)
    model = skm.LogisticChain(1, absorbing=["churned"], **ROLES, **PLAIN).fit(table)
    new = pd.DataFrame({"id": [-1, -2], "t": 0, "y": "active", "usage": [-1, 2], "plan": "pro"})
    rng, usage, stays = np.random.default_rng(0), np.tile([[-1.0], [2]], 10**5), [np.ones((2, 1))]
    for _ in range(6):
        stays.append(stays[-1] * expit(np.log(98 / 2) + 1.5 * usage))
        usage = persistence * usage + (1 - persistence**2) ** 0.5 * rng.normal(size=usage.shape)
    expected = 1 - np.mean(stays[1:], axis=2).T.ravel()
    assert_allclose(
        model.forecast_hitting_proba(new, "churned", 6).iloc[:, -1], expected, 0.1, 0.003
    )


def test_a_scorer_finds_no_skill_in_usage_that_is_pure_noise():
    table = leavers(4000, effect=-3).query("plan == 'basic'")
    model = skm.LogisticChain(1, past_exog=["usage"], absorbing=["churned"], **PLAIN).fit(table)
    is_late = 1.0 * (table["t"] >= 6)
    near, far = (series_scorer("roc_auc", h)(model, table, None, is_late) for h in (1, 6))
    assert near > 0.9
    assert far == pytest.approx(0.5, abs=0.05)


def test_a_linear_model_follows_the_autoregression_of_each_number():
    table = panel_for(skm.GaussianChain(), 60).assign(age=lambda x: x.groupby("id").cumcount())
    model = skm.GaussianChain(0, past_exog=["usage", "age"], calendar=None, **KEYS).fit(table)
    pairs = table.assign(before=table.groupby("id")["usage"].shift()).dropna()
    slope, intercept = np.polyfit(pairs["before"], pairs["usage"], 1)
    usage = [table["usage"].iloc[-1]]
    for _ in range(4):
        usage.append(intercept + slope * usage[-1])
    coef = model.summary()["estimate"].to_numpy()
    expected = np.c_[np.ones(5), usage, 15 + np.arange(5)] @ coef
    assert_allclose(model.forecast(table[-16:], 5)["y"], expected, 1e-9)


@pytest.mark.parametrize("current", [False, True])
def test_features_of_several_horizons_stay_within_their_sequence(current):
    table = panel_for(model := skm.LogisticChain(1, **ROLES, **KEYS), 5)
    features = skm.MarkovFeatures(model, horizons=(1, 3), include_current=current).fit(table)
    each = [features.transform(part) for _, part in table.groupby("id")]
    assert_allclose(features.transform(table), pd.concat(each), 1e-9)


def test_a_category_is_held():
    table = panel_for(model := skm.LogisticChain(1, **PLAIN))
    table["tier"] = np.where(table["usage"] > 0, "high", "low")
    late = with_covariates(model, past_exog=["tier"]).fit(table)
    by_hand = table.assign(tier=table.groupby("id")["tier"].shift())
    known = with_covariates(model, exog=["tier"]).fit(by_hand)
    expected = ahead(known, by_hand, exog=table.groupby("id").tail(1)[["id", "tier"]])
    assert_allclose(ahead(late, table), expected, 1e-9)


@pytest.fixture(scope="module")
def logit():
    model = skm.LogisticChain(2, exog=["price"], **ROLES, **KEYS)
    return model.fit(panel_for(model))


@given(seed=st.integers(0, 99), share=st.floats(0, 0.6), cut=st.integers(2, 14))
@settings(max_examples=15)
def test_blanks_and_absent_rows_take_the_latest_value_in_any_order(logit, seed, share, cut):
    rng = np.random.default_rng(seed)
    table = panel_for(logit, 3, seed=seed).assign(id=lambda x: "new " + x["id"])
    table["usage"] = table["usage"].mask(rng.random(48) < share)
    table = table[(rng.random(48) > share / 3) | (table.index % 16 == 0)].sample(frac=1)
    filled = table.assign(usage=table.sort_values("t").groupby("id")["usage"].ffill())
    expected = means(logit, filled)
    assert_allclose(means(logit, table), expected, 1e-9)
    is_early = table.index % 16 < cut
    served = pickle.loads(pickle.dumps(logit)).update(table[is_early])
    if not is_early.all():
        later = table[~is_early].drop(columns="plan")
        assert_allclose(means(served, later), expected[~is_early], 1e-9)


def test_a_pipeline_asks_only_for_what_is_known_in_advance(logit):
    table = panel_for(logit)
    scale = make_column_transformer(
        (StandardScaler(), ["usage", "price"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    ).set_output(transform="pandas")
    pipe, prices = make_pipeline(scale, with_covariates(logit)).fit(table), {"price": [0, 1, 2]}
    found = pipeline.forecast_proba(pipe, table, 3, exog=prices)[1.0]
    assert_allclose(found, ahead(logit, table, exog=prices), 1e-4)
    piped, plain = (
        skm.backtest(x, y, 3, n_windows=1)["proba_1.0"]
        for x, y in [(pipe, table), (logit, pl.from_pandas(table))]
    )
    assert_allclose(piped, plain, 1e-4)


def test_mistakes_name_their_cure(logit):
    table = panel_for(logit)
    with pytest.raises(ValueError, match="changes within 'c000' and 39 more. Move it to past_exog"):
        skm.LogisticChain(static_exog=["usage"], **KEYS).fit(table)
    with pytest.raises(ValueError, match="'usage' is both in past_exog and in exog"):
        skm.AutoMarkov([skm.LogisticChain(exog=["usage"])], past_exog="usage", **KEYS).fit(table)
    with pytest.raises(ValueError, match="static_exog must list distinct names"):
        skm.INGARCH(static_exog=table[["plan"]], **KEYS).fit(table)
    with pytest.raises(ValueError, match="must have one column 'usage'"):
        logit.update(table.drop(columns="usage"))
    with pytest.raises(ValueError, match=r"needs the covariates \['price'\]"):
        logit.forecast(table)
    with pytest.warns(skm.DataWarning, match="no value of 'plan', and 1 of its sequences are new"):
        logit.predict(pd.DataFrame({"id": ["new"], "t": pd.Timestamp("2025-05"), "price": 0.0}))
