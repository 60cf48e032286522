"""Mixtures of counts too wide to tabulate, at a cost that does not grow with their size."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from skmarkov._distributions.counts import Counts
from skmarkov._utils.validation import Array

_N_GROUPS = 32
_LEAST_SKEW = 1e-3  # a gamma distribution that is as good as normal
_PRECISION = 1e-5  # of a quantile, relative to the standard deviation of its mixture


class Gammas(NamedTuple):
    """Neighbouring components merged, each group a shifted gamma with its first three moments."""

    weights: Array  # (n_groups,)
    shifts: Array  # (n_cells, n_groups)
    shapes: Array
    scales: Array

    @classmethod
    def of(cls, law: Counts) -> "Gammas":
        """From the shape (n_cells, n_components)."""
        by_mean = np.arange(len(law.means))[:, None], np.argsort(law.mean, kind="stable")
        law, n_components = law.take(by_mean), law.means.shape[1]
        # Components differ most in the tails, so the groups are smallest there.
        shares = np.sin(np.linspace(0, np.pi / 2, _N_GROUPS + 1)) ** 2
        edges = np.unique(np.rint(shares * n_components).astype(int))
        sizes = np.diff(edges)

        def merged(values: Array) -> Array:
            return np.add.reduceat(values, edges[:-1], axis=1) / sizes

        means, own = merged(law.mean), law.variances.sum(axis=-1)
        apart = law.mean - means.repeat(sizes, axis=1)
        thirds = (law.variances * (1 + 2 * law.dispersions * law.means)).sum(axis=-1)
        deviations = np.sqrt(np.maximum(merged(own + apart**2), 1e-12))
        skews = np.maximum(merged(thirds + 3 * own * apart + apart**3) / deviations**3, _LEAST_SKEW)
        # A group must reach as low as its components do, or it would lose their lower tail.
        reaches = 2 * own**2 / np.maximum(thirds, _LEAST_SKEW * own**1.5 + 1e-300)
        lowest = np.minimum.reduceat(law.mean - reaches, edges[:-1], axis=1)
        shifts = np.minimum(means - 2 * deviations / skews, lowest)
        skews = 2 * deviations / (means - shifts)
        return cls(sizes / n_components, shifts, 4 / skews**2, deviations * skews / 2)

    def cdf(self, counts: Array) -> Array:
        """At the counts (n_cells, k)."""
        shifts, shapes, scales = (field[:, None] for field in self[1:])
        each = gammainc(shapes, np.maximum(counts[..., None] + 0.5 - shifts, 0) / scales)
        return (each * self.weights).sum(axis=-1) * (counts >= 0)

    def quantiles(self, levels: Array) -> Array:
        """By bisection, between the bounds of Cantelli's inequality."""
        means = self.shifts + self.shapes * self.scales
        mean = (means * self.weights).sum(axis=1, keepdims=True)
        variances = self.shapes * self.scales**2 + (means - mean) ** 2
        deviation = np.sqrt((variances * self.weights).sum(axis=1, keepdims=True))
        odds = np.sqrt(levels / (1 - levels))
        below = np.maximum(np.floor(mean - deviation / odds) - 1, -1)
        above = np.ceil(mean + deviation * odds)
        while (
            is_open := above - below > np.maximum(_PRECISION * np.minimum(deviation, above), 1)
        ).any():
            middle = np.ceil((below + above) / 2)
            is_short = self.cdf(middle) < levels
            below = np.where(is_open & is_short, middle, below)
            above = np.where(is_open & ~is_short, middle, above)
        order = np.argsort(levels)
        above[:, order] = np.maximum.accumulate(above[:, order], axis=1)
        return above + 0.0  # never -0.0
