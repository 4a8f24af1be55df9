"""Figures of a sampler's chains."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ndar_bayes.plots import style
from ndar_bayes.plots.spreads import one_parameter, require_kind
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.arrays import Array

_BINS = 20


def _chains(posterior: Posterior, parameter: str | None) -> tuple[str, Array]:
    require_kind(posterior, Posterior)
    name = one_parameter(posterior, parameter)
    return style.plain(name), posterior.draws[name].to_numpy().reshape(
        posterior.estimate.chains.thetas.shape[:2]
    )


def trace(posterior: Posterior, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw each chain's path for one parameter. Chains that have converged overlap and do not drift.

    Parameters
    ----------
    posterior : Posterior
        The draws.
    parameter : str, optional
        The parameter to show, such as "alpha[1]"; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    name, chains = _chains(posterior, parameter)
    ax = style.prepare(ax, style.titled(f"Trace of {name}", posterior), "Draw")
    for number, chain in enumerate(chains):
        colour = style.COLOURS[number % len(style.COLOURS)]
        ax.plot(chain, color=colour, linewidth=0.5, alpha=0.7, rasterized=True)
    ax.margins(x=0)
    return ax


def ranks(posterior: Posterior, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a histogram for each chain of its draws' ranks among all draws.

    If the chains have converged, each histogram is about level with its dashed line.

    Parameters
    ----------
    posterior : Posterior
        The draws.
    parameter : str, optional
        The parameter to show, such as "alpha[1]"; by default the first.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    name, chains = _chains(posterior, parameter)
    ax = style.prepare(
        ax, style.titled(f"Ranks of {name}", posterior), "Rank among all draws", "Chain"
    )
    order = np.argsort(np.argsort(chains, axis=None, kind="stable")).reshape(chains.shape)
    edges = np.linspace(0, chains.size, _BINS + 1)
    for number, chain in enumerate(order):
        heights = 0.55 * np.histogram(chain, edges)[0] * _BINS / len(chain)
        colour = style.COLOURS[number % len(style.COLOURS)]
        ax.stairs(number + heights, edges, baseline=number, fill=True, color=colour, alpha=0.8)
        ax.hlines(number + 0.55, 0, chains.size, style.INK, "--", linewidth=0.7)
    ax.set_yticks(np.arange(len(chains)) + 0.3, [str(number) for number in range(len(chains))])
    ax.margins(x=0)
    return ax
