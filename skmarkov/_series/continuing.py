"""The stamps that follow a record, by the rule that its own stamps keep."""

import sys
from contextlib import suppress

import numpy as np
import pandas as pd

from skmarkov._series.clock import Step, is_exact, is_number, nominal, wall_clock
from skmarkov._utils.validation import Array


def continued(times: pd.Index, owners: Array, rows: Array, n_steps: int, step: Step) -> pd.Index:
    """`following` after these rows of a record; `owners` gives each row's sequence."""
    lasts = times[rows]
    if is_exact(step):
        return following(lasts, n_steps, step, on_wall=_keeps_wall_clock(times, owners, step))
    future = following(lasts, n_steps, step)
    if type(step) is not pd.DateOffset or not set(step.kwds) <= {"months", "years"}:
        return future
    # A short month cuts the day short, but only for that month.
    days = pd.Series(times.day).groupby(owners).transform("max").to_numpy()[rows].repeat(n_steps)
    lost = np.minimum(days, future.days_in_month) - future.day
    if not lost.any():
        return future
    return _localized((nominal(future) + pd.to_timedelta(lost, "D")).as_unit(future.unit), times.tz)


def needs_record(times: pd.Index, step: Step) -> bool:
    """Whether the last stamp alone may not tell how the record goes on."""
    is_zoned = getattr(times, "tz", None) is not None
    return type(step) is pd.DateOffset or (is_zoned and is_exact(step))


def following(lasts: pd.Index, n_steps: int, step: Step, *, on_wall: bool = False) -> pd.Index:
    """The `n_steps` stamps after each of `lasts`, one sequence after another."""
    if is_number(step):
        return pd.Index((lasts.to_numpy()[:, None] + step * np.arange(1, n_steps + 1)).ravel())
    if getattr(lasts, "tz", None) is not None and (on_wall or not is_exact(step)):
        local = following(wall_clock(lasts) if on_wall else nominal(lasts), n_steps, step)
        future = _localized(local, lasts.tz)
        # pandas cannot check a step across a missing midnight, and before 3.0 says so through pytz.
        with suppress(ValueError, getattr(sys.modules.get("pytz"), "InvalidTimeError", ValueError)):
            future.freq = None if on_wall else local.freq
        return future
    if isinstance(lasts, pd.DatetimeIndex):
        lasts = _with_room(lasts, n_steps, step)
    if len(lasts) == 1 and type(step) is not pd.DateOffset:
        if isinstance(lasts, pd.PeriodIndex):
            return pd.period_range(lasts[0] + 1, periods=n_steps)
        make = pd.date_range if isinstance(lasts, pd.DatetimeIndex) else pd.timedelta_range
        return make(lasts[0] + step, periods=n_steps, freq=step, unit=lasts.unit)
    if type(step).__name__.startswith(("Custom", "BusinessHour")):  # pandas adds these one by one
        codes, distinct = lasts.factorize()
        first, *others = (following(distinct[[i]], n_steps, step) for i in range(len(distinct)))
        return first.append(others)[(n_steps * codes[:, None] + np.arange(n_steps)).ravel()]
    first, *others = (lasts + step * ahead for ahead in range(1, n_steps + 1))
    by_sequence = np.arange(n_steps * len(lasts)).reshape(n_steps, -1).T.ravel()
    return first.append(others)[by_sequence]


def _localized(local: pd.Index, zone: object) -> pd.Index:
    """A time that comes twice is the first, and one that is skipped moves on."""
    return local.tz_localize(zone, np.ones(len(local), bool), "shift_forward")


def _keeps_wall_clock(times: pd.Index, owners: Array, step: Step) -> bool:
    firsts, size = np.unique(owners, return_index=True)[1][owners], pd.Timedelta(step)
    exact, local = (
        not ((each - each[firsts]) % size).asi8.any() for each in (times, wall_clock(times))
    )
    return local and not exact


def _with_room(lasts: pd.Index, n_steps: int, step: Step) -> pd.Index:
    """The stamps in a unit that can hold the future: nanoseconds end in the year 2262."""
    if lasts.unit != "ns":
        return lasts
    latest = lasts.max()
    span = ((latest + step * 2) - latest).total_seconds() * n_steps
    return lasts.as_unit("us") if latest.timestamp() + span > 9e9 else lasts
