"""From files to a panel."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.choices import Choices, choose_table, choose_value, column_named
from ndar_bayes.data.layouts.data_rows import panel_table
from ndar_bayes.data.layouts.periods import in_one_run
from ndar_bayes.data.layouts.periods_across import (
    across_panel,
    across_table,
    header_row,
    runs_over_time,
)
from ndar_bayes.data.layouts.periods_down import to_panel
from ndar_bayes.data.layouts.sdmx import with_bare_codes
from ndar_bayes.data.layouts.time_column import time_column, without_affixes
from ndar_bayes.data.panels.calendars import CALENDARS, on_calendar, require_changes
from ndar_bayes.data.panels.codes import codes_message, missing_codes
from ndar_bayes.data.panels.frames import (
    READING,
    as_frame,
    as_panel,
    flags_as_numbers,
    period_column,
    period_name,
)
from ndar_bayes.data.panels.joining import joined
from ndar_bayes.data.panels.transforms import (
    CHANGES,
    NONPOSITIVE,
    TRANSFORMS,
    as_prices,
    mask_jumps,
    transformed,
)
from ndar_bayes.errors import NDARError, counted, one_of, whole_number
from ndar_bayes.files.containers import Content, contents
from ndar_bayes.files.grids import Grid, read_grid
from ndar_bayes.files.numbers import FLAGS
from ndar_bayes.files.reading_options import Reading, as_list
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.files.typed import read_typed
from ndar_bayes.files.writing import PathLike
from ndar_bayes.support.arguments import PanelLike
from ndar_bayes.support.progress import working

_MOST_NOTES = 12


@working("Reading")
def read_panel(
    path: PathLike | PanelLike,
    *,
    transform: str | None = None,
    value: str | None = None,
    node: str | None = None,
    time: str | None = None,
    max_jump: float | None = None,
    duplicates: str = "error",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    gaps: Sequence[str] = (),
    table: int | None = None,
    header: int | None = None,
    skip: int | Sequence[int] = 0,
    columns: Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    across: bool | None = None,
    calendar: str | None = None,
    nonpositive: str = "error",
) -> pd.DataFrame:
    """Read a panel of time series from a file, a folder or a table in memory.

    A wide table has a column for each node, and a long table has a row for each period and node. The
    layout, the header, and the formats of dates and numbers are detected. If a file can be read in more
    than one way, the error names the option that decides between them.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV, Excel, Parquet or Stata file, which may be within gzip or zip; a folder or zip with one
        file for each node; or a table in memory.
    transform : {None, "log-return", "simple-return", "difference", "log"}, default None
        What to compute from the values x. By default they are returned as they are::

            "log-return"       log(x[t] / x[t-1])
            "simple-return"    x[t] / x[t-1] - 1
            "difference"       x[t] - x[t-1]
            "log"              log(x[t])

        Logarithms are natural, and returns are fractions, not percentages. The first three transforms
        lose the first period, and the period after a gap unless `calendar` is "own".
    value : str, optional
        The column that holds the values, such as "Close". It is needed if several columns could.
    node : str, optional
        The column that names the nodes of a long table. By default it is detected.
    time : str, optional
        The column that holds the periods. By default it is detected.
    max_jump : float, optional
        Treat as gaps the values whose absolute value exceeds this, in the units after the transform. By
        default all values are kept.
    duplicates : {"error", "first", "last"}, default "error"
        Whether to refuse a period that is repeated with different values, or to keep its first or its
        last row.
    dayfirst : bool, optional
        True if 01/02/2024 is 1 February, and False if it is 2 January. By default the order is inferred
        from all the dates together.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    encoding : str, optional
        The encoding of a text file, such as "cp1252". By default it is detected.
    sheet : str, optional
        The name of the sheet to read. It is needed if several sheets of a workbook hold tables.
    gaps : list of str, optional
        Codes that mean a missing value, such as "-999". Empty cells and the usual codes, such as "NA",
        are always gaps.
    table : int, optional
        Which table to read, counting from 1. It is needed if the file holds several.
    header : int or False, optional
        The row of the header, counting from 1 as in an editor. With False there is no header, and the
        columns are called "1", "2" and so on. By default the header is detected.
    skip : int or list of int, default 0
        The number of rows to ignore at the top, or a list of the rows to ignore, counting from 1.
    columns : list of str, optional
        Read only these columns and the periods. By default all columns are considered.
    where : dict, optional
        Read only the rows that have these labels in these columns, as in {"unit": "EUR"}. By default all
        rows are read.
    across : bool, optional
        True if the periods run across the top, with a row for each node, and False if they run down. By
        default this is detected.
    calendar : {None, "unpadded", "common", "own", "daily"}, default None
        How to treat periods without trade, such as holidays. By default every period is kept. "unpadded"
        drops the periods in which no node moves, and the other three do so too. "common" also drops the
        periods in which any node has a gap between its first value and its last. "own" computes each
        node's changes across its gaps, so it needs a transform to returns or differences. "daily" first
        takes each node's last value of each day.
    nonpositive : {"error", "gap", "absolute"}, default "error"
        How to treat prices at or below zero, which have no return or logarithm. "error" refuses them if
        the transform needs positive prices, and "gap" makes them gaps. "absolute" drops the minus sign,
        with which CRSP marks the midpoint of a quote, and makes zeros gaps.

    Returns
    -------
    DataFrame, periods x nodes
        The values, oldest period first, with NaN in the gaps. Nodes' labels from text files stay text, so
        that "000001" keeps its zeros. Pass the frame to `check_data` to see how the file was understood.

    Examples
    --------
    Write a long table of made-up prices, and read it as returns.

    >>> import ndar_bayes as ndar
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> text = '''date,ticker,close
    ... 2024-01-02,AAA,100
    ... 2024-01-02,BBB,50
    ... 2024-01-03,AAA,102
    ... 2024-01-03,BBB,49
    ... 2024-01-04,AAA,101
    ... 2024-01-04,BBB,51
    ... '''
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "prices.csv")
    ...     _ = path.write_text(text)
    ...     returns = ndar.read_panel(path, transform="simple-return")
    >>> returns.round(3)
                 AAA    BBB
    date
    2024-01-03  0.02 -0.020
    2024-01-04 -0.01  0.041
    """
    one_of(transform, "transform", TRANSFORMS)
    one_of(calendar, "calendar", CALENDARS)
    one_of(nonpositive, "nonpositive", NONPOSITIVE)
    if not isinstance(where, Mapping | None):
        raise NDARError('where must map columns to labels, as in {"unit": "EUR"}.')
    choices = Choices(
        value,
        node,
        time,
        one_of(duplicates, "duplicates", ("error", "first", "last")),
        None if table is None else whole_number(table, "table", 1),
        None if columns is None else as_list(columns),
        one_of(across, "across", (None, True, False)),
        where or {},
    )
    reading = Reading.of(
        encoding=encoding,
        sheet=sheet,
        header=header,
        skip=skip,
        decimal=decimal,
        dayfirst=dayfirst,
        gaps=gaps,
    )
    panel = _checked(_as_given(path, choices, reading), reading)
    panel = as_prices(panel, transform, nonpositive, reading)
    if not panel.count().sum():
        raise NDARError(
            "The data has periods and nodes, but no value. Check the export, <value>, <gaps> and "
            "<nonpositive>.",
            value=None,
            gaps=None,
            nonpositive=None,
        )
    if transform in CHANGES:
        require_changes(panel, transform, calendar)
    panel = on_calendar(panel, calendar, transform in CHANGES, reading)
    panel = transformed(panel, transform, calendar == "own")
    if max_jump is not None:
        given, panel = panel.count().sum(), mask_jumps(panel, max_jump)
        if given and not panel.count().sum():
            raise NDARError(
                f"Every value is beyond {max_jump:g}. It is in the data's units, after any transform: "
                "raise <max_jump>.",
                max_jump=None,
            )
        reading.note(
            f"{counted(given - panel.count().sum(), 'value')} beyond {max_jump:g} became gaps."
        )
    if transform is not None:
        reading.note(f"Each value is a {transform.replace('-', ' ')}.")
    notes = [note for note in reading.account if note not in reading.doubts]
    if len(notes) > _MOST_NOTES:
        notes = [*notes[: _MOST_NOTES // 2], "...", *notes[-_MOST_NOTES // 2 :]]
    panel.attrs = {READING: {"notes": notes, "doubts": list(reading.doubts)}}
    return panel


def read_covariate_file(path: PathLike) -> pd.DataFrame:
    """Read a file as `read_panel` does without options, but with true and false as 1 and 0."""
    reading = Reading()
    panel = _as_given(path, Choices(has_flags=True), reading)
    return _checked(panel, reading)


def _as_given(path: PathLike | PanelLike, choices: Choices, reading: Reading) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        return joined(
            [_from_frame(as_frame(path), "the data", choices, reading, None)], [""], reading
        )
    files = contents(path)
    several = len(files) > 1 or os.path.isdir(path)
    panels = [_read(file, choices, reading, file.stem if several else None) for file in files]
    if _share_a_name(panels):
        reading.note("The files' columns of labels do not tell them apart, so their names do.")
        panels = [
            each.set_axis([file.stem], axis=1) for each, file in zip(panels, files, strict=True)
        ]
    return joined(panels, [file.name for file in files], reading)


def _share_a_name(panels: list[pd.DataFrame]) -> bool:
    """Tell whether files of one series each give two the same label, such as their currency.

    Files that follow each other in time may well be of one node.
    """
    if any(panel.shape[1] != 1 for panel in panels):
        return False
    first: dict[Any, pd.DataFrame] = {}
    pairs = ((first.setdefault(panel.columns[0], panel), panel) for panel in panels)
    return any(
        one is not other and other.index.isin(one.index).mean() > 0.5 for one, other in pairs
    )


def _checked(panel: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Put the periods in order, and look at the reading as a whole."""
    panel = as_panel(panel.sort_index() if panel.index.dtype.kind in "Miuf" else panel)
    in_one_run(panel.index, reading)
    values = panel.to_numpy().T
    if codes := missing_codes(
        values, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    ):
        reading.warn(codes_message(codes, reading.gaps))
    first, last = map(period_name, panel.index[[0, -1]])
    reading.note(
        f"That gives {counted(panel.shape[1], 'node')} over {counted(len(panel), 'period')}, "
        f"{first} to {last}."
    )
    return panel


