"""A process that forgets the outliers of its panel, once they have proved to be outliers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._inference.process import Process
from skmarkov._series.outliers import Screening, records_before, screened
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array


@dataclass(frozen=True)
class ScreenedProcess(Process):
    """While a far value may still be a new level, predictions follow the values as they are."""

    build: Callable[[Panel], Process]
    is_amount: bool

    @property
    def history(self) -> Panel:
        return self._calm.panel

    @property
    def context(self) -> int:
        return self._calm.context

    def carry_into(self, steps: Array) -> dict[str, Array]:
        records = records_before(self.panel, steps, is_amount=self.is_amount)
        return self._calm.carry_into(steps) | {"range": records}

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        if self._raw is self._calm:
            return self._calm.predict(cells, horizon)
        origins = np.maximum(cells - (horizon - 1), starts_of(self.panel.offsets, cells))
        each = self._calm, self._raw
        return by_group(self._is_raw(origins), lambda i, at: each[i].predict(cells[at], horizon))

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        if self._raw is self._calm:
            return self._calm.forecast(origins, n_steps)
        is_raw, each = self._is_raw(origins), (self._calm, self._raw)
        labels = np.tile(is_raw.repeat(n_steps), self.panel.n_columns)
        return by_group(labels, lambda i, _: each[i].forecast(origins[is_raw == i], n_steps))

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        paths = self._calm.simulate(origins, n_steps, n_draws, rng)
        if self._raw is not self._calm and (is_raw := self._is_raw(origins) > 0).any():
            own = self._raw.simulate(origins[is_raw], n_steps, n_draws, rng)
            paths[np.tile(is_raw, self.panel.n_columns)] = own
        return paths

    def log_proba(self) -> Array:
        return self._by_step(lambda process: process.log_proba())

    def scores(self) -> Array:
        return self._by_step(lambda process: process.scores())

    def total_score(self) -> tuple[float, float]:
        return self._calm.total_score() if self._raw is self._calm else super().total_score()

    def posterior(self) -> Any:
        return self._raw.posterior()

    @cached_property
    def _screening(self) -> Screening:
        return screened(self.panel, is_amount=self.is_amount)

    @cached_property
    def _raw(self) -> Process:
        return self.build(self.panel)

    @cached_property
    def _calm(self) -> Process:
        is_outlier = self._screening.is_outlier.reshape(self.panel.values.shape)
        return self.build(self.panel.hiding(is_outlier)) if is_outlier.any() else self._raw

    @cached_property
    def _is_open(self) -> Array:
        """By step. The columns of a vector must agree."""
        return self._screening.is_open.reshape(self.panel.values.shape).any(axis=0)

    def _is_raw(self, origins: Array) -> Array:
        """1 where a prediction that sets out from here follows a value that is still in doubt."""
        steps = origins % self.panel.layout.n_steps
        return (self._is_open[steps - 1] & (steps > starts_of(self.panel.offsets, steps))) * 1

    def _by_step(self, results_of: Callable[[Process], Array]) -> Array:
        results = results_of(self._calm)
        if self._raw is self._calm:
            return results
        is_raw = self._is_open | (self._is_raw(np.arange(len(self._is_open))) > 0)
        return np.where(is_raw, results_of(self._raw), results)
