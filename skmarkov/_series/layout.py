"""Where each input row lies on a grid of steps.

The grid holds one sequence after another, with a place for each step that the clock skips. It is
cut into segments, which no transition crosses: a sequence, or a part of it after a very long skip.
"""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.table import looks_like_dates
from skmarkov._utils.segments import segments_of, within_segments
from skmarkov._utils.validation import Array, check_size, show, warn

LONGEST_SKIP = 1000
STEP_LEVEL = "step"

_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


@dataclass(frozen=True)
class Layout:
    n_rows: int
    offsets: Array  # segment i is the steps offsets[i] to offsets[i + 1]
    owners: Array = field(default_factory=lambda: np.zeros(1, int))  # each segment's sequence
    positions: Array | None = None  # each row's step; None when row i is step i
    index: pd.Index | None = None  # as given
    times: pd.Index | None = None  # each row's stamp
    step: clock.Step = None
    time_level: int = 0

    @classmethod
    def plain(cls, n_rows: int, index: pd.Index | None = None) -> "Layout":
        return cls(n_rows, np.array([0, n_rows]), index=index)

    @property
    def n_steps(self) -> int:
        return int(self.offsets[-1])

    @property
    def n_sequences(self) -> int:
        return int(self.owners[-1]) + 1

    @property
    def has_dates(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex | pd.PeriodIndex)

    @property
    def row_steps(self) -> Array:
        return np.arange(self.n_rows) if self.positions is None else self.positions

    @property
    def first_segments(self) -> Array:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @property
    def last_segments(self) -> Array:
        return np.flatnonzero(np.diff(self.owners, append=-1))

    def segments_at(self, steps: Array) -> Array:
        return segments_of(self.offsets, steps)

    def to_grid(self, values: Array, fill: Any) -> Array:
        """Values by row, on the last axis, placed by step."""
        if self.positions is None and self.n_rows == self.n_steps:
            return values
        grid = np.full((*values.shape[:-1], self.n_steps), fill, values.dtype)
        grid[..., slice(self.n_rows) if self.positions is None else self.positions] = values
        return grid

    def to_rows(self, grid: Array) -> Array:
        return grid[..., slice(self.n_rows) if self.positions is None else self.positions]

    def rows_at(self, steps: Array) -> Array:
        """The input row at each of the steps, or -1."""
        if self.positions is None:
            return np.where(steps < self.n_rows, steps, -1)
        return self.to_grid(np.arange(self.n_rows), -1)[steps]

    def last_rows(self) -> Array:
        return self.rows_at(self.offsets[self.last_segments + 1] - 1)

    def names_at(self, rows: Array) -> list[pd.Index]:
        """The levels that name the sequences of these rows."""
        if not isinstance(self.index, pd.MultiIndex):
            return []
        chosen = self.index[rows]
        return [chosen.get_level_values(i) for i in range(chosen.nlevels) if i != self.time_level]

    def extended(self, n_steps: int) -> tuple["Layout", Array]:
        """The layout with steps added after each sequence, and the first added step of each."""
        added = np.zeros(len(self.owners), int)
        added[self.last_segments] = n_steps
        moves = np.concatenate([[0], np.cumsum(added)])
        positions = self.positions
        if self.n_sequences > 1:
            positions = self.row_steps + moves[self.segments_at(self.row_steps)]
        offsets = self.offsets + moves
        origins = offsets[self.last_segments + 1] - n_steps
        return replace(self, offsets=offsets, positions=positions), origins

    def future_index(self, n_steps: int) -> pd.Index:
        """The index of the steps after each sequence; positions where there is no clock."""
        if self.index is None:
            return pd.RangeIndex(self.n_rows, self.n_rows + n_steps)
        lasts = self.last_rows()
        if self.times is not None and self.step is not None:
            future = clock.following(self.times[lasts], n_steps, self.step)
        elif self.times is not None and self.times.dtype.kind in "iu":
            future = clock.following(self.times[lasts], n_steps, 1)
        elif self.index.dtype.kind in "iu":
            stride = self.index.step if isinstance(self.index, pd.RangeIndex) else 1
            last = int(self.index[-1])
            future = pd.RangeIndex(last + stride, last + stride * (n_steps + 1), stride)
        else:
            lengths = np.diff(self.offsets)
            future = clock.following(pd.Index(lengths - 1), n_steps, 1)
        levels = [level.repeat(n_steps) for level in self.names_at(lasts)]
        if not levels:
            return future.rename(self.index.names[0])
        levels.insert(self.time_level, future)
        return pd.MultiIndex.from_arrays(levels, names=self.index.names)

    def depths(self) -> Array:
        """How many steps of its sequence precede each step."""
        return within_segments(np.append(self.offsets[self.first_segments], self.n_steps))

    def stamps(self) -> pd.Index:
        """The time of every step, skipped and added ones included; without one, its position."""
        times, step = self.times, self.step
        if times is None and (self.index is None or self.index.dtype.kind not in "iu"):
            return pd.Index(self.depths())
        if times is None:
            times, step = self.index, getattr(self.index, "step", 1)
        assert times is not None
        if self.positions is None and self.n_rows == self.n_steps:
            return times
        step = 1 if step is None and times.dtype.kind in "iu" else step
        steps, parts = np.arange(self.n_steps), [times]
        rows = self.rows_at(steps)
        previous = np.maximum.accumulate(np.where(rows >= 0, steps, 0))
        places, size = rows[previous], len(times)
        openings = np.flatnonzero(np.diff((rows < 0).astype(np.int8), prepend=0) == 1)
        if step is not None and openings.size:
            lengths = np.bincount(previous)[openings - 1] - 1
            for length in np.unique(lengths).tolist():
                firsts = openings[lengths == length]
                parts.append(clock.following(times[rows[firsts - 1]], length, step))
                places[(firsts[:, None] + np.arange(length)).ravel()] = size + np.arange(
                    len(parts[-1])
                )
                size += len(parts[-1])
        if len({getattr(part, "unit", None) for part in parts}) > 1:  # some lie beyond 2262
            parts = [part.as_unit("us") for part in parts]
        return parts[0].append(parts[1:])[places]

    def dates(self) -> pd.DatetimeIndex:
        """The local date of every step."""
        times = self.stamps()
        local = (
            times.to_timestamp() if isinstance(times, pd.PeriodIndex) else clock.wall_clock(times)
        )
        return pd.DatetimeIndex(local.to_numpy().astype("datetime64[s]"))


