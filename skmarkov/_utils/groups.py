"""Working on each group of items apart, and putting the results back in order."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._utils.validation import Array

_TRIED = 2000  # rows


def groups_of(labels: Array | None) -> list[tuple[int, Any]]:
    """Each small whole number that occurs, with its places. None stands for 0 throughout."""
    if labels is None or not len(labels):
        return [(0, slice(None))]
    sizes = np.bincount(labels)
    present = np.flatnonzero(sizes).tolist()
    if len(present) == 1:
        return [(present[0], slice(None))]
    narrow = labels.astype(np.min_scalar_type(len(sizes)))  # NumPy sorts short integers by radix
    places = np.split(np.argsort(narrow, kind="stable"), np.cumsum(sizes[present])[:-1])
    return list(zip(present, places, strict=True))


def gather(parts: list[Array], places: list[Any]) -> Array:
    """One array from the results for the places that `groups_of` gave."""
    if len(parts) == 1:
        return parts[0]
    results = np.concatenate(parts)
    ordered = np.empty_like(results)
    ordered[np.concatenate(places)] = results
    return ordered


def distinct(rows: Array) -> tuple[Array, Array]:
    """The first row of each kind, and the kind of each row."""
    if len(rows) == 1 or not rows.size:
        return np.zeros(min(len(rows), 1), int), np.zeros(len(rows), int)
    packed = np.ascontiguousarray(rows.reshape(len(rows), -1) + 0.0)  # -0.0 becomes 0.0
    keys = packed.view(f"V{packed[0].nbytes}")[:, 0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def alike(columns: Iterable[Array]) -> tuple[Array, Array]:
    """As `distinct`, in no set order, for long columns with few kinds of row: it sorts nothing."""
    keys, size = np.empty(0, int), 1
    for column in columns:
        codes, n_codes = _numbered(column)
        if size * n_codes >= 2**62:
            keys, size = _numbered(keys)
        keys, size = codes if size == 1 else keys * n_codes + codes, size * n_codes
    if size > len(keys):
        keys, size = _numbered(keys)
    members = np.full(size, -1)
    members[keys] = np.arange(len(keys))
    return members[members >= 0], (np.cumsum(members >= 0) - 1).take(keys)


def few_kinds(columns: list[Array]) -> tuple[Array, Array] | None:
    """`alike`, unless the rows are few, or a sample shows that they seldom recur."""
    if not columns or (stride := len(columns[0]) // _TRIED) < 2:
        return None
    if len(alike(column[::stride] for column in columns)[0]) > 0.7 * _TRIED:
        return None
    return alike(columns)


def _numbered(column: Array) -> tuple[Array, int]:
    """Codes that are equal where the values are, and a bound on them."""
    if len(column) and column.min() >= 0 and (highest := column.max()) < len(column):
        codes = column.astype(np.int64, copy=False)
        if codes is column or (codes == column).all():
            return codes, int(highest) + 1
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return codes, len(values)


def evenly_spaced(counts: Array, size: int) -> Array:
    """Evenly spaced picks of rows that occur `counts` times each."""
    ends = np.cumsum(counts)
    return np.searchsorted(ends, (np.arange(size) + 0.5) * ends[-1] / size)
