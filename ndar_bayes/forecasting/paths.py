"""Simulating the future a few paths at a time, the same paths whenever it is asked again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndar_bayes.arrays import Array, spans
from ndar_bayes.diagnostics.law_checks import by_node
from ndar_bayes.equations.terms import LOSS
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.past import Past
from ndar_bayes.simulation.process import Process

_VALUES_AT_ONCE = 2**20
# A posterior's exact first step mixes this many of its draws.
_MIXED_DRAWS = 500
# A node with fewer residuals than this keeps the model's scale.
_FEWEST_FOR_SCALE = 20


def residual_periods(likelihood: Likelihood, theta: Array, generator: np.random.Generator) -> Array:
    """Return standardised residuals to resample, (T, nodes), each node's centred at zero.

    They keep their own scale, which makes up for a variance that the model gets wrong by node. A gap
    takes the residual of another node of its period, which keeps that period's shock.
    """
    residual, variance = likelihood.moments(theta)
    columns = likelihood.first + likelihood.active
    present = likelihood.mask[:, columns]
    residuals = np.nan_to_num(residual / np.sqrt(variance))[:, columns]
    z, counts = by_node(residuals, present), present.sum(axis=1)
    scales = np.sum(z * residuals, axis=1) / np.maximum(counts, 1)
    scales[counts < min(_FEWEST_FOR_SCALE, counts.max())] = 1.0
    for period in np.flatnonzero(~present.all(axis=0)):
        seen = present[:, period]
        z[~seen, period] = generator.choice(z[seen, period], np.sum(~seen))
    return np.ascontiguousarray(by_node(z, np.ones(z.shape, bool)).T * scales)


@dataclass(frozen=True, eq=False)
class Simulator:
    """All that fixes a forecast's paths. Values are scaled.

    Attributes
    ----------
    thetas : (draws, parameters) array
        One row for a fit.
    past : Past
    residuals : (T, nodes) array or None
        Periods to resample; None for the model's own law.
    covariates : (covariates, steps, nodes) array
    """

    likelihood: Likelihood
    thetas: Array
    past: Past
    residuals: Array | None
    covariates: Array
    horizon: int
    count: int
    seed: int

    def spread_draws(self, count: int) -> Array:
        """Return `count` rows, spread evenly over the draws."""
        return self.thetas[np.arange(count) * len(self.thetas) // count]

    def __post_init__(self) -> None:
        self.likelihood.layout.linear_terms("mean", "Forecasts")

    @cached_property
    def process(self) -> Process:
        """The equations on the network."""
        return Process(self.likelihood.layout, self.likelihood.observations.networks)

    @property
    def has_linear_variance(self) -> bool:
        """Whether expected variances depend on the innovations' first two moments alone."""
        terms = self.likelihood.layout.linear_terms("variance", "Forecasts of variance")
        return not any(source.series.losses_only for _, _, source in terms)

    @property
    def independent(self) -> bool:
        """Whether the innovations are independent across nodes."""
        return self.residuals is None and self.likelihood.law.independent

    def innovation_covariance(self, theta: Array) -> Array:
        """Return the covariance of one period's innovations, (nodes, nodes)."""
        if self.residuals is not None:
            return self._residual_covariance
        rho = self.likelihood.layout.law_at(theta).correlation
        return rho + (1.0 - rho) * np.eye(self.process.nodes)

    @cached_property
    def _residual_covariance(self) -> Array:
        assert self.residuals is not None
        return self.residuals.T @ self.residuals / len(self.residuals)

    @cached_property
    def volatility_overlaps(self) -> Array:
        """E sqrt(h[i] h[j]) over sqrt(E h[i] E h[j]), (steps, nodes, nodes).

        Correlated innovations need it, and it has no recursion. As a ratio of at most 1, it
        simulates far better than the variances do.
        """
        products = np.zeros((self.horizon, self.process.nodes, self.process.nodes))
        for _, _, (_, _, variances) in self.batches():
            roots = np.sqrt(variances)
            products += roots @ roots.swapaxes(1, 2)
        sizes = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
        return products / sizes[:, :, None] / sizes[:, None, :]

    @cached_property
    def loss_shares(self) -> Array:
        """The part of each expected square that comes from losses, (steps, nodes).

        Leverage needs it, and it has no recursion. Under the model's law each shock is also taken with
        the other sign, so the share is exactly a half where the mean is zero.
        """
        losses, squares = np.zeros((2, self.horizon, self.process.nodes))
        for _, _, (values, means, _) in self.batches():
            for each in (values, 2.0 * means - values) if self.residuals is None else (values,):
                losses += LOSS.of(each).sum(axis=2)
                squares += np.sum(each**2, axis=2)
        return losses / np.maximum(squares, 1e-300)

    def _run(self, thetas: Array, innovations: Array) -> Array:
        out = self.process.start(thetas, *self.past).advance(innovations, self.covariates)
        if not np.isfinite(out).all():
            raise NDARError(
                "The forecast overflowed: the estimates are explosive. Use a shorter horizon."
            )
        return out

    def _batches(self, count: int, steps: int) -> list[slice]:
        return spans(count, _VALUES_AT_ONCE // (self.process.nodes * (steps + self.process.depth)))

    @cached_property
    def mixed(self) -> Array:
        """The draws behind the exact figures."""
        return self.spread_draws(min(len(self.thetas), _MIXED_DRAWS))

    @cached_property
    def exact(self) -> tuple[Array, Array, Array]:
        """The mean of every step, (steps, nodes); the first step's (nodes, draws) means and variances.

        The mean is linear in the past, so it is the path without innovations.
        """
        nodes = self.process.nodes
        total, first = np.zeros((self.horizon, nodes)), np.empty((2, nodes, len(self.mixed)))
        for rows in self._batches(len(self.mixed), self.horizon):
            out = self._run(
                self.mixed[rows], np.zeros((self.horizon, nodes, rows.stop - rows.start))
            )
            total += out[1].sum(axis=2)
            first[:, :, rows] = out[1:, 0]
        return total / len(self.mixed), first[0], first[1]

    def batches(self, signs: bool = False) -> Iterator[tuple[slice, Array, Array]]:
        """Yield the paths' positions, their parameters, and values, means and variances by step.

        With `signs`, independent innovations are 1 or -1, which keeps the first two moments.
        """
        generator, thetas = np.random.default_rng(self.seed), self.spread_draws(self.count)
        for rows in self._batches(self.count, self.horizon):
            if self.residuals is None:
                shape = (self.horizon, self.process.nodes, rows.stop - rows.start)
                noise = self.likelihood.layout.law_at(thetas[rows]).draw(shape, generator)
            else:
                periods = generator.integers(
                    len(self.residuals), size=(self.horizon, rows.stop - rows.start)
                )
                # The first step takes every period equally often, so its distribution is exact.
                periods[0] = np.arange(rows.start, rows.stop) % len(self.residuals)
                noise = self.residuals[periods].swapaxes(1, 2)
            noise = np.sign(noise) if signs and self.independent else noise
            yield rows, thetas[rows], self._run(thetas[rows], noise)
