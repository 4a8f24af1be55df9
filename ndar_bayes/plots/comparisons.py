"""Figures that compare orders and models."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ndar_bayes.comparison.compare import Comparison
from ndar_bayes.comparison.orders import CRITERIA, OrderSelection
from ndar_bayes.plots import style


def bic_grid(selection: OrderSelection, ax: Axes | None = None) -> Axes:
    """Draw a heat map of the criterion over the orders (p, q). Darker is better, and the best is framed.

    Parameters
    ----------
    selection : OrderSelection
        The result of `select_order`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    grid = selection.grid.to_numpy()
    title = f"{CRITERIA[selection.criterion]} minus that of the best order".replace(
        "robust", "Robust"
    )
    ax = style.prepare(ax, title, "Own lags, q", "Network lags, p", (5.4, 4.2))
    # On a linear scale, the orders without any lag are so much worse that all others get one colour.
    shades = np.log1p(grid) / max(np.nanmax(np.log1p(grid)), 1e-9)
    edges = [np.arange(size + 1) - 0.5 for size in grid.shape[::-1]]
    ax.pcolormesh(*edges, shades, cmap="Blues_r", vmin=-0.1, vmax=1.05)
    if max(grid.shape) <= 11:
        for (p, q), gap in np.ndenumerate(grid):
            if np.isnan(gap):
                continue
            label = f"{gap:.1f}" if gap < 10 else f"{gap:.0f}" if gap < 1e4 else f"{gap / 1e3:.0f}k"
            colour = "white" if shades[p, q] < 0.35 else style.INK
            size = 9 if max(grid.shape) < 8 else 7
            ax.text(q, p, label, ha="center", va="center", color=colour, fontsize=size)
    p, q = selection.order
    corners = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) * 0.47
    ax.plot(q + corners[0], p + corners[1], color=style.ORANGE, linewidth=2.5)
    ax.set_xticks(range(0, grid.shape[1], 1 + grid.shape[1] // 15))
    ax.set_yticks(range(0, grid.shape[0], 1 + grid.shape[0] // 15))
    ax.set_ylim(grid.shape[0] - 0.5, -0.5)
    return ax


def comparison(result: Comparison, ax: Axes | None = None) -> Axes:
    """Draw how far each model is behind the best, with two standard errors of the difference.

    BIC is halved, which puts it on the scale of LOO and WAIC. It has no standard error.

    Parameters
    ----------
    result : Comparison
        The result of `compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table, rows = result.table, np.arange(len(result.table))
    label = "BIC / 2 behind the best"
    if "loo_diff" in table:
        label = "Log predictive density behind the best (bars: 2 standard errors)"
    ax = style.prepare(ax, "Model comparison", label, size=(6.8, 1.6 + 0.5 * len(table)))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for kind, shift, colour, marker in (
        ("loo", -0.2, style.BLUE, "o"),
        ("waic", 0.0, style.GREEN, "s"),
    ):
        if f"{kind}_diff" in table:
            gaps, errors = table[f"{kind}_diff"], 2 * table[f"{kind}_diff_se"]
            ax.hlines(rows + shift, gaps - errors, gaps + errors, colour)
            ax.plot(gaps, rows + shift, marker, color=colour, markersize=5, label=kind.upper())
    ax.plot(
        table["bic_diff"] / 2, rows + 0.2, "D", color=style.ORANGE, markersize=5, label="BIC / 2"
    )
    ax.set_yticks(rows, [style.wrapped(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.xaxis.label.set_fontsize(9)
    # Long names leave the axis short, and distances can have six digits.
    ax.locator_params("x", nbins=4)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax
