"""Frames of libraries other than pandas, in and out through narwhals."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.arrow import from_arrow, to_arrow

# In the order of preference: Spark's `collect` gives a list.
_COLLECTORS = ["toPandas", "collect", "compute", "df", "to_pandas"]


def as_frame(X: Any) -> Any:
    """X as a narwhals DataFrame or Series; None if it is neither."""
    if isinstance(X, list | tuple | range | str | bytes | dict | np.ndarray):
        return None
    import narwhals.stable.v2 as nw

    if (pa := sys.modules.get("pyarrow")) and isinstance(X, pa.RecordBatch | pa.Array):
        X = pa.chunked_array([X]) if isinstance(X, pa.Array) else pa.Table.from_batches([X])
    frame = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        method = next((name for name in _COLLECTORS if hasattr(type(X), name)), "collect")
        raise ValueError(f"X is a lazy frame, whose rows are not at hand. Pass X.{method}().")
    return frame if isinstance(frame, nw.DataFrame | nw.Series) else None


def from_series(series: Any) -> Any:
    """A NumPy array, or a pandas array where NumPy would lose the type or the nulls."""
    import narwhals.stable.v2 as nw

    if series.implementation.is_pyarrow():
        return from_arrow(series.to_native())
    dtype = series.dtype
    if dtype in (nw.Enum, nw.Categorical):
        texts, is_ordered = series.cast(nw.String), dtype == nw.Enum
        labels = (
            list(dtype.categories) if is_ordered else texts.drop_nulls().unique().sort().to_list()
        )
        codes = texts.replace_strict(labels, list(range(len(labels))), return_dtype=nw.Int32)
        codes = codes.fill_null(-1).to_numpy() if labels else np.full(len(texts), -1)
        return pd.Categorical.from_codes(codes, labels, ordered=is_ordered)
    if dtype == nw.Unknown:  # such as the type of nulls alone, which NumPy would get as float32
        return np.fromiter(series.to_list(), object, len(series))
    if dtype == nw.Datetime and dtype.time_zone:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(utc, tz="UTC").tz_convert(dtype.time_zone).array
    if dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()


def new_frame(library: Any, columns: Mapping[Any, Any], like: Any = None) -> Any:
    """A native frame. Columns that the narwhals frame `like` has too are given their type there."""
    series = [_to_series(library, name, each, like) for name, each in columns.items()]
    return series[0].to_frame().with_columns(series[1:]).to_native()


def with_columns(
    frame: Any, columns: Mapping[str, Any], names: list[str], *, keep_types: bool
) -> Any:
    """The native form of a narwhals frame, with these columns replaced or added, as `names`."""
    library, like = frame.implementation, frame if keep_types else None
    series = [_to_series(library, name, each, like) for name, each in columns.items()]
    return frame.with_columns(series).select(names).to_native()


def with_categories(frame: Any, names: list[str]) -> Any:
    """The narwhals frame with these columns categorical, if they hold text."""
    import narwhals.stable.v2 as nw

    texts = [name for name in names if frame.schema[name] == nw.String]
    return frame.with_columns(nw.col(texts).cast(nw.Categorical)) if texts else frame


def _to_series(library: Any, name: Any, column: Any, frame: Any) -> Any:
    import narwhals.stable.v2 as nw

    column = pd.Series(column, copy=False)
    like = frame.get_column(name) if frame is not None and name in frame.columns else None
    if column.dtype.kind in "Mm" and getattr(column.array, "unit", None) == "s":
        column = column.dt.as_unit("us")  # polars has no coarser unit than the millisecond
    if str(library) == "pyarrow":
        native = to_arrow(column, None if like is None else like.to_native())
        return nw.from_native(native, series_only=True).alias(str(name))
    series = _converted(library, str(name), column)
    if like is not None:
        return _cast(series, like)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        labels = column.cat.categories
        if labels.inferred_type == "string" and series.implementation.is_polars():
            return series.cast(nw.Enum(labels.tolist()))
    return series


def _converted(library: Any, name: str, column: pd.Series) -> Any:
    import narwhals.stable.v2 as nw

    if zone := getattr(column.dtype, "tz", None):
        utc = _converted(library, name, column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
        return utc.dt.convert_time_zone(_zone_name(zone))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
        return nw.new_series(name, column.to_numpy(), backend=library)
    items = [
        None if is_null else x for x, is_null in zip(column.tolist(), column.isna(), strict=True)
    ]
    return nw.new_series(name, items, backend=library)


def _cast(series: Any, like: Any) -> Any:
    """To the type of `like`, if that can hold the values."""
    import narwhals.stable.v2 as nw

    if series.dtype.is_float() and like.null_count():
        own = nw.col(series.name)
        series = series.to_frame().select(nw.when(~own.is_nan()).then(own)).get_column(series.name)
    if like.dtype == nw.Decimal and series.dtype == nw.Decimal:
        # An older narwhals knows nothing of a decimal's precision.
        return nw.from_native(series.to_native().cast(like.to_native().dtype), series_only=True)
    is_text = like.dtype in (nw.String, nw.Categorical, nw.Enum)
    if like.dtype in (series.dtype, nw.Unknown) or (is_text and series.dtype.is_temporal()):
        return series  # dates that came as text go back as dates
    with suppress(nw.exceptions.NarwhalsError):
        plain = (series.cast(nw.String) if is_text else series).to_frame()
        return plain.select(nw.all().cast(like.dtype)).get_column(series.name)
    return series


def _zone_name(zone: Any) -> str:
    """polars knows only named zones. Those of a fixed offset have its sign turned round."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    hours = (zone.utcoffset(None) or timedelta(0)) / timedelta(hours=1)
    return f"Etc/GMT{-int(hours):+d}" if hours and hours.is_integer() else "UTC"
