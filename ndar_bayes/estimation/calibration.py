"""The sandwich posterior of Mueller (2013): the prior times the estimator's own normal law.

Stretching the draws, as in Shaby (2014), would push variance terms below zero and would widen
the prior's share along with the data's. Here the prior keeps its weight and its limits.
"""

import math
from collections.abc import Iterator

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError
from ndar_bayes.estimation import independence, qmle
from ndar_bayes.estimation.approximation import Approximation
from ndar_bayes.estimation.covariance import Covariances, invert
from ndar_bayes.estimation.priors import Priors

_MOST_THINNING = 30


class _Quadratic(qmle.Surface):
    """A normal log-likelihood in the surface's coordinates."""

    def __init__(self, covariances: Covariances, cov_type: str) -> None:
        likelihood = covariances.likelihood
        super().__init__(likelihood)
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

    def curvatures(self, point: Array, gradient: Array, far: bool) -> Iterator[Array]:
        yield self.precision


def calibrated_draws(
    covariances: Covariances,
    cov_type: str,
    priors: Priors,
    shape: tuple[int, ...],
    generator: np.random.Generator,
) -> Array:
    """Return scaled (chains, draws, parameters) by independence Metropolis, thinned as needed."""
    surface = _Quadratic(covariances, cov_type)
    approximation = Approximation(surface, priors, covariances.theta)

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
