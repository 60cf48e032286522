"""Even mixtures of distributions of counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaincc, entr, gammaincc, logsumexp

from skmarkov._distributions.atoms import Atoms
from skmarkov._distributions.base import Distribution
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.counts import Counts, explosion_error
from skmarkov._distributions.wide_counts import Gammas
from skmarkov._utils.validation import Array

_MOST_WORK = 2**21  # products in the table of one distribution
_WIDE = 2**16  # from here on the closed form of one part is quicker than its table
_TABLE_CELLS = 2**20
_LEVELS = (np.arange(128) + 0.5) / 128  # the quantiles that stand for a wide distribution


@dataclass(frozen=True)
class CountMixture(Distribution):
    """Results are exact sums over a table of the counts, unless that would be too wide."""

    law: Counts  # (n_cells, n_components)

    def mean(self) -> Array:
        return self.law.mean.mean(axis=1)

    def quantiles(self, levels: Array) -> Array:
        (lows, highs), out = self._bounds, np.empty((len(self.law.means), len(levels)))
        # A few runaway components must not widen the table beyond the highest level.
        lows, highs = lows.min(axis=1), np.quantile(highs, levels.max(), axis=1, method="higher")
        is_wide = self._is_wide(lows, highs) | (self._is_single & (highs - lows > _WIDE))
        # Nor need it pass the bound of Cantelli's inequality.
        variances = self.law.variances.sum(axis=2).mean(axis=1) + self.law.mean.var(axis=1)
        highs = np.fmin(highs, self.mean() + np.sqrt(variances / (1 - levels.max() + 1e-300)) + 1)
        for part, counts, table in self._tables(lows, highs, ~is_wide):
            cumulative = np.cumsum(table, axis=1)[:, :-1]
            for column, level in enumerate(levels):
                out[part, column] = counts[:, 0] + (cumulative < level * (1 - 1e-12)).sum(axis=1)
        for part in _batches(np.flatnonzero(is_wide), 32 * len(levels)):
            out[part] = _wide_quantiles(self.law.take(part), levels)
        return out

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below, reached = self.cdf_at(np.c_[np.ceil(values) - 1, values]).T
        return below, reached

    def cdf_at(self, points: Array) -> Array:
        (lows, highs), points, out = self._support, np.floor(points), np.empty(points.shape)
        is_wide = self._is_wide(lows, highs := np.minimum(highs, points.max(axis=1)))
        for part, _, table in self._tables(lows, highs, ~is_wide):
            places = np.clip(points[part] - lows[part, None] + 1, 0, table.shape[1]).astype(int)
            cumulative = np.pad(np.cumsum(table, axis=1), [(0, 0), (1, 0)])
            out[part] = np.take_along_axis(cumulative, places, 1)
        if is_wide.any():
            law, counts = self.law.take(is_wide), points[is_wide]
            out[is_wide] = (
                _closed_cdf(law, counts) if self._is_single else Gammas.of(law).cdf(counts)
            )
        return np.where(points < 0, 0, np.minimum(out, 1))

    def crps(self, values: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        out, is_wide = np.empty(len(values)), self._is_wide(*self._support)
        for part, counts, table in self._tables(*self._support, ~is_wide):
            table /= table.sum(axis=1, keepdims=True)
            cumulative, distances = np.cumsum(table, axis=1), np.abs(counts - values[part, None])
            out[part] = np.sum(table * distances - cumulative * (1 - cumulative), axis=1)
        if is_wide.any():
            out[is_wide] = self._atoms(is_wide).crps(values[is_wide])
        return out

    def entropy(self) -> Array:
        out, is_wide = np.empty(len(self.law.means)), self._is_wide(*self._support)
        for part, _, table in self._tables(*self._support, ~is_wide):
            out[part] = entr(table).sum(axis=1)
        if is_wide.any():
            out[is_wide] = self._atoms(is_wide).entropy()
        return out

    def log_proba(self, values: Array) -> Array:
        logs = self.law.log_pmf(values[:, None])
        return logs[:, 0] if logs.shape[1] == 1 else logsumexp(logs, axis=1) - np.log(logs.shape[1])

    def count_proba(self, size: int) -> Array:
        return self.law.mixture_table(np.zeros(len(self.law.means)), size)

    @property
    def _is_single(self) -> bool:
        return self.law.means.shape[1:] == (1, 1)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self.law.bounds()

    @cached_property
    def _support(self) -> tuple[Array, Array]:
        return self._bounds[0].min(axis=1), self._bounds[1].max(axis=1)

    def _is_wide(self, lows: Array, highs: Array) -> Array:
        """Whether a table of these counts, with any convolution of parts, costs too much."""
        own_lows, own_highs = self._bounds
        widths = np.maximum(np.minimum(own_highs, highs[:, None]) - own_lows, 0)
        if self.law.means.shape[2] == 1:
            return widths.sum(axis=1) + highs - lows > _MOST_WORK
        narrower = np.sort(18 * np.sqrt(self.law.variances), axis=-1)[..., :-1].sum(axis=-1)
        # The products of a convolution are much quicker than the quotients of a table.
        return (widths * np.maximum(narrower / 16, 1)).sum(axis=1) + highs - lows > _MOST_WORK

    def _tables(
        self, lows: Array, highs: Array, is_wanted: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Mixtures of like width: their positions, their counts, and the probabilities of these."""
        powers = np.ceil(np.log2(np.maximum(highs - lows, 0) + 1))
        for power in np.unique(powers[is_wanted]):
            width = int(2**power)
            for part in _batches(np.flatnonzero(is_wanted & (powers == power)), width):
                table = self.law.take(part).mixture_table(lows[part], width)
                yield part, lows[part, None] + np.arange(width), table

    def _atoms(self, cells: Array) -> Atoms:
        return Atoms.of(CountMixture(self.law.take(cells)).quantiles(_LEVELS))


def _batches(cells: Array, width: int) -> list[Array]:
    size = max(_TABLE_CELLS // width, 1)
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def _wide_quantiles(law: Counts, levels: Array) -> Array:
    """Those of one part are exact, by bisection on its distribution function."""
    if np.quantile(law.mean, levels.max(), axis=1, method="higher").max() > RUNAWAY:
        raise explosion_error("in this forecast")
    if law.means.shape[1:] != (1, 1):
        return Gammas.of(law).quantiles(levels)
    lows, highs = law.bounds()
    below, above = (np.tile(each, len(levels)) for each in (lows - 1, highs))
    for _ in range(int(np.log2((highs - lows).max())) + 2):
        is_short = _closed_cdf(law, middle := np.ceil((below + above) / 2)) < levels
        below, above = np.where(is_short, middle, below), np.where(is_short, above, middle)
    return above + 0.0  # never -0.0


def _closed_cdf(law: Counts, k: Array) -> Array:
    """Of distributions with one component and one part, at the counts (n_cells, n)."""
    mean, d = law.means[:, 0], law.dispersions[:, 0]
    size, odds = 1 / np.where(d == 0, 1, np.abs(d)), d * mean
    cdf = np.where(d == 0, gammaincc(k + 1, mean), betaincc(k + 1, size, odds / (1 + odds)))
    cdf = np.where(odds > 1, betainc(size, k + 1, 1 / (1 + odds)), cdf)
    return np.where(d < 0, np.where(k < size - 0.5, betaincc(k + 1, size - k, -odds), 1), cdf)
