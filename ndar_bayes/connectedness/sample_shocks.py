"""The sample covariance of the shocks, and draws of it from the Bayesian bootstrap (Rubin 1981).

A shock to the mean is the residual e. A shock to the variance is e^2 - h. A draw reweights blocks of
periods, because volatility clusters, and so the products of neighbouring periods are correlated.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ndar_bayes.connectedness.decomposition import impacts_of
from ndar_bayes.errors import counted, listing
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# The shape of the weights' distribution is positive only from this many blocks on.
_FEWEST_BLOCKS = 3


class SampleShocks:
    """The shocks of one equation at `theta`. Each pair's correlation uses the periods that both have."""

    def __init__(self, likelihood: Likelihood, theta: Array, of: str) -> None:
        columns = likelihood.first + likelihood.active
        residual, variance = likelihood.moments(theta)
        shocks = np.nan_to_num(residual if of == "mean" else residual**2 - variance)[:, columns]
        self._nodes = likelihood.observations.nodes
        self._observed = 1.0 * likelihood.mask[:, columns]
        counts = np.maximum(self._observed.sum(axis=1, keepdims=True), 1.0)
        self._shocks = (shocks - shocks.sum(axis=1, keepdims=True) / counts) * self._observed

    @cached_property
    def _overlaps(self) -> Array:
        """The number of periods that each pair has in common, (nodes, nodes)."""
        return self._observed @ self._observed.T

    @cached_property
    def _is_unknown(self) -> Array:
        """Mark the pairs that have too few periods for a correlation."""
        is_few = self._overlaps < min(FEWEST_VALUES, np.median(self._overlaps.diagonal()) / 2.0)
        return is_few & ~np.eye(len(is_few), dtype=bool)

    def _weighted(self, weights: Array) -> Array:
        """Return the impacts under (periods,) weights."""
        shocks, observed = self._shocks * np.sqrt(weights), self._observed
        products = shocks @ shocks.T
        # Entry [i, j] is the sum of node i's squares over the periods that node j has too.
        squares = products.diagonal()[:, None] if observed.all() else shocks**2 @ observed.T
        correlation = products / np.maximum(np.sqrt(squares) * np.sqrt(squares.T), 1e-300)
        correlation[self._is_unknown] = 0.0
        variances = products.diagonal() / np.maximum(observed @ weights, 1e-300)
        return impacts_of(np.sqrt(variances), correlation)

    @cached_property
    def impacts(self) -> Array:
        """The sample's impacts, (nodes, nodes)."""
        return self._weighted(np.ones(self._shocks.shape[1]))

    @property
    def blocks(self) -> int:
        """The number of blocks. There are as many as each has periods."""
        return max(math.isqrt(self._shocks.shape[1]), _FEWEST_BLOCKS)

    def draws(self, generator: np.random.Generator) -> Iterator[Array]:
        """Yield draws of the impacts, without end."""
        periods, blocks = self._shocks.shape[1], self.blocks
        block_of_period = np.arange(periods) * blocks // periods
        # With this shape, the variance of a reweighted mean is the unbiased estimate of the mean's.
        shapes = np.full(blocks, 1.0 - 2.0 / blocks)
        while True:
            yield self._weighted(generator.dirichlet(shapes)[block_of_period])

    @property
    def noise(self) -> Array:
        """The sampling variance of each correlation, (nodes, nodes), if the periods are independent.

        It is that of a correlation of zero, times (1 - R^2)^2 as for normal shocks.
        """
        squares = self._shocks**2
        sums = squares @ self._observed.T
        at_zero = squares @ squares.T / np.maximum(sums * sums.T, 1e-300)
        correlation = self.impacts / np.maximum(self.impacts.diagonal(), 1e-300)[:, None]
        return at_zero * (1.0 - correlation**2) ** 2 * (correlation != 0.0)

    @property
    def doubts(self) -> list[Doubt]:
        """A warning on pairs whose correlation is taken as zero."""
        is_present = self.impacts.diagonal() > 0
        unknown = self._is_unknown & np.outer(is_present, is_present)
        if not unknown.any():
            return []
        order = np.argsort(-unknown.sum(axis=1), kind="stable")[: unknown.any(axis=1).sum()]
        message = (
            f"For {counted(unknown.sum() // 2, 'pair')} of nodes, too few periods have both values, so "
            "their correlation is taken as zero and their connectedness is understated. This mostly "
            f"affects {listing(self._nodes[order], 3)}. Leave out the nodes with few values."
        )
        return [Doubt("pairs without overlap", message)]
