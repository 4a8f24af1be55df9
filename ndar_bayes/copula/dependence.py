"""A t copula with one correlation matrix, as the dependence of a forecast.

A draw is x = L z sqrt(nu / w), where L L' = R, z is standard normal and w is chi-squared with nu degrees of
freedom. Each node's innovation is the marginal distribution's quantile at the t probability of its x. The
innovations' correlation is R if their marginal distribution is that same t distribution, and otherwise
close to it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ndar_bayes.equations.conditioning import AnyCorrelation, Conditional
from ndar_bayes.equations.dependence import Dependence, Shape
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.support.arrays import Array

# Straight lines between this many knots give the quantiles to about three digits, far faster than SciPy.
_KNOTS = 128
_SMALLEST_TAIL = 1e-12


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
        return self._root @ generator.standard_normal(shape) * scales

    def given(self, is_known: Array, marginal: Marginal) -> Conditional:
        # This is exact if the marginal distribution is the copula's own t, and otherwise close.
        return AnyCorrelation(self.matrix, is_known, self.nu)

    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        return terms == 1


def to_marginal(x: Array, nu: float, marginal: Marginal) -> Array:
    """Map (..., paths) t values to a marginal distribution, whose parameters may differ by path.

    The ratio of the two is interpolated over the knots of asinh |x|.
    """
    by_path = np.array([np.broadcast_to(each, x.shape[-1]) for each in marginal.values.values()])
    laws, columns = np.unique(by_path.reshape(-1, x.shape[-1]), axis=1, return_inverse=True)
    distinct = replace(marginal, **dict(zip(marginal.values, laws, strict=True)))
    spacing = np.arcsinh(-special.stdtrit(nu, _SMALLEST_TAIL)) / (_KNOTS - 1)
    knots = np.sinh(np.maximum(spacing * np.arange(_KNOTS), 1e-3))[:, None]
    table = -distinct.quantile(special.stdtr(nu, -knots)) / knots
    places = np.minimum(np.arcsinh(np.abs(x)) / spacing, _KNOTS - 1.0)
    below = np.minimum(places.astype(int), _KNOTS - 2)
    columns = columns.ravel()
    lower, upper = table[below, columns], table[below + 1, columns]
    return x * (lower + (places - below) * (upper - lower))
