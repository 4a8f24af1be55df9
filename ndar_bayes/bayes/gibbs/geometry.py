"""The coordinates of the top level, and its mass matrix.

A parameter is its own coordinate, and a trajectory is reflected at its limits. That suits a spread or a
variance term whose posterior is highest at zero. Where the prior vanishes or has a pole at the lower limit,
the coordinate y is unbounded instead:

    parameter = lower + bend log(1 + exp(y / bend)).

The mass matrix is the mean outer product of the force, which equals the mean curvature given the offsets.
"""

from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs import prior_tables
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, Arrangement, TopPrior
from ndar_bayes.support.arrays import Array

# With a bend this many times its value, a parameter's coordinate is in effect its logarithm.
_LOGARITHMIC_BEND = 1e3
# One window of the warm-up changes a scale by at most this factor, as its draws may have missed a
# direction.
_LARGEST_CHANGE = 10.0
# A mean force counts only beyond this many standard errors.
_STANDARD_ERRORS = 2.0


class Geometry(NamedTuple):
    """How the top level moves.

    Attributes
    ----------
    lower, upper : (top,) arrays
        The parameters' limits.
    bends : (top,) array
        Zero where the coordinate is the parameter itself.
    factor : (top, top) array
        The velocity is this times the momentum, so its outer product is the inverse mass matrix.
    is_exact : bool
        Whether the force is that of the exact likelihood, and not the surrogate's.
    """

    lower: Array
    upper: Array
    bends: Array
    factor: Array
    is_exact: bool


def inverse_root(information: Array) -> Array:
    """Return a matrix whose outer product is the inverse, with any negative eigenvalue made positive."""
    scales = np.sqrt(np.abs(information.diagonal()))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    roots = np.sqrt(np.maximum(np.abs(values), 1e-12))
    return np.ascontiguousarray(vectors / roots / scales[:, None])


def first_geometry(arrangement: Arrangement, top: Array, root: Array) -> Geometry:
    """Return the geometry for a posterior around `top`, whose covariance is the outer product of `root`."""
    hierarchy, (lower, upper) = arrangement.hierarchy, arrangement.limits
    errors = np.linalg.norm(root, axis=1)
    entries = zip(arrangement.top_priors, lower, errors, strict=True)
    bends = np.where([_is_singular_at_limit(*each) for each in entries], errors, 0.0)
    # The posteriors of nu and of omega's centre are closer to normal in the logarithm.
    is_skewed = np.zeros(len(top), bool)
    shared_slots = arrangement.slots[hierarchy.shared, 0]
    is_skewed[arrangement.shared] = arrangement.priors.layout.tails[shared_slots]
    is_skewed[arrangement.centres] = hierarchy.spaces == LOGGED
    bends[is_skewed] = _LOGARITHMIC_BEND * (top - lower)[is_skewed]
    geometry = Geometry(lower, upper, bends, root, is_exact=True)
    return geometry._replace(factor=root / _stretches(geometry, top)[:, None])


def _is_singular_at_limit(entry: TopPrior, lower: float, error: float) -> bool:
    """Tell whether a prior's density goes to zero or to infinity at its lower limit."""
    if not np.isfinite(lower):
        return False
    # So close to the limit, any other density is constant.
    nearer, near = prior_tables.exact_log_density(entry, lower + error * np.array([1e-8, 1e-4]))
    return not (np.isfinite(near) and abs(nearer - near) < 0.1)


def _stretches(geometry: Geometry, top: Array) -> Array:
    """Return the derivative of each parameter in its coordinate."""
    found = np.ones(len(top))
    bent = geometry.bends > 0
    found[bent] = -np.expm1(-(top - geometry.lower)[bent] / geometry.bends[bent])
    return found


def rescaled(geometry: Geometry, top: Array, forces: Array, prior_precisions: Array) -> Geometry:
    """Move the mass matrix towards the one that (draws, top) forces give, further the more there are."""
    forces = forces[np.isfinite(forces).all(axis=1)]
    count, size = forces.shape
    if count < 2:
        return geometry
    # A parameter that is pressed against a limit has a steady force, whose inverse is its scale. For any
    # other the mean force is noise, which would hide their correlations.
    is_limited = (geometry.bends == 0) & np.isfinite([geometry.lower, geometry.upper]).any(axis=0)
    excess = forces.mean(axis=0) ** 2 - _STANDARD_ERRORS**2 * forces.var(axis=0) / count
    of_limits = is_limited * np.maximum(excess, 0.0)
    # A uniform prior exerts no force, so the priors' widths are added.
    of_priors = prior_precisions * _stretches(geometry, top) ** 2
    mass = np.cov(forces.T) + np.diag(of_limits + of_priors)
    values, vectors = np.linalg.eigh(geometry.factor.T @ mass @ geometry.factor)
    changes = np.maximum(values, 1e-300) ** (-0.5 * count / (count + size))
    changes = np.clip(changes, 1.0 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    return geometry._replace(factor=geometry.factor @ vectors * changes)
