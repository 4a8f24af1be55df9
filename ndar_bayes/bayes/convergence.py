"""R-hat and effective sample sizes, for thousands of parameters at once.

They are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), and equal ArviZ's. ArviZ takes
the parameters one at a time, which for a pooled model lasts about as long as the sampling. With each chain
split in two halves of n draws, the mean variance W within them, and the variance B of their means,

    V = (n - 1) W / n + B,    R-hat = sqrt(V / W),    rho[t] = 1 - (W - mean autocovariance at lag t) / V,
    ESS = draws / (1 + 2 (rho[1] + rho[2] + ...)).

The sum follows Geyer's (1992) initial monotone sequence. All arrays are (parameters, chains, draws).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.compilation import compiled, compiled_in_order

# The draws that are treated at once, so that the work stays in the processor's cache.
_DRAWS_AT_ONCE = 2**16
_TAILS = (0.05, 0.95)


def diagnose(values: Array) -> dict[str, Array]:
    """Return the bulk and the tail effective sample size and the rank-normalised R-hat, (parameters,)."""
    found = np.empty((3, len(values)))
    for rows in spans(len(values), _DRAWS_AT_ONCE // values[0].size):
        part = np.ascontiguousarray(values[rows], float)
        halves = _split(part)
        scores, folded = _normal_scores(halves)
        ordered = np.sort(part.reshape(len(part), -1))
        limits = [_quantile(ordered, probability)[:, None, None] for probability in _TAILS]
        found[0, rows] = _effective_sizes(scores)
        found[1, rows] = np.minimum(*(_effective_sizes(1.0 * (halves <= each)) for each in limits))
        if part.shape[1] == 1:
            # One chain is taken as two, which shows drift.
            scores, folded = _normal_scores(_split(_split(part[..., : part.shape[2] // 2 * 2])))
        found[2, rows] = np.fmax(_r_hat(scores), _r_hat(folded))
        found[:, rows][:, np.isnan(ordered[:, -1])] = np.nan
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), found, strict=True))


def effective_size_of_mean(values: Array) -> Array:
    """Return the effective sample size of each parameter's mean, (parameters,)."""
    parts = spans(len(values), _DRAWS_AT_ONCE // values[0].size)
    return np.concatenate([_effective_sizes(_split(values[rows])) for rows in parts])


def _quantile(ordered: Array, probability: float) -> Array:
    """Interpolate in sorted rows. NumPy's own quantile takes several times as long as the sorting."""
    below, share = divmod(probability * (ordered.shape[1] - 1), 1.0)
    lower, upper = ordered[:, int(below)], ordered[:, int(below) + 1]
    return lower + share * (upper - lower)


def _split(values: Array) -> Array:
    half = values.shape[2] // 2
    halves = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    return np.ascontiguousarray(halves, float)


@lru_cache(1)
def _rank_quantiles(count: int) -> Array:
    """Return the normal quantiles at (rank - 3/8) / (count + 1/4), for the ranks 1, 1.5, 2 and so on."""
    return special.ndtri((0.625 + 0.5 * np.arange(2 * count - 1)) / (count + 0.25))


def _normal_scores(values: Array) -> Array:
    """Return the normal scores of the values, and those of their distances from the median."""
    flat = values.reshape(len(values), -1)
    scores = np.empty((2, *flat.shape))
    _fill_both_scores(scores, flat, np.argsort(flat), _rank_quantiles(flat.shape[1]))
    return scores.reshape(2, *values.shape)


@compiled_in_order
def _fill_both_scores(out: Array, values: Array, orders: Array, quantiles: Array) -> None:
    count = values.shape[1]
    distances, by_distance = np.empty(count), np.empty(count, orders.dtype)
    for row in range(len(values)):
        draws, order = values[row], orders[row]
        _fill_scores(out[0, row], draws, order, quantiles)
        below, above = count // 2 - 1, count // 2
        median = 0.5 * (draws[order[below]] + draws[order[above]])
        for draw in range(count):
            distances[draw] = abs(draws[draw] - median)
        # The draws on each side of the median are in order already, so the two sides are merged.
        for rank in range(count):
            if above == count or (below >= 0 and distances[order[below]] < distances[order[above]]):
                by_distance[rank], below = order[below], below - 1
            else:
                by_distance[rank], above = order[above], above + 1
        _fill_scores(out[1, row], distances, by_distance, quantiles)


@compiled
def _fill_scores(out: Array, values: Array, order: Array, quantiles: Array) -> None:
    """Give each value the quantile of its rank. Ties share their mean rank."""
    first = 0
    for last in range(order.size):
        if last + 1 == order.size or values[order[last + 1]] != values[order[last]]:
            for rank in range(first, last + 1):
                out[order[rank]] = quantiles[first + last]
            first = last + 1


def _r_hat(halves: Array) -> Array:
    length = halves.shape[2]
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1) / within)


def _effective_sizes(halves: Array) -> Array:
    means = halves.mean(axis=2, keepdims=True)
    draws = halves[0].size
    times = np.empty(len(halves))
    _fill_autocorrelation_times(times, halves - means, means[..., 0].var(axis=1, ddof=1))
    sizes = draws / np.maximum(times, 1.0 / math.log10(draws))
    return np.where(np.ptp(halves, axis=(1, 2)) == 0.0, draws, sizes)


@compiled
def _autocovariance(deviations: Array, lag: int | np.int64) -> float:
    total = 0.0
    for chain in range(len(deviations)):
        earlier, later = deviations[chain], deviations[chain, lag:]
        for draw in range(later.size):
            total += earlier[draw] * later[draw]
    return total / deviations.size


@compiled
def _fill_autocorrelation_times(out: Array, deviations: Array, between: Array) -> None:
    """Sum pairs of autocorrelations until one is not positive. No pair may exceed the one before."""
    length = deviations.shape[2]
    for row in range(out.size):
        variance = _autocovariance(deviations[row], np.int64(0))
        within, pooled = variance * length / (length - 1), variance + between[row]
        total, smallest = 0.0, np.inf
        for lag in range(0, length - 2, 2):
            even = 1.0 - (within - _autocovariance(deviations[row], lag)) / pooled if lag else 1.0
            pair = even + 1.0 - (within - _autocovariance(deviations[row], lag + 1)) / pooled
            if not pair > 0.0 or lag + 2 >= length - 2:
                # The next even lag improves the estimate for a chain whose draws alternate.
                out[row] = 2.0 * total - 1.0 + (0.0 if pair < 0.0 and even < 0.0 else even)
                break
            smallest = min(smallest, pair)
            total += smallest
