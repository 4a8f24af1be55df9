"""The figures beside a report's findings."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.plots import style
from ndar_bayes.plots.series import time_axis
from ndar_bayes.results.result import Result
from ndar_bayes.support.arrays import Array


def fitted_volatility(result: Result, ax: Axes) -> list[Axes]:
    """Replace the axes by those of up to three nodes, each with its data inside its fitted band."""
    data, volatility = result.model.data, result.conditional_volatility
    mean, ranked = (
        data - result.resid,
        volatility.mean().dropna().sort_values(ascending=False).index,
    )
    nodes = ranked[np.unique([0, len(ranked) // 2, len(ranked) - 1])]
    cell = ax.get_subplotspec()
    assert cell is not None
    axes = list(
        cell.subgridspec(len(nodes), 1).subplots(sharex=True, sharey=True, squeeze=False)[:, 0]
    )
    ax.remove()
    for each, node in zip(axes, nodes, strict=True):
        title = "The data and its fitted volatility" if each is axes[0] else ""
        style.prepare(
            each, title, y=f"Value ({style.DATA_UNITS})" if each is axes[len(axes) // 2] else ""
        )
        each.set_title(style.plain(node, 20), loc="right", fontsize=9, fontfamily=style.fonts())
        times, reach = time_axis(each, data.index), 2.0 * volatility[node]
        style.band(each, times, mean[node] - reach, mean[node] + reach, "", rasterized=True)
        each.plot(times, data[node], color=style.INK, linewidth=0.4)
        each.label_outer()
    return axes


def among_shuffles(gains: Mapping[str, tuple[float, Array]], ax: Axes | None = None) -> Axes:
    """Draw a row for each part of a model: the network's gain, and the (shuffles,) gains beside it."""
    ax = style.prepare(ax, "The network against its shuffles", "Log-likelihood gained")
    for row, (real, shuffled) in enumerate(gains.values()):
        heights = row + np.linspace(-0.25, 0.25, len(shuffled))
        (dots,) = ax.plot(shuffled, heights, "o", color=style.SKY, markersize=3)
        (mark,) = ax.plot(real, row, "D", color=style.RED, markersize=7)
    largest = max(np.nanmax([real, *shuffled]) for real, shuffled in gains.values())
    if largest > 10:
        # Gains run from nothing to thousands.
        ax.set_xscale("symlog", linthresh=1.0)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.set_xlim(-0.15, 2.0 * largest)
    ax.set_yticks(range(len(gains)), [style.plain(name) for name in gains])
    ax.set_ylim(len(gains) - 0.5, -1.0)
    labels = ["shuffled networks", "this network"]
    style.legend(ax, handles=[dots, mark], labels=labels, loc="upper center", ncols=2)
    return ax


def running_lead(result: Backtest, rivals: list[str], ax: Axes | None = None) -> Axes:
    """Draw the first model's lead in log score over each benchmark, summed up to each period."""
    ax = style.prepare(ax, "Cumulative lead out of sample", y="Lead in log score, per node")
    times, own = time_axis(ax, result.actual.index), result.log_score()
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for rival, colour in zip(rivals, style.COLOURS, strict=False):
        lead = (own - result.log_score(rival)).mean(axis=1).fillna(0.0).cumsum()
        ax.plot(times, lead, color=colour, linewidth=1.3, label=f"over {style.plain(rival)}")
    style.legend(ax)
    return ax
