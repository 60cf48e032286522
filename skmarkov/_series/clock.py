"""The step of a clock, and how many steps lie between stamps.

`times` holds the stamps of all sequences, one sequence after another, and `within` marks the pairs
of neighbours that belong to the same sequence. A step is a pandas offset, or a number.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skmarkov._utils.validation import Array, warn

Step: TypeAlias = Any

EVENT = "event"  # in place of a step: each row is one, whatever the wait

_MONTHS_IN = {
    1: (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd),
    3: (offsets.QuarterBegin, offsets.QuarterEnd, offsets.BQuarterBegin, offsets.BQuarterEnd),
    12: (offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd),
}
# Names that pandas has deprecated, or keeps only for periods.
_ALIASES = {
    "M": "ME", "Q": "QE", "Y": "YE", "A": "YE", "AS": "YS", "BM": "BME", "BQ": "BQE", "SM": "SME",
    "H": "h", "BH": "bh", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns",
    "d": "D", "b": "B", "w": "W", "m": "ME", "q": "QE", "y": "YE",
}  # fmt: skip
_CLEAR_EVIDENCE = 5  # fewer pairs than this may be far apart by chance
_ROUNDING = 0.13  # of a step; fractional years to two places are this far off their months


def find_step(times: pd.Index, within: Array, fitted: Step) -> tuple[Step, Array | None]:
    """The step, and the number of steps between neighbours; None for both if there is no step."""
    if isinstance(times, pd.PeriodIndex):
        _compare_periods(times.freq, fitted)
        return times.freq, count_steps(times, within, times.freq)
    declared = getattr(times, "freq", None)
    own = (declared, np.ones(within.sum(), int)) if declared is not None else _infer(times, within)
    if fitted is None or is_number(fitted) != (times.dtype.kind in "iuf"):
        return own
    own_step, own_counts = own
    counts = count_steps(times, within, fitted)
    if counts is None:
        if own_counts is not None:
            _warn_of_other_step(own_step, fitted, "One step of X is taken as one step of the model")
        return own
    if own_counts is None or not counts.size:
        return fitted, counts
    if counts.sum() > own_counts.sum():
        if declared is not None or counts.size >= _CLEAR_EVIDENCE:
            _warn_of_other_step(own_step, fitted, "The steps in between are taken as missing")
    elif np.array_equal(counts, own_counts) and not _lies_on(times[-1], fitted):
        return own  # the same length with another anchor, as month starts are to month ends
    return fitted, counts


def count_steps(times: pd.Index, within: Array, step: Step) -> Array | None:
    """The number of steps between neighbours, or None if a stamp is off the grid."""
    if times.dtype.kind == "f" or isinstance(step, float):
        ratios = np.diff(times.to_numpy())[within] / step
        counts = np.rint(ratios)
        is_on_grid = (np.abs(ratios - counts) <= _ROUNDING) & ((counts != 0) | (ratios == 0))
        return counts.astype(np.int64) if is_on_grid.all() else None
    for ticks, size in _rulers(times, within, step):
        counts, remainders = np.divmod(np.diff(ticks)[within], size)
        if not remainders.any():
            return counts
    return None


def step_name(step: Step) -> Any:
    """The step as plain data, for `freq_`. An offset that has no exact name stays as it is."""
    if step is None or is_number(step):
        return step
    try:
        is_exact = fields_of(to_offset(step.freqstr)) == fields_of(step)
        return step.freqstr if is_exact else step
    except ValueError:
        return step


def fields_of(offset: Any) -> tuple[str, dict[str, Any]]:
    """The class and the arguments of an offset, as plain data."""
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:  # it overrides these two
        arguments["weekmask"] = "".join(map(str, calendar.weekmask.astype(int)))
        arguments["holidays"] = tuple(calendar.holidays)
    return type(offset).__name__, arguments


def step_from_name(name: Any) -> Step:
    return to_offset(name) if isinstance(name, str) and name != EVENT else name


def wall_clock(times: pd.Index) -> pd.Index:
    return times if getattr(times, "tz", None) is None else times.tz_localize(None)


def nominal(times: pd.Index) -> pd.Index:
    """The wall clock, on which a day that skips its midnight begins at midnight all the same."""
    local = wall_clock(times)
    if local is times or not (local.hour == 1).any():
        return local
    opens_day = wall_clock(times - pd.Timedelta(1, times.unit)).day != local.day
    return local.where(~opens_day, local.normalize())


def is_exact(step: Step) -> bool:
    """Whether the step is a fixed duration. A day is not always 24 hours."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def ticks_of(times: pd.Index) -> Array:
    """Numbers that order the stamps."""
    return times.to_numpy() if times.dtype.kind in "iuf" else times.asi8


