"""The covariates of the steps to come, as a pipeline's earlier steps hand them to its model.

The steps see the history followed by the rows to come, so one that takes a lag or a rolling mean of
a covariate works as it did in `fit`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._access import layout_as, table_for, traits_of
from skmarkov._base._pipelines import final_model, input_keys, input_name, steps_of, transformed
from skmarkov._series.covariates import aligned, positions_of
from skmarkov._series.keys import with_keys
from skmarkov._series.labels import missing_rows
from skmarkov._series.layout import Layout
from skmarkov._series.rows import blanked, joined, take_rows, with_values
from skmarkov._series.table import Column, Table, split_columns
from skmarkov._utils.validation import Array, check_integer, warn


def exog_for_model(estimator: Any, X: Any, steps: int, exog: Any) -> Any:
    """From `exog` in the columns and units of X, what the pipeline's last step takes."""
    model = final_model(estimator)
    names = traits_of(model).exog_to_come
    if not names or len(steps_of(estimator)) == 1:
        return exog
    check_integer("steps", steps, 1)
    if X is None:
        return _untransformed(exog, "there is no history")
    raw = split_columns(X)
    keys = input_keys(estimator, raw.names)
    try:
        table = with_keys(raw, keys)
    except ValueError:
        return _untransformed(exog, "X lacks the columns that name the model's sequences or times")
    layout = layout_as(model, table)
    given = aligned(exog, layout, lambda: layout.future_index(steps))
    if given is not None and not set(names) <= set(raw.names):
        if given.is_named and set(names) <= set(given.names):
            return exog  # only the model has columns of these names
        if not given.is_named:
            return _untransformed(exog, "its columns have no names")
    known = _given_columns(given, raw, names, steps, layout.n_sequences)
    longer, known_positions = _extended(X, table, layout, steps, known)
    unknown = [i for i in range(len(raw.columns)) if i not in known_positions]
    result = transformed_ahead(estimator, longer, np.arange(raw.n_rows), unknown)
    if result.n_rows != raw.n_rows + steps * layout.n_sequences:
        return _untransformed(exog, "the pipeline adds or drops rows")
    after = layout_as(model, result)
    rows = after.rows_at((after.last_ranges[1][:, None] - np.arange(steps, 0, -1)).ravel())
    columns = [result.columns[i][rows] for i in positions_of(names, result)]
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def transformed_ahead(estimator: Any, X: Any, past: Array, unknown: list[int]) -> Table:
    """The model's table, whose covariates owe nothing to the `unknown` columns beyond `past`.

    Those columns are filled with their least value, and again with their greatest. A covariate that
    then differs cannot be known yet. Its modelled columns are meaningless beyond `past`.
    """
    model, raw = final_model(estimator), split_columns(X)
    extremes = {i: _extreme_rows(raw.columns[i], past) for i in unknown}

    def filled(high: list[int]) -> Table:
        columns = {}
        for i in unknown:
            rows = np.full(raw.n_rows, extremes[i][i in high])
            rows[past] = past
            columns[i] = raw.columns[i][rows]
        return table_for(model, transformed(estimator, with_values(X, columns)))

    def changes(high: list[int]) -> dict[int, Array]:
        other = filled(high)
        found = {i: _differ(result.columns[i], other.columns[i]) for i in covariates}
        return {i: is_changed for i, is_changed in found.items() if is_changed.any()}

    result = filled([])
    covariates = positions_of(traits_of(model).exog_to_come, result)
    if not (changed := changes(unknown)):
        return result
    targets = target_columns(estimator, take_rows(X, past))
    for i in unknown:
        if i not in targets and (own := changes([i])):
            raise ValueError(
                f"The pipeline makes the covariate {result.names[min(own)]!r} from the column "
                f"{raw.names[i]!r}. Pass that column in exog=, with a row for each step to come."
            )
    warn(
        f"The pipeline makes the covariate {result.names[min(changed)]!r} from values of the "
        "target that are still to come, so there it is taken as missing. Leave it out of exog: "
        "the model follows the target's past itself."
    )
    columns = [
        blanked(column, changed[i]) if i in changed else column
        for i, column in enumerate(result.columns)
    ]
    return replace(result, columns=columns)


