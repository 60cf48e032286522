"""The lattices of the sparse filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skmarkov._inference.lattice import Lattice, new_lattice
from skmarkov._inference.lattice_bridge import LatticeBridge
from skmarkov._inference.sparse.belief import new_belief
from skmarkov._inference.sparse.chain import EXACT_CONTEXTS
from skmarkov._inference.sparse.filtering import Filter
from skmarkov._utils.validation import MAX_BYTES, Array

_FIRST_CAPACITY = 2**15  # edges; batches of this size stay in the processor's cache
_MOST_EDGES = MAX_BYTES // 20
_MOST_WORK = 2**29  # edges in all the gaps, where there are too many states for the cache
_WORTH_SHARING = 5000  # unknown cells


class SparseBridge(LatticeBridge):
    series: Filter

    @property
    def n_states(self) -> int:
        return self.series.chain.n_symbols

    def first_order(self) -> tuple[Array, Array] | None:
        chain = self.series.chain
        is_one_matrix = chain.is_one_table and chain.order == 1
        return (chain.opening.first[0], chain.law.table[0]) if is_one_matrix else None

    def _distinct(self) -> tuple[Array, Any]:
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

    def _lattices(self, cells: Array, *, maximise: bool) -> Iterator[Lattice]:
        from skmarkov._inference.sparse.bridge_kernels import build

        chain, codes, offsets = self.series.chain, self.series.codes, self.series.offsets
        belief = new_belief(chain)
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
            yield lattice.head(n_layers)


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
