"""Figures of a connectedness table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import FancyArrowPatch
from scipy.cluster import hierarchy
from scipy.spatial import distance

from ndar_bayes.connectedness.connectedness import Connectedness, extremes
from ndar_bayes.errors import one_of
from ndar_bayes.plots import style
from ndar_bayes.plots.series import time_axis
from ndar_bayes.support.arrays import Array

# More names than this would overlap on a page.
_MOST_NAMES = 60
# Up to this many nodes, a cell has room for its figure.
_MOST_FIGURES = 12
_MOST_BARS = 30
# More arrows than this can no longer be followed by eye.
_MOST_ARROWS = 80
# An arrow is left out if its flow is under this share of the largest.
_FAINTEST_FLOW = 0.05
_LONGEST_NAME = 16


def connectedness(result: Connectedness, kind: str = "graph", ax: Axes | None = None) -> Axes:
    """Draw who moves whom.

    Parameters
    ----------
    result : Connectedness
        From the `connectedness` method of a fit or a posterior.
    kind : {"graph", "table", "net", "time"}
        "graph" draws the largest net flows as arrows, from transmitter to receiver. Closely connected nodes
        are side by side. Of more than 60 nodes, it shows the 30 largest net transmitters and receivers.
        "table" colours the shares off the diagonal. "net" ranks the nodes, with a posterior's 95%
        intervals. "time" draws the total of each period.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    style.require(result, Connectedness, "the result of connectedness()")
    kinds = {"graph": _graph, "table": _table, "net": _net, "time": _time}
    return kinds[one_of(kind, "kind", kinds)](result, ax)


def _order(table: pd.DataFrame) -> Array:
    """Put nodes that are closely connected side by side."""
    shares = table.to_numpy() / table.to_numpy().diagonal()[:, None]
    distances = distance.squareform(1.0 / (1.0 + shares + shares.T), checks=False)
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average"))


def _graph(result: Connectedness, ax: Axes | None) -> Axes:
    shown = extremes(result.nodes, _MOST_NAMES // 2).index
    shown = shown[_order(result.table.loc[shown, shown])]
    net, flows = (
        result.nodes.loc[shown, "net"].to_numpy(),
        result.pairwise.loc[shown, shown].to_numpy(),
    )
    ax = style.prepare(ax, f"Net flows in the {result.of}", size=(6.8, 7.0))
    angles = np.pi / 2.0 - 2.0 * np.pi * np.arange(len(net)) / len(net)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    sizes = min(9000.0 / len(net), 260.0) * (0.06 + np.abs(net) / max(np.abs(net).max(), 1e-9))
    for marked, colour, label in (
        (net > 0, style.RED, "Net transmitter"),
        (net <= 0, style.BLUE, "Net receiver"),
    ):
        ax.scatter(
            places[marked, 0],
            places[marked, 1],
            sizes[marked],
            colour,
            label=label,
            linewidths=0,
            zorder=3,
        )
    drawn = _draw_arrows(ax, flows, places, np.sqrt(sizes) / 2.0)
    names = [style.plain(node, _LONGEST_NAME) for node in shown]
    for node in range(len(shown)):
        degrees = np.degrees(angles[node])
        is_left = places[node, 0] < -1e-9
        ax.text(
            1.07 * places[node, 0],
            1.07 * places[node, 1],
            names[node],
            rotation=degrees + 180.0 * is_left,
            rotation_mode="anchor",
            ha="right" if is_left else "left",
            va="center",
            fontsize=8,
            fontfamily=style.fonts(),
        )
    # Room for the longest name outside the circle.
    reach = 1.15 + 0.032 * max(map(len, names))
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if len(shown) < len(result.nodes):
        ends = f"the {len(shown) // 2} largest net transmitters and receivers"
        drawn += f",\namong {ends} of {len(result.nodes):,} nodes"
    ax.set_xlabel(drawn, fontsize=9)
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, markerscale=0.8)
    return ax


