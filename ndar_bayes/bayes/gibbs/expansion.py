"""Each node's log-likelihood as a quadratic, fitted to a few draws.

The anchor is the draws' mean, and the information is that at the anchor. The gradient is the mean over the
draws, so that the quadratic's errors average to zero over the posterior. They then do not add up over the
nodes, as those of a Taylor expansion at the mode would.
"""

from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs import node_likelihood
from ndar_bayes.bayes.gibbs.hierarchy import Arrangement
from ndar_bayes.bayes.gibbs.node_likelihood import Panel, Quadratics
from ndar_bayes.likelihood import densities, products
from ndar_bayes.support.arrays import Array

# The step of a forward difference in nu, as a share of its distance from 2.
_DIFFERENCE_STEP = 1e-5
# Where the observed information is below this share of the expected one in some direction, the
# log-likelihood is too far from concave for a normal approximation.
_LEAST_SHARE = 0.25


class Expansion(NamedTuple):
    """The quadratics with the observed information, with the expected one, and with a choice of the two.

    In `concave` a node has the observed information, unless its pooled coefficients have too little of it.
    """

    observed: Quadratics
    expected: Quadratics
    concave: Quadratics


def expand(arrangement: Arrangement, panel: Panel, thetas: Array) -> Expansion:
    """Return the quadratics for (draws, parameters)."""
    gradient = np.mean([_gradient(panel, theta[arrangement.slots]) for theta in thetas], axis=0)
    theta = thetas.mean(axis=0)
    observed, expected = _informations(arrangement, panel, theta)

    pooled = arrangement.hierarchy.pooled
    scales = np.sqrt(expected[pooled, pooled]) + 1e-100
    excess = (
        (observed - _LEAST_SHARE * expected)[pooled[:, None], pooled] / scales / scales[:, None]
    )
    # A regressor that is zero at a node gives an eigenvalue of zero, up to rounding.
    is_concave = np.linalg.eigvalsh(excess.T)[:, 0] > -1e-9
    anchor = np.ascontiguousarray(theta[arrangement.slots])
    informations = observed, expected, np.where(is_concave, observed, expected)
    return Expansion(*(Quadratics(anchor, gradient, each) for each in informations))


def _gradient(panel: Panel, values: Array) -> Array:
    slopes = np.zeros(values.shape)
    node_likelihood.exact(panel, np.ascontiguousarray(values), np.empty(values.shape[1]), slopes)
    return slopes


def _informations(arrangement: Arrangement, panel: Panel, theta: Array) -> Array:
    """Return each node's observed and expected information, (2, columns, columns, nodes)."""
    cells, layout = panel.cells, arrangement.priors.layout
    terms, columns = len(layout.terms), len(arrangement.slots)
    nu = float(theta[-1]) if columns > terms else 0.0
    independent = np.zeros((4, cells.counts.size))
    independent[densities.SLOPE] = 1.0
    found = np.zeros((2, columns, columns, len(cells.mask)))
    for out, kind in zip(found, (products.CURVATURE, products.EXPECTED), strict=True):
        out[:terms, :terms] = products.gram(cells, theta, kind, independent, nu)[0].T
    if nu:
        observed, expected = found
        values, step = theta[arrangement.slots], _DIFFERENCE_STEP * (nu - 2.0)
        before = _gradient(panel, values)
        values[terms] += step
        observed[terms] = observed[:, terms] = (before - _gradient(panel, values)) / step
        # The factors of the t distribution (Lange, Little and Taylor 1989). nu is taken as independent.
        expected[: layout.mean_terms] *= nu * (nu + 1.0) / ((nu - 2.0) * (nu + 3.0))
        expected[layout.mean_terms :] *= nu / (nu + 3.0)
        expected[terms, terms] = abs(observed[terms, terms].mean())
    return found
