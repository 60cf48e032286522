"""The likelihood of a full chain across gaps, and its maximum."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmarkov._inference.counting import Windows, windows_of
from skmarkov._inference.dense.learning import Stretches, spread_weights
from skmarkov._series.panel import Panel, no_window_error
from skmarkov._utils import ascent
from skmarkov._utils.codes import all_contexts, context_numbers, contexts_from
from skmarkov._utils.groups import distinct
from skmarkov._utils.segments import complete_steps, list_ranges, within_segments
from skmarkov._utils.validation import Array, check_size, warn

_N_STARTS = 6
_EM_STEPS = 5
_MAX_ITER = 2000
_TOL = 1e-12
_MOST_WORK = 10**9  # cells times steps times contexts squared, for standard errors
_MOST_CELLS = 1000


class Bridged(NamedTuple):
    windows: Windows  # expected counts
    log_likelihood: float
    variances: Array  # of the dense table's cells


def fit_across_gaps(
    panel: Panel, order: int, n_states: int, alpha: float, absorbing: tuple[int, ...]
) -> Bridged | None:
    """None if no gap lies between observed values, so that counting is all there is to do."""
    found = _stretches(panel, order)
    if found is None:
        return None
    return _Likelihood(panel, *found, n_states, alpha, absorbing).maximum(not panel.is_trial)


def _stretches(panel: Panel, order: int) -> tuple[Stretches, Array] | None:
    """The distinct runs of steps with an incomplete window, and the contexts that they follow.

    Each opens with its context, of weight 0. Its evidence is the codes, and for a context its
    number among those returned, less their count and 1. A sequence's first context may have gaps.
    """
    codes, offsets, cells = panel.flat, panel.offsets, np.arange(panel.values.size)
    known, lengths = codes >= 0, np.diff(offsets)
    firsts = np.minimum.reduceat(np.where(known, cells, len(cells)), offsets[:-1]).repeat(lengths)
    lasts = np.maximum.reduceat(np.where(known, cells, -1), offsets[:-1]).repeat(lengths)
    is_inside = (cells >= firsts + order) & (cells <= lasts)
    is_inside &= ~complete_steps(known, offsets, range(1, order + 1))
    is_anchor = complete_steps(known, offsets, range(1, order)) | (cells == firsts + order - 1)
    weights = np.ones(len(cells))
    if panel.counted is not None:
        weights = panel.counted * (1.0 if panel.weights is None else panel.weights)
        weights = spread_weights(
            np.broadcast_to(weights, panel.values.shape).ravel(), known, offsets
        )
    steps = np.flatnonzero(is_inside)
    if not weights[steps].any():
        return None
    opens = np.flatnonzero(is_anchor[steps - 1])
    anchors, lengths = steps[opens] - 1, np.diff(opens, append=len(steps)) + 1
    contexts = np.maximum(codes[anchors[:, None] + np.arange(1 - order, 1)], -1)
    examples, numbers = (
        distinct(contexts) if order > 1 else np.unique(contexts[:, 0], True, True)[1:]
    )
    steps, starts = list_ranges(anchors, lengths), np.cumsum(lengths) - lengths
    evidence, weights = np.maximum(codes[steps], -1).astype(np.int32), weights[steps]
    evidence[starts], weights[starts] = numbers - len(examples) - 1, 0

    # The objective is linear in the weights, so equal stretches add up step by step.
    places = within_segments(np.append(starts, len(steps)))
    salts = np.random.default_rng(0).integers(2**64, size=(2, lengths.max()), dtype=np.uint64)
    terms = (evidence.astype(np.uint64) ^ salts[0, places]) * (salts[1, places] | np.uint64(1))
    _, kept, kinds = np.unique(
        np.add.reduceat(terms ^ (terms >> np.uint64(29)), starts), True, True
    )
    stops = np.cumsum(lengths[kept])
    totals = np.bincount((stops - lengths[kept])[kinds].repeat(lengths) + places, weights)
    evidence = evidence[list_ranges(starts[kept], lengths[kept])]
    return Stretches(stops - lengths[kept], stops, evidence, totals), contexts[examples]


class _Likelihood:
    """`theta` holds the roots of the dense table. The hidden chain runs on the contexts."""

    def __init__(
        self, panel: Panel, stretches: Stretches, anchors: Array, n_states: int, alpha: float,
        absorbing: tuple[int, ...],
    ) -> None:  # fmt: skip
        order = anchors.shape[1]
        check_size(
            f"EM on the {n_states}**{order} contexts", [64, *[n_states] * (2 * order)],
            "Lower the order, merge rare labels, or use missing='drop'.",
        )  # fmt: skip
        self._stretches, self._alpha, self._order = stretches, alpha, order
        contexts, self._shape = all_contexts(n_states, order), (n_states**order, n_states)
        shows = np.arange(n_states)[:, None] == contexts[:, -1]
        fits = ((anchors[:, None] == contexts) | (anchors[:, None] < 0)).all(axis=2)
        self._table = np.vstack([shows, fits, np.ones(len(contexts))])
        sources = np.arange(len(contexts))[:, None]
        self._moves = sources, sources * n_states % len(contexts) + np.arange(n_states)
        self._is_held = np.isin(contexts[:, -1], absorbing)[:, None]
        self._stays = shows.T

        whole, singles = (windows_of(panel, range(1, n + 1), n_states) for n in (order, 0))
        if not singles.total:
            raise no_window_error(panel, order)
        cells = context_numbers(whole.rows, n_states)
        self._counts = np.bincount(cells, whole.counts, n_states ** (order + 1)).reshape(
            self._shape
        )
        self._total, self._unit = (
            singles.total,
            min(panel.weights_at(np.flatnonzero(panel.complete(()))).mean(), 1),
        )
        self._shares = np.bincount(singles.targets, singles.counts, n_states) / singles.total
        # What a gap in a first context hides is like any context that was seen whole.
        seen = windows_of(panel, range(1, order), n_states)
        opening = (self._shares + ascent.FLOOR)[contexts].prod(axis=1) * len(contexts) * self._unit
        opening[context_numbers(seen.rows, n_states)] += seen.counts
        self._opening = opening / opening.sum()

    def maximum(self, with_errors: bool) -> Bridged:
        """The first start stays put, since gaps of one length may leave several answers."""
        rng, runs = np.random.default_rng(0), []
        is_clear = self._counts.sum() > 0.25 * self._total and self._counts.sum(axis=1).min() > 100
        for start in range(1 if is_clear else _N_STARTS):
            guess = self._shares * (rng.gamma(0.7, size=self._shape) if start else 1) + 0.01
            guess = guess + self._stays * (start == 0) + self._counts * (start < 2)
            theta = self._held(ascent.roots_of(guess))
            for _ in range(_EM_STEPS):
                theta = self._held(ascent.roots_of(self._expected(theta, False)[1] + self._alpha))
            runs.append(ascent.ascend(self, ascent.Run(theta), _MAX_ITER, _TOL * self._total))
        run = ascent.first_of_best(runs, 1e4 * _TOL * self._total)
        run = ascent.ascend(self, ascent.Run(self._held(run.theta)), _MAX_ITER, _TOL * self._total)
        if not run.converged:
            warn("EM across the gaps did not converge. Lower the order.", ConvergenceWarning)
        if not self._counts.any():
            warn(
                f"X never has {self._order + 1} observed steps in a row, so several chains may "
                "explain it equally well. If its step is longer than was read, declare it with "
                "freq=."
            )
        log_likelihood, counts = self._expected(run.theta, False)
        roots = ascent.without_traces(run.theta.reshape(self._shape), counts, self._unit)
        totals = (counts + self._alpha).sum(axis=1, keepdims=True)
        counts = np.where(
            self._is_held, counts * self._stays, ascent.shares(roots, 0) * totals - self._alpha
        )
        cells = np.flatnonzero(counts > 1e-7 * self._unit)
        windows = Windows(contexts_from(cells, self._shape[1], self._order + 1), counts.flat[cells])
        variances = np.full(counts.size, np.nan)
        work = counts.size * self._stretches.n_steps * len(counts) ** 2
        if with_errors and counts.size <= _MOST_CELLS and work <= _MOST_WORK:
            factor = ascent.covariance_factor(
                self, roots.ravel(), lambda theta: ascent.shares(theta.reshape(self._shape)).ravel()
            )
            variances = (factor**2).sum(axis=1)
        return Bridged(windows, log_likelihood, variances)

    def slope(self, theta: Array) -> tuple[float, Array]:
        roots, (value, counts) = theta.reshape(self._shape), self._expected(theta, True)
        prior = self._alpha * ~self._is_held
        slopes = ascent.slope_of_roots(roots, counts + prior) * ~self._is_held
        return value + np.sum(prior * np.log(ascent.shares(roots))), slopes.ravel()

    def metric(self, theta: Array) -> ascent.Metric:
        counts = self._expected(theta, False)[1] + self._alpha
        return ascent.scale_of_roots(theta.reshape(self._shape), counts, self._unit).__mul__

    def _held(self, roots: Array) -> Array:
        """With absorbing states certain, and room for any other probability to grow."""
        return np.where(
            self._is_held, self._stays, np.hypot(roots.reshape(self._shape), 1e-3)
        ).ravel()

    def _expected(self, theta: Array, is_exact: bool) -> tuple[float, Array]:
        rows, matrix = ascent.shares(theta.reshape(self._shape)), np.zeros((self._shape[0],) * 2)
        matrix[self._moves] = rows
        expected = self._stretches.expect(self._opening, matrix, self._table, is_exact=is_exact)
        value = expected.log_likelihood + float(np.sum(self._counts * np.log(rows)))
        return value, self._counts + expected.moves[self._moves]
