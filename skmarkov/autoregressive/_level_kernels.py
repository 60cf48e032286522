"""The running summaries of `AdaptiveCounts`.

A summary holds the decayed totals of the counts and of their factors, and those of the squared
residuals and their number. If it watches for changes of level, there follow the same totals over
the run of suspect counts, and the six numbers below.
"""

import math

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._utils.jit import helper, kernel, short_loops
from skmarkov._utils.search_kernels import square
from skmarkov._utils.validation import Array

FORMER = -6  # the level before the last change, which may yet come back; or 0
AGE, AHEAD = -5, -4  # the counts seen since that change, and those drawn since the last of them
EVIDENCE, RUN_LENGTH = -3, -2  # of the suspect run
TARGET = -1  # the level to shrink towards, or 0 for the common one
_SPREAD_RATE = 0.8  # of the first average of the squared residuals; the second is of all so far
_MOST_SQUARE = 25.0  # of a Pearson residual
# In standard deviations. What lies beyond `_FAR` counts half, and no single count proves a change.
_SLACK, _FAR, _MOST_SURPRISE = 1.0, 3.0, 5.6
_LEAST_SPREAD, _LEAST_ROWS = 0.3, 3.0
_ABRUPT, _ALIKE = 3.0, 1.5  # ratios of levels
CORNER = 0.05  # over which a spread's two effects blend, so that the likelihood is smooth
_LEAST_AGE = 6.0  # of a level that may come back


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
def _are_within(first: float, second: float, ratio: float) -> bool:
    return max(first, second) < ratio * min(first, second)


@helper
def _judge_run(summary: Array, n: int, threshold: float) -> float:
    """If the run proves a change of level, start again from it, and return its length."""
    evidence, length = abs(summary[EVIDENCE]), summary[RUN_LENGTH]
    if evidence <= threshold / 2:
        return 0.0
    j = max(n - 2, 0)  # the slowest average that forgets
    total, size = summary[2 * n + 4 + j], max(summary[3 * n + 4 + j], 1e-300)
    during, before = total / size, (summary[j] - total) / max(summary[n + j] - size, 1e-300)
    is_back = _are_within(during, summary[FORMER], _ALIKE)
    if evidence <= threshold and not is_back:
        return 0.0
    summary[EVIDENCE] = 0.0
    # The averages follow a mere drift.
    if _are_within(during, before, _ALIKE if evidence > _FAR * length else _ABRUPT):
        return 0.0
    if is_back or summary[j] - total < 0.5:  # nothing at all is no level to come back to
        summary[FORMER] = 0.0
    elif summary[AGE] - length >= _LEAST_AGE:
        summary[FORMER] = before
    summary[AGE] = length
    for j in range(2 * n):
        summary[j] = summary[2 * n + 4 + j]
    return length


@helper
def _mean(summary: Array, shares: Array, level: float, trust: float) -> float:
    n, mean = len(shares) - 1, shares[0] * level
    for j in range(n):
        mean += shares[1 + j] * (summary[j] + trust * level) / (summary[n + j] + trust)
    return mean


@helper
def _chance_to_hold(summary: Array, lasting: float, span: float) -> float:
    """As `_spells.survival`, at the next step and given the last count."""
    now = lasting + (1 - lasting) * math.exp(-summary[AGE] / span)
    return (lasting + (1 - lasting) * math.exp(-(summary[AGE] + summary[AHEAD] + 1) / span)) / now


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

    A row that `is_held` moves the running averages, and is no evidence of anything.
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
            target = before[TARGET] if is_watching and before[TARGET] else level
            if is_held[row]:
                if before[FORMER]:  # a draw owes part of its size to the former level
                    own = _mean(before, shares, target, trust)
                    holds = _chance_to_hold(before, constants[7], constants[8])
                    value *= own / max(holds * own + (1 - holds) * before[FORMER], 1e-300)
                _add(summary, rates, value, factor)
                summary[AHEAD] += 1
                continue
            is_judged, squared = is_known and before[2 * n - 1] > 0, 0.0
            if is_judged:
                mean = min(max(factor * _mean(before, shares, target, trust), 1e-12), LARGEST_MEAN)
                squared = square(value - mean) / (mean * (1 + linear + quadratic * mean))
                squared = min(squared, _MOST_SQUARE)
                if is_watching:
                    _weigh_change(summary, value, factor, n, linear, quadratic)
            _add(summary, rates, value, factor)
            summary[2 * n] = squared + _SPREAD_RATE * before[2 * n]
            summary[2 * n + 1] += squared
            summary[2 * n + 2] = is_judged + _SPREAD_RATE * before[2 * n + 2]
            summary[2 * n + 3] += is_judged
            if not is_watching:
                continue
            _add(summary[2 * n + 4 :], rates, value, factor)
            summary[RUN_LENGTH] += 1
            summary[AGE], summary[AHEAD] = summary[AGE] + 1, 0.0
            changes[row] = _judge_run(summary, n, threshold)
            if summary[2 * n + 3] >= _LEAST_ROWS and is_known:
                own = (summary[n - 1] + 0.5 * factor) / summary[2 * n - 1]
                is_unchanged = summary[AGE] > summary[2 * n + 3]
                summary[TARGET] = 0.0 if is_unchanged and lowest <= own <= highest else own


@kernel
def predict_levels(
    summaries: Array, factors: Array, shares: Array, constants: Array, out: Array
) -> None:
    """The mean and the dispersion after each summary."""
    short_loops()
    n, linear, quadratic = len(shares) - 1, constants[2], constants[3]
    is_watching = summaries.shape[1] > 2 * n + 4
    for row in range(len(summaries)):
        summary, is_first = summaries[row], summaries[row, 2 * n - 1] == 0
        level = summary[TARGET] if is_watching and summary[TARGET] > 0 else constants[0]
        mean = _mean(summary, shares, constants[9] if is_first else level, constants[1])
        mean, spread = min(max(factors[row] * mean, 1e-12), LARGEST_MEAN), 0.0
        for j in range(3):
            own = (summary[2 * n + j - 1] + 1) / (summary[2 * n + j + 1] + 1) if j else 1.0
            spread += own * constants[11 + j]
        # A spread above 1 scales the whole variance, and one below only what exceeds the mean.
        above = (spread - 1 + math.sqrt(square(spread - 1) + square(CORNER))) / 2
        found = constants[10] if is_first else (linear * spread + above) / mean + quadratic * spread
        if is_watching and summary[FORMER]:  # as a mixture with the level before a change
            holds = _chance_to_hold(summary, constants[7], constants[8])
            former = min(summary[FORMER] * factors[row], LARGEST_MEAN)
            excess = holds * (found * square(mean) + (1 - holds) * square(former - mean))
            mean = holds * mean + (1 - holds) * former
            found = (excess + (1 - holds) * quadratic * square(former)) / square(mean)
        out[0, row, 0], out[1, row, 0] = mean, found
