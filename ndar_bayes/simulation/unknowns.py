"""The missing values of the last periods, as a joint distribution around their expectations."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ndar_bayes.equations.averages import OWN
from ndar_bayes.simulation.process import Process
from ndar_bayes.support.arrays import Array

# The time of a period is quadratic in the factors. Beyond this many, random combinations of them stand in.
# That keeps each value's variance, and gives its correlations an error of 1 / sqrt(1000), or 0.03.
MOST_FACTORS = 1000


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Each missing value is its expectation plus its row of `loadings` times standard factors.

    Attributes
    ----------
    lags, nodes : (values,) int arrays
        How many periods before the next one each value lies, and its node.
    loadings : (values, factors) array
        Scaled.
    """

    lags: Array
    nodes: Array
    loadings: Array

    @classmethod
    def none(cls) -> Self:
        """Return those of a past without gaps."""
        return cls(np.empty(0, int), np.empty(0, int), np.empty((0, 0)))

    @property
    def factors(self) -> int:
        """The number of factors."""
        return int(self.loadings.shape[1])

    def combined(self, weights: Array) -> Self:
        """Return them for (factors, columns) combinations of the factors, such as one draw a column."""
        return replace(self, loadings=self.loadings @ weights)

    def at(self, lag: int, nodes: int) -> Array:
        """Return one period's (nodes, factors) loadings, which are zero where a value is known."""
        out, rows = np.zeros((nodes, self.factors)), self.lags == lag
        out[self.nodes[rows]] = self.loadings[rows]
        return out

    def in_next_mean(self, process: Process, theta: Array, averaged_lags: int) -> Array:
        """Return the next mean's (nodes, factors) loadings.

        Only up to `averaged_lags` do the averages over other nodes hold the missing values.
        """
        layout, out = process.layout, np.zeros((process.nodes, self.factors))
        for slots, term, source in layout.linear_terms("mean", "Forecasts"):
            if term.lag in self.lags and (source.average == OWN or term.lag <= averaged_lags):
                weights = process.weights[layout.sources.index(source)]
                out += theta[slots, None] * weights.of(self.at(term.lag, process.nodes))
        return out

    def add_to(self, process: Process, averaged_lags: int) -> None:
        """Add the loadings to a process's past values, with one factor for each of its paths."""
        for lag in np.unique(self.lags).tolist():
            process.revise(lag, self.at(lag, process.nodes), in_averages=lag <= averaged_lags)

    def one_period_on(self, nodes: Array, loadings: Array, depth: int) -> Self:
        """Add a period's missing values, whose loadings may have more factors, and keep `depth` periods."""
        kept = self.lags < depth
        older = np.pad(self.loadings[kept], ((0, 0), (0, loadings.shape[1] - self.factors)))
        return type(self)(
            np.append(self.lags[kept] + 1, np.ones(len(nodes), int)),
            np.append(self.nodes[kept], nodes),
            _with_fewer_factors(np.vstack([older, loadings])),
        )


def unit_loadings(values: int) -> Array:
    """Return the (values, factors) loadings of independent values of variance 1."""
    if values <= MOST_FACTORS:
        return np.eye(values)
    directions = np.random.default_rng(0).standard_normal((values, MOST_FACTORS))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _with_fewer_factors(loadings: Array) -> Array:
    """Keep the covariance with no more factors than values, or nearly keep it with `MOST_FACTORS`."""
    values, factors = loadings.shape
    if min(values, factors) > MOST_FACTORS:
        fewer = loadings @ unit_loadings(factors)
        sizes = np.linalg.norm(loadings, axis=1) / np.maximum(np.linalg.norm(fewer, axis=1), 1e-300)
        return fewer * sizes[:, None]
    if not values:
        return np.empty((0, 0))
    return np.linalg.qr(loadings.T, "r").T if factors > values else loadings
