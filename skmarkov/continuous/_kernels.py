"""The likelihood of intervals between visits, and the simulation of jumps."""

import math
from typing import Any

import numpy as np

from skmarkov._utils.jit import allocating_kernel, kernel, short_loops
from skmarkov._utils.search_kernels import pick
from skmarkov._utils.validation import Array


@kernel
def add_intervals(
    offsets: Array, kinds: Array, ends: Array, weights: Array, matrices: Array, rates: Array,
    laws: Array, scratch: Array, by_matrix: Array, by_rate: Array,
) -> float:  # fmt: skip
    """Return the log-likelihood, and add its gradients with respect to `matrices` and `rates`.

    An interval is made of pieces of some `kinds`. Its row of `ends` has the state before it, the
    state after it, and whether that was entered just then.
    """
    short_loops()
    size, total = laws.shape[1], 0.0
    for interval in range(len(weights)):
        first, n_pieces = offsets[interval], offsets[interval + 1] - offsets[interval]
        source, target, is_entry = ends[interval, 0], ends[interval, 1], ends[interval, 2]
        for state in range(size):
            laws[0, state] = state == source
        for piece in range(n_pieces):
            for j in range(size):
                laws[piece + 1, j] = 0.0
            for i in range(size):
                for j in range(size if laws[piece, i] > 0 else 0):
                    laws[piece + 1, j] += laws[piece, i] * matrices[kinds[first + piece], i, j]
        last, later, chance = kinds[first + n_pieces - 1], scratch[n_pieces & 1], 1e-300
        for state in range(size):
            later[state] = rates[last, state, target] if is_entry else state == target
            chance += laws[n_pieces, state] * later[state]
        total += weights[interval] * math.log(chance)
        share = weights[interval] / chance
        for state in range(size if is_entry else 0):
            by_rate[last, state, target] += share * laws[n_pieces, state]
        for piece in range(n_pieces - 1, -1, -1):
            kind, later, earlier = (
                kinds[first + piece],
                scratch[1 - (piece & 1)],
                scratch[piece & 1],
            )
            for i in range(size):
                earlier[i] = 0.0
                for j in range(size if laws[piece, i] > 0 else 0):
                    by_matrix[kind, i, j] += share * laws[piece, i] * later[j]
                    earlier[i] += matrices[kind, i, j] * later[j]
    return total


@allocating_kernel
def write_jumps(
    choices: Array, exits: Array, initial: Array, duration: float, n_sequences: int, rng: Any
) -> Array:
    """Rows of (sequence, time, state). A last one repeats a state that could still be left."""
    rows, n_rows = np.empty((2 * n_sequences + 2, 3)), 0
    for sequence in range(n_sequences):
        time, state = 0.0, pick(initial, rng.random())
        while True:
            if n_rows == len(rows):
                rows = np.concatenate((rows, rows))
            rows[n_rows, 0], rows[n_rows, 1], rows[n_rows, 2] = sequence, time, state
            n_rows += 1
            if time == duration or exits[state] == 0:
                break
            time = min(time + rng.standard_exponential() / exits[state], duration)
            if time < duration:
                state = pick(choices[state], rng.random())
    return rows[:n_rows]
