"""Risk, value and paths for each sequence; forecasts from memory, and forgetting."""

import pickle
from datetime import timedelta, timezone
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from customers import KEYS as CHURN_KEYS
from customers import leavers, panel_for
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.pipeline import make_pipeline
from specimens import KEYS, MODELS, long_table, name_of, series_for, with_keys

import skmarkov as skm
from skmarkov import analysis, pipeline, stats
from skmarkov.metrics import backtest_scores, series_scorer

FINITE = [each for each in MODELS if hasattr(each, "forecast_hitting_proba")]
FINITE += [
    skm.HiddenMarkovModel(order=1, emission="categorical", n_init=1, alpha=0.5),
    skm.AutoMarkov([skm.MarkovChain(), skm.MTD(random_state=0)]),
    skm.LogisticChain(2, memory=None),
]


@given(seed=st.integers(0, 999), size=st.integers(2, 5), discount=st.floats(0, 1))
@settings(max_examples=25)
def test_a_plain_chain_equals_matrix_algebra(seed, size, discount):
    rng = np.random.default_rng(seed)
    matrix, rewards = rng.dirichlet(np.full(size, 0.5), size), rng.normal(size=size)
    is_target, last = rng.permutation(size) < rng.integers(1, size), rng.integers(size)
    chain, power = skm.MarkovChain.from_params(matrix), np.linalg.matrix_power
    missed = [power(matrix * ~is_target, h)[last].sum() for h in range(1, 8)]
    found = chain.forecast_hitting_proba([last], np.flatnonzero(is_target), 7)
    assert_allclose(found, 1 - np.array(missed), 0, 1e-12)
    values = np.cumsum([discount**h * power(matrix, h)[last] @ rewards for h in range(1, 8)])
    found = chain.forecast_reward([last], dict(enumerate(rewards)), 7, discount=discount)
    assert_allclose(found, values, 0, 1e-12)


@pytest.mark.parametrize("model", FINITE, ids=name_of)
def test_every_model_equals_the_enumeration_of_its_own_paths(model):
    x = series_for(model)
    model = with_keys(model, sequence=None, time=None, target=None).fit(x)
    history, states = x[74:89].copy(), model.classes_  # the seasons change on the way
    history.iloc[-1] = np.nan
    paths = np.array(list(product(states, repeat=4)), float)
    days = pd.date_range(history.index[0], periods=19)
    futures = skm.stack_sequences([pd.Series(np.r_[history, path], days) for path in paths])
    members = getattr(model, "estimators", None) and model.estimators_  # a path is one member's
    each = [
        m.score_samples(futures).reshape(-1, 19)[:, 15:].sum(axis=1) for m in members or [model]
    ]
    chances = (model.weights_ if members else [1]) @ np.exp(each)
    expected = chances @ np.maximum.accumulate(paths == states[1], axis=1)
    assert_allclose(model.forecast_hitting_proba(history, states[1], 4), expected, 0, 1e-9)
    expected = chances @ np.cumsum(5 * (paths == states[0]) * 0.9 ** np.arange(1, 5), axis=1)
    found = model.forecast_reward(history, {states[0]: 5}, 4, discount=0.9)
    assert_allclose(found, expected, 0, 1e-9)


