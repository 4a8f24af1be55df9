"""The `Network` class."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.errors import counted
from ndar_bayes.network import tables
from ndar_bayes.network.matrices import as_adjacency, row_normalised


class Network:
    """Who follows whom: a[i, j] > 0 means that node j's past acts on node i.

    Parameters
    ----------
    adjacency : array, sparse matrix, DataFrame or networkx graph
        Nodes x nodes, with non-negative weights. A DataFrame's columns are matched to its
        rows by label. Self-loops are removed with a warning.
    nodes : sequence, optional
        Labels for an array or sparse matrix. Without labels, nodes are matched to the data's
        columns by position.
    """

    def __init__(self, adjacency: Any, nodes: Any = None) -> None:
        if isinstance(adjacency, Network):
            nodes = adjacency._labels if nodes is None else nodes
            adjacency = adjacency._matrix
        self._matrix: sparse.csr_array
        self._labels: pd.Index | None
        self._matrix, self._labels = as_adjacency(adjacency, nodes)

    @classmethod
    def from_edges(cls, edges: Any, directed: bool = True) -> Self:
        """Build a network from a list of links.

        Parameters
        ----------
        edges : DataFrame or path
            Columns `source`, `target` and optionally `weight`. The source follows the target.
            Other columns are not used, and a repeated row counts once.
        directed : bool
            If False, every link holds both ways.
        """
        return cls(*tables.edge_matrix(edges, directed))

    @classmethod
    def from_groups(cls, groups: Any) -> Self:
        """Link every two nodes of the same group, such as a sector.

        Parameters
        ----------
        groups : Series, mapping, DataFrame or path
            The group of each node; in a table, the node and then the group. A node may be in
            several groups, and one with no group has no neighbour.
        """
        return cls(*tables.group_matrix(groups))

    @property
    def nodes(self) -> pd.Index:
        """The labels, (nodes,); 0, 1, ... if the network has none."""
        return pd.RangeIndex(len(self)) if self._labels is None else self._labels

    @property
    def labelled(self) -> bool:
        """Whether nodes are matched to data by label and not by position."""
        return self._labels is not None

    @property
    def adjacency(self) -> sparse.csr_array:
        """A copy of the sparse matrix as given, (nodes, nodes)."""
        return self._matrix.copy()

    @property
    def weights(self) -> sparse.csr_array:
        """The sparse matrix W, (nodes, nodes). Rows sum to 1, or to 0 without a neighbour."""
        return row_normalised(self._matrix)

    @property
    def edge_count(self) -> int:
        """The number of directed links. A link that holds both ways counts twice."""
        return int(self._matrix.nnz)

    @property
    def density(self) -> float:
        """Directed links as a share of the N (N - 1) possible."""
        return self.edge_count / max(len(self) * (len(self) - 1), 1)

    @property
    def out_degree(self) -> pd.Series:
        """How many nodes each node follows, (nodes,)."""
        return pd.Series(np.diff(self._matrix.indptr), self.nodes, name="out_degree")

    @property
    def in_degree(self) -> pd.Series:
        """How many nodes follow each node, (nodes,)."""
        followers = np.bincount(self._matrix.indices, minlength=len(self))
        return pd.Series(followers, self.nodes, name="in_degree")

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    def __repr__(self) -> str:
        links = counted(self.edge_count, "directed link")
        return f"Network({counted(len(self), 'node')}, {links}, density {self.density:.2%})"


def as_network(network: Any) -> Network:
    """Accept a `Network` as it is, and build one from anything else."""
    return network if isinstance(network, Network) else Network(network)
