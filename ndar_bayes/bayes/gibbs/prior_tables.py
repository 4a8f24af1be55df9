"""The priors of the shared parameters, centres and spreads, as tables that compiled code can read.

A prior may be of any family, and only SciPy knows its density. So its logarithm is tabulated as a parabola
between each two of some thousands of knots. That is exact for normal, exponential and uniform priors.
For the others `largest_error` measures the difference at the draws.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.gibbs.hierarchy import TopPrior
from ndar_bayes.equations.prior import is_flat
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled

# Distances from a middle, in units of a scale. They grow by 2% a knot, up to 1e8.
_AROUND = np.sinh(np.linspace(-19.0, 19.0, 1901))
# Distances from a limit, where a density may have a pole. They grow by 12% a knot.
_FROM_LIMIT = np.geomspace(1e-100, 1.0, 2001)
# The interquartile range of the standard normal distribution.
_NORMAL_QUARTILES = 1.349


class PriorTables(NamedTuple):
    """The log-densities of scaled parameters, in the user's units.

    Attributes
    ----------
    starts : (parameters + 1,) int array
        Where each parameter's rows begin.
    knots : (rows,) array
    parabolas : (rows, 3) array
        The coefficients of 1, d and d^2, where d is the distance from the row's knot.
    """

    starts: Array
    knots: Array
    parabolas: Array


def exact_log_density(entry: TopPrior, values: Array) -> Array:
    """Return a prior's log-density at a vector of scaled values."""
    found = entry.prior.log_density(values[:, None] * entry.unit)
    return found[:, min(entry.element, found.shape[1] - 1)]


def quantiles(entry: TopPrior, probabilities: Sequence[float]) -> Array:
    """Return the scaled quantiles of a proper prior."""
    found = entry.prior.quantile(np.array(probabilities)[:, None]) / entry.unit
    return found[:, min(entry.element, found.shape[1] - 1)]


def median_and_scale(entry: TopPrior) -> tuple[float, float]:
    """Return a prior's scaled median, and a standard deviation from its quartiles; infinite if flat."""
    if is_flat(entry.prior):
        return 0.0, np.inf
    lower, median, upper = quantiles(entry, [0.25, 0.5, 0.75])
    return median, (upper - lower) / _NORMAL_QUARTILES


def tabulate(entries: Sequence[TopPrior], estimates: Array, errors: Array) -> PriorTables:
    """Tabulate priors, most finely around their medians, their limits and the estimates."""
    all_knots, all_parabolas = [], []
    for entry, estimate, error in zip(entries, estimates, errors, strict=True):
        knots = _knots(entry, estimate, error)
        widths = np.diff(knots)
        at_knots = exact_log_density(entry, knots)
        left, right = at_knots[:-1], at_knots[1:]
        middle = exact_log_density(entry, knots[:-1] + 0.5 * widths)
        with np.errstate(all="ignore"):
            linear = (4.0 * middle - 3.0 * left - right) / widths
            quadratic = 2.0 * (left - 2.0 * middle + right) / widths**2
        parabolas = np.column_stack([left, linear, quadratic])
        # Over a very short interval the differences are mere rounding, and would give absurd slopes.
        with np.errstate(invalid="ignore"):
            parabolas[np.abs(right - left) + np.abs(middle - left) < 1e-10, 1:] = 0.0
        # The last knot starts no interval.
        parabolas = np.vstack([parabolas, np.full(3, np.nan)])
        parabolas[~np.isfinite(parabolas).all(axis=1)] = -np.inf, 0.0, 0.0
        all_knots.append(knots)
        all_parabolas.append(parabolas)
    starts = np.cumsum([0, *map(len, all_knots)], dtype=np.int64)
    return PriorTables(starts, np.concatenate(all_knots), np.vstack(all_parabolas))


def _knots(entry: TopPrior, estimate: float, error: float) -> Array:
    lower, upper = np.array(entry.prior.support) / entry.unit
    median, scale = median_and_scale(entry)
    if not np.isfinite(scale):
        median, scale = estimate, error
    knots = np.concatenate(
        [
            median + scale * _AROUND,
            estimate + error * _AROUND,
            lower + scale * _FROM_LIMIT,
            upper - scale * _FROM_LIMIT,
        ]
    )
    return np.unique(knots[np.isfinite(knots) & (knots >= lower) & (knots <= upper)])


@compiled
def log_prior(tables: PriorTables, entry: int, value: float) -> tuple[float, float]:
    """Return one parameter's log-density and its derivative."""
    low, high = tables.starts[entry], tables.starts[entry + 1] - 1
    if not tables.knots[low] <= value < tables.knots[high]:
        return -np.inf, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if tables.knots[middle] <= value:
            low = middle
        else:
            high = middle
    distance = value - tables.knots[low]
    linear, quadratic = tables.parabolas[low, 1], tables.parabolas[low, 2]
    density = tables.parabolas[low, 0] + distance * (linear + distance * quadratic)
    return density, linear + 2.0 * distance * quadratic


def largest_error(tables: PriorTables, entries: Sequence[TopPrior], tops: Array) -> float:
    """Return the largest error of the joint log prior at (draws, parameters)."""
    errors = np.zeros(len(tops))
    for at, entry in enumerate(entries):
        own = slice(tables.starts[at], tables.starts[at + 1])
        rows = own.start + np.searchsorted(tables.knots[own], tops[:, at], side="right") - 1
        distances = tops[:, at] - tables.knots[rows]
        constant, linear, quadratic = tables.parabolas[rows].T
        errors += constant + distances * (linear + distances * quadratic)
        errors -= exact_log_density(entry, tops[:, at])
    return float(np.abs(errors).max())
