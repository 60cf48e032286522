"""A chain in continuous time, as a trellis with a matrix for each distinct wait."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.dense.process import TrellisProcess
from skmarkov._inference.dense.trellis import Trellis, make_trellis
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import Process
from skmarkov._linalg.exponential import exponential
from skmarkov._series.setting import Covariate
from skmarkov._utils.groups import alike, groups_of
from skmarkov._utils.validation import Array, check_size
from skmarkov.continuous._steps import ENTRY, JUMP, VISIT, Transitions
from skmarkov.continuous._timing import design_of


class Rates(NamedTuple):
    typical: Array  # (n_states, n_states), with 0 on the diagonal
    coef: Array  # (n_terms, n_states, n_states)
    covariates: Sequence[Covariate]

    def at(self, exog: Array) -> Array:
        """A matrix for each column of covariates."""
        logs = design_of(self.covariates, exog) @ self.coef.reshape(-1, self.typical.size)
        return self.typical * np.exp(np.minimum(logs, 100)).reshape(-1, *self.typical.shape)


@dataclass(frozen=True)
class RateProcess(TrellisProcess):
    """Each regime has an initial distribution and `Rates`, which hold up to each of its steps.

    A prediction is of the state at a row's time. A score is the row's term in the likelihood, which
    is a density where the time of a jump is known.
    """

    steps: Transitions

    def log_proba(self) -> Array:
        return self._logs(self._as_observed())

    def scores(self) -> Array:
        return Process.scores(self)  # a density may be as small as its unit makes it

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        if (self.steps.manners[self.panel.cells_from(origins, n_steps)] != VISIT).any():
            raise ValueError(
                "The times of jumps and exact entries depend on the states, so these rows cannot "
                "be simulated anew. Use the errors of summary(), or resample whole sequences."
            )
        return super().simulate(origins, n_steps, n_draws, rng)

    def posterior(self) -> Posterior:
        return self._posterior(self._as_observed())

    def _trellis(self) -> Trellis:
        return self._plain

    @cached_property
    def _plain(self) -> Trellis:
        examples, moves = self._kinds()
        return self._with(exponential(self._rates_at(examples) * self._waits_at(examples)), moves)

    def _as_observed(self) -> Trellis:
        manners, states = self.steps.manners, np.arange(len(self.states))
        if (manners == VISIT).all():
            return self._plain
        examples, moves = self._kinds(manners)
        rates = self._rates_at(examples)
        waits = self._waits_at(examples)
        manners = manners[examples]
        matrices, is_jump = np.empty(rates.shape), manners == JUMP
        matrices[~is_jump] = exponential((rates * waits)[~is_jump])
        matrices[manners == ENTRY] @= rates[manners == ENTRY]
        stays = np.exp(-(rates * waits)[is_jump].sum(axis=2, keepdims=True))
        matrices[is_jump] = stays * (rates[is_jump] + (states[:, None] == states))
        return self._with(matrices, moves)

    def _kinds(self, *others: Array) -> tuple[Array, Array]:
        regimes = [] if self.schedule is None else [self._regime_of_cells()]
        examples, kinds = alike([self.steps.waits, *self.steps.exog, *regimes, *others])
        shape = [4, len(examples), len(self.states), len(self.states)]
        check_size("The matrices of these waits", shape, "Round the times, or pass fewer rows.")
        return examples, kinds

    def _rates_at(self, cells: Array) -> Array:
        rates = np.empty((len(cells), len(self.states), len(self.states)))
        for regime, at in groups_of(self.regimes_at(cells)):
            rates[at] = self.regimes[regime].transition.at(self.steps.exog[:, cells[at]])
        return rates

    def _waits_at(self, cells: Array) -> Array:
        return self.steps.waits[cells, None, None]

    def _with(self, matrices: Array, moves: Any) -> Trellis:
        firsts, openings = self._opened(np.vstack([each.initial for each in self.regimes]))
        return make_trellis(
            firsts, matrices, np.eye(len(self.states)), self.panel.flat, self.panel.offsets,
            openings=openings, moves=moves,
        )  # fmt: skip
