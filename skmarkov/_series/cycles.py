"""Calendar terms: where each step lies in the day, week, year or other cycles, and its sequence."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from skmarkov._series import clock
from skmarkov._series.calendar import check_zone, zone_of
from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array, show

_DAYS_IN_A_MONTH = 365.2425 / 12
_NAMED = {"day": offsets.Day(), "week": offsets.Week(), "year": offsets.YearBegin()}
_LEAST_CYCLES = 2 - 1e-2  # in the record, for "auto"
_FEW_PHASES = 13  # a cycle with no more can take any shape
_STEPS_PER_HARMONIC = 100
_MOST_POSITIONS, _LEAST_SEQUENCES = 128, 20  # for a position to have a term of its own


class Cycle(NamedTuple):
    name: str
    unit: str  # "days", "business days" or "months" since 1970; or "numbers", as the times are
    length: float
    waves: tuple[int, ...]  # k stands for the k-th cosine, and -k for the k-th sine

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}_{'cos' if k > 0 else 'sin'}{abs(k)}" for k in self.waves]

    def harmonics(self, phases: Array) -> Array:
        waves = np.array(self.waves)
        return np.cos(2 * np.pi * (np.outer(phases, np.abs(waves)) - (waves < 0) / 4))


class Calendar(NamedTuple):
    cycles: tuple[Cycle, ...] = ()
    n_positions: int = 0  # the longest sequence, if the position in it is a term
    n_common: int = 0  # the first positions, which many sequences reach
    start: Any = None  # the first date, if a cycle needs dates
    zone: str | None = None

    @classmethod
    def of(cls, calendar: Any, layout: Layout, *, is_frugal: bool = False) -> "Calendar":
        """What `calendar` means for these training rows. Frugality suits a fit with no penalty."""
        periods = read_periods(calendar)
        if periods is not None:
            found = cls(tuple(_cycle(name, period, layout) for name, period in periods.items()))
        else:
            found = cls(tuple(_supported(layout)), *_positions(layout))
        if is_frugal:
            most = 2 * (layout.n_steps // _STEPS_PER_HARMONIC + 1)
            cycles = tuple(x._replace(waves=x.waves[:most]) for x in found.cycles)
            found = found._replace(cycles=cycles)
        if not found.cycles or not layout.has_dates:
            return found
        return found._replace(start=layout.dates().to_numpy().min(), zone=zone_of(layout.times))

    def phases(self, layout: Layout) -> Array:
        """Of shape (n_cycles, n_steps), from 0 to 1."""
        check_zone("X", layout.times, self.zone)
        numbers = {unit: _numbers(layout, unit) for unit in {cycle.unit for cycle in self.cycles}}
        phases = [numbers[cycle.unit] % cycle.length / cycle.length for cycle in self.cycles]
        return np.reshape(phases, (len(phases), layout.n_steps))


def read_periods(calendar: Any) -> dict[str, Any] | None:
    """Offsets and numbers of steps by name; None for "auto"."""
    if isinstance(calendar, str) and calendar == "auto":
        return None
    several = np.iterable(calendar) and not isinstance(calendar, str)
    periods = {}
    for given in [] if calendar is None else calendar if several else [calendar]:
        if isinstance(given, Real):
            name = f"period_{float(given):g}"
            period = float(given) if 2 <= float(given) < np.inf else None
        else:
            period = (
                _NAMED[given]
                if isinstance(given, str) and given in _NAMED
                else clock.as_offset(given)
            )
            period = period if period is not None and _length(period) else None
            name = given if isinstance(given, str) else getattr(period, "freqstr", "")
        if period is None:
            raise ValueError(
                "calendar must be 'auto', None or a list of periods: 'day', 'week', 'year', "
                f"offsets such as '12h', or numbers of at least 2 steps. Got {show(given)}."
            )
        periods[name] = period
    return periods


def has_numbered_times(layout: Layout) -> bool:
    """Whether the times are numbers on a grid. Row numbers are not: they may start anew."""
    if layout.has_times:
        return clock.is_number(layout.step) and not layout.is_events
    index = layout.index
    return layout.is_ordered and index is not None and (index.name is not None or index[0] != 0)


def step_in_days(layout: Layout) -> float:
    """For dates; 0 if the step has no typical length."""
    return 0.0 if layout.step is None else _length(layout.step)


def usual_period(layout: Layout) -> int:
    """The steps in a day, a week or a year, whichever is the first to hold a whole number."""
    step = layout.step
    if not layout.has_dates or step is None or layout.is_events:
        return 1
    if isinstance(step, offsets.BusinessDay):
        return int(sum(_weekmask(step))) if step.n == 1 else 1
    lengths = np.array([_length(each) for each in _NAMED.values()]) / (_length(step) or np.inf)
    is_whole = (lengths > 1.5) & (np.abs(lengths - lengths.round()) < 1e-6)
    return round(lengths[is_whole][0]) if is_whole.any() else 1


def _supported(layout: Layout) -> list[Cycle]:
    if not layout.has_dates or layout.step is None or layout.is_events:
        return []
    days = _numbers(layout, "days")
    step, span = _length(layout.step), np.ptp(days)
    if not step:  # business hours or days, which are mostly an hour or a day apart
        waits = np.diff(days)
        step = float(np.median(waits[waits > 0])) if (waits > 0).any() else 1.0
    fits = [x for x in _NAMED.items() if 2 * step <= _length(x[1]) <= (span + step) / _LEAST_CYCLES]
    cycles = [_cycle(name, period, layout, must=False) for name, period in fits]
    return [cycle for cycle in cycles if cycle.waves]


def _positions(layout: Layout) -> tuple[int, int]:
    if layout.n_sequences == 1:
        return 0, 0
    lengths = np.sort(layout.sequence_lengths)[::-1]
    common = lengths[_LEAST_SEQUENCES - 1] if len(lengths) >= _LEAST_SEQUENCES else 0
    return int(lengths[0]), int(min(common, _MOST_POSITIONS))


def _cycle(name: str, period: Any, layout: Layout, *, must: bool = True) -> Cycle:
    step, is_timed = layout.step, _is_timed(layout)
    months = clock.months_in(step) if is_timed and step is not None else 0
    if not isinstance(period, float):
        if (
            must
            and is_timed
            and not layout.is_events
            and step is not None
            and _length(period) < 1.9 * _length(step)
        ):
            raise ValueError(
                f"The period {name!r} in calendar is shorter than two steps of X. Use a longer one."
            )
        in_months = months and clock.months_in(period)
        unit, length = ("months", in_months) if in_months else ("days", _length(period))
    elif not is_timed:
        unit, length = "numbers", period * (step if clock.is_number(step) else 1)
    elif isinstance(step, offsets.BusinessDay) or months:
        unit, length = ("months", period * months) if months else ("business days", period * step.n)
    elif step is not None and not layout.is_events and _length(step):
        unit, length = "days", period * _length(step)
    else:
        raise ValueError(
            f"calendar has a period of {period:g} steps, but the times of X have no fixed step. "
            "Give it as an offset, such as 'D' or 'W'."
        )
    phases = pd.unique(np.round(_numbers(layout, unit) % length / length, 6) % 1)
    most = (
        _FEW_PHASES - 1
        if len(phases) <= _FEW_PHASES
        else 8
        if unit == "days" and length <= 1
        else 6
    )
    n_waves = min(most, len(phases) - 1)
    if isinstance(period, float):
        n_waves = min(n_waves, int(np.ceil(period)) - 1)
    if must and not n_waves:
        raise ValueError(
            f"Every row of X lies at the same point of the period {name!r} in calendar. Use a "
            "period of at least 2 steps."
        )
    waves = [k * sign for k in range(1, n_waves // 2 + 1) for sign in (1, -1)]
    if n_waves % 2:  # at the highest frequency, the sine or the cosine may vanish
        k = n_waves // 2 + 1
        waves.append(k if np.var(np.cos(2 * np.pi * k * phases)) > 0.25 else -k)
    return Cycle(name, unit, float(length), tuple(waves))


def _length(offset: Any) -> float:
    """In days; 0 if the offset has no typical length."""
    duration = clock.duration_of(offset)
    return (
        clock.months_in(offset) * _DAYS_IN_A_MONTH
        if duration is None
        else duration / pd.Timedelta(days=1)
    )


def _weekmask(step: Any) -> list[bool]:
    return (getattr(step, "calendar", None) or np.busdaycalendar()).weekmask.tolist()


def _is_timed(layout: Layout) -> bool:
    return layout.has_dates or isinstance(layout.times, pd.TimedeltaIndex)


def _numbers(layout: Layout, unit: str) -> Array:
    """The time of every step in the unit."""
    if unit == "numbers" and not _is_timed(layout):
        return layout.stamps().to_numpy(float)
    if unit == "days" and isinstance(layout.times, pd.TimedeltaIndex):
        return layout.stamps().total_seconds().to_numpy() / 86_400
    if unit == "numbers":
        raise ValueError(
            "The calendar was fitted on numbered steps, but X has dates. Index X as in fit, or fit "
            "on the dates."
        )
    if not layout.has_dates:
        raise ValueError(
            "The calendar terms need dates, but X has none. Give it a DatetimeIndex, or name its "
            "dates with time=; or fit with calendar=None."
        )
    if isinstance(stamps := layout.stamps(), pd.PeriodIndex):
        stamps = stamps.to_timestamp()
    dates = clock.wall_clock(stamps).to_numpy()
    if unit == "business days":
        days = dates.astype("datetime64[D]")
        return np.busday_count("1970-01-05", days, _weekmask(layout.step)).astype(float)
    if unit == "months":
        return dates.astype("datetime64[M]").astype(float)
    return dates.astype("datetime64[us]").astype(np.int64) / 86_400e6
