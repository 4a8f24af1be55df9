"""The warm-up, in which the chains learn the surrogate, the guide, the mass matrix and the step sizes.

It runs in windows, and after each one all chains' draws renew what they share. The top level's move
tries the surrogate's force, and returns to the exact one if the correction rejects too often. Nothing
adapts after the warm-up, so the draws that are kept come from one fixed Markov chain.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ndar_bayes.bayes.gibbs.elimination import eliminate
from ndar_bayes.bayes.gibbs.expansion import expand
from ndar_bayes.bayes.gibbs.geometry import rescaled
from ndar_bayes.bayes.gibbs.sweeps import Chain, Draws, Sweeper
from ndar_bayes.bayes.gibbs.top_level import DISAGREEMENT, STEP
from ndar_bayes.support.arrays import Array

# Where each window ends, as a share of the warm-up. The last only settles the step sizes.
_WINDOW_ENDS = np.array([0.06, 0.16, 0.3, 0.5, 0.85, 1.0])
# The windows before this one follow the exact force, since a surrogate from so few draws may be far off.
_TRIAL_WINDOW = 2
# A window with fewer sweeps than this says too little to renew anything.
_FEWEST_SWEEPS = 6
# The mean gradient over this many draws errs by a seventh of the surrogate's error at one draw.
_DRAWS_FOR_SURROGATE = 48
# The exact force takes at least three passes over the data for each one of the surrogate's. A move that
# is accepted with probability a needs (2 - a) / a times as many sweeps, which is 3 at a half.
_MOST_REJECTED = 0.5


def warm_up(
    sweeper: Sweeper, prior_precisions: Array, sweeps: int, advance: Callable[[int], object]
) -> Sweeper:
    """Return the chains after this many sweeps, ready to sample."""
    lengths = np.diff(np.rint(sweeps * _WINDOW_ENDS).astype(int), prepend=0)
    for window, length in enumerate(lengths):
        # Robbins-Monro rates: large enough at first to change a step tenfold within a few sweeps.
        rates = 1.0 / np.sqrt(1.0 + np.arange(length))
        draws = sweeper.run(rates[:, None], advance)
        rejections = np.mean([chain.record[DISAGREEMENT] for chain in sweeper.chains])
        is_exact = sweeper.geometry.is_exact or bool(rejections > _MOST_REJECTED * length)
        if length >= _FEWEST_SWEEPS and window < len(lengths) - 1:
            # The start of a window still shows the previous one's faults.
            settled = Draws(*(each[:, length // 4 :].reshape(-1, each.shape[2]) for each in draws))
            sweeper = _renewed(sweeper, settled, prior_precisions)
            is_exact = is_exact and window + 1 != _TRIAL_WINDOW
        sweeper = replace(sweeper, geometry=sweeper.geometry._replace(is_exact=is_exact))
        _share_steps(sweeper.chains)
    return sweeper


def _share_steps(chains: Sequence[Chain]) -> None:
    """Give every chain the geometric mean of their step sizes, and clear the record of rejections."""
    by_chain = [(*chain.steps, chain.record[STEP : STEP + 1]) for chain in chains]
    for alike in zip(*by_chain, strict=True):
        mean = np.exp(np.mean(np.log(alike), axis=0))
        for steps in alike:
            steps[:] = mean
    for chain in chains:
        chain.record[DISAGREEMENT] = 0.0


def _renewed(sweeper: Sweeper, draws: Draws, prior_precisions: Array) -> Sweeper:
    """Fit the surrogate, the guide and the mass matrix to draws, each (draws, ...)."""
    arrangement = sweeper.arrangement
    chosen = np.unique(np.linspace(0, len(draws.thetas) - 1, _DRAWS_FOR_SURROGATE).astype(int))
    expansion = expand(arrangement, sweeper.target.panel, draws.thetas[chosen])
    top = np.median(draws.tops, axis=0)
    guide, _ = eliminate(arrangement, expansion.concave, top)
    target = sweeper.target._replace(quadratics=expansion.observed, guide=guide)
    geometry = rescaled(sweeper.geometry, top, draws.forces, prior_precisions)
    return replace(sweeper, target=target, geometry=geometry)
