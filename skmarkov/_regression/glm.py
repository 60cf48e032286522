"""Generalised linear models: maximum likelihood, or the frequencies-based estimator."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from skmarkov._regression import solve
from skmarkov._regression.design import Design
from skmarkov._regression.families import Family, NegativeBinomial, Outcomes
from skmarkov._regression.solve import Climb, inverse_of
from skmarkov._utils.groups import distinct, few_kinds
from skmarkov._utils.validation import Array, warn

_WEAK_RIDGE = 1e-6  # on standardised coefficients, where the likelihood has no maximum
_FEW_WINDOWS = 5
_EVIDENCE_ROUNDS = 4


class Settings(NamedTuple):
    ridge: float
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Fit:
    """Arrays have the intercept first."""

    coef: Array
    covariance: Array  # by the expected information, or the sandwich of identity weights
    observed_variances: Array  # of the coefficients, then of the dispersion if it is free
    family: Family
    log_likelihood: float
    n_iter: int
    converged: bool
    redundant: Array  # terms that earlier ones determine; their coefficients are 0
    unbounded: Array  # coefficients that separation sends to infinity
    sparse: bool = False  # whether the frequencies are too few for the explicit estimator

    @property
    def n_parameters(self) -> int:
        return int(np.count_nonzero(~self.redundant)) + self.family.free


@dataclass(frozen=True)
class GLM:
    """A regression on centred and scaled terms, which keeps it well conditioned in any units."""

    design: Design
    seen: Outcomes
    family: Family
    penalty: Array
    to_original: Array  # maps its coefficients to those of the terms as given
    kept: Array

    @classmethod
    def of(
        cls, terms: Design, seen: Outcomes, family: Family, ridge: float, *, prune: bool = True
    ) -> "GLM":
        """Add the intercept. With `prune` and no ridge, leave out the redundant terms."""
        terms, to_original = _standardised(terms, *terms.centres_and_spreads(seen.counts))
        design = Design.joined(np.ones((len(terms), 1)), terms)
        penalty = np.append(0.0, ridge * np.diag(to_original)[1:] ** 2)
        kept = np.ones(design.width, bool)
        if prune and not ridge:
            kept = solve.independent(design.gram(seen.counts / seen.counts.sum()))
        whole = cls(design, seen, family, penalty, to_original, kept)
        return whole if kept.all() else whole.subset(kept)

    def subset(self, kept: Array) -> "GLM":
        design, back = self.design.subset(kept), self.to_original[:, kept]
        return GLM(design, self.seen, self.family, self.penalty[kept], back, kept)

    @property
    def magnitude(self) -> float:
        return float(self.seen.totals.sum())

    def predictor(self, coef: Array) -> Array:
        return self.design @ coef + self.seen.offsets

    def information(self, weights: Array) -> Array:
        return self.design.gram(weights) + np.diag(self.penalty)

    def objective(self, coef: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far too far
            value = self.family.log_likelihood(self.predictor(coef), self.seen)
            return value - self.penalty @ coef**2 / 2

    def newton_step(self, coef: Array, *, scoring: bool = False) -> tuple[Array, float]:
        """By Fisher scoring if asked, or if the likelihood is not concave here."""
        score, observed, expected = self.family.derivatives(self.predictor(coef), self.seen)
        gradient = self.design.totals(score) - self.penalty * coef
        try:
            factor = cho_factor(self.information(expected if scoring else observed))
            step = cho_solve(factor, gradient)
        except LinAlgError:
            step = inverse_of(self.information(expected)) @ gradient
        return step, float(step @ gradient) / 2

    def separates(self, step: Array, slack: float) -> bool:
        """Whether a sizeable change of the predictors lowers the likelihood of no group."""
        if (sides := self._open_sides) is None:
            return False
        moves = self.design @ step
        size, harm = np.abs(moves).max(), np.where(sides, -sides * moves, np.abs(moves)).max()
        return bool(size > 0.01 and harm <= slack * size)

    def refitted(self, coef: Array) -> "GLM":
        if not self.family.free:
            return self
        family = self.family.refitted(self.predictor(coef), self.seen)
        return self if family == self.family else replace(self, family=family)

    def maximum(self, settings: Settings, start: Array | None = None) -> Climb:
        """Under separation, that of the problem with a weak ridge."""
        if start is None:
            start = np.zeros(len(self.penalty))
            exposed = np.sum(self.seen.counts * np.exp(self.seen.offsets))
            start[0] = self.family.empirical(exposed, self.seen.totals.sum())
        climb = solve.newton(self, start, settings.max_iter, settings.tol)
        if not climb.separated:
            return climb
        held = replace(self, penalty=self.penalty + _WEAK_RIDGE)
        return held.maximum(settings)._replace(converged=False, separated=True)

    @cached_property
    def _open_sides(self) -> Array | None:
        sides = self.family.sides(self.seen)
        # A ridge bounds the slopes, and then only a constant series sends the intercept away.
        is_open = abs(sides.sum()) == len(sides) if self.penalty.any() else sides.any()
        return sides if is_open and not self.penalty[0] else None

    def report(self, climb: Climb) -> Fit:
        """The fit in the units of the terms as given."""
        family, eta, back = self.family, self.predictor(climb.coef), self.to_original
        _, observed, expected = family.derivatives(eta, self.seen)
        half = back @ inverse_of(self.information(expected))
        covariance = half @ back.T
        information, extra = self.information(observed), [np.nan] * family.free
        if isinstance(family, NegativeBinomial) and family.free and family.dispersion:
            with_eta, own = family.dispersion_information(eta, self.seen)
            cross = self.design.totals(with_eta)
            extra = [1 / (own - cross @ inverse_of(information) @ cross)]
            information -= np.outer(cross, cross) / own
        variances = np.einsum("ij,ij->i", back @ inverse_of(information), back)
        # The weak ridge matters to a coefficient's variance only if the data do not hold it.
        held_by_ridge = _WEAK_RIDGE * (half**2).sum(axis=1) > 1e-3 * np.diag(covariance)
        return Fit(
            coef=back @ climb.coef,
            covariance=covariance,
            observed_variances=np.append(variances, extra),
            family=family,
            log_likelihood=family.log_likelihood(eta, self.seen),
            n_iter=climb.n_iter,
            converged=climb.converged,
            redundant=~self.kept,
            unbounded=held_by_ridge & climb.separated,
        )


def independent_terms(
    terms: Design, rows: Array, weights: Array, names: list[str], n_asked: int
) -> tuple[Design, Array]:
    """The terms that these rows tell apart, standardised; and the map back from their coefficients.

    The map has the intercept first. The terms after the first `n_asked` were not named by the user,
    and go in silence once the others nearly determine them, as harmonics do within one season.
    """
    terms, to_original = _standardised(terms, *terms[rows].centres_and_spreads(weights))
    limits = np.where(np.arange(len(names)) < n_asked, solve.COLLINEAR, 0.1)
    kept = solve.independent(terms[rows].gram(weights / weights.sum()), limits)
    if lost := [name for name, stays in zip(names[:n_asked], kept, strict=False) if not stays]:
        warn(
            f"The terms are collinear on these data: earlier ones determine {lost[:5]}, whose "
            "coefficients are set to 0. Remove such terms."
        )
    return terms.subset(kept), to_original[:, np.append(True, kept)]


def _standardised(terms: Design, centres: Array, spreads: Array) -> tuple[Design, Array]:
    is_constant = (spreads <= 1e-11 * np.abs(centres)) | np.isinf(spreads)
    to_original = np.diag(np.append(1.0, 1 / np.where(is_constant, 1.0, spreads)))
    to_original[0, 1:] = -centres * np.diag(to_original)[1:]
    return terms.standardised(centres, np.where(is_constant, np.inf, spreads)), to_original


def maximum_likelihood(terms: Design, seen: Outcomes, family: Family, settings: Settings) -> Fit:
    if not np.ndim(seen.offsets) and (few := few_kinds(terms.keys())):
        terms, seen = terms[few[0]], seen.pooled(few[1])
    climb = GLM.of(terms, seen, family, settings.ridge).maximum(settings)
    return climb.problem.report(climb)


def by_evidence(terms: Design, seen: Outcomes, family: Family) -> Fit:
    """With one ridge for the standardised terms, by MacKay's updates of the evidence."""
    ridge, start = solve.FIRST_RIDGE, None
    unit = GLM.of(terms, seen, family, 1.0)
    for _ in range(_EVIDENCE_ROUNDS):
        climb = replace(unit, penalty=ridge * unit.penalty).maximum(Settings(0, 100, 1e-10), start)
        fit, start = climb.problem.report(climb), None if climb.separated else climb.coef
        determined = np.sum(1 - ridge * np.diag(fit.covariance)[1:])
        ridge = solve.ridge_by_evidence(determined, fit.coef[1:] @ fit.coef[1:])
    return fit


