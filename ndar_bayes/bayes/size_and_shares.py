"""Coordinates in which the variance's coefficients are a common size times shares.

The data often fixes the ratios of these coefficients far better than their size, most of all under a
common shock with t errors. Their posterior is then a cone, which no normal law fits. It is close to normal
in the shares and the logarithm of the size, and the shares are cut off at zero as the coefficients are.
"""

from dataclasses import dataclass

import numpy as np

from ndar_bayes.arrays import Array


@dataclass(frozen=True, eq=False)
class Cone:
    """The change of coordinates around one point, the `anchor`, where the size is 1.

    Attributes
    ----------
    weights : (parameters,) array
        The size is the weighted sum of the coefficients. Those with weight 0 are left as they are.
    pivot : int
        The slot that holds the log size. Its own share is what the others leave.
    """

    anchor: Array
    weights: Array
    pivot: int

    @classmethod
    def around(cls, anchor: Array, members: Array, pivot: int, precision: Array) -> "Cone":
        """Weight the `members` so that the size is independent of the shares, as far as is known."""
        weights = members * np.maximum(precision @ (anchor * members), 0.0)
        if not weights[pivot] > 0:
            weights = 1.0 * members
        weights = np.where(members, np.maximum(weights, 1e-9 * weights.max()), 0.0)
        return cls(anchor, weights / (weights @ anchor), pivot)

    def to_points(self, coordinates: Array) -> tuple[Array, Array]:
        """Map (..., parameters) coordinates back, and return the log Jacobian, (...), up to a constant."""
        members, log_size = self.weights > 0, coordinates[..., self.pivot]
        points = coordinates.copy()
        points[..., self.pivot] = 0.0
        points[..., self.pivot] = (1.0 - points @ self.weights) / self.weights[self.pivot]
        points[..., members] *= np.exp(log_size)[..., None]
        return points, members.sum() * log_size

    def parabola(self, gradient: Array, curvature: Array) -> tuple[Array, Array, Array]:
        """Return the anchor, the gradient and minus the Hessian of a log-density in these coordinates."""
        members, pivot = self.weights > 0, self.pivot
        slopes = np.eye(len(gradient))
        slopes[pivot] = -self.weights / self.weights[pivot]
        slopes[:, pivot] = self.anchor * members
        moved, matrix = slopes.T @ gradient, slopes.T @ curvature @ slopes
        # Each member's slope grows with the size, which matters where a limit holds a gradient up.
        bending = np.where(members, moved, 0.0)
        matrix[pivot] -= bending
        bending[pivot] = 0.0
        matrix[:, pivot] -= bending
        moved[pivot] += members.sum()
        return np.where(np.arange(len(moved)) == pivot, 0.0, self.anchor), moved, matrix
