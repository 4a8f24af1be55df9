"""The `Network` class."""

import datetime
from collections.abc import Hashable, Iterable
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.arguments import AdjacencyLike, PanelLike, TableLike
from ndar_bayes.arrays import Seed, generator
from ndar_bayes.data.networks import examples, link_tables, nearest
from ndar_bayes.data.networks.adjacency import as_adjacency, row_normalised
from ndar_bayes.data.networks.holdings import holdings_matrix
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import counted, warn, whole_number
from ndar_bayes.files.tables import as_table
from ndar_bayes.limits import within_limit


class Network:
    """Who follows whom: a[i, j] > 0 means that node j's past acts on node i.

    Parameters
    ----------
    adjacency : array, sparse matrix, DataFrame, networkx graph, or libpysal W or Graph
        Nodes x nodes, with non-negative weights. A DataFrame's columns are matched to its
        rows by label, and libpysal's ids are the labels. Self-loops are removed with a warning.
    nodes : sequence, optional
        Labels for an array or sparse matrix. Without labels, nodes are matched to the data's
        columns by position.

    Attributes
    ----------
    reading : tuple of str
        How `read_network` understood its file; otherwise empty.
    """

    reading: tuple[str, ...] = ()

    def __init__(self, adjacency: "NetworkLike", nodes: Iterable[Hashable] | None = None) -> None:
        if isinstance(adjacency, Network):
            nodes = adjacency.nodes if nodes is None and adjacency.labelled else nodes
            adjacency = adjacency.adjacency
        self._matrix: sparse.csr_array
        self._labels: pd.Index | None
        self._matrix, self._labels = as_adjacency(adjacency, nodes)

    @classmethod
    def from_edges(
        cls,
        edges: TableLike,
        directed: bool = True,
        *,
        weight: str | int | bool | None = None,
        date: datetime.date | str | int | None = None,
        **reading: Any,
    ) -> Self:
        """Build a network from a list of links.

        Parameters
        ----------
        edges : DataFrame or path
            Columns `source`, `target` and optionally `weight`. The source follows the target.
            A repeated row counts once, and one whose `type` is "undirected" holds both ways.
        directed : bool
            If False, every link holds both ways.
        weight : str or False, optional
            The column of weights, if it has another name; False gives every row weight 1.
        date : date, str, int or False, optional
            The date or year whose links to use. A table with several dates is refused without it.
            False takes the rows of all dates as one network.
        **reading
            For a file: `encoding`, `sheet`, `header`, `skip`, `decimal`, `dayfirst` and `gaps`, as in
            `read_panel`. The other constructors from tables take them too.
        """
        table = as_table(edges, "edges", reading)
        return cls(*link_tables.edge_matrix(table, directed, weight, date))

    @classmethod
    def from_groups(
        cls, groups: TableLike, *, date: datetime.date | str | int | None = None, **reading: Any
    ) -> Self:
        """Link every two nodes of the same group, such as a sector.

        Parameters
        ----------
        groups : Series, mapping, DataFrame or path
            The group of each node; in a table, the node and then the group. A node may be in
            several groups, and one with no group has no neighbour.
        date : date, str, int or False, optional
            The date or year to use, if a node's group changes with it; as in `from_edges`.
        """
        table = as_table(groups, "groups", reading)
        return _of_several_nodes(cls(*link_tables.group_matrix(table, date)), table.name)

    @classmethod
    def from_holdings(
        cls,
        holdings: TableLike,
        min_common: int = 2,
        top: int | None = None,
        exclude: Iterable[str] = (),
        *,
        date: datetime.date | str | int | None = None,
        **reading: Any,
    ) -> Self:
        """Link stocks that have holders in common, as the paper does.

        Parameters
        ----------
        holdings : DataFrame or path
            Columns `stock` and `holder`; optionally `percent`, `shares` or `rank`, and `date`.
            Repeated rows, and names that differ only in how they are typed, count once.
        min_common : int
            The fewest holders in common that make a link.
        top : int, optional
            Count only each stock's largest holders, and any that tie with the last of them.
        exclude : list of str
            Holders to ignore, such as custodians. They still take up their place in `top`.
        date : date, str, int or False, optional
            The report date or year to use, if the table has several; as in `from_edges`.
        """
        table = as_table(holdings, "holdings", reading)
        network = cls(*holdings_matrix(table, min_common, top, exclude, date))
        return _of_several_nodes(network, table.name)

    @classmethod
    def from_correlation(cls, data: PanelLike, k: int = 5) -> Self:
        """Let each node follow the k others that it is most positively correlated with.

        Use data from before the estimation sample. A network chosen on the same data is no longer
        fixed in advance, and tests and scores will flatter it.

        Parameters
        ----------
        data : DataFrame or array, periods x nodes
            A pair needs ten periods without a gap in either.
        k : int
        """
        return cls(*nearest.most_correlated(data, k))

    @classmethod
    def from_coordinates(cls, coordinates: TableLike, k: int = 5, **reading: Any) -> Self:
        """Let each node follow its k nearest.

        Parameters
        ----------
        coordinates : DataFrame, array or path, (nodes, dimensions)
            Labels are the index, or a first column of text. Columns named `latitude` and
            `longitude`, in degrees, give distances on the globe; others give straight lines.
        k : int
        """
        matrix, labels = nearest.closest(as_table(coordinates, "coordinates", reading), k)
        return cls(matrix, None if isinstance(coordinates, np.ndarray | list | tuple) else labels)

    @classmethod
    def random(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw the paper's Example 1: each of n nodes follows 1 to 5 others, chosen evenly."""
        return cls(examples.following(np.ones(_size(n)), generator(random_seed)))

    @classmethod
    def power_law(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw Example 2: as `random`, with a node's appeal from a power law of exponent 2.5."""
        source = generator(random_seed)
        return cls(examples.following(source.zipf(2.5, _size(n)), source))

    @classmethod
    def stochastic_block(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw Example 3: n nodes in ten blocks with few links between. All have a neighbour."""
        return cls(examples.stochastic_block(_size(n), generator(random_seed)))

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

    def _repr_html_(self) -> str:
        degrees = (
            pd.concat([self.out_degree, self.in_degree], axis=1).agg(["min", "median", "max"]).T
        )
        return Summary(repr(self), degrees, formats=dict.fromkeys(degrees, 0)).to_html()

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    def __repr__(self) -> str:
        links = links_in_words(self)
        return f"Network({counted(len(self), 'node')}, {links}, density {self.density:.2%})"


def is_undirected(network: Network) -> bool:
    """Tell whether every link holds both ways."""
    links = network.adjacency.astype(bool)
    return not (links != links.T).nnz


def links_in_words(network: Network) -> str:
    """Count the links; in an undirected network, each once."""
    if is_undirected(network):
        return counted(network.edge_count // 2, "undirected link")
    return counted(network.edge_count, "directed link")


NetworkLike: TypeAlias = Network | AdjacencyLike


def _of_several_nodes(network: Any, source: str) -> Any:
    if len(network) == 1:
        warn(
            "one node",
            f"The network from {source} has only one node, {network.nodes[0]}, and so no link. Check "
            "which column names the nodes, and that the rows of any chosen date cover them all.",
        )
    return network


def _size(n: int) -> int:
    within_limit("edges", 5 * whole_number(n, "n", 2), "The network")
    return int(n)


def as_network(network: Any) -> Network:
    """Accept a `Network` as it is, and build one from anything else."""
    return network if isinstance(network, Network) else Network(network)
