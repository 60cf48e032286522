"""Fitting the members of a pool to the earlier rows, and scoring them on the later ones."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmarkov._base._access import fitted_on, process_of, traits_of
from skmarkov._base._estimator import is_frozen, unfreeze
from skmarkov._series.folds import split_in_time, ticks_of_rows
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import luck_of, sampled
from skmarkov._utils.validation import Array, held_warnings
from skmarkov.compose._weighing import LEVELS

_HELD_OUT = 0.25
_FEWEST_TIMES, _MANY = 3, 100  # held out; and the sequences of which some can be held out too
FEWEST_ROWS = 40  # to hold any out by default
_LARGE, _THINNED = 50_000, 8000  # training values in a fold, and in its sample
_MOST_REAL = 2000  # held-out real values in a fold


class Fold(NamedTuple):
    train: Array  # a mask of the steps
    test: Array  # ascending cells


class MemberTrial(NamedTuple):
    scores: Array  # of the cells of every fold
    quantiles: Array | None  # of real values there
    seconds: float


def folds_of(cv: Any, panel: Panel, is_real: bool) -> list[Fold]:
    """Empty, if by default there are too few rows or times."""
    layout, is_counted = panel.layout, panel.complete(())
    pairs = _last_quarter(panel) if cv is None else split_in_time(cv, layout)
    folds = []
    for train, test in pairs:
        masks = np.zeros((2, layout.n_steps), bool)
        masks[0, layout.row_steps[train]] = masks[1, layout.row_steps[test]] = True
        cells = np.flatnonzero(is_counted & masks[1])
        if cells.size:
            folds.append(Fold(masks[0], sampled(panel, cells, _MOST_REAL) if is_real else cells))
    if cv is not None and not folds:
        raise ValueError("No test fold of cv has an observed value. Use other folds, or cv=None.")
    return folds


def thinned(fold: Fold, panel: Panel) -> Fold | None:
    """A sample of a large fold."""
    cells = np.flatnonzero(panel.complete(()) & fold.train)
    if len(cells) < _LARGE:
        return None
    train = np.zeros(len(fold.train), bool)
    train[sampled(panel, cells, _THINNED) % len(train)] = True
    return Fold(train, sampled(panel, fold.test, _THINNED))


def fit_member(reader: Any, panel: Panel) -> Any:
    return unfreeze(reader) if is_frozen(reader) else fitted_on(reader, panel)


@held_warnings()  # the refit repeats those that matter
def try_member(reader: Any, panel: Panel, folds: list[Fold]) -> MemberTrial:
    began, scores, quantiles = time.perf_counter(), [], []
    for train, test in folds:
        model = fit_member(reader, replace(panel.restricted(train), is_trial=True))
        process = process_of(model, panel)
        if traits_of(model).has_likelihood:
            scores.append(process.scores_at(test))
        else:
            law = process.predict(test)
            scores.append(-law.crps(panel.flat[test]))
            quantiles.append(law.quantiles(LEVELS))
    if not np.isfinite(joined := np.concatenate(scores)).all():
        raise ValueError("Its scores of the held-out rows are not finite.")
    return MemberTrial(
        joined, np.vstack(quantiles) if quantiles else None, time.perf_counter() - began
    )


def _last_quarter(panel: Panel) -> list[tuple[Array, Array]]:
    ticks = ticks_of_rows(panel.layout)
    per_row = panel.layout.to_rows(panel.complete(())).sum(axis=0)
    counts = np.bincount(ticks, per_row)
    shares = np.cumsum(counts) / max(counts.sum(), 1)
    is_cut = (shares > 0) & (shares < 1)
    if counts.sum() < FEWEST_ROWS or not is_cut.any():
        return []
    last = np.where(is_cut, np.abs(shares - 1 + _HELD_OUT), np.inf).argmin()
    tests = [ticks > last]
    if np.count_nonzero(counts[last + 1 :]) < _FEWEST_TIMES and panel.layout.n_sequences >= _MANY:
        # So few times would mostly tell which member best met their own surprises.
        layout = panel.layout
        luck = luck_of(panel, layout.offsets[layout.first_segments])
        tests.append((luck <= np.quantile(luck, _HELD_OUT))[layout.sequences_of_rows()])
    return [(np.flatnonzero(per_row * ~each), np.flatnonzero(per_row * each)) for each in tests]
