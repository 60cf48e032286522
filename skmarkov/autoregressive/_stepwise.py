"""Choosing terms by an information criterion, one addition or removal at a time."""

from typing import NamedTuple

import numpy as np

from skmarkov._regression.families import Family, Outcomes
from skmarkov._regression.glm import GLM, Settings, gram, maximise
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.validation import Array

_ADDITIONS_TRIED = 5


class TermSubset(NamedTuple):
    criterion: float
    kept: Array
    coef: Array  # standardised, and 0 for the terms left out
    family: Family


def select_terms(
    terms: Array, n_optional: int, seen: Outcomes, family: Family, settings: Settings, name: str
) -> Array:
    """Which of the first `n_optional` terms to keep; the others always stay.

    Each round fits every removal and the additions with the highest score statistics.
    """
    problem = GLM.of(terms, seen, settings.ridge, prune=False)
    positions = np.arange(terms.shape[1] + 1)
    optional = (positions > 0) & (positions <= n_optional)
    rough = settings._replace(tol=max(settings.tol, 1e-4))

    def fitted(kept: Array, start: Array | None, family: Family) -> TermSubset:
        part, climb = maximise(problem.subset(kept), family, rough, start)
        coef = np.zeros(len(kept))
        coef[kept] = climb.coef
        log_likelihood = climb.family.log_likelihood(part.predictor(climb.coef), seen)
        value = information_criterion(name, log_likelihood, kept.sum(), seen.counts.sum())
        return TermSubset(value, kept, coef, climb.family)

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
    cross = (design[:, kept].T * weights) @ design
    explained = np.linalg.lstsq(gram(design[:, kept], weights), cross, rcond=None)[0]
    total = np.einsum("i,ij,ij->j", weights, design, design)
    unexplained = total - (cross * explained).sum(axis=0)
    new = np.flatnonzero(~kept & (unexplained > 1e-9 * total))
    statistics = (score @ design)[new] ** 2 / (unexplained + problem.penalty)[new]
    return new[np.argsort(-statistics, kind="stable")[:_ADDITIONS_TRIED]]
