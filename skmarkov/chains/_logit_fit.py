"""The fit of `LogisticChain`: a ridge for each group of terms, or none."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmarkov._regression import solve
from skmarkov._regression.multinomial import Choices, Multinomial
from skmarkov._series.sampling import luck_of
from skmarkov._series.setting import Setting
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array, check_size
from skmarkov.chains._logit_terms import LogitTerms

_INTERCEPT_RIDGE = 0.1  # keeps a state that was never seen at a finite score
_MOST_RIDGE, _ROUNDS, _MOST_GUIDES = 1e4, 3, 10
_KEPT_BYTES = 2**29  # of terms
# Rows for the penalties, for a rough information that only guides the steps, and for the errors.
_SAMPLE_ROWS, _ROUGH_ROWS, _ERROR_ROWS = 25_000, 4000, 20_000
_SOLVED_UP_TO = 1000  # parameters; beyond, only the information's diagonal guides the steps
_ERRORS_UP_TO = 10**10  # operations, for more parameters than that
_UNBOUNDED = 1e3  # a standard error on the logit scale that only separated data give


class LogitEstimate(NamedTuple):
    coef: Array
    n_iter: int
    converged: bool
    ridges: Array  # of the groups
    n_parameters: Any
    covariance: tuple[Array, Array] | None = None  # and as columns, the directions with no bound


@dataclass(frozen=True)
class LogitFit:
    terms: LogitTerms
    setting: Setting
    cells: Array
    counts: Array

    def unpenalised(self) -> LogitEstimate:
        names, groups = self.terms.coding.penalties
        check_size("A fit without a penalty", [len(groups), len(groups), 16], "Use penalty='auto'.")
        problem = self._problem(slice(None), self.counts)
        _, coef, n_iter, converged, _ = solve.newton(problem, np.zeros(len(groups)), 100, 1e-9)
        covariance, flat = solve.pseudo_inverse(problem.information(coef), solve.COLLINEAR)
        unbounded = np.hstack([flat, np.eye(len(groups))[:, np.diag(covariance) > _UNBOUNDED**2]])
        ridges, rank = np.zeros(len(names)), len(groups) - flat.shape[1]
        return LogitEstimate(coef, n_iter, converged, ridges, rank, (covariance, unbounded))

    def penalised(self, ridge: float | None) -> LogitEstimate:
        """None leaves the ridges to the evidence. The fit then needs fewer digits too."""
        (names, groups), first = self.terms.coding.penalties, ridge or solve.FIRST_RIDGE
        ridges = np.append(min(first, _INTERCEPT_RIDGE), np.full(len(names) - 1, first))
        start, is_rough = np.zeros(len(groups)), ridge is None and len(self.cells) > _SAMPLE_ROWS
        if self.terms.depths:
            start[-1] = 1.0  # the smoothed chain itself
        problem = self._problem(slice(None), self.counts, np.float32 if is_rough else float)
        if ridge is None:
            ridges, start = self._by_evidence(problem, start, ridges)
        own, tol = ridges[groups], 1e-6 if ridge is None else 1e-12
        guide = self._standing_for(problem, _ERROR_ROWS if is_rough else _ROUGH_ROWS)
        is_solved = len(groups) <= _SOLVED_UP_TO
        coef, n_iter = start, 0
        for _ in range(_MOST_GUIDES):  # only the information at the end can vouch for that end
            information = guide.information(coef) if is_solved else problem.curvature(coef)
            run = solve.with_ridges(problem.slope, coef, own, information, tol)
            coef, n_iter = run.theta, n_iter + run.n_iter
            if run.n_iter == 1 or not is_solved:
                break
        work = (len(self.cells) + 3 * len(groups)) * len(groups) ** 2
        if self.setting.panel.is_trial or not (is_solved or work <= _ERRORS_UP_TO):
            diagonal = np.diag(information) if is_solved else information
            size = float(np.sum(diagonal / (diagonal + own)))
            return LogitEstimate(coef, n_iter, run.converged, ridges, size)
        if not (is_solved and (is_rough or guide is problem)):
            information = problem.information(coef)
        covariance = np.linalg.inv(information + np.diag(own))
        size, errors = len(groups) - np.diag(covariance) @ own, (covariance, covariance[:, :0])
        return LogitEstimate(coef, n_iter, run.converged, ridges, float(size), errors)

    def _by_evidence(self, problem: Multinomial, coef: Array, ridges: Array) -> tuple[Array, Array]:
        """The ridges of the groups but the intercept's, and the parameters that they last saw."""
        groups, share = self.terms.coding.penalties[1], 1.0
        guide = self._standing_for(problem, _ROUGH_ROWS)
        if len(self.cells) > _SAMPLE_ROWS:
            # Each of the sample's rows counts once, or as much less as the weights say.
            chances = np.minimum(_SAMPLE_ROWS * self.counts / self.counts.sum(), 1)
            picks, share = self._luck < chances, min(_SAMPLE_ROWS / self.counts.sum(), 1)
            problem = self._problem(picks, share * self.counts[picks] / chances[picks], np.float32)
        curvature, is_solved = problem.curvature(coef), len(groups) <= _SOLVED_UP_TO
        for _ in range(_ROUNDS):
            information = share * guide.information(coef) if is_solved else curvature
            coef = solve.with_ridges(problem.slope, coef, ridges[groups], information, 1e-5).theta
            curvature = problem.curvature(coef)
            sums = (
                np.bincount(groups, x) for x in (curvature / (curvature + ridges[groups]), coef**2)
            )
            ridges = np.append(
                ridges[0], np.minimum(solve.ridge_by_evidence(*sums), _MOST_RIDGE)[1:]
            )
        return ridges, coef

    def _standing_for(self, problem: Multinomial, size: int) -> Multinomial:
        """About this many rows, weighted to have the information of all."""
        if len(self.cells) <= size:
            return problem
        chances = np.minimum(size * self._leverages, 1)
        picks = self._luck < chances
        return self._problem(picks, self.counts[picks] / chances[picks])

    @cached_property
    def _luck(self) -> Array:
        return luck_of(self.setting.panel, self.cells)

    @cached_property
    def _leverages(self) -> Array:
        """They sum to 1. An even draw would miss rare states and levels, and far values."""
        panel, steps = self.setting.panel, self.cells % self.setting.panel.layout.n_steps
        total, kinds = self.counts * (8 / self.counts.sum()), [panel.flat[self.cells]]
        if self.terms.order:
            is_later = self.cells > starts_of(panel.offsets, self.cells)
            kinds.append(np.maximum(panel.flat[self.cells - 1].astype(int) + 1, 0) * is_later)
        for i, each in enumerate(self.setting.covariates):
            values = self.setting.values(i, steps)
            if each.levels is not None:
                kinds.append(values)
            elif (squares := self.counts * (values - each.typical) ** 2).any():
                total += squares / squares.sum()
        for codes in kinds:
            total += self.counts / np.bincount(codes, self.counts)[codes]
        return total / total.sum()

    def _problem(self, picks: Any, counts: Array, dtype: Any = float) -> Multinomial:
        """The first batches are kept, and any others are built again for every pass."""
        terms, panel, cells = self.terms, self.setting.panel, self.cells[picks]
        kept: list[Choices] = []

        def build(first: int, stop: int) -> Iterator[Choices]:
            own, amounts = cells[first:stop], counts[first:stop].astype(dtype)
            for at, pasts in terms.past.over(panel, own):
                steps, targets = own[at] % panel.layout.n_steps, panel.flat[own[at]].astype(int)
                order, choices = terms.choices(self.setting, pasts, steps, targets, dtype)
                yield choices._replace(targets=targets[order], counts=amounts[at][order])

        def batches() -> Iterator[Choices]:
            n_kept = _KEPT_BYTES // (terms.n_numbers * np.dtype(dtype).itemsize)
            if not kept:
                kept.extend(build(0, n_kept))
            yield from kept
            yield from build(n_kept, len(cells))

        return Multinomial(batches, terms.to_weights, len(terms.states))
