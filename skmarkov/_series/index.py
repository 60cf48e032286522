"""Which sequence and time each row has, from an index or from keys."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series.table import KeyIndex, looks_like_dates
from skmarkov._series.times import STEP_LEVEL, as_stamps, looks_like_periods, read_times
from skmarkov._utils.validation import Array, show, warn

_TIME_NAME = re.compile(
    r"(?i)month|week|quarter|period|date|time|step|yy|(\b|_)(t|ym|age|day)(\b|_)"
)


class Addresses(NamedTuple):
    sequences: Array | None = None  # numbered by first appearance
    stamps: pd.Index | None = None
    places: Array | None = None  # each row's among the stamps; None if row i has stamp i
    time_level: int = 0
    code: str = ""
    is_row_numbers: bool = False  # whether the last level merely numbers the rows of a file


def read_addresses(index: pd.Index, keys: KeyIndex | None, code: str | None) -> Addresses:
    if keys is None and index.nlevels == 1:
        return _from_plain(index.get_level_values(0), code)
    for level, codes in enumerate(index.codes):
        if codes.min() < 0:
            name = f"Level {level} of the index" if keys is None else repr(index.names[level])
            raise ValueError(f"{name} is missing at row {np.argmax(codes < 0)}. Fill or drop it.")
    level = index.nlevels - 1 if keys else _time_level(index)
    sequences = _number_sequences(index, level) if index.nlevels > 1 else None
    if keys is not None and not keys.has_times:
        return Addresses(sequences, time_level=level)
    is_key = keys is not None and keys.any_order
    stamps, code = read_times(index.levels[level], is_key=is_key, code=code)
    if stamps is None or (not code and stamps.dtype.kind in "iuf"):
        for each in _candidates(index) if keys is None else [] if is_key else [level]:
            _check_not_unparsed(index.levels[each], periods_too=each == level)
    addresses = Addresses(sequences, stamps, index.codes[level], level, code)
    if keys is None and sequences is not None:
        _check_not_counter(index, addresses)
        return addresses._replace(is_row_numbers=_is_row_numbers(index, addresses))
    return addresses


def _from_plain(index: pd.Index, code: str | None) -> Addresses:
    if isinstance(index, pd.RangeIndex):
        _check_increasing(index)
        return Addresses()
    if (stamps := as_stamps(index)) is not None:
        return Addresses(stamps=stamps)
    if index.dtype.kind in "iuf" and index.is_unique:
        times, code = read_times(index, is_key=False, code=code)
        # Whole numbers that run on without a break are as likely to be row numbers.
        if times is not None and (
            times.dtype.kind == "f" or (code and not _are_consecutive(index))
        ):
            return Addresses(stamps=times, code=code)
    _check_not_unparsed(index, periods_too=True)
    if index.dtype.kind in "iu":
        _check_increasing(index)
    elif not index.is_unique:
        warn_of_repeated_ids(index)
    return Addresses()


def warn_of_repeated_ids(index: pd.Index) -> None:
    warn(
        f"The index repeats {show(index[index.duplicated()][0])}, but the rows are read as one "
        f"sequence. If it names separate ones, pass sequence={index.name or 'its name'!r}."
    )


def _are_consecutive(index: pd.Index) -> bool:
    return bool((np.diff(index.to_numpy(np.int64)) == 1).all())


def _candidates(index: pd.MultiIndex) -> range:
    """`stack_sequences` calls its last level "step", and its sequences may be named by dates."""
    return range(index.nlevels)[-1 if index.names[-1] == STEP_LEVEL else 0 :]


def _time_level(index: pd.MultiIndex) -> int:
    dated = [level for level in _candidates(index) if as_stamps(index.levels[level]) is not None]
    if dated:
        return dated[-1]
    for level in reversed(_candidates(index)):
        values = index.levels[level]
        if not read_times(values, is_key=False, code=None)[1]:
            continue
        # An id may look like a month. A name must say otherwise, or several must span a new year.
        is_named, is_last_named = (_TIME_NAME.search(str(index.names[i])) for i in (level, -1))
        spans_years = len({str(value)[:4] for value in values}) > 1 and len(values) > 2
        if level == index.nlevels - 1 or spans_years or (is_named and not is_last_named):
            return level
        if len(values) > 2 and not is_last_named:
            warn(
                f"Level {level} of the index holds numbers like {values[0]}, which may be times, "
                "but is read as naming sequences. Say which is which with sequence= and time=."
            )
    return index.nlevels - 1


def _number_sequences(index: pd.MultiIndex, time_level: int) -> Array:
    """Each row's sequence, numbered by first appearance."""
    numbers, n_numbers = None, 1
    for level in range(index.nlevels):
        if level == time_level:
            continue
        size, codes = len(index.levels[level]), index.codes[level]
        pairs = codes if numbers is None else numbers.astype(np.int64) * size + codes
        is_sorted = not (pairs[1:] < pairs[:-1]).any()
        highest = pairs if is_sorted else np.maximum.accumulate(pairs)
        if pairs[0] == 0 and highest[-1] == np.count_nonzero(highest[1:] != highest[:-1]):
            numbers, n_numbers = pairs, int(highest[-1]) + 1
        else:
            numbers, distinct = pd.factorize(pairs, size_hint=min(n_numbers * size, len(index)))
            n_numbers = len(distinct)
            numbers = numbers.astype(np.min_scalar_type(-n_numbers - 1))
    assert numbers is not None
    return numbers


