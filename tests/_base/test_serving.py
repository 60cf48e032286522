"""Later rows continue their sequences, as if the whole history had been passed."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from specimens import (
    KEYS,
    MODELS,
    dated,
    is_slow,
    long_table,
    name_of,
    results,
    series_for,
    with_keys,
)

import skmarkov as skm
from skmarkov import DataWarning, pipeline
from skmarkov.metrics import series_scorer

pytestmark = pytest.mark.filterwarnings("ignore:The fitted model is explosive")

OF_THE_PAST = ["run_length", "surprise"]
FEATURES = [
    skm.MarkovFeatures(
        skm.MarkovChain(2, alpha=0.5), ["proba", "entropy", "time_since", *OF_THE_PAST], (1, 3)
    ),
    skm.MarkovFeatures(features=["proba", "time_since", *OF_THE_PAST], include_current=True),
    skm.MarkovFeatures(skm.MarkovRenewal(), ["proba", *OF_THE_PAST], (1, 2)),
    skm.MarkovFeatures(skm.INAR(), ["mean", "quantiles", *OF_THE_PAST], (1, 9)),
    skm.MarkovImputer(skm.MarkovChain(2, alpha=0.5), causal=True),
]
WET = skm.Seasonal(skm.MarkovRenewal(), seasons=[[1, 2, 3], list(range(4, 13))])


def said(estimator, table):
    if isinstance(estimator, skm.MarkovImputer):
        return estimator.transform(table)[["x"]].to_numpy()
    return results(estimator, table)


def table_for(estimator, **options):
    inner = getattr(estimator, "estimator", None)
    return long_table(estimator if inner is None else inner, **options)


@pytest.mark.parametrize("estimator", [*MODELS, WET, *FEATURES], ids=name_of)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_serving_step_by_step_equals_one_pass(estimator):
    if is_slow(estimator):
        return serve(estimator, seed=1, stride=3, absent=0.15)
    cases = given(
        seed=st.integers(0, 99), stride=st.integers(1, 3), absent=st.sampled_from([0.15, 0.25])
    )
    settings(max_examples=3)(cases(lambda **case: serve(estimator, **case)))()


def serve(estimator, seed, stride, absent):
    table = table_for(estimator, seed=seed, absent=absent)
    days = np.unique(table["day"])
    is_late = (table["day"] >= days[28]).to_numpy()
    kept = is_late | (table["id"] != "c5")  # a customer who joins later
    kept &= (table["id"] != "c1") | ~table["day"].between(days[22], days[33])  # one who is away
    table, is_late = table[kept], is_late[kept]
    fitted = with_keys(estimator, freq="D").fit(table[~is_late])
    expected = said(fitted, table)
    for first in range(28, len(days), stride):
        now = table["day"].isin(days[first : first + stride]).to_numpy()
        fitted = pickle.loads(pickle.dumps(fitted))
        assert_allclose(said(fitted, table[now]), expected[now], 1e-7, 1e-9)
        if hasattr(fitted, "score") and table["x"][now].notna().any():
            assert fitted.score(table[now]) == pytest.approx(np.nanmean(expected[now, 0]))
        fitted.update(table[now])
    assert_allclose(said(fitted, table), expected, 1e-7, 1e-9)


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_forecast_from_the_last_rows_equals_that_from_all(model):
    table = long_table(model).sort_values("id")
    is_last = table["day"] == table.groupby("id")["day"].transform("max")
    fitted = with_keys(model).fit(table[~is_last])
    pd.testing.assert_frame_equal(fitted.forecast(table[is_last], 3), fitted.forecast(table, 3))


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_lone_series_is_continued_when_asked_and_else_warns(model):
    x = series_for(model)
    continued = clone(model).set_params(remember=True).fit(x[:-3])
    assert_allclose(results(continued, x[-3:]), results(continued, x)[-3:], 1e-7, 1e-9)
    with pytest.warns(DataWarning, match="remember=True"):
        clone(model).fit(x[:-3]).predict(x[-3:])
    afresh = clone(model).set_params(remember=False).fit(x[:-3])
    assert len(afresh.predict(x[-3:])) == 3
    with pytest.raises(ValueError, match="remember=False"):
        afresh.update(x[-3:])


def test_covariates_are_remembered_with_the_values():
    table = long_table(skm.INAR()).assign(z=lambda t: np.sin(np.arange(len(t))), other="text")
    late = (table["day"] > "2021-04-20").to_numpy()
    model = skm.CountCNAR(2, exog=["z"], **KEYS).fit(table[~late])
    assert_allclose(model.predict(table[late]), model.predict(table)[late])


def test_rows_to_predict_need_no_target_and_may_come_twice():
    table = long_table(skm.MarkovChain(), absent=0)
    last = table["day"] == table["day"].max()
    model = skm.MarkovChain(2, alpha=1, **KEYS).fit(table[~last])
    expected = model.predict_proba(table)[last]
    assert_allclose(model.predict_proba(table.loc[last, ["id", "day"]]), expected)
    assert_allclose(
        model.update(table[last]).update(table[last]).predict_proba(table[last]), expected
    )


def test_update_refits_nothing_and_partial_fit_moves_the_memory():
    table = long_table(skm.MarkovChain(), absent=0).sort_values(["id", "day"])
    part = (table["day"] > "2021-04-10").astype(int) + (table["day"] > "2021-04-20")
    early, middle, late = (table[part == i] for i in range(3))
    model = skm.MarkovChain(alpha=1, **KEYS).fit(early)
    counts = model.counts_
    assert_array_equal(model.update(middle).counts_, counts)
    model = skm.MarkovChain(alpha=1, **KEYS).partial_fit(early).partial_fit(middle)
    assert_allclose(model.predict_proba(late), model.predict_proba(table)[part == 2])


def test_an_event_log_is_served_click_by_click():
    rng = np.random.default_rng(0)
    seconds = rng.permutation(10_000)[:200]
    log = pd.DataFrame(
        {
            "id": rng.choice(list("uvw"), 200),
            "day": pd.to_datetime(seconds, unit="s"),
            "x": rng.choice(list("abc"), 200),
        }
    )
    log = log.sort_values("day")
    model = skm.MarkovChain(2, alpha=1, freq="event", **KEYS).fit(log[:180])
    expected = model.predict_proba(log)
    for row in range(180, 200):
        assert_allclose(model.predict_proba(log[row : row + 1])[0], expected[row])
        model.update(log[row : row + 1])


def test_names_of_another_type_are_pointed_out():
    table = long_table(skm.MarkovChain()).assign(id=lambda t: t["id"].str[1].astype(int))
    late = table["day"] > "2021-04-20"
    model = skm.MarkovChain(**KEYS).fit(table[~late])
    with pytest.warns(DataWarning, match="none is continued"):
        model.predict(table[late].astype({"id": str}))


def test_a_horizon_beyond_the_memory_is_pointed_out():
    x = series_for(skm.MarkovChain(), missing=0)
    model = skm.MarkovChain(remember=True).fit(x[:150])
    whole = series_scorer(horizon=3)(model, x, sample_weight=np.arange(200) >= 150)
    assert series_scorer(horizon=3)(model, x[150:]) == pytest.approx(whole)
    with pytest.warns(DataWarning, match="horizons up to 7"):
        series_scorer(horizon=9)(pickle.loads(pickle.dumps(model)), x[150:])


class TestPipelines:
    def customers(self):
        chain = skm.MarkovChain.from_params([[0.9, 0.1], [0.1, 0.9]], states=["paid", "late"])
        paths = pd.DataFrame(chain.sample(12, n_sequences=200, random_state=0))
        paths.index = pd.date_range("2024-01", periods=12, freq="MS", name="day")
        return (
            paths.rename_axis(columns="id")
            .stack()
            .rename("x")
            .reset_index()
            .sample(frac=1, random_state=0)
        )

    def test_a_search_with_one_month_to_a_fold_finds_the_order(self):
        folds = skm.PanelSplit(3, time="day", test_size=1)
        search = GridSearchCV(skm.MarkovChain(alpha=0.5, **KEYS), {"order": [0, 1]}, cv=folds)
        table = self.customers()
        assert search.fit(table).best_params_ == {"order": 1}
        assert search.best_score_ == pytest.approx(0.9 * np.log(0.9) + 0.1 * np.log(0.1), abs=0.06)
        expected = search.best_estimator_.forecast_proba(table, 2)
        pd.testing.assert_frame_equal(pipeline.forecast_proba(search, table, 2), expected)
        models = {
            order: skm.MarkovChain(order, alpha=0.5, remember=False, **KEYS) for order in (0, 1)
        }
        assert skm.compare_models(models, table, cv=folds)["score"].max() == pytest.approx(
            search.best_score_
        )

    def test_update_reaches_into_a_column_transformer(self):
        table = self.customers()
        month = table["day"].dt.month
        features = make_column_transformer(
            (skm.MarkovFeatures(features=["proba", "run_length"], **KEYS), ["id", "day", "x"])
        )
        pipe = make_pipeline(features, LogisticRegression()).fit(
            table[month < 11], table["x"][month < 11]
        )
        expected = pipe.predict_proba(table)[month == 12]
        assert_allclose(
            pipeline.update(pipe, table[month == 11]).predict_proba(table[month == 12]), expected
        )

    def test_forecasts_and_samples_pass_through_the_transformers(self):
        rain = series_for(skm.PrecipitationModel())
        pipe = make_pipeline(skm.Discretizer([0, 2]), skm.MarkovChain()).fit(rain)
        bins, chain = pipe[0].transform(rain), pipe[1]
        assert pipeline.forecast(pipe, rain, 3).equals(chain.forecast(bins, 3))
        assert_array_equal(
            pipeline.sample(pipe, 9, history=rain, random_state=0),
            chain.sample(9, history=bins, random_state=0),
        )
        with pytest.raises(TypeError, match="last step"):
            pipeline.forecast(make_pipeline(skm.Discretizer([0])).fit(rain), rain)

    def test_a_pickle_without_memory_starts_afresh(self):
        state = skm.MarkovChain().fit(dated([0, 1, 0, 1])).__getstate__()
        older = skm.MarkovChain.__new__(skm.MarkovChain)
        older.__setstate__(
            {name: each for name, each in state.items() if name not in (*KEYS, "remember", "freq")}
        )
        assert older.get_params()["remember"] is False


class TestMistakes:
    TABLE = pd.DataFrame(
        {"id": np.repeat([1, 2], 8), "day": np.tile(range(8), 2), "x": [0, 0, 1, 1] * 4}
    )
    PAST, NEW = TABLE[TABLE["day"] < 7], TABLE[TABLE["day"] == 7]

    def test_only_rows_to_predict_may_lack_the_target(self):
        model, features = skm.MarkovChain(**KEYS), skm.MarkovFeatures(include_current=True, **KEYS)
        pipe = make_pipeline(skm.Discretizer([0], **KEYS), clone(model)).fit(self.PAST)
        model.fit(self.PAST), features.fit(self.PAST)
        of_pipe = [partial(each, pipe) for each in (pipeline.update, pipeline.forecast)]
        for call in (
            model.update,
            model.score,
            model.forecast,
            features.update,
            features.transform,
            *of_pipe,
        ):
            with pytest.raises(ValueError, match="'x'"):
                call(self.NEW[["id", "day"]])
        assert_array_equal(pipe.predict(self.NEW[["id", "day"]]), model.predict(self.NEW))

    def test_a_lost_time_zone(self):
        hours = pd.to_datetime(self.TABLE["day"], unit="h")
        model = skm.MarkovChain(**KEYS).fit(
            self.PAST.assign(day=hours.dt.tz_localize("Asia/Tokyo"))
        )
        with pytest.warns(DataWarning, match="tz_localize"):
            model.predict(self.NEW.assign(day=hours))
        with pytest.warns(DataWarning), pytest.raises(ValueError, match="tz_localize"):
            model.update(self.NEW.assign(day=hours))

    def test_a_late_row(self):
        day = self.TABLE["day"]
        model = (
            skm.MarkovChain(2, alpha=1, **KEYS)
            .fit(self.TABLE[day < 5])
            .update(self.TABLE[day == 6])
        )
        with pytest.warns(DataWarning, match="all the rows after it"):
            model.update(self.TABLE[day == 5])
        model.update(self.TABLE[day.between(5, 6)])
        assert_allclose(model.predict_proba(self.NEW), model.predict_proba(self.TABLE)[day == 7])

    def test_sequences_without_times(self):
        with pytest.warns(DataWarning, match="no times"):
            skm.MarkovChain(sequence="id", target="x").fit(self.PAST).predict(self.NEW)

    def test_years_in_a_header_are_continued(self):
        wide = pd.DataFrame([list("aaab"), list("abbb")], columns=range(2020, 2024))
        model = skm.MarkovChain().fit(skm.stack_sequences(wide.iloc[:, :3]))
        assert_allclose(
            model.predict_proba(skm.stack_sequences(wide[[2023]])), [[2 / 3, 1 / 3], [0, 1]]
        )


def test_a_merged_chain_remembers_the_sequences_of_every_part():
    table = long_table(skm.MarkovChain()).dropna()
    table = table[(table["id"] > "c2") | (table["x"] > 0)]  # one part lacks a state
    late, model = table["day"] > "2021-04-20", skm.MarkovChain(alpha=1, freq="D", **KEYS)
    parts = [clone(model).fit(rows) for _, rows in table[~late].groupby(table["id"] > "c2")]
    merged = skm.MarkovChain.merge(parts)
    assert_allclose(merged.predict_proba(table[late]), merged.predict_proba(table)[late])
