"""The `Forecast` class."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.advice import Message
from ndar_bayes.arguments import WeightsLike
from ndar_bayes.arrays import Array, spans
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.data.portfolios import read_weights
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import number_between, warn, warn_of
from ndar_bayes.forecasting.cautions import stopped_nodes
from ndar_bayes.forecasting.mixtures import lower_tail
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.variances import by_recursion
from ndar_bayes.limits import within_limit

# Simulated values held at once (256 MB). A larger forecast is simulated again for each block of nodes.
_MOST_HELD = 2**25
_FEWEST_IN_TAIL = 5
_MOST_ROWS = 30
# A relative Monte Carlo error of a variance that earns a warning.
_NOISY = 0.05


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
        simulator: Simulator,
        name: str,
        calibrated: bool,
        doubts: list[str],
        check_law: Callable[[Array | None], list[str]],
        weights: Array | None = None,
        is_cumulative: bool = False,
    ) -> None:
        self.calibrated = calibrated
        self.is_cumulative = is_cumulative
        self._simulator = simulator
        self._name = name
        self._doubts = doubts
        self._check_law = check_law
        self._weights = weights
        self._observations = simulator.likelihood.observations
        self._layout = simulator.likelihood.layout
        self._columns = self._observations.nodes if weights is None else pd.Index(["portfolio"])
        self._kept: Array | None = None

    @property
    def origin(self) -> Any:
        """The label of the last period of the data, from which the steps count."""
        return self._observations.periods[-1]

    @property
    def history(self) -> pd.DataFrame:
        """The data up to the origin, periods x nodes. A portfolio counts a gap as zero."""
        values = self._observations.values
        values = values if self._weights is None else self._combine(np.nan_to_num(values))
        return pd.DataFrame(values.T, self._observations.periods, self._columns, copy=True)

    def _frame(self, values: Array, power: int = 1) -> pd.DataFrame:
        steps = pd.RangeIndex(1, self._simulator.horizon + 1, name="step")
        return pd.DataFrame(values * self._observations.scale**power, steps, self._columns)

    def _combine(self, values: Array) -> Array:
        """Weight (..., nodes, paths) values into the portfolio, if this is one."""
        return values if self._weights is None else (self._weights @ values)[..., None, :]

    def _outcomes(self, values: Array) -> Array:
        """Turn the nodes' (steps, nodes, paths) values into what is forecast."""
        combined = self._combine(values)
        return combined.cumsum(axis=0) if self.is_cumulative else combined

    def _combine_variances(self, variances: Array, thetas: Array) -> Array:
        residuals = self._simulator.residuals
        if self._weights is None:
            return variances if residuals is None else variances * residuals.var(axis=0)[:, None]
        exposures = self._weights[:, None] * np.sqrt(variances)
        if residuals is not None:
            root = self._residual_root
            return np.sum((root @ exposures) ** 2, axis=-2, keepdims=True)
        rho = self._layout.law_at(thetas).correlation
        own = np.sum(exposures**2, -2, keepdims=True)
        shared = np.sum(exposures, -2, keepdims=True) ** 2
        return (1.0 - rho) * own + rho * shared

    @cached_property
    def _residual_root(self) -> Array:
        """A square root of the residuals' covariance, with min(T, nodes) rows."""
        residuals: Any = self._simulator.residuals
        return np.linalg.qr(residuals, "r") / np.sqrt(len(residuals))

    @cached_property
    def _first_step(self) -> tuple[Array, Array]:
        _, means, variances = self._simulator.exact
        return self._combine(means), self._combine_variances(variances, self._simulator.mixed)

    @cached_property
    def _mean(self) -> Array:
        return self._outcomes(self._simulator.exact[0][..., None])[..., 0]

    @cached_property
    def _variance(self) -> tuple[Array, float]:
        """The (steps, columns) variances, and their largest relative Monte Carlo error."""
        simulator = self._simulator
        first = self._first_step[1].mean(axis=1) + self._first_step[0].var(axis=1)
        if simulator.horizon == 1:
            return first[None], 0.0
        if found := by_recursion(simulator, self._weights, self.is_cumulative):
            return np.vstack([first, found[0][1:]]), found[1]
        total, squares = np.zeros((2, *self._mean.shape))
        batches = simulator.batches(signs=simulator.has_linear_variance)
        for _, thetas, (values, means, variances) in batches:
            if self.is_cumulative:
                each = (self._outcomes(values) - self._mean[..., None]) ** 2
            else:
                # Averaging conditional moments leaves less noise than the variance of the values.
                surprises = (self._combine(means) - self._mean[..., None]) ** 2
                each = self._combine_variances(variances, thetas) + surprises
            total += each.sum(axis=2)
            squares += np.sum(each**2, axis=2)
        largest = np.max(squares[1:] / np.maximum(total[1:] ** 2, 1e-300))
        error = np.sqrt(max(largest - 1.0 / simulator.count, 0.0))
        return np.vstack([first, total[1:] / simulator.count]), float(error)

    def _noisy_variances(self) -> list[str]:
        if (error := self._variance[1]) <= _NOISY:
            return []
        return [
            "This forecast is too large for exact variances. Those after the first step are "
            f"simulated, with errors of up to {error:.0%}, and most often too low. Raise "
            "simulations, shorten the horizon, or forecast from a fit."
        ]

    @property
    def mean(self) -> pd.DataFrame:
        """The expected values."""
        return self._frame(self._mean)

    @property
    def variance(self) -> pd.DataFrame:
        """The variances, in the data's units squared."""
        warn_of(self._noisy_variances())
        return self._frame(self._variance[0], 2)

    def _simulate(self, columns: slice) -> Array:
        out = np.empty(
            (self._simulator.horizon, columns.stop - columns.start, self._simulator.count)
        )
        for rows, _, (values, _, _) in self._simulator.batches():
            out[:, :, rows] = self._outcomes(values)[:, columns]
        return out

    def _sorted_blocks(self) -> Iterator[tuple[slice, Array]]:
        blocks = spans(
            len(self._columns), _MOST_HELD // (self._simulator.horizon * self._simulator.count)
        )
        for columns in blocks:
            values = self._kept
            if values is None:
                values = self._simulate(columns)
                values.sort(axis=2)
                self._kept = values if len(blocks) == 1 else None
            yield columns, values

    def _tail(self, chance: float) -> Array:
        """Return the quantile and the mean below it, (2, steps, columns)."""
        simulator, law = self._simulator, self._layout.law_at(self._simulator.mixed)
        # A sum of independent t variables has no closed form.
        summed_t = self._weights is not None and law.heavy_tails and law.independent
        closed = simulator.residuals is None and not summed_t
        out = np.empty((2, *self._mean.shape))
        if simulator.horizon > 1 or not closed:
            cases = simulator.count if simulator.residuals is None else len(simulator.residuals)
            if cases * min(chance, 1.0 - chance) < _FEWEST_IN_TAIL:
                remedy = (
                    Message("Raise <simulations>", simulations=None)
                    if simulator.residuals is None
                    else "Use more periods, or t errors"
                )
                warn(
                    f"Of {cases:,} cases, too few lie beyond the {chance:g} quantile to place it "
                    f"well. " + remedy + "."
                )
            below = chance * simulator.count
            last = min(int(np.ceil(below - 1e-9)), simulator.count) - 1
            for columns, values in self._sorted_blocks():
                out[0, :, columns] = values[..., last]
                out[1, :, columns] = (
                    values[..., :last].sum(axis=2) + (below - last) * values[..., last]
                ) / below
        if closed:
            out[:, 0] = lower_tail(chance, *self._first_step, law)
        return out

    def quantile(self, probability: float) -> pd.DataFrame:
        """Return the value that is not exceeded with the given probability."""
        warn_of(self._risk_problems)
        return self._frame(self._tail(number_between(probability, "probability", 0.0, 1.0))[0])

    def value_at_risk(self, level: float = 0.05) -> pd.DataFrame:
        """Return the loss exceeded with probability `level`; 0.95 means the same. Losses are positive."""
        return self._loss(level, 0)

    def expected_shortfall(self, level: float = 0.05) -> pd.DataFrame:
        """Return the mean loss beyond the value at risk. Losses are positive."""
        return self._loss(level, 1)

    def _loss(self, level: float, part: int) -> pd.DataFrame:
        warn_of(self._risk_problems)
        return self._frame(-self._tail(tail_chance(level))[part])

    def paths(self) -> Any:
        """Return the simulated paths behind the figures: a DataArray, path x step x node."""
        import xarray

        within_limit("values", self._mean.size * self._simulator.count, "Returning the paths")
        values = self._simulate(slice(0, len(self._columns)))
        values *= self._observations.scale
        coords = {"step": np.arange(1, len(values) + 1), "node": self._columns.to_numpy()}
        return xarray.DataArray(values.transpose(2, 0, 1), coords, ("path", "step", "node"))

    def portfolio(self, weights: WeightsLike | None = None) -> "Forecast":
        """Return the forecast of a weighted sum of the nodes, in one column named "portfolio".

        Parameters
        ----------
        weights : Series, mapping or (nodes,) array, optional
            Matched by label, with zero for nodes not named. They are not rescaled. By default
            each node has 1 / N.
        """
        result: Forecast = self._as(
            read_weights(weights, self._observations.nodes), self.is_cumulative
        )
        # Heavy tails alone leave a portfolio's variance right, so they wait for a risk figure.
        warn_of(each for each in result._risk_problems if each not in self._risk_problems)
        return result

    def cumulative(self) -> "Forecast":
        """Return the forecast of the sums up to each step, such as the ten-day log return at step 10."""
        return self._as(self._weights, is_cumulative=True)

    def _as(self, weights: Array | None, is_cumulative: bool) -> "Forecast":
        common = self._simulator, self._name, self.calibrated, self._doubts, self._check_law
        return Forecast(*common, weights, is_cumulative)

    @cached_property
    def _risk_problems(self) -> list[str]:
        return stopped_nodes(self._observations, self._weights) + self._check_law(self._weights)

    def summary(self, level: float = 0.05) -> Summary:
        """Return mean, volatility, value at risk and expected shortfall, by step and node."""
        chance, simulator = tail_chance(level), self._simulator
        quantile, tail = self._tail(chance)
        frames = {"mean": self.mean, "volatility": self._frame(self._variance[0] ** 0.5)}
        frames |= {
            "value_at_risk": self._frame(-quantile),
            "expected_shortfall": self._frame(-tail),
        }
        index = pd.MultiIndex.from_product([self.mean.index, self._columns], names=["step", "node"])
        table = pd.DataFrame(
            {name: frame.to_numpy().ravel() for name, frame in frames.items()}, index
        )
        source = (
            "the model's law" if simulator.residuals is None else "resampled periods of residuals"
        )
        facts = {
            "From": period_name(self.origin),
            "Risk": f"losses in the worst {100 * chance:g}%, with innovations from {source}",
            "Simulation": f"{simulator.count:,} paths, seed {simulator.seed}",
        }
        if error := self._variance[1]:
            facts["Simulation"] += f"; later variances have errors of up to {error:.1%}"
        notes, shown = self._doubts + self._risk_problems + self._noisy_variances(), table
        if len(table) > _MOST_ROWS:
            shown = (
                table.iloc[: len(self._columns)].nlargest(_MOST_ROWS, "value_at_risk")
                if len(self._columns) > 1
                else table.iloc[:_MOST_ROWS]
            )
            notes.append(
                f"Shown are {len(shown):,} of {len(table):,} rows; the CSV and JSON forms have all."
            )
        subject = "forecast of the sums up to each step" if self.is_cumulative else "forecast"
        return Summary(f"{self._name}: {subject}", table, facts, notes, display=shown)
