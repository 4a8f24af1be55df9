"""Running one refit: estimate on a window, then forecast from each following period."""

from dataclasses import replace

import numpy as np

from ndar_bayes.advice import Message
from ndar_bayes.arrays import Array
from ndar_bayes.backtesting.refit import FEWEST_VALUES, Outcome, Refit, sums
from ndar_bayes.backtesting.rivals import rival_forecasts
from ndar_bayes.diagnostics.dependence import check_residuals
from ndar_bayes.equations.laws import Student
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError
from ndar_bayes.forecasting.sums import summed_moments
from ndar_bayes.qmle.doubts import Doubt
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.problem import Problem

# The tails of a sum are fitted to about this many of the window's sums, from at least so many origins.
_SUMS_FOR_TAILS = 20_000
_FEWEST_ORIGINS = 250


def run_refit(task: Refit) -> Outcome:
    """Estimate and forecast."""
    forecast = rival_forecasts if isinstance(task.method, str) else _model_forecasts
    if not task.fits_tails:
        return forecast(task, task.origins)
    outcomes = sums(np.where(task.estimable, task.series[:, : task.known], np.nan), task.horizon)
    count = max(_SUMS_FOR_TAILS // len(outcomes), _FEWEST_ORIGINS)
    trials = np.unique(np.linspace(1, outcomes.shape[1] - 1, count).astype(int))
    found = forecast(task, np.concatenate([trials, task.origins]))
    within, ahead = np.split(found.forecasts[:2], [len(trials)], axis=2)
    nu = _degrees_of_freedom((outcomes[:, trials] - within[0]) / np.sqrt(within[1]))
    ahead = np.where(np.isnan(nu), np.nan, ahead)
    return replace(found, forecasts=np.array([*ahead, np.full(ahead[0].shape, nu)]))


def _degrees_of_freedom(standardised: Array) -> float:
    """Fit the t law with variance 1 to these values; NaN if they are too few."""
    from scipy.optimize import minimize_scalar

    values = standardised[np.isfinite(standardised)]
    if len(values) < FEWEST_VALUES // 2:
        return np.nan

    def loss(inverse: float) -> float:
        return -Student(nu=1.0 / inverse).log_density(values).mean()

    return 1.0 / minimize_scalar(loss, bounds=(1.0 / 500.0, 1.0 / 2.1), method="bounded").x


def _model_forecasts(task: Refit, origins: Array) -> Outcome:
    specification = task.method
    assert isinstance(specification, Specification)
    out = np.full((2 + len(task.law.values), len(task.estimable), len(origins)), np.nan)
    # The scale, too, comes from the window alone.
    whole = task.observations.scaled_as_until(task.known)
    first = (
        0 if specification.longest_half_life else max(origins[0] - specification.longest_lag - 1, 0)
    )
    try:
        maximum = Problem(specification, whole.between(0, task.known), cells=task.allowed).maximum
        likelihood = Problem(specification, whole.between(first, None), estimable=False).likelihood
    except NDARError:
        return Outcome(task.key, out, 1)
    if not maximum.optimum.converged:
        return Outcome(task.key, out, 1, maximum.doubts)
    origins, theta = origins - first, maximum.theta
    holdings = None if task.holdings is None else task.holdings[:, first:]
    if task.horizon == 1 and holdings is None:
        moments = np.array(likelihood.predictions(theta))[..., origins]
    else:
        moments = summed_moments(likelihood, theta, origins, task.horizon, holdings)
    out[0], out[1] = moments[0] * whole.scale, moments[1] * whole.scale**2
    for row, value in enumerate(likelihood.layout.law_at(theta).marginal.values.values(), 2):
        out[row] = value
    uninformed = _uninformed(maximum)
    if holdings is None:
        out[:, uninformed[:, None] | ~likelihood.mask[:, origins]] = np.nan
    else:
        out[:, :, sums(holdings[uninformed] != 0, task.horizon)[:, origins].any(axis=0)] = np.nan
    return Outcome(task.key, out, 0, [*maximum.doubts, *_dependence(maximum, holdings)])


def _uninformed(maximum: Maximum) -> Array:
    """Mark the nodes with a parameter that too few of the window's cells inform, (nodes,) bool."""
    slots, cells = maximum.likelihood.layout.slots, maximum.likelihood.mask.sum(axis=1)
    support = np.bincount(slots.ravel(), np.repeat(cells, slots.shape[1]))
    return (support[slots] < FEWEST_VALUES).any(axis=1)


def _dependence(maximum: Maximum, holdings: Array | None) -> list[Doubt]:
    """Say if a portfolio's forecast rests on an independence that the residuals reject."""
    if holdings is None or holdings.any(axis=1).sum() < 2 or not maximum.likelihood.law.independent:
        return []
    checks = check_residuals(maximum.likelihood, maximum.theta)
    message = Message(
        "The portfolio's forecast assumes independent nodes, which the residuals reject (mean "
        f"correlation {checks.mean_correlation:.2f}), so its risk is wrong. Use <common_shock>.",
        common_shock=True,
    )
    return [Doubt("dependence", message)] if checks.dependent else []
