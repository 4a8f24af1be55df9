"""The `Forecast` class."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.alignment import span
from ndar_bayes.data.future import Future
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.data.portfolios import read_weights
from ndar_bayes.display.summary import WHOLE_TABLE, Displayed, Summary
from ndar_bayes.errors import (
    NDARError,
    counted,
    listing,
    number_between,
    warn,
    warn_of,
    whole_number,
)
from ndar_bayes.forecasting.distribution import Distribution
from ndar_bayes.forecasting.doubts import (
    LawChecks,
    few_cases,
    left_out_of_portfolio,
    missing_from_matrix,
    noisy_variances,
    stopped_nodes,
)
from ndar_bayes.forecasting.effects import distribution_of, effect, effect_deviations
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.support.arguments import WeightsLike
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

_FORECAST_ROWS_SHOWN = 30
_EFFECTS = ("mean", "volatility")


class _Default(int):
    """A default number, which can be told from the same number given by the user."""


_FIRST_STEP = _Default(1)


def tail_chance(level: float) -> float:
    """Read 0.01 and 0.99 alike, as the worst 1%."""
    return round(min(number_between(level, "level", 0.0, 1.0), 1.0 - level), 12)


class Forecast(Displayed):
    """The distribution of the coming periods, from a result's `forecast`.

    Tables are steps ahead x nodes, in the data's units. Each step refers to that period's own value; for
    sums over periods, use `cumulative`. Means, variances and the whole first step are exact, unless a
    warning says otherwise. The rest is simulated when it is first asked for.

    Attributes
    ----------
    mean, variance : DataFrame, steps x nodes
        The expected values, and the variances in the data's units squared.
    effect : DataFrame, (step, node) x columns
        For a scenario, the change in each mean and volatility.
    origin : label
        The last period of the data, from which the steps count.
    periods : Index or None
        The period of each step, if it is known.
    history : DataFrame, periods x nodes
        The data up to the origin.
    calibrated : bool
        Whether the forecast comes from a calibrated posterior.
    is_cumulative : bool
        Whether each step is the sum up to that step, as after `cumulative`.
    """

    def __init__(
        self,
        distribution: Distribution,
        observations: Observations,
        name: str,
        calibrated: bool,
        doubts: list[Doubt],
        checks: LawChecks,
        future: Future,
        copula: SecondStep | None,
    ) -> None:
        self.calibrated = calibrated
        self.is_cumulative = distribution.target.is_cumulative
        self._distribution = distribution
        self._simulator = distribution.simulator
        self._observations = observations
        self._name = name
        self._doubts = doubts
        self._checks = checks
        self._future = future
        self._copula = copula
        weights = distribution.target.weights
        self._weights = None if weights is None else weights[0]
        self._columns = observations.nodes if weights is None else pd.Index(["portfolio"])

    @property
    def origin(self) -> Any:
        """The label of the last period of the data, from which the steps count."""
        return self._observations.periods[-1]

    @property
    def periods(self) -> pd.Index | None:
        """The period of each step, (steps,); None if the data's labels are text or unevenly spaced numbers.

        These are the periods given to `forecast`, or else those of dated covariates, or else the next ones
        on the data's calendar. That calendar has no holidays unless the index's `freq` has them.
        """
        warn_of(self._doubts_of_periods)
        return self._future.periods

    @property
    def _doubts_of_periods(self) -> list[Doubt]:
        return [each for each in self._future.doubts_of_periods if each not in self._doubts]

    @property
    def history(self) -> pd.DataFrame:
        """The data up to the origin, periods x nodes.

        In a portfolio, a missing value counts as 0 or, for levels, as the last known level.
        """
        values = self._observations.values
        if self._observations.levels and self._weights is not None:
            values = pd.DataFrame(values.T).ffill().bfill().to_numpy().T
        values = values if self._weights is None else self._weights[None] @ np.nan_to_num(values)
        return pd.DataFrame(values.T, self._observations.periods, self._columns, copy=True)

    def _frame(self, values: Array, power: int = 1) -> pd.DataFrame:
        steps = pd.RangeIndex(1, self._simulator.horizon + 1, name="step")
        return pd.DataFrame(values * self._observations.scale**power, steps, self._columns)

    @cached_property
    def _variance(self) -> tuple[Array, float]:
        with working("Forecasting"):
            return self._distribution.variance_and_error

    @property
    def mean(self) -> pd.DataFrame:
        """The expected values, steps x nodes, in the data's units."""
        return self._frame(self._distribution.mean)

    @property
    def variance(self) -> pd.DataFrame:
        """The variances, steps x nodes, in the data's units squared."""
        variance, error = self._variance
        warn_of(noisy_variances(error))
        return self._frame(variance, 2)

    @property
    def effect(self) -> pd.DataFrame:
        """What a scenario changes, against the forecast without it, in the data's units.

        The rows are (step, node), and the columns are `mean` and `volatility`. A posterior adds the 95%
        limits of each, in columns that end in `_lower` and `_upper`. They reflect the uncertainty of the
        parameters and of any copula's weights. For the range of outcomes, use `quantile`.
        """
        if self._simulator.scenario is None:
            raise NDARError("Only a scenario has an effect. Forecast with <given>.", given=...)
        warn_of(noisy_variances(self._variance[1]))
        return self._effect.copy()

    @cached_property
    def _effect(self) -> pd.DataFrame:
        with working("Forecasting"):
            changes = effect(self._distribution)
        columns = dict(zip(_EFFECTS, changes, strict=True))
        if len(self._simulator.thetas) > 1:
            ends = changes + effect_deviations(self._distribution, self._copula)
            for name, (lower, upper) in zip(_EFFECTS, ends.swapaxes(0, 1), strict=True):
                columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
        return self._stacked({name: self._frame(values) for name, values in columns.items()})

    def _stacked(self, frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
        """Make each frame of steps x nodes one column."""
        index = pd.MultiIndex.from_product([self.mean.index, self._columns], names=["step", "node"])
        return pd.DataFrame(
            {name: frame.to_numpy().ravel() for name, frame in frames.items()}, index
        )

    def covariance(self, step: int = _FIRST_STEP) -> pd.DataFrame:
        """Return the covariance matrix of one step. After `cumulative`, it is that of the sums up to it.

        Parameters
        ----------
        step : int, default 1
            The number of periods ahead, from 1 to the horizon.

        Returns
        -------
        DataFrame, nodes x nodes
            In the data's units squared. Its diagonal is that step's `variance`.
        """
        horizon, size = self._simulator.horizon, len(self._columns)
        if step is _FIRST_STEP and self.is_cumulative and horizon > 1:
            warn(
                "first step",
                "This is the covariance matrix of step 1, which is the default. For that of the sums "
                f"over all {horizon} steps, use covariance({horizon}).",
            )
        if whole_number(step, "step", 1) > horizon:
            raise NDARError(
                f"The forecast has {counted(horizon, 'step')}. Use <horizon>.", horizon=step
            )
        within_limit("matrices", size**2, "The covariance matrix")
        if self._weights is None:
            warn_of(missing_from_matrix(self._observations) + self._matrix_doubts)
        if step > 1:
            warn_of(noisy_variances(self._variance[1]))
        with working("Forecasting"):
            matrix = self._distribution.covariance(step - 1) * self._observations.scale**2
        return pd.DataFrame(matrix, self._columns, self._columns)

    @property
    def _matrix_doubts(self) -> list[Doubt]:
        stopped = stopped_nodes(self._observations, self._simulator.process.live, None)
        return stopped + self._checks.of_matrix()

    def _tail(self, chance: float) -> Array:
        if self._distribution.has_simulated_tails:
            cases = self._simulator.dependence_at(self._simulator.mixed).cases
            nodes = self._observations.nodes
            warn_of(few_cases(chance, self._simulator.count, cases, nodes, self._weights))
        return self._distribution.tail(chance)

    def quantile(self, probability: float) -> pd.DataFrame:
        """Return the value that is not exceeded with the given probability.

        Parameters
        ----------
        probability : float
            Between 0 and 1. For example, 0.5 gives the median.

        Returns
        -------
        DataFrame, steps x nodes
            In the data's units.
        """
        warn_of(self._risk_doubts)
        return self._frame(self._tail(number_between(probability, "probability", 0.0, 1.0))[0])

    def value_at_risk(self, level: float = 0.05) -> pd.DataFrame:
        """Return the value at risk: the loss that is exceeded with probability `level`.

        Parameters
        ----------
        level : float, default 0.05
            The probability of a larger loss. 0.95 means the same as 0.05.

        Returns
        -------
        DataFrame, steps x nodes
            Minus the quantile, in the data's units, so that losses are positive.
        """
        return self._loss(level, 0)

    def expected_shortfall(self, level: float = 0.05) -> pd.DataFrame:
        """Return the expected shortfall: the mean loss, given that it exceeds the value at risk.

        Parameters
        ----------
        level : float, default 0.05
            The probability of a loss beyond the value at risk. 0.95 means the same as 0.05.

        Returns
        -------
        DataFrame, steps x nodes
            In the data's units. Losses are positive.
        """
        return self._loss(level, 1)

    def _loss(self, level: float, part: int) -> pd.DataFrame:
        if self._observations.levels:
            warn(
                "losses of levels",
                "The data are levels, which have no losses, so this figure is only a low value with its "
                "sign reversed. Use quantile or summary instead, or fit the model to returns.",
            )
        warn_of(self._risk_doubts)
        return self._frame(-self._tail(tail_chance(level))[part])

    def paths(self) -> Any:
        """Return the simulated paths behind the forecast.

        Returns
        -------
        xarray.DataArray, path x step x node
            In the data's units.
        """
        import xarray

        within_limit("values", self.mean.size * self._simulator.count, "Returning the paths")
        values = self._distribution.simulate()
        values *= self._observations.scale
        coords = {"step": np.arange(1, len(values) + 1), "node": self._columns.to_numpy()}
        return xarray.DataArray(values.transpose(2, 0, 1), coords, ("path", "step", "node"))

    def portfolio(self, weights: WeightsLike | None = None) -> Forecast:
        """Return the forecast of a weighted sum of the nodes.

        Parameters
        ----------
        weights : Series, mapping or (nodes,) array, optional
            Each node's weight. Labels are matched to the nodes, and a node that is not named gets zero. The
            weights are not rescaled. By default the nodes with a recent value have equal weights, which sum
            to 1.

        Returns
        -------
        Forecast
            Its tables have one column, named "portfolio".
        """
        nodes, live = self._observations.nodes, self._simulator.process.live
        if weights is None:
            warn_of(left_out_of_portfolio(nodes[~live]))
        shares = live / live.sum() if weights is None else read_weights(weights, nodes)
        by_step = np.tile(shares, (self._simulator.horizon, 1))
        result: Forecast = self._of(Target(by_step, self.is_cumulative))
        # Heavy tails alone leave a portfolio's variance right, so they wait for a risk figure.
        warn_of(each for each in result._risk_doubts if each not in self._risk_doubts)
        return result

    def cumulative(self) -> Forecast:
        """Return the forecast of the sums up to each step.

        Returns
        -------
        Forecast
            For daily log returns, for example, its step 10 is the ten-day log return.
        """
        return self._of(replace(self._distribution.target, is_cumulative=True))

    def _of(self, target: Target) -> Forecast:
        common = self._observations, self._name, self.calibrated, self._doubts, self._checks
        return Forecast(
            distribution_of(self._simulator, target), *common, self._future, self._copula
        )

    @cached_property
    def _risk_doubts(self) -> list[Doubt]:
        stopped = stopped_nodes(self._observations, self._simulator.process.live, self._weights)
        return stopped + self._checks.of_risk(self._weights)

    @property
    def _periods_fact(self) -> dict[str, str]:
        if (periods := self._future.periods) is None:
            return {}
        is_assumed = self._future.is_inferred and self._future.has_holidays
        return {"Periods": span(periods) + ", if none is a holiday" * is_assumed}

    @property
    def _scenario_fact(self) -> dict[str, str]:
        if (scenario := self._simulator.scenario) is None:
            return {}
        nodes, values = self._observations.nodes, scenario.values * self._observations.scale
        fixed = [
            f"{nodes[node]} = {values[step, node]:g} at step {step + 1}"
            for step, node in np.argwhere(scenario.is_fixed)
        ]
        return {
            "Given": f"{listing(fixed)}; the effects are predictions given that, and are not causal"
        }

    def summary(self, level: float = 0.05) -> Summary:
        """Summarise the mean, volatility, value at risk and expected shortfall.

        Parameters
        ----------
        level : float, default 0.05
            The probability of a loss beyond the value at risk. 0.95 means the same as 0.05.

        Returns
        -------
        Summary
            Its `table` has one row for each step and node, in the data's units. A model of levels has
            `lower` and `upper` in place of the two risk measures. They are the ends of the central interval
            that the value misses with probability `level`. A scenario adds the columns of `effect`, as
            `mean_effect` and so on.
        """
        chance, simulator = tail_chance(level), self._simulator
        frames = {"mean": self.mean, "volatility": self._frame(self._variance[0] ** 0.5)}
        if self._observations.levels:
            frames["lower"] = self._frame(self._tail(chance / 2.0)[0])
            frames["upper"] = self._frame(self._tail(1.0 - chance / 2.0)[0])
            heading, extent, ranked_by = (
                "Interval",
                f"the central {100 * (1 - chance):g}%",
                "volatility",
            )
        else:
            quantile, tail = self._tail(chance)
            frames["value_at_risk"] = self._frame(-quantile)
            frames["expected_shortfall"] = self._frame(-tail)
            heading, extent, ranked_by = (
                "Risk",
                f"losses in the worst {100 * chance:g}%",
                "value_at_risk",
            )
        table = self._stacked(frames)
        ranks = table[ranked_by]
        if simulator.scenario is not None:
            for column, values in self._effect.items():
                kind, separator, side = str(column).partition("_")
                table[f"{kind}_effect{separator}{side}"] = values
            ranks = table["mean_effect"].abs()
        source = simulator.dependence_at(simulator.mixed).description
        facts = {
            "From": period_name(self.origin),
            **self._periods_fact,
            **self._scenario_fact,
            heading: f"{extent}, with innovations from {source}",
            "Simulation": f"{simulator.count:,} paths, seed {simulator.seed}",
        }
        if error := self._variance[1]:
            facts["Simulation"] += f"; later variances have errors of up to {error:.1%}"
        notes: list[str] = [*self._doubts, *self._risk_doubts, *noisy_variances(error)]
        notes += self._doubts_of_periods
        shown = table
        if len(table) > _FORECAST_ROWS_SHOWN:
            shown = (
                table.iloc[np.argsort(-ranks.to_numpy()[: len(self._columns)], kind="stable")][
                    :_FORECAST_ROWS_SHOWN
                ]
                if len(self._columns) > 1
                else table.iloc[:_FORECAST_ROWS_SHOWN]
            )
            notes.append(f"Shown are {len(shown):,} of {len(table):,} rows. " + WHOLE_TABLE)
        subject = "forecast of the sums up to each step" if self.is_cumulative else "forecast"
        return Summary(f"{self._name}: {subject}", table, facts, notes, display=shown)
