"""The quasi-maximum likelihood estimate (Li and Wang 2024), by Fisher scoring and Newton's method.

The estimate maximises the log-likelihood L(theta) within the parameters' bounds. L is far from
quadratic in the degrees of freedom, so these are searched as u = log(theta - lower limit). With
J = d theta / d u, which is diagonal, and g the gradient in u, the chain rule gives

    g = J dL / d theta,
    minus the Hessian in u = J (observed information) J - diag(g, on the logged coordinates).

Where that matrix is not positive definite, it is mixed with the expected information.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import Matrix, plus_diagonal, reweighted
from ndar_bayes.qmle import newton
from ndar_bayes.qmle.peaks import highest_peak
from ndar_bayes.support.arrays import Array

# A logged coordinate is cut off here, so that its exponential stays finite.
_LARGEST_LOG = 500
# The expected information's shares in the mixtures. The first that gives a positive definite matrix
# is used, which keeps the step as near to Newton's as it can be.
_EXPECTED_SHARES = (0.03, 0.2, 0.6)
# A node whose values are all zero must still start with a positive omega.
_LEAST_MEAN_SQUARE = 1e-6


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


def starting_values(likelihood: Likelihood) -> Array:
    """Return a point that suits any panel scaled to mean square 1."""
    layout = likelihood.layout
    lags = sum(term.lag > 0 for term in layout.terms[layout.mean_terms :])
    theta = np.zeros(layout.size)
    for name, block in layout.blocks.items():
        theta[block.slots] = block.term.start(lags) if block.term else layout.law.values[name]
    if layout.specification.levels and "beta" in layout.blocks:
        # A random walk, whose residuals are the changes.
        theta[layout.slots[:, [term.name for term in layout.terms].index("beta")]] = 1.0
    if layout.baseline.varies_by == "node":
        counts = np.maximum(likelihood.regressors.observed.sum(axis=1), 1)
        mean_squares = likelihood.regressors.squares.sum(axis=1) / counts
        theta[layout.baseline.slots] *= np.maximum(mean_squares, _LEAST_MEAN_SQUARE)
    return theta


def estimate(likelihood: Likelihood, start: Array | None = None) -> newton.Optimum:
    """Maximise the likelihood. The optimum's point is the scaled parameter vector."""
    start = starting_values(likelihood) if start is None else start
    if likelihood.specification.levels:
        start = _with_centred_residuals(likelihood, start)
    return highest_peak(likelihood, partial(_climb, likelihood), start)


def _with_centred_residuals(likelihood: Likelihood, theta: Array) -> Array:
    """Set the nodes' intercepts. Far from zero, a small change of a slope moves them a long way."""
    residuals = np.nan_to_num(likelihood.moments(theta)[0])
    shifts = residuals.sum(axis=1) / np.maximum(likelihood.mask.sum(axis=1), 1)
    centred = theta.copy()
    centred[likelihood.layout.blocks[INTERCEPT.name].slots] += shifts
    return centred


def _climb(likelihood: Likelihood, start: Array) -> newton.Optimum:
    """Return the local maximum that Newton's method reaches from `start`."""
    surface = Surface(likelihood, likelihood.layout.tails)
    lower, upper = likelihood.layout.lowest, likelihood.layout.highest
    start = np.clip(start, lower, upper)
    if not surface.logged.any():
        return newton.maximise(surface.objective, surface.curvatures, start, lower, upper)
    lowest, highest = surface.to_point(lower), surface.to_point(upper)
    found = newton.maximise(
        surface.objective, surface.curvatures, surface.to_point(start), lowest, highest
    )
    # The way back from logarithms can miss a bound by a rounding error.
    theta = np.where(found.point == lowest, lower, surface.to_theta(found.point))
    return replace(found, point=np.where(found.point == highest, upper, theta))
