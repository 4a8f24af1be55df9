"""Figures of a network."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from scipy import sparse
from scipy.sparse import csgraph

from ndar_bayes.data.networks.network import (
    Network,
    NetworkLike,
    as_network,
    is_undirected,
    links_in_words,
    map_places,
)
from ndar_bayes.diagnostics.placebo import PlaceboTest
from ndar_bayes.diagnostics.verdicts import CORRELATION, stated
from ndar_bayes.errors import NDARError, counted, one_of
from ndar_bayes.plots import style
from ndar_bayes.support.arrays import Array

MOST_DRAWN = 2000
_MOST_LABELLED = 60
# In points: a label's font size, a letter's usual width, and the gap between a node's centre and its label.
_FONT_SIZE, _LETTER, _GAP = 8, 5.5, 7.0


def _followers(network: Network) -> str:
    return "Neighbours" if is_undirected(network) else "Followers"


def in_degrees(network: NetworkLike, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the in-degrees.

    A node's in-degree is the number of its followers: the nodes that have it as a neighbour.

    Parameters
    ----------
    network : Network, or anything that `Network` takes
        The network, of any size.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    network = as_network(network)
    degrees, title = (
        network.in_degree.to_numpy(),
        "Degree" if is_undirected(network) else "In-degree",
    )
    ax = style.prepare(ax, title, _followers(network), "Nodes")
    width = math.ceil((degrees.max() + 1) / 60)
    ax.hist(
        degrees, list(np.arange(-0.5, degrees.max() + width, width)), color=style.BLUE, rwidth=0.85
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax


def network(network: NetworkLike, ax: Axes | None = None) -> Axes:
    """Draw the network as a graph, in which nodes with more followers are darker and larger.

    Parameters
    ----------
    network : Network, or anything that `Network` takes
        A network of at most 2,000 nodes. The nodes are labelled if there are at most 60. A network from
        `Network.from_coordinates` is drawn as a map.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    network = as_network(network)
    if len(network) > MOST_DRAWN:
        raise NDARError(f"A graph of {len(network):,} nodes is not legible. Use plots.in_degrees.")
    title = f"{counted(len(network), 'node')}, {links_in_words(network)}"
    ax = style.prepare(ax, title, size=(6.0, 5.0))
    links = sparse.csr_array((network.adjacency + network.adjacency.T > 0).astype(float))
    places, pairs = map_places(network), sparse.triu(links).tocoo()
    if places is None or np.isnan(places).any():
        places = _positions(links)
    fading = float(np.clip(12.0 / math.sqrt(pairs.nnz + 1), 0.06, 0.6))
    segments = list(np.stack([places[pairs.row], places[pairs.col]], axis=1))
    ax.add_collection(
        LineCollection(
            segments, colors=style.GREY, linewidths=0.6, alpha=fading, rasterized=pairs.nnz > 1500
        )
    )
    degrees = network.in_degree.to_numpy()
    sizes = np.clip(3500.0 / len(network), 6.0, 60.0) * (0.6 + degrees / max(degrees.max(), 1))
    dots = ax.scatter(
        places[:, 0],
        places[:, 1],
        sizes,
        c=degrees,
        cmap="viridis_r",
        edgecolors=style.INK,
        linewidths=0.3,
        zorder=2,
    )
    bar = ax.figure.colorbar(
        dots,
        ax=ax,
        shrink=0.6,
        label=_followers(network),
        ticks=MaxNLocator(integer=True, min_n_ticks=1),
    )
    bar.ax.tick_params(labelsize=9)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.set_axis_off()
    if len(network) <= _MOST_LABELLED:
        names = [style.plain(node) for node in network.nodes]
        # Room for the longest name beside an outer node.
        ax.margins(x=min(0.06 + 0.007 * max(map(len, names)), 0.3), y=0.06)
        _label(ax, names, places, np.reshape(segments, (-1, 2, 2)))
    return ax


