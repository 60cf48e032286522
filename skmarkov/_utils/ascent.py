"""Quasi-Newton ascent of a likelihood whose EM step is known, and the curvature at the top.

The inverse information of the complete data, the *metric*, turns a gradient into about an EM step.
Limited-memory BFGS then learns only what the missing data add (Jamshidian and Jennrich, 1997).
Probabilities and rates enter as square roots, so that 0 is a point like any other.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from skmarkov._utils.validation import Array

Metric: TypeAlias = Callable[[Array], Array]

FLOOR = 1e-12  # under each probability during a fit, so that no data are impossible
_MEMORY = 20
_ROUND = 30  # steps for which a metric is kept
_PATIENCE = 3  # small gains in a row
_PROBE = 1e-3  # of a standard error


class Surface(Protocol):
    def slope(self, theta: Array) -> tuple[float, Array]:
        """The objective and its gradient."""

    def metric(self, theta: Array) -> Metric: ...


@dataclass
class Run:
    theta: Array
    objective: float = -np.inf
    n_iter: int = 0
    converged: bool = False


def ascend(
    surface: Surface, run: Run, max_iter: int, least_gain: float, least_share: float = 0.0,
    trusts_metric: bool = False,
) -> Run:  # fmt: skip
    """The run continued until it gains too little, or has made `max_iter` steps in all.

    `least_share` is of the objective. A metric that is near the inverse information can be trusted
    to say when little is left to gain.
    """
    theta, n_iter, n_small = run.theta, run.n_iter, 0
    value, gradient = surface.slope(theta)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    metric = surface.metric(theta)
    while n_iter < max_iter and n_small < _PATIENCE:
        n_iter += 1
        if (n_iter - run.n_iter) % _ROUND == 0:
            metric = surface.metric(theta)
        direction = _direction(gradient, history, metric)
        least = least_gain + least_share * abs(value)
        if trusts_metric and gradient @ direction / 2 <= least:
            return Run(theta + direction, value, n_iter, True)
        found = _search(surface, theta, value, gradient, direction)
        if found is None:  # rounding hides any gain, unless the history misled
            n_small += 1 if history else _PATIENCE
            history.clear()
            continue
        move, higher, later = found
        if (curvature := move @ (gradient - later)) > 0:
            history.append((move, gradient - later, curvature))
        n_small = n_small + 1 if higher - value <= least else 0
        theta, value, gradient = theta + move, higher, later
    return Run(theta, value, n_iter, n_small >= _PATIENCE)


def first_of_best(runs: list[Run], slack: float) -> Run:
    """An earlier start keeps a tie, so that later ones matter only when they are better."""
    top = max(run.objective for run in runs)
    return next(run for run in runs if run.objective >= top - slack)


def covariance_factor(surface: Surface, theta: Array, report: Callable[[Array], Array]) -> Array:
    """F such that ``F @ F.T`` is the covariance of `report(theta)`, by the observed information.

    A quantity that moves along a flat ridge of the likelihood has a row of NaN.
    """
    scales = np.array([*map(surface.metric(theta), np.eye(len(theta)))])
    sizes = np.sqrt(np.diag(scales))
    spreads, axes = np.linalg.eigh(scales / np.outer(sizes, sizes))
    moves = _PROBE * (axes * np.sqrt(np.abs(spreads))).T * sizes
    changes = np.array([surface.slope(theta - x)[1] - surface.slope(theta + x)[1] for x in moves])
    information = changes @ moves.T / (2 * _PROBE**2)
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    slopes = np.array([report(theta + x) - report(theta - x) for x in moves]).T / (2 * _PROBE)
    loads, is_flat = slopes @ axes, curvatures < 1e-5
    factor = loads[:, ~is_flat] / np.sqrt(curvatures[~is_flat])
    factor = np.column_stack([factor, np.zeros(len(factor))])
    factor[(loads[:, is_flat] ** 2).sum(axis=1) > 1e-4 * (loads**2).sum(axis=1)] = np.nan
    return factor


def shares(roots: Array, floor: float = FLOOR) -> Array:
    """Distributions along the last axis, from their square roots."""
    squares = roots * roots + floor
    return squares / squares.sum(axis=-1, keepdims=True)


def roots_of(counts: Array) -> Array:
    """The square roots of the distributions that maximise the likelihood of counts."""
    counts = np.maximum(counts, 1e-300)
    return np.sqrt(counts / counts.sum(axis=-1, keepdims=True))


def slope_of_roots(roots: Array, counts: Array) -> Array:
    """The gradient of ``sum(counts * log(shares(roots)))``."""
    squares = roots * roots + FLOOR
    overall = counts.sum(axis=-1, keepdims=True) / squares.sum(axis=-1, keepdims=True)
    return 2 * roots * (counts / squares - overall)


def scale_of_roots(roots: Array, counts: Array, unit: float) -> Array:
    """The metric, which is diagonal. `unit` is the weight of one observation."""
    scales = (roots * roots).sum(axis=-1) / (4 * counts.sum(axis=-1) + 0.1 * unit)
    return scales.repeat(roots.shape[-1])


def without_traces(roots: Array, counts: Array, unit: float) -> Array:
    """With exactly 0 for the probabilities that the ascent was taking there."""
    return np.where((counts < 1e-5 * unit) & (shares(roots) < 1e-6), 0.0, roots)


def _direction(
    gradient: Array, history: deque[tuple[Array, Array, float]], metric: Metric
) -> Array:
    shares = []
    for move, change, curvature in reversed(history):
        shares.append(move @ gradient / curvature)
        gradient = gradient - shares[-1] * change
    direction = metric(gradient)
    if history:
        _, change, curvature = history[-1]
        direction *= max(curvature / (change @ metric(change)), 1e-3)
    for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * move
    return direction


def _search(
    surface: Surface, theta: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """A move that meets Wolfe's conditions, or else the last that gained; and what lies there."""
    rise, low, high, length, best = gradient @ direction, 0.0, np.inf, 1.0, None
    for _ in range(25):
        if not length * rise > 1e-15 * abs(value):
            break
        with np.errstate(all="ignore"):
            higher, later = surface.slope(theta + length * direction)
        if higher >= value + 1e-4 * length * rise and np.isfinite(later).all():
            low, best = length, (length * direction, higher, later)
            if later @ direction <= 0.9 * rise:
                break
        else:
            high = length
        length = 4 * length if high == np.inf else low + (high - low) / 3
    return best
