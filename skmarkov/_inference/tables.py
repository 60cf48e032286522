"""Transition probabilities that depend on a few lags, stored by the contexts seen."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._inference.counting import Windows
from skmarkov._utils.codes import all_contexts, context_numbers
from skmarkov._utils.validation import Array, check_size


class LagTable(NamedTuple):
    """One term of a next-state law, which is the sum of its tables.

    A stored context gives every state its `floor`, plus `mass` to its `targets`. Any other
    context gives every state `default`.
    """

    lags: tuple[int, ...]  # ascending
    contexts: Array  # (m, len(lags)), oldest symbol first
    starts: Array  # context i owns the cells starts[i] to starts[i + 1]
    targets: Array  # ascending within a context
    mass: Array
    floor: Array
    default: float

    @classmethod
    def from_windows(
        cls, lags: tuple[int, ...], windows: Windows, n_states: int, alpha: float
    ) -> "LagTable":
        starts = windows.context_starts()
        totals = np.add.reduceat(windows.counts, starts[:-1]) + alpha * n_states
        mass = windows.counts / np.repeat(totals, np.diff(starts))
        contexts, targets = windows.contexts[starts[:-1]], windows.targets.astype(np.int32)
        return cls(lags, contexts, starts, targets, mass, alpha / totals, 1 / n_states)

    @classmethod
    def from_matrix(
        cls, lags: tuple[int, ...], matrix: Any, contexts: Array | None = None
    ) -> "LagTable":
        """From one row for each of `contexts`, by default all of them."""
        if sparse.issparse(matrix):
            cells = sparse.csr_array(matrix, copy=True)
            cells.sum_duplicates()
            cells.eliminate_zeros()
            starts, targets, mass = cells.indptr, cells.indices, cells.data
        else:
            rows, targets = np.nonzero(matrix)
            starts, mass = np.searchsorted(rows, np.arange(len(matrix) + 1)), matrix[rows, targets]
        if contexts is None:
            contexts = all_contexts(matrix.shape[1], len(lags))
        floor = np.zeros(len(contexts))
        return cls(lags, contexts, starts.astype(int), targets.astype(np.int32), mass, floor, 0.0)

    def cell_probabilities(self) -> Array:
        return self.mass + np.repeat(self.floor, np.diff(self.starts))

    def stored_rows(self, n_states: int) -> Array:
        """The dense rows of the stored contexts."""
        rows = np.repeat(self.floor[:, None], n_states, axis=1)
        rows[np.repeat(np.arange(len(rows)), np.diff(self.starts)), self.targets] += self.mass
        return rows

    def to_dense(self, n_states: int) -> Array:
        shape = (n_states ** len(self.lags), n_states)
        check_size("The dense table", shape, "Use predict_proba or summary(), or a lower order.")
        matrix = np.full(shape, self.default)
        matrix[context_numbers(self.contexts, n_states)] = self.stored_rows(n_states)
        return matrix

    def to_sparse(self, n_states: int) -> sparse.csr_array:
        numbers = context_numbers(self.contexts, n_states)
        floors = np.full(n_states ** len(self.lags), self.default)
        floors[numbers] = self.floor
        check_size(
            "A matrix with these uniform or smoothed rows",
            [int(np.count_nonzero(floors)), n_states],
            "Use alpha=0 or fewer states.",
            itemsize=12,
        )
        cells = (self.mass, (np.repeat(numbers, np.diff(self.starts)), self.targets))
        even = sparse.csr_array(floors[:, None]) @ sparse.csr_array(np.ones((1, n_states)))
        return sparse.csr_array(cells, shape=even.shape) + even


def dense_law(
    tables: list[LagTable], order: int, n_states: int, absorbing: Sequence[int] = ()
) -> Array:
    """The next-state law of every context of this order."""
    check_size("The dense table", [n_states] * (order + 1), "Use predict_proba or a lower order.")
    law = np.zeros((n_states**order, n_states))
    for table in tables:
        rows = table.to_dense(n_states)
        law += rows if len(rows) == len(law) else rows[rows_of(table.lags, order, n_states)]
    return absorb(law, np.arange(len(law)) % n_states, absorbing) if absorbing else law


def absorb(rows: Array, newest: Array, absorbing: Sequence[int]) -> Array:
    """Make certain, in place, the rows of the contexts whose newest state is absorbing."""
    held = np.flatnonzero(np.isin(newest, absorbing))
    rows[held] = 0.0
    rows[held, newest[held]] = 1.0
    return rows


def rows_of(lags: tuple[int, ...], order: int, n_states: int) -> Array:
    """For every context of this order, its row in a table of these lags."""
    numbers = np.arange(n_states**order)
    rows = np.zeros_like(numbers)
    for lag in reversed(lags):
        rows = rows * n_states + numbers // n_states ** (lag - 1) % n_states
    return rows
