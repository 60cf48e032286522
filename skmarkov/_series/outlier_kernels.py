"""One pass over each sequence, which finds the values far outside all that it has shown."""

import math

from skmarkov._utils.jit import helper, kernel
from skmarkov._utils.search_kernels import square
from skmarkov._utils.validation import Array

ORDINARY, PENDING, OUTLIER = 0, 1, 2
LOW, HIGH, N_VALUES, N_NONZERO, N_BURSTS = range(5)  # the columns of a sequence's record
_WARM_UP, _LEAST_WARM_UP = 6, 4  # first values, which are judged together
_LONGEST_BURST = 3  # values; a longer run is a new level
_ALLOWED, _ALLOWED_SHARE = 2, 0.02  # more bursts than this are part of the process


@helper
def is_far(value: float, low: float, high: float, n_nonzero: float, is_amount: bool) -> bool:
    """Ten times the range beyond it; more while few values have made that range."""
    low = 0.0 if is_amount else low
    width = high - low if high > low else abs(high)
    if not width or not n_nonzero:
        return False
    # One or two amounts may be tiny by chance, which counts of 1 or 2 cannot be.
    chance = 0.0 if width in (1.0, 2.0, 3.0) else 1e5 / (n_nonzero * square(square(n_nonzero)))
    return max(value - high, low - value) > (10 + 60 / n_nonzero + chance) * width


@helper
def _accept(record: Array, value: float) -> None:
    record[LOW], record[HIGH] = min(record[LOW], value), max(record[HIGH], value)


@helper
def _extreme(values: Array, sign: float, other: int) -> int:
    """The place of the greatest or the least value but `other`, or -1."""
    found = -1
    for i in range(len(values)):
        is_beyond = found < 0 or sign * (values[i] - values[found]) > 0
        found = i if is_beyond and i != other and not math.isnan(values[i]) else found
    return found


@helper
def _judge_first(
    values: Array, record: Array, low: float, high: float, n: float, is_amount: bool, marks: Array
) -> None:
    """Of the values that have marks, mark the one or two at an end that all others are far from."""
    for n_extremes in range(2 if record[N_VALUES] == _WARM_UP else 1, 0, -1):
        for sign in (1.0, -1.0):
            first = _extreme(values[: len(marks)], sign, -1)
            last = _extreme(values[: len(marks)], sign, first) if n_extremes > 1 else first
            rest_low, rest_high = low, high
            for i in range(len(values)):
                if i != first and i != last and not math.isnan(values[i]):
                    rest_low, rest_high = min(rest_low, values[i]), max(rest_high, values[i])
            if last < 0 or sign * (values[last] - rest_high) <= 0:
                continue
            if is_far(values[last], rest_low, rest_high, n, is_amount):
                marks[first] = marks[last] = OUTLIER
                record[LOW], record[HIGH] = rest_low, rest_high
                record[N_BURSTS] += 1
                return


@kernel
def screen(
    values: Array, starts: Array, stops: Array, is_amount: bool, hindsight: Array, records: Array,
    marks: Array, is_open: Array,
) -> None:  # fmt: skip
    """Move each record over its range, and mark the outliers and the burst that may end it.

    `is_open` tells after which values a later one may yet change a mark. `hindsight` holds each
    range's number of nonzero values, or 0 if only those so far may be used.
    """
    for segment in range(len(starts)):
        record, start, stop = records[segment], starts[segment], stops[segment]
        low, high, first, length = record[LOW], record[HIGH], start, 0
        for cell in range(start, stop):
            value = values[cell]
            if not math.isnan(value):
                n = max(record[N_NONZERO], hindsight[segment])
                record[N_VALUES] += 1
                record[N_NONZERO] += value != 0
                if record[N_VALUES] == _WARM_UP:
                    seen = values[start : cell + 1]
                    _judge_first(seen, record, low, high, n, is_amount, marks[start:cell])
                if record[N_VALUES] < _WARM_UP:
                    _accept(record, value)
                elif is_far(value, record[LOW], record[HIGH], n, is_amount):
                    first, length, marks[cell] = first if length else cell, length + 1, PENDING
                    is_common = record[N_BURSTS] + 1 > _ALLOWED + _ALLOWED_SHARE * n
                    if length > _LONGEST_BURST or is_common:
                        for earlier in range(first, cell + 1):
                            if marks[earlier] == PENDING:
                                _accept(record, values[earlier])
                                marks[earlier] = ORDINARY
                        length = 0
                else:
                    _accept(record, value)
                    for earlier in range(first if length else cell, cell):
                        marks[earlier] = OUTLIER if marks[earlier] == PENDING else ORDINARY
                    record[N_BURSTS] += length > 0
                    length = 0
            is_open[cell] = length > 0 or record[N_VALUES] < _WARM_UP
        if hindsight[segment] and _LEAST_WARM_UP <= record[N_VALUES] < _WARM_UP:
            seen, n = values[start:stop], hindsight[segment]
            _judge_first(seen, record, low, high, n, is_amount, marks[start:stop])


@kernel
def keep_far(values: Array, owners: Array, records: Array, is_amount: bool, out: Array) -> None:
    for i in range(len(values)):
        record = records[owners[i]]
        out[i] = is_far(values[i], record[LOW], record[HIGH], record[N_NONZERO], is_amount)
