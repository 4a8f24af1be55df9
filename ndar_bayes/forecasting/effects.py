"""A scenario's forecast against the forecast without it, which is called the baseline.

If only the first step is fixed and the last periods have no gaps, the first step's moments are known, and
the usual recursions continue from them. Otherwise the moments are simulated, with the baseline's paths as
control variates (Glasserman 2004, section 4.1). With a for the scenario's paths and b for the baseline's,

    mean     = average of a - slope * (average of b - exact mean of b),    slope = Cov(a, b) / Var(b),
    variance = (simulated variance of a) * (exact variance of b) / (simulated variance of b).

Both are exact for a node that the scenario fixes, and for one that it does not reach.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import repeat

import numpy as np

from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.forecasting.distribution import Distribution
from ndar_bayes.forecasting.paths import Batch, Simulator
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.progress import progress_bar

# The effect is computed again for this many of a posterior's draws, each with this many paths. The draws
# share their random numbers, so the paths' noise hardly enters the spread of the effects.
_DRAWS, _PATHS = 200, 200
# From this many nodes on, half the draws are used. The limits then have errors of a quarter of a standard
# deviation.
_MANY_NODES = 200


class _Simulated(Distribution):
    """The distribution of a scenario that has no exact moments."""

    @cached_property
    def _baseline(self) -> Distribution:
        return Distribution(self.simulator.baseline, self.target)

    def _pairs(self) -> Iterator[tuple[Batch, Batch]]:
        return zip(self.simulator.batches(), self._baseline.simulator.batches(), strict=True)

    @cached_property
    def mean(self) -> Array:
        assert self.simulator.scenario is not None
        exact, scenario = self._baseline.simulator.exact[0], self.simulator.scenario
        # At a step without fixed values, the conditional means have the same average and less noise.
        is_moved = scenario.is_fixed.any(axis=1)[:, None, None]
        sums = np.zeros((4, *exact.shape))
        for pair in self._pairs():
            ours, base = (
                np.where(is_moved, each.values, each.means) - exact[..., None] for each in pair
            )
            sums += np.sum([ours, base, ours * base, base * base], axis=3)
        ours, base, products, squares = sums / self.simulator.count
        spread = squares - base**2
        # A baseline that varies by no more than rounding has no error to remove.
        slope = (products - ours * base) / np.where(spread > 1e-20, spread, np.inf)
        means = np.where(scenario.is_fixed, scenario.values, exact + ours - slope * base)
        return self.target.of(means[..., None])[..., 0]

    @cached_property
    def variance_and_error(self) -> tuple[Array, float]:
        sums = np.zeros((5, *self.mean.shape))
        for pair in self._pairs():
            ours, base = (
                (self.target.of(batch.values) - mean[..., None]) ** 2
                for batch, mean in zip(pair, (self.mean, self._baseline.mean), strict=True)
            )
            sums += np.sum([ours, base, ours * ours, ours * base, base * base], axis=3)
        ours, base, of_ours, of_both, of_base = sums
        exact, error = self._baseline.variance_and_error
        # A sum of fixed values varies by rounding alone.
        varies = ours > 1e-20 * base
        with np.errstate(all="ignore"):
            noise = of_ours / ours**2 - 2.0 * of_both / (ours * base) + of_base / base**2
            variances = np.where(varies, exact * ours / base, 0.0)
        return variances, max(error, float(np.sqrt(noise[varies].max(initial=0.0))))

    def covariance(self, step: int) -> Array:
        return self._simulated_covariance(step)

    @property
    def has_exact_first_step(self) -> bool:
        return False


def distribution_of(simulator: Simulator, target: Target) -> Distribution:
    """Return a target's distribution, with or without a scenario."""
    return (Distribution if simulator.has_exact_moments else _Simulated)(simulator, target)


def effect(distribution: Distribution) -> Array:
    """Return the scenario's change in the mean and in the volatility, (2, steps, columns), scaled."""
    baseline = Distribution(distribution.simulator.baseline, distribution.target)
    ours, base = (
        np.array([each.mean, np.sqrt(each.variance_and_error[0])])
        for each in (distribution, baseline)
    )
    # Rounding would otherwise print as a tiny effect on a node that the scenario does not reach.
    return np.where(np.abs(ours - base) > 1e-10 * (base[1] + np.abs(base)), ours - base, 0.0)


def effect_deviations(distribution: Distribution, copula: SecondStep | None) -> Array:
    """Return how far the 95% limits of a posterior's effect lie from its mean, (2, 2, steps, columns)."""
    simulator = distribution.simulator
    count = _DRAWS if simulator.process.nodes < _MANY_NODES else _DRAWS // 2
    thetas = simulator.spread_draws(min(count, len(simulator.thetas)))
    dependences: Iterator = repeat(None)
    if copula is not None:
        generator = np.random.default_rng(np.append(simulator.seed, 2))
        dependences = copula.drawn_dependences(copula.likelihood.mask.shape[1], generator)
    effects = []
    with progress_bar(len(thetas), "Computing intervals of the effect") as bar:
        for theta, dependence in zip(thetas, dependences, strict=False):
            one = replace(simulator, thetas=theta[None], dependence=dependence, count=_PATHS)
            effects.append(effect(distribution_of(one, distribution.target)))
            bar.update(1)
    # With few draws, NumPy's default quantiles would lie too near the middle.
    ends = np.quantile(effects, [0.025, 0.975], axis=0, method="median_unbiased")
    return ends - np.mean(effects, axis=0)
