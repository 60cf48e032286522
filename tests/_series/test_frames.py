"""One table in pandas, polars and Arrow, with columns of any type."""

import datetime as dt
import pickle
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skmarkov as skm

KEYS = {"sequence": "id", "time": "t", "target": "x"}
N, LEVELS = 12, ["low", "mid", "high"]
CODES = np.random.default_rng(0).integers(3, size=2 * N)
DAYS = [dt.datetime(2024, 3, 25) + dt.timedelta(i) for i in range(N)]


def ordered(labels, codes):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), labels, ordered=True)


IDS = {
    "text": pa.array(["b", "a"]),
    "large text": pa.array(["b", "a"], pa.large_string()),
    "int8": pa.array([5, -3], pa.int8()),
    "uint64": pa.array([2**63 + 1, 2**63 + 2], pa.uint64()),
    "float32": pa.array([1.5, 2.5], pa.float32()),
    "bool": pa.array([True, False]),
    "bytes": pa.array([b"b", b"a"]),
    "date": pa.array([dt.date(2020, 1, 1), dt.date(2020, 2, 1)]),
    "zoned": pa.array(DAYS[:2], pa.timestamp("us", "Europe/Paris")),
    "decimal": pa.array([Decimal(7), Decimal(8)], pa.decimal128(9, 0)),
    "dictionary": pa.array(["b", "a"]).dictionary_encode(),
    "dictionary of integers": pa.array([20, 3], pa.int32()).dictionary_encode(),
    "ordered": ordered(["b", "unused", "a"], [0, 2]),
}
TIMES = {
    "int16": pa.array(range(N), pa.int16()),
    "uint32": pa.array(range(N), pa.uint32()),
    "whole floats": pa.array(np.arange(N, dtype=np.float32)),
    "months": pa.array(202401 + np.arange(N, dtype=np.int32)),
    "date32": pa.array([day.date() for day in DAYS]),
    "date64": pa.array([day.date() for day in DAYS], pa.date64()),
    "milliseconds": pa.array(DAYS, pa.timestamp("ms")),
    "nanoseconds": pa.array(DAYS, pa.timestamp("ns")),
    "zoned": pa.array(pd.DatetimeIndex(DAYS, tz="Europe/Paris").as_unit("us")),
    "fixed offset": pa.array(DAYS, pa.timestamp("us", "+01:00")),
    "durations": pa.array([day - DAYS[0] for day in DAYS], pa.duration("ms")),
}
VALUES = {
    "text": pa.array(LEVELS),
    "uint8": pa.array([1, 2, 3], pa.uint8()),
    "large integers": pa.array([2**53 + 1, 2**53 + 2, 2**53 + 3]),
    "float32": pa.array([0.5, 1, 2], pa.float32()),
    "bool": pa.array([True, False, True]),
    "decimal": pa.array([Decimal("1.50"), Decimal("2.25"), Decimal("3.00")], pa.decimal128(6, 2)),
    "dictionary": pa.array(sorted(LEVELS)).dictionary_encode(),
    "ordered": ordered(LEVELS, [0, 1, 2]),
}


