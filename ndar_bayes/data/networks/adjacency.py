"""From any kind of network input to a checked sparse adjacency matrix."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import locate
from ndar_bayes.data.panels.frames import refuse_repeats
from ndar_bayes.errors import NDARError, counted, listing, warn
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit


def as_adjacency(adjacency: Any, nodes: Any) -> tuple[sparse.csr_array, pd.Index | None]:
    """Return the matrix and its labels, which are None if the input has none."""
    if isinstance(adjacency, str | os.PathLike):
        raise NDARError(
            f"The network is a file name ({adjacency}). Read it with ndar.read_network."
        )
    if isinstance(adjacency, Mapping) and not sparse.issparse(adjacency):
        raise NDARError(
            "This takes one network, not a dictionary. Pass one of them; or, if it holds the nodes' "
            "groups, use Network.from_groups."
        )
    own_labels = None
    if isinstance(adjacency, pd.DataFrame):
        adjacency, own_labels = _from_frame(adjacency)
    elif hasattr(adjacency, "is_directed") and hasattr(adjacency, "nodes"):
        adjacency, own_labels = _from_graph(adjacency)
    elif isinstance(getattr(adjacency, "neighbors", None), Mapping) and hasattr(
        adjacency, "weights"
    ):
        adjacency, own_labels = _from_spatial_weights(adjacency)
    if nodes is not None and own_labels is not None:
        raise NDARError("This network already has labels. Leave out nodes=, or pass a bare array.")
    if nodes is not None and not isinstance(nodes, pd.Index):
        nodes = pd.Index(list(nodes), tupleize_cols=False)
    labels = own_labels if nodes is None else nodes.to_flat_index()
    matrix = _square_matrix(adjacency)
    if labels is not None:
        if len(labels) != matrix.shape[0]:
            raise NDARError(
                f"nodes has {len(labels)} labels for a network of size {matrix.shape[0]}. "
                "Give one label for each row."
            )
        if labels.hasnans:
            raise NDARError("A node of the network has no label. Name every node.")
        refuse_repeats(labels, "the network's nodes", "Give each node one label of its own.")
    return checked(matrix, pd.RangeIndex(matrix.shape[0]) if labels is None else labels), labels


def _from_frame(frame: pd.DataFrame) -> tuple[Any, pd.Index | None]:
    if {"source", "target"} <= {str(name).lower() for name in frame.columns}:
        raise NDARError("This table is an edge list, not a matrix. Use Network.from_edges.")
    return frame.iloc[:, column_order(frame.index, frame.columns)], frame.index


def column_order(rows: pd.Index, columns: pd.Index) -> Array:
    """Return the position of each row's label among a matrix's columns."""
    refuse_repeats(columns, "the network's columns", "Keep one column for each node.")
    refuse_repeats(rows, "the network's rows", "Keep one row for each node.")
    rows, columns = rows.map(str), columns.map(str)
    if unmatched := list(rows.symmetric_difference(columns)):
        raise NDARError(
            f"The network's rows and columns have different labels: {listing(unmatched)}. "
            "An adjacency matrix needs the same nodes on both; set the labels as its index."
        )
    return columns.get_indexer(rows)


def _from_graph(graph: Any) -> tuple[Any, pd.Index]:
    import networkx

    names = {name for *_, attributes in graph.edges(data=True) for name in attributes}
    weights = sorted(name for name in names if str(name).lower() == "weight")
    try:
        matrix = networkx.to_scipy_sparse_array(
            graph, dtype=float, weight=(weights or ["weight"])[-1]
        )
    except (networkx.NetworkXError, TypeError, ValueError) as error:
        raise NDARError(
            f"Cannot use the graph: {error}. Give it nodes and numeric weights."
        ) from error
    return matrix, pd.Index(list(graph.nodes), tupleize_cols=False)


def _from_spatial_weights(spatial: Any) -> tuple[Any, pd.Index]:
    """Read libpysal's W or Graph from its dictionaries, in which each weight carries its labels."""
    neighbours, weights = spatial.neighbors, spatial.weights
    targets = [other for others in neighbours.values() for other in others]
    nodes = dict.fromkeys([*getattr(spatial, "id_order", ()), *neighbours, *targets])
    position = {node: at for at, node in enumerate(nodes)}
    rows = [position[node] for node, others in neighbours.items() for _ in others]
    columns = [position[other] for other in targets]
    values = np.array([weight for node in neighbours for weight in weights[node]], float)
    matrix = sparse.csr_array((values, (rows, columns)), (len(nodes),) * 2)
    return matrix, pd.Index(list(nodes), tupleize_cols=False)


