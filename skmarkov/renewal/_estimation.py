"""Estimates of theta = (a1, a2, p1, p2), by maximum likelihood or by moments."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skmarkov._utils.optimisation import best_of_starts, covariance_from_gradient
from skmarkov._utils.validation import Array
from skmarkov.renewal._spells import Spells

MARGIN = 1e-9  # estimates stay this far inside [0, 1], so that no series is impossible

# a1, a2, how far p1 lies from the rate towards 1, and p2 as a share of the rate.
# Short records often have their best maximum near an edge, which the later starts find.
_STARTS = [
    (0.5, 0.5, 0.6, 0.5),
    (0.9, 0.9, 0.3, 0.7),
    (0.03, 0.03, 0.05, 0.3),
    (0.1, 0.97, 0.9, 0.9),
    (0.15, 0.15, 0.8, 0.7),
    (0.03, 0.03, 0.15, 0.85),
]
_SHORT_STARTS = [
    (0.7, 0.97, 0.99, 0.9),
    (0.97, 0.03, 0.05, 0.5),
    (0.9, 0.65, 0.03, 0.65),
    (0.03, 0.9, 0.99, 0.9),
]
_SHORT_RECORD = 200  # spells: up to here the likelihood has more peaks, and a start costs little
_TRIAL_SPELLS = 8192


class RenewalEstimate(NamedTuple):
    theta: Array
    n_iter: int
    converged: bool


def maximise(
    spells: Spells, renewal: bool, n_init: int, max_iter: int, tol: float
) -> RenewalEstimate:
    """The best of several runs of BFGS.

    Each probability is the squared sine of a free angle. That evens out the curvature and, unlike
    a logit, reaches a maximum on the boundary in a few steps.
    """
    origin, basis = _free_parameters(renewal)
    n_dry, n_events = spells.totals()
    if not n_dry or not n_events:
        rate = 1 - MARGIN if n_events else MARGIN
        return RenewalEstimate(np.array([0.5, 0.5, rate, rate]), 1, True)
    rate = n_events / (n_dry + n_events)

    def theta_of(x: Array) -> Array:
        return origin + basis @ (MARGIN + (1 - 2 * MARGIN) * np.sin(x) ** 2)

    def loss(part: Spells, x: Array) -> tuple[float, Array]:
        value, gradient = part.log_likelihood(theta_of(x))
        slopes, size = (1 - 2 * MARGIN) * np.sin(2 * x), _size(part)
        return -value / size, -(gradient @ basis) * slopes / size

    further = np.random.default_rng(0).uniform(0.05, 0.95, (max(n_init - len(_STARTS), 0), 4))
    starts = np.vstack([_STARTS, further])[:n_init]
    if n_init >= len(_STARTS) and np.count_nonzero(spells.weights) <= _SHORT_RECORD:
        starts = np.vstack([starts, _SHORT_STARTS])
    starts = starts * [1, 1, 1 - rate, rate] + [0, 0, rate, 0]
    angles = np.arcsin(np.sqrt(starts[:, [0, 2, 3]] if renewal else starts))
    if np.count_nonzero(spells.weights) > 4 * _TRIAL_SPELLS:
        # Starts that meet on a part of a long record need not each be run on all of it.
        trial = partial(loss, spells.head(_TRIAL_SPELLS))
        ends = [best_of_starts(trial, start[None], max_iter, tol).loss for start in angles]
        angles = angles[np.unique(np.round(ends, 8), return_index=True)[1]]
    best = best_of_starts(partial(loss, spells), angles, max_iter, tol)
    theta = theta_of(best.x)
    short_first = theta if theta[2] >= theta[3] else theta[[1, 0, 3, 2]]
    return RenewalEstimate(short_first, best.n_iter, best.converged)


def on_boundary(theta: Array) -> Array:
    return np.minimum(theta, 1 - theta) < 1e-7


def covariance(spells: Spells, theta: Array, renewal: bool) -> Array:
    """The inverse observed information, with estimates on the boundary held fixed."""
    _, basis = _free_parameters(renewal)
    basis = basis[:, on_boundary(theta) @ np.abs(basis) == 0]
    steps = 1e-5 * np.minimum(theta, 1 - theta)[basis.argmax(axis=0)]

    def gradient(move: Array) -> Array:
        return spells.log_likelihood(theta + basis @ move)[1] @ basis

    result = basis @ covariance_from_gradient(gradient, steps) @ basis.T
    # With one type absent, or both alike, the other parameters are not identified.
    if on_boundary(theta)[:2][theta[:2] > 0.5].any() or theta[2] - theta[3] < 1e-4 * theta[2]:
        result[:] = np.nan
    result[on_boundary(theta)] = result[:, on_boundary(theta)] = np.nan
    return result


def match_moments(
    intervals: Array, weights: Array, chances: Array, renewal: bool
) -> RenewalEstimate:
    """Match three moments and the lag-1 covariance; NaN separates runs of intervals.

    E[X (X + 1) ... (X + k - 1)] / k! is the kth moment of the types' means 1 / p, and three
    moments fix a law on two points. Each interval counts inversely to its chance of being seen.
    """
    weights = weights / chances
    x, shares = intervals[~np.isnan(intervals)], weights[~np.isnan(intervals)]
    if max(len(x), shares.sum()) < 3:
        raise _infeasible(f"X has {len(x)} complete interval(s), and at least 3 are needed")
    mean, second, third = np.average([x, x * (x + 1) / 2, x * (x + 1) * (x + 2) / 6], 1, shares)
    spread = second - mean**2
    if spread <= 0:
        raise _infeasible("the intervals vary no more than geometric ones")
    lean = (third - 3 * mean * spread - mean**3) / spread
    short, long = mean + (lean + np.array([-1, 1]) * np.sqrt(lean**2 + 4 * spread)) / 2
    if short < 1:
        raise _infeasible(f"the short intervals would have the mean {short:.3g}, below 1")
    e1, beta = (long - mean) / (long - short), 0.0
    if not renewal:
        products = (intervals[1:] - mean) * (intervals[:-1] - mean)
        adjacent = ~np.isnan(products)
        if not adjacent.any():
            raise _infeasible("no two complete intervals are adjacent")
        beta = (
            np.average(products[adjacent], weights=(weights[1:] / chances[:-1])[adjacent]) / spread
        )
    stay = np.array([e1 + beta * (1 - e1), 1 - e1 + beta * e1])
    if not ((stay >= 0) & (stay < 1)).all():
        raise _infeasible(
            f"the intervals' autocorrelation needs stay_proba ({stay[0]:.3g}, {stay[1]:.3g})"
        )
    return RenewalEstimate(np.clip([*stay, 1 / short, 1 / long], MARGIN, 1 - MARGIN), 1, True)


def _size(spells: Spells) -> float:
    weights = spells.weights
    return float(np.count_nonzero(weights) if weights.dtype == bool else weights.sum())


def _free_parameters(renewal: bool) -> tuple[Array, Array]:
    """Theta as ``origin + basis @ free``: a renewal process has a2 = 1 - a1."""
    if renewal:
        return np.array([0.0, 1, 0, 0]), np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1]])
    return np.zeros(4), np.eye(4)


def _infeasible(cause: str) -> ValueError:
    return ValueError(f"The method of moments is infeasible: {cause}. Use method='ml'.")
