"""Compiled passes from the past to the future: scores and predictions."""

import math

from skmarkov._inference.lattice import Edges
from skmarkov._inference.sparse.belief import CELL, SIDE, SIZE, Belief
from skmarkov._inference.sparse.belief_kernels import (
    predict,
    roll,
    run_to,
    season_of,
    seek,
)
from skmarkov._inference.sparse.chain import Chain
from skmarkov._inference.sparse.law_kernels import probability
from skmarkov._utils.codes import MISSING
from skmarkov._utils.jit import helper, int64, kernel, short_loops, uint64
from skmarkov._utils.search_kernels import pick
from skmarkov._utils.validation import Array


@kernel
def score_cells(
    chain: Chain, belief: Belief, no_edges: Edges, codes: Array, offsets: Array, least: float,
    out: Array,
) -> tuple[float, int]:  # fmt: skip
    """Sum and count the cells' log probabilities, at `least`; write them to a non-empty `out`."""
    short_loops()
    total, rounding, count = 0.0, 0.0, 0
    for segment in range(len(offsets) - 1):
        start, known, key = offsets[segment], 0, uint64(0)
        for cell in range(start, offsets[segment + 1]):
            state, proba = int64(codes[cell]), 0.0
            if state < 0:
                known, key = 0, uint64(0)
            elif known >= chain.order:
                context = codes[cell - chain.order : cell]
                proba = probability(chain.law, context, key, season_of(chain, cell), cell, state)
                key = roll(chain, key, context[0], state)
            else:
                seek(chain, belief, codes, start, cell, no_edges)
                proba = run_to(chain, belief, codes, cell + 1, no_edges)
                known, key = known + 1, key * chain.base + uint64(state)
            value = math.nan if state == MISSING else max(math.log(proba), least)
            if len(out):
                out[cell] = value
            elif state != MISSING:  # Kahan's summation
                term = value - rounding
                rounding, total, count = (total + term - total) - term, total + term, count + 1
    return total, count


@kernel
def look_ahead(
    chain: Chain, belief: Belief, scout: Belief, no_edges: Edges, codes: Array, starts: Array,
    origins: Array, targets: Array, linear: Array, recent: Array, memo: Array, out: Array,
) -> None:  # fmt: skip
    """Write the laws of the cells that end at each target, given the cells before its origin.

    A non-empty `memo` remembers which result a known context gave.
    """
    short_loops()
    for i in range(len(targets)):
        seek(chain, belief, codes, starts[i], origins[i], no_edges)
        if origins[i] == targets[i]:
            predict(chain, belief, out[i, 0])
            continue
        if len(memo) and belief.cursor[SIZE] == 1 and origins[i] - starts[i] >= chain.order:
            key = belief.keys[belief.cursor[SIDE], 0]
            if memo[key] >= 0:
                _copy(out[memo[key]], out[i])
                continue
            memo[key] = i
        _copy_belief(belief, scout)
        first = targets[i] - out.shape[1] + 1
        for cell in range(origins[i], targets[i] + 1):
            run_to(chain, scout, codes[:0], cell, no_edges)
            if linear.size and cell - starts[i] >= chain.order:
                _extrapolate(chain, scout, linear, recent, first, out[i])
                break
            if cell >= first:
                predict(chain, scout, out[i, cell - first])


@kernel
def first_hits(
    chain: Chain, belief: Belief, no_edges: Edges, codes: Array, starts: Array, origins: Array,
    is_target: Array, memo: Array, law: Array, out: Array,
) -> None:  # fmt: skip
    """Write the probability that each step from an origin on is the first in a target state."""
    short_loops()
    for i in range(len(origins)):
        belief.cursor[SIZE] = 0  # the last origin has spoilt it
        seek(chain, belief, codes, starts[i], origins[i], no_edges)
        if len(memo) and belief.cursor[SIZE] == 1 and origins[i] - starts[i] >= chain.order:
            key = belief.keys[belief.cursor[SIDE], 0]
            if memo[key] >= 0:
                _copy(out[memo[key] : memo[key] + 1], out[i : i + 1])
                continue
            memo[key] = i
        rest = 1.0
        for step in range(out.shape[1]):
            predict(chain, belief, law)
            missed = 0.0
            for state in range(len(law)):
                out[i, step] += rest * law[state] if is_target[state] else 0.0
                missed += 0.0 if is_target[state] else law[state]
            run_to(chain, belief, codes[:0], origins[i] + step + 1, no_edges)
            side, total, rest = belief.cursor[SIDE], 0.0, rest * missed
            for j in range(belief.cursor[SIZE]):
                if is_target[belief.contexts[side, j, chain.order - 1]]:
                    belief.weights[side, j] = 0.0
                total += belief.weights[side, j]
            if not total > 0:
                break
            for j in range(belief.cursor[SIZE]):
                belief.weights[side, j] /= total


@helper
def _copy(source: Array, target: Array) -> None:
    short_loops()
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@helper
def _copy_belief(belief: Belief, copy: Belief) -> None:
    short_loops()
    side, size = belief.cursor[SIDE], belief.cursor[SIZE]
    for field in range(len(belief.cursor)):
        copy.cursor[field] = belief.cursor[field]
    for i in range(size):
        copy.keys[side, i], copy.weights[side, i] = belief.keys[side, i], belief.weights[side, i]
    _copy(belief.contexts[side, :size], copy.contexts[side])


@helper
def _extrapolate(
    chain: Chain, belief: Belief, linear: Array, recent: Array, first: int, out: Array
) -> None:
    """Push marginals forward through a linear law. `recent` is a ring of the latest ones."""
    short_loops()
    side, origin, ring = belief.cursor[SIDE], belief.cursor[CELL], chain.order + 1
    for position in range(chain.order):
        marginal = recent[(origin - chain.order + position) % ring]
        for state in range(len(marginal)):
            marginal[state] = 0.0
        for i in range(belief.cursor[SIZE]):
            marginal[belief.contexts[side, i, position]] += belief.weights[side, i]
    for cell in range(origin, first + len(out)):
        matrices, law = linear[season_of(chain, cell)], recent[cell % ring]
        for state in range(len(law)):
            law[state] = 0.0
        for lag in range(1, ring):
            marginal = recent[(cell - lag) % ring]
            for before in range(len(law)):
                if marginal[before] > 0:
                    for state in range(len(law)):
                        law[state] += marginal[before] * matrices[lag - 1, before, state]
        for state in range(len(law) if cell >= first else 0):
            out[cell - first, state] = law[state]


@kernel
def fill_forward(
    chain: Chain, belief: Belief, no_edges: Edges, codes: Array, starts: Array, cells: Array,
    uniforms: Array, law: Array,
) -> None:  # fmt: skip
    """Fill the cells in turn, each given all before it: by a draw, or without uniforms the mode."""
    short_loops()
    for i in range(len(cells)):
        seek(chain, belief, codes, starts[i], cells[i], no_edges)
        predict(chain, belief, law)
        best = 0
        for state in range(len(law)):
            best = state if law[state] > law[best] else best
        codes[cells[i]] = pick(law, uniforms[i]) if len(uniforms) else best