def test_a_pool_with_covariates_equals_its_own_paths_far_ahead():
    table = panel_for(skm.LogisticChain(), 80)
    table["y"] = np.where(table["noise"] > 1.2, "late", np.where(table["y"], "idle", "active"))
    members = [skm.LogisticChain(), skm.LearnedChain(), skm.SmoothedChain()]
    roles = {"exog": ["price"], "past_exog": ["usage", "noise"], "static_exog": ["plan"]}
    model, two = skm.AutoMarkov(members, **roles, **CHURN_KEYS).fit(table), table[:32]
    exog = {"price": np.linspace(-1, 1, 10)}
    paths = model.sample_paths(two, 10, 4000, exog=exog, random_state=0)
    assert list(paths) == ["id", "t", "path", "y"]
    for state in "late", "idle":
        reached = (paths["y"] == state).groupby([paths["id"], paths["path"]]).cummax()
        expected = reached.groupby([paths["id"], paths["t"]]).mean()
        found = model.forecast_hitting_proba(two, [state], 10, exog=exog)
        assert_allclose(found.set_index(["id", "t"])["hitting_proba"], expected, 0, 0.03)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_forecasts_from_memory_and_forgetting(model):
    table = long_table(model, 4, 30).replace({"c2": "Ms Private"})
    model = with_keys(model).fit(table)
    assert_frame_equal(model.forecast(None, 2), expected := model.forecast(table, 2))
    assert model.sample_paths(None, 2, 3, random_state=0).shape == (24, 4)
    assert b"Ms Private" not in pickle.dumps(model.forget(["Ms Private", "a stranger"]))
    others = expected[expected["id"] != "Ms Private"].reset_index(drop=True)
    assert_frame_equal(model.forecast(None, 2), others)
    with pytest.raises(ValueError, match="remembers no sequence"):
        model.forget(table).forecast(None)


def test_a_pipeline_forgets_in_every_step():
    table = long_table(skm.MarkovChain(), 3).replace({"c2": "Ms Private"})
    pipe = make_pipeline(skm.MarkovImputer(causal=True, **KEYS), skm.MarkovChain(**KEYS)).fit(table)
    assert b"Ms Private" not in pickle.dumps(pipeline.forget(pipe, "Ms Private"))
    assert set(pipeline.forecast(pipe, None)["id"]) == {"c0", "c1"}
    with pytest.warns(skm.DataWarning, match="None of these sequences is remembered, such as 7"):
        pipe[-1].forget([7])
    with pytest.raises(ValueError, match=r"have 1 key\(s\), \['id'\]"):
        pipe[-1].forget([("c0", "north")])


_MONTHS = pd.date_range("2024-01", periods=6, freq="MS")
_TIMES = {
    "dates": _MONTHS.date,
    "periods": _MONTHS.to_period(),
    "zoned": pd.date_range("2024-03-30 22:00", periods=6, freq="h", tz="Europe/Dublin"),
    "offset": _MONTHS.tz_localize(timezone(timedelta(hours=2))),
    "text": _MONTHS.astype(str),
    "year-months": np.arange(202407, 202413, dtype=np.int32),
    "numbers": np.arange(6) * 0.5,
}


@pytest.mark.parametrize("times", _TIMES)
def test_memory_gives_the_keys_back_as_they_came(times):
    table = pd.DataFrame({"id": np.uint8([7, 3]).repeat(6), "x": [*"abbaab", *"bbabaa"]})
    table = table.assign(shop=pd.Categorical(["north"] * 12), day=[*_TIMES[times]] * 2)
    keys = KEYS | {"sequence": ["shop", "id"]}
    model = skm.MarkovChain(**keys).fit(table)
    assert_frame_equal(model.forecast_proba(None, 3), model.forecast_proba(table, 3))
    assert model.forget(("north", 7)).forecast(None)["id"].tolist() == [3]
    for convert in [pl.from_pandas, pa.Table.from_pandas] * (times not in ("periods", "offset")):
        model.fit(X := convert(table))
        found, expected = (pl.DataFrame(model.forecast(each, 3)) for each in (None, X))
        assert (found.schema, found.rows()) == (expected.schema, expected.rows())
    if times != "text":
        for x in table.set_index(["id", "day"])["x"], table[:6].set_index("day")["x"]:
            model = skm.MarkovChain(remember=True).fit(x)
            assert_series_equal(model.forecast(None, 3), model.forecast(x, 3))


