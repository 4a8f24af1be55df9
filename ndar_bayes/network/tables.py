"""Adjacency matrices from tables of edges and of groups."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.tables import read_table
from ndar_bayes.network.matrices import without_diagonal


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
    return table


def edge_matrix(edges: Any, directed: bool) -> tuple[sparse.csr_array, pd.Index]:
    """Return the adjacency matrix and labels of an edge list."""
    table = as_table(edges, "edges").rename(columns=lambda name: str(name).strip().lower())
    if not {"source", "target"} <= set(table.columns):
        raise NDARError(
            f"The edge list has the columns {listing(table.columns)}. Name them source, target "
            "and, optionally, weight."
        )
    if table[["source", "target"]].isna().any(axis=None):
        raise NDARError("An edge has no source or no target. Fill it in or delete the row.")
    codes, labels = pd.factorize(table[["source", "target"]].to_numpy().ravel())
    weight = pd.to_numeric(table["weight"], errors="coerce") if "weight" in table else 1.0
    links = pd.DataFrame({"source": codes[0::2], "target": codes[1::2]}, table.index)
    links["weight"] = weight
    if not directed:
        links = pd.concat([links, links.rename(columns={"source": "target", "target": "source"})])
    links = links.drop_duplicates()
    clashes = links.loc[links.duplicated(["source", "target"]), ["source", "target"]].to_numpy()
    if len(clashes):
        raise NDARError(
            f"The link from {labels[clashes[0, 0]]} to {labels[clashes[0, 1]]} is listed with "
            "different weights. Keep one row for it, or add the weights up."
        )
    ends = (links["source"].to_numpy(), links["target"].to_numpy())
    shape = (len(labels), len(labels))
    return sparse.csr_array((links["weight"].to_numpy(dtype=float), ends), shape), pd.Index(labels)


def group_matrix(groups: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Return the matrix that links every two nodes of the same group, and its labels."""
    table = as_table(groups, "groups")
    rows, labels = pd.factorize(table.iloc[:, 0])
    columns, names = pd.factorize(table.iloc[:, 1])
    known = (columns >= 0) & (rows >= 0)
    members = sparse.csr_array(
        (np.ones(known.sum()), (rows[known], columns[known])), (len(labels), len(names))
    )
    return without_diagonal((members @ members.T > 0).astype(float)), pd.Index(labels)