def _draw_arrows(ax: Axes, flows: Array, places: Array, radii: Array) -> str:
    """Draw the largest flows from column to row, and say which they are."""
    largest = np.argsort(-flows, axis=None, kind="stable")[: min(2 * len(flows), _MOST_ARROWS)]
    most = flows.max()
    largest = largest[flows.ravel()[largest] > max(_FAINTEST_FLOW * most, 1e-9)]
    for receiver, transmitter in zip(*np.unravel_index(largest[::-1], flows.shape), strict=True):
        strength = flows[receiver, transmitter] / most
        start, end = places[transmitter], places[receiver]
        # Arrows bend towards the middle, so that those between neighbours clear the nodes between them.
        side = np.sign(start[1] * end[0] - start[0] * end[1])
        bend = side * 0.1 * (2.0 - np.hypot(*(end - start))) ** 3
        arrow = FancyArrowPatch(
            start,
            end,
            connectionstyle=f"arc3,rad={bend:.4f}",
            arrowstyle="-|>",
            mutation_scale=7.0 + 7.0 * strength,
            linewidth=0.3 + 2.0 * strength**2,
            color=style.INK,
            alpha=0.25 + 0.45 * strength**2,
            shrinkA=radii[transmitter],
            shrinkB=radii[receiver] + 1.0,
        )
        ax.add_patch(arrow)
    if not len(largest):
        return "No pair has a net flow"
    return f"The {len(largest)} largest net flows, of up to {most:.2g} points"


def _table(result: Connectedness, ax: Axes | None) -> Axes:
    count = len(result.table)
    order = _order(result.table) if count > _MOST_FIGURES else np.arange(count)
    shares = result.table.to_numpy()[np.ix_(order, order)]
    title = f"Connectedness of the {result.of}: total {result.total:.1f}%"
    ax = style.prepare(ax, title, "Transmitter", "Receiver", size=(7.2, 6.4))
    # The own shares would use up the scale.
    others = np.ma.masked_array(shares, np.eye(count, dtype=bool))
    norm = PowerNorm(0.5, 0.0, max(others.max(), 1e-9))
    image = ax.imshow(others, "Blues", norm, interpolation="nearest")
    label = "Percent of the receiver's forecast error variance"
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=label).outline.set_visible(False)
    ax.spines[:].set_visible(False)
    names = [style.plain(node) for node in result.table.index[order] if count <= _MOST_NAMES]
    size = 9 if count <= _MOST_FIGURES else 6.5
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=size)
    ax.set_yticks(range(len(names)), names, fontsize=size)
    if not names:
        ax.set_xlabel(f"Transmitter ({count:,} nodes, with connected ones side by side)")
    for row, column in np.ndindex(shares.shape if count <= _MOST_FIGURES else (0, 0)):
        is_dark = row != column and norm(shares[row, column]) > 0.6
        colour, figure = "white" if is_dark else style.INK, f"{shares[row, column]:.1f}"
        ax.text(column, row, figure, ha="center", va="center", fontsize=8, color=colour)
    return ax


def _net(result: Connectedness, ax: Axes | None) -> Axes:
    shown = extremes(result.nodes, _MOST_BARS // 2).iloc[::-1]
    rows, size = np.arange(len(shown)), (5.6, 1.5 + 0.17 * len(shown))
    ax = style.prepare(
        ax, f"Net transmitters in the {result.of}", "To less from, in percent", size=size
    )
    ax.barh(rows, shown["net"], color=np.where(shown["net"] > 0, style.RED, style.BLUE))
    ax.axvline(0.0, color=style.GREY, linewidth=0.8)
    if result.total_interval:
        ends = shown["net_lower"], shown["net_upper"]
        ax.hlines(rows, *ends, style.INK, linewidth=1.0, label="95% interval")
        style.legend(ax, loc="lower right")
    ax.set_yticks(rows, [style.plain(node) for node in shown.index], fontsize=8)
    ax.margins(y=0.01)
    if len(shown) < len(result.nodes):
        ax.set_ylabel(f"The first and the last {len(shown) // 2} of {len(result.nodes):,} nodes")
    return ax


def _time(result: Connectedness, ax: Axes | None) -> Axes:
    totals = result.through_time()["total"]
    ax = style.prepare(ax, f"Total connectedness of the {result.of}", y="Percent")
    ax.plot(time_axis(ax, totals.index), totals, color=style.BLUE, linewidth=1.0)
    return ax
