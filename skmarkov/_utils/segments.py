"""Segments of a flat array: segment i is the cells `offsets[i]` to `offsets[i + 1]`."""

from collections.abc import Iterable

import numpy as np

from skmarkov._utils.validation import Array

_MANY_RANGES = 2**14


def segments_of(offsets: Array, cells: Array) -> Array:
    return np.searchsorted(offsets, cells, side="right") - 1


def starts_of(offsets: Array, cells: Array) -> Array:
    """The first cell of each cell's segment."""
    return offsets[segments_of(offsets, cells)]


def after_last_known(is_unknown: Array, cells: Array) -> Array:
    """For each cell, the one after the last known cell before it, in any segment."""
    known = np.flatnonzero(~is_unknown)
    return np.append(0, known + 1)[np.searchsorted(known, cells)]


def complete_steps(known: Array, offsets: Array, lags: Iterable[int]) -> Array:
    """Which steps are known, as are all their lags within the same segment."""
    complete = known.copy()
    lags = list(lags)
    depth = max(lags, default=0)
    if depth >= np.diff(offsets).max(initial=0):
        return np.zeros_like(known)
    for lag in lags:
        complete[lag:] &= known[:-lag]
    for early in range(depth):
        complete[np.minimum(offsets[:-1] + early, np.maximum(offsets[1:] - 1, 0))] = False
    return complete


def within_segments(offsets: Array) -> Array:
    """How many cells of its segment precede each cell."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))


def mark_ranges(size: int, starts: Array, stops: Array) -> Array:
    """A mask of the cells in ascending ranges that do not overlap."""
    bounds = np.column_stack([starts, stops]).ravel()
    return (np.arange(len(bounds) + 1) % 2 == 1).repeat(np.diff(bounds, prepend=0, append=size))


def list_ranges(starts: Array, lengths: Array) -> Array:
    """The cells of ranges, one range after another."""
    firsts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - firsts, lengths)


def batches_of(lengths: Array, size: int) -> list[Array]:
    """The numbers of the ranges, in runs whose lengths add up to about `size`."""
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // max(size, 1))) + 1
    return np.split(np.arange(len(lengths)), cuts)


def take_ranges(grid: Array, starts: Array, stops: Array) -> Array:
    """The columns in the ranges, one range after another."""
    if len(starts) < _MANY_RANGES or grid.dtype.kind not in "if":
        return grid.take(list_ranges(starts, stops - starts), axis=1)
    from skmarkov._utils.segment_kernels import copy_ranges

    out = np.empty((len(grid), (stops - starts).sum()), grid.dtype)
    copy_ranges(grid, starts, stops, out)
    return out
