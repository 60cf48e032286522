"""The ways to divide steps into seasons."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from skmarkov._base._typing import Several
from skmarkov._series import clock
from skmarkov._series.labels import Factors, encode, factorize, find_states
from skmarkov._series.layout import Layout
from skmarkov._series.panel import Panel
from skmarkov._series.table import as_objects
from skmarkov._utils.validation import FILTERS_LOCK, Array, warn

SeasonName: TypeAlias = Literal[
    "month", "quarter", "day_of_week", "hour", "hour_of_week", "position"
]
Seasons: TypeAlias = SeasonName | Several[Iterable[int]] | Callable[..., Any]

POSITION = "position"

_FIELDS = {
    "month": range(1, 13),
    "quarter": range(1, 5),
    "day_of_week": range(7),
    "hour": range(24),
    "hour_of_week": range(168),
}
_MOST_SEASONS = 10_000


def read_seasons(seasons: Any) -> tuple[Any, list[list[Any]] | None]:
    """The rule that gives each step a value, and each season's values; None if the data decide."""
    if callable(seasons) or (isinstance(seasons, str) and seasons == POSITION):
        return seasons, None
    if isinstance(seasons, str) and seasons in _FIELDS:
        return seasons, [[value] for value in _FIELDS[seasons]]
    items = seasons if np.iterable(seasons) else []
    groups = [list(item) if np.iterable(item) else [] for item in items]
    months = [month for group in groups for month in group]
    whole = all(isinstance(month, Integral) and not isinstance(month, bool) for month in months)
    if not (groups and all(groups) and whole):
        raise ValueError(
            f"seasons must be one of {[*_FIELDS, POSITION]}, a function of the time index, or "
            f"lists of months such as [[10, 11, 12, 1, 2, 3], [4, 5, 6, 7, 8, 9]]; got {seasons!r}."
        )
    for month in [*_FIELDS["month"], *months]:
        if months.count(month) != (month in _FIELDS["month"]):
            raise ValueError(
                "seasons must hold each month from 1 to 12 once, but month "
                f"{month} is listed {months.count(month)} time(s)."
            )
    return "month", [[int(month) for month in group] for group in groups]


def find_seasons(rule: Any, panel: Panel) -> list[list[Any]]:
    """One season for each position, or for each label that a function gives to a step."""
    layout = panel.layout
    if callable(rule):
        labels = find_states([_apply(rule, layout)], None, check=False).tolist()
    elif layout.n_sequences * panel.n_columns == 1:
        raise ValueError(
            "seasons='position' fits a model to each step across the sequences, but X is a single "
            "sequence. Name the sequences in a MultiIndex, as stack_sequences does. For a cycle, "
            "pass a function such as lambda t: t % 3."
        )
    else:
        labels = range(layout.depths().max() + 1)
    if len(labels) > _MOST_SEASONS:
        raise ValueError(
            f"There would be {len(labels)} seasons, over the limit of {_MOST_SEASONS}. Pass as "
            "seasons a function of the time index that gives many steps the same label."
        )
    return [[label] for label in labels]


def season_of_steps(layout: Layout, rule: Any, groups: list[list[Any]]) -> Array:
    """Each step's place among the `groups`, or their number if it is in none."""
    if callable(rule):
        labels = as_objects([group[0] for group in groups])
        codes = encode([_apply(rule, layout)], labels, warn_unseen=False)[0].astype(np.int16)
        return np.where(codes < 0, np.int16(len(groups)), codes)
    if rule == POSITION:
        return np.minimum(layout.depths(), len(groups)).astype(np.int16)
    if not layout.has_dates:
        raise ValueError(
            "Seasonal needs dates, but X has no DatetimeIndex or PeriodIndex. Set one with "
            "pd.to_datetime; in a pipeline, keep it with set_output(transform='pandas')."
        )
    seasons, dates = np.zeros(_FIELDS[rule].stop, np.int16), layout.dates()
    for season, values in enumerate(groups):
        seasons[values] = season
    with FILTERS_LOCK:
        return seasons[
            24 * dates.day_of_week + dates.hour if rule == "hour_of_week" else getattr(dates, rule)
        ]


def check_positions(layout: Layout, n_fitted: int) -> None:
    lengths = layout.sequence_lengths
    if layout.n_sequences > 1 and np.median(lengths) > n_fitted:
        warn(
            "Most sequences of X are longer than any in fit, and their later positions all take "
            "one pooled model. To evaluate seasons='position', split by sequence with GroupKFold.",
            UserWarning,
        )


def first_time(layout: Layout, rule: Any) -> Any:
    """Where a sample begins. A function gets times of the type that it was fitted on."""
    if not callable(rule):
        return None if rule == POSITION else layout.dates().to_numpy().min()
    first = layout.stamps().min()
    return first.item() if isinstance(first, np.number) else first


def step_of_samples(layout: Layout, rule: Any) -> Any:
    """A period has the season of its start, but its step names its end. None if that will do."""
    times = layout.times
    if not isinstance(times, pd.PeriodIndex) or callable(rule) or rule == POSITION:
        return None
    periods = pd.period_range("2001-01-01", periods=3, freq=times.freq)
    starts, ends = periods.to_timestamp(), periods.to_timestamp(how="end")
    if (
        rule in ("month", "quarter")
        and (getattr(starts, rule) == getattr(ends, rule)).all()
        and (ends - starts).days.min() > 25
    ):
        return None
    return clock.step_name(starts.freq) if (ends - starts).days.min() > 0 else None


def season_names(groups: list[list[Any]]) -> list[Any]:
    parts = [group[0] if isinstance(group[0], tuple) else group for group in groups]
    if all(len(part) == 1 for part in parts):
        return [part[0] for part in parts]
    return ["-".join(map(str, part)) for part in parts]


def _apply(function: Any, layout: Layout) -> Factors:
    times = layout.stamps()
    try:
        result = function(times)
    except (AttributeError, TypeError) as error:
        raise ValueError(
            f"seasons failed on the time index, whose type is {times.dtype}: "
            f"{error}. It gets the whole index at once; for dates, X needs a DatetimeIndex."
        ) from error
    except LookupError as error:
        raise ValueError(
            f"seasons found no label for a time: {error}. It needs one for every step, those that "
            "are skipped or follow X too."
        ) from error
    labels = as_objects(result) if isinstance(result, list | pd.MultiIndex) else result
    if np.shape(labels) != (len(times),):
        raise ValueError(
            f"seasons must return one label for each of the {len(times)} times that it is given, "
            f"as lambda t: t.month does; got shape {np.shape(labels)}."
        )
    column = pd.Series(labels, copy=False)
    factors = factorize(column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array)
    unlabelled = np.array([*(label is None for label in factors.labels), True])[factors.places]
    if unlabelled.any():
        raise ValueError(
            f"seasons gave no label for {times[unlabelled.argmax()]}. It needs one for every step, "
            "those that are skipped or still to come too."
        )
    return factors
