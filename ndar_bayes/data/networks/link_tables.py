"""Adjacency matrices from tables of edges and of groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.arrays import Array
from ndar_bayes.data.networks.adjacency import without_diagonal
from ndar_bayes.errors import NDARError, listing, warn
from ndar_bayes.files.tables import Table
from ndar_bayes.limits import within_limit


def pair_of_columns(table: Table, first: str, second: str) -> tuple[pd.Series, pd.Series]:
    """Find two columns by name; failing that, take in order the only two without another role."""
    found = [table.find(first), table.find(second)]
    taken = ["", *found, *(table.find(role) for role in ("weight", "size", "rank", "date"))]
    rest = [name for name in table.frame.columns if name not in taken]
    if None in found and len(rest) != found.count(None):
        raise NDARError(
            f"The columns of {table.name} are {listing(table.frame.columns, 8)}. Head the two that "
            f"matter {first} and {second}."
        )
    left, right = (table.labels(rest.pop(0) if name is None else name) for name in found)
    require_filled(table, left, first)
    return left, right


def require_filled(table: Table, labels: pd.Series, role: str) -> None:
    """Refuse a row that lacks a label."""
    if labels.isna().any():
        row = labels.index[labels.isna()][0]
        raise NDARError(f"Row {row} of {table.name} has no {role}. Fill it in, or delete the row.")


def _headed(table: Table) -> Table:
    """Refuse an edge list whose first row could be a header or a link; name a bare one's columns."""
    names = [str(name) for name in table.frame.columns]
    if names == ["0", "1", "2"][: len(names)]:
        roles = ["source", "target", "weight"][: len(names)]
        return replace(table, frame=table.frame.set_axis(roles, axis=1))
    if table.find("source") is None and table.find("target") is None:
        raise NDARError(
            f"The columns of {table.name} are {listing(names, 8)}. Head them source, target and, "
            "optionally, weight."
        )
    return table


def edge_matrix(table: Table, directed: bool) -> tuple[sparse.csr_array, pd.Index]:
    """Return the adjacency matrix and labels of an edge list."""
    within_limit("edges", len(table.frame), table.name)
    table = _headed(table)
    sources, targets = pair_of_columns(table, "source", "target")
    require_filled(table, targets, "target")
    codes, distinct = pd.factorize(np.column_stack([sources, targets]).ravel())
    labels, weight = pd.Index(distinct.tolist(), tupleize_cols=False), table.find("weight")
    likely = ("w", "wt", "value", "strength", "count")
    unused = [name for name in table.frame.columns if str(name).lower() in likely]
    if weight is None and unused:
        warn(
            f"The column {unused[0]} of {table.name} is not used. If it holds the weights, head it "
            "weight."
        )
    links = pd.DataFrame({"source": codes[0::2], "target": codes[1::2]})
    links["weight"] = 1.0 if weight is None else table.numbers([weight])[:, 0]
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
    weights = links["weight"].to_numpy(dtype=float)
    return sparse.csr_array((weights, places), (len(labels),) * 2), labels


def sharing(nodes: Array, members: Array, size: int, least: int) -> sparse.csr_array:
    """Link nodes that share at least `least` memberships, given distinct (node, member) codes."""
    pairs = np.sum(np.bincount(members).astype(float) ** 2)
    within_limit("edges", min(pairs, size**2), "The network")
    shape = (size, int(members.max(initial=0)) + 1)
    incidence = sparse.csr_array((np.ones(len(nodes)), (nodes, members)), shape)
    return without_diagonal((incidence @ incidence.T >= least).astype(float))


def memberships(table: Table) -> pd.DataFrame:
    """Return the distinct rows of a table of groups, in the columns `node` and `group`."""
    nodes, groups = pair_of_columns(table, "node", "group")
    # Otherwise all nodes of unknown sector would be linked as the sector "N/A".
    unknown: Any = groups.map(
        lambda group: str(group).lower() in ("n/a", "#n/a", "--", "-", "nan", "null")
    )
    groups = groups.mask(unknown.astype(bool))
    return pd.DataFrame({"node": nodes, "group": groups}).drop_duplicates()


def group_matrix(table: Table) -> tuple[sparse.csr_array, pd.Index]:
    """Return the matrix that links every two nodes of the same group, and its labels."""
    rows = memberships(table)
    nodes, labels = pd.factorize(rows["node"])
    members = pd.factorize(rows["group"])[0]
    matrix = sharing(nodes[members >= 0], members[members >= 0], len(labels), 1)
    return matrix, pd.Index(labels.tolist(), tupleize_cols=False)
