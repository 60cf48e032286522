"""The gaps of numbers that no finite set of states stands for."""

from abc import ABC, abstractmethod

import numpy as np

from skmarkov._distributions.base import Distribution
from skmarkov._utils.validation import Array


class ValuePosterior(ABC):
    """Every method answers for the `unknown` cells, which lie in any column of the panel."""

    unknown: Array  # ascending

    @abstractmethod
    def marginals(self) -> Distribution:
        """Given all the observed values."""

    @abstractmethod
    def sample(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Joint draws given all the observed values, of shape (n_draws, n_unknown)."""

    @abstractmethod
    def sample_causally(self, uniforms: Array) -> Array:
        """One draw, each value given the observed and drawn steps before it, at its own uniform."""
