"""Each parameter's approximate marginal posterior on a grid, to find the priors that are rough.

With the estimate c and its standard error s, an interval with the middle x has

    posterior mass proportional to prior mass * exp(-(x - c)^2 / (2 s^2)).

A prior is rough if no quadratic follows its logarithm where that mass lies: it has a spike or a kink,
or it is omega's lognormal beside zero. A Laplace approximation misses such shapes, so the proposal
draws those parameters from the grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.prior import Prior, is_flat
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array

# The grid joins the likelihood's points, in standard errors, with the prior's quantiles.
_FAR = np.geomspace(6.5, 40.0, 16)
_STANDARD_ERRORS = np.concatenate([-_FAR, np.linspace(-6.0, 6.0, 97), _FAR])
_PROBABILITIES = special.expit(np.linspace(-14.0, 14.0, 113))
# A log prior is rough if its best quadratic misses it by this root mean square, which would put an
# error of a tenth into the importance weights.
_ROUGH_RESIDUAL = 0.1
# Within this many standard errors of zero, log omega is further from normal than omega is.
_NEAR_ZERO = 4.0
# A spike is where the posterior's density exceeds this, per standard error: ten times the height of a
# normal distribution, which is 0.4.
_SPIKE_DENSITY = 4.0
# The grid's masses are approximate. So the inside or the outside of a spike counts as missed only if
# it should hold this share of the posterior,
_NOTABLE_MASS = 0.02
# and the draws give it less than this part of its due.
_LEAST_PART_DRAWN = 1.0 / 3.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Intervals of one scaled parameter: their (intervals + 1,) edges and log prior masses."""

    edges: Array
    log_prior: Array

    @property
    def middles(self) -> Array:
        """The middle of each interval."""
        return 0.5 * (self.edges[1:] + self.edges[:-1])

    def log_masses(self, mean: Array | float, deviation: float) -> Array:
        """Return the intervals' log-probabilities under a normal likelihood, (..., intervals)."""
        distances = (self.middles - np.expand_dims(mean, -1)) / deviation
        return special.log_softmax(self.log_prior - 0.5 * distances**2, axis=-1)

    def moments(self, mean: float, deviation: float) -> tuple[float, float]:
        """Return the mean and the variance under a normal likelihood."""
        masses = np.exp(self.log_masses(mean, deviation))
        grid_mean = float(masses @ self.middles)
        variances_within = np.diff(self.edges) ** 2 / 12.0
        return grid_mean, masses @ ((self.middles - grid_mean) ** 2 + variances_within)


def likelihood_points(estimates: Array, errors: Array) -> Array:
    """Return (points, variables) that resolve normal likelihoods with these estimates and errors."""
    return estimates + np.outer(_STANDARD_ERRORS, errors)


def prior_grids(prior: Prior, units: Array, points: Array) -> list[Grid]:
    """Return a grid for each scaled element of a variable, with the (points, elements) among its edges."""
    points = np.vstack([points, prior.quantile(_PROBABILITIES[:, None]) / units])
    lower, upper = prior.support
    edges = np.sort(np.clip(points, lower / units, upper / units), 0)
    log_densities = prior.log_density(0.5 * (edges[1:] + edges[:-1]) * units)
    grids = []
    for column, unit in enumerate(units):
        distinct, first = np.unique(edges[:, column], return_index=True)
        log_masses = log_densities[first[1:] - 1, column] + np.log(np.diff(distinct))
        # A density may be infinite at its limit, but no interval holds more than everything.
        grids.append(Grid(distinct, np.clip(log_masses, -1e100, -np.log(unit))))
    return grids


class Marginals:
    """The rough priors, given each parameter's estimate beyond any bound and its standard error.

    Attributes
    ----------
    rough : dict of Grid
        By slot.
    logged : (parameters,) bool array
        Those whose posterior is closer to normal on the log scale.
    scalable : (parameters,) bool array
        The variance's coefficients that can be split into a size and shares: those bounded only at
        zero, and without a rough prior of the user's.
    """

    def __init__(self, priors: Priors, centre: Array, errors: Array) -> None:
        self._priors = priors
        self._centre = centre
        self._errors = errors
        self.rough: dict[int, Grid] = {}
        layout = priors.layout
        near_zero = centre < _NEAR_ZERO * errors
        for name, block in priors.blocks.items():
            # nu's likelihood levels off, and is nothing like normal.
            if block.varies_by or layout.tails[block.start]:
                continue
            if name in priors.by_name and not is_flat(priors.by_name[name]):
                for slot, grid in self._grids(name).items():
                    if (block.range.logged and near_zero[slot]) or self._is_rough(slot, grid):
                        self.rough[slot] = grid
        near_zero[list(self.rough)] = True
        self.logged = layout.tails | (layout.logged & ~near_zero)
        self.scalable = (layout.kinds == "variance") & (priors.lower == 0) & np.isinf(priors.upper)
        has_users_prior = layout.among(*layout.specification.priors)
        self.scalable[[slot for slot in self.rough if has_users_prior[slot]]] = False

    def _grids(self, name: str) -> dict[int, Grid]:
        priors, slots = self._priors, self._priors.blocks[name].slots
        around = likelihood_points(self._centre[slots], self._errors[slots])
        found = prior_grids(priors.by_name[name], priors.units[slots], around)
        return dict(enumerate(found, slots.start))

    def masses(self, slot: int, grid: Grid) -> Array:
        """Return a parameter's approximate posterior over the intervals of its grid."""
        return np.exp(grid.log_masses(self._centre[slot], self._errors[slot]))

    def _is_rough(self, slot: int, grid: Grid) -> bool:
        """Fit a quadratic to the log prior by least squares, weighted by the posterior masses."""
        masses = self.masses(slot, grid)
        root_weights = np.sqrt(masses)
        distances = (grid.middles - masses @ grid.middles) / self._errors[slot]
        design = np.vander(distances, 3) * root_weights[:, None]
        log_densities = (grid.log_prior - np.log(np.diff(grid.edges))) * root_weights
        fitted = design @ np.linalg.lstsq(design, log_densities)[0]
        return bool(np.linalg.norm(log_densities - fitted) > _ROUGH_RESIDUAL)

    def missed_spikes(self, draws: Array, names: list[str]) -> list[str]:
        """Say where (draws, parameters) give a prior's spike far from its share of the posterior."""
        found: list[str] = []
        for slot, grid in self.rough.items():
            masses = self.masses(slot, grid)
            spike = masses / np.diff(grid.edges) > _SPIKE_DENSITY / self._errors[slot]
            intervals = np.searchsorted(grid.edges[1:-1], draws[:, slot])
            expected = masses[spike].sum()
            drawn = spike[intervals].mean()
            if _is_missed(expected, drawn) or _is_missed(1.0 - expected, 1.0 - drawn):
                found.append(
                    Message(
                        f"The prior of {names[slot]} has a spike that should hold about {expected:.0%} "
                        f"of the posterior, but it holds {drawn:.0%} of the draws: the sampler does not "
                        "cross into it and back. Use <sampler>, or a wider prior.",
                        sampler="auto",
                    )
                )
        return found


def _is_missed(expected: float, drawn: float) -> bool:
    return expected > _NOTABLE_MASS and drawn < _LEAST_PART_DRAWN * expected
