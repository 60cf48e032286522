"""Least squares from the moments of the windows: the M-step, for every order at once."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

from skmarkov._inference.gaussian.system import LinearDynamics
from skmarkov._utils.validation import Array
from skmarkov.gaussian._record import Record

_BATCH = 2**17  # numbers
# In standardised units: what a regressor must add to those before it, and the least noise.
_LEAST_NOVELTY, _LEAST_VARIANCE, _LEAST_EIGENVALUE = 1e-10, 1e-14, 1e-10


def moments_of(record: Record, values: Array) -> Array:
    """The weighted sum of the squares of (terms, window, step), for complete `values`."""
    windows = sliding_window_view(values.ravel(), (record.order + 1) * values.shape[1])
    windows, steps = windows[:: values.shape[1]], np.flatnonzero(record.weights)
    size = record.terms.width + windows.shape[1]
    total = np.zeros((size, size))
    for at in np.array_split(steps, len(steps) * size // _BATCH + 1):
        rows = np.hstack([record.terms[at].dense(), windows[at - record.order]])
        rows *= np.sqrt(record.weights[at])[:, None]
        total += rows.T @ rows
    return total


class LeastSquares(NamedTuple):
    """The terms and then the lags, newest first, are taken in turn unless they add nothing."""

    moments: Array  # means, not sums
    n_terms: int
    width: int
    taken: Array  # the regressors' places in the moments
    factor: Array  # of Cholesky, with a column for each of them

    @classmethod
    def of(cls, moments: Array, n_terms: int, width: int) -> "LeastSquares":
        lags = np.arange(n_terms, len(moments) - width).reshape(-1, width)[::-1]
        rows, taken = np.zeros(moments.shape), list[int]()
        for i in [*range(n_terms), *lags.ravel().tolist()]:
            rest = moments[i] - rows[: len(taken), i] @ rows[: len(taken)]
            if rest[i] > _LEAST_NOVELTY:
                rows[len(taken)] = rest / np.sqrt(rest[i])
                taken.append(i)
        return cls(moments, n_terms, width, np.array(taken, int), rows[: len(taken)].T)

    @property
    def order(self) -> int:
        return (len(self.moments) - self.n_terms) // self.width - 1

    def rank(self, order: int) -> int:
        """How many regressors a fit of this order has."""
        oldest = len(self.moments) - (order + 1) * self.width
        return int(np.count_nonzero((self.taken < self.n_terms) | (self.taken >= oldest)))

    def noise(self, order: int) -> Array:
        return self._residual(slice(-self.width, None), self.rank(order))

    def dynamics(self, order: int | None = None) -> LinearDynamics:
        """Any lags beyond `order` are idle."""
        order = self.order if order is None else order
        coefficients = self._coefficients(slice(-self.width, None), self.rank(order))
        window = slice(self.n_terms, -self.width)
        return LinearDynamics(
            coefficients[window].T, coefficients[: self.n_terms], self.noise(order),
            self._coefficients(window, self.rank(0))[: self.n_terms],
            self._residual(window, self.rank(0)),
        )  # fmt: skip

    def shortened(self, order: int) -> "LeastSquares":
        kept = np.r_[: self.n_terms, -(order + 1) * self.width : 0]
        return LeastSquares.of(self.moments[np.ix_(kept, kept)], self.n_terms, self.width)

    def _coefficients(self, targets: slice, rank: int) -> Array:
        known, taken = self.factor[targets, :rank].T, self.taken[:rank]
        coefficients = np.zeros((len(self.moments), known.shape[1]))
        if known.size:
            coefficients[taken] = solve_triangular(self.factor[taken, :rank].T, known)
        return coefficients

    def _residual(self, targets: slice, rank: int) -> Array:
        known = self.factor[targets, :rank]
        return _positive(self.moments[targets, targets] - known @ known.T)


def _positive(covariance: Array) -> Array:
    """Constant columns, and those that others determine, get a trace of noise."""
    variances = np.diag(covariance)
    scales = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    is_noisy = variances > _LEAST_VARIANCE
    correlation = covariance / np.outer(scales, scales) * np.outer(is_noisy, is_noisy)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    correlation += (vectors * np.maximum(_LEAST_EIGENVALUE - values, 0)) @ vectors.T
    return (correlation + correlation.T) / 2 * np.outer(scales, scales)
