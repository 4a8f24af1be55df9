"""The `Forecast` class."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import span
from ndar_bayes.data.future import Future
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.data.portfolios import read_weights
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, counted, number_between, warn, warn_of, whole_number
from ndar_bayes.forecasting.distribution import Distribution
from ndar_bayes.forecasting.doubts import (
    LawChecks,
    few_cases,
    left_out_of_portfolio,
    missing_from_matrix,
    noisy_variances,
    stopped_nodes,
)
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.support.arguments import WeightsLike
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

_FORECAST_ROWS_SHOWN = 30


class _Default(int):
    """A default number, which can be told from the same number given by the user."""


_FIRST_STEP = _Default(1)


def tail_chance(level: float) -> float:
    """Read 0.01 and 0.99 alike, as the worst 1%."""
    return round(min(number_between(level, "level", 0.0, 1.0), 1.0 - level), 12)


class Forecast(Displayed):
    """The distribution of the coming periods, from a result's `forecast`.

    Frames are steps ahead x nodes, in the data's units, and each step is that period's own value.
    Means, variances and the whole first step are exact. The rest is simulated when first asked for.

    Attributes
    ----------
    calibrated : bool
        Whether it comes from a calibrated posterior.
    is_cumulative : bool
        Whether each step is the sum up to it, from `cumulative`.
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
        weights = distribution.target.weights
        self._weights = None if weights is None else weights[0]
        self._columns = observations.nodes if weights is None else pd.Index(["portfolio"])

    @property
    def origin(self) -> Any:
        """The label of the last period of the data, from which the steps count."""
        return self._observations.periods[-1]

    @property
    def periods(self) -> pd.Index | None:
        """The period of each step, (steps,); None if the labels are text or unevenly spaced numbers.

        They are those given to `forecast`, or those of dated covariates, or else the next on the data's
        calendar, which knows no holidays unless the index's `freq` does.
        """
        warn_of(self._doubts_of_periods)
        return self._future.periods

    @property
    def _doubts_of_periods(self) -> list[Doubt]:
        return [each for each in self._future.doubts_of_periods if each not in self._doubts]

    @property
    def history(self) -> pd.DataFrame:
        """The data up to the origin, periods x nodes. A portfolio fills gaps by 0, or the last level."""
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
        """The expected values."""
        return self._frame(self._distribution.mean)

    @property
    def variance(self) -> pd.DataFrame:
        """The variances, in the data's units squared."""
        variance, error = self._variance
        warn_of(noisy_variances(error))
        return self._frame(variance, 2)

    def covariance(self, step: int = _FIRST_STEP) -> pd.DataFrame:
        """Return a step's covariance matrix, nodes x nodes, in the data's units squared.

        Its diagonal is that step's `variance`. After `cumulative`, it is that of the sums up to the step.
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
        """Return the value that is not exceeded with the given probability."""
        warn_of(self._risk_doubts)
        return self._frame(self._tail(number_between(probability, "probability", 0.0, 1.0))[0])

    def value_at_risk(self, level: float = 0.05) -> pd.DataFrame:
        """Return the loss exceeded with probability `level`; 0.95 means the same. Losses are positive."""
        return self._loss(level, 0)

    def expected_shortfall(self, level: float = 0.05) -> pd.DataFrame:
        """Return the mean loss beyond the value at risk. Losses are positive."""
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
        """Return the simulated paths behind the figures: a DataArray, path x step x node."""
        import xarray

        within_limit("values", self.mean.size * self._simulator.count, "Returning the paths")
        values = self._distribution.simulate()
        values *= self._observations.scale
        coords = {"step": np.arange(1, len(values) + 1), "node": self._columns.to_numpy()}
        return xarray.DataArray(values.transpose(2, 0, 1), coords, ("path", "step", "node"))

    def portfolio(self, weights: WeightsLike | None = None) -> "Forecast":
        """Return the forecast of a weighted sum of the nodes, in one column named "portfolio".

        Parameters
        ----------
        weights : Series, mapping or (nodes,) array, optional
            Matched by label, with zero for nodes not named. They are not rescaled. By default
            the nodes that have not stopped have equal weights, which sum to 1.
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

    def cumulative(self) -> "Forecast":
        """Return the forecast of the sums up to each step, such as the ten-day log return at step 10."""
        return self._of(replace(self._distribution.target, is_cumulative=True))

    def _of(self, target: Target) -> "Forecast":
        common = self._observations, self._name, self.calibrated, self._doubts, self._checks
        return Forecast(Distribution(self._simulator, target), *common, self._future)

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

    def summary(self, level: float = 0.05) -> Summary:
        """Return mean, volatility, value at risk and expected shortfall, by step and node.

        For levels, the last two give way to `lower` and `upper`, the ends of the central interval that is
        missed with probability `level`.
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
        index = pd.MultiIndex.from_product([self.mean.index, self._columns], names=["step", "node"])
        table = pd.DataFrame(
            {name: frame.to_numpy().ravel() for name, frame in frames.items()}, index
        )
        source = simulator.dependence_at(simulator.mixed).description
        facts = {
            "From": period_name(self.origin),
            **self._periods_fact,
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
                table.iloc[: len(self._columns)].nlargest(_FORECAST_ROWS_SHOWN, ranked_by)
                if len(self._columns) > 1
                else table.iloc[:_FORECAST_ROWS_SHOWN]
            )
            notes.append(
                f"Shown are {len(shown):,} of {len(table):,} rows; the CSV and JSON forms have all."
            )
        subject = "forecast of the sums up to each step" if self.is_cumulative else "forecast"
        return Summary(f"{self._name}: {subject}", table, facts, notes, display=shown)
