"""An approximation q to the posterior that can be drawn from, and whose density is known exactly.

It is the independence sampler's proposal, and gives NUTS its start and its scales. The basis is the
Laplace approximation, a normal distribution at the posterior mode. Variance terms stay on their natural
scale, where the likelihood is close to normal even when zero cuts through it: on the log scale the
posterior would have a long left tail that no normal or t fits. So the distribution must be truncated at the
limits.

Coordinates are drawn one after another, as in the GHK simulator (Geweke, Hajivassiliou and Keane).
With the centre m and a lower triangular factor L, x = m + L e, and e[i] is a normal of standard
deviation s, truncated so that x[i] is within its limits given e[1], ..., e[i - 1]. No draw is wasted,
however far outside the limits the centre lies. The density is

    q(x) = constant * sum over k of share[k] * product over i of N(e[i]; 0, s[k]^2) / Z[i, k],

where Z[i, k] is the probability of coordinate i's interval. The sum is a mixture of three widths s,
whose wider parts keep the importance weights, posterior / q, small in the tails.

Three refinements bring q closer to the posterior:

- m and L allow for the limits of the coordinates yet to be drawn, by expectation propagation.
- A rough prior, one with a spike or a kink, enters as it is: its coordinate is drawn first, on a grid,
  from the prior times the likelihood's normal distribution.
- Given a pivot, x holds the variance's coefficients as a log size and shares; see `size_and_shares`.
"""

from functools import partial

import numpy as np
from scipy import special

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal import expectation_propagation, truncated_normal
from ndar_bayes.bayes.proposal.expectation_propagation import TiltedMoments
from ndar_bayes.bayes.proposal.laplace import LogPosterior
from ndar_bayes.bayes.proposal.marginals import Grid, Marginals
from ndar_bayes.qmle import search
from ndar_bayes.support.arrays import Array

# The mixture's widths s, and their shares.
_WIDTHS = np.array([1.02, 1.5, 3.0])
_MIXTURE_SHARES = np.array([0.92, 0.07, 0.01])
# Limits and rough priors move the mass away from the mode. If one adds more than this share to a
# coordinate's precision, the Laplace approximation is fitted again, at the mean.
_REFIT_PRECISION_SHARE = 0.1
_MOST_LAPLACE_FITS = 2


