"""The likelihoods of the regressions, as functions of each group's linear predictor `eta`."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, digamma, gammaln, polygamma

from skmarkov._regression.links import Link
from skmarkov._utils.validation import Array

_LARGEST_DISPERSION = 1e6
_LARGE_SIZE = 1e3


class Outcomes(NamedTuple):
    """All that a likelihood needs of the values that follow groups of equal histories."""

    counts: Array  # the windows in each group
    totals: Array  # the sum of their values
    values: Array  # the distinct values of all groups
    frequencies: Array
    offsets: Any = 0.0  # what each group's predictor holds besides its terms

    @classmethod
    def of(cls, targets: Array, counts: Array, starts: Array | None = None) -> "Outcomes":
        """Each of `starts` opens a group; by default each target is one."""
        values, places = np.unique(targets, return_inverse=True)
        frequencies, totals = np.bincount(places, counts), targets * counts.astype(float)
        if starts is not None:
            counts, totals = np.add.reduceat(counts, starts), np.add.reduceat(totals, starts)
        return cls(counts.astype(float), totals, values.astype(float), frequencies)

    def pooled(self, groups: Array) -> "Outcomes":
        counts, totals = np.bincount(groups, self.counts), np.bincount(groups, self.totals)
        return self._replace(counts=counts, totals=totals)


@dataclass(frozen=True)
class Binomial:
    n_trials: int
    link: Link
    free = False  # no parameter besides the coefficients

    def log_pmf(self, eta: Array) -> Array:
        """One row for each predictor, and one column for each count."""
        values = np.arange(self.n_trials + 1)
        successes, failures = self.link.log_cdf(eta), self.link.log_cdf(-eta)
        return (
            self.log_choose(values) + np.outer(successes, values) + np.outer(failures, values[::-1])
        )

    def log_choose(self, values: Array) -> Array:
        n = self.n_trials
        return gammaln(n + 1) - gammaln(values + 1) - gammaln(n - values + 1)

    def log_likelihood(self, eta: Array, seen: Outcomes) -> float:
        total = seen.totals @ self.link.log_cdf(eta)
        total += self._failures(seen) @ self.link.log_cdf(-eta)
        return float(total + seen.frequencies @ self.log_choose(seen.values))

    def derivatives(self, eta: Array, seen: Outcomes) -> tuple[Array, Array, Array]:
        """Each group's score, observed information and expected information."""
        density, slope = self.link.log_density(eta), self.link.log_density_slope(eta)
        up = np.exp(density - self.link.log_cdf(eta))
        down = np.exp(density - self.link.log_cdf(-eta))
        gain, loss = seen.totals * up, self._failures(seen) * down
        observed = gain * (up - slope) + loss * (down + slope)
        return gain - loss, observed, self.n_trials * seen.counts * up * down

    def empirical(self, counts: Array, totals: Array) -> Array:
        """The predictor that the frequencies suggest; half an event each way keeps it finite."""
        return self.link.quantile((totals + 0.5) / (self.n_trials * counts + 1))

    def sides(self, seen: Outcomes) -> Array:
        """1 or -1 for a group whose likelihood keeps rising with `eta` or `-eta`, else 0."""
        return (self._failures(seen) == 0).astype(int) - (seen.totals == 0)

    def refitted(self, eta: Array, seen: Outcomes) -> Self:
        return self

    def _failures(self, seen: Outcomes) -> Array:
        return self.n_trials * seen.counts - seen.totals


