"""One refit: estimate on a window, then forecast each following period from the one before."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.model.model import NDAR
from ndar_bayes.network.matching import Observations

# RiskMetrics' weight for daily data.
_DECAY = 0.94
# A node with fewer values in the window gets no forecast from its own estimates.
FEWEST_VALUES = 20


@dataclass(frozen=True)
class Refit:
    """A task. `observations` runs from the window's start to the last period to forecast.

    `method` is the options of an `NDAR`, or the name of a rival.
    """

    key: tuple[str, int]
    observations: Observations
    known: int
    method: Any
    student: bool
    centred: bool


def run_refit(task: Refit) -> tuple[tuple[str, int], Array, int]:
    """Return the key; mean, variance and nu as (3, nodes, periods), NaN where absent; and failures."""
    values = task.observations.values
    out = np.full((3, len(values), values.shape[1] - task.known), np.nan)
    if not isinstance(task.method, str):
        return task.key, out, _network_model(task, out)
    failures = 0
    for node, series in enumerate(values):
        past = series[: task.known][~np.isnan(series[: task.known])]
        if len(past) >= FEWEST_VALUES and np.ptp(past) > 0:
            failures += _single_series(task, past, series[task.known :], out[:, node])
    return task.key, out, failures


def _network_model(task: Refit, out: Array) -> int:
    # The scale, too, comes from the window alone.
    whole = task.observations.scaled_as_until(task.known)
    past = whole.between(0, task.known)
    try:
        with warnings.catch_warnings(action="ignore", category=NDARWarning):
            model = object.__new__(NDAR)._build(Regressors(past), task.method, inherited=True)
        optimum, lags = model._optimum, model._likelihood.specification.longest_lag
        recent = whole.between(task.known - lags, None)
        likelihood = model._on(recent)._likelihood
    except NDARError:
        return 1
    if not optimum.converged:
        return 1
    # A parameter that few of the window's cells inform gives no forecast worth scoring.
    slots = likelihood.layout.slots
    support = np.bincount(
        slots.ravel(), np.repeat(model._likelihood.mask.sum(axis=1), slots.shape[1])
    )
    informed = (support[slots] >= FEWEST_VALUES).all(axis=1)
    mean, variance = likelihood.predictions(optimum.point)
    out[0], out[1] = (
        mean[:, lags:] * past.scale,
        variance[:, lags:] * past.scale**2,
    )
    out[:, ~informed] = np.nan
    if nu := likelihood.layout.blocks.get("nu"):
        out[2] = optimum.point[nu.start]
    return 0


def _single_series(task: Refit, past: Array, future: Array, out: Array) -> int:
    """Forecast by h = constant + reaction e^2 + memory h, which covers all three rivals."""
    mean = past.mean() if task.centred else 0.0
    errors = past - mean
    variance = float(np.mean(errors**2))
    constant, reaction, memory = variance, 0.0, 0.0
    if task.method == "ewma":
        constant, reaction, memory = 0.0, 1.0 - _DECAY, _DECAY
    elif task.method == "garch":
        from arch import arch_model

        with warnings.catch_warnings(action="ignore"):
            model = arch_model(
                errors / np.sqrt(variance),
                mean="Zero",
                dist="t" if task.student else "normal",
                rescale=False,
            )
            fit = model.fit(disp="off", show_warning=False)
        if fit.convergence_flag:
            return 1
        constant, reaction, memory = (
            fit.params["omega"] * variance,
            fit.params["alpha[1]"],
            fit.params["beta[1]"],
        )
        out[2] = fit.params.get("nu", np.nan)
    for error in errors.tolist():
        variance = constant + reaction * error**2 + memory * variance
    for step, error in enumerate((future - mean).tolist()):
        out[0, step], out[1, step] = mean, variance
        if not np.isnan(error):
            variance = constant + reaction * error**2 + memory * variance
    return 0
