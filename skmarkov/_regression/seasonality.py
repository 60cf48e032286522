"""Which cycles the values bear out, where `calendar="auto"` leaves that to the data."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases, labels_of, linear_terms
from skmarkov._series.cycles import Calendar
from skmarkov._series.panel import Panel
from skmarkov._series.sampling import sampled
from skmarkov._series.setting import Setting
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_MOST_ROWS, _MOST_COVARIATES = 20_000, 100
_TO_KEEP, _TO_FIND = 0.01, 1e-6  # p-values: a cycle of the dates is expected, a period is sought
_PERIODS = (*range(3, 32), 48, 52, 60, 96, 168, 365)
_AGREEMENT = 2.0  # the square of the halves' sum over that of their difference; 1 by chance
_N_LAGS = 2
_MOST_HARMONICS, _HARMONIC_COST = 26, 4.0  # each gains 2 by chance


class LaggedSample(NamedTuple):
    """A sample, with each sequence's values standardised."""

    steps: Array
    weights: Array
    values: Array
    terms: Array  # the intercept and the lags


def supported_calendar(setting: Setting) -> Calendar:
    """The calendar with the cycles that move the values or their spread."""
    calendar, terms = setting.calendar, linear_terms(Calendar(), setting.covariates)
    if not calendar.cycles:
        return calendar
    rows = _rows_of(setting.panel, _standardised(setting.panel))
    if 0 < len(labels_of(terms)) <= _MOST_COVARIATES:
        own = Design.of(terms, Cases(setting, rows.steps)).dense()
        own = own - own[:1]
        own = own / np.maximum(np.abs(own).max(axis=0, initial=0), 1e-300)
        rows = rows._replace(terms=np.hstack([rows.terms, own]))
    waves, kept = [setting.harmonics(i, rows.steps) for i in range(len(calendar.cycles))], []
    doubled = calendar._replace(
        cycles=tuple(x._replace(length=2 * x.length) for x in calendar.cycles)
    )
    are_even = doubled.phases(setting.panel.layout)[:, rows.steps] < 0.5
    for i, cycle in enumerate(calendar.cycles):
        others = rows._replace(terms=np.hstack([rows.terms, *waves[:i], *waves[i + 1 :]]))
        sizes = np.abs(_errors(others, others.terms)[0])
        tests = [(others, waves[i]), (others, waves[i][:, :2])]
        tests += [(others._replace(values=sizes), waves[i][:, :2])]
        if any(_p_value(*x) < _TO_KEEP / len(tests) and _repeats(*x, are_even[i]) for x in tests):
            kept.append(cycle)
    return calendar._replace(cycles=tuple(kept))


def find_periods(panel: Panel) -> list[int]:
    """Of values whose times are mere numbers: the one or two periods that they clearly keep."""
    values, found = _standardised(panel), list[int]()
    longest = np.diff(panel.offsets).max()
    rows = _rows_of(panel, values)
    if len(rows.steps) < 24 or not (periods := [x for x in _PERIODS if 2 * x <= longest]):
        return found
    times = panel.layout.stamps().to_numpy(float)[rows.steps] / (panel.layout.step or 1)
    times = np.rint(times - times[0]).astype(int)
    rows = rows._replace(terms=np.c_[rows.terms, times / np.ptp(times).clip(1)])
    for _ in range(2):
        errors = _errors(rows, rows.terms)[0]
        best = sorted((_gain(errors, times, period) for period in periods), reverse=True)[:3]
        recurring = (x for x in best if x[0] > 0 and _recurs(panel, values, x[1], found))
        _, period, n_harmonics = next(recurring, (0, 0, 0))
        if not period:
            break
        angles = np.outer(times, 1 + np.arange(n_harmonics))
        waves = np.hstack([wave(2 * np.pi * angles / period) for wave in (np.cos, np.sin)])
        if _p_value(rows, waves) > _TO_FIND:
            break
        found.append(period)
        rows = rows._replace(terms=np.hstack([rows.terms, waves]))
    return found


def _gain(errors: Array, times: Array, period: int) -> tuple[float, int, int]:
    """With the best number of harmonics. A multiple of the true period needs more for as much."""
    powers = np.abs(np.fft.rfft(np.bincount(times % period, errors, period))[1:]) ** 2
    gains = np.cumsum(2 * powers[:_MOST_HARMONICS] / max(errors @ errors, 1e-300) - _HARMONIC_COST)
    return gains.max(), period, int(gains.argmax()) + 1


