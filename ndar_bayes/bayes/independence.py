"""Independence Metropolis: exact, free of gradients, and many proposals to a pass over the data."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.bayes.proposal.approximation import Approximation
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.progress import progress_bar

_PILOT_DRAWS = 256
_WARM_UP = 16
# Chains are thinned until a kept draw has about this share of an independent one's information.
_WANTED_EFFICIENCY = 0.6
# The importance weights must keep this share of the proposals' information,
_LEAST_EFFICIENCY = 0.25
# and none may hold a chain in place for more than about this many kept draws.
_HEAVIEST_WEIGHT = 20.0
# In a run this long, poor diagnostics are the proposal's fault and not the length's.
_AMPLE_DRAWS = 2000


class _Proposals(NamedTuple):
    thetas: Array
    by_period: Array
    density: Array
    log_weights: Array


def sample(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
) -> Chains | None:
    """Sample, or return None if the pilot or the full run shows that the proposal fits badly."""

    def propose(count: int, advance: Callable[[int], object] | None) -> _Proposals:
        thetas, proposal_density = approximation.draw(count, generator)
        by_period = likelihood.by_period(thetas, request.cores, advance)
        density = by_period.sum(axis=1) + approximation.priors.log_density(thetas).sum(axis=1)
        return _Proposals(thetas, by_period, density, density - proposal_density)

    with progress_bar(_PILOT_DRAWS, "Pilot run", request.progressbar) as bar:
        pilot = propose(_PILOT_DRAWS, bar.update).log_weights
    if not is_well_matched(pilot, np.inf):
        return None
    thinning = math.ceil((_WANTED_EFFICIENCY / efficiency(pilot)) ** 2)
    tune = _WARM_UP if request.tune is None else request.tune
    steps = thinning * (tune + request.draws)
    with progress_bar(request.chains * steps, "Sampling", request.progressbar) as bar:
        found = propose(request.chains * steps, bar.update)
    states = metropolis(found.log_weights.reshape(request.chains, -1), generator)
    states = states[:, thinning - 1 :: thinning]
    kept = states[:, tune:]
    if not (
        is_well_matched(found.log_weights, thinning) and np.isfinite(found.density[kept]).all()
    ):
        return None
    statistics = {"lp": found.density[kept], "accepted": kept != states[:, tune - 1 : -1]}
    chains = Chains(found.thetas[kept], found.by_period[kept], statistics, "independence", tune)
    is_poor = kept.size >= _AMPLE_DRAWS and chains.doubts(likelihood.layout.names)
    return None if is_poor else chains


def efficiency(log_weights: Array) -> float:
    """Return the effective sample size of importance weights, as a share of their number."""
    weights = np.exp(log_weights - np.max(log_weights))
    return float(weights.mean() ** 2 / np.mean(weights**2))


def is_well_matched(log_weights: Array, thinning: float, least: float = _LEAST_EFFICIENCY) -> bool:
    """Tell whether the weights keep `least` of the information, and none holds a chain for long."""
    if not np.isfinite(highest := np.max(log_weights)):
        return False
    heaviest = 1.0 / np.mean(np.exp(log_weights - highest))
    return bool(efficiency(log_weights) >= least and heaviest <= _HEAVIEST_WEIGHT * thinning)


def metropolis(log_weights: Array, generator: np.random.Generator) -> Array:
    """Return the flat position of the proposal that each chain holds at each step."""
    thresholds = (log_weights + generator.standard_exponential(log_weights.shape)).ravel().tolist()
    weights, length = log_weights.ravel().tolist(), log_weights.shape[1]
    states, current = [], 0
    for step, threshold in enumerate(thresholds):
        if step % length == 0 or threshold > weights[current]:
            current = step
        states.append(current)
    return np.reshape(states, log_weights.shape)
