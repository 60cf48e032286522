"""A symmetric matrix whose row i has entries from column `reach[i]` to the diagonal.

The rows lie one after another in `band`, row i from `starts[i]` on. `reach` never falls, so the
Cholesky factor fits in the same place, and so do the matching entries of the inverse.
"""

import math

from skmarkov._inference.gaussian.vector_kernels import add, dot
from skmarkov._utils.jit import helper, kernel
from skmarkov._utils.validation import Array


@kernel
def add_windows(
    band: Array, starts: Array, reach: Array, pull: Array, cells: Array, values: Array,
    windows: Array, means: Array, whitened: Array, precisions: Array, residual: Array,
) -> None:  # fmt: skip
    """Add the precision of some windows' unknown cells, and the pull of their residuals.

    A window is its first cell, the range of its unknown cells, its regime, and its row of `means`.
    """
    for w in range(len(windows)):
        first, low, high = windows[w, 0], windows[w, 1], windows[w, 2]
        design, precision = whitened[windows[w, 3]], precisions[windows[w, 3]]
        size, mean = len(residual), means[windows[w, 4]]
        for j in range(size):
            residual[j] = 0.0
        for a in range(len(design)):
            newest = a - len(design) + size
            add(residual, values[first + a] - (mean[newest] if newest >= 0 else 0.0), design[a])
        for i in range(low, high):
            own, row = cells[i] - first, band[_from(starts, reach, i, low)]
            pull[i] -= dot(design[own], residual)
            for j in range(len(row)):
                row[j] += precision[own, cells[low + j] - first]


@kernel
def factorise(band: Array, starts: Array, reach: Array, pull: Array) -> bool:
    """Into L'L with L lower triangular, solving L' for `pull`; False if rounding defeats it.

    From the last cell back, each pivot is a precision given the past, which no gap makes small.
    """
    for i in range(len(reach) - 1, -1, -1):
        row = band[starts[i] : starts[i + 1]]
        last = len(row) - 1
        if not row[last] > 0:
            return False
        root = math.sqrt(row[last])
        for j in range(len(row)):
            row[j] /= root
        pull[i] /= root
        for j in range(last):
            pull[reach[i] + j] -= row[j] * pull[i]
            add(band[_from(starts, reach, reach[i] + j, reach[i])], -row[j], row)
    return True


@kernel
def solve(band: Array, starts: Array, reach: Array, vectors: Array) -> None:
    """Solve L for each row of `vectors`, in place."""
    for v in range(len(vectors)):
        vector = vectors[v]
        for i in range(len(reach)):
            total = dot(vector[reach[i] : i], band[starts[i] : starts[i + 1]])
            vector[i] = (vector[i] - total) / band[starts[i + 1] - 1]


@kernel
def invert(band: Array, starts: Array, reach: Array, room: Array) -> None:
    """Replace L by the entries of the inverse of L'L, by the recursion of Takahashi."""
    for i in range(len(reach)):
        row = band[starts[i] : starts[i + 1]]
        last = len(row) - 1
        for j in range(last):
            other = band[_from(starts, reach, reach[i] + j, reach[i])]
            room[j] = dot(other, row)
            add(room[:j], row[j], other)
        root = row[last]
        row[last] = (1 + dot(room[:last], row)) / (root * root)
        for j in range(last):
            row[j] = -room[j] / root


@kernel
def sum_windows(
    band: Array, starts: Array, reach: Array, cells: Array, windows: Array, weights: Array,
    total: Array,
) -> None:  # fmt: skip
    """Add the windows' entries to the lower triangle of `total`, each at its place in a window."""
    for w in range(len(windows)):
        first, low, weight = windows[w, 0], windows[w, 1], weights[windows[w, 4]]
        for i in range(low, windows[w, 2]):
            row, out = band[_from(starts, reach, i, low)], total[cells[i] - first]
            for j in range(len(row)):
                out[cells[low + j] - first] += weight * row[j]


@helper
def _from(starts: Array, reach: Array, i: int, column: int) -> slice:
    """Row i, from this column on."""
    return slice(starts[i] + column - reach[i], starts[i + 1])
