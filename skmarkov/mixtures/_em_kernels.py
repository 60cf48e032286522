"""EM steps, and their extrapolation by SQUAREM (Varadhan and Roland, 2008)."""

import math

import numpy as np

from skmarkov._utils.jit import allocating_kernel, kernel, short_loops, subroutine
from skmarkov._utils.validation import Array
from skmarkov.mixtures._mixture import LagMixture


@kernel
def expected_counts(mixture: LagMixture, theta: Array, out: Array) -> float:
    """Write how often each entry of theta is expected to be used; return the log posterior."""
    short_loops()
    objective = 0.0
    for entry in range(len(theta)):
        out[entry] = mixture.prior[entry]
        if out[entry]:
            objective += out[entry] * math.log(theta[entry])
    for window in range(len(mixture.counts)):
        cells, proba = mixture.cells[window], 0.0
        for component in range(len(cells)):
            proba += theta[component] * theta[cells[component]]
        objective += mixture.counts[window] * math.log(proba)
        scale = mixture.counts[window] / proba
        for component in range(len(cells)):
            share = scale * theta[component] * theta[cells[component]]
            out[component] += share
            out[cells[component]] += share
    return objective


@subroutine
def _normalise(groups: Array, values: Array, fallback: Array, totals: Array) -> None:
    short_loops()
    for group in range(len(totals)):
        totals[group] = 0.0
    for entry in range(len(values)):
        totals[groups[entry]] += values[entry]
    for entry in range(len(values)):
        total = totals[groups[entry]]
        value = values[entry] / total if total > 1e-200 else fallback[entry]
        values[entry] = value if value > 1e-100 else 0.0  # subnormal numbers are slow


@subroutine
def _update(mixture: LagMixture, theta: Array, out: Array, totals: Array) -> float:
    objective = expected_counts(mixture, theta, out)
    _normalise(mixture.groups, out, theta, totals)
    return objective


@allocating_kernel
def squarem(
    mixture: LagMixture, theta: Array, max_iter: int, least_gain: float
) -> tuple[float, int, bool]:
    """Improve theta in place. Return its objective, the iterations, and whether it converged."""
    short_loops()
    size = len(theta)
    first, second, leap, totals = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    objective, longest = _update(mixture, theta, first, totals), 4.0
    for iteration in range(1, max_iter + 1):
        plain = _update(mixture, first, second, totals)
        speed = bend = 0.0
        for i in range(size):
            step, change = first[i] - theta[i], second[i] - 2 * first[i] + theta[i]
            speed, bend = speed + step * step, bend + change * change
        length = min(max(math.sqrt(speed / bend), 1.0), longest) if bend > 0 else 1.0
        for i in range(size):
            step, change = first[i] - theta[i], second[i] - 2 * first[i] + theta[i]
            leap[i] = max(theta[i] + 2 * length * step + length * length * change, 0.01 * second[i])
        _normalise(mixture.groups, leap, second, totals)
        _update(mixture, leap, theta, totals)
        reached = _update(mixture, theta, first, totals)
        accepted = reached >= plain
        if accepted:
            longest = longest * 4 if length == longest else longest
        else:
            for i in range(size):
                theta[i] = second[i]
            reached, longest = _update(mixture, theta, first, totals), max(length / 4, 1.0)
        gain, objective = reached - objective, reached
        if gain <= least_gain and (accepted or length == 1):
            return objective, iteration, True
    return objective, max_iter, False
