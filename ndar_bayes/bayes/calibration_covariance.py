"""The covariance V to which a posterior is calibrated.

It starts as the QMLE's robust covariance. A fit reads little but its diagonal, whereas a posterior
uses its inverse, and so every correlation: a prior or a limit that moves one parameter moves the rest
along them. Three adjustments make that safe, with the classic covariance C as the reference.

1. If V rests on the scores of whole periods, correlations that chance can explain are removed.
2. Each standard error is widened as the fit's interval is, where few periods inform it.
3. Terms that the data presses firmly against zero are made independent of the rest.

Steps 1 and 3 work on regression residuals. Given the parameters g, those of the others, o, are

    theta[o] - C[o, g] C[g, g]^-1 theta[g],

which is their estimator with theta[g] held fixed.
"""

import numpy as np
from scipy import linalg

from ndar_bayes.arrays import Array
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.qmle.covariance import Covariances


def calibration_covariance(covariances: Covariances, cov_type: str) -> Array:
    """Return V, (parameters, parameters), or refuse if too few periods inform it."""
    layout = covariances.likelihood.layout
    widening = covariances.widening(cov_type)
    if np.isnan(widening).any():
        raise NDARError(
            f"There is no {cov_type} covariance to calibrate to: too few periods inform "
            f"{listing(np.array(layout.names)[np.isnan(widening)])}. Look for an extreme value, or use "
            "the plain posterior of a model with <common_shock>.",
            common_shock=True,
        )
    matrix = covariances.matrix(cov_type)
    if covariances.by_period(cov_type):
        periods = len(covariances.likelihood.active)
        size = len(layout.terms) + np.sum(layout.kinds == "shape")
        if periods <= size:
            raise NDARError(
                f"The {cov_type} covariance is singular: {periods:,} periods are too few for "
                f'{size:,} parameters. Use more periods, or calibrate to "sandwich".'
            )
        effective = covariances.effective_periods(periods, cov_type)
        matrix = _regularised(matrix, covariances.matrix("classic"), effective, layout)
    matrix = matrix * np.outer(widening, widening)
    if covariances.firmly_held.any():
        matrix = _decoupled(matrix, covariances.matrix("classic"), covariances.firmly_held)
    return matrix


def residual_maps(classic: Array, given: Array) -> tuple[Array, Array]:
    """Return the map that replaces the other parameters by their residuals on `given`, and its inverse."""
    others = ~given
    regression = np.linalg.solve(classic[np.ix_(given, given)], classic[np.ix_(given, others)])
    slopes = np.zeros_like(classic)
    slopes[np.ix_(others, given)] = regression.T
    identity = np.eye(len(classic))
    return identity - slopes, identity + slopes


def block_diagonal(matrix: Array, to_residuals: Array, given: Array) -> Array:
    """Return the covariance of the `given` parameters and of the others' residuals, as if independent."""
    in_same_block = given[:, None] == given
    return (to_residuals @ matrix @ to_residuals.T) * in_same_block


def _decoupled(matrix: Array, classic: Array, held: Array) -> Array:
    """Make the `held` parameters independent of the others' residuals on them.

    The data wants such a term far below zero. Truncating it would otherwise drag the rest along the
    robust covariance's correlations, and away from the QMLE, by many of their standard errors.
    """
    to_residuals, from_residuals = residual_maps(classic, held)
    return from_residuals @ block_diagonal(matrix, to_residuals, held) @ from_residuals.T


def _regularised(robust: Array, classic: Array, periods: float, layout: Layout) -> Array:
    """Keep only the correlations that so many periods can estimate.

    A prior that pins some parameters down, as pooling does, would otherwise move and narrow all the
    rest through chance correlations. The shared parameters have their eigenvalues clipped. The
    residuals of the nodes' own parameters on them follow a factor model: they keep their variances,
    and are correlated only through each variable's average over the nodes.
    """
    shared = np.ix_(layout.shared, layout.shared)
    own = np.ix_(~layout.shared, ~layout.shared)
    kept = np.zeros_like(robust)
    kept[shared] = _clip_eigenvalues(robust[shared], classic[shared], periods)
    if layout.shared.all():
        return kept
    to_residuals, from_residuals = residual_maps(classic, layout.shared)
    of_residuals = to_residuals @ robust @ to_residuals.T
    # One factor for each variable: the sum over the nodes, each in classic standard errors.
    factors = np.zeros((layout.size, layout.local.shape[1]))
    for column, slots in enumerate(layout.local.T):
        factors[slots, column] = classic.diagonal()[slots] ** -0.5
    with_factors = of_residuals @ factors
    factor_model = with_factors @ np.linalg.solve(factors.T @ with_factors, with_factors.T)
    np.fill_diagonal(factor_model, of_residuals.diagonal())
    kept[own] = factor_model[own]
    return from_residuals @ kept @ from_residuals.T


def _clip_eigenvalues(robust: Array, classic: Array, periods: float) -> Array:
    """Take chance out of a covariance's correlations, and keep its variances.

    If k eigenvalues of C^-1 V are truly equal, their estimates from T periods spread up to their mean
    times (1 + sqrt(k / T))^2, the edge of the Marchenko-Pastur law. The k smallest are set to their
    mean, for the largest k at which they stay within that edge.
    """
    root = np.linalg.cholesky(classic)
    half_whitened = linalg.solve_triangular(root, robust, lower=True)
    whitened = linalg.solve_triangular(root, half_whitened.T, lower=True)
    values, vectors = np.linalg.eigh(whitened)
    counts = np.arange(1, len(values) + 1)
    means = np.cumsum(values) / counts
    edges = means * (1.0 + np.sqrt(counts / periods)) ** 2
    last = np.flatnonzero(values <= edges).max(initial=0)
    values[: last + 1] = means[last]
    loadings = root @ vectors
    clipped = (loadings * values) @ loadings.T
    rescaling = np.sqrt(robust.diagonal() / clipped.diagonal())
    return clipped * np.outer(rescaling, rescaling)
