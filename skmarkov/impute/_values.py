"""The ways to fill gaps in numbers that no finite set of states stands for."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._inference.process import Process
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, check_size
from skmarkov.impute._gaps import Gaps

_N_REPRESENTATIVES = 100
_MOST_COUNTS = 4096  # that each have a column of their own
_OUTER = np.array([1e-4, 0.5, 1 - 1e-4])


class ValueGaps(Gaps):
    """`kind` is that of the model's traits."""

    def __init__(
        self, process: Process, layout: Layout, posterior: ValuePosterior, kind: str, causal: bool
    ) -> None:
        super().__init__(process.panel, layout, posterior.unknown, causal)
        self._process, self._posterior, self._kind = process, posterior, kind

    def fill(self, strategy: str, count_state: Any, rng: np.random.Generator) -> Array:
        if strategy == "sample":
            return self.sample(1, rng)[0]
        if strategy == "path":
            return self.quantiles(np.array([0.5]))[:, 0]
        if strategy != "marginal":
            raise ValueError(
                f"strategy={strategy!r} counts the visits to a state, but this model of numbers "
                "has no states. Use 'path', 'marginal' or 'sample'."
            )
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

    def tables(self) -> Iterator[tuple[Array, Array]]:
        """Each representative takes the probability of the values that are nearest to it."""
        outer, places = self.quantiles(_OUTER), self.columns()
        rows = self.panel.values[:, self.layout.row_steps]
        labels = [self._representatives(x, outer[at]) for x, at in zip(rows, places, strict=True)]
        width = max(map(len, labels))
        check_size("The posterior", [rows.size, width], "Ask for it on a part of the series.")
        edges = np.zeros((len(labels), width - 1))
        for own, each in zip(edges, labels, strict=True):
            own[: len(each) - 1] = (each[:-1] + each[1:]) / 2
            if self._kind == "counts":
                np.floor(own, out=own)
            elif self._kind == "rain":
                own[:1] = 0  # no amount, however small, is a dry day
        reached = np.empty((len(self.cells), width - 1))
        for i in range(width - 1 if self.cells.size else 0):
            at_edge = edges[self._posterior.unknown // self.layout.n_steps, i]
            reached[:, i] = self._marginals.cdf(at_edge)[1][self._wanted]
        for values, own, each, at in zip(rows, edges, labels, places, strict=True):
            nearest = np.searchsorted(own[: len(each) - 1], values)
            table = (nearest[:, None] == np.arange(len(each))).astype(float)
            steps = np.diff(reached[at, : len(each) - 1], prepend=0, append=1)
            table[self.rows[at]] = np.maximum(steps, 0)
            yield table, each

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

    def _representatives(self, values: Array, outer: Array) -> Array:
        pooled = np.append(values[~np.isnan(values)], outer)
        if self._kind == "counts" and pooled.max() < _MOST_COUNTS:
            return np.arange(int(pooled.max()) + 1)
        # Half go where the values are, and half keep the tails from being coarse.
        levels = np.linspace(0, 1, _N_REPRESENTATIVES // 2)
        even = pooled.min() + levels * np.ptp(pooled)
        chosen = [*np.quantile(pooled, levels, method="nearest"), *even[1:-1]]
        return np.unique(self._whole(np.array(chosen + [0.0] * (self._kind == "rain"))))
