"""A fitted set of cells, and how its successors fall into the cells of the next step."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._utils.validation import Array, check_size
from skmarkov.nonparametric._representatives import nearest
from skmarkov.nonparametric._successors import Successors


@dataclass(frozen=True)
class Cells:
    centres: Array  # histories, oldest step first
    scale: Array  # by column
    successors: Successors
    matrix: Array
    is_normal: bool
    earlier: Array | None  # the `order - 1` steps before each successor, if they are known

    @property
    def order(self) -> int:
        return int(self.centres.shape[1]) // len(self.scale)

    @property
    def newest(self) -> Array:
        return self.centres[:, -len(self.scale) :]

    def locate(self, histories: Array) -> Array:
        units = np.tile(self.scale, self.order)
        return nearest(histories / units, self.centres / units)


@dataclass(frozen=True)
class Crossing:
    """A step that is drawn by the cells `source`, and leaves a history for `target` to place.

    Its states are the target's cells. Where a gap is to be filled, these may be too coarse for the
    source's values, and are then split by the newest value.
    """

    source: Cells
    target: Cells
    successors: Successors  # whose targets are states
    newest: Array  # the value that each state stands for
    cells: Array  # each state's cell of the target
    lows: Array | None = None  # if cells are split, the `_pairs` at which the states begin

    @classmethod
    def of(cls, source: Cells, target: Cells, *, split: bool) -> "Crossing":
        successors, cells = source.successors, np.arange(len(target.centres))
        if _are_alike(source, target):
            return cls(source, target, successors, target.newest, cells)
        reached = target.locate(_histories_after(source, target.order))
        if not split:
            return cls(
                source,
                target,
                successors._replace(targets=reached.astype(np.int32)),
                target.newest,
                cells,
            )
        pairs = _pairs(reached, successors.values[:, 0])
        lows = _split(pairs, len(source.centres), len(cells))
        states, cells = np.searchsorted(lows, pairs, side="right") - 1, lows.real.astype(int)
        successors = successors._replace(targets=states.astype(np.int32))
        arrivals = successors.arrivals(target.newest[cells])
        return cls(source, target, successors, arrivals.average(arrivals.values), cells, lows)

    @property
    def matrix(self) -> Array:
        """From the source's cells to the states."""
        if self.successors is self.source.successors:
            return self.source.matrix
        return self.successors.transition_matrix(len(self.cells))

    @cached_property
    def arrivals(self) -> Successors:
        return self.successors.arrivals(self.newest)

    def locate(self, values: Array, steps: Array) -> Array:
        """The states of steps that end a complete history."""
        cells = self.target.locate(histories(values, steps, self.target.order))
        if self.lows is None:
            return cells
        return np.searchsorted(self.lows, _pairs(cells, values[0, steps]), side="right") - 1

    def likelihoods(self, seen: Array) -> Array:
        """For rows of values with some missing, their normal density in each state, rescaled."""
        means, variances = self.arrivals.moments()
        deviations, logs = self.arrivals.widened(variances), np.zeros((len(seen), len(means)))
        for values, mean, deviation in zip(seen.T, means.T, deviations.T, strict=True):
            present = ~np.isnan(values)
            z = np.clip((values[present, None] - mean) / deviation, -1e150, 1e150)
            logs[present] -= z**2 / 2 + np.log(deviation)
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    def draw(self, states: Array, uniforms: Array) -> Array:
        return self.arrivals.pick(states, uniforms)


def histories(values: Array, steps: Array, length: int) -> Array:
    """The `length` vectors that end at each step, oldest first, as one row."""
    shape = (len(steps), length, len(values))
    check_size("The lagged values", shape, "Use a lower order or a shorter series.")
    rows = np.empty(shape)
    for lag in range(length):
        rows[:, -1 - lag] = values.take(steps - lag, axis=1).T
    return rows.reshape(len(steps), length * len(values))


def _are_alike(first: Cells, second: Cells) -> bool:
    return np.array_equal(first.centres, second.centres) and np.array_equal(
        first.scale, second.scale
    )


def _histories_after(cells: Cells, order: int) -> Array:
    """The history that ends in each successor; if it is unknown, by its cell's representative."""
    successors, n_columns = cells.successors, len(cells.scale)
    earlier = (
        cells.centres[successors.sources, n_columns:] if cells.earlier is None else cells.earlier
    )
    steps = np.hstack([earlier, successors.values]).reshape(-1, cells.order, n_columns)
    lags = np.arange(cells.order - order, cells.order)  # a longer history repeats its oldest step
    return steps.take(lags, axis=1, mode="clip").reshape(len(steps), -1)


def _pairs(cells: Array, values: Any) -> Array:
    """As complex numbers, which NumPy sorts by the cell and then by the value."""
    pairs = cells.astype(complex)
    pairs.imag = values
    return pairs


def _split(pairs: Array, n_sources: int, n_targets: int) -> Array:
    """Cut each cell into ranges that hold at least as many successors as an average source cell.

    Finer ranges would be too thinly observed. If the values are as few as the cells, each is apart.
    """
    pairs, counts = np.unique(pairs, return_counts=True)
    cells, values = pairs.real.astype(int), pairs.imag
    sizes = np.bincount(cells, counts, n_targets).astype(int)
    ranks = np.cumsum(counts) - counts - (np.cumsum(sizes) - sizes)[cells]
    ranges = ranks * (sizes * n_sources // sizes.sum())[cells] // sizes[cells]
    is_discrete = len(np.unique(values)) <= n_sources
    cuts = np.flatnonzero((np.diff(cells) == 0) & (is_discrete | (np.diff(ranges) > 0)))
    edges = _pairs(cells[cuts], (values[cuts] + values[cuts + 1]) / 2)
    return np.sort(np.append(_pairs(np.arange(n_targets), -np.inf), edges))
