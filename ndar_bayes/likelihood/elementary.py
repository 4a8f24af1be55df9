"""Elementary functions that LLVM can vectorise.

Numba calls the C library once for each logarithm or exponential, which costs more than all
the other work on an observation. These agree with it to a few units in the last place.

    log(m 2^k)       = k log 2 + 2 (s + s^3 / 3 + s^5 / 5 + ...),    s = (m - 1) / (m + 1),
    exp(k log 2 + r) = 2^k (1 + r + r^2 / 2! + ...),                 |r| <= log(2) / 2,
    digamma(x)       ~ log x - 1 / (2 x) - 1 / (12 x^2) + 1 / (120 x^4) - ...

The series are in Abramowitz and Stegun (1964), chapters 4 and 6. The last is asymptotic, so x is
first raised by digamma(x) = digamma(x + 1) - 1 / x.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ndar_bayes.support.compilation import compiled_in_order

LOG_TWO = math.log(2.0)
# log 2 in two parts. The first has few bits, so that its whole multiples are exact.
_LOG_TWO_HIGH = float(np.float32(LOG_TWO))
_LOG_TWO_LOW = -1.904654299957768e-09
# Subtracting the bits of sqrt(1 / 2) centres the mantissa on 1, where the series converges fastest.
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Coefficients from the highest power down, for Horner's rule.
_ATANH_SERIES = tuple(2.0 / power for power in range(19, 0, -2))
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _to_bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@compiled_in_order
def split(value: float) -> tuple[float, int]:
    """Write a positive number as mantissa * 2**exponent, with the mantissa in [0.71, 1.42)."""
    bits = _to_bits(value)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    return _from_bits(bits - (exponent << 52)), exponent


@compiled_in_order
def log(value: float) -> float:
    """Return the logarithm of a positive, finite, normal number."""
    mantissa, exponent = split(value)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return exponent * LOG_TWO + ratio * series


@compiled_in_order
def log1p(value: float) -> float:
    """Return log(1 + value) for a value above -1, accurately near zero."""
    total = 1.0 + value
    # The second term restores, to first order, what rounding took from the sum.
    return log(total) + (value - (total - 1.0)) / total


@compiled_in_order
def exp(value: float) -> float:
    """Return the exponential of a number below 709; below -700 it is exp(-700)."""
    value = value if value > -700.0 else -700.0
    exponent = np.rint(value * (1.0 / LOG_TWO))
    rest = (value - exponent * _LOG_TWO_HIGH) - exponent * _LOG_TWO_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * _from_bits((np.int64(exponent) + 1023) << 52)


@compiled_in_order
def digamma(value: float) -> float:
    """Return the digamma function of a positive number. SciPy's cannot be cached by Numba."""
    result = 0.0
    while value < 12.0:
        result -= 1.0 / value
        value += 1.0
    small = 1.0 / (value * value)
    tail = 1 / 12 - small * (1 / 120 - small * (1 / 252 - small * (1 / 240 - small / 132)))
    return result + math.log(value) - 0.5 / value - small * tail
