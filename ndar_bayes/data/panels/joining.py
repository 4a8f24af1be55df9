"""Putting series that came with periods of their own onto one axis."""

import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.limits import within_limit


def joined(panels: list[pd.DataFrame], names: list[str], reading: Reading) -> pd.DataFrame:
    """Return the panels side by side, on all the periods that any has, without a time zone."""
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
        and periods.normalize().has_duplicates
        and all(panel.index.normalize().is_unique for panel in panels)
    ):
        reading.note(
            "The series are daily but stamped at different hours, so only their dates are kept."
        )
        panels = [panel.set_axis(panel.index.normalize()) for panel in panels]
        periods = _union(panels)
    within_limit(
        "cells", len(periods) * sum(panel.shape[1] for panel in panels), "The files together"
    )
    return pd.concat([panel.reindex(periods) for panel in panels], axis=1)


def _union(panels: list[pd.DataFrame]) -> pd.Index:
    return panels[0].index.append([panel.index for panel in panels[1:]]).unique()


def _on_one_clock(panels: list[pd.DataFrame], reading: Reading) -> list[pd.DataFrame]:
    zones = [getattr(panel.index, "tz", None) for panel in panels]
    known = set(map(str, filter(None, zones)))
    if not known:
        return panels
    zone = next(filter(None, zones)) if len(known) == 1 else "UTC"
    reading.note(f"Times are in {zone}.")
    if None in zones:
        reading.warn(
            f"Some series name no time zone, and their times are taken to be in {zone} too."
        )
    return [
        panel.tz_convert(zone).tz_localize(None) if own else panel
        for panel, own in zip(panels, zones, strict=True)
    ]
