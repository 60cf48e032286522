"""A blank covariate must not give the target away."""

import numpy as np
import pytest
from customers import KEYS, leavers, panel_for
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from specimens import name_of

import skmarkov as skm

FINAL = {"absorbing": ["churned"]} | KEYS
TABLE = leavers(800).assign(age=lambda table: table["id"] % 50 + table["t"])
IS_ADDED = TABLE["y"] == "churned"


def blanked(table, names, rows):
    return table.assign(**{name: table[name].mask(rows) for name in names})


@pytest.mark.parametrize(
    "model",
    [
        skm.AutoMarkov(**FINAL),
        skm.LogisticChain(1, memory=None, penalty=0, **FINAL),
        skm.LearnedChain(order=1, **FINAL),
        skm.BiCNAR(ridge=1, **KEYS),
        skm.CountCNAR(ridge=1, **KEYS),
        skm.GaussianChain(0, **KEYS),
        skm.ContinuousTimeChain(n_init=1, **KEYS),
    ],
    ids=name_of,
)
def test_a_row_added_for_each_leaver_changes_nothing_by_its_blanks(model):
    whole = TABLE if hasattr(model, "absorbing") else TABLE.assign(y=1 * IS_ADDED)
    added = blanked(whole, ["plan", "age"], IS_ADDED)
    model.set_params(exog=["plan", "age"])
    found, expected = (clone(model).fit(X).score_samples(X) for X in (added, whole))
    assert_allclose(found, expected, 1e-6)


def test_the_risk_and_the_score_are_the_true_ones():
    table, model = blanked(TABLE, ["plan"], IS_ADDED), skm.LogisticChain(exog=["plan"], **FINAL)
    live = table.query("t == 11 and plan == 'basic'")
    risks = model.fit(table).forecast_hitting_proba(live, "churned", 6, exog=live[["id", "plan"]])
    assert risks.groupby("id").last()["hitting_proba"].mean() == pytest.approx(0.469, abs=0.07)
    assert cross_val_score(model, table, cv=skm.PanelSplit(2, time="t")).max() < -0.1


@pytest.mark.parametrize("model", [skm.ContinuousTimeChain(n_init=1), skm.INGARCH()], ids=name_of)
def test_a_covariate_on_the_first_row_alone_lasts(model):
    table, model = panel_for(model), model.set_params(exog=["plan"], **KEYS)
    once = blanked(table, ["plan"], table["t"] > "2024-01-01")
    assert_allclose(clone(model).fit(once).coef_, model.fit(table).coef_)


def test_other_ways_to_give_the_target_away_are_pointed_out():
    model, has_left = skm.LogisticChain(1, **FINAL), TABLE["id"].isin(TABLE["id"][IS_ADDED])
    with pytest.warns(skm.DataWarning, match="'plan' is blank says much about the target"):
        clone(model).set_params(static_exog=["plan"]).fit(blanked(TABLE, ["plan"], has_left))
    with pytest.warns(skm.DataWarning, match="'usage' is blank where sequences end.*past_exog"):
        clone(model).set_params(exog=["usage"]).fit(blanked(TABLE, ["usage"], IS_ADDED))
    with pytest.warns(skm.DataWarning, match="'plan' has one value in the rows that enter"):
        model.set_params(exog=["plan"]).fit(TABLE.assign(plan=TABLE["plan"].mask(IS_ADDED, "none")))
    sales = panel_for(model := skm.AdaptiveCounts(exog=["price"], **KEYS))
    with pytest.warns(skm.DataWarning, match="'price' is blank says much"):
        model.fit(blanked(sales, ["price"], sales["y"] == 0))


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
def test_blanks_at_random_stay_blank_without_a_word(share):
    is_blank = np.random.default_rng(0).random(len(TABLE)) < share
    table = blanked(TABLE, ["usage"], is_blank)
    model = skm.LogisticChain(1, exog=["usage"], memory=None, calendar=None, **FINAL).fit(table)
    assert len(np.unique(model.predict_proba(table)[is_blank & (table["t"] > 0), 0].round(12))) == 1
