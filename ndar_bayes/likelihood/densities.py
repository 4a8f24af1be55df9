"""The log-density of one period, from a few sums over its n observed nodes.

Let z be the standardised residuals and h the variances. With a common shock z has the correlation
matrix R = (1 - rho) I + rho 11', whose eigenvalues are 1 - rho and, once, e = 1 + (n - 1) rho. So

    log det R = (n - 1) log(1 - rho) + log e,
    d = z' inverse(R) z = (sum of z^2 - (rho / e) (sum of z)^2) / (1 - rho),

where d is the squared Mahalanobis distance. The log-density is -(sum of log h + log det R) / 2, plus

    normal:          -(n / 2) log(2 pi) - d / 2,
    multivariate t:  c(nu, n) - ((nu + n) / 2) log(1 + d / (nu - 2)),
    c(nu, n) = log Gamma((nu + n) / 2) - log Gamma(nu / 2) - (n / 2) log((nu - 2) pi).

The t distribution is scaled to variance 1, as in Bollerslev (1987) for one series and in Fiorentini,
Sentana and Calzolari (2003) for several. Independent innovations are the case n = 1, summed over the
nodes.
"""

import math

from ndar_bayes.likelihood.elementary import digamma, log, log1p
from ndar_bayes.likelihood.rows import AFTER_OMEGA, COMMON_SHOCK, FIRST_OMEGA, STUDENT
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

LOG_TWO_PI = math.log(2.0 * math.pi)
# Rows of the period sums. For independent t errors SQUARES holds log(1 + z^2 / (nu - 2)).
LOG_VARIANCES, SQUARES, TOTALS = range(3)
# Rows of the period weights: an observation's log-density falls with z at the rate SLOPE z - SHIFT.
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
    """Tell whether the parameters define a density.

    That takes a positive omega, no negative variance term, a positive definite R, and nu above 2.
    """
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
    size, constant, total_weight = -1.0, 0.0, 0.0
    for t in range(out.size):
        # The constants depend only on the number of nodes, which seldom changes.
        if counts[t] != size:
            size = counts[t]
            eigenvalue = 1.0 + (size - 1.0) * rho
            total_weight = rho / eigenvalue
            constant = student_constant(nu, size) if nu else -0.5 * size * LOG_TWO_PI
            constant -= 0.5 * ((size - 1.0) * log1p(-rho) + log(eigenvalue))
        distance = (sums[SQUARES, t] - total_weight * sums[TOTALS, t] ** 2) / (1.0 - rho)
        if nu:
            distance = (nu + size) * log1p(distance / (nu - 2.0))
        out[t] = constant - 0.5 * (sums[LOG_VARIANCES, t] + distance)


@compiled
def common_shock_weights(out: Array, sums: Array, counts: Array, nu: float, rho: float) -> None:
    """Fill `out` (4, width) with the derivatives of each period's log-density under a common shock.

    The derivative in z is -w inverse(R) z, which is -(SLOPE z - SHIFT). The weight w is 1 for the
    normal distribution, and (nu + n) / (nu - 2 + d) for the t. The other rows are the scores of nu and rho.
    """
    for t in range(counts.size):
        size, total = counts[t], sums[TOTALS, t]
        eigenvalue = 1.0 + (size - 1.0) * rho
        distance = (sums[SQUARES, t] - rho / eigenvalue * total**2) / (1.0 - rho)
        weight = (nu + size) / (nu - 2.0 + distance) if nu else 1.0
        out[SLOPE, t] = weight / (1.0 - rho)
        out[SHIFT, t] = out[SLOPE, t] * rho / eigenvalue * total
        out[RHO_SCORE, t] = 0.5 * (
            (size - 1.0) * (1.0 / (1.0 - rho) - 1.0 / eigenvalue)
            - out[SLOPE, t] * (distance - (total / eigenvalue) ** 2)
        )
        out[NU_SCORE, t] = 0.0
        if nu:
            ratio = distance / (nu - 2.0)
            out[NU_SCORE, t] = student_constant_slope(nu, size) + 0.5 * (
                weight * ratio - log1p(ratio)
            )
