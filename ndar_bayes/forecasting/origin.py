"""The past that a forecast starts from, with its gaps filled."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.process import Process

# A long gap is filled from this many periods back, by when the start is forgotten.
_RUN_UP = 100


def last_history(likelihood: Likelihood, theta: Array) -> Array:
    """Return the scaled sources over the last periods, (sources, depth, nodes), oldest first.

    A missing value and its square are replaced by their expectations given the periods before.
    Neighbour averages stay those over the observed neighbours, as in the likelihood.
    """
    regressors, observations = likelihood.regressors, likelihood.observations
    process = Process(likelihood.layout, observations.network.weights)
    depth, periods = process.depth, len(observations.periods)
    exists = [regressors.exists[source.average] for source in regressors.sources]
    if all(each[:, -depth:].all() for each in exists):
        return regressors.series[:, :, max(periods - depth, 0) : periods].transpose(0, 2, 1)
    first = max(periods - depth - _RUN_UP, 0)
    typical = [
        source.series.expected(np.zeros((1, 1)), np.ones((1, 1))) for source in regressors.sources
    ]
    process.start(theta[None], np.array(typical))
    covariates = observations.scaled_covariates(first, periods)
    latest: list[Array] = []
    for period in range(first, periods):
        known = observations.values[:, period] / observations.scale
        process.set_latest(*process.expect(covariates[:, period - first]), known)
        now = process.latest[..., 0]
        np.copyto(now, regressors.series[:, :, period], where=[each[:, period] for each in exists])
        latest = [*latest, now.copy()][-depth:]
    return np.stack(latest, axis=1)
