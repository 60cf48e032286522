"""Context trees: exact pruning, and finding the leaf that a history ends in.

A tree is given by its leaves, as rows of codes, oldest first and padded on the left with -1.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from skmarkov._inference.counting import Windows, distinct_rows, run_starts
from skmarkov._utils.codes import code_dtype
from skmarkov._utils.validation import Array


class _TreeLevel(NamedTuple):
    nodes: Array  # the histories seen at one depth, newest symbol first
    parents: Array
    splits: Array  # whether the best subtree below each node has children


def prune(windows: Windows, n_states: int, penalty: float, dof: str) -> Array:
    """The leaves of the tree that minimises ``penalty * n_parameters - 2 log L``.

    The cost adds up over leaves, so the best tree is found from the deepest level up.
    """
    depth = windows.contexts.shape[1]
    newest_first = [*reversed(range(depth)), depth]
    windows = distinct_rows(windows.rows[:, newest_first], windows.counts, n_states)
    unseen_cost = penalty * (n_states - 1) if dof == "full" else 0.0
    levels, cost_of_children = [], np.array(np.inf)
    for length in range(depth, -1, -1):
        starts = windows.context_starts()
        nodes, totals = windows.context_counts()
        fits = np.add.reduceat(xlogy(windows.counts, windows.counts), starts[:-1]) - xlogy(
            totals, totals
        )
        cost = -2 * fits + (unseen_cost if dof == "full" else penalty * (np.diff(starts) - 1))
        splits = cost_of_children < cost - 1e-9 * (1 + np.abs(cost))
        siblings = run_starts(nodes[:, : max(length - 1, 0)])
        n_seen = np.diff(siblings, append=len(nodes))
        levels.append(_TreeLevel(nodes, np.repeat(np.arange(len(siblings)), n_seen), splits))
        best = np.where(splits, cost_of_children, cost)
        cost_of_children = np.add.reduceat(best, siblings) + (n_states - n_seen) * unseen_cost
        if length:
            windows = distinct_rows(np.delete(windows.rows, -2, axis=1), windows.counts, n_states)
    return _leaves(levels[::-1], n_states)


def find_leaves(leaves: Array, contexts: Array, n_states: int) -> Array:
    """The leaf of each context, which is as long as the rows of `leaves`."""
    found = np.zeros(len(contexts), int)
    open_leaves, open_rows = np.arange(len(leaves)), np.arange(len(contexts))
    leaf_nodes, row_nodes = np.zeros(len(leaves), int), np.zeros(len(contexts), int)
    lengths = (leaves >= 0).sum(axis=1)
    for lag in range(1, leaves.shape[1] + 1):
        children, leaf_nodes = np.unique(
            leaf_nodes * n_states + leaves[open_leaves, -lag], return_inverse=True
        )
        row_nodes = np.searchsorted(children, row_nodes * n_states + contexts[open_rows, -lag])
        ends = lengths[open_leaves] == lag
        leaf_at = np.full(len(children), -1)
        leaf_at[leaf_nodes[ends]] = open_leaves[ends]
        found[open_rows] = leaf_at[row_nodes]
        deeper = found[open_rows] < 0
        open_rows, row_nodes = open_rows[deeper], row_nodes[deeper]
        open_leaves, leaf_nodes = open_leaves[~ends], leaf_nodes[~ends]
    return found


def _leaves(levels: list[_TreeLevel], n_states: int) -> Array:
    """All children of the nodes that split, seen or not, that do not split themselves."""
    inner, by_length = levels[0].splits, []
    for above, level in pairwise(levels):
        if not inner.any():
            break
        children = np.column_stack(
            [above.nodes[inner].repeat(n_states, axis=0), np.tile(np.arange(n_states), inner.sum())]
        )
        ranks, inner = np.cumsum(inner) - 1, inner[level.parents] & level.splits
        splitting = ranks[level.parents[inner]] * n_states + level.nodes[inner, -1]
        by_length.append(np.delete(children, splitting, axis=0))
    depth = len(by_length)
    if not depth:
        return np.empty((1, 0), code_dtype(n_states))
    padded = [
        np.pad(each, [(0, 0), (0, depth - each.shape[1])], constant_values=-1) for each in by_length
    ]
    return np.concatenate(padded)[:, ::-1].astype(code_dtype(n_states))
