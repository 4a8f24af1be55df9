"""Matching the rows of a covariate, or of the option `cells`, to a panel's periods."""

from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.panels.frames import GivenRows, period_name
from ndar_bayes.support.arrays import Array

# Days, months, quarters and years. Weeks are left out: a Monday may label the week before a Friday or
# the one after it.
_CALENDAR_UNITS = ("D", "M", "Q", "Y")
# The first and the last working day of a quarter or a year lie this close to its ends.
_NEAR_AN_END = pd.Timedelta(days=7)


def is_dated(index: pd.Index) -> bool:
    """Tell whether labels are dates or pandas' periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def days_apart(periods: pd.Index) -> float:
    """Return the usual number of days from one period to the next; NaN without dates."""
    if not is_dated(periods) or len(periods) < 2:
        return np.nan
    return float(np.median(np.diff(local(periods).to_numpy()) / np.timedelta64(1, "D")))


def may_be_daily(periods: pd.Index) -> bool:
    """Tell whether periods are days, or have no dates that say otherwise."""
    spacing = days_apart(periods)
    # Clocks that change, and times of day that vary, move a day by some hours.
    return bool(np.isnan(spacing) or 0.75 < spacing < 2)


def span(index: pd.Index) -> str:
    """Name the first two labels and the last, which show their spacing too."""
    names = [period_name(label) for label in index]
    return ", ".join(names if len(names) < 4 else [*names[:2], "...", names[-1]])


def with_the_rows(item: Any, rows: GivenRows | None, periods: pd.Index) -> Any:
    """Give a Series or frame the periods, if it has the labels that the data's rows had before."""
    if rows is None or not isinstance(item, pd.Series | pd.DataFrame):
        return item
    # Row numbers can equal a column of steps in another order, which then has a name.
    if item.index.name != rows.labels.name or not item.index.equals(rows.labels):
        return item
    return item.iloc[rows.positions].set_axis(periods)


def rows_for(periods: pd.Index, labels: pd.Index) -> Array:
    """Return each period's position among the labels, or -1.

    Dates also match if both sides label the same days, months, quarters or years in different ways.
    """
    if not (is_dated(periods) and is_dated(labels)):
        return labels.get_indexer(periods)
    if isinstance(periods, pd.PeriodIndex) or isinstance(labels, pd.PeriodIndex):
        unit = (periods if isinstance(periods, pd.PeriodIndex) else labels).freq
        return _by_unit(periods, labels, unit)
    if (periods.tz is None) != (labels.tz is None):
        periods, labels = periods.tz_localize(None), labels.tz_localize(None)
    # Without its zone, the hour that is repeated when the clocks go back counts once.
    distinct = np.flatnonzero(~labels.duplicated())
    exact = np.append(distinct, -1)[labels[distinct].get_indexer(periods)]
    if (exact >= 0).all():
        return exact
    loose = (
        _by_unit(periods, labels, unit)
        for unit in _CALENDAR_UNITS
        if _labels_each(periods, unit) and _labels_each(labels, unit)
    )
    return max([exact, *loose], key=lambda rows: np.count_nonzero(rows >= 0))


def _in_unit(index: pd.Index, unit: Any) -> pd.Index:
    return index.asfreq(unit) if isinstance(index, pd.PeriodIndex) else local(index).to_period(unit)


def local(index: pd.Index) -> pd.DatetimeIndex:
    """Return dated labels as times without a zone; of pandas' periods, their beginnings."""
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def is_one_per_day(index: pd.Index) -> bool:
    """Say whether no two dated labels fall on the same local day."""
    return bool(local(index).normalize().is_unique)


def _by_unit(periods: pd.Index, labels: pd.Index, unit: Any) -> Array:
    wanted, available = _in_unit(periods, unit), _in_unit(labels, unit)
    is_other_period = isinstance(labels, pd.PeriodIndex) and labels.freq != available.freq
    if is_other_period or wanted.has_duplicates or available.has_duplicates:
        return np.full(len(periods), -1)
    return available.get_indexer(wanted)


def _labels_each(index: pd.Index, unit: str) -> bool:
    """Tell whether dates stand for whole units, such as months.

    No unit may have two dates. The date of a quarter or a year must also lie near one of its ends.
    """
    units, dates = _in_unit(index, unit), local(index)
    if units.has_duplicates or unit in ("D", "M"):
        return not units.has_duplicates
    distances = np.minimum(dates - units.start_time, units.end_time - dates)
    return bool(distances.max() <= _NEAR_AN_END)
