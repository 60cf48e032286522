"""Frames of libraries other than pandas, in and out through narwhals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def as_frame(X: Any) -> Any:
    """X as a narwhals DataFrame or Series; None if it is neither."""
    if isinstance(X, list | tuple | range | str | bytes | dict | np.ndarray):
        return None
    import narwhals.stable.v2 as nw

    frame = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("X is a lazy frame, whose rows are not at hand. Pass X.collect().")
    return frame if isinstance(frame, nw.DataFrame | nw.Series) else None


def from_series(series: Any) -> Any:
    """A NumPy array, or a pandas array where NumPy would lose the type or the nulls."""
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype == nw.Enum:
        return pd.Categorical(series.to_list(), list(dtype.categories), ordered=True)
    if dtype == nw.Categorical:
        series = series.cast(nw.String)
    if dtype == nw.Datetime and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(utc, tz="UTC").tz_convert(dtype.time_zone).array
    if dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()


def new_frame(library: Any, columns: Mapping[Any, Any], like: Any = None) -> Any:
    """A native frame. Columns that the narwhals frame `like` has too are given their type there."""
    schema = {} if like is None else like.schema
    series = [
        _to_series(library, str(name), each, schema.get(name)) for name, each in columns.items()
    ]
    return series[0].to_frame().with_columns(series[1:]).to_native()


def with_columns(
    frame: Any, columns: Mapping[str, Any], names: list[str], *, keep_types: bool
) -> Any:
    """The native form of a narwhals frame, with these columns replaced or added, as `names`."""
    schema = frame.schema if keep_types else {}
    series = [
        _to_series(frame.implementation, name, each, schema.get(name))
        for name, each in columns.items()
    ]
    return frame.with_columns(series).select(names).to_native()


def _to_series(library: Any, name: str, column: Any, dtype: Any) -> Any:
    import narwhals.stable.v2 as nw

    column = pd.Series(column, copy=False)
    if zone := getattr(column.dtype, "tz", None):
        naive = _to_series(library, name, column.dt.tz_convert(None), None)
        series = naive.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
        values = column.to_numpy()
        is_coarse = values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] == "s"
        series = nw.new_series(
            name,
            values.astype(f"{values.dtype.kind}8[us]") if is_coarse else values,
            backend=library,
        )
    else:
        series = nw.new_series(
            name, column.astype(object).where(column.notna(), None).tolist(), backend=library
        )
    if dtype is None and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        names = column.cat.categories
        if names.inferred_type == "string" and series.implementation.is_polars():
            dtype = nw.Enum(names.tolist())
    if dtype is None or series.dtype == dtype:
        return series
    if (
        dtype == nw.String and series.dtype.is_temporal()
    ):  # dates that came as text go back as dates
        return series
    return series.cast(dtype)
