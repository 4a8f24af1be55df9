"""Tests of value-at-risk hits and of differences in loss, and the tails of a scoring distribution."""

import math

import numpy as np
from scipy import special

from ndar_bayes.equations.marginals import Student
from ndar_bayes.qmle.serial import window_sums
from ndar_bayes.support.arrays import Array

# Fewer values than this cannot identify the degrees of freedom of a t distribution.
_FEWEST_FOR_TAILS = 10


def degrees_of_freedom(standardised: Array) -> float:
    """Return the maximum likelihood nu of a t distribution with variance 1; NaN for too few values."""
    from scipy.optimize import minimize_scalar

    values = standardised[np.isfinite(standardised)]
    if len(values) < _FEWEST_FOR_TAILS:
        return np.nan

    def loss(inverse: float) -> float:
        return -Student(nu=1.0 / inverse).log_density(values).mean()

    return 1.0 / minimize_scalar(loss, bounds=(1.0 / 500.0, 1.0 / 2.1), method="bounded").x


def _fit(misses: Array, hits: Array, rate: Array | float | None = None) -> Array:
    """Return the Bernoulli log-likelihood at `rate`, or at its own estimate."""
    rate = hits / np.maximum(misses + hits, 1) if rate is None else rate
    return special.xlogy(hits, rate) + special.xlog1py(misses, -rate)


def coverage_tests(hits: Array, level: float, horizon: int = 1) -> dict[str, Array]:
    """Test (periods, nodes) hits, with NaN in the gaps. Each result is (nodes,).

    Kupiec's test is of the rate. Christoffersen's are of independence from the period before,
    and of both together. Sums of `horizon` periods overlap, so they are split into that many series
    that do not, with Bonferroni's bound on the p-values (Diebold, Gunther and Tay 1998).
    """
    periods = np.sum(~np.isnan(hits), axis=0)
    apart = [_p_values(hits[first::horizon], level) for first in range(horizon)]
    p_values = np.minimum(horizon * np.min(apart, axis=0), 1.0)
    named = zip(("kupiec_p", "independence_p", "christoffersen_p"), p_values, strict=True)
    return {"periods": periods, "hit_rate": np.nansum(hits, axis=0) / periods, **dict(named)}


def _p_values(hits: Array, level: float) -> list[Array]:
    misses, count = np.sum(hits == 0, axis=0), np.sum(hits == 1, axis=0)
    (calm, onset), (end, repeat) = (
        [np.sum((hits[:-1] == a) & (hits[1:] == b), axis=0) for b in (0, 1)] for a in (0, 1)
    )
    rate = np.maximum(2.0 * (_fit(misses, count) - _fit(misses, count, level)), 0.0)
    runs = np.maximum(
        2.0 * (_fit(calm, onset) + _fit(end, repeat) - _fit(calm + end, onset + repeat)), 0.0
    )
    return [special.chdtrc(1, rate), special.chdtrc(1, runs), special.chdtrc(2, rate + runs)]


def mean_test(differences: Array, horizon: int = 1) -> tuple[float, float]:
    """Return Diebold and Mariano's statistic and two-sided p-value, by Newey and West's variance.

    Overlapping sums are correlated up to `horizon` - 1 periods apart. The weights then reach four times
    as far, and the t distribution has the few degrees of freedom that this leaves (Sun 2014).
    """
    periods, centred = len(differences), differences - differences.mean()
    reach = int(4.0 * (periods / 100.0) ** (2.0 / 9.0)) + 4 * (horizon - 1)
    variance = np.sum(window_sums(centred[None], reach) ** 2)
    if not variance > 0:
        return math.nan, math.nan
    degrees = periods - 1.0
    if horizon > 1:
        share = min((reach + 1.0) / periods, 1.0)
        # The variance is too small by these shares: from centring, and from the weights on the overlap.
        centring = share - share**2 / 3.0
        tapering = (horizon - 1.0 / horizon) / (3.0 * (reach + 1.0))
        variance /= (1.0 - centring) * (1.0 - tapering)
        degrees = 1.5 / share
    statistic = float(differences.sum() / math.sqrt(variance))
    return statistic, float(2.0 * special.stdtr(degrees, -abs(statistic)))
