"""The E step of a chain that is not seen directly."""

import math

from skmarkov._utils.jit import helper, kernel
from skmarkov._utils.validation import Array


@helper
def _weight(weights: Array, step: int) -> float:
    return weights[step] if len(weights) else 1.0


@kernel
def expect(
    unrolled: tuple[int, ...], starts: Array, stops: Array, evidence: Array, weights: Array,
    is_exact: bool, initial: Array, matrix: Array, into: Array, table: Array, laws: Array,
    scratch: Array, firsts: Array, pairs: Array, totals: Array,
) -> float:  # fmt: skip
    """Return the weighted log-likelihood, and add up what `learning.Expected` describes.

    `unrolled` has one item for each state, which compiles loops of that length, or just one.
    Without `evidence` each step has its own row of `table`, which may then be `laws` itself.
    """
    size = len(unrolled) if len(unrolled) > 1 else len(initial)
    ahead, behind, total_log = scratch[0], scratch[1], 0.0
    for segment in range(len(starts)):
        start, stop = starts[segment], stops[segment]
        base, product, weight = start if len(evidence) else 0, 1.0, _weight(weights, start)
        for state in range(size):
            ahead[state] = initial[state]
        for step in range(start, stop):
            row, chance = evidence[step] if len(evidence) else step, 0.0
            for state in range(size):
                behind[state] = ahead[state] * table[row, state]
                chance += behind[state]
            # One logarithm serves a whole run of equal weights.
            if product < 1e-200 or _weight(weights, step) != weight:
                total_log += weight * math.log(product)
                product, weight = 1.0, _weight(weights, step)
            product *= chance
            inverse = 1 / chance
            _push(size, behind, matrix, into, ahead)
            for state in range(size):
                ahead[state] *= inverse
                laws[step - base, state] = behind[state] * inverse
        total_log += weight * math.log(product)

        # The objective is the sum over t of (w[t] - w[t + 1]) log P(evidence up to t), so each
        # step adds that much of its filtered distribution to what the later ones hand back.
        later = 0.0
        for state in range(size):
            behind[state] = 0.0
        for step in range(stop - 1, start - 1, -1):
            mass = _weight(weights, step) if is_exact else 1.0
            share = 1.0 if is_exact else _weight(weights, step)
            for state in range(size):
                behind[state] = laws[step - base, state] * (behind[state] + (mass - later))
            later = mass
            for state in range(size):
                if len(evidence):
                    totals[evidence[step], state] += share * behind[state]
                else:
                    laws[step, state] = share * behind[state]
            if step == start:
                for state in range(size):
                    firsts[state] += share * behind[state]
                break
            before = laws[step - base - 1]
            _push(size, before, matrix, into, ahead)
            for state in range(size):
                ahead[state] = behind[state] * (1 / (ahead[state] + 1e-300))
            for source in range(size):
                if len(unrolled) > 1 or before[source] > 0:
                    amount = share * before[source]
                    for target in range(size):
                        pairs[source, target] += amount * ahead[target]
            _push(size, ahead, into, matrix, behind)
    return total_log


@helper
def _push(size: int, law: Array, matrix: Array, into: Array, out: Array) -> None:
    """`law @ matrix`. A large chain has few possible states at a time, whose rows are added."""
    if size <= 16:
        for target in range(size):
            total = law[0] * into[target, 0]
            for source in range(1, size):
                total += law[source] * into[target, source]
            out[target] = total
        return
    for target in range(size):
        out[target] = 0.0
    for source in range(size):
        weight = law[source]
        if weight != 0:
            for target in range(size):
                out[target] += weight * matrix[source, target]
