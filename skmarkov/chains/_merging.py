"""Greedy merging of transition tables that look alike."""

import numpy as np

from skmarkov._utils.validation import Array, check_size


def merge_tables(cells: Array, rows: Array, n_groups: int, largest_loss: float) -> Array:
    """Group tables, given as their counts by cell and by row; number the groups as they appear.

    The pair that loses least log-likelihood is merged, until `n_groups` remain or it would lose
    more than `largest_loss`.
    """
    n_tables = len(cells)
    check_size("Comparing all fragments", [n_tables, n_tables], "Lower fragment_length.")
    cells, rows, groups = np.array(cells, float, order="F"), rows.astype(float), np.arange(n_tables)

    def losses_with(table: int) -> Array:
        losses = _pooling_gain(rows, table) - _pooling_gain(cells, table)
        return np.where((groups == np.arange(n_tables)) & (groups != table), losses, np.inf)

    losses = np.stack([losses_with(table) for table in range(n_tables)])
    nearest = losses.argmin(axis=1)
    for _ in range(n_tables - n_groups):
        closest = losses[np.arange(n_tables), nearest].argmin()
        kept, gone = sorted([closest, nearest[closest]])
        if losses[kept, gone] > largest_loss:
            break
        cells[kept] += cells[gone]
        rows[kept] += rows[gone]
        groups[groups == gone] = kept
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = losses_with(kept)
        stale = (nearest == kept) | (nearest == gone)
        stale[kept] = True
        nearest[stale] = losses[stale].argmin(axis=1)
    return np.unique(groups, return_inverse=True)[1]


def _pooling_gain(counts: Array, table: int) -> Array:
    """For each other table, how much the sum of n log n grows when the two are added."""
    used = np.flatnonzero(counts[table])
    others, columns = np.nonzero(counts[:, used])  # a cell that one of them lacks adds nothing
    a, b = counts[table, used[columns]], counts[others, used[columns]]
    return np.bincount(others, a * np.log1p(b / a) + b * np.log1p(a / b), len(counts))
