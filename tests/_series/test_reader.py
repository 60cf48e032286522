"""Labels, the clock and sequences, as seen through the counts of a chain."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmarkov import DataWarning, MarkovChain, stack_sequences
from skmarkov._series import labels
from skmarkov._series.placing import read_layout

AAABB = list("aaabb")
UNBROKEN, BROKEN = [[2, 1], [0, 1]], [[2, 0], [0, 1]]


def counts(X, **params):
    return MarkovChain(**params).fit(X).counts_.tolist()


def without_freq(index):
    return index if isinstance(index, pd.PeriodIndex) else type(index)(index, freq=None)


class TestLabels:
    @pytest.mark.parametrize(
        "X",
        [
            ["a", "b", np.nan, "b", "a"],
            ["a", "b", None, "b", "a"],
            ["a", "b", pd.NA, "b", "a"],
            ["a", "b", " ", "b", "a"],
            [["a"], ["b"], [np.nan], ["b"], ["a"]],
            np.array(["a", "b", "", "b", "a"]),
            np.array(["a", "b", np.nan, "b", "a"], dtype=object),
            np.ma.array(["a", "b", "z", "b", "a"], mask=[0, 0, 1, 0, 0]),
            pd.Series(["a", "b", None, "b", "a"], dtype="string"),
            pd.Series(["a", "b", None, "b", "a"], dtype="string[pyarrow]"),
            pd.Series(["a", "b", None, "b", "a"], dtype="category"),
            pd.Categorical(["a", "b", "", "b", "a"]),
            pl.Series(["a", "b", None, "b", "a"]),
            pl.Series(["a", "b", None, "b", "a"], dtype=pl.Categorical),
            pl.DataFrame({"x": ["a", "b", None, "b", "a"]}),
        ],
    )
    def test_a_missing_value_is_never_a_state(self, X):
        model = MarkovChain().fit(X)
        assert (model.states_.tolist(), model.counts_.tolist()) == (["a", "b"], [[0, 1], [1, 0]])

    def test_nan_turned_into_text(self):
        with pytest.warns(DataWarning, match="astype"):
            assert counts(np.array(["a", "b", np.nan, "b", "a"])) == [[0, 1], [1, 0]]

    @pytest.mark.parametrize(
        "states",
        [[-1, 0, 1], [10, 20], [False, True], [0.0, 1.0], [(0, 1), (1, 0)], [2**63 - 2, 2**63 - 1]],
    )
    def test_states_are_as_given(self, states):
        model = MarkovChain().fit(pd.Series([*states[::-1], None, *states], dtype=object))
        assert [(type(x), x) for x in model.states_.tolist()] == [(type(x), x) for x in states]
        assert set(model.sample(9, random_state=0).tolist()) <= set(states)

    def test_1_and_1_0_are_one_state(self):
        assert_array_equal(MarkovChain().fit([0, 1, 0]).predict([0.0, 1.0, np.nan])[1:], [1, 0])

    def test_categories_keep_their_order(self):
        order, x = ["low", "mid", "high"], ["high", "low", "high"]
        for column in (pd.Categorical(x, order, ordered=True), pl.Series(x, dtype=pl.Enum(order))):
            assert MarkovChain().fit(column).states_.tolist() == order

    def test_declared_states_appear_in_every_output(self):
        x = pd.Series(list("abab"))
        model = MarkovChain(states=["c", "a", "b"]).fit(x)
        assert model.predict_proba(x).shape == (4, 3)
        assert model.forecast_proba(x).columns.tolist() == ["c", "a", "b"]
        assert len(model.summary()) == 9
        with pytest.raises(ValueError, match=r"Row 1 is 'b'.*states"):
            MarkovChain(states=["a"]).fit(x)

    def test_an_unseen_label_is_impossible_and_unknown_as_history(self):
        model = MarkovChain().fit(list("aababb"))
        with pytest.warns(DataWarning, match="Row 1 is 'z'"):
            scores = model.score_samples(list("azb"))
        assert scores[1] == np.log(np.finfo(float).eps)
        assert scores[2] == model.score_samples(["a", None, "b"])[2]

    @given(
        seed=st.integers(0, 10**6),
        dtype=st.sampled_from(["int8", "uint8", "int64", "float64", "bool"]),
        low=st.sampled_from([0, 1, -1, 65, -128, 0.5]),
        span=st.sampled_from([1, 4, 62, 63, 64]),
    )
    def test_the_compiled_path_reads_as_the_general_one(self, seed, dtype, low, span):
        rng = np.random.default_rng(seed)
        x = (low + rng.choice([0, span // 2, span], 300)).astype(
            int if dtype != "float64" else float
        )
        x = x.astype(dtype)
        if dtype == "float64":
            x[rng.random(300) < 0.1] = np.nan
        general = MarkovChain().fit(x)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(labels, "_WORTH_COMPILING", 1)
            compiled = MarkovChain().fit(x)
        assert_array_equal(compiled.states_, general.states_, strict=True)
        assert_array_equal(compiled.counts_, general.counts_)


CLOCKS = [
    *(
        pd.date_range("2021-01-01", periods=30, freq=freq)
        for freq in ["D", "15min", "6h", "W", "28D"]
    ),
    *(
        pd.date_range("2021", periods=30, freq=freq)
        for freq in ["MS", "ME", "QS", "YE", "BME", "B"]
    ),
    *(
        pd.date_range("2021-03-26", periods=30, freq=freq, tz="Europe/Paris")
        for freq in ["D", "6h"]
    ),
    pd.date_range("2021-10-30 22:00", periods=30, freq="h", tz="Europe/Paris"),
    pd.date_range("2021-03-27", periods=30, freq="6h").tz_localize("Europe/Paris"),
    pd.date_range("2021-03-26", periods=30, freq="D", tz="UTC").tz_convert("Europe/Paris"),
    pd.date_range("2021-01-15 09:00", periods=30, freq=pd.DateOffset(months=1)),
    pd.date_range("1500-01-01", periods=30, freq="D", unit="s"),
    pd.period_range("2021", periods=30, freq="M"),
    pd.timedelta_range(0, periods=30, freq="10s"),
]


class TestClock:
    @pytest.mark.parametrize("index", CLOCKS, ids=lambda index: f"{index.dtype}-{index.freqstr}")
    def test_skipped_steps_are_missing_values(self, index):
        x = pd.Series(np.random.default_rng(0).integers(3, size=30), index)
        kept = ~np.isin(np.arange(30), [3, 7, 8, 20])
        assert counts(x.set_axis(without_freq(index))) == counts(x.to_numpy())
        model, expected = MarkovChain().fit(x[kept]), MarkovChain().fit(x.where(kept).to_numpy())
        assert_array_equal(model.counts_, expected.counts_)
        assert_allclose(model.predict_proba(x[kept]), expected.predict_proba(x.where(kept))[kept])

    @pytest.mark.parametrize(
        "index", CLOCKS[:13] + CLOCKS[16:], ids=lambda index: str(index.freqstr)
    )
    def test_forecasts_lie_on_the_future_index(self, index):
        x = pd.Series(np.arange(30) % 2, index).drop(index[3])
        model = MarkovChain().fit(x)
        assert model.forecast(x[:19], 10).index.tolist() == index[20:].tolist()
        assert model.forecast(x[:1], 2).index.tolist() == index[1:3].tolist()
        panel = stack_sequences({"a": x[:19], "b": x[:24]})
        expected = [("a", index[20]), ("a", index[21]), ("b", index[25]), ("b", index[26])]
        assert model.forecast(panel, 2).index.tolist() == expected

    @pytest.mark.parametrize(
        "convert",
        [pd.DatetimeIndex, pd.Index, lambda days: pd.Index(days, dtype="date32[pyarrow]")],
    )
    def test_an_absent_day_invents_no_transition(self, convert):
        x = pd.Series(AAABB, convert([date(2021, 1, day) for day in (1, 2, 3, 5, 6)]))
        assert (counts(x), MarkovChain().fit(x).freq_) == (BROKEN, "D")

    def test_one_absent_weekend_is_a_gap(self):
        days = pd.to_datetime(
            ["2021-01-06", "2021-01-07", "2021-01-08", "2021-01-11", "2021-01-12"]
        )
        assert counts(pd.Series(AAABB, days)) == BROKEN

    def test_a_late_reading_or_an_event_log_is_consecutive(self):
        stamps = pd.to_datetime([0, 60, 120, 187, 240], unit="m")
        with pytest.warns(DataWarning, match=r"row 3.*freq='event'.*round"):
            assert counts(pd.Series(AAABB, stamps)) == UNBROKEN
        with pytest.warns(DataWarning, match="no regular step"):
            assert counts(pd.Series(AAABB, pd.to_datetime([0, 7, 7, 18, 41], unit="s"))) == UNBROKEN

    def test_later_calls_reuse_the_fitted_step(self):
        x = pd.Series(np.arange(60) % 2, pd.date_range("2021", periods=60))
        model = MarkovChain().fit(x)
        assert model.score_samples(x.iloc[[0, 2, 6]])[1:].tolist() == [0, 0]
        with pytest.warns(DataWarning, match="step '2D'.*fitted on 'D'"):
            assert model.score_samples(x[::2])[1:].sum() == 0
        with pytest.warns(DataWarning, match="step 'h'"):
            model.score(x.set_axis(pd.date_range("2021", periods=60, freq="h")))
        with pytest.warns(DataWarning, match="step 'ME'"):
            model.score(x.set_axis(pd.period_range("2021", periods=60, freq="M")))

    @pytest.mark.parametrize("freq", ["B", "BMS", "BME", "MS", "W-WED"])
    def test_a_short_history_keeps_the_fitted_step(self, freq):
        index = pd.date_range("2024", periods=60, freq=freq)
        x = pd.Series(np.arange(60) % 2, without_freq(index))
        model, chunked = MarkovChain().fit(x), MarkovChain().fit(x[:30])
        for stop in range(35, 61, 5):
            assert chunked.partial_fit(x[stop - 5 : stop]).freq_ == model.freq_
        assert_array_equal(chunked.counts_, model.counts_)
        for start, stop in [(0, 5), (4, 6), (3, 10), (7, 8)]:
            assert (
                model.forecast(x[start:stop], 3).index.tolist() == index[stop : stop + 3].tolist()
            )

    def test_month_starts_after_a_fit_on_month_ends(self):
        ends, starts = (pd.date_range("2024", periods=6, freq=freq) for freq in ("ME", "MS"))
        model = MarkovChain().fit(pd.Series(AAABB, ends[:5]))
        assert model.forecast(pd.Series(AAABB, starts[:5])).index == starts[5]

    def test_cost_follows_the_rows(self):
        stamps = pd.to_datetime([0, 1, 2, 3 * 10**9, 3 * 10**9 + 1], unit="s")
        model = MarkovChain().fit(pd.Series(AAABB, stamps))
        assert model.counts_.tolist() == BROKEN
        assert read_layout(stamps, 5).n_steps == 5
        assert model.forecast(pd.Series(AAABB, stamps)).to_dict() == {
            stamps[-1] + pd.Timedelta("1s"): "b"
        }

    def test_forecasts_may_pass_the_end_of_nanosecond_time(self):
        x = pd.Series([0, 1, 0], pd.date_range("2200", periods=3, freq="YS", unit="ns"))
        assert MarkovChain().fit(x).forecast(x, 100).index[-1].year == 2302

    def test_a_plain_integer_index_carries_no_time(self):
        x = pd.Series(AAABB, [1, 2, 3, 5, 6])
        assert counts(x) == UNBROKEN
        assert MarkovChain().fit(x).forecast(x, 2).index.tolist() == [7, 8]

    def test_dates_of_skipped_and_added_steps(self):
        months = pd.date_range("2021", periods=12, freq="ME")
        layout, _ = read_layout(months[[0, 1, 2, 5, 6, 8]], 6).extended(3)
        assert layout.dates().tolist() == months.tolist()


class TestSequences:
    @pytest.mark.parametrize(
        "sequences",
        [
            [["a", "a"], ["b", "b"]],
            ["aa", "", "bb"],
            {"x": np.array(["a", "a"]), (1, 2): ("b", "b")},
            np.array([["a", "a"], ["b", "b"]]),
            pd.DataFrame([["a", "a", None], ["b", "b", None]]),
            pd.DataFrame([["a", "a"], ["b", "b"]], pd.date_range("2021", periods=2)),
            pl.DataFrame({"t0": ["a", "b"], "t1": ["a", "b"]}),
            pd.Series([["a", "a"], ["b", "b"]], ["x", "y"]),
            [pd.Series(["a", "a"], [7, 3]), pd.Series(["b", "b"])],
            [np.ma.array([0, 0, 1], mask=[0, 0, 1]), np.array([1, 1])],
        ],
    )
    def test_no_transition_crosses_sequences(self, sequences):
        assert counts(stack_sequences(sequences)) == [[1, 0], [0, 1]]

    @pytest.mark.parametrize(
        "sequences", ["ab", [1, 2], [], [[]], pd.DataFrame([[0], [1]], [5, 5])]
    )
    def test_stacking_refuses(self, sequences):
        with pytest.raises(ValueError, match="equence"):
            stack_sequences(sequences)

    def test_an_integer_level_is_a_clock(self):
        index = pd.MultiIndex.from_product([["x"], [1990, 1995, 2000, 2010, 2015]])
        model = MarkovChain().fit(pd.Series(AAABB, index))
        assert (model.counts_.tolist(), model.freq_) == (BROKEN, 5)

    @given(seed=st.integers(0, 10**6), time_first=st.booleans())
    def test_interleaved_rows_give_results_in_input_order(self, seed, time_first):
        rng = np.random.default_rng(seed)
        levels = [pd.date_range("2021", periods=20), ["x", "y"], [1, 2]]
        index = pd.MultiIndex.from_product(levels, names=["day", "site", "gauge"])
        x = pd.Series(rng.integers(3, size=80), index)[rng.random(80) < 0.9]
        x = x if time_first else x.reorder_levels([1, 2, 0])
        model = MarkovChain(2, alpha=1).fit(x)
        parts = {
            name: part.droplevel(["site", "gauge"]) for name, part in x.groupby(["site", "gauge"])
        }
        assert_array_equal(model.counts_, counts(stack_sequences(parts), order=2))
        scores, forecast = pd.Series(model.score_samples(x), x.index), model.forecast_proba(x, 2)
        for name, part in parts.items():
            assert_allclose(scores.xs(name, level=["site", "gauge"]), model.score_samples(part))
            own, expected = (
                forecast.xs(name, level=["site", "gauge"]),
                model.forecast_proba(part, 2),
            )
            assert_allclose(own, expected)
            assert own.index.tolist() == expected.index.tolist()

    def test_columns_are_pooled_and_any_single_series_is_taken_afterwards(self):
        X = pd.DataFrame({"p": list("aaa"), "q": list("bbb")}, pd.date_range("2021", periods=3))
        model = MarkovChain().fit(X)
        assert model.counts_.tolist() == [[2, 0], [0, 2]]
        assert model.predict_proba(X).shape == (3, 2, 2)
        assert model.forecast(X).to_numpy().tolist() == [["a", "b"]]
        assert model.forecast_proba(X)["q", "b"].item() == 1
        for single in (X["q"], X[["q"]].rename(columns={"q": "other"}), list("bbb")):
            assert np.ravel(model.forecast(single)).tolist() == ["b"]
        with pytest.warns(DataWarning, match="stack_sequences"):
            MarkovChain().fit(X.to_numpy())

    def test_columns_with_no_label_in_common_warn(self):
        X = pd.DataFrame({"p": list("aab"), "q": list("xyy")}, pd.date_range("2021", periods=3))
        with pytest.warns(DataWarning, match="no label in common"):
            MarkovChain().fit(X)

    def test_churn_panel(self):
        panel = stack_sequences(["nac", "naaac", "naaaa", "n"])
        model = MarkovChain().fit(panel)
        assert model.score_samples(panel).min() > -2
        assert "c" not in model.sample(1, n_sequences=200, random_state=0)
        assert model.sample(2, history=panel, random_state=0).shape == (2, 4)
