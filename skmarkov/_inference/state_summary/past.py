"""A summary of the observed past of a sequence of states, as one row of numbers.

The row holds the length of the current run and its state, a decayed count of every state at every
rate, and the last states, the newest first. A missing step adds to no count and ends no run.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.state_summary.columns import COUNTS, RUNNER
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import MISSING, START
from skmarkov._utils.validation import Array, check_number

RATES = (0.7, 0.9, 0.98, 0.998)
LEAST_LAGS = 6  # with running shares, possible pasts stay apart until they agree on this many
_BATCH = 2**19  # numbers


class Past(NamedTuple):
    n_states: int
    rates: tuple[float, ...]
    n_lags: int  # at least 1

    @classmethod
    def covering(cls, pasts: list["Past"]) -> "Past":
        """The least one that holds all of these."""
        rates = tuple(sorted({rate for past in pasts for rate in past.rates}))
        return cls(pasts[0].n_states, rates, max(past.n_lags for past in pasts))

    def narrowed(self, pasts: Array, other: "Past") -> Array:
        """The rows as another reads them, which this one covers."""
        if other.rates == self.rates:
            return pasts[:, : other.width]
        firsts = COUNTS + self.n_states * np.searchsorted(self.rates, other.rates)
        counts = (firsts[:, None] + np.arange(self.n_states)).ravel()
        return pasts[:, np.r_[:COUNTS, counts, self._first_lag + np.arange(other.n_lags)]]

    @property
    def width(self) -> int:
        return self._first_lag + self.n_lags

    @property
    def batch_size(self) -> int:
        """The rows to work on at a time."""
        return max(_BATCH // (self.width + self.n_states), 16)

    def lags(self, pasts: Array) -> Array:
        """Codes, or `MISSING` or `START`."""
        return np.rint(pasts[:, self._first_lag :]).astype(np.int32)

    def newest(self, pasts: Array) -> Array:
        return np.rint(pasts[:, self._first_lag]).astype(np.int32)

    def shares(self, pasts: Array, overall: Array) -> Array:
        """Of shape (n, n_rates, n_states), with one pseudo-observation of the `overall` shares."""
        counts = pasts[:, COUNTS : self._first_lag].reshape(len(pasts), -1, self.n_states) + overall
        return counts / np.einsum("nrk->nr", counts)[..., None]

    def log_ratios(self, pasts: Array, overall: Array) -> Array:
        """Of the `shares` to the overall ones, in their type. The cases are the last axis."""
        counts = np.array(pasts[:, COUNTS : self._first_lag].T, overall.dtype, order="C")
        counts = counts.reshape(len(self.rates), self.n_states, len(pasts)) + overall[:, None]
        counts /= counts.sum(axis=1, keepdims=True) * overall[:, None]
        return np.log(counts, out=counts)

    def means(self, pasts: Array, level: float) -> Array:
        """Of shape (n, n_rates): of the codes, with one pseudo-observation at `level`."""
        counts = pasts[:, COUNTS : self._first_lag].reshape(len(pasts), -1, self.n_states)
        return ((counts * np.arange(self.n_states)).sum(axis=2) + level) / (counts.sum(axis=2) + 1)

    def advanced(self, pasts: Array, codes: Array) -> Array:
        """Each row after one more step. It is changed in place."""
        from skmarkov._inference.state_summary.kernels import advance_rows

        advance_rows(pasts, codes.astype(np.int32), np.array(self.rates, float), self.n_states)
        return pasts

    def openings(self, panel: Panel, name: str = "past") -> Array:
        """Before each segment of `panel.flat`, or one row for all: whatever is remembered."""
        blank = np.zeros(self.width)
        blank[RUNNER], blank[self._first_lag :] = MISSING, START
        return panel.from_carried(name, blank)

    def carried(self, panel: Panel, steps: Array, name: str = "past") -> dict[str, Array]:
        """What `openings` needs of a panel that begins at each of the steps."""
        openings, cells = self.openings(panel, name), panel.cells(steps)
        return {name: panel.to_carried(self.before(panel.flat, panel.offsets, openings, cells))}

    def over(self, panel: Panel, cells: Array) -> Iterator[tuple[slice, Array]]:
        """The past before each of the panel's ascending cells, for a slice of them at a time."""
        return self.batches(panel.flat, panel.offsets, self.openings(panel), cells)

    def before(self, codes: Array, offsets: Array, openings: Array, cells: Array) -> Array:
        """The past before each of the ascending cells."""
        batches = self.batches(codes, offsets, openings, cells, max(len(cells), 1))
        return next(batches, (None, np.empty((0, self.width))))[1]

    def batches(
        self, codes: Array, offsets: Array, openings: Array, cells: Array, size: int | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """As `before`, for a slice of the cells at a time."""
        from skmarkov._inference.state_summary.kernels import trace

        codes = np.array(codes, np.int32)
        offsets = np.array(offsets, int)
        cells = np.array(cells, int)
        rates, size = np.array(self.rates, float), size or self.batch_size
        position, past = -1, np.empty(self.width)
        for first in range(0, len(cells), size):
            at = slice(first, first + size)
            out = np.empty((len(cells[at]), self.width))
            trace(codes, offsets, openings, rates, self.n_states, cells[at], position, past, out)
            position = cells[at][-1]
            yield at, out

    @property
    def _first_lag(self) -> int:
        return COUNTS + len(self.rates) * self.n_states


def read_rates(memory: Any) -> tuple[float, ...]:
    """The parameter `memory` as distinct ascending rates."""
    several = np.iterable(memory) and not isinstance(memory, str)
    rates = [] if memory is None else list(memory) if several else [memory]
    for rate in rates:
        check_number("Each decay rate in memory", rate, 0, 1)
    return tuple(sorted({float(rate) for rate in rates}))
