"""The standard normal distribution function Phi and its inverse, for compiled code.

Numba cannot cache a call of SciPy's inverse. As a function of v = sqrt(-2 log p), the quantile of a
p <= 1/2 is nearly linear, so cubic Hermite interpolation in a table gives it to about 1e-12.
"""

import math

import numpy as np
from scipy import special

from ndar_bayes.likelihood.elementary import exp, log
from ndar_bayes.support.compilation import compiled, inner_loop

_ROOT_HALF = math.sqrt(0.5)
LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
# The table runs from just above p = 1/2 to the smallest floating-point numbers.
_FIRST, _STEP, _KNOTS = 1.17, 0.004, 9200
_SMALLEST = 1e-300
_ROOTS = _FIRST + _STEP * np.arange(_KNOTS)
_QUANTILES = special.ndtri_exp(-0.5 * _ROOTS**2)
# The change of the quantile t over one step, from dt/dv = -v p / phi(t).
_SLOPES = -_STEP * _ROOTS * np.exp(0.5 * (_QUANTILES**2 - _ROOTS**2) + LOG_ROOT_TWO_PI)


@inner_loop
def density(value: float) -> float:
    """Return the density phi."""
    return exp(-0.5 * value * value - LOG_ROOT_TWO_PI)


@inner_loop
def tails(value: float) -> tuple[float, float]:
    """Return the probabilities below and above a value, each to full relative precision."""
    smaller = 0.5 * math.erfc(abs(value) * _ROOT_HALF)
    return (smaller, 1.0 - smaller) if value < 0.0 else (1.0 - smaller, smaller)


@compiled
def quantile(below: float, above: float) -> float:
    """Return the value that has these probabilities below and above it; NaN if one is nearly 0."""
    smaller = below if below < above else above
    if not _SMALLEST < smaller < 0.501:
        return np.nan
    position = (math.sqrt(-2.0 * log(smaller)) - _FIRST) * (1.0 / _STEP)
    knot = int(position)
    part = position - knot
    rise = _QUANTILES[knot + 1] - _QUANTILES[knot]
    bend = (1.0 - part) * (_SLOPES[knot] - rise) - part * (_SLOPES[knot + 1] - rise)
    value = _QUANTILES[knot] + part * (rise + (1.0 - part) * bend)
    return value if below < above else -value
