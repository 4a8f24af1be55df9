"""The variance's coefficients as a common size times shares.

The data often fixes the ratios of these coefficients far better than their size, most of all under a
common shock with t errors. The likelihood's contours are then cones, which no normal distribution fits. It
is close to normal in the shares and the logarithm of the size. Around an anchor a,

    size = w'theta,    shares = theta / size,    u = shares + a log(size),

where the weights w are positive for the members (the coefficients that scale), zero for the rest, and
w'a = 1. Other parameters stay as they are. At the anchor u = theta, and du/dtheta is the identity.

The inverse is theta = (u - a l) exp(l), with l = log(size) = w'u - 1. Differentiating it twice, a
function with gradient g and Hessian H in theta has, at the anchor, the same gradient in u and

    -Hessian in u = -H + (g'a) w w' - g w' - w g',    with g set to zero outside the members.

The added term vanishes at an inner maximum, where g = 0, but not on a boundary.
"""

from dataclasses import dataclass

import numpy as np

from ndar_bayes.support.arrays import Array

# Relative to the largest. Every member needs a positive weight, or the size could be negative.
_SMALLEST_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class SizeAndShares:
    """The anchor a and the weights w, both (parameters,). With no members, u is theta."""

    anchor: Array
    weights: Array

    @classmethod
    def around(
        cls, anchor: Array, members: Array, precision: Array, pivot: int | None = None
    ) -> "SizeAndShares":
        """Take w proportional to `precision` times a, which makes size and shares uncorrelated.

        The weights are equal instead if that would give none to the `pivot` of `PivotedShares`.
        """
        weights = members * np.maximum(precision @ (anchor * members), 0.0)
        if pivot is not None and not weights[pivot] > 0:
            weights = members.astype(float)
        weights = members * np.maximum(weights, _SMALLEST_WEIGHT * weights.max())
        return cls(anchor, weights / (weights @ anchor))

    @property
    def members(self) -> Array:
        """Which parameters scale with the size, (parameters,)."""
        return self.weights > 0

    def split(self, thetas: Array) -> tuple[Array, Array]:
        """Return the size, (..., 1), and the shares, (..., parameters)."""
        # This is w'theta, written so that it is 1 when there are no members.
        size = 1.0 + ((thetas - self.anchor) @ self.weights)[..., None]
        return size, np.where(self.members, thetas / size, thetas)

    def curvature(self, gradient: Array) -> Array:
        """Return (g'a) w w' - g w' - w g', which the change to u adds to minus a Hessian."""
        gradient = gradient * self.members
        cross = np.outer(gradient, self.weights)
        return (gradient @ self.anchor) * np.outer(self.weights, self.weights) - cross - cross.T


@dataclass(frozen=True, eq=False)
class PivotedShares:
    """The shares themselves as coordinates, with log(size) in the slot of one member, the `pivot`.

    The pivot's share follows from w'shares = 1. This is a linear change from u, after which the other
    members are bounded at zero just as the coefficients are, so that a proposal can be truncated there.
    """

    scaling: SizeAndShares
    pivot: int

    def to_points(self, coordinates: Array) -> tuple[Array, Array]:
        """Map (..., parameters) coordinates back, and return the log Jacobian, (...), up to a constant."""
        weights, members = self.scaling.weights, self.scaling.members
        log_size = coordinates[..., self.pivot]
        points = coordinates.copy()
        points[..., self.pivot] = 0.0
        points[..., self.pivot] = (1.0 - points @ weights) / weights[self.pivot]
        points[..., members] *= np.exp(log_size)[..., None]
        return points, members.sum() * log_size

    def expand(self, gradient: Array, precision: Array) -> tuple[Array, Array, Array]:
        """Return the anchor, a log-density's gradient and minus its Hessian, in these coordinates."""
        scaling, pivot = self.scaling, self.pivot
        origin = scaling.anchor.copy()
        origin[pivot] = 0.0
        # du / d(coordinates).
        jacobian = np.eye(len(gradient))
        jacobian[pivot] = -scaling.weights / scaling.weights[pivot]
        jacobian[:, pivot] = scaling.anchor * scaling.members
        new_gradient = jacobian.T @ gradient
        # A density also gains the log Jacobian, which is log(size) for each member.
        new_gradient[pivot] += scaling.members.sum()
        new_precision = jacobian.T @ (precision + scaling.curvature(gradient)) @ jacobian
        return origin, new_gradient, new_precision
