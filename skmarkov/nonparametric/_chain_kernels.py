"""Compiled passes over the chain on the cells."""

import math
from typing import Any

from skmarkov._inference.sparse.belief_kernels import pick
from skmarkov._inference.sparse.law_kernels import lower_bound
from skmarkov._utils.jit import helper, kernel, subroutine
from skmarkov._utils.validation import Array
from skmarkov.nonparametric._successors import EDGE, UNCERTAIN, Stock, Successors, Uncertain


@subroutine
def _nearest(point: Array, axes: Array, distances: Array) -> int:
    """`axes` holds the centres as columns."""
    for cell in range(len(distances)):
        distances[cell] = 0.0
    for axis in range(len(point)):
        value, centres = point[axis], axes[axis]
        for cell in range(len(distances)):
            distances[cell] -= (value - centres[cell]) ** 2
    return _largest(distances)


@helper
def _largest(values: Array) -> int:
    best, most = 0, values[0]
    for i in range(1, len(values)):
        if values[i] > most:
            best, most = i, values[i]
    return best


@kernel
def assign(points: Array, axes: Array, scratch: Array, out: Array) -> None:
    for row in range(len(points)):
        out[row] = _nearest(points[row], axes, scratch)


@subroutine
def _push(law: Array, matrix: Array, out: Array) -> None:
    for target in range(len(out)):
        out[target] = 0.0
    for source in range(len(law)):
        weight, row = law[source], matrix[source]
        if weight > 0:
            for target in range(len(out)):
                out[target] += weight * row[target]


@kernel
def push_rows(laws: Array, matrix: Array, out: Array) -> None:
    for row in range(len(laws)):
        _push(laws[row], matrix, out[row])


@helper
def _normalise(law: Array) -> None:
    total = 0.0
    for cell in range(len(law)):
        total += law[cell]
    for cell in range(len(law)):
        law[cell] /= total


@helper
def _weigh(law: Array, escape: float, values: Array, means: Array, deviations: Array) -> None:
    """Multiply by each cell's normal density of the values that are not missing."""
    for cell in range(len(law)):
        log_weight = math.log(law[cell] + escape)
        for column in range(len(values)):
            if not math.isnan(values[column]):
                z = (values[column] - means[cell, column]) / deviations[cell, column]
                log_weight -= min(z * z, 1e300) / 2 + math.log(deviations[cell, column])
        law[cell] = log_weight
    most = law[_largest(law)]
    for cell in range(len(law)):
        law[cell] = math.exp(law[cell] - most)


@kernel
def filter_cells(matrix: Array, first: Array, escape: float, steps: Uncertain, out: Array) -> None:
    for step in range(len(out)):
        before, law, seen = steps.before[step], out[step], False
        if before == UNCERTAIN:
            _push(out[step - 1], matrix, law)
        else:
            for cell in range(len(law)):
                law[cell] = first[cell] if before == EDGE else matrix[before, cell]
        for value in steps.values[step]:
            seen |= not math.isnan(value)
        if seen:
            _weigh(law, escape, steps.values[step], steps.means, steps.deviations)
        _normalise(law)


@kernel
def smooth_cells(matrix: Array, into: Array, after: Array, scratch: Array, laws: Array) -> None:
    """Condition the filtered laws on the later steps too. `into` is the positive `matrix.T`."""
    ratios, support = scratch[0], scratch[1]
    for step in range(len(laws) - 1, -1, -1):
        law = laws[step]
        if after[step] == EDGE:
            continue
        if after[step] == UNCERTAIN:
            _push(law, matrix, ratios)
            for cell in range(len(law)):
                ratios[cell] = laws[step + 1, cell] / ratios[cell]
            _push(ratios, into, support)
        for cell in range(len(law)):
            law[cell] *= support[cell] if after[step] == UNCERTAIN else into[after[step], cell]
        _normalise(law)


@kernel
def walk_back(into: Array, after: Array, laws: Array, rng: Any, law: Array, out: Array) -> None:
    """Draw one path per row of `out`, each step given the next."""
    for draw in range(len(out)):
        for step in range(len(laws) - 1, -1, -1):
            later = out[draw, step + 1] if after[step] == UNCERTAIN else after[step]
            for cell in range(len(law)):
                law[cell] = laws[step, cell] * (1.0 if later == EDGE else into[later, cell])
            _normalise(law)
            out[draw, step] = pick(law, rng.random())


@kernel
def draw_cells(table: Array, rows: Array, uniforms: Array, out: Array) -> None:
    for i in range(len(rows)):
        out[i] = pick(table[rows[i]], uniforms[i])


@kernel
def walk_successors(
    successors: Successors, cumulative: Array, cells: Array, rng: Any, stock: Stock, out: Array
) -> None:
    """From each cell, draw a successor and go to the cell that it led to, over and over.

    `cumulative` is the running sum of the mass, which passes c where cell c starts, or empty if
    a cell's masses are equal. Each cell draws a batch at a time into `stock`, so that reads from a
    long record overlap instead of waiting for each other.
    """
    batch = len(stock.targets) // len(stock.left)
    for path in range(len(cells)):
        cell = cells[path]
        for step in range(out.shape[2]):
            if not stock.left[cell]:
                _restock(successors, cumulative, cell, rng, stock, batch)
            stock.left[cell] -= 1
            place = cell * batch + stock.left[cell]
            for column in range(len(out)):
                out[column, path, step] = stock.values[place, column]
            cell = stock.targets[place]


@helper
def _restock(
    successors: Successors, cumulative: Array, cell: int, rng: Any, stock: Stock, batch: int
) -> None:
    low, high = successors.starts[cell], successors.starts[cell + 1]
    for place in range(cell * batch, (cell + 1) * batch):
        stock.uniforms[place] = rng.random()
    for place in range(cell * batch, (cell + 1) * batch):
        row = low + int(stock.uniforms[place] * (high - low))
        level = cell + stock.uniforms[place]
        if len(cumulative):
            row = lower_bound(cumulative, low, high - 1, level)
        for column in range(stock.values.shape[1]):
            stock.values[place, column] = successors.values[row, column]
        stock.targets[place] = successors.targets[row]
    stock.left[cell] = batch


@kernel
def walk_normal(
    means: Array, deviations: Array, axes: Array, cells: Array, scratch: Array, paths: Array
) -> None:
    """Turn noise into values. Each path opens with the history of its cell, which stays."""
    order = len(axes)
    for path in range(len(cells)):
        cell, values = cells[path], paths[path]
        for step in range(order, len(values)):
            values[step] = means[cell] + deviations[cell] * values[step]
            cell = _nearest(values[step + 1 - order : step + 1], axes, scratch)
