"""Maximum likelihood for hidden states: EM from many starts, finished by quasi-Newton steps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._inference.dense.learning import Stretches
from skmarkov._utils import ascent
from skmarkov._utils.ascent import Run
from skmarkov._utils.validation import Array
from skmarkov.hidden._families import Family

_SCREENED = 20_000  # steps, on which the starts of a longer record are compared
_REFINED = 400_000  # steps, on which the winner of a much longer one is improved first
_EM_STEPS = 8
_FIRST_ROUND = 40  # iterations that every start gets
_FINALISTS = 3
_NEAR = 3.0  # in log-likelihood


class Tally(NamedTuple):
    objective: float
    firsts: Array
    moves: Array
    stats: Any


@dataclass(frozen=True)
class HiddenLikelihood:
    """`theta` holds the roots of the transition matrix and of any free initial distribution, then
    the family's parameters."""

    family: Family
    stretches: Stretches
    shape: tuple[int, ...]  # of the family's parameters
    is_stationary: bool
    unit: float

    def start(self, rng: np.random.Generator | None) -> Array:
        size = self.shape[0]
        matrix = np.eye(size) * 4 + 1 / size
        if rng is not None:  # states may persist, or take turns
            matrix = rng.dirichlet(np.full(size, 0.7), size) + 0.1 / size
            matrix += np.eye(size) * rng.choice([0, 1, 8])
        rows = matrix if self.is_stationary else np.vstack([matrix, np.ones(size)])
        return self._joined(ascent.roots_of(rows), self.family.start(size, rng))

    def shaken(self, theta: Array, turn: int, rng: np.random.Generator) -> Array:
        """Blurred. A free start takes each state in turn; else one state begins afresh."""
        (roots, own), (other, fresh) = self.split(theta), self.split(self.start(rng))
        size, roots = self.shape[0], np.hypot(roots, 0.3 * other)
        roots[size:] = np.eye(size)[turn % size] + 0.1
        own = self.family.revived(own, 0.1)
        if turn >= size or self.is_stationary:
            state = rng.integers(size)
            own[state], roots[state] = fresh[state], other[state]
        return self._joined(roots, own)

    def split(self, theta: Array) -> tuple[Array, Array]:
        size = self.shape[0]
        cut = size * (size + (not self.is_stationary))
        return theta[:cut].reshape(-1, size), theta[cut:].reshape(self.shape)

    def chain(self, roots: Array) -> tuple[Array, Array]:
        """The initial distribution and the transition matrix."""
        rows = ascent.shares(roots)
        if not self.is_stationary:
            return rows[-1], rows[:-1]
        law = np.linalg.solve((np.eye(len(rows)) - rows + 1).T, np.ones(len(rows)))
        return ascent.shares(np.sqrt(np.abs(law)), 1e-30), rows

    def tally(self, theta: Array, *, is_exact: bool = False) -> Tally:
        roots, own = self.split(theta)
        table, scales = self.family.table(own, self.stretches)
        expected = self.stretches.expect(*self.chain(roots), table, is_exact=is_exact)
        stats, extra = self.family.statistics(own, self.stretches, expected.visits, scales)
        return Tally(expected.log_likelihood + extra, expected.firsts, expected.moves, stats)

    def em_step(self, theta: Array) -> Array:
        """It leaves out that a stationary start depends on the matrix; `slope` does not."""
        tally = self.tally(theta)
        own = self.family.maximum(self.split(theta)[1], tally.stats)
        return self._joined(ascent.roots_of(self._counts(tally)), own)

    def slope(self, theta: Array) -> tuple[float, Array]:
        (roots, own), tally = self.split(theta), self.tally(theta, is_exact=True)
        counts = self._counts(tally)
        if self.is_stationary:
            law, matrix = self.chain(roots)
            pulls = np.linalg.solve(np.eye(len(law)) - matrix + law, tally.firsts / law)
            counts = counts + matrix * np.outer(law, pulls)
        slopes = ascent.slope_of_roots(roots, counts), self.family.slope(own, tally.stats)
        return tally.objective, self._joined(*slopes)

    def metric(self, theta: Array) -> ascent.Metric:
        (roots, own), tally = self.split(theta), self.tally(theta)
        scales = ascent.scale_of_roots(roots, self._counts(tally), self.unit)
        of_family, cut = self.family.metric(own, tally.stats), roots.size
        return lambda slope: np.concatenate([scales * slope[:cut], of_family(slope[cut:])])

    def warmed(self, run: Run, n_steps: int) -> Run:
        """After some steps of plain EM, which is the safer method far from a maximum."""
        theta = run.theta
        for _ in range(n_steps):
            theta = self.em_step(theta)
        return self.revived(Run(theta, n_iter=run.n_iter + n_steps))

    def revived(self, run: Run) -> Run:
        """A root at 0 has no slope, even where its probability should grow."""
        roots, own = self.split(run.theta)
        theta = self._joined(np.hypot(roots, 1e-3), self.family.revived(own, 1e-3))
        return Run(theta, n_iter=run.n_iter)

    def tidied(self, theta: Array) -> Array:
        """With the states from low values to high ones, and exact zeros."""
        (roots, own), tally = self.split(theta), self.tally(theta)
        roots = ascent.without_traces(roots, self._counts(tally), self.unit)
        order = np.argsort(self.family.levels(tally.stats).round(9), kind="stable")
        rows = np.append(order, len(order))[: len(roots)]
        return self._joined(
            roots[np.ix_(rows, order)], self.family.cleaned(own, tally.stats)[order]
        )

    def _counts(self, tally: Tally) -> Array:
        return tally.moves if self.is_stationary else np.vstack([tally.moves, tally.firsts])

    @staticmethod
    def _joined(roots: Array, own: Array) -> Array:
        return np.concatenate([roots.ravel(), own.ravel()])


