"""Mixtures of any distributions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from skmarkov._distributions.atoms import Atoms
from skmarkov._distributions.base import Distribution
from skmarkov._distributions.categorical import Categorical
from skmarkov._utils.validation import Array

_LEVELS = (np.arange(256) + 0.5) / 256  # the quantiles that stand for a part in an integral
_EDGES = np.sin(np.linspace(0, np.pi / 2, 49)) ** 2  # of the slices of a part in a sample
_N_POINTS, _N_PASSES = 8, 14  # a part may have to run its simulation for each pass


@dataclass(frozen=True)
class Mixture(Distribution):
    """`weights` has a row for each part, and a column for each cell or one for all.

    The CRPS and the entropy are those of 256 quantiles of each part. All else is exact.
    """

    parts: list[Any]
    weights: Array
    is_whole: bool = False  # whether the values are whole numbers

    @property
    def states(self) -> Array:
        return self.parts[0].states

    @property
    def proba(self) -> Array:
        return self._average(lambda part: part.proba.T).T

    def point(self) -> Array:
        if all(hasattr(part, "states") for part in self.parts):
            return Categorical(self.proba, self.states).point()
        return self.mean()

    def mean(self) -> Array:
        return self._average(lambda part: part.mean())

    def quantiles(self, levels: Array) -> Array:
        """Between those of the parts, by few passes that each try many points."""
        own = np.stack([part.quantiles(levels) for part in self.parts]).astype(float)
        lows, highs = own.min(axis=0), own.max(axis=0)
        shares = np.arange(_N_POINTS) / _N_POINTS
        for _ in range(_N_PASSES):
            if not (highs > lows).any():
                break
            points = lows[..., None] + (highs - lows)[..., None] * shares
            points = np.floor(points) if self.is_whole else points
            reached = self.cdf_at(points.reshape(len(points), -1)).reshape(points.shape)
            is_short = reached < levels[:, None] - 1e-12
            highs = np.where(is_short, highs[..., None], points).min(axis=2)
            lows = np.where(is_short, points + self.is_whole, lows[..., None]).max(axis=2)
        return highs

    def cdf(self, values: Array) -> tuple[Array, Array]:
        below, reached = self._average(lambda part: np.stack(part.cdf(values)))
        return below, reached

    def cdf_at(self, points: Array) -> Array:
        return self._average(lambda part: part.cdf_at(points).T).T

    def crps(self, values: Array) -> Array:
        return self._atoms().crps(values)

    def entropy(self) -> Array:
        return self._atoms().entropy(is_whole=self.is_whole)

    def log_proba(self, values: Array) -> Array:
        return mixed_logs([part.log_proba(values) for part in self.parts], self.weights)

    def count_proba(self, size: int) -> Array:
        return self._average(lambda part: part.count_proba(size).T).T

    def _average(self, result: Callable[[Any], Array]) -> Any:
        pairs = zip(self.weights, self.parts, strict=True)
        return sum(weights * result(part) for weights, part in pairs)

    def _atoms(self) -> Atoms:
        return _joined([Atoms.of(part.quantiles(_LEVELS)) for part in self.parts], self.weights)


@dataclass(frozen=True)
class SampledMixture(Mixture):
    """For many parts that are dear to ask: its quantiles too rest on some of each part's."""

    def quantiles(self, levels: Array) -> Array:
        if hasattr(self.parts[0], "states"):
            return Categorical(self.proba, self.states).quantiles(levels)
        return self._atoms().quantiles(levels)

    def _atoms(self) -> Atoms:
        # The slices are finest in the tails, and each part has its own so that none coincide.
        shifts = (np.arange(len(self.parts)) + 0.5) / len(self.parts)
        levels = _EDGES[:-1] + shifts[:, None] * np.diff(_EDGES)
        values = np.hstack([x.quantiles(own) for x, own in zip(self.parts, levels, strict=True)])
        weights = np.broadcast_to((self.weights * np.diff(_EDGES)).ravel(), values.shape)
        return Atoms.of(values.astype(float), weights)


def mixed(parts: list[Any], weights: Array, *, is_whole: bool = False) -> Distribution:
    """A `Mixture`, unless the parts' own class can hold it."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, Categorical) for part in parts):
        return replace(parts[0], proba=Mixture(parts, weights).proba)
    if all(isinstance(part, Atoms) for part in parts):
        return _joined(parts, weights)
    return Mixture(parts, weights, is_whole)


def mixed_logs(logs: list[Array], weights: Array) -> Array:
    """The log of the weighted mean of the numbers that have these logs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return logsumexp(np.stack(logs) + np.log(weights), axis=0)


def _joined(parts: list[Atoms], weights: Array) -> Atoms:
    scaled = [each[:, None] * part.weights for each, part in zip(weights, parts, strict=True)]
    return Atoms.of(np.hstack([part.values for part in parts]), np.hstack(scaled))
