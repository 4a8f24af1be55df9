"""Figures of forecasts, backtests and spillovers."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.data.labels import position_of
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import one_of
from ndar_bayes.forecasting.forecast import Forecast, tail_chance
from ndar_bayes.forecasting.responses import KINDS
from ndar_bayes.forecasting.spillovers import Spillovers
from ndar_bayes.plots import style
from ndar_bayes.plots.series import time_axis


def fan(
    forecast: Forecast, node: Hashable = None, history: int = 40, ax: Axes | None = None
) -> Axes:
    """Draw the latest data, and the forecast's mean and central 50%, 80% and 95% intervals.

    Parameters
    ----------
    forecast : Forecast
        A forecast of the nodes or of a portfolio. If it is cumulative, the data is summed too, and shifted
        so that it ends at zero.
    node : label, optional
        The node to show; by default the first.
    history : int, default 40
        The number of past periods to show.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    column = 0 if node is None else position_of(node, forecast.mean.columns)
    mean, past = forecast.mean.iloc[:, column], forecast.history.iloc[-history:, column]
    title = f"Forecast of {style.plain(mean.name)}" + " (calibrated)" * forecast.calibrated
    origin = style.plain(period_name(forecast.origin))
    quantity = "Sum since then" if forecast.is_cumulative else "Value"
    past = past.cumsum() - past.sum() if forecast.is_cumulative else past
    ax = style.prepare(ax, title, f"Periods from {origin}", f"{quantity} ({style.DATA_UNITS})")
    edges = np.arange(len(mean) + 1) + 0.5
    for share, colour in ((0.95, "#CFE6F5"), (0.8, "#94C7E8"), (0.5, "#4FA0D4")):
        lower, upper = (
            forecast.quantile(0.5 + side * share / 2).iloc[:, column] for side in (-1, 1)
        )
        ax.stairs(upper, edges, baseline=lower, fill=True, color=colour, label=f"{share:.0%}")
    ax.plot(np.arange(1 - len(past), 1), past, color=style.INK, linewidth=1.0, label="data")
    ax.stairs(mean, edges, baseline=None, color=style.RED, linewidth=1.5, label="mean")
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _name_periods(ax, forecast.periods)
    style.legend(ax, loc="upper left", ncols=5, columnspacing=1.0, handlelength=1.2)
    return ax


def _name_periods(ax: Axes, periods: pd.Index | None) -> None:
    """Add the periods of the first and the last step to the label of an axis of steps."""
    if periods is None:
        return
    first, last = (style.plain(period_name(label)) for label in periods[[0, -1]])
    steps = f"Steps 1 to {len(periods)} are {first} to {last}"
    ax.set_xlabel(f"{ax.get_xlabel()}\n" + (steps if len(periods) > 1 else f"Step 1 is {first}"))


def value_at_risk(
    result: Backtest,
    node: Hashable = None,
    level: float = 0.05,
    model: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one node's outcomes against its forecast value at risk, and mark the losses beyond it (hits).

    Parameters
    ----------
    result : Backtest
        The result of `backtest`.
    node : label, optional
        The node to show; by default the first that was forecast.
    level : float, default 0.05
        The probability of a loss beyond the value at risk.
    model : str, optional
        The name of a model or benchmark in the backtest; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    scored = result.actual.dropna(axis=1, how="all")
    actual = scored.iloc[:, 0 if node is None else position_of(node, scored.columns)]
    limit, hits = (
        frame[actual.name]
        for frame in (-result.value_at_risk(level, model), result.hits(level, model))
    )
    title = f"{style.plain(actual.name)}: {100 * tail_chance(level):g}% value at risk"
    quantity = "Value" if result.horizon == 1 else f"Sum of the last {result.horizon} periods"
    ax = style.prepare(ax, title, y=f"{quantity} ({style.DATA_UNITS})")
    times, hit = time_axis(ax, actual.index), (hits == 1).to_numpy()
    ax.plot(times, actual, ".", color=style.GREY, markersize=3, label="outcome")
    ax.plot(times, limit, color=style.BLUE, linewidth=1.0, label="forecast limit")
    label = f"hits ({hits.mean():.1%})"
    ax.plot(times[hit], actual[hit], "v", color=style.RED, markersize=4, label=label)
    ax.margins(y=0.15)
    style.legend(ax, loc="upper right", ncols=3, columnspacing=1.0, handlelength=1.2)
    return ax


def spillovers(result: Spillovers, kind: str = "variance", ax: Axes | None = None) -> Axes:
    """Draw the summed response of all other nodes to a shock, with a posterior's 95% credible band.

    Parameters
    ----------
    result : Spillovers
        From the `spillovers` method of a fit or a posterior.
    kind : {"variance", "mean"}
        Which response to show.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    total = getattr(result, one_of(kind, "kind", KINDS)).drop(columns=[result.source]).sum(axis=1)
    unit = "squared shock" if kind == "variance" else "unit of shock"
    title = f"Other nodes' {kind} after a shock at {style.plain(result.source)}"
    ax = style.prepare(ax, title, "Periods later", f"Total, per {unit}")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    if f"{kind}_lower" in result.influence:
        lower, upper = result.bands(kind, total=True)
        style.band(ax, total.index, lower["others"], upper["others"], "95% band")
    label = "calibrated estimate" if result.calibrated else "estimate"
    ax.plot(total, "o-", color=style.BLUE, markersize=4, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax)
    return ax
