"""From a file of any supported kind to a network."""

from __future__ import annotations

import inspect
import os
import warnings
from functools import partial
from typing import Any

from ndar_bayes.data.networks.changes import unrelated_dates
from ndar_bayes.data.networks.link_formats import format_of, read_format
from ndar_bayes.data.networks.link_tables import columns_of_pairs
from ndar_bayes.data.networks.matrix_tables import has_matrix_labels, has_matrix_shape, read_matrix
from ndar_bayes.data.networks.network import Network, stacked_matrices
from ndar_bayes.errors import NDARError, listing, one_of
from ndar_bayes.files.containers import one_content
from ndar_bayes.files.reading_options import FILE_OPTIONS, Reading
from ndar_bayes.files.tables import Table, table_of
from ndar_bayes.files.writing import PathLike
from ndar_bayes.support.progress import working

_BUILDERS: dict[str, Any] = {
    "edges": Network.from_edges,
    "groups": Network.from_groups,
    "holdings": Network.from_holdings,
    "coordinates": Network.from_coordinates,
    "matrix": read_matrix,
}
KINDS = (*_BUILDERS, "graphml", "gal")
# The column that identifies each kind of table.
_SIGNS = {"edges": "target", "holdings": "holder", "groups": "group", "coordinates": "latitude"}


@working("Reading")
def read_network(path: PathLike, kind: str | None = None, **options: Any) -> Network:
    """Read a network from a file, recognising the kind of file from its contents.

    Parameters
    ----------
    path : str or path
        A table in any format that `read_panel` accepts, or a file in the GraphML, GAL, GWT, Pajek, SNAP
        or Matrix Market format.
    kind : {"edges", "groups", "holdings", "coordinates", "matrix", "graphml", "gal"}, optional
        What the file holds. By default a table's kind is recognised from its columns:

        - "edges": `source`, `target` and optionally `weight`. The source follows the target.
        - "groups": `node` and `group`. The nodes of a group are linked to each other.
        - "holdings": `stock` and `holder`. Stocks with holders in common are linked.
        - "coordinates": `latitude` and `longitude`. Each node follows those nearest to it.
        - "matrix": a square table of weights. The node of a row follows those of the columns.
    **options
        The options of `Network.from_edges`, `from_groups`, `from_holdings` or `from_coordinates`,
        whichever matches the kind. For example, a column of dates gives a network that changes, and `date`
        selects one of them. `directed=False` makes every link hold in both directions, and so completes a
        symmetric matrix of which only one triangle is filled in. `encoding`, `sheet`, `header`, `skip`,
        `decimal`, `dayfirst` and `gaps` are as for `read_panel`. An option that does not apply to the kind
        raises an error.

    Returns
    -------
    Network
        Its attribute `reading` says how the file was interpreted.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> import pandas as pd
    >>> links = pd.DataFrame({"source": ["USD", "USD", "GBP"], "target": ["CAD", "GBP", "CHF"]})
    >>> links.to_csv("links.csv", index=False)
    >>> network = ndar.read_network("links.csv", directed=False)
    >>> network
    Network(4 nodes, 3 undirected links, density 50.00%)
    >>> network.reading[0]
    'links.csv is read as edges.'
    """
    one_of(kind, "kind", (None, *KINDS))
    reading = Reading.of(**{name: options.pop(name) for name in FILE_OPTIONS if name in options})
    content = one_content(path)
    table = None
    found = kind if kind in ("graphml", "gal") else format_of(content)
    # Any table with comments above it can look like SNAP, so a given kind or header overrides that guess.
    if found and (found != "snap" or (kind in (None, "edges") and not reading.header)):
        kind, build = found, partial(read_format, found, content, reading)
    else:
        table = table_of(content, "links", reading)
        kind = kind or _kind(table)
        build = partial(_BUILDERS[kind], table)
    if unused := [name for name in options if name not in inspect.signature(build).parameters]:
        raise NDARError(
            f"{path} is read as {kind}, to which {listing(unused)} does not apply. Leave it out."
        )
    network = build(**options)
    if unrelated := unrelated_dates(network):
        reading.warn(
            f"{content.name} is read as a network that changes. {unrelated} If the rows form one network "
            "whatever their dates, give <date>.",
            date=False,
        )
    if len(network) > 1 and not stacked_matrices(network).nnz:
        _warn_of_no_links(content.name, kind, table, reading)
    network.reading = (f"{os.path.basename(content.name)} is read as {kind}.", *reading.account)
    return network


def _warn_of_no_links(name: str, kind: str, table: Table | None, reading: Reading) -> None:
    """Warn of a network without links, or refuse it if the table looks like an edge list."""
    found = f"Read as {kind}, {name} has no link"
    if table is not None and kind != "edges" and _is_of_pairs(table):
        raise NDARError(
            f"{found}, but its rows look like pairs of nodes. Give <kind>.", kind="edges"
        )
    reading.warn(f"{found}. Check that it is the right file, and how it is meant to be read.")


def _is_of_pairs(table: Table) -> bool:
    return table.find("target") is not None or columns_of_pairs(table) is not None


def _kind(table: Table) -> str:
    if has_matrix_labels(table):
        return "matrix"
    if signs := [kind for kind, role in _SIGNS.items() if table.find(role) is not None]:
        return signs[0]
    if has_matrix_shape(table):
        return "matrix"
    found = f"Cannot tell what kind of network {table.name} holds: "
    found += (
        "it has no header"
        if table.header == "none"
        else f"its columns are {listing(table.frame.columns, 8)}"
    )
    remedy = ". Name its columns source and target, stock and holder, or node and group"
    # Pairs of nodes would also pass for nodes and their groups, and then link all with all.
    readable = (kind for kind in _BUILDERS if _reads_as(kind, table))
    if kinds := ["edges"] if _is_of_pairs(table) else list(readable):
        raise NDARError(f"{found}{remedy}; or give <kind>.", kind=kinds)
    raise NDARError(f"{found}{remedy}.")


def _reads_as(kind: str, table: Table) -> bool:
    """Tell whether a kind would give any link, so that it is worth advising."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(stacked_matrices(_BUILDERS[kind](table)).nnz)
        except NDARError:
            return False
