"""Mixtures of the cells' empirical laws. Result i mixes them by `table[rows[i]]`."""

import math

from skmarkov._utils.jit import helper, kernel
from skmarkov._utils.search_kernels import square
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._successors import AllSuccessors, Successors


@helper
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        if left[i] > 0:  # most laws are a single cell's
            total += left[i] * right[i]
    return total


@kernel
def sum_below(
    pool: AllSuccessors,
    terms: Array,
    marks: Array,
    table: Array,
    rows: Array,
    ranks: Array,
    out: Array,
) -> None:
    """The mixed sum of the first `ranks[i]` terms, going on from the last mark before them."""
    for i in range(len(rows)):
        weights, block = table[rows[i]], ranks[i] // pool.block
        total = _dot(weights, marks[block])
        for item in range(block * pool.block, ranks[i]):
            if weights[pool.cells[item]] > 0:
                total += weights[pool.cells[item]] * terms[item]
        out[i] = total


@kernel
def find_quantiles(
    pool: AllSuccessors, marks: Array, table: Array, levels: Array, out: Array
) -> None:
    for row in range(len(table)):
        weights = table[row]
        for i in range(len(levels)):
            level, low, high = levels[i] * (1 - 1e-12), 0, len(marks)
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (
                    (middle, high) if _dot(weights, marks[middle]) < level else (low, middle)
                )
            total = _dot(weights, marks[low])
            for item in range(low * pool.block, len(pool.values)):
                if weights[pool.cells[item]] > 0:
                    total += weights[pool.cells[item]] * pool.mass[item]
                    out[row, i] = pool.values[item]
                    if total >= level:
                        break


@kernel
def add_excesses(pool: AllSuccessors, centred: Array, sums: Array, out: Array) -> None:
    """Add E max(X_a - X_b, 0) to `out[a, b]`, in one pass up the values. `sums` starts at 0."""
    mass, moment = sums[0], sums[1]
    for item in range(len(centred)):
        cell, value, share = pool.cells[item], centred[item], pool.mass[item]
        row = out[cell]
        for other in range(len(row)):
            row[other] += share * (value * mass[other] - moment[other])
        mass[cell] += share
        moment[cell] += share * value


@helper
def _mean_distance(successors: Successors, cell: int, point: Array) -> float:
    total = 0.0
    for item in range(successors.starts[cell], successors.starts[cell + 1]):
        squares = 0.0
        for column in range(len(point)):
            squares += square(successors.values[item, column] - point[column])
        total += successors.mass[item] * math.sqrt(squares)
    return total


@kernel
def mean_distances(
    successors: Successors, table: Array, rows: Array, points: Array, out: Array
) -> None:
    for i in range(len(rows)):
        out[i] = 0.0
        for cell in range(table.shape[1]):
            if table[rows[i], cell] > 0:
                out[i] += table[rows[i], cell] * _mean_distance(successors, cell, points[i])


@kernel
def add_cell_distances(successors: Successors, across: bool, out: Array) -> None:
    """Add E|X_a - X_b| to `out[a, b]`; to the diagonal alone, unless `across`."""
    for cell in range(len(out)):
        for other in range(cell, len(out) if across else cell + 1):
            for item in range(successors.starts[cell], successors.starts[cell + 1]):
                distance = _mean_distance(successors, other, successors.values[item])
                out[cell, other] += successors.mass[item] * distance
            out[other, cell] = out[cell, other]


@kernel
def joint_cdf(successors: Successors, table: Array, rows: Array, points: Array, out: Array) -> None:
    for i in range(len(rows)):
        out[i] = 0.0
        for cell in range(table.shape[1]):
            weight, low = table[rows[i], cell], successors.starts[cell]
            for item in range(low, successors.starts[cell + 1] if weight > 0 else low):
                below = True
                for column in range(points.shape[1]):
                    below &= successors.values[item, column] <= points[i, column]
                out[i] += weight * successors.mass[item] * below
