"""A truncated normal approximation to the posterior, which both samplers start from.

On the natural scale the likelihood of a variance term is close to normal even when zero cuts
through it. On the log scale the same posterior has a long left tail that no normal or t fits.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg, special

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal import expectation_propagation as look_ahead
from ndar_bayes.bayes.proposal.marginals import Grid, Marginals
from ndar_bayes.bayes.size_and_shares import PivotedShares, SizeAndShares
from ndar_bayes.qmle import newton, search

# The wider components keep the ratio of posterior to approximation bounded in the tails.
_WIDTHS = np.array([1.02, 1.5, 3.0])
_SHARES = np.array([0.92, 0.07, 0.01])
# A prior may be infinite or zero at its limit, so the search for the mode stays this far inside.
_MARGIN = 1e-6
# A limit or a rough prior is felt if it adds this share to a coordinate's precision.
_FELT = 0.1
_MOST_PARABOLAS = 2
# A limit this many standard deviations away is not.
_UNFELT = 5.0
# Gauss and Hermite's rule, for means over a law's quantiles. The closed form cancels far out in a tail.
_POINTS, _WEIGHTS = special.roots_hermitenorm(11)
_PROBABILITIES, _WEIGHTS = special.ndtr(_POINTS), _WEIGHTS / _WEIGHTS.sum()


class Approximation:
    """A mixture of normals around the posterior mode, cut off one coordinate after another.

    Each coordinate is drawn from its conditional normal within its limits (the GHK scheme), so
    no draw is wasted however far outside the centre lies, and the density is exact. Coordinates with
    a rough prior come first: their normal is the likelihood's alone, times the prior on its grid.

    With a `pivot`, the normals are in the coordinates of a `Cone`. A draw may then put that one
    coefficient below zero, where the posterior has no density.
    """

    def __init__(
        self,
        surface: search.Surface,
        priors: Priors,
        marginals: Marginals,
        start: Array,
        pivot: int | None = None,
    ) -> None:
        self.surface, self.priors, self._grids = surface, priors, marginals.rough
        self._smooth = ~np.isin(np.arange(len(start)), list(self._grids))
        self._lowest = self.surface.to_point(priors.lower)
        self._highest = self.surface.to_point(priors.upper)
        margin = _MARGIN * np.minimum(self._highest - self._lowest, 1.0)
        lowest, highest = self._lowest + margin, self._highest - margin
        for slot, grid in self._grids.items():
            # The mode of a rough posterior says little of where its mass is.
            lowest[slot] = highest[slot] = marginals.masses(slot, grid) @ grid.middles
        point = newton.maximise(
            self._objective, self._curvatures, self.surface.to_point(start), lowest, highest
        ).point
        self._pivot, self._members = pivot, marginals.scalable
        self.lower, self.upper = self._lowest.copy(), self._highest
        if pivot is not None:
            self.lower[pivot] = -np.inf
        for _ in range(_MOST_PARABOLAS):
            centre, covariance, self._cone = self._parabola(point)
            precisions, pulls, mean = look_ahead.sites(centre, covariance, self._cuts)
            if not np.any(precisions * covariance.diagonal() > _FELT):
                break
            # Cuts move the mass away from the mode, and the parabola should fit where the mass is.
            mean = self._cone.to_points(mean)[0] if self._cone else mean
            point = np.clip(mean, self._lowest + margin, self._highest - margin)
        room = np.minimum(centre - self.lower, self.upper - centre)
        self.order = order = np.lexsort((room / np.sqrt(np.diag(covariance)), self._smooth))
        shift, self.factor = look_ahead.foreseeing(
            covariance[np.ix_(order, order)], precisions[order], pulls[order]
        )
        self.centre = centre
        self.centre[order] += shift

    def _parabola(self, point: Array) -> tuple[Array, Array, PivotedShares | None]:
        """Return the centre and the covariance of the normal law that fits at a point, and their cone."""
        gradient, (_, slope, curvature) = self._objective(point)[1], self._prior(point)
        origin, moved, cone = point, gradient, None
        for matrix in self.surface.curvatures(point, gradient - slope, False):
            # Measured over the likelihood's width, a kink in the prior does not pass for certainty.
            broad = self._prior(point, (np.abs(np.diag(matrix)) + 1.0) ** -0.5, 0.5)[2]
            precision = matrix + np.diag(np.minimum(curvature, broad) + 1e-2)
            if self._pivot is not None:
                scaling = SizeAndShares.around(point, self._members, precision, self._pivot)
                cone = PivotedShares(scaling, self._pivot)
                origin, moved, precision = cone.expand(gradient, precision)
            factor, failed = linalg.lapack.dpotrf(precision)
            if not failed:
                break
        covariance = linalg.cho_solve((factor, False), np.eye(len(point)))
        return origin + covariance @ moved, covariance, cone

    @property
    def _cuts(self) -> dict[int, look_ahead.Cut]:
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)).tolist()
        cuts: dict[int, look_ahead.Cut] = {
            slot: partial(_truncated_moments, self.lower[slot], self.upper[slot])
            for slot in bounded
        }
        return cuts | {slot: grid.moments for slot, grid in self._grids.items()}

    def _prior(self, point: Array, step: Array | float = 1e-4, reach: float = 0.1) -> Array:
        """Return each smooth log prior, its slope and minus its curvature, (3, parameters)."""
        step = np.minimum(step, reach * np.minimum(point - self._lowest, self._highest - point))
        points = point + np.outer([-1.0, 0.0, 1.0], step)
        values = (
            self.priors.log_density(self.surface.to_theta(points)) + points * self.surface.logged
        )
        below, here, above = np.where(self._smooth, np.maximum(values, -1e100), 0.0)
        step = np.where(self._smooth, step, 1.0)
        curvature = np.maximum((2.0 * here - below - above) / step**2, 0.0)
        return np.array([here, (above - below) / (2.0 * step), curvature])

    def _objective(self, point: Array) -> tuple[float, Array]:
        value, gradient = self.surface.objective(point)
        prior, slope, _ = self._prior(point)
        return value + prior.sum(), gradient + slope

    def _curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Array]:
        _, slope, curvature = self._prior(point)
        for matrix in self.surface.curvatures(point, gradient - slope, far):
            yield matrix + np.diag(curvature + 1e-6)

    def draw(self, draws: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return scaled (draws, parameters) and their log-density, up to a constant."""
        size = len(self.centre)
        chosen = generator.choice(len(_WIDTHS), draws, p=_SHARES)
        widths = _WIDTHS[chosen]
        uniform = generator.uniform(1e-15, 1.0 - 1e-15, (size, draws)).T
        standard = np.asfortranarray(special.ndtri(uniform) * widths[:, None])
        components = np.tile(np.log(_SHARES) - self._smooth.sum() * np.log(_WIDTHS), (draws, 1))
        from_grids = {}
        for row, slot in enumerate(self.order):
            # The first coordinate has one mean for all draws, and is spared the work for each.
            earlier = standard[:, :row] if row else standard[:1, :0]
            mean = self.centre[slot] + earlier @ self.factor[row, :row]
            scale = self.factor[row, row]
            if slot in self._grids:
                from_grids[slot], densities = _on_grid(
                    self._grids[slot], mean, scale, chosen, generator
                )
                standard[:, row] = (from_grids[slot] - mean) / scale
                components += densities
            elif np.isfinite(self.lower[slot]) or np.isfinite(self.upper[slot]):
                lower, upper = (self.lower[slot] - mean) / scale, (self.upper[slot] - mean) / scale
                standard[:, row] = widths * _quantile(
                    uniform[:, row], lower / widths, upper / widths
                )
                components -= _log_mass(lower[:, None] / _WIDTHS, upper[:, None] / _WIDTHS)
        distances = np.sum(standard[:, len(self._grids) :] ** 2, axis=1)
        components -= 0.5 * distances[:, None] / _WIDTHS**2
        points = np.empty((draws, size))
        points[:, self.order] = self.centre[self.order] + standard @ self.factor.T
        # Inside a narrow spike, the way through `standard` would round a value off.
        for slot, values in from_grids.items():
            points[:, slot] = values
        points = np.clip(
            points, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf)
        )
        points, jacobian = self._cone.to_points(points) if self._cone else (points, np.zeros(draws))
        jacobian += points[:, self.surface.logged].sum(axis=1)
        return self.surface.to_theta(points), np.logaddexp.reduce(components, axis=1) - jacobian


