"""All pooled coefficients as functions of offsets that are nearly independent standard normals.

A node's pooled coefficients are placed in turn, each by one of the `conditionals`. The `Guide` says what
the data make of a coefficient given the top level and the earlier coefficients. The map is triangular, so
its Jacobian is the product of theirs.
"""

import math
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs import conditionals, omega
from ndar_bayes.bayes.gibbs.conditionals import (
    COEFFICIENT,
    LINEAR,
    LOG_PRIOR,
    MEAN,
    OFFSET,
    PRECISION,
    SPREAD,
    VALUE,
)
from ndar_bayes.bayes.gibbs.hierarchy import LOGGED, TRUNCATED, Hierarchy
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop


class Guide(NamedTuple):
    """What the data say of each pooled coefficient: h = `constants` + `slopes` . values, and p.

    `slopes` is (pooled, rows of values, nodes), and the others are (pooled, nodes). A coefficient has no
    slope on itself or on a later one, for which its centre stands in. `wide` holds `omega.wide_nodes`.
    """

    constants: Array
    slopes: Array
    precisions: Array
    wide: Array


@compiled
def spread_out(hierarchy: Hierarchy, top: Array, values: Array) -> None:
    """Write the shared parameters and the centres into `values`."""
    shared, pooled = hierarchy.shared.size, hierarchy.pooled.size
    for entry in range(shared + pooled):
        row = hierarchy.shared[entry] if entry < shared else entry + pooled
        is_logged = entry >= shared and hierarchy.spaces[entry - shared] == LOGGED
        value = math.log(top[entry]) if is_logged else top[entry]
        for node in range(values.shape[1]):
            values[row, node] = value


@inner_loop
def fill_prior_means(out: Array, hierarchy: Hierarchy, values: Array, at: int) -> None:
    """Fill `out` (nodes,) with m: the centre, less any shift of an intercept by the node's slopes."""
    columns = hierarchy.shared.size + hierarchy.pooled.size
    for node in range(out.size):
        out[node] = values[columns + at, node]
    for slope in range(at if at == hierarchy.centred else 0):
        row = hierarchy.pooled[slope]
        for node in range(out.size):
            out[node] -= hierarchy.regressor_means[slope, node] * values[row, node]


@inner_loop
def _fill_given(
    given: Array, hierarchy: Hierarchy, guide: Guide, spread: float, values: Array, at: int
) -> None:
    """Fill the inputs of a conditional, except the offset."""
    constants, slopes, precisions, _ = guide
    fill_prior_means(given[MEAN], hierarchy, values, at)
    for node in range(given.shape[1]):
        given[LINEAR, node], given[PRECISION, node] = constants[at, node], precisions[at, node]
        given[SPREAD, node] = spread
    for row in range(len(values)):
        for node in range(given.shape[1]):
            given[LINEAR, node] += slopes[at, row, node] * values[row, node]


@compiled
def place(
    hierarchy: Hierarchy,
    guide: Guide,
    top: Array,
    offsets: Array,
    values: Array,
    log_priors: Array,
    derivatives: Array,
) -> None:
    """Fill `values`, each node's log prior and each conditional's output, from (pooled, nodes) offsets."""
    pooled, nodes = offsets.shape
    spread_out(hierarchy, top, values)
    given = np.empty((PRECISION + 1, nodes))
    # A value left from a failed trajectory may be NaN, which a slope of zero would pass on.
    for at in range(pooled):
        for node in range(nodes):
            values[hierarchy.pooled[at], node] = log_priors[node] = 0.0
    for at in range(pooled):
        _fill_given(given, hierarchy, guide, top[top.size - pooled + at], values, at)
        for node in range(nodes):
            given[OFFSET, node] = offsets[at, node]
        out, row = derivatives[at], hierarchy.pooled[at]
        if hierarchy.spaces[at] == LOGGED:
            omega.place(given, guide.wide, out)
        elif hierarchy.spaces[at] == TRUNCATED:
            conditionals.place_truncated(given, out)
        else:
            conditionals.place_normal(given, out)
        for node in range(nodes):
            values[row, node] = out[COEFFICIENT, VALUE, node]
            log_priors[node] += hierarchy.shares[at, node] * out[LOG_PRIOR, VALUE, node]


@compiled
def pull_back(
    hierarchy: Hierarchy,
    guide: Guide,
    top: Array,
    derivatives: Array,
    gradient: Array,
    in_offsets: Array,
    in_top: Array,
) -> None:
    """Fill the gradients of the log-likelihood plus the log prior of the offsets, by the chain rule.

    `gradient` is that of each node's log-likelihood, (columns, nodes).
    """
    pooled, nodes = in_offsets.shape
    shared = hierarchy.shared.size
    columns = shared + pooled
    in_values, in_inputs = np.zeros((columns + pooled, nodes)), np.empty((VALUE, nodes))
    for column in range(columns):
        for node in range(nodes):
            in_values[column, node] = gradient[column, node]
    for at in range(pooled - 1, -1, -1):
        own = hierarchy.pooled[at]
        for which in range(VALUE):
            for node in range(nodes):
                of_value = in_values[own, node] * derivatives[at, COEFFICIENT, which, node]
                of_prior = hierarchy.shares[at, node] * derivatives[at, LOG_PRIOR, which, node]
                in_inputs[which, node] = of_value + of_prior
        in_spread = 0.0
        for node in range(nodes):
            in_spread += in_inputs[SPREAD, node]
            in_offsets[at, node] = in_inputs[OFFSET, node]
            in_values[columns + at, node] += in_inputs[MEAN, node]
        in_top[columns + at] = in_spread
        for row in range(columns + pooled):
            for node in range(nodes):
                in_values[row, node] += guide.slopes[at, row, node] * in_inputs[LINEAR, node]
        for slope in range(at if at == hierarchy.centred else 0):
            for node in range(nodes):
                shift = hierarchy.regressor_means[slope, node] * in_inputs[MEAN, node]
                in_values[hierarchy.pooled[slope], node] -= shift
    for entry in range(columns):
        row = hierarchy.shared[entry] if entry < shared else entry + pooled
        total = 0.0
        for node in range(nodes):
            total += in_values[row, node]
        is_logged = entry >= shared and hierarchy.spaces[entry - shared] == LOGGED
        in_top[entry] = total / top[entry] if is_logged else total


@compiled
def recover(hierarchy: Hierarchy, guide: Guide, top: Array, values: Array, offsets: Array) -> None:
    """Fill the `offsets` that `place` turns into these values."""
    pooled, nodes = offsets.shape
    given = np.empty((PRECISION + 1, nodes))
    for at in range(pooled):
        spread, space = top[top.size - pooled + at], hierarchy.spaces[at]
        _fill_given(given, hierarchy, guide, spread, values, at)
        row = values[hierarchy.pooled[at]]
        if space == LOGGED:
            omega.recover(given, guide.wide, row, offsets[at])
            continue
        for node in range(nodes):
            linear, precision = given[LINEAR, node], given[PRECISION, node]
            offsets[at, node] = conditionals.normal_offset(
                row[node], linear, precision, given[MEAN, node], spread, space == TRUNCATED
            )
