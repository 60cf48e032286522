"""New tables of the caller's own kind, to hand to an estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.arrow import rows_of
from skmarkov._series.frames import as_frame, with_columns
from skmarkov._series.table import Column, split_columns
from skmarkov._utils.validation import Array


def take_rows(X: Any, rows: Array) -> Any:
    if isinstance(X, pd.Series | pd.DataFrame):
        return X.iloc[rows]
    if (frame := as_frame(X)) is not None:
        if frame.implementation.is_pyarrow() and hasattr(frame, "columns"):
            return rows_of(frame.to_native(), rows)
        return frame[rows].to_native()
    return X[rows] if hasattr(X, "__array__") else [X[row] for row in rows]


def with_values(X: Any, columns: Mapping[int, Column]) -> Any:
    """A copy of a table, with other values in the columns at these positions."""
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for position, column in columns.items():
            X.isetitem(position, column)
        return X
    if (frame := as_frame(X)) is not None:
        named = {frame.columns[position]: column for position, column in columns.items()}
        texts = {name: x for name, x in named.items() if x.dtype.kind not in "biuf"}
        frame = as_frame(with_columns(frame, texts, frame.columns, keep_types=True))
        numbers = {name: x for name, x in named.items() if name not in texts}
        return with_columns(frame, numbers, frame.columns, keep_types=False)
    own = split_columns(X).columns
    return pd.DataFrame(dict(enumerate(own)) | dict(columns)).to_numpy()


def joined(first: Column, second: Column) -> Column:
    """One column after another, in a type that holds both."""
    if (
        isinstance(first, pd.Categorical)
        and pd.Series(second).dropna().isin(first.categories).all()
    ):
        second = pd.Categorical(np.asarray(second, object), dtype=first.dtype)
    return _column(pd.concat([pd.Series(each, dtype=each.dtype) for each in (first, second)]))


def blanked(column: Column, is_blank: Array) -> Column:
    return _column(pd.Series(column).mask(is_blank))


def _column(series: pd.Series) -> Column:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
