"""Figures of the replication of the paper."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ndar_bayes.errors import one_of
from ndar_bayes.plots import style
from ndar_bayes.studies.paper import Replication

_TITLES = {
    "asd": "Standard error (ASD)",
    "coverage": "Coverage of 95% intervals",
    "exact": "Exact order by BIC",
}


def replication(result: Replication, measure: str = "asd", ax: Axes | None = None) -> Axes:
    """Plot this package's values against the paper's, with the band within which they should agree.

    Parameters
    ----------
    result : Replication
        A replication of the simulation study of Li and Wang (2024), from `studies.replicate`.
    measure : {"asd", "coverage", "exact"}
        The asymptotic standard errors, the coverage of the 95% intervals, or the share of samples in which
        BIC selects the true order.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    gaps = result.gaps.loc[one_of(measure, "measure", _TITLES)]
    ax = style.prepare(ax, _TITLES[measure], "Li and Wang (2024)", "ndar_bayes", (4.2, 4.0))
    values = gaps[["ours", "paper"]].to_numpy()
    if measure == "asd":
        ends = np.array([0.8 * values.min(), 1.25 * values.max()])
        reach = 0.1 * ends
        ax.set(xscale="log", yscale="log")
    else:
        ends = np.array([values.min() - 0.02, values.max() + 0.02])
        reach = np.full(2, 0.03)
    ax.fill_between(ends, ends - reach, ends + reach, color="#E8E8E8")
    ax.plot(ends, ends, color=style.GREY, linewidth=0.8)
    for (errors, part), colour, marker in zip(
        gaps.groupby("errors"), style.COLOURS, "o^", strict=False
    ):
        look: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "alpha": 0.7,
            "linewidths": 0,
            "zorder": 3,
        }
        ax.scatter(part["paper"], part["ours"], 18, label=errors, **look)
    ax.set(xlim=ends, ylim=ends)
    style.legend(ax, loc="upper left")
    return ax


def replication_figure(result: Replication) -> Figure:
    """Return all three measures side by side."""
    figure = Figure((11.0, 3.8), layout="constrained")
    for measure, ax in zip(_TITLES, figure.subplots(1, 3), strict=True):
        replication(result, measure, ax)
    return figure
