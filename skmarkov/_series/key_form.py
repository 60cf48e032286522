"""How a table gave its keys, as plain data, so that a forecast from memory can give them alike."""

from contextlib import suppress
from datetime import date, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmarkov._series.frames import as_frame, new_frame, with_categories
from skmarkov._series.keys import Keys
from skmarkov._series.layout import Layout
from skmarkov._series.table import KeyIndex, Table
from skmarkov._series.times import encoded
from skmarkov._utils.validation import Array


class KeyForm(NamedTuple):
    levels: list[Any]  # their names, with the time last
    types: list[str]
    targets: list[Any]
    are_columns: bool
    library: str | None = None  # if it is not pandas
    zone: str | float | None = None  # its name, or its offset in seconds
    period: str | None = None  # the type of the times, if they are periods

    @classmethod
    def of(cls, layout: Layout, targets: list[Any]) -> "KeyForm":
        index, frame, times = layout.index, layout.frame, layout.shared_times
        assert index is not None
        levels = list(index.levels) if isinstance(index, pd.MultiIndex) else [index]
        levels.append(levels.pop(layout.time_level))
        if (zone := getattr(times, "tz", None)) is not None:
            name = getattr(zone, "key", None) or getattr(zone, "zone", None)
            zone = name or times[0].utcoffset().total_seconds()  # type: ignore[index]
        return cls(
            [level.name for level in levels], [_type_of(level, frame) for level in levels],
            list(targets), layout.keys_are_columns, frame and str(frame.implementation), zone,
            str(times.dtype) if isinstance(times, pd.PeriodIndex) else None,
        )  # fmt: skip

    @classmethod
    def guessed(cls, keys: Keys, n_names: int, targets: list[Any], is_zoned: bool) -> "KeyForm":
        """For a memory of format 2: in pandas, with any time zone as UTC."""
        named = [x for key in keys[:2] if key is not None for x in np.ravel(np.array(key, object))]
        levels = named if len(named) == n_names + 1 else [None] * (n_names + 1)
        zone = "UTC" if is_zoned else None
        return cls(levels, ["object"] * len(levels), targets, levels is named, zone=zone)

    def table(self, names: list[Array], ends: Array, code: str | None) -> Table:
        """A row for each sequence, at the plain time at which it ends, with the keys alone."""
        times = pd.Index(ends)
        if self.period:
            times = pd.PeriodIndex.from_ordinals(ends, freq=pd.PeriodDtype(self.period).freq)
        elif self.zone is not None:
            zone = self.zone if isinstance(self.zone, str) else timezone(timedelta(0, self.zone))
            times = times.tz_localize("UTC").tz_convert(zone)
        levels = [pd.Index(each, tupleize_cols=False) for each in names]
        levels.append(encoded(times, code) if code else times)
        levels = list(map(_as_type, levels, self.types))
        index, frame = pd.MultiIndex.from_arrays(levels, names=self.levels), None
        if self.library:
            frame = as_frame(new_frame(self.library, dict(zip(self.levels, levels, strict=True))))
            frame = with_categories(frame, [x.name for x in index.levels if x.dtype == "category"])
        if not (names or self.are_columns):
            return Table([np.zeros(1)], [0], levels[0].rename(self.levels[0]))
        keys = KeyIndex(index, True, True, self.levels if self.are_columns else [])
        return Table([np.zeros(len(ends))], [0], frame=frame, keys=keys)


def _type_of(level: pd.Index, frame: Any) -> str:
    is_dated = frame is not None and str(frame.schema.get(level.name)) == "Date"
    return "date" if is_dated or type(level[0]) is date else str(level.dtype)


def _as_type(values: pd.Index, kind: str) -> pd.Index:
    """If that type holds them. Times that came as text stay times."""
    if kind == "date":
        return pd.Index(pd.DatetimeIndex(values).date, object)
    is_text = kind.startswith(("object", "str", "large_str"))
    if is_text and values.inferred_type != "string":
        return values
    with suppress(TypeError, ValueError):
        return values.astype(kind)
    return values
