"""A chain of any order on states that are observed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._distributions.base import LOG_EPSILON
from skmarkov._distributions.categorical import Categorical
from skmarkov._inference.dense.process import switch_densely
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import FiniteProcess, Process, Schedule
from skmarkov._inference.sparse.bridging import SparseBridge
from skmarkov._inference.sparse.chain import InitialLaw, linear_law, make_chain, make_law
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.sparse.initial import by_simulation
from skmarkov._inference.tables import LagTable
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._utils.codes import code_dtype
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_MANY_STATES = 64


class Transition(ABC):
    """The distribution of the next state given the last few."""

    absorbing: Sequence[int] = ()  # these states stay, whatever the tables say

    @abstractmethod
    def tables(self, n_states: int) -> list[LagTable]:
        """The terms whose sum it is, with any covariates at their typical values."""

    @staticmethod
    def compile(each: list[Any], order: int, n_states: int, shifts: Callable[[], Array]) -> Any:
        """The law that the kernels evaluate, for these regimes' transitions."""
        tables = [one.tables(n_states) for one in each]
        return make_law(tables, order, n_states, [one.absorbing for one in each])


@dataclass(frozen=True)
class Tables(Transition):
    terms: list[LagTable]
    absorbing: Sequence[int] = ()

    def tables(self, n_states: int) -> list[LagTable]:
        return self.terms


@dataclass(frozen=True)
class SparseProcess(FiniteProcess):
    """Each regime has an `InitialLaw`, all of one order, and a `Transition`."""

    def predict(self, cells: Array, horizon: int = 1) -> Categorical:
        linear = self._linear_law() if horizon > 1 else None
        return Categorical(self._filter.predict(cells, horizon, linear), self.states)

    def forecast(self, origins: Array, n_steps: int) -> Categorical:
        laws = self._filter.forecast(self.panel.cells(origins), n_steps, self._linear_law())
        return Categorical(laws.reshape(-1, len(self.states)), self.states)

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        return self._filter.hitting(self.panel.cells(origins), n_steps, is_target)

    def log_proba(self) -> Array:
        return self._filter.log_proba().reshape(self.panel.values.shape)

    def total_score(self) -> tuple[float, float]:
        return self._filter.total_log_proba(LOG_EPSILON)

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        return self._filter.simulate(self.panel.cells(origins), n_steps, n_draws, rng)

    def posterior(self) -> Posterior:
        return Posterior(SparseBridge(self._filter), [self.states])

    def switching(self, processes: list[Any], schedule: Schedule) -> Process:
        if all(isinstance(each, SparseProcess) for each in processes):
            return super().switching(processes, schedule)
        return switch_densely(processes, schedule)

    @property
    def context(self) -> int:
        return int(self.regimes[0].initial.contexts.shape[1])

    def _alike(self, cells: Array, horizon: int) -> tuple[Array, Array]:
        """With many states, each known context is worth predicting only once."""
        is_fixed = self.schedule is None and self.panel.exog is None
        if horizon > 1 or not is_fixed or len(self.states) < _MANY_STATES:
            return super()._alike(cells, horizon)
        starts, kinds = starts_of(self.panel.offsets, cells), np.zeros(len(cells), int)
        is_known = np.ones(len(cells), bool)
        for lag in range(1, self.context + 1):
            codes = self.panel.flat[np.maximum(cells - lag, 0)].astype(int)
            codes[cells - lag < starts] = len(self.states)
            is_known &= codes >= 0
            kinds = pd.factorize(kinds * (len(self.states) + 1) + np.maximum(codes, 0))[0]
        kinds = np.where(is_known, kinds, -1 - np.arange(len(cells)))
        kinds = pd.factorize(kinds)[0]
        return cells[np.unique(kinds, return_index=True)[1]], kinds

    @cached_property
    def _filter(self) -> Filter:
        initial, each = map(list, zip(*self.regimes, strict=True))
        kind = type(each[0]) if len(set(map(type, each))) == 1 else Transition
        law = kind.compile(each, self.context, len(self.states), self.shifts)
        codes = np.asarray(self.panel.flat, code_dtype(len(self.states)))
        chain = make_chain(law, initial, self._regime_of_cells(), [one.absorbing for one in each])
        return Filter(chain, codes, self.panel.offsets)

    def _linear_law(self) -> Array | None:
        if not all(isinstance(each, Tables) and not each.absorbing for _, each in self.regimes):
            return None
        tables = [each.transition.terms for each in self.regimes]
        return linear_law(tables, self.context, len(self.states))


def simulated_opening(transition: Any, order: int, n_states: int) -> InitialLaw:
    """An approximate stationary law, for too many contexts to solve for it."""
    marginal = np.full(n_states, 1 / n_states)
    linear = (
        linear_law([transition.terms], order, n_states) if isinstance(transition, Tables) else None
    )
    if linear is not None:
        marginal = limiting_distribution(linear[0].sum(axis=0), marginal)
    law = transition.compile([transition], order, n_states, lambda: transition.shifts(None))
    return by_simulation(law, order, marginal)
