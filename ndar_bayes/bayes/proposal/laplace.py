"""The Laplace approximation: a normal with the log posterior's gradient and Hessian at a point.

With the gradient g and minus the Hessian P at the point x,

    centre = x + P^-1 g,    covariance = P^-1.

At an inner mode g = 0, and the centre is the mode. On a boundary the centre lies beyond the limit. The
likelihood's derivatives are exact, and the prior's are central differences. Rough priors are left out,
since no quadratic follows them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.bayes.size_and_shares import PivotedShares, SizeAndShares
from ndar_bayes.qmle import newton, search
from ndar_bayes.support.arrays import Array

# A prior may be infinite or zero at its limit, so points stay this far inside.
_MARGIN = 1e-6
# Added to the precision's diagonal. Scaled parameters are of order 1, so a direction that neither
# data nor prior informs gets a standard deviation of 10.
_LEAST_PRECISION = 1e-2
# Added to the diagonal in the search for the mode, so that a flat direction takes a finite step.
_SEARCH_RIDGE = 1e-6


class Laplace(NamedTuple):
    """A normal distribution, in the coordinates of `shares` if there are any, and else in the surface's."""

    centre: Array
    covariance: Array
    shares: PivotedShares | None


class LogPosterior:
    """The log-likelihood plus the smooth log priors, in the coordinates of a surface.

    Attributes
    ----------
    lower, upper : (parameters,) arrays
        The support in those coordinates.
    is_smooth : (parameters,) bool array
        Whose prior is not rough.
    """

    def __init__(self, surface: search.Surface, priors: Priors, marginals: Marginals) -> None:
        self._surface = surface
        self._priors = priors
        self._marginals = marginals
        self.lower = surface.to_point(priors.lower)
        self.upper = surface.to_point(priors.upper)
        self.is_smooth = ~np.isin(np.arange(len(self.lower)), list(marginals.rough))

    def interior(self) -> tuple[Array, Array]:
        """Return limits just inside the support."""
        margin = _MARGIN * np.minimum(self.upper - self.lower, 1.0)
        return self.lower + margin, self.upper - margin

    def mode(self, start: Array) -> Array:
        """Find the mode by Newton's method from the scaled parameters `start`."""
        lower, upper = self.interior()
        for slot, grid in self._marginals.rough.items():
            # The mode of a rough posterior says little of where its mass is, so hold it at its mean.
            lower[slot] = upper[slot] = self._marginals.masses(slot, grid) @ grid.middles
        point = self._surface.to_point(start)
        return newton.maximise(self._objective, self._curvatures, point, lower, upper).point

    def laplace(self, point: Array, pivot: int | None) -> Laplace:
        """Return the approximation at a point: with a `pivot`, in the variance's size and shares."""
        _, gradient = self._objective(point)
        _, prior_slope, prior_curvature = self._log_prior(point)
        origin = point
        slope = gradient
        shares = None
        # The surface offers ever safer matrices, and the first that is positive definite is taken.
        for information in self._surface.curvatures(point, gradient - prior_slope, False):
            # A kink in a prior has a huge curvature, but only at one point. Differences over the
            # likelihood's width tell how much the prior really narrows the posterior.
            width = (np.abs(np.diag(information)) + 1.0) ** -0.5
            _, _, broad_curvature = self._log_prior(point, step=width, reach=0.5)
            prior_precision = np.minimum(prior_curvature, broad_curvature) + _LEAST_PRECISION
            precision = information + np.diag(prior_precision)
            if pivot is not None:
                scaling = SizeAndShares.around(point, self._marginals.scalable, precision, pivot)
                shares = PivotedShares(scaling, pivot)
                origin, slope, precision = shares.expand(gradient, precision)
            cholesky, failed = linalg.lapack.dpotrf(precision)
            if not failed:
                break
        covariance = linalg.cho_solve((cholesky, False), np.eye(len(point)))
        return Laplace(origin + covariance @ slope, covariance, shares)

    def _log_prior(
        self, point: Array, step: Array | float = 1e-4, reach: float = 0.1
    ) -> tuple[Array, Array, Array]:
        """Return each smooth log prior, its slope and minus its second derivative, each (parameters,).

        The differences' `step` is cut to the share `reach` of the distance to the nearer limit.
        """
        step = np.minimum(step, reach * np.minimum(point - self.lower, self.upper - point))
        points = point + np.outer([-1.0, 0.0, 1.0], step)
        log_jacobian = points * self._surface.logged
        values = self._priors.log_density(self._surface.to_theta(points)) + log_jacobian
        below, here, above = np.where(self.is_smooth, np.maximum(values, -1e100), 0.0)
        step = np.where(self.is_smooth, step, 1.0)
        slope = (above - below) / (2.0 * step)
        curvature = np.maximum((2.0 * here - below - above) / step**2, 0.0)
        return here, slope, curvature

    def _objective(self, point: Array) -> tuple[float, Array]:
        value, gradient = self._surface.objective(point)
        log_prior, prior_slope, _ = self._log_prior(point)
        return value + log_prior.sum(), gradient + prior_slope

    def _curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Array]:
        _, prior_slope, prior_curvature = self._log_prior(point)
        for information in self._surface.curvatures(point, gradient - prior_slope, far):
            yield information + np.diag(prior_curvature + _SEARCH_RIDGE)