class Approximation:
    """The distribution q, found by optimising from the scaled parameters `start`.

    With a `pivot`, a draw may put that one coefficient below zero, where the posterior has no density.

    Attributes
    ----------
    centre, lower, upper : (parameters,) arrays
        m, and the limits of x.
    order : (parameters,) int array
        The slots in the order of drawing.
    factor : (parameters, parameters) array
        L, in that order.
    """

    def __init__(
        self,
        surface: search.Surface,
        priors: Priors,
        marginals: Marginals,
        start: Array,
        pivot: int | None = None,
    ) -> None:
        self.surface = surface
        self.priors = priors
        self._grids = marginals.rough
        posterior = LogPosterior(surface, priors, marginals)
        self.lower = posterior.lower.copy()
        self.upper = posterior.upper
        if pivot is not None:
            # The pivot's slot holds the log size, which has no limit.
            self.lower[pivot] = -np.inf

        point = posterior.mode(start)
        for _ in range(_MOST_LAPLACE_FITS):
            centre, covariance, self._shares = posterior.laplace(point, pivot)
            sites, mean = expectation_propagation.fit_sites(centre, covariance, self._factors())
            if not np.any(sites.precisions * covariance.diagonal() > _REFIT_PRECISION_SHARE):
                break
            if self._shares:
                mean, _ = self._shares.to_points(mean)
            point = np.clip(mean, *posterior.interior())

        # Rough priors come first, and then the coordinates whose limits bind most.
        distance_to_limit = np.minimum(centre - self.lower, self.upper - centre)
        deviations = np.sqrt(covariance.diagonal())
        self.order = np.lexsort((distance_to_limit / deviations, posterior.is_smooth))
        shift, self.factor = expectation_propagation.sequential_law(covariance, sites, self.order)
        self.centre = centre
        self.centre[self.order] += shift

    def _factors(self) -> dict[int, TiltedMoments]:
        """Return, by slot, what multiplies the normal distribution: a pair of limits, or a rough prior."""
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)).tolist()
        limits: dict[int, TiltedMoments] = {
            slot: partial(truncated_normal.moments, self.lower[slot], self.upper[slot])
            for slot in bounded
        }
        return limits | {slot: grid.moments for slot, grid in self._grids.items()}

    def draw(self, draws: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return scaled (draws, parameters) and their log-density, up to a constant."""
        points, log_density = self._draw_coordinates(draws, generator)
        log_jacobian = np.zeros(draws)
        if self._shares:
            points, log_jacobian = self._shares.to_points(points)
        log_jacobian += points[:, self.surface.logged].sum(axis=1)
        return self.surface.to_theta(points), log_density - log_jacobian

    def _draw_coordinates(self, draws: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return x, (draws, parameters), and log q(x)."""
        size = len(self.centre)
        on_grids = len(self._grids)
        components = generator.choice(len(_WIDTHS), draws, p=_MIXTURE_SHARES)
        widths = _WIDTHS[components]
        uniform = generator.uniform(1e-15, 1.0 - 1e-15, (size, draws)).T
        # This is e. The columns of bounded and rough coordinates are replaced in the loop.
        noise = np.asfortranarray(special.ndtri(uniform) * widths[:, None])
        # The logarithm of each term of q's sum, (draws, widths).
        log_constants = np.log(_MIXTURE_SHARES) - (size - on_grids) * np.log(_WIDTHS)
        log_terms = np.tile(log_constants, (draws, 1))

        from_grids = {}
        for row, slot in enumerate(self.order):
            # The first coordinate has one mean for all draws, and is spared the work for each.
            earlier = noise[:, :row] if row else noise[:1, :0]
            mean = self.centre[slot] + earlier @ self.factor[row, :row]
            scale = self.factor[row, row]
            if slot in self._grids:
                grid = self._grids[slot]
                values, log_densities = _draw_on_grid(grid, mean, scale, components, generator)
                from_grids[slot] = values
                noise[:, row] = (values - mean) / scale
                log_terms += log_densities
            elif np.isfinite(self.lower[slot]) or np.isfinite(self.upper[slot]):
                lower = (self.lower[slot] - mean) / scale
                upper = (self.upper[slot] - mean) / scale
                standard = truncated_normal.quantile(
                    uniform[:, row], lower / widths, upper / widths
                )
                noise[:, row] = widths * standard
                log_terms -= truncated_normal.log_mass(
                    lower[:, None] / _WIDTHS, upper[:, None] / _WIDTHS
                )
        squared_distances = np.sum(noise[:, on_grids:] ** 2, axis=1)
        log_terms -= 0.5 * squared_distances[:, None] / _WIDTHS**2

        points = np.empty((draws, size))
        points[:, self.order] = self.centre[self.order] + noise @ self.factor.T
        # Inside a narrow spike, recomputing a value from its noise would round it off.
        for slot, values in from_grids.items():
            points[:, slot] = values
        strictly_inside = np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf)
        return np.clip(points, *strictly_inside), np.logaddexp.reduce(log_terms, axis=1)


def _draw_on_grid(
    grid: Grid, mean: Array, scale: float, components: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Draw an interval under each draw's mixture component, and then a uniform value within it.

    Returns the (draws,) values, and their (draws, widths) log-densities under every component.
    """
    draws = len(components)
    # `mean` has one element for each draw, or one for all.
    rows = np.arange(draws) % len(mean)
    log_masses = np.stack([grid.log_masses(mean, scale * width) for width in _WIDTHS], axis=1)
    cumulative = np.cumsum(np.exp(log_masses), axis=2)[rows, components]
    intervals = np.sum(cumulative[:, :-1] < generator.random((draws, 1)), axis=1)
    lengths = np.diff(grid.edges)[intervals]
    values = grid.edges[intervals] + lengths * generator.random(draws)
    return values, log_masses[rows, :, intervals] - np.log(lengths)[:, None]