def table_of(ids=IDS["text"], times=TIMES["date32"], values=VALUES["text"]):
    rows, picks = np.arange(2 * N), pa.array(CODES, mask=np.arange(2 * N) % 9 == 4)
    return pa.table({"id": ids.take(rows // N), "t": times.take(rows % N), "x": values.take(picks)})


def libraries(table):
    polars = pl.from_arrow(table)
    for name in table.column_names:
        if getattr(table[name].type, "ordered", False):
            labels = table[name].chunk(0).dictionary.to_pylist()
            polars = polars.with_columns(pl.col(name).cast(pl.String).cast(pl.Enum(labels)))
    pandas = table.to_pandas(integer_object_nulls=True)
    return [table, polars, pandas, table.to_pandas(types_mapper=pd.ArrowDtype)]


def type_of(frame, name):
    if isinstance(frame, pd.DataFrame):
        return frame[name].dtype, type(frame[name].iloc[0])
    return frame.schema.field(name).type if isinstance(frame, pa.Table) else frame.schema[name]


def items(frame, name):
    column = frame[name]
    return column.to_pylist() if isinstance(frame, pa.Table) else column.to_list()


@settings(max_examples=40)
@given(*(st.sampled_from(list(each)) for each in (IDS, TIMES, VALUES)))
def test_any_types_give_the_same_result_and_come_back(ids, times, values):
    results = []
    for X in libraries(table_of(IDS[ids], TIMES[times], VALUES[values])):
        model = skm.MarkovChain(alpha=1, **KEYS).fit(X)
        ahead, filled = model.forecast(X, 2), skm.MarkovImputer(model, **KEYS).fit_transform(X)
        tested = skm.backtest(model, X, 2, n_windows=1)
        for name in "id", "t":
            assert {type_of(x, name) for x in (ahead, filled, tested)} == {type_of(X, name)}
        assert type_of(filled, "x") == type_of(X, "x")
        assert items(ahead, "id") == [items(X, "id")[row] for row in (0, 0, N, N)]
        later = model.predict_proba(ahead[["id", "t"]][::2] if hasattr(X, "iloc") else ahead[::2])
        assert_allclose(
            later.argmax(axis=1), [list(model.states_).index(x) for x in items(ahead, "x")[::2]]
        )
        results.append(
            (model.states_.tolist(), model.predict_proba(X).tolist(), items(filled, "x"))
        )
        assert b"pandas" not in pickle.dumps(model)
    assert all(each == results[0] for each in results)


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="Arrow has UUIDs from version 18")
def test_uuids_come_back():
    X = table_of(pa.array([uuid.UUID(int=i).bytes for i in (1, 2)], pa.uuid()))
    assert (
        skm.MarkovChain(**KEYS).fit(X).forecast(X, 1)["id"].to_pylist() == X["id"].to_pylist()[::N]
    )


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="Arrow casts string views from version 18")
def test_string_views():
    X = table_of()
    X = X.set_column(0, "id", X["id"].cast(pa.string_view()))
    assert skm.backtest(skm.MarkovChain(**KEYS), X, 1, n_windows=1)["id"].to_pylist() == ["b", "a"]
    X = X.to_pandas(types_mapper=pd.ArrowDtype)
    assert skm.MarkovChain(**KEYS).fit(X).forecast(X, 1)["id"].tolist() == ["b", "a"]


def test_categorical_times_stay_so():
    X = table_of().to_pandas().astype({"t": "category"})
    found = skm.MarkovChain(**KEYS).fit(X).forecast(X, 1)["t"]
    assert (found.dtype, found[0]) == ("category", dt.date(2024, 4, 6))


def test_times_outgrow_a_narrow_type():
    for X in libraries(table_of(times=pa.array(range(128 - N, 128), pa.int8()))):
        assert items(skm.MarkovChain(**KEYS).fit(X).forecast(X, 1), "t") == [128, 128]


def test_dates_as_categorical_text_come_back_as_dates():
    for X in libraries(table_of(times=pa.array([f"{day:%F}" for day in DAYS]).dictionary_encode())):
        assert items(skm.MarkovChain(**KEYS).fit(X).forecast(X, 1), "t")[0] == dt.datetime(
            2024, 4, 6
        )


def test_bins_keep_their_order_through_a_pipeline():
    pipe = make_pipeline(
        skm.Discretizer([0.7, 1.5], labels=LEVELS, **KEYS), skm.MarkovChain(**KEYS)
    )
    for X in libraries(table_of(values=VALUES["float32"])):
        assert pipe.fit(X)[-1].states_.tolist() == LEVELS


def test_a_column_of_nulls_is_filled_with_states():
    X = table_of(values=VALUES["large integers"])
    imputer = skm.MarkovImputer(skm.MarkovChain(), **KEYS).fit(X)
    for rows in libraries(pa.table({"id": ["a"], "t": [dt.date(2024, 4, 6)], "x": [None]})):
        assert items(imputer.transform(rows), "x")[0] in VALUES["large integers"].to_pylist()


def test_a_categorical_of_nulls_alone():
    X = pl.from_arrow(table_of()).with_columns(unused=pl.lit(None, pl.Categorical))
    assert skm.MarkovImputer(**KEYS).fit_transform(X).schema == X.schema


def test_decimal_measurements_are_filled_to_their_digits():
    values = [None if i % 7 == 1 else round(Decimal(20 + np.sin(i)), 2) for i in range(60)]
    table = pa.table({"t": range(60), "x": pa.array(values, pa.decimal128(10, 2))})
    for X in libraries(table):
        filled = items(skm.MarkovImputer(time="t").fit_transform(X), "x")
        assert {x.as_tuple().exponent for x in filled} == {-2}


def test_codes_in_a_dictionary_are_labels_of_a_covariate():
    table = table_of().append_column("store", IDS["dictionary of integers"].take(CODES % 2))
    for X in table, table.to_pandas(), table.to_pandas(types_mapper=pd.ArrowDtype):
        assert "store=20" in skm.LearnedChain(order=1, exog=["store"], **KEYS).fit(X).input_names_


def test_a_fixed_offset_goes_from_pandas_to_polars():
    X = table_of(times=TIMES["fixed offset"]).to_pandas()
    found = skm.MarkovImputer(**KEYS).set_output(transform="polars").fit_transform(X)
    assert found["t"][0].isoformat() == X["t"][0].isoformat()


def test_a_record_batch_and_a_bare_array():
    table = table_of(values=VALUES["ordered"]).combine_chunks()
    assert skm.MarkovChain(**KEYS).fit(table.to_batches()[0]).states_.tolist() == LEVELS
    assert skm.MarkovChain().fit(table["x"].chunk(0)).states_.tolist() == LEVELS


def test_a_lazy_frame_is_told_its_method():
    with pytest.raises(ValueError, match=r"X.collect\(\)"):
        skm.MarkovChain().fit(pl.LazyFrame({"x": CODES}))
