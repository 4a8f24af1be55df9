"""Arithmetic on one node's row of periods: the inner loops of every kernel.

They are the products of a regression: X b (`add_terms`), X' r (`dot_terms`) and X' diag(w) X
(`cross_terms`). Each takes four regressors at a time, which then share one pass over the periods.

A regressor is never copied. It is the stretch of one flat buffer that begins at an offset,
and a lag is one step back. Offsets are unsigned, because Numba's check for negative indices
stops a loop from vectorising.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import inner_loop

# Callers pass np.int64(0): for a literal 0, Numba would compile the function a second time.
Position: TypeAlias = int | np.int64

# Positions in `Cells.settings`.
MEAN_TERMS, STUDENT, COMMON_SHOCK, FIRST_OMEGA, AFTER_OMEGA = range(5)


class Cells(NamedTuple):
    """All that the kernels know of a model and its data.

    Attributes
    ----------
    values : (size,) float64
        The scaled series, with zeros in the gaps.
    mask : (nodes, width) uint8
        1 where an observation enters the likelihood. The width is padded to whole vectors.
    counts : (width,) float64
        The column sums of the mask.
    offsets : (nodes, terms + 1) uint64
        Where each term's regressor begins in `values`; last, the response.
    slots : (nodes, terms) int64
        Which parameter multiplies each term. Mean terms come before variance terms.
    settings : (5,) int64
        Indexed by this module's constants.
    """

    values: Array
    mask: Array
    counts: Array
    offsets: Array
    slots: Array
    settings: Array


@inner_loop
def add_terms(
    out: Array, values: Array, offsets: Array, weights: Array, first: Position, last: int
) -> None:
    """Add weights[j] times regressor j to `out`, for first <= j < last."""
    width = np.uint64(out.size)
    while last - first >= 4:
        a, b, c, d = offsets[first], offsets[first + 1], offsets[first + 2], offsets[first + 3]
        w, x, y, z = weights[first], weights[first + 1], weights[first + 2], weights[first + 3]
        for t in range(width):
            out[t] += w * values[a + t] + x * values[b + t] + y * values[c + t] + z * values[d + t]
        first += 4
    for term in range(first, last):
        a, w = offsets[term], weights[term]
        for t in range(width):
            out[t] += w * values[a + t]


@inner_loop
def dot_terms(
    out: Array, row: Array, values: Array, offsets: Array, first: Position, last: int
) -> None:
    """Set out[j] to the dot product of `row` with regressor j, for first <= j < last."""
    width = np.uint64(row.size)
    while last - first >= 4:
        a, b, c, d = offsets[first], offsets[first + 1], offsets[first + 2], offsets[first + 3]
        w = x = y = z = 0.0
        for t in range(width):
            w += row[t] * values[a + t]
            x += row[t] * values[b + t]
            y += row[t] * values[c + t]
            z += row[t] * values[d + t]
        out[first], out[first + 1], out[first + 2], out[first + 3] = w, x, y, z
        first += 4
    for term in range(first, last):
        a, w = offsets[term], 0.0
        for t in range(width):
            w += row[t] * values[a + t]
        out[term] = w


@inner_loop
def fill_moments(
    residual: Array,
    variance: Array,
    values: Array,
    offsets: Array,
    weights: Array,
    mean_terms: int,
) -> None:
    """Fill one node's residuals and variances, given the weights from `gather`."""
    terms = weights.size
    response, omega = offsets[terms], weights[mean_terms]
    a, b, c, d = four(offsets, np.int64(0), mean_terms)
    on_a, on_b, on_c, on_d = four_or_zero(weights, np.int64(0), mean_terms)
    for t in range(np.uint64(residual.size)):
        mean = (
            on_a * values[a + t]
            + on_b * values[b + t]
            + on_c * values[c + t]
            + on_d * values[d + t]
        )
        residual[t] = values[response + t] + mean
    a, b, c, d = four(offsets, mean_terms + 1, terms)
    on_a, on_b, on_c, on_d = four_or_zero(weights, mean_terms + 1, terms)
    for t in range(np.uint64(variance.size)):
        past = (
            on_a * values[a + t]
            + on_b * values[b + t]
            + on_c * values[c + t]
            + on_d * values[d + t]
        )
        variance[t] = omega + past
    if mean_terms > 4 or terms > mean_terms + 5:
        add_terms(residual, values, offsets, weights, np.int64(4), mean_terms)
        add_terms(variance, values, offsets, weights, mean_terms + 5, terms)


@inner_loop
def gather(weights: Array, theta: Array, slots: Array, mean_terms: int) -> None:
    """Collect one node's coefficients. Those of the mean are negated, to give residuals."""
    for term in range(weights.size):
        value = theta[slots[term]]
        weights[term] = -value if term < mean_terms else value


@inner_loop
def cross_terms(
    out: Array,
    weight: Array,
    values: Array,
    offsets: Array,
    row: int,
    rows: int,
    column: int,
    columns: int,
) -> None:
    """Set a block of up to 4 x 4 in `out` to the weighted dot products of two runs of regressors.

    Sixteen sums share eight loads. A run shorter than four repeats its last regressor.
    """
    a, b, c, d = four(offsets, row, rows)
    e, f, g, h = four(offsets, column, columns)
    ae = af = ag = ah = be = bf = bg = bh = ce = cf = cg = ch = de = df = dg = dh = 0.0
    for t in range(np.uint64(weight.size)):
        w, x, y, z = values[e + t], values[f + t], values[g + t], values[h + t]
        left = weight[t] * values[a + t]
        ae, af, ag, ah = ae + left * w, af + left * x, ag + left * y, ah + left * z
        left = weight[t] * values[b + t]
        be, bf, bg, bh = be + left * w, bf + left * x, bg + left * y, bh + left * z
        left = weight[t] * values[c + t]
        ce, cf, cg, ch = ce + left * w, cf + left * x, cg + left * y, ch + left * z
        left = weight[t] * values[d + t]
        de, df, dg, dh = de + left * w, df + left * x, dg + left * y, dh + left * z
    sums = (ae, af, ag, ah, be, bf, bg, bh, ce, cf, cg, ch, de, df, dg, dh)
    for down in range(min(rows - row, 4)):
        for across in range(min(columns - column, 4)):
            out[row + down, column + across] = sums[4 * down + across]


@inner_loop
def four(entries: Array, first: Position, last: int) -> tuple[Any, Any, Any, Any]:
    """Return four entries from `first` on, repeating the one before `last` if there are fewer."""
    end = max(last - 1, 0)
    return (
        entries[min(first, end)],
        entries[min(first + 1, end)],
        entries[min(first + 2, end)],
        entries[min(first + 3, end)],
    )


@inner_loop
def four_or_zero(weights: Array, first: Position, last: int) -> tuple[float, float, float, float]:
    """Return the weights that go with `four` offsets: zero where an offset is a repeat."""
    a, b, c, d = four(weights, first, last)
    return (
        a * (first < last),
        b * (first + 1 < last),
        c * (first + 2 < last),
        d * (first + 3 < last),
    )
