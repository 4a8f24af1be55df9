"""Forecast variances by recursion.

Variances have heavy tails, so their average over simulated paths is far off. But the mean is linear in
past values and the variance in past squares, so the first two moments follow a linear recursion. Let
x[t] stack the last values, and let the mean of y[t] be A x[t-1] plus known terms. Then

    Var y[t] = A Var x[t-1] A' + S[t],    S[t][i, j] = R[i, j] E sqrt(h[i, t] h[j, t]),

which is the forecast error variance of a VAR (Luetkepohl 2005, section 2.2) with shocks whose covariance
S changes. It starts from the covariance of any missing values. R is the innovations' correlation matrix.
E h[t] is the variance equation with each past square replaced by its expectation, mean^2 + variance. Two
ratios have no recursion and are simulated: that of E sqrt(h[i] h[j]) to sqrt(E h[i] E h[j]), and under
leverage the share of a square that comes from losses.

For levels the squares are those of y[t] - y[t-1], whose variance is
Var y[t] + Var y[t-1] - 2 Cov(y[t], y[t-1]).

A scenario that fixes the first step replaces that step's mean and S by their conditional values.

For a sum over the steps, each step adds its own variance and twice its covariance with the sum so far.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ndar_bayes.equations.terms import Series
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.support.arrays import Array

# The largest recursion that is run: values in its covariance (256 MB), and multiplications in all.
_MOST_VALUES = 2**25
_MOST_WORK = 1e11
# On a large panel a posterior's draws differ little, so this many of them may stand for all.
_FEWEST_DRAWS = 10


def by_recursion(simulator: Simulator, target: Target) -> tuple[Array, float] | None:
    """Return the target's scaled (steps, columns) variances.

    Beside them is their largest relative error from using only some draws. The recursion is cubic in
    the nodes, and None is returned if it is too large.
    """
    if not (draws := _affordable_draws(simulator)):
        return None
    moments = [_moments(simulator, theta, target) for theta in simulator.spread_draws(draws)]
    means, variances = np.swapaxes(moments, 0, 1)
    each = variances + (means - means.mean(axis=0)) ** 2
    error = np.max(each.std(axis=0) / np.maximum(each.mean(axis=0), 1e-300)) / np.sqrt(draws)
    return each.mean(axis=0), float(error) if draws < len(simulator.mixed) else 0.0


def covariance_by_recursion(simulator: Simulator, target: Target, step: int) -> Array | None:
    """Return the scaled (columns, columns) covariance of a step, counted from 0; None if too large."""
    if not (draws := _affordable_draws(simulator)):
        return None
    means, total = [], np.zeros(())
    for theta in simulator.spread_draws(draws):
        mean, covariance = next(islice(_covariances(simulator, theta, target), step, None))
        means.append(mean)
        total = total + covariance
    centred = means - np.mean(means, axis=0)
    return (total + centred.T @ centred) / draws


def _affordable_draws(simulator: Simulator) -> int:
    """Return how many draws the recursion is run for; 0 if it is too large."""
    nodes, mixed = simulator.process.nodes, len(simulator.mixed)
    size = _depth(simulator) * nodes
    draws = min(int(_MOST_WORK / (simulator.horizon * nodes * size**2)), mixed)
    overlap_values = 0 if simulator.independent else simulator.horizon * nodes**2
    is_too_large = draws < min(_FEWEST_DRAWS, mixed) or max(size**2, overlap_values) > _MOST_VALUES
    return 0 if is_too_large else draws


def _depth(simulator: Simulator) -> int:
    """Count the lags of the mean that reach a simulated or a missing value within the horizon."""
    layout = simulator.process.layout
    reach = simulator.horizon + simulator.unknowns.lags.max(initial=0)
    return max([1, *(term.lag for term in layout.terms[: layout.mean_terms] if term.lag < reach)])


def _transition(simulator: Simulator, theta: Array) -> Array:
    """Return A, which maps the last values, newest first, to the next mean: (nodes, lags x nodes)."""
    process = simulator.process
    layout = process.layout
    blocks = np.zeros((_depth(simulator), process.nodes, process.nodes))
    for source, slopes in layout.lag_weights("mean", theta, len(blocks), "Forecasts").items():
        blocks += slopes[..., None] * process.weights[layout.sources.index(source)].toarray()
    return np.hstack(list(blocks))


def _advance(state: Array, transition: Array, shocks: Array) -> tuple[Array, Array]:
    """Turn Var x[t-1] into Var x[t] in place, given A and S[t].

    Return each node's variance of y[t] and of y[t] - y[t-1].
    """
    nodes = len(transition)
    with_past = transition @ state
    covariance = transition @ with_past.T + shocks
    of_change = covariance.diagonal() + state.diagonal()[:nodes] - 2.0 * with_past.diagonal()
    state[nodes:, nodes:] = state[:-nodes, :-nodes]
    state[:nodes, nodes:] = with_past[:, :-nodes]
    state[nodes:, :nodes] = with_past[:, :-nodes].T
    state[:nodes, :nodes] = covariance
    return covariance.diagonal(), of_change


def _expected(mean: Array, square: Array, loss_share: Array, series: Series) -> Array:
    if series.degree == 1:
        return mean[:, None]
    return (square * (loss_share if series.losses_only else 1.0))[:, None]


def _steps(simulator: Simulator, theta: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each step's (nodes,) means, A, and Var x[t], under one parameter vector."""
    process, transition, scales = simulator.process, _transition(simulator, theta), simulator.scales
    correlation = simulator.dependence_at(theta).correlation(process.nodes)
    levels = process.layout.specification.levels
    # These are simulated first, since they use the same process.
    ones = np.ones(simulator.horizon)
    overlaps = ones if simulator.independent else simulator.volatility_overlaps
    loss_shares = ones if simulator.has_linear_variance else simulator.loss_shares
    process.start(theta[None], *simulator.past)
    lags = range(1, _depth(simulator) + 1)
    loadings = np.vstack([simulator.unknowns.at(lag, process.nodes) for lag in lags])
    state = loadings @ loadings.T
    # Scaled shocks do not enter later variances, so they get a recursion of their own.
    scaled_state = state if scales is None else state.copy()
    for step in range(simulator.horizon):
        mean, expected = np.squeeze(process.expect(simulator.covariates[:, step, :, None]), axis=2)
        in_force = correlation
        if simulator.scenario is not None and step == 0:
            moments = simulator.first_innovations(theta[None], mean[:, None], expected[:, None])
            mean, expected = (
                mean + np.sqrt(expected) * moments[0, :, 0],
                expected * moments[1, :, 0],
            )
            in_force = simulator.first_dependence(theta).correlation(process.nodes)
        shocks = in_force * np.sqrt(np.outer(expected, expected)) * overlaps[step]
        of_value, of_change = _advance(state, transition, shocks)
        square = (mean - process.reference[:, 0]) ** 2 + (of_change if levels else of_value)
        process.append(partial(_expected, mean, square, loss_shares[step]))
        if scales is not None:
            _advance(scaled_state, transition, shocks * np.outer(scales, scales))
        yield mean, transition, scaled_state


