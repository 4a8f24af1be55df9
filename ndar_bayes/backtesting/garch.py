"""A regression with GARCH(1, 1) or GJR errors, by maximum likelihood.

    e[t] = y[t] - x[t]' b,    h[t] = constant + a[t-1] e[t-1]^2 + memory h[t-1],

where a is one reaction for rises and, under GJR, another for falls. The bounds and the first h are those of
the arch package, against which this is tested. arch differentiates numerically, which is too slow for a
backtest of many nodes. Here the gradient is exact: with l[t] a period's log-density,

    g[t] = dl[t] / dh[t] + memory g[t+1]

is the derivative of the log-likelihood with respect to h[t], including its effect on later variances.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import lapack

from ndar_bayes.support.arrays import Array

# The variance before the data is a weighted mean of the first squares.
_START_DECAY, _START_PERIODS = 0.94, 75
_CONSTANT_RANGE = (1e-8, 10.0)
_NU_RANGE = (2.05, 500.0)
# Starting values of (reaction, memory). Under weak volatility clustering, each can lead to a different
# local maximum.
_STARTS = ((0.05, 0.93), (0.15, 0.5))
_FIRST_NU = 8.0


class Garch(NamedTuple):
    """`slopes` is (regressors,), `leverage` is the extra reaction to falls, and a normal has nu = inf."""

    slopes: Array
    constant: float
    reaction: float
    leverage: float
    memory: float
    nu: float
    loglikelihood: float


class _Likelihood:
    """The likelihood of a point: b, the constant, the memory, one or two reactions, and any 1 / nu."""

    def __init__(self, y: Array, design: Array, is_asymmetric: bool, heavy_tails: bool) -> None:
        self.y, self.design = y, design
        self.reactions, self.heavy_tails = 1 + is_asymmetric, heavy_tails
        weights = _START_DECAY ** np.arange(min(_START_PERIODS, len(y)))
        self.before = float(np.average(y[: len(weights)] ** 2, weights=weights))

    def split(self, point: Array) -> tuple[Array, float, float, Array, float]:
        """Return b, the constant, the memory, the reactions to rises and to falls, and nu."""
        slopes, rest = np.split(point, [self.design.shape[1]])
        nu = 1.0 / rest[-1] if self.heavy_tails else math.inf
        constant, memory, reactions = rest[0], rest[1], rest[2 : 2 + self.reactions]
        return slopes, constant, memory, reactions[[0, -1]], nu

    def loss(self, point: Array) -> tuple[float, Array]:
        """Return minus the mean log-density, and its gradient."""
        slopes, constant, memory, (rise, fall), nu = self.split(point)
        errors = self.y - self.design @ slopes
        squares, fell = errors**2, errors[:-1] < 0
        reactions = np.where(fell, fall, rise)
        first = ((rise + fall) / 2.0 + memory) * self.before
        # Both recursions solve a system with 1 on its diagonal and minus the memory beside it.
        bands = np.full((2, len(errors)), -memory, order="F")
        news = constant + np.concatenate([[first], reactions * squares[:-1]])
        variances = lapack.dtbtrs(bands, news, "L", "N", "U")[0]
        value, weights, in_nu = _density(squares / variances, nu)
        value -= 0.5 * np.sum(np.log(variances))
        in_variances = 0.5 * (weights * squares / variances - 1.0) / variances
        g = lapack.dtbtrs(bands, in_variances, "L", "T", "U")[0]

        in_errors = -weights * errors / variances
        in_errors[:-1] += 2.0 * g[1:] * reactions * errors[:-1]
        in_squares, at_start = g[1:] * squares[:-1], g[0] * self.before
        in_reactions = [in_squares.sum() + at_start]
        if self.reactions == 2:
            in_fall = in_squares @ fell + at_start / 2.0
            in_reactions = [in_reactions[0] - in_fall, in_fall]
        in_memory = g[1:] @ variances[:-1] + at_start
        in_tails = [-(nu**2) * in_nu] if self.heavy_tails else []
        gradient = np.append(
            -in_errors @ self.design, [g.sum(), in_memory, *in_reactions, *in_tails]
        )
        return -value / len(errors), -gradient / len(errors)


def _density(squares: Array, nu: float) -> tuple[float, Array | float, float]:
    """Return the summed log-density of innovations z, -2 times its slopes in z^2, and its slope in nu."""
    count = len(squares)
    if math.isinf(nu):
        return -0.5 * (count * math.log(2.0 * math.pi) + squares.sum()), 1.0, 0.0
    logs, weights = np.log1p(squares / (nu - 2.0)).sum(), (nu + 1.0) / (nu - 2.0 + squares)
    constant = math.lgamma((nu + 1.0) / 2.0) - math.lgamma(nu / 2.0)
    constant -= 0.5 * math.log(math.pi * (nu - 2.0))
    in_constant = special.digamma((nu + 1.0) / 2.0) - special.digamma(nu / 2.0) - 1.0 / (nu - 2.0)
    in_nu = 0.5 * (count * in_constant - logs + weights @ squares / (nu - 2.0))
    return count * constant - 0.5 * (nu + 1.0) * logs, weights, in_nu


def fit_garch(y: Array, design: Array, is_asymmetric: bool, heavy_tails: bool) -> Garch | None:
    """Return the estimate, or None if no search converges.

    `y` is (periods,) with a mean square near 1, and orthogonal to the (periods, regressors) `design`.
    """
    likelihood = _Likelihood(y, design, is_asymmetric, heavy_tails)
    slopes, reactions, tails = design.shape[1], likelihood.reactions, int(heavy_tails)
    bounds = [(-np.inf, np.inf)] * slopes + [_CONSTANT_RANGE, (0.0, 1.0)]
    bounds += [(0.0, float(reactions))] * reactions + [(1 / _NU_RANGE[1], 1 / _NU_RANGE[0])] * tails
    # The persistence is at most 1.
    persistence = np.array(
        [0.0] * (slopes + 1) + [1.0] + [1.0 / reactions] * reactions + [0.0] * tails
    )
    limit = {"type": "ineq", "fun": lambda x: 1.0 - persistence @ x, "jac": lambda x: -persistence}
    found = []
    for reaction, memory in _STARTS:
        variance = [1.0 - reaction - memory, memory, *[reaction] * reactions]
        start = np.array([0.0] * slopes + variance + [1.0 / _FIRST_NU] * tails)
        with np.errstate(all="ignore"):
            result = optimize.minimize(
                likelihood.loss,
                start,
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=limit,
                options={"ftol": 1e-5 / len(y), "maxiter": 200},
            )
        # SLSQP can report success below its own start.
        if result.success and result.fun <= likelihood.loss(start)[0]:
            found.append(result)
    if not found:
        return None
    best = min(found, key=lambda each: each.fun)
    changes, constant, memory, (rise, fall), nu = likelihood.split(best.x)
    return Garch(changes, constant, rise, fall - rise, memory, nu, -best.fun * len(y))
