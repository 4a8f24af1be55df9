"""The `Backtest` class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.backtesting.refit import CHANCES
from ndar_bayes.backtesting.schedule import Schedule
from ndar_bayes.backtesting.statistics import coverage_tests, mean_test
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.diagnostics.verdicts import LEVEL, NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.errors import counted, listing, one_of, warn
from ndar_bayes.forecasting.forecast import tail_chance
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt


@dataclass(frozen=True, eq=False)
class Record:
    """One model's forecasts, as (origins, columns) arrays in the data's units.

    Attributes
    ----------
    law : Marginal
        The distribution of the standardised outcomes, for the log score.
    quantiles : (chances, origins, columns) array or None
        The simulated quantiles at `CHANCES`, or None if they follow from that distribution.
    form : str
        A description of the benchmark, or of how the model was simulated.
    """

    mean: Array
    variance: Array
    law: Marginal
    quantiles: Array | None
    failures: int
    form: str

    def quantile(self, chance: float) -> Array:
        """Return a lower quantile. Between stored ones, interpolate on the scoring distribution's scale."""
        if self.quantiles is None:
            return self.mean + np.sqrt(self.variance) * self.law.quantile(chance)
        upper = int(np.clip(np.searchsorted(CHANCES, chance), 1, len(CHANCES) - 1))
        if chance == CHANCES[upper]:
            return self.quantiles[upper]
        low, wanted, high = map(self.law.quantile, (CHANCES[upper - 1], chance, CHANCES[upper]))
        share = (wanted - low) / (high - low)
        return (1.0 - share) * self.quantiles[upper - 1] + share * self.quantiles[upper]


