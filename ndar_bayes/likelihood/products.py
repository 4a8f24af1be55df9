"""Compiled weighted products of the regressors, from which curvature and scores are built.

The mean m = x'a and the variance h = v'b are linear in their coefficients. So each information matrix
is a weighted Gram matrix: the sum over observations of x x', x v' and v v', with a weight for each. Let z
be the standardised residual, g minus the derivative of its log-density, and g' the derivative of g.

    kind       x x' / h   x v' / (2 h^1.5)   v v' / (4 h^2)
    EXPECTED   1          0                  2                     expected information, normal distribution
    GAMMA      1          1                  2                     the same, with the cross block
    CURVATURE  g'         g' z + g           (g' z + 3 g) z - 2    minus the Hessian
    OUTER      g^2        g (g z - 1)        (g z - 1)^2           outer product of the scores

EXPECTED is the sum of Gamma Gamma' in Li and Wang (2024). `curvature.papers_sandwich` multiplies the
blocks of GAMMA by the residuals' moments, which gives their Gamma D Gamma'.
"""

import math

import numpy as np

from ndar_bayes.likelihood.densities import SHIFT, SLOPE
from ndar_bayes.likelihood.rows import (
    MEAN_TERMS,
    Cells,
    add_terms,
    cross_terms,
    dot_terms,
    fill_moments,
    gather,
)
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

# What `gram` weights a pair of regressors by.
EXPECTED, GAMMA, CURVATURE, OUTER = range(4)


@inner_loop
def fill_weights(
    out: Array, kind: int, residual: Array, variance: Array, mask: Array, period: Array, nu: float
) -> tuple[float, float]:
    """Fill `out` (3, width) with the mean-mean, mean-variance and variance-variance weights.

    They are those of the module's table, for one node. `period` is from `common_shock_weights`.
    `nu` is 0 unless the errors are independent t. Returns the sums of z^3 and z^4, for GAMMA.
    """
    both_mean, mixed, both_variance = out[0], out[1], out[2]
    slope, shift = period[SLOPE], period[SHIFT]
    cubes = fourths = 0.0
    if kind == EXPECTED:
        for t in range(residual.size):
            both_mean[t] = precision = mask[t] / variance[t]
            both_variance[t] = 0.5 * precision * precision
    elif kind == GAMMA:
        for t in range(residual.size):
            inverse_sd = mask[t] / math.sqrt(variance[t])
            z, precision = residual[t] * inverse_sd, inverse_sd * inverse_sd
            both_mean[t] = precision
            mixed[t] = 0.5 * precision * inverse_sd
            both_variance[t] = 0.5 * precision**2
            cubes, fourths = cubes + z * z * z, fourths + z * z * z * z
    else:
        for t in range(residual.size):
            inverse_sd = mask[t] / math.sqrt(variance[t])
            z, precision = residual[t] * inverse_sd, inverse_sd * inverse_sd
            score, curvature = slope[t] * z - shift[t], slope[t]
            if nu:
                inverse = 1.0 / (nu - 2.0 + z * z)
                score = (nu + 1.0) * inverse * z
                curvature = (nu + 1.0) * inverse * inverse * (nu - 2.0 - z * z)
            if kind == CURVATURE:
                mean_factor = curvature
                mixed_factor = curvature * z + score
                variance_factor = (curvature * z + 3.0 * score) * z - 2.0
            else:
                mean_factor = score * score
                mixed_factor = score * (score * z - 1.0)
                variance_factor = (score * z - 1.0) ** 2
            both_mean[t] = mean_factor * precision
            mixed[t] = 0.5 * mixed_factor * precision * inverse_sd
            both_variance[t] = 0.25 * variance_factor * precision * precision
    return cubes, fourths


