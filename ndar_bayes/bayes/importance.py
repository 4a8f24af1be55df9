"""Importance weights: how well a proposal matches its target, and resampling by them.

A draw from a proposal q has the weight w = p / q under the target p. The weights' efficiency,

    mean(w)^2 / mean(w^2),

is their effective sample size as a share of their number: 1 if q is p, and near 0 if a few draws
carry all the weight. Neither density needs its normalising constant.
"""

import numpy as np

from ndar_bayes.support.arrays import Array

# A draw is repeated about max(w) / mean(w) times. More repeats among the kept draws distort quantiles.
_MOST_REPEATS = 20.0


def efficiency(log_weights: Array) -> float:
    """Return the effective sample size of importance weights, as a share of their number."""
    weights = np.exp(log_weights - np.max(log_weights))
    return float(weights.mean() ** 2 / np.mean(weights**2))


def is_well_matched(log_weights: Array, least_efficiency: float, thinning: float = 1.0) -> bool:
    """Tell whether the weights are efficient enough, and no draw would be repeated too often."""
    highest = np.max(log_weights)
    if not np.isfinite(highest):
        return False
    repeats = 1.0 / np.mean(np.exp(log_weights - highest))
    return bool(efficiency(log_weights) >= least_efficiency and repeats <= _MOST_REPEATS * thinning)


def systematic_resample(log_weights: Array, generator: np.random.Generator) -> Array:
    """Return ascending (chains, draws) positions, each as frequent as its weight within its chain."""
    chains, draws = log_weights.shape
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    cumulative = np.cumsum(weights, axis=1)
    marks = (np.arange(draws) + generator.random((chains, 1))) / draws * cumulative[:, -1:]
    return np.array([np.searchsorted(cumulative[chain], marks[chain]) for chain in range(chains)])
