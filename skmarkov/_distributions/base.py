"""What a predictive distribution offers, whatever the model."""

from abc import ABC, abstractmethod

import numpy as np

from skmarkov._utils.validation import Array

LOG_EPSILON = float(np.log(np.finfo(float).eps))


class Distribution(ABC):
    """Every method returns one result per cell. `values` are in the units of the model's panel."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def quantiles(self, levels: Array) -> Array:
        """Of shape (n_cells, n_levels): the least values whose cdf reaches each level."""

    @abstractmethod
    def cdf(self, values: Array) -> tuple[Array, Array]:
        """P(X < value) and P(X <= value)."""

    @abstractmethod
    def crps(self, values: Array) -> Array: ...

    @abstractmethod
    def entropy(self) -> Array: ...

    @abstractmethod
    def log_proba(self, values: Array) -> Array:
        """The log probability, or density, of each value."""

    def point(self) -> Array:
        return self.mean()
