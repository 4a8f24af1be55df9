"""From a wide or a long table to periods x nodes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.advice import Message
from ndar_bayes.data.panels.arrangement import PRICE_FIELDS, choose_value
from ndar_bayes.data.panels.frames import period_name, refuse_repeats
from ndar_bayes.errors import NDARError, listing, warn
from ndar_bayes.files.dates import is_date, is_serial
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.roles import find_column, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.limits import within_limit

_SAMPLE = 200
_TIME_PARTS = ("year", "quarter", "month", "week", "day", "hour", "time", "date")


@dataclass(frozen=True)
class Choices:
    """The user's choice of columns, and of what to do with repeated periods."""

    value: str | None
    node: str | None
    time: str | None
    duplicates: str


def to_panel(table: Table, time: Any, choices: Choices, stem: str | None = None) -> pd.DataFrame:
    """Return the table's panel. With a `stem`, the table is one node's own file of that name."""
    refuse_repeats(
        table.frame.columns[table.frame.columns != ""],
        f"the columns of {table.name}",
        "Keep one column for each node.",
    )
    periods = _periods(table, time)
    others = [name for name in table.frame.columns if name != time and not _is_counter(table, name)]
    if "" in others and (time is not None or others[0] != ""):
        raise NDARError(f"A column of {table.name} has values but no name. Name it, or delete it.")
    numeric = [name for name in others if _is_numeric(table, name)]
    node = _node_column(table, periods, others, numeric, choices.node)
    if node is not None:
        candidates = [
            name
            for name in numeric
            if name != node and (role_of(name) != "node" or name == choices.value)
        ]
        value = choose_value(candidates, choices.value, table.name)
        return _pivot(table, periods, node, value, choices.duplicates)
    # One ticker's own file, with its Open, High, Low and Close, is not a panel of four nodes.
    fields = len({str(name).lower() for name in numeric} & PRICE_FIELDS) > 2
    if stem is not None or choices.value is not None or fields:
        numeric = [choose_value(numeric, choices.value, table.name)]
    elif words := [name for name in others if name not in numeric]:
        if time is None and words[0] == others[0]:
            periods = pd.Index(table.labels(words[0]).tolist(), name=words[0] or None)
            words = words[1:]
        if words:
            warn(f"Left out the columns of {table.name} that hold no number: {listing(words)}.")
    # Capitals are spared, since TIME and DAY are tickers.
    if parts := [
        name
        for name in numeric
        if isinstance(name, str) and name.lower() in _TIME_PARTS and not name.isupper()
    ]:
        raise NDARError(
            f"The column {parts[0]} of {table.name} looks like part of the periods, not like a "
            "node. Keep one column of dates or whole numbers for the periods, or rename it."
        )
    if not numeric:
        raise NDARError(f"{table.name} has no column of numbers. Check that it is the right file.")
    frame = pd.DataFrame(table.numbers(numeric), periods, [stem] if stem else numeric)
    return _without_repeats(frame, table.name, choices.duplicates)


def _periods(table: Table, time: Any) -> pd.Index:
    if time is None:
        return pd.RangeIndex(len(table.frame))
    column = table.frame[time]
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    cells = column.astype(str).unique()
    counts = column.dtype.kind != "M" and all(
        re.fullmatch(r"-?\d{1,18}", str(cell)) for cell in cells
    )
    serials = role_of(time) != "step" or time == "period"
    if (
        counts
        and np.mean(list(map(is_date, cells))) < 0.5
        and not (serials and all(map(is_serial, cells)))
    ):
        return pd.Index(column.astype(np.int64).to_numpy(), name=time)
    return table.dates(time).rename(time)


def _is_counter(table: Table, name: Any) -> bool:
    """Recognise the row numbers that pandas and R write in a column without a name."""
    if not re.fullmatch(r"|Unnamed: \d+", str(name)) or table.frame[name].ndim > 1:
        return False
    return bool(table.frame[name].astype(str).str.isdigit().all())


