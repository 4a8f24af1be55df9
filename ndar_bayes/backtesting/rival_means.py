"""The mean of a univariate benchmark: a regression of each series on its own past.

    y[t] = c + sum over r of a[r] y[t - r] + g' x[t] + e[t]

The lags r and the covariates x are the model's. Most returns need none of them, and needless terms cost
accuracy. So each refit takes the form with the lowest BIC, n log(RSS / n) + k log n (Schwarz 1978), summed
over all series.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ndar_bayes.backtesting.refit import Refit
from ndar_bayes.equations.terms import COVARIATES
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.support.arrays import Array


class MeanForm(NamedTuple):
    """Which terms the mean has. Any form but the zero mean has a constant."""

    constant: bool = False
    lags: tuple[int, ...] = ()
    covariates: bool = False

    def __str__(self) -> str:
        name = "constant" if self.constant else "zero"
        if self.lags:
            is_whole = len(self.lags) == max(self.lags)
            name = f"AR({max(self.lags) if is_whole else list(self.lags)})"
        return f"{name} mean" + " with covariates" * self.covariates


@dataclass(frozen=True, eq=False)
class Series:
    """One series over a task's periods.

    Attributes
    ----------
    values : (periods,) array
        With NaN in the gaps.
    rows : (periods,) bool array
        The values to estimate on.
    level : (periods,) array
        The window's mean. A portfolio's changes with the nodes that it holds.
    covariates : (periods, covariates) array
    """

    values: Array
    rows: Array
    level: Array
    covariates: Array

    def centred(self, form: MeanForm) -> Array:
        """Return the values, less their level if the form has a constant."""
        return self.values - self.level if form.constant else self.values

    def design(self, form: MeanForm) -> Array:
        """Return the constant, the covariates and the lags as (periods, terms), NaN after a gap."""
        centred, periods = self.centred(form), len(self.values)
        columns = [np.ones((periods, int(form.constant)))]
        columns += [self.covariates] * form.covariates
        columns += [np.concatenate([np.full(lag, np.nan), centred])[:periods] for lag in form.lags]
        return np.column_stack(columns)

    def complete_rows(self, form: MeanForm) -> Array:
        """Mark the rows to estimate on whose lags are observed."""
        return self.rows & ~np.isnan(self.design(form)).any(axis=1)


def series_of(task: Refit) -> list[Series]:
    """Return the nodes' series, or the portfolio's."""
    observations, known = task.observations, task.known
    values, periods = observations.values, len(observations.periods)
    used = task.allowed & ~np.isnan(values[:, :known])
    means = np.sum(values[:, :known], axis=1, where=used) / np.maximum(used.sum(axis=1), 1)
    levels = np.broadcast_to(means[:, None], values.shape)
    # A covariate that varies only by node is part of each series' constant.
    scaled = observations.scaled_as_until(known)
    of_mean = [
        COVARIATES[each.block].equation == "mean" and each.timed for each in scaled.covariates
    ]
    covariates = scaled.scaled_covariates(0, periods)[of_mean].T
    if task.holdings is not None:
        levels = np.sum(task.holdings * levels, axis=0, keepdims=True)
        covariates = np.sum(task.holdings[..., None] * covariates, axis=0, keepdims=True)
    series = task.series
    rows = np.pad(task.estimable, ((0, 0), (0, periods - known))) & ~np.isnan(series)
    return [Series(*parts) for parts in zip(series, rows, levels, covariates, strict=True)]


def best_form(series: list[Series], lags: tuple[int, ...]) -> MeanForm:
    """Choose the form by BIC, on the rows that the largest form can use."""
    has_covariates = bool(series[0].covariates.shape[1])
    forms = [MeanForm()]
    forms += [
        MeanForm(True, some, outside) for some in ((), lags) for outside in {False, has_covariates}
    ]
    totals = np.zeros(len(forms))
    for each in series:
        rows = each.complete_rows(MeanForm(True, lags))
        count = np.count_nonzero(rows)
        if count < FEWEST_VALUES or np.ptp(each.values[rows]) == 0:
            continue
        for position, form in enumerate(forms):
            design, response = each.design(form)[rows], each.centred(form)[rows]
            slopes, _, rank, _ = np.linalg.lstsq(design, response)
            variance = max(np.mean((response - design @ slopes) ** 2), 1e-300)
            # A form that leaves next to no degrees of freedom fits by chance.
            penalty = rank * np.log(count) if 2 * rank <= count else np.inf
            totals[position] += count * np.log(variance) + penalty
    return forms[int(totals.argmin())]


def independent_columns(design: Array) -> Array:
    """Return the positions of linearly independent columns. Dummies can be collinear with a constant."""
    if not design.shape[1]:
        return np.arange(0)
    lengths = np.maximum(np.linalg.norm(design, axis=0), 1e-150)
    triangle, order = linalg.qr(design / lengths, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)])


class Autoregression:
    """A series' mean at given coefficients, which are in the order of `Series.design`."""

    def __init__(self, series: Series, form: MeanForm, coefficients: Array) -> None:
        outside = len(coefficients) - len(form.lags)
        self._series = series
        self._level = series.level * form.constant
        self._outside = series.design(form)[:, :outside] @ coefficients[:outside]
        self._depth = max(form.lags, default=0)
        # These multiply the last values, oldest first.
        self._slopes = np.zeros(self._depth)
        self._slopes[self._depth - np.array(form.lags, int)] = coefficients[outside:]
        # The centred values after `depth` zeros, with each gap at its own forecast.
        self._past = np.concatenate([np.zeros(self._depth), series.centred(form)])
        for period in np.flatnonzero(np.isnan(series.values)):
            recent = self._past[period : period + self._depth]
            self._past[period + self._depth] = self._outside[period] + recent @ self._slopes

    @property
    def errors(self) -> Array:
        """Each value less its forecast from the period before, (periods,), NaN in the gaps."""
        return self._series.values - self.summed(np.arange(len(self._level)), 1)

    def summed(self, origins: Array, horizon: int) -> Array:
        """Return the expected sum over `horizon` periods from each origin."""
        recent = self._past[origins[:, None] + np.arange(self._depth)]
        total = np.zeros(len(origins))
        for step in range(horizon):
            expected = self._outside[origins + step] + recent @ self._slopes
            recent = np.column_stack([recent, expected])[:, 1:]
            total += self._level[origins + step] + expected
        return total

    def effects(self, horizon: int) -> Array:
        """Return how far an error of 1 at each step moves the sum, (horizon,)."""
        responses = np.zeros(self._depth + horizon)
        responses[self._depth] = 1.0
        for step in range(1, horizon):
            responses[self._depth + step] = responses[step : step + self._depth] @ self._slopes
        return np.cumsum(responses[self._depth :])[::-1]