def is_number(step: Step) -> bool:
    return isinstance(step, int | float)


def as_offset(freq: Any) -> Step:
    """An offset that goes forward, from any way to name one, those of periods too; or None."""
    if isinstance(freq, str):
        freq = re.sub(r"(?<![-A-Za-z])[A-Za-z]+", lambda name: _ALIASES.get(name[0], name[0]), freq)
    with suppress(ValueError, TypeError):
        if (step := to_offset(freq)) is not None and step.n > 0:
            return step
    return None


def anchored(step: Step, times: pd.Index) -> Step:
    """The step that continues these stamps, whichever day of the week or month it names."""
    if isinstance(step, offsets.Week):
        return step if _lies_on(times[-1], step) else offsets.Day(7 * step.n)
    if not isinstance(times, pd.DatetimeIndex) or not (n_months := months_in(step)):
        return step
    if step.is_on_offset(times[-1]) and type(step) is not pd.DateOffset:
        return step
    anchor = _month_anchor(nominal(times), np.zeros(len(times) - 1, bool))
    return pd.DateOffset(months=n_months) if anchor is pd.DateOffset else anchor(n_months)


def to_plain(times: pd.Index) -> Array:
    if isinstance(times, pd.PeriodIndex):
        return times.asi8
    return (times if getattr(times, "tz", None) is None else times.tz_convert(None)).to_numpy()


