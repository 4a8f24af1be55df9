"""The calibration of the variables for which the user chose an informative prior.

Where the data counts for less, such a prior must count for more, and it must not be widened along with the
data. So these variables are drawn anew from the sandwich posterior of Mueller (2013),

    prior(x) * exp(-(x - estimate)' V^-1 (x - estimate) / 2).

They are drawn one after another, each on a grid, so that a prior may have any shape. Each allows for the
priors of the later ones by expectation propagation. The prior of a pooled variable is that of its centre,
which the average of its members estimates with the further variance spread^2 / members.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.calibration.common_variables import CommonVariables
from ndar_bayes.bayes.proposal import expectation_propagation
from ndar_bayes.bayes.proposal.marginals import Grid, likelihood_points, prior_grids
from ndar_bayes.equations.prior import is_flat
from ndar_bayes.support.arrays import Array, spans

# A prior is informative if it changes some probability by more than this, as a shift of an eighth of a
# standard deviation does. A weaker one is treated as a default prior is.
_LEAST_CHANGE = 0.05
# Each draw takes a whole grid.
_DRAWS_AT_ONCE = 4096


class Informative(NamedTuple):
    """A shared parameter or a centre that has an informative prior.

    Attributes
    ----------
    position : int
        Its place, or that of its average, among the common variables.
    grid : Grid
    extra_variance : float
        Of the average around the centre; 0 for a shared parameter.
    draws : (draws,) array
        Its plain draws.
    """

    position: int
    grid: Grid
    extra_variance: float
    draws: Array


def find(
    common: CommonVariables, chosen: Collection[str], estimates: Array, variances: Array
) -> list[Informative]:
    """Return the informative ones among the `chosen` variables, for (size,) calibrated estimates."""
    priors, found = common.priors, []
    lowest = common.from_natural(priors.layout.lower[common.first_slots])
    highest = common.from_natural(priors.layout.upper[common.first_slots])
    for variable in common.variables:
        name, positions = variable.block.name, variable.positions
        if name not in chosen or is_flat(priors.by_name[name]):
            continue
        draws, extra = common.draws[:, positions], np.zeros(common.size)
        if variable.block.varies_by:
            draws = variable.centres
            spreads = variable.spreads * (draws if variable.block.range.logged else 1.0)
            extra[positions] = np.mean(spreads**2, axis=0) / len(variable.slots)
        errors = np.sqrt(variances + extra)
        points = likelihood_points(estimates, errors)
        units = priors.units[variable.slots[0]]
        grids = prior_grids(priors.by_name[name], units, common.to_natural(points)[:, positions])
        for element, grid in enumerate(grids):
            position = positions.start + element
            grid = _on_common_scale(common, position, grid)
            edges = np.unique(np.clip(points[:, position], lowest[position], highest[position]))
            flat = Grid(edges, np.log(np.diff(edges)))
            if len(edges) < 2 or _differ(grid, flat, estimates[position], errors[position]):
                found.append(Informative(position, grid, extra[position], draws[:, element]))
    return found


def _on_common_scale(common: CommonVariables, position: int, grid: Grid) -> Grid:
    edges = common.from_natural(np.repeat(grid.edges[:, None], common.size, axis=1))[:, position]
    # The logarithm takes an edge at the limit to minus infinity.
    first = int(np.isinf(edges[0]))
    return Grid(edges[first:], grid.log_prior[first:])


def _differ(grid: Grid, flat: Grid, estimate: float, error: float) -> bool:
    """Tell whether a prior gives another posterior than a flat one, by their total variation."""
    probabilities = []
    edges = np.union1d(grid.edges, flat.edges)
    for each in (grid, flat):
        cumulative = np.append(0.0, np.cumsum(np.exp(each.log_masses(estimate, error))))
        probabilities.append(np.diff(np.interp(edges, each.edges, cumulative)))
    return bool(0.5 * np.abs(probabilities[0] - probabilities[1]).sum() > _LEAST_CHANGE)


def draw(
    grids: Sequence[Grid],
    estimates: Array,
    covariance: Array,
    draws: int,
    generator: np.random.Generator,
) -> Array:
    """Return (draws, variables) from the grids' priors times the normal distribution."""
    if not grids:
        return np.empty((draws, 0))
    factors = {position: grid.moments for position, grid in enumerate(grids)}
    sites, _ = expectation_propagation.fit_sites(estimates, covariance, factors)
    order = np.arange(len(grids))
    shift, factor = expectation_propagation.sequential_law(covariance, sites, order)
    values, noise = np.empty((2, draws, len(grids)))
    for rows in spans(draws, _DRAWS_AT_ONCE):
        for position, grid in enumerate(grids):
            mean = estimates[position] + shift[position]
            mean = mean + noise[rows, :position] @ factor[position, :position]
            deviation = factor[position, position]
            cumulative = np.cumsum(np.exp(grid.log_masses(mean, deviation)), axis=1)
            intervals = np.sum(cumulative[:, :-1] < generator.random((len(mean), 1)), axis=1)
            within = generator.random(len(mean)) * np.diff(grid.edges)[intervals]
            values[rows, position] = grid.edges[intervals] + within
            noise[rows, position] = (values[rows, position] - mean) / deviation
    return values
