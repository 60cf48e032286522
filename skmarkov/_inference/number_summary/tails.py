"""Counts that a cloud of summaries barely reaches, scored by `count_lags.tails`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.counts import Counts
from skmarkov._inference.count_lags.tails import doubtful_log_proba, tail_log_proba
from skmarkov._inference.number_summary.dynamics import Rows
from skmarkov._inference.number_summary.filtering import NumberSummaryFilter
from skmarkov._inference.resampling import N_PARTICLES
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array


def log_proba_with_tails(
    series: NumberSummaryFilter, cells: Array, values: Array, horizon: int
) -> Array:
    """Of the ascending cells."""
    windowed, out = _Windowed(series), np.empty((len(cells), 2))
    for places, clouds in series.arrivals(cells, horizon):
        out[places] = doubtful_log_proba(
            windowed.law(clouds.summaries, clouds.cells), values[places]
        )
        out[places[clouds.is_depleted], 1] = True
    if (far := np.flatnonzero(out[:, 1])).size:
        out[far, 0] = tail_log_proba(windowed, cells[far], 0 * far, values[far], horizon, False)
    return out[:, 0]


class _Cloud(NamedTuple):
    windows: Array
    nodes: Array


@dataclass(frozen=True)
class _Windowed:
    """The filter as one of a single site, whose windows hold the present and then a summary."""

    series: NumberSummaryFilter
    stages = (slice(None),)

    @property
    def order(self) -> int:
        return self.series.reach

    @property
    def values(self) -> Array:
        return self.series.values[:, None]

    @cached_property
    def is_known(self) -> Array:
        return ~np.isnan(self.series.values)

    def origins(self, rows: Array, horizon: int) -> Array:
        return np.maximum(rows - (horizon - 1), starts_of(self.series.offsets, rows))

    def anchors(self, rows: Array) -> tuple[Array, None]:
        return self.series.anchors[rows], None

    def clouds_before(self, rows: Array) -> Iterator[tuple[Array, _Cloud]]:
        cells, copies = np.unique(rows, return_inverse=True)
        for places, (summaries, *_) in self.series.clouds_at(cells):
            members = np.flatnonzero(np.isin(copies, places))
            windows = np.zeros((len(places), N_PARTICLES, 1 + summaries.shape[2], 1))
            windows[:, :, 1:, 0] = summaries
            yield members, _Cloud(windows, np.searchsorted(places, copies[members]))

    def settings(self, rows: Array) -> list[Array]:
        return [rows]  # any step may have terms of its own

    def law(self, summaries: Array, cells: Array) -> Counts:
        (n, m, width), dynamics = summaries.shape, self.series.dynamics
        steps = cells.repeat(m) % self.series.n_steps
        return dynamics.law(summaries.reshape(-1, width), steps).reshaped(n, m)

    def conditional(self, windows: Array, rows: Array, sites: slice) -> Counts:
        return self.law(windows[:, :, 1:, 0], rows).reshaped(*windows.shape[:2], 1)

    def shifted(self, windows: Array, rows: Array) -> Array:
        flat, cells = windows.reshape(-1, windows.shape[2]), rows.repeat(N_PARTICLES)
        steps, offsets = cells % self.series.n_steps, np.arange(len(cells) + 1)
        after: Any = self.series.dynamics.run(flat[:, 1:], Rows(flat[:, 0], steps, offsets, True))
        return np.c_[np.zeros(len(after)), after].reshape(windows.shape)
