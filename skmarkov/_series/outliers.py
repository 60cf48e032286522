"""Gross outliers: short, rare bursts of values far outside the range of their own sequence.

One such value would decide every mean and variance of a fit, and stay in a running average for
good. So it is treated as missing, once ordinary values have shown that it is no new level.
"""

from typing import Any, NamedTuple

import numpy as np

from skmarkov._series.numbers import check_extremes
from skmarkov._series.panel import Panel
from skmarkov._utils.segments import segments_of
from skmarkov._utils.validation import Array, held_warnings, show, warn

_BLANK = np.array([np.inf, -np.inf, 0, 0, 0])  # the record of a sequence with no value yet
_FEWEST_VALUES = 12  # in a fit, which could not spare one of fewer
_UNUSUAL = 2.5  # standard deviations of a covariate


class Screening(NamedTuple):
    """By cell."""

    is_outlier: Array
    is_open: Array  # whether a later value may yet make this one, or one before it, an outlier


def screened(panel: Panel, *, is_amount: bool) -> Screening:
    """`is_amount` says that the values' range begins at 0."""
    from skmarkov._series.outlier_kernels import OUTLIER

    _, marks, is_open = _pass(panel, panel.offsets[:-1], panel.offsets[1:], is_amount)
    return Screening(marks == OUTLIER, is_open)


def records_before(panel: Panel, steps: Array, *, is_amount: bool) -> Array:
    """What `screened` needs of a panel that begins at each of the steps, as `to_carried` has it."""
    from skmarkov._series.outlier_kernels import N_BURSTS, OUTLIER

    cells = panel.cells(steps)
    starts = panel.offsets[segments_of(panel.offsets, cells)]
    records = _pass(panel, starts, cells, is_amount)[0]
    # Later values may since have settled whether these were outliers.
    _, marks, is_open = _pass(panel, panel.offsets[:-1], panel.offsets[1:], is_amount)
    outliers, carried = np.flatnonzero(marks == OUTLIER), _carried(panel, starts)
    ends = outliers[np.diff(np.cumsum(~is_open)[outliers], append=-1) != 0]  # of each burst
    records[:, N_BURSTS] = (
        carried[:, N_BURSTS] + ends.searchsorted(cells) - ends.searchsorted(starts)
    )
    kept, ranges = np.where(marks, np.nan, panel.flat), np.c_[starts, cells].ravel()
    for column, extreme in enumerate([np.fmin, np.fmax]):
        own = np.where(cells > starts, extreme.reduceat(np.append(kept, 0), ranges)[::2], np.nan)
        records[:, column] = extreme(carried[:, column], own)
    return panel.to_carried(records)


def without_outliers(panel: Panel, levels: Any, *, is_amount: bool) -> Panel:
    """For a fit, which may judge a value by its whole sequence. `levels` are the covariates'."""
    from skmarkov._series.outlier_kernels import keep_far

    if np.count_nonzero(panel.known) < _FEWEST_VALUES:
        return panel
    starts, stops = panel.offsets[:-1], panel.offsets[1:]
    n_nonzero = np.add.reduceat(np.abs(panel.flat) > 0, starts, dtype=float)
    records, marks, _ = _pass(panel, starts, stops, is_amount, n_nonzero)
    if not (cells := np.flatnonzero(marks)).size:
        return panel
    owners, is_far = segments_of(panel.offsets, cells), np.empty(len(cells), bool)
    keep_far(panel.flat[cells], owners, records, is_amount, is_far)
    cells, owners = cells[is_far], owners[is_far]
    if panel.exog is not None:
        for owner in np.unique(owners).tolist():
            steps = np.arange(starts[owner], stops[owner]) % panel.layout.n_steps
            own = np.flatnonzero(owners == owner)
            is_explained = _are_explained(panel.exog[:, steps], levels, cells[own] - starts[owner])
            cells[own[is_explained]] = -1
    if not (cells := cells[cells >= 0]).size:
        return panel
    _warn(panel, cells, records, is_amount)
    return panel.hiding(np.isin(np.arange(panel.values.size), cells).reshape(panel.values.shape))


def _pass(
    panel: Panel, starts: Array, stops: Array, is_amount: bool, hindsight: Array | None = None
) -> tuple[Array, Array, Array]:
    from skmarkov._series.outlier_kernels import screen

    records, size = _carried(panel, starts), panel.values.size
    marks, is_open = np.zeros(size, np.int8), np.zeros(size, bool)
    hindsight = np.zeros(len(starts)) if hindsight is None else hindsight
    flat, starts, stops = (
        np.require(x, requirements=["C", "W"]) for x in (panel.flat, starts, stops)
    )
    screen(flat, starts, stops, is_amount, hindsight, records, marks, is_open)
    return records, marks, is_open


def _carried(panel: Panel, starts: Array) -> Array:
    carried = panel.from_carried("range", _BLANK)
    return carried[segments_of(panel.offsets, starts) % len(carried)]


def _are_explained(exog: Array, levels: Any, places: Array) -> Array:
    """Whether most rows of the sequence with as unusual a covariate are among the places too."""
    is_explained = np.zeros(len(places), bool)
    for values, own_levels in zip(exog, levels or [None] * len(exog), strict=True):
        own, known = values[places, None], values[~np.isnan(values)]
        if own_levels is not None:
            is_alike = values == own
        elif known.size:
            sides = np.sign(own - known.mean()) * (
                np.abs(own - known.mean()) > _UNUSUAL * known.std()
            )
            is_alike = sides * (values - own) >= 0
        else:
            continue
        is_explained |= 2 * is_alike[:, places].sum(axis=1) >= np.maximum(is_alike.sum(axis=1), 1)
    return is_explained


def _warn(panel: Panel, cells: Array, records: Array, is_amount: bool) -> None:
    """Of those that the fit would count, unless reading has named them as missing-value codes."""
    with held_warnings() as said:
        check_extremes(panel.flat)
    named = [np.nanmin(panel.flat), np.nanmax(panel.flat)] if said else []
    cells = cells[panel.complete(()).ravel()[cells] & ~np.isin(panel.flat[cells], named)]
    if not cells.size:
        return
    cell = cells[np.abs(panel.flat[cells]).argmax()]
    value, (low, high, *_) = panel.flat[cell], records[segments_of(panel.offsets, cell)]
    row = panel.layout.rows_at(np.array([cell % panel.layout.n_steps]))
    place = f"row {row[0]}" + "".join(f", of {show(x[0])}" for x in panel.layout.names_at(row))
    is_count = is_amount and not (panel.flat[cells] % 1).any() and not high % 1
    first = f"One {'count' if is_count else 'value'}, {value:g}, at {place}, lies"
    first = first if len(cells) == 1 else f"{len(cells)} values, such as {value:g} at {place}, lie"
    warn(
        f"{first} far outside the rest of the sequence ({low:g} to {high:g}). The fit treats such "
        "outliers as missing, and so do forecasts once ordinary values follow. If they are errors, "
        "replace them with NaN; if they will recur, mark their rows with a covariate."
    )
