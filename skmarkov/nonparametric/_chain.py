"""The chain on the cells, where the data leave the cell uncertain.

The cell of a step is that of the `order` values that end there. The engine's filter takes a state
as known or unknown, and its lattice stores every transition of every step of a gap. Here a partly
seen history is weak evidence and the matrix is dense, so each uncertain step keeps one vector.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skmarkov._base._model import FiniteView
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.bridging import Bridge
from skmarkov._inference.sparse.chain import DenseLaw, make_chain
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._utils.codes import code_dtype
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size
from skmarkov.nonparametric._successors import EDGE, UNCERTAIN, Successors, Uncertain

_ESCAPE = 1e-9  # the chance of a step to any cell, so that no observation is impossible


@dataclass(frozen=True)
class CellChain:
    """The chain run over a panel."""

    matrix: Array
    opening: Array  # the law of the cell before a segment
    arrivals: Callable[[], Successors]  # costly, and needed only for partly seen histories
    values: Array  # (n_columns, n_steps)
    codes: Array  # each step's cell, or UNCERTAIN
    offsets: Array

    @property
    def steps(self) -> Array:
        return np.flatnonzero(self.codes == UNCERTAIN)

    def uncertain(self) -> Uncertain:
        steps = self.steps
        before = np.where(np.isin(steps, self.offsets), EDGE, self.codes[steps - 1])
        following = self.codes.take(steps + 1, mode="clip")
        after = np.where(np.isin(steps + 1, self.offsets), EDGE, following)
        values = np.ascontiguousarray(self.values[:, steps].T)
        means = deviations = np.empty((0, 0))
        if not np.isnan(values).all():
            arrivals = self.arrivals()
            means, variances = arrivals.moments()
            deviations = arrivals.widened(variances)
        return Uncertain(before, after, values, means, deviations)

    def filtered(self, uncertain: Uncertain) -> Array:
        """The law of each uncertain step's cell given the values up to it."""
        from skmarkov.nonparametric._chain_kernels import filter_cells

        shape = (len(uncertain.before), len(self.matrix))
        check_size(
            "Summing over the unknown steps", shape, "Use fewer states, or a part of the series."
        )
        laws, first = np.empty(shape), self.opening @ self.matrix
        filter_cells(self.matrix, first, _ESCAPE / len(first), uncertain, laws)
        return laws

    def weights(self, steps: Array, horizon: int = 1) -> tuple[Array, Array]:
        """The laws of the cells just before `steps`, given the steps at least `horizon` before.

        Returns a table of laws, and each step's row in it.
        """
        n_cells, rows = len(self.matrix), self.codes.copy()
        table = np.concatenate([np.eye(n_cells), self.filtered(self.uncertain())])
        rows[self.steps] = np.arange(n_cells, len(table))
        if horizon > 1:
            table = multiply(table, np.linalg.matrix_power(self.matrix, horizon - 1))
        depths = steps - starts_of(self.offsets, steps)
        early = depths < horizon
        openings = [self.opening]
        for _ in range(depths[early].max(initial=0)):
            openings.append(openings[-1] @ self.matrix)
        rows = np.where(early, len(table) + depths, rows[np.maximum(steps - horizon, 0)])
        return np.concatenate([table, openings]), rows

    def finite_view(self, newest: Array) -> FiniteView:
        """One column for the imputer; a cell stands for the `newest` value of its centre."""
        n_cells, codes = len(self.matrix), self.codes.astype(code_dtype(len(self.matrix)))
        chain = replace(self, matrix=self.matrix * (1 - _ESCAPE) + _ESCAPE / n_cells)
        uncertain = chain.uncertain()
        seen = ~np.isnan(uncertain.values[:, 0])
        if seen.any():  # the engine needs one cell there, and the past alone chooses it
            codes[self.steps[seen]] = chain.filtered(uncertain).argmax(axis=1)[seen]
        opening = initial.from_dense(chain.opening @ chain.matrix, 1, n_cells)
        series = Filter(make_chain(DenseLaw(chain.matrix[None]), [opening]), codes, self.offsets)

        def draw(cells: Array, rng: np.random.Generator) -> Array:
            arrivals = self.arrivals()
            ranks = rng.random(len(cells)) * np.diff(arrivals.starts)[cells]
            return arrivals.values[arrivals.starts[cells] + ranks.astype(int), 0]

        bridge = CellBridge(series, chain, uncertain)
        return FiniteView(series, newest, True, draw, bridge, is_binned=True)


class CellBridge(Bridge):
    """Gaps given both their sides, by a backward pass over the filtered laws."""

    def __init__(self, series: Filter, chain: CellChain, uncertain: Uncertain) -> None:
        super().__init__(series)
        self._chain, self._uncertain = chain, uncertain
        self._missing = np.isnan(uncertain.values[:, 0])

    def posterior(self) -> Array:
        from skmarkov.nonparametric._chain_kernels import smooth_cells

        matrix, laws = self._chain.matrix, self._chain.filtered(self._uncertain)
        scratch = np.empty((2, len(matrix)))
        smooth_cells(matrix, matrix.T.copy(), self._uncertain.after, scratch, laws)
        return laws[self._missing]

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        from skmarkov.nonparametric._chain_kernels import walk_back

        laws, into = self._chain.filtered(self._uncertain), self._chain.matrix.T.copy()
        cells, scratch = np.empty((n_draws, len(laws)), int), np.empty(len(into))
        walk_back(into, self._uncertain.after, laws, rng, scratch, cells)
        return cells[:, self._missing]


def multiply(laws: Array, matrix: Array) -> Array:
    """`laws @ matrix`, but no row depends on the others, even in its rounding."""
    from skmarkov.nonparametric._chain_kernels import push_rows

    out = np.empty(laws.shape)
    push_rows(laws, np.ascontiguousarray(matrix), out)
    return out
