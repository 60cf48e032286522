"""Fitting Gaussian values, or vectors, given their hidden state."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skmarkov._inference.dense.learning import Stretches
from skmarkov._utils import ascent
from skmarkov._utils.segments import list_ranges
from skmarkov._utils.validation import Array, check_size
from skmarkov.hidden._families import Family, centres_among, middles
from skmarkov.hidden._sample import Sample

_PRIOR_SIZE = 1e-3  # observations like the pooled ones that each state is given
_RIDGE = 1e-12  # of the variance of a column
_WIDE = 8  # terms, from which matrix products beat a compiled loop
_BATCH = 2**15  # entries


class Gaussian(Family):
    """A matrix W whitens v = (1, lags, values): the entries of W v are standard normal.

    `theta` holds its entries but for the upper triangle of the last block. All is in standard
    units. A small conjugate prior bounds the likelihood, so that no variance reaches 0.
    """

    def __init__(self, sample: Sample) -> None:
        self.stretches, self._is_complete = sample.stretches, sample.is_complete
        typical, (n_steps, self._width) = sample.typical(), sample.values.shape
        self._origin, spread = typical[:, -1].mean(axis=0), typical[:, -1].std(axis=0)
        self._units = np.where(np.ptp(typical[:, -1], axis=0) > 0, spread, 1.0)
        self._flat = np.ascontiguousarray((sample.values - self._origin) / self._units).ravel()
        self._typical = (typical[:, -1] - self._origin) / self._units
        self._size = 1 + (sample.order + 1) * self._width
        self._mask = np.tri(self._size, dtype=bool)[-self._width :]
        self._diagonal = np.arange(self._width), np.arange(self._size - self._width, self._size)
        steps = np.flatnonzero(sample.is_complete)
        visits = np.zeros((n_steps, 1))
        visits[steps, 0] = sample.weights_at(steps)
        ridge = np.diag(np.append(0, np.full(self._size - 1, _RIDGE)))
        self._pooled = self._moments(visits, self.stretches)[0] / sample.total + ridge
        self._prior = _PRIOR_SIZE * sample.unit * self._pooled + sample.total * ridge

    def start(self, n_hidden: int, rng: np.random.Generator | None) -> Array:
        pooled = self._whiteners(self._pooled[None])[0]
        whiteners, block = np.tile(pooled, (n_hidden, 1, 1)), pooled[:, -self._width :]
        centres = self._typical[centres_among(self._typical, n_hidden, rng)]
        # Under an autoregression a state's level moves its intercept only by what the lags leave.
        lasting = pooled[:, 1:].reshape(self._width, -1, self._width).sum(axis=1)
        if rng is not None:
            kept = rng.uniform(0, 1.2, (n_hidden, 1, 1)) if rng.random() < 0.5 else 1
            whiteners[:, :, 1 : -self._width] *= kept
            lasting = block + kept * (lasting - block)
        whiteners[:, :, 0] = -(lasting @ centres[..., None])[..., 0]
        sharpness = 2 - middles(n_hidden) if rng is None else rng.lognormal(0.3, 0.6, n_hidden)
        return whiteners[:, self._mask] * sharpness[:, None]

    def table(self, theta: Array, stretches: Stretches) -> tuple[Array, Any]:
        from skmarkov.hidden._family_kernels import normal_table

        shape, whiteners = (len(self._is_complete), len(theta)), self._matrices(theta)
        check_size("Smoothing these steps", shape, "Fit a part of them, or fewer hidden states.")
        table = np.empty(shape)
        heights = self._log_determinants(whiteners) - np.log(self._units * (2 * np.pi) ** 0.5).sum()
        if self._size >= _WIDE:
            return table, self._wide_table(stretches, whiteners, heights, table)
        return table, normal_table(
            self._flat, self._is_complete, stretches.starts, stretches.stops, stretches.weights,
            whiteners, heights, table,
        )  # fmt: skip

    def statistics(
        self, theta: Array, stretches: Stretches, visits: Array, scales: Any
    ) -> tuple[Any, float]:
        return self._moments(visits, stretches) + self._prior, scales + self.log_prior(theta)

    def log_prior(self, theta: Array) -> float:
        whiteners = self._matrices(theta)
        squares = np.sum(whiteners @ self._prior * whiteners)
        return float(self._prior[0, 0] * self._log_determinants(whiteners).sum() - squares / 2)

    def maximum(self, theta: Array, stats: Any) -> Array:
        return self._whiteners(stats)[:, self._mask]

    def slope(self, theta: Array, stats: Any) -> Array:
        whiteners = self._matrices(theta)
        slopes = -whiteners @ stats
        slopes[:, *self._diagonal] += stats[:, :1, 0] / whiteners[:, *self._diagonal]
        return slopes[:, self._mask]

    def metric(self, theta: Array, stats: Any) -> ascent.Metric:
        inverses, shares = np.linalg.inv(np.linalg.cholesky(stats)), self._mask.astype(float)
        shares[self._diagonal] = 0.5

        def apply(gradient: Array) -> Array:
            slopes = self._matrices(gradient.reshape(theta.shape))
            return ((slopes @ inverses.swapaxes(1, 2) * shares) @ inverses)[:, self._mask].ravel()

        return apply

    def levels(self, stats: Any) -> Array:
        return stats[:, 0, -self._width] / stats[:, 0, 0]

    def revived(self, theta: Array, least: float) -> Array:
        return theta.copy()

    def parameters(self, theta: Array) -> dict[str, Array]:
        whiteners, width = self._matrices(theta), self._width
        roots = self._units[:, None] * np.linalg.inv(whiteners[:, :, -width:])
        slopes = -roots @ whiteners[:, :, :-width]
        by_lag = slopes[:, :, 1:].reshape(len(theta), width, -1, width) / self._units
        coef = by_lag.swapaxes(1, 2)[:, ::-1].copy()
        return {
            "intercept": self._origin + slopes[:, :, 0] - coef.sum(axis=1) @ self._origin,
            "coef": coef,
            "covariances": roots @ roots.swapaxes(1, 2),
        }

    def prior_shares(self, theta: Array, stats: Any) -> Array:
        """How much of each state's variance is due to the prior, in the direction where most is."""
        whiteners = self._matrices(theta)
        spreads = whiteners @ self._prior @ whiteners.swapaxes(1, 2)
        return np.linalg.eigvalsh(spreads)[:, -1] / stats[:, 0, 0]

    def _matrices(self, theta: Array) -> Array:
        whiteners = np.zeros((len(theta), self._width, self._size))
        whiteners[:, self._mask] = theta
        return whiteners

    def _whiteners(self, moments: Array) -> Array:
        return np.linalg.inv(np.linalg.cholesky(moments / moments[:, :1, :1]))[:, -self._width :]

    def _log_determinants(self, whiteners: Array) -> Array:
        return np.log(np.abs(whiteners[:, *self._diagonal])).sum(axis=1)

    def _moments(self, visits: Array, stretches: Stretches) -> Array:
        from skmarkov.hidden._family_kernels import add_moments

        moments = np.zeros((self._size, self._size, visits.shape[1]))
        if self._size >= _WIDE:
            for steps, vectors in self._batches(stretches):
                for state, shares in enumerate(visits[steps].T):
                    moments[..., state] += (vectors * shares[:, None]).T @ vectors
            return np.ascontiguousarray(moments.T)
        add_moments(
            self._flat, self._is_complete, stretches.starts, stretches.stops, visits, moments
        )
        return np.ascontiguousarray(moments.T)

    def _batches(self, stretches: Stretches) -> Iterator[tuple[Array, Array]]:
        """Complete steps, and their vectors v."""
        steps = list_ranges(stretches.starts, stretches.stops - stretches.starts)
        steps, size = steps[self._is_complete[steps]], max(_BATCH // self._size, 256)
        windows = sliding_window_view(self._flat, self._size - 1)
        for batch in np.split(steps, range(size, len(steps), size)):
            vectors = np.ones((len(batch), self._size))
            vectors[:, 1:] = windows[(batch + 1) * self._width - (self._size - 1)]
            yield batch, vectors

    def _wide_table(
        self, stretches: Stretches, whiteners: Array, heights: Array, table: Array
    ) -> float:
        """As `normal_table`."""
        table[:], total = 1.0, 0.0
        for steps, vectors in self._batches(stretches):
            residuals = whiteners @ vectors.T
            logs = heights[:, None] - np.einsum("kcn,kcn->kn", residuals, residuals) / 2
            highest = logs.max(axis=0)
            table[steps] = np.exp(np.maximum(logs - highest, -200)).T
            total += np.sum(highest * (stretches.weights[steps] if len(stretches.weights) else 1))
        return total
