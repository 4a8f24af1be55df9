"""Finding the data rows in a file whose periods run down."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.choices import Choices
from ndar_bayes.data.layouts.headers import find_header, is_row_of_codes, with_corner
from ndar_bayes.data.layouts.periods import kind_of
from ndar_bayes.data.layouts.several_tables import one_table
from ndar_bayes.data.layouts.time_column import share, time_column
from ndar_bayes.errors import NDARError
from ndar_bayes.files.dates import is_date
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import TOTALS, Table, account_for, from_grid
from ndar_bayes.support.arrays import Array

_SAMPLE = 60


def _names_a_column(cell: str) -> bool:
    return role_of(cell) in ("date", "step") and not re.search(r"\d", cell)


def _each(cells: Array, test: Callable[[str], bool]) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([test(cell) for cell in distinct], bool)[codes]


def _numbers_in(row: Array) -> int:
    return sum(is_number(cell) for cell in row[row != ""][:_SAMPLE])


def _words_in(row: Array) -> int:
    return sum(not is_number(cell) and not is_gap(cell) for cell in row[row != ""][:_SAMPLE])


def panel_table(grid: Grid, choices: Choices, reading: Reading) -> tuple[Table, Choices]:
    """Return the table, and the choices with its period column and without any that it has used up."""
    if reading.header:
        grid = grid.rows(slice(grid.position(reading.header), None))
    column = time_column(grid, choices.time, reading)
    grid = with_corner(grid, column, reading)
    grid = one_table(grid, _dated(grid, column, reading), column, choices.table, reading)
    dated = _dated(grid, column, reading)
    header = find_header(grid, int(dated.argmax()), column, choices.value, reading)
    rows = _data_rows(grid, dated, header.row, column, reading)
    account_for(grid, header.row, rows, reading)
    names, time = header.names, None
    if column is not None:
        time = names[column] = names[column] or ("period" if "period" not in names else " period")
    if header.kept is not None:
        grid, names = replace(grid, cells=grid.cells[:, header.kept]), names[header.kept]
        choices = replace(choices, value=None)
    return from_grid(grid, names, rows, reading), replace(choices, time=time)


def _dated(grid: Grid, column: int | None, reading: Reading) -> Array:
    """Mark the rows of data: those with a period, or if there is no such column, with numbers."""
    cells = grid.cells
    if column is None:
        dated = np.array([_numbers_in(row) >= max(_words_in(row), 1) for row in cells])
        # Nodes may be numbered, and a first row of whole numbers then names them.
        dated[0] &= _numbers_in(cells[0]) > _words_in(cells[0])
        dated[0] &= reading.header is False or not all(cell.isdigit() for cell in cells[0] if cell)
    elif share(cells[:, column], kind_of) > 0.2:
        is_dates = share(cells[:, column], is_date) > 0.2
        strangers = (None, "numbers") if is_dates else (None,)
        dated = _each(cells[:, column], lambda cell: kind_of(cell) not in strangers)
        # Where each series has dates of its own, a longer one goes on below the first.
        row = cells[np.flatnonzero(dated)[:3][-1]]
        for other in (at for at in range(column + 1, len(row)) if is_dates and is_date(row[at])):
            dated |= _each(cells[:, column], is_gap) & _each(cells[:, other], is_date)
    else:
        dated = np.array([_numbers_in(row) > 0 for row in cells]) & ~_each(
            cells[:, column], _names_a_column
        )
    dated[0] &= not reading.header
    period: int | list[int] = [] if column is None else column
    starts = np.flatnonzero(dated & (np.sum(cells != "", axis=1) > 1))
    first = next(
        (row for row in starts[:_SAMPLE] if _numbers_in(np.delete(cells[row], period))), None
    )
    if first is None:
        raise NDARError(
            f"Found no rows of data in {grid.name}. It needs a header, then rows with a date and numbers."
        )
    # A date among the titles is no data, but the first periods may be all gaps.
    dated[: np.flatnonzero(~dated[:first]).max(initial=0)] = False
    return dated


def _data_rows(
    grid: Grid, dated: Array, header: int | None, column: int | None, reading: Reading
) -> Array:
    """Return the rows of data. Any other row with numbers in it must be codes or totals, or is refused."""
    cells, rows = grid.cells, np.flatnonzero(dated)
    strays = []
    for row in np.setdiff1d(np.arange(0 if header is None else header + 1, len(cells)), rows):
        if not _numbers_in(cells[row]) or (
            header is not None and np.array_equal(cells[row], cells[header])
        ):
            continue
        line = f"row {grid.lines[row]} of {grid.name}"
        if row < rows[0] and is_row_of_codes(cells[row], cells[rows[0]], column or 0):
            reading.warn(f"Left out {line} ({cells[row, column or 0]!r}), which holds codes.")
        elif row > rows[-1] and any(TOTALS.fullmatch(cell) for cell in cells[row]):
            reading.warn(f"Left out {line}, which holds totals.")
        elif not _is_remark(grid, int(row), rows):
            strays.append(row)
    if strays:
        found = (
            f"Row {grid.lines[strays[0]]} of {grid.name} has numbers, but "
            f"{cells[strays[0], column or 0]!r} is not a period like the others. Correct it"
        )
        if len(strays) > 10:
            raise NDARError(f"{found}, and {len(strays) - 1:,} more such rows.")
        raise NDARError(
            found + ", or leave out such rows with <skip>.",
            skip=(*reading.skip, *grid.lines[strays].tolist()),
        )
    return rows


def _is_remark(grid: Grid, row: int, data: Array) -> bool:
    """Tell a title or a footnote with a number in it, by its words and its other width."""
    words, numbers = _words_in(grid.cells[row]), _numbers_in(grid.cells[row])
    shortfall = grid.widths[data[-1]] - grid.widths[row]
    is_prose = words > 0 if shortfall > 0 else shortfall < 0 and words > numbers
    return is_prose and not data[0] < row < data[-1]
