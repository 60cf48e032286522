"""The long-run mean and variance of the number of wet days, for any occurrence model."""

from typing import Any

import numpy as np

from skmarkov._base._access import chain_of
from skmarkov._linalg.stationary import limiting_distribution
from skmarkov._utils.validation import Array
from skmarkov.renewal import MarkovRenewal


def wet_day_rate(occurrence: Any) -> float:
    if isinstance(occurrence, MarkovRenewal):
        return occurrence.rate_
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
        ahead = matrix @ ahead
        covariances.append((long_run * (wet - rate)) @ ahead)
    last = np.minimum(days, len(covariances) - 1)
    plain = np.cumsum(covariances)[last]
    weighted = np.cumsum(np.arange(len(covariances)) * covariances)[last]
    return days * rate * (1 - rate) + 2 * (days * plain - weighted)


def _as_chain(occurrence: Any) -> tuple[Any, Array, Array]:
    chain = chain_of(occurrence).expanded()
    return chain.matrix, limiting_distribution(chain.matrix, chain.start), chain.states == 1
