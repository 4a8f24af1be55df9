"""The normal distribution truncated to an interval, accurate however far out in a tail the interval lies.

For the standard normal with distribution function F, and limits l and u,

    mass = F(u) (1 - r),    quantile(p) = F^-1(F(u) (r + p (1 - r))),    r = F(l) / F(u).

Both are computed from log F, after reflecting the interval into the left tail, where log F is accurate.
"""

import numpy as np
from scipy import special

from ndar_bayes.support.arrays import Array

# A limit this many standard deviations from the mean cuts off under 3e-7 of the mass, and is ignored.
_NEGLIGIBLE_LIMIT = 5.0
# Moments come from Gauss-Hermite quadrature of the quantiles, as their closed form cancels in a tail.
_NODES, _RAW_WEIGHTS = special.roots_hermitenorm(11)
_PROBABILITIES = special.ndtr(_NODES)
_WEIGHTS = _RAW_WEIGHTS / _RAW_WEIGHTS.sum()


def log_mass(lower: Array, upper: Array) -> Array:
    """Return the log-probability that a standard normal lies between the limits."""
    _, ratio, log_upper = _reflected(lower, upper)
    return log_upper + np.log1p(-ratio)


def quantile(probability: Array, lower: Array, upper: Array) -> Array:
    """Return quantiles of the standard normal between the limits."""
    is_reflected, ratio, log_upper = _reflected(lower, upper)
    probability = np.where(is_reflected, 1.0 - probability, probability)
    values = special.ndtri_exp(log_upper + np.log(ratio + probability * (1.0 - ratio)))
    return np.where(is_reflected, -values, values)


def moments(lower: float, upper: float, mean: float, deviation: float) -> tuple[float, float]:
    """Return the mean and the variance of a normal distribution once it is truncated to the limits."""
    low, high = (np.array([lower, upper]) - mean) / deviation
    if low < -_NEGLIGIBLE_LIMIT and high > _NEGLIGIBLE_LIMIT:
        return mean, deviation**2
    values = quantile(_PROBABILITIES, low, high)
    standard_mean = _WEIGHTS @ values
    standard_variance = max(_WEIGHTS @ (values - standard_mean) ** 2, 1e-12)
    return mean + deviation * standard_mean, deviation**2 * standard_variance


def _reflected(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return which intervals are reflected into the left tail, and their r and log F(u) there."""
    is_reflected = upper > -lower
    log_lower = special.log_ndtr(np.where(is_reflected, -upper, lower))
    log_upper = special.log_ndtr(np.where(is_reflected, -lower, upper))
    return is_reflected, np.exp(log_lower - log_upper), log_upper