def _is_numeric(table: Table, name: Any) -> bool:
    """Tell columns of numbers, with their stray words, from columns of text."""
    column = table.frame[name]
    if column.dtype.kind in "fiuMb":
        return column.dtype.kind in "fiu"
    seen = 0
    for cell in column.dropna().unique():
        if not is_gap(cell := str(cell)) and cell not in table.reading.gaps:
            if is_number(cell):
                return True
            if (seen := seen + 1) > _SAMPLE:
                break
    return seen == 0


def _node_column(
    table: Table, periods: pd.Index, others: list[Any], numeric: list[Any], chosen: str | None
) -> Any:
    """Return the column that names the nodes of a long table, or None for a wide one."""
    if chosen is not None:
        if chosen not in others:
            raise NDARError(f"{table.name} has no column {chosen!r}. It has {listing(others, 8)}.")
        return chosen
    named = find_column(others, "node")
    # ID and CODE are also tickers, whose whole-number values may fill a column of a wide table.
    ticker = named in numeric and str(named).isupper() and not periods.has_duplicates
    if named is not None and _holds_labels(table, named) and not ticker:
        return named
    if not periods.has_duplicates:
        return None
    words = [name for name in others if _holds_labels(table, name) and not _all_digits(table, name)]
    keys = [
        name
        for name in words
        if pd.MultiIndex.from_arrays([periods, table.frame[name]]).duplicated().mean() <= 0.1
    ]
    if len(keys) > 1:
        raise NDARError(
            f"Several columns of {table.name} could name the nodes: {listing(keys)}. Choose one "
            "with <node>.",
            node=...,
        )
    return keys[0] if keys else None


def _distinct(table: Table, name: Any) -> list[str]:
    return [str(cell) for cell in table.labels(name).dropna().unique()[:_SAMPLE]]


def _holds_labels(table: Table, name: Any) -> bool:
    """Tell whether a column holds words or codes, and no measurements."""
    return not any(is_number(cell) and not cell.isalnum() for cell in _distinct(table, name))


def _all_digits(table: Table, name: Any) -> bool:
    return all(cell.isdigit() or is_gap(cell) for cell in _distinct(table, name))


def _pivot(table: Table, periods: pd.Index, node: Any, value: Any, duplicates: str) -> pd.DataFrame:
    labels = table.labels(node)
    if labels.isna().any():
        raise NDARError(
            f"Row {labels.index[labels.isna()][0]} of {table.name} names no node. Fill it in, or "
            "delete it."
        )
    index = pd.MultiIndex.from_arrays([periods, labels.to_numpy()])
    within_limit("cells", len(index.levels[0]) * len(index.levels[1]), table.name)
    long = pd.DataFrame(table.numbers([value]), index)
    wide = _without_repeats(long, table.name, duplicates)[0].unstack()
    return wide.reindex(columns=pd.Index(labels.unique().tolist())).rename_axis(index=periods.name)


def _without_repeats(frame: pd.DataFrame, name: str, duplicates: str) -> pd.DataFrame:
    """Merge rows of one period that agree; refuse those that do not, unless told which to keep."""
    if frame.index.is_unique:
        return frame
    if duplicates != "error":
        return frame[~frame.index.duplicated(keep=duplicates)]
    groups = frame.groupby(level=list(range(frame.index.nlevels)), sort=False)
    clashes = (groups.max() > groups.min()).any(axis=1)
    if clashes.any():
        first = clashes.index[clashes.to_numpy()][0]
        if isinstance(first, tuple):
            where, remedy = f"{period_name(first[0])} for {first[1]}", Message("")
        else:
            where = period_name(first)
            remedy = Message(
                " If the table is long, name its column of nodes with <node>.", node=...
            )
        found = f"{name} has repeated dates with different values, first {where}. Correct them, or "
        raise NDARError(
            found + Message("choose with <duplicates>.", duplicates=["first", "last"]) + remedy
        )
    return groups.first()
