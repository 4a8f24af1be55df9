"""Scores that are correlated over time: Bartlett's weights, their bandwidth, and a test.

Let c[k] be the sum over T periods of a series times itself k periods before. Newey and West (1987)
estimate its long-run variance, with the bandwidth B, as

    c[0] + 2 * sum over k = 1..B of (1 - k / (B + 1)) c[k].

On the scores summed over each period's nodes, this is the meat of Driscoll and Kraay (1998). The
bandwidth with the least mean squared error (Andrews 1991; Newey and West 1994) is

    B = (1.5 (s1 / s0)^2 T)^(1/3),    s0 = c[0] + 2 sum of c[k],    s1 = 2 sum of k c[k].

Series are (parameters, periods) on the full time axis, with zeros where a period has no observation.
"""

import math

import numpy as np
from scipy import special

from ndar_bayes.support.arrays import Array

# A wider window would leave fewer than 12 degrees of freedom.
_WIDEST_SHARE = 1 / 8
# The chance of a false alarm, over all parameters. It is low, as every summary runs the test.
_LEVEL = 0.01


def window_sums(series: Array, bandwidth: int) -> Array:
    """Return sums over moving windows, whose products weight lag k by 1 - k / (bandwidth + 1)."""
    if not bandwidth:
        return series
    totals = np.cumsum(np.pad(series, ((0, 0), (bandwidth + 1, bandwidth))), axis=1)
    return (totals[:, bandwidth + 1 :] - totals[:, : -bandwidth - 1]) / math.sqrt(bandwidth + 1)


def _lagged_products(series: Array, lags: int) -> Array:
    """Return the sums of products at lags 0 to `lags`, (parameters, lags + 1)."""
    # Padding to twice the length keeps the Fourier transform's products from wrapping around.
    length = 2 * series.shape[1]
    return np.fft.irfft(np.abs(np.fft.rfft(series, length)) ** 2, length)[:, : lags + 1]


def automatic_bandwidth(centred: Array) -> int:
    """Return Newey and West's (1994) bandwidth for the parameter that needs the widest.

    Their short pilot window misses the weak, lasting correlation of variance scores. So each
    parameter's autocovariances count until a pair of them is negative (Geyer 1992).
    """
    periods = centred.shape[1]
    widest = int(_WIDEST_SHARE * periods)
    pairs = widest // 2 + 1
    products = _lagged_products(centred, 2 * pairs)
    is_positive = products[:, 1::2] + products[:, 2::2] > 0
    is_initial = np.logical_and.accumulate(is_positive, axis=1)
    kept = products[:, 1:] * np.repeat(is_initial, 2, axis=1)
    s0 = products[:, 0] + 2.0 * kept.sum(axis=1)
    s1 = 2.0 * kept @ np.arange(1, 2 * pairs + 1)
    ratios = s1 / np.maximum(s0, 1e-300)
    bandwidth = (1.5 * np.max(ratios**2) * periods) ** (1 / 3)
    return min(round(bandwidth), widest)


def is_correlated(centred: Array) -> bool:
    """Tell whether any series has a long-run variance above its variance, beyond chance.

    This is a one-sided variance ratio test, with the heteroskedasticity-robust variance of Lo and
    MacKinlay (1988). The ratio is skewed, so it is referred to a scaled chi-square with mean 1 and
    that variance. Bonferroni's bound allows for the number of series.
    """
    lags = int(math.sqrt(centred.shape[1]))
    weights = 1.0 - np.arange(1, lags + 1) / (lags + 1)
    centred = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-150)
    ratios = 1.0 + 2.0 * _lagged_products(centred, lags)[:, 1:] @ weights
    variances = 4.0 * _lagged_products(centred**2, lags)[:, 1:] @ weights**2
    degrees = 2.0 / np.maximum(variances, 1.0 / centred.shape[1])
    p_values = special.chdtrc(degrees, degrees * ratios)
    return bool(np.min(p_values) < _LEVEL / len(centred))
