"""Networks of nearest neighbours, for users who have none."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.panels.frames import as_panel, has_labels
from ndar_bayes.errors import NDARError, listing, whole_number
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.limits import within_limit

_FEWEST_SHARED_PERIODS = 10


def _checked_count(k: int, nodes: int) -> int:
    if whole_number(k, "k", 1) >= nodes:
        raise NDARError(f"k is {k}, but each node has only {nodes - 1} others. Lower k.")
    within_limit("edges", k * nodes, "The network")
    return k


def _matrix(neighbours: Array, valid: Array) -> sparse.csr_array:
    ends = (np.nonzero(valid)[0], neighbours[valid])
    return sparse.csr_array((np.ones(valid.sum()), ends), (len(valid),) * 2)


def most_correlated(data: Any, k: int) -> tuple[sparse.csr_array, pd.Index | None]:
    """Link each node to the k with the highest positive correlation, over shared periods."""
    panel = as_panel(data)
    k = _checked_count(k, panel.shape[1])
    present = panel.notna().to_numpy(dtype=float)
    values = np.nan_to_num((panel - panel.mean()).to_numpy())
    squares = values**2
    neighbours, valid = [], []
    for rows in spans(panel.shape[1], 2**21 // panel.shape[1]):
        seen, own = present[:, rows].T, values[:, rows].T
        count, left, right = seen @ present, own @ present, seen @ values
        spreads = (count * (own**2 @ present) - left**2) * (count * (seen @ squares) - right**2)
        known = (count >= _FEWEST_SHARED_PERIODS) & (spreads > 0)
        np.fill_diagonal(known[:, rows], False)
        correlation = (
            (count * (own @ values) - left * right) * known / np.sqrt(np.where(known, spreads, 1))
        )
        neighbours.append(np.argsort(-correlation, axis=1, kind="stable")[:, :k])
        valid.append(np.take_along_axis(correlation, neighbours[-1], axis=1) > 0)
    labels = panel.columns if has_labels(data) else None
    return _matrix(np.vstack(neighbours), np.vstack(valid)), labels


def closest(table: Table, k: int) -> tuple[sparse.csr_array, pd.Index, Array | None]:
    """Link each node to its k nearest, on the globe if the columns are latitude and longitude.

    Also return the nodes' labels, and their (nodes, 2) places on a map if there are two coordinates.
    """
    from scipy.spatial import KDTree

    globe = [table.find(role) for role in ("latitude", "longitude")]
    columns = list(table.frame.columns)
    names = table.find("node")
    if names is None and table.frame.dtypes.iloc[0].kind not in "fiu" and columns[0] not in globe:
        names = columns[0]
    labels = table.frame.index if names is None else pd.Index(table.labels(names).tolist())
    points = table.numbers([name for name in columns if name != names] if None in globe else globe)
    if (unknown := ~np.isfinite(points).all(axis=1)).any():
        raise NDARError(
            f"No coordinates for {listing(labels[unknown])}. Add them, or drop the rows."
        )
    places = points if points.shape[1] == 2 else None
    if None not in globe:
        if np.abs(points[:, 0]).max() > 90:
            raise NDARError("A latitude is beyond 90 degrees. Are latitude and longitude swapped?")
        north, east = np.radians(points).T
        places = _projected(north, east)
        points = np.column_stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
    found = KDTree(points).query(points, _checked_count(k, len(points)) + 1)[1]
    # Among nodes at the same place, a node need not be its own nearest.
    others = found != np.arange(len(points))[:, None]
    return _matrix(found, others & (others.cumsum(axis=1) <= k)), labels, places


def _projected(north: Array, east: Array) -> Array:
    """Return the equirectangular projection around the nodes' centre, which may be on the date line."""
    directions = np.exp(1j * east)
    from_centre = np.angle(directions * np.exp(-1j * np.angle(directions.sum())))
    return np.column_stack([from_centre * np.cos(north.mean()), north])
