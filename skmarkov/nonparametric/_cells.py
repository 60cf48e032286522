"""A fitted set of cells, and how its successors fall into the cells of the next step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmarkov._utils.validation import Array, check_size
from skmarkov.nonparametric._representatives import nearest
from skmarkov.nonparametric._successors import Successors

_STATES_PER_CELL = 4  # at most, where cells are split by their newest value


@dataclass(frozen=True)
class Cells:
    centres: Array  # histories, oldest step first
    scale: Array  # by column
    successors: Successors
    matrix: Array
    is_normal: bool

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
    source's values, and `edges` then split them by the newest value.
    """

    source: Cells
    target: Cells
    successors: Successors  # whose targets are states
    newest: Array  # the value that each state stands for
    cells: Array  # each state's cell of the target
    edges: Array | None = None
    states: Array | None = None  # by cell and range of the newest value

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
        values = np.unique(source.newest)
        edges, most = (
            (values[:-1] + values[1:]) / 2,
            _STATES_PER_CELL * max(len(cells), len(values), 16),
        )
        # A cell that no successor reaches still needs a state, since the data may lead there.
        lacking = np.setdiff1d(cells, reached)
        reached, values = (
            np.append(reached, lacking),
            np.append(successors.values, target.newest[lacking]),
        )
        while True:
            ranges = np.searchsorted(edges, values)
            keys, states = np.unique(reached * (len(edges) + 1) + ranges, return_inverse=True)
            if len(keys) <= most:
                break
            edges = edges[1::2]
        cells, ranges = np.divmod(keys, len(edges) + 1)
        distances = np.abs(ranges[:, None] - np.arange(len(edges) + 1))
        closest = [
            own[distances[own].argmin(axis=0)]
            for own in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(cells)) + 1)
        ]
        successors = successors._replace(targets=states[: len(successors.mass)].astype(np.int32))
        arrivals = successors.arrivals(target.newest[cells])
        return cls(
            source,
            target,
            successors,
            arrivals.average(arrivals.values),
            cells,
            edges,
            np.array(closest),
        )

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
        if self.states is None or self.edges is None:
            return cells
        return self.states[cells, np.searchsorted(self.edges, values[0, steps])]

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
    """The history that ends in each successor. Its cell's representative gives the older values."""
    successors = cells.successors
    steps = cells.centres.reshape(len(cells.centres), cells.order, -1)
    older = steps.take(np.arange(cells.order - order + 1, cells.order), axis=1, mode="clip")
    return np.hstack([older.reshape(len(steps), -1)[successors.sources], successors.values])
