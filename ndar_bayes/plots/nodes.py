"""One coefficient at every node."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.plots import style
from ndar_bayes.qmle.mixed.estimation import without_pooling
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.arrays import Array

# More names than this would overlap on a page, so only some are then written.
_MOST_NAMES = 60
# The axis reaches this many widths of the intervals' range beyond them. Estimates further out are marked.
_MARGIN = 0.75


def node_params(
    result: Fit | Posterior, coefficient: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one coefficient for each node, sorted, with 95% intervals and the estimates without pooling.

    The gap between a node's two estimates shows how far pooling shrinks it towards the centre. A node with
    little data is shrunk the most.

    Parameters
    ----------
    result : Fit or Posterior
        The estimates, usually of a model with `varying`.
    coefficient : str, optional
        A column of `result.node_params`, such as "beta[1]". By default it is the one that differs most
        between the nodes, relative to its standard errors.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    style.require(result, Fit | Posterior, "a fit or a posterior")
    problem, table = result.model.problem, result.node_params
    column = _column(result, coefficient)
    name = table.columns[column]
    order = np.argsort(table[name].to_numpy(), kind="stable")
    slots, rows = problem.layout.slots[order, column], np.arange(len(order))
    lower, upper = result.conf_int().to_numpy()[slots].T
    is_crowded = len(rows) > _MOST_NAMES
    size = (6.4, 1.4 + 0.15 * min(len(rows), _MOST_NAMES))
    ax = style.prepare(ax, style.titled(f"{style.plain(name)} by node", result), size=size)
    ax.hlines(rows, lower, upper, style.SKY, linewidth=0.8 if is_crowded else 2.0)
    kind = "Estimate" if isinstance(result, Fit) else "Posterior mean"
    dot = 2.0 if is_crowded else 4.0
    ax.plot(
        table[name].iloc[order],
        rows,
        "o",
        color=style.BLUE,
        label=f"{kind}, 95% interval",
        markersize=dot,
    )
    if name in (pooling := result.pooling).index:
        ax.axvline(pooling.loc[name, "centre"], color=style.GREY, linestyle="--", label="Centre")
        free = _unpooled(problem)[slots]
        free[~problem.likelihood.mask.any(axis=1)[order]] = np.nan
        _draw_unpooled(ax, free, np.nanmin(lower), np.nanmax(upper), dot)
    named = np.unique(
        np.linspace(0, len(rows) - 1, min(len(rows), _MOST_NAMES)).round().astype(int)
    )
    ax.set_yticks(named, [style.plain(node) for node in table.index[order[named]]], fontsize=8)
    ax.set_ylim(-1.0 - 0.01 * len(rows), 1.01 * len(rows))
    if is_crowded:
        ax.set_ylabel(f"{len(rows):,} nodes, of which {len(named)} are named")
    style.legend(ax, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax


def _column(result: Fit | Posterior, coefficient: str | None) -> int:
    table = result.node_params
    if coefficient is None:
        errors = result.std_err.to_numpy()[result.model.problem.layout.slots]
        ratios = table.std(ddof=0).to_numpy() / np.ma.median(np.ma.masked_invalid(errors), axis=0)
        # A free constant nearly always differs most, and says least.
        is_pooled = np.array([term.pooled for term in result.model.problem.layout.terms])
        return int(np.ma.argmax(np.ma.masked_where(~is_pooled & is_pooled.any(), ratios)))
    found = [at for at, name in enumerate(table) if coefficient in (name, name.partition("[")[0])]
    if len(found) != 1:
        raise NDARError(
            f"{coefficient!r} is not one coefficient of this model. Name one of "
            f"{listing(table.columns, 20)}."
        )
    return found[0]


def _unpooled(problem: Problem) -> Array:
    """Return the estimates with every node's or group's coefficients free, in the data's units."""
    likelihood, theta = problem.likelihood, problem.maximum.theta
    if problem.layout.pooled.size:
        theta = without_pooling(likelihood, theta)
    return theta * likelihood.units


def _draw_unpooled(ax: Axes, values: Array, lowest: float, highest: float, size: float) -> None:
    margin, rows = _MARGIN * (highest - lowest), np.arange(len(values))
    shown = np.clip(values, lowest - margin, highest + margin)
    groups = {"x": shown == values, "<": shown > values, ">": shown < values}
    for marker, marked in groups.items():
        label = "Without pooling" if marker == "x" else None
        ax.plot(shown[marked], rows[marked], marker, color=style.RED, markersize=size, label=label)
