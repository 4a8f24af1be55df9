"""One refit of a model: estimate on a window, then forecast from each origin as `forecast` would.

Arrays of forecasts have the rows of `Outcome.forecasts`: 0 is the mean and 1 the variance. The scoring
distribution's parameters follow. For simulated forecasts, row 2 is its nu and the rest are quantiles.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ndar_bayes.backtesting.refit import CHANCES, Outcome, Refit
from ndar_bayes.backtesting.statistics import degrees_of_freedom
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.diagnostics.dependence import check_residuals
from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.forecasting.distribution import Distribution, quantile_positions
from ndar_bayes.forecasting.doubts import false_independence
from ndar_bayes.forecasting.innovations import INNOVATIONS
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.simulation.gaps import GapFilter, is_ragged
from ndar_bayes.simulation.past import live_nodes
from ndar_bayes.simulation.process import Process
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.doubts import Doubt, Gravity

# The scoring distribution is fitted to about this many simulated values, so that the standard error of
# 1 / nu is about 0.015.
_VALUES_FOR_TAILS = 5000
# Forecasts of single nodes need the copula only in the gaps. Beyond this many nodes, its estimate would
# take many times as long as the rest of a refit.
_MOST_NODES_FOR_GAPS = 200


def model_forecasts(task: Refit) -> Outcome:
    """Estimate a model on the task's window, and forecast from its origins."""
    # The scale comes from the window alone, so that no later data affects the estimate.
    task = replace(task, observations=task.observations.scaled_as_until(task.known))
    try:
        maximum, short = _estimate(task)
        if not maximum.optimum.converged:
            return Outcome(task.key, task.blank(len(task.origins)), 1, maximum.doubts)
        theta = _pooled(maximum, short)
        likelihood = _likelihood_ahead(task)
        dependences, doubts = _dependences(task, maximum, theta, likelihood)
        forecast = _next_periods if task.horizon == 1 else _sums
        out = forecast(task, likelihood, theta, dependences)
    except NDARError as error:
        doubts = [Doubt("refusal", error.args[0], gravity=Gravity.FAILURE)]
        return Outcome(task.key, task.blank(len(task.origins)), 1, doubts)
    scale, quantiles = task.observations.scale, 2 + len(task.scoring_law.values)
    out[0] *= scale
    out[1] *= scale**2
    out[quantiles:] *= scale
    doubts = [*maximum.doubts, *_of_pooling(task, likelihood, short), *doubts]
    return Outcome(task.key, out, int(any(doubt.is_failure for doubt in doubts)), doubts)


def _estimate(task: Refit) -> tuple[Maximum, Array]:
    """Fit the window without the nodes that have too few observations for their coefficients.

    Those coefficients are marked in the second result, (nodes, terms) bool.
    """
    assert isinstance(task.method, Specification)
    problem = Problem(task.method, task.observations.between(0, task.known), cells=task.allowed)
    short = problem.likelihood.cells_informing < FEWEST_VALUES
    if short.any(axis=1).all():
        raise NDARError(
            f"No node has the {FEWEST_VALUES} observations that each of its parameters needs. Use a "
            "longer window."
        )
    if short.any():
        cells = task.allowed & ~short.any(axis=1, keepdims=True)
        problem = replace(problem, cells=cells, reusable=problem.regressors)
    return problem.maximum, short


def _pooled(maximum: Maximum, short: Array) -> Array:
    """Return the estimate, with each coefficient marked in `short` set to the other nodes' median."""
    theta = maximum.theta.copy()
    for slots, is_short in zip(maximum.likelihood.layout.slots.T, short.T, strict=True):
        theta[slots[is_short]] = np.median(theta[slots[~is_short]])
    return theta


def _likelihood_ahead(task: Refit) -> Likelihood:
    """Return the likelihood whose mask marks the observations to forecast."""
    assert isinstance(task.method, Specification)
    problem = Problem(task.method, task.observations, estimable=False)
    mask = np.zeros(task.observations.values.shape, bool)
    # A portfolio also holds nodes whose memory a rolling window has cut short.
    cells = problem.likelihood.mask if task.holdings is None else task.holdings != 0
    mask[:, task.known :] = cells[:, task.known :]
    if not mask.any():
        mask = problem.likelihood.mask
    return Likelihood(problem.regressors, problem.layout, mask, estimable=False)


