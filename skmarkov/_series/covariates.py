"""Covariates: columns of X that a model conditions on, and their future values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.layout import Layout
from skmarkov._series.numbers import read_numbers
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table, read_table
from skmarkov._utils.validation import Array


def split_covariates(table: Table, positions: list[int]) -> tuple[Table, Array | None]:
    """The modelled columns, and the covariates as (n_exog, n_rows) floats."""
    if not positions:
        return table, None
    modelled = [i for i in range(len(table.columns)) if i not in positions]
    if not modelled:
        raise ValueError("exog names every column of X. Leave out the series to be modelled.")
    return table.select(modelled), _numbers(table, positions)


def covariate_means(panel: Panel, names: list[Any]) -> Array:
    """Over the steps that a fit counts."""
    assert panel.exog is not None
    known = ~np.isnan(panel.exog)
    if panel.counted is not None:
        known &= np.atleast_2d(panel.counted).any(axis=0)
    if not known.any(axis=1).all():
        name = names[known.any(axis=1).argmin()]
        raise ValueError(f"The covariate {name!r} is always missing. Leave it out of exog.")
    weights = known if panel.weights is None else known * panel.weights
    return np.sum(panel.exog * weights, axis=1, where=known) / weights.sum(axis=1)


def with_means(covariates: Array, means: Array) -> Array:
    """Rows of covariates with nothing missing."""
    return np.where(np.isnan(covariates), means, covariates)


def read_future(exog: Any, names: list[Any], n_steps: int, n_sequences: int) -> Array | None:
    """The covariates of the steps to come, one sequence after another."""
    if not names:
        if exog is not None:
            raise ValueError("exog was given, but the model has no covariates. Leave it out.")
        return None
    if exog is None:
        raise ValueError(
            f"The model needs the covariates {names} of the {n_steps} step(s) to come. Pass them "
            "as exog=, with one row per step."
        )
    table = read_table(pd.DataFrame(exog) if isinstance(exog, dict) else exog)
    if not table.is_flat and any(isinstance(name, str) for name in table.names):
        by_name = any(isinstance(name, str) for name in names)
        table = table.select(positions_of(names, table, "exog")) if by_name else table
    if len(table.columns) != len(names) or table.n_rows not in (n_steps, n_steps * n_sequences):
        raise ValueError(
            f"exog must have {n_steps} row(s), one for each step to come, and the {len(names)} "
            f"column(s) {names}; got shape {(table.n_rows, len(table.columns))}."
        )
    values = _numbers(table, list(range(len(names))))
    return np.tile(values, n_steps * n_sequences // table.n_rows)


def aligned(exog: Any, layout: Layout, future_index: Callable[[], pd.Index]) -> Any:
    """The rows of the steps to come, where both X and `exog` say which steps they mean."""
    if not isinstance(exog, pd.Series | pd.DataFrame):
        return exog
    dated = isinstance(exog.index, pd.DatetimeIndex | pd.PeriodIndex) and layout.has_dates
    stacked = layout.index is not None and exog.index.nlevels == layout.index.nlevels > 1
    if layout.step is None or not (dated or stacked):
        return exog
    wanted = future_index()
    wanted = wanted.get_level_values(layout.time_level) if dated else wanted
    if not exog.index.is_unique:
        if exog.index.equals(wanted):
            return exog
        raise ValueError("exog repeats a step. Index it as the forecast is, or pass an array.")
    rows = exog.index.get_indexer(wanted)
    if (rows < 0).any():
        raise ValueError(
            f"exog has no row for {wanted[np.argmax(rows < 0)]}, a step to come. Index it by those "
            "steps, or pass an array to match by position."
        )
    return exog.iloc[rows]


def as_names(exog: Any) -> list[Any]:
    """One name, or several, as a list."""
    if exog is None:
        return []
    names = list(exog) if pd.api.types.is_list_like(exog) else [exog]
    plain = all(isinstance(name, str | int | np.integer) for name in names)
    is_data = isinstance(exog, pd.DataFrame | dict | set)
    if is_data or not plain or len(set(names)) < len(names):
        raise ValueError(
            "exog must list distinct names of columns of X, as in ['temperature']; the values "
            f"themselves belong in X. Got {type(exog).__name__} {names[:3]}."
        )
    return [name.item() if isinstance(name, np.generic) else name for name in names]


def positions_of(names: Sequence[Any], table: Table, what: str = "X") -> list[int]:
    for name in names:
        if table.names.count(name) != 1:
            raise ValueError(
                f"{what} must have one column {name!r}, a covariate, but has {table.names[:10]}. "
                "Name covariates by their labels in a DataFrame, or their positions in an array."
            )
    return [table.names.index(name) for name in names]


def _numbers(table: Table, positions: list[int]) -> Array:
    return np.stack([read_numbers(table.columns[i]) for i in positions])
