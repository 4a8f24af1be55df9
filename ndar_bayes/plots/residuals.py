"""Figures of the residuals."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ndar_bayes.diagnostics.autocorrelation import Diagnostics
from ndar_bayes.errors import one_of
from ndar_bayes.plots import style
from ndar_bayes.results.result import Result


def residual_qq(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the standardised residuals against the quantiles of the model's error distribution.

    For a large panel, all the extreme residuals are drawn, but ever fewer of them towards the centre.

    Parameters
    ----------
    result : Fit or Posterior
        The estimates whose residuals are shown.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    values = result.std_resid.to_numpy()
    values = np.sort(values[~np.isnan(values)])
    half = np.unique(np.geomspace(1, (len(values) + 1) // 2, 250).astype(int)) - 1
    picked = np.union1d(half, len(values) - 1 - half)
    law = result.model.problem.layout.law_at(result.estimate.theta).marginal
    expected = law.quantile((picked + 0.5) / len(values))
    title = style.titled("Residual quantiles", result)
    ax = style.prepare(ax, title, f"{law.label} quantile", "Standardised residual", (4.6, 4.0))
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.GREY, linewidth=1.0)
    ax.plot(expected, values[picked], "o", color=style.BLUE, markersize=3)
    return ax


def pit(result: Result, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the probability integral transforms (PIT).

    It is flat if the model's error distribution is right.

    Parameters
    ----------
    result : Fit or Posterior
        The estimates whose `pit` is shown.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    values = result.pit.to_numpy()
    title = style.titled("PIT histogram", result)
    ax = style.prepare(ax, title, "Probability of a lower value", "Density", (4.6, 4.0))
    ax.hist(
        values[~np.isnan(values)], 40, range=(0.0, 1.0), density=True, color=style.BLUE, rwidth=0.9
    )
    ax.axhline(1.0, color=style.INK, linestyle="--", linewidth=0.9)
    ax.margins(x=0.01)
    return ax


def autocorrelation(
    diagnostics: Diagnostics, series: str = "squares", ax: Axes | None = None
) -> Axes:
    """Draw the residuals' correlations with a node's own past and with its neighbours' past, by lag.

    Filled bars are significant at 5%.

    Parameters
    ----------
    diagnostics : Diagnostics
        From the `diagnostics` method of a fit or a posterior.
    series : {"squares", "residuals"}
        The squared residuals check the variance equation, and the residuals check the mean equation.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = diagnostics.autocorrelation.loc[one_of(series, "series", ("residuals", "squares"))]
    ax = style.prepare(
        ax, f"Autocorrelation of the {series}", "Lag in periods (filled: p < 0.05)", "Correlation"
    )
    keys = []
    for (past, part), shift, colour in zip(
        table.groupby("past", sort=False), (-0.2, 0.2), style.COLOURS, strict=False
    ):
        lags = part.index.get_level_values("lag").to_numpy()
        fills = np.where(part["p_value"] < 0.05, colour, "white").tolist()
        ax.bar(lags + shift, part["correlation"], 0.36, color=fills, edgecolor=colour)
        keys.append(Patch(color=colour, label=f"{past} past"))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax, handles=keys, ncols=2, loc="upper right")
    return ax
