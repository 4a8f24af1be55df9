"""Pareto-smoothed importance sampling, compiled so that it can stream over many points.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (2024), with the generalised
Pareto fit of Zhang and Stephens (2009). The constants are ArviZ's, against which it is tested.
"""

import math

import numpy as np

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.likelihood.elementary import exp, log, log1p

# Columns of the result.
LOO, PARETO_K, PREDICTIVE, VARIANCE = range(4)


def tail_length(draws: int, efficiency: float) -> int:
    """Return how many of the largest weights are smoothed."""
    return int(3.0 * math.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)


@compiled
def _mean_log1p(values: Array, factor: float) -> float:
    total = 0.0
    for position in range(values.size):
        total += log1p(factor * values[position])
    return total / values.size


@compiled
def _fit_pareto(excess: Array) -> tuple[float, float]:
    """Return the shape and scale of a generalised Pareto law, from ascending excesses."""
    size = excess.size
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 0.0:
        return np.nan, np.nan
    count = 30 + int(math.sqrt(size))
    grid, profile, highest = np.empty(count), np.empty(count), -np.inf
    for point in range(count):
        grid[point] = (1.0 - math.sqrt(count / (point + 0.5))) / (3.0 * quartile) + 1.0 / excess[-1]
        shape = _mean_log1p(excess, -grid[point])
        profile[point] = size * (math.log(-grid[point] / shape) - shape - 1.0)
        highest = max(highest, profile[point])
    total = weighted = 0.0
    for point in range(count):
        weight = exp(profile[point] - highest)
        total += weight
        weighted += weight * grid[point]
    rate = weighted / total
    shape = _mean_log1p(excess, -rate)
    # Ten observations' worth of prior belief in a shape of 0.5.
    return (size * shape + 5.0) / (size + 10.0), -shape / rate


@compiled
def summarise(densities: Array, lowest: Array) -> Array:
    """Return (points, 4) scores from (points, draws) log-densities.

    `lowest` is (points, tail + 1): each row's smallest values in ascending order. Those draws
    have the largest importance weights, and the last marks where the tail begins.
    """
    points, draws = densities.shape
    tail = lowest.shape[1] - 1
    out, excess, ladder = np.empty((points, 4)), np.empty(tail), np.empty(tail)
    for rank in range(tail):
        ladder[rank] = -math.log1p(-(rank + 0.5) / tail)
    for point in range(points):
        row, ends = densities[point], lowest[point]
        floor, edge, mean, peak = ends[0], ends[tail], 0.0, -np.inf
        for draw in range(draws):
            mean += row[draw]
        mean /= draws
        variance = 0.0
        for draw in range(draws):
            variance += (row[draw] - mean) ** 2
        peak = mean + math.sqrt(variance)
        if peak - mean > 300.0:
            # Otherwise that bound on the largest value is near enough to scale by.
            peak = row.max()
        predictive = weights = 0.0
        body = 0
        for draw in range(draws):
            predictive += exp(row[draw] - peak)
            weights += exp(floor - row[draw]) * (row[draw] > edge)
            body += row[draw] > edge
        cutoff = exp(floor - edge)
        weights += (draws - tail - body) * cutoff
        for rank in range(tail):
            excess[rank] = exp(floor - ends[tail - 1 - rank]) - cutoff
        shape, scale = _fit_pareto(excess) if tail >= 5 else (np.nan, np.nan)
        # A raw weight times its density is the same for every draw; smoothing changes the ratio.
        ratios = np.empty(tail)
        largest = 0.0
        for rank in range(tail):
            smooth = excess[rank] + cutoff
            if math.isfinite(shape):
                smooth = min(cutoff + scale * math.expm1(shape * ladder[rank]) / shape, 1.0)
                ratios[rank] = log(smooth) + ends[tail - 1 - rank] - floor
            else:
                ratios[rank] = 0.0
            weights += smooth
            largest = max(largest, ratios[rank])
        products = (draws - tail) * exp(-largest)
        for rank in range(tail):
            products += exp(ratios[rank] - largest)
        out[point, LOO] = floor + largest + math.log(products / weights)
        out[point, PARETO_K] = shape
        out[point, PREDICTIVE] = peak + math.log(predictive / draws)
        out[point, VARIANCE] = variance / draws
    return out


def score_points(densities: Array, tail: int) -> Array:
    """Return (points, 4) scores from (points, draws) log-densities."""
    densities = np.require(densities, float, ["C", "W"])
    tail = min(tail, densities.shape[1] - 1)
    lowest = np.sort(np.partition(densities, tail, axis=1)[:, : tail + 1], axis=1)
    return summarise(densities, lowest)
