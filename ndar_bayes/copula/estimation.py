"""The weights and degrees of freedom that maximise the copula's likelihood.

Each step maximises the likelihood's quadratic approximation over weights that are at least 0 and sum to
1, and is halved until the likelihood rises. The covariance is the sandwich A^-1 B A^-1 along the
directions that keep the sum, where A is the information and B the variance of the summed slopes. It takes
the first step as known.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ndar_bayes.copula import components, density
from ndar_bayes.copula.history import History
from ndar_bayes.copula.triangles import Components
from ndar_bayes.support.arrays import Array, one_blas_thread, threaded
from ndar_bayes.support.doubts import Doubt

# With fewer periods, the last two thirds have hardly more than one for each parameter.
FEWEST_PERIODS = 20
# The identity keeps this much weight, so that R has an inverse whatever the data.
LEAST_IDENTITY = 1e-4
# Beyond the upper end, a t copula cannot be told from the normal one.
NU_RANGE = (2.0, 500.0)
# A period's information grows with its nodes and its cost with their cube. So a large panel is read in
# some of its periods only: those that give this many observations, but no fewer periods than this.
_ENOUGH_CELLS = 50_000
_FEWEST_READ = 60
_MOST_STEPS = 50
_MOST_HALVINGS = 12
# The search ends when a step promises less log-likelihood than this, a twentieth of a standard error.
_TOLERANCE = 1e-3


class Estimate(NamedTuple):
    """The (components,) weights and nu. The covariance is theirs, with 1 / nu last."""

    weights: Array
    nu: float
    covariance: Array
    doubts: tuple[Doubt, ...] = ()


def ages_to_fit(nodes: int, periods: int) -> Array:
    """Pick the periods to estimate on from the last two thirds. Earlier correlations have little data."""
    first = periods // 3
    count = min(periods - first, max(_ENOUGH_CELLS // nodes, _FEWEST_READ))
    return np.linspace(first, periods - 1, count).round().astype(int)


@dataclass(frozen=True, eq=False)
class Objective:
    """The copula's likelihood on the `ages_to_fit`. `counted` marks its nodes, (nodes,) bool."""

    history: History
    networks: Mapping[str, components.Similarities]
    counted: Array

    @cached_property
    def ages(self) -> Array:
        """The periods that it sums."""
        return ages_to_fit(*self.history.scores.shape)

    def parts(
        self, weights: Array, nu: float, stretch: slice = slice(None)
    ) -> Iterator[tuple[Components, density.Derivatives]]:
        """Yield the components and the derivatives of a stretch of the ages, a few periods at a time."""
        ages = self.ages[stretch]
        observed = self.history.observed[:, ages].T & self.counted
        scores = self.history.scores[:, ages].T * observed
        x = np.array([density.t_quantiles(scores, each) for each in density.neighbouring_nus(nu)])
        for rows, matrices in components.at_ages(self.history, self.networks, ages):
            yield matrices, density.derivatives(matrices, weights, nu, x[:, rows], observed[rows])

    def at(self, point: Array) -> tuple[float, Array, Array]:
        """Return the value, the (periods, parameters) slopes and the information at weights and 1 / nu."""

        def summarise(stretch: slice) -> list[tuple[Array, Array, Array]]:
            parts = self.parts(point[:-1], 1.0 / point[-1], stretch)
            return [(each.values, each.slopes, each.information) for _, each in parts]

        stretches = components.stretches(len(self.counted), len(self.ages))
        found = chain.from_iterable(threaded(summarise, stretches))
        values, slopes, information = zip(*found, strict=True)
        return np.concatenate(values).sum(), np.vstack(slopes), np.sum(information, axis=0)


@one_blas_thread()
def estimate(objective: Objective, start: Array | None = None) -> Estimate:
    """Maximise from a `start` of weights and 1 / nu; by default equal weights and nu = 10."""
    count = len(components.names(objective.networks))
    point = np.append(np.full(count, 1.0 / count), 0.1) if start is None else start
    value, slopes, information = objective.at(point)
    converged = False
    for _ in range(_MOST_STEPS):
        step, promise = _step(point, slopes, _positive(information, slopes))
        if converged := promise < _TOLERANCE:
            break
        for _ in range(_MOST_HALVINGS):
            trial = objective.at(point + step)
            if trial[0] > value:
                break
            step /= 2.0
        else:
            break
        point, (value, slopes, information) = point + step, trial
    weights = np.where(point[:-1] < 1e-9, 0.0, point[:-1])
    covariance = _sandwich(_positive(information, slopes), slopes)
    nu = float(1.0 / point[-1])
    return Estimate(weights / weights.sum(), nu, covariance, tuple(_doubts(converged, nu)))


def _doubts(converged: bool, nu: float) -> Iterator[Doubt]:
    if not converged:
        message = (
            "The search for the copula's weights did not converge. Look for stale series or extreme "
            "values, or forecast from resampled residuals."
        )
        yield Doubt("copula's search", message)
    if np.isclose(nu, NU_RANGE[0]):
        message = (
            "The copula's nu fell to its lower limit, so the risk of portfolios may be wrong. Look "
            "for periods in which most nodes stand still, and make those NaN."
        )
        yield Doubt("copula's nu", message)


def _positive(information: Array, slopes: Array) -> Array:
    """Return the information, made positive semidefinite.

    Away from the maximum, the row of 1 / nu can make it indefinite. That row is then reduced to its
    diagonal, or to the sum of its squared slopes if the diagonal is not positive.
    """
    if np.linalg.eigvalsh(information)[0] >= -1e-10 * np.trace(information):
        return information
    in_nu = information[-1, -1] if information[-1, -1] > 0 else np.sum(slopes[:, -1] ** 2)
    return linalg.block_diag(information[:-1, :-1], in_nu)


def _step(point: Array, slopes: Array, information: Array) -> tuple[Array, float]:
    """Return the allowed step that is best for the quadratic approximation, and its gain there."""
    slope, count = slopes.sum(axis=0), len(point) - 1
    lowest = np.array([LEAST_IDENTITY, *np.zeros(count - 1), 1.0 / NU_RANGE[1]])
    highest = np.append(np.ones(count), 1.0 / NU_RANGE[0])
    # In these units the information has ones on its diagonal.
    units = np.maximum(information.diagonal(), 1e-12) ** -0.5
    curvature, pull = information * np.outer(units, units), slope * units
    total = np.append(units[:-1], 0.0) / units[:-1].max()
    found = optimize.minimize(
        lambda step: (step @ curvature @ step / 2.0 - pull @ step, curvature @ step - pull),
        np.zeros(len(point)),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds((lowest - point) / units, (highest - point) / units),
        constraints=optimize.LinearConstraint(total, 0.0, 0.0),
        options={"ftol": 1e-10, "maxiter": 200},
    )
    return np.clip(point + found.x * units, lowest, highest) - point, -found.fun


def _sandwich(information: Array, slopes: Array) -> Array:
    """Return the covariance, with NaN for weights whose components cannot be told apart.

    A weight at zero counts as free, so that it claims no more precision than the data gives it.
    """
    along = linalg.null_space(np.append(np.ones(len(information) - 1), 0.0)[None])
    sizes, directions = np.linalg.eigh(along.T @ information @ along)
    directions, informed = along @ directions, sizes > 1e-12 * sizes[-1]
    bread = (directions[:, informed] / sizes[informed]) @ directions[:, informed].T
    influences = (slopes - slopes.mean(axis=0)) @ bread
    known = np.where(np.abs(directions[:, ~informed]).sum(axis=1) < 1e-4, 1.0, np.nan)
    return influences.T @ influences * np.outer(known, known)
