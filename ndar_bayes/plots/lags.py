"""How much each past period counts in the variance."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ndar_bayes.equations.terms import VARIANCE_SOURCES, source_name
from ndar_bayes.plots import style
from ndar_bayes.results.result import Result
from ndar_bayes.support.arrays import Array

_MOST_LAGS = 1000
# Lower weights are cut off, as a multiple of the largest.
_SMALLEST_SHOWN = 1e-4


def lag_weights(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the weight of each past period's square in the variance, by source, on log scales.

    Parameters
    ----------
    result : Fit or Posterior
        The estimates. Weights that differ by group or by node are averaged over the nodes.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    layout = result.model.problem.layout
    reach = max(layout.specification.longest_lag, 2 * layout.specification.longest_half_life, 10)
    lags = np.arange(1, min(int(reach), _MOST_LAGS) + 1)
    found = layout.lag_weights("variance", result.estimate.theta, len(lags), "Lag weights")
    title = style.titled("Lag weights in the variance", result)
    ax = style.prepare(ax, title, "Lag in periods", "Weight of the squared value")
    by_name: dict[str, Array] = {}
    for source, weights in found.items():
        name = source_name(source)
        by_name[name] = by_name.get(name, 0.0) + weights.mean(axis=1)
    largest = max((weights.max() for weights in by_name.values()), default=0.0) or 1.0
    # A source keeps its colour from one model to the next.
    names = dict.fromkeys([*VARIANCE_SOURCES, *by_name])
    for name, colour in zip(names, cycle((*style.COLOURS, style.INK, style.GREY))):
        if name in by_name:
            label = style.plain(name.replace("_leverage", " leverage"))
            label += "" if by_name[name].any() else " (zero)"
            shown = np.where(by_name[name] > 0, by_name[name], np.nan)
            ax.plot(
                lags, shown, "o-", color=colour, markersize=3.5, markevery=slice(10), label=label
            )
    ax.set(xlim=(0.9, lags[-1]), ylim=(_SMALLEST_SHOWN * largest, 2.0 * largest))
    ax.set(xscale="log", yscale="log")
    ax.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    if found:
        style.legend(ax, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax
