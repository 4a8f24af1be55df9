"""Simulating the future in batches of paths. A fixed seed gives the same paths on every request.

Each path runs the model's equations from the observed past, y = mean + sqrt(h) eta, with innovations eta
from the dependence. A posterior gives each path a draw of its own, so that the paths follow the posterior
predictive distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ndar_bayes.equations.dependence import Dependence, Independence
from ndar_bayes.equations.terms import LOSS
from ndar_bayes.errors import NDARError
from ndar_bayes.forecasting.scenario import Scenario
from ndar_bayes.simulation.past import Past
from ndar_bayes.simulation.process import Process
from ndar_bayes.simulation.unknowns import Unknowns
from ndar_bayes.support.arrays import Array, spans

_VALUES_AT_ONCE = 2**20
# The paths of up to this many batches are kept, so that each figure need not simulate them again.
_BATCHES_KEPT = 3
# A posterior's exact first step mixes this many of its draws.
_MIXED_DRAWS = 500


class Batch(NamedTuple):
    """Some of the paths: their positions, (paths, parameters), and (steps, nodes, paths) arrays.

    `last` holds the (nodes, paths) values before the first step, which differ where the data has gaps.
    """

    rows: slice
    thetas: Array
    last: Array
    values: Array
    means: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Simulator:
    """All that fixes a forecast's paths. Values are scaled.

    Attributes
    ----------
    thetas : (draws, parameters) array
        One row for a fit.
    past, unknowns
        The expected past, and how its missing values vary around that.
    dependence : Dependence or None
        What takes the place of the model's own.
    covariates : (covariates, steps, nodes) array
    count : int
        The number of paths.
    scenario : Scenario or None
        The values that all paths pass through.
    """

    process: Process
    thetas: Array
    past: Past
    unknowns: Unknowns
    dependence: Dependence | None
    covariates: Array
    count: int
    seed: int | tuple[int, ...]
    scenario: Scenario | None = None

    def __post_init__(self) -> None:
        self.process.layout.linear_terms("mean", "Forecasts")

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return int(self.covariates.shape[1])

    @cached_property
    def baseline(self) -> "Simulator":
        """The same paths without the scenario."""
        return replace(self, scenario=None)

    @property
    def has_exact_moments(self) -> bool:
        """Whether `exact` and the recursions hold, which they do unless a fixed node's mean is random."""
        if self.scenario is None:
            return True
        return not self.scenario.is_fixed[1:].any() and not self.unknowns.factors

    def spread_draws(self, count: int) -> Array:
        """Return `count` rows, spread evenly over the draws."""
        return self.thetas[np.arange(count) * len(self.thetas) // count]

    @cached_property
    def mixed(self) -> Array:
        """The draws behind the exact figures."""
        return self.spread_draws(min(len(self.thetas), _MIXED_DRAWS))

    def dependence_at(self, thetas: Array) -> Dependence:
        """Return the innovations' dependence under (..., parameters)."""
        return self.dependence or self.process.layout.law_at(thetas).dependence

    def first_dependence(self, thetas: Array) -> Dependence:
        """Return the dependence that has the first step's correlations, given any scenario."""
        if self.scenario is None:
            return self.dependence_at(thetas)
        return self._of_others or self.dependence_at(thetas).of_others(self.scenario.is_fixed[0])

    @cached_property
    def _of_others(self) -> Dependence | None:
        """That dependence, if it is the same for all draws."""
        assert self.scenario is not None
        return self.dependence and self.dependence.of_others(self.scenario.is_fixed[0])

    def first_innovations(self, thetas: Array, means: Array, variances: Array) -> Array:
        """Return the mean and variance of the first innovations, (2, nodes, draws), from its moments."""
        assert self.scenario is not None
        marginal = self.process.layout.law_at(thetas).marginal
        return self.scenario.first_innovations(
            self.dependence_at(thetas), marginal, means, variances
        )

    @property
    def independent(self) -> bool:
        """Whether the innovations are independent across nodes."""
        return self.dependence_at(self.thetas).is_independent

    @property
    def scales(self) -> Array | None:
        """The dependence's factors on the shocks, (nodes,), if it has any."""
        return self.dependence_at(self.thetas).scales

    @property
    def has_linear_variance(self) -> bool:
        """Whether expected variances depend on the innovations' first two moments alone."""
        terms = self.process.layout.linear_terms("variance", "Forecasts of variance")
        return not any(source.series.losses_only for _, _, source in terms)

    @cached_property
    def volatility_overlaps(self) -> Array:
        """E sqrt(h[i] h[j]) over sqrt(E h[i] E h[j]), (steps, nodes, nodes).

        Correlated innovations need it, and it has no recursion. As a ratio of at most 1, it
        simulates far better than the variances do.
        """
        products = np.zeros((self.horizon, self.process.nodes, self.process.nodes))
        for batch in self._unscaled_batches():
            roots = np.sqrt(batch.variances)
            products += roots @ roots.swapaxes(1, 2)
        sizes = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
        return products / sizes[:, :, None] / sizes[:, None, :]

    @cached_property
    def loss_shares(self) -> Array:
        """The part of each expected square that comes from losses, (steps, nodes).

        Leverage needs it, and it has no recursion. Under a symmetric distribution each shock
        is also taken with the other sign, and the share is exactly a half where the mean is zero.
        """
        is_symmetric = self.dependence_at(self.thetas).is_symmetric
        is_of_levels = self.process.layout.specification.levels
        losses, squares = np.zeros((2, self.horizon, self.process.nodes))
        for batch in self._unscaled_batches():
            mirrored = [self._mirrored(batch)] if is_symmetric else []
            reference = np.concatenate([batch.last[None], batch.values[:-1]]) * is_of_levels
            for values in (batch.values, *mirrored):
                losses += LOSS.of(values - reference).sum(axis=2)
                squares += np.sum((values - reference) ** 2, axis=2)
        return losses / np.maximum(squares, 1e-300)

    def _mirrored(self, batch: Batch) -> Array:
        """Return the values under shocks of the other sign, except for shocks that a scenario moves."""
        values = 2.0 * batch.means - batch.values
        if self.scenario is not None:
            fixed = self.scenario.is_fixed
            moved = fixed if self.independent else fixed.any(axis=1)
            values[moved] = batch.values[moved]
        return values

    def _run(
        self,
        rows: slice,
        thetas: Array,
        innovations: Array,
        factors: Array,
        scenario: Scenario | None,
    ) -> Batch:
        """Run paths from (steps, nodes, paths) innovations and the unknowns' (factors, paths)."""
        process = self.process.start(thetas, *self.past)
        self.unknowns.combined(factors).add_to(process, process.depth)
        last = process.latest[0].copy()
        if scenario is None:
            out = process.advance(innovations, self.covariates)
        else:
            law = self.dependence_at(thetas), process.layout.law_at(thetas).marginal
            out = scenario.advance(process, *law, innovations, self.covariates)
        if not np.isfinite(out).all():
            raise NDARError(
                "The forecast overflowed: the estimates are explosive. Use a shorter horizon."
            )
        return Batch(rows, thetas, last, *out)

    def _spans(self, count: int) -> list[slice]:
        per_path = self.process.nodes * (self.horizon + self.process.depth)
        return spans(count, _VALUES_AT_ONCE // per_path)

    @cached_property
    def exact(self) -> tuple[Array, Array, Array]:
        """The mean of every step, (steps, nodes); the first step's (nodes, draws) means and variances.

        The mean is linear in the past, so it is the path whose innovations are at their means.
        """
        nodes = self.process.nodes
        total, first = np.zeros((self.horizon, nodes)), np.empty((2, nodes, len(self.mixed)))
        for rows in self._spans(len(self.mixed)):
            thetas = self.mixed[rows]
            still, factors = np.zeros((self.horizon, nodes, len(thetas))), 1.0
            if self.scenario is not None:
                moments = self.process.start(thetas, *self.past).expect(
                    self.covariates[:, 0, :, None]
                )
                still[0], factors = self.first_innovations(thetas, *moments)
            no_factors = np.zeros((self.unknowns.factors, len(thetas)))
            batch = self._scaled(self._run(rows, thetas, still, no_factors, None))
            total += batch.values.sum(axis=2)
            first[:, :, rows] = batch.values[0], batch.variances[0] * factors
        return total / len(self.mixed), first[0], first[1]

    @cached_property
    def first_loadings(self) -> Array:
        """How the first step's means vary with the unknowns' factors, (nodes, factors)."""
        theta = self.thetas.mean(axis=0)
        return self.unknowns.in_next_mean(self.process, theta, self.process.depth)

    def batches(self, signs: bool = False) -> Iterator[Batch]:
        """Yield the paths, a few at a time.

        With `signs`, independent innovations are 1 or -1, which keeps the first two moments.
        """
        return map(self._scaled, self._unscaled_batches(signs and self.independent))

    def _unscaled_batches(self, signs: bool = False) -> Iterator[Batch]:
        if signs or len(self._spans(self.count)) > _BATCHES_KEPT:
            return self._simulate(signs)
        return iter(self._kept)

    @cached_property
    def _kept(self) -> list[Batch]:
        return list(self._simulate(signs=False))

    def _simulate(self, signs: bool) -> Iterator[Batch]:
        generator, all_thetas = np.random.default_rng(self.seed), self.spread_draws(self.count)
        for rows in self._spans(self.count):
            thetas = all_thetas[rows]
            marginal = self.process.layout.law_at(thetas).marginal
            shape = (self.horizon, self.process.nodes, len(thetas))
            noise = self.dependence_at(thetas).draw(marginal, shape, generator, rows.start)
            factors = Independence().draw(
                marginal, (1, self.unknowns.factors, len(thetas)), generator
            )
            yield self._run(
                rows, thetas, np.sign(noise) if signs else noise, factors[0], self.scenario
            )

    def _scaled(self, batch: Batch) -> Batch:
        """Multiply each node's shocks by its scale, and pass the change on through the mean."""
        if (scales := self.scales) is None:
            return batch
        layout, scales = self.process.layout, scales[:, None]
        changes = (scales - 1.0) * (batch.values - batch.means)
        means = batch.means.copy()
        terms = [
            (term.lag, batch.thetas.T[slots], self.process.weights[layout.sources.index(source)])
            for slots, term, source in layout.linear_terms("mean", "Forecasts")
        ]
        for step in range(self.horizon):
            for lag, slopes, weights in terms:
                if lag <= step:
                    passed_on = slopes * weights.of(changes[step - lag])
                    means[step] += passed_on
                    changes[step] += passed_on
        variances = batch.variances * scales**2
        return batch._replace(values=batch.values + changes, means=means, variances=variances)
