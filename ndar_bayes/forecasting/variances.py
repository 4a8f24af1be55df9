"""Forecast variances by recursion.

Variances have heavy tails, so their average over simulated paths is far off. But the mean is linear in
past values and the variance in past squares, so the first two moments follow a linear recursion.
"""

from functools import partial

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.terms import Series
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.progress import working

# The largest recursion that is run: values in its covariance (256 MB), and multiplications in all.
_MOST_VALUES = 2**25
_MOST_WORK = 1e11
# On a large panel a posterior's draws differ little, so this many of them may stand for all.
_FEWEST_DRAWS = 10


def _depth(simulator: Simulator) -> int:
    """Count the lags of the mean that reach a simulated value within the horizon."""
    layout = simulator.likelihood.layout
    lags = [term.lag for term in layout.terms[: layout.mean_terms] if term.lag < simulator.horizon]
    return max([1, *lags])


@working("Forecasting")
def by_recursion(
    simulator: Simulator, weights: Array | None, summed: bool
) -> tuple[Array, float] | None:
    """Return the scaled (steps, columns) variances of the nodes, or of their weighted sum.

    If `summed`, they are of the sums up to each step. Beside them is their largest relative error from
    using only some draws. The recursion is cubic in the nodes, and None is returned if it is too large.
    """
    nodes, mixed = simulator.process.nodes, len(simulator.mixed)
    size = _depth(simulator) * nodes
    draws = min(int(_MOST_WORK / (simulator.horizon * nodes * size**2)), mixed)
    overlap_values = 0 if simulator.independent else simulator.horizon * nodes**2
    if draws < min(_FEWEST_DRAWS, mixed) or max(size**2, overlap_values) > _MOST_VALUES:
        return None
    thetas = simulator.spread_draws(draws)
    moments = [_moments(simulator, theta, weights, summed) for theta in thetas]
    means, variances = np.swapaxes(moments, 0, 1)
    each = variances + (means - means.mean(axis=0)) ** 2
    error = np.max(each.std(axis=0) / np.maximum(each.mean(axis=0), 1e-300)) / np.sqrt(draws)
    return each.mean(axis=0), float(error) if draws < mixed else 0.0


def _transition(simulator: Simulator, theta: Array) -> Array:
    """Return the matrix from the last values, newest first, to the next mean: (nodes, lags x nodes)."""
    layout, process = simulator.likelihood.layout, simulator.process
    blocks = np.zeros((_depth(simulator), process.nodes, process.nodes))
    for source, slopes in layout.lag_weights("mean", theta, len(blocks), "Forecasts").items():
        blocks += slopes[..., None] * process.weights[layout.sources.index(source)].links.toarray()
    return np.hstack(list(blocks))


def _expected(mean: Array, variance: Array, loss_share: Array, series: Series) -> Array:
    if series.degree == 1:
        return mean[:, None]
    return ((mean**2 + variance) * (loss_share if series.losses_only else 1.0))[:, None]


def _moments(
    simulator: Simulator, theta: Array, weights: Array | None, summed: bool
) -> tuple[Array, Array]:
    """Return the means and the variances under one parameter vector, each (steps, columns)."""
    transition = _transition(simulator, theta)
    nodes, size = transition.shape
    process = simulator.process
    innovations = simulator.innovation_covariance(theta)
    # Overlaps and shares are simulated first, since they use the same process.
    overlaps = (
        np.ones(simulator.horizon) if simulator.independent else simulator.volatility_overlaps
    )
    shares = np.ones(simulator.horizon) if simulator.has_linear_variance else simulator.loss_shares
    process.start(theta[None], *simulator.past)
    state = np.zeros((size, size))
    # The covariance of the state with each column's sum so far.
    with_sums = np.zeros((size, nodes if weights is None else 1))
    means, variances = [], []
    for step in range(simulator.horizon):
        # With expected squares in its history, the equation gives the expected variance.
        mean, expected = np.squeeze(process.expect(simulator.covariates[:, step, :, None]), axis=2)
        shocks = innovations * np.sqrt(np.outer(expected, expected)) * overlaps[step]
        with_past = transition @ state
        covariance = transition @ with_past.T + shocks
        state[nodes:, nodes:] = state[:-nodes, :-nodes]
        state[:nodes, nodes:] = with_past[:, :-nodes]
        state[nodes:, :nodes] = with_past[:, :-nodes].T
        state[:nodes, :nodes] = covariance
        process.append(partial(_expected, mean, covariance.diagonal(), shares[step]))
        means.append(mean if weights is None else [weights @ mean])
        # What a step adds to the variance of a sum is its own, and twice its covariance with the rest.
        added = covariance if weights is None else (covariance @ weights)[:, None]
        if summed:
            with_sums = np.vstack([transition @ with_sums, with_sums[:-nodes]])
            added = added + 2.0 * with_sums[:nodes]
            with_sums += (
                state[:, :nodes] if weights is None else (state[:, :nodes] @ weights)[:, None]
            )
        variances.append(added.diagonal().copy() if weights is None else weights @ added)
    if summed:
        return np.cumsum(means, axis=0), np.cumsum(variances, axis=0)
    return np.array(means), np.array(variances)
