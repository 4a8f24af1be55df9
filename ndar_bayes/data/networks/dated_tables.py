"""The dates of a table of links, holdings or groups: all of them, or one that the user chose."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ndar_bayes.data.networks.timeline import NO_DATES, in_time_order, read_dates
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.files.dates import date_kind, is_date, is_epoch, is_serial, parse_dates
from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.roles import find_column, key_of, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array

# What stands between a year and the number in a column of each name.
_MARKS = {"quarter": "Q", "month": "M", "week": "W"}


def named_date_columns(table: Table, names: Sequence[Any]) -> list[Any]:
    """Return those of the columns whose names say that they date the rows.

    That is one column of dates, or else all that count periods, such as a year and a month.
    """
    column = find_column(names, "date")
    if column is not None and _holds_dates(table, column):
        return [column]
    # pandas calls its row numbers "index", and a time with decimals is a measurement.
    counters = [
        name
        for name in names
        if role_of(name) in ("date", "step")
        and key_of(name) != "index"
        and not any(is_number(cell) and not cell.isdigit() for cell in _distinct(table, name))
    ]
    return sorted(counters, key=lambda name: -max(map(len, _distinct(table, name)), default=0))


def date_columns(table: Table, names: Sequence[Any]) -> list[Any]:
    """Return the columns that are named as dates, or else the first that holds nothing but dates."""
    if named := named_date_columns(table, names):
        return named
    for name in names:
        cells = _distinct(table, name)
        if cells and all(map(is_date, cells)):
            return [name]
    return []


class Dated(NamedTuple):
    """A table, the position of each row's date, (rows,), and the dates in order; none if it has one."""

    table: Table
    codes: Array
    dates: pd.Index

    def latest_reports(self, owners: Array, codes: Array) -> Iterator[Array]:
        """For each date, mark those of some rows that make their owner's latest report until then."""
        latest = np.full(owners.max(initial=0) + 1, -1)
        for code in range(max(len(self.dates), 1)):
            latest[owners[codes == code]] = code
            yield codes == latest[owners]


def by_date(table: Table, columns: list[Any], date: Any) -> Dated:
    """Return the rows of one date, or with None those of each. False takes all rows for one date."""
    if date is not None and date is not False:
        table = _of_one_date(table, columns, date)
    elif date is None and any(len(_distinct(table, column)) > 1 for column in columns):
        codes, labels = pd.factorize(_as_written(table, columns))
        # One date may be written in several ways.
        merged, dates = pd.factorize(read_dates(labels, table.reading))
        if len(dates) > 1:
            order = in_time_order(dates := dates.rename("date"))
            table.reading.note(
                f"The network changes: {listing(columns)} has {len(dates):,} dates, from "
                f"{period_name(dates[order[0]])} to {period_name(dates[order[-1]])}."
            )
            return Dated(table, np.argsort(order)[merged][codes], dates[order])
    return Dated(table, np.zeros(len(table.frame), int), NO_DATES)


def _as_written(table: Table, columns: list[Any]) -> pd.Series:
    """Return each row's date as text that tells a year, a quarter or a month from a day."""
    found, last = _dates(table, columns), _cells(table, columns[-1])
    if len(columns) == 1:
        return last if set(map(date_kind, last.unique())) - {"days", None} else found
    if len(columns) == 3:
        return found
    numbers = last.str.extract(r"^[QqMmWw]?0?(\d\d?)$", expand=False)
    if (mark := _MARKS.get(key_of(columns[-1]))) is None or numbers.isna().any():
        raise NDARError(
            f"Cannot make dates of the columns {listing(columns)} of {table.name}. Write the dates in one "
            "column, as in 2020Q1 or 2020-03-31, or choose one with <date>.",
            date=found.iloc[-1],
        )
    return _cells(table, columns[0]) + mark + numbers


def _of_one_date(table: Table, columns: list[Any], date: Any) -> Table:
    if not columns:
        raise NDARError(
            f"A date was given, but {table.name} has no column named date or year. Rename that "
            "column, or leave out <date>.",
            date=None,
        )
    found = _dates(table, columns)
    in_order = sorted(found.unique(), key=_in_time)
    # In a file of holdings most dates belong to one company's interim report, so the dates with most
    # rows are offered first.
    counts = found.value_counts()[in_order[::-1]].sort_values(ascending=False, kind="stable")
    fullest = listing((f"{day} ({counted(rows, 'row')})" for day, rows in counts.items()), 6)
    choices = f"The dates run from {in_order[0]} to {in_order[-1]}, and those with most rows are {fullest}."
    matches = _matching(date, in_order, table)
    if len(matches) != 1:
        fault = f"{len(matches):,} dates in" if matches else "no row for"
        raise NDARError(
            f"There {'are' if matches else 'is'} {fault} {period_name(date)} in {table.name}. "
            f"{choices} Choose one, as with <date>.",
            date=matches[-1] if matches else counts.index[0],
        )
    table.reading.note(f"Only the rows of {matches[0]} are read.")
    return table.rows((found == matches[0]).to_numpy())


def _cells(table: Table, column: Any) -> pd.Series:
    """Return a column as text. A year that was stored as a float loses its decimal."""
    cells = pd.Series(table.text([column])[0], dtype=object)
    return cells.str.strip().str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)


def _distinct(table: Table, column: Any) -> list[str]:
    return [cell for cell in _cells(table, column).unique() if cell]


def _is_moment(cell: str) -> bool:
    return is_date(cell) or is_serial(cell) or is_epoch(cell)


def _holds_dates(table: Table, column: Any) -> bool:
    return any(map(_is_moment, _distinct(table, column)))


def _dates(table: Table, columns: list[Any]) -> pd.Series:
    """Return each row's date as text: 2024-01-31, or a year or other count as it is written."""
    parts = [_cells(table, column) for column in columns]
    for part in parts:
        if (blank := (part == "").to_numpy()).any():
            raise NDARError(
                f"Row {table.frame.index[blank][0]} of {table.name} has no date. Fill it in, or "
                "delete the row."
            )
    if len(columns) == 1 and _holds_dates(table, columns[0]):
        codes, days = pd.factorize(table.dates(columns[0]))
        return pd.Series(np.array([period_name(day) for day in days], object)[codes])
    return pd.Series(["-".join(row) for row in zip(*parts, strict=True)])


def _in_time(label: str) -> str:
    """Pad the numbers in a label, so that 2019-9 sorts before 2019-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), label)


def _matching(date: Any, labels: list[str], table: Table) -> list[str]:
    """Return the label that a user's date names, or all that lie in its year, month or day."""
    text = period_name(date).strip()
    if text in labels:
        return [text]
    if within := [label for label in labels if label.startswith((f"{text}-", f"{text} "))]:
        return within
    if not _is_moment(text):
        return []
    day = parse_dates(np.array([text], object), lambda at: "for date=", table.reading)[0]
    return [label for label in labels if label == period_name(day.tz_localize(None))]
