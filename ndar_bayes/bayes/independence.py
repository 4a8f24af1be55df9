"""Independence Metropolis: exact, free of gradients, and many proposals to a pass over the data."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.approximation import Approximation
from ndar_bayes.bayes.chains import Chains, Request
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.progress import progress_bar

_PILOT_DRAWS = 256
_WARM_UP = 16
# The importance weights must keep this share of the draws' information,
_LEAST_EFFICIENCY = 0.6
# and none may hold a chain in place for more than about this many steps.
_HEAVIEST_WEIGHT = 20.0
# In a run this long, poor diagnostics are the proposal's fault and not the length's.
_AMPLE_DRAWS = 2000


def sample(
    likelihood: Likelihood,
    approximation: Approximation,
    request: Request,
    generator: np.random.Generator,
) -> Chains | None:
    """Sample, or return None if the pilot or the full run shows that the proposal fits badly."""
    tune = _WARM_UP if request.tune is None else request.tune
    total = request.chains * (tune + request.draws)
    with progress_bar(_PILOT_DRAWS + total, "Sampling", request.progressbar) as bar:

        def propose(count: int) -> tuple[Array, Array, Array, Array]:
            thetas, proposal_density = approximation.draw(count, generator)
            by_period = likelihood.by_period(thetas, request.cores, bar.update)
            density = by_period.sum(axis=1) + approximation.priors.log_density(thetas).sum(axis=1)
            return thetas, by_period, density, density - proposal_density

        if not _well_matched(propose(_PILOT_DRAWS)[-1]):
            return None
        thetas, by_period, density, log_weights = propose(total)
    if not _well_matched(log_weights):
        return None
    states = metropolis(log_weights.reshape(request.chains, -1), generator)
    moved = (states == np.arange(total).reshape(states.shape))[:, tune:]
    kept = states[:, tune:]
    statistics = {"lp": density[kept], "accepted": moved}
    chains = Chains(thetas[kept], by_period[kept], statistics, "independence", tune)
    return (
        None if kept.size >= _AMPLE_DRAWS and chains.problems(likelihood.layout.names) else chains
    )


def efficiency(log_weights: Array) -> float:
    """Return the effective sample size of importance weights, as a share of their number."""
    weights = np.exp(log_weights - np.max(log_weights))
    return float(weights.mean() ** 2 / np.mean(weights**2))


def _well_matched(log_weights: Array) -> bool:
    if not np.isfinite(highest := np.max(log_weights)):
        return False
    heaviest = 1.0 / np.mean(np.exp(log_weights - highest))
    return bool(efficiency(log_weights) >= _LEAST_EFFICIENCY and heaviest <= _HEAVIEST_WEIGHT)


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
