"""Each node's own log-likelihood and its gradient: exactly, or from a quadratic surrogate.

`likelihood.gradient` has the formulas. Its kernels return sums over the nodes, and a move that is accepted
node by node needs the terms.
"""

from typing import NamedTuple

import numpy as np

from ndar_bayes.likelihood import densities
from ndar_bayes.likelihood.elementary import LOG_TWO, log, split
from ndar_bayes.likelihood.rows import MEAN_TERMS, STUDENT, Cells, dot_terms, fill_moments
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

# A product of this many mantissas stays within 2**-1000 and 2**1000.
_MOST_FACTORS = 1984
# Coefficients beyond this, or an omega below its reciprocal, would overflow a variance.
_LARGEST = 1e100


class Panel(NamedTuple):
    """The observations, and each node's number of them."""

    cells: Cells
    counts: Array


class Quadratics(NamedTuple):
    """Each node's surrogate g'd - d'Hd / 2, where d is its coefficients less the `anchor`.

    The `anchor` and the `gradient` g are (columns, nodes), and the `information` H is
    (columns, columns, nodes).
    """

    anchor: Array
    gradient: Array
    information: Array


@inner_loop
def _normal_terms(residual: Array, variance: Array, mask: Array) -> tuple[float, float]:
    """Overwrite both rows with the derivatives in the mean and in the variance.

    Return the sums of log h and of z^2. A sum of logarithms is taken as the logarithm of a product.
    """
    log_variances = squares = 0.0
    for first in range(0, mask.size, _MOST_FACTORS):
        product, power = 1.0, 0
        for t in range(np.uint64(first), np.uint64(min(first + _MOST_FACTORS, mask.size))):
            value = variance[t]
            mantissa, exponent = split(value if mask[t] else 1.0)
            product, power = product * mantissa, power + exponent
            precision = mask[t] / value
            mean_slope = residual[t] * precision
            square = residual[t] * mean_slope
            squares += square
            residual[t], variance[t] = mean_slope, 0.5 * (square - 1.0) * precision
        log_variances += log(product) + power * LOG_TWO
    return log_variances, squares


@inner_loop
def _student_terms(
    residual: Array, variance: Array, mask: Array, nu: float
) -> tuple[float, float, float]:
    """Do as `_normal_terms` does, for t errors. The sums are of log h, log(1 + z^2 / (nu - 2)) and g z."""
    log_variances = log_tails = score_times_z = 0.0
    inverse = 1.0 / (nu - 2.0)
    for first in range(0, mask.size, _MOST_FACTORS):
        variances, tails, powers, tail_powers = 1.0, 1.0, 0, 0
        for t in range(np.uint64(first), np.uint64(min(first + _MOST_FACTORS, mask.size))):
            value = variance[t]
            mantissa, exponent = split(value if mask[t] else 1.0)
            variances, powers = variances * mantissa, powers + exponent
            precision = mask[t] / value
            tail = 1.0 + residual[t] * residual[t] * precision * inverse
            mantissa, exponent = split(tail)
            tails, tail_powers = tails * mantissa, tail_powers + exponent
            mean_slope = residual[t] * precision * (nu + 1.0) * inverse / tail
            product = residual[t] * mean_slope
            score_times_z += product
            residual[t], variance[t] = mean_slope, 0.5 * (product - 1.0) * precision
        log_variances += log(variances) + powers * LOG_TWO
        log_tails += log(tails) + tail_powers * LOG_TWO
    return log_variances, log_tails, score_times_z


@inner_loop
def _gather(weights: Array, values: Array, node: int, mean_terms: int) -> bool:
    """Collect one node's weights for `fill_moments`, and tell whether they define a density."""
    is_admissible = True
    for term in range(weights.size):
        value = values[term, node]
        lowest = -_LARGEST if term < mean_terms else 0.0
        is_admissible &= lowest <= value < _LARGEST
        weights[term] = -value if term < mean_terms else value
    return is_admissible and weights[mean_terms] > 1.0 / _LARGEST


@compiled
def exact(panel: Panel, values: Array, out: Array, slopes: Array) -> None:
    """Fill `out` (nodes,) with the log-likelihoods, and `slopes` (columns, nodes)."""
    series, masks, _, offsets, slots, settings = panel.cells
    width, terms, mean_terms = masks.shape[1], slots.shape[1], settings[MEAN_TERMS]
    is_student = settings[STUDENT]
    nu = values[terms, 0] if is_student else 3.0
    if not 2.0 < nu < _LARGEST:
        for node in range(out.size):
            out[node] = -np.inf
        return
    constant = densities.student_constant(nu, 1.0) if is_student else -0.5 * densities.LOG_TWO_PI
    constant_slope = densities.student_constant_slope(nu, 1.0)
    residual, variance = np.empty(width), np.empty(width)
    weights, sums = np.empty(terms), np.empty(terms)
    for node in range(out.size):
        if not _gather(weights, values, node, mean_terms):
            out[node] = -np.inf
            continue
        mask, rows = masks[node], offsets[node]
        fill_moments(residual, variance, series, rows, weights, mean_terms)
        if is_student:
            log_variances, distance, score_times_z = _student_terms(residual, variance, mask, nu)
            of_tails = 0.5 * (score_times_z / (nu - 2.0) - distance)
            slopes[terms, node] = panel.counts[node] * constant_slope + of_tails
            distance *= nu + 1.0
        else:
            log_variances, distance = _normal_terms(residual, variance, mask)
        out[node] = panel.counts[node] * constant - 0.5 * (log_variances + distance)
        dot_terms(sums, residual, series, rows, np.int64(0), mean_terms)
        dot_terms(sums, variance, series, rows, mean_terms, terms)
        for term in range(terms):
            slopes[term, node] = sums[term]


@inner_loop
def approximate(quadratics: Quadratics, values: Array, out: Array, slopes: Array) -> None:
    """Fill `out` and `slopes` as `exact` does, from the surrogate and up to a constant."""
    anchor, gradient, information = quadratics
    columns, nodes = anchor.shape
    moves = np.empty((columns, nodes))
    for column in range(columns):
        for node in range(nodes):
            moves[column, node] = values[column, node] - anchor[column, node]
            slopes[column, node] = gradient[column, node]
    for node in range(nodes):
        out[node] = 0.0
    for row in range(columns):
        for column in range(columns):
            for node in range(nodes):
                slopes[row, node] -= information[row, column, node] * moves[column, node]
        for node in range(nodes):
            out[node] += 0.5 * moves[row, node] * (gradient[row, node] + slopes[row, node])
