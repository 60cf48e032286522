"""`LogisticChain`: statsmodels, known effects, and what its terms may know."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.model_selection import GroupKFold, cross_val_score

from skmarkov import DataWarning, LogisticChain, analysis, stats
from skmarkov.chains import _logit_fit

PLAIN = {"calendar": None, "memory": None, "penalty": 0}


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 1500
    price, shop = rng.normal(100, 5, n), rng.choice(list("uvw"), n)
    x = [0, 0]
    for t in range(2, n):
        scores = 1.2 * np.eye(3)[x[-1]] + 0.5 * np.eye(3)[x[-2]]
        scores += [0, 0.1 * (price[t] - 100), 0.8 * (shop[t] == "w")]
        x.append(rng.choice(3, p=softmax(scores)))
    return pd.DataFrame({"x": x, "price": price, "shop": shop}, pd.date_range("2020", periods=n))


def test_without_extras_it_is_statsmodels_multinomial_logit(table):
    X = table.assign(x=table["x"].mask(np.arange(len(table)) % 97 == 5))
    model = LogisticChain(2, exog=["price", "shop"], **PLAIN).fit(X)
    terms = {f"lag_{i}={j:.1f}": X["x"].shift(i) == j for i in (1, 2) for j in (1, 2)}
    terms |= {"intercept": 1, "price": X["price"], **{f"shop={j}": X["shop"] == j for j in "vw"}}
    whole = X["x"].rolling(3).count() == 3
    theirs = sm.MNLogit(X["x"][whole], pd.DataFrame(terms)[whole].astype(float)).fit(
        disp=0, tol=1e-12
    )
    for column, expected in {"estimate": theirs.params, "std_error": theirs.bse}.items():
        assert_allclose(model.summary()[column].unstack().loc[expected.index], expected, rtol=1e-6)
    assert model.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-8)
    assert model.aic(X) == pytest.approx(theirs.aic)
    assert_allclose(model.predict_proba(X)[whole], theirs.predict(), atol=1e-9)


def test_the_default_finds_real_effects_and_shrinks_the_others(table):
    model = LogisticChain(exog=["price", "shop"]).fit(table)
    found = model.summary()
    assert found.loc[("price", 1), "lower"] < 0.1 < found.loc[("price", 1), "upper"]
    assert found.loc[("price", 1), "lower"] > 0.05
    assert model.penalties_["week"] > 10 * model.penalties_["exog price"]


def test_units_and_the_order_of_levels_change_nothing(table):
    other = table.assign(
        price=table["price"] * 1e6 + 1e12, shop=pd.Categorical(table["shop"], list("wvu"))
    )
    ours, theirs = (
        LogisticChain(2, exog=["price", "shop"]).fit(X).predict_proba(X) for X in (table, other)
    )
    assert_allclose(ours, theirs, atol=1e-5)


def test_noise_is_not_learnt_through_the_smoothed_chain():
    """A term that counted its own row would predict the training rows, and get a high weight."""
    x, new = np.random.default_rng(0).integers(6, size=(2, 3000))
    assert LogisticChain().fit(x).score(new) > -np.log(6) - 0.01


def test_later_rows_never_change_a_prediction(table):
    model, changed = LogisticChain(exog=["price", "shop"]).fit(table), table.copy()
    changed.iloc[700:, 0], changed.iloc[701:, 1] = 2, 90.0
    assert_allclose(model.predict_proba(changed)[:701], model.predict_proba(table)[:701], 1e-13)


def test_terms_built_again_for_each_pass_give_the_same_fit(table, monkeypatch):
    kept = LogisticChain(2).fit(table["x"])
    monkeypatch.setattr(_logit_fit, "_KEPT_BYTES", 2**16)
    assert_allclose(LogisticChain(2).fit(table["x"]).coef_, kept.coef_, atol=1e-8)


def test_an_unseen_level_warns_and_counts_as_missing(table):
    model = LogisticChain(1, exog=["price", "shop"]).fit(table)
    with pytest.warns(DataWarning, match="'z', which this covariate never was"):
        found = model.predict_proba(table.assign(shop="z"))
    assert_array_equal(found, model.predict_proba(table.assign(shop=None)))


def test_only_a_plain_model_has_a_matrix_and_a_chi_square_test(table):
    x = table["x"]
    with pytest.raises(ValueError, match="memory=None"):
        analysis.entropy_rate(LogisticChain().fit(x))
    short, long = (LogisticChain(order, **PLAIN).fit(x) for order in (1, 2))
    assert_allclose(
        short.stationary_distribution_, x.value_counts(normalize=True).sort_index(), atol=0.01
    )
    result = stats.likelihood_ratio_test(short, long, x)
    assert (result.df, result.pvalue < 1e-6) == (4, True)


def test_many_states_are_left_to_the_smoothed_chain():
    x = np.cumsum(np.random.default_rng(0).integers(1, 3, 5000)) % 100
    model = LogisticChain(states=range(100)).fit(x)
    assert len(model.coef_) < 110
    assert model.score(x) > -0.75


def test_prices_improve_the_choice_of_yogurt(read_data):
    X = read_data("yogurt")
    alone, with_prices = (
        cross_val_score(
            LogisticChain(exog=exog, sequence="id", target=X.columns[-1]),
            X,
            groups=X["id"],
            cv=GroupKFold(4),
        ).mean()
        for exog in (None, list(X.columns[1:-1]))
    )
    assert with_prices > alone + 0.02