def frequencies_based(
    terms: Design, seen: Outcomes, family: Family, ridge: float, *, efficient: bool
) -> Fit:
    """Least squares of the linked frequencies on the terms, over groups with equal terms."""
    firsts, groups = distinct(np.hstack([np.c_[block.values] for block in terms.blocks]))
    seen = seen.pooled(groups)
    problem = GLM.of(terms[firsts], seen, family, ridge)
    design, linked = problem.design, family.empirical(seen.counts, seen.totals)
    for _ in range(1 + family.free):  # a second pass weights by the estimated dispersion
        weights = problem.family.derivatives(linked, seen)[2] if efficient else np.ones(len(linked))
        bread = inverse_of(problem.information(weights))
        coef = bread @ design.totals(weights * linked)
        problem = problem.refitted(coef)
    if efficient:
        # The added halves shrink the slopes of rare histories; one scoring step undoes that.
        coef = solve.moved(problem, coef, problem.newton_step(coef, scoring=True)[0])
        problem = problem.refitted(coef)
    fit = problem.report(Climb(problem, coef, 1, converged=True))
    if efficient:
        return replace(fit, sparse=2 * problem.newton_step(coef, scoring=True)[1] > len(coef))
    information = np.maximum(problem.family.derivatives(design @ coef, seen)[2], 1e-100)
    bread = problem.to_original @ bread
    covariance = bread @ design.gram(1 / information) @ bread.T
    return replace(
        fit,
        covariance=covariance,
        observed_variances=np.append(np.diag(covariance), fit.observed_variances[len(bread) :]),
        sparse=bool(np.median(seen.counts) < _FEW_WINDOWS),
    )
