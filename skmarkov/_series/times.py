"""Times in whatever type they come, and in disguise."""

import re
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from skmarkov._series.zones import parse_iso
from skmarkov._utils.validation import Array, show

STEP_LEVEL = "step"

# Whole numbers that spell a date, by their format: the unit of their last digits, and its size.
UNITS = {"yyyymm": "MS", "yyyyww": "7D", "yyyyq": "3MS", "yyyymmdd": "D"}
_DIGITS = {"yyyymm": 100, "yyyyww": 100, "yyyyq": 10, "yyyymmdd": 10_000}
_YEARS = (1900, 2099)
_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_WEEK_OR_QUARTER = re.compile(r"\s*(\d{4})[- ]?([WQwq])(\d{1,2})\s*")


def read_times(values: pd.Index, *, is_key: bool, code: str | None) -> tuple[pd.Index | None, str]:
    """Stamps or numbers, or None; and the format of numbers that spell dates, or "".

    A `code` of None leaves that format to be found. Only for a key are dates parsed from text.
    """
    if (stamps := as_stamps(values)) is not None:
        return stamps, ""
    numbers = as_numbers(values)
    if numbers is None:
        return _parsed(values) if is_key else None, ""
    if numbers.dtype.kind == "f" or code == "":
        return numbers, ""
    whole = numbers.to_numpy()
    codes = ["yyyyww"] * ("week" in str(values.name).lower())  # up to 12, a week looks like a month
    codes += [name for name in UNITS if is_key or name != "yyyymmdd"]
    for each in [code] if code else codes:
        if (dates := _decoded(whole, each)) is not None:
            return dates.rename(values.name), each
    if code:
        raise ValueError(
            f"The times were read as {code} in fit, but those from {whole.min()} to {whole.max()} "
            "are not all of that form. Convert them with pd.to_datetime, in fit too."
        )
    return numbers, ""


def encoded(dates: pd.Index, code: str) -> pd.Index:
    """The inverse of reading numbers in the format `code`."""
    if code == "yyyyww":
        year, part = (dates.isocalendar()[field].to_numpy(int) for field in ("year", "week"))
    else:
        parts = {
            "yyyymm": dates.month,
            "yyyyq": dates.quarter,
            "yyyymmdd": 100 * dates.month + dates.day,
        }
        year, part = dates.year.to_numpy(int), parts[code].to_numpy(int)
    return pd.Index(year * _DIGITS[code] + part)


def like_given(times: pd.Index, given: pd.Index) -> pd.Index:
    """In the type of the given ones, if that holds them. Dates that came as text stay dates."""
    if isinstance(given, pd.CategoricalIndex):
        times, known = like_given(times, given.categories), given.categories
        if times.inferred_type != known.inferred_type:
            return times
        return pd.CategoricalIndex(times, known.union(times.unique()), given.ordered)
    if given.dtype == object and type(given[0]) is date and isinstance(times, pd.DatetimeIndex):
        return pd.Index(times.date, object, name=times.name)
    alike = "iuf" if times.dtype.kind in "iuf" else "Mm"
    if times.dtype != given.dtype and given.dtype.kind in alike:
        with suppress(TypeError, ValueError, OverflowError):
            converted = pd.Index(pd.array(times.array, given.dtype), name=times.name)
            if converted.astype(times.dtype).equals(times):
                return converted
    return times


def as_stamps(index: pd.Index) -> pd.Index | None:
    """Dates, periods or durations in pandas' own types; None for anything else."""
    if isinstance(index, _TIME_INDEXES):
        return index
    if isinstance(index, pd.CategoricalIndex):
        stamps = as_stamps(index.categories)
        return (
            None if stamps is None else stamps.take(index.codes, allow_fill=True, fill_value=pd.NaT)
        )
    if not len(index) or not (index.dtype == object or isinstance(index.dtype, pd.ArrowDtype)):
        return None
    first = next((item for item in index[:1000] if pd.isna(item) is not True), None)
    if isinstance(first, date):
        zone = getattr(first, "tzinfo", None)
        items = index.to_numpy(object, na_value=None)
        times = pd.DatetimeIndex(pd.to_datetime(items, utc=zone is not None), name=index.name)
        return times if zone is None else times.tz_convert(zone)
    if isinstance(first, timedelta | pd.Period):
        kind = pd.PeriodIndex if isinstance(first, pd.Period) else pd.TimedeltaIndex
        return kind(index.to_numpy(object, na_value=None), name=index.name)
    return None


def as_numbers(index: pd.Index) -> pd.Index | None:
    """Integers if all are whole, else floats; None if they are not all numbers, as text or not."""
    if index.dtype == np.int64:
        return index
    values: Any = np.asarray(index)
    if values.dtype.kind not in "iuf":
        if pd.api.types.infer_dtype(values) not in (
            "integer",
            "floating",
            "mixed-integer-float",
            "string",
            "decimal",
        ):
            return None
        values = pd.to_numeric(values, errors="coerce")
    if not np.isfinite(values).all():
        return None
    is_whole = values.dtype.kind != "f" or not (values % 1).any()
    return pd.Index(values.astype(np.int64 if is_whole else float), name=index.name)


def looks_like_periods(values: pd.Index) -> bool:
    """Whether the first values are weeks, quarters or months written as text."""
    months = (
        r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./ ]\d\d(\d\d)?|\d\d?[-/]\d{4}"
    )
    return all(
        isinstance(item, str)
        and (_WEEK_OR_QUARTER.fullmatch(item) or re.fullmatch(months, item.lower()))
        for item in values[:3]
    )


def _decoded(numbers: Array, code: str) -> pd.DatetimeIndex | None:
    size = _DIGITS[code]
    if not _YEARS[0] * size <= numbers.min() <= numbers.max() < (_YEARS[1] + 1) * size:
        return None
    years, parts = np.divmod(numbers, size)
    if code == "yyyyww":  # week 1 holds 4 January
        fourths = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 3
        days = fourths - (fourths + 3) % 7 + 7 * (parts - 1)
    else:
        months, extra = {"yyyymm": (parts, 0), "yyyyq": (3 * parts - 2, 0)}.get(
            code, (parts // 100, parts % 100 - 1)
        )
        firsts = (12 * (years - 1970) + months - 1).astype("M8[M]")
        days = firsts.astype("M8[D]").astype(int) + extra
    dates = pd.DatetimeIndex(days.astype("M8[D]").astype("M8[s]"))
    return dates if np.array_equal(encoded(dates, code), numbers) else None


def _parsed(texts: pd.Index) -> pd.Index:
    """Only the forms that cannot be read in two ways."""
    matches = [isinstance(item, str) and _WEEK_OR_QUARTER.fullmatch(item) for item in texts[:1]]
    if matches[0]:
        code = "yyyyww" if matches[0][2] in "Ww" else "yyyyq"
        parts = (
            texts.astype(str)
            .str.extract(f"^{_WEEK_OR_QUARTER.pattern}$")[[0, 2]]
            .fillna(0)
            .astype(int)
        )
        dates = _decoded((parts[0] * _DIGITS[code] + parts[2]).to_numpy(), code)
    else:
        try:
            dates = parse_iso(np.asarray(texts, object))
        except (ValueError, TypeError):
            dates = None
    if dates is None:
        raise ValueError(
            f"The times in {texts.name!r}, such as {show(texts[0])}, are neither numbers nor dates "
            "all written alike and year first. Convert them with pd.to_datetime, with format=, "
            "dayfirst=True or utc=True."
        )
    return pd.DatetimeIndex(dates, name=texts.name)
