"""Normal distributions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, ndtr, ndtri

from skmarkov._distributions.base import Distribution
from skmarkov._utils.validation import Array


@dataclass(frozen=True)
class Normal(Distribution):
    means: Array
    deviations: Array

    def mean(self) -> Array:
        return self.means

    def quantiles(self, levels: Array) -> Array:
        return self.means[:, None] + self.deviations[:, None] * ndtri(levels)

    def cdf(self, values: Array) -> tuple[Array, Array]:
        reached = ndtr(self.standardised(values))
        return reached, reached

    def crps(self, values: Array) -> Array:
        z = self.standardised(values)
        tails = np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
        return self.deviations * (z * erf(z / np.sqrt(2)) + tails)

    def entropy(self) -> Array:
        return np.log(self.deviations * np.sqrt(2 * np.pi * np.e))

    def log_proba(self, values: Array) -> Array:
        return (1 - self.standardised(values) ** 2) / 2 - self.entropy()

    def standardised(self, values: Array) -> Array:
        return (values - self.means) / self.deviations
