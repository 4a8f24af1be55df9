"""Coordinates without limits in which the posterior is close to a standard normal."""

import math
from typing import NamedTuple

import numpy as np

from ndar_bayes.arrays import Array, compiled_briefly

FREE, EXPONENTIAL, SOFT, INTERVAL = range(4)


class Whitening(NamedTuple):
    """A map from z to values: u = centre + factor z, then value = origin + size f(u).

    f is, by `kinds`, the identity, exp, softplus or the logistic function. Softplus stands in for
    exp where a limit may cut through the posterior: it keeps the far side normal, which NUTS
    needs in order not to diverge. A factor of one row is a diagonal.
    """

    kinds: Array
    origins: Array
    sizes: Array
    centre: Array
    factor: Array


def fit_whitening(
    draws: Array, lower: Array, upper: Array, logged: Array, diagonal: bool = False
) -> Whitening:
    """Choose the map from (draws, parameters) that roughly follow the posterior."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    kinds = np.select([below & above, below & logged, below | above], [INTERVAL, EXPONENTIAL, SOFT])
    origins = np.select([below, above], [lower, upper])
    quartiles = np.quantile(draws, [0.25, 0.75], axis=0)
    spread = 0.5 * (quartiles[1] - quartiles[0]) * np.where(above, -1.0, 1.0)
    sizes = np.select([kinds == INTERVAL, kinds == SOFT], [upper - lower, spread], 1.0)
    free = (draws - origins) / sizes
    limited = kinds != FREE
    free[:, limited] = np.maximum(free[:, limited], 1e-300)
    for kind, inverse in (
        (EXPONENTIAL, np.log),
        (SOFT, lambda x: x + np.log(-np.expm1(-x))),
        (INTERVAL, lambda x: np.log(x) - np.log1p(-np.minimum(x, 1.0 - 1e-16))),
    ):
        free[:, kinds == kind] = inverse(free[:, kinds == kind])
    factor = (
        free.std(axis=0)[None] if diagonal else np.linalg.cholesky(np.atleast_2d(np.cov(free.T)))
    )
    return Whitening(kinds, origins, sizes, free.mean(axis=0), np.ascontiguousarray(factor))


@compiled_briefly
def constrain(
    z: Array, kinds: Array, origins: Array, sizes: Array, centre: Array, factor: Array
) -> tuple[Array, float, Array]:
    """Return the values, the log Jacobian, and (2, parameters) slopes of both in u."""
    values, slopes, jacobian = np.empty(z.size), np.empty((2, z.size)), 0.0
    for row in range(z.size):
        u = centre[row]
        for column in range(row if len(factor) == 1 else 0, row + 1):
            u += factor[row % len(factor), column] * z[column]
        if kinds[row] == FREE:
            value, slope, jacobian_slope = u, 1.0, 0.0
        elif kinds[row] == EXPONENTIAL:
            value = slope = math.exp(u)
            jacobian_slope = 1.0
            jacobian += u
        else:
            softplus = max(u, 0.0) + math.log1p(math.exp(-abs(u)))
            logistic = math.exp(u - softplus)
            if kinds[row] == SOFT:
                value, slope, jacobian_slope = softplus, logistic, 1.0 - logistic
                jacobian += u - softplus
            else:
                value, slope, jacobian_slope = (
                    logistic,
                    logistic * (1.0 - logistic),
                    1.0 - 2.0 * logistic,
                )
                jacobian += u - 2.0 * softplus
        values[row] = origins[row] + sizes[row] * value
        slopes[0, row], slopes[1, row] = sizes[row] * slope, jacobian_slope
    return values, jacobian, slopes


@compiled_briefly
def pull_back(gradient: Array, slopes: Array, factor: Array) -> Array:
    """Turn a gradient in the values into that of density and Jacobian in z."""
    out = np.zeros(gradient.size)
    for row in range(gradient.size):
        slope = gradient[row] * slopes[0, row] + slopes[1, row]
        for column in range(row if len(factor) == 1 else 0, row + 1):
            out[column] += factor[row % len(factor), column] * slope
    return out
