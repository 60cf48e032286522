"""The running summaries of `AdaptiveCounts`.

A summary holds the decayed totals of the counts and of their factors, and those of the squared
residuals and their number. If it watches for changes of level, there follow the same totals over
the run of suspect counts, the evidence in that run, its length, and the level to shrink towards.
"""

import math

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._utils.jit import helper, kernel, short_loops
from skmarkov._utils.search_kernels import square
from skmarkov._utils.validation import Array

EVIDENCE, RUN_LENGTH, TARGET = -3, -2, -1
_SPREAD_RATE = 0.8  # of the first average of the squared residuals; the second is of all so far
_MOST_SQUARE = 25.0  # of a Pearson residual
# In standard deviations. What lies beyond `_FAR` counts half, and no single count proves a change.
_SLACK, _FAR, _MOST_SURPRISE = 1.0, 3.0, 5.6
_LEAST_SPREAD, _LEAST_ROWS, _LEAST_RATIO = 0.3, 3.0, 3.0


@helper
def _weigh_change(
    summary: Array, value: float, factor: float, n: int, linear: float, quadratic: float
) -> None:
    """Page's cumulative sum, of how far the counts lie to one side of their mean so far."""
    mean = factor * summary[n - 1] / summary[2 * n - 1]
    spread = max((summary[2 * n + 1] + 1) / (summary[2 * n + 3] + 1), _LEAST_SPREAD)
    deviation = math.sqrt(spread * (1 + linear + quadratic * mean)) / 2  # of a count's root
    surprise = (math.sqrt(value) - math.sqrt(mean)) / deviation
    size = min(abs(surprise), (abs(surprise) + _FAR) / 2, _MOST_SURPRISE)
    surprise = size if surprise > 0 else -size
    side = 1.0 if summary[EVIDENCE] > 0 else -1.0
    evidence = side * (summary[EVIDENCE] + surprise) - _SLACK
    # A new run begins, also where a far count follows others that were hardly suspect.
    if abs(summary[EVIDENCE]) <= max(size - _FAR, 0.0) or evidence <= 0:
        side, evidence = 1.0 if surprise > 0 else -1.0, max(abs(surprise) - _SLACK, 0.0)
        for j in range(2 * n):
            summary[2 * n + 4 + j] = 0.0
        summary[RUN_LENGTH] = 0.0
    summary[EVIDENCE] = side * evidence


@helper
def _is_abrupt(summary: Array, n: int) -> bool:
    """Whether the run is far from the counts just before it. The averages follow a mere drift."""
    j = max(n - 2, 0)  # the slowest average that forgets
    total, size = summary[2 * n + 4 + j], summary[3 * n + 4 + j]
    during, before = total * (summary[n + j] - size), (summary[j] - total) * size
    return max(during, before) >= _LEAST_RATIO * min(during, before)


@helper
def _add(totals: Array, rates: Array, value: float, factor: float) -> None:
    for j in range(len(rates)):
        for place, amount in ((j, value), (len(rates) + j, factor)):
            kept = totals[place] * rates[j]  # without slow subnormal numbers
            totals[place] = amount + (kept if kept > 1e-200 else 0.0)


@kernel
def follow_levels(
    values: Array, factors: Array, is_held: Array, offsets: Array, rates: Array, shares: Array,
    constants: Array, openings: Array, out: Array, changes: Array,
) -> None:  # fmt: skip
    """The summary after each row, and the length of the run that a change of level ends there.

    A row that `is_held` moves the running averages and nothing else.
    """
    short_loops()
    level, trust, linear, quadratic = constants[0], constants[1], constants[2], constants[3]
    threshold, lowest, highest = constants[4], constants[5], constants[6]
    n, is_watching = len(rates), out.shape[1] > 2 * len(rates) + 4
    for segment in range(len(openings)):
        for row in range(offsets[segment], offsets[segment + 1]):
            before = openings[segment] if row == offsets[segment] else out[row - 1]
            summary, is_known = out[row], not math.isnan(values[row])
            value, factor = (values[row], factors[row]) if is_known else (0.0, 0.0)
            for j in range(len(summary)):
                summary[j] = before[j]
            is_judged = is_known and not is_held[row] and before[2 * n - 1] > 0
            squared = 0.0
            if is_judged:
                target = before[TARGET] if is_watching and before[TARGET] else level
                mean = shares[0] * target
                for j in range(n):
                    mean += shares[1 + j] * (before[j] + trust * target) / (before[n + j] + trust)
                mean = min(max(factor * mean, 1e-12), LARGEST_MEAN)
                squared = square(value - mean) / (mean * (1 + linear + quadratic * mean))
                squared = min(squared, _MOST_SQUARE)
                if is_watching:
                    _weigh_change(summary, value, factor, n, linear, quadratic)
            _add(summary, rates, value, factor)
            if not is_held[row]:
                summary[2 * n] = squared + _SPREAD_RATE * before[2 * n]
                summary[2 * n + 1] += squared
                summary[2 * n + 2] = is_judged + _SPREAD_RATE * before[2 * n + 2]
                summary[2 * n + 3] += is_judged
            if not is_watching or is_held[row]:
                continue
            _add(summary[2 * n + 4 :], rates, value, factor)
            summary[RUN_LENGTH] += 1
            if abs(summary[EVIDENCE]) > threshold:
                summary[EVIDENCE] = 0.0
                if _is_abrupt(summary, n):
                    changes[row] = summary[RUN_LENGTH]
                    for j in range(2 * n):
                        summary[j] = summary[2 * n + 4 + j]
            if summary[2 * n + 3] >= _LEAST_ROWS and is_known:
                own = (summary[n - 1] + 0.5 * factor) / summary[2 * n - 1]
                summary[TARGET] = 0.0 if lowest <= own <= highest else own
