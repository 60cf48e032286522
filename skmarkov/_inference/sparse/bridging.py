"""Gaps given both their sides.

The filter records its steps from the last known context before a gap to the first one after it.
That *lattice* has one layer of edges per cell. A backward pass turns it into a Markov chain that
is conditioned on all the data, and every way of filling gaps is then a forward walk.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._inference.lattice import Lattice, new_lattice
from skmarkov._inference.posterior import Bridge
from skmarkov._inference.sparse.belief import new_belief
from skmarkov._inference.sparse.chain import EXACT_CONTEXTS
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._inference.visits import draw_likeliest_count
from skmarkov._utils.validation import MAX_BYTES, Array, check_size

_FIRST_CAPACITY = 2**15  # edges; batches of this size stay in the processor's cache
_MOST_EDGES = MAX_BYTES // 20
_MOST_WORK = 2**29  # edges in all the gaps, where there are too many states for the cache
_WORTH_SHARING = 5000  # unknown cells


class SparseBridge(Bridge):
    def __init__(self, series: Filter) -> None:
        self.series, self.offsets = series, series.offsets
        self.unknown = np.flatnonzero(series.codes < 0)

    def codes(self) -> Array:
        return self.series.codes

    def predict(self, cells: Array) -> Array:
        return self.series.predict(cells)

    def fill(self, cells: Array, uniforms: Array | None = None) -> Array:
        return self.series.fill(cells, uniforms)

    def first_order(self) -> tuple[Array, Array] | None:
        chain = self.series.chain
        is_one_matrix = chain.is_one_table and chain.order == 1
        return (chain.opening.first[0], chain.law.table[0]) if is_one_matrix else None

    def best_path(self) -> Array:
        from skmarkov._inference.lattice_kernels import walk

        cells, copies = self._distinct()
        out = np.empty((1, len(cells)), self.series.codes.dtype)
        for lattice, _ in self._lattices(cells, maximise=True):
            walk(lattice, np.empty((1, 0)), out)
        return out[0][copies]

    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        from skmarkov._inference.lattice_kernels import walk

        out = np.empty((n_draws, len(self.unknown)), self.series.codes.dtype)
        for lattice, _ in self._lattices(self.unknown):
            batch = max(2**22 // len(lattice.gaps), 1)
            for draws in np.split(out, np.arange(batch, n_draws, batch)):
                walk(lattice, rng.random((len(draws), len(lattice.gaps))), draws)
        return out

    def marginals(self) -> Array:
        from skmarkov._inference.lattice_kernels import add_marginals

        shape = (len(self.unknown), self.series.chain.n_symbols)
        check_size("The posterior", shape, "Use strategy='path' or 'sample'.")
        cells, copies = self._distinct()
        out = np.zeros((len(cells), shape[1]))
        for lattice, scratch in self._lattices(cells):
            add_marginals(lattice, scratch, out)
        return out[copies]

    def sample_likeliest_count(self, counted: Array, rng: np.random.Generator) -> Array:
        out = np.empty(len(self.unknown), self.series.codes.dtype)
        for lattice, scratch in self._lattices(self.unknown):
            draw_likeliest_count(lattice, scratch, counted, rng, out)
        return out

    def _distinct(self) -> tuple[Array, Any]:
        """The unknown cells less those whose surroundings recur, and which one each cell copies."""
        chain = self.series.chain
        if len(self.unknown) < _WORTH_SHARING or not chain.is_one_table:
            return self.unknown, slice(None)
        from skmarkov._inference.sparse.bridge_kernels import find_repeats

        cells, copies = np.empty_like(self.unknown), np.empty_like(self.unknown)
        codes, offsets, seen = self.series.codes, self.series.offsets, np.zeros(2**20, int)
        n_cells = find_repeats(
            codes, offsets, self.unknown, chain.order, chain.n_symbols, seen, cells, copies
        )
        return cells[:n_cells], copies

    def _lattices(self, cells: Array, *, maximise: bool = False) -> Iterator[tuple[Lattice, Array]]:
        """Batches of conditioned lattices, each with scratch space for two layers of nodes."""
        from skmarkov._inference.lattice_kernels import condition
        from skmarkov._inference.sparse.bridge_kernels import build

        chain, codes, offsets = self.series.chain, self.series.codes, self.series.offsets
        belief = new_belief(chain)
        scratch = np.empty(belief.weights.shape)
        lattice, done, n_edges = new_lattice(_FIRST_CAPACITY, len(codes)), 0, 0
        while done < len(cells):
            done, n_layers, impossible = build(
                chain, belief, codes, offsets, cells, done, maximise, lattice
            )
            if not n_layers:
                lattice = new_lattice(_grown(len(lattice.edges.weights)), len(codes))
                continue
            if impossible >= 0 and self.first_impossible is None:
                self.first_impossible = impossible
            n_edges += int(lattice.starts[n_layers])
            _check_work(chain.n_symbols, n_edges, done / len(cells))
            batch = lattice.head(n_layers)
            condition(batch, maximise, scratch)
            yield batch, scratch


def _check_work(n_states: int, n_edges: int, share_done: float) -> None:
    """Judge the whole by the gaps so far, once they have cost enough to tell."""
    if (
        n_states > EXACT_CONTEXTS
        and n_edges > _MOST_WORK * max(share_done, 1 / 32)
        and share_done < 0.5
    ):
        raise ValueError(
            f"Bridging these gaps among {n_states:,} states needs about {n_edges / share_done:.1e} "
            f"transitions, over the limit of {_MOST_WORK:.1e}. If the values are numbers, use "
            "NonparametricTransition or a Discretizer; otherwise merge rare labels."
        )


def _grown(n_edges: int) -> int:
    if n_edges >= _MOST_EDGES:
        raise ValueError(
            f"Bridging a gap needs over {_MOST_EDGES:,} transitions (its steps times the contexts "
            "times the states), over the limit of 2 GiB. Use a lower order, fewer states, or "
            "causal=True."
        )
    return min(4 * n_edges, _MOST_EDGES)
