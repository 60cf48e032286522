"""The long-run mean and variance of the number of wet days, for any occurrence model."""

from typing import Any

import numpy as np

from skmarkov._base._access import chain_of
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._utils.validation import Array
from skmarkov.renewal import MarkovRenewal

_MANY_LAGS = 10_000
_FEW_CONTEXTS = 512


def wet_day_rate(occurrence: Any) -> float:
    _, long_run, wet = _as_chain(occurrence)
    return float(long_run @ wet)


def wet_day_variance(occurrence: Any, days: Array) -> Any:
    """The sum of the covariances of all pairs of days in windows of these lengths."""
    if isinstance(occurrence, MarkovRenewal):
        return occurrence.variance_time(days)
    matrix, long_run, wet = _as_chain(occurrence)
    rate = long_run @ wet
    ahead, covariances = wet - rate, [0.0]
    # What is left of `ahead` once it is constant is the rounding of the rate.
    while len(covariances) < days.max(initial=0) and np.ptp(ahead[long_run > 0]) > 1e-17:
        if len(covariances) > _MANY_LAGS and len(wet) <= _FEW_CONTEXTS:
            return days * rate * (1 - rate) + 2 * _by_squaring(matrix, long_run, wet - rate, days)
        if len(covariances) > 100 * _MANY_LAGS:
            raise ValueError("The occurrences stay correlated for too long. Ask for fewer days.")
        ahead = matrix @ ahead
        covariances.append((long_run * (wet - rate)) @ ahead)
    last = np.minimum(days, len(covariances) - 1)
    plain = np.cumsum(covariances)[last]
    weighted = np.cumsum(np.arange(len(covariances)) * covariances)[last]
    return days * rate * (1 - rate) + 2 * (days * plain - weighted)


def _by_squaring(matrix: Any, long_run: Array, centred: Array, days: Array) -> Array:
    """The sum over lags k of (days - k) times the covariance, for a chain that barely forgets."""
    block = np.eye(len(centred) + 2) + np.eye(len(centred) + 2, k=1)
    block[:-2, :-2] = matrix.toarray() - long_run
    block[:-2, -2] = block[:-2, :-2] @ centred
    sums = [np.linalg.matrix_power(block, int(n))[:-2, -1] for n in days.ravel()]
    return (np.array(sums) @ (long_run * centred)).reshape(days.shape)


def _as_chain(occurrence: Any) -> tuple[Any, Array, Array]:
    chain = chain_of(occurrence).expanded()
    return chain.matrix, limiting_distribution(chain.matrix, chain.start), chain.states == 1
