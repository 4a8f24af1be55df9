"""From a file of any supported kind to a network."""

import inspect
import io
from dataclasses import fields
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from ndar_bayes.data.networks.network import Network
from ndar_bayes.errors import NDARError, listing, one_of
from ndar_bayes.files.containers import Content, one_content
from ndar_bayes.files.decoding import decode
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.tables import Table, table_of
from ndar_bayes.files.writing import PathLike

_BUILDERS: dict[str, Any] = {
    "edges": Network.from_edges,
    "groups": Network.from_groups,
    "holdings": Network.from_holdings,
    "coordinates": Network.from_coordinates,
}
KINDS = (*_BUILDERS, "matrix", "graphml", "gal")


def read_network(path: PathLike, kind: str | None = None, **options: Any) -> Network:
    """Read a network from a file, telling its kind from its columns.

    Parameters
    ----------
    path : path
        A table in any format that `read_panel` takes, GraphML, or GAL.
    kind : {"edges", "groups", "holdings", "coordinates", "matrix", "graphml", "gal"}, optional
    **options
        Those of `Network.from_edges`, `from_holdings` or `from_coordinates`; and `encoding`,
        `sheet`, `decimal`, `dayfirst` and `gaps`, as for `read_panel`.
    """
    one_of(kind, "kind", (None, *KINDS))
    names = [field.name for field in fields(Reading)]
    reading = Reading.of(**{name: options.pop(name) for name in names if name in options})
    content = one_content(path)
    if kind is None and b"<graphml" in content.data[:4000].replace(b"\0", b""):
        kind = "graphml"
    elif kind is None and content.stem.lower().endswith(".gal"):
        kind = "gal"
    source: Any = content if kind in ("graphml", "gal") else table_of(content, "links", reading)
    kind = kind or _kind(source)
    others = {"matrix": _matrix, "graphml": _graphml, "gal": lambda file: _gal(file, reading)}
    build: Any = (_BUILDERS | others)[kind]
    if unused := [name for name in options if name not in inspect.signature(build).parameters]:
        raise NDARError(
            f"{path} is read as {kind}, to which {listing(unused)} does not apply. Leave it out."
        )
    return build(source, **options)


def _kind(table: Table) -> str:
    if _is_matrix(table):
        return "matrix"
    for kind, role in (
        ("edges", "target"),
        ("holdings", "holder"),
        ("groups", "group"),
        ("coordinates", "latitude"),
    ):
        if table.find(role) is not None:
            return kind
    raise NDARError(
        f"Cannot tell what kind of network {table.name} holds: its columns are "
        f"{listing(table.frame.columns, 8)}. Head them source and target, stock and holder, or "
        "node and group; or give <kind>. A matrix needs the same labels on its rows and columns.",
        kind=...,
    )


def _is_matrix(table: Table) -> bool:
    frame = table.frame
    rows = frame.index if len(frame) == frame.shape[1] else frame.iloc[:, 0]
    return frame.shape[1] - len(frame) in (0, 1) and set(map(str, rows)) == set(
        map(str, frame.columns[-len(frame) :])
    )


def _matrix(table: Table) -> Network:
    frame = table.frame
    indexed = len(frame) == frame.shape[1] and _is_matrix(table)
    columns = list(frame.columns if indexed else frame.columns[1:])
    values = table.numbers(columns)
    # People leave a cell empty for no link; a written N/A is a weight that is not known.
    values[(frame[columns] == "").to_numpy(dtype=bool)] = 0.0
    rows = frame.index if indexed else pd.Index(frame.iloc[:, 0].tolist())
    own = rows.map(str).to_numpy()[:, None] == np.array(list(map(str, columns)))
    values[own & np.isnan(values)] = 0.0
    return Network(pd.DataFrame(values, rows, columns))


def _graphml(content: Content) -> Network:
    import networkx

    try:
        graph = networkx.read_graphml(io.BytesIO(content.data))
    except (ParseError, networkx.NetworkXError, KeyError, ValueError) as error:
        raise NDARError(
            f"Cannot read {content.name} as GraphML: {error}. Export it again."
        ) from error
    # igraph and Gephi number the nodes, and keep their names in an attribute.
    for attribute in ("name", "label"):
        names = networkx.get_node_attributes(graph, attribute)
        if len(set(names.values())) == len(graph) and all(
            (node.lstrip("n").isdigit() and node[0] != "0") or node == "0" for node in graph
        ):
            return Network(networkx.relabel_nodes(graph, names))
    return Network(graph)


def _gal(content: Content, reading: Reading) -> Network:
    """Read GAL: a header with the count, then each node, its degree and its neighbours."""
    import networkx

    header, _, body = "\n".join(
        decode(content.data, content.name, reading.encoding).strip().splitlines()
    ).partition("\n")
    words, graph = iter(body.split()), networkx.DiGraph()
    try:
        count = int(header.split()[len(header.split()) > 1])
        lists = {node: [next(words) for _ in range(int(next(words)))] for node in words}
        if len(lists) != count:
            raise ValueError(f"it announces {count} nodes and lists {len(lists)}")
        if unknown := {other for others in lists.values() for other in others} - set(lists):
            raise ValueError(f"it has neighbours that are not nodes: {listing(sorted(unknown))}")
    except (ValueError, IndexError, StopIteration) as error:
        raise NDARError(
            f"Cannot read {content.name} as GAL: {str(error) or 'it ends early'}. Export it again."
        ) from error
    return Network(networkx.from_dict_of_lists(lists, graph))
