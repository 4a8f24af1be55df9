"""Choosing a sampler and running it."""

from dataclasses import replace

import numpy as np

from ndar_bayes.estimation import independence
from ndar_bayes.estimation.approximation import Approximation
from ndar_bayes.estimation.chains import Chains, Request
from ndar_bayes.estimation.covariance import Covariances
from ndar_bayes.estimation.priors import Priors
from ndar_bayes.estimation.qmle import Surface


def sample(
    covariances: Covariances,
    priors: Priors,
    request: Request,
    sampler: str,
    generator: np.random.Generator,
) -> Chains:
    """Sample the posterior. For a plain model, "auto" tries independence Metropolis before NUTS."""
    likelihood = covariances.likelihood
    covariances.require_identified()
    approximation = (
        None if priors.hyper else Approximation(Surface(likelihood), priors, covariances.theta)
    )
    if (
        approximation
        and sampler == "auto"
        and (chains := independence.sample(likelihood, approximation, request, generator))
    ):
        return chains
    from ndar_bayes.estimation import nuts

    if approximation:
        chains = nuts.sample(likelihood, approximation, request, generator)
    else:
        chains = nuts.sample_hierarchical(covariances, "classic", priors, {}, request, generator)
    by_period = likelihood.by_period(
        chains.thetas.reshape(-1, likelihood.layout.size), request.cores
    )
    return replace(chains, by_period=by_period.reshape(request.chains, request.draws, -1))
