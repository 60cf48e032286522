"""What leads into each cell of a panel in continuous time, and how its row came to be written."""

from typing import NamedTuple

import numpy as np

from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array

VISIT, ENTRY, JUMP = range(3)


class Transitions(NamedTuple):
    """By cell. A visit shows the state at some time, an entry when it began, and a jump that the
    state before had lasted until then."""

    waits: Array
    exog: Array  # (n_exog, n): as they were since the row before
    previous: Array  # the last known cell of the sequence before this one, or -1
    manners: Array

    @classmethod
    def of(
        cls, panel: Panel, waits: Array, entered: Array, is_log: bool, lasting: list[int]
    ) -> "Transitions":
        codes, offsets, cells = panel.flat, panel.offsets, np.arange(panel.values.size)
        previous = np.roll(np.maximum.accumulate(np.where(codes >= 0, cells, -1)), 1)
        previous[(previous < offsets[:-1].repeat(np.diff(offsets))) | (cells == 0)] = -1
        is_paired = (codes >= 0) & (previous >= 0)
        manners = np.where(
            is_paired & np.isin(codes, entered) & (codes != codes[previous]), ENTRY, VISIT
        )
        if is_log:  # after a row of unknown state, nothing is known of the jumps
            manners[is_paired & (previous == cells - 1)] = JUMP
        exog = np.empty((0, len(waits))) if panel.exog is None else panel.exog.copy()
        exog[lasting] = np.roll(exog[lasting], 1, axis=1)
        return cls(
            np.tile(waits, panel.n_columns), np.tile(exog, panel.n_columns), previous, manners
        )

    def complete(self, panel: Panel) -> Array:
        """Which cells end an interval between known states, with its covariates known."""
        n_unknown = np.cumsum(np.isnan(self.exog).any(axis=0))
        is_complete = (
            (panel.flat >= 0) & (self.previous >= 0) & (n_unknown == n_unknown[self.previous])
        )
        is_complete = is_complete.reshape(panel.values.shape)
        return is_complete if panel.counted is None else is_complete & panel.counted
