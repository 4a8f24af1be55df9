"""From labels, or from the columns that hold their parts, to the periods of a panel."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import local
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.dates import (
    CLOCK,
    as_weeks,
    could_be_days,
    date_kind,
    is_date,
    is_epoch,
    is_serial,
    parse_dates,
)
from ndar_bayes.files.numbers import is_gap
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import key_of, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array

_YEAR = r"(?:1[5-9]|2[01])\d\d"
_WHOLE = re.compile(r"-?\d{1,19}(\.0)?")
_DECIMAL_YEAR = re.compile(rf"{_YEAR}([.,]\d+(e0)?)?")
_YEAR_AND_MONTH = re.compile(rf"{_YEAR}(0[1-9]|1[0-2])")
# Such as 2024013109, which is as long as an epoch time.
_DOWN_TO_THE_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
_SPLIT_YEAR = re.compile(rf"({_YEAR})[-/](?:\d\d)?(\d\d)")
TIME_PARTS = ("year", "quarter", "month", "week", "day", "hour", "time", "date")


def kind_of(cell: str) -> str | None:
    """Return the kind of period that a cell could name, or None."""
    if kind := date_kind(cell):
        return "years" if _is_split_year(cell) and int(cell[-2:]) > 12 else kind
    if _DECIMAL_YEAR.fullmatch(cell) or _is_split_year(cell):
        return "years"
    if _YEAR_AND_MONTH.fullmatch(cell):
        return "months"
    if is_serial(cell) or is_epoch(cell):
        return "days"
    return "numbers" if _WHOLE.fullmatch(cell) else None


def kinds_of(cells: Array) -> Array:
    """Return the kind of each period. Where some are plain numbers or split years, all are."""
    codes, distinct = pd.factorize(cells)
    kinds = np.array([kind_of(cell) for cell in distinct], object)
    if all(map(_is_split_year, distinct)) or (
        "numbers" in kinds and all(map(_WHOLE.fullmatch, distinct))
    ):
        kinds[:] = "periods"
    elif as_weeks(distinct.tolist()):
        kinds[:] = "weeks"
    return kinds[codes]


def _is_split_year(cell: str) -> bool:
    """Recognise a fiscal or school year, such as 2019/20."""
    found = _SPLIT_YEAR.fullmatch(cell)
    return found is not None and (int(found[1]) + 1) % 100 == int(found[2])


def without_affix(label: str) -> tuple[str, str] | None:
    """Split a label such as 'growth2001' or '2018 [YR2018]' into any words and its period."""
    label = re.sub(r"\s*\[.*\]$", "", label)
    for pattern in (r"()(.*)()", r"(\D*)(\d.*\d)(\D*)"):
        found = re.fullmatch(pattern, label)
        if found and (
            is_date(core := found[2].replace("_", "-")) or kind_of(core) in ("years", "months")
        ):
            return (found[1] + found[3]).strip("_.- "), core
    return None


def parse_periods(
    cells: Array, where: Callable[[int], str], reading: Reading, name: Any
) -> pd.Index:
    """Read text labels as dates, whole numbers or decimal years; failing that, keep them and warn."""
    codes, distinct = pd.factorize(cells)
    texts = distinct.tolist()
    if len(texts) > 1 and all(map(_is_split_year, texts)):
        reading.note(f"A year such as {texts[0]} is labelled by its beginning.")
        return pd.Index([int(text[:4]) for text in texts])[codes]
    if "week" in key_of(name) and (weeks := as_weeks(texts, is_announced=True)):
        return parse_dates(np.array(weeks, object)[codes], where, reading)
    is_dated = np.mean(list(map(is_date, texts))) >= 0.2
    is_whole = all(map(_WHOLE.fullmatch, texts))
    is_counted = all(map(is_epoch, texts)) and not all(map(_DOWN_TO_THE_HOUR.fullmatch, texts))
    is_counted |= all(map(is_serial, texts)) and (role_of(name) != "step" or name == "period")
    if is_whole and np.mean(list(map(is_date, texts))) < 0.5 and not is_counted:
        return pd.Index([int(text.removesuffix(".0")) for text in texts])[codes]
    if all(map(_DECIMAL_YEAR.fullmatch, texts)):
        return pd.Index([float(text.replace(",", ".")) for text in texts])[codes]
    if (is_dated or is_counted or any(map(is_serial, texts))) and not could_be_days(texts):
        return parse_dates(cells, where, reading)
    if (parts := list(map(without_affix, texts))) and all(parts) and not is_dated:
        words, cores = zip(*filter(None, parts), strict=True)
        if len(set(words)) == 1 and list(cores) != texts:
            return parse_periods(np.array(cores, object)[codes], where, reading, name)
    if "" in texts:
        raise NDARError(f"There is no period {where(int(np.argmax(cells == '')))}. Fill it in.")
    reading.warn(
        f"The periods ({listing(texts, 3)}) are not understood as times, so they are taken in the "
        "file's order, or reversed if their years fall. If that is wrong, write them as 2024-01-31."
    )
    return pd.Index(texts)[codes]


def read_periods(table: Table, time: Any) -> tuple[pd.Index, list[Any]]:
    """Return each row's period, and the columns that it comes from."""
    if parts := _calendar_parts(table, time):
        return _from_parts(table, parts).rename("date"), parts
    if time is None:
        table.reading.note("It has no periods, so its rows are taken in order, oldest first.")
        return pd.RangeIndex(len(table.frame)), []
    column = table.frame[time]
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column), [time]
    if column.dtype.kind == "M" and column.notna().all():
        periods = pd.DatetimeIndex(column)
        periods = periods if len(set(periods.unique().time)) > 1 else periods.tz_localize(None)
    else:
        periods = parse_periods(*table.text([time]), table.reading, time)
    if isinstance(periods, pd.DatetimeIndex) and local(periods).is_normalized:
        for name in (name for name in table.frame.columns if name != time):
            if (clock := _clock(table, name, periods.has_duplicates)) is not None:
                return (periods + clock).rename(time), [time, name]
    return periods.rename(time), [time]


