"""A pooled omega as a function of an offset z that is nearly standard normal.

In the notation of `conditionals`, the deviation u = log omega - m has the conditional log-density

    h omega - p omega^2 / 2 - u^2 / (2 spread^2).

Let u be the Phi(z) quantile of a density f that approximates this. With the Jacobian, the log prior of z is

    -u^2 / (2 spread^2) - log spread - z^2 / 2 - log f(u).

If the peak is narrow, f is the Laplace approximation. Otherwise the data hardly rule out an omega of zero,
and left of the peak lies a shoulder as wide as the prior. No normal density covers both, so log f is then
interpolated linearly between knots.

The posterior is exact whatever f is. Arguments are as in `conditionals`, and `wide` lists the
nodes whose f is interpolated.
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import normal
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
from ndar_bayes.likelihood.elementary import exp, log, log1p
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

# The start is close to omega's mode, and the coordinates need not be exact.
_NEWTON_STEPS = 4
# At a peak of this width in u, omega is 7 standard errors from zero, and a shoulder has no weight.
_NARROW = 1.0 / 7.0
# The knots, in widths from the mode. They are closest just right of it, where the density falls fastest.
_KNOTS = 1.0 + 2.5 * np.sinh(0.2 * np.arange(-16, 8))
# One more knot on each side lies this many spreads further out, beyond all of the prior's weight.
_REACH = 20.0
# The density stays within this much of the peak's logarithm, so that no probability underflows.
_LARGEST_DROP = 200.0
# The step of a forward difference, as a share of an input's scale.
_DIFFERENCE_STEP = 1e-6
# The rows of a table: each knot's u, f and log f up to a constant, and the mass up to the next knot.
_DEVIATION, _DENSITY, _HEIGHT, _MASS = range(4)


@compiled
def laplace(given: Array) -> Array:
    """Return the mode of log omega less m, and the width there, (2, nodes).

    The start is an average of m and of the mode under a flat prior for omega. Newton's steps are bounded,
    and leave out the part of the curvature that may be negative.
    """
    found = np.empty((2, given.shape[1]))
    modes, widths = found[0], found[1]
    linears, means, spreads, precisions = (
        given[LINEAR],
        given[MEAN],
        given[SPREAD],
        given[PRECISION],
    )
    for node in range(modes.size):
        # Where the data allow an omega of zero, they say little of its logarithm. A node without
        # observations has p = 0.
        linear, precision = max(linears[node], 0.0), max(precisions[node], 1e-50)
        omega = (linear + math.sqrt(linear * linear + 4.0 * precision)) / (2.0 * precision)
        ratio = (linear * omega * spreads[node]) ** 2 / (linear * omega + 4.0)
        modes[node] = (log(omega) - means[node]) * ratio / (1.0 + ratio)
    for _ in range(_NEWTON_STEPS):
        for node in range(modes.size):
            variance = spreads[node] * spreads[node]
            omega = exp(min(means[node] + modes[node], 200.0))
            information = precisions[node] * omega * omega
            slope = linears[node] * omega - information
            # Both are multiplied by the prior's variance.
            curvature = 1.0 + variance * (information + max(-slope, 0.0))
            rise = variance * slope - modes[node]
            modes[node] += rise / math.sqrt(curvature * curvature + rise * rise)
            widths[node] = curvature
    for node in range(modes.size):
        widths[node] = spreads[node] / math.sqrt(widths[node])
    return found


def wide_nodes(given: Array) -> Array:
    """Return the nodes that need a table. A choice at typical inputs keeps the map continuous."""
    return np.flatnonzero(laplace(given)[1] > _NARROW)


@inner_loop
def _table(given: Array, normal_fit: Array) -> Array:
    """Return the table of f around a fit by `laplace`, (4, knots, nodes). The last mass is the total."""
    knots, nodes = len(_KNOTS) + 2, given.shape[1]
    table, peaks = np.empty((4, knots, nodes)), np.empty(nodes)
    deviations, densities, heights, masses = table[0], table[1], table[2], table[3]
    for knot in range(1, knots - 1):
        for node in range(nodes):
            deviations[knot, node] = normal_fit[0, node] + normal_fit[1, node] * _KNOTS[knot - 1]
    for node in range(nodes):
        reach = _REACH * given[SPREAD, node]
        deviations[0, node] = min(deviations[1, node], 0.0) - reach
        deviations[knots - 1, node] = max(deviations[knots - 2, node], 0.0) + reach
        peaks[node], masses[knots - 1, node] = -np.inf, 0.0
    for knot in range(knots):
        for node in range(nodes):
            deviation = deviations[knot, node]
            omega = exp(min(given[MEAN, node] + deviation, 200.0))
            of_data = omega * (given[LINEAR, node] - 0.5 * given[PRECISION, node] * omega)
            height = of_data - 0.5 * (deviation / given[SPREAD, node]) ** 2
            heights[knot, node], peaks[node] = height, max(peaks[node], height)
    for knot in range(knots):
        for node in range(nodes):
            heights[knot, node] = max(heights[knot, node] - peaks[node], -_LARGEST_DROP)
            densities[knot, node] = exp(heights[knot, node])
    for knot in range(knots - 1):
        for node in range(nodes):
            rise = heights[knot + 1, node] - heights[knot, node]
            first, second = densities[knot, node], densities[knot + 1, node]
            mean = _mean_density(first, second, rise)
            masses[knot, node] = mean * (deviations[knot + 1, node] - deviations[knot, node])
            masses[knots - 1, node] += masses[knot, node]
    return table


@inner_loop
def _mean_density(first: float, second: float, rise: float) -> float:
    """Return the mean of f between two points, at which log f differs by `rise`."""
    return (second - first) / rise if abs(rise) > 1e-5 else 0.5 * (first + second)


@inner_loop
def _columns(array: Array, nodes: Array) -> Array:
    found = np.empty((len(array), nodes.size))
    for row in range(len(array)):
        for at in range(nodes.size):
            found[row, at] = array[row, nodes[at]]
    return found


@inner_loop
def _quantiles(given: Array, normal_fit: Array, wide: Array, tails: Array) -> Array:
    """Return u and log f(u), (2, nodes). `tails` holds Phi(-|z|) for the `wide` nodes."""
    found = np.empty(normal_fit.shape)
    for node in range(given.shape[1]):
        offset, width = given[OFFSET, node], normal_fit[1, node]
        found[0, node] = normal_fit[0, node] + width * offset
        found[1, node] = -0.5 * offset * offset - normal.LOG_ROOT_TWO_PI - log(width)
    table = _table(_columns(given, wide), _columns(normal_fit, wide))
    last = table.shape[1] - 1
    for at, node in enumerate(wide):
        total = table[_MASS, last, at]
        # The mass is counted from the nearer end, so that it keeps its precision.
        rest = tails[at] * total
        outer, direction = (0, 1) if given[OFFSET, node] < 0.0 else (last, -1)
        for _ in range(last - 1):
            mass = table[_MASS, min(outer, outer + direction), at]
            if rest <= mass:
                break
            rest, outer = rest - mass, outer + direction
        inner = outer + direction
        length = table[_DEVIATION, inner, at] - table[_DEVIATION, outer, at]
        slope = (table[_HEIGHT, inner, at] - table[_HEIGHT, outer, at]) / abs(length)
        flat_distance = rest / table[_DENSITY, outer, at]
        rise = log1p(slope * flat_distance)
        distance = rise / slope if slope else flat_distance
        found[0, node] = table[_DEVIATION, outer, at] + direction * distance
        found[1, node] = table[_HEIGHT, outer, at] + rise - log(total)
    return found


@inner_loop
def place(given: Array, wide: Array, out: Array) -> None:
    """Place an omega. The derivatives in h, m and the spread are forward differences."""
    nodes, normal_fit = given.shape[1], laplace(given)
    tails, steps = np.empty(wide.size), np.empty(nodes)
    for at, node in enumerate(wide):
        tails[at] = normal.tails(-abs(given[OFFSET, node]))[0]
    base = _quantiles(given, normal_fit, wide, tails)
    for node in range(nodes):
        spread, offset, deviation = given[SPREAD, node], given[OFFSET, node], base[0, node]
        omega = exp(min(given[MEAN, node] + deviation, 700.0))
        log_width = -0.5 * offset * offset - normal.LOG_ROOT_TWO_PI - base[1, node]
        width = exp(min(log_width, 700.0))
        out[COEFFICIENT, VALUE, node] = omega
        out[COEFFICIENT, OFFSET, node] = omega * width
        out[LOG_PRIOR, VALUE, node] = log_width - log(spread) - 0.5 * (deviation / spread) ** 2
        out[LOG_PRIOR, OFFSET, node] = -width * deviation / spread**2
    for node in wide:
        # This takes f as exact. The interpolation's error is small, but its slope is not.
        omega = out[COEFFICIENT, VALUE, node]
        of_data = given[LINEAR, node] - given[PRECISION, node] * omega
        out[LOG_PRIOR, OFFSET, node] = (
            -given[OFFSET, node] - of_data * out[COEFFICIENT, OFFSET, node]
        )
    for which in (LINEAR, MEAN, SPREAD):
        moved = given.copy()
        for node in range(nodes):
            scale = 1.0 / out[COEFFICIENT, OFFSET, node] if which == LINEAR else given[SPREAD, node]
            steps[node] = _DIFFERENCE_STEP * scale
            moved[which, node] += steps[node]
        shifted = _quantiles(moved, laplace(moved), wide, tails)
        for node in range(nodes):
            slope = (shifted[0, node] - base[0, node]) / steps[node]
            of_density = (shifted[1, node] - base[1, node]) / steps[node]
            omega, fall = out[COEFFICIENT, VALUE, node], base[0, node] / given[SPREAD, node] ** 2
            out[COEFFICIENT, which, node] = omega * (slope + (which == MEAN))
            out[LOG_PRIOR, which, node] = -of_density - fall * slope
    for node in range(nodes):
        spread = given[SPREAD, node]
        out[LOG_PRIOR, SPREAD, node] += ((base[0, node] / spread) ** 2 - 1.0) / spread


@inner_loop
def recover(given: Array, wide: Array, omegas: Array, offsets: Array) -> None:
    """Fill the (nodes,) `offsets` that `place` turns into these omegas."""
    normal_fit, deviations = laplace(given), np.empty(omegas.size)
    for node in range(omegas.size):
        deviations[node] = math.log(omegas[node]) - given[MEAN, node]
        offsets[node] = (deviations[node] - normal_fit[0, node]) / normal_fit[1, node]
    table = _table(_columns(given, wide), _columns(normal_fit, wide))
    last = table.shape[1] - 1
    for at, node in enumerate(wide):
        deviation = deviations[node]
        below = above = 0.0
        for knot in range(last):
            left, right = table[_DEVIATION, knot, at], table[_DEVIATION, knot + 1, at]
            if right <= deviation:
                below += table[_MASS, knot, at]
            elif deviation <= left:
                above += table[_MASS, knot, at]
            else:
                first, second = table[_HEIGHT, knot, at], table[_HEIGHT, knot + 1, at]
                height = first + (second - first) * (deviation - left) / (right - left)
                density = exp(height)
                on_left = _mean_density(table[_DENSITY, knot, at], density, height - first)
                on_right = _mean_density(density, table[_DENSITY, knot + 1, at], second - height)
                below += on_left * (deviation - left)
                above += on_right * (right - deviation)
        total = table[_MASS, last, at]
        offsets[node] = normal.quantile(below / total, above / total)
