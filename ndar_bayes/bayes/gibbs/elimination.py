"""The guide of `offsets`, from integrating the pooled coefficients out of the nodes' quadratics.

A node's log-density is taken as g'd - d'Hd / 2, where d is its `values` less a reference. The pooled
coefficients are removed from last to first. Before coefficient k is removed, row k says what the data and
the later coefficients make of it, which is its guide. Then its prior is added at a typical spread, and

    H <- H - H[:, k] H[k, :] / H[k, k],    g <- g - H[:, k] g[k] / H[k, k].

A truncated or a log-normal prior enters as the normal one that gives the coefficient the same mean and
variance, as in expectation propagation. What remains is the information on the shared parameters and
centres.
"""

import numpy as np
from scipy import special

from ndar_bayes.bayes.gibbs import offsets
from ndar_bayes.bayes.gibbs.conditionals import LINEAR, MEAN, PRECISION, SPREAD
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, TRUNCATED, Arrangement, Hierarchy
from ndar_bayes.bayes.gibbs.node_likelihood import Quadratics
from ndar_bayes.bayes.gibbs.offsets import Guide
from ndar_bayes.bayes.gibbs.omega import laplace, wide_nodes
from ndar_bayes.support.arrays import Array

# The points of a quadrature. The logarithm of omega has its longer tail on the left.
_OFFSETS = np.linspace(-12.0, 6.0, 55)


def eliminate(arrangement: Arrangement, quadratics: Quadratics, top: Array) -> tuple[Guide, Array]:
    """Return the guide, and a rough (top, top) information matrix, at a typical top level."""
    hierarchy = arrangement.hierarchy
    (columns, nodes), pooled = quadratics.anchor.shape, len(hierarchy.pooled)
    rows, spreads = columns + pooled, top[arrangement.spreads]
    reference = np.zeros((rows, nodes))
    offsets.spread_out(hierarchy, top, reference)
    reference[:columns] = quadratics.anchor
    reference = reference.T
    gradient = np.pad(quadratics.gradient.T, ((0, 0), (0, pooled)))
    information = np.pad(quadratics.information.T, ((0, 0), (0, pooled), (0, pooled)))
    constants, precisions = np.empty((2, pooled, nodes))
    guide = Guide(constants, np.empty((pooled, rows, nodes)), precisions, np.empty(0, np.int64))

    for level in reversed(arrangement.levels):
        # Every node of a group gets the group's sum, so that all compute the same values.
        gradient = _member_sums(gradient, level.owners)
        information = _member_sums(information, level.owners)
        for at in reversed(range(level.first, level.last)):
            row = hierarchy.pooled[at]
            information[:, row, row] = np.maximum(information[:, row, row], 0.0)
            guide.precisions[at] = information[:, row, row]
            guide.constants[at] = gradient[:, row] + np.sum(information[:, row] * reference, axis=1)
            guide.slopes[at] = -information[:, row].T
            guide.slopes[at, row] = 0.0
            if hierarchy.spaces[at] == LOGGED:
                linear = gradient[:, row] + precisions[at] * reference[:, row]
                given = _given(linear, precisions[at], reference[:, columns + at], spreads[at])
                guide = guide._replace(wide=wide_nodes(given))
            _remove(hierarchy, at, spreads[at], reference, gradient, information)
        shares = hierarchy.shares[level.first]
        gradient *= shares[:, None]
        information *= shares[:, None, None]
    remainder = information.sum(axis=0)
    return guide, _top_information(arrangement, guide, quadratics.anchor, remainder, top)


