"""`backtest` against loops written by hand, and its scores against their formulas."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn import metrics
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from specimens import KEYS, MODELS, dated, long_table, name_of, series_for, with_keys

import skmarkov as skm
from skmarkov import backtest, pipeline
from skmarkov.metrics import backtest_scores

DAY = pd.Timedelta(days=1)
LEVELS = [0.1, 0.5, 0.9]


def sales(n=50, n_sequences=3, seed=0):
    rng = np.random.default_rng(seed)
    days = pd.date_range("2024-01-01", periods=n)
    table = pd.DataFrame({"id": np.repeat(list("abcdef")[:n_sequences], n)})
    table = table.assign(day=np.tile(days, n_sequences), price=rng.normal(5, 0.5, len(table)))
    return table.assign(x=rng.poisson(np.exp(7 - table["price"])))


def by_hand(estimator, table, steps, cutoffs, *, refit=True):
    """The forecasts and their spread, by the keys and the cutoff."""
    parts, fitted, last = [], None, None
    for cutoff in cutoffs:
        past = table[table["day"] <= cutoff]
        if refit or fitted is None:
            fitted = clone(estimator).fit(past)
        else:
            past = past[past["day"] > last]
            pipeline.update(fitted, past)
        last, final = cutoff, pipeline.final_model(fitted)
        ahead = {"exog": table.drop(columns="x")} if final._traits.exog else {}
        n = steps + (cutoff - past.groupby("id")["day"].max().min()).days
        means = pipeline.forecast(fitted, past, n, **ahead).set_index(["id", "day"])
        if hasattr(final, "states_"):
            spread = pipeline.forecast_proba(fitted, past, n, **ahead)
        else:
            spread = pipeline.forecast_quantiles(fitted, past, n, np.arange(1, 10) / 10, **ahead)
        both = pd.concat([means.squeeze("columns"), spread.set_index(["id", "day"])], axis=1)
        rows = table[table["day"].between(cutoff + DAY, cutoff + steps * DAY)]
        parts.append(both.loc[pd.MultiIndex.from_frame(rows[["id", "day"]])].sort_index())
    return pd.concat(parts, keys=cutoffs, names=["cutoff"])


def check_by_hand(estimator, table, steps=3, n_windows=2, stride=3, **options):
    found = backtest(estimator, table, steps, n_windows=n_windows, stride=stride, **options)
    end = table.dropna(subset="x")["day"].max()
    cutoffs = [end - (steps + stride * i) * DAY for i in reversed(range(n_windows))]
    expected = by_hand(estimator, table, steps, cutoffs, **options)
    assert_array_equal(found["horizon"], (found["day"] - found["cutoff"]).dt.days)
    found = found.set_index(["cutoff", "id", "day"]).sort_index()
    assert found.index.tolist() == expected.index.tolist()
    columns = ["forecast", *found.filter(regex="^(q0|proba_)")]
    assert_allclose(found[columns].astype(float), expected.astype(float), rtol=1e-9, atol=1e-12)
    return found


@pytest.mark.filterwarnings("ignore:The fitted model is explosive")
@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_every_model_equals_a_loop_written_by_hand(model):
    steps_by_visit = isinstance(model, skm.ContinuousTimeChain)
    table = long_table(model, 3, 60, absent=0 if steps_by_visit else 0.1)
    found = check_by_hand(with_keys(model), table)
    assert backtest_scores(found.reset_index()).notna().all(axis=None)
    if not hasattr(model, "threshold"):
        actual = table.set_index(["id", "day"])["x"][found.index.droplevel("cutoff")]
        assert_array_equal(found["actual"].astype(float), actual)


def scaled():
    scaler = make_column_transformer(
        (StandardScaler(), ["price"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return scaler.set_output(transform="pandas")


def with_last_price(table):
    return table.assign(last_price=table.groupby("id")["price"].shift())


ESTIMATORS = {
    "model": skm.INGARCH(exog=["price"], **KEYS),
    "scaler": make_pipeline(scaled(), skm.AdaptiveCounts(exog=["price"], **KEYS)),
    "lagged covariate": make_pipeline(
        FunctionTransformer(with_last_price), skm.CountCNAR(exog=["last_price"], **KEYS)
    ),
    "imputer": make_pipeline(skm.MarkovImputer(**KEYS), skm.GaussianChain(1, exog="price", **KEYS)),
    "bins": make_pipeline(skm.Discretizer(n_bins=3, **KEYS), skm.MarkovChain(alpha=1, **KEYS)),
    "search": GridSearchCV(
        skm.GaussianChain(**KEYS), {"order": [0, 1]}, cv=skm.PanelSplit(2, time="day")
    ),
}


def with_gaps(table):
    return table.assign(x=table["x"].mask(np.arange(len(table)) % 7 == 1))


@pytest.mark.filterwarnings("ignore:The counts vary")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_pipelines_and_searches_equal_a_loop_written_by_hand(name):
    check_by_hand(ESTIMATORS[name], with_gaps(sales()), steps=4, stride=2, n_windows=3)


@pytest.mark.parametrize("name", ["model", "scaler", "bins"])
def test_without_refit_it_equals_updates(name):
    check_by_hand(ESTIMATORS[name], sales(), n_windows=3, refit=False)


def with_leak(table):
    return table.assign(log=np.log1p(table["x"]), hint=table.groupby("id")["x"].shift(1))


LEAKY = {
    "hint": make_pipeline(FunctionTransformer(with_leak), skm.INGARCH(exog=["hint"], **KEYS)),
    "renamed target": make_pipeline(
        FunctionTransformer(with_leak),
        skm.GaussianChain(1, exog=["hint"], **KEYS | {"target": "log"}),
    ),
    "pool": skm.AutoMarkov(kind="counts", **KEYS),
}


@pytest.mark.filterwarnings("ignore::skmarkov.DataWarning")
@pytest.mark.parametrize("name", [*ESTIMATORS, *LEAKY])
@settings(max_examples=3)
@given(seed=st.integers(0, 99), window=st.integers(0, 1), refit=st.booleans())
def test_no_value_after_a_cutoff_reaches_its_forecasts(name, seed, window, refit):
    table, estimator = with_gaps(sales(30)), (ESTIMATORS | LEAKY)[name]
    before = backtest(estimator, table, 3, n_windows=2, refit=refit)
    cutoff = before["cutoff"].unique()[window]
    other = np.random.default_rng(seed).poisson(40, len(table))
    table = table.assign(x=table["x"].where(table["day"] <= cutoff, other))
    after = backtest(estimator, table, 3, n_windows=2, refit=refit)
    before, after = (
        each[each["cutoff"] <= cutoff].drop(columns=["actual", "likelihood"], errors="ignore")
        for each in (before, after)
    )
    pd.testing.assert_frame_equal(before, after)


def test_a_covariate_made_from_the_target_is_pointed_out_once():
    with pytest.warns(skm.DataWarning, match="'hint' from values of the target") as caught:
        backtest(LEAKY["hint"], sales(), 3, n_jobs=2)
    assert len(caught) == 1


def test_jobs_and_progress(capsys):
    serial = backtest(ESTIMATORS["model"], sales(), 2)
    parallel = backtest(ESTIMATORS["model"], sales(), 2, n_jobs=2, verbose=True)
    pd.testing.assert_frame_equal(serial, parallel)
    assert "3/3" in capsys.readouterr().err
    assert not hasattr(ESTIMATORS["model"], "coef_")


@pytest.mark.parametrize("name", ["model", "bins"])
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_the_result_is_in_the_library_of_x(convert, name):
    table = sales().assign(day=lambda x: x["day"].dt.date)
    found = backtest(ESTIMATORS[name], convert(table), 3)
    expected = backtest(ESTIMATORS[name], sales(), 3)
    assert type(found) is type(convert(table))
    assert found["cutoff"].__class__ is found["day"].__class__
    assert_allclose(np.asarray(found["forecast"]), expected["forecast"])
    scores = backtest_scores(found, ["id", "horizon"])
    assert type(scores) is type(found)
    assert_allclose(scores.to_pandas().iloc[:, 2:], backtest_scores(expected, ["id", "horizon"]))


def test_it_survives_parquet():
    table = backtest(ESTIMATORS["bins"], with_gaps(sales()), 3)
    again = pd.read_parquet(io.BytesIO(table.to_parquet()))
    pd.testing.assert_frame_equal(backtest_scores(again), backtest_scores(table))


@pytest.mark.parametrize(
    ("X", "keys"),
    [
        (list(np.arange(30) % 4), {"step": [28, 29]}),
        (dated(np.arange(30) % 4), {"time": pd.to_datetime(["2021-01-29", "2021-01-30"])}),
        (pd.Series(np.arange(30) % 4, range(1990, 2020)), {"step": [2018, 2019]}),
        (
            pd.DataFrame({"a": dated(np.arange(30) % 4), "b": dated(np.arange(30) % 5)}),
            {"target": list("aabb"), "time": pd.to_datetime(["2021-01-29", "2021-01-30"] * 2)},
        ),
        (
            skm.stack_sequences([np.arange(30) % 4, np.arange(29) % 3]),
            {"sequence": [0, 0, 1], "step": [28, 29, 28]},
        ),
    ],
    ids=["list", "dates", "years", "columns", "stacked"],
)
def test_the_keys_of_other_inputs(X, keys):
    found = backtest(skm.INAR(), X, 2, n_windows=1, q=[])
    assert list(found) == [
        *keys, "cutoff", "horizon", "actual", "forecast", "naive", "naive_std", "scale"
    ]  # fmt: skip
    assert {name: found[name].tolist() for name in keys} == {x: list(keys[x]) for x in keys}


def test_each_sequence_is_cut_from_its_own_end():
    table = sales().query("id != 'b' or day < '2024-02-01'")
    found = backtest(skm.INAR(**KEYS), table, 2, n_windows=1, align="end")
    last = table.groupby("id").tail(2)
    past = table.drop(last.index)
    assert_array_equal(found[["id", "day", "actual"]], last[["id", "day", "x"]])
    assert_allclose(found["forecast"], skm.INAR(**KEYS).fit(past).forecast(past, 2)["x"])
    assert set(backtest(skm.INAR(**KEYS), table, 2)["id"]) == {"a", "c"}


def test_sequences_that_keep_their_own_days_get_whole_windows():
    table = sales().assign(day=lambda x: x["day"].min() + 7 * (x["day"] - x["day"].min()))
    table["day"] += table["id"].map({"a": 0, "b": 2, "c": 5}) * DAY
    found = backtest(skm.INAR(**KEYS), table, 4)
    assert_array_equal(found["horizon"], np.tile([1, 2, 3, 4], 9))
    assert_array_equal(found["day"] - found["cutoff"], found["horizon"] * 7 * DAY)


def test_new_sequences_and_rows_to_come_are_left_out():
    table = sales().query("id != 'c' or day > '2024-02-14'")
    table = table.assign(x=table["x"].mask(table["day"] > "2024-02-17"))
    found = backtest(skm.INAR(**KEYS), table, 2, n_windows=2)
    assert found["day"].max() == pd.Timestamp("2024-02-17")
    assert found.groupby("cutoff")["id"].nunique().tolist() == [2, 3]


def test_a_state_that_an_early_fit_lacked():
    with pytest.warns(skm.DataWarning, match="not seen in fit"):
        found = backtest(skm.MarkovChain(alpha=1), list("abaabbab" * 3 + "caca"), 2, n_windows=2)
    assert found["actual"].tolist() == list("caca")
    assert_allclose(found.filter(like="proba_").sum(axis=1), 1)
    assert found["likelihood"][0] == found["proba_c"][0] == 0


def test_scores_of_numbers_follow_their_formulas():
    table = sales(60)
    found = backtest(ESTIMATORS["model"], table, 10, n_windows=1, q=LEVELS)
    past = table.pivot(index="day", columns="id", values="x")[:50]
    errors = past.diff(7)
    assert_allclose(found["scale"], errors.abs().mean().repeat(10))
    assert_allclose(found["naive"], past.iloc[np.arange(10) % 7 - 7].T.to_numpy().ravel())
    spreads = np.outer((errors**2).mean(), np.arange(10) // 7 + 1).ravel() ** 0.5
    assert_allclose(found["naive_std"], spreads)
    scores, y = backtest_scores(found).iloc[0], found["actual"]
    naive = {f"q{x}": np.maximum(found["naive"] + norm.ppf(x) * spreads, 0) for x in LEVELS}
    for prefix, point, quantiles in [
        ("", found["forecast"], found),
        ("naive_", found["naive"], naive),
    ]:
        expected = {
            "mae": metrics.mean_absolute_error(y, point),
            "rmse": metrics.root_mean_squared_error(y, point),
            "mase": ((y - point).abs() / found["scale"]).mean(),
            "pinball": np.mean(
                [metrics.mean_pinball_loss(y, quantiles[f"q{x}"], alpha=x) for x in LEVELS]
            ),
        }
        assert {name: scores[prefix + name] for name in expected} == pytest.approx(expected)
    assert scores["coverage_80"] == y.between(found["q0.1"], found["q0.9"]).mean()
    by_horizon = backtest_scores(found, "horizon")
    assert by_horizon["n"].to_dict() == dict.fromkeys(range(1, 11), 3)
    assert by_horizon["mae"].mean() == pytest.approx(scores["mae"])


def test_scores_of_labels_follow_their_formulas():
    x = series_for(skm.MarkovChain(), 300, missing=0).astype(int)
    found = backtest(skm.MarkovChain(), x, 2, n_windows=30, refit=False)
    scores, proba = backtest_scores(found).iloc[0], found.filter(regex="^proba_").to_numpy()
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(found["actual"], proba))
    assert scores["brier"] == pytest.approx(
        ((proba - np.eye(3)[found["actual"]]) ** 2).sum(1).mean()
    )
    assert scores["accuracy"] == (found["actual"] == found["forecast"]).mean()
    assert scores["naive_accuracy"] == (found["actual"].to_numpy() == x[found["cutoff"]]).mean()
    assert found["naive_proba"][1] == ((x[:240].diff(2) == 0).sum() + 1) / (238 + 3)
    assert "pinball" in backtest_scores(backtest(skm.MarkovChain(), x, 2, q=LEVELS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 20}, "longest sequence has 50. Lower n_windows"),
        ({"steps": 0}, "steps must be"),
        ({"align": "start"}, "align must be"),
        ({"q": [10, 90]}, "q must be"),
        ({"estimator": skm.MarkovChain(**KEYS | {"target": "id", "sequence": None}), "q": 0.5,
          "X": sales(50, 1)}, "Leave q out"),
        ({"estimator": skm.INAR(**KEYS | {"sequence": "horizon"}),
          "X": sales().rename(columns={"id": "horizon"})}, "Rename that key"),
        ({"estimator": make_pipeline(
            FunctionTransformer(lambda x: x.sort_values("price")), skm.INAR(**KEYS))}, "order of"),
    ],
)  # fmt: skip
def test_mistakes(options, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=message):
        backtest(**{"estimator": skm.INAR(**KEYS), "X": sales(), "steps": 3} | options)


def test_a_mistyped_last_date_is_named():
    table = sales()
    table.loc[149, "day"] += 365 * DAY
    with pytest.warns(skm.DataWarning, match="2 of 3 window.*at 2025-02-18"):
        found = backtest(skm.INAR(**KEYS), table, 3)
    assert found["actual"].tolist() == [table.loc[149, "x"]]


def test_scores_name_what_they_lack():
    found = backtest(skm.INAR(**KEYS), sales(), 3)
    with pytest.raises(ValueError, match="lacks 'cutoff'"):
        backtest_scores(sales())
    with pytest.raises(ValueError, match="got 'store'"):
        backtest_scores(found, by="store")
