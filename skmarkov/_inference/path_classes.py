"""The paths of a binary chain across a gap, grouped by their sufficient statistics.

A path, with its two known ends, alternates runs of ones and zeros. Its number of ones and of
neighbouring pairs of ones fix the number of runs, and with them all four transition counts.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from skmarkov._utils.validation import Array, check_size

_WORK_ARRAYS = 4  # the peak memory, in square tables of floats


def binary_classes(
    matrix: Array, length: int, left: int, right: int
) -> tuple[Array, Array, Array, Array]:
    """The classes of paths over `length` unknown steps between the codes `left` and `right`.

    Returns `n_ones` and `n_pairs`, which count the ends and ascend in that order; the log of the
    number of paths; and the log probability of the class and of `right`, given `left`.
    """
    size = length + 2
    check_size(
        f"The path classes of a gap of {length} steps",
        (_WORK_ARRAYS, size, size),
        'Draw paths with MarkovImputer(strategy="sample") instead.',
    )
    ones, pairs = np.ogrid[: size + 1, :size]
    one_runs, zeros, zero_runs = _runs(ones, pairs, length, left, right)
    n_ones, n_pairs = np.nonzero(_can_split(ones, one_runs) & _can_split(zeros, zero_runs))

    one_runs, zeros, zero_runs = _runs(n_ones, n_pairs, length, left, right)
    log_n_paths = _log_splits(n_ones, one_runs) + _log_splits(zeros, zero_runs)
    counts = zeros - zero_runs, one_runs - left, one_runs - right, n_pairs  # 00, 01, 10, 11
    log_path = sum(xlogy(count, p) for count, p in zip(counts, np.ravel(matrix), strict=True))
    return n_ones, n_pairs, log_n_paths, log_n_paths + log_path


def count_paths(n_ones: Array, n_pairs: Array, length: int, left: int, right: int) -> Array:
    """The size of each class as a float: exact up to 2**53, and infinite beyond 1e308."""
    one_runs, zeros, zero_runs = _runs(n_ones, n_pairs, length, left, right)
    splits = np.zeros((length + 3, length + 3))
    splits[0, 0] = 1
    with np.errstate(over="ignore"):
        for items in range(1, length + 3):  # the last item either extends a run or opens one
            splits[items, 1:] = splits[items - 1, 1:] + splits[items - 1, :-1]
        return splits[n_ones, one_runs] * splits[zeros, zero_runs]


def _runs(
    n_ones: Array, n_pairs: Array, length: int, left: int, right: int
) -> tuple[Array, Array, Array]:
    """The numbers of runs of ones, of zeros, and of runs of zeros."""
    one_runs = n_ones - n_pairs
    return one_runs, length + 2 - n_ones, one_runs + (1 - left - right)


def _can_split(items: Array, runs: Array) -> Array:
    return (runs <= items) & (runs >= np.minimum(items, 1))


def _log_splits(items: Array, runs: Array) -> Array:
    """The log of the number of ways to cut `items` into non-empty `runs`; no items have one."""
    items, runs = np.maximum(items, 1), np.maximum(runs, 1)
    return gammaln(items) - gammaln(runs) - gammaln(items - runs + 1)
