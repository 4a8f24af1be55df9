"""The quasi-maximum likelihood estimate (Li and Wang 2024), by Fisher scoring and Newton's method.

The estimate maximises the log-likelihood L(theta) within the parameters' bounds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle import newton
from ndar_bayes.qmle.mixed.estimation import estimate_pooled
from ndar_bayes.qmle.peaks import Hunt, highest_peak
from ndar_bayes.qmle.surface import Surface
from ndar_bayes.support.arrays import Array

# A node whose values are all zero must still start with a positive omega.
_LEAST_MEAN_SQUARE = 1e-6


def starting_values(likelihood: Likelihood) -> Array:
    """Return a point that suits any panel scaled to mean square 1."""
    layout = likelihood.layout
    lags = sum(term.lag > 0 for term in layout.terms[layout.mean_terms :])
    theta = np.zeros(layout.size)
    for name, block in layout.blocks.items():
        theta[block.slots] = block.term.start(lags) if block.term else layout.law.values[name]
    if layout.specification.levels and "beta" in layout.blocks:
        # A random walk, whose residuals are the changes.
        theta[layout.slots[:, [term.name for term in layout.terms].index("beta")]] = 1.0
    if layout.baseline.varies_by == "node":
        counts = np.maximum(likelihood.regressors.observed.sum(axis=1), 1)
        mean_squares = likelihood.regressors.squares.sum(axis=1) / counts
        theta[layout.baseline.slots] *= np.maximum(mean_squares, _LEAST_MEAN_SQUARE)
    return theta


def estimate(
    likelihood: Likelihood, start: Array | None = None, hunt: Hunt = highest_peak
) -> newton.Optimum:
    """Maximise the likelihood, or with pooling the marginal one. The optimum's point is scaled."""
    if likelihood.layout.pooled.size:
        return estimate_pooled(likelihood, _unpooled_estimate(likelihood, start, hunt))
    start = starting_values(likelihood) if start is None else start
    if likelihood.specification.levels:
        start = _with_centred_residuals(likelihood, start)
    return hunt(likelihood, partial(_climb, likelihood), start)


def _unpooled_estimate(likelihood: Likelihood, start: Array | None, hunt: Hunt) -> Array:
    """Return the estimate of the same model without `varying`, as parameters of the model with it."""
    layout, plain = likelihood.layout, likelihood.layout.without_varying
    first = None
    if start is not None:
        counts = np.bincount(plain.slots.ravel())
        first = np.bincount(plain.slots.ravel(), start[layout.slots].ravel()) / counts
        first = np.append(first, start[layout.kinds == "shape"])
    shared = Likelihood(likelihood.regressors, plain, likelihood.mask, False)
    found = estimate(shared, first, hunt).point
    theta = np.empty(layout.size)
    theta[layout.slots] = found[plain.slots]
    theta[layout.kinds == "shape"] = found[plain.kinds == "shape"]
    return theta


def _with_centred_residuals(likelihood: Likelihood, theta: Array) -> Array:
    """Set the nodes' intercepts. Far from zero, a small change of a slope moves them a long way."""
    residuals = np.nan_to_num(likelihood.moments(theta)[0])
    shifts = residuals.sum(axis=1) / np.maximum(likelihood.mask.sum(axis=1), 1)
    centred = theta.copy()
    centred[likelihood.layout.blocks[INTERCEPT.name].slots] += shifts
    return centred


def _climb(likelihood: Likelihood, start: Array) -> newton.Optimum:
    """Return the local maximum that Newton's method reaches from `start`."""
    surface = Surface(likelihood, likelihood.layout.tails)
    lower, upper = likelihood.layout.lowest, likelihood.layout.highest
    start = np.clip(start, lower, upper)
    if not surface.logged.any():
        return newton.maximise(surface.objective, surface.curvatures, start, lower, upper)
    lowest, highest = surface.to_point(lower), surface.to_point(upper)
    found = newton.maximise(
        surface.objective, surface.curvatures, surface.to_point(start), lowest, highest
    )
    return replace(found, point=surface.to_theta_within_bounds(found.point))