def read_layout(index: pd.Index | None, n_rows: int, freq: Any = None) -> Layout:
    """Read the sequences and the clock. `freq` is the step that a model was fitted on."""
    if index is None:
        return Layout.plain(n_rows)
    fitted = clock.step_from_name(freq)
    if isinstance(index, pd.MultiIndex) and index.nlevels > 1:
        time_level, times = _time_level(index)
        sequences = _number_sequences(index, time_level)
    else:
        flat = index.get_level_values(0)
        time_level, times, sequences = 0, _as_times(flat), None
        declared = getattr(times, "freq", None) if not isinstance(times, pd.PeriodIndex) else None
        if times is None:
            _check_plain_index(flat)
            return Layout.plain(n_rows, index)
        regular = declared is not None and declared.n > 0 and not times.hasnans
        if regular and (fitted is None or fitted == declared):
            return replace(Layout.plain(n_rows, index), times=times, step=declared)

    order = None
    within = np.ones(n_rows - 1, bool)
    if sequences is not None:
        if (np.diff(sequences) < 0).any():
            order = np.argsort(sequences, kind="stable")
            sequences = sequences[order]
        within = np.diff(sequences) == 0
    step, counts = (None, None) if times is None else _read_clock(times, order, within, fitted)
    offsets, openers, positions = _place(within, counts)
    owners = np.zeros(len(openers), int) if sequences is None else sequences[openers]
    if order is not None:
        in_order = np.arange(n_rows) if positions is None else positions
        positions = np.empty(n_rows, int)
        positions[order] = in_order
    return Layout(n_rows, offsets, owners, positions, index, times, step, time_level)


def _place(within: Array, counts: Array | None) -> tuple[Array, Array, Array | None]:
    """The segments' offsets, the row that opens each, and each row's step."""
    n_rows = len(within) + 1
    if counts is None or not (counts > 1).any():
        openers = np.flatnonzero(np.concatenate([[True], ~within]))
        return np.append(openers, n_rows), openers, None
    strides = np.ones(n_rows, int)
    strides[1:][within] = counts
    opens = np.concatenate([[True], ~within]) | (strides > LONGEST_SKIP + 1)
    strides[opens] = 1
    positions = np.cumsum(strides) - 1
    n_steps = positions[-1] + 1
    check_size(
        f"Placing {n_rows} rows on a clock of {n_steps} steps",
        [n_steps],
        "Resample to a coarser step, or drop the clock with reset_index(drop=True).",
    )
    openers = np.flatnonzero(opens)
    return np.append(positions[openers], n_steps), openers, positions


