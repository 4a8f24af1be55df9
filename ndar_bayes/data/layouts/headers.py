"""Which row names the columns of a panel, and what they are called."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ndar_bayes.data.layouts.choices import PRICE_FIELDS, choose_value
from ndar_bayes.errors import NDARError
from ndar_bayes.files.dates import is_date, is_serial
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import numbered
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array

_SAMPLE = 60
_CODE_LABEL = re.compile(
    r".*:|t?codes?|transform\w*|factors?|id|mnemonic|units?|scale|line", re.IGNORECASE
)


class Header(NamedTuple):
    """The columns' names, the last row that they came from, and any choice of columns by `value`."""

    names: Array
    row: int | None
    kept: Array | None = None


def with_corner(grid: Grid, column: int | None, reading: Reading) -> Grid:
    """Move right a header that has no cell above the periods, as R and aligned text write it."""
    cells, widths = grid.cells, grid.widths
    if column != 0 or not grid.separator or reading.header is False:
        return grid
    extents = cells.shape[1] - (cells[:, ::-1] != "").argmax(axis=1)
    usual = int(np.median(extents))
    short = [
        row
        for row in np.flatnonzero((extents[:-1] == usual - 1) & (extents[1:] == usual))
        if (cells[row, : usual - 1] != "").all()
        and (widths[row] < usual or grid.separator == " ")
        and not role_of(cells[row, 0])
        and not _is_value(cells[row, 0])
        and _is_value(cells[row + 1, 0])
    ]
    if not short or usual < 3:
        return grid
    reading.warn(
        f"The header of {grid.name} has one name too few. The column without one is taken to be the first."
    )
    cells, widths = cells.copy(), widths.copy()
    cells[short], widths[short] = np.roll(cells[short], 1, axis=1), usual
    return replace(grid, cells=cells, widths=widths)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def find_header(grid: Grid, first: int, column: int | None, value: Any, reading: Reading) -> Header:
    """Choose among the rows above the `first` of data."""
    cells = grid.cells
    if reading.header is False:
        return Header(numbered(grid.rows(slice(first, None))), None)
    needed = (cells[first : first + _SAMPLE] != "").mean(axis=0) > 0.5
    needed[[0, column or 0]] = False
    starts = [at for at, cell in enumerate(cells[first]) if _begins_series(cell, cells[:first, at])]
    if len(starts) > 1 and first and (header := _side_by_side(grid, first, starts, value)):
        return header
    if reading.header:
        return Header(cells[0].copy(), 0)
    full = [row for row in range(first) if needed.any() and np.mean(cells[row, needed] != "") > 0.9]
    full = full or [row for row in range(first) if cells[row, 1:].any()][-1:]
    if not full:
        raise _without_header(grid, first)
    fields = [row for row in full if {cell.lower() for cell in cells[row, needed]} & PRICE_FIELDS]
    tickers = [row for row in full if cells[row, 0].lower() in ("ticker", "symbols")]
    if fields and tickers and fields[0] != tickers[0]:
        # yfinance: one row names the field and another the ticker.
        names = cells[fields[0]]
        kept = names == choose_value(list(dict.fromkeys(filter(None, names[1:]))), value, grid.name)
        kept[0] = True
        return Header(
            np.array(["Date", *cells[tickers[0], 1:]], object), max(fields[0], tickers[0]), kept
        )

    def merit(row: int) -> tuple[bool, bool, bool, int]:
        # Each failed series of an export has the same name, such as #ERROR.
        names = [name for name in cells[row] if name and name[0] != "#"]
        timely = column is not None and role_of(cells[row, column]) in ("date", "step")
        adjoining = grid.lines[first] - grid.lines[row] == first - row
        # The upper row is preferred, as descriptions follow a header. In space-separated text the lower
        # row is, because a title also splits into words that look like names.
        return (
            timely,
            len(set(names)) == len(names),
            adjoining,
            row if grid.separator == " " else -row,
        )

    best = max(full, key=merit)
    return Header(cells[best].copy(), best)


def _begins_series(cell: str, above: Array) -> bool:
    return is_date(cell) or (is_serial(cell) and any(role_of(name) == "date" for name in above))


def _side_by_side(grid: Grid, first: int, starts: list[int], value: Any) -> Header | None:
    """Name series that each have a column of dates, where their name is above it, or in a row of titles."""
    cells = grid.cells
    used = (cells[first : first + _SAMPLE] != "").any(axis=0)
    blocks = np.split(np.arange(cells.shape[1]), starts)[1:]
    values = [block[1:][used[block[1:]]] for block in blocks]
    fields = [tuple(cells[first - 1, columns]) for columns in values]
    if len(set(fields)) > 1 or not fields[0]:
        return None
    for row in reversed(range(first)):
        # A title may stand anywhere above its block.
        titles = [
            next((cell for cell in cells[row, block] if cell and cell not in fields[0]), "")
            for block in blocks
        ]
        if all(titles) and len(set(titles)) == len(titles) and role_of(titles[0]) != "date":
            break
    else:
        return None
    field = fields[0].index(choose_value(fields[0], value, grid.name)) if any(fields[0]) else 0
    names = np.full(cells.shape[1], "", object)
    for start, columns, title in zip(starts, values, titles, strict=True):
        names[[start, columns[field]]] = "Date", title
    return Header(names, first - 1, names != "")


def _without_header(grid: Grid, first: int) -> NDARError:
    found = Message(
        " has no header. Add a row of names, or number the columns with <header>.", header=False
    )
    if _are_bars(grid.cells[first : first + _SAMPLE, 1:5]):
        found += Message(
            " Columns 2 to 5 look like open, high, low and close; for the last, also give <value>.",
            value="5",
        )
    return NDARError(grid.name + found)


def _are_bars(cells: Array) -> bool:
    try:
        opening, high, low, close = cells.astype(float).T
    except ValueError:
        return False
    return len(cells) > 2 and bool(
        np.all((high >= np.maximum(opening, close)) & (low <= np.minimum(opening, close)))
    )


def is_row_of_codes(row: Array, first_of_data: Array, column: int) -> bool:
    """Tell codes under the header from a first row of data whose period is mistyped."""

    def has_decimals(cells: Array) -> bool:
        others = np.delete(cells, column)[:_SAMPLE]
        return any(is_number(cell) and not cell.isdigit() for cell in others)

    return bool(_CODE_LABEL.fullmatch(row[column])) or (
        has_decimals(first_of_data) and not has_decimals(row)
    )
