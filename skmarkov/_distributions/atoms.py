"""Distributions of numbers as finitely many weighted values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, logsumexp

from skmarkov._distributions.base import Distribution
from skmarkov._utils.validation import Array

_SLICES = 16  # of equal probability, in the histogram that gives an entropy


@dataclass(frozen=True)
class Atoms(Distribution):
    """Each row of `values` ascends. `weights` has their shape, and its rows sum to 1."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Atoms":
        """From values in any order; by default they are equally likely."""
        if weights is None:
            return cls(np.sort(values), np.broadcast_to(1 / values.shape[1], values.shape))
        order = np.argsort(values, kind="stable")
        return cls(*(np.take_along_axis(each, order, 1) for each in (values, weights)))

    def mean(self) -> Array:
        return (self.values * self.weights).sum(axis=1)

    def quantiles(self, levels: Array) -> Array:
        cumulative = np.cumsum(self.weights[:, :-1], axis=1)
        places = [np.count_nonzero(cumulative < level - 1e-12, axis=1) for level in levels]
        return np.take_along_axis(self.values, np.stack(places, axis=1), 1)

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below, reached = (
            np.minimum(np.sum(self.weights, axis=1, where=test(self.values, values[:, None])), 1)
            for test in (np.less, np.less_equal)
        )
        return below, reached

    def crps(self, values: Array) -> Array:
        """E|X - y| - E|X - X'| / 2."""
        cumulative = np.cumsum(self.weights[:, :-1], axis=1)
        spread = (cumulative * (1 - cumulative) * np.diff(self.values)).sum(axis=1)
        return (self.weights * np.abs(self.values - values[:, None])).sum(axis=1) - spread

    def entropy(self, *, is_whole: bool = False) -> Array:
        """Of a histogram. Slices with no width, such as those of dry days, count as one value."""
        if is_whole:
            is_last = np.diff(self.values, append=np.inf) > 0
            reached = np.maximum.accumulate(np.cumsum(self.weights, axis=1) * is_last, axis=1)
            return entr(np.diff(reached, prepend=0)).sum(axis=1)
        widths = np.diff(self.quantiles(np.linspace(0.005, 0.995, _SLICES + 1)))
        logs = np.log(widths * _SLICES, out=np.zeros(widths.shape), where=widths > 0)
        return logs.mean(axis=1) + entr((widths == 0).mean(axis=1))

    def log_proba(self, values: Array) -> Array:
        """A kernel estimate of the density."""
        spread = (self.weights * np.abs(self.values - self.mean()[:, None])).sum(axis=1)
        widths = np.maximum(spread * self.values.shape[1] ** -0.2, 1e-12 * (1 + np.abs(values)))
        squares = ((self.values - values[:, None]) / widths[:, None]) ** 2
        return logsumexp(-squares / 2, axis=1, b=self.weights) - np.log(widths * (2 * np.pi) ** 0.5)
