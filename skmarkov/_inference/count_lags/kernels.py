"""Compiled passes over the counts of one site. A recursion joins by implementing `next_parts`."""

import math
from typing import Any

import numpy as np

from skmarkov._distributions.count_kernels import log_pmf_of_sums, quantile, resample
from skmarkov._distributions.count_limits import LARGEST_MEAN, SEARCHED
from skmarkov._utils.jit import allocating_kernel, kernel, operation, short_loops, subroutine
from skmarkov._utils.validation import Array

_OPENING, _CONTEXT = 1, 2  # the first digit of a key


@kernel
def number_histories(values: Array, offsets: Array, order: int, base: int, keys: Array) -> None:
    """Give equal keys to rows with the same steps since their last whole context, or their start.

    A key has a digit for each of those steps. A row with too many gets a key of its own.
    """
    short_loops()
    limit = 2**62 // base
    for segment in range(len(offsets) - 1):
        key, n_known = _OPENING, 0
        for row in range(offsets[segment], offsets[segment + 1]):
            keys[row] = key if key > 0 else -row
            n_known = 0 if math.isnan(values[row]) else n_known + 1
            first = row
            if n_known >= order:
                key, first = _CONTEXT, row + 1 - order
            for step in range(first, row + 1):
                digit = 0 if math.isnan(values[step]) else int(values[step]) + 1
                key = key * base + digit if 0 < key < limit else 0


@operation
def next_parts(stepper: Any, regime: int, shift: float, window: Array, parts: Array) -> None:
    """Write the means and dispersions, the rows of `parts`, that `Recursion.conditional` gives."""
    raise NotImplementedError


@allocating_kernel
def follow(
    stepper: Any, regimes: Array, shifts: Array, values: Array, levels: Array, depth: int,
    windows: Array, n_survivors: Array,
) -> int:  # fmt: skip
    """Move the particles in `windows[0]` past each of the values, as `ParticleFilter` does.

    With more `windows`, each step's are kept. Return the steps taken before a distribution became
    too wide to search.
    """
    short_loops()
    n_particles, width = windows.shape[1:]
    means, dispersions = np.empty(levels.shape[1:]), np.empty(levels.shape[1:])
    parts, picks = np.empty((2, levels.shape[2])), np.empty((1, n_particles), np.int64)
    presents, keys = np.empty(n_particles), np.empty((1, n_particles))
    moved, scratch = np.zeros((n_particles, width)), np.empty((2, n_particles), np.int64)
    for step in range(len(values)):
        before = windows[min(step, len(windows) - 1)]
        for i in range(n_particles):
            next_parts(stepper, regimes[step], shifts[step], before[i], parts)
            for part in range(parts.shape[1]):
                means[i, part], dispersions[i, part] = parts[0, part], parts[1, part]
            presents[i], picks[0, i] = values[step], i
        if not math.isnan(values[step]):
            log_pmf_of_sums(means, dispersions, presents, keys[0])
            n_survivors[step] = _weigh(keys, picks)
        elif not _draw(means, dispersions, levels[(depth + step) % len(levels)], presents):
            return step
        for i in range(n_particles):
            keys[0, i] = 0.0
        for lag in range(1, width):
            weight = math.exp(-lag / 2)
            for i in range(n_particles):
                moved[i, lag] = before[picks[0, i], lag - 1] if lag > 1 else presents[i]
                keys[0, i] += weight * moved[i, lag]
        after, ranked = windows[min(step + 1, len(windows) - 1)], _sort(keys[0], scratch)
        for i in range(n_particles):
            for lag in range(width):
                after[i, lag] = moved[scratch[ranked, i], lag]
    return len(values)


@subroutine
def _draw(means: Array, dispersions: Array, levels: Array, out: Array) -> bool:
    for i in range(len(out)):
        total = 0.0
        for part in range(means.shape[1]):
            mean, dispersion = means[i, part], dispersions[i, part]
            if mean > SEARCHED and mean * (1 + dispersion * mean) > SEARCHED:
                return False
            total += quantile(levels[i, part], mean, dispersion)
        out[i] = min(total, LARGEST_MEAN)
    return True


@subroutine
def _weigh(logs: Array, picks: Array) -> int:
    """Resample by one row of log weights, and count the distinct picks."""
    largest, total, n_distinct = -1e300, 0.0, 1
    for i in range(logs.shape[1]):
        largest = max(largest, logs[0, i])
    for i in range(logs.shape[1]):
        logs[0, i] = math.exp(max(logs[0, i], -1e300) - largest)
        total += logs[0, i]
    for i in range(logs.shape[1]):
        logs[0, i] /= total
    resample(logs, picks)
    for i in range(1, logs.shape[1]):
        n_distinct += picks[0, i] != picks[0, i - 1]
    return n_distinct


@subroutine
def _sort(keys: Array, orders: Array) -> int:
    """Which of two rows ends up with the stable order of the keys. Numba's sort compiles slowly."""
    size, run, row = len(keys), 1, 0
    for i in range(size):
        orders[0, i] = i
    while run < size:
        for start in range(0, size, 2 * run):
            middle, stop = min(start + run, size), min(start + 2 * run, size)
            left, right = start, middle
            for i in range(start, stop):
                is_left = right == stop or (
                    left < middle and keys[orders[row, left]] <= keys[orders[row, right]]
                )
                orders[1 - row, i] = orders[row, left if is_left else right]
                left, right = left + is_left, right + 1 - is_left
        run, row = 2 * run, 1 - row
    return row
