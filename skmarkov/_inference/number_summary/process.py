"""Numbers whose next value depends on a summary of the whole past, and on the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.counts import explosion_error
from skmarkov._inference.number_summary.bridging import CloudPosterior
from skmarkov._inference.number_summary.dynamics import Blend, Dynamics
from skmarkov._inference.number_summary.filtering import NumberSummaryFilter
from skmarkov._inference.number_summary.tails import log_proba_with_tails
from skmarkov._inference.process import Process, check_simulated_steps
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array, check_size

_HINDSIGHT = 2  # observed values beyond the context that a filled gap heeds


@dataclass(frozen=True)
class Predictions(Distribution):
    """Each method runs the filter again, so that the clouds are never all in memory."""

    series: NumberSummaryFilter
    cells: Array
    horizon: int = 1
    must_be_stable: bool = False  # a forecast that explodes is refused; a score never is
    samples_tails: bool = False

    def mean(self) -> Array:
        means = self._measure(lambda law, _: law.mean(), for_means=True)
        if self.must_be_stable and means.max() > RUNAWAY:
            raise explosion_error("in this forecast")
        return means

    def quantiles(self, levels: Array) -> Array:
        return self._measure(lambda law, _: law.quantiles(levels), len(levels))

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below, reached = self._measure(lambda law, at: np.c_[law.cdf(values[at])], 2).T
        return below, reached

    def cdf_at(self, points: Array) -> Array:
        return self._measure(lambda law, at: law.cdf_at(points[at]), points.shape[1])

    def crps(self, values: Array) -> Array:
        return self._measure(lambda law, at: law.crps(values[at]))

    def entropy(self) -> Array:
        return self._measure(lambda law, _: law.entropy())

    def log_proba(self, values: Array) -> Array:
        if not self.samples_tails:
            return self._measure(lambda law, at: law.log_proba(values[at]))
        order, out = np.argsort(self.cells, kind="stable"), np.empty(len(values))
        out[order] = log_proba_with_tails(
            self.series, self.cells[order], values[order], self.horizon
        )
        return out

    def count_proba(self, size: int) -> Array:
        return self._measure(lambda law, _: law.count_proba(size), size)

    def _measure(
        self, measure: Callable[[Any, Array], Array], *shape: int, for_means: bool = False
    ) -> Array:
        check_size("These predictions", [len(self.cells), *shape], "Ask for fewer rows at a time.")
        order, out = np.argsort(self.cells, kind="stable"), np.empty((len(self.cells), *shape))
        for places, law in self.series.predictions(
            self.cells[order], self.horizon, for_means=for_means
        ):
            out[order[places]] = measure(law, order[places])
        return out


@dataclass(frozen=True)
class NumberSummaryProcess(Process):
    """Each regime is a `Dynamics`."""

    samples_tails: bool = False  # whether it has counts, and scores far ones by importance sampling

    @property
    def context(self) -> int:
        return self.series.dynamics.context

    def carry_into(self, steps: Array) -> dict[str, Array]:
        return {"summary": self.panel.to_carried(self.series.before(self.panel.cells(steps)))}

    def predict(self, cells: Array, horizon: int = 1) -> Predictions:
        return Predictions(self.series, cells, horizon, samples_tails=self.samples_tails)

    def forecast(self, origins: Array, n_steps: int) -> Predictions:
        check_simulated_steps(n_steps)
        law = self.predict(self.panel.cells_from(origins, n_steps))
        return replace(law, must_be_stable=self.series.dynamics.is_whole)

    def scores(self) -> Array:
        return super().scores() if self.series.dynamics.is_whole else self._minus_crps()

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        paths = self.series.simulate(self.panel.cells(origins), n_steps, n_draws, rng)
        if not self.series.dynamics.is_whole:
            return paths
        if (has_run_away := (paths > RUNAWAY).any(axis=(0, 1))).any():
            raise explosion_error(f"at step {has_run_away.argmax() + 1}")
        return paths.astype(np.int64)

    def posterior(self) -> CloudPosterior:
        return CloudPosterior(replace(self.series, reach=self.context + _HINDSIGHT, may_skip=False))

    def mixed_by_step(self, processes: list[Any], weights: Array, panel: Panel) -> Process:
        parts = [each.regimes[0] for each in processes]
        return NumberSummaryProcess(panel, [Blend(parts, weights[None], None)])

    @cached_property
    def series(self) -> NumberSummaryFilter:
        dynamics: Dynamics = self.regimes[0]
        if self.schedule is not None:
            dynamics = Blend(self.regimes, np.eye(len(self.regimes)), self.schedule.regimes)
        panel = self.panel
        openings = panel.from_carried("summary", dynamics.opening)
        openings = np.broadcast_to(openings, (len(panel.offsets) - 1, len(dynamics.opening)))
        n_steps, reach = panel.layout.n_steps, dynamics.context
        return NumberSummaryFilter(dynamics, panel.flat, panel.offsets, openings, n_steps, reach)