def _repeats(rows: LaggedSample, waves: Array, is_even: Array) -> bool:
    """Whether alternate turns of the cycle agree in shape. One shutdown makes no season."""
    shapes = []
    for half in (is_even, ~is_even):
        weighted = (terms := np.c_[rows.terms, waves][half]).T * rows.weights[half]
        coef = np.linalg.lstsq(weighted @ terms, weighted @ rows.values[half], rcond=1e-10)[0]
        shapes.append((waves - waves.mean(axis=0)) @ coef[rows.terms.shape[1] :])
    together, apart = (rows.weights @ x**2 for x in (shapes[0] + shapes[1], shapes[0] - shapes[1]))
    return bool(together > _AGREEMENT * apart)


def _recurs(panel: Panel, values: Array, period: int, shorter: list[int]) -> bool:
    """Whether values a period apart are nearer than those half as far, which no trend makes so."""
    half = period // 2
    if shorter and period % shorter[0] == 0:
        half = max(half // shorter[0], 1) * shorter[0]
    cells = np.arange(values.size)
    cells = cells[cells - starts_of(panel.offsets, cells) >= period]
    moves = values[cells] - values[cells - np.c_[[period, half]]]
    if not (moves := moves[:, ~np.isnan(moves).any(axis=0)]).size:
        return False
    whole, part = (moves - moves.mean(axis=1, keepdims=True)) ** 2
    return bool((part - whole).mean() > 2 * (part - whole).std() / len(whole) ** 0.5)


def _standardised(panel: Panel) -> Array:
    """By cell. Labels stand for whether they are the commonest, and amounts for their roots."""
    values, known = panel.flat, panel.known.ravel()
    if values.dtype.kind != "f":
        values = np.where(known, values == np.bincount(values[known], minlength=1).argmax(), np.nan)
    elif not (values < 0).any() and np.nanmin(values, initial=np.inf) < np.nanstd(values[known]):
        values = np.sqrt(values)
    starts, lengths = panel.offsets[:-1], np.diff(panel.offsets)
    counts = np.maximum(np.add.reduceat(known, starts, dtype=int), 1)

    def means(each: Array) -> Array:
        return (np.add.reduceat(np.nan_to_num(each), starts) / counts).repeat(lengths)

    centred = values - means(values)
    spreads = np.sqrt(means(centred**2))
    return np.clip(centred / np.where(spreads > 1e-12 * np.abs(values), spreads, np.inf), -4, 4)


def _rows_of(panel: Panel, values: Array) -> LaggedSample:
    cells = np.flatnonzero(panel.complete([1]))
    cells = sampled(panel, cells, _MOST_ROWS)
    lags = np.maximum(
        cells[:, None] - 1 - np.arange(_N_LAGS), starts_of(panel.offsets, cells)[:, None]
    )
    weights = panel.weights_at(cells).astype(float)
    if cells.size and weights.mean() < 0.9:  # small weights say nothing of the number of rows
        weights /= weights.mean()
    terms = np.c_[np.ones(len(cells)), np.nan_to_num(values[lags])]
    return LaggedSample(cells % panel.layout.n_steps, weights, values[cells], terms)


def _errors(rows: LaggedSample, terms: Array) -> tuple[Array, int]:
    """Of weighted least squares, and the rank of the terms."""
    weighted = terms.T * rows.weights
    coef, _, rank, _ = np.linalg.lstsq(weighted @ terms, weighted @ rows.values, rcond=1e-10)
    return rows.values - terms @ coef, int(rank)


def _p_value(rows: LaggedSample, waves: Array) -> float:
    """Of the F-test that the waves add nothing to the terms."""
    (without, low), (within, high) = (
        _errors(rows, x) for x in (rows.terms, np.c_[rows.terms, waves])
    )
    before = rows.weights @ without**2
    after = rows.weights @ within**2
    n_left = rows.weights.sum() - high
    if high <= low or n_left < 1 or before <= 1e-12 * rows.weights.sum():
        return 1.0
    gain = max(before - after, 0) / (high - low)
    return float(fdtrc(high - low, n_left, gain / max(after / n_left, 1e-300)))