def from_plain(stamps: Array, model: Any) -> pd.Index:
    if isinstance(model, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(stamps, freq=model.freq)
    if getattr(model, "tz", None) is None:
        return pd.Index(stamps)
    return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(model.tz)


def _lies_on(stamp: Any, step: Step) -> bool:
    return not isinstance(stamp, pd.Timestamp) or bool(step.is_on_offset(stamp))


def _infer(times: pd.Index, within: Array) -> tuple[Step, Array | None]:
    for step in _candidates(times, within):
        counts = count_steps(times, within, step)
        if counts is not None:
            return step, counts
    return None, None


def _candidates(times: pd.Index, within: Array) -> Iterator[Step]:
    """The commonest difference in each calendar unit, coarsest first."""
    if times.dtype.kind == "f":
        yield from _fractional_step(np.diff(times.to_numpy())[within])
        return
    difference = _commonest(ticks_of(times), within)
    if difference is None:
        return
    if times.dtype.kind in "iu":
        yield difference
        return
    if isinstance(times, pd.DatetimeIndex):
        local, day = nominal(times), _ticks_in(pd.Timedelta(days=1), times)
        if difference >= 25 * day and (anchor := _month_anchor(local, within)):
            n_months = _commonest(_month_numbers(local), within)
            if n_months:
                yield (
                    pd.DateOffset(months=n_months) if anchor is pd.DateOffset else anchor(n_months)
                )
        on_wall = difference if times.tz is None else _commonest(local.asi8, within)
        if on_wall == day and np.ptp(local.asi8) >= 13 * day:
            yield offsets.BusinessDay()
        if on_wall and on_wall % day == 0:
            yield offsets.Day(on_wall // day)
    yield to_offset(pd.Timedelta(difference, times.unit))


def _fractional_step(differences: Array) -> Iterator[float]:
    differences = differences[differences > 0]
    usual = (
        differences[np.abs(differences / np.median(differences) - 1) <= _ROUNDING]
        if differences.size
        else differences
    )
    if usual.size:
        step, parts = float(usual.mean()), max(round(1 / usual.mean()), 1)
        yield 1 / parts if abs(step * parts - 1) < 0.01 else float(f"{step:.9g}")


def _commonest(ticks: Array, within: Array) -> int | None:
    differences = np.diff(ticks)[within]
    differences = differences[differences > 0]
    if not differences.size:
        return None
    if 2 * np.count_nonzero(differences == differences[0]) > differences.size:
        return int(differences[0])
    values, counts = np.unique(differences, return_counts=True)
    return int(values[counts.argmax()])


def _rulers(times: pd.Index, within: Array, step: Step) -> Iterator[tuple[Array, int]]:
    """Ways to number the stamps, each with the size of one step."""
    if isinstance(step, int):
        yield ticks_of(times), step
    elif isinstance(times, pd.PeriodIndex):
        yield times.asi8, times.freq.n
    elif (duration := duration_of(step)) is not None:
        size = _ticks_in(duration, times)
        if size:
            yield times.asi8, size
            yield (wall_clock(times) if is_exact(step) else nominal(times)).asi8, size
        else:  # the step is finer than the stamps' unit
            yield times.as_unit("ns").asi8, duration.value
    elif isinstance(times, pd.DatetimeIndex):
        yield from _calendar_rulers(nominal(times), within, step)


def _calendar_rulers(local: pd.Index, within: Array, step: Step) -> Iterator[tuple[Array, int]]:
    if n_months := months_in(step):
        if _month_anchor(local, within):
            yield _month_numbers(local), n_months
    elif isinstance(step, offsets.BusinessDay):
        days = local.to_numpy().astype("datetime64[D]")
        calendar = getattr(step, "calendar", None) or np.busdaycalendar()
        if np.is_busday(days, busdaycal=calendar).all() and _same_time_of_day(local, within):
            yield np.busday_count(days.min(), days, busdaycal=calendar), step.n
    else:
        places = pd.date_range(local.min(), local.max(), freq=step).get_indexer(local)
        if (places >= 0).all():
            yield places, 1


def duration_of(step: Step) -> pd.Timedelta | None:
    if isinstance(step, offsets.Day | offsets.Week):
        return pd.Timedelta(days=step.n * (7 if isinstance(step, offsets.Week) else 1))
    return pd.Timedelta(step) if isinstance(step, offsets.Tick) else None


def _ticks_in(duration: pd.Timedelta, times: pd.Index) -> int:
    ticks, remainder = divmod(duration.to_timedelta64(), np.timedelta64(1, times.unit))
    return 0 if remainder else int(ticks)


def months_in(step: Step) -> int:
    if type(step) is pd.DateOffset and set(step.kwds) <= {"months", "years"}:
        return step.n * (step.kwds.get("months", 0) + 12 * step.kwds.get("years", 0))
    return next((n * step.n for n, kinds in _MONTHS_IN.items() if isinstance(step, kinds)), 0)


def _month_numbers(local: pd.Index) -> Array:
    return local.to_numpy().astype("datetime64[M]").astype(np.int64)


def _month_anchor(local: pd.Index, within: Array) -> Any:
    """The kind of monthly offset on which all stamps lie, if any."""
    if not _same_time_of_day(local, within):
        return None
    for kind in _MONTHS_IN[1]:
        if (local + kind() - kind() == local).all():
            return kind
    day, cut_short = local.day.to_numpy(), local.day == local.days_in_month
    change = np.diff(day)
    same_day = (change == 0) | ((change < 0) & cut_short[1:]) | ((change > 0) & cut_short[:-1])
    return pd.DateOffset if same_day[within].all() else None


def _same_time_of_day(local: pd.Index, within: Array) -> bool:
    return not (np.diff(local.asi8)[within] % _ticks_in(pd.Timedelta(days=1), local)).any()


def _compare_periods(freq: Step, fitted: Step) -> None:
    if fitted is None or is_number(fitted) or freq == fitted:
        return
    starts = pd.period_range("2001-01-01", periods=3, freq=freq).to_timestamp()
    counts = count_steps(starts, np.ones(2, bool), fitted)
    if counts is None or (counts != 1).any():
        _warn_of_other_step(freq, fitted, "One period is taken as one step of the model")


def _warn_of_other_step(own: Step, fitted: Step, effect: str) -> None:
    warn(
        f"X has the step {step_name(own)!r}, but the model was fitted on {step_name(fitted)!r}. "
        f"{effect}. Resample X to the fitted step, or fit again."
    )
