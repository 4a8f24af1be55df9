"""Expectation propagation (Minka 2001) for a normal density times factors on single coordinates.

A factor is a pair of limits or a rough prior. With x measured from the distribution's centre, factor i is
replaced by a Gaussian site,

    exp(natural_mean[i] x[i] - precision[i] x[i]^2 / 2).

The cavity is coordinate i's marginal under all the other sites. Each site in turn is set so that the
cavity times the site has the mean and the variance of the cavity times the true factor (the tilted
distribution).

The proposal draws one coordinate after another. With several collinear terms near zero, an early one
would often land where the later ones have no room. So each is drawn given the earlier ones and the
sites of the later ones.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ndar_bayes.support.arrays import Array

# From a normal's mean and standard deviation to the mean and the variance of it times a factor.
TiltedMoments = Callable[[float, float], tuple[float, float]]
_MOST_SWEEPS = 20
# The sweeps end when no mean moves by this many standard deviations, too little to matter to a proposal.
_TOLERANCE = 0.01


class Sites(NamedTuple):
    """The sites' natural parameters, each (parameters,). Both are zero where there is no factor."""

    precisions: Array
    natural_means: Array


def fit_sites(
    centre: Array, covariance: Array, factors: Mapping[int, TiltedMoments]
) -> tuple[Sites, Array]:
    """Return the sites, and the mean of the normal distribution times all of them."""
    precisions = np.zeros(len(centre))
    natural_means = np.zeros(len(centre))
    # The mean, less the centre, and the covariance under the sites so far.
    shift = np.zeros(len(centre))
    covariance = covariance.copy()
    for _ in range(_MOST_SWEEPS):
        previous_shift = shift.copy()
        for slot, tilted_moments in factors.items():
            variance = covariance[slot, slot]
            cavity_precision = 1.0 / variance - precisions[slot]
            if not cavity_precision > 0:
                continue
            cavity_natural_mean = shift[slot] / variance - natural_means[slot]
            cavity_mean = centre[slot] + cavity_natural_mean / cavity_precision
            tilted_mean, tilted_variance = tilted_moments(cavity_mean, cavity_precision**-0.5)

            # A negative precision could make the distribution improper, so such a site only moves the mean.
            precision = max(1.0 / tilted_variance - cavity_precision, 0.0)
            total_precision = cavity_precision + precision
            natural_mean = (tilted_mean - centre[slot]) * total_precision - cavity_natural_mean

            # One site changes, so the distribution takes an update of rank one (Sherman-Morrison).
            column = covariance[slot].copy()
            added_precision = precision - precisions[slot]
            added_natural_mean = natural_mean - natural_means[slot]
            denominator = 1.0 + added_precision * variance
            shift += column * (added_natural_mean - added_precision * shift[slot]) / denominator
            covariance -= np.outer(column, column) * added_precision / denominator
            precisions[slot] = precision
            natural_means[slot] = natural_mean
        if np.all((shift - previous_shift) ** 2 < _TOLERANCE**2 * covariance.diagonal()):
            break
    return Sites(precisions, natural_means), centre + shift


def sequential_law(covariance: Array, sites: Sites, order: Array) -> tuple[Array, Array]:
    """Return the normal in which each coordinate, given the earlier ones, has the later ones' sites.

    It is x = centre + shift + L e for standard normal e. The shift and the lower triangular L are
    returned in the `order` of drawing.
    """
    size = len(order)
    precision = np.linalg.inv(covariance[np.ix_(order, order)])
    natural_mean = np.zeros(size)
    inverse_factor = np.zeros((size, size))
    offsets = np.zeros(size)
    for last in reversed(range(size)):
        # Its conditional distribution leaves out its own site, since the draw meets the true factor.
        root = np.sqrt(precision[last, last])
        inverse_factor[last, : last + 1] = precision[last, : last + 1] / root
        offsets[last] = natural_mean[last] / root
        # For the earlier coordinates, it is integrated out with its site.
        own_precision = precision[last, last] + sites.precisions[order[last]]
        own_natural_mean = natural_mean[last] + sites.natural_means[order[last]]
        coupling = precision[last, :last]
        natural_mean[:last] -= coupling * own_natural_mean / own_precision
        precision[:last, :last] -= np.outer(coupling, coupling) / own_precision
    factor = linalg.solve_triangular(inverse_factor, np.eye(size), lower=True)
    return factor @ offsets, factor
