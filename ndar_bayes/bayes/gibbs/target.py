"""The posterior as the moves see it, and the state of one chain."""

from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs import node_likelihood
from ndar_bayes.bayes.gibbs.conditionals import VALUE
from ndar_bayes.bayes.gibbs.hierarchy import Hierarchy
from ndar_bayes.bayes.gibbs.node_likelihood import Panel, Quadratics
from ndar_bayes.bayes.gibbs.offsets import Guide, place
from ndar_bayes.bayes.gibbs.prior_tables import PriorTables
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import inner_loop


class Target(NamedTuple):
    """The likelihood and the priors, with the approximations that speed up the moves."""

    panel: Panel
    hierarchy: Hierarchy
    tables: PriorTables
    quadratics: Quadratics
    guide: Guide


class State(NamedTuple):
    """A chain's `top` and `values`, with each node's exact log-likelihood and its gradient."""

    top: Array
    values: Array
    loglikelihoods: Array
    slopes: Array


class Point(NamedTuple):
    """One point of a trajectory: what `offsets.place` and `offsets.pull_back` fill, and its likelihood."""

    offsets: Array
    values: Array
    log_priors: Array
    derivatives: Array
    loglikelihoods: Array
    slopes: Array
    in_offsets: Array
    in_top: Array


def new_point(state: State) -> Point:
    """Return room for a point."""
    pooled, nodes = len(state.values) - len(state.slopes), state.loglikelihoods.size
    return Point(
        np.empty((pooled, nodes)),
        np.empty(state.values.shape),
        np.empty(nodes),
        np.empty((pooled, 2, VALUE + 1, nodes)),
        np.empty(nodes),
        np.zeros(state.slopes.shape),
        np.empty((pooled, nodes)),
        np.empty(state.top.size),
    )


def state_at(target: Target, top: Array, offsets: Array) -> State:
    """Return the state with this top level and these (pooled, nodes) offsets."""
    columns, nodes = target.quadratics.anchor.shape
    values, slopes = np.empty((columns + len(offsets), nodes)), np.zeros((columns, nodes))
    state = State(top, values, np.empty(nodes), slopes)
    point = new_point(state)
    place(target.hierarchy, target.guide, top, offsets, values, point.log_priors, point.derivatives)
    node_likelihood.exact(target.panel, values, state.loglikelihoods, slopes)
    return state


@inner_loop
def keep(state: State, point: Point, owners: Array, margins: Array) -> None:
    """Copy a point's values and likelihood to the state, where the owner has a positive margin."""
    for node in range(owners.size):
        if margins[owners[node]] > 0.0:
            state.loglikelihoods[node] = point.loglikelihoods[node]
            for row in range(len(state.values)):
                state.values[row, node] = point.values[row, node]
            for column in range(len(state.slopes)):
                state.slopes[column, node] = point.slopes[column, node]
