"""Writing filled values into a copy of a column, in the column's own dtype."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import traits_of
from skmarkov._series.labels import missing_rows
from skmarkov._series.numbers import as_floats, is_numeric, read_numbers
from skmarkov._series.table import Column
from skmarkov._utils.validation import Array, show


def is_whole(column: Column) -> bool:
    """Whether a column of numbers holds no fraction."""
    return not (as_floats(column[~missing_rows(column)]) % 1).any()


def check_fillable(model: Any, column: Column) -> None:
    """Refuse a column whose values are not of the kind that the model would fill in."""
    traits = traits_of(model)
    if traits.kind != "events" or traits.event_rule is None or not is_numeric(column):
        return
    values = read_numbers(column)
    amounts = (values != traits.event_rule.exceeds(values)) & ~np.isnan(values)
    if amounts.any():
        raise ValueError(
            f"{type(model).__name__} would fill gaps with 0 and 1, but X holds amounts, such as "
            f"{show(values[amounts][0])}. Use PrecipitationModel, or Discretizer first."
        )


def with_values(column: Column, rows: Array, values: Array) -> Column:
    if not len(rows):
        return column.copy()
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "biufU":
        # Arrow cannot write into every type.
        labels = with_values(column.to_numpy(object, na_value=None), rows, values)
        return pd.array(labels, column.dtype if str(column.dtype) != "null[pyarrow]" else object)
    if values.dtype.kind in "iuf" and pd.api.types.infer_dtype(column) == "decimal":
        digits = max(-item.as_tuple().exponent for item in column[~missing_rows(column)])
        values = np.array([round(Decimal(value), digits) for value in values.tolist()])
    if column.dtype.kind in "iu" and values.dtype.kind == "f":
        values = np.rint(values)
    if column.dtype.kind in "iu" and values.dtype.kind in "iuf":
        _check_range(column, values)
    if isinstance(column, pd.Categorical):
        new = [label for label in pd.unique(values) if label not in column.categories]
        filled = column.add_categories(new) if new else column.copy()
    elif column.dtype.kind in "US" and isinstance(column, np.ndarray):
        values = values.astype(column.dtype.kind)  # perhaps wider than any label in the column
        filled = column.astype(np.promote_types(column.dtype, values.dtype))
    elif column.dtype.kind in "biuf" and values.dtype == object:  # no label was observed
        filled = np.asarray(column).astype(object)
    else:
        filled = column.copy()
    filled[rows] = values
    return filled


def copies_with(column: Column, rows: Array, draws: Array) -> Array:
    """Of shape (n_rows, n_draws), from (n_draws, len(rows)) values."""
    copies = column.take(np.tile(np.arange(len(column)), len(draws)))
    places = (np.arange(len(draws))[:, None] * len(column) + rows).ravel()
    return np.asarray(with_values(copies, places, draws.ravel())).reshape(len(draws), -1).T


def _check_range(column: Column, values: Array) -> None:
    limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
    outside = values[(values < limits.min) | (values > limits.max)]
    if outside.size:
        raise ValueError(
            f"The model fills a gap with {outside[0]:g}, which the column's dtype {column.dtype} "
            "cannot hold. Convert the column to the dtype of the training data."
        )
