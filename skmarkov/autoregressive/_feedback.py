"""A mean that feeds back: its recursion, and the maximum of its likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from skmarkov._distributions.counts import Counts
from skmarkov._inference.number_summary.dynamics import CountDynamics, Rows
from skmarkov._regression.design import Design
from skmarkov._regression.families import NegativeBinomial, Outcomes
from skmarkov._regression.solve import inverse_of
from skmarkov._utils.validation import Array

MOST_PERSISTENCE = 1 - 1e-4
# The sums of the weights of the counts and of the means. Weak dependence has peaks at the edges.
_STARTS = ((0.5, 0.1), (0.2, 0.6), (0.05, 0.93))
_EDGE_STARTS = ((0.02, 0.0), (0.0, 0.999), (0.01, 0.98))
_NEGATIVE_STARTS = ((0.3, -0.7), (0.02, -0.999), (-0.02, -0.97), (-0.2, 0.7), (-0.25, 0.999))
_WEAK = 50.0  # nats that the lags gain
_TINY = 1e-12
_COLUMNS = 8  # of the information at a time


@dataclass
class Feedback(CountDynamics):
    """`coef` is for the intercept and the design, then the lagged counts and predictors.

    Without logs, the first part is the log of what is added to the lags.
    """

    coef: Array
    order: int
    in_logs: bool
    dispersion: float
    level: float  # of the counts before a sequence
    level_exposure: float  # the log of theirs
    design: Design  # by step
    log_exposures: Array
    is_linear: bool = False

    def __post_init__(self) -> None:
        self.lag_coef, self.context = self.coef[1 + self.design.width :], max(self.order, 1)
        coded = [np.log1p(self.level), np.log(self.level) - self.level_exposure]
        sizes = [self.order, len(self.lag_coef) - self.order]
        self.opening = np.repeat(coded if self.in_logs else [self.level] * 2, sizes)

    @cached_property
    def bases(self) -> Array:
        linear = self.coef[0] + self.design @ self.coef[1 : 1 + self.design.width]
        return linear if self.in_logs else np.exp(np.clip(linear + self.log_exposures, -200, 200))

    def run(self, openings: Array, rows: Rows) -> Array:
        from skmarkov.autoregressive._feedback_kernels import feed_back

        out = np.empty((len(rows.values), len(self.opening)))
        feed_back(
            np.array(rows.values), self.bases[rows.steps], self.log_exposures[rows.steps],
            self.lag_coef.copy(), self.order, self.in_logs, rows.offsets, openings.copy(), out,
        )  # fmt: skip
        return out

    def log_means(self, summaries: Array, steps: Array) -> Array:
        predictors = self.bases[steps] + np.einsum("nj,j->n", summaries, self.lag_coef)
        return (
            predictors + self.log_exposures[steps]
            if self.in_logs
            else np.log(np.maximum(predictors, 1e-300))
        )

    def law(self, summaries: Array, steps: Array) -> Counts:
        return Counts.log_linear(self.log_means(summaries, steps), self.dispersion)


class Jacobian:
    """Of the log means at some cells in the coefficients. It is applied, and never written out."""

    def __init__(self, model: Feedback, rows: Rows, cells: Array) -> None:
        self._model, self._rows, self._cells = model, rows, cells
        openings = np.tile(model.opening, (len(rows.offsets) - 1, 1))
        self._before = rows.before(model.run(openings, rows), openings)
        logs = np.clip(model.log_means(self._before, rows.steps), -200, 200)
        self.logs = logs[cells]
        self._slopes = np.isnan(rows.values) / (1 + np.exp(-logs) * model.in_logs)
        self._bases = 1.0 if model.in_logs else model.bases[:, None]
        self._scales = 1.0 if model.in_logs else np.exp(-self.logs)[:, None]

    def pulled_back(self, by_log_mean: Array) -> Array:
        """The gradients of functions with these columns of derivatives."""
        model, by_row = self._model, np.zeros((len(self._before), by_log_mean.shape[1]))
        by_row[self._cells] = by_log_mean * self._scales
        self._propagate(by_row, backwards=True)
        by_step = by_row.reshape(-1, len(model.design), by_row.shape[1]).sum(axis=0) * self._bases
        parts = [by_step.sum(axis=0), model.design.totals(by_step), self._before.T @ by_row]
        return np.vstack(parts)

    def gram(self, weights: Array) -> Array:
        design, size, parts = self._model.design, len(self._model.coef), []
        for first in range(0, size, _COLUMNS):
            moves = np.eye(size, min(_COLUMNS, size - first), -first)
            intercept, slopes, lags = np.split(moves, [1, 1 + design.width])
            by_row = ((intercept + design @ slopes) * self._bases)[self._rows.steps]
            self._propagate(by_row := by_row + self._before @ lags, backwards=False)
            parts.append(self.pulled_back(by_row[self._cells] * self._scales * weights[:, None]))
        return np.hstack(parts)

    def _propagate(self, by_row: Array, *, backwards: bool) -> None:
        from skmarkov.autoregressive._feedback_kernels import propagate

        coef, order = self._model.lag_coef.copy(), self._model.order
        propagate(self._slopes, coef, order, self._rows.offsets, backwards, by_row)


class FeedbackEstimate(NamedTuple):
    coef: Array
    family: NegativeBinomial
    log_likelihood: float
    n_iter: int
    converged: bool = False


@dataclass(frozen=True)
class FeedbackLikelihood:
    model: Feedback
    rows: Rows
    cells: Array
    seen: Outcomes

    def at(self, coef: Array) -> Jacobian:
        return Jacobian(replace(self.model, coef=coef), self.rows, self.cells)

    def maximum(self, family: NegativeBinomial) -> FeedbackEstimate:
        def best_of(starts: Sequence[tuple[float, float]]) -> FeedbackEstimate:
            found = [self._climb(self._start(*each), family, 1e-4) for each in starts]
            return max(found, key=lambda each: each.log_likelihood)

        has_means = len(self.model.lag_coef) > self.model.order
        best = best_of(_STARTS if has_means else _STARTS[:1])
        plain = self.at(self._start(0, 0)).logs
        unrelated = family.refitted(plain, self.seen).log_likelihood(plain, self.seen)
        if has_means and best.log_likelihood < unrelated + _WEAK:
            other = best_of(_EDGE_STARTS + _NEGATIVE_STARTS * self.model.in_logs)
            best = max(best, other, key=lambda each: each.log_likelihood)
        for _ in range(20):
            before, best = best, self._climb(best.coef, best.family, 1e-11)
            if (gain := best.log_likelihood - before.log_likelihood) < 1e-8:
                break
        return best._replace(converged=gain < 1e-4)

    def variances(self, found: FeedbackEstimate, is_free: Array) -> tuple[Array, float]:
        """The covariance of the free coefficients, and the variance of the dispersion."""
        logs, family = (jacobian := self.at(found.coef)).logs, found.family
        covariance = np.full((len(is_free),) * 2, np.nan)
        information = jacobian.gram(family.derivatives(logs, self.seen)[2])
        covariance[np.ix_(is_free, is_free)] = inverse_of(information[np.ix_(is_free, is_free)])
        if not (family.free and family.dispersion):
            return covariance, np.nan
        return covariance, 1 / family.dispersion_information(logs, self.seen)[1]

    def _start(self, of_counts: float, of_means: float) -> Array:
        model = self.model
        sizes = [model.order, len(model.lag_coef) - model.order]
        lags = np.repeat([of_counts, of_means] / np.maximum(sizes, 1), sizes)
        intercept = np.log(model.level) - model.level_exposure
        intercept += -lags @ model.opening if model.in_logs else np.log1p(-lags.sum())
        return np.concatenate([[intercept], np.zeros(model.design.width), lags])

    def _climb(self, start: Array, family: NegativeBinomial, tol: float) -> FeedbackEstimate:
        """SLSQP at a fixed dispersion, in coordinates that the information makes round."""
        logs = (jacobian := self.at(start)).logs
        family = family.refitted(logs, self.seen)
        information = jacobian.gram(family.derivatives(logs, self.seen)[2])
        values, vectors = np.linalg.eigh(information + np.eye(len(start)))
        # Rounding in the large ones may take the least below the 1 that was added.
        axes, (sides, limits) = vectors / np.sqrt(np.maximum(values, 1)), self._constraints
        origin = family.log_likelihood(logs, self.seen)

        def loss(z: Array) -> tuple[float, Array]:
            own = self.at(self._feasible(start + axes @ z))
            gradient = own.pulled_back(family.derivatives(own.logs, self.seen)[0][:, None])[:, 0]
            return origin - family.log_likelihood(own.logs, self.seen), -gradient @ axes

        inside = {
            "type": "ineq",
            "fun": lambda z: limits - sides @ (start + axes @ z),
            "jac": lambda z: -sides @ axes,
        }
        with np.errstate(all="ignore"):  # a trial step may go far too far
            run = minimize(
                loss, np.zeros(len(start)), jac=True, method="SLSQP", tol=tol,
                constraints=[inside] * bool(len(limits)), options={"maxiter": 200},
            )  # fmt: skip
        coef = self._feasible(start + axes @ run.x) if run.fun < 0 else start
        family = family.refitted(logs := self.at(coef).logs, self.seen)
        return FeedbackEstimate(coef, family, family.log_likelihood(logs, self.seen), run.nit)

    def _feasible(self, coef: Array) -> Array:
        if not self.model.in_logs:
            lags = coef[1 + self.model.design.width :]
            lags[lags < _TINY] = 0.0
        return coef

    @cached_property
    def _constraints(self) -> tuple[Array, Array]:
        """Of a stable model: `sides` times the coefficients is at most `limits`."""
        model = self.model
        each = np.eye(len(model.lag_coef), len(model.coef), 1 + model.design.width)
        total, of_means = each.sum(axis=0, keepdims=True)[: len(each)], each[model.order :]
        if not model.in_logs:
            return np.vstack([total, -each]), np.append(
                [MOST_PERSISTENCE] * len(total), np.zeros(len(each))
            )
        sides = np.vstack(
            [total, of_means, of_means.sum(axis=0, keepdims=True)[: len(of_means) > 1]]
        )
        return np.vstack([sides, -sides]), np.full(2 * len(sides), MOST_PERSISTENCE)
