"""The likelihood of a multinomial logit, a batch of cases at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from skmarkov._regression.solve import COLLINEAR, pseudo_inverse
from skmarkov._utils.validation import Array

_HESSIAN_CELLS = 2**19


class Choices(NamedTuple):
    """Cases that each take one of several states, sorted into groups.

    The *weights* have a column for each state. Their rows are for the `numbers` in one group after
    another, and then for the `indicators`. A `shared` term differs by state, and has one parameter.
    """

    numbers: Array  # (n_numbers, n)
    bounds: list[int]  # of the groups
    indicators: Any  # sparse, (n, n_indicators)
    shared: Array  # (n_shared, n_states, n)
    targets: Any = None
    counts: Any = None

    def scores(self, weights: Array, shared: Array) -> Array:
        """Of shape (n_states, n). The highest of each case is 0."""
        dtype, size = self.numbers.dtype, len(self.numbers)
        weights = weights.astype(dtype, copy=False)
        scores = np.einsum("m,mkn->kn", shared.astype(dtype), self.shared)
        scores += (self.indicators @ weights[size * (len(self.bounds) - 1) :]).T
        for group, at in self.groups():
            scores[:, at] += weights[size * group :][:size].T @ self.numbers[:, at]
        scores -= scores.max(axis=0)
        return scores

    def totals(self, by_score: Array) -> Array:
        """From derivatives in the scores, those in the weights."""
        by_group = np.zeros((len(self.bounds) - 1, len(self.numbers), len(by_score)))
        for group, at in self.groups():
            by_group[group] = self.numbers[:, at] @ by_score[:, at].T
        return np.append(by_group, self.indicators.T @ by_score.T)

    def groups(self) -> Iterator[tuple[int, slice]]:
        return ((i, slice(a, b)) for i, (a, b) in enumerate(pairwise(self.bounds)) if a < b)


@dataclass(frozen=True)
class Multinomial:
    batches: Callable[[], Iterable[Choices]]
    to_weights: Any  # sparse: from the parameters, but for the shared ones, which come last
    n_states: int
    magnitude = 0.0

    def slope(self, coef: Array) -> tuple[float, Array]:
        """The log-likelihood, and its gradient."""
        value, (by_weight, by_shared) = 0.0, self._zeros(coef)
        for batch, proba in self._scored(coef):
            own = batch.targets * len(batch.targets) + np.arange(len(batch.targets))
            logs = proba.ravel()[own] - np.log(to_proba(proba))
            value += np.sum(batch.counts * logs, dtype=float)
            proba.ravel()[own] -= 1
            proba *= batch.counts
            by_weight -= batch.totals(proba)
            by_shared -= batch.shared.reshape(-1, proba.size) @ proba.ravel()
        return value, np.append(self.to_weights.T @ by_weight, by_shared)

    def curvature(self, coef: Array) -> Array:
        """The diagonal of the information, but for the products of unknown levels."""
        by_weight, by_shared = self._zeros(coef)
        for batch, proba in self._predicted(coef):
            spread = proba * (1 - proba) * batch.counts
            by_weight += batch._replace(numbers=batch.numbers**2).totals(spread)
            moves = batch.shared - np.einsum("mkn,kn->mn", batch.shared, proba)[:, None]
            by_shared += (moves**2).reshape(-1, proba.size) @ (proba * batch.counts).ravel()
        return np.append(self.to_weights.power(2).T @ by_weight, by_shared)

    def information(self, coef: Array) -> Array:
        """The covariance over the states of each parameter's term, summed over the cases."""
        total, n_shared = np.zeros((len(coef),) * 2), len(coef) - self.to_weights.shape[1]
        each = sparse.kron(sparse.eye_array(n_shared), np.ones((self.n_states, 1)))
        to_terms = sparse.csr_array(sparse.block_diag([self.to_weights, each]))
        has_parameter = np.diff(to_terms.indptr).reshape(-1, self.n_states) > 0
        for batch, proba in self._predicted(coef):
            size, first = len(batch.numbers), len(batch.numbers) * (len(batch.bounds) - 1)
            for group, at in batch.groups():
                indicators = batch.indicators[at]
                used = np.flatnonzero(np.bincount(indicators.indices))
                rows = np.r_[size * group + np.arange(size), first + used, -n_shared:0]
                is_used = has_parameter[rows].T
                own = to_terms[(rows * self.n_states + np.c_[: self.n_states])[is_used]]
                products = _covariances(batch, at, indicators[:, used], proba, is_used)
                total += own.T @ (own.T @ products).T
        return total

    def objective(self, coef: Array) -> float:
        return self.slope(coef)[0]

    def newton_step(self, coef: Array) -> tuple[Array, float]:
        gradient = self.slope(coef)[1]
        step = pseudo_inverse(self.information(coef), COLLINEAR)[0] @ gradient
        return step, float(step @ gradient) / 2

    def separates(self, step: Array, slack: float) -> bool:
        """Such a fit simply goes on until nothing is left to gain."""
        return False

    def refitted(self, coef: Array) -> Self:
        return self

    def _zeros(self, coef: Array) -> tuple[Array, Array]:
        return np.zeros(self.to_weights.shape[0]), np.zeros(len(coef) - self.to_weights.shape[1])

    def _predicted(self, coef: Array) -> Iterator[tuple[Choices, Array]]:
        for batch, scores in self._scored(coef):
            to_proba(scores)
            yield batch, scores

    def _scored(self, coef: Array) -> Iterable[tuple[Choices, Array]]:
        own, shared = np.split(coef, [self.to_weights.shape[1]])
        weights = (self.to_weights @ own).reshape(-1, self.n_states)
        return ((batch, batch.scores(weights, shared)) for batch in self.batches())


def to_proba(scores: Array) -> Array:
    """Change the scores in place, and return what they were divided by."""
    np.exp(np.maximum(scores, -700 if scores.itemsize == 8 else -80, out=scores), out=scores)
    scores /= (totals := scores.sum(axis=0))
    return totals


def _covariances(batch: Choices, at: slice, indicators: Any, proba: Array, is_used: Array) -> Array:
    """Of the terms that each state uses, over the cases of one group."""
    ends = np.append(0, np.cumsum(is_used.sum(axis=1)))
    products, size = np.zeros((ends[-1],) * 2), max(_HESSIAN_CELLS // ends[-1], 256)
    for first in range(at.start, at.stop, size):
        part = slice(first, min(first + size, at.stop))
        common = [batch.numbers[:, part], indicators[first - at.start :][:size].toarray().T]
        chances = proba[:, part].astype(float)
        roots = np.sqrt(chances / chances.sum(axis=0))
        means = np.empty((ends[-1], roots.shape[1]))
        for state, own in enumerate(starmap(slice, pairwise(ends))):
            means[own] = np.vstack([*common, batch.shared[:, state, part]])[is_used[state]]
            means[own] *= roots[state] * np.sqrt(batch.counts[part], dtype=float)
            products[own, own] += means[own] @ means[own].T
            means[own] *= roots[state]
        products -= means @ means.T
    return products
