"""Exact quantiles and tail means of an equal mixture of distributions, one for each draw of a posterior.

Draw d has the mean m[d] and the standard deviation s[d], and z[d] = (q - m[d]) / s[d]. With the
innovations' distribution function F, the quantile q at probability c and the mean below it satisfy

    mean over d of F(z[d]) = c,        mean over d of (m[d] F(z[d]) + s[d] E[eta; eta < z[d]]) / c.

The first is solved by Newton's method, safeguarded by bisection.
"""

import numpy as np

from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.support.arrays import Array

# Bisection alone would reach the precision of floating point in half as many.
_MOST_ROOT_STEPS = 100
_RELATIVE_TOLERANCE = 1e-10


def lower_tail(
    chance: float, means: Array, variances: Array, marginal: Marginal
) -> tuple[Array, Array]:
    """Return the quantile and the mean below it, each (series,), from (series, draws) moments."""
    deviations = np.sqrt(variances)
    own_quantiles = means + deviations * marginal.quantile(chance)
    quantile = own_quantiles.mean(axis=1)
    # The mixture's quantile lies between those of its components.
    lowest, highest = own_quantiles.min(axis=1), own_quantiles.max(axis=1)
    for _ in range(_MOST_ROOT_STEPS):
        z = (quantile[:, None] - means) / np.maximum(deviations, 1e-300)
        below = marginal.probability(z)
        excess = below.mean(axis=1) - chance
        if np.all((np.abs(excess) < _RELATIVE_TOLERANCE * chance) | (lowest == highest)):
            break
        lowest = np.where(excess < 0, quantile, lowest)
        highest = np.where(excess > 0, quantile, highest)
        density = np.mean(np.exp(marginal.log_density(z)) / deviations, axis=1)
        step = quantile - excess / np.maximum(density, 1e-300)
        quantile = np.where((step >= lowest) & (step <= highest), step, 0.5 * (lowest + highest))
    return quantile, np.mean(means * below - deviations * marginal.tail_mean(z), axis=1) / chance