def _label(ax: Axes, labels: list[str], places: Array, segments: Array) -> None:
    """Put each label on the side of its node where it covers the least of lines, nodes and other labels."""
    extent = np.maximum(np.ptp(places, axis=0) * (1.0 + 2.0 * np.array(ax.margins())), 1e-9)
    points = 72.0 * np.min(ax.bbox.size / extent) / ax.figure.dpi
    shares = np.linspace(0.0, 1.0, 60)[:, None, None]
    on_lines = (shares * segments[:, 0] + (1.0 - shares) * segments[:, 1]).reshape(-1, 2)
    # A node or a label counts as much as a long stretch of line.
    obstacles = np.vstack([on_lines, np.repeat(places, 120, axis=0)]) * points
    angles = np.pi / 2.0 + np.linspace(0.0, 2.0 * np.pi, 16, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    for label, place in zip(labels, places, strict=True):
        half = np.array([_LETTER * len(label), _FONT_SIZE]) / 2.0
        offsets = directions * _GAP + np.clip(1.5 * directions, -1.0, 1.0) * half
        # Further off than this, an obstacle counts for less than a millionth.
        is_near = (np.abs(obstacles - place * points) < 2.0 * half + _GAP + 30.0).all(axis=1)
        distances = np.abs(obstacles[is_near] - (place * points + offsets)[:, None]) - half
        # Of the sides that are clear, this prefers the one with the most room.
        crowding = np.exp(-np.maximum(distances, 0.0).max(axis=2) / 2.0).sum(axis=1)
        offset = offsets[crowding.argmin()]
        grid = np.dstack(
            np.meshgrid(np.linspace(-1.0, 1.0, 60), np.linspace(-1.0, 1.0, 5))
        ).reshape(-1, 2)
        obstacles = np.vstack([obstacles, place * points + offset + grid * half])
        ax.annotate(
            label,
            place,
            offset,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_FONT_SIZE,
            fontfamily=style.fonts(),
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.3},
        )


def _positions(links: sparse.csr_array) -> Array:
    """Lay out each connected component alone, in rows. A joint layout would push them far apart."""
    import networkx

    membership = csgraph.connected_components(links, directed=False)[1]
    sizes = np.bincount(membership)
    sides = np.sqrt(sizes) + 1.2
    row_width = max(sides.max(), 1.25 * math.sqrt(np.sum(sides**2)))
    places = np.zeros((len(membership), 2))
    left = top = height = 0.0
    for component in np.argsort(-sizes, kind="stable"):
        members, side = np.flatnonzero(membership == component), sides[component]
        if left + side > row_width:
            left, top, height = 0.0, top + height, 0.0
        graph = networkx.from_scipy_sparse_array(links[members][:, members])
        if graph.number_of_edges() == math.comb(len(members), 2) and len(members) <= _MOST_LABELLED:
            layout = networkx.circular_layout(graph)
        elif len(members) <= 300 and networkx.density(graph) < 0.3:
            layout = networkx.kamada_kawai_layout(graph)
        else:
            layout = networkx.spring_layout(graph, seed=0)
        spots = np.array([layout[node] for node in range(len(members))])
        places[members] = spots * (side - 1.5) / 2.0 + (left + side / 2.0, -top - side / 2.0)
        left, height = left + side, max(height, side)
    return places


def placebo(test: PlaceboTest, part: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the log-likelihood gains of the shuffled networks as a histogram, and the real one's as a line.

    The gains are those of the node-wise test, on which the verdict rests. If the panel is too short for
    that test, they are those of the model as fitted.

    Parameters
    ----------
    test : PlaceboTest
        The result of `Fit.placebo_test`.
    part : {"both", "mean", "variance", "correlation"}, optional
        The part of the model whose gains are shown; by default all the network's terms.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    parts = list(test.table.index)
    part = parts[0] if part is None else one_of(part, "part", parts)
    row = test.table.loc[part]
    if np.isnan(row["nodewise_p"]):
        tested, gain, p_value = "Placebo test of the model as fitted", row["gain"], row["p_value"]
        gains = test.gains[part].dropna()
    else:
        tested, gain, p_value = "Node-wise placebo test", row["nodewise_gain"], row["nodewise_p"]
        gains = test.nodewise_gains[part].dropna()
    if part == CORRELATION:
        tested = "Placebo test of the copula"
    place = "both equations" if part == "both" else f"the {part}"
    title = f"{tested}, {stated(p_value)}"
    ax = style.prepare(ax, title, f"Log-likelihood gained in {place}", "Shuffles")
    ends = min(gains.min(), gain), max(gains.max(), gain, gains.min() + 0.1)
    ax.hist(gains, 40, range=ends, color=style.SKY, label="Shuffled networks")
    ax.axvline(gain, ymax=0.85, color=style.RED, linewidth=2, label="This network")
    ax.margins(y=0.25)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax, loc="upper center", ncols=2)
    return ax