def _on_grid(
    grid: Grid, mean: Array, scale: float, chosen: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Draw under each draw's `chosen` component; return the values and (draws, components) densities."""
    rows = np.arange(len(chosen)) % len(mean)
    log_masses = np.stack([grid.log_masses(mean, scale * width) for width in _WIDTHS], axis=1)
    cumulative = np.cumsum(np.exp(log_masses), axis=2)[rows, chosen]
    intervals = np.sum(cumulative[:, :-1] < generator.random((len(chosen), 1)), axis=1)
    lengths = np.diff(grid.edges)[intervals]
    values = grid.edges[intervals] + lengths * generator.random(len(chosen))
    return values, log_masses[rows, :, intervals] - np.log(lengths)[:, None]


def _mirrored(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Reflect intervals into the left tail, where the normal's log probabilities are accurate."""
    flip = upper > -lower
    high = special.log_ndtr(np.where(flip, -lower, upper))
    return flip, np.exp(special.log_ndtr(np.where(flip, -upper, lower)) - high), high


def _log_mass(lower: Array, upper: Array) -> Array:
    _, ratio, high = _mirrored(lower, upper)
    return high + np.log1p(-ratio)


def _truncated_moments(
    lower: float, upper: float, mean: float, deviation: float
) -> tuple[float, float]:
    """Return the mean and the variance of a normal law within limits, from its quantiles."""
    ends = (np.array([lower, upper]) - mean) / deviation
    if ends[0] < -_UNFELT and ends[1] > _UNFELT:
        return mean, deviation**2
    values = _quantile(_PROBABILITIES, *ends)
    middle = _WEIGHTS @ values
    return mean + deviation * middle, deviation**2 * max(_WEIGHTS @ (values - middle) ** 2, 1e-12)


def _quantile(uniform: Array, lower: Array, upper: Array) -> Array:
    flip, ratio, high = _mirrored(lower, upper)
    uniform = np.where(flip, 1.0 - uniform, uniform)
    return np.where(flip, -1.0, 1.0) * special.ndtri_exp(
        high + np.log(ratio + uniform * (1.0 - ratio))
    )