@compiled
def gram(cells: Cells, theta: Array, kind: int, period: Array, nu: float) -> tuple[Array, Array]:
    """Return each node's weighted products, (nodes, terms, terms), and the sums of `fill_weights`."""
    values, masks, _, offsets, slots, settings = cells
    width, terms, mean_terms = masks.shape[1], slots.shape[1], settings[MEAN_TERMS]
    out = np.zeros((len(masks), terms, terms))
    residual, variance = np.empty(width), np.empty(width)
    coefficients, weights = np.empty(terms), np.empty((3, width))
    powers = np.zeros(2)
    for node in range(len(masks)):
        rows, block = offsets[node], out[node]
        gather(coefficients, theta, slots[node], mean_terms)
        fill_moments(residual, variance, values, rows, coefficients, mean_terms)
        cubes, fourths = fill_weights(weights, kind, residual, variance, masks[node], period, nu)
        powers[0], powers[1] = powers[0] + cubes, powers[1] + fourths
        for row in range(0, mean_terms, 4):
            for column in range(row, mean_terms, 4):
                cross_terms(block, weights[0], values, rows, row, mean_terms, column, mean_terms)
            for column in range(mean_terms + 1, terms if kind != EXPECTED else 0, 4):
                cross_terms(block, weights[1], values, rows, row, mean_terms, column, terms)
        for row in range(mean_terms + 1, terms, 4):
            for column in range(row, terms, 4):
                cross_terms(block, weights[2], values, rows, row, terms, column, terms)
        # omega's regressor is 1, so its row needs no product.
        dot_terms(block[mean_terms], weights[2], values, rows, mean_terms, terms)
        if kind != EXPECTED:
            dot_terms(coefficients, weights[1], values, rows, np.int64(0), mean_terms)
            for term in range(mean_terms):
                block[term, mean_terms] = coefficients[term]
        for term in range(terms):
            for other in range(term):
                block[term, other] = block[other, term]
    return out, powers


@compiled
def assemble(blocks: Array, slots: Array, size: int) -> Array:
    """Add each node's (terms, terms) block into a (size, size) matrix at its parameters."""
    out = np.zeros((size, size))
    for node in range(len(blocks)):
        for row in range(blocks.shape[1]):
            for column in range(blocks.shape[2]):
                out[slots[node, row], slots[node, column]] += blocks[node, row, column]
    return out


@compiled
def add_by_period(out: Array, cells: Cells, of_mean: Array, of_variance: Array) -> None:
    """Add to `out` (parameters, width) the regressors times their (nodes, width) derivatives."""
    values, _, counts, offsets, slots, settings = cells
    for node in range(len(slots)):
        for term in range(slots.shape[1]):
            row = of_mean[node] if term < settings[MEAN_TERMS] else of_variance[node]
            target, start = out[slots[node, term]], offsets[node, term]
            for t in range(np.uint64(counts.size)):
                target[t] += row[t] * values[start + t]


@compiled
def leverages(cells: Cells, theta: Array, directions: Array) -> tuple[Array, Array]:
    """Return each observation's expected information along (directions, parameters).

    Along a direction (a, b) that is (x'a)^2 / h + (v'b)^2 / (2 h^2), as under normal errors.
    It is summed by period, (directions, width), and its squares over all observations, (directions,).
    """
    values, masks, _, offsets, slots, settings = cells
    width, terms, mean_terms = masks.shape[1], slots.shape[1], settings[MEAN_TERMS]
    sums, squares = np.zeros((len(directions), width)), np.zeros(len(directions))
    precision, of_mean, of_variance = np.empty(width), np.empty(width), np.empty(width)
    weights = np.empty(terms)
    for node in range(len(masks)):
        rows, mask = offsets[node], masks[node]
        gather(weights, theta, slots[node], mean_terms)
        fill_moments(of_mean, of_variance, values, rows, weights, mean_terms)
        for t in range(width):
            precision[t] = mask[t] / of_variance[t]
        for direction in range(len(directions)):
            gather(weights, directions[direction], slots[node], mean_terms)
            for t in range(width):
                of_mean[t] = of_variance[t] = 0.0
            add_terms(of_mean, values, rows, weights, np.int64(0), mean_terms)
            add_terms(of_variance, values, rows, weights, mean_terms, terms)
            by_period, total = sums[direction], 0.0
            for t in range(width):
                information = (
                    of_mean[t] ** 2 + 0.5 * of_variance[t] ** 2 * precision[t]
                ) * precision[t]
                by_period[t] += information
                total += information * information
            squares[direction] += total
    return sums, squares
