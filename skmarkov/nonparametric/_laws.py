"""Predictive distributions that mix those of the cells' successors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from skmarkov._distributions.base import Distribution
from skmarkov._inference.dense.passes import multiply
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._successors import AllSuccessors, Successors, deviations_of

_BATCH = 2**20  # terms of mixtures in memory at a time
_ENERGY_CELL = 1024  # successors; the energy score compares every pair of them
_ENERGY_MIXTURE = 8192
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class CellMixture(Distribution):
    """Distributions of one column: the i-th weighs the cells by `table[rows[i]]`.

    An empirical distribution has no density, so `log_proba` puts a normal one in place of each
    cell's, and `entropy` is that of the normal distribution with the mixture's variance.
    """

    successors: Successors
    table: Array
    rows: Array

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return self.successors.moments()

    @property
    def _means(self) -> Array:
        return self._moments[0][:, 0]

    @cached_property
    def _deviations(self) -> Array:
        return self.successors.widened(self._moments[1])[:, 0]

    def mean(self) -> Array:
        return (self.table * self._means).sum(axis=1)[self.rows]

    def entropy(self) -> Array:
        offsets = self._means - (self.table * self._means).sum(axis=1, keepdims=True)
        variances = (self.table * (offsets**2 + self._deviations**2)).sum(axis=1)
        return (_LOG_ROOT_TWO_PI + (1 + np.log(variances)) / 2)[self.rows]

    def log_proba(self, values: Array) -> Array:
        out = np.empty(len(values))
        for part, terms, offsets, deviations in self._terms(self.rows, values):
            logs = np.log(terms.data) - np.log(deviations) - (offsets / deviations) ** 2 / 2
            out[part] = np.logaddexp.reduceat(logs, terms.indptr[:-1]) - _LOG_ROOT_TWO_PI
        return out

    def _terms(
        self, rows: Array, values: Array
    ) -> Iterator[tuple[slice, sparse.csr_array, Array, Array]]:
        """Batches of positive weights, with the value less the cell's mean, and its deviation."""
        size = max(_BATCH // self.table.shape[1], 1)
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            terms = sparse.csr_array(self.table[rows[part]])
            offsets = np.repeat(values[part], np.diff(terms.indptr)) - self._means[terms.indices]
            yield part, terms, offsets, self._deviations[terms.indices]


class EmpiricalMixture(CellMixture):
    def quantiles(self, levels: Array) -> Array:
        from skmarkov.nonparametric._law_kernels import find_quantiles

        used, places = np.unique(self.rows, return_inverse=True)
        out, pool = np.empty((len(used), len(levels))), self._pool
        find_quantiles(pool, self._marks(pool.mass), self.table[used], np.array(levels, float), out)
        return out[places]

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below = self._sum_below(self._pool.mass, values)
        reached = self._sum_below(self._pool.mass, np.nextafter(values, np.inf))
        return np.minimum(below, 1), np.minimum(reached, 1)

    def crps(self, values: Array) -> Array:
        from skmarkov.nonparametric._law_kernels import add_excesses

        pool, size = self._pool, self.table.shape[1]
        origin = pool.values[len(pool.values) // 2]
        centred, excesses = pool.values - origin, np.zeros((size, size))
        add_excesses(pool, centred, np.zeros((2, size)), excesses)
        share = self._sum_below(pool.mass, values)
        moment = self._sum_below(pool.mass * centred, values)
        distances = (values - origin) * (2 * share - 1) + (self.mean() - origin) - 2 * moment
        return _score(distances, self.table, self.rows, excesses + excesses.T)

    @cached_property
    def _pool(self) -> AllSuccessors:
        successors = self.successors
        order = np.argsort(successors.values[:, 0])
        values, cells = successors.values[order, 0], successors.sources.astype(np.int32)[order]
        return AllSuccessors(values, cells, successors.mass[order], successors.n_cells)

    def _marks(self, terms: Array) -> Array:
        """Each cell's sum of the terms before each block."""
        pool, size = self._pool, self.table.shape[1]
        places = (np.arange(len(terms)) // pool.block + 1) * size + pool.cells
        sums = np.bincount(places, terms, (len(terms) // pool.block + 2) * size)
        return sums.reshape(-1, size)[:-1].cumsum(axis=0)

    def _sum_below(self, terms: Array, values: Array) -> Array:
        """Each distribution's sum of the terms of the successors that are less than its value."""
        from skmarkov.nonparametric._law_kernels import sum_below

        order = np.argsort(values)  # neighbours then share what is in the processor's cache
        ranks, out = self._pool.values.searchsorted(values[order]), np.empty(len(values))
        sum_below(self._pool, terms, self._marks(terms), self.table, self.rows[order], ranks, out)
        out[order] = out.copy()
        return out


class NormalCellMixture(CellMixture):
    @cached_property
    def _deviations(self) -> Array:
        return deviations_of(self._moments[1])[:, 0]

    def quantiles(self, levels: Array) -> Array:
        used, places = np.unique(self.rows, return_inverse=True)
        return np.stack([self._quantile(used, level) for level in levels], axis=1)[places]

    def cdf(self, values: Array) -> tuple[Array, Array]:
        reached = np.minimum(self._mix(_normal_cdf, self.rows, values), 1)
        return reached, reached

    def crps(self, values: Array) -> Array:
        means, deviations = self._means, self._deviations
        apart = _mean_size(means[:, None] - means, np.hypot(deviations[:, None], deviations))
        return _score(self._mix(_mean_size, self.rows, values), self.table, self.rows, apart)

    def _mix(self, measure: Callable[[Array, Array], Array], rows: Array, values: Array) -> Array:
        out = np.empty(len(rows))
        for part, terms, offsets, deviations in self._terms(rows, values):
            weighted = terms.data * measure(offsets, deviations)
            out[part] = np.add.reduceat(weighted, terms.indptr[:-1])
        return out

    def _quantile(self, rows: Array, level: float) -> Array:
        """By bisection between the least and the greatest of the cells' own quantiles."""
        own = np.where(self.table[rows] > 0, self._means + self._deviations * ndtri(level), np.nan)
        low, high = np.nanmin(own, axis=1), np.nanmax(own, axis=1)
        for _ in range(54):
            middle = (low + high) / 2
            short = self._mix(_normal_cdf, rows, middle) < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


def energy_scores(successors: Successors, table: Array, rows: Array, points: Array) -> Array:
    """E|X - y| - E|X - X'| / 2 for vectors. The first rows of `table` are the single cells."""
    from skmarkov.nonparametric._law_kernels import add_cell_distances, mean_distances

    size, scores = successors.n_cells, np.empty(len(rows))
    for mixed in np.unique(rows >= size).tolist():
        chosen, kept = (rows >= size) == mixed, successors
        if len(successors.values) > _ENERGY_MIXTURE:
            kept = successors.thinned(max(_ENERGY_MIXTURE // size, 1) if mixed else _ENERGY_CELL)
        apart, distances = np.zeros((size, size)), np.empty(chosen.sum())
        add_cell_distances(kept, mixed, apart)
        mean_distances(kept, table, rows[chosen], np.ascontiguousarray(points[chosen]), distances)
        scores[chosen] = _score(distances, table, rows[chosen], apart)
    return scores


def _score(distances: Array, table: Array, rows: Array, apart: Array) -> Array:
    """From E|X - y|, and E|X - X'| for each pair of cells."""
    return np.maximum(distances - (multiply(table, apart) * table).sum(axis=1)[rows] / 2, 0)


def _normal_cdf(offsets: Array, deviations: Array) -> Array:
    return ndtr(offsets / deviations)


def _mean_size(means: Array, deviations: Array) -> Array:
    """E|Z| for a normal Z."""
    z = means / deviations
    return means * (2 * ndtr(z) - 1) + 2 * deviations * np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI)
