"""The one step of the filter, on which prediction, scoring and imputation are built."""

from typing import Any

from skmarkov._inference.lattice import Edges
from skmarkov._inference.sparse.belief import CELL, SIDE, SIZE, START, Belief
from skmarkov._inference.sparse.chain import Chain
from skmarkov._inference.sparse.law_kernels import compress, opening_row, probability, successors
from skmarkov._utils.jit import helper, int64, short_loops, subroutine, uint64
from skmarkov._utils.validation import Array

# A possible history never underflows to an impossible one, however long the gap.
_LEAST_WEIGHT = 1e-250
_SCATTER = uint64(0xD6E8FEB86659FD93)
_GOLDEN_RATIO = 0.6180339887498949


@helper
def season_of(chain: Chain, cell: int) -> int:
    return int64(chain.seasons[cell]) if len(chain.seasons) else 0


@helper
def roll(chain: Chain, key: Any, oldest: int, symbol: int) -> Any:
    """The key of a context that drops its oldest symbol and gains a new one."""
    return (key - uint64(oldest) * chain.oldest) * chain.base + uint64(symbol)


@helper
def restart(belief: Belief, start: int) -> None:
    short_loops()
    belief.cursor[SIDE], belief.cursor[SIZE] = 0, 1
    belief.cursor[CELL] = belief.cursor[START] = start
    for position in range(belief.contexts.shape[2]):
        belief.contexts[0, 0, position] = 0
    belief.keys[0, 0], belief.weights[0, 0] = 0, 1.0


@helper
def settle(chain: Chain, belief: Belief, codes: Array, cell: int) -> None:
    """Jump to a cell whose whole context is known."""
    short_loops()
    belief.cursor[SIDE], belief.cursor[SIZE], belief.cursor[CELL] = 0, 1, cell
    key = uint64(0)
    for position in range(chain.order):
        symbol = codes[cell - chain.order + position]
        belief.contexts[0, 0, position] = symbol
        key = key * chain.base + uint64(symbol)
    belief.keys[0, 0], belief.weights[0, 0] = key, 1.0


@helper
def skip_towards(chain: Chain, belief: Belief, codes: Array, cell: int) -> None:
    """Jump to the last cell up to `cell` with a known context: what lies before cannot matter."""
    short_loops()
    known = 0
    earliest = max(belief.cursor[START], belief.cursor[CELL] - chain.order + 1)
    for step in range(cell - 1, earliest - 1, -1):
        known = known + 1 if codes[step] >= 0 else 0
        if known == chain.order:
            settle(chain, belief, codes, step + chain.order)
            return


@helper
def list_successors(
    chain: Chain,
    context: Array,
    key: Any,
    cell: int,
    depth: int,
    symbols: Array,
    proba: Array,
) -> int:
    short_loops()
    season = season_of(chain, cell)
    if depth < chain.order:
        opening_row(chain.opening, context, depth, season, proba)
        return compress(proba, symbols, proba)
    return successors(chain.law, context, key, season, cell, symbols, proba)


@helper
def _chance_of(chain: Chain, belief: Belief, context: Array, key: Any, state: int) -> float:
    cell = belief.cursor[CELL]
    depth, season = cell - belief.cursor[START], season_of(chain, cell)
    if depth >= chain.order:
        return probability(chain.law, context, key, season, cell, state)
    if not depth:
        return chain.opening.first[season, state]
    opening_row(chain.opening, context, depth, season, belief.proba)
    return belief.proba[state]


