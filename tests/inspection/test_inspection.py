"""Explanations and marginal effects."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from customers import KEYS, TAKERS, leavers, panel_for, with_covariates
from numpy.testing import assert_allclose
from specimens import MODELS, name_of, series_for

import skmarkov as skm
from skmarkov import plot
from skmarkov.inspection import explain, marginal_effects

pytestmark = pytest.mark.filterwarnings("ignore:The data do not determine the rates")
ROLES = {"exog": ["price", "noise"], "past_exog": ["usage"], "static_exog": ["plan"]}
PLAIN = {"memory": None, "calendar": None, "penalty": 0} | KEYS


@pytest.fixture(scope="module", params=[*TAKERS, skm.LearnedChain(order=1)], ids=name_of)
def case(request):
    table = panel_for(request.param, 120)
    if isinstance(request.param, skm.ContinuousTimeChain):  # a price acts from its row on
        table["price"] = table.groupby("id")["price"].shift(-1).fillna(0)
    return with_covariates(request.param, **ROLES).fit(table), table


def test_parts_add_up_and_find_what_was_planted(case):
    model, table = case
    X = table[:96].drop(index=[20, 21, 40]).sample(frac=1, random_state=0)
    parts = explain(model, X)
    assert list(parts)[:5] == ["baseline", "price", "noise", "usage", "plan"]
    assert parts.index.equals(X.index)
    assert_allclose(parts.sum(axis=1), model.predict_mean(X), 1e-12, 1e-12)
    usage, sizes = table.groupby("id")["usage"].shift(), parts.abs().mean()
    assert parts["usage"].corr(usage) > 0.75
    assert sizes["noise"] < 0.2 * sizes["usage"]
    assert parts["baseline"].iloc[0] == pytest.approx(table["y"].mean(), abs=0.1 * table["y"].std())
    assert_allclose(explain(model, X[X["id"] == "c003"]), parts[X["id"] == "c003"], 1e-7, 1e-10)


def test_marginal_effects_have_the_planted_signs_and_honest_errors(case):
    model, table = case
    effects = marginal_effects(model, table[:320])
    effects = effects.xs(1, level="state") if "state" in effects.index.names else effects
    estimates, errors = effects["estimate"], effects["std_error"]
    assert estimates["price"] < -abs(estimates["noise"])
    assert min(estimates["usage"], estimates["plan=pro"]) > 0
    without = skm.AutoMarkov | skm.LearnedChain | skm.ForestTransition
    if isinstance(model, without | skm.Seasonal | skm.ChainMixture):
        assert errors.isna().all()
    else:
        assert abs(estimates["noise"]) < 3.5 * errors["noise"] < estimates["usage"]


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_every_model_explains_a_series_with_gaps(model):
    x = series_for(model, 120)
    model = with_covariates(model).set_params(sequence=None, time=None, target=None).fit(x)
    state = {"state": model.classes_[1]} if hasattr(model, "classes_") else {}
    expected = model.predict_proba(x[:30])[:, 1] if state else model.predict_mean(x[:30])
    assert_allclose(explain(model, x[:30], **state).sum(axis=1), expected, 1e-12, 1e-12)


def test_a_linear_model_is_explained_by_its_coefficients():
    table = panel_for(model := skm.GaussianChain(1, exog=["price", "noise"], calendar=None, **KEYS))
    coef = model.fit(table).summary().loc["y"]
    parts = explain(model, table)[table["t"] > "2024-01-01"]
    inputs = table.assign(y_lag_1=table["y"].shift()).loc[parts.index]
    for part, term in ("price", "price"), ("last_value", "y_lag_1"):
        offsets = parts[part] - coef["estimate"][term] * inputs[term]
        assert np.ptp(offsets) < 1e-9
    assert_allclose(parts[["calendar", "longer_past"]], 0, 0, 1e-9)
    found = marginal_effects(model, table)
    assert_allclose(found, coef.loc[found.index, found.columns], 1e-5)


def test_the_calendar_and_the_longer_past_get_what_is_theirs():
    days = pd.date_range("2024", periods=700)
    weekly = pd.Series(np.random.default_rng(0).poisson(5 + 20 * (days.day_of_week == 5)), days)
    sizes = explain(skm.AdaptiveCounts().fit(weekly), weekly[-50:]).abs().mean()
    assert sizes["calendar"] > 10 * max(sizes["last_value"], sizes["longer_past"])
    x = skm.MCsr.from_params((2,), [[0.9, 0.1], [0.1, 0.9]]).sample(2000, random_state=0)
    sizes = explain(skm.LogisticChain(2).fit(x), x[:50]).abs().mean()
    assert sizes["longer_past"] > 10 * sizes["last_value"]


def test_marginal_effects_equal_those_of_statsmodels():
    table = panel_for(skm.LogisticChain(), 100)
    table["y"] += (table["noise"] + table["usage"].shift() > 1.5) * (2 - table["y"])
    table["price"] = 5000 + 1000 * table["price"]
    lags = table.groupby("id")[["y", "usage"]].shift()
    inputs = pd.get_dummies(lags["y"], dtype=float).assign(
        price=table["price"], usage=lags["usage"]
    )
    rows, roles = lags["y"].notna(), {"exog": ["price"], "past_exog": ["usage"]}
    theirs = sm.MNLogit(table["y"][rows], inputs[rows].to_numpy()).fit(disp=0).get_margeff()
    ours = marginal_effects(skm.LogisticChain(1, **roles, **PLAIN).fit(table), table)
    assert_allclose(ours["estimate"], theirs.margeff[-2:].ravel(), 1e-6)
    assert_allclose(ours["std_error"], theirs.margeff_se[-2:].ravel(), 1e-4)


@pytest.mark.parametrize(
    ("model", "family"),
    [(skm.BiCNAR(), sm.Logit), (skm.CountCNAR(), sm.Poisson)],
    ids=["logit", "Poisson"],
)
def test_a_category_is_compared_with_its_first_level_as_in_statsmodels(model, family):
    table = panel_for(model)
    inputs = table[["price"]].assign(pro=1.0 * (table["plan"] == "pro"))
    inputs = sm.add_constant(
        inputs.assign(lag=np.log1p(table["y"]).groupby(table["id"]).shift()).dropna()
    )
    theirs = family(table["y"][inputs.index], inputs).fit(disp=0).get_margeff(dummy=True)
    ours = marginal_effects(with_covariates(model, exog=["price", "plan"]).fit(table), table)
    ours = ours.xs(1, level="state") if ours.index.nlevels > 1 else ours
    assert_allclose(ours["estimate"], theirs.margeff[:2], 1e-6)
    assert_allclose(ours["std_error"], theirs.margeff_se[:2], 1e-4)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_a_boolean_goes_from_false_to_true(dtype):
    table = panel_for(model := skm.AdaptiveCounts(exog=["plan"], **KEYS))
    flags = table.assign(plan=(table["plan"] == "pro").astype(dtype))
    found, expected = (marginal_effects(model.fit(X), X) for X in (flags, table))
    assert_allclose(found, expected, 1e-5)


def test_a_summary_cannot_be_read_the_wrong_way_round():
    """A high limit makes "late" likelier than "behind", and both less likely than "ok"."""
    rng = np.random.default_rng(0)
    limit = rng.normal(size=4000)
    scores = np.c_[-1 - 2 * limit, -1 - limit, 0 * limit] + rng.gumbel(size=(4000, 3))
    X = pd.DataFrame(
        {"y": np.array(["behind", "late", "ok"])[scores.argmax(axis=1)], "limit": limit}
    )
    table = skm.LogisticChain(1, exog=["limit"]).fit(X).summary()
    row = table.loc["limit", "late"]
    assert "against 'behind'" in table.to_string()
    assert row["marginal_effect"] < 0 < row["estimate"]
    summary = skm.AutoMarkov(exog=["limit"]).fit(X).summary()["estimate"]
    assert summary["weight"].sum() == pytest.approx(1)
    assert summary["effect on late", "limit"] < 0 < summary["effect on ok", "limit"]
    sales = panel_for(model := skm.AdaptiveCounts(exog=["price"], **KEYS), 200)
    assert model.fit(sales).summary().loc[("effect", "price"), "estimate"] == pytest.approx(
        -0.15, abs=0.03
    )


def test_the_coming_month_is_explained_from_memory_and_drawn():
    table = leavers(600, effect=-1)
    roles = {"past_exog": ["usage"], "static_exog": ["plan"], "absorbing": ["churned"]}
    model = skm.AutoMarkov(**roles, **KEYS).fit(pl.from_pandas(table))
    coming = pl.from_pandas(table.query("t == 11 and y == 'active'")[["id"]].assign(t=12))
    parts = explain(model, coming, state="churned")
    assert_allclose(parts.sum_horizontal(), model.predict_proba(coming)[:, 1], 1e-12)
    assert plot.explanation(parts).get_yticklabels()[0].get_text() in ("usage", "plan")
    bars = plot.explanation(parts[:1], max_inputs=3).patches
    assert len(bars) == 3
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(parts.sum_horizontal()[0])
    effects = marginal_effects(model, coming)
    points = plot.effects(effects, states=["churned"]).lines[0].get_xdata()
    assert_allclose(points, effects.xs("churned", level="state")["estimate"])
    with pytest.raises(ValueError, match="Say which state's probability"):
        explain(model, coming)
    with pytest.raises(ValueError, match="has no covariates"):
        marginal_effects(skm.MarkovChain().fit([0, 1, 1]), [0, 1])
    with pytest.warns(skm.DataWarning, match="keeps no training rows"):
        explain(skm.MarkovChain().fit([0, 1, 1, 0]), [0, 1])
