"""Putting series that came with periods of their own onto one axis."""

from typing import Any

import pandas as pd

from ndar_bayes.data.alignment import is_one_per_day, local
from ndar_bayes.data.calendar_rules import in_zone
from ndar_bayes.errors import NDARError
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.zones import repeats_an_hour
from ndar_bayes.support.limits import within_limit


def joined(panels: list[pd.DataFrame], names: list[str], reading: Reading) -> pd.DataFrame:
    """Return the panels side by side, on all the periods that any has.

    Times are local and have no zone, unless only the zone tells a repeated hour apart.
    """
    panels = _on_one_clock(panels, reading)
    if len(panels) == 1:
        return panels[0]
    for panel, name in zip(panels, names, strict=True):
        if (
            isinstance(panel.index, pd.RangeIndex)
            or panel.index.dtype.kind != panels[0].index.dtype.kind
        ):
            raise NDARError(
                f"{name} has no periods that match the others'. Give each a column of dates."
            )
    periods = _union(panels)
    if (
        isinstance(periods, pd.DatetimeIndex)
        and not is_one_per_day(periods)
        and all(is_one_per_day(panel.index) for panel in panels)
    ):
        reading.note(
            "The series are daily but stamped at different hours, so only their dates are kept."
        )
        panels = [panel.set_axis(local(panel.index).normalize()) for panel in panels]
        periods = _union(panels)
    within_limit(
        "cells", len(periods) * sum(panel.shape[1] for panel in panels), "The files together"
    )
    return pd.concat([panel.reindex(periods) for panel in panels], axis=1)


def _union(panels: list[pd.DataFrame]) -> pd.Index:
    return panels[0].index.append([panel.index for panel in panels[1:]]).unique()


def _on_one_clock(panels: list[pd.DataFrame], reading: Reading) -> list[pd.DataFrame]:
    zones = [getattr(panel.index, "tz", None) for panel in panels]
    zoned = [panel.index for panel, own in zip(panels, zones, strict=True) if own]
    if not zoned:
        return panels
    zone = _shared_zone(zoned)
    reading.note(f"Times are in {zone}.")
    if None in zones:
        reading.warn(
            f"Some series name no time zone, and their times are taken to be in {zone} too."
        )
    panels = [
        panel.tz_convert(zone) if own else panel for panel, own in zip(panels, zones, strict=True)
    ]
    if not any(repeats_an_hour(dates.tz_convert(zone)) for dates in zoned):
        return [
            panel.tz_localize(None) if own else panel
            for panel, own in zip(panels, zones, strict=True)
        ]
    return [
        panel.set_axis(in_zone(panel.index, zone)) if _lacks_zone(panel.index) else panel
        for panel in panels
    ]


def _lacks_zone(periods: pd.Index) -> bool:
    return isinstance(periods, pd.DatetimeIndex) and periods.tz is None


def _shared_zone(indexes: list[pd.DatetimeIndex]) -> Any:
    """Return one of their zones in which all keep their local times, as Paris does in Berlin; or UTC."""
    for zone in {str(dates.tz): dates.tz for dates in indexes}.values():
        if all(local(dates.tz_convert(zone)).equals(local(dates)) for dates in indexes):
            return zone
    return "UTC"
