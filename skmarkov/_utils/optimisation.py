"""The maximum of a likelihood with an analytic gradient, and the curvature there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from skmarkov._utils.validation import Array


class Optimum(NamedTuple):
    x: Array
    loss: float
    n_iter: int
    converged: bool


def best_of_starts(
    loss: Callable[[Array], tuple[float, Array]], starts: Array, max_iter: int, tol: float
) -> Optimum:
    """The lowest end of BFGS runs. L-BFGS-B waits on BLAS threads, for long on a busy machine."""
    options = {"maxiter": max_iter, "gtol": tol}
    runs = [minimize(loss, start, jac=True, method="BFGS", options=options) for start in starts]
    best = min(runs, key=lambda run: run.fun)
    # Status 1 is max_iter; 2 is a line search that rounding stopped, at the minimum.
    return Optimum(best.x, best.fun, max(best.nit, 1), best.status != 1)


def covariance_from_gradient(gradient: Callable[[Array], Array], steps: Array) -> Array:
    """The inverse of minus the Hessian, or NaN throughout unless the maximum is strict.

    `gradient` takes a move away from the estimate, and `steps` are the central differences.
    """
    size = len(steps)
    rows = [(gradient(-move) - gradient(move)) / (2 * move.sum()) for move in np.diag(steps)]
    information = np.reshape(rows, (size, size))
    information = (information + information.T) / 2
    if size and np.isfinite(information).all() and (np.diag(information) > 0).all():
        scales = np.sqrt(np.outer(np.diag(information), np.diag(information)))
        if np.linalg.eigvalsh(information / scales)[0] > 1e-7:
            return np.linalg.inv(information / scales) / scales
    return np.full((size, size), np.nan)
