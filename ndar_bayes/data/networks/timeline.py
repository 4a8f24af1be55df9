"""The dates of a changing network, and the periods in which each of its matrices is in force.

A date is a number, a day, or a calendar period such as a quarter. A matrix is in force from the first
period at or after its date. A year, quarter or month counts from its last day, when it is known.
"""

import datetime
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import is_dated, local, span
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.dates import date_kind, parse_dates
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.support.arrays import Array

# The dates of a network that does not change.
NO_DATES = pd.Index([], name="date")
_FREQUENCIES = {"weeks": "W", "months": "M", "quarters": "Q"}
# Whole numbers in this range can be years.
_YEARS = (1500, 2199)


def read_dates(labels: Iterable[Any], reading: Reading | None = None) -> pd.Index:
    """Return a user's labels as dates of one kind, in the given order. Mixed kinds become days."""
    dates = [_plain(label) for label in labels]
    if written := [
        at for at, each in enumerate(dates) if isinstance(each, str) and date_kind(each)
    ]:
        cells = np.array([dates[at] for at in written], object)
        days = parse_dates(cells, lambda at: "among the network's dates", reading or Reading())
        for at, day in zip(written, local(days), strict=True):
            dates[at] = _calendar_period(day, date_kind(dates[at]))
    index = pd.Index(dates, name="date", tupleize_cols=False)
    if index.dtype.kind in "iuf" or is_dated(index):
        return index
    days = [_last_days(pd.Index([each], tupleize_cols=False)) for each in dates]
    if unknown := [each for each, day in zip(dates, days, strict=True) if day is None]:
        raise NDARError(
            f"Cannot place {listing(map(repr, unknown))} in time. Date a network by years, quarters, "
            "months or days, or else by numbers alone."
        )
    return pd.DatetimeIndex([day[0] for day in days if day is not None], name="date")


def _plain(label: Any) -> Any:
    """Turn digits into a number, and any day or time into a Timestamp on its local clock."""
    if isinstance(label, str):
        label = label.strip()
        is_number = re.fullmatch(r"-?\d+(\.0*)?", label) and not date_kind(label)
        return int(float(label)) if is_number else label
    if pd.api.types.is_scalar(label) and pd.isna(label):
        raise NDARError("One of the network's dates is missing. Give every network a date.")
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label).tz_localize(None)
    return int(float(label)) if isinstance(label, Real) and float(label).is_integer() else label


def _calendar_period(first_day: pd.Timestamp, kind: str | None) -> Any:
    if kind == "half years":
        return first_day + pd.offsets.MonthEnd(6)
    return first_day.to_period(_FREQUENCIES[kind]) if kind in _FREQUENCIES else first_day


def _last_days(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the day or time from which each label counts; None unless they are dates or years."""
    if isinstance(index, pd.PeriodIndex):
        is_within_a_day = index.end_time - index.start_time < pd.Timedelta(hours=23)
        return pd.DatetimeIndex(
            np.where(is_within_a_day, index.start_time, index.end_time.normalize())
        )
    if is_dated(index):
        return local(index)
    is_whole = index.dtype.kind in "iuf" and not (index.to_numpy() % 1).any()
    if is_whole and _YEARS[0] <= index.min() and index.max() <= _YEARS[1]:
        return pd.DatetimeIndex(
            (index.to_numpy(int) - 1969).astype("datetime64[Y]") - np.timedelta64(1, "D")
        )
    return None


def in_time_order(dates: pd.Index) -> Array:
    """Return the positions that sort the dates."""
    if (repeated := dates[dates.duplicated()]).size:
        raise NDARError(
            f"Several networks have the date {listing(map(period_name, repeated))}. Give one for each date."
        )
    return dates.argsort()


def first_positions(dates: pd.Index, periods: pd.Index) -> Array:
    """Return where each date comes into force among the periods, (dates,); their number if after all."""
    are_numbers = dates.dtype.kind in "iuf" and periods.dtype.kind in "iuf"
    ours, theirs = (dates, periods) if are_numbers else (_last_days(dates), _last_days(periods))
    if ours is None or theirs is None:
        raise NDARError(
            f"The network's dates ({span(dates)}) cannot be compared with the periods ({span(periods)}). "
            "Label both with dates or years, or both with numbers."
        )
    # The running maximum serves where the clock is turned back, and the local times are out of order.
    return np.maximum.accumulate(theirs.to_numpy()).searchsorted(ours.to_numpy())


def position_at(dates: pd.Index, period: Any) -> int:
    """Return the position of the date that is in force in a period."""
    label = read_dates([period])
    if (count := int(np.count_nonzero(first_positions(dates, label) == 0))) == 0:
        raise NDARError(
            f"No network is in force in {period_name(period)}. The first is dated {period_name(dates[0])}, "
            "and a year, quarter or month counts from its last day."
        )
    return count - 1
