"""Whatever the user passed, as columns and an index. Nothing is copied that need not be."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import validate_data

from skmarkov._series.arrow import from_arrow
from skmarkov._series.frames import as_frame, from_series
from skmarkov._utils.validation import Array

Column: TypeAlias = Any  # a 1-D NumPy array or a pandas extension array

_DATE_TEXT = re.compile(
    r"\s*(\d{4}[-/]\d{1,2}([-/]\d{1,2})?|\d{4}\.\d{1,2}\.\d{1,2}"
    r"|\d{1,2}([-/. ])(\d{1,2}|[A-Za-z]{3,9})\3\d{2,4}|[A-Za-z]{3,9} \d{1,2}, \d{4})"
    r"([ T]\d{1,2}:\d\d.*)?\s*"
)
_DATE_NUMBER = re.compile(r"(1[789]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_OPAQUE = re.compile(r"dictionary|string_view|extension<arrow")
_NESTED = (list, tuple, np.ndarray, pd.Series, range)


class KeyIndex(NamedTuple):
    """The sequence and time of each row, as parameters name them."""

    labels: pd.Index  # the time is its last level
    has_times: bool  # if not, that level is a placeholder
    any_order: bool
    columns: list[Any]  # the keys that are columns, not levels


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    names: list[Any]  # the columns' labels, or their positions
    index: pd.Index | None = None  # pandas input only
    is_flat: bool = False  # one-dimensional input
    is_named: bool = False  # a Series or DataFrame of any library
    frame: Any = None  # a narwhals DataFrame, if it came as one
    keys: KeyIndex | None = None
    dictionaries: dict[Any, Any] = field(default_factory=dict)  # of Arrow, in a pandas DataFrame

    @property
    def n_rows(self) -> int:
        return len(self.columns[0])

    def select(self, positions: list[int]) -> "Table":
        columns, names = [self.columns[i] for i in positions], [self.names[i] for i in positions]
        return replace(self, columns=columns, names=names)

    def take(self, rows: Array) -> "Table":
        index = None if self.index is None else self.index[rows]
        return replace(self, columns=[column[rows] for column in self.columns], index=index)

    def blank_rows(self, candidates: Array) -> Array:
        """Those of the rows in which every column is missing."""
        for column in self.columns:
            candidates = candidates[np.asarray(pd.isna(column[candidates]))]
        return candidates

    def to_pandas(self, position: int) -> pd.Series:
        """One column as a series that keeps the clock and the sequences."""
        column = self.columns[position]
        return pd.Series(column, self.index, column.dtype, self.names[position], copy=False)


def read_table(X: Any) -> Table:
    return check_values(check_not_empty(split_columns(X), X))


def check_not_empty(table: Table, X: Any) -> Table:
    if not table.columns:
        raise ValueError(
            f"Found array with 0 feature(s) (shape=({len(X)}, 0)) while a minimum of 1 is required."
        )
    if not table.n_rows:
        raise ValueError("X is empty (n_samples=0), but a run of at least 1 value is needed.")
    return table


def check_values(table: Table) -> Table:
    for name, column in zip(table.names, table.columns, strict=True):
        if column.dtype.kind == "c":
            raise ValueError("Complex data not supported. Take the real part or the modulus.")
        if _holds_dates(column, alone=len(table.columns) == 1):
            raise ValueError(
                f"Column {name!r} holds dates (first {column[0]}), which would be read as values. "
                f"Give the estimator time={name!r} and target=. Or convert it with pd.to_datetime "
                "and move it to the index with set_index, after any column that names sequences. "
                "As a covariate, make it a number, such as an age in days."
            )
    return table


def check_columns(estimator: Any, table: Table, *, reset: bool, univariate: bool) -> None:
    """Record or verify the number and names of the columns, as scikit-learn expects."""
    single = len(table.columns) == 1
    if single and reset:
        estimator.n_features_in_ = 1
        vars(estimator).pop("feature_names_in_", None)
        if isinstance(table.names[0], str):
            estimator.feature_names_in_ = np.array(table.names, dtype=object)
        return
    if not reset:
        n_fitted = getattr(estimator, "n_features_in_", None)
        if n_fitted is None:  # built from parameters
            return
        if single and n_fitted == 1:
            both_named = table.is_named and hasattr(estimator, "feature_names_in_")
            if univariate or table.is_flat or not both_named:
                return
        elif single and univariate and table.is_named:
            return
        elif table.is_flat:
            # A bare vector with one value per fitted column may be a row rather than a series.
            if univariate and table.n_rows != n_fitted:
                return
            raise ValueError(
                f"X is one-dimensional, but {type(estimator).__name__} was fitted on {n_fitted} "
                "columns. Reshape your data to one row per step and one column per series"
                + (", or pass a single series as a pandas Series." if univariate else ".")
            )
    header = pd.DataFrame(np.empty((1, len(table.names))), columns=table.names)
    validate_data(estimator, header, reset=reset, skip_check_array=True)


def looks_like_dates(values: Any) -> bool:
    """Whether the first values are dates written as text, or as distinct numbers like 20210131."""
    head = list(values[:10])
    if values.dtype.kind in "iu":
        return all(_DATE_NUMBER.fullmatch(str(item)) for item in head) and len(set(head)) == 10
    return all(isinstance(item, str) and _DATE_TEXT.fullmatch(item) for item in head[:3])


def as_objects(items: Any) -> Array:
    """A 1-D object array, even of tuples; unlike `np.array`, it never turns NaN into text."""
    return np.fromiter(items, dtype=object, count=len(items))


def split_columns(X: Any) -> Table:
    if isinstance(X, pd.Series | pd.DataFrame):
        is_flat = isinstance(X, pd.Series)
        items = [(0 if X.name is None else X.name, X)] if is_flat else list(X.items())
        return Table(
            [_from_pandas(column) for _, column in items], [name for name, _ in items], X.index,
            is_flat, is_named=True,
            dictionaries={key: x.array.__arrow_array__() for key, x in items if _is_dictionary(x)},
        )  # fmt: skip
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        return Table([_from_pandas(pd.Series(X))], [0], is_flat=True)
    if (frame := as_frame(X)) is not None and hasattr(frame, "columns"):
        columns = [from_series(frame.get_column(name)) for name in frame.columns]
        return Table(columns, frame.columns, is_named=True, frame=frame)
    if frame is not None:
        return Table([from_series(frame)], [frame.name or 0], is_flat=True, is_named=True)
    array = _as_array(X)
    convert = _unmask if hasattr(X, "__array__") else _from_list
    if array.ndim == 1:
        return Table([convert(array)], [0], is_flat=True)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a series, or a table with one row per step; got shape {array.shape}. "
            "For several sequences use stack_sequences."
        )
    return Table([convert(column) for column in array.T], list(range(array.shape[1])))


def _as_array(X: Any) -> Array:
    if isinstance(X, str | bytes):
        raise ValueError(f"X is one string ({X[:10]!r}...). For its characters pass list(text).")
    if sparse.issparse(X):
        raise TypeError("X is sparse, which is not supported. Use X.toarray().")
    if isinstance(X, np.ma.MaskedArray):
        return X
    if isinstance(X, np.ndarray) or hasattr(X, "__array__"):
        array = np.asarray(X)
        if array.dtype.names:
            raise ValueError("X is a structured array. Pass pd.DataFrame(X), or one of its fields.")
        return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
    if isinstance(X, dict | set) or not hasattr(X, "__len__"):
        raise ValueError(
            f"X must be a list, an array, a Series or a DataFrame; got {type(X).__name__}. "
            "For a dict of sequences use stack_sequences."
        )
    if not len(X) or not isinstance(X[0], _NESTED):
        return as_objects(X)
    for row, item in enumerate(X):
        if not isinstance(item, _NESTED) or len(item) != len(X[0]):
            raise ValueError(
                f"X is ragged: item {row} differs in length from item 0. "
                "If the items are separate sequences, pass stack_sequences(X)."
            )
    return np.array(X, dtype=object)


def _is_dictionary(series: pd.Series) -> bool:
    return isinstance(series.dtype, pd.ArrowDtype) and hasattr(
        series.dtype.pyarrow_dtype, "ordered"
    )


def _from_pandas(series: pd.Series) -> Column:
    # pandas cannot hash or take Arrow's string views, or its extension types such as UUID.
    if isinstance(series.dtype, pd.ArrowDtype) and _OPAQUE.match(str(series.dtype.pyarrow_dtype)):
        return from_arrow(series.array.__arrow_array__())
    if isinstance(series.dtype, pd.SparseDtype) and series.dtype.subtype.kind == "f":
        return series.to_numpy(series.dtype.subtype)
    if isinstance(series.dtype, np.dtype | pd.SparseDtype):
        return series.to_numpy()
    return series.array


def _from_list(items: Array) -> Column:
    """Numbers in a numeric dtype, so that results come back in one."""
    kind, missing = pd.api.types.infer_dtype(items), pd.isna(items)
    if kind in ("floating", "mixed-integer-float"):
        return np.where(missing, np.nan, items).astype(float)
    if kind in ("integer", "integer-na") or (kind == "boolean" and not missing.any()):
        values = np.array(np.where(missing, False, items).tolist())
        return _with_nulls(values, missing) if missing.any() else values
    return items


def _unmask(column: Array) -> Column:
    if not isinstance(column, np.ma.MaskedArray):
        return column
    return _with_nulls(np.ma.getdata(column), np.ma.getmaskarray(column))


def _with_nulls(values: Array, missing: Array) -> Column:
    if values.dtype.kind in "iu":
        return pd.arrays.IntegerArray(values, missing)
    if values.dtype.kind == "f":
        return np.where(missing, np.nan, values)
    objects = values.astype(object)
    objects[missing] = None
    return objects


def _holds_dates(column: Column, *, alone: bool) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype.kind not in "OUTiu":
        return False
    if isinstance(column[0], date | np.datetime64):
        return True
    # Alone and repeated, text such as "2020-01" is more likely a label.
    head = column[:10]
    return looks_like_dates(head) and not (alone and len(set(map(str, head))) < len(head))