@dataclass(frozen=True)
class NegativeBinomial:
    """Mean m = exp(eta) and variance m + dispersion m^2: Poisson at 0, geometric at 1."""

    dispersion: float
    free: bool = False  # whether the dispersion is estimated

    def log_likelihood(self, eta: Array, seen: Outcomes) -> float:
        if not self.dispersion:
            constant = seen.frequencies @ gammaln(seen.values + 1)
            return float(seen.totals @ eta - seen.counts @ np.exp(eta) - constant)
        size, log_odds = 1 / self.dispersion, eta + np.log(self.dispersion)
        total = -seen.totals @ np.logaddexp(0, -log_odds)
        total -= size * (seen.counts @ np.logaddexp(0, log_odds))
        constants = np.log(seen.values + size) + betaln(size, seen.values + 1)
        return float(total - seen.frequencies @ constants)

    def derivatives(self, eta: Array, seen: Outcomes) -> tuple[Array, Array, Array]:
        """Each group's score, observed information and expected information."""
        mean = np.exp(eta)
        excess = 1 + self.dispersion * mean
        observed = (seen.counts + self.dispersion * seen.totals) * (mean / excess) / excess
        return (seen.totals - seen.counts * mean) / excess, observed, seen.counts * mean / excess

    def empirical(self, counts: Array, totals: Array) -> Array:
        return np.log((totals + 0.5) / counts)

    def sides(self, seen: Outcomes) -> Array:
        return -(seen.totals == 0).astype(int)

    def refitted(self, eta: Array, seen: Outcomes) -> Self:
        """With the likeliest dispersion for these means, if it is free."""
        if not self.free:
            return self
        mean = np.exp(eta)

        def slope(log_dispersion: float) -> float:
            return -_size_score(np.exp(-log_dispersion), mean, seen)

        # Below `low` the variance is Poisson's within 0.01%, and the score drowns in rounding.
        low = np.log(1e-4 / max(seen.totals.sum() / seen.counts.sum(), 1))
        high = np.log(_LARGEST_DISPERSION)
        if not seen.totals.any() or slope(low) <= 0:
            return replace(self, dispersion=0.0)
        root = high if slope(high) >= 0 else brentq(slope, low, high, xtol=1e-12)
        return replace(self, dispersion=float(np.exp(root)))

    def dispersion_information(self, eta: Array, seen: Outcomes) -> tuple[Array, float]:
        """The observed information of the dispersion: with each group's `eta`, and with itself."""
        mean, size = np.exp(eta), 1 / self.dispersion
        residuals = seen.totals - seen.counts * mean
        curvature = seen.frequencies @ (polygamma(1, seen.values + size) - polygamma(1, size))
        curvature += np.sum((seen.counts * mean / size + residuals / (size + mean)) / (size + mean))
        if size > _LARGE_SIZE:  # those terms cancel
            lower, upper = (_size_score(size * (1 + h), mean, seen) for h in (-1e-4, 1e-4))
            curvature = (upper - lower) / (2e-4 * size)
        own = -(size**4) * curvature - 2 * size**3 * _size_score(size, mean, seen)
        return residuals * mean / (1 + self.dispersion * mean) ** 2, float(own)


@dataclass(frozen=True)
class Exponential:
    """Positive amounts with mean exp(eta). Any gamma family has the same estimates."""

    free = False

    def log_likelihood(self, eta: Array, seen: Outcomes) -> float:
        return float(-seen.counts @ eta - seen.totals @ np.exp(-eta))

    def derivatives(self, eta: Array, seen: Outcomes) -> tuple[Array, Array, Array]:
        ratios = seen.totals * np.exp(-eta)
        return ratios - seen.counts, ratios, seen.counts

    def empirical(self, counts: Array, totals: Array) -> Array:
        return np.log(totals / counts)

    def sides(self, seen: Outcomes) -> Array:
        return np.zeros(len(seen.counts), int)

    def refitted(self, eta: Array, seen: Outcomes) -> Self:
        return self


Family: TypeAlias = Binomial | NegativeBinomial | Exponential

COUNT_FAMILIES = {
    "poisson": NegativeBinomial(0.0),
    "geometric": NegativeBinomial(1.0),
    "negative_binomial": NegativeBinomial(0.0, free=True),
}


def _size_score(size: float, mean: Array, seen: Outcomes) -> float:
    """The derivative of the negative binomial log-likelihood in 1 / dispersion."""
    if size > _LARGE_SIZE:
        return _large_size_score(size, mean, seen)
    score = seen.frequencies @ (digamma(seen.values + size) - digamma(size))
    score -= seen.counts @ np.log1p(mean / size)
    return float(score - np.sum((seen.totals - seen.counts * mean) / (size + mean)))


def _large_size_score(size: float, mean: Array, seen: Outcomes) -> float:
    """The same about the overall mean, so that the terms of first order cancel on paper."""
    centre, ends = seen.totals.sum() / seen.counts.sum(), seen.values + size
    shifts = (mean - centre) / (centre + size)
    score = seen.frequencies @ _log1p_rest((seen.values - centre) / (centre + size))
    score -= seen.counts @ _log1p_rest(shifts)
    score += (seen.totals - seen.counts * mean) @ (shifts / (mean + size))
    series = seen.values / (size * ends) * (1 / 2 + (1 / size + 1 / ends) / 12)  # digamma less log
    return float(score + seen.frequencies @ (series + (ends**-4.0 - size**-4.0) / 120))


def _log1p_rest(x: Array) -> Array:
    series = x * x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
    return np.where(np.abs(x) < 1e-3, series, np.log1p(x) - x)
