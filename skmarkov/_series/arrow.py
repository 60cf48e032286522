"""Arrow's columns, in and out. narwhals hides the order and the type of a dictionary's values."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


def from_arrow(column: Any) -> Any:
    """A chunked array as a NumPy array, or a pandas array where NumPy would lose something."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        if kind.ordered:
            return column.to_pandas().array
        return pd.Categorical(from_arrow(column.cast(_plain(kind.value_type))))
    if pa.types.is_timestamp(kind) and kind.tz:
        return column.to_pandas().array
    if pa.types.is_integer(kind) and column.null_count:
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if isinstance(kind, pa.BaseExtensionType):  # such as UUID, whose storage is mere bytes
        return np.fromiter(column.to_pylist(), object, len(column))
    return column.to_numpy()


def to_arrow(column: pd.Series, like: Any) -> Any:
    """A chunked array, of the type of the one `like` if that can hold the values."""
    import pyarrow as pa

    if like is not None and isinstance(like.type, pa.BaseExtensionType):
        items = [getattr(item, "bytes", item) for item in column.to_numpy(object, na_value=None)]
        return pa.chunked_array([like.type.wrap_array(pa.array(items, like.type.storage_type))])
    keeps_nan = column.dtype.kind == "f" and (like is None or not like.null_count)
    array = pa.chunked_array([pa.array(column, from_pandas=not keeps_nan)])
    if like is None or pa.types.is_null(like.type):
        return array.cast(pa.string()) if pa.types.is_large_string(array.type) else array
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    kind = like.type.value_type if pa.types.is_dictionary(like.type) else like.type
    if pa.types.is_timestamp(array.type) and not pa.types.is_temporal(kind):
        return array  # dates that came as text go back as dates
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        array = array.cast(kind)
        return array if kind == like.type else _encoded(array, like)
    return array


def as_dictionary(column: Any, like: Any) -> Any:
    """For pandas, a column in the type of the Arrow dictionary that it was read from, if any."""
    if like is None:
        return column
    return pd.arrays.ArrowExtensionArray(to_arrow(pd.Series(column), like))


def _encoded(values: Any, like: Any) -> Any:
    """With the dictionary of `like`, and any new values after it."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, values = like.type, values.cast(_plain(values.type))
    known = [chunk.dictionary.cast(values.type) for chunk in like.chunks]
    labels = pa.chunked_array([*known, *values.chunks], values.type).drop_null().unique()
    codes = pc.index_in(values, labels).combine_chunks().cast(kind.index_type)
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(codes, labels.cast(kind.value_type), ordered=kind.ordered)]
    )


def _plain(kind: Any) -> Any:
    """Few of Arrow's functions take string views."""
    import pyarrow as pa

    return pa.large_string() if str(kind) == "string_view" else kind


def rows_of(table: Any, rows: Any) -> Any:
    import pyarrow as pa

    plain = pa.schema([field.with_type(_plain(field.type)) for field in table.schema])
    return table.cast(plain).take(rows).cast(table.schema)
