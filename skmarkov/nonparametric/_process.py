"""Real values that follow the cell of their history."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import Process
from skmarkov._utils.groups import groups_of
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._cells import Cells
from skmarkov.nonparametric._chain import CellChain
from skmarkov.nonparametric._laws import EmpiricalMixture, NormalCellMixture, energy_scores
from skmarkov.nonparametric._successors import Stock, Successors, deviations_of


@dataclass(frozen=True)
class CellProcess(Process):
    """Each regime has its `Cells`, and the distribution of the cell before a sequence."""

    @property
    def context(self) -> int:
        return max(each.transition.order for each in self.regimes)

    def weights(self, steps: Array, horizon: int = 1) -> tuple[Array, Array]:
        """A table of distributions of the cell before a step, and each step's row in it."""
        return self._chain().weights(steps, horizon)

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        n_columns = self.panel.n_columns
        columns, steps = (
            np.divmod(cells, self.panel.layout.n_steps) if n_columns > 1 else (None, cells)
        )
        (table, rows), regimes = self.weights(steps, horizon), self.regimes_at(steps)

        def of_regime(regime: int, at: Array) -> Distribution:
            own: Cells = self.regimes[regime].transition
            weights, places = self._narrowed(own, table, rows[at])
            kind = NormalCellMixture if own.is_normal else EmpiricalMixture
            successors = own.successors
            return by_group(
                None if columns is None else columns[at],
                lambda i, part: kind(
                    successors._replace(values=successors.values[:, i, None]), weights, places[part]
                ),
            )

        return by_group(regimes, of_regime)

    def scores(self) -> Array:
        panel = self.panel
        if panel.n_columns == 1:
            return self._minus_crps()
        steps = np.flatnonzero(panel.known.all(axis=0))
        scores, (table, rows) = np.full((1, panel.layout.n_steps), np.nan), self.weights(steps)
        for regime, at in groups_of(self.regimes_at(steps)):
            own, points = self.regimes[regime].transition, panel.values[:, steps[at]].T
            scores[0, steps[at]] = -energy_scores(
                own.successors, *self._narrowed(own, table, rows[at]), points
            )
        return scores

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        from skmarkov.nonparametric._kernels import draw_cells, walk_successors

        chain = self._chain()
        (table, rows), cells = chain.weights(origins), np.empty(len(origins) * n_draws, int)
        draw_cells(table, rows.repeat(n_draws), rng.random(len(cells)), cells)
        parts = [crossing.successors for crossing in chain.crossings]
        successors = walked = Successors.concatenate(parts)
        sizes = [part.n_cells for part in parts]
        is_normal = np.repeat([each.source.is_normal for each in chain.crossings], sizes)
        if is_normal.any():  # the walk then yields rows
            walked = successors._replace(
                values=np.arange(len(successors.mass), dtype=float)[:, None]
            )
        firsts = np.empty(0, int) if chain.kinds is None else np.cumsum([0, *sizes])[chain.kinds]
        cumulative = np.empty(0) if successors.is_even else np.cumsum(successors.mass)
        paths = np.empty((self.panel.n_columns, len(cells), n_steps))
        stock = Stock.empty(successors.n_cells, self.panel.n_columns)
        walk_successors(
            walked, cumulative, firsts, origins.repeat(n_draws), cells, rng, stock, paths
        )
        if is_normal.any():
            paths = _as_normal(successors, is_normal, paths.astype(int), rng)
        return paths.reshape(-1, n_draws, n_steps)

    def posterior(self) -> Posterior:
        chain = self._chain(for_gaps=True)
        values = [each.newest[:, 0] for each in chain.crossings]
        inverses = [each.draw for each in chain.crossings]
        return Posterior(chain.bridge(), values, chain.kinds, inverses, is_binned=True)

    def _chain(self, *, for_gaps: bool = False) -> CellChain:
        offsets, now, then = self.panel.layout.offsets, None, None
        if self.schedule is not None and for_gaps:
            now, then = self.schedule.regimes, self.schedule.following()
        elif self.schedule is not None:  # nothing is predicted from the last step of a segment
            now, then = self.schedule.regimes, np.roll(self.schedule.regimes, -1)
            then[offsets[1:] - 1] = now[offsets[1:] - 1]
        return CellChain(self.regimes, self.panel.values, offsets, now, then, for_gaps=for_gaps)

    def _narrowed(self, cells: Cells, table: Array, rows: Array) -> tuple[Array, Array]:
        """The part of a table of weights that one regime uses; the single cells still lead."""
        if self.schedule is None:
            return table, rows
        size, mixed = len(cells.centres), rows >= table.shape[1]
        used, places = np.unique(rows[mixed], return_inverse=True)
        rows = rows.copy()
        rows[mixed] = size + places
        return np.concatenate([np.eye(size), table[used, :size]]), rows


def _as_normal(
    successors: Successors, is_normal: Array, rows: Array, rng: np.random.Generator
) -> Array:
    """For each drawn successor, a value of the same rank in its cell's normal distribution.

    Values are then normal in each cell, cells follow their matrix, and high values lead high.
    """
    sources, values, mass = successors.sources, successors.values[:, 0], successors.mass
    ascending, below = np.lexsort([values, sources]), np.empty(len(mass))
    below[ascending] = np.cumsum(mass[ascending]) - mass[ascending] - sources
    levels = np.clip(below[rows] + mass[rows] * rng.random(rows.shape), 1e-16, 1 - 1e-16)
    (means, variances), cells = successors.moments(), sources[rows]
    normal = means[cells, 0] + deviations_of(variances)[cells, 0] * ndtri(levels)
    return np.where(is_normal[cells], normal, values[rows])
