"""The move of each centre and spread, given the members' coefficients. It needs no pass over the data.

With n members, whose deviations from their prior means are d, moving the centre by c gives the log-density

    -n log spread - sum of (d - c)^2 / (2 spread^2) - n log Phi(centre / spread) + the two log priors,

where only a truncated column has the term in Phi. Random-walk Metropolis steps explore it. They scale with
the spread, and so reach the long tail that it has when there are few members.
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import normal, offsets
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, TRUNCATED
from ndar_bayes.bayes.gibbs.prior_tables import log_prior
from ndar_bayes.bayes.gibbs.target import State, Target
from ndar_bayes.support.compilation import inner_loop

# The best step for one normal variable, in standard deviations (Gelman, Roberts and Gilks 1996). About
# four such steps make an independent draw, and the centre and the spread take turns.
_STEP = 2.4
_TURNS = 12


@inner_loop
def move_centres(target: Target, state: State, generator: np.random.Generator) -> None:
    """Update the centres and the spreads in `state`."""
    hierarchy, top, values = target.hierarchy, state.top, state.values
    pooled, nodes = hierarchy.shares.shape
    means = np.empty(nodes)
    for at in range(pooled):
        offsets.fill_prior_means(means, hierarchy, values, at)
        members, space = hierarchy.members[at], hierarchy.spaces[at]
        total = squares = 0.0
        for node in range(nodes):
            value = values[hierarchy.pooled[at], node]
            deviation = (math.log(value) if space == LOGGED else value) - means[node]
            total += hierarchy.shares[at, node] * deviation
            squares += hierarchy.shares[at, node] * deviation * deviation

        of_centre, of_spread = top.size - 2 * pooled + at, top.size - pooled + at
        first_centre = top[of_centre]
        shift, spread, density = 0.0, top[of_spread], -np.inf
        # The first turn proposes the state itself, and so finds its density.
        for turn in range(_TURNS + 1):
            new_shift, new_spread = shift, spread
            step = _STEP * generator.standard_normal() / math.sqrt(members) if turn else 0.0
            if turn % 2:
                new_spread *= math.exp(step * math.sqrt(0.5))
            else:
                new_shift += step * spread
            centre = first_centre + new_shift
            # The steps are in the logarithm of the spread, and of omega's centre, which adds Jacobians.
            new_density = (1.0 - members) * math.log(new_spread)
            if space == LOGGED:
                centre = first_centre * math.exp(new_shift)
                new_density += new_shift
            elif space == TRUNCATED:
                new_density -= members * math.log(normal.tails(centre / new_spread)[0])
            scatter = squares - new_shift * (2.0 * total - members * new_shift)
            new_density -= 0.5 * scatter / (new_spread * new_spread)
            new_density += log_prior(target.tables, of_centre, centre)[0]
            new_density += log_prior(target.tables, of_spread, new_spread)[0]
            if new_density + generator.standard_exponential() > density:
                shift, spread, density = new_shift, new_spread, new_density
                top[of_centre], top[of_spread] = centre, spread
    offsets.spread_out(hierarchy, top, values)
