"""Mixtures of a few normal or count distributions, each given by its mean and variance."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc, entr, gammaincc, logsumexp, ndtr, ndtri

from skmarkov._distributions.base import Distribution
from skmarkov._distributions.counts import Counts
from skmarkov._utils.validation import Array, check_size

_TABLE_CELLS = 2**20


@dataclass(frozen=True)
class MomentMixture(Distribution):
    """All three arrays have a row for each cell, and a column for each part."""

    weights: Array
    means: Array
    variances: Array

    @abstractmethod
    def _reached(self, values: Array) -> Array:
        """Each part's probability of at most the cell's value."""

    @abstractmethod
    def _logs(self, values: Array) -> Array: ...

    def mean(self) -> Array:
        return (self.weights * self.means).sum(axis=1)

    def log_proba(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return logsumexp(self._logs(values) + np.log(self.weights), axis=1)

    def _at_most(self, values: Array) -> Array:
        return np.minimum((self.weights * self._reached(values)).sum(axis=1), 1)

    def _outermost(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        is_used = self.weights > 1e-17
        return lows.min(1, where=is_used, initial=np.inf), highs.max(
            1, where=is_used, initial=-np.inf
        )


class NormalMixture(MomentMixture):
    def quantiles(self, levels: Array) -> Array:
        """By bisection, between those of the parts."""
        out = np.empty((len(self.means), len(levels)))
        for level, column in zip(levels, out.T, strict=True):
            own = self.means + np.sqrt(self.variances) * ndtri(level)
            low, high = self._outermost(own, own)
            for _ in range(52):
                middle = (low + high) / 2
                is_short = self._at_most(middle) < level
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            column[:] = high
        return out

    def cdf(self, values: Array) -> tuple[Array, Array]:
        reached = self._at_most(values)
        return reached, reached

    def crps(self, values: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        weights, means, variances = self.weights.T, self.means.T, self.variances.T
        score = np.zeros(len(values))
        for i, weight in enumerate(weights):
            score += weight * _mean_size(means[i] - values, variances[i])
            score -= weight**2 * np.sqrt(variances[i] / np.pi)
            for j in range(i):
                apart = _mean_size(means[i] - means[j], variances[i] + variances[j])
                score -= weight * weights[j] * apart
        return np.maximum(score, 0)

    def entropy(self) -> Array:
        """By Gauss-Hermite quadrature under each part."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(24)
        total = np.zeros(len(self.means))
        for weight, mean, variance in zip(
            self.weights.T, self.means.T, self.variances.T, strict=True
        ):
            for node, mass in zip(nodes, masses / masses.sum(), strict=True):
                total -= weight * mass * self.log_proba(mean + node * np.sqrt(variance))
        return total

    def _reached(self, values: Array) -> Array:
        return ndtr((values[:, None] - self.means) / np.sqrt(self.variances))

    def _logs(self, values: Array) -> Array:
        squares = (values[:, None] - self.means) ** 2 / self.variances
        return -(squares + np.log(2 * np.pi * self.variances)) / 2


class CountMomentMixture(MomentMixture):
    """A part is Poisson, or negative binomial where its variance is above its mean."""

    def quantiles(self, levels: Array) -> Array:
        out, (lowest, highest) = np.empty((len(self.means), len(levels))), self._support()
        for level, column in zip(levels, out.T, strict=True):
            low, high = lowest - 1, highest
            while (high - low > 1).any():
                middle = np.ceil((low + high) / 2)
                is_short = (self._at_most(middle) < level * (1 - 1e-12)) & (middle < high)
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            column[:] = high
        return out

    def cdf(self, values: Array) -> tuple[Array, Array]:
        return self._at_most(np.ceil(values) - 1), self._at_most(np.floor(values))

    def crps(self, values: Array) -> Array:
        out = np.empty(len(values))
        for rows, counts, table in self._tables():
            reached, distances = np.cumsum(table, axis=1), np.abs(counts - values[rows, None])
            out[rows] = np.sum(table * distances - reached * (1 - reached), axis=1)
        return out

    def entropy(self) -> Array:
        out = np.empty(len(self.means))
        for rows, _, table in self._tables():
            out[rows] = entr(table).sum(axis=1)
        return out

    @property
    def _parts(self) -> Counts:
        is_wider = (self.variances > self.means) & (self.means > 1e-150)
        excess = np.where(is_wider, self.variances - self.means, 0)
        dispersions = excess / np.where(is_wider, self.means, 1) ** 2
        return Counts(self.means[..., None], dispersions[..., None])

    def _support(self) -> tuple[Array, Array]:
        return self._outermost(*self._parts.bounds())

    def _reached(self, values: Array) -> Array:
        counts = np.broadcast_to(np.maximum(values, 0)[:, None] + 1, self.means.shape)
        reached, dispersions = gammaincc(counts, self.means), self._parts.dispersions[..., 0]
        wider = dispersions * self.means > 1e-14
        odds = dispersions[wider] * self.means[wider]
        reached[wider] = betaincc(counts[wider], 1 / dispersions[wider], odds / (1 + odds))
        return reached * (values >= 0)[:, None]

    def _logs(self, values: Array) -> Array:
        return self._parts.log_pmf(values[:, None])

    def _tables(self) -> Iterator[tuple[Array, Array, Array]]:
        """Cells of like width: their rows, their counts, and the probabilities of these."""
        (lows, highs), parts = self._support(), self._parts
        powers = np.ceil(np.log2(highs - lows + 1)).astype(int)
        for power in np.unique(powers).tolist():
            check_size("Marginalising these counts", [16, 2**power], "Use emission='gaussian'.")
            members, size = np.flatnonzero(powers == power), max(_TABLE_CELLS >> power, 1)
            for rows in np.split(members, range(size, len(members), size)):
                table = np.zeros((len(rows), 2**power))
                for i, weights in enumerate(self.weights[rows].T):
                    part = parts.take((rows, slice(i, i + 1)))
                    table += weights[:, None] * part.mixture_table(lows[rows], 2**power)
                yield rows, lows[rows, None] + np.arange(2**power), table


def _mean_size(means: Array, variances: Array) -> Array:
    """E|Z| for a normal Z."""
    z = means / np.sqrt(variances)
    return means * (2 * ndtr(z) - 1) + np.sqrt(2 * variances / np.pi) * np.exp(-(z**2) / 2)
