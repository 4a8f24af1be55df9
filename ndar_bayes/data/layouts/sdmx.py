"""SDMX-CSV, in which statistical offices may write each name and each code as "code: label"."""

import re
from dataclasses import replace

import numpy as np

from ndar_bayes.data.layouts.choices import Choices
from ndar_bayes.files.dates import is_date
from ndar_bayes.files.grids import Grid
from ndar_bayes.files.roles import key_of

_LABELLED = re.compile(r"(.+?): .+|([^:]+):.+", re.DOTALL)
# Every such file has these two columns.
_TIME, _VALUE = "timeperiod", "obsvalue"
_TOP_ROWS, _HEADER_WIDTH = 12, 100


def _code(cell: str) -> str:
    found = _LABELLED.fullmatch(cell)
    return cell if found is None or is_date(cell) else found[1] or found[2]


def with_bare_codes(grid: Grid, choices: Choices) -> Grid:
    """Take the labels off the header, the periods, and the cells under a labelled name."""
    named = (choices.time, choices.value, choices.node, *choices.where, *(choices.columns or ()))
    # A user who names a column with its label has seen the file as it is.
    if any(":" in str(name) for name in named):
        return grid
    top = np.frompyfunc(_code, 1, 1)(grid.cells[:_TOP_ROWS, :_HEADER_WIDTH])
    keys = np.frompyfunc(key_of, 1, 1)(top)
    row = next((at for at, names in enumerate(keys) if {_TIME, _VALUE} <= set(names)), None)
    if row is None:
        return grid
    cells = grid.cells.copy()
    for column in np.flatnonzero((top[row] != cells[row, :_HEADER_WIDTH]) | (keys[row] == _TIME)):
        codes = {cell: _code(cell) for cell in set(cells[row:, column])}
        cells[row:, column] = [codes[cell] for cell in cells[row:, column]]
    return replace(grid, cells=cells)
