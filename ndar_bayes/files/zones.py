"""Time zones of the times in files."""

import datetime
import zoneinfo
from collections.abc import Sequence

import pandas as pd

# Many zones share their offsets and changes of the clock. These are the best known of their kinds.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def zone_of(stamps: Sequence[pd.Timestamp]) -> datetime.tzinfo | None:
    """Return a zone that gives all these times their offsets from UTC, or None if there is none."""
    offsets = {stamp.utcoffset() for stamp in stamps}
    if len(offsets) == 1:
        return datetime.timezone(offsets.pop())
    times = [stamp.to_pydatetime(warn=False) for stamp in stamps]
    known = zoneinfo.available_timezones()
    names = [name for name in _USUAL_ZONES if name in known] + sorted(known)
    for zone in map(zoneinfo.ZoneInfo, names):
        if all(time.astimezone(zone).utcoffset() == time.utcoffset() for time in times):
            return zone
    return None


def repeats_an_hour(dates: pd.DatetimeIndex) -> bool:
    """Tell whether some dates differ only by their zone's offset, as when the clocks go back."""
    return bool(dates.unique().tz_localize(None).has_duplicates)
