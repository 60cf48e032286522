"""Columns read as numbers, with NaN for what is missing."""

import re
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.table import Column, Table
from skmarkov._utils.validation import Array, naming, show, warn

_SENTINELS = {-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99}
_SENTINELS |= {999, 999.9, 999.99, 9999, 9999.9, 99999, -32768, -32767, 32767, 65535}
_CURRENCIES = "EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|kr|zł|Kč"
_UNIT = rf"\s?([€£¥₹%]|[A-Z]{{0,2}}\$|{_CURRENCIES})?\s?"
_NUMBER = re.compile(
    rf"[-+(]?{_UNIT}-?(0|[1-9]\d*|[1-9]\d{{0,2}}([,.'\s]\d{{2,3}})*[,.'\s]\d{{3}})?"
    rf"((?<=\d)|(?=[.,]\d))([.,]\d+)?([eE][-+]?\d+)?{_UNIT}\)?"
)


def read_numbers(column: Column) -> Array:
    """The column as floats, possibly the caller's own array: do not write to it."""
    if column.dtype.kind == "m":
        raise ValueError(
            "Numbers are needed, but these are durations. Divide them by their unit, such as "
            "pd.Timedelta(days=1)."
        )
    if column.dtype.kind in "biuf":
        values = as_floats(column)
    else:
        values = _from_objects(np.asarray(column, dtype=object))
    check_extremes(values)
    return values


def read_each(table: Table, read: Callable[[Column], Array]) -> Array:
    """Every column, as (n_columns, n_rows). An error names its column."""
    rows = []
    for name, column in zip(table.names, table.columns, strict=True):
        with naming(name, len(table.columns) > 1 or isinstance(name, str)):
            rows.append(read(column))
    return np.stack(rows)


def read_counts(column: Column) -> Array:
    values = read_amounts(column)
    fractional = values != np.floor(values)
    fractional &= ~np.isnan(values)
    if fractional.any():
        row = fractional.argmax()
        raise ValueError(
            f"Counts must be whole numbers, but row {row} is {show(values[row])}. Round them, or "
            "model real values with NonparametricTransition."
        )
    return values


def read_amounts(column: Column) -> Array:
    values = read_numbers(column)
    if (values < 0).any():
        row = np.argmax(values < 0)
        raise ValueError(
            f"Negative values in data: row {row} is {show(values[row])}. If it marks a missing "
            "value, replace it with NaN."
        )
    return values


def read_rainfall(table: Table, threshold: float) -> Array:
    amounts = read_each(table, read_amounts)
    for column, values in zip(table.columns, amounts, strict=True):
        # Later steps compare in double precision, where float32(0.1) would lie above 0.1.
        values[values == in_precision_of(column, threshold)] = threshold
    return amounts


def as_floats(column: Column) -> Array:
    """A column of a numeric dtype as floats, unchecked."""
    if isinstance(column, np.ndarray):
        return _quiet(column)
    return _quiet(column.to_numpy(float, na_value=np.nan))


def in_precision_of(column: Column, bounds: Any) -> Array:
    """Bounds rounded as the column's values were: float32(0.1) is at 0.1, not above it."""
    column = column.categories if isinstance(column, pd.Categorical) else column
    dtype = f"f{column.dtype.itemsize}" if column.dtype.kind == "f" else float
    return np.asarray(bounds, dtype).astype(float)


def is_numeric(column: Column) -> bool:
    """Whether the column holds numbers or booleans alone, besides what is missing."""
    if column.dtype.kind in "biuf":
        return True
    values = column.categories if isinstance(column, pd.Categorical) else column
    items = np.asarray(values, dtype=object)
    return not any(isinstance(item, str | bytes | tuple) and not is_blank(item) for item in items)


def is_blank(value: object) -> bool:
    return isinstance(value, str | bytes) and not value.strip()


def spells_number(text: str) -> bool:
    """As a spreadsheet writes one, such as "$1,250.00" or "12,5 %". A leading zero marks a code."""
    return bool(_NUMBER.fullmatch(text.strip()))


def check_extremes(values: Array) -> None:
    """Refuse infinity, and warn of a missing-value code far from the other values."""
    extremes = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isinf(extremes).any():
        raise ValueError(
            f"X contains infinity ({values[np.isinf(values)][0]}). Replace it with NaN or a "
            "finite value."
        )
    codes = [value for value in extremes if round(float(value), 3) in _SENTINELS]
    others = values[~np.isin(values, codes) & ~np.isnan(values)] if codes else values[:0]
    for code in codes if others.size else []:
        distance = np.abs(others - code).min()
        if distance > max(np.ptp(others), abs(code) / 2):
            warn(
                f"The value {code:g} lies far from all others and looks like a missing-value "
                f"code. If it is one, use X.replace({code:g}, np.nan)."
            )
    if not codes and extremes[0] < 0 and _is_stray(values, *extremes):
        warn(
            f"The value {extremes[0]:g} lies far below all others and looks like a missing-value "
            "code, perhaps after a change of units. If it is one, replace it with NaN."
        )


def _is_stray(values: Array, lowest: float, highest: float) -> bool:
    sample = values[:: max(len(values) // 64, 1)]
    if sample[sample > lowest].min(initial=highest) <= (lowest + highest) / 2:
        return False  # as for most series
    others = values[values > lowest]
    least = others.min(initial=highest)
    if len(others) < 20 or least == highest or least <= (lowest + highest) / 2:
        return False
    is_repeated = np.count_nonzero(values == lowest) > 2 and len(pd.unique(others)) >= 20
    return is_repeated or least - lowest > (3 if least >= 0 else 10) * (highest - least)


def _quiet(values: Array) -> Array:
    """As floats, with no signalling NaN, such as R's NA: NumPy warns at every use of one."""
    try:
        with np.errstate(over="ignore", invalid="raise"):
            values.sum()
    except FloatingPointError:
        values = np.where(np.isnan(values), np.nan, values)
    return np.asarray(values, float)


def _from_objects(items: Array) -> Array:
    missing = pd.isna(items)
    if pd.api.types.infer_dtype(items) not in ("floating", "integer", "mixed-integer-float"):
        missing |= np.fromiter(map(is_blank, items), bool, len(items))
        _refuse_text(items, missing)
    values = np.full(len(items), np.nan)
    values[~missing] = items[~missing]
    return values


def _refuse_text(items: Array, missing: Array) -> None:
    rows = [
        row for row in np.flatnonzero(~missing) if not isinstance(items[row], Number | np.bool_)
    ]
    if not rows:
        return
    if not isinstance(items[rows[0]], str | bytes):
        raise TypeError(
            f"Row {rows[0]} is {items[rows[0]]!r}, but the argument must be a string or a number. "
            "For a list of sequences use stack_sequences."
        )
    # The value that kept the column from being parsed says most.
    unparsed = pd.to_numeric(pd.Series(items[rows]), errors="coerce").isna()
    row = rows[int(unparsed.argmax())]
    raise ValueError(
        f"Numbers are needed, but row {row} is the text {show(items[row])}. Convert the column "
        "with pd.to_numeric after replacing codes such as 'T', or read the file with decimal=',', "
        "thousands=',' or na_values=[...]. If a covariate holds codes, use astype('category')."
    )
