"""The likelihood of a record with gaps: its maximum by EM, the order, and standard errors."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmarkov._inference.gaussian.bridging import Pattern, smooth
from skmarkov._inference.gaussian.system import LinearDynamics, filtered
from skmarkov._utils.validation import Array
from skmarkov.gaussian._record import Record
from skmarkov.gaussian._regression import LeastSquares, moments_of

_SLACK = 1e-4  # of log-likelihood for each value: the openings are estimated beside it, not by it
# Columns that determine each other leave gains of rounding, which are small and never shrink.
_LEVEL, _PATIENCE = 1e-7, 60
_MOST_OVERSTATED = 10  # times the penalty
_SPARSE, _FEW_VALUES = 0.15, 5000  # the share missing, and the size, for a second start
_NUDGE = 1e-6
_NEGLIGIBLE = 1e-8  # a standardised variance; what is left of a smaller one is rounding


class Maximum(NamedTuple):
    regression: LeastSquares
    n_iter: int
    converged: bool


class GaussianLikelihood:
    """Of the observed values after each piece's opening, given those in it."""

    def __init__(self, record: Record) -> None:
        self.record, self.has_gaps = record, record.has_gaps
        self.n_steps, self.n_values = record.weights.sum(), record.counts.sum()
        self.n_terms, self.width = record.terms.width, record.values.shape[1]

    def at(self, regression: LeastSquares, order: int) -> float:
        """The log-likelihood at the regression's estimates for this order."""
        if not self.has_gaps:
            return self._if_complete(regression, order)
        densities = filtered(self.record.system(regression.dynamics(order))).log_densities
        return float(densities @ self.record.weights)

    def maximise(self, start: LeastSquares | None, tol: float, max_iter: int) -> Maximum:
        """By EM, extrapolated as in SQUAREM, until a step gains under `tol` for each value."""
        if not self.has_gaps:
            moments = moments_of(self.record, self.record.values) / self.n_steps
            return Maximum(self._regression(moments), 1, True)
        path = [start or self._regression(self._expected(self._first_guess()))]
        best, longest, gains = -np.inf, 4.0, []
        for n_iter in range(1, max_iter + 1):
            before = path[-1].dynamics()
            path.append(self._regression(self._expected(before)))
            gains.append(_gain(before, path[-1]))
            is_level = n_iter - np.argmin(gains) > _PATIENCE and gains[-1] < _LEVEL
            if gains[-1] < tol or is_level:
                return Maximum(path[-1], n_iter, True)
            if len(path) == 4:  # the first step only steadies the last leap
                a, b, c = (each.moments for each in path[1:])
                move, bend = b - a, c - 2 * b + a
                length = np.linalg.norm(move) / (np.linalg.norm(bend) or np.inf)
                length = float(np.clip(length, 1, longest))
                leap = self._regression(a + 2 * length * move + length**2 * bend)
                if best == -np.inf:
                    best = self.at(path[1], self.record.order)
                reached = self.at(leap, self.record.order)
                if reached >= best - _SLACK * self.n_values:
                    path, best = [leap], max(best, reached)
                    longest *= 4 if length == longest else 1
                else:
                    path, longest = path[-1:], max(length / 4, 1.0)
        return Maximum(path[-1], max_iter, False)

    def or_alternating(self, found: Maximum, tol: float, max_iter: int) -> Maximum:
        """With few neighbours observed, a second maximum may lie at negative persistence."""
        order, missing = self.record.order, 1 - self.n_values / (self.n_steps * self.width)
        if not order or missing < _SPARSE or self.n_values > _FEW_VALUES:
            return found
        lags = np.pad(-0.7 * np.eye(self.width), [(0, 0), ((order - 1) * self.width, 0)])
        start = self._regression(self._expected(self._first_guess()._replace(lags=lags)))
        other = self.maximise(start, tol, max_iter)
        gain = self.at(other.regression, order) - self.at(found.regression, order)
        return other if other.converged and gain > 1e-3 else found

    def best_order(self, regression: LeastSquares) -> int:
        """By AIC, from the maximum at the record's own order."""
        orders: Array = np.arange(self.record.order + 1)
        penalties = np.array([self.width * regression.rank(order) for order in orders])
        scores = np.array([self._if_complete(regression, order) for order in orders]) - penalties
        if self.has_gaps:
            # Expected moments overstate what a lag adds, so they only draw up a shortlist.
            is_listed = scores > np.append(-np.inf, np.maximum.accumulate(scores)[:-1])
            is_listed &= scores > scores.max() - _MOST_OVERSTATED * (penalties[-1] - penalties + 1)
            orders, penalties = orders[is_listed], penalties[is_listed]
            if len(orders) == 1:
                return int(orders[0])
            scores = np.array([self.at(regression, order) for order in orders]) - penalties
        return int(orders[scores.argmax()])

    def covariance(self, regression: LeastSquares) -> Array:
        """Of the coefficients, by regressor taken and then by column: the inverse information.

        By Fisher's identity the score is the expected one of complete data. It is differenced along
        directions in which the information of complete data is the identity.
        """
        best, taken, width = regression.dynamics(), regression.taken, self.width
        left = np.linalg.inv(regression.factor[taken]).T
        right, lower = np.linalg.cholesky(best.noise), np.tril_indices(width)
        unit, n_coefficients = np.linalg.inv(right), len(taken) * width

        def score(move: Array) -> Array:
            table, bend = _stacked(best), np.zeros((width, width))
            table[taken] += left @ move[:n_coefficients].reshape(-1, width) @ right.T
            bend[lower] = move[n_coefficients:]
            noise = np.eye(width) + bend + bend.T
            moved = best._replace(
                effects=table[: self.n_terms], lags=table[self.n_terms :].T,
                noise=right @ noise @ right.T,
            )  # fmt: skip
            errors, inverse = np.vstack([-table, np.eye(width)]) @ unit.T, np.linalg.inv(noise)
            products = self._expected(moved) @ errors
            of_noise = inverse @ (errors.T @ products - noise) @ inverse
            return np.append(left.T @ products[taken] @ inverse, of_noise[lower])

        moves = _NUDGE * np.eye(n_coefficients + len(lower[0]))
        slopes = (score(0 * moves[0]) - np.array([score(move) for move in moves])) / _NUDGE
        inner = np.linalg.pinv((slopes + slopes.T) / 2, 1e-12)[:n_coefficients, :n_coefficients]
        return np.kron(left, right) @ inner @ np.kron(left, right).T / self.n_steps

    def _if_complete(self, regression: LeastSquares, order: int) -> float:
        log_determinant = np.linalg.slogdet(2 * np.pi * np.e * regression.noise(order))[1]
        return float(-self.n_steps * log_determinant / 2)

    def _regression(self, moments: Array) -> LeastSquares:
        return LeastSquares.of(moments, self.n_terms, self.width)

    def _expected(self, dynamics: LinearDynamics) -> Array:
        """The E-step: the mean moments of the windows, given the observed values."""
        record, values = self.record, self.record.values.copy()
        means, _, spread = smooth(record.system(dynamics), self._pattern, record.weights)
        values.ravel()[self._pattern.cells] = means
        moments = moments_of(record, values)
        moments[self.n_terms :, self.n_terms :] += spread
        return moments / self.n_steps

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.of(self.record.system(self._first_guess()))

    def _first_guess(self) -> LinearDynamics:
        """Independent columns of order 1, as persistent as their successive observed values."""
        record, width = self.record, self.width
        slopes, variances = np.zeros((2, width))
        pieces = np.arange(len(record.offsets) - 1).repeat(np.diff(record.offsets))
        for i, column in enumerate(record.values.T):
            seen = np.flatnonzero(~np.isnan(column))
            variances[i] = np.average(column[seen] ** 2, weights=record.weights[seen]) + 1e-14
            weights = record.weights[seen[1:]] * (np.diff(pieces[seen]) == 0)
            if weights.any() and record.order:
                change = np.average(np.diff(column[seen]) ** 2, weights=weights) / variances[i]
                wait = np.average(np.diff(seen), weights=weights)
                slopes[i] = np.clip(1 - change / 2, 0.01, 1 - 1e-9) ** (1 / wait)
        effects, noise = np.zeros((self.n_terms, width)), np.diag(variances * (1 - slopes**2))
        if not record.order:
            return LinearDynamics(noise[:, :0], effects, noise, effects[:, :0], noise[:0, :0])
        first = LinearDynamics(np.diag(slopes), effects, noise, effects, np.diag(variances))
        return first.lengthened(record.order)


def _stacked(dynamics: LinearDynamics) -> Array:
    """The coefficients, with a row for each regressor in the order of the moments."""
    return np.vstack([dynamics.effects, dynamics.lags.T])


def _gain(before: LinearDynamics, regression: LeastSquares) -> float:
    """What the M-step adds to the expected log-likelihood of a value, to second order."""
    after = regression.dynamics()
    unit = np.linalg.inv(np.linalg.cholesky(after.noise + _NEGLIGIBLE * np.eye(len(after.noise))))
    moves = regression.factor[: -regression.width].T @ (_stacked(after) - _stacked(before))
    bends = unit @ (after.noise - before.noise) @ unit.T
    return float(np.sum((moves @ unit.T) ** 2) / 2 + np.sum(bends**2) / 4) / regression.width
