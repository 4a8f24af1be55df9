"""The log-likelihood L in the coordinates in which it is maximised.

L is far from quadratic in the degrees of freedom, so these are searched as u = log(theta - lower limit).
With J = d theta / d u, which is diagonal, and g the gradient in u, the chain rule gives

    g = J dL / d theta,
    minus the Hessian in u = J (observed information) J - diag(g, on the logged coordinates).

Where that matrix is not positive definite, it is mixed with the expected information.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import Matrix, plus_diagonal, reweighted
from ndar_bayes.support.arrays import Array

# A logged coordinate is cut off here, so that its exponential stays finite.
_LARGEST_LOG = 500
# The expected information's shares in the mixtures. The first that gives a positive definite matrix
# is used, which keeps the step as near to Newton's as it can be.
_EXPECTED_SHARES = (0.03, 0.2, 0.6)


class Surface:
    """The log-likelihood in coordinates where some parameters are log(theta - lower limit)."""

    def __init__(self, likelihood: Likelihood, logged: Array) -> None:
        self.likelihood = likelihood
        self.logged = logged
        self._origin = likelihood.layout.lower[self.logged]
        self._is_identity = not len(self._origin)

    def to_theta(self, points: Array) -> Array:
        """Map (..., parameters) coordinates to scaled parameters."""
        thetas = points.copy()
        thetas[..., self.logged] = self._origin + np.exp(
            np.minimum(points[..., self.logged], _LARGEST_LOG)
        )
        return thetas

    def to_theta_within_bounds(self, point: Array) -> Array:
        """Map one point to parameters. The way back from logarithms could miss a bound by rounding."""
        layout = self.likelihood.layout
        theta = np.where(point == self.to_point(layout.lowest), layout.lowest, self.to_theta(point))
        return np.where(point == self.to_point(layout.highest), layout.highest, theta)

    def to_point(self, thetas: Array) -> Array:
        """Map (..., parameters) scaled parameters to coordinates."""
        points = thetas.copy()
        with np.errstate(divide="ignore"):
            points[..., self.logged] = np.log(thetas[..., self.logged] - self._origin)
        return points

    def stretch(self, point: Array) -> Array:
        """Return the Jacobian's diagonal: the derivative of each parameter in its coordinate."""
        return np.exp(np.minimum(point * self.logged, _LARGEST_LOG))

    def objective(self, point: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient in the coordinates."""
        if self._is_identity:
            return self.likelihood.value_and_gradient(point)
        value, gradient = self.likelihood.value_and_gradient(self.to_theta(point))
        return value, gradient * self.stretch(point)

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Any]:
        """Yield minus the Hessian, then mixtures with ever more of the expected information."""
        likelihood = self.likelihood
        theta = point if self._is_identity else self.to_theta(point)

        def in_coordinates(matrix: Matrix) -> Any:
            if self._is_identity:
                return matrix
            stretch = self.stretch(point)
            return reweighted(matrix, lambda row, column: stretch[row] * stretch[column])

        # Far from the optimum, Fisher scoring takes better steps: it is weighted least squares.
        if far and likelihood.law.is_papers:
            yield in_coordinates(curvature.expected_information(likelihood, theta))
            return
        observed = in_coordinates(curvature.observed_information(likelihood, theta))
        if not self._is_identity:
            observed = plus_diagonal(observed, -gradient * self.logged)
        yield observed
        # The expected information has no rows for nu and rho. This diagonal is positive, and keeps
        # their steps under 1.
        is_shape = likelihood.layout.kinds == "shape"
        shape_diagonal = (np.abs(observed.diagonal()) + np.abs(gradient)) * is_shape
        expected = in_coordinates(curvature.expected_information(likelihood, theta))
        expected = plus_diagonal(expected, shape_diagonal)
        for share in _EXPECTED_SHARES:
            yield (1.0 - share) * observed + share * expected
        yield expected
