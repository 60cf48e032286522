"""Times for steps that have none."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._utils.validation import warn


def dated(layout: Layout, start: Any, n_before: int, freq: Any) -> Layout:
    """One undated sequence on the clock `freq`, with `start` as its step `n_before`."""
    if layout.has_dates or layout.n_sequences > 1:
        raise ValueError(
            "start dates the steps after one undated series, but this history has dates or several "
            "sequences. Leave start out; each sequence continues from its own last date."
        )
    step = clock.step_from_name(freq)
    if isinstance(start, pd.Period):
        times = pd.period_range(start - n_before, periods=layout.n_steps)
        step = times.freq
    elif clock.is_number(start):
        step = step or 1
        times = pd.Index(start + step * (np.arange(layout.n_steps) - n_before))
    else:
        # Microseconds span 290,000 years, whereas nanoseconds end in the year 2262.
        is_duration, step = isinstance(start, pd.Timedelta), check_step(step)
        make = pd.timedelta_range if is_duration else pd.date_range
        first = start if is_duration else pd.Timestamp(start).as_unit("us")
        first = make(first, periods=1, freq=step, unit="us")[0]  # forwards to the grid
        if n_before:
            first = make(end=first, periods=n_before + 1, freq=step, unit="us")[0]
        times = make(first, periods=layout.n_steps, freq=step, unit="us")
    rows = times if layout.n_rows == layout.n_steps else times[layout.row_steps]
    return replace(layout, index=rows, shared_times=rows, time_places=None, step=step)


def check_step(step: clock.Step) -> clock.Step:
    if step is None or step == clock.EVENT or clock.is_number(step):
        raise ValueError(
            "The dates have no regular step, so those of later steps are unknown. Put the series "
            "on a grid with asfreq(...), or give start with its step: pd.Period('2030-01-01', 'D')."
        )
    return step


def check_start(start: Any, usual: Any) -> Any:
    """A date or a period; or a number or duration, for a model whose `usual` start is one.

    A date takes the period or time zone of the usual start, if it has none.
    """
    if clock.is_number(usual) and isinstance(start, Real):
        return type(usual)(start)
    if isinstance(start, pd.Period) or type(start) is type(usual) is pd.Timedelta:
        return start
    try:
        stamp = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise ValueError(f"start must be a date, such as '2000-01-01'; got {start!r}.")
    if isinstance(usual, pd.Period):
        return stamp.to_period(usual.freq)
    return stamp.tz_localize(getattr(usual, "tz", None)) if stamp.tz is None else stamp


def check_zone(what: str, times: Any, fitted: str | None) -> None:
    if fitted is not None and (zone := zone_of(times)) not in (None, fitted):
        with suppress(KeyError, ValueError):  # another name for the same clock does no harm
            if np.all(times.tz_convert(fitted).tz_localize(None) == times.tz_localize(None)):
                return
        warn(
            f"{what} is in the time zone {zone}, but the seasons were fitted in {fitted}. They "
            f"follow local time, so convert {what} with tz_convert."
        )


def zone_of(times: Any) -> str | None:
    zone = getattr(times, "tz", None)
    return None if zone is None else str(zone)
