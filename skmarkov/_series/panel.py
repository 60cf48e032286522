"""Values on a grid of steps: what every model works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skmarkov._series.layout import Layout
from skmarkov._series.timing import Recorded
from skmarkov._utils.codes import MISSING
from skmarkov._utils.segments import complete_steps
from skmarkov._utils.validation import Array, check_size


@dataclass(frozen=True)
class Panel:
    """Parallel series on one layout. A *cell* is a position in `flat`: a column at a step."""

    layout: Layout
    values: Array  # (n_columns, n_steps): integer codes, negative if unknown, or floats with NaN
    names: list[Any]
    exog: Array | None = None  # (n_exog, n_steps): the covariates that each step uses
    counted: Array | None = None  # the steps, or the (column, step) pairs, that a fit may predict
    weights: Array | None = None  # how often each step's transition counts in a fit
    carried: Mapping[str, Array] = field(default_factory=dict)  # see `Memory`; NaN if nothing is
    is_trial: bool = False  # whether a fit is only to be scored, and so needs no standard errors
    is_screened: bool = False  # whether a fit has already taken out the outliers
    recorded: Recorded | None = None  # the covariates as they were given, if `exog` differs
    is_ahead: Array | None = None  # the steps that are still to come

    @property
    def n_columns(self) -> int:
        return len(self.values)

    @property
    def flat(self) -> Array:
        return self.values.reshape(-1)

    @property
    def offsets(self) -> Array:
        """The segments of `flat`: each column's, one column after another."""
        if self.n_columns == 1:
            return self.layout.offsets
        return np.append(self.cells(self.layout.offsets[:-1]), self.values.size)

    @property
    def blank(self) -> float:
        return blank_of(self.values)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.values) if self.values.dtype.kind == "f" else self.values >= 0

    def cells(self, steps: Array) -> Array:
        """The cells of every column at these steps, column by column."""
        return (np.arange(self.n_columns)[:, None] * self.layout.n_steps + steps).ravel()

    def cells_from(self, origins: Array, n_steps: int) -> Array:
        """The cells of the steps from each origin on, in the order (column, origin, step)."""
        return self.cells((origins[:, None] + np.arange(n_steps)).ravel())

    def complete(self, lags: Any) -> Array:
        """Which cells are known, with all these lags, and may be predicted in a fit."""
        complete = complete_steps(self.known.reshape(-1), self.offsets, lags)
        complete = complete.reshape(self.values.shape)
        return complete if self.counted is None else complete & self.counted

    def restricted(self, counted: Array) -> "Panel":
        return replace(self, counted=counted if self.counted is None else counted & self.counted)

    def weighted(self, by_row: Array | None) -> "Panel":
        """The panel with frequency weights. A row of weight 0 is history alone."""
        if by_row is None:
            return self
        weights = self.layout.to_grid(by_row, 0.0)
        return replace(self, weights=weights).restricted(weights > 0)

    def weights_at(self, cells: Array) -> Array:
        """Floats, or the integer 1 throughout if the panel has no weights."""
        if self.weights is None:
            return np.ones(len(cells), int)
        return self.weights[cells % self.layout.n_steps]

    def hiding(self, cells: Array) -> "Panel":
        """The panel with the marked cells, or steps, missing."""
        return replace(
            self, values=np.where(cells, self.values.dtype.type(self.blank), self.values)
        )

    def extended(self, n_steps: int, exog: Array | None = None) -> tuple["Panel", Array]:
        """The panel with missing steps after each sequence, and the first such step of each.

        `exog` holds the covariates of those steps, one sequence after another.
        """
        check_size(
            f"Continuing {self.layout.n_sequences * self.n_columns} series for {n_steps} steps",
            [self.n_columns, self.layout.n_sequences, n_steps],
            "Ask for fewer steps at a time.",
        )
        layout, origins = self.layout.extended(n_steps)
        is_new = np.zeros(layout.n_steps, bool)
        is_new[origins[:, None] + np.arange(n_steps)] = True

        def longer(old: Array, new: Any) -> Array:
            grid = np.empty((len(old), layout.n_steps), old.dtype)
            for i, row in enumerate(grid):
                row[~is_new], row[is_new] = old[i], new[i] if np.ndim(new) else new
            return grid

        given, recorded = np.nan if exog is None else exog, self.recorded
        exog = None if self.exog is None else longer(self.exog, given)
        if recorded is not None:
            recorded = recorded._replace(values=longer(recorded.values, given))
            exog = recorded.in_force(layout, exog)
        return Panel(
            layout, longer(self.values, self.blank), self.names, exog, carried=self.carried,
            recorded=recorded, is_ahead=is_new,
        ), origins  # fmt: skip

    def to_carried(self, rows: Array) -> Array:
        """From a row for each of `cells(steps)`, a column for each of the steps."""
        by_column = rows.reshape(self.n_columns, len(rows) // self.n_columns, rows.shape[1])
        return np.vstack(list(by_column.swapaxes(1, 2)))

    def from_carried(self, name: str, blank: Array) -> Array:
        """What was carried into each segment of `flat`, else `blank`; or that one row for all."""
        if (carried := self.carried.get(name)) is None:
            return blank[None]
        rows = np.hstack(np.split(carried, self.n_columns)).T
        return np.ascontiguousarray(np.where(np.isnan(rows), blank, rows))

    def by_row(self, results: Array) -> Array:
        """Results for `cells(layout.row_steps)` as (n, ...), or as (n, n_columns, ...)."""
        if self.n_columns == 1:
            return results
        return results.reshape(self.n_columns, -1, *results.shape[1:]).swapaxes(0, 1)


def is_missing(values: Array) -> Array:
    """Unlike `Panel.known`, this takes a label that is not a state as present."""
    return np.isnan(values) if values.dtype.kind == "f" else values == MISSING


def blank_of(values: Array) -> float:
    return np.nan if values.dtype.kind == "f" else MISSING


def no_window_error(panel: Panel, order: int) -> ValueError:
    n_known, n_rows = np.count_nonzero(panel.known), panel.layout.n_rows
    cause = "All of X is missing" if not n_known else "X has no complete window"
    cure = "Supply a longer series" + (" or lower the order." if order > 1 else ".")
    if panel.layout.n_sequences == n_rows > 1:
        cure = (
            "Each row is a sequence of its own, since every index level but the time is part of "
            "the name. Say which columns or levels name a sequence, with sequence=."
        )
    elif panel.layout.n_steps > 2 * n_rows:
        cure += " Most steps of the time index have no row: check freq, the length of one step."
    if panel.weights is not None and not panel.weights.all():
        cure += " The last row of a run needs a positive sample_weight."
    return ValueError(
        f"{cause} (n_samples={n_rows}): a run of at least {order + 1} consecutive observed "
        f"value(s) in one sequence is needed. {cure}"
    )
