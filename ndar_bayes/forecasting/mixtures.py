"""Exact quantiles and tail means of an equal mixture of normal or t laws, one for each draw."""

import numpy as np
from scipy import special

from ndar_bayes.arrays import Array


def unit_quantile(chance: Array | float, nu: Array | None) -> Array:
    """Return a quantile of the law with variance 1: normal if `nu` is None, else t."""
    return (
        special.ndtri(chance)
        if nu is None
        else special.stdtrit(nu, chance) * np.sqrt(1.0 - 2.0 / nu)
    )


def unit_probability(z: Array, nu: Array | None) -> Array:
    """Return the distribution function of the law with variance 1."""
    return special.ndtr(z) if nu is None else special.stdtr(nu, z / np.sqrt(1.0 - 2.0 / nu))


def unit_log_density(z: Array, nu: Array | None) -> Array:
    """Return the log-density of the law with variance 1."""
    if nu is None:
        return -0.5 * (z * z + np.log(2.0 * np.pi))
    constant = np.log(special.poch(nu / 2.0, 0.5)) - 0.5 * np.log((nu - 2.0) * np.pi)
    return constant - 0.5 * (nu + 1.0) * np.log1p(z * z / (nu - 2.0))


def lower_tail(
    chance: float, means: Array, variances: Array, nu: Array | None
) -> tuple[Array, Array]:
    """Return the quantile and the mean below it, each (series,), from (series, draws) moments."""
    spreads = np.sqrt(variances)
    each = means + spreads * unit_quantile(chance, nu)
    quantile, lowest, highest = each.mean(axis=1), each.min(axis=1), each.max(axis=1)
    for _ in range(100):
        z = (quantile[:, None] - means) / np.maximum(spreads, 1e-300)
        below, densities = unit_probability(z, nu), np.exp(unit_log_density(z, nu))
        excess = below.mean(axis=1) - chance
        if np.all((np.abs(excess) < 1e-10 * chance) | (lowest == highest)):
            break
        # Newton's method, kept by bisection between the components' own quantiles.
        lowest, highest = (
            np.where(excess < 0, quantile, lowest),
            np.where(excess > 0, quantile, highest),
        )
        step = quantile - excess / np.maximum(np.mean(densities / spreads, axis=1), 1e-300)
        quantile = np.where((step >= lowest) & (step <= highest), step, 0.5 * (lowest + highest))
    partial = densities if nu is None else densities * (nu - 2.0 + z * z) / (nu - 1.0)
    return quantile, np.mean(means * below - spreads * partial, axis=1) / chance