def _calendar_parts(table: Table, time: Any) -> list[Any]:
    """Return the columns of the year, the month, quarter or week, and any day, if they are apart."""
    names = {key_of(name): name for name in table.frame.columns}
    within = names.get("month", names.get("quarter", names.get("qtr", names.get("week"))))
    parts = [names.get("year"), within, *([names["day"]] if {"month", "day"} <= set(names) else [])]
    if None in parts or time not in (None, *parts):
        return []
    return [] if is_date(table.text([within])[0][0]) else parts


def _from_parts(table: Table, parts: list[Any]) -> pd.DatetimeIndex:
    columns = [[cell.removesuffix(".0") for cell in table.text([name])[0]] for name in parts]
    if key_of(parts[1]) != "month":
        letter = "W" if key_of(parts[1]) == "week" else "Q"
        columns[1] = [letter + cell.upper().lstrip(letter) for cell in columns[1]]
    labels = np.array(["-".join(row) for row in zip(*columns, strict=True)], object)
    return parse_dates(labels, table.text(parts[:1])[1], table.reading)


def _clock(table: Table, name: Any, days_repeat: bool) -> pd.TimedeltaIndex | None:
    """Read a column as times of day, if it is one: 09:30, or under a telling name 930 or 93000."""
    is_named = key_of(name) in ("time", "hour", "clock", "时间")
    if not (is_named or re.fullmatch(CLOCK, str(table.frame[name].iloc[0]).upper())):
        return None
    codes, texts = pd.factorize(table.text([name])[0])
    if all(re.fullmatch(CLOCK, text.upper()) for text in texts):
        times = pd.to_datetime(
            [f"2000-01-01 {text}" for text in texts], format="mixed", errors="coerce"
        )
        return None if times.hasnans else (times - pd.Timestamp("2000-01-01"))[codes]
    if not (is_named and all(text.isdigit() for text in texts)):
        return None
    numbers = np.array(list(map(int, texts)))
    if numbers.any() and not days_repeat:
        return None
    # Hours and HHMM are converted to HHMMSS.
    numbers *= 10_000 if numbers.max() <= 24 else 100 if numbers.max() <= 2400 else 1
    seconds = 3600 * (numbers // 10_000) + 60 * (numbers // 100 % 100) + numbers % 100
    return pd.to_timedelta(seconds, "s")[codes]


def holds_dates(table: Table, name: Any) -> bool:
    """Tell whether a column holds dates. A spreadsheet's day numbers count under a telling name."""
    column = table.frame[name]
    if column.dtype.kind in "Mf":
        return column.dtype.kind == "M"
    test = _is_day if role_of(re.sub(r"[\W_]*\d+$", "", str(name))) == "date" else is_date
    cells = [cell for cell in map(str, column.iloc[:200].dropna()) if not is_gap(cell)]
    return any(map(test, cells[:3])) and sum(map(test, cells)) > 0.9 * len(cells)


def _is_day(cell: str) -> bool:
    return is_date(cell) or is_serial(cell)


def counts_time(values: Array) -> Array:
    """Mark the columns of (periods, columns) numbers that are decimal years, epoch times or a count."""
    if len(values) < 8:
        return np.zeros(values.shape[1], bool)
    steps = np.abs(np.diff(values, axis=0))
    one_way = np.abs(np.sign(np.diff(values, axis=0)).sum(axis=0)) == len(steps)
    usual = np.median(steps, axis=0)
    # Decimal years may be rounded to two places.
    is_even = np.mean(np.abs(steps - usual) <= np.maximum(0.02 * usual, 0.011), axis=0) > 0.7
    is_year = (values.min(axis=0) > 1500) & (values.max(axis=0) < 2200) & (usual <= 1)
    return one_way & is_even & (is_year | (values.min(axis=0) > 3e8) | (steps == 1).all(axis=0))


def in_one_run(periods: pd.Index, reading: Reading) -> None:
    """Warn of sorted periods that fall into two runs far apart, as a mistyped year makes them."""
    if len(periods) < 10 or periods.dtype.kind not in "Miuf":
        return
    steps = np.diff(local(periods) if periods.dtype.kind == "M" else periods)
    steps = steps / np.timedelta64(1, "D") if periods.dtype.kind == "M" else steps
    # The bound of 100 spares a weekend between hours, and the step from 202012 to 202101.
    if steps.max() > max(0.5 * steps.sum(), 8 * np.median(steps), 100):
        before, after = map(period_name, periods[steps.argmax() :][:2])
        reading.warn(
            f"The periods jump from {before} to {after}, and are taken as consecutive. Check "
            "for a mistyped date."
        )
