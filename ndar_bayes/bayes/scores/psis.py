"""Leave-one-out densities by Pareto-smoothed importance sampling (PSIS), compiled to stream over points.

With a point's density p[s] under each of S posterior draws, leaving the point out gives draw s the
importance weight w[s] = 1 / p[s], and

    loo = log(sum of w p / sum of w).

The largest weights make that unstable. PSIS fits a generalised Pareto distribution to the M largest, as
excesses over the next one, and replaces them by its quantiles at (1/2, 3/2, ..., M - 1/2) / M, capped at
the largest raw weight. The distribution's shape k tells whether the result can be trusted.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024), with the generalised
Pareto fit of Zhang and Stephens (2009). The constants are ArviZ's, against which it is tested.
"""

import math

import numpy as np

from ndar_bayes.likelihood.elementary import exp, log, log1p
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled

# Columns of the result: loo, k, log(mean of p), and the variance of log p. WAIC takes the last two.
LOO, PARETO_K, PREDICTIVE, VARIANCE = range(4)
# Fewer weights than this cannot support a Pareto fit, and stay as they are.
_SHORTEST_TAIL = 5
# The estimate of k is shrunk towards this value, with the weight of this many observations.
_PRIOR_SHAPE = 0.5
_PRIOR_OBSERVATIONS = 10.0
# An offset further than this above the mean log-density could make every exponential underflow.
_WIDEST_SAFE_SPREAD = 300.0


def tail_length(draws: int, efficiency: float) -> int:
    """Return M, given the draws' effective sample size as a share of their number."""
    # The two rules meet at 225 effective draws.
    if draws * efficiency > 225:
        return int(3.0 * math.sqrt(draws / efficiency))
    return int(draws / 5)


@compiled
def _mean_log1p(values: Array, factor: float) -> float:
    total = 0.0
    for position in range(values.size):
        total += log1p(factor * values[position])
    return total / values.size


@compiled
def _fit_pareto(excess: Array) -> tuple[float, float]:
    """Return the shape and scale of a generalised Pareto distribution, from ascending excesses.

    Given rate = -shape / scale, the best shape is the mean of log(1 - rate * excess). The rate is
    averaged over a grid, weighted by that profile likelihood.
    """
    size = excess.size
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 0.0:
        return np.nan, np.nan
    count = 30 + int(math.sqrt(size))
    rates = np.empty(count)
    log_profile = np.empty(count)
    highest = -np.inf
    for point in range(count):
        rates[point] = (1.0 - math.sqrt(count / (point + 0.5))) / (3.0 * quartile) + 1.0 / excess[
            -1
        ]
        shape = _mean_log1p(excess, -rates[point])
        log_profile[point] = size * (math.log(-rates[point] / shape) - shape - 1.0)
        highest = max(highest, log_profile[point])
    total = weighted = 0.0
    for point in range(count):
        weight = exp(log_profile[point] - highest)
        total += weight
        weighted += weight * rates[point]
    rate = weighted / total
    shape = _mean_log1p(excess, -rate)
    shrunk = (size * shape + _PRIOR_OBSERVATIONS * _PRIOR_SHAPE) / (size + _PRIOR_OBSERVATIONS)
    return shrunk, -shape / rate


@compiled
def summarise(densities: Array, lowest: Array) -> Array:
    """Return (points, 4) scores from (points, draws) log-densities.

    `lowest` is (points, tail + 1): each row's smallest values in ascending order. Those draws
    have the largest importance weights, and the last marks where the tail begins.
    """
    points, draws = densities.shape
    tail = lowest.shape[1] - 1
    out = np.empty((points, 4))
    excess = np.empty(tail)
    log_ratios = np.empty(tail)
    # A Pareto quantile is scale * expm1(shape * the exponential distribution's quantile) / shape.
    exponential_quantiles = np.empty(tail)
    for rank in range(tail):
        exponential_quantiles[rank] = -math.log1p(-(rank + 0.5) / tail)
    for point in range(points):
        row = densities[point]
        smallest = lowest[point]
        minimum = smallest[0]
        threshold = smallest[tail]

        mean = 0.0
        for draw in range(draws):
            mean += row[draw]
        mean /= draws
        squares = 0.0
        for draw in range(draws):
            squares += (row[draw] - mean) ** 2
        # This bounds the maximum, and spares a pass to find it.
        offset = mean + math.sqrt(squares)
        if offset - mean > _WIDEST_SAFE_SPREAD:
            offset = row.max()

        # Weights are relative to the largest. Those outside the tail are summed as they are.
        total_density = total_weight = 0.0
        above_threshold = 0
        for draw in range(draws):
            total_density += exp(row[draw] - offset)
            total_weight += exp(minimum - row[draw]) * (row[draw] > threshold)
            above_threshold += row[draw] > threshold
        cutoff = exp(minimum - threshold)
        ties = draws - tail - above_threshold
        total_weight += ties * cutoff

        for rank in range(tail):
            excess[rank] = exp(minimum - smallest[tail - 1 - rank]) - cutoff
        shape, scale = _fit_pareto(excess) if tail >= _SHORTEST_TAIL else (np.nan, np.nan)
        # A raw weight times its density is the same for every draw. So the sum of w p needs only the
        # ratios of the smoothed weights to the raw ones.
        largest = 0.0
        for rank in range(tail):
            if math.isfinite(shape):
                quantile = scale * math.expm1(shape * exponential_quantiles[rank]) / shape
                weight = min(cutoff + quantile, 1.0)
                log_ratios[rank] = log(weight) + smallest[tail - 1 - rank] - minimum
            else:
                weight = excess[rank] + cutoff
                log_ratios[rank] = 0.0
            total_weight += weight
            largest = max(largest, log_ratios[rank])
        total_ratio = (draws - tail) * exp(-largest)
        for rank in range(tail):
            total_ratio += exp(log_ratios[rank] - largest)

        out[point, LOO] = minimum + largest + math.log(total_ratio / total_weight)
        out[point, PARETO_K] = shape
        out[point, PREDICTIVE] = offset + math.log(total_density / draws)
        out[point, VARIANCE] = squares / draws
    return out


def score_points(densities: Array, tail: int) -> Array:
    """Return (points, 4) scores from (points, draws) log-densities."""
    densities = np.require(densities, float, ["C", "W"])
    tail = min(tail, densities.shape[1] - 1)
    lowest = np.sort(np.partition(densities, tail, axis=1)[:, : tail + 1], axis=1)
    return summarise(densities, lowest)
