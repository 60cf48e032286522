"""Rows at any times: their layout, and the wait and covariates that lead to each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._regression.design import Design
from skmarkov._regression.terms import Cases, Term, covariate, typical_row
from skmarkov._series import clock
from skmarkov._series.cycles import Calendar
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.setting import Covariate, Setting
from skmarkov._utils.validation import Array, show


def read_unit(time_unit: Any) -> pd.Timedelta:
    """A duration, from one or from its name."""
    is_text = isinstance(time_unit, str)
    try:
        unit = pd.Timedelta("1" * time_unit[:1].isalpha() + time_unit if is_text else time_unit)
    except (TypeError, ValueError):
        unit = None
    if unit is None or not (is_text or hasattr(time_unit, "days")) or not unit > pd.Timedelta(0):
        raise ValueError(
            "time_unit must be a fixed duration, such as 'h', 'D', 'W' or '365.25D' for years; got "
            f"{show(time_unit)}."
        )
    return unit


def with_step(layout: Layout, step: Any, unit: pd.Timedelta) -> Layout:
    """With the step of forecasts: this one, else that of regular times, else one unit."""
    if (times := layout.times) is None:
        return layout
    is_numeric = times.dtype.kind in "iuf"
    if isinstance(times, pd.PeriodIndex):
        step = times.freq
    elif step is None:
        within = np.ones(layout.n_steps, bool)
        within[layout.offsets[:-1]] = False
        step, counts = clock.find_step(layout.stamps(), within[1:], None)
        if counts is None or not counts.size or np.mean(counts == 1) < 0.5:
            is_days = unit % pd.Timedelta(days=1) == pd.Timedelta(0)
            step = 1 if is_numeric else clock.as_offset(f"{unit.days}D" if is_days else unit)
    elif clock.is_number(step) != is_numeric:
        raise ValueError(
            f"The times, such as {times[0]}, do not suit the step {clock.step_name(step)!r}. Times "
            "must be numbers both in fit and later, or dates both times, and so must freq."
        )
    return replace(layout, step=step, is_events=True)


def waits_of(layout: Layout, unit: pd.Timedelta, step: Any) -> Array:
    """The time from the step before to each, or 0. Rows without times are `step` or 1 apart."""
    waits = np.full(layout.n_steps, float(step) if clock.is_number(step) else 1.0)
    if layout.times is not None:
        times = layout.stamps()
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        if times.dtype.kind in "iuf":
            waits[1:] = np.diff(times.to_numpy())
        else:
            local = clock.nominal(times) if times.dtype.kind == "M" else times
            if times.dtype.kind == "M" and (local == local.normalize()).all():
                times = local  # whole days, whatever the clocks did
            waits[1:] = np.diff(times.asi8) * (pd.Timedelta(1, times.unit) / unit)
    waits[layout.offsets[:-1]] = 0
    return waits


def check_distinct(layout: Layout, waits: Array) -> None:
    is_tied = waits == 0
    is_tied[layout.offsets[:-1]] = False
    if is_tied.any() and layout.times is not None:
        row = layout.rows_at(np.flatnonzero(is_tied)).min()
        raise ValueError(
            f"The stamp of row {row} ({layout.times[row]}) is repeated. If the rows belong to "
            "separate sequences, name these with sequence= or in a MultiIndex. Otherwise drop the "
            "duplicate; only a log, with observed='jumps', may have two rows at one time."
        )


def terms_of(covariates: Sequence[Covariate]) -> list[Term]:
    """A categorical covariate has a column for each level but its first."""
    return [covariate(i, x, np.arange(1, np.size(x.typical))) for i, x in enumerate(covariates)]


def design_of(covariates: Sequence[Covariate], values: Array) -> Design:
    """From values of shape (n_exog, n), the terms less their means; so 0 where missing."""
    terms, panel = terms_of(covariates), Panel(Layout.plain(values.shape[1]), values, [], values)
    cases = Cases(Setting(panel, Calendar(), covariates), np.arange(values.shape[1]))
    return Design.of(terms, cases).standardised(typical_row(terms, covariates))


def read_durations(name: str, given: Any, unit: pd.Timedelta) -> Array:
    """Numbers or durations, as numbers of units."""
    values = np.atleast_1d(given)
    try:
        is_number = values.dtype.kind in "iuf"
        lengths = np.asarray(values if is_number else pd.to_timedelta(values) / unit, float)
    except (TypeError, ValueError):
        lengths = np.full(1, np.nan)
    if lengths.ndim != 1 or not lengths.size or not ((lengths >= 0) & (lengths < 1e100)).all():
        raise ValueError(
            f"{name} must be a number of at least 0, or a duration like '30D'; got {given!r:.60}."
        )
    return lengths
