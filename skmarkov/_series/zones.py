"""Times written with their offsets from UTC, as in ``2024-03-31T03:05:00+02:00``."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import pandas as pd

from skmarkov._utils.validation import Array

_OFFSET = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|[+-]\d\d(?::?\d\d)?)\s*$")
# Many zones keep the same clock, so the best-known of each is tried first.
_WELL_KNOWN = [
    "Europe/Paris", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
]  # fmt: skip


def parse_iso(texts: Array) -> pd.DatetimeIndex:
    """Where the offset changes, in a time zone whose clocks change so; or else in UTC."""
    if _OFFSET.search(str(texts[0])):
        offsets = pd.Series(texts, dtype=object).str.extract(_OFFSET)[1]
        if offsets.isna().any():
            raise ValueError("Only some of the times have an offset.")
        if offsets.nunique() > 1:
            times = pd.to_datetime(texts, format="ISO8601", utc=True)
            local = pd.to_datetime([_OFFSET.sub(r"\1", text) for text in texts], format="ISO8601")
            return times.tz_convert(_zone_of(times, local))
    return pd.to_datetime(texts, format="ISO8601")


def _zone_of(times: pd.DatetimeIndex, local: pd.DatetimeIndex) -> str:
    offsets = local - times.tz_convert(None)
    probes = [
        (datetime.fromtimestamp(times[row].timestamp(), UTC), offsets[row])
        for row in (~offsets.duplicated()).nonzero()[0]
    ]
    for names in lambda: _WELL_KNOWN, lambda: sorted(available_timezones()):
        for name in names():
            with suppress(ZoneInfoNotFoundError):
                zone = ZoneInfo(name)
                is_likely = all(x.astimezone(zone).utcoffset() == offset for x, offset in probes)
                if is_likely and (times.tz_convert(name).tz_localize(None) == local).all():
                    return name
    return "UTC"
