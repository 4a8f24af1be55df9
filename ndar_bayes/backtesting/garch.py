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
from scipy import optimize

from ndar_bayes.likelihood import densities
from ndar_bayes.likelihood.elementary import log, log1p
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled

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
        self.y, self.regressors = np.ascontiguousarray(y), np.ascontiguousarray(design.T)
        self.reactions, self.heavy_tails = 1 + is_asymmetric, heavy_tails
        weights = _START_DECAY ** np.arange(min(_START_PERIODS, len(y)))
        self.before = float(np.average(y[: len(weights)] ** 2, weights=weights))

    def split(self, point: Array) -> tuple[Array, float, float, Array, float]:
        """Return b, the constant, the memory, the reactions to rises and to falls, and nu."""
        slopes, rest = np.split(point, [len(self.regressors)])
        nu = 1.0 / rest[-1] if self.heavy_tails else math.inf
        constant, memory, reactions = rest[0], rest[1], rest[2 : 2 + self.reactions]
        return slopes, constant, memory, reactions[[0, -1]], nu

    def loss(self, point: Array) -> tuple[float, Array]:
        """Return minus the mean log-density, and its gradient."""
        return _loss(point, self.y, self.regressors, self.reactions, self.before)


@compiled
def variances_of(
    errors: Array, first: float, constant: float, rise: float, fall: float, memory: float
) -> Array:
    """Return each period's h, from the `first` on. An error that is NaN leaves it as it is."""
    out, variance = np.empty(errors.size), first
    for t in range(errors.size):
        out[t], error = variance, errors[t]
        if not math.isnan(error):
            news = constant + (fall if error < 0.0 else rise) * error * error
            variance = news + memory * variance
    return out


@compiled
def _loss(
    point: Array, y: Array, regressors: Array, reactions: int, before: float
) -> tuple[float, Array]:
    slopes, periods = regressors.shape
    at_rise, at_fall = slopes + 2, slopes + 1 + reactions
    constant, memory = float(point[slopes]), float(point[slopes + 1])
    rise, fall = float(point[at_rise]), float(point[at_fall])
    errors, gradient = y.copy(), np.zeros(point.size)
    for slope in range(slopes):
        for t in range(periods):
            errors[t] -= point[slope] * regressors[slope, t]
    first = constant + ((rise + fall) / 2.0 + memory) * before
    variances = variances_of(errors, first, constant, rise, fall, memory)

    # The weights are -2 times the slopes of an innovation's log-density in its square.
    value, weights = 0.0, np.ones(periods)
    if point.size > at_fall + 1:
        nu, logs, weighted = 1.0 / point[-1], 0.0, 0.0
        for t in range(periods):
            square = errors[t] * errors[t] / variances[t]
            weights[t] = (nu + 1.0) / (nu - 2.0 + square)
            logs += log1p(square / (nu - 2.0))
            weighted += weights[t] * square
        value = periods * densities.student_constant(nu, 1.0) - 0.5 * (nu + 1.0) * logs
        in_nu = periods * densities.student_constant_slope(nu, 1.0)
        gradient[-1] = -nu * nu * (in_nu + 0.5 * (weighted / (nu - 2.0) - logs))
    else:
        for t in range(periods):
            value -= 0.5 * (densities.LOG_TWO_PI + errors[t] * errors[t] / variances[t])
    for t in range(periods):
        value -= 0.5 * log(variances[t])

    in_errors = np.empty(periods)
    g = in_constant = in_memory = in_rise = in_fall = 0.0
    for t in range(periods - 1, -1, -1):
        # Here g is still that of the next period.
        error, precision = errors[t], 1.0 / variances[t]
        in_errors[t] = (2.0 * g * (fall if error < 0.0 else rise) - weights[t] * precision) * error
        in_rise += g * max(error, 0.0) ** 2
        in_fall += g * min(error, 0.0) ** 2
        in_memory += g * variances[t]
        g = 0.5 * (weights[t] * error * error * precision - 1.0) * precision + memory * g
        in_constant += g
    gradient[slopes], gradient[slopes + 1] = in_constant, in_memory + g * before
    gradient[at_rise] += in_rise + 0.5 * g * before
    gradient[at_fall] += in_fall + 0.5 * g * before
    for slope in range(slopes):
        total = 0.0
        for t in range(periods):
            total -= in_errors[t] * regressors[slope, t]
        gradient[slope] = total
    for entry in range(point.size):
        gradient[entry] /= -periods
    return -value / periods, gradient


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
