"""The steps to come: their times and covariates, and results shaped as the caller's series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._base._traits import Traits
from skmarkov._series import calendar
from skmarkov._series.covariates import aligned, read_future
from skmarkov._series.frames import new_frame
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import Table
from skmarkov._series.times import STEP_LEVEL
from skmarkov._utils.codes import MISSING, code_dtype
from skmarkov._utils.validation import Array


@dataclass(frozen=True)
class Future:
    """`panel` ends each sequence with `n_steps` blank steps, which begin at `origins`."""

    history: Panel | None
    panel: Panel
    origins: Array
    n_steps: int

    @classmethod
    def of(
        cls, traits: Traits, history: Panel | None, n_steps: int, exog: Any, start: Any
    ) -> "Future":
        if start is not None:
            start = calendar.check_start(start, traits.start)
            calendar.check_zone("start", start, traits.zone)
        if history is None:
            layout, first = Layout.plain(n_steps), traits.start if start is None else start
            if first is not None:
                layout = calendar.dated(layout, first, 0, traits.freq)
            exog = aligned(
                exog, Layout.plain(n_steps) if start is None else layout, lambda: layout.index
            )
            if traits.states is None:
                blank = np.full((traits.width, n_steps), np.nan)
            else:
                blank = np.full((1, n_steps), MISSING, code_dtype(len(traits.states)))
            exog = _covariates(traits, exog, n_steps, 1)
            panel = Panel(layout, blank, list(range(len(blank))), exog)
            return cls(None, panel, np.zeros(1, int), n_steps)
        layout = history.layout
        if start is not None:
            layout = calendar.dated(layout, start, layout.n_steps, traits.freq)
            history = replace(history, layout=layout)
        exog = aligned(exog, layout, lambda: layout.future_index(n_steps))
        exog = _covariates(traits, exog, n_steps, layout.n_sequences)
        if traits.needs_clock and layout.has_dates:
            calendar.check_step(layout.step)
        return cls(history, *history.extended(n_steps, exog), n_steps)

    @property
    def n_cells(self) -> int:
        return self.panel.n_columns * len(self.origins) * self.n_steps

    def index(self) -> pd.Index:
        if self.history is not None:
            return self.history.layout.future_index(self.n_steps)
        index = self.panel.layout.index
        return pd.RangeIndex(self.n_steps) if index is None else index

    def arrange(
        self, values: Array, labels: pd.Index | None = None, name: str | None = None
    ) -> Any:
        """Results by (column, sequence, step) as a prediction is shaped, or on the future index."""
        panel, values = self.panel, self.panel.by_row(values)
        if panel.layout.index is None:
            return values
        if name is not None and panel.n_columns > 1:
            labels = pd.Index([name])
        return self.as_pandas(values, [name] if name and labels is None else panel.names, labels)

    def paths(self, values: Array) -> Any:
        """A long table, from values by (column, sequence), path and step."""
        layout, (_, n_paths, n_steps) = self.panel.layout, values.shape
        firsts = np.arange(len(self.origins)).repeat(n_paths) * n_steps
        index = self.index()[(firsts[:, None] + np.arange(n_steps)).ravel()]
        names = ["value"] if self.panel.names == [0] else self.panel.names
        if "path" in [*names, *index.names]:
            raise ValueError("'path' names a column of X, and one of the result. Rename it in X.")
        columns = {"path": np.tile(np.arange(n_paths).repeat(n_steps), len(self.origins))}
        columns |= zip(names, values.reshape(len(names), -1), strict=True)
        return as_given(pd.DataFrame(columns, index), layout)

    def as_pandas(self, values: Array, names: list[Any], labels: pd.Index | None) -> Any:
        """From values by row, then by column if there are several, then by any label."""
        index, layout = self.index(), self.panel.layout
        if labels is None and len(names) == 1:
            return as_given(pd.Series(values.ravel(), index, name=names[0] or None), layout)
        columns = pd.Index(names)
        if labels is not None:
            columns = pd.MultiIndex.from_product([columns, labels]) if len(names) > 1 else labels
        return as_given(pd.DataFrame(values.reshape(len(index), -1), index, columns), layout)


def _covariates(traits: Traits, exog: Table | None, n_steps: int, n_sequences: int) -> Array | None:
    """Of the steps to come; blank for those that are not known in advance."""
    names = traits.exog_to_come
    rows = [traits.exog.index(name) for name in names]
    levels = [traits.exog_levels[i] for i in rows] if traits.exog_levels else []
    given = read_future(exog, names, levels, n_steps, n_sequences)
    if len(names) == len(traits.exog):
        return given
    grid = np.full((len(traits.exog), n_steps * n_sequences), np.nan)
    grid[rows] = np.nan if given is None else given
    return grid


def as_given(result: Any, layout: Layout) -> Any:
    """A result on an index of keys; if they came as columns, a long table in their library."""
    if not layout.keys_are_columns:
        return result
    table = pd.DataFrame(result)
    if table.columns.nlevels > 1:
        table.columns = ["_".join(map(str, labels)) for labels in table.columns]
    if clashes := [name for name in table.index.names if name in list(table.columns)]:
        raise ValueError(f"{clashes[0]!r} names both a key and a state. Rename that column.")
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    keys = {
        level.name: level.array
        if level.name == STEP_LEVEL and layout.step is None
        else layout.as_given(i, level)
        for i, level in enumerate(levels)
    }
    columns = keys | {name: column.array for name, column in table.items()}
    if layout.frame is None:
        return pd.DataFrame(columns)
    like = layout.frame.select([name for name in keys if name in layout.frame.columns])
    return new_frame(layout.frame.implementation, columns, like)
