"""From the past to the future: scores, predictions and simulations of a chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmarkov._inference.lattice import new_edges
from skmarkov._inference.sparse.belief import new_belief
from skmarkov._inference.sparse.chain import Chain
from skmarkov._inference.sparse.inverse import invert
from skmarkov._utils.codes import code_dtype
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size


@dataclass(frozen=True)
class Filter:
    """A chain run over `codes`, which `offsets` cuts into segments."""

    chain: Chain
    codes: Array
    offsets: Array

    def log_proba(self) -> Array:
        """Each cell's log probability given the earlier ones; NaN where it is missing."""
        from skmarkov._inference.sparse.filter_kernels import score_cells

        out = np.empty(len(self.codes))
        score_cells(*self._state(), self.codes, self.offsets, -np.inf, out)
        return out

    def total_log_proba(self, least: float) -> tuple[float, int]:
        """The sum and number of the log probabilities, each at `least`, in constant memory."""
        from skmarkov._inference.sparse.filter_kernels import score_cells

        return score_cells(*self._state(), self.codes, self.offsets, least, np.empty(0))

    def predict(self, cells: Array, horizon: int = 1, linear: Array | None = None) -> Array:
        """The law of each cell given the cells at least `horizon` steps before it."""
        order = np.argsort(cells) if (np.diff(cells) < 0).any() else None
        targets = cells if order is None else cells[order]
        origins = np.maximum(targets - (horizon - 1), starts_of(self.offsets, targets))
        laws = self._look_ahead(origins, targets, 1, linear)[:, 0]
        if order is not None:
            laws[order] = laws.copy()
        return laws

    def forecast(self, origins: Array, n_steps: int, linear: Array | None = None) -> Array:
        """The laws of the `n_steps` cells from each origin on, given the cells before it."""
        return self._look_ahead(origins, origins + n_steps - 1, n_steps, linear)

    def hitting(self, origins: Array, n_steps: int, is_target: Array) -> Array:
        """As `Process.hitting`."""
        from skmarkov._inference.sparse.filter_kernels import first_hits

        chain, belief, no_edges = self._state()
        out, law = np.zeros((len(origins), n_steps)), np.empty(chain.n_symbols)
        memo = np.full(chain.n_contexts if chain.is_one_table else 0, -1)
        starts = starts_of(self.offsets, origins)
        first_hits(chain, belief, no_edges, self.codes, starts, origins, is_target, memo, law, out)
        return np.cumsum(out, axis=1)

    def simulate(
        self,
        origins: Array,
        n_steps: int,
        n_draws: int,
        rng: np.random.Generator,
        firsts: Array | None = None,
    ) -> Array:
        """States of shape (n_origins, n_draws, n_steps) that continue the cells before each.

        `firsts`, the distribution of the state at each origin, replaces the past at order 1.
        """
        from skmarkov._inference.sparse.simulation_kernels import simulate_paths

        chain = self.chain
        shape, dtype = (len(origins), n_draws, chain.order + n_steps), code_dtype(chain.n_symbols)
        check_size("These paths", shape, "Use fewer, or a lower order.", np.dtype(dtype).itemsize)
        out = np.empty(shape, dtype)
        fast = np.random.SFC64(rng.integers(2**32, size=4)).state["state"]["state"]
        starts, inverse = starts_of(self.offsets, origins), invert(chain, out.size)
        starts, firsts = (starts, np.empty((0, 0))) if firsts is None else (origins, firsts)
        simulate_paths(*self._state(), self.codes, starts, origins, firsts, inverse, fast, out)
        return out[..., chain.order :]

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        """States for the ascending cells, each given the observed and filled ones before it."""
        from skmarkov._inference.sparse.filter_kernels import fill_forward

        codes, law = self.codes.copy(), np.empty(self.chain.n_symbols)
        draws = np.empty(0) if uniforms is None else uniforms
        fill_forward(*self._state(), codes, starts_of(self.offsets, cells), cells, draws, law)
        return codes[cells]

    def _look_ahead(
        self, origins: Array, targets: Array, n_kept: int, linear: Array | None
    ) -> Array:
        from skmarkov._inference.sparse.filter_kernels import look_ahead

        chain, belief, no_edges = self._state()
        shape = (len(targets), n_kept, chain.n_symbols)
        check_size("These probabilities", shape, "Use score or score_samples, or fewer rows.")
        out = np.empty(shape)
        memo = np.full(chain.n_contexts if chain.is_one_table else 0, -1)
        if linear is None:
            linear = np.empty((0, 0, 0, 0))
        recent = np.empty((chain.order + 1, chain.n_symbols))
        starts = starts_of(self.offsets, targets)
        look_ahead(
            chain, belief, new_belief(chain), no_edges, self.codes, starts,
            origins, targets, linear, recent, memo, out,
        )  # fmt: skip
        return out

    def _state(self) -> tuple[Any, Any, Any]:
        return self.chain, new_belief(self.chain), new_edges(0)