def _is_row_numbers(index: pd.MultiIndex, addresses: Addresses) -> bool:
    """As `groupby(...).apply` leaves them: no number twice, and the sequences interleaved."""
    sequences, stamps, places, level, *_ = addresses
    assert sequences is not None
    assert places is not None
    if stamps is None or stamps.dtype.kind != "i" or index.names[level] is not None:
        return False
    if len(stamps) < len(index) or np.bincount(places).max() > 1 or not sequences.any():
        return False
    owners = sequences[np.argsort(stamps.to_numpy()[places])]
    return bool(np.count_nonzero(np.diff(owners)) > sequences.max())


def _check_not_counter(index: pd.MultiIndex, addresses: Addresses) -> None:
    last, level = index.levels[-1], addresses.time_level
    if level == index.nlevels - 1 or last.dtype.kind not in "iu" or len(index) < 2:
        return
    assert addresses.sequences is not None
    is_lonely = index.nlevels > 2 and addresses.sequences.max() + 1 == len(index)
    is_lonely = is_lonely and index.names[-1] is None and np.ptp(index.codes[level]) > 0
    if not is_lonely and (last.min() > 1 or not (index.nlevels > 2 or index.names[-1] is None)):
        return
    counter = pd.Series(last.to_numpy()[index.codes[-1]])
    ranks = counter.groupby(list(index.codes[:-1])).cumcount()
    # A counter restarts at each time, and most times have no need of it.
    if is_lonely or ((counter - ranks).nunique() == 1 and 0 < (ranks > 0).mean() < 0.45):
        warn(
            f"The last level of the index ({index.names[-1]!r}) follows the times, so it is read "
            "as part of each sequence's name. If it counts or orders rows, name the true levels "
            "with sequence= and time=, and pass freq='event'."
        )


def _check_increasing(index: pd.Index) -> None:
    if not (index.is_monotonic_increasing and index.is_unique):
        row = np.argmax(np.diff(index.to_numpy(np.int64)) <= 0) + 1
        warn(
            f"The index stops increasing at row {row}, so the rows may be shuffled or joined; they "
            "are read as one sequence, in the order given. Use sort_index(), TimeSeriesSplit for "
            "folds, and sequence= or stack_sequences for separate sequences. If it is one series "
            "in order, use reset_index(drop=True)."
        )


def _check_not_unparsed(index: pd.Index, *, periods_too: bool) -> None:
    if isinstance(index, pd.RangeIndex):
        return
    if looks_like_dates(index) or (periods_too and looks_like_periods(index)):
        warn(
            f"The index holds unparsed dates (first {show(index[0])}), so absent dates and their "
            "order go unnoticed. Convert that level with pd.to_datetime, with format= or "
            "dayfirst=True where needed; time= parses dates written year first."
        )
