"""A process that forgets the outliers of its panel, once they have proved to be outliers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._inference.process import Process
from skmarkov._series.outliers import Screening, records_before, screened
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_CALM = 6  # the view without any outlier; each of the others may cost a pass over the panel


@dataclass(frozen=True)
class ScreenedProcess(Process):
    """While a far value may still be a new level, predictions follow the values as they are."""

    build: Callable[[Panel], Process]
    is_amount: bool
    _built: dict[int, Process] = field(default_factory=dict, init=False, repr=False)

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
        if not self._has_outliers:
            return self._calm.predict(cells, horizon)
        origins = np.maximum(cells - (horizon - 1), starts_of(self.panel.offsets, cells))
        views = self._views_from(origins)
        return by_group(views, lambda view, at: self._seen(view).predict(cells[at], horizon))

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        if not self._has_outliers:
            return self._calm.forecast(origins, n_steps)
        views = self._views_from(origins)
        labels = np.tile(views.repeat(n_steps), self.panel.n_columns)
        return by_group(labels, lambda i, _: self._seen(i).forecast(origins[views == i], n_steps))

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        paths = self._calm.simulate(origins, n_steps, n_draws, rng)
        if self._has_outliers:
            views = self._views_from(origins)
            for view in set(views.tolist()) - {_CALM}:
                own = self._seen(view).simulate(origins[views == view], n_steps, n_draws, rng)
                paths[np.tile(views == view, self.panel.n_columns)] = own
        return paths

    def log_proba(self) -> Array:
        return self._by_step(lambda process: process.log_proba())

    def scores(self) -> Array:
        return self._by_step(lambda process: process.scores())

    def total_score(self) -> tuple[float, float]:
        return super().total_score() if self._has_outliers else self._calm.total_score()

    def posterior(self) -> Any:
        return (self._seen(0) if self._has_outliers else self._calm).posterior()

    @cached_property
    def _screening(self) -> Screening:
        return screened(self.panel, is_amount=self.is_amount)

    @cached_property
    def _has_outliers(self) -> bool:
        return bool(self._screening.is_outlier.any())

    @property
    def _calm(self) -> Process:
        return self._seen(_CALM)

    def _seen(self, view: int) -> Process:
        """The process that has forgotten the first `view` bursts of each sequence."""
        if view not in self._built:
            is_hidden = self._screening.is_outlier.reshape(self.panel.values.shape)
            is_hidden = is_hidden if view == _CALM else is_hidden & (self._n_settled < view)
            self._built[view] = self.build(
                self.panel.hiding(is_hidden) if is_hidden.any() else self.panel
            )
        return self._built[view]

    @cached_property
    def _is_open(self) -> Array:
        """By step. The columns of a vector must agree."""
        return np.logical_or.reduce(self._screening.is_open.reshape(self.panel.values.shape))

    @cached_property
    def _n_settled(self) -> Array:
        """By step, the bursts of outliers in its sequence that are no longer in doubt."""
        spells = np.cumsum(~self._is_open)
        is_outlier = self._screening.is_outlier.reshape(self.panel.values.shape).any(axis=0)
        counts = np.searchsorted(np.unique(spells[is_outlier]), spells)
        return counts - counts[starts_of(self.panel.offsets, np.arange(len(spells)))]

    @cached_property
    def _views(self) -> Array:
        """Which process holds once each step is known."""
        return np.where(self._is_open, np.minimum(self._n_settled, _CALM - 1), _CALM)

    def _views_from(self, origins: Array) -> Array:
        steps = origins % self.panel.layout.n_steps
        return np.where(steps > starts_of(self.panel.offsets, steps), self._views[steps - 1], _CALM)

    def _by_step(self, results_of: Callable[[Process], Array]) -> Array:
        results = results_of(self._calm)
        if self._has_outliers:
            views = np.minimum(self._views, self._views_from(np.arange(len(self._views))))
            for view in set(views.tolist()) - {_CALM}:
                results = np.where(views == view, results_of(self._seen(view)), results)
        return results
