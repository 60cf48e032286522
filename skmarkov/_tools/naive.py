"""The forecast that any model should beat, and the losses that both are judged by."""

from typing import NamedTuple

import numpy as np

from skmarkov._series.cycles import usual_period
from skmarkov._series.layout import Layout
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

DECILES = np.arange(1, 10) / 10


class Naive(NamedTuple):
    """Repeat the last season; or the last value, in a series with no season or under two.

    A *series* is one sequence of one column.
    """

    values: Array  # (n_columns, n_steps), NaN where unknown
    layout: Layout
    periods: Array  # by series
    scales: Array  # the mean size of its errors so far; NaN if there were none
    spreads: Array  # their root mean square

    @classmethod
    def of(cls, values: Array, layout: Layout) -> "Naive":
        period = usual_period(layout)
        seasonal, plain = (_error_sums(values, layout, lag) for lag in (period, 1))
        is_seasonal = seasonal[0] >= period
        counts, sizes, squares = np.where(is_seasonal, seasonal, plain)
        counts[counts == 0] = np.nan
        periods = np.where(is_seasonal, period, 1)
        return cls(values, layout, periods, sizes / counts, np.sqrt(squares / counts))

    def series_at(self, cells: Array) -> Array:
        columns, steps = np.divmod(cells, self.layout.n_steps)
        layout = self.layout
        return columns * layout.n_sequences + layout.owners[layout.segments_at(steps)]

    def forecast(self, cells: Array) -> tuple[Array, Array]:
        """For unknown cells: the value, and its standard deviation, as in a random walk."""
        series, flat = self.series_at(cells), self.values.ravel()
        periods = self.periods[series]
        sources = latest_known(self.values, self.layout, cells, 1)
        seasonal = latest_known(self.values, self.layout, cells, int(periods.max()))
        sources = np.where((periods > 1) & (seasonal >= 0), seasonal, sources)
        spreads = self.spreads[series] * np.sqrt(np.ceil((cells - sources) / periods))
        return np.where(sources >= 0, flat[sources], np.nan), spreads


def latest_known(values: Array, layout: Layout, cells: Array, period: int) -> Array:
    """The last known cell of each one's segment that lies whole periods before it, or -1."""
    known = np.where(np.isnan(values.ravel()), -1, np.arange(values.size))
    known = np.pad(known, (0, -len(known) % period)).reshape(-1, period)
    sources = np.maximum.accumulate(known).ravel()[cells]
    steps = cells % layout.n_steps
    return np.where(cells - sources <= steps - starts_of(layout.offsets, steps), sources, -1)


def changes_at(values: Array, layout: Layout, lag: int) -> Array:
    """Each value less the one `lag` steps before it in its segment, or NaN."""
    changes = np.full(values.shape, np.nan)
    changes[:, lag:] = values[:, lag:] - values[:, :-lag]
    steps = np.arange(layout.n_steps)
    changes[:, steps - starts_of(layout.offsets, steps) < lag] = np.nan
    return changes


def pinball(actual: Array, quantiles: Array, levels: Array) -> Array:
    """Of each row, on average over the levels."""
    errors = actual[:, None] - quantiles
    return np.maximum(levels * errors, (levels - 1) * errors).mean(axis=1)


def _error_sums(values: Array, layout: Layout, lag: int) -> Array:
    """By series: the number of changes over the lag, and the sums of their sizes and squares."""
    sizes = np.abs(changes_at(values, layout, lag))
    terms = np.nan_to_num([~np.isnan(sizes), sizes, sizes**2])
    return np.add.reduceat(terms, layout.offsets[layout.first_segments], axis=2).reshape(3, -1)
