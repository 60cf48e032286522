"""Real vectors that depend linearly on the last few, with normal errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from skmarkov._distributions.normal import Normal
from skmarkov._inference.gaussian import bridging
from skmarkov._inference.gaussian.system import (
    Filtered,
    LinearDynamics,
    System,
    continue_from,
    drawn_in_turn,
    filtered,
)
from skmarkov._inference.process import Process
from skmarkov._inference.value_posterior import ValuePosterior
from skmarkov._utils.groups import groups_of
from skmarkov._utils.validation import Array, check_size

_LEAST_UNIFORM = 2.0**-54


class Linear(NamedTuple):
    dynamics: LinearDynamics
    terms: Callable[[Array], Any]  # the design at some steps of the panel


@dataclass(frozen=True)
class GaussianProcess(Process):
    """Each regime is a `Linear`. Every segment is a piece, whose opening lies unseen before it."""

    @property
    def context(self) -> int:
        return max(self._order, 1)

    def predict(self, cells: Array, horizon: int = 1) -> Normal:
        if horizon not in self._filtered:
            self._filtered[horizon] = filtered(self.system, int(horizon))
        places = self.places(cells)
        means, variances = (each.ravel()[places] for each in self._filtered[horizon][:2])
        return Normal(_finite(means), np.sqrt(_finite(variances)))

    def scores(self) -> Array:
        return self._minus_crps()

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        shape = (len(origins), n_draws, n_steps, self.panel.n_columns)
        check_size("This sample", shape, "Continue it in parts with history=.")
        paths = rng.standard_normal(shape)
        continue_from(self.system, self._rows[origins], paths)
        return np.moveaxis(_finite(paths), 3, 0).reshape(-1, n_draws, n_steps)

    def posterior(self) -> "GaussianPosterior":
        return GaussianPosterior(self)

    def places(self, cells: Array) -> Array:
        """Where cells of the panel lie in the system's flattened values."""
        columns, steps = np.divmod(cells, self.panel.layout.n_steps)
        return self._rows[steps] * self.panel.n_columns + columns

    @cached_property
    def system(self) -> System:
        layout, order, width = self.panel.layout, self._order, self.panel.n_columns
        offsets = layout.offsets + order * np.arange(len(layout.offsets))
        check_size("Filtering X", [offsets[-1], width], "Pass fewer sequences at a time.")
        values, shifts = np.full((offsets[-1], width), np.nan), np.zeros((offsets[-1], width))
        values[self._rows] = self.panel.values.T
        regimes = np.zeros(offsets[-1], np.int32)
        opening_means = np.empty((len(offsets) - 1, order * width))
        each = [regime.dynamics.lengthened(order) for regime in self.regimes]
        all_steps = np.arange(layout.n_steps)
        for i, at in groups_of(self.regimes_at(all_steps)):
            steps, rows = all_steps[at], self._rows[at]
            terms, opens = self.regimes[i].terms(steps), np.isin(steps, layout.offsets)
            regimes[rows], shifts[rows] = i, terms @ each[i].effects
            opening_means[layout.segments_at(steps[opens])] = terms[opens] @ each[i].opening_effects
        return System.of(values, offsets, shifts, opening_means, regimes, each)

    @property
    def _order(self) -> int:
        return max(each.dynamics.order for each in self.regimes)

    @cached_property
    def _rows(self) -> Array:
        """Of the system, for each step."""
        lengths = np.diff(self.panel.layout.offsets)
        return np.arange(lengths.sum()) + self._order * np.arange(1, len(lengths) + 1).repeat(
            lengths
        )

    @cached_property
    def _filtered(self) -> dict[int, Filtered]:
        return {}


class GaussianPosterior(ValuePosterior):
    def __init__(self, process: GaussianProcess) -> None:
        self.unknown = np.flatnonzero(~process.panel.known)
        self._system, self._places = process.system, process.places(self.unknown)

    def marginals(self) -> Normal:
        pattern, at = self._pattern()
        means, variances, _ = bridging.smooth(self._system, pattern, np.empty(0))
        return Normal(_finite(means[at]), np.sqrt(_finite(variances[at])))

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        pattern, at = self._pattern()
        return _finite(bridging.draw(self._system, pattern, n_draws, rng)[:, at])

    def sample_causally(self, uniforms: Array) -> Array:
        shocks = np.zeros(self._system.values.shape)
        shocks.ravel()[self._places] = ndtri(np.maximum(uniforms, _LEAST_UNIFORM))
        return _finite(drawn_in_turn(self._system, shocks).ravel()[self._places])

    def _pattern(self) -> tuple[bridging.Pattern, Array]:
        pattern = bridging.Pattern.of(self._system)
        return pattern, np.searchsorted(pattern.cells, self._places)


def _finite(results: Array) -> Array:
    if not np.isfinite(results).all():
        raise ValueError(
            "The model is explosive, and its values overflow. Ask for fewer steps, or model the "
            "changes or the logarithms of the series."
        )
    return results
