"""Choosing a sampler and running it.

sampler="auto" tries three methods, fastest first, and keeps the first that passes its own checks:

1. Independence Metropolis (`independence`), which proposes from an approximation to the posterior.
2. NUTS on a quadratic approximation to the log-likelihood, corrected by importance resampling
   (`hamiltonian.surrogate`). It is tried only where it is cheaper than the likelihood.
3. NUTS on the likelihood itself.

The first fails mostly when variance coefficients are estimated at zero. The log-likelihood need not be
concave there, so another matrix replaces its Hessian, and the proposal can be several times too narrow.
Models that pool nodes or groups have a sampler of their own (`gibbs`) in place of the first. With a common
shock or with shrinkage they start at the second.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ndar_bayes.bayes import independence
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.gibbs import sampler as gibbs
from ndar_bayes.bayes.hamiltonian import surrogate
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.qmle.surface import Surface
from ndar_bayes.support.arrays import Array

# The proposal can split the variance's coefficients into a size and shares; see `size_and_shares`. One of
# them, the pivot, is then drawn without its limit, so it must be this many standard errors above zero.
_PIVOT_CLEARANCE = 2.5
# Modes are compared by their median log posterior, which this many draws give to about half a unit.
_DRAWS_FOR_HEIGHT = 32
# If a surrogate is too far from the likelihood, it is expanded once more, at the mean of its own draws.
_SURROGATE_RUNS = 2


def sample(
    problem: Problem, priors: Priors, request: Request, sampler: str, generator: np.random.Generator
) -> Chains:
    """Sample the posterior. "auto" tries faster ways before NUTS on the likelihood itself."""
    likelihood, covariances = problem.likelihood, problem.maximum.covariances
    for doubt in problem.maximum.doubts:
        if doubt.kind == "unbounded":
            raise NDARError("The posterior cannot be sampled. " + doubt)
    covariances.require_identified()
    if sampler == "auto" and gibbs.can_sample(likelihood, priors):
        chains = gibbs.sample(likelihood, priors, problem.maximum.theta, request, generator)
        if chains:
            return chains
    if priors.hyper:
        return _by_nuts(covariances, priors, None, request, sampler, generator)
    approximation = _approximate(covariances, priors)
    if other_peaks := problem.maximum.optimum.lower_peaks:
        # With the prior, another local maximum of the likelihood can become the highest.
        others = [Covariances(likelihood, peak.point) for peak in other_peaks]
        candidates = [approximation, *(_approximate(each, priors) for each in others)]
        approximation = max(candidates, key=lambda each: _height(each, generator))
    if sampler == "auto" and (
        chains := independence.sample(likelihood, approximation, request, generator)
    ):
        return chains
    return _by_nuts(covariances, priors, approximation, request, sampler, generator)


def _by_nuts(
    covariances: Covariances,
    priors: Priors,
    approximation: Approximation | None,
    request: Request,
    sampler: str,
    generator: np.random.Generator,
) -> Chains:
    """Run NUTS, under "auto" first on a surrogate. A hierarchical model has no `approximation`."""
    from ndar_bayes.bayes.hamiltonian import nuts

    likelihood, anchor = covariances.likelihood, covariances.theta
    rough = nuts.rough_draws_from(approximation, generator) if approximation else None

    def run(stand_in: Callable[[Array], tuple[float, Array]] | None) -> Chains:
        if approximation is None or rough is None:
            found = nuts.sample_hierarchical(covariances, priors, stand_in, request, generator)
        else:
            found = nuts.sample(approximation, rough, stand_in, request, generator)
        return _scored(found, likelihood, request)

    if sampler == "auto" and surrogate.is_cheaper(likelihood):
        anchor = anchor if rough is None else rough.mean(axis=0)
        for _ in range(_SURROGATE_RUNS):
            expansion = surrogate.expand(likelihood, anchor)
            found = run(expansion.value_and_gradient)
            if chains := surrogate.corrected(found, expansion, generator):
                return chains
            anchor = found.thetas.mean(axis=(0, 1))
    return run(None)


def _scored(chains: Chains, likelihood: Likelihood, request: Request) -> Chains:
    """Add the log-densities by period."""
    thetas = chains.thetas.reshape(-1, likelihood.layout.size)
    by_period = likelihood.by_period(thetas, request.cores)
    return replace(chains, by_period=by_period.reshape(request.chains, request.draws, -1))


def _approximate(covariances: Covariances, priors: Priors) -> Approximation:
    layout, theta, errors = priors.layout, covariances.theta, covariances.errors("classic")
    # For an estimate on its lower limit, the likelihood's normal approximation is centred below that limit.
    centre = np.where(theta <= layout.lowest, np.minimum(covariances.unconstrained, theta), theta)
    marginals = Marginals(priors, centre, errors)
    clearance = np.where(marginals.scalable, theta / errors, 0.0)
    clearance[list(marginals.rough)] = 0.0
    if clearance.max() < _PIVOT_CLEARANCE:
        return Approximation(
            Surface(covariances.likelihood, marginals.logged), priors, marginals, theta
        )
    surface = Surface(covariances.likelihood, marginals.logged & ~marginals.scalable)
    return Approximation(surface, priors, marginals, theta, int(clearance.argmax()))


def _height(approximation: Approximation, generator: np.random.Generator) -> float:
    """Return the log posterior's typical value around one mode."""
    thetas = approximation.draw(_DRAWS_FOR_HEIGHT, generator)[0]
    densities = approximation.surface.likelihood.by_period(thetas).sum(axis=1)
    return float(np.median(densities + approximation.priors.log_density(thetas).sum(axis=1)))
