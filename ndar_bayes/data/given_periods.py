"""Checking the periods that a user gives for a forecast."""

from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import is_dated, is_one_per_day, local, span
from ndar_bayes.data.calendar_rules import WEEK, in_zone
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, warn
from ndar_bayes.files.dates import parse_dates
from ndar_bayes.files.reading_options import Reading

# No market closes for longer over a holiday.
_LONGEST_HOLIDAY = 2 * WEEK


def read_coming_periods(given: Any, past: pd.Index, horizon: int) -> pd.Index:
    """Return the user's periods as labels of the data's type, or refuse them."""
    labels = pd.Index(list(given) if pd.api.types.is_list_like(given) else [given])
    if labels.empty or labels.hasnans:
        raise NDARError("<periods> needs a label for each step, without gaps.", periods=None)
    if horizon not in (1, len(labels)):
        raise NDARError(
            f"The horizon is {horizon}, and <periods> has {len(labels):,} labels. Leave out <horizon>.",
            periods=None,
            horizon=None,
        )
    periods = alike(labels, past)
    together = past[-1:].append(periods)
    is_ordered = is_dated(past) or (past.dtype.kind in "iuf" and past.is_monotonic_increasing)
    if not together.is_unique or (is_ordered and not together.is_monotonic_increasing):
        raise NDARError(
            f"<periods> must follow the data's last period, {period_name(past[-1])}, in order and "
            f"without repeats. They are {span(periods)}.",
            periods=None,
        )
    if is_dated(past) and len(past) > 1:
        _warn_of_leap(past, together)
    return periods


def alike(labels: pd.Index, past: pd.Index) -> pd.Index:
    """Return labels with the type, the zone and the name of the data's periods."""
    if is_dated(past):
        return _as_dates(labels, past).rename(past.name)
    if past.dtype.kind not in "iuf":
        return labels.rename(past.name)
    numbers = pd.to_numeric(labels.map(str), errors="coerce")
    if numbers.hasnans:
        raise NDARError(
            f"The data's periods are numbers ({span(past)}), so <periods> must be numbers too.",
            periods=None,
        )
    return numbers.rename(past.name)


def _as_dates(labels: pd.Index, past: pd.Index) -> pd.Index:
    if not is_dated(labels):
        cells = np.array(list(map(str, labels)), object)
        if labels.dtype.kind in "iuf":
            raise NDARError(
                f"The data's periods are dates, so <periods> must be dates too, not {span(labels)}. "
                "For a number of steps, give <horizon>.",
                periods=None,
                horizon=None,
            )
        labels = parse_dates(cells, lambda at: "among the periods", Reading())
    if isinstance(past, pd.PeriodIndex):
        return local(labels).to_period(past.freq)
    is_daily = is_one_per_day(past)
    if past.tz is not None and getattr(labels, "tz", None) is not None and not is_daily:
        return labels.tz_convert(past.tz)
    return in_zone(local(labels), past.tz)


def _warn_of_leap(past: pd.Index, together: pd.Index) -> None:
    steps = local(together).diff()[1:]
    if steps.max() > local(past).diff().max() + _LONGEST_HOLIDAY:
        before, after = map(period_name, together[steps.argmax() :][:2])
        warn(
            "skipped periods",
            f"The forecast takes the time from {before} to {after} as one step, although the data has "
            "no step so long. List every period up to the last in <periods>.",
            periods=None,
        )
