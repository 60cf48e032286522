"""What a predictive distribution offers, whatever the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skmarkov._utils.groups import gather, groups_of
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

    def cdf_at(self, points: Array) -> Array:
        """P(X <= point), for a row of points for each cell."""
        return np.column_stack([self.cdf(column)[1] for column in points.T])

    def count_proba(self, size: int) -> Array:
        """For counts: the probabilities of those below `size`, of shape (n_cells, size)."""
        blank = np.zeros(len(self.mean()))
        return np.exp(np.column_stack([self.log_proba(blank + count) for count in range(size)]))


@dataclass(frozen=True)
class Pieces(Distribution):
    """Distributions for groups of the cells, whose `places` come from `groups_of`."""

    parts: list[Any]
    places: list[Any]

    @property
    def states(self) -> Array:
        return self.parts[0].states

    @property
    def proba(self) -> Array:
        return self._gather(lambda part, _: part.proba)

    def point(self) -> Array:
        return self._gather(lambda part, _: part.point())

    def mean(self) -> Array:
        return self._gather(lambda part, _: part.mean())

    def quantiles(self, levels: Array) -> Array:
        return self._gather(lambda part, _: part.quantiles(levels))

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below, reached = self._gather(lambda part, at: np.column_stack(part.cdf(values[at]))).T
        return below, reached

    def cdf_at(self, points: Array) -> Array:
        return self._gather(lambda part, at: part.cdf_at(points[at]))

    def crps(self, values: Array) -> Array:
        return self._gather(lambda part, at: part.crps(values[at]))

    def entropy(self) -> Array:
        return self._gather(lambda part, _: part.entropy())

    def log_proba(self, values: Array) -> Array:
        return self._gather(lambda part, at: part.log_proba(values[at]))

    def count_proba(self, size: int) -> Array:
        return self._gather(lambda part, _: part.count_proba(size))

    def _gather(self, result: Callable[[Any, Any], Array]) -> Array:
        return gather(list(map(result, self.parts, self.places)), self.places)


def by_group(labels: Array | None, build: Callable[[int, Any], Distribution]) -> Distribution:
    """`build` gives the distribution of the cells that have one label, from it and their places."""
    groups = groups_of(labels)
    parts = [build(label, at) for label, at in groups]
    return parts[0] if len(parts) == 1 else Pieces(parts, [at for _, at in groups])


def floor_impossible(log_proba: Array) -> Array:
    return np.where(log_proba == -np.inf, LOG_EPSILON, log_proba)
