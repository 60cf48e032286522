"""Probabilities, quantiles and draws of the distributions in `counts`."""

import math
from typing import Any

import numpy as np

from skmarkov._distributions.count_limits import LARGEST_MEAN
from skmarkov._utils.jit import allocating_kernel, helper, kernel, subroutine
from skmarkov._utils.search_kernels import square
from skmarkov._utils.validation import Array

_NEGLIGIBLE = 1e-18
_FEW, _NEAR_ZERO, _LARGE = 16, 500, 1e4  # counts
_ROOT_TAU = math.sqrt(2 * math.pi)
_ANGLE_COST = 50  # in products of a convolution


@helper
def mean_of(eta: float) -> float:
    return min(math.exp(max(eta, -700.0)), LARGEST_MEAN)


@helper
def _largest(dispersion: float) -> float:
    return np.rint(-1 / dispersion) if dispersion < 0 else math.inf


@helper
def _ratio(count: float, mean: float, dispersion: float) -> float:
    """P(count + 1) / P(count)."""
    return mean * (1 + dispersion * count) / ((1 + dispersion * mean) * (count + 1))


@helper
def _stirling_series(x: float) -> float:
    y = 1 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y / 1188)))) / x


@subroutine
def _log_gamma(x: float) -> float:
    """Numba's own differs from Python's in the last bit, so it could not be interpreted."""
    product = 1.0
    while x < 16:
        product, x = product * x, x + 1
    return (x - 0.5) * math.log(x) - x + _stirling_series(x) + math.log(_ROOT_TAU / product)


@helper
def _stirling_rest(x: float) -> float:
    """log(x!) less Stirling's approximation."""
    if x < 16:
        return _log_gamma(x + 1) - x * math.log(x) + x - math.log(2 * math.pi * x) / 2
    return _stirling_series(x)


@helper
def _deviance(x: float, expected: float, excess: float) -> float:
    """x log(x / expected) - excess, where the excess is x - expected without cancellation."""
    near = abs(excess) < expected / 2
    return x * (math.log1p(excess / expected) if near else math.log(x / expected)) - excess


@subroutine
def _log_pmf_of_large(count: float, mean: float, dispersion: float) -> float:
    """Loader's (2000) saddle-point form, in which no large terms cancel."""
    total = -_stirling_rest(count) - math.log(2 * math.pi * count) / 2
    if dispersion == 0:
        return total - _deviance(count, mean, count - mean)
    if dispersion < 0:
        n = _largest(dispersion)
        rest, scale, spare = n - count, 1.0, n - mean
        excess, total = count - mean, total + math.log(n / rest) / 2
    else:
        rest, n = 1 / dispersion, 1 / dispersion + count
        scale, spare = n / (rest + mean), rest
        excess, total = (count - mean) * rest / (rest + mean), total + math.log(rest / n) / 2
    total += _stirling_rest(n) - _stirling_rest(rest)
    return total - _deviance(count, scale * mean, excess) - _deviance(rest, scale * spare, -excess)


@subroutine
def log_pmf(count: float, mean: float, dispersion: float) -> float:
    if mean == 0 or count > _largest(dispersion):
        return 0.0 if count == 0 else -math.inf
    if count < _FEW and dispersion * mean > -0.5 and mean > 1e-15 and count % 1 == 0:
        log_zero = -math.log1p(dispersion * mean) / dispersion if dispersion else -mean
        product = 1.0  # quicker than log-gammas
        for below in range(int(count)):
            product *= _ratio(below, mean, dispersion)
        return log_zero + math.log(product) if count else log_zero
    if _LARGE < count < _largest(dispersion) and mean < _largest(dispersion):
        return _log_pmf_of_large(count, mean, dispersion)
    poisson = count * math.log(mean) - _log_gamma(count + 1)
    if dispersion == 0:
        return poisson - mean
    size = 1 / dispersion
    if dispersion < 0:
        n = _largest(dispersion)
        size, rising = -n, _log_gamma(n + 1) - _log_gamma(n - count + 1) - count * math.log(n)
    elif size > 1e4:  # Stirling's series, since the two log-gammas would cancel
        rising = (count + size - 0.5) * math.log1p(count / size) - count
        rising -= count / (12 * size * (size + count))
    else:
        rising = _log_gamma(count + size) - _log_gamma(size) - count * math.log(size)
    return poisson + rising - (count + size) * math.log1p(dispersion * mean)


@subroutine
def quantile(level: float, mean: float, dispersion: float) -> float:
    spread = 9 * math.sqrt(mean * max(1 + dispersion * mean, 0.0)) + 15
    count, largest = np.floor(max(mean - spread, 0.0)), _largest(dispersion)
    proba = math.exp(log_pmf(count, mean, dispersion))
    while level > proba and count < largest and (count < mean or proba > _NEGLIGIBLE):
        level -= proba
        proba *= _ratio(count, mean, dispersion)
        count += 1
    return count


