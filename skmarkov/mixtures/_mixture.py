"""A likelihood in which each window is a weighted sum over lags."""

from typing import NamedTuple

import numpy as np

from skmarkov._utils.validation import Array


class LagMixture(NamedTuple):
    """Window w has the probability ``sum(theta[g] * theta[cells[w, g]] for g in components)``.

    So `theta` opens with the components' weights. Each of its groups sums to 1.
    """

    cells: Array  # (n_windows, n_components)
    counts: Array
    groups: Array  # of each entry of theta; the weights are group 0
    prior: Array  # pseudo-counts

    def normalise(self, theta: Array) -> Array:
        return theta / np.bincount(self.groups, theta)[self.groups]

    def probabilities(self, theta: Array) -> Array:
        return theta[self.cells] @ theta[: self.cells.shape[1]]

    def log_likelihood(self, theta: Array) -> float:
        return float(self.counts @ np.log(self.probabilities(theta)))
