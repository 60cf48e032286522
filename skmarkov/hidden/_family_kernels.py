"""The passes over the data that fit Gaussian states.

`flat` holds the steps one after another, so that a window is a slice of it.
"""

import math

from skmarkov._utils.jit import kernel, short_loops
from skmarkov._utils.validation import Array


@kernel
def normal_table(
    flat: Array, is_complete: Array, starts: Array, stops: Array, weights: Array,
    whiteners: Array, heights: Array, table: Array,
) -> float:  # fmt: skip
    """Write each step's densities over their largest, and return the weighted sum of its log."""
    short_loops()
    (n_hidden, width, size), total = whiteners.shape, 0.0
    for segment in range(len(starts)):
        for step in range(starts[segment], stops[segment]):
            if not is_complete[step]:
                for state in range(n_hidden):
                    table[step, state] = 1.0
                continue
            before, highest = (step + 1) * width - size, -math.inf
            for state in range(n_hidden):
                log = heights[state]
                for column in range(width):
                    residual = whiteners[state, column, 0]
                    for term in range(1, size - width + column + 1):
                        residual += whiteners[state, column, term] * flat[before + term]
                    log -= 0.5 * residual * residual
                table[step, state], highest = log, max(highest, log)
            for state in range(n_hidden):
                log = table[step, state] - highest
                table[step, state] = math.exp(max(log, -200.0)) if log else 1.0
            total += highest * (weights[step] if len(weights) else 1.0)
    return total


@kernel
def add_moments(
    flat: Array, is_complete: Array, starts: Array, stops: Array, visits: Array, moments: Array
) -> None:
    """Add the products of the entries of (1, window) to `moments`, whose last axis is the state."""
    short_loops()
    size, n_hidden, width = len(moments), visits.shape[1], len(flat) // len(visits)
    for segment in range(len(starts)):
        for step in range(starts[segment], stops[segment]):
            before = (step + 1) * width - size
            for i in range(size if is_complete[step] else 0):
                for j in range(i + 1):
                    product = (flat[before + i] if i else 1.0) * (flat[before + j] if j else 1.0)
                    for state in range(n_hidden):
                        moments[i, j, state] += product * visits[step, state]
    for i in range(size):
        for j in range(i):
            for state in range(n_hidden):
                moments[j, i, state] = moments[i, j, state]
