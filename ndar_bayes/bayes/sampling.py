"""Choosing a sampler and running it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.bayes import independence
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.hamiltonian import surrogate
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.qmle.search import Surface

# The pivot of a cone must be this many standard errors above zero.
_PIVOT_CLEARANCE = 2.5
# These give a mode's typical log posterior to within about half a unit.
_DRAWS_FOR_HEIGHT = 32


def sample(
    problem: Problem, priors: Priors, request: Request, sampler: str, generator: np.random.Generator
) -> Chains:
    """Sample the posterior. "auto" tries a faster exact way before NUTS on the likelihood itself."""
    likelihood, covariances = problem.likelihood, problem.maximum.covariances
    for doubt in problem.maximum.doubts:
        if doubt.kind == "unbounded":
            raise NDARError("The posterior cannot be sampled. " + doubt)
    covariances.require_identified()
    if priors.hyper:
        return _sample_hierarchical(covariances, priors, request, sampler, generator)
    approximation = _approximate(covariances, priors)
    if other_peaks := problem.maximum.optimum.lower_peaks:
        # The prior can favour another peak than the likelihood does.
        others = [Covariances(likelihood, peak.point) for peak in other_peaks]
        candidates = [approximation, *(_approximate(each, priors) for each in others)]
        approximation = max(candidates, key=lambda each: _height(each, generator))
    if sampler == "auto" and (
        chains := independence.sample(likelihood, approximation, request, generator)
    ):
        return chains
    from ndar_bayes.bayes.hamiltonian import nuts

    return _scored(nuts.sample(likelihood, approximation, request, generator), likelihood, request)


def _sample_hierarchical(
    covariances: Covariances,
    priors: Priors,
    request: Request,
    sampler: str,
    generator: np.random.Generator,
) -> Chains:
    from ndar_bayes.bayes.hamiltonian import nuts

    likelihood = covariances.likelihood

    def run(stand_in: Callable[[Array], tuple[float, Array]] | None) -> Chains:
        found = nuts.sample_hierarchical(
            covariances, "classic", priors, stand_in, request, generator
        )
        return _scored(found, likelihood, request)

    if sampler == "auto" and surrogate.is_cheaper(likelihood):
        expansion = surrogate.expand(likelihood, covariances.theta)
        if chains := surrogate.corrected(run(expansion.value_and_gradient), expansion, generator):
            return chains
    return run(None)


def _scored(chains: Chains, likelihood: Likelihood, request: Request) -> Chains:
    """Add the log-densities by period."""
    thetas = chains.thetas.reshape(-1, likelihood.layout.size)
    by_period = likelihood.by_period(thetas, request.cores)
    return replace(chains, by_period=by_period.reshape(request.chains, request.draws, -1))


def _approximate(covariances: Covariances, priors: Priors) -> Approximation:
    layout, theta, errors = priors.layout, covariances.theta, covariances.errors("classic")
    # Only a coefficient that is itself on its limit is centred beyond it.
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