@kernel
def search_quantiles(means: Array, dispersions: Array, levels: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = quantile(levels[i], means[i], dispersions[i])


@helper
def _tilted(mean: float, dispersion: float, tilt: float) -> float:
    """The mean of the law proportional to P(k) exp(tilt k), which has the same dispersion."""
    rest = 1 + dispersion * mean - dispersion * mean * math.exp(tilt)
    return mean * math.exp(tilt) / rest if rest > 0 else math.inf


@subroutine
def _saddle_point(count: float, means: Array, dispersions: Array) -> tuple[float, float]:
    """The tilt that moves the mean of the sum close to `count`, and the variance there."""
    low, high, tilt, variance = -700.0, 700.0, 0.0, 0.0
    for _ in range(200):
        total, variance = 0.0, 0.0
        for part in range(len(means)):
            mean = _tilted(means[part], dispersions[part], tilt)
            total, variance = total + mean, variance + mean * max(1 + dispersions[part] * mean, 0)
        if abs(total - count) <= 0.05 + 0.05 * math.sqrt(min(variance, count)):
            break
        low, high = (tilt, high) if total < count else (low, tilt)
        tilt += min(max(math.log(count / total) * total / variance, -5.0), 5.0)
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt, variance


@allocating_kernel
def _log_pmf_of_sum(count: float, means: Array, dispersions: Array) -> float:
    """The convolution of the parts, of which at least one is unbounded, at one count.

    The law is tilted until `count` is typical of it. Its probability is then large, so inverting
    the characteristic function gives it to rounding error, however far in the tail it lay. The
    function decays fast, so the cost does not grow with the counts.
    """
    tilt, variance = _saddle_point(count, means, dispersions)
    log_scale, tail = -tilt * count, 0.0
    for part in range(len(means)):
        d, growth = dispersions[part], means[part] * math.expm1(tilt)
        log_scale += growth if d == 0 else -math.log1p(-d * growth) / d
        tail = max(tail, d * _tilted(means[part], d, tilt))
    n_angles = int(5 * math.sqrt(variance) + 20 * tail) + 12
    if tail > 2:  # a long tail needs many angles, but the narrow parts can be summed over
        width, cost = 1.0, 0.0
        for part in range(len(means) - 1):
            span = min(18 * math.sqrt(_tilted(means[part], dispersions[part], tilt)) + 30, count)
            span = min(span, _largest(dispersions[part])) + 1
            cost, width = cost + (width + 10) * span, width + span
        if cost < _ANGLE_COST * n_angles * len(means):
            return log_scale + math.log(_summed(int(count), means, dispersions, tilt))
    period = 2 * n_angles + 1  # counts this far apart are confused, and have no mass
    total = 1.0
    for j in range(1, n_angles + 1):
        angle = 2 * math.pi * j / period
        sine, versine = math.sin(angle), 2 * square(math.sin(angle / 2))
        log_modulus, phase = 0.0, -angle * count
        for part in range(len(means)):
            d = dispersions[part]
            mean = _tilted(means[part], d, tilt)
            if d == 0:
                log_modulus, phase = log_modulus - mean * versine, phase + mean * sine
            else:
                log_modulus -= math.log1p(2 * d * mean * (1 + d * mean) * versine) / (2 * d)
                phase += math.atan2(d * mean * sine, 1 + d * mean * versine) / d
        if log_modulus < -40:
            break
        total += 2 * math.exp(log_modulus) * math.cos(phase)
    return log_scale + math.log(total / period)


@helper
def _same(means: Array, dispersions: Array, i: int, j: int) -> bool:
    same = True
    for part in range(means.shape[1]):
        same &= means[i, part] == means[j, part] and dispersions[i, part] == dispersions[j, part]
    return same


@allocating_kernel
def log_pmf_of_sums(means: Array, dispersions: Array, counts: Array, out: Array) -> None:
    for i in range(len(out)):
        if i and counts[i] == counts[i - 1] and _same(means, dispersions, i, i - 1):
            out[i] = out[i - 1]
        elif means.shape[1] > 1 and counts[i] > 0:
            out[i] = _log_pmf_of_sum(counts[i], means[i], dispersions[i])
        else:
            out[i] = 0.0
            for part in range(means.shape[1]):
                out[i] += log_pmf(counts[i], means[i, part], dispersions[i, part])


@allocating_kernel
def _part_table(mean: float, dispersion: float, stop: int) -> tuple[int, Array]:
    """The first count, and the probabilities from it up, of all that matter below `stop`."""
    spread = 9 * math.sqrt(mean * max(1 + dispersion * mean, 0.0)) + 15
    low = int(max(mean - spread, 0.0))
    high = int(min(mean + spread + 40 * max(dispersion * mean, 0.0), _largest(dispersion)))
    table = np.empty(max(min(high + 1, stop) - low, 0))
    if len(table):
        _tabulate(table, low, mean, dispersion)
    return low, table


@subroutine
def _tabulate(table: Array, low: int, mean: float, dispersion: float) -> None:
    """Outwards from the mode, since the probability at either end may underflow."""
    mode = min(max(int(max(mean * (1 - dispersion), 0.0)) - low, 0), len(table) - 1)
    table[mode] = math.exp(log_pmf(float(low + mode), mean, dispersion))
    for i in range(mode, len(table) - 1):
        table[i + 1] = table[i] * _ratio(float(low + i), mean, dispersion)
    for i in range(mode, 0, -1):
        table[i - 1] = table[i] / _ratio(float(low + i - 1), mean, dispersion)


@allocating_kernel
def _convolved(table: Array, other: Array) -> Array:
    both = np.zeros(len(table) + len(other))
    for j in range(len(table)):
        weight, target = table[j], both[j:]
        for k in range(len(other)):
            target[k] += weight * other[k]
    return both


@allocating_kernel
def _summed(count: int, means: Array, dispersions: Array, tilt: float) -> float:
    """The tilted probability of `count`, as a sum over the values of all parts but the last."""
    low, table = 0, np.ones(1)
    for part in range(len(means) - 1):
        mean = _tilted(means[part], dispersions[part], tilt)
        shift, other = _part_table(mean, dispersions[part], count + 1)
        low, table = low + shift, _convolved(table, other)
    last = np.empty(min(len(table), count - low + 1))
    mean = _tilted(means[-1], dispersions[-1], tilt)
    _tabulate(last, count - low - len(last) + 1, mean, dispersions[-1])
    total = 0.0
    for i in range(len(last)):
        total += table[i] * last[len(last) - 1 - i]
    return total


@allocating_kernel
def _tabulate_together(means: Array, dispersions: Array, out: Array) -> bool:
    """Components of one part go from 0 up in step, which is quicker, unless some is far from 0."""
    proba, factors, steps = np.empty(len(means)), np.empty(len(means)), np.empty(len(means))
    for i in range(len(means)):
        mean, dispersion = means[i, 0], dispersions[i, 0]
        if mean > _NEAR_ZERO or dispersion < 0:
            return False
        proba[i], factors[i] = math.exp(log_pmf(0.0, mean, dispersion)), _ratio(0, mean, dispersion)
        steps[i] = dispersion * factors[i]
    for count in range(len(out)):
        total, scale = 0.0, 1 / (count + 1)
        for i in range(len(means)):
            total += proba[i]
        for i in range(len(means)):
            proba[i] *= (factors[i] + count * steps[i]) * scale if proba[i] > 1e-280 else 0.0
        out[count] = total / len(means)
    return True


@allocating_kernel
def tabulate_mixtures(means: Array, dispersions: Array, lows: Array, out: Array) -> None:
    """Add to each row of `out` the mean law of its components; equal neighbours count at once."""
    n_components = means.shape[1]
    for row in range(len(out)):
        may_join = means.shape[2] == 1 < n_components and not lows[row]
        if may_join and _tabulate_together(means[row], dispersions[row], out[row]):
            continue
        stop, repeats = lows[row] + out.shape[1], 0
        for i in range(n_components):
            repeats += 1
            if i + 1 < n_components and _same(means[row], dispersions[row], i, i + 1):
                continue
            low, table = _part_table(means[row, i, 0], dispersions[row, i, 0], stop)
            for part in range(1, means.shape[2]):
                shift, other = _part_table(means[row, i, part], dispersions[row, i, part], stop)
                low, table = low + shift, _convolved(table, other)
            for count in range(max(low, lows[row]), min(low + len(table), stop)):
                out[row, count - lows[row]] += table[count - low] * repeats / n_components
            repeats = 0


@kernel
def resample(weights: Array, out: Array) -> None:
    """For each row of weights that sum to 1, evenly spaced picks of its columns."""
    n_columns = weights.shape[1]
    for row in range(len(weights)):
        column, reached = 0, weights[row, 0]
        for pick in range(n_columns):
            while reached < (pick + 0.5) / n_columns and column + 1 < n_columns:
                column += 1
                reached += weights[row, column]
            out[row, pick] = column


@allocating_kernel  # Numba's Poisson sampler builds a list
def draw_unbounded(rng: Any, mean: float, dispersion: float) -> float:
    if dispersion > 0:
        mean *= dispersion * rng.standard_gamma(1 / dispersion)
    return float(rng.poisson(mean))


@helper
def draw_binomial(rng: Any, n: float, proba: float) -> float:
    """Halve the trials at their median uniform, a beta variate, until few are left to search."""
    count = 0.0
    while n > 64:
        rank = n // 2 + 1
        median = rng.beta(rank, n + 1 - rank)
        if median < proba:
            count, n, proba = count + rank, n - rank, (proba - median) / (1 - median)
        else:
            n, proba = rank - 1, proba / median
    if not n:
        return count
    rarer = quantile(rng.random(), n * min(proba, 1 - proba), -1 / n)
    return count + (rarer if proba < 0.5 else n - rarer)
