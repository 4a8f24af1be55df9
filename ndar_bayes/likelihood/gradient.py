"""The compiled log-likelihood with its gradient.

An observation has the mean m = x'a, the variance h = v'b and the standardised residual
z = (y - m) / sqrt(h). Let g be minus the derivative of the innovations' log-density in z. By the chain
rule the observation adds

    x g / sqrt(h)          to the gradient in a,
    v (g z - 1) / (2 h)    to the gradient in b.

For normal errors g = z, which gives the score of the quasi-likelihood of Li and Wang (2024). For
independent t errors g = (nu + 1) z / (nu - 2 + z^2). For a common shock `densities` gives g, and the
scores of nu and rho.

Reading memory is the main cost, because a lagged row is never aligned. So one loop reads each of the
first four regressors of the mean and of the variance once, and keeps all else in registers. Further
regressors, which only long orders have, take a pass before that loop and a pass after it.
"""

import math

import numpy as np

from ndar_bayes.likelihood import densities
from ndar_bayes.likelihood.elementary import LOG_TWO, log, split
from ndar_bayes.likelihood.kernels import period_sums
from ndar_bayes.likelihood.rows import (
    COMMON_SHOCK,
    MEAN_TERMS,
    STUDENT,
    Cells,
    add_terms,
    dot_terms,
    four,
    four_or_zero,
    gather,
)
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

# The variants of the loop. The commonest, normal errors with no further regressors, has its own.
_SHORT_NORMAL, _NORMAL, _STUDENT, _COMMON = range(4)
# A sum of logarithms is computed as the logarithm of a product.
# A product of this many mantissas stays within 2**-1000 and 2**1000.
_MOST_FACTORS = 1984


@inner_loop
def _sum_over_nodes(
    cells: Cells, theta: Array, gradient: Array, period: Array, nu: float, law: int
) -> tuple[float, float, float]:
    """Add to `gradient`, and return three sums over the observations.

    They are of log h; of z^2, or under t errors of log(1 + z^2 / (nu - 2)); and of g z. Under a common
    shock only the gradient is of use.

    `law` must be a literal, so that Numba compiles each distribution's loop without branches.
    """
    values, masks, counts, offsets, slots, settings = cells
    width, terms, mean_terms = counts.size, slots.shape[1], settings[MEAN_TERMS]
    weights, slopes = np.empty(terms), np.zeros(terms)
    more_mean, more_variance = np.zeros(width), np.zeros(width)
    of_mean, of_variance = np.empty(width), np.empty(width)
    slope, shift = period[densities.SLOPE], period[densities.SHIFT]
    long = law != _SHORT_NORMAL and _is_long(cells)
    log_variances = distances = score_times_z = 0.0
    for node in range(len(masks)):
        mask, rows = masks[node], offsets[node]
        gather(weights, theta, slots[node], mean_terms)
        if long:
            for t in range(width):
                more_mean[t] = more_variance[t] = 0.0
            add_terms(more_mean, values, rows, weights, np.int64(4), mean_terms)
            add_terms(more_variance, values, rows, weights, mean_terms + 5, terms)
        response, omega = rows[terms], weights[mean_terms]
        # Regressors a to d are the mean's, and e to h the variance's. Each has an offset (at_), a
        # coefficient (on_) and a running sum for the gradient (to_).
        at_a, at_b, at_c, at_d = four(rows, np.int64(0), mean_terms)
        at_e, at_f, at_g, at_h = four(rows, mean_terms + 1, terms)
        on_a, on_b, on_c, on_d = four_or_zero(weights, np.int64(0), mean_terms)
        on_e, on_f, on_g, on_h = four_or_zero(weights, mean_terms + 1, terms)
        to_a = to_b = to_c = to_d = to_e = to_f = to_g = to_h = to_omega = 0.0
        for first in range(0, width, _MOST_FACTORS):
            variances, tails, powers, tail_powers = 1.0, 1.0, 0, 0
            for t in range(np.uint64(first), np.uint64(min(first + _MOST_FACTORS, width))):
                a, b, c, d = values[at_a + t], values[at_b + t], values[at_c + t], values[at_d + t]
                e, f, g, h = values[at_e + t], values[at_f + t], values[at_g + t], values[at_h + t]
                residual = values[response + t] + on_a * a + on_b * b + on_c * c + on_d * d
                variance = omega + on_e * e + on_f * f + on_g * g + on_h * h
                if law != _SHORT_NORMAL:
                    residual, variance = residual + more_mean[t], variance + more_variance[t]
                precision = mask[t] / variance
                if law == _COMMON:
                    inverse_sd = math.sqrt(precision)
                    mean_slope = (slope[t] * residual * inverse_sd - shift[t]) * inverse_sd
                else:
                    mantissa, exponent = split(variance if mask[t] else 1.0)
                    variances, powers = variances * mantissa, powers + exponent
                    mean_slope = residual * precision
                if law == _STUDENT:
                    tail = 1.0 + residual * mean_slope * (1.0 / (nu - 2.0))
                    mantissa, exponent = split(tail)
                    tails, tail_powers = tails * mantissa, tail_powers + exponent
                    mean_slope *= (nu + 1.0) / (nu - 2.0) / tail
                score_times_z += residual * mean_slope
                variance_slope = 0.5 * (residual * mean_slope - 1.0) * precision
                if law != _SHORT_NORMAL:
                    of_mean[t], of_variance[t] = mean_slope, variance_slope
                to_a, to_b = to_a + mean_slope * a, to_b + mean_slope * b
                to_c, to_d = to_c + mean_slope * c, to_d + mean_slope * d
                to_e, to_f = to_e + variance_slope * e, to_f + variance_slope * f
                to_g, to_h = to_g + variance_slope * g, to_h + variance_slope * h
                to_omega += variance_slope
            log_variances += log(variances) + powers * LOG_TWO
            distances += log(tails) + tail_powers * LOG_TWO
        for term in range(min(mean_terms, 4)):
            slopes[term] = (to_a, to_b, to_c, to_d)[term]
        for term in range(min(terms - mean_terms, 5)):
            slopes[mean_terms + term] = (to_omega, to_e, to_f, to_g, to_h)[term]
        if long:
            dot_terms(slopes, of_mean, values, rows, np.int64(4), mean_terms)
            dot_terms(slopes, of_variance, values, rows, mean_terms + 5, terms)
        for term in range(terms):
            gradient[slots[node, term]] += slopes[term]
    return log_variances, distances if law == _STUDENT else score_times_z, score_times_z


