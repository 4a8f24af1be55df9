"""The past that a forecast starts from, with its gaps filled."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood.layout import CONSTANT, NETWORK, NETWORK_SQUARED, OWN, OWN_SQUARED
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.process import Process

# A long gap is filled from this many periods back, by when the start is forgotten.
_RUN_UP = 100


def last_history(likelihood: Likelihood, theta: Array) -> Array:
    """Return the four scaled series over the last periods, (4, depth, nodes), oldest first.

    A missing value and its square are replaced by their expectations given the periods before.
    Neighbour averages stay those over the observed neighbours, as in the likelihood.
    """
    regressors, weights = likelihood.regressors, likelihood.observations.network.weights
    process = Process(likelihood.layout, theta[None], weights)
    depth, periods = process.history.shape[1], regressors.observed.shape[1]
    complete = regressors.observed[:, -depth:].all() and regressors.heard[:, -depth:].all()
    first = max(periods - depth - (0 if complete else _RUN_UP), 0)
    if complete:
        return regressors.series[:CONSTANT, :, first:periods].transpose(0, 2, 1)
    process.history[[OWN_SQUARED, NETWORK_SQUARED]] = 1.0
    covariates = likelihood.observations.scaled_covariates(first, periods)
    latest: list[Array] = []
    for period in range(first, periods):
        _, mean, variance = process.advance(
            np.zeros((1, process.nodes, 1)), covariates[:, period - first, None]
        )[:, 0, :, 0]
        now = regressors.series[:CONSTANT, :, period].copy()
        missing, unheard = ~regressors.observed[:, period], ~regressors.heard[:, period]
        now[OWN, missing], now[OWN_SQUARED, missing] = mean[missing], (mean**2 + variance)[missing]
        now[NETWORK, unheard] = (weights @ now[OWN])[unheard]
        now[NETWORK_SQUARED, unheard] = (weights @ now[OWN_SQUARED])[unheard]
        process.history[:, (period - first) % depth, :, 0] = now
        latest = [*latest, now][-depth:]
    return np.stack(latest, axis=1)
