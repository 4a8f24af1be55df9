"""The rule that a panel's dates follow, such as weekdays, month ends or the hours of a trading week.

Each candidate rule lists its dates between two times. The best fit to the recent dates is taken.
Rules of days and of weekly patterns follow the local clock, and a fixed step follows elapsed time.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import local
from ndar_bayes.support.arrays import Array

Rule = Callable[[pd.Timestamp, pd.Timestamp], pd.DatetimeIndex]

HOUR, DAY, WEEK, YEAR = (pd.Timedelta(hours=hours) for hours in (1, 24, 7 * 24, 366 * 24))
# Holidays never remove the same weekday from half of eight weeks. Monthly data needs 24 rows to tell
# the last day of a month from its last working day.
_RECENT_SPAN, _RECENT_ROWS = 8 * WEEK, 24
# Nights and weekends make the mean step a few times the usual one. Beyond this ratio the times come in
# bursts, and a grid of the usual step would only fill the memory.
_BURSTS = 100
_EPOCH = pd.Timestamp("1970-01-01").as_unit("s")


def recent(dates: pd.DatetimeIndex, span: pd.Timedelta = _RECENT_SPAN) -> pd.DatetimeIndex:
    """Return the dates of the last `span`, but enough of them to show a rule."""
    return dates[-max(int(np.sum(dates > dates[-1] - span)), _RECENT_ROWS) :]


def usual_step(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the median time from one recent date to the next; a day if there is only one date."""
    steps = recent(dates).to_series().diff().dropna()
    if steps.empty:
        return DAY
    median = steps.quantile(0.5, interpolation="lower")
    return median if steps.mean() / _BURSTS < median else steps.mean()


