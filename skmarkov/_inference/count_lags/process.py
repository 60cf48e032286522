"""Counts, whose next value has a standard distribution given the last few."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._distributions.count_limits import RUNAWAY
from skmarkov._distributions.counts import explosion_error
from skmarkov._inference.count_lags.metropolis import SitePosterior
from skmarkov._inference.count_lags.mixtures import BoundedMixtures, Mixtures
from skmarkov._inference.count_lags.particles import ParticleFilter, Stepping
from skmarkov._inference.counting import distinct_rows
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import Process, Regime, check_simulated_steps
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.process import SparseProcess, Transition
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.codes import as_codes
from skmarkov._utils.validation import Array, check_size

_MOST_STATES = 4096  # in the chain that bridges gaps


class Openings(NamedTuple):
    windows: Array  # a sequence opens as if one of these came before it
    largest: float  # the largest count of the data behind them


@dataclass(frozen=True)
class CountLagProcess(Process):
    """Each regime has `Openings` and a `Recursion`. Particles carry unknown history."""

    @property
    def n_sites(self) -> int:
        return int(self.regimes[0].initial.windows.shape[2])

    @property
    def context(self) -> int:
        return max(1, *(each.initial.windows.shape[1] - 1 for each in self.regimes))

    def predict(self, cells: Array, horizon: int = 1) -> Mixtures:
        series = self._filter()
        sites, rows = np.broadcast_to(0, cells.shape), cells
        if self.n_sites > 1:
            sites, rows = np.divmod(cells, len(series.values))
        if n_trials := self._n_trials:
            return BoundedMixtures(series, rows, sites, horizon, n_trials=n_trials)
        return Mixtures(series, rows, sites, horizon)

    def forecast(self, origins: Array, n_steps: int) -> Mixtures:
        if self.regimes[0].initial.windows.shape[1] > 1:
            check_simulated_steps(n_steps)
        return replace(self.predict(self.panel.cells_from(origins, n_steps)), must_be_stable=True)

    def log_proba(self) -> Array:
        return self._at_known_cells(
            lambda cells, values: replace(self.predict(cells), joint=True).log_proba(values)
        )

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        series = self._filter()
        rows = origins if self.n_sites > 1 else self.panel.cells(origins)
        shape = (len(rows), n_draws, series.order + n_steps, self.n_sites)
        check_size("This sample", shape, "Continue it in parts with history=.")
        paths = np.zeros(shape)
        paths[:, :, : series.order] = series.histories(rows, n_draws, rng)
        firsts = (rows % self.panel.layout.n_steps).repeat(n_draws)
        step = continue_paths(
            series.stepping, series.order, paths.reshape(-1, *shape[2:]), firsts, rng
        )
        if step >= 0:
            raise explosion_error(f"at step {step + 1}")
        counts = np.moveaxis(paths[:, :, series.order :], 3, 0).astype(np.int64)
        return counts.reshape(-1, n_draws, n_steps)

    def posterior(self) -> Posterior | ValuePosterior:
        """For one site, by a chain on the counts from 0, whose last state stands for all higher."""
        if not isinstance(self.regimes[0].transition, Transition):
            return SitePosterior(self._filter())
        largest = 2 * max(each.initial.largest for each in self.regimes) + 10
        largest = max(largest, np.fmax.reduce(self.panel.flat, initial=0) + 1)
        if largest >= _MOST_STATES:
            raise ValueError(
                f"Bridging gaps would take the counts 0 to {largest:.0f} as states, over the limit "
                f"of {_MOST_STATES}. Fill such large counts with NonparametricTransition."
            )
        size, regimes = int(largest) + 1, []
        for windows, (_, transition) in zip(self._openings(), self.regimes, strict=True):
            seen = distinct_rows(as_codes(windows[:, ::-1, 0], size), None, size)
            regimes.append(Regime(initial.from_windows(seen, size, 1 / size, True), transition))
        coded = replace(self.panel, values=as_codes(self.panel.values, size))
        return SparseProcess(coded, regimes, np.arange(size), schedule=self.schedule).posterior()

    @property
    def _n_trials(self) -> int | None:
        limits = [each.transition.n_trials for each in self.regimes]
        return max(limits) if all(limits) else None

    def _openings(self) -> Array:
        """At the largest order: a shorter window repeats its oldest values."""
        each = [regime.initial.windows for regime in self.regimes]
        lags = np.arange(max(windows.shape[1] for windows in each))
        return np.stack([windows.take(lags, axis=1, mode="clip") for windows in each])

    def _filter(self) -> ParticleFilter:
        panel = self.panel
        if n_trials := self._n_trials:
            panel = panel.hiding(panel.values > n_trials)
        if self.n_sites > 1:
            values, offsets = np.ascontiguousarray(panel.values.T), panel.layout.offsets
        else:
            values, offsets = panel.flat[:, None], panel.offsets
        regimes = np.zeros(1, np.int16) if self.schedule is None else self.schedule.regimes
        stepping = Stepping([each.transition for each in self.regimes], regimes, self.shifts())
        return ParticleFilter(stepping, self._openings(), values, offsets)


def continue_paths(stepping: Stepping, order: int, paths: Array, firsts: Array, rng: Any) -> int:
    """Fill paths (n, order + n_steps, n_sites) after their histories, from the steps `firsts` on.

    Return the step at which a mean ran away, or -1.
    """
    each, regimes, shifts = stepping
    if (stepper := each[0].stepper(each, order)) is not None:
        from skmarkov._inference.simulation_kernels import simulate_counts

        return simulate_counts(stepper, order, regimes, shifts, firsts, rng, paths)
    for step in range(paths.shape[1] - order):
        windows = paths[:, None, step : step + order + 1][:, :, ::-1]
        law = stepping.conditional(windows, firsts + step, slice(None))
        if law.means.max() > RUNAWAY:
            return step
        paths[:, order + step] = law.draw(rng.random(law.means.shape))[:, 0]
    return -1
