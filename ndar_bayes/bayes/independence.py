"""The independence Metropolis sampler (Tierney 1994), with thinning.

Proposals come from one fixed distribution q, whatever the chain's state. With the importance weight
w = posterior / q, a chain at theta moves to the proposal theta' with probability

    min(1, w(theta') / w(theta)).

That is exact and needs no gradient. Since no proposal depends on the chain, all are drawn first and
evaluated in one pass over the data. A pilot run measures the weights' efficiency e, and the chains
keep every k-th state, with k = (wanted efficiency / e)^2 rounded up.
"""

import math
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes import importance
from ndar_bayes.bayes.chains import AMPLE_DRAWS, Chains, Request
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.progress import progress_bar

# This bounds the time and the memory of a run.
_MOST_THINNING = 30
_PILOT_DRAWS = 256
# A chain starts from a proposal, which is nearly a posterior draw already.
_WARM_UP = 16
# Proposals are drawn this many at a time, since each needs a whole grid if a prior has a spike or a kink.
_BATCH = 32_768
# Each proposal costs a pass over the data, so chains are thinned only below this efficiency.
_WANTED_EFFICIENCY = 0.6
# Below this efficiency the chains need so much thinning that NUTS is the better choice.
_LEAST_PROPOSAL_EFFICIENCY = 0.25


class _Proposals(NamedTuple):
    thetas: Array
    by_period: Array
    log_posterior: Array
    log_weights: Array


def sample(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
) -> Chains | None:
    """Sample the posterior, or return None if the weights or the diagnostics show a poor proposal."""
    chains = _thinned_metropolis(likelihood, approximation, request, generator)
    if chains is None:
        return None
    is_ample = request.chains * request.draws >= AMPLE_DRAWS
    is_poor = is_ample and chains.doubts(likelihood.layout.names)
    return None if is_poor else chains


def _thinned_metropolis(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
) -> Chains | None:
    """Sample a likelihood times the approximation's priors, or return None if it is badly matched."""

    def propose(count: int, description: str) -> _Proposals:
        with progress_bar(count, description, request.progressbar) as bar:
            sizes = [span.stop - span.start for span in spans(count, _BATCH)]
            batches = [approximation.draw(size, generator) for size in sizes]
            thetas = np.concatenate([batch[0] for batch in batches])
            log_proposal = np.concatenate([batch[1] for batch in batches])
            by_period = likelihood.by_period(thetas, request.cores, bar.update)
        log_posterior = by_period.sum(axis=1) + approximation.priors.log_density(thetas).sum(axis=1)
        return _Proposals(thetas, by_period, log_posterior, log_posterior - log_proposal)

    pilot = propose(_PILOT_DRAWS, "Pilot run").log_weights
    # The thinning is not yet known, so only the efficiency is judged.
    if not importance.is_well_matched(pilot, _LEAST_PROPOSAL_EFFICIENCY, thinning=np.inf):
        return None
    shortfall = _WANTED_EFFICIENCY / importance.efficiency(pilot)
    thinning = math.ceil(min(shortfall**2, _MOST_THINNING))
    tune = _WARM_UP if request.tune is None else request.tune

    proposals = propose(request.chains * thinning * (tune + request.draws), "Sampling")
    if not importance.is_well_matched(proposals.log_weights, _LEAST_PROPOSAL_EFFICIENCY, thinning):
        return None
    states = _metropolis(proposals.log_weights.reshape(request.chains, -1), generator)
    states = states[:, thinning - 1 :: thinning]
    kept = states[:, tune:]
    if not np.isfinite(proposals.log_posterior[kept]).all():
        return None
    statistics = {"lp": proposals.log_posterior[kept], "accepted": kept != states[:, tune - 1 : -1]}
    return Chains(
        proposals.thetas[kept], proposals.by_period[kept], statistics, "independence", tune
    )


def _metropolis(log_weights: Array, generator: np.random.Generator) -> Array:
    """Return the flat position of the proposal that each chain holds at each step, (chains, steps)."""
    # Minus the logarithm of a uniform draw is exponential. Python's lists are faster to loop over.
    thresholds = (log_weights + generator.standard_exponential(log_weights.shape)).ravel().tolist()
    flat_log_weights = log_weights.ravel().tolist()
    length = log_weights.shape[1]
    states = []
    current = 0
    for step, threshold in enumerate(thresholds):
        starts_chain = step % length == 0
        if starts_chain or threshold > flat_log_weights[current]:
            current = step
        states.append(current)
    return np.reshape(states, log_weights.shape)
