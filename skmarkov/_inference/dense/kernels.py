"""Forward, backward, Viterbi and sampling on a trellis.

`chances` holds the probability of each step's evidence given the earlier steps. Where it is 0, the
evidence is taken as seen and tells nothing of the earlier steps, as in the sparse back end.
`into` holds the matrices transposed.
"""

from typing import Any

from skmarkov._inference.dense.trellis import Trellis
from skmarkov._inference.lattice import Lattice
from skmarkov._utils.jit import helper, kernel, short_loops, subroutine
from skmarkov._utils.search_kernels import TIE, pick
from skmarkov._utils.validation import Array

# A possible state never underflows to an impossible one, however long the gap.
_LEAST_WEIGHT = 1e-250
_WORTH_VECTORS = 16  # states


@helper
def _move(trellis: Trellis, step: int) -> int:
    return trellis.moves[step] if len(trellis.moves) else 0


@helper
def _likelihood(trellis: Trellis, step: int, state: int) -> float:
    row = trellis.evidence[step]
    return trellis.likelihoods[row, state] if row >= 0 else 1.0


@helper
def _copy(source: Array, target: Array) -> None:
    short_loops()
    for state in range(len(target)):
        target[state] = source[state]


@subroutine
def _add_row(weight: float, row: Array, out: Array) -> None:
    for target in range(len(out)):
        out[target] += weight * row[target]


@helper
def _push(law: Array, matrix: Array, out: Array) -> None:
    short_loops()
    for target in range(len(out)):
        out[target] = 0.0
    for source in range(len(law)):
        weight = law[source]
        if weight > 0 and len(out) >= _WORTH_VECTORS:
            _add_row(weight, matrix[source], out)
        elif weight > 0:
            for target in range(len(out)):
                out[target] += weight * matrix[source, target]


@helper
def _normalise(law: Array) -> float:
    short_loops()
    total = 0.0
    for state in range(len(law)):
        total += law[state]
    for state in range(len(law)):
        if law[state] > 0:
            law[state] = max(law[state] / total, _LEAST_WEIGHT)
    return total


@helper
def _enter(trellis: Trellis, segment: int, step: int, before: Array, law: Array) -> None:
    if step == trellis.offsets[segment]:
        _copy(trellis.initial[trellis.openings[segment]], law)
    else:
        _push(before, trellis.matrices[_move(trellis, step)], law)


@helper
def _weigh(trellis: Trellis, step: int, law: Array) -> float:
    """Condition on the step's evidence, and return its probability."""
    short_loops()
    row = trellis.evidence[step]
    for state in range(len(law) if row >= 0 else 0):
        law[state] = (law[state] + trellis.floor) * trellis.likelihoods[row, state]
    chance = _normalise(law)
    if chance == 0:
        _copy(trellis.likelihoods[row], law)
        _normalise(law)
    return chance


@kernel
def forward(
    trellis: Trellis, wanted: Array, weighed: bool, scratch: Array, laws: Array, chances: Array
) -> None:
    """Write the state's distribution at the ascending `wanted` steps, and any `chances`.

    It is given the earlier evidence and, if `weighed`, the step's own.
    """
    short_loops()
    done = 0
    for segment in range(len(trellis.openings)):
        stop = trellis.offsets[segment + 1]
        for step in range(trellis.offsets[segment], stop):
            if not len(chances) and (done == len(wanted) or wanted[done] >= stop):
                break
            law = scratch[step & 1]
            _enter(trellis, segment, step, scratch[1 - (step & 1)], law)
            chance = _weigh(trellis, step, law) if weighed else 1.0
            while done < len(wanted) and wanted[done] == step:
                _copy(law, laws[done])
                done += 1
            if not weighed:
                chance = _weigh(trellis, step, law)
            if len(chances):
                chances[step] = chance


@kernel
def push_rows(laws: Array, matrices: Array, moves: Array, out: Array) -> None:
    """Each row times its matrix. No row depends on the others, even in its rounding."""
    short_loops()
    for row in range(len(laws)):
        _push(laws[row], matrices[moves[row] if len(moves) else 0], out[row])


@kernel
def backward(trellis: Trellis, into: Array, chances: Array, scratch: Array, laws: Array) -> None:
    """Condition the filtered `laws` on the later evidence too."""
    short_loops()
    ratios, support = scratch[0], scratch[1]
    for segment in range(len(trellis.openings)):
        for step in range(trellis.offsets[segment + 1] - 1, trellis.offsets[segment], -1):
            if chances[step] == 0:
                continue
            law, move = laws[step - 1], _move(trellis, step)
            _push(law, trellis.matrices[move], ratios)
            for state in range(len(law)):
                ratios[state] = laws[step, state] / ratios[state] if ratios[state] > 0 else 0.0
            _push(ratios, into[move], support)
            for state in range(len(law)):
                law[state] *= support[state]
            _normalise(law)


