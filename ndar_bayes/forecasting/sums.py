"""The mean and the variance of a sum over periods, from many origins in the data at once.

A sum is linear in the shocks, through the responses of the mean. So its variance follows from each
step's expected conditional variance, and those from the expected squares before them.
"""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.terms import Series
from ndar_bayes.forecasting.spillovers import mean_responses
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.past import observed_past
from ndar_bayes.simulation.process import Process

# Later responses of the mean are dropped once they are below this share of a shock.
_NEGLIGIBLE = 1e-9


def summed_moments(
    likelihood: Likelihood, theta: Array, origins: Array, horizon: int, holdings: Array | None
) -> Array:
    """Return the scaled means and variances of the sums that begin at `origins`, (2, columns, origins).

    The columns are the nodes, or the one portfolio with the (nodes, periods) `holdings`.
    """
    layout, observations = likelihood.layout, likelihood.observations
    responses = mean_responses(layout, theta, observations.networks, horizon - 1)
    while abs(responses[-1]).max() < _NEGLIGIBLE:
        responses.pop()
    rho = layout.law_at(theta).correlation
    means, shocks = _expectations(likelihood, theta, origins, horizon, responses)
    if holdings is None:
        totals = list(accumulate(responses))
        reaches = [totals[min(left, len(totals) - 1)] for left in reversed(range(horizon))]
        variances = [_variance(*pair, rho) for pair in zip(reaches, shocks, strict=True)]
        return np.array([np.sum(means, axis=0), np.sum(variances, axis=0)])
    weights = np.array([holdings[:, origins + step] for step in range(horizon)])
    variance = np.zeros(len(origins))
    for step, shock in enumerate(shocks):
        pairs = zip(responses, weights[step:], strict=False)
        exposures = np.sqrt(shock) * sum(response.T @ later for response, later in pairs)
        variance += (1.0 - rho) * np.sum(exposures**2, axis=0) + rho * exposures.sum(axis=0) ** 2
    return np.array([np.sum(weights * means, axis=(0, 1)), variance])[:, None]


def _variance(response: Any, shock: Array, rho: float) -> Array:
    """Return the variances of `response` times shocks that have these (nodes, origins) variances."""
    own = (response * response) @ shock
    return (1.0 - rho) * own + rho * (response @ np.sqrt(shock)) ** 2 if rho else own


def _expectations(
    likelihood: Likelihood, theta: Array, origins: Array, horizon: int, responses: list[Any]
) -> tuple[list[Array], list[Array]]:
    """Return each step's expected values and conditional variances, (nodes, origins)."""
    observations = likelihood.observations
    rho = likelihood.layout.law_at(theta).correlation
    process = Process(likelihood.layout, observations.networks)
    process.start(np.tile(theta, (len(origins), 1)), *observed_past(likelihood, origins))
    covariates = observations.scaled_covariates(0, len(observations.periods)).swapaxes(1, 2)
    # Averages stay those over the nodes that were last observed.
    present = likelihood.regressors.observed[:, origins - 1]
    present |= ~present.any(axis=0)
    means, shocks = [], []
    for step in range(horizon):
        mean, shock = process.expect(covariates[:, :, origins + step])
        means.append(mean)
        shocks.append(shock)
        pairs = zip(responses, reversed(shocks), strict=False)
        variance = np.sum([_variance(*pair, rho) for pair in pairs], axis=0)
        process.append(partial(Series.expected, mean=mean, variance=variance), present)
    return means, shocks
