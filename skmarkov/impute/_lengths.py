"""How long the gaps are, in steps. Absent rows count, and so do remembered ones."""

import numpy as np

from skmarkov._series.panel import Panel, is_missing
from skmarkov._utils.validation import Array

CARRIED = "gap"  # memory keeps these lengths, since a causal imputer remembers its fills as values


def lengths_so_far(panel: Panel) -> Array:
    """For each cell, the missing steps in a row that end with it."""
    steps, own = np.arange(panel.layout.n_steps), 1.0 * is_missing(panel.values)
    carried = panel.carried.get(CARRIED, np.full(own.shape, np.nan))
    is_given = ~np.isnan(carried) | (own == 0)
    is_given[:, panel.layout.offsets[:-1]] = True
    latest = np.maximum.accumulate(np.where(is_given, steps, 0), axis=1)
    return np.take_along_axis(np.where(np.isnan(carried), own, carried), latest, 1) + steps - latest


def lengths_by_row(panel: Panel, *, causal: bool) -> Array:
    """Of the gap that each row is in, for each column; if causal, only up to that row."""
    lengths, steps = lengths_so_far(panel), np.arange(panel.layout.n_steps)
    if not causal:
        is_last = np.diff(lengths, axis=1, append=0) != 1
        is_last[:, panel.layout.offsets[1:] - 1] = True
        lasts = np.minimum.accumulate(np.where(is_last, steps, steps[-1])[:, ::-1], axis=1)
        lengths = np.take_along_axis(lengths, lasts[:, ::-1], 1) * (lengths > 0)
    return lengths[:, panel.layout.row_steps]
