"""A table with named columns, whose messages point to the row and column in the file."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.containers import Content, one_content
from ndar_bayes.files.dates import is_date, parse_dates
from ndar_bayes.files.grids import Grid, read_grid
from ndar_bayes.files.numbers import is_number, parse_numbers
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import find_column, role_of
from ndar_bayes.files.typed import read_typed
from ndar_bayes.support.arrays import Array

TOTALS = re.compile(r"(grand )?totals?|sum|summe|average|mean|合计|总计|平均值?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|units?\b.*|没有单位|单位.*|%|-+|text|string", re.IGNORECASE)
_HEADER_ROWS = 40


@dataclass(frozen=True)
class Table:
    """Named columns. From a text file or workbook they hold text, and the index the row numbers.

    `header` is "named"; or "guessed" if the first row could also be data; or "none" if the columns are
    only numbered.
    """

    frame: pd.DataFrame
    name: str
    reading: Reading
    separator: str = ","
    header: str = "named"

    def find(self, role: str) -> Any:
        """Return the name of the column that plays a role, or None."""
        return find_column(self.frame.columns, role)

    def rows(self, chosen: Any) -> Self:
        """Return the table with only the chosen rows."""
        return replace(self, frame=self.frame[chosen])

    def labels(self, column: Any) -> pd.Series:
        """Return a column as it stands, with NaN where it is empty. "NA" is a label."""
        values = self.frame[column].astype(object)
        return values.mask(values.isna() | values.isin([""]))

    def text(self, columns: Sequence[Any]) -> tuple[Array, Callable[[int], str]]:
        """Return the columns' cells row by row, and a function that names the one at a position."""
        part = self.frame[list(columns)]
        cells = part.to_numpy(dtype=object, na_value="").ravel()
        if pd.api.types.infer_dtype(cells) != "string":
            cells = np.array([str(cell) for cell in cells], object)

        def where(position: int) -> str:
            row, column = divmod(position, len(columns))
            return f"in row {part.index[row]}, column {columns[column]} of {self.name}"

        return cells, where

    def numbers(self, columns: Sequence[Any], may_be_gaps: bool = False) -> Array:
        """Read columns as (rows, columns) floats, with NaN in the gaps."""
        out = np.empty((len(self.frame), len(columns)))
        dtypes = self.frame.dtypes
        typed = np.array([dtypes[column].kind in "fiu" for column in columns], bool)
        names = pd.Index(columns, dtype=object, tupleize_cols=False)
        out[:, typed] = self.frame[names[typed]].to_numpy(dtype=float, na_value=np.nan)
        cells, where = self.text(list(names[~typed]))
        values = parse_numbers(cells, where, self.separator, self.reading, may_be_gaps)
        out[:, ~typed] = values.reshape(len(out), int((~typed).sum()))
        # A code such as -999 is also a gap where it is stored as a number or written as -999.0.
        out[np.isin(out, pd.to_numeric(list(self.reading.gaps), errors="coerce"))] = np.nan
        return out

    def dates(self, column: Any) -> pd.DatetimeIndex:
        """Read a column as dates without a time zone."""
        values = self.frame[column]
        if values.dtype.kind == "M" and values.notna().all():
            return pd.DatetimeIndex(values).tz_localize(None)
        return parse_dates(*self.text([column]), self.reading).tz_localize(None)


def as_table(source: Any, what: str, reading: Mapping[str, Any]) -> Table:
    """Return a table of labels, such as edges, from a file or from memory."""
    options = Reading.of(**reading)
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return table_of(one_content(source), what, options)
    if isinstance(source, pd.Series) or (
        isinstance(source, Mapping) and not any(map(np.ndim, source.values()))
    ):
        source = list(source.items())
    try:
        frame = source.to_pandas() if hasattr(source, "to_pandas") else pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise NDARError(
            f"The {what} are not a table. Pass a DataFrame or the path of a file."
        ) from error
    return _checked(Table(frame, f"the {what}", options), what)


def table_of(content: Content, what: str, reading: Reading) -> Table:
    """Return the table of labels in one file."""
    if content.is_typed:
        return _checked(Table(read_typed(content), content.name, reading), what)
    return _checked(labelled_table(read_grid(content, reading), reading), what)


def _checked(table: Table, what: str) -> Table:
    if table.frame.shape[1] == 1 and table.frame.index.dtype.kind not in "iu":
        table = replace(table, frame=table.frame.reset_index())
    if table.frame.empty or table.frame.shape[1] < 2:
        raise NDARError(
            f"Found no {what}: {table.name} must have at least two columns and one row."
        )
    if not table.frame.columns.is_unique:
        repeated = table.frame.columns[table.frame.columns.duplicated()]
        raise NDARError(
            f"Columns of {table.name} have the same name: {listing(repeated)}. Rename one."
        )
    return table


def from_grid(grid: Grid, header: Array, rows: Array, reading: Reading) -> Table:
    """Cut a table out of a grid, refusing rows whose cells would land in the wrong columns."""
    cells, widths, lines = grid.cells[rows], grid.widths[rows], grid.lines[rows]
    filled, named = cells != "", int(np.flatnonzero(header != "").max(initial=0)) + 1
    if (beyond := filled[:, named:].any(axis=1)).any():
        raise NDARError(
            f"Row {lines[beyond][0]} of {grid.name} has more cells than the header has names. Name "
            "every column, and quote any cell that contains the separator."
        )
    if (short := widths < named).any() and np.mean(short) < 0.5:
        reading.warn(
            f"Row {lines[short][0]} of {grid.name} has fewer cells than the header, so its last columns "
            "are read as empty. Check that the file is not cut short."
        )
    kept = (header != "") | filled.any(axis=0)
    frame = pd.DataFrame(cells[:, kept], lines, pd.Index(header[kept].tolist()), dtype=object)
    return Table(frame, grid.name, reading, grid.separator)


