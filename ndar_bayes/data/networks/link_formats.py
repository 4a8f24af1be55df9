"""Text formats of networks that are not tables with a header: GAL, GWT, Pajek, SNAP and GraphML."""

import io
import re
import warnings
from functools import partial
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd
from scipy import sparse

from ndar_bayes.data.networks.adjacency import on_nodes
from ndar_bayes.data.networks.link_tables import edge_matrix
from ndar_bayes.data.networks.network import Network, from_stacked
from ndar_bayes.data.networks.pajek import pajek_links
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.containers import Content
from ndar_bayes.files.decoding import decode
from ndar_bayes.files.numbers import is_number
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.tables import Table

_START = 4000


def format_of(content: Content) -> str | None:
    """Name the format, if it is one of these."""
    if content.kind != "text":
        return None
    start = content.data[:_START].replace(b"\0", b"").decode("latin-1").lstrip("ï»¿ÿþ")
    ending = content.stem.lower().rpartition(".")[2]
    lines = [line.strip() for line in start.splitlines() if line.strip()]
    body = [line.split() for line in lines if line[0] not in "#%"]
    if "<graphml" in start:
        return "graphml"
    if any(line.lower().startswith("*vertices") for line in lines):
        return "pajek"
    if start.startswith("%%MatrixMarket"):
        return "matrix market"
    if ending in ("gal", "gwt", "kwt"):
        return ending.replace("kwt", "gwt")
    is_bare = (
        bool(body)
        and 2 <= len(body[0]) <= 4
        and not any(role_of(word) or set(word) & set(",;|") for word in body[0])
    )
    if (
        is_bare
        and body[0][0] == "0"
        and len(body[0]) == 4
        and not is_number(body[0][3])
        and len(body) > 1
    ):
        return "gwt" if len(body[1]) == 3 else "gal"
    if not (is_bare and lines[0][0] in "#%"):
        return None
    is_of_links = body[0][1].isdigit() or re.search(r"graph|edge|link", start, re.IGNORECASE)
    return "snap" if is_of_links else None


def read_format(
    kind: str, content: Content, reading: Reading, directed: bool = True, weight: Any = None
) -> Network:
    """Read one of these formats. Each becomes an edge list, so that all take its options."""
    import networkx

    readers: dict[str, Any] = {
        "gal": _gal,
        "gwt": _gwt,
        "snap": _snap,
        "pajek": partial(pajek_links, name=content.name, reading=reading),
        "matrix market": _matrix_market,
    }
    try:
        if kind == "graphml":
            nodes, links = _graphml(content.data)
        else:
            lines = enumerate(decode(content.data, content.name, reading).splitlines(), 1)
            nodes, links = readers[kind](
                {at: line.strip() for at, line in lines if line.strip() and at not in reading.skip}
            )
    except NDARError:
        raise
    except (ValueError, LookupError, StopIteration, ParseError, networkx.NetworkXError) as error:
        name = {"graphml": "GraphML", "pajek": "Pajek"}.get(kind, kind.upper())
        raise NDARError(
            f"Cannot read {content.name} as {name}: {str(error) or 'it ends early'}. Export it again."
        ) from error
    if links.empty:
        return Network(sparse.csr_array((len(nodes),) * 2), nodes)
    # These formats hold a single graph. Any date only says when a link arose, so all rows are kept.
    table = Table(links, content.name, reading)
    linked = from_stacked(*edge_matrix(table, directed, weight, date=False, declared=nodes))
    if not len(nodes):
        return linked
    if len(strangers := linked.nodes.difference(pd.Index(nodes), sort=False)):
        raise NDARError(
            f"{content.name} has links of {listing(strangers)}, which are not among its nodes. Add them."
        )
    network = Network(on_nodes(linked.adjacency, linked.nodes.get_indexer(pd.Index(nodes))), nodes)
    return Network(network.adjacency) if kind == "matrix market" else network


# Each reader returns the nodes, if the format lists them, and the edge list.
Links = tuple[list[Any], pd.DataFrame]


def _edge_list(rows: dict[int, list[str]], further: list[str]) -> pd.DataFrame:
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if len(row) != width or not 2 <= width <= 2 + len(further):
            raise ValueError(f"row {number} has {len(row)} fields")
    return pd.DataFrame(
        list(rows.values()), list(rows), ["source", "target", *further][:width], object
    )


def _gal(lines: dict[int, str]) -> Links:
    """Read a header with the count, then each node, its degree and its neighbours."""
    header, *body = map(str.split, lines.values())
    words, count = (word for line in body for word in line), int(header[len(header) > 1])
    lists = {node: [next(words) for _ in range(int(next(words)))] for node in words}
    if len(lists) != count:
        raise ValueError(f"it announces {count} nodes and lists {len(lists)}")
    if unknown := {other for others in lists.values() for other in others} - set(lists):
        raise ValueError(f"it has neighbours that are not nodes: {listing(sorted(unknown))}")
    pairs = [(node, other) for node, others in lists.items() for other in others]
    return list(lists), pd.DataFrame(pairs, columns=["source", "target"])


def _gwt(lines: dict[int, str]) -> Links:
    """Read a header, then pairs with a value. In GeoDa that value is a distance, not a weight."""
    rows = {number: line.split() for number, line in lines.items()}
    if len(rows[min(rows)]) != 3:
        del rows[min(rows)]
    return [], _edge_list(rows, ["value"])


def _snap(lines: dict[int, str]) -> Links:
    """Read comments, then pairs with any weight and time, as from SNAP and KONECT."""
    rows = {number: line.split() for number, line in lines.items() if line[0] not in "#%"}
    links = _edge_list(rows, ["weight", "time"])
    comments = " ".join(line for line in lines.values() if line[0] in "#%")
    both_ways = re.search(r"\bundirected\b|^% sym\b", comments, re.IGNORECASE)
    return [], links.assign(type="undirected" if both_ways else "directed")


def _matrix_market(lines: dict[int, str]) -> Links:
    from scipy.io import mmread

    # SciPy is changing which of its sparse types this returns, and either will do.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        matrix = sparse.coo_array(mmread(io.BytesIO("\n".join([*lines.values(), ""]).encode())))
    links = pd.DataFrame({"source": matrix.row, "target": matrix.col, "weight": matrix.data})
    return list(range(max(matrix.shape))), links


def _graphml(data: bytes) -> Links:
    import networkx

    graph = networkx.read_graphml(io.BytesIO(data))
    # igraph and Gephi number the nodes, and keep their names in an attribute.
    is_numbered = all(
        (node.lstrip("n").isdigit() and node[0] != "0") or node == "0" for node in graph
    )
    for attribute in ("name", "label"):
        names = networkx.get_node_attributes(graph, attribute)
        if is_numbered and len(set(names.values())) == len(graph):
            graph = networkx.relabel_nodes(graph, names)
            break
    defaults = graph.graph.get("edge_default", {})
    way = "directed" if graph.is_directed() else "undirected"
    rows = [
        defaults | own | {"source": a, "target": b, "type": way}
        for a, b, own in graph.edges(data=True)
    ]
    links = pd.DataFrame(rows)
    if graph.is_multigraph() and not any(role_of(name) == "weight" for name in links.columns):
        links["weight"] = 1.0
    for name in (name for name in links.columns if role_of(name) == "weight"):
        # Parallel edges add up, and one without a weight has 1.
        links[name] = pd.to_numeric(links[name]).fillna(1.0)
        links[name] = links.groupby(["source", "target"])[name].transform("sum")
    return list(graph), links
