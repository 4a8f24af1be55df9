"""Choosing one date from a table of links, holdings or groups that has several."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.files.dates import is_date, is_epoch, is_serial, parse_dates
from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.roles import find_column, key_of, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.support.advice import Advice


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


def of_one_date(table: Table, columns: list[Any], date: Any) -> Table:
    """Return the rows of one date. None requires that there is only one, and False takes all rows."""
    if date is False or (date is None and all(len(_distinct(table, c)) < 2 for c in columns)):
        return table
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
    if date is None:
        if len(in_order) == 1:
            return table
        raise NDARError(
            f"The rows of {table.name} have {len(in_order):,} different dates (in {listing(columns)}), "
            f"but a network has one. {choices} Choose one, as with <date>. If the rows form one "
            "network whatever their dates, give <it>.",
            date=counts.index[0],
            it=Advice("date", False),
        )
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
