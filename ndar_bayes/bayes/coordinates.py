"""Coordinates z in which the log-likelihood is close to quadratic, even far from its maximum.

Around an anchor a, where z = 0, scaled parameters theta are mapped in three steps:

1. The variance's coefficients are split into a size and shares; see `size_and_shares`.
2. levels = b + A (shares - a), where b are the levels at the anchor. A adds to each omega the other
   variance terms at their typical values. So omega's level is a typical variance, which stays well
   above zero even if omega does not.
3. Each level takes a Box-Cox transform with slope 1 at b, and the size enters by its logarithm:

       z = b ((levels / b)^p - 1) / p + m b log(size),

   where m is 1 for the variance's coefficients and 0 for the rest. The power p is -1/3 for a
   variance, in which its likelihood is most nearly normal (Sprott 1973); -1 for nu; and 1 otherwise.

At the anchor dz/dtheta = A. So by the chain rule, a function with gradient g and Hessian H in theta has

    gradient in z = c = A^-T g,
    -Hessian in z = A^-T (-H + S + sum over k of c[k] (p[k] - 1) / b[k] r[k] r[k]') A^-1.

S is the curvature of step 1, (g'a) w w' - g w' - w g' with the size's weights w. The sum is that of
step 3: (p - 1) / b is the transform's second derivative, and r[k] the gradient of level k in theta.
"""

from dataclasses import dataclass

import numpy as np

from ndar_bayes.bayes.size_and_shares import SizeAndShares
from ndar_bayes.equations.layout import Layout
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import as_dense
from ndar_bayes.support.arrays import Array

_VARIANCE_POWER = -1.0 / 3.0
# The t distribution tends to the normal smoothly in 1 / nu.
_NU_POWER = -1.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from theta to z.

    Attributes
    ----------
    scaling : SizeAndShares
        Step 1, with the anchor a.
    omegas, coefficients : int arrays
        The slots of the omegas, and of the variance's other coefficients.
    typical : (omegas, coefficients) array
        The block of A by which it differs from the identity.
    bases, powers : (parameters,) arrays
        b and p.
    """

    scaling: SizeAndShares
    omegas: Array
    coefficients: Array
    typical: Array
    bases: Array
    powers: Array

    @classmethod
    def around(cls, likelihood: Likelihood, anchor: Array) -> "Coordinates":
        """Return the coordinates around an anchor, with b = A a."""
        layout = likelihood.layout
        in_variance = layout.kinds == "variance"
        is_omega = layout.among(layout.baseline.name)
        omegas = np.flatnonzero(is_omega)
        coefficients = np.flatnonzero(in_variance & ~is_omega)
        information = as_dense(curvature.expected_information(likelihood, anchor))
        # Each regressor's mean at each omega's nodes, weighted as the likelihood weighs the observations.
        typical = information[np.ix_(omegas, coefficients)] / information.diagonal()[omegas, None]
        bases = anchor.copy()
        bases[omegas] += typical @ anchor[coefficients]
        scaling = SizeAndShares.around(anchor, in_variance, information)
        return cls(scaling, omegas, coefficients, typical, bases, _powers(layout))

    def transform(self, thetas: Array) -> Array:
        """Map scaled (..., parameters) to z."""
        size, shares = self.scaling.split(thetas)
        levels = self._levels(shares)
        z = levels - self.bases
        powered = self.powers != 1.0
        bases, powers = self.bases[powered], self.powers[powered]
        z[..., powered] = bases * ((levels[..., powered] / bases) ** powers - 1.0) / powers
        return z + self.scaling.members * self.bases * np.log(size)

    def _carry_over(self, gradient: Array, precision: Array) -> tuple[Array, Array]:
        """Return A^-T gradient and A^-T precision A^-1: the change to z, to first order."""
        # A adds coefficients to omegas and never the reverse, so subtracting them inverts it.
        inverse = np.eye(len(gradient))
        inverse[np.ix_(self.omegas, self.coefficients)] = -self.typical
        return inverse.T @ gradient, inverse.T @ precision @ inverse

    def expand(self, gradient: Array, precision: Array) -> tuple[Array, Array]:
        """Turn a gradient and minus a Hessian at the anchor into those in z, by the chain rule above."""
        powered = self.powers != 1.0
        level_gradients = self._jacobian_of_levels(self.scaling.anchor)[powered]
        second_derivatives = (self.powers[powered] - 1.0) / self.bases[powered]
        # For omega and nu, the only ones with a power, c[k] equals g[k].
        factors = gradient[powered] * second_derivatives
        power_curvature = (level_gradients.T * factors) @ level_gradients
        size_curvature = self.scaling.curvature(gradient)
        return self._carry_over(gradient, precision + size_curvature + power_curvature)

    def _levels(self, shares: Array) -> Array:
        changes = shares - self.scaling.anchor
        changes[..., self.omegas] += changes[..., self.coefficients] @ self.typical.T
        return self.bases + changes

    def _jacobian_of_levels(self, theta: Array) -> Array:
        """Return A times d(shares)/dtheta, whose rows are the r[k]."""
        members = self.scaling.members
        size, shares = self.scaling.split(theta)
        matrix = np.diag(np.where(members, 1.0 / size, 1.0))
        matrix -= np.outer(members * shares, self.scaling.weights / size)
        matrix[self.omegas] += self.typical @ matrix[self.coefficients]
        return matrix


def _powers(layout: Layout) -> Array:
    is_omega = layout.among(layout.baseline.name)
    return np.select([is_omega, layout.tails], [_VARIANCE_POWER, _NU_POWER], 1.0)
