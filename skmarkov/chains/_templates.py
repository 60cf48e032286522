"""The search for the lags of an MC(s, r) model. All candidates share one sample of windows."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np
from joblib import effective_n_jobs, parallel_config

from skmarkov._inference.counting import Windows
from skmarkov._utils.criteria import information_criterion
from skmarkov._utils.parallel import run_jobs
from skmarkov._utils.validation import Array

Lags: TypeAlias = tuple[int, ...]

# Work is counted in windows read, about a nanosecond each.
_CHEAP = 1e10
_FEASIBLE = 1e12
_OVERHEAD = 20_000  # of one template
_SORTING = 50  # the factor for a table too large to be dense
_BATCH = 5e8
_PATIENCE = 2  # sizes without improvement before the greedy search stops


class RankedTemplate(NamedTuple):
    order: int
    n_connections: int
    lags: Lags
    log_likelihood: float
    n_parameters: int
    bic: float
    aic: float


@dataclass
class TemplateSearch:
    windows: Windows  # of the lags 1 to the largest order
    n_states: int
    criterion: str
    dof: str
    required: Lags  # the fixed order, if there is one
    n_jobs: int | None = None
    verbose: bool = False
    scored: dict[Lags, tuple[float, float, int]] = field(default_factory=dict)

    @property
    def free_lags(self) -> list[int]:
        return [lag for lag in range(1, self.windows.rows.shape[1]) if lag not in self.required]

    def run(self, sizes: range, method: str) -> list[RankedTemplate]:
        """The best template found for each order and size."""
        work = sum(self._work(size) for size in sizes)
        if method == "exhaustive" and work > _FEASIBLE:
            raise ValueError(
                f"An exhaustive search would score {sum(map(self._n_templates, sizes))} templates "
                f"on {len(self.windows.rows)} distinct windows. Lower max_order or "
                "max_connections, or use search='greedy'."
            )
        if method == "exhaustive" or (method == "auto" and work <= _CHEAP):
            self._score(lags for size in sizes for lags in self._all_of(size))
        else:
            self._grow(sizes, _CHEAP / 10 if method == "auto" else 0)
        best: dict[tuple[int, int], Lags] = {}
        for lags in sorted(self.scored, key=self._rank, reverse=True):
            best[lags[-1], len(lags)] = lags
        return [self._candidate(best[key]) for key in sorted(best) if key[1] in sizes]

    def _grow(self, sizes: range, budget: float) -> None:
        """Enumerate the small sizes, then add the best lag and swap lags while that helps."""
        current, history = self.required, []
        for size in range(1, sizes.stop):
            budget -= self._work(size)
            if size == 1 or budget >= 0:
                current = self._best(self._all_of(size))
            else:
                current = self._best(self._additions(current))
                while (swapped := self._best([current, *self._swaps(current)])) != current:
                    current = swapped
            history.append(self._rank(current))
            if len(sizes) > 1 and min(history) < min(history[-_PATIENCE:]):
                return

    def _all_of(self, size: int) -> Iterable[Lags]:
        choices = combinations(self.free_lags, size - len(self.required))
        return (lags + self.required for lags in choices)

    def _additions(self, lags: Lags) -> list[Lags]:
        return [tuple(sorted((*lags, lag))) for lag in self.free_lags if lag not in lags]

    def _swaps(self, lags: Lags) -> list[Lags]:
        rests = (lags[:i] + lags[i + 1 :] for i, lag in enumerate(lags) if lag not in self.required)
        return [swapped for rest in rests for swapped in self._additions(rest)]

    def _best(self, templates: Iterable[Lags]) -> Lags:
        templates = list(templates)
        self._score(templates)
        return min(templates, key=self._rank)

    def _rank(self, lags: Lags) -> tuple[float, int, Lags]:
        # Rounding must not decide between templates that fit equally well.
        return round(self.scored[lags][0], 7), len(lags), lags[::-1]

    def _score(self, templates: Iterable[Lags]) -> None:
        new = sorted(set(templates) - self.scored.keys())  # neighbours share their first lags
        if not new:
            return
        work = len(new) * len(self.windows.rows)
        with parallel_config(prefer="threads"):
            n_workers = effective_n_jobs(self.n_jobs) if work > 1e7 else 1
        n_batches = int(work // _BATCH + 1) * n_workers
        size = -(-len(new) // n_batches)
        batches = [new[start : start + size] for start in range(0, len(new), size)]
        job = _Scorer(np.ascontiguousarray(self.windows.rows.T[::-1]), self.windows, self.n_states)
        title = "Scoring templates" if self.verbose else None
        results = run_jobs(job, batches, self.n_jobs, progress=title, prefer="threads")
        log_likelihoods, observed = np.concatenate(results, axis=1).tolist()
        total = self.windows.total
        for lags, log_likelihood, n_observed in zip(new, log_likelihoods, observed, strict=True):
            full = self.n_states ** len(lags) * (self.n_states - 1)
            n_parameters = full if self.dof == "full" else int(n_observed)
            value = information_criterion(self.criterion, log_likelihood, n_parameters, total)
            self.scored[lags] = value, log_likelihood, n_parameters

    def _candidate(self, lags: Lags) -> RankedTemplate:
        _, log_likelihood, n_parameters = self.scored[lags]
        return describe(lags, log_likelihood, n_parameters, self.windows.total)

    def _n_templates(self, size: int) -> int:
        return comb(len(self.free_lags), size - len(self.required))

    def _work(self, size: int) -> int:
        n_windows, n_cells = len(self.windows.rows), self.n_states ** (size + 1)
        dense = n_cells <= _largest_table(n_windows)
        each = n_windows + n_cells if dense else _SORTING * (n_windows + _OVERHEAD // 4)
        return self._n_templates(size) * (each + _OVERHEAD)


def describe(
    lags: Lags, log_likelihood: float, n_parameters: int, n_windows: float
) -> RankedTemplate:
    bic, aic = (
        information_criterion(name, log_likelihood, n_parameters, n_windows)
        for name in ("bic", "aic")
    )
    return RankedTemplate(lags[-1], len(lags), lags, log_likelihood, n_parameters, bic, aic)


@dataclass(frozen=True)
class _Scorer:
    columns: Array  # row 0 is the next state, and row g the state at lag g
    windows: Windows
    n_states: int

    def __call__(self, templates: list[Lags]) -> Array:
        """The templates' log-likelihoods, and their numbers of observed parameters."""
        from skmarkov.chains._template_kernels import score_templates

        n_windows, results = len(self.windows.rows), np.empty((2, len(templates)))
        limit, sizes = _largest_table(n_windows), np.array([len(lags) for lags in templates])
        dense = (sizes + 1) * np.log(self.n_states) <= np.log(limit)
        if dense.any():
            width = int(sizes[dense].max())
            padded = np.array([(lags + (0,) * width)[:width] for lags in templates])[dense]
            keys = np.empty((width + 1, n_windows), np.uint32)
            table = np.empty(self.n_states ** (width + 1), self.windows.counts.dtype)
            scores = np.empty((2, len(padded)))
            score_templates(
                self.columns, self.windows.counts, self.n_states, padded, keys, table, scores
            )
            results[:, dense] = scores
        for i in np.flatnonzero(~dense):
            chosen = self.windows.select(templates[i], self.n_states)
            results[:, i] = chosen.log_likelihood(), chosen.n_observed_parameters()
        return results


def _largest_table(n_windows: int) -> int:
    return min(max(16 * n_windows, 2**16), 2**24)