def _dependences(
    task: Refit, maximum: Maximum, theta: Array, likelihood: Likelihood
) -> tuple[Iterable[tuple[slice, Dependence]], list[Doubt]]:
    """Return runs of origins, each with its dependence, and any warnings about them."""
    assert isinstance(task.method, Specification)
    all_origins, estimated = slice(0, len(task.origins)), maximum.likelihood
    own = estimated.layout.law_at(theta).dependence
    innovations, _, seed = task.simulation or ("model", 0, 0)
    if chosen := INNOVATIONS[innovations](estimated, theta, seed):
        return [(all_origins, chosen)], []
    needs_copula = task.method.copula and (
        task.simulation or any(is_ragged(likelihood, origin) for origin in task.origins)
    )
    if not needs_copula:
        return [(all_origins, own)], _of_independence(maximum, task.holdings)
    if not task.simulation and len(estimated.mask) > _MOST_NODES_FOR_GAPS:
        message = (
            f"Beyond {_MOST_NODES_FOR_GAPS} nodes, a backtest of single nodes does not estimate the "
            "copula. Unlike forecast, it therefore takes the missing values of the last periods to be "
            "independent of the other nodes' shocks."
        )
        return [(all_origins, own)], [Doubt("gaps without the copula", message)]
    cells = np.ones(task.observations.values.shape, bool)
    cells[:, : task.known] = task.allowed
    ahead = Problem(task.method, task.observations, cells=cells, estimable=False).likelihood
    copula = SecondStep(estimated, theta).on(ahead)
    runs = zip(spans(len(task.origins), 1), copula.dependences(task.origins), strict=True)
    return runs, list(copula.estimate.doubts)


def _next_periods(
    task: Refit,
    likelihood: Likelihood,
    theta: Array,
    dependences: Iterable[tuple[slice, Dependence]],
) -> Array:
    """Return the scaled forecasts of one period, for each run of origins at once."""
    marginal, out = likelihood.layout.law_at(theta).marginal, task.blank(len(task.origins))
    moments = np.array(likelihood.predictions(theta))[..., task.origins]
    tails, processes, gaps = None, _Processes(likelihood), GapFilter(likelihood, theta)
    for run, dependence in dependences:
        (means, variances), part = moments[..., run], out[..., run]
        of_gaps = np.zeros(part.shape[1:])
        for position, origin in enumerate(task.origins[run]):
            if is_ragged(likelihood, origin):
                found, loadings = _after_gaps(processes.at(origin), gaps, dependence, origin)
                is_cell = likelihood.mask[:, origin]
                means[is_cell, position], variances[is_cell, position] = found[:, is_cell]
                if task.holdings is not None:
                    loadings = task.holdings[None, :, origin] @ loadings
                of_gaps[:, position] = np.sum(loadings**2, axis=1)
        if dependence.scales is not None:
            variances *= dependence.scales[:, None] ** 2
        if task.holdings is None:
            part[:2] = means, variances
        else:
            weights = task.holdings[:, task.origins[run]]
            exposures = weights * np.sqrt(np.nan_to_num(variances))
            part[0] = np.nansum(weights * means, axis=0)
            part[1] = np.where(weights.any(axis=0), dependence.variance_of_sum(exposures), np.nan)
        deviations = np.sqrt(part[1])
        part[1] += of_gaps
        if task.simulation is None:
            part[2:] = np.reshape(list(marginal.values.values()), (-1, 1, 1))
            continue
        paths = dependence.paths_for(task.simulation.paths)
        generator = np.random.default_rng((task.simulation.seed, task.key[1] + run.start))
        innovations = dependence.draw(marginal, (1, len(means), paths), generator, 0)[0]
        if task.holdings is None:
            standardised = innovations[:, None]
        else:
            standardised = (exposures.T @ innovations)[None] / deviations[..., None]
        # The tails are fitted to the first forecast, since later ones use data that it must not see.
        if tails is None and (exists := np.isfinite(standardised).all(axis=(0, 2))).any():
            tails = out[2] = _tails(standardised[:, exists.argmax()])
        part[3:] = part[0] + np.sqrt(part[1]) * _quantiles(standardised)
    return out


