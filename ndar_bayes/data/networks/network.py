"""The `Network` class."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks import examples, link_tables, nearest, timeline
from ndar_bayes.data.networks.adjacency import (
    as_adjacency,
    checked,
    common_nodes,
    matrix_of,
    on_nodes,
    row_normalised,
)
from ndar_bayes.data.networks.holdings import holdings_matrix
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import NDARError, counted, listing, warn, whole_number
from ndar_bayes.files.tables import as_table
from ndar_bayes.support.arguments import AdjacencyLike, PanelLike, TableLike
from ndar_bayes.support.arrays import Array, Seed, generator
from ndar_bayes.support.limits import within_limit


class Network:
    """A network that says whose past enters each node's equations.

    In the adjacency matrix a, a[i, j] > 0 means that node i follows node j: j is a neighbour of i, and
    j's past acts on i. The model uses the matrix W, whose rows are scaled to sum to 1::

        w[i, j] = a[i, j] / (sum over k of a[i, k])

    So the sum over j of w[i, j] y[j, t] is the weighted average of node i's neighbours in period t.

    Parameters
    ----------
    adjacency : array, sparse matrix, DataFrame, networkx graph, libpysal W or Graph, or Network
        The matrix a, nodes x nodes, with non-negative weights in any unit. A DataFrame's columns are
        matched to its rows by label, and libpysal's ids become the labels. Self-loops are removed with
        a warning.
    nodes : sequence, optional
        One label for each row of an array or sparse matrix. A network without labels is matched to the
        data's columns by position.

    Attributes
    ----------
    nodes : Index, (nodes,)
        The labels.
    labelled : bool
        Whether the nodes are matched to the data by label.
    dates : Index
        The dates of a network that changes, in order. A fixed network has none.
    adjacency, weights : sparse array, nodes x nodes
        The matrices a and W. For a network that changes, these and the counts below are the latest.
    edge_count : int
        The number of directed links.
    density : float
        The share of all possible directed links that are present.
    out_degree, in_degree : Series, (nodes,)
        How many nodes each node follows, and how many follow it.
    reading : tuple of str
        How `read_network` interpreted its file. It is empty for a network from any other source.

    See Also
    --------
    read_network : Read a network from a file.
    Network.from_edges, Network.from_groups, Network.from_holdings : Build one from a table.
    Network.over_time : Build one that changes.
    Network.from_correlation, Network.from_coordinates : Link each node to those nearest to it.

    Examples
    --------
    A follows B and C, and gives C three times the weight of B. Both follow A.

    >>> import ndar_bayes as ndar
    >>> network = ndar.Network([[0, 1, 3], [1, 0, 0], [1, 0, 0]], nodes=["A", "B", "C"])
    >>> network.weights.toarray().tolist()
    [[0.0, 0.25, 0.75], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]]
    >>> network.out_degree.to_dict()
    {'A': 2, 'B': 1, 'C': 1}
    """

    reading: tuple[str, ...] = ()

    def __init__(self, adjacency: NetworkLike, nodes: Iterable[Hashable] | None = None) -> None:
        dates, stacked = timeline.NO_DATES, None
        # Where figures draw the nodes, (nodes, 2), if the network was built from coordinates.
        self._places: Array | None = None
        if isinstance(adjacency, Network):
            self._places = adjacency._places
            nodes = adjacency.nodes if nodes is None and adjacency.labelled else nodes
            dates, stacked, adjacency = adjacency.dates, adjacency._stacked, adjacency.adjacency
        matrix, labels = as_adjacency(adjacency, nodes)
        self._labels: pd.Index | None = labels
        self._dates: pd.Index = dates
        # The matrices of all dates, one below the other: (dates x nodes, nodes).
        self._stacked: sparse.csr_array = matrix if stacked is None else stacked

    @classmethod
    def _of_stacked(
        cls, stacked: sparse.csr_array, labels: pd.Index | None, dates: pd.Index
    ) -> Self:
        network = cls(sparse.csr_array((stacked.shape[1],) * 2), labels)
        network._stacked, network._dates = checked(stacked, network.nodes), dates
        return network

    @classmethod
    def over_time(cls, networks: Mapping[Any, NetworkLike]) -> Self:
        """Build a network that changes.

        The neighbours' average of period t uses the latest network that is dated at or before t. A year,
        quarter or month counts from its last day, when it is known, so nothing looks ahead.

        Parameters
        ----------
        networks : mapping
            From each date to a Network, or to anything that `Network` takes. A date is a day, a year, a
            pandas Period, text such as "2020Q1", or a number if the data's periods are numbers. Labelled
            networks may have different nodes, and a node has no link at a date that lacks it.

        Returns
        -------
        Network
            With all their nodes, and with `dates` in order.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> before = ndar.Network.from_groups({"A": "bank", "B": "bank", "C": "mine"})
        >>> after = ndar.Network.from_groups({"A": "bank", "B": "bank", "C": "bank"})
        >>> network = ndar.Network.over_time({2019: before, 2020: after})
        >>> network.at("2020-06-30").edge_count, network.at("2021-01-04").edge_count
        (2, 6)
        """
        if not isinstance(networks, Mapping) or sparse.issparse(networks) or not networks:
            raise NDARError(
                "over_time takes a dictionary from dates to networks, as in {2020: first}."
            )
        dates, members = timeline.read_dates(networks), {}
        order, given = timeline.in_time_order(dates), list(networks.values())
        for position in order:
            name = period_name(dates[position])
            members[name] = named_network(given[position], name)
            if len(members[name].dates):
                raise NDARError(
                    f"The network {name!r} has dates of its own. Give each date one matrix."
                )
        matrices, labels = on_common_nodes(members)
        within_limit("edges", sum(each.nnz + each.shape[0] for each in matrices), "The network")
        return cls._of_stacked(sparse.vstack(matrices, format="csr"), labels, dates[order])

    def at(self, period: Hashable) -> Network:
        """Return the fixed network that is in force in a period.

        Parameters
        ----------
        period : label
            A date or period, such as one of `dates`. A year, quarter or month stands for its last day.

        Returns
        -------
        Network
            The latest one that is dated at or before the period, with all nodes. A fixed network returns
            itself.
        """
        if not len(self._dates):
            return self
        return Network(
            matrix_of(self._stacked, timeline.position_at(self._dates, period)), self._labels
        )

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
            One row for each link, with the columns `source`, `target` and optionally `weight`. The source
            follows the target, so the target's past acts on the source. A repeated row counts once. A row
            with "undirected" in a column `type` holds in both directions.
        directed : bool, default True
            If False, every link holds in both directions.
        weight : str or False, optional
            The column of weights, if it is not named `weight`. False gives every link the weight 1.
        date : date, str, int or False, optional
            The one date or year whose links to use. By default a table with several dates gives a network
            that changes, as `over_time` does. False takes the rows of all dates as one network.
        **reading
            Options for reading a file: `encoding`, `sheet`, `header`, `skip`, `decimal`, `dayfirst` and
            `gaps`, as in `read_panel`.

        Returns
        -------
        Network
            Its nodes are the labels that appear as a source or a target.
        """
        table = as_table(edges, "edges", reading)
        return cls._of_stacked(*link_tables.edge_matrix(table, directed, weight, date))

    @classmethod
    def from_groups(
        cls, groups: TableLike, *, date: datetime.date | str | int | None = None, **reading: Any
    ) -> Self:
        """Link every two nodes that belong to the same group, such as a sector.

        Parameters
        ----------
        groups : Series, mapping, DataFrame or path
            The group of each node. A table has the node in one column and the group in the next. A node
            may belong to several groups, and a node with no group has no neighbour.
        date : date, str, int or False, optional
            The one date or year whose groups to use. By default, if a node's group changes between the
            table's dates, the network changes, and each node keeps its groups until its next row. False
            takes the rows of all dates together.
        **reading
            Options for reading a file: `encoding`, `sheet`, `header`, `skip`, `decimal`, `dayfirst` and
            `gaps`, as in `read_panel`.

        Returns
        -------
        Network
            Undirected, with the weight 1 on every link.
        """
        table = as_table(groups, "groups", reading)
        return _of_several_nodes(
            cls._of_stacked(*link_tables.group_matrix(table, date)), table.name
        )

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
        """Link stocks that have shareholders in common, as the paper does.

        Parameters
        ----------
        holdings : DataFrame or path
            One row for each holding, with the columns `stock` and `holder`, and optionally `percent`,
            `shares` or `rank`, and `date`. A repeated row counts once. Names that differ only by case,
            spacing, character width or a final full stop are taken as the same.
        min_common : int, default 2
            Two stocks are linked if they have at least this many holders in common.
        top : int, optional
            Count only this many of each stock's largest holders, and any that tie with the last of them.
            This needs the column `percent`, `shares` or `rank`. By default all holders count.
        exclude : list of str, optional
            Holders to ignore, such as custodians. They still take up their place among the `top`.
        date : date, str, int or False, optional
            The one report date or year to use. By default a table with several dates gives a network that
            changes, in which each stock keeps its holders until its next report. False takes the rows of
            all dates together.
        **reading
            Options for reading a file: `encoding`, `sheet`, `header`, `skip`, `decimal`, `dayfirst` and
            `gaps`, as in `read_panel`.

        Returns
        -------
        Network
            Undirected, with a node for each stock and the weight 1 on every link.
        """
        table = as_table(holdings, "holdings", reading)
        network = cls._of_stacked(*holdings_matrix(table, min_common, top, exclude, date))
        return _of_several_nodes(network, table.name)

    @classmethod
    def from_correlation(cls, data: PanelLike, k: int = 5) -> Self:
        """Let each node follow the k others with which it is most positively correlated.

        Use data from before the estimation sample. A network that is chosen on the estimation sample is
        not fixed in advance, so tests and scores overstate its importance.

        Parameters
        ----------
        data : DataFrame or array, periods x nodes
            The series to correlate. A pair can be linked only if both are observed in at least ten of
            the same periods.
        k : int, default 5
            The number of neighbours of each node. A node gets fewer if fewer correlations are positive.

        Returns
        -------
        Network
            Directed, with the weight 1 on every link. It has the data's column labels, if there are any.
        """
        return cls(*nearest.most_correlated(data, k))

    @classmethod
    def from_coordinates(cls, coordinates: TableLike, k: int = 5, **reading: Any) -> Self:
        """Let each node follow the k others that are nearest to it.

        Parameters
        ----------
        coordinates : DataFrame, array or path, nodes x dimensions
            The labels are the index, or a first column of text. Columns named `latitude` and `longitude`,
            in degrees, give great-circle distances. Any other columns give Euclidean distances.
        k : int, default 5
            The number of neighbours of each node.
        **reading
            Options for reading a file: `encoding`, `sheet`, `header`, `skip`, `decimal`, `dayfirst` and
            `gaps`, as in `read_panel`.

        Returns
        -------
        Network
            Directed, with the weight 1 on every link. It has no labels if `coordinates` is an array.
            Figures draw the nodes at their coordinates, if there are two.
        """
        matrix, labels, places = nearest.closest(as_table(coordinates, "coordinates", reading), k)
        network = cls(
            matrix, None if isinstance(coordinates, np.ndarray | list | tuple) else labels
        )
        network._places = places
        return network

    @classmethod
    def random(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw a random network, as in the paper's Example 1.

        Each node follows between 1 and 5 others, which are chosen with equal probability.

        Parameters
        ----------
        n : int
            The number of nodes, at least 2.
        random_seed : int or numpy.random.Generator, optional
            The seed of the draw. By default each call gives a different network.

        Returns
        -------
        Network
            Directed, with n unlabelled nodes and the weight 1 on every link.
        """
        return cls(examples.following(np.ones(_size(n)), generator(random_seed)))

    @classmethod
    def power_law(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw a network in which a few nodes have many followers, as in the paper's Example 2.

        Each node follows between 1 and 5 others. The probability that a node is chosen is proportional
        to its own draw from a power-law distribution with exponent 2.5.

        Parameters
        ----------
        n : int
            The number of nodes, at least 2.
        random_seed : int or numpy.random.Generator, optional
            The seed of the draw. By default each call gives a different network.

        Returns
        -------
        Network
            Directed, with n unlabelled nodes and the weight 1 on every link.
        """
        source = generator(random_seed)
        return cls(examples.following(source.zipf(2.5, _size(n)), source))

    @classmethod
    def stochastic_block(cls, n: int, random_seed: Seed = None) -> Self:
        """Draw a network of ten blocks with few links between them, as in the paper's Example 3.

        The nodes are assigned to blocks at random. A link has probability 28 / n (at most 1) within a
        block, and 0.01 / n between blocks. A node that is left without a neighbour is given one.

        Parameters
        ----------
        n : int
            The number of nodes, at least 2.
        random_seed : int or numpy.random.Generator, optional
            The seed of the draw. By default each call gives a different network.

        Returns
        -------
        Network
            Directed, with n unlabelled nodes and the weight 1 on every link.
        """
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
    def dates(self) -> pd.Index:
        """The dates at which the network changes, in order; empty if it is fixed."""
        return self._dates

    @property
    def _matrix(self) -> sparse.csr_array:
        return matrix_of(self._stacked, -1)

    @property
    def adjacency(self) -> sparse.csr_array:
        """A copy of the sparse adjacency matrix, (nodes, nodes), before its rows are scaled."""
        return self._matrix.copy()

    @property
    def weights(self) -> sparse.csr_array:
        """The sparse matrix W, (nodes, nodes). A row sums to 1, or to 0 if its node has no neighbour."""
        return row_normalised(self._matrix)

    @property
    def edge_count(self) -> int:
        """The number of directed links. A link that holds both ways counts twice."""
        return int(self._matrix.nnz)

    @property
    def density(self) -> float:
        """The directed links as a share of the N (N - 1) that N nodes can have."""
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
        return int(self._stacked.shape[1])

    def __repr__(self) -> str:
        links = links_in_words(self)
        if len(dates := self._dates):
            links = f"{counted(len(dates), 'date')} up to {period_name(dates[-1])}, then {links}"
        return f"Network({counted(len(self), 'node')}, {links}, density {self.density:.2%})"


def stacked_matrices(network: Network) -> sparse.csr_array:
    """Return the adjacency matrices of all dates, (dates x nodes, nodes). It is no copy."""
    return network._stacked


def map_places(network: Network) -> Array | None:
    """Return the nodes' places on a map, (nodes, 2), if they are known. One that is missing is NaN."""
    return network._places


def from_stacked(
    stacked: sparse.csr_array, nodes: pd.Index, dates: pd.Index, places: Array | None = None
) -> Network:
    """Undo `stacked_matrices` and `map_places`."""
    network = Network._of_stacked(stacked, nodes, dates)
    network._places = places
    return network


def named_network(given: Any, name: str) -> Network:
    """Return one of several networks, and name it in any error."""
    try:
        return as_network(given)
    except NDARError as error:
        raise NDARError(f"In the network {name!r}: " + error.args[0]) from error


def on_common_nodes(
    members: Mapping[str, Network],
) -> tuple[list[sparse.csr_array], pd.Index | None]:
    """Return each network's stacked matrices on all the nodes that any has, and their labels, if any."""
    labels = [each.nodes for each in members.values() if each.labelled]
    nodes, matrices = common_nodes(labels) if labels else next(iter(members.values())).nodes, []
    for name, each in members.items():
        if each.labelled and not each.nodes.equals(nodes):
            matrices.append(on_nodes(each._stacked, locate(nodes, each.nodes)[0]))
        elif len(each) == len(nodes):
            matrices.append(each._stacked)
        else:
            raise NDARError(
                f"The network {name!r} has {len(each):,} nodes without labels, where "
                f"{listing(other for other in members if other != name)} have {len(nodes):,}. Label them."
            )
    return matrices, nodes if labels else None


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