class Backtest(Displayed):
    """Out-of-sample forecasts and their scores, as returned by `backtest`.

    The forecasts and scores are DataFrames of periods x nodes. A row is labelled by the period that was
    forecast, or by the last period of a sum. A portfolio has the single column "portfolio". An entry is
    NaN unless every model and benchmark forecast that observation.

    Attributes
    ----------
    actual : DataFrame, periods x nodes
        The outcomes, in the data's units.
    models : list of str
        The names of the models, followed by those of the benchmarks.
    failures : dict of str to int
        For each of these, the number of estimations that failed or did not end at a proper maximum.
    horizon : int
        The number of periods that each outcome sums.
    table : DataFrame, models x scores
        The mean scores, with their tests.
    verdict : str
        How the first model compares with the others, in a sentence.
    doubts : list of str
        The warnings about the backtest and its estimates.
    """

    def __init__(
        self,
        actual: pd.DataFrame,
        records: dict[str, Record],
        schedule: Schedule,
        doubts: Sequence[Doubt],
    ) -> None:
        self.horizon = schedule.horizon
        self.actual = actual
        self.models = list(records)
        self.failures = {name: each.failures for name, each in records.items()}
        self._records = records
        self._schedule = schedule
        self._doubts = list(doubts)

    def _of(self, model: str | None) -> Record:
        name = self.models[0] if model is None else one_of(model, "model", self.models)
        return self._records[name]

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.actual.index, self.actual.columns).where(
            self.actual.notna()
        )

    def mean(self, model: str | None = None) -> pd.DataFrame:
        """Return the forecast means.

        Parameters
        ----------
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            In the data's units.
        """
        return self._frame(self._of(model).mean)

    def variance(self, model: str | None = None) -> pd.DataFrame:
        """Return the forecast variances.

        Parameters
        ----------
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            In the data's units, squared.
        """
        return self._frame(self._of(model).variance)

    def value_at_risk(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Return the forecast value at risk, which is minus the forecast's lower quantile.

        Parameters
        ----------
        level : float, default 0.05
            The probability of the lower tail. Both 0.01 and 0.99 mean the worst 1%.
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            In the data's units. Losses are positive.
        """
        record, chance = self._of(model), tail_chance(level)
        if record.quantiles is not None and chance < CHANCES[0]:
            warn(
                "extrapolation",
                f"Simulated forecasts keep their quantiles only down to {CHANCES[0]:g}, so the "
                f"quantile at {chance:g} is extrapolated with a t distribution.",
            )
        return self._frame(-record.quantile(chance))

    def hits(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Mark the observations whose loss exceeded the value at risk.

        Parameters
        ----------
        level : float, default 0.05
            The probability of the lower tail. Both 0.01 and 0.99 mean the worst 1%.
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            1 for such a hit and 0 otherwise. A correct model has hits at the rate `level`.
        """
        return self._frame((-self.actual > self.value_at_risk(level, model)).to_numpy(dtype=float))

    def log_score(self, model: str | None = None) -> pd.DataFrame:
        """Return the log of each node's forecast density at its outcome.

        The density is the node's marginal one. Where it has no closed form, as for a sum over periods,
        a t distribution with the forecast's mean and variance and with fitted tails takes its place.

        Parameters
        ----------
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            Log densities of the data in its own units. Higher is better.
        """
        record = self._of(model)
        z = (self.actual.to_numpy() - record.mean) / np.sqrt(record.variance)
        return self._frame(record.law.log_density(z) - 0.5 * np.log(record.variance))

    def qlike(self, model: str | None = None) -> pd.DataFrame:
        """Return the QLIKE loss, log(variance) + (outcome - mean)^2 / variance.

        Parameters
        ----------
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, periods x nodes
            Lower is better. The data's units shift every model's loss by the same constant.
        """
        variance = self.variance(model)
        return np.log(variance) + (self.actual - self.mean(model)) ** 2 / variance

    def coverage_tests(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Test whether each node's value at risk is exceeded at the right rate, and independently.

        Overlapping sums are split into subseries that do not overlap, and the subseries' p-values are
        combined by Bonferroni's bound (Diebold, Gunther and Tay 1998).

        Parameters
        ----------
        level : float, default 0.05
            The probability of the lower tail. Both 0.01 and 0.99 mean the worst 1%.
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.

        Returns
        -------
        DataFrame, nodes x 5
            `periods` is the number of forecasts, and `hit_rate` the share whose loss exceeded the value
            at risk. The other columns are p-values: `kupiec_p` for the rate, `independence_p` for the
            independence of successive hits, and `christoffersen_p` for both together.
        """
        hits = self.hits(level, model).dropna(axis=1, how="all")
        return pd.DataFrame(
            coverage_tests(hits.to_numpy(), tail_chance(level), self._schedule.overlap),
            hits.columns.rename("node"),
        )

    def diebold_mariano(self, model: str | None = None, score: str = "log_score") -> pd.DataFrame:
        """Test whether a model forecasts as accurately as each of the others.

        The differences in score are summed over the nodes of each period, so the test allows for
        dependence across nodes. A Newey-West variance allows for dependence over time.

        Parameters
        ----------
        model : str, optional
            The name of a model or benchmark in `models`; by default the first.
        score : {"log_score", "qlike"}, default "log_score"
            The score to compare.

        Returns
        -------
        DataFrame, one row for each other model or benchmark
            `advantage` is the mean difference in score per observation, and `statistic` is the
            Diebold-Mariano statistic. Both are positive if `model` is better. `p_value` is two-sided.
        """
        name = self.models[0] if model is None else model
        sign = 1.0 if one_of(score, "score", ("log_score", "qlike")) == "log_score" else -1.0
        own, rows = getattr(self, score)(name), {}
        for rival in (other for other in self.models if other != name):
            gains = (sign * (own - getattr(self, score)(rival))).dropna(how="all")
            rows[rival] = (
                np.nanmean(gains),
                *mean_test(gains.sum(axis=1).to_numpy(), self._schedule.overlap),
            )
        rivals = pd.Index(list(rows), name="rival")
        return pd.DataFrame(list(rows.values()), rivals, ["advantage", "statistic", "p_value"])

    @cached_property
    def table(self) -> pd.DataFrame:
        """The scores, as a DataFrame with one row for each model and benchmark.

        - `log_score` and `qlike` are means over the observations.
        - `log_score_p` and `qlike_p` are Diebold-Mariano p-values against the first model.
        - `hits_1` and `hits_5` are the shares of losses beyond the 1% and the 5% value at risk.
        - `kupiec_1`, `kupiec_5`, `christoffersen_1` and `christoffersen_5` are the shares of nodes for
          which those tests of the two values at risk reject at 5%.
        - `rmse` is the root mean squared error of the forecast means, in the data's units.
        """
        table = pd.DataFrame(index=pd.Index(self.models, name="model"))
        for score in ("log_score", "qlike"):
            table[score] = [np.nanmean(getattr(self, score)(name)) for name in self.models]
            table[f"{score}_p"] = self.diebold_mariano(score=score)["p_value"].astype(float)
        for percent in (1, 5):
            tests: list[Any] = [self.coverage_tests(percent / 100, name) for name in self.models]
            table[f"hits_{percent}"] = [
                np.average(each["hit_rate"], weights=each["periods"]) for each in tests
            ]
            for test in ("kupiec", "christoffersen"):
                table[f"{test}_{percent}"] = [np.mean(each[f"{test}_p"] < 0.05) for each in tests]
        errors = (self.actual - self.mean(name) for name in self.models)
        table["rmse"] = [np.sqrt(np.nanmean(each**2)) for each in errors]
        return table

    @property
    def verdict(self) -> str:
        """A sentence on whether the first model's log score differs from each other's, at the 5% level.

        It makes no claim for or against a model if any of that model's estimations failed.
        """
        if self.failures[self.models[0]]:
            return f"Estimates of {self.models[0]} failed, so the scores support no claim."
        tests = self.diebold_mariano()
        sound = np.array([not self.failures[name] for name in tests.index], bool)
        clear = tests["p_value"] < LEVEL
        outcomes = {
            "beats": sound & clear & (tests["advantage"] > 0),
            "loses to": sound & clear & (tests["advantage"] < 0),
            "does not differ significantly from": sound & ~clear,
            "is not judged against the failed estimates of": ~sound,
        }
        parts = [
            f"{verb} {listing(tests.index[which], 9)}"
            for verb, which in outcomes.items()
            if which.any()
        ]
        return f"Out of sample, by log score, {self.models[0]} {'; '.join(parts) or 'has no benchmark'}."

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings about the backtest, such as estimates that failed or are unreliable."""
        failed = [f"{count:,} of {name}" for name, count in self.failures.items() if count]
        if not failed:
            return list(self._doubts)
        message = (
            f"Some estimates failed ({listing(failed)}). Where they gave no forecast, no model is "
            "scored. A longer window may help."
        )
        return [*self._doubts, Doubt("failed refits", message)]

    def summary(self) -> Summary:
        """Summarise the backtest for printing or export.

        Returns
        -------
        Summary
            The `table` of scores, with the forecast periods, the `verdict` and any warnings.
        """
        periods = self.actual.index
        what = counted(len(periods), "period")
        if self.horizon > 1:
            overlapping = "overlapping " * (self._schedule.overlap > 1)
            what = f"{len(periods):,} {overlapping}sums of {self.horizon} periods"
        facts = {
            "Forecasts": f"{what} "
            f"({period_name(periods[0])} to {period_name(periods[-1])}), "
            f"{counted(self.actual.count().sum(), 'observation')}; {self._schedule}",
            "Table": "log_score_p and qlike_p are Diebold-Mariano p-values against the first model; hits_1 "
            "and hits_5 are the shares of losses beyond the 1% and 5% value at risk; kupiec and "
            "christoffersen are the shares of nodes for which those tests reject at 5%",
        }
        facts |= {name: each.form for name, each in self._records.items() if each.form}
        formats: dict[str, Any] = {
            name: 2 if name.startswith(("kupiec", "christ")) else 4 for name in self.table
        }
        formats |= dict.fromkeys(("log_score_p", "qlike_p"), text.p_value)
        formats["rmse"] = "{:.4g}".format
        notes = [self.verdict, *self.doubts]
        failed = self.failures[self.models[0]] or self.failures.get("no network")
        if "no network" in self.models[1:] and not failed:
            gain, p_value = self.diebold_mariano().loc["no network", ["advantage", "p_value"]]
            if gain > 0 and p_value < LEVEL:
                notes.append("The network improves the forecasts. " + NOT_THIS_NETWORK_ALONE)
        return Summary("Backtest", self.table, facts, notes, formats)
