"""Several tables in one file: each new header starts one, and so does each kind of period."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ndar_bayes.data.layouts.choices import choose_table
from ndar_bayes.data.layouts.periods import kinds_of
from ndar_bayes.errors import NDARError
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.support.arrays import Array


class _Part(NamedTuple):
    """Positions in the grid: of all the rows from its first title on, of its header, and of its data."""

    extent: Array
    header: int | None
    data: Array
    kind: str = ""


def one_table(
    grid: Grid, dated: Array, column: int | None, chosen: int | None, reading: Reading
) -> Grid:
    """Return the rows of the chosen table. `dated` marks the rows of data, by the period in `column`."""
    parts = _under_headers(grid, dated, column or 0)
    if len(parts) > 1 and chosen is None and _are_pages(grid, parts, column or 0):
        if titles := [title for part in parts[1:] if (title := _title(grid, part))]:
            reading.warn(
                f"Read {grid.name} as one table, although {titles[0]!r} interrupts it. To read one part, "
                "give <table>.",
                table=1,
            )
        parts = [_Part(np.arange(len(dated)), parts[0].header, np.flatnonzero(dated))]
    if column is not None:
        parts = [each for part in parts for each in _by_kind(grid, part, column)]
    descriptions = [_described(grid, part, column) for part in parts]
    position = choose_table(descriptions, chosen, grid.name)
    if len(parts) == 1:
        return grid
    reading.note(f"Of {len(parts)} tables, only this is read: {descriptions[position]}.")
    return grid.rows(parts[position].extent)


def _under_headers(grid: Grid, dated: Array, column: int) -> list[_Part]:
    cells, data = grid.cells, np.flatnonzero(dated)
    corners = {"", *cells[: data[0], column]}

    def is_header(row: int, below: int) -> bool:
        names = np.delete(cells[row], column)[np.delete(cells[below], column) != ""]
        if not len(names) or np.mean([not is_gap(name) or name == "NA" for name in names]) < 0.9:
            return False
        return cells[row, column] in corners or role_of(cells[row, column]) in ("date", "step")

    header = next((row for row in reversed(range(data[0])) if is_header(row, data[0])), None)
    # For each part: its first row, its header, and the rows above that it borrows a header from.
    starts, headers, borrowed = [0], [header], [np.arange(0)]
    for at in np.flatnonzero(np.diff(data) > 1):
        between = range(data[at] + 1, data[at + 1])
        # A row of values that has lost its period is a mistake, to be reported, and no header.
        rows = [row for row in between if not _has_decimals(cells[row])]
        found = [row for row in rows if is_header(row, data[at + 1])]
        if found or (len(rows) == len(between) and header is not None):
            header = found[-1] if found else header
            starts.append(between[0])
            headers.append(header)
            borrowed.append(np.array([] if found else [header], int))
    extents = map(np.append, borrowed, np.split(np.arange(len(cells)), starts[1:]))
    return [
        _Part(extent, header, extent[dated[extent]])
        for extent, header in zip(extents, headers, strict=True)
    ]


def _has_decimals(row: Array) -> bool:
    return any(is_number(cell) and not cell.isdigit() for cell in row[:60])


def _are_pages(grid: Grid, parts: list[_Part], column: int) -> bool:
    """Tell whether the parts go on from each other under one header, as files joined end to end do."""
    cells = grid.cells
    if len({None if part.header is None else tuple(cells[part.header]) for part in parts}) > 1:
        return False
    kinds = kinds_of(np.array([cells[part.data[0], column] for part in parts], object))
    if len(set(kinds)) > 1:
        return False
    # The rows of a long table differ by their labels, or by an id that is constant within a part.
    first = cells[parts[0].data]
    is_key = np.array([not (is_number(cell) or is_gap(cell)) for cell in first[0]])
    is_key |= np.array([role_of(name) == "node" for name in cells[parts[0].header or 0]])
    is_key |= np.all(
        [(cells[part.data] == cells[part.data[0]]).all(axis=0) for part in parts], axis=0
    ) & (len(first) > 2)
    is_key[column] = True
    seen: dict[tuple[str, ...], tuple[str, ...]] = {}
    for part in parts:
        rows = {tuple(row[is_key]): tuple(row) for row in cells[part.data]}
        if np.mean([seen.get(key, row) != row for key, row in rows.items()]) > 0.5:
            return False
        seen |= rows
    return True


def _by_kind(grid: Grid, part: _Part, column: int) -> list[_Part]:
    kinds = kinds_of(grid.cells[part.data, column])
    counts = Counter(filter(None, kinds))
    if len(counts) < 2:
        return [part]
    (usual, _), *_, (rare, count) = counts.most_common()
    if count == 1:
        row = part.data[kinds == rare][0]
        raise NDARError(
            f"Row {grid.lines[row]} of {grid.name} has the period {grid.cells[row, column]!r}, but the "
            f"others are {usual}. Correct it, or leave it out with <skip>.",
            skip=(int(grid.lines[row]),),
        )
    return [
        _Part(
            np.setdiff1d(part.extent, part.data[kinds != kind]),
            part.header,
            part.data[kinds == kind],
            kind,
        )
        for kind in counts
    ]


def _title(grid: Grid, part: _Part) -> str:
    """Return the last line of text above a part's data, unless it only counts pages."""
    rows = [row for row in part.extent if row < part.data[0] and row != part.header]
    lines = [
        " ".join(filter(None, grid.cells[row]))
        for row in rows
        if np.sum(grid.cells[row] != "") == 1 or row < (part.header or 0)
    ]
    return next(
        (line[:60] for line in reversed(lines) if not re.search(r"(?i)\bpage\b|contin", line)), ""
    )


def _described(grid: Grid, part: _Part, column: int | None) -> str:
    title = _title(grid, part)
    name = f"{title!r}, " * bool(title) + f"{part.kind}, " * bool(part.kind)
    first, last = part.data[[0, -1]]
    periods = (
        "" if column is None else f" ({grid.cells[first, column]} to {grid.cells[last, column]})"
    )
    return f"{name}rows {grid.lines[first]} to {grid.lines[last]}{periods}"
