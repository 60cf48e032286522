"""One solver for every regression: maximum likelihood, or the frequencies-based estimator."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from skmarkov._regression.families import Family, NegativeBinomial, Outcomes
from skmarkov._utils.groups import distinct
from skmarkov._utils.validation import Array, warn

_COLLINEAR = 1e-11  # the share of a term's variance that the earlier terms must leave unexplained
_WEAK_RIDGE = 1e-6  # on standardised coefficients, where the likelihood has no maximum
_FEW_WINDOWS = 5
_FIRST_RIDGE, _EVIDENCE_ROUNDS = 10.0, 4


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


class Climb(NamedTuple):
    coef: Array
    family: Family
    n_iter: int
    converged: bool
    separated: bool = False


@dataclass(frozen=True)
class GLM:
    """A regression on centred and scaled terms, which keeps it well conditioned in any units."""

    design: Array
    seen: Outcomes
    penalty: Array
    to_original: Array  # maps its coefficients to those of the terms as given
    kept: Array

    @classmethod
    def of(cls, terms: Array, seen: Outcomes, ridge: float, *, prune: bool = True) -> "GLM":
        """Add the intercept. With `prune` and no ridge, leave out the redundant terms."""
        shares = seen.counts / seen.counts.sum()
        centres = shares @ terms
        design = np.ones((len(terms), terms.shape[1] + 1), order="F")
        slopes = np.subtract(terms, centres, out=design[:, 1:])
        scales = np.sqrt(np.einsum("i,ij,ij->j", shares, slopes, slopes))
        constant = scales <= 1e-11 * np.abs(centres)
        slopes[:, constant], scales[constant] = 0.0, 1.0
        slopes /= scales
        to_original = np.diag(np.append(1.0, 1 / scales))
        to_original[0, 1:] = -centres / scales
        kept = np.ones(design.shape[1], bool)
        if prune and not ridge:
            kept = _independent(gram(design, shares))
        whole = cls(design, seen, np.append(0.0, ridge / scales**2), to_original, kept)
        return whole if kept.all() else whole.subset(kept)

    def subset(self, kept: Array) -> "GLM":
        return GLM(
            self.design[:, kept], self.seen, self.penalty[kept], self.to_original[:, kept], kept
        )

    def predictor(self, coef: Array) -> Array:
        return self.design @ coef + self.seen.offsets

    def information(self, weights: Array) -> Array:
        return gram(self.design, weights) + np.diag(self.penalty)

    def objective(self, coef: Array, family: Family) -> float:
        with np.errstate(over="ignore", invalid="ignore"):  # a trial step may go far too far
            return (
                family.log_likelihood(self.predictor(coef), self.seen) - self.penalty @ coef**2 / 2
            )

    def newton_step(
        self, coef: Array, family: Family, *, scoring: bool = False
    ) -> tuple[Array, float]:
        """The step, by Fisher scoring if asked or not concave here, and its promised gain."""
        score, observed, expected = family.derivatives(self.predictor(coef), self.seen)
        gradient = score @ self.design - self.penalty * coef
        try:
            factor = cho_factor(self.information(expected if scoring else observed))
            step = cho_solve(factor, gradient)
        except LinAlgError:
            step = inverse_of(self.information(expected)) @ gradient
        return step, float(step @ gradient) / 2

    def moved(self, coef: Array, step: Array, family: Family) -> Array:
        """The coefficients after the step, which is halved until it does no harm."""
        current = self.objective(coef, family)
        rounding = 1e-13 * (abs(current) + self.seen.totals.sum())
        for halvings in range(60):
            trial = coef + step / 2**halvings
            if self.objective(trial, family) >= current - rounding:
                return trial
        return coef

    def climb(self, family: Family, settings: Settings, coef: Array | None = None) -> Climb:
        """Newton's method, which stops early on a direction along which there is no maximum."""
        if coef is None:
            coef = np.zeros(len(self.penalty))
            exposed = np.sum(self.seen.counts * np.exp(self.seen.offsets))
            coef[0] = family.empirical(exposed, self.seen.totals.sum())
        sides = family.sides(self.seen)
        # A ridge bounds the slopes, and then only a constant series sends the intercept away.
        may_separate = not self.penalty[0] and (
            abs(sides.sum()) == len(sides) if self.penalty.any() else sides.any()
        )
        for n_iter in range(1, settings.max_iter + 1):
            step, gain = self.newton_step(coef, family)
            done = gain <= settings.tol
            if may_separate and _separates(self.design @ step, sides, 1e-3 if done else 1e-7):
                return Climb(coef, family, n_iter, converged=False, separated=True)
            coef, before = self.moved(coef, step, family), family
            family = family.refitted(self.predictor(coef), self.seen)
            if done and (n_iter > 1 or family == before):
                return Climb(coef, family, n_iter, converged=True)
        return Climb(coef, family, settings.max_iter, converged=False)

    def report(self, climb: Climb) -> Fit:
        """The fit in the units of the terms as given."""
        family, eta, back = climb.family, self.predictor(climb.coef), self.to_original
        _, observed, expected = family.derivatives(eta, self.seen)
        half = back @ inverse_of(self.information(expected))
        covariance = half @ back.T
        information, extra = self.information(observed), [np.nan] * family.free
        if isinstance(family, NegativeBinomial) and family.free and family.dispersion:
            with_eta, own = family.dispersion_information(eta, self.seen)
            cross = with_eta @ self.design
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


