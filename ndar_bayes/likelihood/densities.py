"""The laws of the innovations, from a few sums over each period's nodes.

With a common shock the correlation matrix is (1 - rho) I + rho 11', whose inverse and
determinant are closed forms in the sum of z and the sum of z squared.
"""

import math

from ndar_bayes.arrays import Array, compiled, inner_loop
from ndar_bayes.likelihood.elementary import digamma, log, log1p
from ndar_bayes.likelihood.rows import AFTER_OMEGA, COMMON_SHOCK, FIRST_OMEGA, STUDENT

LOG_TWO_PI = math.log(2.0 * math.pi)
# Rows of the period sums. For independent t errors SQUARES holds log(1 + z^2 / (nu - 2)).
LOG_VARIANCES, SQUARES, TOTALS = range(3)
# Rows of the period weights: a cell's log-density falls with z at the rate SLOPE z - SHIFT.
SLOPE, SHIFT, NU_SCORE, RHO_SCORE = range(4)
# Scaled parameters beyond this, or an omega below its reciprocal, would overflow a variance.
_LARGEST = 1e100


@compiled
def shape_parameters(theta: Array, settings: Array) -> tuple[float, float]:
    """Return (nu, rho), which end the parameter vector. Each is 0 where the model has none."""
    common = settings[COMMON_SHOCK]
    nu = theta[theta.size - 1 - common] if settings[STUDENT] else 0.0
    return nu, theta[theta.size - 1] if common else 0.0


@inner_loop
def admissible(theta: Array, settings: Array, counts: Array) -> bool:
    """Tell whether the parameters define a density."""
    for value in theta:
        if not abs(value) < _LARGEST:
            return False
    common = settings[COMMON_SHOCK]
    for slot in range(settings[FIRST_OMEGA], theta.size - common):
        if theta[slot] < (1.0 / _LARGEST if slot < settings[AFTER_OMEGA] else 0.0):
            return False
    nu, rho = shape_parameters(theta, settings)
    if rho < 0.0:
        for count in counts:
            if 1.0 + (count - 1.0) * rho <= 0.0:
                return False
    return rho < 1.0 and (nu > 2.0 or not settings[STUDENT])


@compiled
def student_constant(nu: float, size: float) -> float:
    """Return the log normalising constant of a unit-variance t vector of the given size."""
    gammas = math.lgamma(0.5 * (nu + size)) - math.lgamma(0.5 * nu)
    return gammas - 0.5 * size * math.log((nu - 2.0) * math.pi)


@compiled
def student_constant_slope(nu: float, size: float) -> float:
    """Return the derivative of `student_constant` in nu."""
    return 0.5 * (digamma(0.5 * (nu + size)) - digamma(0.5 * nu) - size / (nu - 2.0))


@inner_loop
def period_densities(
    out: Array, sums: Array, counts: Array, nu: float, rho: float, common: int
) -> None:
    """Fill `out` (width,) with each period's log-density, from `sums` (3, width)."""
    if not common:
        constant = student_constant(nu, 1.0) if nu else -0.5 * LOG_TWO_PI
        for t in range(out.size):
            out[t] = counts[t] * constant - 0.5 * (
                sums[LOG_VARIANCES, t] + (nu + 1.0) * sums[SQUARES, t]
            )
        return
    size, constant, pooling = -1.0, 0.0, 0.0
    for t in range(out.size):
        if counts[t] != size:
            size = counts[t]
            largest_root = 1.0 + (size - 1.0) * rho
            pooling = rho / largest_root
            constant = student_constant(nu, size) if nu else -0.5 * size * LOG_TWO_PI
            constant -= 0.5 * ((size - 1.0) * log1p(-rho) + log(largest_root))
        distance = (sums[SQUARES, t] - pooling * sums[TOTALS, t] ** 2) / (1.0 - rho)
        if nu:
            distance = (nu + size) * log1p(distance / (nu - 2.0))
        out[t] = constant - 0.5 * (sums[LOG_VARIANCES, t] + distance)


@compiled
def common_shock_weights(out: Array, sums: Array, counts: Array, nu: float, rho: float) -> None:
    """Fill `out` (4, width) with the period weights of a model with a common shock."""
    for t in range(counts.size):
        size, total = counts[t], sums[TOTALS, t]
        largest_root = 1.0 + (size - 1.0) * rho
        distance = (sums[SQUARES, t] - rho / largest_root * total**2) / (1.0 - rho)
        weight = (nu + size) / (nu - 2.0 + distance) if nu else 1.0
        out[SLOPE, t] = weight / (1.0 - rho)
        out[SHIFT, t] = out[SLOPE, t] * rho / largest_root * total
        out[RHO_SCORE, t] = 0.5 * (
            (size - 1.0) * (1.0 / (1.0 - rho) - 1.0 / largest_root)
            - out[SLOPE, t] * (distance - (total / largest_root) ** 2)
        )
        out[NU_SCORE, t] = 0.0
        if nu:
            ratio = distance / (nu - 2.0)
            out[NU_SCORE, t] = student_constant_slope(nu, size) + 0.5 * (
                weight * ratio - log1p(ratio)
            )
