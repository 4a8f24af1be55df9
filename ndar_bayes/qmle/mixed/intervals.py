"""Confidence intervals for the spreads.

A node's own estimate of a coefficient scatters around the centre with the variance tau = D + e, where e is
its squared error. With n equally informed nodes and normal values, the estimate of tau is tau / n times a
chi-square with n - 1 degrees of freedom. That gives the interval of Williams (1962) for D = tau - e.

Unequal nodes are weighted by their P, from `spreads`. The values need not be normal, so the degrees of
freedom are Satterthwaite's (1946), for the sandwich variance of the nodes' slopes in D.
"""

import numpy as np
from scipy import special

from ndar_bayes.qmle.mixed.spreads import Integrated
from ndar_bayes.support.arrays import Array

# A sandwich from few nodes is noisy, so the normal's variance counts as this many further nodes. With
# this weight, normal, skewed and clustered values cover alike in the study of docs/coverage.md.
_NORMAL_WEIGHT = 10.0


def spread_intervals(
    integrated: Integrated, spreads: Array, excess_noise: Array, alpha: float
) -> Array:
    """Return the scaled limits, (2, pooled). `excess_noise` is what the data's sum of w^2 adds to e."""
    precisions = integrated.precisions.diagonal(axis1=1, axis2=2)
    squares = np.maximum(np.sum(precisions**2, axis=0), 1e-300)
    totals = np.maximum(precisions.sum(axis=0), 1e-150)
    scatter, nodes = totals / squares, np.maximum(totals**2 / squares, 2.0)
    # The excess is itself an estimate, so it may widen an interval but never narrow it.
    excess = excess_noise / squares
    errors = scatter - spreads**2 + np.array([np.maximum(excess, 0.0), np.minimum(excess, 0.0)])
    # Collinear terms share their information on D, which widens each one's interval by this factor.
    scales = (0.5 * squares) ** -0.5
    correlations = integrated.information * np.outer(scales, scales)
    inverse = np.linalg.pinv(correlations, hermitian=True)
    slopes = integrated.slopes * scales
    sandwich = np.sum(((slopes - slopes.mean(axis=0)) @ inverse) ** 2, axis=0)
    # At zero the slopes' variance belongs to the boundary, and not to the larger values being tested.
    sandwich = np.where(spreads > 0, sandwich, inverse.diagonal())
    inflation = (nodes * sandwich + _NORMAL_WEIGHT * inverse.diagonal()) / (nodes + _NORMAL_WEIGHT)
    degrees = (nodes - 1.0) / np.maximum(inflation, 1e-2)
    unbiased = scatter * nodes / (nodes - 1.0)
    quantiles = special.chdtri(degrees, [[alpha / 2.0], [1.0 - alpha / 2.0]])
    lower, upper = np.sqrt(np.maximum(unbiased * degrees / quantiles - errors, 0.0))
    return np.array([np.minimum(lower, spreads), np.maximum(upper, spreads)])
