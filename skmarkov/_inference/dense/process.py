"""Chains on hidden nodes, such as states that each hide one of a few types."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._distributions.categorical import Categorical
from skmarkov._inference.dense import passes
from skmarkov._inference.dense.bridging import DenseBridge, shown
from skmarkov._inference.dense.trellis import Trellis, make_trellis
from skmarkov._inference.posterior import Posterior
from skmarkov._inference.process import FiniteProcess, Process, Regime, Schedule
from skmarkov._inference.sparse import initial
from skmarkov._inference.sparse.chain import DenseLaw, make_chain
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.tables import dense_law
from skmarkov._utils.codes import MISSING, code_dtype
from skmarkov._utils.validation import Array, check_size

_MOST_MATRICES = 2**15 - 1  # the kernels number them in 16 bits


@dataclass(frozen=True)
class TrellisProcess(FiniteProcess):
    """A chain on hidden nodes, by default ``state * width + type``, seen through a trellis."""

    @abstractmethod
    def _trellis(self) -> Trellis: ...

    @property
    def context(self) -> int:
        return 0

    def carry_into(self, steps: Array) -> dict[str, Array]:
        laws = passes.predicted(self._trellis(), self.panel.cells(steps))
        by_column = laws.reshape(self.panel.n_columns, len(steps), -1).swapaxes(1, 2)
        return {"hidden": by_column.reshape(-1, len(steps))}

    def predict(self, cells: Array, horizon: int = 1) -> Categorical:
        laws = passes.ahead(self._trellis(), cells, horizon)
        return Categorical(shown(laws, laws.shape[1] // len(self.states)), self.states)

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        trellis, cells = self._with_labels(), self.panel.cells(origins)
        laws, out = passes.predicted(trellis, cells), np.empty((len(cells), n_steps))
        is_hit = is_target.repeat(trellis.n_hidden // len(self.states))
        for step in range(n_steps):
            if step:
                moves = trellis.moves[cells + step].astype(int) if len(trellis.moves) else None
                laws = passes.multiply(laws * ~is_hit, trellis.matrices, moves)
            out[:, step] = laws[:, is_hit].sum(axis=1)
        return np.cumsum(out, axis=1)

    def log_proba(self) -> Array:
        return self._logs(self._trellis())

    def simulate(
        self, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        trellis = self._trellis()
        nodes = walk(trellis, self.panel.cells(origins), n_steps, n_draws, rng)
        return nodes // (trellis.n_hidden // len(self.states))

    def posterior(self) -> Posterior:
        return self._posterior(self._trellis())

    def _with_labels(self) -> Trellis:
        """A trellis each of whose nodes shows one state."""
        return self._trellis()

    def _logs(self, trellis: Trellis) -> Array:
        chances, codes = passes.chances_of(trellis), self.panel.flat
        chances[codes < 0] = 0
        chances[codes == MISSING] = np.nan
        with np.errstate(divide="ignore"):
            return np.log(chances, out=chances).reshape(self.panel.values.shape)

    def _posterior(self, trellis: Trellis) -> Posterior:
        codes, width = self.panel.flat, trellis.n_hidden // len(self.states)
        unknown = np.flatnonzero(codes < 0)
        bridge = DenseBridge(trellis, width, unknown, unknown, trellis.offsets, lambda: codes)
        return Posterior(bridge, [self.states])

    def _opened(self, firsts: Array) -> tuple[Array, Array]:
        """Each regime's initial distribution, then those carried; and each segment's among them."""
        regimes, offsets = self._regime_of_cells(), self.panel.offsets
        openings = (
            regimes[offsets[:-1]].astype(int) if len(regimes) else np.zeros(len(offsets) - 1, int)
        )
        if (carried := self.panel.carried.get("hidden")) is not None:
            by_column = carried.reshape(self.panel.n_columns, firsts.shape[1], -1)
            laws = by_column.swapaxes(1, 2).reshape(len(openings), -1)
            continued = np.flatnonzero(~np.isnan(laws[:, 0]))
            openings[continued] = len(firsts) + np.arange(len(continued))
            firsts = np.vstack([firsts, laws[continued]])
        return firsts, openings


@dataclass(frozen=True)
class DenseProcess(TrellisProcess):
    """Each regime is a vector and a matrix on the nodes."""

    def switching(self, processes: list[Any], schedule: Schedule) -> Process:
        if all(isinstance(each, DenseProcess) for each in processes):
            return super().switching(processes, schedule)
        return switch_densely(processes, schedule)

    def _trellis(self) -> Trellis:
        firsts, openings = self._opened(np.vstack([each.initial for each in self.regimes]))
        matrices = np.stack([each.transition for each in self.regimes])
        shows = np.eye(len(self.states)).repeat(firsts.shape[1] // len(self.states), axis=1)
        return make_trellis(
            firsts, matrices, shows, self.panel.flat, self.panel.offsets, openings=openings,
            moves=self._regime_of_cells(),
        )  # fmt: skip


def walk(
    trellis: Trellis, origins: Array, n_steps: int, n_draws: int, rng: np.random.Generator
) -> Array:
    """Paths of nodes. Once its first is drawn, a hidden chain runs as an observed one does."""
    size, matrices, moves = trellis.n_hidden, trellis.matrices, trellis.moves
    if len(moves):  # only the matrices on the way are prepared
        steps, moves = (origins[:, None] + np.arange(n_steps)).ravel(), np.zeros_like(moves)
        moves[steps], used = pd.factorize(trellis.moves[steps])
        matrices = matrices[used]
    if len(matrices) > _MOST_MATRICES:
        raise ValueError(
            f"These paths would take {len(matrices)} different transition matrices, over the "
            f"limit of {_MOST_MATRICES}. Simulate fewer sequences or steps at a time."
        )
    openings = [initial.from_dense(np.ones(size), 1, size)] * len(matrices)
    chain = make_chain(DenseLaw(matrices), openings, moves.astype(np.int16))
    series = Filter(chain, np.empty(0, code_dtype(size)), trellis.offsets)
    return series.simulate(origins, n_steps, n_draws, rng, passes.predicted(trellis, origins))


def switch_densely(processes: list[Any], schedule: Schedule) -> DenseProcess:
    """Join chains with hidden types and chains with longer memory, by hiding both.

    A hidden state is (state, earlier states, type). Under an observed chain the type is drawn
    afresh at each step, as it would be at the start of a sequence that opens with that state.
    """
    first, n_states = processes[0], len(processes[0].states)
    is_hidden = [isinstance(each, DenseProcess) for each in processes]
    regimes = [each.regimes[0] for each in processes]
    observed = [each for each, hidden in zip(regimes, is_hidden, strict=True) if not hidden]
    order = max(each.initial.contexts.shape[1] for each in observed)
    types = sum(each.initial for each, hidden in zip(regimes, is_hidden, strict=True) if hidden)
    types = np.maximum(np.reshape(types, (n_states, -1)), 1e-300)
    types /= types.sum(axis=1, keepdims=True)
    shape = (*[n_states] * order, types.shape[1])  # newest state first
    check_size("Joining these seasons", [len(regimes), *shape, *shape], "Use a lower order.")
    *past, kind = np.indices(shape).reshape(order + 1, -1)
    contexts = np.ravel_multi_index(past[::-1], shape[:-1])
    follows = contexts[:, None] % n_states ** (order - 1) == contexts // n_states
    own, fresh = past[0] * types.shape[1] + kind, types[past[0], kind]

    def hide(regime: Regime, hidden: bool) -> Regime:
        if hidden:
            opening, matrix = regime.initial[own], regime.transition[np.ix_(own, own)]
        else:
            each = regime.transition
            law = dense_law(each.tables(n_states), order, n_states, each.absorbing)
            opening = initial.to_dense(regime.initial)[contexts] * fresh
            matrix = law[np.ix_(contexts, past[0])] * fresh
        return Regime(opening / opening.sum(), matrix * follows)

    return DenseProcess(
        first.panel, list(map(hide, regimes, is_hidden)), first.states, schedule=schedule
    )
