"""How sequences of states begin and end."""

import numpy as np

from skmarkov._series.panel import Panel
from skmarkov._utils.segments import starts_of
from skmarkov._utils.validation import Array

_CHANCE = 1e-3


def never_left(panel: Panel) -> Array:
    """The states that occur, but are never followed by another one, even across a gap."""
    cells = np.flatnonzero(panel.known)
    codes = panel.flat[cells]
    return np.setdiff1d(np.flatnonzero(np.bincount(codes)), codes[_leavings(panel, cells)])


def first_leaving(panel: Panel, absorbing: tuple[int, ...]) -> tuple[int, int] | None:
    """The first cell that holds one of these states and the next, which holds another."""
    cells = np.flatnonzero(panel.known)
    places = _leavings(panel, cells)
    places = places[np.isin(panel.flat[cells[places]], absorbing)]
    return (cells[places[0]], cells[places[0] + 1]) if places.size else None


def after_states(panel: Panel, states: tuple[int, ...]) -> Array:
    """Which cells directly follow one of these states, shaped as the panel's values."""
    follows = np.roll(np.isin(panel.flat, states), 1)
    follows[panel.offsets[:-1]] = False
    return follows.reshape(panel.values.shape)


def final_states(panel: Panel, followed: Array) -> Array:
    """The states, outside `followed`, that end their sequence too regularly for chance."""
    lasts = panel.flat[panel.offsets[1:] - 1]
    if not np.setdiff1d(np.flatnonzero(np.bincount(lasts[lasts >= 0])), followed).size:
        return np.empty(0, int)
    cells = np.flatnonzero(panel.known)
    is_last = np.diff(starts_of(panel.offsets, cells), append=-1) != 0
    codes = panel.flat[cells]
    counts = np.bincount(codes)
    counts[codes[~is_last]] = 0
    # Among many rare states, some come last by chance.
    return np.flatnonzero(len(counts) * is_last.mean() ** counts < _CHANCE)


def openings(panel: Panel, order: int, fallback: Array) -> tuple[Array, Array]:
    """The first `order` states of the sequences, and the weight of each opening.

    One that is cut short hands its weight to those that begin alike. If there are none, each of its
    states goes on to the `fallback` of that state.
    """
    layout = panel.layout
    starts, stops = (panel.cells(layout.offsets[layout.first_segments + i]) for i in (0, 1))
    known = np.append(np.flatnonzero(panel.known), panel.values.size)
    starts = known[np.searchsorted(known, starts)]
    starts, stops = starts[starts < stops], stops[starts < stops]
    weights = panel.weights_at(starts).astype(float)
    if not weights.any():  # the first rows are history alone
        weights[:] = 1.0
    starts, stops, weights = (each[weights > 0] for each in (starts, stops, weights))
    rows = panel.flat[starts][:, None]
    kinds = rows[:, 0].astype(int)
    for depth in range(1, order):
        codes = panel.flat[np.minimum(starts + depth, stops - 1)]
        is_seen = (starts + depth < stops) & (codes >= 0)
        total, seen = (np.bincount(kinds, each)[kinds] for each in (weights, weights * is_seen))
        weights = weights * total / np.where(seen > 0, seen, total)
        rows = np.column_stack([rows, np.where(is_seen, codes, fallback[rows[:, -1]])])
        stops = np.where(is_seen, stops, starts + 1)
        kept = is_seen | (seen == 0)
        rows, starts, stops, weights = (each[kept] for each in (rows, starts, stops, weights))
        kinds = np.unique(kinds[kept] * len(fallback) + rows[:, -1], return_inverse=True)[1]
    return rows, weights


def _leavings(panel: Panel, cells: Array) -> Array:
    """The places among the known cells whose next one, in the same sequence, differs."""
    layout = panel.layout
    owners = np.searchsorted(panel.cells(layout.offsets[layout.first_segments]), cells, "right")
    return np.flatnonzero((np.diff(panel.flat[cells]) != 0) & (np.diff(owners) == 0))
