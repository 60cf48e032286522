"""The maximum of a concave likelihood, the penalty that the evidence favours, and inverses."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from skmarkov._utils import ascent
from skmarkov._utils.validation import Array

_MOST_STEPS = 500
FIRST_RIDGE = 10.0  # from which the evidence sets out
COLLINEAR = 1e-11  # the share of a term's variance that the earlier terms must leave unexplained


class Concave(Protocol):
    @property
    def magnitude(self) -> float:
        """Of the terms that cancel in the objective."""

    def objective(self, coef: Array) -> float: ...

    def newton_step(self, coef: Array) -> tuple[Array, float]:
        """The step, and the gain that it promises."""

    def separates(self, step: Array, slack: float) -> bool:
        """Whether there is no maximum in this direction."""

    def refitted(self, coef: Array) -> Self:
        """With its best parameters besides the coefficients; itself if none changes."""


class Climb(NamedTuple):
    problem: Any
    coef: Array
    n_iter: int
    converged: bool
    separated: bool = False


def newton(problem: Concave, coef: Array, max_iter: int, tol: float) -> Climb:
    for n_iter in range(1, max_iter + 1):
        step, gain = problem.newton_step(coef)
        if problem.separates(step, 1e-3 if gain <= tol else 1e-7):
            return Climb(problem, coef, n_iter, converged=False, separated=True)
        coef = moved(problem, coef, step)
        problem, before = problem.refitted(coef), problem
        if gain <= tol and (n_iter > 1 or problem is before):
            return Climb(problem, coef, n_iter, converged=True)
    return Climb(problem, coef, max_iter, converged=False)


def moved(problem: Concave, coef: Array, step: Array) -> Array:
    """The coefficients after the step, which is halved until it does no harm."""
    current = problem.objective(coef)
    least = current - 1e-13 * (abs(current) + problem.magnitude)
    trials = (coef + step / 2**halvings for halvings in range(60))
    return next((trial for trial in trials if problem.objective(trial) >= least), coef)


def with_ridges(
    slope: Callable[[Array], tuple[float, Array]],
    start: Array,
    ridges: Array,
    guide: Array,
    tol: float,
) -> ascent.Run:
    """A penalised maximum by quasi-Newton steps, which need only a rough information as a `guide`.

    That may be the information of a sample, or its diagonal. `tol` is a share of the objective.
    """
    metric: Any = (1 / (guide + ridges)).__mul__ if guide.ndim == 1 else None
    if metric is None:
        # The margin keeps rounding from spoiling a direction that the ridge alone holds.
        factor = cho_factor(guide + np.diag(ridges + 1e-10 * np.diag(guide)), check_finite=False)
        metric = partial(cho_solve, factor, check_finite=False)

    def penalised(coef: Array) -> tuple[float, Array]:
        value, gradient = slope(coef)
        return value - ridges @ coef**2 / 2, gradient - ridges * coef

    surface = SimpleNamespace(slope=penalised, metric=lambda _: metric)
    return ascent.ascend(surface, ascent.Run(start), _MOST_STEPS, 0, tol, guide.ndim == 2)


def ridge_by_evidence(n_determined: Any, squares: Any) -> Any:
    """MacKay's update, from the well-determined coefficients' number and their sum of squares.

    Coefficients that the data say nothing about keep the first ridge.
    """
    return (np.maximum(n_determined, 0) + 0.01) / (squares + 0.01 / FIRST_RIDGE)


def pseudo_inverse(information: Array, least: float = 1e-15) -> tuple[Array, Array]:
    """And as columns, the directions that the data do not determine. Units do not matter."""
    scales = np.sqrt(np.abs(np.diag(information)))
    scales = np.where(scales > 1e-50, scales, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    is_flat = np.abs(values) <= least * np.abs(values).max(initial=0)
    kept, flat = (vectors[:, own] / scales[:, None] for own in (~is_flat, is_flat))
    return kept / values[~is_flat] @ kept.T, flat / np.linalg.norm(flat, axis=0)


def root_of(covariance: Array) -> Array:
    """A matrix whose product with its transpose is this one. Units do not matter; NaN is 0."""
    covariance = np.nan_to_num(covariance, posinf=0, neginf=0)
    scales = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    return scales[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])


def inverse_of(information: Array) -> Array:
    return pseudo_inverse(information)[0]


def independent(products: Array, limits: Any = COLLINEAR) -> Array:
    """The columns that the earlier ones do not determine, by elimination in their Gram matrix."""
    kept, limits = np.zeros(len(products), bool), np.broadcast_to(limits, len(products))
    for i in range(len(products)):
        kept[i] = products[i, i] > limits[i]
        if kept[i]:
            products[i:, i:] -= np.outer(products[i:, i], products[i, i:]) / products[i, i]
    return kept