def _read(content: Content, choices: Choices, reading: Reading, stem: str | None) -> pd.DataFrame:
    if content.is_typed:
        frame = flags_as_numbers(read_typed(content)) if choices.has_flags else read_typed(content)
        return _from_frame(frame, content.name, choices, reading, stem)
    grid = read_grid(content, reading)
    grid = _with_flags_as_digits(grid) if choices.has_flags else grid
    grid = with_bare_codes(grid, choices)
    grid = grid if choices.across else without_affixes(grid)
    time = None if choices.across else time_column(grid, choices.time, reading)
    if (top := header_row(grid, time, choices, reading)) is not None:
        return across_panel(*across_table(grid, top, choices, reading))
    return to_panel(*panel_table(grid, choices, reading), stem, choices.time is None)


def _with_flags_as_digits(grid: Grid) -> Grid:
    digits = np.frompyfunc(lambda cell: str(FLAGS.get(cell.lower(), cell)), 1, 1)
    return replace(grid, cells=digits(grid.cells))


def _from_frame(
    frame: pd.DataFrame, name: str, choices: Choices, reading: Reading, stem: str | None
) -> pd.DataFrame:
    """Read a table whose columns already have types."""
    if reading.header is not None or reading.skip:
        raise NDARError(f"The columns of {name} have names already. Leave out header and skip.")
    if frame.columns.nlevels == 2:
        level = int("Price" in frame.columns.names[1:])
        field = choose_value(list(frame.columns.unique(level)), choices.value, name)
        frame, choices = frame.xs(field, axis=1, level=level), replace(choices, value=None)
    time = choices.time or period_column(frame)
    if time not in frame.columns or frame.index.nlevels > 1:
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            frame = frame.reset_index()
        time = choices.time or period_column(frame)
    table = Table(frame.set_axis(range(1, len(frame) + 1)), name, reading)
    is_across = (
        time is None and runs_over_time(list(frame.columns)) and frame.dtypes.iloc[0].kind != "f"
    )
    if is_across if choices.across is None else choices.across:
        return across_panel(table, choices)
    choose_table(["the only one"], choices.table, name)
    if time is None:
        worded = (
            each
            for each, dtype in frame.dtypes.items()
            if dtype.kind == "O" or each == frame.columns[0]
        )
        time = next(
            (
                each
                for each in worded
                if role_of(each) in ("date", "step") and _may_be_periods(frame[each])
            ),
            None,
        )
    else:
        time = column_named(time, list(frame.columns), name)
    return to_panel(table, replace(choices, time=time), stem, choices.time is None)


def _may_be_periods(column: pd.Series) -> bool:
    """Tell labels and decimal years from a series that happens to be called T or INDEX."""
    return column.dtype.kind != "f" or bool(
        column.between(1500, 2200).all() and column.diff().abs().median() <= 1
    )