def independent_terms(terms: Array, seen: Outcomes, names: list[str], n_asked: int) -> Array:
    """The map to the coefficients of the terms from those of the standardised, independent ones.

    Both have the intercept first. The terms after the first `n_asked` were not named by the user,
    and go in silence once the others nearly determine them, as harmonics do within one season.
    """
    problem = GLM.of(terms, seen, 0.0, prune=False)
    limits = np.where(np.arange(len(names) + 1) <= n_asked, _COLLINEAR, 0.1)
    kept = _independent(gram(problem.design, seen.counts / seen.counts.sum()), limits)
    if lost := [name for name, stays in zip(names[:n_asked], kept[1:], strict=False) if not stays]:
        warn(
            f"The terms are collinear on these data: earlier ones determine {lost[:5]}, whose "
            "coefficients are set to 0. Remove such terms."
        )
    return problem.to_original[:, kept]


def maximum_likelihood(terms: Array, seen: Outcomes, family: Family, settings: Settings) -> Fit:
    problem, climb = maximise(GLM.of(terms, seen, settings.ridge), family, settings)
    return problem.report(climb)


def by_evidence(terms: Array, seen: Outcomes, family: Family) -> Fit:
    """With one ridge for the standardised terms, by MacKay's updates of the evidence."""
    ridge = _FIRST_RIDGE
    for _ in range(_EVIDENCE_ROUNDS):
        fit = maximum_likelihood(terms, seen, family, Settings(ridge, 100, 1e-10))
        determined = np.sum(1 - ridge * np.diag(fit.covariance)[1:])
        ridge = (max(determined, 0) + 0.01) / (fit.coef[1:] @ fit.coef[1:] + 0.01 / _FIRST_RIDGE)
    return fit


def maximise(
    problem: GLM, family: Family, settings: Settings, start: Array | None = None
) -> tuple[GLM, Climb]:
    """The maximum and the problem that it solves, which under separation has a weak ridge."""
    climb = problem.climb(family, settings, start)
    if not climb.separated:
        return problem, climb
    problem = replace(problem, penalty=problem.penalty + _WEAK_RIDGE)
    return problem, problem.climb(family, settings)._replace(converged=False, separated=True)


def frequencies_based(
    terms: Array, seen: Outcomes, family: Family, ridge: float, *, efficient: bool
) -> Fit:
    """Least squares of the linked frequencies on the terms, over groups with equal terms."""
    firsts, groups = distinct(terms)
    seen = seen.pooled(groups)
    problem = GLM.of(terms[firsts], seen, ridge)
    design, linked = problem.design, family.empirical(seen.counts, seen.totals)
    for _ in range(1 + family.free):  # a second pass weights by the estimated dispersion
        weights = family.derivatives(linked, seen)[2] if efficient else np.ones(len(linked))
        bread = inverse_of(problem.information(weights))
        coef = bread @ ((weights * linked) @ design)
        family = family.refitted(design @ coef, seen)
    if efficient:
        # The added halves shrink the slopes of rare histories; one scoring step undoes that.
        coef = problem.moved(coef, problem.newton_step(coef, family, scoring=True)[0], family)
        family = family.refitted(design @ coef, seen)
        shortfall = problem.newton_step(coef, family, scoring=True)[1]
        fit = problem.report(Climb(coef, family, 1, converged=True))
        return replace(fit, sparse=2 * shortfall > len(coef))
    fit = problem.report(Climb(coef, family, 1, converged=True))
    information = np.maximum(family.derivatives(design @ coef, seen)[2], 1e-100)
    bread = problem.to_original @ bread
    covariance = bread @ gram(design, 1 / information) @ bread.T
    return replace(
        fit,
        covariance=covariance,
        observed_variances=np.append(np.diag(covariance), fit.observed_variances[len(bread) :]),
        sparse=bool(np.median(seen.counts) < _FEW_WINDOWS),
    )


def gram(design: Array, weights: Array) -> Array:
    if weights.min() < 0:
        return (design.T * weights) @ design
    scaled = design.T * np.sqrt(weights)
    return scaled @ scaled.T  # NumPy sees the symmetry, and does half the work


def inverse_of(information: Array) -> Array:
    scales = np.sqrt(np.abs(np.diag(information)))
    scales = np.outer(*[np.where(scales > 0, scales, 1.0)] * 2)
    return np.linalg.pinv(information / scales, 1e-15, hermitian=True) / scales


def _independent(products: Array, limits: Any = _COLLINEAR) -> Array:
    """The columns that the earlier ones do not determine, by elimination in their Gram matrix."""
    kept, limits = np.zeros(len(products), bool), np.broadcast_to(limits, len(products))
    for i in range(len(products)):
        kept[i] = products[i, i] > limits[i]
        if kept[i]:
            products[i:, i:] -= np.outer(products[i:, i], products[i, i:]) / products[i, i]
    return kept


def _separates(moves: Array, sides: Array, slack: float) -> bool:
    """Whether a sizeable change of the predictors lowers the likelihood of no group."""
    size = np.abs(moves).max()
    harm = np.where(sides, -sides * moves, np.abs(moves)).max()
    return bool(size > 0.01 and harm <= slack * size)
