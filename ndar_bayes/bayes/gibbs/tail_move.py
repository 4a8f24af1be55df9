"""The move that proposes one variance coefficient of each member from its prior.

The likelihood of a variance term can have a long flat tail, as when an outlier decides it, and that of
omega is flat towards zero. The posterior then follows the prior there, far beyond the reach of a normal
approximation. A draw from the prior enters and leaves such a tail in one step. It is accepted with
probability min(1, likelihood ratio).
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import node_likelihood, normal
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, REAL, Level
from ndar_bayes.bayes.gibbs.target import Point, State, Target, keep
from ndar_bayes.support.compilation import inner_loop


@inner_loop
def move_tails(
    target: Target, level: Level, state: State, point: Point, generator: np.random.Generator
) -> None:
    """Update the `values` of one level's members in `state`."""
    first, last, owners, members = level
    hierarchy, pooled = target.hierarchy, target.hierarchy.pooled.size
    # The variance's columns come first.
    count = 0
    for at in range(first, last):
        count += hierarchy.spaces[at] != REAL
    if not count:
        return
    rows, proposals, margins = np.empty(members, np.int64), np.empty(members), np.empty(members)
    for member in range(members):
        at = first + int(count * generator.random())
        centre = state.top[state.top.size - 2 * pooled + at]
        spread = state.top[state.top.size - pooled + at]
        if hierarchy.spaces[at] == LOGGED:
            proposals[member] = centre * math.exp(spread * generator.standard_normal())
        else:
            above = normal.tails(centre / spread)[0] * generator.random()
            proposals[member] = centre + spread * normal.quantile(1.0 - above, above)
        rows[member], margins[member] = hierarchy.pooled[at], generator.standard_exponential()
    for node in range(owners.size):
        for row in range(len(state.values)):
            point.values[row, node] = state.values[row, node]
        point.values[rows[owners[node]], node] = proposals[owners[node]]
    node_likelihood.exact(target.panel, point.values, point.loglikelihoods, point.slopes)
    for node in range(owners.size):
        margins[owners[node]] += point.loglikelihoods[node] - state.loglikelihoods[node]
    keep(state, point, owners, margins)