def numbered(grid: Grid) -> Array:
    """Return the names of columns that have no header: "1", "2" and so on."""
    width = np.flatnonzero((grid.cells != "").any(axis=0)).max() + 1
    return np.array([str(at + 1) * bool(at < width) for at in range(grid.cells.shape[1])], object)


def account_for(grid: Grid, header: int | None, rows: Array, reading: Reading) -> None:
    """Note which rows are the header and the data, and which are neither."""
    head = "no header" if header is None else f"its header in row {grid.lines[header]}"
    others = np.setdiff1d(
        np.arange(len(grid.lines)), [*rows, *([] if header is None else [header])]
    )
    rest = (
        f" Left out as titles, descriptions or notes: {grid.spans(others)}." if len(others) else ""
    )
    data = f"data in {grid.spans(rows)}" if len(rows) else "no data"
    reading.note(f"{os.path.basename(grid.name)} has {head}, and {data}.{rest}")


def labelled_table(grid: Grid, reading: Reading) -> Table:
    """Find the header and body of a table of labels, among titles, units and footnotes."""
    cells = grid.cells
    first = grid.position(reading.header) if reading.header else _likeliest_header(grid)
    header, rows, kind = cells[first], list(range(first + 1, len(cells))), "named"
    numeric = np.array(
        [np.mean(list(map(_is_value, each)) or [False]) > 0.6 for each in cells[rows[:200]].T]
    )
    if (
        rows
        and grid.separator
        and set(grid.widths[rows]) == {grid.widths[first] + 1}
        and cells[rows, -1].any()
    ):
        # R's write.table gives the row names no name.
        header = np.roll(header, 1)
    if reading.header is None and header[0] and not any(map(role_of, header)):
        is_like_the_rest = numeric.any() and np.array_equal(list(map(_is_value, header)), numeric)
        recurs = np.count_nonzero(header != "") <= 5 and set(header) & set(cells[rows].ravel()) - {
            ""
        }
        is_matrix = set(header[1:]) - {""} == set(cells[rows, 0]) and len(rows) > 3
        kind = "none" if (is_like_the_rest or recurs) and not is_matrix else "guessed"
    if kind == "none" or reading.header is False:
        header, rows, kind = numbered(grid.rows(slice(first, None))), [first, *rows], "none"
    while rows and kind != "none" and _is_description(cells[rows[0]], numeric):
        rows.pop(0)
    while rows and _is_footer(cells[rows[-1]], grid.widths[rows[-1]], numeric):
        rows.pop()
    if kind != "none":
        rows = [
            row
            for row in rows
            if cells[row, 0] != header[0] or not np.array_equal(cells[row], header)
        ]
    account_for(grid, None if kind == "none" else first, np.array(rows, int), reading)
    if lost := [
        row
        for row in range(first)
        if (cells[row] != "").sum() >= (header != "").sum() and any(map(is_number, cells[row]))
    ]:
        reading.warn(
            f"Left out {grid.spans(np.array(lost))} of {grid.name}, above the header. If the table begins "
            "there, give <header>.",
            header=[int(grid.lines[lost[0]]), False],
        )
    return replace(from_grid(grid, header, np.array(rows, int), reading), header=kind)


def _likeliest_header(grid: Grid) -> int:
    """Return the row that names the most known columns, or else the first that is as full as the rest."""
    cells = grid.cells
    filled = np.sum(cells != "", axis=1)
    full = filled >= max(2, np.median(filled))
    # A matrix's header has an empty corner, or none.
    short = (filled >= 2) & (filled == np.median(filled) - 1)
    full |= short & ((cells[:, 0] == "") | (filled == len(cells) - 1 - np.arange(len(cells))))
    top = cells[:_HEADER_ROWS]
    announced = [
        len(set(map(role_of, row)) - {None}) * (filled[at] > 1) for at, row in enumerate(top)
    ]
    ranks = [(count * (full[at] or count > 1), full[at], -at) for at, count in enumerate(announced)]
    first = -max(ranks)[2]
    # The description under a header, as CSMAR writes it, may announce more than the header itself.
    adjoins = first and grid.lines[first] == grid.lines[first - 1] + 1
    return first - 1 if adjoins and full[first - 1] and announced[first - 1] else first


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_description(row: Array, numeric: Array) -> bool:
    """Tell a row of descriptions or units from a first row of data."""
    if any(_is_value(cell) for cell in row):
        return False
    words = [cell for cell in row if cell]
    if (
        all(_UNIT.fullmatch(cell) for cell in words)
        or sum(role_of(cell) is not None for cell in words) > 1
    ):
        return True
    # With labels in place and a word for a number, it is data with a mistake, to be reported.
    return bool(numeric.any()) and (row[0] == "" or (numeric[0] and role_of(row[0]) is not None))


def _is_footer(row: Array, width: int, numeric: Array) -> bool:
    pairs = zip(row, numeric, strict=True)
    words = [cell for cell, number in pairs if cell and not (number and _is_value(cell))]
    if len(words) == 1 and TOTALS.fullmatch(words[0]) and "" in row:
        return True
    remark = re.match(r"[#*©]|(source|note|数据来源|注)s?\s*[:\uff1a]", row[0], re.IGNORECASE)
    return bool(remark) or (
        np.count_nonzero(row != "") == 1 and bool(row[0]) and (width == 1 or " " in row[0])
    )