def test_leavers_count_until_the_end_of_a_backtest_and_a_scorer_knows_who_stayed():
    table = leavers(3000).query("plan == 'basic'")
    model = skm.MarkovChain(absorbing=["churned"], **CHURN_KEYS)
    found = skm.backtest(model, table, 4, n_windows=2)
    assert backtest_scores(found, "horizon")["n"].nunique() == 1
    assert (found["t"] == found["cutoff"] + found["horizon"]).all()
    shares = found.assign(left=found["actual"] == "churned").groupby("horizon")
    assert_allclose(shares["left"].mean(), shares["proba_churned"].mean(), 0, 0.03)
    model.fit(table)  # given that a customer is still there, the horizon makes no difference
    assert series_scorer(horizon=4)(model, table) == pytest.approx(model.score(table))
    with pytest.warns(skm.DataWarning, match="align='end'"):
        skm.backtest(model.set_params(states=["active", "churned"]), table, 2, align="end")


def test_a_chain_in_continuous_time_keeps_its_leavers_too():
    found = skm.backtest(
        skm.ContinuousTimeChain(n_init=1, **CHURN_KEYS), leavers(500), 4, n_windows=1
    )
    assert found["horizon"].value_counts().nunique() == 1


def test_simulated_leavers_may_stay_longer_than_the_real_ones():
    matrix = [[0.8, 0.1, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]]
    truth = skm.MarkovChain.from_params(matrix, initial_distribution=[1, 0, 0])
    wide = pd.DataFrame(truth.sample(14, n_sequences=2000, random_state=0))
    x = wide.mask(wide.shift() == 2).T.stack().dropna().astype(int)
    model = skm.MarkovChain(absorbing=[2], initial="first").fit(x)
    spells = stats.compare_spell_lengths(model, x, n_resamples=10, random_state=0).loc[1]
    assert_allclose(spells["expected"][:2], spells["observed"][:2], 0.12)
    found = stats.bootstrap(
        model, x, lambda m: m.transition_matrix_[1, 2], n_resamples=200, random_state=0
    )
    assert found.standard_error == pytest.approx(model.summary()["std_error"].iloc[5], rel=0.15)


def test_groups_in_a_column_last_into_the_row_of_a_leaver():
    table = leavers(800)
    added = table.assign(plan=table["plan"].mask(table["y"] == "churned"))
    found, expected = (stats.homogeneity_test(x, "plan", **CHURN_KEYS) for x in (added, table))
    assert found.statistic == pytest.approx(expected.statistic)


def test_mistakes_name_their_cure():
    model = skm.LogisticChain(1).fit(x := list("aabab" * 9))
    with pytest.raises(ValueError, match=r"states must name some .*\['a', 'b'\]; got 'c'"):
        model.forecast_hitting_proba(x, ["c"], 2)
    with pytest.raises(ValueError, match="rewards must name some .* got 'A'"):
        model.forecast_reward(x, {"A": 1}, 2)
    with pytest.raises(ValueError, match="rewards must be a dict"):
        model.forecast_reward(x, [1, 2], 2)
    with pytest.raises(ValueError, match="discount, a factor such as 0.99"):
        model.forecast_reward(x, {"a": 1}, 2, discount=5)
    for each in model, skm.AutoMarkov().fit(x):
        with pytest.raises(ValueError, match="forecast_hitting_proba, forecast_reward"):
            analysis.sojourn_times(each)


def test_stats_take_the_key_columns():
    table = long_table(skm.MarkovChain(), 6, 200).assign(half=lambda x: x["id"] < "c3")
    x, fair = table.set_index(["id", "day"])["x"].sort_index(), np.full((3, 3), 1 / 3)
    for function in stats.spell_lengths, stats.serial_dependence:
        assert_frame_equal(function(table, **KEYS), function(x))
    by = x.index.get_level_values("id") < "c3"
    pairs = [
        (stats.order_test(table, 0, **KEYS), stats.order_test(x, 0)),
        (stats.transition_test(fair, table, **KEYS), stats.transition_test(fair, x)),
        (stats.homogeneity_test(table, "half", **KEYS), stats.homogeneity_test(x, by)),
        (stats.homogeneity_test(table, table["half"], **KEYS), stats.homogeneity_test(x, by)),
    ]
    assert_allclose(*np.array([[a.statistic, b.statistic] for a, b in pairs]).T)