class _Processes:
    """The process for each origin's live nodes. Those seldom change, so the last one is kept."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._last: Process | None = None

    def at(self, origin: int) -> Process:
        likelihood, live = self._likelihood, live_nodes(self._likelihood, origin)
        if self._last is None or not np.array_equal(live, self._last.live):
            self._last = Process(
                likelihood.layout, likelihood.observations.networks_at(origin - 1), live
            )
        return self._last


def _after_gaps(
    process: Process, gaps: GapFilter, dependence: Dependence, origin: int
) -> tuple[Array, Array]:
    """Return one period's (2, nodes) means and variances at the expected past, and the means' loadings."""
    past, unknowns = gaps.past(process, dependence, origin, of_stopped_nodes=False)
    likelihood, theta = gaps.likelihood, gaps.theta
    covariates = likelihood.observations.scaled_covariates(origin, origin + 1)
    moments = process.start(theta[None], *past).expect(covariates[:, 0, :, None])
    return np.squeeze(moments, axis=2), unknowns.in_next_mean(process, theta, process.depth)


def _sums(
    task: Refit,
    likelihood: Likelihood,
    theta: Array,
    dependences: Iterable[tuple[slice, Dependence]],
) -> Array:
    """Return the scaled forecasts of sums over periods, by simulating from each origin."""
    assert task.simulation is not None
    observations, out = task.observations, task.blank(len(task.origins))
    processes, gaps = _Processes(likelihood), GapFilter(likelihood, theta)
    by_origin = (dependence for run, dependence in dependences for _ in task.origins[run])
    for position, (origin, dependence) in enumerate(zip(task.origins, by_origin, strict=True)):
        paths = dependence.paths_for(task.simulation.paths)
        steps = slice(origin, origin + task.horizon)
        process = processes.at(origin)
        past = gaps.past(process, dependence, origin)
        covariates = observations.scaled_covariates(steps.start, steps.stop)
        seed = task.simulation.seed, task.key[1] + position
        simulator = Simulator(process, theta[None], *past, dependence, covariates, paths, seed)
        weights = None if task.holdings is None else task.holdings[:, steps].T
        distribution = Distribution(simulator, Target(weights, is_cumulative=True))
        mean, variance = distribution.mean[-1], distribution.variance_and_error[0][-1]
        values = distribution.simulate(steps=slice(-1, None))[0]
        known = likelihood.mask[:, origin] if weights is None else np.ones(1, bool)
        known = known & (variance > 0)
        standardised = (values[known] - mean[known, None]) / np.sqrt(variance[known, None])
        out[:2, known, position] = mean[known], variance[known]
        out[2, known, position] = _tails(standardised)
        out[3:, known, position] = _quantiles(values[known])
    return out


def _tails(standardised: Array) -> float:
    """Return the degrees of freedom that suit (columns, paths) values."""
    values = standardised.ravel()
    return degrees_of_freedom(values[:: max(len(values) // _VALUES_FOR_TAILS, 1)])


def _quantiles(values: Array) -> Array:
    """Return the quantiles of (..., paths) values at `CHANCES`, as (chances, ...)."""
    positions = quantile_positions(CHANCES, values.shape[-1])
    return np.moveaxis(np.sort(values, axis=-1)[..., positions], -1, 0)


def _of_pooling(task: Refit, likelihood: Likelihood, short: Array) -> list[Doubt]:
    """Name the nodes that are forecast with the other nodes' coefficients."""
    pooled = short.any(axis=1) & likelihood.mask[:, task.known :].any(axis=1)
    message = (
        f"{counted(pooled.sum(), 'node')} had fewer than {FEWEST_VALUES} observations for a "
        f"node-specific parameter ({listing(task.observations.nodes[pooled])}). Each such parameter "
        "was set to the median of the other nodes' estimates."
    )
    return [Doubt("pooling", message)] if pooled.any() else []


def _of_independence(maximum: Maximum, holdings: Array | None) -> list[Doubt]:
    """Warn if a portfolio's forecast rests on an independence that the residuals reject."""
    if holdings is None or holdings.any(axis=1).sum() < 2 or not maximum.likelihood.law.independent:
        return []
    checks = check_residuals(maximum.likelihood, maximum.theta)
    return false_independence(checks, "The portfolio's forecast")
