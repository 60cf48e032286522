"""Tables whose columns are probably not the parallel series that they would be read as."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.layout import Layout
from skmarkov._series.numbers import as_floats
from skmarkov._series.panel import is_missing
from skmarkov._series.table import Table, looks_like_dates
from skmarkov._series.times import looks_like_periods
from skmarkov._utils.validation import Array, warn

STEP_NAME = re.compile(
    r"(?i)(t|m|w|d|y|q|time|step|day|week|month|year|wave|period|visit)[-_. ]?(\d+)"
)
_AS_ROWS = "If each row is a sequence, pass stack_sequences(X)."


def check_pooling(table: Table, values: Array, layout: Layout, *, has_exog: bool) -> None:
    """For a model that is about to pool columns which no `target` names."""
    names = table.names
    if has_exog or layout.keys_are_columns:
        warn(
            f"The columns {names[:6]} are all modelled, and pooled as parallel series. Name the "
            "modelled column with target=, and the others are ignored."
        )
    elif not layout.has_times:
        warn(
            f"X has {len(values)} columns and no dates. Each column is read as a series, with rows "
            f"as time. {_AS_ROWS} For a long table, name sequence=, time= and target=."
        )
    elif values.dtype.kind == "f" and (unlike := _unlike(values)):
        warn(
            f"Columns {names[unlike[0]]!r} and {names[unlike[1]]!r} hold values of very different "
            "sizes, but are pooled as parallel series of one model. Name one with target=, or list "
            "all there if they are alike."
        )
    elif (flag := _flag_among_numbers(table)) is not None:
        warn(
            f"Column {flag!r} holds only 0 and 1, but is pooled with larger numbers, as parallel "
            "series of one model. Name the modelled column with target=, and others with exog=."
        )


def check_not_flags(values: Array, names: list[Any]) -> None:
    """A column that is mostly blank, and otherwise has one value, is probably an event's flag."""
    for name, column in zip(names, values, strict=False):
        if len(column) < 20 or is_missing(column[:: len(column) // 1000 + 1]).mean() <= 0.5:
            continue
        known = column[~is_missing(column)]
        if len(known) > 1 and known.min() == known.max():
            warn(
                f"Column {name!r} is blank in {len(column) - len(known)} of {len(column)} rows and "
                "has one state in all the others. Blanks are read as unknown; if they mean that "
                "nothing happened, use fillna(0)."
            )


def check_not_wide(table: Table, layout: Layout) -> None:
    """For a transformer, which reads each column as a series of its own."""
    if (
        not layout.has_times
        and table.is_named
        and len(table.names) > 2
        and is_timeline(table.names)
    ):
        warn(
            f"The columns {table.names[:3]} look like times, but each is read as a series, with "
            f"rows as time. {_AS_ROWS}"
        )


def is_timeline(names: list[Any]) -> bool:
    """Whether most of a header is dates, years or numbered steps."""
    sample = [*names[:10], *names[-30:]]
    return 2 * sum(map(is_time, sample)) > len(sample)


def is_time(name: Any) -> bool:
    if isinstance(name, date | pd.Period):
        return True
    text = pd.Index([str(name)], object)
    if STEP_NAME.fullmatch(text[0]) or re.fullmatch(r"(19|20)\d\d(\d\d){0,2}", text[0]):
        return True
    return looks_like_dates(text) or looks_like_periods(text)


def _flag_among_numbers(table: Table) -> Any:
    """The name of a column with too many ones to be a rare count, beside one of larger numbers."""
    if len(table.columns) > 10 or any(column.dtype.kind not in "biuf" for column in table.columns):
        return None
    columns = [as_floats(column[:: len(column) // 5000 + 1]) for column in table.columns]
    if not any((column > 1).any() for column in columns):
        return None
    for name, column in zip(table.names, columns, strict=True):
        n_expected_twos = np.count_nonzero(column == 1) ** 2 / len(column) / 2
        is_flag = table.columns[table.names.index(name)].dtype.kind == "b" or n_expected_twos > 3
        if is_flag and np.isin(column[~np.isnan(column)], [0, 1]).all():
            return name
    return None


def _unlike(values: Array) -> tuple[int, int] | None:
    """Two of a few columns, where one's usual values lie far above all those of the other."""
    sample = values[:, :: max(values.shape[1] // 1000, 1)]
    if len(values) > 10 or np.isnan(sample).all(axis=1).any():
        return None
    lows, highs = np.nanquantile(sample, 0.25, axis=1), np.nanmax(sample, axis=1)
    return (int(lows.argmax()), int(highs.argmin())) if lows.max() > max(highs.min(), 1) else None
