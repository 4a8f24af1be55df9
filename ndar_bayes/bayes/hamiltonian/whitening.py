"""Unbounded coordinates z in which the posterior is close to a standard normal.

    u = centre + factor z,    value = origin + size f(u).

The centre and the factor are the mean and the Cholesky factor of rough posterior draws of u. Beyond its
first rows the factor may be diagonal, for many nodes' parameters. With the logistic function s, f is:

    kind          f(u)              log f'(u)                     for
    FREE          u                 0                             no limit
    EXPONENTIAL   exp(u)            u                             one limit, far from the mass
    SOFTPLUS      log(1 + exp(u))   u - log(1 + exp(u))           one limit that may cut the mass
    INTERVAL      s(u)              u - 2 log(1 + exp(u))         two limits

Softplus is linear away from the limit, so it keeps that side normal, where exp would make NUTS diverge.
The log Jacobian is the sum of log f'(u), up to a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled_briefly

FREE, EXPONENTIAL, SOFTPLUS, INTERVAL = range(4)


class Whitening(NamedTuple):
    """The map from z to values. Vectors are (parameters,).

    `factor` is square, and gives the first rows their part below the `diagonal`.
    """

    kinds: Array
    origins: Array
    sizes: Array
    centre: Array
    diagonal: Array
    factor: Array


def fit_whitening(
    draws: Array, lower: Array, upper: Array, logged: Array, correlated: int
) -> Whitening:
    """Choose the map from (draws, parameters) that roughly follow the posterior.

    The first `correlated` of them are whitened together, and the rest each alone.
    """
    has_lower = np.isfinite(lower)
    has_upper = np.isfinite(upper)
    kinds = np.select(
        [has_lower & has_upper, has_lower & logged, has_lower | has_upper],
        [INTERVAL, EXPONENTIAL, SOFTPLUS],
        FREE,
    )
    origins = np.select([has_lower, has_upper], [lower, upper])
    # Softplus bends within half an interquartile range of the limit, and points away from it.
    quartiles = np.quantile(draws, [0.25, 0.75], axis=0)
    bends = 0.5 * (quartiles[1] - quartiles[0]) * np.where(has_upper, -1.0, 1.0)
    sizes = np.select([kinds == INTERVAL, kinds == SOFTPLUS], [upper - lower, bends], 1.0)

    # This is f(u) until the loop has inverted f.
    u = (draws - origins) / sizes
    limited = kinds != FREE
    u[:, limited] = np.maximum(u[:, limited], 1e-300)
    for kind, inverse in (
        (EXPONENTIAL, np.log),
        (SOFTPLUS, lambda x: x + np.log(-np.expm1(-x))),
        (INTERVAL, lambda x: np.log(x) - np.log1p(-np.minimum(x, 1.0 - 1e-16))),
    ):
        u[:, kinds == kind] = inverse(u[:, kinds == kind])
    centred = u - u.mean(axis=0)
    factor = np.linalg.cholesky(centred[:, :correlated].T @ centred[:, :correlated] / len(u))
    diagonal = np.append(factor.diagonal(), centred[:, correlated:].std(axis=0))
    return Whitening(kinds, origins, sizes, u.mean(axis=0), diagonal, np.ascontiguousarray(factor))


@compiled_briefly
def constrain(
    z: Array,
    kinds: Array,
    origins: Array,
    sizes: Array,
    centre: Array,
    diagonal: Array,
    factor: Array,
) -> tuple[Array, float, Array]:
    """Return the values, the log Jacobian, and (2, parameters) slopes of both in u."""
    values = np.empty(z.size)
    slopes = np.empty((2, z.size))
    log_jacobian = 0.0
    for row in range(z.size):
        u = centre[row] + diagonal[row] * z[row]
        for column in range(row if row < len(factor) else 0):
            u += factor[row, column] * z[column]
        if kinds[row] == FREE:
            value = u
            slope = 1.0
            log_jacobian_slope = 0.0
        elif kinds[row] == EXPONENTIAL:
            value = slope = math.exp(u)
            log_jacobian += u
            log_jacobian_slope = 1.0
        else:
            softplus = max(u, 0.0) + math.log1p(math.exp(-abs(u)))
            logistic = math.exp(u - softplus)
            if kinds[row] == SOFTPLUS:
                value = softplus
                slope = logistic
                log_jacobian += u - softplus
                log_jacobian_slope = 1.0 - logistic
            else:
                value = logistic
                slope = logistic * (1.0 - logistic)
                log_jacobian += u - 2.0 * softplus
                log_jacobian_slope = 1.0 - 2.0 * logistic
        values[row] = origins[row] + sizes[row] * value
        slopes[0, row] = sizes[row] * slope
        slopes[1, row] = log_jacobian_slope
    return values, log_jacobian, slopes


@compiled_briefly
def pull_back(gradient: Array, slopes: Array, diagonal: Array, factor: Array) -> Array:
    """Turn a log-density's gradient in the values into the gradient in z of it plus the log Jacobian."""
    out = np.zeros(gradient.size)
    for row in range(gradient.size):
        slope_in_u = gradient[row] * slopes[0, row] + slopes[1, row]
        out[row] += diagonal[row] * slope_in_u
        for column in range(row if row < len(factor) else 0):
            out[column] += factor[row, column] * slope_in_u
    return out