@helper
def advance(
    chain: Chain, belief: Belief, state: int, edges: Edges, n_edges: int
) -> tuple[float, int]:
    """Pass one cell, which shows `state` or, if that is negative, is unknown.

    Return the probability of what it shows, and the new number of edges, which are recorded while
    there is room. An impossible state is taken as seen, and tells nothing of the earlier ones.
    """
    short_loops()
    old, n_old, cell = belief.cursor[SIDE], belief.cursor[SIZE], belief.cursor[CELL]
    new, n_new, total, forced = 1 - old, 0, 0.0, False
    mask = len(belief.slots) - 1
    while True:
        for source in range(n_old):
            weight, key = belief.weights[old, source], belief.keys[old, source]
            if weight == 0:
                continue
            context = belief.contexts[old, source]
            if state < 0:
                depth = cell - belief.cursor[START]
                count = list_successors(
                    chain, context, key, cell, depth, belief.symbols, belief.proba
                )
            else:
                count, belief.symbols[0] = 1, state
                belief.proba[0] = 1.0 if forced else _chance_of(chain, belief, context, key, state)
            for i in range(count):
                symbol, proba = belief.symbols[i], belief.proba[i]
                if not proba > 0:
                    continue
                next_key = roll(chain, key, context[0], symbol)
                slot = int64((next_key * _SCATTER) >> uint64(33)) & mask
                while belief.slots[slot] and belief.keys[new, belief.slots[slot] - 1] != next_key:
                    slot = (slot + 1) & mask
                target = belief.slots[slot] - 1
                if target < 0:
                    target, n_new = n_new, n_new + 1
                    belief.slots[slot], belief.homes[target] = n_new, slot
                    belief.keys[new, target], belief.weights[new, target] = next_key, 0.0
                    for position in range(1, chain.order):
                        belief.contexts[new, target, position - 1] = context[position]
                    belief.contexts[new, target, chain.order - 1] = symbol
                share = max(weight * proba, 1e-305)
                belief.weights[new, target] += share
                total += share
                if n_edges < len(edges.weights):
                    edges.sources[n_edges], edges.targets[n_edges] = source, target
                    edges.states[n_edges] = symbol
                    edges.weights[n_edges] = proba
                n_edges += 1
        if n_new or forced:
            break
        forced = True
    for target in range(n_new):
        belief.slots[belief.homes[target]] = 0
        belief.weights[new, target] = max(belief.weights[new, target] / total, _LEAST_WEIGHT)
    if n_new > belief.limit:
        offset = (cell - belief.cursor[START] + 1) * _GOLDEN_RATIO % 1.0
        _thin(belief.weights[new, :n_new], belief.limit, offset, belief.boosts)
    belief.cursor[SIDE], belief.cursor[SIZE], belief.cursor[CELL] = new, n_new, cell + 1
    return 0.0 if forced else total, n_edges


@subroutine
def _thin(weights: Array, limit: int, offset: float, boosts: Array) -> None:
    """Leave `limit` positive weights, without bias (Fearnhead and Clifford, 2003).

    Weights above a threshold stay. The others are resampled systematically and raised to it.
    """
    short_loops()
    threshold, n_large = 1.0 / limit, 0
    while True:
        count, small = 0, 0.0
        for i in range(len(weights)):
            count += weights[i] >= threshold
            small += weights[i] if weights[i] < threshold else 0.0
        if count >= limit or count <= n_large:
            break
        threshold, n_large = small / (limit - count), count
    room, position, total = limit - count, offset * threshold, 0.0
    for i in range(len(weights)):
        boosts[i] = 1.0
        if weights[i] < threshold:
            position -= weights[i]
            kept = position < 0 and room > 0
            boosts[i], weights[i] = (threshold / weights[i], threshold) if kept else (0.0, 0.0)
            position, room = (position + threshold, room - 1) if kept else (position, room)
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total


@subroutine
def run_to(chain: Chain, belief: Belief, codes: Array, cell: int, no_edges: Edges) -> float:
    """Step up to just before `cell`, and return the probability of the last cell passed.

    Cells past the end of `codes` are unknown.
    """
    short_loops()
    last = 1.0
    while belief.cursor[CELL] < cell:
        state = int64(codes[belief.cursor[CELL]]) if belief.cursor[CELL] < len(codes) else -1
        last = advance(chain, belief, state, no_edges, int64(0))[0]
    return last


@helper
def seek(
    chain: Chain, belief: Belief, codes: Array, start: int, cell: int, no_edges: Edges
) -> None:
    """Condition on the cells from `start` up to just before `cell`, reusing earlier work."""
    short_loops()
    if belief.cursor[START] != start or belief.cursor[CELL] > cell or not belief.cursor[SIZE]:
        restart(belief, start)
    skip_towards(chain, belief, codes, cell)
    if belief.cursor[CELL] < cell:
        run_to(chain, belief, codes, cell, no_edges)


@helper
def predict(chain: Chain, belief: Belief, out: Array) -> None:
    """The law of the state at the belief's cell."""
    short_loops()
    side, cell = belief.cursor[SIDE], belief.cursor[CELL]
    depth = cell - belief.cursor[START]
    for state in range(len(out)):
        out[state] = 0.0
    for i in range(belief.cursor[SIZE]):
        weight, context = belief.weights[side, i], belief.contexts[side, i]
        if weight > 0:
            key, symbols = belief.keys[side, i], belief.symbols
            for j in range(
                list_successors(chain, context, key, cell, depth, symbols, belief.proba)
            ):
                out[symbols[j]] += weight * belief.proba[j]
