"""Covariates: columns of X that a model conditions on, and their future values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.labels import encode, factorize, find_states
from skmarkov._series.layout import Layout
from skmarkov._series.numbers import is_numeric, read_each, read_numbers, spells_number
from skmarkov._series.panel import Panel
from skmarkov._series.table import (
    Column,
    Table,
    check_not_empty,
    check_values,
    looks_like_dates,
    split_columns,
)
from skmarkov._series.times import as_stamps, read_times
from skmarkov._utils.codes import UNSEEN
from skmarkov._utils.validation import Array, show, warn


def split_covariates(
    table: Table, positions: list[int], levels: Sequence[Any] = ()
) -> tuple[Table, Array | None]:
    """The modelled columns, and the covariates as (n_exog, n_rows) floats or codes of `levels`."""
    if not positions:
        return table, None
    modelled = [i for i in range(len(table.columns)) if i not in positions]
    if not modelled:
        raise ValueError("exog names every column of X. Leave out the series to be modelled.")
    return table.select(modelled), _numbers(table, positions, levels)


def find_levels(table: Table, positions: list[int]) -> list[Array | None]:
    """For each covariate, its labels; None if it holds numbers."""
    levels: list[Array | None] = []
    for column in (table.columns[i] for i in positions):
        if not isinstance(column, pd.Categorical) and is_numeric(column):
            levels.append(None)
            continue
        factors = factorize(column)
        # Measurements that were read as text are refused as numbers, with the cure.
        n_numbers = sum(spells_number(str(label)) for label in factors.present)
        is_measured = not factors.declared and n_numbers > 0.9 * len(factors.present)
        levels.append(None if is_measured else find_states([factors], None, check=False))
    return levels


def is_flag(column: Column) -> bool:
    return column.dtype.kind in "bO" and pd.api.types.infer_dtype(column) == "boolean"


def covariate_means(panel: Panel, names: list[Any]) -> Array:
    """Over the steps that a fit counts."""
    assert panel.exog is not None
    known = ~np.isnan(panel.exog)
    if panel.counted is not None:
        known &= np.atleast_2d(panel.counted).any(axis=0)
    if not known.any(axis=1).all():
        name = names[known.any(axis=1).argmin()]
        raise ValueError(f"The covariate {name!r} is always missing. Leave it out of exog.")
    weights = [None if panel.weights is None else panel.weights[own] for own in known]
    return np.array(
        [np.average(x[own], 0, w) for x, own, w in zip(panel.exog, known, weights, strict=True)]
    )


def with_means(covariates: Array, means: Array) -> Array:
    """Rows of covariates with nothing missing."""
    return np.where(np.isnan(covariates), means, covariates)


def read_future(
    exog: Table | None, names: list[Any], levels: Sequence[Any], n_steps: int, n_sequences: int
) -> Array | None:
    """The covariates of the steps to come, one sequence after another."""
    if not names:
        if exog is not None:
            raise ValueError(
                "exog was given, but the model has no covariates that are known in advance. Leave "
                "it out: any past_exog and static_exog are read from the history."
            )
        return None
    if exog is None:
        raise ValueError(
            f"The model needs the covariates {names} of the {n_steps} step(s) to come. Pass them "
            "as exog=, with one row per step."
        )
    table = exog
    if table.is_named and not table.is_flat:
        spelt = [str(name) for name in table.names]  # a CSV's header is text
        if set(map(str, names)) <= set(spelt):
            table = table.select([spelt.index(str(name)) for name in names])
        elif all(any(isinstance(name, str) for name in each) for each in (names, table.names)):
            positions_of(names, table, "exog")  # raises, and names the absent one
    check_values(table)
    if len(table.columns) != len(names) or table.n_rows not in (n_steps, n_steps * n_sequences):
        raise ValueError(
            f"exog must have {n_steps} row(s), one for each step to come, and the {len(names)} "
            f"column(s) {names}; got shape {(table.n_rows, len(table.columns))}."
        )
    values = _numbers(table, list(range(len(names))), levels)
    return np.tile(values, n_steps * n_sequences // table.n_rows)


def aligned(exog: Any, layout: Layout, future_index: Callable[[], pd.Index]) -> Table | None:
    """The rows of the steps to come, where both X and `exog` say which steps they mean."""
    if exog is None:
        return None
    table = split_columns(pd.DataFrame(exog) if isinstance(exog, dict) else exog)
    table = check_not_empty(table, exog)
    if layout.index is None or not (given := _keys_of(table, layout)):
        return table
    index, timed = future_index(), layout.time_level in given
    if timed and layout.step is None:  # events to come have no times: each sequence's go in order
        given.pop(layout.time_level)
        if not given:
            return table
    wanted = [index.get_level_values(level) for level in given]
    own = [
        _as_times_of(layout, values, each) if level == layout.time_level else values
        for (level, values), each in zip(given.items(), wanted, strict=True)
    ]
    is_listed = layout.time_level not in given and not pd.MultiIndex.from_arrays(own).is_unique
    if is_listed:
        own, wanted = ([*each, _occurrences(each)] for each in (own, wanted))
    own, wanted = (
        each[0] if len(each) == 1 else pd.MultiIndex.from_arrays(each) for each in (own, wanted)
    )
    if not own.is_unique:
        if own.equals(wanted):
            return table
        raise ValueError("exog repeats a step. Index it as the forecast is, or pass an array.")
    rows = own.get_indexer(wanted)
    if (rows < 0).any():
        raise ValueError(
            f"exog has no row for {wanted[np.argmax(rows < 0)]}, a step to come. Each sequence "
            "goes on from its own last row in X. Index exog by those steps, or pass an array to "
            "match by position."
        )
    return table.take(rows)


def _keys_of(table: Table, layout: Layout) -> dict[int, pd.Index]:
    """For each level of X's index that the table has too, its values there."""
    assert layout.index is not None
    found, index = {}, table.index
    for level, name in enumerate(layout.index.names):
        if name is not None and name in table.names and not table.is_flat:
            found[level] = pd.Index(table.columns[table.names.index(name)])
        elif name is not None and index is not None and name in index.names:
            found[level] = index.get_level_values(name)
    if index is None or len(found) == layout.index.nlevels:
        return found if layout.has_times or layout.index.nlevels > 1 else {}
    if index.nlevels == layout.index.nlevels > 1:
        return {level: index.get_level_values(level) for level in range(index.nlevels)}
    is_dated = index.nlevels == 1 and (as_stamps(index) is not None or looks_like_dates(index))
    if is_dated and layout.has_dates:
        found[layout.time_level] = index
    return found