def _square_matrix(adjacency: Any) -> sparse.csr_array:
    if not sparse.issparse(adjacency):
        try:
            adjacency = np.asarray(adjacency, dtype=float)
        except (TypeError, ValueError) as error:
            raise NDARError(
                f"The network is not a matrix of numbers ({error}). Pass an array, a sparse "
                "matrix, a labelled DataFrame, a networkx graph, or libpysal's W or Graph."
            ) from error
    shape = adjacency.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise NDARError(
            f"The network's matrix has shape {shape}. It must be square, nodes x nodes; "
            "for a list of pairs use Network.from_edges."
        )
    links = adjacency.nnz if sparse.issparse(adjacency) else np.count_nonzero(adjacency)
    within_limit("edges", links, "The network")
    return sparse.csr_array(adjacency, dtype=float, copy=True)


def checked(matrix: sparse.csr_array, labels: pd.Index) -> sparse.csr_array:
    """Refuse bad weights and remove self-loops, in a matrix or in several that are stacked."""
    matrix.sum_duplicates()
    for bad, cause in (
        (~np.isfinite(matrix.data), "missing or infinite"),
        (matrix.data < 0, "negative"),
    ):
        if bad.any():
            first = int(np.argmax(bad))
            source = labels[
                (int(np.searchsorted(matrix.indptr, first, side="right")) - 1) % len(labels)
            ]
            raise NDARError(
                f"The network has {cause} weights ({bad.sum():,} in all), first from {source} to "
                f"{labels[matrix.indices[first]]}. Weights must be positive, or 0 for no link."
            )
    if (is_loop := _is_loop(matrix) & (matrix.data != 0)).any():
        loops = labels[np.unique(matrix.indices[is_loop])]
        warn(
            "self-loops",
            f"Removed {counted(len(loops), 'self-loop')} ({listing(loops)}): a node's own past "
            "enters through beta and psi. Set the diagonal to zero to avoid this warning.",
        )
        matrix.data[is_loop] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _is_loop(matrix: sparse.csr_array) -> Array:
    sources = np.repeat(np.arange(matrix.shape[0]) % matrix.shape[1], np.diff(matrix.indptr))
    return sources == matrix.indices


def matrix_of(stacked: sparse.csr_array, position: int) -> sparse.csr_array:
    """Return one of stacked matrices, counted from the end if `position` is negative."""
    rows, nodes = stacked.shape
    first = position * nodes % rows
    return stacked if rows == nodes else stacked[first : first + nodes]


def on_nodes(stacked: sparse.csr_array, positions: Array) -> sparse.csr_array:
    """Return stacked matrices for the nodes at these positions. A node at -1 has no link."""
    found, size = np.flatnonzero(positions >= 0), stacked.shape[1]
    picker = sparse.csr_array(
        (np.ones(len(found)), (found, positions[found])), (len(positions), size)
    )
    dates = stacked.shape[0] // size
    rows = picker if dates == 1 else sparse.kron(sparse.eye_array(dates), picker, "csr")
    return sparse.csr_array(rows @ stacked @ picker.T)


def common_nodes(labels: Sequence[pd.Index]) -> pd.Index:
    """Return all the nodes that any of several networks has, in the order in which they are met."""
    nodes = labels[0]
    for each in labels[1:]:
        if not each.equals(nodes):
            nodes = nodes.append(each[locate(each, nodes)[0] < 0])
    return nodes


def row_normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its sum. Empty rows stay empty."""
    weights = matrix.copy()
    weights.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return weights


def without_diagonal(matrix: Any) -> sparse.csr_array:
    """Drop the links of nodes to themselves."""
    result = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal(), dtype=float))
    result.eliminate_zeros()
    return result
