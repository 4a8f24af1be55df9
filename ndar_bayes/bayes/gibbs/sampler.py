"""The Gibbs sampler for models that pool nodes or groups.

Given the top level, which is the shared parameters, the centres and the spreads, the nodes are independent
and each one's log-likelihood is nearly quadratic. A sweep makes four moves, and each leaves the exact
posterior unchanged:

1. `member_move` renews each node's or group's coefficients, and accepts them member by member.
2. `tail_move` proposes one variance coefficient of each member from its prior.
3. `centred_move` renews the centres and spreads given the members' coefficients.
4. `top_level` moves the whole top level given the members' `offsets`, so that their coefficients follow.

The third mixes where the data determine each member well, and the fourth also where a spread is near zero.
Alternating the two forms is the interweaving of Yu and Meng (2011). If successive draws are too alike, the
chains run as long again and keep every second draw.
"""

import numpy as np

from ndar_bayes.bayes.chains import AMPLE_DRAWS, Chains, Request
from ndar_bayes.bayes.gibbs import prior_tables
from ndar_bayes.bayes.gibbs.start import start
from ndar_bayes.bayes.gibbs.sweeps import Draws, Sweeper
from ndar_bayes.bayes.gibbs.warm_up import warm_up
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array, one_blas_thread
from ndar_bayes.support.progress import progress_bar

# The longest window then gives four chains about ten draws for each of 25 parameters of the top level.
_WARM_UP = 250
# This bounds the time of a run.
_MOST_THINNING = 16
# If the autocorrelations fall geometrically from this, a quarter of the draws are effective. The default
# run then passes its checks with room to spare.
_HIGHEST_AUTOCORRELATION = 0.6
# The tables may change the posterior density of a draw by this share, far below any Monte Carlo error.
_LARGEST_TABLE_ERROR = 1e-3


def can_sample(likelihood: Likelihood, priors: Priors) -> bool:
    """Tell whether a model pools, has no shrinkage, and has nodes that are independent given the past."""
    is_shrunk = any(name.endswith("_scale") for name in priors.hyper)
    return bool(priors.hyper) and likelihood.law.independent and not is_shrunk


def sample(
    likelihood: Likelihood,
    priors: Priors,
    estimate: Array,
    request: Request,
    generator: np.random.Generator,
) -> Chains | None:
    """Sample from around a scaled estimate, or return None if the run fails its checks."""
    tune = _WARM_UP if request.tune is None else request.tune
    with one_blas_thread():
        sweeper, prior_precisions = start(priors, likelihood, estimate, request, generator)
        with progress_bar(request.chains * tune, "Warming up", request.progressbar) as bar:
            sweeper = warm_up(sweeper, prior_precisions, tune, bar.update)

    arrangement = sweeper.arrangement
    names = likelihood.layout.names + priors.hyper_names
    is_ample = request.chains * request.draws >= AMPLE_DRAWS
    thinning = 1
    draws = _run(sweeper, request.draws, thinning, request)
    while True:
        is_last = thinning == _MOST_THINNING
        if is_last or _largest_autocorrelation(draws) <= _HIGHEST_AUTOCORRELATION:
            hyper = arrangement.hyper(draws.tops)
            chains = _scored(draws.thetas, hyper, likelihood, priors, tune, request)
            is_poor = is_ample and bool(chains.doubts(names))
            if is_last or not is_poor:
                break
        thinning *= 2
        more = _run(sweeper, request.draws - request.draws // 2, thinning, request)
        pairs = zip(draws, more, strict=True)
        draws = Draws(*(np.concatenate([old[:, 1::2], new], axis=1) for old, new in pairs))

    tops = draws.tops.reshape(-1, draws.tops.shape[2])
    error = prior_tables.largest_error(sweeper.target.tables, arrangement.top_priors, tops)
    # With varying coefficients NUTS takes many times as long, so poor draws are kept, with their warnings.
    gives_way = is_poor and not likelihood.layout.pooled.size
    return chains if error <= _LARGEST_TABLE_ERROR and not gives_way else None


def _run(sweeper: Sweeper, draws: int, thinning: int, request: Request) -> Draws:
    description = "Sampling" if thinning == 1 else f"Sampling on, to keep 1 draw in {thinning}"
    with progress_bar(request.chains * draws, description, request.progressbar) as bar:
        return sweeper.run(np.zeros((draws, thinning)), bar.update)


def _largest_autocorrelation(draws: Draws) -> float:
    """Return the largest correlation of successive draws."""
    largest = []
    for values in (draws.thetas, draws.tops):
        changes = np.mean(
            [np.mean(np.diff(chain, axis=0) ** 2, axis=0) for chain in values], axis=0
        )
        with np.errstate(all="ignore"):
            largest.append(np.max(1.0 - 0.5 * changes / values.var(axis=(0, 1))))
    return float(np.max(largest))


def _scored(
    thetas: Array, hyper: Array, likelihood: Likelihood, priors: Priors, tune: int, request: Request
) -> Chains:
    """Return (chains, draws, ...) draws with their log-densities by period and their statistics."""
    shape = thetas.shape[:2]
    flat = thetas.reshape(-1, likelihood.layout.size)
    by_period = likelihood.by_period(flat, request.cores)
    log_prior = priors.joint_log_density(flat, hyper.reshape(len(flat), -1))
    statistics = {
        "lp": (by_period.sum(axis=1) + log_prior).reshape(shape),
        "diverging": np.zeros(shape, bool),
    }
    return Chains(thetas, by_period.reshape(*shape, -1), statistics, "gibbs", tune, hyper)
