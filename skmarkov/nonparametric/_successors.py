"""What followed each cell: the whole of a fitted model besides its representatives."""

from typing import NamedTuple

import numpy as np

from skmarkov._utils.validation import Array


class Stock(NamedTuple):
    """Successors drawn ahead of need, an equal batch for each cell."""

    left: Array  # by cell
    uniforms: Array
    values: Array
    targets: Array

    @classmethod
    def empty(cls, n_cells: int, n_columns: int, batch: int = 32) -> "Stock":
        size = n_cells * batch
        values, targets = np.empty((size, n_columns)), np.empty(size, np.int32)
        return cls(np.zeros(n_cells, int), np.empty(size), values, targets)


class Successors(NamedTuple):
    """Values grouped by the cell that they followed. No cell is without one."""

    starts: Array  # cell c owns the rows starts[c] to starts[c + 1]
    values: Array  # (n, n_columns)
    mass: Array  # sums to 1 within each cell
    targets: Array  # the cell that each value led to
    sizes: Array  # how many observations each cell's values count as

    @classmethod
    def group(cls, sources: Array, values: Array, targets: Array, weights: Array) -> "Successors":
        """From one row for each window."""
        counts, sizes = np.bincount(sources), np.bincount(sources, weights).astype(weights.dtype)
        narrow = np.min_scalar_type(len(counts))  # NumPy sorts short integers by radix
        order = np.argsort(sources.astype(narrow), kind="stable")
        starts, mass = np.append(0, np.cumsum(counts)), weights[order] / np.repeat(sizes, counts)
        return cls(starts, values[order], mass, targets[order].astype(np.int32), sizes)

    @classmethod
    def concatenate(cls, parts: list["Successors"]) -> "Successors":
        """Cells are numbered on from part to part; targets keep their numbers."""
        if len(parts) == 1:
            return parts[0]
        starts, *others = zip(*parts, strict=True)
        counts = np.concatenate([np.diff(each) for each in starts])
        return cls(np.append(0, np.cumsum(counts)), *map(np.concatenate, others))

    @property
    def n_cells(self) -> int:
        return len(self.starts) - 1

    @property
    def sources(self) -> Array:
        return np.repeat(np.arange(self.n_cells), np.diff(self.starts))

    @property
    def is_even(self) -> bool:
        """Whether the values of each cell are equally likely."""
        least, most = (
            each.reduceat(self.mass, self.starts[:-1]) for each in (np.minimum, np.maximum)
        )
        return bool((least == most).all())

    def average(self, values: Array) -> Array:
        """The mean within each cell of an array shaped as `self.values`."""
        firsts = values[self.starts[:-1]]  # measuring from these keeps a constant exact
        excess = values - np.repeat(firsts, np.diff(self.starts), axis=0)
        return firsts + np.add.reduceat(excess * self.mass[:, None], self.starts[:-1])

    def moments(self) -> tuple[Array, Array]:
        """The means and variances, of shape (n_cells, n_columns)."""
        means = self.average(self.values)
        deviations = self.values - np.repeat(means, np.diff(self.starts), axis=0)
        return means, self.average(deviations**2)

    def widened(self, variances: Array) -> Array:
        """Standard deviations for a density: each cell gains one value of the average variance."""
        counts = self.sizes[:, None]
        return deviations_of((counts * variances + variances.mean(axis=0)) / (counts + 1))

    def transition_matrix(self, n_targets: int) -> Array:
        places = self.sources * n_targets + self.targets
        sums = np.bincount(places, self.mass, self.n_cells * n_targets).reshape(self.n_cells, -1)
        return sums / sums.sum(axis=1, keepdims=True)

    def arrivals(self, newest: Array) -> "Successors":
        """The values grouped by the cell that they led to; `newest` serves cells that have none."""
        lacking = np.flatnonzero(np.bincount(self.targets, minlength=len(newest)) == 0)
        cells = np.concatenate([self.targets, lacking])
        weights = np.append(self.mass * self.sizes[self.sources], np.ones(len(lacking)))
        return self.group(cells, np.concatenate([self.values, newest[lacking]]), cells, weights)

    def pick(self, cells: Array, levels: Array) -> Array:
        """The first column of the value that each level falls on, in the stored order."""
        rows = np.searchsorted(np.cumsum(self.mass), cells + levels, side="right")
        return self.values[np.clip(rows, self.starts[cells], self.starts[cells + 1] - 1), 0]

    def thinned(self, most: int) -> "Successors":
        """At most `most` values in each cell, evenly spaced in time."""
        counts = np.diff(self.starts)
        if counts.max() <= most:
            return self
        sizes = np.minimum(counts, most)
        starts, cells = np.append(0, np.cumsum(sizes)), np.repeat(np.arange(self.n_cells), sizes)
        ranks = np.arange(starts[-1]) - starts[cells]
        rows = self.starts[cells] + ranks * counts[cells] // sizes[cells]
        mass = self.mass[rows] / np.bincount(cells, self.mass[rows])[cells]
        return Successors(starts, self.values[rows], mass, self.targets[rows], self.sizes)


def deviations_of(variances: Array) -> Array:
    """Square roots that are safe to divide by, even for a cell of equal values."""
    largest = variances.max(axis=0)
    return np.sqrt(np.maximum(variances, 1e-24 * np.where(largest > 0, largest, 1)))


class AllSuccessors(NamedTuple):
    """The successors of all the cells, ascending."""

    values: Array
    cells: Array
    mass: Array
    block: int  # running sums are kept for each cell after every `block` values
