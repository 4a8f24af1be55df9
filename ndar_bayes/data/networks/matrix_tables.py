"""An adjacency matrix in a table, with labels on both sides, on one, or on neither."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import spelling
from ndar_bayes.data.networks.adjacency import column_order
from ndar_bayes.data.networks.network import Network
from ndar_bayes.errors import NDARError
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array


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


def read_matrix(table: Table, directed: bool = True) -> Network:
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
            f"{table.name} has {size:,} rows and {frame.shape[1]:,} columns of data, so it is not an "
            "adjacency matrix. That needs as many rows as columns, apart from the labels."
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
    blank = (frame[names] == "").to_numpy(dtype=bool)
    values[blank] = 0.0
    rows, columns = _matching(rows, columns and columns[-size:])
    if rows is None:
        table.reading.note("It has no labels, so its nodes are the data's columns in order.")
    else:
        order = column_order(pd.Index(rows), pd.Index(columns))
        values, blank = values[:, order], blank[:, order]
    values[np.eye(size, dtype=bool) & np.isnan(values)] = 0.0
    if not directed:
        values = _both_ways(values, rows or list(range(1, size + 1)), table)
    elif _is_triangle(blank) or _is_triangle(np.isnan(values)):
        table.reading.warn(
            f"Only one triangle of {table.name} is filled in, so each link holds one way. If it is "
            "half of a symmetric matrix, give <directed>.",
            directed=False,
        )
    return Network(values, rows)


def _is_triangle(empty: Array) -> bool:
    """Tell whether one side of the diagonal is empty, and the other is written out in full."""
    above = np.triu_indices(len(empty), 1)
    upper, lower = empty[above], empty.T[above]
    return bool((upper.all() and not lower.any()) or (lower.all() and not upper.any()))


def _both_ways(values: Array, labels: list[Any], table: Table) -> Array:
    """Give each link its weight in both directions, if only one is written."""
    turned = values.T
    clashes = np.argwhere((values > 0) & (turned > 0) & ~np.isclose(values, turned, atol=0.0))
    if len(clashes):
        row, column = clashes[0]
        raise NDARError(
            f"In {table.name}, the link between {labels[row]} and {labels[column]} has the weights "
            f"{values[row, column]:g} and {turned[row, column]:g}. Make them equal, or leave out "
            "<directed>.",
            directed=False,
        )
    table.reading.note("Every link holds both ways.")
    # R fills the unused triangle with NA. Any other weight that is missing, or one that is negative,
    # is kept so that it is refused.
    missing = np.isnan(values)
    is_faulty = (values < 0) | (missing & ~(turned > 0) & (not _is_triangle(missing)))
    return np.where(is_faulty, values, np.fmax(values, turned))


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
