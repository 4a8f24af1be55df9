"""The sandwich posterior of Mueller (2013): the prior times the estimator's own normal law.

Stretching the draws, as in Shaby (2014), would push variance terms below zero and would widen
the prior's share along with the data's. Here the prior keeps its weight and its limits.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError
from ndar_bayes.estimation import independence, qmle
from ndar_bayes.estimation.approximation import Approximation
from ndar_bayes.estimation.chains import Chains, Request
from ndar_bayes.estimation.covariance import Covariances, invert
from ndar_bayes.estimation.priors import Priors

_MOST_THINNING = 30


class _Quadratic(qmle.Surface):
    """A normal log-likelihood in the surface's coordinates."""

    def __init__(self, covariances: Covariances, cov_type: str) -> None:
        likelihood = covariances.likelihood
        # A node's own omega may be near zero, where its logarithm is far from normal.
        super().__init__(
            likelihood, ("nu",) if likelihood.layout.blocks["omega"].varies_by else ("omega", "nu")
        )
        estimate = self.to_point(covariances.theta)
        stretch = self.stretch(estimate)
        self.centre = estimate + (covariances.unconstrained - covariances.theta) / stretch
        matrix = covariances.matrix(cov_type) / np.outer(stretch, stretch)
        try:
            self.precision = invert(matrix, likelihood.layout.names)
        except NDARError as error:
            raise NDARError(
                f"The {cov_type} covariance is singular: {len(likelihood.active):,} periods are too "
                f'few for {len(estimate):,} parameters. Use more periods, or calibrate to "sandwich".'
            ) from error

    def objective(self, point: Array) -> tuple[float, Array]:
        gradient = self.precision @ (self.centre - point)
        return 0.5 * float(gradient @ (point - self.centre)), gradient

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Any]:
        yield self.precision


def calibrate(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    original: Chains,
    generator: np.random.Generator,
) -> Chains:
    """Return as many draws as the original has: by NUTS for a hierarchical model, else directly."""
    surface, shape = _Quadratic(covariances, cov_type), original.thetas.shape
    if not priors.hyper:
        return replace(
            original,
            thetas=_thinned_metropolis(surface, priors, covariances.theta, shape, generator),
            statistics={},
        )
    from ndar_bayes.estimation import nuts

    origin = np.where(surface.logged, covariances.likelihood.layout.lower, 0.0)
    parts = {
        "centre": surface.centre,
        "precision": surface.precision,
        "logged": surface.logged,
        "origin": origin,
    }
    stand_in, request = (
        {f"normal_{name}": part for name, part in parts.items()},
        Request(shape[1], None, shape[0], 1, False),
    )
    found = nuts.sample_hierarchical(covariances, cov_type, priors, stand_in, request, generator)
    return replace(found, statistics={"diverging": found.statistics["diverging"]})


def _thinned_metropolis(
    surface: _Quadratic,
    priors: Priors,
    start: Array,
    shape: tuple[int, ...],
    generator: np.random.Generator,
) -> Array:
    approximation = Approximation(surface, priors, start)

    def propose(count: int) -> tuple[Array, Array]:
        thetas, proposal_density = approximation.draw(count, generator)
        gaps = surface.to_point(thetas) - surface.centre
        density = priors.log_density(thetas).sum(axis=1) - 0.5 * np.sum(
            gaps @ surface.precision * gaps, axis=1
        )
        return thetas, density - proposal_density

    thinning = min(math.ceil(1.5 / independence.efficiency(propose(1000)[1]) ** 2), _MOST_THINNING)
    chains = []
    for _ in range(shape[0]):
        thetas, log_weights = propose((shape[1] + 10) * thinning)
        states = independence.metropolis(log_weights[None], generator)[0]
        chains.append(thetas[states[10 * thinning :: thinning]])
    return np.array(chains)