def _covariances(
    simulator: Simulator, theta: Array, target: Target
) -> Iterator[tuple[Array, Array]]:
    """Yield each step's (columns,) means and their covariance matrix, under one parameter vector."""
    nodes = simulator.process.nodes
    columns = nodes if target.weights is None else 1
    # The covariance of x[t] with each column's sum so far.
    with_sums = np.zeros((_depth(simulator) * nodes, columns))
    summed_mean, summed = np.zeros(columns), np.zeros((columns, columns))
    for step, (mean, transition, state) in enumerate(_steps(simulator, theta)):
        weights = None if target.weights is None else target.weights[step, None]
        with_columns = state[:, :nodes] if weights is None else state[:, :nodes] @ weights.T
        added = with_columns[:nodes]
        if target.is_cumulative:
            with_sums = np.vstack([transition @ with_sums, with_sums[:-nodes]])
            added = added + 2.0 * with_sums[:nodes]
            with_sums += with_columns
        if weights is not None:
            mean, added = weights @ mean, weights @ added
        covariance = (added + added.T) / 2.0
        if target.is_cumulative:
            mean = summed_mean = summed_mean + mean
            covariance = summed = summed + covariance
        yield mean, covariance


def _moments(simulator: Simulator, theta: Array, target: Target) -> Array:
    """Return the target's means and variances under one parameter vector, (2, steps, columns)."""
    steps = _covariances(simulator, theta, target)
    return np.swapaxes([(mean, covariance.diagonal().copy()) for mean, covariance in steps], 0, 1)