def _read_clock(
    times: pd.Index, order: Array | None, within: Array, fitted: clock.Step
) -> tuple[clock.Step, Array | None]:
    if times.hasnans:
        raise ValueError(
            f"Row {np.argmax(times.isna())} has no time stamp. Drop such rows or mend their dates."
        )
    grouped = times if order is None else times[order]
    differences = np.diff(clock.ticks_of(grouped))

    def first(offending: Array) -> str:
        rows = np.flatnonzero(offending & within) + 1
        row = rows[0] if order is None else order[rows].min()
        return f"row {row} ({times[row]})"

    if ((differences < 0) & within).any():
        raise ValueError(
            f"Time runs backwards at {first(differences < 0)}. Use X.sort_index(); in "
            "cross-validation use TimeSeriesSplit, not shuffled folds; and name separate "
            "sequences in a MultiIndex. If the dates were day-first text, parse them with "
            "pd.to_datetime(..., dayfirst=True)."
        )
    step, counts = clock.find_step(grouped, within, fitted)
    repeated = (differences == 0) & within
    if repeated.any() and (step is not None or not differences[within].any()):
        raise ValueError(
            f"The stamp of {first(repeated)} is repeated. Drop or aggregate the duplicate, or, if "
            "the rows belong to separate sequences, name these in a MultiIndex."
        )
    if step is None and within.any():
        usual = pd.Series(differences[within]).mode()[0] or 1
        warn(
            f"The stamps have no regular step (see {first(differences != usual)}), so the rows are "
            "taken as consecutive. Put late readings on the grid with index.round(...) and "
            "asfreq(...), or, for an event log, drop the clock with reset_index(drop=True)."
        )
    return step, counts


def _as_times(index: pd.Index) -> pd.Index | None:
    if isinstance(index, _TIME_INDEXES):
        return index
    if isinstance(index, pd.CategoricalIndex):
        return _as_times(pd.Index(np.asarray(index)))
    if index.dtype.kind == "M" or (index.dtype == object and isinstance(index[0], date)):
        zone = getattr(index[0], "tzinfo", None)
        times = pd.DatetimeIndex(pd.to_datetime(index.to_numpy(), utc=zone is not None))
        return times if zone is None else times.tz_convert(zone)
    return None


def _time_level(index: pd.MultiIndex) -> tuple[int, pd.Index | None]:
    for level in reversed(range(index.nlevels)):
        if (index.codes[level] < 0).any():
            row = np.argmax(index.codes[level] < 0)
            raise ValueError(
                f"Level {level} of the index is missing at row {row}. Fill or drop it."
            )
    # `stack_sequences` calls its last level "step", and its sequences may be named by dates.
    levels = range(index.nlevels)[-1 if index.names[-1] == STEP_LEVEL else 0 :]
    for level in reversed(levels):
        stamps = _as_times(index.levels[level])
        if stamps is not None:
            return level, stamps.take(index.codes[level])
    for level in levels:
        _check_not_unparsed(index.levels[level])
    last = index.levels[-1]
    if last.dtype.kind in "iu" or (last.dtype.kind == "f" and (last.to_numpy() % 1 == 0).all()):
        return index.nlevels - 1, pd.Index(last.to_numpy(np.int64)).take(index.codes[-1])
    return index.nlevels - 1, None


def _number_sequences(index: pd.MultiIndex, time_level: int) -> Array:
    """Each row's sequence, numbered by first appearance."""
    numbers, n_numbers = np.zeros(len(index), int), 1
    for level in range(index.nlevels):
        if level != time_level:
            size = len(index.levels[level])
            pairs, hint = numbers * size + index.codes[level], min(n_numbers * size, len(index))
            numbers, distinct = pd.factorize(pairs, size_hint=hint)
            n_numbers = len(distinct)
    return numbers


def _check_plain_index(index: pd.Index) -> None:
    _check_not_unparsed(index)
    if index.dtype.kind in "iu" and not (index.is_monotonic_increasing and index.is_unique):
        row = np.argmax(np.diff(index.to_numpy(np.int64)) <= 0) + 1
        warn(
            f"The index stops increasing at row {row}, so the rows may be shuffled or joined; they "
            "are read in the order given. Use sort_index(), TimeSeriesSplit for folds, "
            "stack_sequences for separate sequences, or reset_index(drop=True) if all is well."
        )


def _check_not_unparsed(index: pd.Index) -> None:
    if not isinstance(index, pd.RangeIndex) and looks_like_dates(index):
        warn(
            f"The index holds unparsed dates (first {show(index[0])}), so absent dates and their "
            "order go unnoticed. Convert it with pd.to_datetime(X.index.astype(str)), with "
            "dayfirst=True where needed."
        )
