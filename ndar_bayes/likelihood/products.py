"""Compiled weighted products of the regressors, from which curvature and scores are built."""

import math

import numpy as np

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.likelihood.laws import SHIFT, SLOPE
from ndar_bayes.likelihood.rows import MEAN_TERMS, Cells, dot_terms, fill_moments, gather

# What `gram` weights a pair of regressors by.
GAMMA, CURVATURE, OUTER = range(3)


@compiled
def fill_weights(
    out: Array, kind: int, residual: Array, variance: Array, mask: Array, period: Array, nu: float
) -> None:
    """Fill `out` (3, width) with the mean-mean, mean-variance and variance-variance weights.

    GAMMA gives the paper's Gamma Gamma' and, between mean and variance, the factor of the
    third moment. CURVATURE is minus the second derivative, and OUTER the product of scores.
    `nu` is 0 unless the errors are independent t.
    """
    both_mean, mixed, both_variance = out[0], out[1], out[2]
    slope, shift = period[SLOPE], period[SHIFT]
    for t in range(residual.size):
        root = mask[t] / math.sqrt(variance[t])
        z, precision = residual[t] * root, root * root
        pull, bend = slope[t] * z - shift[t], slope[t]
        if nu:
            inverse = 1.0 / (nu - 2.0 + z * z)
            pull = (nu + 1.0) * inverse * z
            bend = (nu + 1.0) * inverse * inverse * (nu - 2.0 - z * z)
        if kind == GAMMA:
            first, second, third = 1.0, 1.0, 2.0
        elif kind == CURVATURE:
            first, second, third = bend, bend * z + pull, (bend * z + 3.0 * pull) * z - 2.0
        else:
            first, second, third = pull * pull, pull * (pull * z - 1.0), (pull * z - 1.0) ** 2
        both_mean[t] = first * precision
        mixed[t] = 0.5 * second * precision * root
        both_variance[t] = 0.25 * third * precision * precision


@compiled
def gram(cells: Cells, theta: Array, kind: int, period: Array, nu: float) -> Array:
    """Return each node's weighted products of its regressors, (nodes, terms, terms)."""
    values, masks, _, offsets, slots, settings = cells
    width, terms, mean_terms = masks.shape[1], slots.shape[1], settings[MEAN_TERMS]
    out = np.empty((len(masks), terms, terms))
    residual, variance, row = np.empty(width), np.empty(width), np.empty(width)
    coefficients, weights = np.empty(terms), np.empty((3, width))
    for node in range(len(masks)):
        rows, block = offsets[node], out[node]
        gather(coefficients, theta, slots[node], mean_terms)
        fill_moments(residual, variance, values, rows, coefficients, mean_terms)
        fill_weights(weights, kind, residual, variance, masks[node], period, nu)
        for term in range(terms):
            start = rows[term]
            for pair in range(0 if term < mean_terms else 2, 2 if term < mean_terms else 3):
                weight = weights[pair]
                for t in range(np.uint64(width)):
                    row[t] = weight[t] * values[start + t]
                first = mean_terms if pair == 1 else term
                dot_terms(block[term], row, values, rows, first, terms if pair else mean_terms)
            for other in range(term):
                block[term, other] = block[other, term]
    return out


@compiled
def add_by_period(out: Array, cells: Cells, of_mean: Array, of_variance: Array) -> None:
    """Add to `out` (parameters, width) the regressors times (nodes, width) cell derivatives."""
    values, _, counts, offsets, slots, settings = cells
    for node in range(len(slots)):
        for term in range(slots.shape[1]):
            row = of_mean[node] if term < settings[MEAN_TERMS] else of_variance[node]
            target, start = out[slots[node, term]], offsets[node, term]
            for t in range(np.uint64(counts.size)):
                target[t] += row[t] * values[start + t]
