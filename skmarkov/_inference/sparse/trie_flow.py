"""Exact forecasts of a `Trie` with many states, at a cost for each stored count.

The history is carried as the probability that it ends in each stored context. That is enough,
because a stored context less its newest state is stored too.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmarkov._utils.codes import START
from skmarkov._utils.validation import Array


class Flow(NamedTuple):
    keys: Array  # of each node, by its parent and its symbol; they ascend
    to_reach: Any  # from those probabilities to the weight that each node's counts get
    to_states: Any  # from these weights to the next state, but for the uniform part
    to_contexts: Any  # and to the probabilities of the next contexts of two or more states
    uniform: float
    singles: Array  # the nodes that hold one state

    @classmethod
    def of(cls, trie: Any, n_states: int) -> "Flow | None":
        """None if rows without weight have left a context without the one before it."""
        nodes = np.arange(len(trie.totals))
        cells = np.arange(len(trie.counts))
        base = n_states - START
        parents = np.append(0, nodes.repeat(trie.child_stops - trie.child_starts))
        keys = np.append(-1, (parents * base + trie.symbols - START)[1:])
        owners, depths = nodes.repeat(np.diff(trie.cell_starts)), np.minimum(nodes, 1)
        cell_keys, singles = owners * n_states + trie.targets, np.flatnonzero(parents == 0)[1:]
        before, newest = np.zeros(len(nodes), int), trie.symbols.copy()
        for depth in range(2, trie.depth + 1):
            at = np.flatnonzero(depths[parents] == depth - 1)
            depths[at], newest[at] = depth, newest[parents[at]]
            before[at] = _find(keys, before[parents[at]] * base + trie.symbols[at] - START)
        long = np.flatnonzero(depths > 1)
        sources = _find(cell_keys, before[long] * n_states + newest[long])
        if (before < 0).any() or (sources < 0).any():
            return None
        discounts, strengths = trie.discounts[0, depths], trie.strengths[0, depths]
        handed = (strengths + discounts * trie.n_distinct) / (trie.totals + strengths)
        own = trie.counts - discounts[owners] * np.minimum(trie.counts, 1)
        own /= (trie.totals + strengths)[owners]
        shorter, proba = _find(cell_keys, parents[owners] * n_states + trie.targets), 0 * own
        for _ in range(trie.depth + 1):
            proba = own + handed[owners] * np.where(owners, proba[shorter], 1 / n_states)
        # A node gets the histories that end in no child of it, and what its children hand down.
        children = _matrix(nodes > 0, parents, nodes, len(nodes), len(nodes))
        to_reach = part = sparse.eye_array(len(nodes)) - children
        # A state follows a context by that context's distribution, or by the counts of longer ones.
        below, to_cells = (_matrix(x, cells, owners, len(cells), len(nodes)) for x in (own, proba))
        longer = _matrix(owners > 0, shorter, cells, len(cells), len(cells))
        for _ in range(trie.depth):
            part, below = children * handed @ part, longer @ below
            to_reach, to_cells = to_reach + part, to_cells + below
        to_contexts = _matrix(1.0 + 0 * long, long, sources, len(nodes), len(cells)) @ to_cells
        to_states = _matrix(own, trie.targets, owners, n_states, len(nodes))
        singles = singles[trie.symbols[singles] >= 0]
        return cls(keys, to_reach, to_states, to_contexts, handed[0] / n_states, singles)

    def ahead(self, lags: Array, n_steps: int, absorbing: list[int]) -> Array:
        """Of shape (n, n_steps, n_states), after each row of known lags, the newest first."""
        n_states, rows = self.to_states.shape[0], np.arange(len(lags))
        contexts, nodes = np.zeros((len(self.keys), len(lags))), np.zeros(len(lags), int)
        for lag in lags.T:
            nodes = _find(
                self.keys, np.where(nodes < 0, -2, nodes * (n_states - START) + lag - START)
            )
            contexts[nodes[nodes >= 0], rows[nodes >= 0]] = 1
        out = np.empty((len(lags), n_steps, n_states))
        held = 1.0 * (lags[:, 0] == np.c_[absorbing])
        for step in range(n_steps):
            contexts[0] = 1 - held.sum(axis=0)
            reach = np.maximum(self.to_reach @ contexts, 0)
            proba = self.to_states @ reach + self.uniform * reach[0]
            proba[absorbing] += held
            out[:, step], held, contexts = proba.T, proba[absorbing], self.to_contexts @ reach
            contexts[self.singles] = proba[self.keys[self.singles] + START]
        return out


def _find(keys: Array, wanted: Array) -> Array:
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def _matrix(values: Array, rows: Array, columns: Array, *shape: int) -> Any:
    return sparse.csr_array((values * 1.0, (rows, columns)), shape)
