"""A truncated normal approximation to the posterior, which both samplers start from.

On the natural scale the likelihood of phi and psi is close to normal even when zero cuts
through it. On the log scale the same posterior has a long left tail that no normal or t fits.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from ndar_bayes.arrays import Array
from ndar_bayes.estimation import newton, qmle
from ndar_bayes.estimation.priors import Priors

# The wider components keep the ratio of posterior to approximation bounded in the tails.
_WIDTHS = np.array([1.02, 1.5, 3.0])
_SHARES = np.array([0.92, 0.07, 0.01])
# A prior may be infinite or zero at its limit, so the search for the mode stays this far inside.
_MARGIN = 1e-6


class Approximation:
    """A mixture of normals around the posterior mode, cut off one coordinate after another.

    Each coordinate is drawn from its conditional normal within its limits (the GHK scheme), so
    no draw is wasted however far outside the centre lies, and the density is exact.
    """

    def __init__(self, surface: qmle.Surface, priors: Priors, start: Array) -> None:
        self.surface, self.priors = surface, priors
        self.lower = self.surface.to_point(priors.lower)
        self.upper = self.surface.to_point(priors.upper)
        margin = _MARGIN * np.minimum(self.upper - self.lower, 1.0)
        self._inside = self.lower + margin, self.upper - margin
        mode = newton.maximise(
            self._objective, self._curvatures, self.surface.to_point(start), *self._inside
        ).point
        gradient = self._objective(mode)[1]
        covariance = self._covariance(mode, gradient)
        self.centre = mode + covariance @ gradient
        room = np.minimum(self.centre - self.lower, self.upper - self.centre)
        self.order = np.argsort(room / np.sqrt(np.diag(covariance)), kind="stable")
        self.factor = np.linalg.cholesky(covariance[np.ix_(self.order, self.order)])

    def _prior(self, point: Array, step: Array | float = 1e-4, reach: float = 0.1) -> Array:
        """Return each coordinate's log prior, its slope and minus its curvature, (3, parameters)."""
        step = np.minimum(step, reach * np.minimum(point - self.lower, self.upper - point))
        points = point + np.outer([-1.0, 0.0, 1.0], step)
        values = (
            self.priors.log_density(self.surface.to_theta(points)) + points * self.surface.logged
        )
        below, here, above = np.maximum(values, -1e100)
        bend = np.maximum((2.0 * here - below - above) / step**2, 0.0)
        return np.array([here, (above - below) / (2.0 * step), bend])

    def _objective(self, point: Array) -> tuple[float, Array]:
        value, gradient = self.surface.objective(point)
        prior, slope, _ = self._prior(point)
        return value + prior.sum(), gradient + slope

    def _curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Array]:
        _, slope, bend = self._prior(point)
        for matrix in self.surface.curvatures(point, gradient - slope, far):
            yield matrix + np.diag(bend + 1e-6)

    def _covariance(self, mode: Array, gradient: Array) -> Array:
        _, slope, bend = self._prior(mode)
        for matrix in self.surface.curvatures(mode, gradient - slope, False):
            # Measured over the likelihood's width, a kink in the prior does not pass for certainty.
            broad = self._prior(mode, (np.abs(np.diag(matrix)) + 1.0) ** -0.5, 0.5)[2]
            factor, failed = linalg.lapack.dpotrf(matrix + np.diag(np.minimum(bend, broad) + 1e-2))
            if not failed:
                break
        return linalg.cho_solve((factor, False), np.eye(len(mode)))

    def _limits(self, row: int, standard: Array) -> tuple[Array, Array]:
        """Return a coordinate's limits, standardised given the coordinates before it."""
        slot = self.order[row]
        mean = self.centre[slot] + standard[:, :row] @ self.factor[row, :row]
        scale = self.factor[row, row]
        return (self.lower[slot] - mean) / scale, (self.upper[slot] - mean) / scale

    def draw(self, draws: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return scaled (draws, parameters) and their log-density, up to a constant."""
        size = len(self.centre)
        widths = generator.choice(_WIDTHS, draws, p=_SHARES)
        uniform = generator.uniform(1e-15, 1.0 - 1e-15, (size, draws)).T
        standard = np.asfortranarray(special.ndtri(uniform) * widths[:, None])
        components = np.tile(np.log(_SHARES) - size * np.log(_WIDTHS), (draws, 1))
        for row, slot in enumerate(self.order):
            if np.isfinite(self.lower[slot]) or np.isfinite(self.upper[slot]):
                lower, upper = self._limits(row, standard)
                standard[:, row] = widths * _quantile(
                    uniform[:, row], lower / widths, upper / widths
                )
                components -= _log_mass(lower[:, None] / _WIDTHS, upper[:, None] / _WIDTHS)
        components -= 0.5 * np.sum(standard**2, axis=1)[:, None] / _WIDTHS**2
        points = np.empty((draws, size))
        points[:, self.order] = self.centre[self.order] + standard @ self.factor.T
        points = np.clip(
            points, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf)
        )
        density = np.logaddexp.reduce(components, axis=1) - points[:, self.surface.logged].sum(
            axis=1
        )
        return self.surface.to_theta(points), density


def _mirrored(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Reflect intervals into the left tail, where the normal's log probabilities are accurate."""
    flip = upper > -lower
    high = special.log_ndtr(np.where(flip, -lower, upper))
    return flip, np.exp(special.log_ndtr(np.where(flip, -upper, lower)) - high), high


def _log_mass(lower: Array, upper: Array) -> Array:
    _, ratio, high = _mirrored(lower, upper)
    return high + np.log1p(-ratio)


def _quantile(uniform: Array, lower: Array, upper: Array) -> Array:
    flip, ratio, high = _mirrored(lower, upper)
    uniform = np.where(flip, 1.0 - uniform, uniform)
    return np.where(flip, -1.0, 1.0) * special.ndtri_exp(
        high + np.log(ratio + uniform * (1.0 - ratio))
    )
