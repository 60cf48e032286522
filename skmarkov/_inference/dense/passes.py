"""Distributions of the hidden states of a trellis."""

import numpy as np
import pandas as pd

from skmarkov._inference.dense.trellis import Trellis
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size

_NO_STEPS = np.empty(0, int)


def chances_of(trellis: Trellis) -> Array:
    """The probability of each step's evidence given the earlier steps."""
    return _forward(trellis, _NO_STEPS, weighed=True, scored=True)[1]


def predicted(trellis: Trellis, steps: Array) -> Array:
    """The state at each of the steps, given the earlier evidence."""
    order = np.argsort(steps) if (np.diff(steps) < 0).any() else None
    laws = _forward(trellis, steps if order is None else steps[order], weighed=False)[0]
    if order is not None:
        laws[order] = laws.copy()
    return laws


def ahead(trellis: Trellis, steps: Array, horizon: int) -> Array:
    """The state at each of the steps, given the evidence at least `horizon` steps before."""
    if horizon == 1:
        return predicted(trellis, steps)
    origins = np.maximum(steps - (horizon - 1), starts_of(trellis.offsets, steps))
    laws, rows = predicted(trellis, origins), np.arange(len(steps))
    table, rows = carry(laws, rows, trellis.matrices, trellis.moves, origins + 1, steps + 1)
    return table[rows]


def filtered(trellis: Trellis) -> tuple[Array, Array]:
    """The state at every step given the evidence up to it, and the chances."""
    return _forward(trellis, np.arange(len(trellis.evidence)), weighed=True, scored=True)


def smoothed(trellis: Trellis) -> tuple[Array, Array]:
    """The state at every step given all the evidence, and the chances."""
    from skmarkov._inference.dense.kernels import backward

    laws, chances = filtered(trellis)
    backward(trellis, transposed(trellis), chances, np.empty((2, trellis.n_hidden)), laws)
    return laws, chances


def likeliest_path(trellis: Trellis, laws: Array, chances: Array) -> Array:
    """From what `filtered` returns; `laws` is overwritten."""
    from skmarkov._inference.dense.kernels import viterbi

    path = np.zeros(len(laws), int)
    viterbi(trellis, chances, laws, path)
    return path


def drawn_paths(
    trellis: Trellis, laws: Array, chances: Array, steps: Array, n_draws: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """The states at these steps in draws given all the evidence, from what `filtered` returns."""
    from skmarkov._inference.dense.kernels import draw_paths

    out, scratch = np.empty((n_draws, len(steps)), int), np.empty(trellis.n_hidden)
    draw_paths(
        trellis, transposed(trellis), chances, laws, places_of(trellis, steps), rng, scratch, out
    )
    return out


def places_of(trellis: Trellis, steps: Array) -> Array:
    """Each step's position among these, or -1."""
    places = np.full(len(trellis.evidence), -1)
    places[steps] = np.arange(len(steps))
    return places


def transposed(trellis: Trellis) -> Array:
    return trellis.matrices.transpose(0, 2, 1).copy()


def multiply(laws: Array, matrices: Array, moves: Array | None = None) -> Array:
    """Each row of `laws` times a matrix, or times the one of a stack that `moves` names."""
    from skmarkov._inference.dense.kernels import push_rows

    stack = np.require(matrices if matrices.ndim == 3 else matrices[None], float, ["C", "W"])
    out = np.empty((len(laws), stack.shape[2]))
    push_rows(np.ascontiguousarray(laws), stack, _NO_STEPS if moves is None else moves, out)
    return out


def carry(
    table: Array, rows: Array, matrices: Array, moves: Array, firsts: Array, stops: Array
) -> tuple[Array, Array]:
    """Move each `table[rows[i]]` through the steps from `firsts[i]` up to `stops[i]`, unseen.

    Returns the table with more rows, and each result's. Equal journeys are made once.
    """
    going = np.flatnonzero(firsts < stops)
    if not going.size:
        return table, rows
    parts, size, rows = [table], len(table), rows.copy()
    steps, stops = firsts[going], stops[going]
    if len(matrices) == 1:  # the longest journeys, which are most of them, take one power
        far = stops - steps == (length := int((stops - steps).max()))
        places, used = pd.factorize(rows[going[far]])
        parts.append(multiply(table[used], np.linalg.matrix_power(matrices[0], length)))
        rows[going[far]], size = size + places, size + len(used)
        going, steps, stops = going[~far], steps[~far], stops[~far]
    laws, places = table, rows[going]
    while going.size:
        places, keys = pd.factorize(places * len(matrices) + (moves[steps] if len(moves) else 0))
        check_size("Looking ahead", [len(keys), table.shape[1]], "Ask for fewer rows at a time.")
        laws, steps = (
            multiply(laws[keys // len(matrices)], matrices, keys % len(matrices)),
            steps + 1,
        )
        there = steps == stops
        numbers, used = pd.factorize(places[there])
        parts.append(laws[used])
        rows[going[there]], size = size + numbers, size + len(used)
        going, steps, stops, places = (each[~there] for each in (going, steps, stops, places))
    return np.concatenate(parts), rows


def _forward(
    trellis: Trellis, steps: Array, *, weighed: bool, scored: bool = False
) -> tuple[Array, Array]:
    from skmarkov._inference.dense.kernels import forward

    shape = (len(steps), trellis.n_hidden)
    check_size(
        "Summing over the unknown steps", shape, "Use fewer states, or a part of the series."
    )
    laws, chances = np.empty(shape), np.empty(len(trellis.evidence) if scored else 0)
    forward(trellis, steps, weighed, np.empty((2, shape[1])), laws, chances)
    return laws, chances