def leeway(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """Return how far a date may lie from its rule, as a week does that closes on Thursday.

    Within a third of a step, a date is at least twice as far from any other period as from its own.
    """
    return usual_step(dates) / 3


def in_zone(times: pd.DatetimeIndex, zone: Any, is_hourly: bool = False) -> pd.DatetimeIndex:
    """Put local times in a zone.

    Hourly or finer times lose the hour that the clocks skip, and have the repeated hour twice. Any other
    time occurs once.
    """
    if zone is None:
        return times
    skipped = "NaT" if is_hourly else "shift_forward"
    first, second = (
        times.tz_localize(zone, np.full(len(times), is_summer), skipped).dropna()
        for is_summer in (True, False)
    )
    return first.union(second) if is_hourly else first


def lie_near(dates: pd.DatetimeIndex, others: pd.DatetimeIndex, distance: pd.Timedelta) -> Array:
    """Mark the dates that are less than `distance` from one of the rising others."""
    before = others.searchsorted(dates - distance, "right")
    return np.asarray(others.searchsorted(dates + distance, "left") > before)


def departures(rule: Rule, dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return the rule's dates that the data lacks, and the data's dates that the rule lacks."""
    expected, distance = rule(dates[0], dates[-1]), leeway(dates)
    around = rule(dates[0] - distance, dates[-1] + distance)
    return expected[~lie_near(expected, dates, distance)], dates[~lie_near(dates, around, distance)]


def best_rule(dates: pd.DatetimeIndex) -> Rule:
    """Return the rule that reproduces the recent dates best. Earlier dates, then simplicity, break ties."""
    latest = recent(dates)

    def exact_misses(rule: Rule, some: pd.DatetimeIndex) -> int:
        return len(rule(some[0], some[-1]).symmetric_difference(some))

    rules = list(_candidates(latest))
    # A date that is only near its rule counts less against it than one that is not even near.
    misses = [
        sum(map(len, departures(rule, latest))) + exact_misses(rule, latest) for rule in rules
    ]
    tied = [rule for rule, own in zip(rules, misses, strict=True) if own == min(misses)]
    return (
        tied[0]
        if len(tied) == 1
        else min(tied, key=partial(exact_misses, some=recent(dates, YEAR)))
    )


def _commonest(values: Any) -> Any:
    """Return the commonest value, and of several the latest."""
    return pd.Series(values)[::-1].value_counts(sort=False).idxmax()


def _candidates(dates: pd.DatetimeIndex) -> Iterator[Rule]:
    times, step = local(dates), usual_step(dates)
    days = times.normalize()
    elapsed = partial(_by_elapsed_time, dates, step)
    if step > 0.75 * DAY:
        clock = _commonest(times - days)
        for of_days in _rules_of_days(days.unique(), max(step.round("D"), DAY)):
            yield partial(_on_the_clock, of_days, clock, dates.tz, False)
        yield elapsed
        return
    yield elapsed
    for cycle in (DAY, WEEK):
        for pattern in _patterns(times.unique().sort_values(), cycle):
            yield partial(_on_the_clock, pattern, pd.Timedelta(0), dates.tz, step <= HOUR)


def _rules_of_days(days: pd.DatetimeIndex, step: pd.Timedelta) -> Iterator[Rule]:
    if step > WEEK:
        yield from _rules_of_months(days, step)
    yield partial(_by_elapsed_time, days, step)
    if step < WEEK:
        yield from _patterns(days, WEEK)


def _rules_of_months(days: pd.DatetimeIndex, step: pd.Timedelta) -> Iterator[Rule]:
    months = days.to_period("M").asi8
    every = max(round(step / (YEAR / 12)), 1)
    week = min(_commonest((days.day - 1) // 7), 3)
    offsets = [
        *("MS", "ME", "BMS", "BME", "SMS", "SME"),
        pd.offsets.WeekOfMonth(week=week, weekday=_commonest(days.day_of_week)),
    ]
    rules: list[Rule] = [partial(pd.date_range, freq=each, normalize=True) for each in offsets]
    counts = days.day.value_counts()
    usual = counts.index[2 * counts > len(set(months))].tolist() or [int(np.median(days.day))]
    rules.append(partial(_on_days_of_month, usual))
    for rule in rules:
        yield partial(_in_some_months, rule, every, _commonest(months % every))


def _patterns(times: pd.DatetimeIndex, cycle: pd.Timedelta) -> Iterator[Rule]:
    """Yield a rule that repeats the times which occur in most days or weeks, if there are any."""
    if times[-1] - times[0] < cycle:
        return
    counts = ((times - _EPOCH) % cycle).value_counts().sort_index()
    possible = _repeated(counts.index, cycle, times[0], times[-1])
    rounds = ((possible - _EPOCH) % cycle).value_counts().sort_index()
    if len(usual := counts.index[2 * counts > rounds]):
        yield partial(_repeated, usual, cycle)


def _repeated(
    places: pd.TimedeltaIndex, cycle: pd.Timedelta, start: pd.Timestamp, end: pd.Timestamp
) -> pd.DatetimeIndex:
    rounds = pd.date_range(start - (start - _EPOCH) % cycle, end, freq=cycle, unit=start.unit)
    times = pd.DatetimeIndex(np.add.outer(rounds.to_numpy(), places.to_numpy()).ravel())
    return times[(times >= start) & (times <= end)]


def _by_elapsed_time(
    dates: pd.DatetimeIndex, step: pd.Timedelta, start: pd.Timestamp, end: pd.Timestamp
) -> pd.DatetimeIndex:
    anchor = dates[-1] + _commonest((dates - dates[-1]) % step)
    counts = np.arange(-((anchor - start) // step), (end - anchor) // step + 1)
    return anchor + pd.TimedeltaIndex(counts * step.to_timedelta64())


def _on_days_of_month(usual: list[int], start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    days = pd.date_range(start, end, normalize=True, unit=start.unit)
    return days[days.day.isin(usual) | (days.is_month_end & (days.day < max(usual)))]


def _in_some_months(
    rule: Rule, every: int, phase: int, start: pd.Timestamp, end: pd.Timestamp
) -> pd.DatetimeIndex:
    days = rule(start, end)
    return days[days.to_period("M").asi8 % every == phase]


def _on_the_clock(
    rule: Rule,
    clock: pd.Timedelta,
    zone: Any,
    is_hourly: bool,
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> pd.DatetimeIndex:
    """Apply a rule of local times, `clock` later, between two instants."""
    # The margin covers the time of day and any change of the clocks.
    times = rule(start.tz_localize(None) - 2 * DAY, end.tz_localize(None) + DAY)
    dates = in_zone(times + clock, zone, is_hourly).as_unit(start.unit)
    return dates[(dates >= start) & (dates <= end)]
