"""Maximum likelihood for mixtures over lags, by accelerated EM on distinct windows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from skmarkov._utils.validation import Array, check_size
from skmarkov.mixtures._mixture import LagMixture

_SCREENING_ITERATIONS = 10
_FINALISTS = 3
_SMALL = 20_000  # windows times components, up to which every start runs to its end
_NEGLIGIBLE = 1e-4  # an expected count


@dataclass
class EMRun:
    theta: Array
    objective: float = -np.inf
    n_iter: int = 0
    converged: bool = False

    def climb(self, mixture: LagMixture, max_iter: int, tol: float) -> "EMRun":
        from skmarkov.mixtures._em_kernels import squarem

        if not self.converged and self.n_iter < max_iter:
            least_gain = tol * mixture.counts.sum()
            self.objective, n_iter, self.converged = squarem(
                mixture, self.theta, max_iter - self.n_iter, least_gain
            )
            self.n_iter += n_iter
        return self


def maximise(mixture: LagMixture, starts: Iterable[Array], max_iter: int, tol: float) -> EMRun:
    """The best run from these starts. On large data only the most promising run to their end."""
    first = max_iter if mixture.cells.size <= _SMALL else min(max_iter, _SCREENING_ITERATIONS)
    runs = [EMRun(mixture.normalise(theta)).climb(mixture, first, tol) for theta in starts]
    cut = sorted(run.objective for run in runs)[-_FINALISTS:][0]
    runs = [run.climb(mixture, max_iter, tol) for run in runs if run.objective >= cut]
    # An earlier start keeps a tie, so that the random ones matter only when they are better.
    top = max(run.objective for run in runs)
    best = next(run for run in runs if run.objective >= top - 100 * tol * mixture.counts.sum())
    return _reach_boundary(mixture, best, tol) if best.converged else best


def covariance(mixture: LagMixture, theta: Array) -> Array:
    """The inverse observed information, with entries at 0 held there."""
    (n_windows, n_components), size = mixture.cells.shape, len(theta)
    check_size("The information matrix", [8, size, size], "Use stats.bootstrap instead.")
    components = np.broadcast_to(np.arange(n_components), mixture.cells.shape)
    proba = mixture.probabilities(theta)
    slopes = np.hstack([theta[mixture.cells], theta[components]])
    slopes *= (np.sqrt(mixture.counts) / proba)[:, None]
    places = np.hstack([components, mixture.cells])
    rows = np.repeat(np.arange(n_windows), 2 * n_components)
    scores = sparse.csr_array((slopes.ravel(), (rows, places.ravel())), shape=(n_windows, size))
    cross = np.zeros((size, size))
    np.add.at(cross, (components, mixture.cells), (mixture.counts / proba)[:, None])
    curvature = np.divide(mixture.prior, theta**2, out=np.zeros(size), where=theta > 0)
    information = (scores.T @ scores).toarray() - cross - cross.T + np.diag(curvature)

    # Move along differences from each group's largest entry, so that groups keep their sums.
    by_size = np.lexsort([theta, mixture.groups])
    largest = by_size[np.diff(mixture.groups[by_size], append=-1) != 0][mixture.groups]
    free = np.flatnonzero((theta > 0) & (largest != np.arange(size)))
    directions = np.zeros((size, len(free)))
    directions[free, np.arange(len(free))] = 1
    directions[largest[free], np.arange(len(free))] = -1
    if not free.size:
        return np.zeros((size, size))
    diagonal = (directions * (information @ directions)).sum(axis=0)
    directions /= np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    scaled = directions.T @ information @ directions
    return directions @ linalg.pinvh(scaled, rtol=1e-6) @ directions.T


def _reach_boundary(mixture: LagMixture, run: EMRun, tol: float) -> EMRun:
    """Set to 0 the entries that EM is taking there, which it would only approach."""
    from skmarkov.mixtures._em_kernels import expected_counts

    expected = np.empty(len(run.theta))
    expected_counts(mixture, run.theta, expected)
    fading = (expected < _NEGLIGIBLE) & (mixture.prior == 0)
    fading &= (np.bincount(mixture.groups, ~fading) > 0)[mixture.groups]
    if not run.theta[fading].any():
        return run
    exact = EMRun(mixture.normalise(np.where(fading, 0, run.theta))).climb(mixture, 10, tol)
    if not exact.objective >= run.objective - tol * mixture.counts.sum():
        return run
    return EMRun(exact.theta, exact.objective, run.n_iter, converged=True)
