"""Finding the header, the period column and the data rows in a file of a panel."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing, warn
from ndar_bayes.files.dates import is_date, is_serial
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import TOTALS, Table, from_grid

_SAMPLE = 60
PRICE_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}


def _is_count(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,18}", cell)) or is_serial(cell)


def _each(cells: Array, test: Callable[[str], bool]) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([test(cell) for cell in distinct], bool)[codes]


def _share(cells: Array, test: Callable[[str], bool]) -> float:
    """Return the share of a line's last cells that pass a test; titles are at the other end."""
    cells = cells[cells != ""][-_SAMPLE:]
    return float(np.mean([test(cell) for cell in cells])) if len(cells) else 0.0


def panel_table(
    grid: Grid, time: str | None, value: str | None, reading: Reading
) -> tuple[Table, str | None, str | None]:
    """Return the table, its period column if it has one, and `value` unless the header used it."""
    column = _time_column(grid, time)
    if column is None and any(_runs_over_time(row) for row in grid.cells[:10]):
        top = next(at for at, row in enumerate(grid.cells) if _runs_over_time(row))
        turned = grid.cells[top:][np.sum(grid.cells[top:] != "", axis=1) > 1].T
        places = np.arange(1, len(turned) + 1)
        name = f"{grid.name} (turned, as its periods run across)"
        grid = Grid(name, turned, places, np.full(len(turned), turned.shape[1]), grid.separator)
        column = 0
    cells = grid.cells
    if column is None:
        dated = np.array([_numbers_in(row) > _words_in(row) for row in cells])
    else:
        test = is_date if _share(cells[:, column], is_date) > 0.2 else _is_count
        dated = _each(cells[:, column], lambda cell: test(cell) or is_serial(cell))
    starts = np.flatnonzero(dated & (np.sum(cells != "", axis=1) > 1))
    period: int | list[int] = [] if column is None else column
    numeric = (int(row) for row in starts[:_SAMPLE] if _numbers_in(np.delete(cells[row], period)))
    first = next(numeric, None)
    if first is None:
        raise NDARError(
            f"Found no rows of data in {grid.name}. It needs a header, then rows with a date and numbers."
        )
    while first and dated[first - 1]:
        first -= 1
    header, used, kept = _header(grid, first, column, value)
    rows = _data_rows(grid, dated, first, used, column)
    if kept is not None:
        grid, header, value = replace(grid, cells=grid.cells[:, kept]), header[kept], None
    if column is not None and not header[column]:
        header[column] = "period" if "period" not in header else " period"
    return from_grid(grid, header, rows, reading), None if column is None else header[column], value


def _numbers_in(row: Array) -> int:
    return sum(is_number(cell) for cell in row[row != ""][:_SAMPLE])


def _words_in(row: Array) -> int:
    return sum(not is_number(cell) and not is_gap(cell) for cell in row[row != ""][:_SAMPLE])


def _runs_over_time(row: Array) -> bool:
    years = _share(row[1:], lambda cell: bool(re.fullmatch(r"(19|20)\d\d", cell)))
    return int(np.sum(row != "")) > 3 and max(_share(row[1:], is_date), years) > 0.8


def _is_dated(cells: Array, announced: bool) -> bool:
    share = _share(cells, is_date)
    return share > 0.4 and (share > 0.9 or announced or _share(cells, is_number) < 0.4)


def _time_column(grid: Grid, time: str | None) -> int | None:
    cells, top = grid.cells, grid.cells[:_SAMPLE]
    if time is not None:
        if not len(found := np.argwhere(top == time)):
            raise NDARError(
                f"{grid.name} has no column {time!r}. Check <time> against its header.", time=...
            )
        return int(found[0, 1])
    # In a wide table the periods are at one end or have a telling name.
    ends = [column for column in range(cells.shape[1]) if not 12 <= column < cells.shape[1] - 3]
    roles = {column: {role_of(cell) for cell in top[:12, column]} for column in ends}
    dates = [column for column in ends if _is_dated(cells[:, column], "date" in roles[column])]
    counts = [column for column in ends if _share(cells[:, column], _is_count) > 0.4]
    named = [column for column in dates + counts if "date" in roles[column]]
    named = named or dates or [column for column in counts if "step" in roles[column]]
    if named:
        return named[0]
    leading = next((column for column in ends if (cells[:, column] != "").any()), 0)
    if leading in counts:
        steps = np.diff(
            [float(cell.replace(",", ".")) for cell in cells[:, leading] if _is_count(cell)][1:]
        )
        if np.all(steps >= 0) or np.all(steps <= 0):
            return leading
    return None