def maximise(
    problem: HiddenLikelihood,
    n_init: int,
    max_iter: int,
    least_gain: float,
    rng: np.random.Generator,
) -> Run:
    """Every start gets a short run, on a part of a long record; the best go on to their end.

    Maxima come in families that differ in a detail, so as many starts then lie around the best.
    """
    is_long = problem.stretches.n_steps > 3 * _SCREENED
    trial = replace(problem, stretches=problem.stretches.thinned(_SCREENED)) if is_long else problem
    n_first, n_warm = min(_FIRST_ROUND, max_iter), min(_EM_STEPS, max_iter)

    def finished(starts: list[Array]) -> list[Run]:
        runs = [trial.warmed(Run(theta), n_warm) for theta in starts]
        runs = [ascent.ascend(trial, run, n_first, 1000 * least_gain) for run in runs]
        return [
            ascent.ascend(trial, trial.revived(run), max_iter, least_gain)
            for run in _leaders(runs, 10**5 * least_gain)
        ]

    starts = [problem.start(rng if start else None) for start in range(n_init)]
    runs = finished(starts)
    top = max(run.objective for run in runs)
    near = [run.theta for run in runs if run.objective >= top - _NEAR * problem.unit]
    turns = range(n_init if n_init > 1 else 0)
    starts = [problem.shaken(near[i % len(near)], i // len(near), rng) for i in turns]
    best = ascent.first_of_best(runs + finished(starts), 1000 * least_gain)
    if is_long:
        parts = [problem.stretches.thinned(_REFINED)] * (problem.stretches.n_steps > 3 * _REFINED)
        for stretches in [*parts, problem.stretches]:
            stage = replace(problem, stretches=stretches)
            run = stage.warmed(Run(best.theta), min(2, max_iter))
            best = ascent.ascend(stage, run, max_iter, least_gain)
    return best


def _leaders(runs: list[Run], slack: float) -> list[Run]:
    """The best few. Of those that reached the same height, the first."""
    chosen: list[Run] = []
    while runs and len(chosen) < _FINALISTS:
        chosen.append(ascent.first_of_best(runs, slack))
        runs = [run for run in runs if run.objective < chosen[-1].objective - slack]
    return chosen
