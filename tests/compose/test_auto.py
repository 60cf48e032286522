"""`AutoMarkov`: its kinds, weights, failures and pooled results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_score
from specimens import KEYS, long_table, results, series_for

import skmarkov as skm
from skmarkov import AutoMarkov, MarkovChain

RNG = np.random.default_rng(0)
X = skm.MTD.from_params([0.6, 0.4], [[0.9, 0.1], [0.2, 0.8]]).sample(2000, random_state=0)
WALK = np.cumsum(RNG.normal(size=300))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (list("abc" * 50), "labels"),
        (X[:200] > 0, "labels"),
        (RNG.integers(1, 6, 200), "labels"),
        (np.cumsum(RNG.choice([7, 11], 600)) % 30, "labels"),
        (RNG.choice([-0.5, 0, 0.5], 200), "labels"),
        (pd.Categorical(RNG.poisson(3, 200)), "labels"),
        (RNG.poisson(3, 200), "counts"),
        (RNG.negative_binomial(2, 0.02, 200), "counts"),
        (np.r_[np.zeros(80), RNG.poisson(50, 20)], "counts"),
        (np.r_[RNG.poisson(5, 80), 100, RNG.poisson(5, 19)], "counts"),
        (np.take([200, 404, 500], X[:300] + X[1:301]), "labels"),
        (WALK, "real"),
        (np.round(60 + WALK), "real"),
        (RNG.exponential(3, 200) * X[:200], "rain"),
    ],
)
def test_the_kind_is_read_from_the_values(values, kind):
    model = AutoMarkov().fit(values)
    assert model.kind_ == kind
    assert np.isfinite(model.score(values))
    assert hasattr(model, "predict_proba") == (kind == "labels")
    assert hasattr(model, "predict_quantiles") == (np.asarray(values).dtype.kind in "if")
    assert hasattr(model, "predict_wet_proba") == (kind == "rain")


def test_weights_maximise_the_held_out_likelihood():
    members = [MarkovChain(1), skm.MCsr(lags=(2,))]
    model = AutoMarkov(members).fit(X)
    a, b = (np.exp(each.fit(X[:1500]).score_samples(X)[1500:]) for each in members)
    best = minimize_scalar(
        lambda w: -np.log(w * a + (1 - w) * b).sum() - np.log(w * (1 - w)), bounds=(0, 1)
    )
    assert_allclose(model.weights_, [best.x, 1 - best.x], atol=1e-3)
    assert_allclose(model.leaderboard_["score"], [np.log(a).mean(), np.log(b).mean()], atol=1e-3)
    for ask in (lambda m: m.predict_proba(X), lambda m: m.forecast_proba(X, 5)):
        own = [ask(each.fit(X)) for each in members]
        assert_allclose(ask(model), np.tensordot(model.weights_, own, 1))


def test_a_useless_member_is_not_refitted():
    model = AutoMarkov({"none": MarkovChain(0), "two": MarkovChain(2)}, cv=3).fit(X)
    assert model.leaderboard_["weight"].to_dict() == {"two": 1.0, "none": 0.0}
    assert [each.order for each in model.estimators_] == [2]


def test_a_member_that_fails_is_listed_with_its_reason():
    members = {
        "fine": MarkovChain(),
        "deep": MarkovChain(5000),
        "counts": skm.INAR(),
        "bad": MarkovChain(-1),
    }
    with pytest.warns(UserWarning, match="deep is left out"):
        errors = AutoMarkov(members).fit(X).leaderboard_["error"]
    assert pd.isna(errors["fine"])
    assert "no complete window" in errors["deep"]
    assert "another way" in errors["counts"]
    assert "order must be" in errors["bad"]
    with pytest.raises(ValueError, match="order must be"):
        AutoMarkov([MarkovChain(-1)]).fit(X)


def test_covariates_are_never_dropped_in_silence():
    table = pd.DataFrame({"x": X, "z": RNG.choice(list("uv"), len(X))})
    with pytest.raises(ValueError, match="takes exog"):
        AutoMarkov([MarkovChain()], exog=["z"]).fit(table)
    with pytest.warns(skm.DataWarning, match=r"covariates \['z'\] failed"):
        AutoMarkov([MarkovChain(), skm.LogisticChain(-1)], exog=["z"]).fit(table)


@pytest.mark.parametrize(
    "members",
    [
        [skm.INAR(), skm.INGARCH(calendar=None)],
        [skm.AdaptiveCounts(calendar=None), skm.CountCNAR(memory=[0.8])],
        [skm.NonparametricTransition(), skm.ForestTransition(4, calendar=None)],
        [skm.PrecipitationModel(), skm.PrecipitationGLM(calendar=None)],
    ],
    ids=["counts", "counts by step", "real", "rain"],
)
def test_a_pool_of_numbers_agrees_with_its_simulations(members):
    x = series_for(members[0], 150)
    model = AutoMarkov(members).fit(x)
    assert len(model.estimators_) == 2
    paths = np.asarray(model.sample(2, history=x, n_sequences=20_000, random_state=0))
    bounds = model.forecast_quantiles(x, 2, 0.8).to_numpy()[:, None]
    assert ((paths < bounds - 1e-9).mean(axis=1) < 0.815).all()
    assert ((paths <= bounds + 1e-9).mean(axis=1) > 0.785).all()
    assert_allclose(model.forecast(x, 2), paths.mean(axis=1), rtol=0.04)
    if model.kind_ != "counts":
        crps = np.abs(paths[0] - 1).mean() - np.abs(paths[0] - np.roll(paths[0], 1)).mean() / 2
        longer = pd.concat([x, pd.Series([1.0], [x.index[-1] + pd.Timedelta(days=1)])])
        assert -model.score_samples(longer)[-1] == pytest.approx(crps, rel=0.05)


def test_any_members_are_served_from_memory_and_fill_gaps():
    members = [
        skm.LogisticChain(1),
        skm.MarkovRenewal(),
        skm.Seasonal(MarkovChain(alpha=1), "day_of_week"),
    ]
    table = long_table(members[1]).sort_values("day")
    late = (table["day"] > "2021-04-20").to_numpy()
    model = AutoMarkov(members, **KEYS).fit(table[~late])
    assert len(model.estimators_) == 3
    assert_allclose(results(model, table[late]), results(model, table)[late])
    x = series_for(members[1])
    own = [skm.MarkovImputer(each).fit(x).posterior(x) for each in members]
    imputer = skm.MarkovImputer(AutoMarkov(members)).fit(x)
    assert_allclose(imputer.posterior(x), np.tensordot(imputer.estimators_[0].weights_, own, 1))


def test_seasons_of_pools_keep_their_own_weights():
    x = pd.Series(X, pd.date_range("2020", periods=len(X)))
    model = skm.Seasonal(
        AutoMarkov([MarkovChain(0), MarkovChain(1), skm.MCsr(lags=(2,))]), "quarter"
    ).fit(x)
    own = np.stack([each.predict_proba(x) for each in model.estimators_])
    assert_allclose(model.predict_proba(x)[2:], own[x.index.quarter - 1, np.arange(len(x))][2:])


def test_a_frozen_member_is_kept_and_progress_is_shown(capsys):
    known = MarkovChain.from_params([[0.8, 0.2], [0.3, 0.7]])
    model = AutoMarkov([FrozenEstimator(known), skm.MCsr(lags=(2,))], verbose=True).fit(X)
    assert_array_equal(model.estimators_[0].transition_matrix_, known.transition_matrix_)
    assert "Refitting" in capsys.readouterr().err


def test_a_customer_table_with_churn_and_covariates():
    rows = []
    for customer in range(150):
        plan, status = RNG.choice(["basic", "plus"]), "active"
        for month in pd.date_range("2024-01-01", periods=12, freq="MS"):
            rows.append((customer, month, plan, status))
            if status == "gone":
                break
            risk = 0.15 if plan == "basic" else 0.01
            status = RNG.choice(["active", "idle", "gone"], p=[0.7 - risk, 0.3, risk])
    table = pd.DataFrame(rows, columns=["id", "month", "plan", "status"]).sample(
        frac=1, random_state=0
    )
    model = AutoMarkov(
        sequence="id", time="month", target="status", exog=["plan"], absorbing=["gone"]
    )
    assert cross_val_score(model, table, cv=skm.PanelSplit(2, time="month")).min() > -1
    staying = table[table["month"].eq("2024-12-01") & table["status"].ne("gone")]
    coming = staying.assign(month=pd.Timestamp("2025-01-01")).drop(columns="status")
    risks = (
        pd.Series(model.fit(table).predict_proba(coming)[:, 1])
        .groupby(coming["plan"].to_numpy())
        .mean()
    )
    assert model.states_[1] == "gone"
    assert risks["basic"] > 3 * risks["plus"]


def test_a_few_counts_are_forecast_at_their_level():
    x = [3, 5, 4, 6, 2]
    assert_allclose(AutoMarkov().fit(x).forecast(x, 24), 4, atol=1)


@pytest.mark.parametrize("has_interaction", [False, True])
def test_on_a_large_table_trees_must_earn_their_place_on_a_sample(has_interaction, monkeypatch):
    monkeypatch.setattr("skmarkov.compose._trials._LARGE", 4000)
    monkeypatch.setattr("skmarkov.compose._trials._THINNED", 1500)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(6000, 2)), columns=["u", "v"])
    table["y"] = rng.logistic(size=6000) < table["u"] * (table["v"] if has_interaction else 1)
    board = AutoMarkov(exog=["u", "v"], target="y").fit(table).leaderboard_
    weight, error = board.loc["LearnedChain()", ["weight", "error"]]
    assert weight > 0.5 if has_interaction else "too little on a sample" in error
