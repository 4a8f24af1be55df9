"""Exact quantiles and tail means of an equal mixture of laws, one for each draw."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.laws import Law


def lower_tail(chance: float, means: Array, variances: Array, law: Law) -> tuple[Array, Array]:
    """Return the quantile and the mean below it, each (series,), from (series, draws) moments."""
    spreads = np.sqrt(variances)
    each = means + spreads * law.quantile(chance)
    quantile, lowest, highest = each.mean(axis=1), each.min(axis=1), each.max(axis=1)
    for _ in range(100):
        z = (quantile[:, None] - means) / np.maximum(spreads, 1e-300)
        below, densities = law.probability(z), np.exp(law.log_density(z))
        excess = below.mean(axis=1) - chance
        if np.all((np.abs(excess) < 1e-10 * chance) | (lowest == highest)):
            break
        # Newton's method, kept by bisection between the components' own quantiles.
        lowest = np.where(excess < 0, quantile, lowest)
        highest = np.where(excess > 0, quantile, highest)
        step = quantile - excess / np.maximum(np.mean(densities / spreads, axis=1), 1e-300)
        quantile = np.where((step >= lowest) & (step <= highest), step, 0.5 * (lowest + highest))
    return quantile, np.mean(means * below - spreads * law.tail_mean(z), axis=1) / chance
