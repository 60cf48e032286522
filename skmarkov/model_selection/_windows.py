"""Where the forecasts of a backtest set out from."""

from typing import NamedTuple

import numpy as np

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._utils.segments import list_ranges, mark_ranges, starts_of
from skmarkov._utils.validation import Array, warn


class Window(NamedTuple):
    """Rows of X."""

    past: Array  # ascending
    test: Array  # by sequence, then by time
    horizons: Array  # of the test rows
    cutoffs: Array  # the last step known before each of them
    n_steps: int

    def continued(self, has_ended: Array, owners: Array) -> tuple["Window", Array]:
        """With the steps after each sequence that ends in an absorbing state; and each one's row.

        Without them, only those who had stayed until a step would be scored there.
        """
        is_last = np.diff(owners, append=-1) != 0
        copies = 1 + (self.n_steps - self.horizons) * (has_ended & is_last)
        picks, horizons = np.arange(len(copies)).repeat(copies), list_ranges(self.horizons, copies)
        return Window(
            self.past, self.test[picks], horizons, self.cutoffs[picks], self.n_steps
        ), picks


def windows_of(
    layout: Layout, is_observed: Array, n_steps: int, backs: range, *, by_time: bool
) -> list[Window]:
    """A window for each number of steps back from the last observed one."""
    steps, starts = np.arange(layout.n_steps), layout.offsets[layout.first_segments]
    ends = np.maximum.reduceat(np.where(is_observed, steps + 1, 0), starts).clip(starts)
    if by_time and layout.n_sequences > 1:
        ticks = np.unique(clock.ticks_of(layout.stamps()), return_inverse=True)[1]
        cutoffs = _ticks_back(ticks, layout, ticks[is_observed].max(initial=0), backs)
        origins = [starts + np.add.reduceat(ticks <= tick, starts, dtype=int) for tick in cutoffs]
    else:
        origins = [np.maximum(ends - min(back, layout.n_steps), starts) for back in backs]
    windows = [_window(layout, starts, each, n_steps) for each in origins]
    if not len(windows[0].past):
        raise ValueError(
            f"{len(backs)} window(s) of {n_steps} steps go {backs[0]} steps back, which leaves "
            f"nothing to fit: the longest sequence has {(ends - starts).max()}. Lower n_windows, "
            "stride or steps."
        )
    kept = [window for window in windows if len(window.test)]
    if len(kept) < len(windows):
        message = (
            f"{len(windows) - len(kept)} of {len(windows)} window(s) hold no row to forecast. They "
            f"go back from the last value, at {layout.stamps()[is_observed].max()}: check that "
            "time, or change n_windows, stride or align."
        )
        if not kept:
            raise ValueError(message)
        warn(message)
    return kept


def _ticks_back(ticks: Array, layout: Layout, last: int, backs: range) -> list[int]:
    """Sequences may keep times of their own, so a step back is one along the latest of them."""
    steps = np.arange(1, layout.n_steps)
    steps = steps[(steps > starts_of(layout.offsets, steps)) & (ticks[1:] > ticks[:-1])]
    earlier = np.full(ticks.max() + 2, -1)  # the extra place serves the tick -1
    np.maximum.at(earlier, ticks[steps], ticks[steps - 1])
    earlier[:-1] = np.maximum.accumulate(earlier[:-1])
    found = [last]
    while len(found) <= backs[0] and found[-1] >= 0:
        found.append(earlier[found[-1]])
    return [found[min(back, len(found) - 1)] for back in backs]


def _window(layout: Layout, starts: Array, origins: Array, n_steps: int) -> Window:
    """A sequence that begins after its origin has no past to go on, and is left out."""
    lengths = np.minimum(layout.last_ranges[1] - origins, n_steps) * (origins > starts)
    steps, origins_ = list_ranges(origins, lengths), origins.repeat(lengths)
    rows = layout.rows_at(steps)
    is_test = (rows >= 0) & (starts_of(layout.offsets, steps) < origins_)
    past = np.flatnonzero(layout.to_rows(mark_ranges(layout.n_steps, starts, origins)))
    horizons = (steps - origins_ + 1)[is_test]
    return Window(past, rows[is_test], horizons, origins_[is_test] - 1, n_steps)
