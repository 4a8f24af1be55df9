"""Choosing a sampler and running it."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.estimation import independence
from ndar_bayes.estimation.approximation import Approximation
from ndar_bayes.estimation.chains import Chains, Request
from ndar_bayes.estimation.priors import Priors
from ndar_bayes.estimation.qmle import Surface
from ndar_bayes.likelihood.likelihood import Likelihood


def sample(
    likelihood: Likelihood,
    priors: Priors,
    start: Array,
    request: Request,
    sampler: str,
    target_accept: float,
    generator: np.random.Generator,
) -> Chains:
    """Sample the posterior. "auto" tries independence Metropolis first, and falls back to NUTS."""
    approximation = Approximation(Surface(likelihood), priors, start)
    if sampler == "auto" and (
        chains := independence.sample(likelihood, approximation, request, generator)
    ):
        return chains
    from ndar_bayes.estimation import nuts

    return nuts.sample(likelihood, approximation, request, generator, target_accept)