def _header(
    grid: Grid, first: int, column: int | None, value: str | None
) -> tuple[Array, int, Array | None]:
    """Return the columns' names, the last row that they came from, and any choice of columns."""
    cells = grid.cells
    needed = (cells[first : first + _SAMPLE] != "").mean(axis=0) > 0.5
    needed[[0, column or 0]] = False
    full = [row for row in range(first) if needed.any() and np.mean(cells[row, needed] != "") > 0.9]
    full = full or [row for row in range(first) if cells[row, 1:].any()][-1:]
    if not full and first == 0 and column is None and _is_label_row(cells[0]):
        return cells[0].copy(), 0, None
    if not full:
        raise NDARError(f"{grid.name} has no header. Add a first row that names the columns.")
    fields = [row for row in full if {cell.lower() for cell in cells[row, needed]} & PRICE_FIELDS]
    tickers = [row for row in full if cells[row, 0].lower() in ("ticker", "symbols")]
    if fields and tickers and fields[0] != tickers[0]:
        # yfinance: one row names the field and another the ticker.
        names = cells[fields[0]]
        kept = names == choose_value(
            list(dict.fromkeys(names[1:][names[1:] != ""])), value, grid.name
        )
        kept[0] = True
        return np.array(["Date", *cells[tickers[0], 1:]], object), max(fields[0], tickers[0]), kept

    def merit(row: int) -> tuple[bool, bool, bool, int]:
        names = cells[row][cells[row] != ""]
        timely = column is not None and role_of(cells[row, column]) in ("date", "step")
        adjoining = grid.lines[first] - grid.lines[row] == first - row
        return timely, len(set(names)) == len(names), adjoining, -row

    best = max(full, key=merit)
    return cells[best].copy(), best, None


def _is_label_row(row: Array) -> bool:
    return all(cell.isdigit() for cell in row if cell)


def choose_value(candidates: list[str], value: str | None, name: str) -> str:
    """Return the column or field that holds the values, or ask for it."""
    if value is None and len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise NDARError(f"{name} has no column of numbers. Check that it is the right file.")
    if value is None:
        raise NDARError(
            f"{name} has several candidate value columns: {listing(candidates, 8)}. Choose one "
            "with <value>.",
            value=...,
        )
    matches = [each for each in candidates if each == value] or [
        each for each in candidates if str(each).lower() == str(value).lower()
    ]
    if len(matches) != 1:
        raise NDARError(f"{name} has no value column {value!r}. It has {listing(candidates, 8)}.")
    return matches[0]


def _data_rows(grid: Grid, dated: Array, first: int, header: int, column: int | None) -> Array:
    """Return the rows of data. Any other row with numbers in it must be a total, or is refused."""
    cells, rows = grid.cells, np.flatnonzero(dated)
    rows = rows[rows >= max(first, header + 1)]
    for row in np.setdiff1d(np.arange(header + 1, len(cells)), rows):
        if np.array_equal(cells[row], cells[header]) or not _numbers_in(cells[row]):
            continue
        label = cells[row, column or 0]
        if row > rows[-1] and any(TOTALS.fullmatch(cell) for cell in cells[row]):
            warn(f"Left out row {grid.lines[row]} of {grid.name}, which holds totals.")
        elif not (
            row > rows[-1] and grid.widths[row] < grid.widths[rows[-1]] and _words_in(cells[row])
        ):
            raise NDARError(
                f"Row {grid.lines[row]} of {grid.name} has numbers, but {label!r} is not a period like "
                "the others. Correct it, or delete the row."
            )
    return rows
