"""When each covariate is known, and so which of its recorded values a step may use."""

from typing import NamedTuple

import numpy as np

from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, show

KNOWN, EXPOSURE, PAST, STATIC = "exog", "exposure", "past_exog", "static_exog"  # as the parameters
LASTING = "lasting"  # given in `exog`, but it acts from its row to the next one


class Recorded(NamedTuple):
    """The covariates as the rows gave them."""

    values: Array  # (n_exog, n_steps)
    roles: Array
    changes: Array  # what a blank adds to the value before it; NaN if it stays blank

    def take(self, covariates: list[int]) -> "Recorded":
        return Recorded(*(each[covariates] for each in self))

    def in_force(self, layout: Layout, earlier: Array | None = None) -> Array:
        """The value that each step uses. `earlier` has that of each sequence's first step."""
        starts, lengths = layout.offsets[layout.first_segments], layout.sequence_lengths
        grid, steps = self.values.copy(), np.arange(layout.n_steps)
        for i in np.flatnonzero(np.isin(self.roles, [PAST, STATIC]) | ~np.isnan(self.changes)):
            values = grid[i]
            if self.roles[i] == PAST:
                values[1:], values[starts] = self.values[i, :-1], np.nan
            if earlier is not None:
                values[starts] = np.where(np.isnan(values), earlier[i], values)[starts]
            sources = last_known(values, starts)
            values[:] = values[sources] + np.nan_to_num(self.changes[i]) * (steps - sources)
            if self.roles[i] == STATIC:
                values[:] = values[starts + lengths - 1].repeat(lengths)
        return grid


def last_known(values: Array, starts: Array) -> Array:
    """For each step, the last one up to it with a value, or else the start of its sequence."""
    is_source = ~np.isnan(values)
    is_source[starts] = True
    return np.maximum.accumulate(np.arange(len(values)) * is_source)


def check_static(name: object, values: Array, layout: Layout) -> None:
    starts = layout.offsets[layout.first_segments]
    lows, highs = (each.reduceat(values, starts) for each in (np.fmin, np.fmax))
    if (varies := lows < highs).any():
        names = layout.names_at(layout.last_rows()[[varies.argmax()]])
        raise ValueError(
            f"{show(name)} is in static_exog, but it changes within "
            f"{', '.join(show(each[0]) for each in names) or 'X'}"
            f"{f' and {varies.sum() - 1} more' * bool(varies.sum() > 1)}. Move it to past_exog, "
            "which holds a category's latest value; or to exog, if it is known in advance."
        )
