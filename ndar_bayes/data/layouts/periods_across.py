"""A panel whose periods run across the top, with a row for each node."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.choices import (
    Choices,
    choose_table,
    choose_value,
    column_named,
    rows_where,
)
from ndar_bayes.data.layouts.columns import all_digits, holds_labels, is_numeric
from ndar_bayes.data.layouts.periods import kind_of, kinds_of, parse_periods, without_affix
from ndar_bayes.data.layouts.repeats import without_repeats
from ndar_bayes.data.panels.frames import period_name, refuse_repeats
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.dates import is_date
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import TOTALS, Table, account_for, from_grid
from ndar_bayes.support.arrays import Array

_ROWS_ABOVE_PERIODS = 15
# Such a column says what is measured, and is the last choice for naming the nodes.
_VARIABLE = re.compile(
    r"series|indicator|variable|measure|subject|item|unit|freq|adj|descr", re.IGNORECASE
)


def runs_over_time(names: Sequence[Any] | Array) -> bool:
    """Tell whether most of a row's labels, but not its first, are periods in order."""
    labels = [period_name(name) for name in names[1:] if name != ""]
    found = list(filter(None, map(without_affix, labels[:200])))
    if len(found) < max(3, 0.5 * len(labels[:200])):
        return False
    if all(is_date(period) for _, period in found):
        return True
    # Codes and values can look like years, but do not follow each other closely and in order.
    words = Counter(word for word, _ in found).most_common(1)[0][0]
    periods = [period for word, period in found if word == words and period[:4].isdigit()]
    steps = np.diff([int(period[:4]) for period in periods])
    if len(steps) < 2 or any(
        "." in period.removesuffix(".0") for period in periods if not is_date(period)
    ):
        return False
    usual = np.median(steps[steps != 0]) if steps.any() else 0
    return bool(abs(usual) <= 10 and np.mean((steps == usual) | (steps == 0)) > 0.6)


def header_row(grid: Grid, time: int | None, choices: Choices, reading: Reading) -> int | None:
    """Return the row of periods, or None if they run down. `time` is the column that they would be in."""
    if choices.across is False or (
        choices.across is None and (choices.time or reading.header is False)
    ):
        return None
    cells = grid.cells
    rows = (
        [grid.position(reading.header)]
        if reading.header
        else range(min(_ROWS_ABOVE_PERIODS, len(cells)))
    )
    heads = (row for row in rows if time is None or not kind_of(cells[row, time]))
    row = next((row for row in heads if runs_over_time(cells[row])), None)
    if choices.across:
        widest = max(np.sum(cells[row] != "") for row in rows)
        return (
            row
            if row is not None
            else next(row for row in rows if np.sum(cells[row] != "") >= widest - 1)
        )
    if row is None or time is None:
        return row
    below = cells[row + 1 :, time]
    if np.mean(list(map(is_date, below[:60])) or [False]) > 0.4:
        # One date in every row says when the table was updated.
        return row if len(set(below)) == 1 < len(below) and time > 0 else None
    # Nodes may be called 2001, 2002 and so on, beside a column that says it holds the periods.
    is_announced = role_of(cells[row, time]) in ("date", "step")
    return None if is_announced and not any(map(is_date, cells[row])) else row


def across_table(grid: Grid, top: int, choices: Choices, reading: Reading) -> tuple[Table, Choices]:
    """Cut out the table under the row of periods, and return the choices that it has not used up."""
    cells = grid.cells
    headers = [
        row
        for row in range(top, len(cells))
        if row == top or _is_header_too(cells[row], cells[top])
    ]
    parts = [_rows_of_data(grid, header, end) for header, end in pairwise([*headers, len(cells)])]
    labels = [label for rows in parts for label in cells[rows, 0]]
    are_pages = len(set(labels)) == len(labels) and len({tuple(cells[row]) for row in headers}) == 1
    rows = np.concatenate(parts)
    if not len(rows):
        raise NDARError(f"Found no rows of data in {grid.name}, under its row of periods.")
    if len(parts) > 1 and not are_pages:
        position = choose_table(
            [f"the header in row {grid.lines[row]}" for row in headers], choices.table, grid.name
        )
        top, rows, choices = headers[position], parts[position], replace(choices, table=None)
    if len(rows) > 2 and TOTALS.fullmatch(cells[rows[-1], 0]):
        reading.warn(f"Left out row {grid.lines[rows[-1]]} of {grid.name}, which holds totals.")
        rows = rows[:-1]
    account_for(grid, top, rows, reading)
    return from_grid(grid, cells[top], rows, reading), choices


def _is_header_too(row: Array, header: Array) -> bool:
    return row[0] == header[0] and runs_over_time(row)


