"""Statistics of rows that count unequally often."""

from typing import Any

import numpy as np

from skmarkov._utils.validation import Array


def weighted_quantiles(values: Array, weights: Array, levels: Any) -> Array:
    """The least values at which the weights reach each share of their sum."""
    order = np.argsort(values)
    ends = np.cumsum(weights[order])
    return values[order[np.searchsorted(ends, np.multiply(levels, ends[-1] * (1 - 1e-12)))]]


def slice_means(values: Array, weights: Array, n_slices: int) -> Array:
    """The means of ascending slices of equal weight, which together keep the mean of all."""
    order = np.argsort(values)
    ends, sums = (np.append(0, np.cumsum(each[order])) for each in (weights, weights * values))
    means = (
        np.diff(np.interp(np.linspace(0, ends[-1], n_slices + 1), ends, sums)) * n_slices / ends[-1]
    )
    return np.clip(np.maximum.accumulate(means), values[order[0]], values[order[-1]])


def centres_and_spreads(terms: Array, weights: Array) -> tuple[Array, Array]:
    """Of each column. A constant one has an infinite spread, so that it standardises to 0."""
    shares = weights / weights.sum()
    moves = terms - terms[:1]  # which lose no digits to a large mean
    centres = shares @ moves
    spreads = np.sqrt(shares @ (moves - centres) ** 2)
    centres += terms[0]
    return centres, np.where(spreads > 1e-13 * np.abs(centres), spreads, np.inf)
