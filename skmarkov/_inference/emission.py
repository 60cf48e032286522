"""Values that depend on the state of a finite process, and on nothing else."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmarkov._distributions.base import Distribution, by_group
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import Process, Schedule
from skmarkov._utils.groups import gather, groups_of
from skmarkov._utils.validation import Array


class Emission(ABC):
    """The distribution of a value given its state."""

    @property
    @abstractmethod
    def means(self) -> Array:
        """Of each state's values."""

    @abstractmethod
    def mix(self, proba: Array) -> Distribution:
        """The value's distribution for each row of probabilities of the states."""

    @abstractmethod
    def draw(self, states: Array, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def invert(self, states: Array, uniforms: Array) -> Array:
        """Draws that take exactly one uniform each."""


@dataclass(frozen=True)
class EmissionProcess(Process):
    """The regimes are emissions. `underlying` runs over the states that the values reveal."""

    underlying: Process

    @property
    def context(self) -> int:
        return self.underlying.context

    def carry_into(self, steps: Array) -> dict[str, Array]:
        return self.underlying.carry_into(steps)

    def predict(self, cells: Array, horizon: int = 1) -> Distribution:
        return self._mix(self.underlying.predict(cells, horizon), cells)

    def forecast(self, origins: Array, n_steps: int) -> Distribution:
        states = self.underlying.forecast(origins, n_steps)
        return self._mix(states, self.panel.cells_from(origins, n_steps))

    def scores(self) -> Array:
        return self._minus_crps()

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        states, regimes = self.underlying.simulate(origins, n_steps, n_draws, rng), None
        if self.schedule is not None:
            ahead = self.schedule.regimes[origins[:, None] + np.arange(n_steps)]
            regimes = np.tile(ahead, (self.panel.n_columns, n_draws)).ravel()
        groups, flat = groups_of(regimes), states.ravel()
        parts = [self.regimes[i].draw(flat[at], rng) for i, at in groups]
        return gather(parts, [at for _, at in groups]).reshape(states.shape)

    def posterior(self) -> Posterior:
        states = self.underlying.posterior()
        assert isinstance(states, Posterior)
        return Posterior(
            states.bridge,
            [emission.means for emission in self.regimes],
            None if self.schedule is None else self.schedule.regimes,
            [emission.invert for emission in self.regimes],
        )

    def switching(self, processes: list[Any], schedule: Schedule) -> Process:
        underlying = self.underlying.switching([each.underlying for each in processes], schedule)
        return Process.switching(replace(self, underlying=underlying), processes, schedule)

    def _mix(self, states: Any, cells: Array) -> Distribution:
        return by_group(self.regimes_at(cells), lambda i, at: self.regimes[i].mix(states.proba[at]))
