"""The quasi-maximum likelihood estimate by Newton's method."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import Matrix, plus_diagonal, reweighted
from ndar_bayes.qmle import newton
from ndar_bayes.qmle.peaks import highest_peak


class Surface:
    """The log-likelihood in coordinates where some parameters are log(theta - lower limit)."""

    def __init__(self, likelihood: Likelihood, logged: Array) -> None:
        self.likelihood = likelihood
        self.logged = logged
        self._origin = likelihood.layout.lower[self.logged]
        self.plain = not len(self._origin)

    def to_theta(self, points: Array) -> Array:
        """Map (..., parameters) coordinates to scaled parameters."""
        thetas = points.copy()
        thetas[..., self.logged] = self._origin + np.exp(np.minimum(points[..., self.logged], 500))
        return thetas

    def to_point(self, thetas: Array) -> Array:
        """Map (..., parameters) scaled parameters to coordinates."""
        points = thetas.copy()
        with np.errstate(divide="ignore"):
            points[..., self.logged] = np.log(thetas[..., self.logged] - self._origin)
        return points

    def stretch(self, point: Array) -> Array:
        """Return the derivative of each parameter in its coordinate."""
        return np.exp(np.minimum(point * self.logged, 500))

    def objective(self, point: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient in the coordinates."""
        if self.plain:
            return self.likelihood.value_and_gradient(point)
        value, gradient = self.likelihood.value_and_gradient(self.to_theta(point))
        return value, gradient * self.stretch(point)

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Any]:
        """Yield minus the Hessian, then ever closer blends with a matrix that is always concave."""
        likelihood, theta = self.likelihood, point if self.plain else self.to_theta(point)

        def in_coordinates(matrix: Matrix) -> Any:
            if self.plain:
                return matrix
            stretch = self.stretch(point)
            return reweighted(matrix, lambda row, column: stretch[row] * stretch[column])

        # From afar, scoring takes better steps than Newton: it is weighted least squares.
        if far and likelihood.law.is_papers:
            yield in_coordinates(curvature.expected_information(likelihood, theta))
            return
        observed = in_coordinates(curvature.observed_information(likelihood, theta))
        observed = observed if self.plain else plus_diagonal(observed, -gradient * self.logged)
        yield observed
        shapes = (np.abs(observed.diagonal()) + np.abs(gradient)) * (
            likelihood.layout.kinds == "shape"
        )
        expected: Any = plus_diagonal(
            in_coordinates(curvature.expected_information(likelihood, theta)), shapes
        )
        for share in (0.03, 0.2, 0.6):
            yield (1.0 - share) * observed + share * expected
        yield expected


def starting_values(likelihood: Likelihood) -> Array:
    """Return a point that suits any panel scaled to mean square 1."""
    layout = likelihood.layout
    lags = sum(term.lag > 0 for term in layout.terms[layout.mean_terms :])
    theta = np.zeros(layout.size)
    for name, block in layout.blocks.items():
        theta[block.slots] = block.term.start(lags) if block.term else layout.law.values[name]
    if layout.baseline.varies_by == "node":
        counts = np.maximum(likelihood.regressors.observed.sum(axis=1), 1)
        mean_squares = likelihood.regressors.squares.sum(axis=1) / counts
        theta[layout.baseline.slots] *= np.maximum(mean_squares, 1e-6)
    return theta


def estimate(likelihood: Likelihood, start: Array | None = None) -> newton.Optimum:
    """Maximise the likelihood. The optimum's point is the scaled parameter vector."""
    start = starting_values(likelihood) if start is None else start
    return highest_peak(likelihood, partial(_climb, likelihood), start)


def _climb(likelihood: Likelihood, start: Array) -> newton.Optimum:
    surface = Surface(likelihood, likelihood.layout.tails)
    lower, upper = likelihood.layout.lowest, likelihood.layout.highest
    start = np.clip(start, lower, upper)
    if surface.plain:
        return newton.maximise(surface.objective, surface.curvatures, start, lower, upper)
    lowest, highest = surface.to_point(lower), surface.to_point(upper)
    found = newton.maximise(
        surface.objective, surface.curvatures, surface.to_point(start), lowest, highest
    )
    theta = np.where(found.point == lowest, lower, surface.to_theta(found.point))
    return replace(found, point=np.where(found.point == highest, upper, theta))
