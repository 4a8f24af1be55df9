"""The predictive distribution of a target, in scaled units. Forecasts and backtests both read it.

Of n simulated values, the quantile at probability c is the k-th smallest, with k = ceil(c n). The tail mean
gives the k - 1 smallest a weight of 1, and the k-th the rest of c n (Acerbi and Tasche 2002).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ndar_bayes.forecasting.mixtures import lower_tail
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.forecasting.variances import by_recursion, covariance_by_recursion
from ndar_bayes.support.arrays import Array, spans

# Simulated values held at once (256 MB). A larger forecast is simulated again for each block of nodes.
_MOST_HELD = 2**25


def quantile_positions(chances: Array | float, count: int) -> Array:
    """Return where the quantiles stand among `count` sorted values."""
    return np.clip(np.ceil(np.multiply(chances, count) - 1e-9), 1, count).astype(int) - 1


class Distribution:
    """A target's moments and tails. Arrays are (steps, columns) unless they say otherwise."""

    def __init__(self, simulator: Simulator, target: Target) -> None:
        self.simulator = simulator
        self.target = target
        self._sorted: Array | None = None

    @cached_property
    def mean(self) -> Array:
        """The expected values."""
        return self.target.of(self.simulator.exact[0][..., None])[..., 0]

    @cached_property
    def _first_step(self) -> tuple[Array, Array]:
        """The first step's (columns, draws) means and variances, including that of missing lags."""
        _, means, variances = self.simulator.exact
        dependence = self.simulator.first_dependence(self.simulator.mixed)
        variances = self.target.conditional_variances(variances[None], dependence)[0]
        loadings = self.target.by_step(self.simulator.first_loadings[None])[0]
        return self.target.by_step(means[None])[0], variances + np.sum(loadings**2, axis=1)[:, None]

    @cached_property
    def variance_and_error(self) -> tuple[Array, float]:
        """The variances, and their largest relative Monte Carlo error."""
        means, variances = self._first_step
        first = variances.mean(axis=1) + means.var(axis=1) * variances.any(axis=1)
        if self.simulator.horizon == 1:
            return first[None], 0.0
        later, error = by_recursion(self.simulator, self.target) or self._simulated_variance()
        return np.vstack([first, later[1:]]), error

    def _simulated_variance(self) -> tuple[Array, float]:
        simulator, target, mean = self.simulator, self.target, self.mean[..., None]
        total, squares = np.zeros((2, *self.mean.shape))
        for batch in simulator.batches(signs=simulator.has_linear_variance):
            if target.is_cumulative:
                each = (target.of(batch.values) - mean) ** 2
            else:
                # Averaging conditional moments leaves less noise than the variance of the values.
                dependence = simulator.dependence_at(batch.thetas)
                each = target.conditional_variances(batch.variances, dependence)
                each = each + (target.by_step(batch.means) - mean) ** 2
            total += each.sum(axis=2)
            squares += np.sum(each**2, axis=2)
        largest = np.max(squares[1:] / np.maximum(total[1:] ** 2, 1e-300))
        return total / simulator.count, float(np.sqrt(max(largest - 1.0 / simulator.count, 0.0)))

    def covariance(self, step: int) -> Array:
        """Return the (columns, columns) covariance of a step, counted from 0."""
        simulator = self.simulator
        if self.target.weights is not None:
            return self.variance_and_error[0][step, None]
        if step == 0:
            return self._first_covariance()
        found = covariance_by_recursion(simulator, self.target, step)
        return self._simulated_covariance(step) if found is None else found

    def _first_covariance(self) -> Array:
        _, means, variances = self.simulator.exact
        loadings = self.simulator.first_loadings
        centred = means - means.mean(axis=1, keepdims=True)
        total = centred @ centred.T
        for theta, volatility in zip(self.simulator.mixed, np.sqrt(variances).T, strict=True):
            correlation = self.simulator.first_dependence(theta).correlation(len(means))
            total += correlation * np.outer(volatility, volatility)
        return total / means.shape[1] + loadings @ loadings.T

    def _simulated_covariance(self, step: int) -> Array:
        """Combine the paths' correlations with `variance_and_error`, which is less noisy than theirs."""
        products = np.zeros((self.mean.shape[1],) * 2)
        for batch in self.simulator.batches():
            centred = self.target.of(batch.values)[step] - self.mean[step, :, None]
            products += centred @ centred.T
        factors = np.sqrt(
            self.variance_and_error[0][step] / np.maximum(products.diagonal(), 1e-300)
        )
        return products * np.outer(factors, factors)

    def simulate(self, steps: slice = slice(None), columns: slice = slice(None)) -> Array:
        """Return the simulated (steps, columns, paths) values."""
        out = np.empty((*self.mean[steps, columns].shape, self.simulator.count))
        for batch in self.simulator.batches():
            out[:, :, batch.rows] = self.target.of(batch.values)[steps, columns]
        return out

    def _sorted_blocks(self) -> Iterator[tuple[slice, Array]]:
        steps, width = self.mean.shape
        blocks = spans(width, _MOST_HELD // (steps * self.simulator.count))
        for columns in blocks:
            values = self._sorted
            if values is None:
                values = self.simulate(columns=columns)
                values.sort(axis=2)
                self._sorted = values if len(blocks) == 1 else None
            yield columns, values

    @property
    def has_exact_first_step(self) -> bool:
        """Whether the first step's tails follow from the error distribution of one node."""
        simulator = self.simulator
        marginal, dependence = (
            simulator.process.layout.law.marginal,
            simulator.dependence_at(simulator.mixed),
        )
        if simulator.scenario is not None and np.isfinite(dependence.shared_nu(marginal)):
            # The fixed values inform the shared scale, which makes the others' tails lighter.
            return False
        return dependence.keeps_marginal(marginal, self.target.terms)

    @property
    def has_simulated_tails(self) -> bool:
        """Whether any step's tails come from the paths."""
        return self.simulator.horizon > 1 or not self.has_exact_first_step

    def tail(self, chance: float) -> Array:
        """Return the quantile and the mean below it, (2, steps, columns)."""
        simulator = self.simulator
        out = np.empty((2, *self.mean.shape))
        if self.has_simulated_tails:
            below, last = chance * simulator.count, quantile_positions(chance, simulator.count)
            for columns, values in self._sorted_blocks():
                quantile = values[..., last]
                total = values[..., :last].sum(axis=2) + (below - last) * quantile
                out[:, :, columns] = quantile, total / below
        if self.has_exact_first_step:
            marginal = simulator.process.layout.law_at(simulator.mixed).marginal
            means, variances = self._first_step
            varies = variances.any(axis=1)
            out[:, 0] = self.mean[0]
            out[:, 0, varies] = lower_tail(chance, means[varies], variances[varies], marginal)
        return out