def _as_times_of(layout: Layout, values: pd.Index, wanted: pd.Index) -> pd.Index:
    if layout.code:
        return values
    if (times := read_times(values, is_key=True, code="")[0]) is None:
        return values
    return (
        times.to_period(wanted.freq)
        if isinstance(wanted, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex)
        else times
    )


def _occurrences(levels: list[pd.Index]) -> pd.Index:
    return pd.Index(pd.Series(np.zeros(len(levels[0]))).groupby(levels, observed=True).cumcount())


def as_names(exog: Any, parameter: str = "exog") -> list[Any]:
    """One name, or several, as a list."""
    if exog is None:
        return []
    names = list(exog) if pd.api.types.is_list_like(exog) else [exog]
    plain = all(isinstance(name, str | int | np.integer) for name in names)
    is_data = isinstance(exog, pd.DataFrame | dict | set)
    if is_data or not plain or len(set(names)) < len(names):
        raise ValueError(
            f"{parameter} must list distinct names of columns of X, as in ['temperature']; the "
            f"values themselves belong in X. Got {type(exog).__name__} {names[:3]}."
        )
    return [name.item() if isinstance(name, np.generic) else name for name in names]


def exposure_names(exposure: Any) -> list[Any]:
    """The column of exposures, which is read as one more covariate."""
    if not isinstance(exposure, str | int | np.integer | None) or isinstance(exposure, bool):
        raise ValueError(
            "exposure must name one column of X, as in 'population'; the values themselves belong "
            f"in X. Got {type(exposure).__name__}."
        )
    return as_names(exposure)


def positions_of(
    names: Sequence[Any], table: Table, what: str = "X", role: str = "a covariate"
) -> list[int]:
    for name in names:
        if table.names.count(name) != 1:
            raise ValueError(
                f"{what} must have one column {name!r}, {role}, but has {table.names[:10]}. "
                "Name columns by their labels in a DataFrame, or their positions in an array."
                + " Where a covariate is not known, give it blanks."
                * (role == "a covariate")
            )
    return [table.names.index(name) for name in names]


def _numbers(table: Table, positions: list[int], levels: Sequence[Any]) -> Array:
    each = iter(levels)
    return read_each(table.select(positions), lambda column: _read(column, next(each, None)))


def _read(column: Column, levels: Array | None) -> Array:
    if levels is None:
        return read_numbers(column)
    factors = factorize(column)
    codes = encode([factors], levels, warn_unseen=False)[0]
    if (codes == UNSEEN).any():
        row = np.argmax(codes == UNSEEN)
        warn(
            f"Row {row} is {show(factors.labels[factors.places[row]])}, which this covariate never "
            f"was in fit (it was {levels[:8].tolist()}), so it is taken as missing. Fit again to "
            "learn its effect."
        )
    return np.where(codes < 0, np.nan, codes)
