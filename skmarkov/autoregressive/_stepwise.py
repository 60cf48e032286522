"""Choosing terms by an information criterion, one addition or removal at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmarkov._regression.design import Design
from skmarkov._regression.families import Family, Outcomes
from skmarkov._regression.glm import GLM, Settings
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.validation import Array

_ADDITIONS_TRIED = 5


class TermSubset(NamedTuple):
    criterion: float
    kept: Array
    coef: Array  # standardised, and 0 for the terms left out
    family: Family


def select_terms(
    terms: Design, n_optional: int, seen: Outcomes, family: Family, settings: Settings, name: str
) -> Array:
    """Which of the first `n_optional` terms to keep; the others always stay.

    Each round fits every removal and the additions with the highest score statistics.
    """
    problem = GLM.of(terms, seen, family, settings.ridge, prune=False)
    positions = np.arange(terms.width + 1)
    optional = (positions > 0) & (positions <= n_optional)
    rough = settings._replace(tol=max(settings.tol, 1e-4))

    def fitted(kept: Array, start: Array | None, family: Family) -> TermSubset:
        climb = replace(problem.subset(kept), family=family).maximum(rough, start)
        coef, family = np.zeros(len(kept)), climb.problem.family
        coef[kept] = climb.coef
        log_likelihood = family.log_likelihood(climb.problem.predictor(climb.coef), seen)
        value = information_criterion(name, log_likelihood, kept.sum(), seen.counts.sum())
        return TermSubset(value, kept, coef, family)

    best = fitted(~optional, None, family)
    while True:
        changes = [*_promising(problem, best), *np.flatnonzero(best.kept & optional)]
        subsets = [best.kept ^ (positions == change) for change in changes]
        rivals = [fitted(kept, best.coef[kept], best.family) for kept in subsets]
        rival = min(rivals, key=lambda each: each.criterion, default=best)
        if rival.criterion >= best.criterion - 1e-3:
            return np.flatnonzero(best.kept[optional])
        best = rival


def _promising(problem: GLM, current: TermSubset) -> Array:
    design, kept = problem.design, current.kept
    score, _, weights = current.family.derivatives(problem.predictor(current.coef), problem.seen)
    products = design.gram(weights)
    cross, total = products[kept], np.diag(products)
    explained = np.linalg.lstsq(cross[:, kept], cross, rcond=None)[0]
    unexplained = total - (cross * explained).sum(axis=0)
    new = np.flatnonzero(~kept & (unexplained > 1e-9 * total))
    statistics = design.totals(score)[new] ** 2 / (unexplained + problem.penalty)[new]
    return new[np.argsort(-statistics, kind="stable")[:_ADDITIONS_TRIED]]
