"""The season of each step, and dates for steps that have none."""

from dataclasses import replace
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series import clock
from skmarkov._series.layout import Layout
from skmarkov._utils.validation import Array

_FIELDS = {
    "month": range(1, 13),
    "quarter": range(1, 5),
    "day_of_week": range(7),
    "hour": range(24),
}


def read_seasons(seasons: Any) -> tuple[str, list[list[int]]]:
    """The field of a date that decides its season, and each season's values of that field."""
    if isinstance(seasons, str) and seasons in _FIELDS:
        return seasons, [[value] for value in _FIELDS[seasons]]
    items = seasons if np.iterable(seasons) else []
    groups = [list(item) if np.iterable(item) else [] for item in items]
    months = [month for group in groups for month in group]
    whole = all(isinstance(month, Integral) and not isinstance(month, bool) for month in months)
    if not (groups and all(groups) and whole):
        raise ValueError(
            f"seasons must be one of {list(_FIELDS)}, or lists of months such as "
            f"[[10, 11, 12, 1, 2, 3], [4, 5, 6, 7, 8, 9]]; got {seasons!r}."
        )
    for month in [*_FIELDS["month"], *months]:
        if months.count(month) != (month in _FIELDS["month"]):
            raise ValueError(
                "seasons must hold each month from 1 to 12 once, but month "
                f"{month} is listed {months.count(month)} time(s)."
            )
    return "month", [[int(month) for month in group] for group in groups]


def season_of_steps(layout: Layout, field: str, groups: list[list[int]]) -> Array:
    if not layout.has_dates:
        raise ValueError(
            "Seasonal needs dates, but X has no DatetimeIndex or PeriodIndex. Set one with "
            "pd.to_datetime; in a pipeline, keep it with set_output(transform='pandas')."
        )
    seasons = np.zeros(_FIELDS[field].stop, np.int16)
    for season, values in enumerate(groups):
        seasons[values] = season
    return seasons[getattr(layout.dates(), field)]


def dated(layout: Layout, start: Any, n_before: int, freq: Any) -> Layout:
    """One undated sequence on the clock `freq`, with `start` as its step `n_before`."""
    if layout.has_dates or layout.n_sequences > 1:
        raise ValueError(
            "start dates the steps after one undated series, but this history has dates or several "
            "sequences. Leave start out; each sequence continues from its own last date."
        )
    if isinstance(start, pd.Period):
        times = pd.period_range(start - n_before, periods=layout.n_steps)
    else:
        # Microseconds span 290,000 years, whereas nanoseconds end in the year 2262.
        first, step = _as_stamp(start), check_step(clock.step_from_name(freq))
        if n_before:
            first = pd.date_range(end=first, periods=n_before + 1, freq=step, unit="us")[0]
        times = pd.date_range(first, periods=layout.n_steps, freq=step, unit="us")
    rows = times if layout.n_rows == layout.n_steps else times[layout.row_steps]
    return replace(layout, index=rows, times=rows, step=times.freq)


def check_step(step: clock.Step) -> clock.Step:
    if step is None:
        raise ValueError(
            "The dates have no regular step, so the seasons of later steps are unknown. Put the "
            "series on a grid with asfreq(...)."
        )
    return step


def _as_stamp(start: Any) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(start) if isinstance(start, str | date | np.datetime64) else pd.NaT
    except ValueError:
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise ValueError(f"start must be a date, such as '2000-01-01'; got {start!r}.")
    return stamp.as_unit("us")
