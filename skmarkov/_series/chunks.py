"""Carrying the end of one chunk of a stream over to the next."""

from typing import NamedTuple

import numpy as np

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._series.names import joined_names, match_names
from skmarkov._series.panel import Panel
from skmarkov._utils.codes import MISSING
from skmarkov._utils.validation import Array


class Tails(NamedTuple):
    """The last steps of every sequence seen, as plain arrays."""

    codes: Array  # (n_columns, n_sequences, order), padded on the left with MISSING
    names: list[Array]  # one array for each level that names the sequences
    stamps: Array | None  # each sequence's last stamp

    def without(self, names: list[Array]) -> "Tails | None":
        """Less these sequences; None if none is left."""
        if not (kept := np.flatnonzero(match_names(names, self.names) < 0)).size:
            return None
        stamps = None if self.stamps is None else self.stamps[kept]
        return Tails(self.codes[:, kept], [level[kept] for level in self.names], stamps)


def tails_of(panel: Panel, order: int, before: Array | None = None) -> Tails:
    """The tails of a chunk. `before` holds the steps that lead up to each of its sequences."""
    layout = panel.layout
    starts, stops = layout.last_ranges
    steps = np.arange(-order, 0)[:, None] + stops  # NumPy is slow along a short last axis
    depth = steps - starts
    codes = panel.values.take(steps, axis=1, mode="clip")
    codes[:, depth < 0] = MISSING
    codes = codes.transpose(0, 2, 1)
    if before is not None:
        unbroken = ((depth < 0) & (layout.last_segments == layout.first_segments)).T
        earlier = np.take_along_axis(before, np.minimum(depth.T, -1)[None], axis=2)
        codes = np.where(unbroken, earlier, codes)
    stamps = layout.last_times if layout.has_times else None
    return Tails(codes.astype(panel.values.dtype, order="C"), layout.sequence_names, stamps)


def join(tails: Tails, panel: Panel) -> tuple[Panel, Tails, clock.Step]:
    """The steps around the seams between the chunks, the new tails, and the clock's step."""
    layout, order = panel.layout, tails.codes.shape[2]
    segments = layout.first_segments
    starts, stops = layout.offsets[segments], layout.offsets[segments + 1]
    first_rows = layout.rows_at(starts)
    matches = match_names(tails.names, layout.sequence_names)
    step, distances = _distances(tails.stamps, matches, layout, first_rows)

    lookback = np.arange(order) + distances[:, None] - 1
    continues = (distances > 0)[:, None] & (lookback < order)
    before = np.where(
        continues, tails.codes[:, matches[:, None], np.minimum(lookback, order - 1)], MISSING
    )
    steps = starts[:, None] + np.arange(order)
    heads = panel.values[:, np.minimum(steps, layout.n_steps - 1)]
    heads = np.where(steps < stops[:, None], heads, MISSING)
    values = np.concatenate([before, heads], axis=2).astype(panel.values.dtype)
    offsets = np.arange(len(starts) + 1) * 2 * order
    seams = Layout(int(offsets[-1]), offsets, np.arange(len(starts)))
    latest = _keep_others(tails, matches, tails_of(panel, order, before))
    joined = Panel(seams, values.reshape(panel.n_columns, -1), panel.names)
    if panel.weights is not None:
        joined = joined.weighted(np.tile(panel.weights_at(steps), 2).ravel())
    return joined, latest, step


def _distances(
    stamps: Array | None, matches: Array, layout: Layout, first_rows: Array
) -> tuple[clock.Step, Array]:
    """The steps from each tail to its sequence's first row; 0 where it does not continue."""
    distances = (matches >= 0).astype(int)
    if stamps is None or not layout.has_times or not distances.any():
        return layout.step, distances
    firsts = layout.times_at(first_rows)
    if clock.to_plain(firsts).dtype.kind != stamps.dtype.kind:
        return layout.step, 0 * distances
    distances &= clock.to_plain(firsts) > stamps[matches]
    later = np.flatnonzero(distances)
    has_rows_without_step = layout.step is None and layout.n_rows > len(firsts)
    if not later.size or has_rows_without_step:
        return layout.step, distances
    pairs = clock.from_plain(stamps[matches[later]], firsts).append(firsts[later])
    pairs = pairs[np.arange(len(pairs)).reshape(2, -1).T.ravel()]
    within = np.arange(len(pairs) - 1) % 2 == 0
    if layout.step is None:
        step, counts = clock.find_step(pairs, within, None)
        distances[later] = 1 if counts is None else counts
        return step, distances
    counts = clock.count_steps(pairs, within, layout.step)
    distances[later] = 0 if counts is None else counts
    return layout.step, distances


def _keep_others(old: Tails, matches: Array, new: Tails) -> Tails:
    """The new tails, after those of the sequences that the chunk did not touch."""
    if len(old.names) != len(new.names) or (old.stamps is None) != (new.stamps is None):
        return new
    others = np.setdiff1d(np.arange(old.codes.shape[1]), matches)
    if not others.size:
        return new
    stamps = None
    if old.stamps is not None and new.stamps is not None:
        stamps = np.concatenate([old.stamps[others], new.stamps])
    names = joined_names([level[others] for level in old.names], new.names)
    return Tails(np.concatenate([old.codes[:, others], new.codes], axis=1), names, stamps)
