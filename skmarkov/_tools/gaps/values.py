"""The ways to fill gaps in numbers that no finite set of states stands for."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._distributions.normal import Normal
from skmarkov._inference.process import Process
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._series.layout import Layout
from skmarkov._tools.gaps.base import PanelGaps
from skmarkov._tools.gaps.grid import OUTER_LEVELS, Grid
from skmarkov._utils.validation import Array, check_size


class ValueGaps(PanelGaps):
    """`kind` is that of the model's traits."""

    def __init__(
        self, process: Process, layout: Layout, posterior: ValuePosterior, kind: str, causal: bool
    ) -> None:
        super().__init__(process.panel, layout, posterior.unknown, causal)
        self._process, self._posterior, self._kind = process, posterior, kind

    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array:
        check_has_meaning(strategy)
        if strategy == "sample":
            return self.sample(1, rng)[0]
        if strategy == "path":
            return self.quantiles(np.array([0.5]))[:, 0]
        if not self.cells.size:
            return np.empty(0)
        return self._whole(self._marginals.mean()[self._wanted])

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        if not self.cells.size:
            return np.empty((n_draws, 0))
        if not self.causal:
            return self._whole(self._posterior.sample(n_draws, rng)[:, self._wanted])
        ranks = self._ranks()
        draws = [
            self._posterior.sample_causally(stream.random(len(ranks))[ranks])[self._wanted]
            for stream in rng.spawn(n_draws)
        ]
        return self._whole(np.stack(draws))

    def quantiles(self, levels: Array) -> Array:
        if not self.cells.size:
            return np.empty((0, len(levels)))
        return self._whole(self._marginals.quantiles(levels)[self._wanted])

    def moments(self) -> tuple[Array, Array]:
        """The means and deviations of marginals that are normal."""
        normal = self._marginals
        assert isinstance(normal, Normal)
        return normal.means[self._wanted], normal.deviations[self._wanted]

    def tables(self) -> Iterator[tuple[Array, Array]]:
        columns = self.panel.values[:, self.layout.row_steps]
        outer = self.by_column(self.quantiles(OUTER_LEVELS))
        grids = [Grid.of(*pair, self._kind) for pair in zip(columns, outer, strict=True)]
        edges = np.zeros((len(grids), max(len(grid.edges) for grid in grids)))
        check_size("The posterior", [columns.size, edges.shape[1]], "Ask for it on a part of X.")
        for own, grid in zip(edges, grids, strict=True):
            own[: len(grid.edges)] = grid.edges
        reached = np.empty((len(self.cells), edges.shape[1]))
        owners = self._posterior.unknown // self.layout.n_steps
        for i in range(edges.shape[1] if self.cells.size else 0):
            reached[:, i] = self._marginals.cdf(edges[owners, i])[1][self._wanted]
        each = zip(grids, columns, self.rows_by_column, self.by_column(reached), strict=True)
        for grid, values, rows, own in each:
            yield grid.table(values, rows, own[:, : len(grid.edges)])

    @cached_property
    def _marginals(self) -> Distribution:
        if self.causal:
            return self._process.predict(self._posterior.unknown)
        return self._posterior.marginals()

    def _whole(self, values: Array) -> Array:
        return np.rint(values) if self._kind == "counts" else values

    def _ranks(self) -> Array:
        """Of the unknown cells by row, so that later rows cannot change an earlier draw."""
        columns, steps = np.divmod(self._posterior.unknown, self.layout.n_steps)
        placed = np.sort(self.layout.row_steps)
        # A skipped step goes with the row that follows it.
        following = placed[np.minimum(np.searchsorted(placed, steps), len(placed) - 1)]
        return np.argsort(np.lexsort([columns, steps, self.layout.rows_at(following)]))


def check_has_meaning(strategy: str) -> None:
    if strategy not in ("path", "marginal", "sample"):
        raise ValueError(
            f"strategy={strategy!r} counts the visits to a state, but this model of numbers has no "
            "states. Use 'path', 'marginal' or 'sample'."
        )
