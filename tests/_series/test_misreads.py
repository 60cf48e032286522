"""Tables that are easy to misread: each is read rightly, or the reader says what is amiss."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from specimens import MODELS, dated, name_of, series_for

import skmarkov as skm
from skmarkov import DataWarning, MarkovChain, analysis, stack_sequences

MONTHS = pd.to_datetime(["2023-11", "2023-12", "2024-01", "2024-03", "2024-04"])
TIMES = {  # each skips one step, after the third
    "yyyymm": [202311, 202312, 202401, 202403, 202404],
    "yyyyww": [202051, 202052, 202053, 202102, 202103],
    "yyyyq": [20233, 20234, 20241, 20243, 20244],
    "fractional years": 2023 + np.array([10, 11, 12, 14, 15]) / 12,
    "objects": pd.Index([1, 2, 3, 5, 6], object),
    "categories": pd.Categorical([1, 2, 3, 5, 6]),
    "whole floats": [1.0, 2.0, 3.0, 5.0, 6.0],
    "arrow integers": pd.array([1, 2, 3, 5, 6], pd.ArrowDtype(pa.int16())),
    "arrow dates": pd.array(MONTHS.date, pd.ArrowDtype(pa.date32())),
    "arrow stamps": pd.array(MONTHS, pd.ArrowDtype(pa.timestamp("ms"))),
    "dates": MONTHS.date,
}
AS_TEXT = {
    "months": MONTHS.strftime("%Y-%m"),
    "weeks": ["2020-W51", "2020-W52", "2020-W53", "2021-W02", "2021-W03"],
}
WITH_A_GAP = [[1, 1], [1, 0]]  # the counts of "aab" and "ba"


def panel(values, *levels):
    return pd.Series(list(values), pd.MultiIndex.from_arrays(levels))


def counts(X, **keys):
    return MarkovChain(**keys).fit(X).counts_.tolist()


class TestTimes:
    @pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
    def test_in_a_level(self, times):
        assert counts(panel("aabba", ["c"] * 5, times)) == WITH_A_GAP

    @pytest.mark.parametrize("times", (TIMES | AS_TEXT).values(), ids=TIMES | AS_TEXT)
    def test_in_a_column_or_a_header(self, times):
        table = pd.DataFrame({"t": times, "x": list("aabba")})[::-1]
        assert counts(table, time="t") == WITH_A_GAP
        wide = pd.DataFrame([list("aabba")], columns=list(times)).iloc[:, ::-1]
        assert counts(stack_sequences(wide)) == WITH_A_GAP

    def test_a_forecast_spells_months_as_they_came(self):
        table = pd.DataFrame({"t": [202410, 202411, 202412], "x": list("aba")})
        assert MarkovChain(time="t").fit(table).forecast(table, 2)["t"].tolist() == [202501, 202502]

    def test_a_step_that_discards_most_pairs_is_pointed_out(self):
        days = pd.to_datetime(np.cumsum([1, 1, 1, 3, 2, 5, 4, 1, 6, 7]), unit="D")
        x = pd.Series(list("ab" * 5), days)
        with pytest.warns(DataWarning, match="6 of 9 pairs.*freq="):
            MarkovChain().fit(x)
        assert np.sum(counts(x, freq="event")) == 9
        assert np.sum(counts(x, freq="D")) == 3

    def test_clicks_stamped_to_the_second_all_count(self):
        seconds = np.cumsum(np.tile([1, 1, 1, 4, 9, 0, 30, 7, 12, 5], 20))
        X = panel("abcd" * 50, np.repeat(range(20), 10), pd.to_datetime(seconds, unit="s"))
        with pytest.warns(DataWarning, match="freq='event'") as caught:
            model = MarkovChain().fit(X)
        assert model.counts_.sum() == 180
        assert "reset_index" not in str(caught[0].message)

    def test_the_reading_of_fit_holds_whatever_else_is_in_the_batch(self):
        model = MarkovChain().fit(panel("aabab", ["c"] * 5, range(5)))
        sparse = panel("aba", ["d"] * 3, [0, 2, 4])
        expected = model.predict_proba(["a", None, "b", None, "a"])[::2]
        assert_allclose(model.predict_proba(sparse), expected)

    def test_row_numbers_of_a_groupby_are_no_clock(self):
        log = pd.DataFrame({"user": list("xxyyxxyy"), "page": list("abacbcaa")})
        assert np.sum(counts(log.groupby("user")["page"].apply(lambda pages: pages))) == 6

    def test_a_counter_that_breaks_ties_is_pointed_out(self):
        days = pd.to_datetime([0, 0, 1, 2, 3], unit="D")
        with pytest.warns(DataWarning, match="last level"):
            MarkovChain().fit(panel("ababa", ["u"] * 5, days, [0, 1, 0, 0, 0]))

    def test_fractional_times_must_be_in_order(self):
        with pytest.raises(ValueError, match="backwards"):
            MarkovChain().fit(panel("abc", ["p"] * 3, [2.4, 1.1, 0.0]))


class TestStacking:
    LOG = pd.DataFrame({"id": [7, 8, 7, 8, 7], "x": list("abbba")})

    def test_groups_keep_their_names(self):
        by_polars = pl.from_pandas(self.LOG).group_by("id", maintain_order=True)
        for groups in (self.LOG.groupby("id")["x"], self.LOG.groupby(["id"]), by_polars):
            stacked = stack_sequences(groups)
            assert list(stacked.index) == [(7, 0), (7, 1), (7, 2), (8, 0), (8, 1)]
            assert np.ravel(stacked).tolist() == list("ababb")

    def test_panels_keep_their_sequences(self):
        inner = stack_sequences(["ab", "ba"])
        assert counts(stack_sequences({"north": inner, "south": inner})) == [[0, 2], [2, 0]]
        with pytest.raises(ValueError, match="stacked already"):
            stack_sequences(inner)

    def test_years_in_an_index_keep_their_gap(self):
        x = pd.Series(list("aabba"), [2001, 2002, 2003, 2005, 2006])
        assert_array_equal(counts(stack_sequences([x, x])), 2 * np.array(WITH_A_GAP))

    def test_numbered_columns_go_by_their_numbers(self):
        wide = pd.DataFrame([list("bca")], columns=["m10", "m11", "m9"])
        assert stack_sequences(wide).tolist() == list("abc")
        with pytest.warns(DataWarning, match=r"set_index\('id'\)"):
            stack_sequences(wide.assign(id="x"))
        assert len(stack_sequences(wide.assign(last="a"))) == 4

    def test_a_long_table_is_pointed_out(self):
        with pytest.warns(DataWarning, match="sequence="):
            stack_sequences(self.LOG)


class TestLabelledInput:
    def test_axes_of_a_csv_file_are_matched(self):
        table = pd.read_csv(io.StringIO(",1,2\n2,0.3,0.7\n1,0.9,0.1\n"), index_col=0)
        for states in (None, [1, 2]):
            model = MarkovChain.from_params(table, states=states)
            assert_allclose(model.transition_matrix_, [[0.9, 0.1], [0.3, 0.7]])
        assert_allclose(analysis.n_step_matrix(table, 1).loc[1, [1, 2]], [0.9, 0.1])

    def test_a_row_is_not_given_to_another_state(self):
        table = pd.DataFrame(np.eye(2), index=["in", "ad"], columns=["ad", "buy"])
        with pytest.raises(ValueError, match="lack 'buy'"):
            MarkovChain.from_params(table)

    def test_adjacency_is_matched_by_label(self):
        X = pd.DataFrame(np.random.default_rng(0).poisson(2, (60, 2)), columns=["11", "12"])
        table = pd.read_csv(io.StringIO(",12,11\n11,1,0\n12,0,0\n"), index_col=0)
        by_label, by_place = (
            skm.SpatioTemporalCNAR(family="poisson", adjacency=each).fit(X).coef_
            for each in (table, [[0, 1], [0, 0]])
        )
        assert_array_equal(by_label, by_place)

    def test_four_places_are_renormalised_but_a_wrong_sum_is_not(self):
        model = MarkovChain.from_params([[0.3333] * 3, [0.1, 0.8, 0.1], [0.6667, 0.1667, 0.1667]])
        assert_allclose(model.transition_matrix_[0], 1 / 3)
        with pytest.raises(ValueError, match="sum to 1"):
            MarkovChain.from_params([[0.5, 0.499], [0.5, 0.5]])

    def test_future_covariates_go_by_their_keys(self):
        X = pd.DataFrame({"id": list("aabb"), "t": [0, 1, 0, 1], "y": [3, 4, 3, 4], "z": 0.0})
        model = skm.CountCNAR.from_params([1.0, 0.0, 1.0], exog=["z"])
        future = pd.DataFrame({"id": ["b", "a"], "t": 2, "z": [2.0, 0.0]})
        assert_allclose(
            np.ravel(model.forecast(X.set_index(["id", "t"]), exog=future)), np.exp([1, 3])
        )
        model.set_params(sequence="id", time="t", target="y")
        assert_allclose(model.forecast(X, exog=pl.from_pandas(future))["y"], np.exp([1, 3]))


class TestMeaning:
    @pytest.mark.parametrize("model", MODELS, ids=name_of)
    def test_wholly_empty_rows_are_skipped(self, model):
        x = series_for(model)
        padded = pd.concat([x, pd.Series(np.nan, pd.DatetimeIndex([None, None]), name="x")])
        assert clone(model).fit(padded).score(padded) == pytest.approx(clone(model).fit(x).score(x))

    @pytest.mark.parametrize(
        "transformer", [skm.MarkovImputer(), skm.MarkovFeatures()], ids=name_of
    )
    def test_one_sequence_to_a_row(self, transformer):
        wide = pd.DataFrame([list("aaa"), list("bbb")] * 5, columns=["2021", "2022", "2023"])
        with pytest.warns(DataWarning, match="stack_sequences"):
            transformer.fit(wide)

    def test_a_column_left_out_of_exog(self):
        X = pd.DataFrame(
            {"y": series_for(skm.INAR()), "z": np.arange(200) % 3, "flag": np.arange(200) % 2}
        )
        with pytest.warns(DataWarning, match="target="):
            skm.CountCNAR(exog=["z"]).fit(X)
        named = skm.CountCNAR(exog=["z"], target="y").fit(X)
        assert_array_equal(named.coef_, skm.CountCNAR(exog=["z"]).fit(X[["y", "z"]]).coef_)

    def test_whole_numbers_as_text(self):
        flows = np.random.default_rng(0).integers(50, 9000, 400).astype(str).tolist()
        with pytest.warns(DataWarning, match="as text.*to_numeric"):
            MarkovChain().fit([*flows, "Eqp"])

    @pytest.mark.parametrize("model", [MarkovChain(), skm.BinaryMarkovChain()], ids=name_of)
    def test_a_flag_that_is_one_or_blank(self, model):
        with pytest.warns(DataWarning, match=r"'x' is blank in 80 of 100.*fillna\(0\)"):
            model.fit(dated(np.where(np.arange(100) % 10 < 2, 1, np.nan)))

    @pytest.mark.parametrize(
        "twin", ["cafe\u0301", "caf\u00e9.", "caf\u00e9\u200b", "\uff43af\u00e9"]
    )
    def test_labels_that_look_alike(self, twin):
        with pytest.warns(DataWarning, match="look alike"):
            MarkovChain().fit(["caf\u00e9", "tea", twin, "tea"] * 5)

    @pytest.mark.parametrize(
        "convert", [lambda x: x / 254, lambda x: x * 0.18 - 3], ids=["scaled", "shifted"]
    )
    def test_a_missing_code_in_other_units(self, convert):
        x = np.tile([0, 0, 51, 21, 0, 158, 0, 0, -9999, 3], 30)
        with pytest.warns(DataWarning, match="change of units"):
            skm.NonparametricTransition().fit(convert(x))

    def test_an_error_names_its_column(self):
        X = pd.DataFrame({"rain": [1, 2, 1, None, 2, 1], "hail": [None, 1, None, None, 1, None]})
        with pytest.raises(ValueError, match="'hail'"):
            skm.MarkovImputer().fit(X)