def _remove(
    hierarchy: Hierarchy,
    at: int,
    spread: float,
    reference: Array,
    gradient: Array,
    information: Array,
) -> None:
    """Add one coefficient's prior to each node's `gradient` and `information`, and integrate it out."""
    row, centre = hierarchy.pooled[at], reference.shape[1] - len(hierarchy.pooled) + at
    # The prior is normal in contrast . values, which is the coefficient less its prior mean.
    contrast = np.zeros(reference.shape)
    if at == hierarchy.centred:
        contrast[:, hierarchy.pooled] = hierarchy.regressor_means.T
    contrast[:, row], contrast[:, centre] = 1.0, -1.0
    deviation = np.sum(contrast * reference, axis=1)
    precision = information[:, row, row]
    linear = gradient[:, row] + precision * reference[:, row]
    given = linear, precision, reference[:, row] - deviation, spread
    if hierarchy.spaces[at] == LOGGED:
        mean, variance, contrast[:, row] = _logged_moments(*given)
    else:
        mean, variance = _normal_moments(*given, hierarchy.spaces[at] == TRUNCATED)
    gradient -= contrast * deviation[:, None] / spread**2
    information += contrast[:, :, None] * contrast[:, None] / spread**2

    cross = information[:, row].copy()
    gradient -= cross * (mean - reference[:, row])[:, None]
    information -= variance[:, None, None] * cross[:, :, None] * cross[:, None]
    gradient[:, row] = information[:, row] = information[:, :, row] = 0.0


def _member_sums(array: Array, owners: Array) -> Array:
    sums = np.zeros((owners.max() + 1, *array.shape[1:]))
    np.add.at(sums, owners, array)
    return sums[owners]


def _normal_moments(
    linear: Array, precision: Array, prior_mean: Array, spread: float, is_truncated: bool
) -> tuple[Array, Array]:
    """Return the mean and the variance of one of the `conditionals` with a normal prior."""
    variance = 1.0 / (precision + spread**-2)
    mean = variance * (linear + prior_mean / spread**2)
    if not is_truncated:
        return mean, variance
    width = np.sqrt(variance)
    room = mean / width
    hazard = np.sqrt(2.0 / np.pi) / special.erfcx(-room / np.sqrt(2.0))
    return mean + width * hazard, variance * np.maximum(1.0 - hazard * (hazard + room), 1e-6)


def _given(linear: Array, precision: Array, prior_mean: Array, spread: float) -> Array:
    given = np.zeros((PRECISION + 1, len(linear)))
    given[LINEAR], given[PRECISION] = linear, precision
    given[MEAN], given[SPREAD] = prior_mean, spread
    return given


def _logged_moments(
    linear: Array, precision: Array, prior_mean: Array, spread: float
) -> tuple[Array, Array, Array]:
    """Return omega's mean and variance, and the slope of its logarithm on it, by quadrature."""
    modes, widths = laplace(_given(linear, precision, prior_mean, spread))
    deviations = modes + widths * _OFFSETS[:, None]
    omegas = np.exp(prior_mean + deviations)
    log_densities = omegas * (linear - 0.5 * precision * omegas) - 0.5 * (deviations / spread) ** 2
    weights = special.softmax(log_densities, axis=0)
    mean = np.sum(weights * omegas, axis=0)
    # The last term keeps it positive if all weight falls on one point.
    variance = np.sum(weights * (omegas - mean) ** 2, axis=0) + (1e-3 * mean * widths) ** 2
    return mean, variance, np.sum(weights * (omegas - mean) * deviations, axis=0) / variance


def _top_information(
    arrangement: Arrangement, guide: Guide, anchor: Array, remainder: Array, top: Array
) -> Array:
    hierarchy, spreads = arrangement.hierarchy, top[arrangement.spreads, None]
    columns = len(arrangement.slots)
    rows = np.append(hierarchy.shared, np.arange(columns, len(remainder)))
    slopes = np.ones(columns)
    is_logged = hierarchy.spaces == LOGGED
    slopes[arrangement.centres][is_logged] /= top[arrangement.centres][is_logged]
    found = np.zeros((len(top), len(top)))
    found[:columns, :columns] = remainder[np.ix_(rows, rows)] * np.outer(slopes, slopes)
    # A member's estimate has the variance spread^2 + 1 / p. The information on the spread vanishes at zero,
    # where the second term gives the width of its posterior.
    precisions = guide.precisions.copy()
    precisions[is_logged] *= anchor[hierarchy.pooled[is_logged]] ** 2
    weights = precisions / (1.0 + precisions * spreads**2)
    on_variance = np.sum(hierarchy.shares * weights**2, axis=1)
    on_spread = 2.0 * spreads[:, 0] ** 2 * on_variance + np.sqrt(on_variance)
    found[columns:, columns:] = np.diag(on_spread)
    return found
