"""The moves that change the covariance of draws from the classic C to a robust V.

With C = L L', let L^-1 V L^-T have the eigenvalues k and the eigenvectors u. Along each direction L u, the
variance must change by the factor k.

- Where k < 1, the draws are drawn towards their mean by sqrt(k), as in Shaby (2014).
- Where k > 1, normal noise of variance k - 1 is added. That is how the posterior would shift if the data
  were drawn again, as in the bagged posterior of Huggins and Miller (2019). Stretching would not do here:
  the draws of a term pressed against zero have next to no spread to stretch.
"""

import numpy as np

from ndar_bayes.support.arrays import Array


def _directions(classic: Array, excess: Array) -> tuple[Array, Array, Array]:
    """Return L, k - 1 and u for (..., size, size) matrices C and V - C."""
    root = np.linalg.cholesky(classic)
    half_whitened = np.linalg.solve(root, excess).swapaxes(-1, -2)
    changes, vectors = np.linalg.eigh(np.linalg.solve(root, half_whitened))
    return root, changes, vectors


def times_each_draw(matrices: Array, draws: Array) -> Array:
    """Multiply (..., rows, size) matrices by each of the (draws, ..., size) vectors."""
    return np.moveaxis(matrices @ np.moveaxis(draws, 0, -1), -1, 0)


def widening_moves(classic: Array, excess: Array, noise: Array) -> Array:
    """Turn standard normal (draws, ..., size) noise into moves that add the positive part of V - C."""
    root, changes, vectors = _directions(classic, excess)
    # The symmetric root does not depend on the eigenvectors' signs or order.
    sizes = np.sqrt(np.maximum(changes, 0.0))[..., None, :]
    factor = root @ (vectors * sizes) @ vectors.swapaxes(-1, -2)
    return times_each_draw(factor, noise)


def narrowing_moves(classic: Array, excess: Array, draws: Array) -> Array:
    """Return the moves of (draws, ..., size) that remove the negative part of V - C."""
    root, changes, vectors = _directions(classic, excess)
    shrinkage = np.sqrt(np.clip(1.0 + changes, 0.0, 1.0))[..., None, :] - 1.0
    factor = root @ (vectors * shrinkage) @ vectors.swapaxes(-1, -2) @ np.linalg.inv(root)
    return times_each_draw(factor, draws - draws.mean(axis=0))


def regression(covariance: Array, given: Array) -> tuple[Array, Array]:
    """Return the other variables' (given, others) slopes on the `given`, and their residual covariance."""
    cross = covariance[np.ix_(given, ~given)]
    errors = np.sqrt(covariance.diagonal()[given])
    correlations = covariance[np.ix_(given, given)] / np.outer(errors, errors)
    slopes = np.linalg.pinv(correlations, hermitian=True) @ (cross / errors[:, None])
    slopes /= errors[:, None]
    return slopes, covariance[np.ix_(~given, ~given)] - cross.T @ slopes
