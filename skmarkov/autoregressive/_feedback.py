"""A mean that feeds back: its recursion, and the maximum of its likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from skmarkov._distributions.counts import Counts
from skmarkov._inference.number_summary.dynamics import CountDynamics, Rows
from skmarkov._regression.families import NegativeBinomial, Outcomes
from skmarkov._regression.glm import gram, inverse_of
from skmarkov._utils.validation import Array

MOST_PERSISTENCE = 1 - 1e-4
# The sums of the weights of the counts and of the means. Weak dependence has peaks at the edges.
_STARTS = ((0.5, 0.1), (0.2, 0.6), (0.05, 0.93))
_EDGE_STARTS = ((0.02, 0.0), (0.0, 0.999), (0.01, 0.98))
_NEGATIVE_STARTS = ((0.3, -0.7), (0.02, -0.999), (-0.02, -0.97), (-0.2, 0.7), (-0.25, 0.999))
_WEAK = 50.0  # nats that the lags gain
_TINY = 1e-12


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
    design: Array  # by step
    log_exposures: Array
    is_linear: bool = False

    def __post_init__(self) -> None:
        self.lag_coef, self.context = self.coef[1 + self.design.shape[1] :], max(self.order, 1)
        coded = [np.log1p(self.level), np.log(self.level) - self.level_exposure]
        sizes = [self.order, len(self.lag_coef) - self.order]
        self.opening = np.repeat(coded if self.in_logs else [self.level] * 2, sizes)

    @cached_property
    def bases(self) -> Array:
        linear = self.coef[0] + np.einsum(
            "nj,j->n", self.design, self.coef[1 : 1 + self.design.shape[1]]
        )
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

    def derivatives(self, rows: Rows) -> tuple[Array, Array]:
        """The log mean of every row, and its derivatives in `coef`."""
        from skmarkov.autoregressive._feedback_kernels import propagate

        openings = np.tile(self.opening, (len(rows.offsets) - 1, 1))
        before = rows.before(self.run(openings, rows), openings)
        logs = np.clip(self.log_means(before, rows.steps), -200, 200)
        direct = np.column_stack([np.ones(len(logs)), self.design[rows.steps], before])
        slopes = np.isnan(rows.values) / (1 + np.exp(-logs) * self.in_logs)
        if not self.in_logs:
            direct[:, : 1 + self.design.shape[1]] *= self.bases[rows.steps, None]
        propagate(slopes, self.lag_coef.copy(), self.order, rows.offsets, direct)
        return logs, direct if self.in_logs else direct * np.exp(-logs)[:, None]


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

    def at(self, coef: Array) -> tuple[Array, Array]:
        logs, derivatives = replace(self.model, coef=coef).derivatives(self.rows)
        return logs[self.cells], derivatives[self.cells]

    def maximum(self, family: NegativeBinomial) -> FeedbackEstimate:
        def best_of(starts: Sequence[tuple[float, float]]) -> FeedbackEstimate:
            found = [self._climb(self._start(*each), family, 1e-4) for each in starts]
            return max(found, key=lambda each: each.log_likelihood)

        has_means = len(self.model.lag_coef) > self.model.order
        best, plain = best_of(_STARTS if has_means else _STARTS[:1]), self.at(self._start(0, 0))[0]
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
        (logs, derivatives), family = self.at(found.coef), found.family
        covariance = np.full((len(is_free),) * 2, np.nan)
        information = gram(derivatives[:, is_free], family.derivatives(logs, self.seen)[2])
        covariance[np.ix_(is_free, is_free)] = inverse_of(information)
        is_inside = family.free and family.dispersion
        return covariance, 1 / family.dispersion_information(logs, self.seen)[
            1
        ] if is_inside else np.nan

    def _start(self, of_counts: float, of_means: float) -> Array:
        model = self.model
        sizes = [model.order, len(model.lag_coef) - model.order]
        lags = np.repeat([of_counts, of_means] / np.maximum(sizes, 1), sizes)
        intercept = np.log(model.level) - model.level_exposure
        intercept += -lags @ model.opening if model.in_logs else np.log1p(-lags.sum())
        return np.concatenate([[intercept], np.zeros(model.design.shape[1]), lags])

    def _climb(self, start: Array, family: NegativeBinomial, tol: float) -> FeedbackEstimate:
        """SLSQP at a fixed dispersion, in coordinates that the information makes round."""
        logs, derivatives = self.at(start)
        family = family.refitted(logs, self.seen)
        information = gram(derivatives, family.derivatives(logs, self.seen)[2])
        values, vectors = np.linalg.eigh(information + np.eye(len(start)))
        # Rounding in the large ones may take the least below the 1 that was added.
        axes, (sides, limits) = vectors / np.sqrt(np.maximum(values, 1)), self._constraints
        origin = family.log_likelihood(logs, self.seen)

        def loss(z: Array) -> tuple[float, Array]:
            logs, derivatives = self.at(self._feasible(start + axes @ z))
            score = family.derivatives(logs, self.seen)[0]
            return origin - family.log_likelihood(logs, self.seen), -(score @ derivatives) @ axes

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
        family = family.refitted(logs := self.at(coef)[0], self.seen)
        return FeedbackEstimate(coef, family, family.log_likelihood(logs, self.seen), run.nit)

    def _feasible(self, coef: Array) -> Array:
        if not self.model.in_logs:
            lags = coef[1 + self.model.design.shape[1] :]
            lags[lags < _TINY] = 0.0
        return coef

    @cached_property
    def _constraints(self) -> tuple[Array, Array]:
        """Of a stable model: `sides` times the coefficients is at most `limits`."""
        model = self.model
        each = np.eye(len(model.coef))[1 + model.design.shape[1] :]
        total, of_means = each.sum(axis=0, keepdims=True)[: len(each)], each[model.order :]
        if not model.in_logs:
            return np.vstack([total, -each]), np.append(
                [MOST_PERSISTENCE] * len(total), np.zeros(len(each))
            )
        sides = np.vstack(
            [total, of_means, of_means.sum(axis=0, keepdims=True)[: len(of_means) > 1]]
        )
        return np.vstack([sides, -sides]), np.full(2 * len(sides), MOST_PERSISTENCE)
