"""The compiled log-likelihood by period and by observation, for many draws at once.

`densities` gives a period's log-density from sums over its nodes, which are computed here: of log h,
of z^2 and of z. Under independent innovations a single observation has the log-density

    normal:  constant - (log h + z^2) / 2,
    t:       constant - (log h + (nu + 1) log(1 + z^2 / (nu - 2))) / 2.

Sums of logarithms are taken as one logarithm of a product. Each factor is split into a
mantissa near 1 and a whole exponent, so the product can neither overflow nor underflow.
"""

import math

import numpy as np

from ndar_bayes.likelihood import densities
from ndar_bayes.likelihood.densities import LOG_VARIANCES, SQUARES, TOTALS
from ndar_bayes.likelihood.elementary import LOG_TWO, log, log1p, split
from ndar_bayes.likelihood.rows import (
    COMMON_SHOCK,
    MEAN_TERMS,
    STUDENT,
    Cells,
    add_terms,
    fill_moments,
    gather,
)
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop


@inner_loop
def _multiply(products: Array, exponents: Array, row: Array, mask: Array) -> None:
    """Multiply each period's running product, products * 2**exponents, by its entry of `row`."""
    for t in range(row.size):
        value = row[t]
        mantissa, exponent = split(products[t] * (value if mask[t] else 1.0))
        products[t] = mantissa
        exponents[t] += exponent


@compiled
def period_sums(cells: Cells, thetas: Array) -> Array:
    """Return the sums over nodes that `densities` needs: (draws, 3, width) from (draws, parameters).

    Draws are the inner loop, so that a node's rows are read from memory once for all of them.
    """
    values, masks, _, offsets, slots, settings = cells
    draws, width, mean_terms = len(thetas), masks.shape[1], settings[MEAN_TERMS]
    common = settings[COMMON_SHOCK]
    # The first rows are sums of logarithms, held as products until the end.
    log_rows = 2 if settings[STUDENT] and not common else 1
    sums, exponents = np.zeros((draws, 3, width)), np.zeros((draws, log_rows, width), np.int64)
    for draw in range(draws):
        for row in range(log_rows):
            for t in range(width):
                sums[draw, row, t] = 1.0
    residual, variance, weights = np.empty(width), np.empty(width), np.empty(slots.shape[1])
    for node in range(len(masks)):
        mask = masks[node]
        for draw in range(draws):
            gather(weights, thetas[draw], slots[node], mean_terms)
            fill_moments(residual, variance, values, offsets[node], weights, mean_terms)
            _multiply(sums[draw, LOG_VARIANCES], exponents[draw, LOG_VARIANCES], variance, mask)
            squares, totals = sums[draw, SQUARES], sums[draw, TOTALS]
            if common:
                for t in range(width):
                    z = mask[t] * residual[t] / math.sqrt(variance[t])
                    squares[t] += z * z
                    totals[t] += z
            elif log_rows == 2:
                nu_less_two = thetas[draw, thetas.shape[1] - 1] - 2.0
                for t in range(width):
                    residual[t] = 1.0 + residual[t] * residual[t] / (nu_less_two * variance[t])
                _multiply(squares, exponents[draw, SQUARES], residual, mask)
            else:
                for t in range(width):
                    squares[t] += mask[t] * residual[t] * residual[t] / variance[t]
    for draw in range(draws):
        for row in range(log_rows):
            products, powers = sums[draw, row], exponents[draw, row]
            for t in range(width):
                products[t] = log(products[t]) + powers[t] * LOG_TWO
    return sums


@compiled
def period_loglikelihood(cells: Cells, thetas: Array) -> Array:
    """Return (draws, width) log-densities of whole periods; -inf for inadmissible draws."""
    sums = period_sums(cells, thetas)
    out = np.empty((len(thetas), cells.counts.size))
    common = cells.settings[COMMON_SHOCK]
    for draw in range(len(thetas)):
        if densities.admissible(thetas[draw], cells.settings, cells.counts):
            nu, rho = densities.shape_parameters(thetas[draw], cells.settings)
            densities.period_densities(out[draw], sums[draw], cells.counts, nu, rho, common)
        else:
            for t in range(out.shape[1]):
                out[draw, t] = -np.inf
    return out


@compiled
def moments(cells: Cells, theta: Array) -> tuple[Array, Array]:
    """Return residuals and conditional variances, each (nodes, width), masked observations included."""
    residual, variance = np.empty(cells.mask.shape), np.empty(cells.mask.shape)
    weights, mean_terms = np.empty(cells.slots.shape[1]), cells.settings[MEAN_TERMS]
    for node in range(len(residual)):
        gather(weights, theta, cells.slots[node], mean_terms)
        fill_moments(
            residual[node], variance[node], cells.values, cells.offsets[node], weights, mean_terms
        )
    return residual, variance


@compiled
def cell_loglikelihood(
    cells: Cells, columns: Array, constants: Array, nodes: Array, periods: Array
) -> Array:
    """Return (observations, draws) log-densities of single observations, for independent innovations.

    `columns` is (parameters, draws), and `constants` (draws,) the log normalising constants.
    The inner loops run over draws, so `add_terms` gets the parameters' draws in place of regressors,
    and the observation's regressors in place of coefficients.
    """
    values, _, _, offsets, slots, settings = cells
    draws, terms, mean_terms = columns.shape[1], slots.shape[1], settings[MEAN_TERMS]
    flat, nu = columns.ravel(), columns[len(columns) - 1]
    out, variance = np.empty((nodes.size, draws)), np.empty(draws)
    starts, weights = np.empty(terms, np.uint64), np.empty(terms)
    for cell in range(nodes.size):
        node, period, row = nodes[cell], np.uint64(periods[cell]), out[cell]
        for term in range(terms):
            starts[term] = slots[node, term] * draws
            weights[term] = values[offsets[node, term] + period]
        response = values[offsets[node, terms] + period]
        for draw in range(draws):
            row[draw], variance[draw] = -response, 0.0
        add_terms(row, flat, starts, weights, np.int64(0), mean_terms)
        add_terms(variance, flat, starts, weights, mean_terms, terms)
        for draw in range(draws):
            row[draw] = row[draw] * row[draw] / variance[draw]
        if settings[STUDENT]:
            for draw in range(draws):
                row[draw] = (nu[draw] + 1.0) * log1p(row[draw] / (nu[draw] - 2.0))
        for draw in range(draws):
            row[draw] = constants[draw] - 0.5 * (log(variance[draw]) + row[draw])
    return out