@kernel
def draw_paths(
    trellis: Trellis, into: Array, chances: Array, laws: Array, places: Array, rng: Any, law: Array,
    out: Array,
) -> None:  # fmt: skip
    """Draw a path for each row of `out`, last step first, and keep the steps that have `places`."""
    short_loops()
    for draw in range(len(out)):
        for segment in range(len(trellis.openings) - 1, -1, -1):
            later = -1
            for step in range(trellis.offsets[segment + 1] - 1, trellis.offsets[segment] - 1, -1):
                _copy(laws[step], law)
                if later >= 0 and chances[step + 1] > 0:
                    column = into[_move(trellis, step + 1), later]
                    for state in range(len(law)):
                        law[state] *= column[state]
                    _normalise(law)
                later = pick(law, rng.random())
                if places[step] >= 0:
                    out[draw, places[step]] = later


@helper
def _link(
    trellis: Trellis, chances: Array, segment: int, step: int, source: int, target: int
) -> float:
    """The probability of going from one state to another at a step."""
    if chances[step] == 0:
        return 1.0
    if step == trellis.offsets[segment]:
        return trellis.initial[trellis.openings[segment], target]
    return trellis.matrices[_move(trellis, step), source, target]


@kernel
def viterbi(trellis: Trellis, chances: Array, best: Array, path: Array) -> None:
    """The most probable path. `best` comes as the filtered laws, which mark the possible states."""
    short_loops()
    n_hidden = best.shape[1]
    for segment in range(len(trellis.openings)):
        start, stop = trellis.offsets[segment], trellis.offsets[segment + 1]
        for step in range(stop - 1, start - 1, -1):
            for state in range(n_hidden):
                onward = 1.0 if step == stop - 1 else 0.0
                for target in range(n_hidden if step < stop - 1 and best[step, state] > 0 else 0):
                    link = _link(trellis, chances, segment, step + 1, state, target)
                    onward = max(onward, link * best[step + 1, target])
                if best[step, state] > 0:
                    best[step, state] = onward * _likelihood(trellis, step, state)
            _normalise(best[step])
        state = 0
        for step in range(start, stop):
            most = 0.0
            for target in range(n_hidden):
                value = _link(trellis, chances, segment, step, state, target) * best[step, target]
                if value > most * TIE:
                    path[step], most = target, value
            state = path[step]


@kernel
def fill_forward(
    trellis: Trellis, places: Array, uniforms: Array, scratch: Array, shares: Array, out: Array
) -> None:
    """Fill the steps that have `places` in turn: by a draw, or without uniforms the mode.

    Each of the `shares` is that of a block of hidden states, which show as one state.
    """
    short_loops()
    width = scratch.shape[1] // len(shares)
    for segment in range(len(trellis.openings)):
        for step in range(trellis.offsets[segment], trellis.offsets[segment + 1]):
            law, place = scratch[step & 1], places[step]
            _enter(trellis, segment, step, scratch[1 - (step & 1)], law)
            if place >= 0:
                best = 0
                for state in range(len(shares)):
                    shares[state] = 0.0
                    for hidden in range(state * width, (state + 1) * width):
                        shares[state] += law[hidden]
                    best = state if shares[state] > shares[best] else best
                out[place] = pick(shares, uniforms[place]) if len(uniforms) else best
                for hidden in range(len(law)):
                    law[hidden] *= hidden // width == out[place]
            _weigh(trellis, step, law)


@kernel
def list_edges(
    trellis: Trellis, chances: Array, laws: Array, places: Array, width: int, lattice: Lattice
) -> None:
    """Write the possible steps of the segments as a lattice, with one layer for each step."""
    short_loops()
    edges, n_edges, n_hidden = lattice.edges, 0, laws.shape[1]
    for segment in range(len(trellis.openings)):
        for step in range(trellis.offsets[segment], trellis.offsets[segment + 1]):
            opens, layer = step == trellis.offsets[segment], step - trellis.offsets[0]
            for source in range(1 if opens else n_hidden):
                for target in range(n_hidden if opens or laws[step - 1, source] > 0 else 0):
                    weight = _link(trellis, chances, segment, step, source, target)
                    weight *= _likelihood(trellis, step, target)
                    if weight > 0:
                        edges.sources[n_edges], edges.targets[n_edges] = source, target
                        edges.states[n_edges], edges.weights[n_edges] = target // width, weight
                        n_edges += 1
            lattice.starts[layer + 1], lattice.sizes[layer] = n_edges, n_hidden
            lattice.gaps[layer], lattice.opens[layer] = places[step], opens
