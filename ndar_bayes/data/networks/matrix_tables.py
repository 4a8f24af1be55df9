"""An adjacency matrix in a table, with labels on both sides, on one, or on neither."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import spelling
from ndar_bayes.data.networks.network import Network
from ndar_bayes.errors import NDARError
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.tables import Table


def _as_in_r(label: Any) -> str:
    """Spell a label as R's data frames spell a column: 000001 is X000001, and BRK-B is BRK.B."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", str(label)))


def has_matrix_labels(table: Table) -> bool:
    """Tell whether a table has the same labels on its rows and columns."""
    size, width = table.frame.shape
    rows = table.frame.index if width == size else table.frame.iloc[:, 0]
    same = set(map(str, rows)) == set(map(str, table.frame.columns[-size:]))
    return table.header != "none" and width - size in (0, 1) and same


def has_matrix_shape(table: Table) -> bool:
    """Tell whether a table is a square of numbers, and too wide for an edge list or coordinates."""
    size, width = table.frame.shape
    if abs(width - size) > 1 or min(size, width) < 4:
        return False
    return all(
        is_number(cell) or is_gap(cell)
        for cell in pd.unique(table.text(table.frame.columns[1:])[0])
    )


def read_matrix(table: Table) -> Network:
    """Return the network. Without labels, it is matched to the data by position."""
    frame = table.frame
    columns: Any = None if table.header == "none" else list(frame.columns)
    if columns is None and len(frame) == frame.shape[1] + 1:
        # The labels above the columns are numbers, and were taken for a row.
        columns, table = frame.iloc[0].tolist(), table.rows(np.arange(len(frame)) > 0)
        frame = table.frame
    size = len(frame)
    if frame.shape[1] - size not in (0, 1):
        raise NDARError(
            f"{table.name} has {size:,} rows and {frame.shape[1]:,} columns of data, so it is no matrix. "
            "It needs as many of each, apart from their labels."
        )
    rows: Any = frame.iloc[:, 0].tolist() if frame.shape[1] > size else None
    if (
        rows is None
        and columns is not None
        and set(map(str, frame.index)) == set(map(str, columns))
    ):
        rows = list(frame.index)
    names = list(frame.columns[-size:])
    values = table.numbers(names)
    # People leave a cell empty for no link; a written N/A is a weight that is not known.
    values[(frame[names] == "").to_numpy(dtype=bool)] = 0.0
    rows, columns = _matching(rows, columns and columns[-size:])
    own = np.eye(size, dtype=bool)
    if rows is not None:
        own = np.equal.outer(list(map(str, rows)), list(map(str, columns)))
    values[own & np.isnan(values)] = 0.0
    if rows is None:
        table.reading.note("It has no labels, so its nodes are the data's columns in order.")
        return Network(values)
    return Network(pd.DataFrame(values, pd.Index(rows), columns))


def _matching(rows: list[Any] | None, columns: list[Any] | None) -> tuple[Any, Any]:
    """Return the labels of both sides, where one side has none, only numbers, or R's spelling."""
    if rows is None or columns is None:
        return (rows or columns,) * 2
    if set(map(str, rows)) == set(map(str, columns)):
        return rows, columns
    if list(map(spelling, columns)) in (
        list(map(spelling, rows)),
        [spelling(_as_in_r(row)) for row in rows],
    ):
        return rows, rows
    counters = [[str(first + at) for at in range(len(rows))] for first in (0, 1)]
    if list(map(str, rows)) in counters:
        return columns, columns
    is_unnamed = [str(name).lstrip("VX") for name in columns] in counters
    return (rows, rows) if is_unnamed else (rows, columns)
