"""EM for clusters of sequences, whose M step is a weighted fit of any model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from skmarkov._base._access import fitted_on, process_of
from skmarkov._distributions.base import floor_impossible
from skmarkov._series.panel import Panel
from skmarkov._utils.validation import Array

_LEAST_SHARE = 1e-10  # of each sequence in each member, which so has data in every context
_FIRST_ROUND = 12
_FINALISTS = 3


@dataclass(frozen=True)
class Clusters:
    members: list[Any]
    weights: Array
    logs: Array  # by sequence, the log probability of each cluster given it
    objective: float
    n_iter: int = 0
    converged: bool = False


class Clustering:
    """The panel has one column, or one vector. A sequence counts by the mean weight of its rows."""

    def __init__(self, reader: Any, panel: Panel) -> None:
        self._reader, self._panel = reader, panel
        self._owners = panel.layout.owners.repeat(np.diff(panel.layout.offsets))
        weights = np.ones(len(self._owners)) if panel.weights is None else panel.weights
        is_used = panel.known if panel.counted is None else panel.known & panel.counted
        self._weights, self._cell_weights = weights, weights * is_used
        self.totals = np.bincount(self._owners, self._cell_weights.sum(axis=0))
        n_cells = np.bincount(self._owners, is_used.sum(axis=0))
        self._lengths = np.maximum(n_cells, 1)
        self.sizes = self.totals / self._lengths

    def best(
        self, n_clusters: int, n_init: int, max_iter: int, tol: float,
        rng: np.random.Generator,
    ) -> Clusters:  # fmt: skip
        """Every start gets a short run, and the best go on. The largest cluster comes first."""
        scores = self._scores(fitted_on(self._reader, self._panel))
        runs: list[Clusters] = []
        heights: list[float] = []
        for _ in range(n_init):
            run = self.climb(
                self._seeded(scores, n_clusters, rng), min(_FIRST_ROUND, max_iter), tol
            )
            runs = sorted([*runs, run], key=lambda each: -round(each.objective, 6))[:_FINALISTS]
            heights.append(run.objective if run.converged else -np.inf)
            n_best = sum(each >= runs[0].objective - 1e-6 for each in heights)
            if n_best >= max(_FINALISTS, n_init / 3):  # so easy to find that it is the one
                break
        runs = [self.climb(run, max_iter, tol) for run in runs]
        best = max(runs, key=lambda each: round(each.objective, 6))
        order = np.argsort(-best.weights.round(9), kind="stable")
        members = [best.members[i] for i in order]
        return replace(best, members=members, weights=best.weights[order], logs=best.logs[:, order])

    def climb(self, run: Clusters, max_iter: int, tol: float) -> Clusters:
        """EM, with a leap along every two steps as in SQUAREM (Varadhan and Roland, 2008)."""
        while not run.converged and run.n_iter < max_iter:
            first = self.step(run)
            if first.n_iter == max_iter:
                return first
            later = self.step(first)
            if abs(later.objective - first.objective) <= tol * self.totals.sum():
                return replace(later, converged=True)
            start, middle, end = (np.exp(each.logs) for each in (run, first, later))
            move, bend = middle - start, end - 2 * middle + start
            sizes = [self.sizes @ (each**2).sum(axis=1) for each in (move, bend)]
            length = min((sizes[0] / max(sizes[1], 1e-300)) ** 0.5, 16)
            if length > 1.5 and later.n_iter < max_iter:
                shares = np.maximum(start + 2 * length * move + length**2 * bend, end / 10 + 1e-300)
                leap = self.step(replace(later, logs=np.log(shares / shares.sum(1, keepdims=True))))
                later = (
                    leap if leap.objective > later.objective else replace(later, n_iter=leap.n_iter)
                )
            run = later
        return run

    def step(self, run: Clusters, *, is_trial: bool = True) -> Clusters:
        shares = np.maximum(np.exp(run.logs), _LEAST_SHARE)
        members = [self._member(each, is_trial) for each in shares.T]
        weights = self.sizes @ shares
        return replace(self.weighed(members, weights / weights.sum()), n_iter=run.n_iter + 1)

    def weighed(self, members: list[Any], weights: Array, scores: Any = None) -> Clusters:
        """The E step."""
        logs = np.column_stack(scores or list(map(self._scores, members))) + np.log(weights)
        totals = logsumexp(logs, axis=1)
        return Clusters(members, weights, logs - totals[:, None], float(self.sizes @ totals))

    def _member(self, shares: Array, is_trial: bool) -> Any:
        weights = self._weights * shares[self._owners]
        panel = replace(self._panel, weights=weights, is_trial=is_trial).restricted(weights > 0)
        return fitted_on(self._reader, panel)

    def _scores(self, member: Any) -> Array:
        """The log-likelihood of one copy of each sequence."""
        logs = np.nan_to_num(floor_impossible(process_of(member, self._panel).log_proba()))
        totals = np.bincount(self._owners, (logs * self._cell_weights).sum(axis=0))
        return totals / np.where(self.sizes > 0, self.sizes, 1)

    def _seeded(self, pooled: Array, n_clusters: int, rng: np.random.Generator) -> Clusters:
        """Each member leans to one sequence, drawn where those before fit badly, as in k-means++.

        Sequences are drawn in the order of their scores, so that their order in X does not matter.
        """
        order = np.lexsort([self._lengths, pooled.round(8)])
        members: list[Any] = []
        scores: list[Array] = []
        for uniform in rng.random(n_clusters):
            regrets = np.maximum(pooled - np.max(scores, axis=0), 0) if scores else 0
            reached = np.cumsum((self.sizes * (regrets + 1e-6))[order])
            seed = order[np.searchsorted(reached, uniform * reached[-1], side="right")]
            shares = np.full(len(order), 0.5 / n_clusters)
            shares[seed] *= 1 + self.totals.sum() / self.totals[seed]
            members.append(self._member(shares, True))
            scores.append(self._scores(members[-1]))
        return self.weighed(members, np.full(n_clusters, 1 / n_clusters), scores)


def as_one_column(panel: Panel) -> Panel:
    """Parallel series as sequences of one column, since weights go by step."""
    layout, n_columns = panel.layout, panel.n_columns
    if n_columns == 1:
        return panel
    rows = np.tile(np.arange(layout.n_rows), n_columns)
    owners = np.arange(n_columns)[:, None] * layout.n_sequences + layout.owners
    blank = None if layout.blank is None else np.flatnonzero(np.isin(rows, layout.blank))
    index, times = (None if each is None else each[rows] for each in (layout.index, layout.times))
    longer = replace(
        layout, n_rows=len(rows), offsets=panel.offsets, owners=owners.ravel(),
        positions=panel.cells(layout.row_steps), index=index, shared_times=times, time_places=None,
        blank=blank,
    )  # fmt: skip
    exog, weights = (
        None if x is None else np.tile(x, n_columns) for x in (panel.exog, panel.weights)
    )
    counted = (
        None
        if panel.counted is None
        else np.broadcast_to(panel.counted, panel.values.shape).ravel()
    )
    if (recorded := panel.recorded) is not None:
        recorded = recorded._replace(values=np.tile(recorded.values, n_columns))
    return Panel(
        longer, panel.flat[None], panel.names[:1], exog, counted, weights, is_trial=panel.is_trial,
        recorded=recorded,
    )  # fmt: skip
