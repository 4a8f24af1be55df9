"""Figures of a copula's correlations."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy
from scipy.spatial import distance

from ndar_bayes.copula.components import similarity
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.observations import Observations
from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.plots import style
from ndar_bayes.plots.series import time_axis
from ndar_bayes.results.result import Result
from ndar_bayes.support.arrays import Array

_MOST_LABELS = 40
# More points than this would add no visible detail to a line.
_MOST_POINTS = 400


def correlation(result: Result, kind: str = "matrix", ax: Axes | None = None) -> Axes:
    """Draw a copula's correlation matrix for the next period, or its mean correlations over time.

    Parameters
    ----------
    result : Fit, Posterior or Applied
        A result of a model with `copula=True`.
    kind : {"matrix", "time"}
        "matrix" orders the nodes by the model's groups, and then by the network. "time" shows the mean
        correlation of the linked pairs and of the unlinked pairs, among the nodes observed in each period.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    one_of(kind, "kind", ("matrix", "time"))
    if (copula := result.model.problem.second_step) is None:
        raise NDARError("This figure needs a model with a copula. Use <copula>.", copula=True)
    draw = _matrix if kind == "matrix" else _over_time
    return draw(copula, ax)


def _order(observations: Observations, matrix: Array) -> Array:
    """Put nodes with similar neighbours together. The correlations only break ties."""
    distances = 1.0 - similarity(observations.network.adjacency) + 1e-3 * (1.0 - matrix)
    condensed = np.maximum(distance.squareform(distances, checks=False), 0.0)
    order = hierarchy.leaves_list(hierarchy.linkage(condensed, "average"))
    if observations.groups is None:
        return order
    return order[np.argsort(observations.groups.codes[order], kind="stable")]


def _matrix(copula: SecondStep, ax: Axes | None) -> Axes:
    observations, matrix = copula.likelihood.observations, copula.next_dependence.matrix
    order = _order(observations, matrix)
    ax = style.prepare(ax, "Correlations in the next period", size=(5.8, 4.8))
    image = ax.imshow(
        matrix[np.ix_(order, order)], "RdBu_r", vmin=-1.0, vmax=1.0, interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Correlation").outline.set_visible(False)
    ax.spines[:].set_visible(False)
    labelled = order if len(order) <= _MOST_LABELS else order[:0]
    labels = [style.plain(node) for node in observations.nodes[labelled]]
    ax.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
    ax.set_yticks(range(len(labels)), labels, fontsize=7)
    if not labels:
        ax.set_xlabel(f"{len(order):,} nodes, grouped by similar neighbours")
    return ax


def _over_time(copula: SecondStep, ax: Axes | None) -> Axes:
    likelihood = copula.likelihood
    observations, columns = likelihood.observations, likelihood.first + likelihood.active
    columns = columns[:: -(-len(columns) // _MOST_POINTS)]
    adjacency = observations.network.adjacency
    linked, pairs = (
        (adjacency + adjacency.T).toarray() != 0,
        ~np.eye(adjacency.shape[0], dtype=bool),
    )
    kinds = {"linked pairs": pairs & linked, "unlinked pairs": pairs & ~linked}
    kinds = kinds if all(each.any() for each in kinds.values()) else {"all pairs": pairs}
    means = np.full((len(kinds), len(columns)), np.nan)
    for position, matrix in enumerate(copula.correlations(columns)):
        observed = likelihood.mask[:, columns[position]]
        for row, marked in zip(means, kinds.values(), strict=True):
            if (both := marked & np.outer(observed, observed)).any():
                row[position] = matrix[both].mean()
    ax = style.prepare(ax, "Correlations over time", y="Mean correlation")
    times = time_axis(ax, observations.periods[columns])
    for label, values, colour in zip(kinds, means, style.COLOURS, strict=False):
        ax.plot(times, values, color=colour, linewidth=1.0, label=label)
    ax.set_ylim(top=ax.get_ylim()[1] + 0.12 * np.ptp(ax.get_ylim()))
    style.legend(ax, loc="upper right", ncols=2)
    return ax
