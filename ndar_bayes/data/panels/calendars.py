"""Periods without trade: padded with the last price, or open for some nodes only."""

import warnings

import pandas as pd

from ndar_bayes.data.alignment import days_apart, is_one_per_day, local
from ndar_bayes.data.panels.codes import are_sparse_counts
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, NDARWarning, counted, listing
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array

CALENDARS = (None, "unpadded", "common", "own", "daily")
# A node is warned of if gaps cost it this share of its changes beyond the gaps themselves.
_LOST_SHARE = 0.02
_FEWEST = 3


def _still(panel: pd.DataFrame, are_levels: bool) -> pd.DataFrame:
    """Mark the values that repeat the one before; and zeros, unless the panel is known to be levels."""
    return (panel == panel.ffill().shift()) | ((panel == 0) & (not are_levels))


def _padded_periods(panel: pd.DataFrame, still: pd.DataFrame) -> pd.Series:
    return still.any(axis=1) & (still | panel.isna()).all(axis=1)


def _weekdays(panel: pd.DataFrame) -> Array | None:
    """Return each period's day of the week, if the periods are days or shorter."""
    if not isinstance(panel.index, pd.DatetimeIndex) or len(panel) < 8:
        return None
    is_daily = days_apart(panel.index) <= 1
    return panel.index.day_of_week.to_numpy() if is_daily else None


def _alive(panel: pd.DataFrame) -> pd.DataFrame:
    """Mark the periods from each node's first value to its last."""
    return panel.ffill().notna() & panel.bfill().notna()


def _closed_weekdays(panel: pd.DataFrame, idle: pd.DataFrame) -> pd.DataFrame:
    """Mark the days of the week on which a node is always `idle`, unless it is idle on most days."""
    if (weekdays := _weekdays(panel)) is None:
        return idle & False
    alive = _alive(panel)
    days = alive.groupby(weekdays).sum()
    closed = ((idle & alive).groupby(weekdays).sum() == days) & (days >= _FEWEST - 1)
    closed &= (closed.sum() <= 2) & ((idle & alive).sum() < 0.45 * alive.sum())
    return alive & closed.loc[weekdays].set_axis(panel.index)


def _by_day(panel: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    if not isinstance(panel.index, pd.DatetimeIndex):
        raise NDARError("A daily calendar needs dates. Leave out <calendar>.", calendar=None)
    reading.note("Each value is its node's last of the day.")
    return panel.groupby(local(panel.index).normalize()).last()


def require_changes(panel: pd.DataFrame, transform: str, calendar: str | None) -> None:
    """Refuse a transform that would leave no value, with the first calendar that leaves some."""

    def has_changes(calendar: str | None) -> bool:
        with warnings.catch_warnings(action="ignore", category=NDARWarning):
            kept = panel if calendar is None else on_calendar(panel, calendar, True, Reading())
        before = (kept.ffill() if calendar == "own" else kept).shift()
        return bool((kept.notna() & before.notna()).any(axis=None))

    if len(panel) < 2 or has_changes(calendar):
        return
    found = f"A {transform} leaves no value: no node has values in two periods in a row. "
    is_dated = isinstance(panel.index, pd.DatetimeIndex)
    is_staggered = is_dated and not is_one_per_day(panel.index)
    if is_staggered and has_changes("daily"):
        raise NDARError(
            found + "The nodes are stamped at different times. Match them by day with <calendar>.",
            calendar="daily",
        )
    if working := next(filter(has_changes, ("unpadded", "own")), None):
        raise NDARError(found + "Take changes across the gaps with <calendar>.", calendar=working)
    raise NDARError(found + "Check the file, or leave out <transform>.", transform=None)


def on_calendar(
    panel: pd.DataFrame, calendar: str | None, are_levels: bool, reading: Reading
) -> pd.DataFrame:
    """Return the periods that `calendar` keeps. Without one, warn where one is needed."""
    if calendar == "daily":
        panel = _by_day(panel, reading)
    still = _still(panel, are_levels)
    padded = _padded_periods(panel, still)
    if calendar is None:
        # Weekends and holidays do not explain the zeros of counts, or those of weeks and months.
        may_be_trade = not days_apart(panel.index) >= 2 and not are_sparse_counts(panel.to_numpy())
        if not (may_be_trade and _warn_of_padding(panel, still, padded, reading)):
            _warn_of_calendars(panel, still & may_be_trade, are_levels, reading)
        return panel
    if calendar == "own" and not are_levels:
        raise NDARError(
            "A node's own calendar applies only when changes are computed. Give <transform>, or use "
            "<calendar>.",
            transform="log-return",
            calendar="common",
        )
    kept = panel[~padded].dropna(how="all")
    if calendar in ("common", "own"):
        kept = kept.mask(_closed_weekdays(kept, still.loc[kept.index]))
    if calendar == "common":
        kept = kept[(kept.notna() | ~_alive(kept)).all(axis=1)]
    report = reading.warn if len(kept) < 0.5 * len(panel) else reading.note
    report(f"The {calendar} calendar keeps {len(kept):,} of {counted(len(panel), 'period')}.")
    return kept


def _warn_of_padding(
    panel: pd.DataFrame, still: pd.DataFrame, padded: pd.Series, reading: Reading
) -> bool:
    # Thinly traded nodes all stand still now and then by chance.
    moving = (still.sum() - padded.sum()).clip(lower=1) / panel.notna().sum().clip(lower=1)
    by_chance = len(panel) * moving.prod()
    is_weekly = _closed_weekdays(panel, still)[padded].any(axis=None)
    is_often = panel.shape[1] > 1 and padded.sum() > max(5 * by_chance, 0.005 * len(panel))
    if padded.sum() < _FEWEST or padded.mean() > 0.6 or not (is_weekly or is_often):
        return False
    reading.warn(
        f"In {padded.sum():,} of {counted(len(panel), 'period')}, such as {period_name(padded.idxmax())}, "
        "every node's change is zero. They look like weekends or holidays padded with the last price, and "
        "would bias omega downwards. Leave them out with <calendar>.",
        calendar="unpadded",
    )
    return True


def _warn_of_calendars(
    panel: pd.DataFrame, still: pd.DataFrame, are_levels: bool, reading: Reading
) -> None:
    closed = _closed_weekdays(panel, still | panel.isna())
    reopenings = (
        panel.notna() & panel.shift().isna() & _alive(panel).shift(fill_value=False)
    ).sum()
    loses = (
        (reopenings >= 2 * _FEWEST) & (reopenings > _LOST_SHARE * panel.notna().sum()) & are_levels
    )
    if not len(nodes := panel.columns[closed.any() | loses]):
        return
    message = Message(
        f"The nodes are on different calendars: there are gaps or unchanged values in {listing(nodes, 3)} "
        "when others trade, and the period after a gap is lost too. Keep only the periods that all nodes "
        "share, with <calendar>.",
        calendar="common",
    )
    if are_levels:
        message += Message(
            " Or take each node's changes across its gaps with <calendar>.", calendar="own"
        )
    reading.warn(message)
