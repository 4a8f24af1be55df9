"""The log-density of a t copula (Demarta and McNeil 2005), and its derivatives.

A period has m observed nodes. Let x be the t quantiles of their probabilities, R their correlation
matrix, and q = x' R^-1 x. With G the log of the gamma function,

    log c = G((nu + m) / 2) + (m - 1) G(nu / 2) - m G((nu + 1) / 2) - log det(R) / 2
            - (nu + m) / 2 log(1 + q / nu) + (nu + 1) / 2 sum of log(1 + x^2 / nu).

With a = R^-1 x and b = (nu + m) / (nu + q), its slope in R is (b a a' - R^-1) / 2. For R = sum of w[k]
M[k] and u[k] = M[k] a, the average of the observed and the expected information on the weights is about

    b u[k]' R^-1 u[l] / 2 - b^2 (a' u[k]) (a' u[l]) / (2 (nu + m)),

which needs no product of two matrices (Gilmour, Thompson and Cullis 1995). Derivatives in 1 / nu are
central differences.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, special
from scipy.linalg import lapack

from ndar_bayes.copula import triangles
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.lapack import factorise, invert_factorised

# Beyond this normal score, a probability cannot be told from 1.
LARGEST_SCORE = 8.0
# A spline through this many points gives the t quantiles to about nine digits, far faster than SciPy.
_KNOTS = 256
_STEP = 1e-4


def t_quantiles(scores: Array, nu: float) -> Array:
    """Return the t quantiles that have the probabilities of these normal scores."""
    knots = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 2 * _KNOTS)
    exact = -np.sign(knots) * special.stdtrit(nu, special.ndtr(-np.abs(knots)))
    return scores * np.exp(interpolate.CubicSpline(knots, np.log(exact / knots))(scores))


def neighbouring_nus(nu: float) -> Array:
    """Return the three values at which `derivatives` needs the quantiles."""
    return 1.0 / (1.0 / nu + _STEP * np.array([-1.0, 0.0, 1.0]))


def _roots(correlations: Array, observed: Array) -> tuple[Array, Array]:
    """Overwrite the lower triangles with the Cholesky factors. Return them and the log determinants.

    A gap gets the identity's row and column.
    """
    periods, gaps = np.nonzero(~observed)
    correlations[periods, gaps] = correlations[periods, :, gaps] = 0.0
    correlations[periods, gaps, gaps] = 1.0
    factorise(correlations)
    return correlations, 2.0 * np.log(np.diagonal(correlations, axis1=1, axis2=2)).sum(axis=1)


def _precisions(correlations: Array, observed: Array) -> tuple[Array, Array]:
    """Overwrite the matrices with their inverses, zero in the gaps. Return them and log det(R)."""
    matrices, log_det = _roots(correlations, observed)
    invert_factorised(matrices)
    triangles.mirror(matrices)
    periods, gaps = np.nonzero(~observed)
    matrices[periods, gaps, gaps] = 0.0
    return matrices, log_det


def _log_density(x: Array, q: Array, log_det: Array, m: Array, nu: Array | float) -> Array:
    gammas = (
        special.gammaln((nu + m) / 2.0)
        + (m - 1.0) * special.gammaln(nu / 2.0)
        - m * special.gammaln((nu + 1.0) / 2.0)
    )
    margins = (nu + 1.0) / 2.0 * np.log1p(x**2 / np.expand_dims(nu, -1)).sum(axis=-1)
    return gammas - log_det / 2.0 - (nu + m) / 2.0 * np.log1p(q / nu) + margins


def log_density(correlations: Array, x: Array, observed: Array, nu: float) -> Array:
    """Return log c, (periods,), and overwrite the `correlations`.

    Only their lower triangles are read. `x` and `observed` are (periods, nodes), and x is 0 in the gaps.
    """
    roots, log_det = _roots(correlations, observed)
    whitened = [lapack.dtrtrs(root.T, row, trans=1)[0] for root, row in zip(roots, x, strict=True)]
    return _log_density(x, np.square(whitened).sum(axis=1), log_det, observed.sum(axis=1), nu)


class Derivatives(NamedTuple):
    """Of some periods, in the weights and then 1 / nu.

    Attributes
    ----------
    values : (periods,) array
    slopes : (periods, parameters) array
    information : (parameters, parameters) array
    precisions : (periods, nodes, nodes) array
        R^-1.
    pulls : (periods, nodes) array
        sqrt(b) a.
    """

    values: Array
    slopes: Array
    information: Array
    precisions: Array
    pulls: Array

    @property
    def in_correlation(self) -> Array:
        """The slope in R, (periods, nodes, nodes)."""
        return 0.5 * (self.pulls[:, :, None] * self.pulls[:, None] - self.precisions)


def derivatives(
    components: triangles.Components, weights: Array, nu: float, x: Array, observed: Array
) -> Derivatives:
    """Differentiate log c. `x` is (3, periods, nodes), at the `neighbouring_nus`."""
    count = len(weights)
    precision, log_det = _precisions(components.mixed_triangles(weights), observed)
    nus, m = neighbouring_nus(nu)[:, None], observed.sum(axis=1)
    a = (x.swapaxes(0, 1) @ precision).swapaxes(0, 1)
    q = np.sum(a * x, axis=2)
    below, values, above = _log_density(x, q, log_det, m, nus)
    b = (nus + m) / (nus + q)
    traces, u = triangles.products(components, precision, np.ascontiguousarray(a[1]))
    # This is a' M a, (3, periods, components). At the outer two it lacks a term of second order in the
    # step, which cancels in their difference.
    along = np.einsum("tki,jti->jtk", u, 2.0 * a - a[1])
    in_weights = (b[..., None] * along - traces) / 2.0
    along, a, b = along[1], a[1], b[1]
    information = np.empty((count + 1, count + 1))
    information[:-1, :-1] = np.tensordot(b / 2.0, u @ precision @ u.swapaxes(1, 2), 1)
    information[:-1, :-1] -= (along.T * b**2 / (2.0 * (nu + m))) @ along
    mixed = np.sum(in_weights[0] - in_weights[2], axis=0) / (2.0 * _STEP)
    information[-1, :-1] = information[:-1, -1] = mixed
    information[-1, -1] = np.sum(2.0 * values - below - above) / _STEP**2
    slopes = np.column_stack([in_weights[1], (above - below) / (2.0 * _STEP)])
    return Derivatives(values, slopes, information, precision, np.sqrt(b)[:, None] * a)
