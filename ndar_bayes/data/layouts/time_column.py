"""Which column of a file holds the periods."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.periods import kind_of, without_affix
from ndar_bayes.errors import NDARError
from ndar_bayes.files.dates import is_date
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.support.arrays import Array

_SAMPLE = 60
_TOP_ROWS = 12


def share(cells: Array, test: Callable[[str], object]) -> float:
    """Return the share of a column's last cells that pass a test; titles are at the other end."""
    cells = cells[cells != ""][-_SAMPLE:]
    return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


def _body(grid: Grid) -> Array:
    """Return the cells without lone titles and notes, and without the likely header."""
    return grid.cells[np.sum(grid.cells != "", axis=1) > 1][1:]


def time_column(grid: Grid, time: str | None, reading: Reading) -> int | None:
    """Return the position of the column of periods, or None."""
    cells, body = grid.cells, _body(grid)
    if time is not None:
        return _chosen(grid, str(time), reading)
    # In a wide table the periods are at one end or have a telling name.
    ends = [column for column in range(cells.shape[1]) if not 12 <= column < cells.shape[1] - 3]
    names = {column: _telling_name(cells[:_TOP_ROWS], column) for column in ends}
    roles = {column: role_of(name) for column, name in names.items()}
    dates = [column for column in ends if _holds_dates(body[:, column], roles[column] == "date")]
    # The same date in every row, beside a column of periods, says when the file was made.
    if any(roles.values()):
        dates = [column for column in dates if len(set(body[:, column])) > 1 or roles[column]]
    # pandas leaves its index without a name.
    if named := [
        column for column in dates if roles[column] == "date" or not (column or cells[0, 0])
    ]:
        return named[0]
    counts = [column for column in ends if _counts_periods(body[:, column], names[column])]
    days = [
        column
        for column in counts
        if share(body[:, column], lambda cell: kind_of(cell) == "days") > 0.5
    ]
    announced = [column for column in (days if dates else counts) if roles[column] == "date"]
    stepped = [column for column in counts if roles[column]]
    if found := announced or dates or [column for column in stepped if not names[column].isupper()]:
        return found[0]
    leading = next((column for column in ends if (cells[:, column] != "").any()), 0)
    if leading in counts and _is_calendar(body[:, leading]):
        return leading
    if stepped or (leading in counts and _runs_one_way(cells[:, leading])):
        return (stepped or [leading])[0]
    return next(
        (column for column in ends if roles[column] and share(body[:, column], is_number) < 0.2),
        None,
    )


def _chosen(grid: Grid, time: str, reading: Reading) -> int:
    if reading.header is False and time.isdigit() and 0 < int(time) <= grid.cells.shape[1]:
        return int(time) - 1
    top = grid.cells[:_SAMPLE]
    matches = (
        top == time if (top == time).any() else np.strings.lower(top.astype(str)) == time.lower()
    )
    if not len(found := np.argwhere(matches)):
        raise NDARError(
            f"{grid.name} has no column {time!r}. Check <time> against its header.", time=None
        )
    return int(found[0, 1])


def _telling_name(top: Array, column: int) -> str:
    """Return a name such as 'date' or 'year' at the head of a column; "" if there is none."""
    for row, name in enumerate(top[:, column]):
        # Further down, beside a date, T is a ticker.
        if role_of(name) in ("date", "step") and not (row and any(map(is_date, top[row, :12]))):
            return str(name)
    return ""


def _holds_dates(cells: Array, is_announced: bool) -> bool:
    dated = share(cells, is_date)
    return dated > 0.4 and (dated > 0.7 or is_announced or share(cells, is_number) < 0.4)


def _numbers(cells: Array) -> Array:
    """Return the cells that could be periods as numbers, and NaN for the rest."""
    texts = pd.Series(
        [cell.replace(",", ".") if kind_of(cell) else None for cell in cells], dtype=object
    )
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)


def _counts_periods(cells: Array, name: str) -> bool:
    """Tell whether a column could hold periods as numbers: whole ones, day numbers or decimal years."""
    if share(cells, kind_of) <= 0.5:
        return False
    # T, DAY and TIME are tickers too.
    if share(cells, lambda cell: re.fullmatch(r"-?\d+", cell)) > 0.4 and not name.isupper():
        return True
    return _is_calendar(cells) or (
        _runs_one_way(cells) and share(cells, lambda cell: kind_of(cell) == "years") < 0.4
    )


def _is_calendar(cells: Array) -> bool:
    """Tell years and months, which come in even steps, from prices near 2,000."""
    numbers = _numbers(cells[:2000])
    steps = np.diff(np.unique(numbers[~np.isnan(numbers)]))
    moves = np.sign(np.diff(numbers))
    if not len(steps) or abs(np.nansum(moves)) < 0.4 * np.nansum(np.abs(moves)):
        return False
    usual = np.median(steps)
    is_small = usual <= 1 or (usual in (3, 5, 10) and len(steps) > 2)
    is_dated = share(cells, lambda cell: kind_of(cell) in ("years", "months")) > 0.4
    return bool(is_small and is_dated and np.mean(np.abs(steps / usual - 1) < 0.4) > 0.7)


def _runs_one_way(cells: Array) -> bool:
    """Tell whether periods only rise or only fall, within each stretch of rows and each kind."""
    kinds = np.array([kind_of(cell) for cell in cells], object)
    # The first cell may be the name of a node.
    steps = np.diff(_numbers(cells))[1:]
    steps = steps[~np.isnan(steps) & ((kinds[2:] == kinds[1:-1]) | (kinds[2:] == "numbers"))]
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def without_affixes(grid: Grid) -> Grid:
    """Remove a shared word, as in FY2019, from the periods in the first column and in similar columns."""
    body = _body(grid)

    def split(cell: str) -> tuple[str, str] | None:
        found = without_affix(cell)
        return found if found and found[1] != cell else None

    sample = [split(cell) for cell in body[-_SAMPLE:, 0]]
    words = Counter(found[0] for found in sample if found).most_common(1)
    if not words or words[0][1] < 0.7 * len(sample):
        return grid
    cores = np.array([found[1] for found in sample if found], object)
    is_beside_dates = any(share(column, is_date) > 0.4 for column in body.T[1:12])
    if is_beside_dates or not (share(cores, is_date) > 0.7 or _is_calendar(cores)):
        return grid
    cells = grid.cells.copy()
    for column in (column for column in cells.T if share(column, split) > 0.4):
        found = [split(cell) for cell in column]
        column[:] = [
            each[1] if each and each[0] == words[0][0] else cell
            for each, cell in zip(found, column, strict=True)
        ]
    return replace(grid, cells=cells)
