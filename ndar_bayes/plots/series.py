"""Figures over time. They summarise across nodes, so that any number of them stays legible."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from ndar_bayes.data.panels.frames import as_panel
from ndar_bayes.plots import style
from ndar_bayes.results.result import Result
from ndar_bayes.support.arguments import PanelLike


def time_axis(ax: Axes, periods: pd.Index) -> Any:
    """Set up the x axis for these periods, and return their positions on it."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    ax.margins(x=0.01)
    if isinstance(periods, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, show_offset=len(periods) < 200)
        )
        return periods.tz_localize(None).to_numpy()
    ax.set_xlabel("Period")
    if periods.dtype.kind in "iuf":
        return periods.to_numpy()
    ticks = np.unique(np.linspace(0, len(periods) - 1, 5).astype(int))
    ax.set_xticks(ticks, [style.plain(label) for label in periods[ticks]])
    return np.arange(len(periods))


def _across_nodes(ax: Axes, frame: pd.DataFrame) -> Axes:
    frame = frame.dropna(how="all")
    times, many = time_axis(ax, frame.index), len(frame) > 1500
    lower, upper = np.nanquantile(frame.to_numpy(), [0.1, 0.9], axis=1)
    style.band(ax, times, lower, upper, "middle 80% of nodes", rasterized=many)
    ax.plot(
        times, frame.mean(axis=1), color=style.BLUE, linewidth=0.7, label="average", rasterized=many
    )
    ax.set_ylim(top=ax.get_ylim()[1] + 0.12 * np.ptp(ax.get_ylim()))
    style.legend(ax, loc="upper right", ncols=2)
    return ax


def average_return(data: PanelLike, ax: Axes | None = None) -> Axes:
    """Draw the average over the nodes in each period, with the range of the middle 80% of nodes.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
        The panel, which may have gaps.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    panel = as_panel(data)
    return _across_nodes(
        style.prepare(ax, "The data over time", y=f"Value ({style.DATA_UNITS})"), panel
    )


def volatility(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the conditional volatility over time: its average over the nodes, and their middle 80%.

    Parameters
    ----------
    result : Fit or Posterior
        The estimates whose `conditional_volatility` is shown.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = style.prepare(
        ax,
        style.titled("Conditional volatility", result),
        y=f"Standard deviation ({style.DATA_UNITS})",
    )
    return _across_nodes(ax, result.conditional_volatility)
