"""Where each input row lies on a grid of steps.

The grid holds one sequence after another, with a place for each step that the clock skips. It is
cut into segments, which no transition crosses: a sequence, or a part of it after a very long skip.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.arrow import as_dictionary
from skmarkov._series.continuing import continued, following, needs_record
from skmarkov._series.names import plain_names
from skmarkov._series.times import STEP_LEVEL, encoded, like_given
from skmarkov._utils.segments import segments_of, within_segments
from skmarkov._utils.validation import FILTERS_LOCK, Array

LONGEST_SKIP = 1000


class Recalled(NamedTuple):
    """Remembered steps that lead up to the rows."""

    steps: Array  # those whose times are known, if a model needs them
    times: pd.Index | None
    ages: Array  # by segment: the steps of its sequence that came even earlier
    reach: float  # the longest horizon that has all the past that it needs


@dataclass(frozen=True)
class Layout:
    n_rows: int
    offsets: Array  # segment i is the steps offsets[i] to offsets[i + 1]
    owners: Array = field(default_factory=lambda: np.zeros(1, int))  # each segment's sequence
    positions: Array | None = None  # each row's step; None when row i is step i
    index: pd.Index | None = None  # as given
    shared_times: pd.Index | None = None  # `times`, of the same type, but maybe each only once
    step: clock.Step = None
    time_level: int = 0
    code: str = ""  # the format of times that came as numbers like 202412
    is_events: bool = False  # whether each row is a step, whatever its time
    blank: Array | None = None  # wholly empty rows, which share the step of a neighbour
    recalled: Recalled | None = None
    keys_are_columns: bool = False
    frame: Any = None  # then the narwhals frame that held them, unless it was of pandas
    dictionaries: dict[Any, Any] = field(default_factory=dict)  # as in a `Table`
    time_places: Array | None = None  # each row's among `shared_times`; None if row i has time i

    @classmethod
    def plain(cls, n_rows: int, index: pd.Index | None = None) -> "Layout":
        return cls(n_rows, np.array([0, n_rows]), index=index)

    @cached_property
    def times(self) -> pd.Index | None:
        """Each row's stamp."""
        if self.shared_times is None or self.time_places is None:
            return self.shared_times
        return self.shared_times.take(self.time_places)

    @property
    def has_times(self) -> bool:
        return self.shared_times is not None

    @property
    def is_ordered(self) -> bool:
        """Whether the rows have times, or a plain integer index, which orders them too."""
        return self.has_times or (self.index is not None and self.index.dtype.kind in "iu")

    def times_at(self, rows: Array) -> pd.Index:
        """For rows that are ordered."""
        if self.shared_times is None:
            assert self.index is not None
            return self.index[rows]
        return self.shared_times[rows if self.time_places is None else self.time_places[rows]]

    @property
    def n_steps(self) -> int:
        return int(self.offsets[-1])

    @property
    def n_sequences(self) -> int:
        return int(self.owners[-1]) + 1

    @property
    def has_names(self) -> bool:
        return self.index is not None and self.index.nlevels > 1

    @property
    def n_key_columns(self) -> int:
        """How many columns of a forecast are keys."""
        return self.index.nlevels if self.keys_are_columns and self.index is not None else 0

    @property
    def has_dates(self) -> bool:
        return isinstance(self.shared_times, pd.DatetimeIndex | pd.PeriodIndex)

    @property
    def row_steps(self) -> Array:
        return np.arange(self.n_rows) if self.positions is None else self.positions

    @property
    def is_row(self) -> Array:
        """Which steps hold a row, rather than being skipped or remembered."""
        return self.to_grid(np.ones(self.n_rows, bool), False)

    @cached_property
    def first_segments(self) -> Array:
        if self.n_sequences == len(self.owners):
            return np.arange(len(self.owners))
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def last_segments(self) -> Array:
        return np.append(self.first_segments[1:], len(self.owners)) - 1

    @property
    def sequence_lengths(self) -> Array:
        return np.diff(self._bounds)

    def segments_at(self, steps: Array) -> Array:
        return segments_of(self.offsets, steps)

    def to_grid(self, values: Array, fill: Any) -> Array:
        """Values by row, on the last axis, placed by step."""
        if self.positions is None and self.n_rows == self.n_steps:
            return values
        grid = np.full((*values.shape[:-1], self.n_steps), fill, values.dtype)
        if self.blank is None:
            grid[..., slice(self.n_rows) if self.positions is None else self.positions] = values
        else:
            grid[..., np.delete(self.row_steps, self.blank)] = np.delete(values, self.blank, -1)
        return grid

    def to_rows(self, grid: Array) -> Array:
        rows = grid[..., slice(self.n_rows) if self.positions is None else self.positions]
        if self.blank is not None and rows.dtype.kind in "bf":
            rows[..., self.blank] = np.nan if rows.dtype.kind == "f" else False
        return rows

    def rows_at(self, steps: Array) -> Array:
        """The input row at each of the steps, or -1."""
        if self.positions is None:
            return np.where(steps < self.n_rows, steps, -1)
        rows = np.arange(self.n_rows, dtype=np.min_scalar_type(-self.n_rows - 1))
        return self.to_grid(rows, -1)[steps].astype(int)

    def first_rows(self) -> Array:
        """Of each sequence, before any steps are recalled."""
        return self._outer_rows[0]

    def sequences_of_rows(self) -> Array:
        return self.owners.repeat(np.diff(self.offsets))[self.row_steps]

    def last_rows(self) -> Array:
        return self._outer_rows[1]

    @cached_property
    def _outer_rows(self) -> Array:
        steps = np.stack([self._bounds[:-1], self._bounds[1:] - 1])
        is_plain = self.positions is None and self.n_rows == self.n_steps
        return steps if is_plain else self.rows_at(steps)

    @cached_property
    def _bounds(self) -> Array:
        """As `offsets`, for whole sequences."""
        if self.n_sequences == len(self.owners):
            return self.offsets
        return np.append(self.offsets[self.first_segments], self.n_steps)

    @cached_property
    def last_ranges(self) -> tuple[Array, Array]:
        """Where the last segment of each sequence starts and stops."""
        is_unbroken = self.n_sequences == len(self.owners)
        return self.offsets[slice(-1) if is_unbroken else self.last_segments], self._bounds[1:]

    @cached_property
    def sequence_names(self) -> list[Array]:
        return [plain_names(level.to_numpy()) for level in self.names_at(self.last_rows())]

    @cached_property
    def last_times(self) -> Array:
        return clock.to_plain(self.times_at(self.last_rows()))

    def rows_by_key(self) -> Array:
        """The rows in the order of their sequences' names, then of time."""
        names, sequences = self.names_at(self.last_rows()), self.sequences_of_rows()
        ranks = [pd.factorize(level, sort=True)[0][sequences] for level in reversed(names)]
        return np.lexsort([self.row_steps, *ranks])

    def names_at(self, rows: Array) -> list[pd.Index]:
        """The levels that name the sequences of these rows."""
        if self.index is None or self.index.nlevels == 1:
            return []
        levels = enumerate(zip(self.index.levels, self.index.codes, strict=True))
        return [names.take(codes[rows]) for i, (names, codes) in levels if i != self.time_level]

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
        if (recalled := self.recalled) is not None:
            recalled = recalled._replace(
                steps=recalled.steps + moves[self.segments_at(recalled.steps)]
            )
        return replace(self, offsets=offsets, positions=positions, recalled=recalled), origins

    def future_index(self, n_steps: int) -> pd.Index:
        """The index of the steps after each sequence; positions where there is no clock."""
        if self.index is None:
            return pd.RangeIndex(self.n_rows, self.n_rows + n_steps)
        lasts, names = self.last_rows(), list(self.index.names)
        if self.times is not None and self.step is not None:
            future = self._following(self.times, lasts, n_steps, self.step)
            future = encoded(future, self.code) if self.code else future
        elif self.times is not None and self.times.dtype.kind in "iu" and not self.keys_are_columns:
            future = following(self.times[lasts], n_steps, 1)
        elif self.index.dtype.kind in "iu" and not self.keys_are_columns:
            stride = self.index.step if isinstance(self.index, pd.RangeIndex) else 1
            last = int(self.index[-1])
            future = pd.RangeIndex(last + stride, last + stride * (n_steps + 1), stride)
        else:
            lengths = np.diff(self.offsets) + (0 if self.recalled is None else self.recalled.ages)
            future = following(pd.Index(lengths - 1), n_steps, 1)
            names[self.time_level] = STEP_LEVEL if self.keys_are_columns else names[self.time_level]
        levels = [level.repeat(n_steps) for level in self.names_at(lasts)]
        if not levels:
            return future.rename(names[0])
        levels.insert(self.time_level, future)
        with FILTERS_LOCK:
            return pd.MultiIndex.from_arrays(levels, names=names)

    def as_given(self, level: int, values: pd.Index) -> Any:
        """Names or times for a key column, in the type of those that came in it."""
        if self.index is None or not self.keys_are_columns:
            return values.array
        if level == self.time_level and self.has_times:
            values = like_given(values, self.index.levels[level])
        return as_dictionary(values.array, self.dictionaries.get(self.index.names[level]))

    def _following(self, times: pd.Index, rows: Array, n_steps: int, step: clock.Step) -> pd.Index:
        """`times` are those of the rows, then any that were recalled."""
        if not needs_record(times, step):
            return following(times[rows], n_steps, step)
        steps = self.row_steps
        if self.recalled is not None and len(times) > self.n_rows:
            steps = np.append(steps, self.recalled.steps)
        return continued(times, self.owners[self.segments_at(steps)], rows, n_steps, step)

    def depths(self) -> Array:
        """How many steps of its sequence precede each step."""
        depths = within_segments(self._bounds)
        if self.recalled is not None:
            depths += self.recalled.ages[self.first_segments][self.owners].repeat(
                np.diff(self.offsets)
            )
        return depths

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
        steps = np.arange(self.n_steps)
        rows = self.rows_at(steps)
        if self.recalled is not None and self.recalled.times is not None:
            rows[self.recalled.steps] = len(times) + np.arange(len(self.recalled.steps))
            times = times.append(self.recalled.times)
        parts = [times]
        previous = np.maximum.accumulate(np.where(rows >= 0, steps, 0))
        places, size = rows[previous], len(times)
        openings = np.flatnonzero(np.diff((rows < 0).astype(np.int8), prepend=0) == 1)
        if step is not None and openings.size:
            lengths = np.bincount(previous)[openings - 1] - 1
            for length in np.unique(lengths).tolist():
                firsts = openings[lengths == length]
                parts.append(self._following(times, rows[firsts - 1], length, step))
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
