"""The MTD model as a `LagMixture`, with its starting values and parameter counts."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from skmarkov._inference.counting import Windows
from skmarkov._utils.validation import Array, check_size
from skmarkov.mixtures._mixture import LagMixture

_LARGEST_REGRESSION = 2000  # lags times states


class MTDLikelihood:
    """Cells are numbered as in a stack of matrices: one, or one per lag.

    Unless `dense`, the cells that no window uses are lumped into one entry per row, so that a step
    costs what was seen rather than the square of the number of states.
    """

    def __init__(
        self, windows: Windows, n_states: int, per_lag: bool, alpha: float, *, dense: bool = False
    ) -> None:
        self.windows, self.n_states = windows, n_states
        self.lagged = windows.contexts[:, ::-1].astype(int)  # by ascending lag
        self.n_lags = n_lags = self.lagged.shape[1]
        self.shape = (n_lags if per_lag else 1, n_states, n_states)
        check_size("The transition matrices", self.shape, "Use MarkovChain or JacobsLewis.")
        rows = self.lagged + per_lag * n_states * np.arange(n_lags)
        numbers = rows * n_states + windows.targets[:, None]
        self.used = np.full(self.shape, dense)
        self.used.ravel()[numbers] = True
        self.n_unused = n_states - self.used.sum(axis=2).ravel()
        places = n_lags - 1 + np.cumsum(self.used)
        row_groups = 1 + np.arange(len(self.n_unused))
        groups = [
            np.zeros(n_lags, int),
            np.repeat(row_groups, n_states - self.n_unused),
            row_groups,
        ]
        prior = [np.zeros(n_lags), np.full(len(groups[1]), alpha), alpha * self.n_unused]
        self.mixture = LagMixture(
            np.ascontiguousarray(places[numbers], np.uint32),
            windows.counts.astype(float),
            np.concatenate(groups),
            np.concatenate(prior),
        )

    def pack(self, weights: Array, matrices: Array) -> Array:
        matrices = np.broadcast_to(matrices, self.shape)
        unused = np.where(self.used, 0, matrices).sum(axis=2)
        return np.concatenate([weights, matrices[self.used], unused.ravel()])

    def unpack(self, theta: Array) -> tuple[Array, Array]:
        weights, used, unused = np.split(theta, [self.n_lags, len(theta) - len(self.n_unused)])
        matrices = np.repeat(unused / np.maximum(self.n_unused, 1), self.n_states).reshape(
            self.shape
        )
        matrices[self.used] = used
        return weights, matrices

    def lag_matrix(self, position: int) -> Array:
        """The smoothed first-order estimate at one lag."""
        numbers = self.lagged[:, position] * self.n_states + self.windows.targets
        counts = np.bincount(numbers, self.windows.counts, self.n_states**2) + 0.5 / self.n_states
        counts = counts.reshape(self.n_states, -1)
        return counts / counts.sum(axis=1, keepdims=True)

    def starts(self, n_random: int, rng: np.random.Generator) -> Iterator[Array]:
        even = np.full(self.n_lags, 1 / self.n_lags)
        if self.shape[0] == self.n_lags:
            # The likelihood is concave in the weighted matrices, so one start is enough.
            yield self.pack(even, np.stack([self.lag_matrix(i) for i in range(self.n_lags)]))
            return
        if self.n_lags * self.n_states <= _LARGEST_REGRESSION:
            weights, matrix = self.regression_estimate()
            yield self.pack(np.maximum(weights, 0.01), np.maximum(matrix, 0.01 / self.n_states))
        for position, alone in enumerate(np.eye(self.n_lags)):
            yield self.pack(0.9 * alone + 0.1 * even, self.lag_matrix(position))
        for _ in range(n_random):
            matrix = rng.dirichlet(np.ones(self.n_states), self.n_states)
            yield self.pack(rng.dirichlet(np.ones(self.n_lags)), matrix)

    def regression_estimate(self) -> tuple[Array, Array]:
        """A consistent estimate of the weights and the matrix, not yet clipped.

        Regress the indicators of the next state on those of all lags jointly. Centred, block g of
        the coefficients is weight g times (Q - 1 pi). Regressing on each lag alone is inconsistent.
        """
        k, shares = self.n_states, self.windows.counts / self.windows.total
        places = np.column_stack([self.lagged, self.windows.targets]) + k * np.arange(
            self.n_lags + 1
        )
        starts = np.arange(len(places) + 1) * places.shape[1]
        indicators = sparse.csr_array(
            (np.ones(places.size), places.ravel(), starts), shape=(len(places), k * places.shape[1])
        )
        means = shares @ indicators
        moments = (indicators.T @ (sparse.diags_array(shares) @ indicators)).toarray()
        moments -= np.outer(means, means)
        gram = moments[:-k, :-k] + 1e-9 * np.eye(len(moments) - k)  # indicators sum to 1
        blocks = linalg.cho_solve(linalg.cho_factor(gram), moments[:-k, -k:]).reshape(-1, k, k)
        blocks -= (means[-k:] @ blocks)[:, None]
        total = blocks.sum(axis=0)
        return (blocks * total).sum(axis=(1, 2)) / max((total**2).sum(), 1e-300), means[-k:] + total

    def n_parameters(self, weights: Array, matrices: Array, dof: str) -> int:
        """The dimension of the model; for "observed", of its part with the same zeros."""
        active, positive = np.ones(self.n_lags, bool), np.ones(self.shape, bool)
        if dof == "observed":
            active, positive = weights > 0, (matrices > 0) & self.used
        if len(positive) > 1:
            positive = positive[active]
        seen = positive.any(axis=2, keepdims=True)
        raw = active.sum() - 1 + positive.sum() - seen.sum()
        # A constant can move between two lags' columns for a state, if both are wholly positive.
        whole_columns = (positive | ~seen).all(axis=1).sum(axis=0)
        return int(raw - np.maximum(whole_columns - 1, 0).sum())
