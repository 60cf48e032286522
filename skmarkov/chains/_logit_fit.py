"""A multinomial logit with a ridge for each group of parameters, fitted a batch at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from skmarkov._utils.validation import Array
from skmarkov.chains._logit_terms import Rows

FIRST_RIDGE = 10.0  # from which the evidence sets out
_ROUNDS = 3
_MOST_RIDGE = 1e4
_MOST_ITERATIONS = 500
_HESSIAN_CELLS = 2**21


class Batch(NamedTuple):
    rows: Rows
    targets: Array
    weights: Array


class Estimate(NamedTuple):
    parameters: Array
    n_iter: int
    converged: bool


def probabilities(rows: Rows, weights: Array, shared: Array) -> Array:
    """Of shape (n_states, n)."""
    scores = weights[: len(rows.dense)].T @ rows.dense
    scores += (rows.spread @ weights[len(rows.dense) :]).T
    if len(shared):
        scores += np.tensordot(shared, rows.shared, 1)
    scores -= scores.max(axis=0)
    np.exp(np.maximum(scores, -700, out=scores), out=scores)
    scores /= scores.sum(axis=0)
    return scores


@dataclass(frozen=True)
class Problem:
    batches: Callable[[], Iterable[Batch]]
    to_weights: Any
    n_states: int

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient."""
        value, by_weight, by_shared = 0.0, 0.0, 0.0
        for (rows, targets, weights), proba in self._predicted(parameters):
            own = targets * len(targets) + np.arange(len(targets))
            value -= weights @ np.log(proba.ravel()[own])
            proba.ravel()[own] -= 1
            proba *= weights
            by_weight += np.vstack([rows.dense @ proba.T, rows.spread.T @ proba.T])
            by_shared += rows.shared.reshape(-1, proba.size) @ proba.ravel()
        return value, np.append(self.to_weights.T @ np.ravel(by_weight), by_shared)

    def curvature(self, parameters: Array) -> Array:
        """The diagonal of the Hessian, but for the products of unknown levels."""
        by_weight, by_shared = 0.0, 0.0
        for (rows, _, weights), proba in self._predicted(parameters):
            spread = (proba * (1 - proba) * weights).T
            by_weight += np.vstack([rows.dense**2 @ spread, rows.spread.power(2).T @ spread])
            means = np.einsum("mkn,kn->mn", rows.shared, proba)
            by_shared += (
                np.einsum("mkn,mkn,kn->mn", rows.shared, rows.shared, proba) - means**2
            ) @ weights
        return np.maximum(np.append(self.to_weights.power(2).T @ np.ravel(by_weight), by_shared), 0)

    def hessian(self, parameters: Array) -> Array:
        """The covariance over the states of each parameter's term, summed over the rows."""
        hessian, maps = np.zeros((len(parameters),) * 2), []
        for state in range(self.n_states):
            own = self.to_weights[state :: self.n_states]
            used = np.unique(own.indices)
            maps.append(
                (np.append(used, np.arange(own.shape[1], len(parameters))), own[:, used].toarray())
            )
        size = max(_HESSIAN_CELLS // max(len(parameters), 1), 1)
        for (rows, _, weights), proba in self._predicted(parameters):
            for at in (slice(first, first + size) for first in range(0, len(weights), size)):
                dense, spread, roots = rows.dense[:, at], rows.spread[at], np.sqrt(proba[:, at])
                means = np.zeros((len(parameters), roots.shape[1]))
                for (used, own), root, shared in zip(
                    maps, roots, rows.shared[..., at].swapaxes(0, 1), strict=True
                ):
                    terms = own[: len(dense)].T @ dense + (spread @ own[len(dense) :]).T
                    terms = np.vstack([terms, shared]) * (root * np.sqrt(weights[at]))
                    hessian[np.ix_(used, used)] += terms @ terms.T
                    means[used] += terms * root
                hessian -= means @ means.T
        return hessian

    def _predicted(self, parameters: Array) -> Iterable[tuple[Batch, Array]]:
        own, shared = np.split(parameters, [self.to_weights.shape[1]])
        weights = (self.to_weights @ own).reshape(-1, self.n_states)
        return ((batch, probabilities(batch.rows, weights, shared)) for batch in self.batches())


def fit_ridge(
    problem: Problem, start: Array, ridges: Array, curvature: Array, tol: float
) -> Estimate:
    """L-BFGS on parameters that `curvature` puts on one scale."""
    scales = 1 / np.sqrt(curvature + ridges)

    def loss(z: Array) -> tuple[float, Array]:
        parameters = z * scales
        value, gradient = problem.loss(parameters)
        return value + ridges @ parameters**2 / 2, (gradient + ridges * parameters) * scales

    options = {"maxiter": _MOST_ITERATIONS, "ftol": tol, "maxcor": 20 if len(start) < 10**5 else 5}
    run = minimize(loss, start / scales, jac=True, method="L-BFGS-B", options=options)
    return Estimate(run.x * scales, run.nit, run.status != 1)


def choose_ridges(
    problem: Problem, start: Array, ridges: Array, groups: Array, is_free: Array
) -> tuple[Array, Array]:
    """MacKay's updates of the free groups' ridges, and the parameters that they last saw.

    A ridge is the number of well-determined parameters in its group over their sum of squares.
    """
    parameters, curvature = start, problem.curvature(start)
    for _ in range(_ROUNDS):
        parameters = fit_ridge(problem, parameters, ridges[groups], curvature, 1e-5).parameters
        curvature = problem.curvature(parameters)
        determined, squares = (
            np.bincount(groups, each, len(ridges))
            for each in (curvature / (curvature + ridges[groups]), parameters**2)
        )
        # A group that the data say nothing about keeps the first ridge.
        found = (determined + 0.01) / (squares + 0.01 / FIRST_RIDGE)
        ridges = np.where(is_free, np.minimum(found, _MOST_RIDGE), ridges)
    return ridges, parameters


def fit_unpenalised(problem: Problem, size: int) -> Estimate:
    """Newton's method. Where the data are separated, it stops once nothing is left to gain."""
    parameters = np.zeros(size)
    value, gradient = problem.loss(parameters)
    for n_iter in range(1, 101):
        step = -inverse(problem.hessian(parameters))[0] @ gradient
        gain = -gradient @ step / 2
        for _ in range(40):
            trial = problem.loss(parameters + step)
            if trial[0] <= value * (1 + 1e-13):
                break
            step /= 2
        parameters, (value, gradient) = parameters + step, trial
        if gain < 1e-9:
            return Estimate(parameters, n_iter, True)
    return Estimate(parameters, n_iter, False)


def inverse(hessian: Array) -> tuple[Array, Array]:
    """The pseudo-inverse, and as columns the directions that the data do not determine."""
    scales = np.sqrt(np.where(np.diag(hessian) > 1e-100, np.diag(hessian), 1.0))
    values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
    is_flat, vectors = values < 1e-11, vectors / scales[:, None]
    kept, flat = vectors[:, ~is_flat], vectors[:, is_flat]
    return kept / values[~is_flat] @ kept.T, flat / np.linalg.norm(flat, axis=0)
