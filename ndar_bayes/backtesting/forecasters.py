"""One refit: estimate on a window, then forecast each following period from the one before."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.doubts import Doubt
from ndar_bayes.qmle.problem import Problem

# RiskMetrics' weight for daily data.
_DECAY = 0.94
# A node with fewer values in the window gets no forecast from its own estimates.
FEWEST_VALUES = 20


@dataclass(frozen=True)
class Refit:
    """A task. `observations` runs from the window's start to the last period to forecast.

    `method` is a specification, or the name of a rival, and `law` is that of one node. `allowed` marks
    the cells of the window that may be estimated on, (nodes, known); the others only serve as lags.
    """

    key: tuple[str, int]
    observations: Observations
    allowed: Array
    method: Specification | str
    law: Law
    centred: bool

    @property
    def known(self) -> int:
        """The length of the window."""
        return int(self.allowed.shape[1])


@dataclass(frozen=True)
class Outcome:
    """A task's result. `forecasts` holds mean, variance and the law's values, by (nodes, periods)."""

    key: tuple[str, int]
    forecasts: Array
    failures: int
    doubts: Sequence[Doubt] = ()


def run_refit(task: Refit) -> Outcome:
    """Estimate and forecast."""
    values = task.observations.values
    out = np.full((2 + len(task.law.values), len(values), values.shape[1] - task.known), np.nan)
    if not isinstance(task.method, str):
        return _network_model(task, task.method, out)
    failures = 0
    for node, series in enumerate(values):
        observed = ~np.isnan(series[: task.known])
        past, allowed = series[: task.known][observed], task.allowed[node, observed]
        if allowed.sum() >= FEWEST_VALUES and np.ptp(past[allowed]) > 0:
            failures += _single_series(task, past, allowed, series[task.known :], out[:, node])
    return Outcome(task.key, out, failures)


def _network_model(task: Refit, specification: Specification, out: Array) -> Outcome:
    # The scale, too, comes from the window alone.
    whole = task.observations.scaled_as_until(task.known)
    past = whole.between(0, task.known)
    lags = task.known if specification.longest_half_life else specification.longest_lag
    recent = whole.between(task.known - lags, None)
    try:
        maximum = Problem(specification, past, cells=task.allowed).maximum
        likelihood = Problem(specification, recent, estimable=False).likelihood
    except NDARError:
        return Outcome(task.key, out, 1)
    if not maximum.optimum.converged:
        return Outcome(task.key, out, 1, maximum.doubts)
    # A parameter that few of the window's cells inform gives no forecast worth scoring.
    slots = likelihood.layout.slots
    support = np.bincount(
        slots.ravel(), np.repeat(maximum.likelihood.mask.sum(axis=1), slots.shape[1])
    )
    informed = (support[slots] >= FEWEST_VALUES).all(axis=1)
    mean, variance = likelihood.predictions(maximum.theta)
    out[0] = mean[:, lags:] * past.scale
    out[1] = variance[:, lags:] * past.scale**2
    out[:, ~informed] = np.nan
    for row, value in enumerate(
        likelihood.layout.law_at(maximum.theta).marginal.values.values(), 2
    ):
        out[row] = value
    return Outcome(task.key, out, 0, maximum.doubts)


def _single_series(task: Refit, past: Array, allowed: Array, future: Array, out: Array) -> int:
    """Forecast by h = constant + reaction e^2 + memory h, which covers all three rivals."""
    mean = past[allowed].mean() if task.centred else 0.0
    errors = past - mean
    variance = float(np.mean(errors[allowed] ** 2))
    constant, reaction, memory = variance, 0.0, 0.0
    if task.method == "ewma":
        constant, reaction, memory = 0.0, 1.0 - _DECAY, _DECAY
    elif task.method == "garch":
        from arch import arch_model

        with warnings.catch_warnings(action="ignore"):
            # arch names the laws and their parameters as we do.
            law: Any = task.law.name
            scaled = errors[allowed] / np.sqrt(variance)
            model = arch_model(scaled, mean="Zero", dist=law, rescale=False)
            fit = model.fit(disp="off", show_warning=False)
        if fit.convergence_flag:
            return 1
        constant = fit.params["omega"] * variance
        reaction, memory = fit.params[["alpha[1]", "beta[1]"]]
        for row, name in enumerate(task.law.values, 2):
            out[row] = fit.params[name]
    for error in errors.tolist():
        variance = constant + reaction * error**2 + memory * variance
    for step, error in enumerate((future - mean).tolist()):
        out[0, step], out[1, step] = mean, variance
        if not np.isnan(error):
            variance = constant + reaction * error**2 + memory * variance
    return 0
