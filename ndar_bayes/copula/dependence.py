"""A t copula with one correlation matrix, as the dependence of a forecast.

A draw is x = L z sqrt(nu / w), where L L' = R, z is standard normal and w is chi-squared with nu degrees of
freedom. Each node's innovation is the marginal distribution's quantile at the t probability of its x. The
innovations' correlation is R if their marginal distribution is that same t distribution, and otherwise
close to it.

Given the x of m nodes, each other node's x is t with nu + m degrees of freedom; see
`equations.conditioning`. The moments of its innovation are integrals over that distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ndar_bayes.equations.conditioning import RIDGE
from ndar_bayes.equations.dependence import Dependence, Shape
from ndar_bayes.equations.marginals import Marginal, Normal
from ndar_bayes.support.arrays import Array

# Straight lines between this many knots give the quantiles to about three digits, far faster than SciPy.
_KNOTS = 128
_SMALLEST_TAIL = 1e-12
# SciPy's t quantiles are accurate down to here, which is 21 standard deviations of a normal variable.
_SMALLEST_PROBABILITY = 1e-100
# The trapezoid rule in asinh x gives a t distribution's moments to about six digits with this spacing.
_SPACING = 0.25


@dataclass(frozen=True, eq=False)
class TCopula(Dependence):
    """`matrix` is R, (nodes, nodes), and serves every step."""

    description = "the model's copula"
    matrix: Array
    nu: float

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.matrix)

    def correlation(self, nodes: int) -> Array:
        return self.matrix

    def variance_of_sum(self, exposures: Array) -> Array:
        return np.sum(exposures * (self.matrix @ exposures), axis=-2)

    def draw(
        self, marginal: Marginal, shape: Shape, generator: np.random.Generator, first_path: int = 0
    ) -> Array:
        return to_marginal(self.draw_t(shape, generator), self.nu, marginal)

    def draw_t(self, shape: Shape, generator: np.random.Generator) -> Array:
        """Return x, (steps, nodes, paths)."""
        steps, _, paths = shape
        scales = np.sqrt(self.nu / generator.chisquare(self.nu, (steps, 1, paths)))
        # One product for all steps, since each of its own would read the whole root for a few paths.
        correlated = np.tensordot(self._root, generator.standard_normal(shape), (1, 1))
        return np.multiply(correlated.swapaxes(0, 1), scales, order="C")

    def shared_nu(self, marginal: Marginal) -> float:
        # What follows from it is exact if the marginal distribution is the same t, and otherwise close.
        return self.nu

    def draws_given(self, is_known: Array, known: Array, drawn: Array, marginal: Marginal) -> Array:
        x, known_x = (
            self._unit * from_marginal(each, self.nu, marginal) for each in (drawn, known)
        )
        moved = super().draws_given(is_known, known_x, x, marginal)
        return to_marginal(moved / self._unit, self.nu, marginal)

    def moments_given(
        self, is_known: Array, known: Array, marginal: Marginal
    ) -> tuple[Array, Array]:
        known_x = self._unit * from_marginal(known, self.nu, marginal)
        centres, variances = super().moments_given(is_known, known_x, marginal)
        degrees = self.nu + len(known)
        reach = np.arcsinh(-special.stdtrit(degrees, _SMALLEST_TAIL))
        steps = np.arange(0.5 * _SPACING, reach, _SPACING)
        points = np.sinh(np.concatenate([-steps, steps]))
        weights = np.hypot(1.0, points) * (1.0 + points**2 / degrees) ** (-0.5 * (degrees + 1.0))
        widths = np.sqrt(variances * (1.0 - 2.0 / degrees))
        convert = _interpolated(_innovations_at, self.nu, marginal, known.shape[1])
        moments = np.zeros((2, *centres.shape))
        for point, weight in zip(points, weights / weights.sum(), strict=True):
            innovations = convert((centres + widths * point) / self._unit)
            moments += weight * np.array([innovations, innovations**2])
        return moments[0], np.maximum(moments[1] - moments[0] ** 2, 0.0)

    @property
    def _unit(self) -> float:
        """The factor that gives x a variance of 1, which `Conditional` assumes."""
        return float(np.sqrt(max(self.nu - 2.0, RIDGE) / self.nu))

    def of_others(self, is_known: Array) -> Dependence:
        root = self.given(is_known, Normal()).correlate(np.eye(np.count_nonzero(~is_known)))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        matrix = np.eye(len(is_known))
        matrix[np.ix_(~is_known, ~is_known)] = root @ root.T
        return TCopula(matrix, self.nu + np.count_nonzero(is_known))

    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        return terms == 1


def to_marginal(x: Array, nu: float, marginal: Marginal) -> Array:
    """Map (..., paths) t values to a marginal distribution, whose parameters may differ by path."""
    return _interpolated(_innovations_at, nu, marginal, x.shape[-1])(x)


def from_marginal(innovations: Array, nu: float, marginal: Marginal) -> Array:
    """Undo `to_marginal`."""
    return _interpolated(_t_values_at, nu, marginal, innovations.shape[-1])(innovations)


def _innovations_at(sizes: Array, nu: float, marginal: Marginal) -> Array:
    return -marginal.quantile(np.maximum(special.stdtr(nu, -sizes), _SMALLEST_PROBABILITY))


def _t_values_at(sizes: Array, nu: float, marginal: Marginal) -> Array:
    return -special.stdtrit(nu, np.maximum(marginal.probability(-sizes), _SMALLEST_PROBABILITY))


def _interpolated(
    exact: Callable[[Array, float, Marginal], Array], nu: float, marginal: Marginal, paths: int
) -> Callable[[Array], Array]:
    """Return the odd function of (..., paths) values that is `exact` on positive ones.

    Its ratio to its argument is interpolated over knots of asinh |x|, and is exact beyond them.
    """
    by_path = np.array([np.broadcast_to(each, paths) for each in marginal.values.values()])
    laws, columns = np.unique(by_path.reshape(-1, paths), axis=1, return_inverse=True)
    columns = columns.ravel()

    def with_values(values: Array) -> Marginal:
        return replace(marginal, **dict(zip(marginal.values, values, strict=True)))

    spacing = np.arcsinh(-special.stdtrit(nu, _SMALLEST_TAIL)) / (_KNOTS - 1)
    knots = np.sinh(np.maximum(spacing * np.arange(_KNOTS), 1e-3))[:, None]
    table = exact(knots, nu, with_values(laws)) / knots

    def convert(x: Array) -> Array:
        places = np.minimum(np.arcsinh(np.abs(x)) / spacing, _KNOTS - 1.0)
        below = np.minimum(places.astype(int), _KNOTS - 2)
        lower, upper = table[below, columns], table[below + 1, columns]
        out = x * (lower + (places - below) * (upper - lower))
        if (far := places == _KNOTS - 1.0).any():
            theirs = with_values(laws[:, columns[np.nonzero(far)[-1]]])
            out[far] = np.sign(x[far]) * exact(np.abs(x[far]), nu, theirs)
        return out

    return convert
