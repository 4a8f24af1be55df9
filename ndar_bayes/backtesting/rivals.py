"""The univariate benchmarks, which forecast each series by itself.

The mean is that of `rival_means`. Every benchmark's variance is a case of the GJR recursion (Glosten,
Jagannathan and Runkle 1993) in the mean's errors e:

    h[t] = constant + (reaction + leverage [e[t-1] < 0]) e[t-1]^2 + memory h[t-1]
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ndar_bayes.backtesting.garch import fit_garch, variances_of
from ndar_bayes.backtesting.refit import Outcome, Refit, Rival, sums
from ndar_bayes.backtesting.rival_means import (
    Autoregression,
    best_form,
    independent_columns,
    series_of,
)
from ndar_bayes.backtesting.statistics import degrees_of_freedom
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.support.arrays import Array, one_blas_thread

# RiskMetrics' weight for daily data.
_DECAY = 0.94
VARIANCES = {
    "constant": "Constant variance",
    "ewma": f"EWMA({_DECAY})",
    "garch": "GARCH(1, 1)",
    "gjr": "GJR-GARCH(1, 1)",
}
GARCH_RIVALS = ("garch", "gjr")
# The tails of a sum are fitted to about this many of the window's sums, from at least so many origins.
_SUMS_FOR_TAILS = 20_000
_ORIGINS_FOR_TAILS = 250


class _Recursion(NamedTuple):
    constant: float
    reaction: float = 0.0
    leverage: float = 0.0
    memory: float = 0.0
    law_values: tuple[float, ...] = ()

    def variances(self, errors: Array, variance: float) -> Array:
        """Return each period's variance given those before it. A gap leaves it as it is."""
        rise, fall = self.reaction, self.reaction + self.leverage
        return variances_of(errors, variance, self.constant, rise, fall, self.memory)

    def summed(self, first: Array, effects: Array) -> Array:
        """Return the variance of a sum that each step's error enters with these effects."""
        persistence = self.reaction + 0.5 * self.leverage + self.memory
        total, expected = np.zeros(len(first)), first
        for effect in effects:
            total += effect**2 * expected
            expected = self.constant + persistence * expected
        return total


@one_blas_thread()
def rival_forecasts(task: Refit) -> Outcome:
    """Estimate a benchmark on each series' window, and forecast from the task's origins."""
    if task.horizon == 1:
        return _forecasts(task, task.origins)
    # A sum's distribution has no closed form, so a t is fitted to the window's own standardised sums.
    outcomes = sums(np.where(task.estimable, task.series[:, : task.known], np.nan), task.horizon)
    count = max(_SUMS_FOR_TAILS // len(outcomes), _ORIGINS_FOR_TAILS)
    trials = np.unique(np.linspace(1, outcomes.shape[1] - 1, count).astype(int))
    found = _forecasts(task, np.concatenate([trials, task.origins]))
    within, ahead = np.split(found.forecasts, [len(trials)], axis=2)
    mean, variance, nu_row = within[0], within[1], 2
    ahead[nu_row] = degrees_of_freedom((outcomes[:, trials] - mean) / np.sqrt(variance))
    ahead[:, np.isnan(ahead[nu_row])] = np.nan
    return Outcome(task.key, ahead, found.failures, mean_form=found.mean_form)


def _forecasts(task: Refit, origins: Array) -> Outcome:
    assert isinstance(task.method, Rival)
    all_series, out, failures = series_of(task), task.blank(len(origins)), 0
    form = best_form(all_series, task.method.lags)
    for column, series in enumerate(all_series):
        rows = series.complete_rows(form)
        if np.count_nonzero(rows) < FEWEST_VALUES or np.ptp(series.values[rows]) == 0:
            continue
        design = series.design(form)[rows]
        used = independent_columns(design)
        found = fit_rival(
            task.method.name, task.marginal, series.centred(form)[rows], design[:, used]
        )
        if found is None:
            failures += 1
            continue
        coefficients = np.zeros(design.shape[1])
        coefficients[used], recursion = found
        mean = Autoregression(series, form, coefficients)
        errors = mean.errors
        first = recursion.variances(errors, float(np.mean(errors[rows] ** 2)))[origins]
        # The rows are the mean, the variance and then the error distribution's parameters.
        out[0, column] = mean.summed(origins, task.horizon)
        out[1, column] = recursion.summed(first, mean.effects(task.horizon))
        if task.horizon == 1:
            out[2:, column] = np.reshape(recursion.law_values, (-1, 1))
    return Outcome(task.key, out, failures, mean_form=str(form))


def fit_rival(
    name: str, marginal: Marginal, response: Array, design: Array
) -> tuple[Array, _Recursion] | None:
    """Return the mean's coefficients and the variance's recursion, or None if the search fails."""
    slopes = np.linalg.lstsq(design, response)[0]
    errors = response - design @ slopes
    variance = float(np.mean(errors**2))
    if name == "constant":
        return slopes, _Recursion(variance)
    if name == "ewma":
        return slopes, _Recursion(0.0, 1.0 - _DECAY, memory=_DECAY)
    # To condition the search well, it estimates the change from least squares on orthonormal regressors.
    basis, triangle = np.linalg.qr(design)
    root, size = math.sqrt(len(errors)), math.sqrt(variance)
    fit = partial(
        fit_garch, errors / size, is_asymmetric=name == "gjr", heavy_tails=marginal.heavy_tails
    )
    # If the joint search fails, the mean keeps its least-squares coefficients.
    if (found := fit(root * basis) or fit(basis[:, :0])) is None:
        return None
    changes = np.linalg.solve(triangle, root * size * found.slopes) if len(found.slopes) else 0.0
    reactions = found.reaction, found.leverage, found.memory
    law_values = (found.nu,) * marginal.heavy_tails
    return slopes + changes, _Recursion(found.constant * variance, *reactions, law_values)
