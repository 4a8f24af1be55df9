"""Adjacency matrices from tables of edges and of groups, and finding columns by their role."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.tables import read_table
from ndar_bayes.network.matrices import without_diagonal

_ROLES = {
    "source": "source from",
    "target": "target to",
    "weight": "weight",
    "node": "stock ticker node",
    "group": "group sector",
    "holder": "holder",
    "size": "percent shares",
    "rank": "rank",
    "date": "date",
    "latitude": "latitude lat",
    "longitude": "longitude lon",
}


def find_column(table: pd.DataFrame, role: str) -> Any:
    """Return the name of the column that plays a role, or None."""
    return next((name for name in table if str(name).lower() in _ROLES[role].split()), None)


def numbers(source: Any, column: pd.Series) -> pd.Series:
    """Read a column as numbers."""
    return pd.to_numeric(column, errors="coerce")


def dates(source: Any, column: pd.Series) -> pd.Series:
    """Read a column as dates."""
    return pd.to_datetime(column.astype(str))


def as_table(source: Any, what: str) -> pd.DataFrame:
    """Return a frame, read from a file if need be, with at least two columns and one row."""
    if isinstance(source, str | os.PathLike):
        table = read_table(source).replace("", np.nan)
    elif isinstance(source, Mapping | pd.Series):
        table = pd.DataFrame(list(source.items()))
    else:
        table = pd.DataFrame(source)
    if table.empty or table.shape[1] < 2:
        raise NDARError(f"The table of {what} needs at least two columns and one row.")
    return table if what == "coordinates" else table.reset_index(drop=True)


def pair_of_columns(table: pd.DataFrame, first: str, second: str, what: str) -> tuple[Any, Any]:
    """Find two columns by name; failing that, take in order the only two without another role."""
    found = [find_column(table, first), find_column(table, second)]
    taken = [*found, *(find_column(table, role) for role in ("weight", "size", "rank", "date"))]
    rest = [name for name in table.columns if name not in taken]
    if None in found and len(rest) != found.count(None):
        raise NDARError(
            f"The table of {what} has the columns {listing(table.columns, 8)}. Name the two that "
            f"matter {first} and {second}."
        )
    left, right = (rest.pop(0) if name is None else name for name in found)
    if table[left].isna().any():
        raise NDARError(f"A row of the {what} has no {first}. Fill it in or delete the row.")
    return left, right


def edge_matrix(edges: Any, directed: bool) -> tuple[sparse.csr_array, pd.Index]:
    """Return the adjacency matrix and labels of an edge list."""
    table = as_table(edges, "edges")
    ends = table[list(pair_of_columns(table, "source", "target", "edges"))]
    if ends.isna().any(axis=None):
        raise NDARError("A row of the edges has no target. Fill it in or delete the row.")
    codes, labels = pd.factorize(ends.to_numpy().ravel())
    links = pd.DataFrame({"source": codes[0::2], "target": codes[1::2]}, table.index)
    weight = find_column(table, "weight")
    links["weight"] = 1.0 if weight is None else numbers(edges, table[weight])
    if not directed:
        links = pd.concat([links, links.rename(columns={"source": "target", "target": "source"})])
    links = links.drop_duplicates()
    clashes = links.loc[links.duplicated(["source", "target"]), ["source", "target"]].to_numpy()
    if len(clashes):
        raise NDARError(
            f"The link from {labels[clashes[0, 0]]} to {labels[clashes[0, 1]]} is listed with "
            "different weights. Keep one row for it, or add the weights up."
        )
    places = (links["source"].to_numpy(), links["target"].to_numpy())
    shape = (len(labels), len(labels))
    return sparse.csr_array((links["weight"].to_numpy(dtype=float), places), shape), pd.Index(
        labels
    )


def sharing(nodes: Array, members: Array, size: int, least: int) -> sparse.csr_array:
    """Link nodes that share at least `least` memberships, given distinct (node, member) codes."""
    shape = (size, int(members.max(initial=0)) + 1)
    incidence = sparse.csr_array((np.ones(len(nodes)), (nodes, members)), shape)
    return without_diagonal((incidence @ incidence.T >= least).astype(float))


def group_table(groups: Any) -> pd.DataFrame:
    """Return the distinct rows of a table of groups, in the columns `node` and `group`."""
    table = as_table(groups, "groups")
    columns = list(pair_of_columns(table, "node", "group", "groups"))
    return table[columns].set_axis(["node", "group"], axis=1).drop_duplicates()


def group_matrix(groups: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Return the matrix that links every two nodes of the same group, and its labels."""
    table = group_table(groups)
    nodes, labels = pd.factorize(table["node"])
    members = pd.factorize(table["group"])[0]
    return sharing(nodes[members >= 0], members[members >= 0], len(labels), 1), pd.Index(labels)
