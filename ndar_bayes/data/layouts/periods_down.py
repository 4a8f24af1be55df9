"""From a table whose periods run down to periods x nodes."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.choices import (
    PRICE_FIELDS,
    Choices,
    choose_value,
    column_named,
    rows_where,
)
from ndar_bayes.data.layouts.columns import is_counter, is_numeric, with_distinct_names
from ndar_bayes.data.layouts.long_tables import long_panel, node_column, refuse_unknown_periods
from ndar_bayes.data.layouts.periods import TIME_PARTS, counts_time, holds_dates, read_periods
from ndar_bayes.data.layouts.repeats import without_repeats
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.data.panels.joining import joined
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.numbers import is_gap
from ndar_bayes.files.tables import Table


def to_panel(table: Table, choices: Choices, stem: str | None, is_guessed: bool) -> pd.DataFrame:
    """Return the table's panel.

    With a `stem`, the table is one node's own file of that name. If the column of periods
    `is_guessed`, further columns of dates belong to the series after them.
    """
    table = rows_where(with_distinct_names(table, choices), choices.where)
    if choices.columns is not None:
        listed = [
            column_named(name, list(table.frame.columns), table.name) for name in choices.columns
        ]
        choices = replace(choices, columns=listed)
    if not (
        is_guessed and stem is None and (blocks := _series_with_own_dates(table, choices.time))
    ):
        return _one_panel(table, choices, stem, is_guessed)
    table.reading.note("Each series has a column of dates of its own.")
    panels = []
    for block in (
        block for block in blocks if choices.columns is None or set(block) & set(choices.columns)
    ):
        part = replace(table, frame=table.frame[block])
        has_content = ~part.frame.map(lambda cell: pd.isna(cell) or is_gap(str(cell)))
        panels.append(
            _one_panel(part.rows(has_content.any(axis=1)), replace(choices, time=block[0]), None)
        )
    return joined(panels, [table.name] * len(panels), table.reading)


def _series_with_own_dates(table: Table, time: Any) -> list[list[Any]]:
    """Return the columns of each block that begins with dates, if the table is made of such blocks."""
    names = [name for name in table.frame.columns if not is_counter(table, name)]
    starts = [at for at, name in enumerate(names) if holds_dates(table, name)]
    if len(starts) < 2 or names[starts[0]] != time:
        return []
    blocks = [names[start:end] for start, end in pairwise([*starts, len(names)])]
    if starts[0]:
        # The dates follow their series.
        blocks = [[names[end], *names[start + 1 : end]] for start, end in pairwise([-1, *starts])]
        if starts[-1] < len(names) - 1:
            return []
    for dates, *values in blocks:
        filled = table.labels(dates).dropna().map(str)
        if not values or filled[filled.str.contains(r"\d")].duplicated().mean() > 0.1:
            return []
    # An opening and a closing time in one table of many fields are no such blocks.
    are_named_alike = (
        len({re.sub(r"[\W\d_]|Unnamed|period", "", str(block[0])) for block in blocks}) == 1
    )
    return blocks if are_named_alike or all(len(block) == 2 for block in blocks) else []


def _one_panel(
    table: Table, choices: Choices, stem: str | None, is_guessed: bool = False
) -> pd.DataFrame:
    time = choices.time
    others = [name for name in table.frame.columns if name != time and not is_counter(table, name)]
    if time is None and others and _labels_the_rows(table, others[0], choices):
        time = others[0]
    periods, keys = read_periods(table, time)
    others = [name for name in others if name not in keys]
    # Row numbers that were saved with a long table can pass for its periods.
    if is_guessed and choices.columns is None and periods.dtype.kind in "iu" and periods.is_unique:
        refuse_unknown_periods(table, others)
    if choices.columns is not None:
        chosen = set(map(str, (*choices.columns, choices.node, choices.value)))
        others = [name for name in others if str(name) in chosen]
    if "" in others:
        raise NDARError(f"A column of {table.name} has values but no name. Name it, or delete it.")
    numeric = [name for name in others if is_numeric(table, name)]
    if choices.columns is None:
        numeric = [
            name for name in numeric if name == choices.value or not _is_of_time(table, name)
        ]
    if (node := node_column(table, periods, others, numeric, choices)) is not None:
        return long_panel(table, periods, [*keys, node], numeric, choices)
    frame = _wide_panel(table, others, numeric, choices, stem).set_axis(periods)
    _warn_of_disorder(periods.unique(), table)
    return without_repeats(frame, table, keys, choices.duplicates)


def _labels_the_rows(table: Table, name: Any, choices: Choices) -> bool:
    """Tell whether a first column of words, in a table without periods, names them."""
    return name != choices.node and not is_numeric(table, name) and table.labels(name).is_unique


def _is_of_time(table: Table, name: Any) -> bool:
    # Capitals are spared, since TIME and DAY are tickers.
    is_named_so = isinstance(name, str) and name.lower() in TIME_PARTS and not name.isupper()
    return is_named_so or holds_dates(table, name)


def _wide_panel(
    table: Table, others: list[Any], numeric: list[Any], choices: Choices, stem: str | None
) -> pd.DataFrame:
    """Return the values of the columns that are nodes, and account for the others."""
    # One ticker's own file, with its Open, High, Low and Close, is not a panel of four nodes.
    has_fields = (
        len({str(name).lower() for name in numeric} & PRICE_FIELDS) > 2 and not choices.columns
    )
    if stem is not None or choices.value is not None or has_fields:
        value = choose_value(numeric, choices.value, table.name)
        table.reading.note(f"The values are in the column {value}.")
        return pd.DataFrame(table.numbers([value], True), columns=[stem or value])
    frame = pd.DataFrame(table.numbers(numeric, True), columns=numeric)
    if choices.columns is None and len(numeric) > 1:
        frame = frame.loc[:, ~counts_time(frame.to_numpy())]
    if frame.empty:
        raise NDARError(f"{table.name} has no column of numbers. Check that it is the right file.")
    unused = [name for name in others if name not in frame.columns]
    if words := [
        name for name in unused if not (is_numeric(table, name) or holds_dates(table, name))
    ]:
        table.reading.warn(
            f"Left out the columns of {table.name} that hold no number: {listing(words)}."
        )
    if times := [name for name in unused if name not in words]:
        table.reading.warn(
            f"Left out the columns of {table.name} that look like times and not like nodes: "
            f"{listing(times)}. If one holds the periods, give <time>; to keep it, list it in <columns>.",
            time=list(map(str, times[:3])),
            columns=None,
        )
    return frame


def _warn_of_disorder(periods: pd.Index, table: Table) -> None:
    if periods.dtype.kind not in "Miuf" or periods.is_monotonic_increasing:
        return
    if periods.is_monotonic_decreasing:
        table.reading.note("The newest period comes first, so the rows were reversed.")
        return
    rising = np.diff(periods.argsort().argsort()) > 0
    turn = periods[1:][rising != (rising.mean() > 0.5)][0]
    table.reading.warn(
        f"The periods of {table.name} are out of order, first at {period_name(turn)}, and were sorted. "
        "Check for a mistyped date, or for days and months that a spreadsheet has swapped."
    )