@inner_loop
def _is_long(cells: Cells) -> bool:
    """Tell whether the mean, or the variance besides omega, has more than four regressors."""
    return cells.settings[MEAN_TERMS] > 4 or cells.slots.shape[1] - cells.settings[MEAN_TERMS] > 5


@inner_loop
def _cell_count(cells: Cells) -> float:
    size = 0.0
    for count in cells.counts:
        size += count
    return size


@inner_loop
def _normal_density(cells: Cells, sums: tuple[float, float, float]) -> float:
    return -0.5 * (_cell_count(cells) * densities.LOG_TWO_PI + sums[0] + sums[1])


@compiled
def _short_normal(cells: Cells, theta: Array) -> tuple[float, Array]:
    gradient, period = np.zeros(theta.size), np.zeros((4, 1))
    if not densities.admissible(theta, cells.settings, cells.counts):
        return -np.inf, gradient
    sums = _sum_over_nodes(cells, theta, gradient, period, 0.0, _SHORT_NORMAL)
    return _normal_density(cells, sums), gradient


@compiled
def _long_normal(cells: Cells, theta: Array) -> tuple[float, Array]:
    gradient, period = np.zeros(theta.size), np.zeros((4, 1))
    if not densities.admissible(theta, cells.settings, cells.counts):
        return -np.inf, gradient
    sums = _sum_over_nodes(cells, theta, gradient, period, 0.0, _NORMAL)
    return _normal_density(cells, sums), gradient


@compiled
def _student(cells: Cells, theta: Array) -> tuple[float, Array]:
    gradient, period = np.zeros(theta.size), np.zeros((4, 1))
    if not densities.admissible(theta, cells.settings, cells.counts):
        return -np.inf, gradient
    nu, size = theta[theta.size - 1], _cell_count(cells)
    log_variances, tails, score_times_z = _sum_over_nodes(
        cells, theta, gradient, period, nu, _STUDENT
    )
    of_tails = 0.5 * (score_times_z / (nu - 2.0) - tails)
    gradient[theta.size - 1] = size * densities.student_constant_slope(nu, 1.0) + of_tails
    constant = size * densities.student_constant(nu, 1.0)
    return constant - 0.5 * (log_variances + (nu + 1.0) * tails), gradient


@compiled
def _common_shock(cells: Cells, theta: Array) -> tuple[float, Array]:
    counts, settings, gradient = cells.counts, cells.settings, np.zeros(theta.size)
    if not densities.admissible(theta, settings, counts):
        return -np.inf, gradient
    nu, rho = densities.shape_parameters(theta, settings)
    period, by_period = np.empty((4, counts.size)), np.empty(counts.size)
    sums = period_sums(cells, theta.reshape((1, theta.size)))[0]
    densities.period_densities(by_period, sums, counts, nu, rho, settings[COMMON_SHOCK])
    densities.common_shock_weights(period, sums, counts, nu, rho)
    value, last = 0.0, theta.size - 1
    for t in range(counts.size):
        value += by_period[t]
        gradient[last] += period[densities.RHO_SCORE, t]
        gradient[last - 1] += period[densities.NU_SCORE, t]
    _sum_over_nodes(cells, theta, gradient, period, nu, _COMMON)
    return value, gradient


def value_and_gradient(cells: Cells, theta: Array) -> tuple[float, Array]:
    """Return the log-likelihood of the scaled data and its gradient, (parameters,).

    In Python this compiles only the distribution that is asked for. `for_any_law` is the same for
    compiled code.
    """
    if cells.settings[COMMON_SHOCK]:
        return _common_shock(cells, theta)
    if cells.settings[STUDENT]:
        return _student(cells, theta)
    mean_terms = cells.settings[MEAN_TERMS]
    if mean_terms > 4 or cells.slots.shape[1] - mean_terms > 5:
        return _long_normal(cells, theta)
    return _short_normal(cells, theta)


for_any_law = compiled(value_and_gradient)
