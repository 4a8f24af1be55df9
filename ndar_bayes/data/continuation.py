"""Continuing a panel's periods, and finding irregular past dates that make the continuation uncertain."""

import warnings
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ndar_bayes.data.alignment import is_dated, local
from ndar_bayes.data.calendar_rules import (
    DAY,
    WEEK,
    YEAR,
    Rule,
    best_rule,
    departures,
    in_zone,
    leeway,
    lie_near,
    recent,
    usual_step,
)
from ndar_bayes.errors import NDARError

# The last periods are those of a week, but at least two weeks of trading days.
_LAST_ROWS = 10
# The longest market holidays take a fifth of eight weeks. A rule that misses more is the wrong rule.
_MOST_ABSENT = 0.25
# Labels such as 202012 show within two years that they are not evenly spaced.
_NUMBERS_CHECKED = 24


class Calendar:
    """The calendar of dated periods: their `freq`, or pandas' inferred one, or their recent pattern."""

    def __init__(self, periods: pd.Index) -> None:
        self._periods = periods
        dates = local(periods) if isinstance(periods, pd.PeriodIndex) else periods
        # Nanoseconds end in the year 2262, which a long forecast of years would pass.
        self._dates = dates if dates.nanosecond.any() else dates.as_unit("us")

    @cached_property
    def _offset(self) -> Any:
        """The pandas offset that gives all the dates, if there is one."""
        if isinstance(self._periods, pd.DatetimeIndex) and self._periods.freq is not None:
            return self._periods.freq
        return self._inferred

    @cached_property
    def _inferred(self) -> Any:
        dates = self._dates
        with warnings.catch_warnings():
            # pandas announces that it will return an offset in place of its name. Either will do.
            warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
            name = pd.infer_freq(dates) if len(dates) > 2 else None
        if name is None:
            return None
        # pandas takes any eight hours a day for its own business hours.
        offset = to_offset(name)
        return offset if _by_offset(dates[0], offset, len(dates)).equals(dates) else None

    @cached_property
    def _rule(self) -> Rule:
        return best_rule(self._dates)

    def coming(self, count: int) -> pd.Index:
        """Return the next `count` periods, with the zone and the type of the data's."""
        try:
            dates = self._coming_dates(count)
        except (OverflowError, ValueError, NotImplementedError) as error:
            raise NDARError(
                f"The dates cannot be continued for {count:,} periods. Use a shorter <horizon>.",
                horizon=None,
            ) from error
        if isinstance(self._periods, pd.PeriodIndex):
            return dates.to_period(self._periods.freq).rename(self._periods.name)
        with suppress(pd.errors.OutOfBoundsDatetime):
            dates = dates.as_unit(self._periods.unit)
        return dates.rename(self._periods.name)

    def _coming_dates(self, count: int) -> pd.DatetimeIndex:
        last = self._dates[-1]
        if self._offset is not None:
            return _by_offset(last, self._offset, count + 1)[1:]
        if len(self._dates) == 1 and isinstance(self._periods, pd.PeriodIndex):
            return local(pd.period_range(self._periods[0], periods=count + 1)[1:])
        start, reach = last + leeway(self._dates), usual_step(self._dates) * (count + 1)
        while len(dates := self._rule(start, start + reach)) < count:
            reach *= 2
        return dates[:count]

    def until(self, end: pd.Timestamp) -> pd.Index:
        """Return the coming periods up to the local time `end`, and at least one more."""
        count = _LAST_ROWS
        while local(coming := self.coming(count))[-1] <= end:
            count *= 2
        return coming

    @cached_property
    def irregular(self) -> pd.DatetimeIndex:
        """The dates at which the rule fails to reproduce the last periods, for more than holidays."""
        if self._offset is not None:
            return self._dates[:0]
        dates = recent(self._dates)
        absent, extra = departures(self._rule, dates)
        if len(absent) + len(extra) > _MOST_ABSENT * (len(dates) + len(absent)):
            return absent.union(extra)
        return extra[extra >= self._start_of_last]

    @property
    def _start_of_last(self) -> pd.Timestamp:
        return min(self._dates[-_LAST_ROWS:][0], self._dates[-1] - WEEK)

    @cached_property
    def lately_absent(self) -> pd.DatetimeIndex:
        """The rule's dates that the last periods lack, on days that the data has."""
        if self._offset is not None:
            return self._dates[:0]
        absent = departures(self._rule, recent(self._dates))[0]
        is_open = local(absent).normalize().isin(local(self._dates).normalize())
        return absent[is_open & (absent >= self._start_of_last)]

    @cached_property
    def holidays(self) -> pd.DatetimeIndex:
        """The whole days that the rule has and the data's last year lacks."""
        if self._offset is not None:
            return self._dates[:0]
        days = local(recent(self._dates, YEAR)).normalize().unique()
        absent, extra = departures(best_rule(days), days)
        # Where other days stand in for the absent ones week after week, the working week was another.
        regular_extra = extra[(extra + WEEK).isin(extra) | (extra - WEEK).isin(extra)]
        return absent[~lie_near(absent, regular_extra, WEEK + DAY)]

    def first_slip(self, cycle: int) -> Any:
        """Return the first period whose row has another place in a cycle than its date; None if none."""
        dates = self._dates
        if len(dates) < 3 or self._inferred is not None:
            return None
        distance = leeway(dates)
        places = self._rule(dates[0] - distance, dates[-1] + distance).searchsorted(
            dates - distance
        )
        return _first_slip(self._periods, places, cycle)


def _by_offset(start: pd.Timestamp, offset: Any, count: int) -> pd.DatetimeIndex:
    """Return a range of dates, also where a day lacks its midnight. Hours count elapsed time."""
    if isinstance(offset, pd.offsets.Tick) and not isinstance(offset, pd.offsets.Day):
        return pd.date_range(start, periods=count, freq=offset, unit=start.unit)
    times = pd.date_range(start.tz_localize(None), periods=count, freq=offset, unit=start.unit)
    return in_zone(times, start.tz)


def _first_slip(periods: pd.Index, places: Any, cycle: int) -> Any:
    slips = np.flatnonzero((np.diff(places) - 1) % cycle)
    return periods[slips[0] + 1] if len(slips) else None


def first_slip(periods: pd.Index, cycle: int) -> Any:
    """Return the first period at which absent or extra rows shift a cycle that counts rows, or None."""
    if is_dated(periods):
        return Calendar(periods).first_slip(cycle)
    if periods.dtype.kind not in "iu" or len(periods) < 3 or not periods.is_monotonic_increasing:
        return None
    steps = np.diff(periods)
    # A long step, as from 202012 to 202101, comes from the format of the labels and not from absent rows.
    if steps.max() > cycle * steps.min():
        return None
    return _first_slip(periods, (periods - periods[0]) // steps.min(), cycle)


def next_periods(periods: pd.Index, count: int) -> pd.Index | None:
    """Return the next `count` dates, or evenly spaced numbers; None for other labels."""
    if is_dated(periods):
        return Calendar(periods).coming(count)
    if periods.dtype.kind not in "iuf" or len(periods) < 2:
        return None
    steps = np.diff(periods[-_NUMBERS_CHECKED:])
    if steps[-1] <= 0 or not np.allclose(steps, steps[-1]):
        return None
    return pd.Index(periods[-1] + steps[-1] * np.arange(1, count + 1), name=periods.name)