def target_columns(estimator: Any, X: Any) -> list[int]:
    """The columns of X that become the series which the pipeline's model predicts."""
    model, raw = final_model(estimator), split_columns(X)

    def modelled(X: Any) -> Table:
        table = table_for(model, transformed(estimator, X))
        exog = positions_of(traits_of(model).exog, table)
        return table.select([i for i in range(len(table.columns)) if i not in exog])

    series = modelled(X)
    names = [input_name(name, raw.names) for name in series.names]
    if series.is_named and set(names) <= set(raw.names):
        return [raw.names.index(name) for name in names]
    keys = with_keys(raw, input_keys(estimator, raw.names)).keys
    found = []
    for i, column in enumerate(raw.columns):
        if keys is None or raw.names[i] not in keys.columns:
            other = modelled(with_values(X, {i: column[np.roll(np.arange(len(column)), 1)]}))
            found += [i] * any(map(np.any, map(_differ, series.columns, other.columns)))
    return found


def _untransformed(exog: Any, cause: str) -> Any:
    if exog is not None:
        warn(
            f"exog cannot pass through the pipeline's earlier steps, since {cause}. It is taken to "
            "be in the units that the model sees. If so, pass it to the model itself, pipeline[-1]."
        )
    return exog


def _given_columns(
    given: Table | None, raw: Table, names: list[Any], n_steps: int, n_sequences: int
) -> dict[int, Column]:
    """The values to come, one sequence after another, by their column's position in X."""
    if given is None:
        return {}
    own = given.names if given.is_named and set(given.names) & set(raw.names) else names
    if len(own) != len(given.names) or given.n_rows not in (n_steps, n_steps * n_sequences):
        raise ValueError(
            f"exog must have {n_steps} row(s), one for each step to come, and columns named as in "
            f"X, such as {own}; got shape {(given.n_rows, len(given.columns))}."
        )
    rows = np.arange(n_steps * n_sequences) % given.n_rows
    pairs = zip(own, given.columns, strict=True)
    return {raw.names.index(name): column[rows] for name, column in pairs if name in raw.names}


def _extended(
    X: Any, table: Table, layout: Layout, n_steps: int, known: dict[int, Column]
) -> tuple[Any, list[int]]:
    """X with rows for the steps to come, and the positions of the columns that are known there."""
    lasts = layout.last_rows().repeat(n_steps)
    longer = take_rows(X, np.append(np.arange(table.n_rows), lasts))
    keys = [table.names.index(name) for name in (table.keys.columns if table.keys else [])]
    known = {i: table.columns[i][lasts] for i in keys} | known
    index = table.index
    if layout.index is not None and layout.has_times and layout.step is not None:
        name = layout.index.names[layout.time_level]
        times = layout.future_index(n_steps).get_level_values(layout.time_level)
        if name in table.names and (position := table.names.index(name)) in keys:
            is_text = isinstance(table.columns[position][lasts[0]], str)
            known[position] = (times.astype(str) if is_text else times).array
        elif index is not None:
            levels = [longer.index.get_level_values(i) for i in range(index.nlevels)]
            level = layout.time_level if table.keys is None else index.names.index(name)
            levels[level] = index.get_level_values(level).append(times).rename(name)
            longer = longer.set_axis(pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0])
    if index is not None and index.dtype.kind in "iu" and index.is_unique:
        numbers = pd.Index(index.max() + 1 + np.arange(len(lasts)), name=index.name)
        longer = longer if longer.index.is_unique else longer.set_axis(index.append(numbers))
    return with_values(longer, {i: joined(table.columns[i], x) for i, x in known.items()}), [*known]


def _extreme_rows(column: Column, rows: Array) -> tuple[int, int]:
    """Among the rows, one with the least value and one with the greatest."""
    known = rows[~missing_rows(column[rows])]
    if not known.size:
        return rows[0], rows[0]
    ranks = pd.factorize(column[known], sort=column.dtype.kind != "O")[0]
    return known[ranks.argmin()], known[ranks.argmax()]


def _differ(first: Column, second: Column) -> Array:
    codes = pd.factorize(joined(first, second))[0]
    return codes[: len(first)] != codes[len(first) :]