def _rows_of_data(grid: Grid, header: int, end: int) -> Array:
    """Return the rows with a number or a written gap under the periods; others are titles or notes."""
    under = np.array([without_affix(name) is not None for name in grid.cells[header]])
    under = under if under.any() else np.arange(len(under)) > 0
    cells = grid.cells[header + 1 : end]
    has_values = [any(map(_is_value, filter(None, row[under]))) for row in cells]
    # A node without any value still has its name and its code.
    is_empty_node = (np.sum(cells[:, ~under] != "", axis=1) > 1) & (cells[:, under] == "").all(
        axis=1
    )
    is_empty_node &= grid.widths[header + 1 : end] >= grid.widths[header]
    return header + 1 + np.flatnonzero(np.array(has_values, bool) | is_empty_node)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_gap(cell)


def across_panel(table: Table, choices: Choices) -> pd.DataFrame:
    """Return the table as periods x nodes."""
    table = _with_dimensions_apart(table)
    refuse_repeats(
        table.frame.columns[table.frame.columns != ""],
        f"the columns of {table.name}",
        "Keep one column for each period.",
    )
    table = rows_where(table, choices.where)
    names = list(table.frame.columns)
    parts = {name: part for name in names if (part := without_affix(period_name(name)))}
    if not runs_over_time(["", *parts]):
        parts = {
            name: ("", str(name))
            for name in names[1:]
            if is_numeric(table, name) and name != choices.node
        }
    labels = _of_one_variable(table, parts, choices)
    node = _node_column(table, [name for name in names if name not in parts], choices)
    others = [name for name in names if name not in labels and name != node]
    has_numbers = any(name not in parts and is_numeric(table, name) for name in others)
    report = table.reading.warn if has_numbers else table.reading.note
    if others:
        report(
            f"Left out the columns of {table.name} that are neither the nodes nor their periods: "
            f"{listing(others)}."
        )
    table.reading.note(
        f"The periods run across, and the column {node or 'at the left'} names the nodes."
    )
    periods = parse_periods(
        np.array(list(labels.values()), object),
        lambda at: f"in the header of {table.name}",
        table.reading,
        None,
    )
    if (unnamed := table.labels(node).isna()).any():
        raise NDARError(
            f"Row {unnamed.idxmax()} of {table.name} names no node. Fill it in, or delete it."
        )
    frame = pd.DataFrame(
        table.numbers(list(labels), True), pd.Index(table.labels(node).tolist()), periods
    )
    return without_repeats(frame, table, [node], choices.duplicates, "nodes").T.rename_axis(
        index="period", columns=None
    )


def _with_dimensions_apart(table: Table) -> Table:
    r"""Split Eurostat's first column, such as 'unit,geo\time', into one for each dimension."""
    first = str(table.frame.columns[0])
    if not re.fullmatch(r"\w+(,\w+)*\\\w+", first):
        return table
    names = first.partition("\\")[0].split(",")
    parts = table.frame[first].str.split(",", n=len(names) - 1, expand=True)
    parts = parts.set_axis(names[: parts.shape[1]], axis=1).astype(object)
    return replace(table, frame=pd.concat([parts, table.frame.iloc[:, 1:]], axis=1))


def _of_one_variable(
    table: Table, parts: dict[Any, tuple[str, str]], choices: Choices
) -> dict[Any, str]:
    """Return each column's period, for the columns of one variable and one kind of period."""
    if choices.columns is not None:
        listed = [
            column_named(name, list(table.frame.columns), table.name) for name in choices.columns
        ]
        parts = {name: part for name, part in parts.items() if name in listed}
    counts = Counter(word for word, _ in parts.values())
    variables = [word for word, count in counts.items() if count > 1] or list(counts)
    variable = choose_value(variables, choices.value, table.name)
    labels = {name: period for name, (word, period) in parts.items() if word == variable}
    kinds = kinds_of(np.array(list(labels.values()), object))
    distinct = list(dict.fromkeys(kinds))
    kind = distinct[
        choose_table(
            [f"the columns of {each or 'labels'}" for each in distinct], choices.table, table.name
        )
    ]
    return {
        name: period
        for (name, period), each in zip(labels.items(), kinds, strict=True)
        if each == kind
    }


def _node_column(table: Table, others: list[Any], choices: Choices) -> Any:
    """Return the first column that tells all rows apart, or else any of them, with words before codes."""
    if choices.node is not None:
        return column_named(choices.node, others, table.name)
    candidates = [name for name in others if holds_labels(table, name)]
    if not candidates:
        raise NDARError(
            f"{table.name} has periods across the top, but no column of names. Add one, or give <across>.",
            across=False,
        )

    def merit(name: Any) -> tuple[bool, ...]:
        count, is_variable = table.labels(name).nunique(), _VARIABLE.search(str(name))
        return count == len(table.frame), count > 1, not is_variable, not all_digits(table, name)

    return max(candidates, key=merit)
