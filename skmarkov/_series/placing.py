"""Placing rows on a grid of steps."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.offsets import Tick

from skmarkov._series import clock
from skmarkov._series.calendar import zone_of
from skmarkov._series.index import Addresses, read_addresses
from skmarkov._series.layout import LONGEST_SKIP, Layout
from skmarkov._series.table import KeyIndex, Table
from skmarkov._series.times import UNITS, as_stamps
from skmarkov._utils.validation import Array, check_size, warn

_FEW_STAMPS = 2048  # up to here, the distinct pairs of neighbours stand for a long panel
_SAMPLED_PAIRS = 4096
_FEWEST_STEPS_BACK = 3  # that show a log to run backwards
_CURE = (
    "If the rows are events, pass freq='event'; if steps are missing, declare the step with freq=."
)
_BACK_TO_LOCAL = " If they are regular in another time zone, convert them to it."


class Reading(NamedTuple):
    """What is settled about the times before they are read."""

    step: Any = None  # declared, or found in `fit`; it may be `clock.EVENT`
    is_declared: bool = False
    code: str | None = None


def layout_of(table: Table, reading: Reading) -> Layout:
    """Read the sequences and the clock of a table. Wholly empty rows take no step."""
    keys = table.keys
    index = table.index if keys is None else keys.labels
    if index is None:
        return Layout.plain(table.n_rows)
    blank = table.blank_rows(unaddressed(index, keys))
    if not 0 < len(blank) < table.n_rows:
        layout = read_layout(index, table.n_rows, reading, keys)
    else:
        kept = np.delete(np.arange(table.n_rows), blank)
        layout = read_layout(index[kept], len(kept), reading, keys)
        places = np.maximum(np.searchsorted(kept, np.arange(table.n_rows), side="right") - 1, 0)
        times = layout.times_at(places) if layout.has_times else None
        layout = replace(
            layout, n_rows=table.n_rows, positions=layout.row_steps[places],
            index=index[kept[places]], shared_times=times, time_places=None, blank=blank,
        )  # fmt: skip
    if keys is not None and keys.columns:
        return replace(
            layout, keys_are_columns=True, frame=table.frame, dictionaries=table.dictionaries
        )
    return layout


def read_layout(
    index: pd.Index, n_rows: int, reading: Reading | None = None, keys: KeyIndex | None = None
) -> Layout:
    reading = reading or Reading()
    addresses = read_addresses(index, keys, reading.code)
    if addresses.code == "yyyymm" and clock.duration_of(reading.step) == pd.Timedelta(weeks=1):
        addresses = read_addresses(index, keys, reading.code or "yyyyww")
    sequences, stamps, places, time_level, code, is_row_numbers = addresses
    if sequences is None and stamps is None:
        return Layout.plain(n_rows, index)
    if code and clock.is_number(reading.step) and reading.is_declared:
        reading = reading._replace(step=clock.as_offset(UNITS[code]) * int(reading.step))
    if is_row_numbers and not reading.is_declared:
        reading = Reading(clock.EVENT)
    own = (
        None
        if places is not None or isinstance(stamps, pd.PeriodIndex)
        else getattr(stamps, "freq", None)
    )
    if own is not None and own.n > 0 and not index.hasnans and reading.step in (None, own):
        return replace(Layout.plain(n_rows, index), shared_times=stamps, step=own)

    order = _in_order(addresses, keys is not None and keys.any_order)
    within = np.ones(n_rows - 1, bool)
    if sequences is not None:
        sequences = sequences if order is None else sequences[order]
        within = sequences[1:] == sequences[:-1]
    step, counts = (
        (None, None) if stamps is None else _read_clock(addresses, order, within, reading)
    )
    if step is None and stamps is not None and order is not None:
        order = _with_ties_in_order(order, _ticks(addresses)[order], within)
    offsets, openers, positions = _place(within, counts)
    owners = np.zeros(len(openers), int) if sequences is None else sequences[openers].astype(int)
    if order is not None:
        in_order = np.arange(n_rows, dtype=order.dtype) if positions is None else positions
        positions = np.empty(n_rows, int)
        positions[order] = in_order
        del in_order
    del addresses, sequences, order, counts  # a long table's memory peaks here
    is_events = (
        step is None and stamps is not None and (reading.step == clock.EVENT or within.any())
    )
    return Layout(
        n_rows, offsets, owners, positions, index, stamps, step, time_level, code, bool(is_events),
        time_places=places,
    )  # fmt: skip


def unaddressed(index: pd.Index, keys: KeyIndex | None) -> Array:
    """The rows that have neither a time nor a name."""
    if not isinstance(index, pd.MultiIndex):
        has_gaps = index.hasnans and (as_stamps(index) is not None or index.dtype.kind == "f")
        return np.flatnonzero(index.isna()) if has_gaps else np.empty(0, int)
    levels = index.codes[: -1 if keys is not None and not keys.has_times else None]
    if levels[0].min() >= 0:
        return np.empty(0, int)
    return np.flatnonzero(np.logical_and.reduce([codes < 0 for codes in levels]))


def _ticks(addresses: Addresses) -> Array:
    """Numbers that order the rows in time: as narrow as can be, where stamps are shared."""
    ticks = clock.ticks_of(addresses.stamps)
    if addresses.places is None:
        return ticks
    if (ticks[1:] > ticks[:-1]).all():
        return addresses.places
    ranks = np.unique(ticks, return_inverse=True)[1]
    return ranks.astype(np.min_scalar_type(-len(ranks) - 1))[addresses.places]


def _in_order(addresses: Addresses, by_time: bool) -> Array | None:
    """The rows by sequence, and within it by time or as given; None if they are so already."""
    keys = addresses.sequences
    if by_time:
        ticks = _ticks(addresses)
        keys = (
            ticks.astype(np.int64)
            if keys is None
            else np.multiply(keys, int(ticks.max()) + 1, dtype=np.int64) + ticks
        )
    if keys is None or not (keys[1:] < keys[:-1]).any():
        return None
    n_rows, narrow = len(keys), np.min_scalar_type(-len(keys) - 1)
    if (int(keys.max()) + 1) * n_rows >= 2**63:
        return np.argsort(keys, kind="stable")
    # NumPy sorts numbers several times as fast as it finds their order.
    keys = keys.astype(np.int64, copy=not by_time)
    keys *= n_rows
    keys += np.arange(n_rows, dtype=narrow)
    keys.sort()
    keys %= n_rows
    return keys.astype(narrow)


def _with_ties_in_order(order: Array, ticks: Array, within: Array) -> Array:
    """In a log that runs from the newest event to the oldest, so do the events of one time."""
    is_tied = within & (ticks[1:] == ticks[:-1])
    if not is_tied.any():
        return order
    as_given = ticks[np.lexsort([order, np.cumsum(np.append(True, ~within))])]
    n_back, n_on = (
        np.count_nonzero(within & x(as_given[1:], as_given[:-1])) for x in (np.less, np.greater)
    )
    if n_back < _FEWEST_STEPS_BACK + 4 * n_on:
        return order
    warn(
        "The log runs from the newest event to the oldest, so events that share a time are read "
        "from the bottom up too. To be sure of their order, pass the rows oldest first."
    )
    return order[np.lexsort([-order, np.cumsum(np.append(True, ~is_tied))])]


def _place(within: Array, counts: Array | None) -> tuple[Array, Array, Array | None]:
    """The segments' offsets, the row that opens each, and each row's step."""
    n_rows, opens = len(within) + 1, np.concatenate([[True], ~within])
    if counts is None or counts.max(initial=0) <= 1:
        openers = np.flatnonzero(opens)
        return np.append(openers, n_rows), openers, None
    positions = np.ones(n_rows, int)
    positions[1:][within] = counts
    opens |= positions > LONGEST_SKIP + 1
    positions[opens] = 1
    positions[0] = 0
    n_steps = np.cumsum(positions, out=positions)[-1] + 1
    check_size(
        f"Placing {n_rows} rows on a time index of {n_steps} steps",
        [n_steps],
        "Resample to a coarser step, or make each row a step with freq='event'.",
    )
    openers = np.flatnonzero(opens)
    return np.append(positions[openers], n_steps), openers, positions


def _read_clock(
    addresses: Addresses, order: Array | None, within: Array, reading: Reading
) -> tuple[clock.Step, Array | None]:
    """The step and the steps between neighbours; None for both if each row is a step."""
    stamps, places = addresses.stamps, addresses.places
    assert stamps is not None
    if stamps.hasnans:
        absent = np.asarray(stamps.isna())
        if (rows := np.flatnonzero(absent if places is None else absent[places])).size:
            raise ValueError(
                f"Row {rows[0]} has no time stamp. Drop such rows or mend their dates."
            )
    ticks = _ticks(addresses) if order is None else _ticks(addresses)[order]

    def first(offending: Array) -> str:
        rows = np.flatnonzero(offending & within) + 1
        row = rows[0] if order is None else order[rows].min()
        return f"row {row} ({stamps[row if places is None else places[row]]})"

    if ((backwards := ticks[1:] < ticks[:-1]) & within).any():
        raise ValueError(
            f"Time runs backwards at {first(backwards)}. Use X.sort_index(), or name the times "
            "with time=; in cross-validation use TimeSeriesSplit or PanelSplit, not shuffled "
            "folds; and name separate sequences with sequence= or in a MultiIndex. If the dates "
            "were day-first text, parse them with pd.to_datetime(..., dayfirst=True)."
        )
    if reading.step == clock.EVENT:
        return None, None
    in_order = places if order is None else order if places is None else places[order]
    step, counts = _count_steps(stamps, in_order, within, reading)
    repeated = (ticks[1:] == ticks[:-1]) & within
    is_inferred = reading.step is None and not isinstance(stamps, pd.PeriodIndex)
    n_pairs = int(np.count_nonzero(within))
    n_apart = 0 if counts is None else int(np.count_nonzero(counts > 1))
    # In a log, the commonest wait is merely the precision of the stamps.
    is_fine = isinstance(step, Tick) and step.nanos <= 60e9 and n_pairs >= 8
    is_log = (
        is_inferred and (is_fine or repeated.any()) and 2 * n_apart >= n_pairs - repeated.sum() > 0
    )
    if repeated.any() and not is_log and (step is not None or repeated.sum() == n_pairs):
        raise ValueError(
            f"The stamp of {first(repeated)} is repeated. If the rows belong to separate "
            "sequences, name these with sequence= or in a MultiIndex. If they are events, pass "
            "freq='event'. Otherwise drop or aggregate the duplicate."
        )
    if is_log or (step is None and n_pairs):
        waits = np.diff(clock.ticks_of(stamps if in_order is None else stamps[in_order]))
        is_unusual = (waits != (pd.Series(waits[within]).mode()[0] or 1)) & within
        if not is_unusual.any() and reading.is_declared:
            raise ValueError(
                f"The times are evenly spaced, but not by whole steps of freq="
                f"{clock.step_name(reading.step)!r}, which only says how far apart the rows are. "
                "For a coarser step, resample X or keep every k-th row."
            )
        unusual = first(is_unusual if is_unusual.any() else within)
        if reading.is_declared:
            raise ValueError(
                f"The times are not all whole steps of freq={clock.step_name(reading.step)!r} "
                f"apart (see {unusual}). Round them to that step, or pass freq='event'."
            )
        warn(
            f"The stamps have no regular step (see {unusual}), so the rows are taken as "
            "consecutive. For an event log, say so with freq='event'. Otherwise round the times to "
            "their step, and declare it with freq=."
            + _BACK_TO_LOCAL
            * (zone_of(stamps) is not None)
        )
        return None, None
    if is_inferred and n_pairs >= 8 and 3 * n_apart > n_pairs:
        warn(
            f"The step seems to be {clock.step_name(step)!r}, but {n_apart} of {n_pairs} pairs of "
            f"neighbouring rows are further apart, and so are not transitions. {_CURE}"
        )
    return step, counts


def _count_steps(
    stamps: pd.Index, places: Array | None, within: Array, reading: Reading
) -> tuple[clock.Step, Array | None]:
    """As `_find_step` for `stamps[places]`; the counts may be None if all are 1."""
    size = len(stamps)
    if places is None or len(places) < 8 * _SAMPLED_PAIRS or not within.any():
        return _find_step(stamps if places is None else stamps[places], within, reading)
    if 8 * size < len(places) and not ((np.diff(places) != 1) & within).any():
        return _count_steps_of_runs(stamps, places, within, reading)
    if size > _FEW_STAMPS:
        return _find_step(stamps[places], within, reading)
    pairs = (np.multiply(places[:-1], size, dtype=np.int32) + places[1:])[within].astype(
        np.int32, copy=False
    )
    is_seen = np.zeros(size**2, bool)
    is_seen[pairs] = True
    # A sample tells which difference is commonest; the distinct pairs, whether all are on the grid.
    seen = np.flatnonzero(is_seen)
    sample = np.random.default_rng(0).integers(len(pairs), size=_SAMPLED_PAIRS)
    ends = np.column_stack(np.divmod(np.append(seen, pairs[sample]), size)).ravel()
    step, counts = _find_step(stamps[ends], np.arange(len(ends) - 1) % 2 == 0, reading)
    if counts is None:
        return step, None
    table = np.zeros(size**2, np.int16)
    table[seen] = np.minimum(counts[: len(seen)], LONGEST_SKIP + 2)
    return step, table[pairs]


def _count_steps_of_runs(
    stamps: pd.Index, places: Array, within: Array, reading: Reading
) -> tuple[clock.Step, Array | None]:
    """For sequences that skip none of the stamps, so that their ends tell which pairs occur."""
    size, lasts = len(stamps), np.flatnonzero(np.append(~within, True))
    begun, ended = (np.bincount(places[rows], minlength=size) for rows in (lasts[:-1] + 1, lasts))
    begun[places[0]] += 1
    n_pairs = np.cumsum(begun - ended)  # from each stamp to the next
    seen = np.flatnonzero(n_pairs)
    sample = np.arange(size).repeat(n_pairs * max(_SAMPLED_PAIRS, 4 * size) // n_pairs.sum())
    ends = np.add.outer(np.append(seen, sample), [0, 1]).ravel()
    step, counts = _find_step(stamps[ends], np.arange(len(ends) - 1) % 2 == 0, reading)
    if counts is None or (counts == 1).all():
        return step, None
    table = np.zeros(size, counts.dtype)
    table[seen] = counts[: len(seen)]
    return step, table[places[:-1][within]]


def _find_step(times: pd.Index, within: Array, reading: Reading) -> tuple[clock.Step, Array | None]:
    if not reading.is_declared or isinstance(times, pd.PeriodIndex):
        return clock.find_step(times, within, reading.step)
    if clock.is_number(reading.step) != (times.dtype.kind in "iuf"):
        raise ValueError(
            f"freq={clock.step_name(reading.step)!r} does not suit times such as {times[0]}. Give "
            "a number for numbers, and an offset such as 'D' for dates."
        )
    counts = clock.count_steps(times, within, reading.step)
    return (None, None) if counts is None else (clock.anchored(reading.step, times), counts)
