"""The `Backtest` class."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.backtesting.refit import CHANCES
from ndar_bayes.backtesting.schedule import Schedule
from ndar_bayes.backtesting.statistics import coverage_tests, mean_test
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.diagnostics.verdicts import LEVEL, NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.doubts import Doubt
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.errors import counted, listing, one_of, warn
from ndar_bayes.forecasting.forecast import tail_chance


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
    """Forecasts and their scores, from `backtest`.

    Frames are periods x nodes, in the data's units, labelled by the period that each forecast is
    for, or by the last period of a sum. A portfolio has one column, "portfolio". They are NaN outside
    the cells that every model forecast. `model` is a name in `models`, and by default the first.

    Attributes
    ----------
    actual : DataFrame
    models : list of str
    failures : dict
        For each model, the number of estimates that failed or ended at no proper maximum.
    horizon : int
        How many periods each outcome sums.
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
        """Return the forecast means."""
        return self._frame(self._of(model).mean)

    def variance(self, model: str | None = None) -> pd.DataFrame:
        """Return the forecast variances."""
        return self._frame(self._of(model).variance)

    def value_at_risk(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Return the forecast value at risk. Losses are positive."""
        record, chance = self._of(model), tail_chance(level)
        if record.quantiles is not None and chance < CHANCES[0]:
            warn(
                "extrapolation",
                f"Simulated forecasts keep their quantiles only down to {CHANCES[0]:g}, so the "
                f"quantile at {chance:g} is extrapolated with a t distribution.",
            )
        return self._frame(-record.quantile(chance))

    def hits(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Return 1 where the loss exceeded the value at risk, and otherwise 0."""
        return self._frame((-self.actual > self.value_at_risk(level, model)).to_numpy(dtype=float))

    def log_score(self, model: str | None = None) -> pd.DataFrame:
        """Return the log of each node's own forecast density at the outcome. Higher is better."""
        record = self._of(model)
        z = (self.actual.to_numpy() - record.mean) / np.sqrt(record.variance)
        return self._frame(record.law.log_density(z) - 0.5 * np.log(record.variance))

    def qlike(self, model: str | None = None) -> pd.DataFrame:
        """Return log variance + squared error / variance. Lower is better."""
        variance = self.variance(model)
        return np.log(variance) + (self.actual - self.mean(model)) ** 2 / variance

    def coverage_tests(self, level: float = 0.05, model: str | None = None) -> pd.DataFrame:
        """Return each node's `hit_rate`, and `kupiec_p`, `independence_p` and `christoffersen_p`."""
        hits = self.hits(level, model).dropna(axis=1, how="all")
        return pd.DataFrame(
            coverage_tests(hits.to_numpy(), tail_chance(level), self._schedule.overlap),
            hits.columns.rename("node"),
        )

    def diebold_mariano(self, model: str | None = None, score: str = "log_score") -> pd.DataFrame:
        """Compare a model with each other one, summing over the nodes of each period.

        Returns
        -------
        DataFrame, one row a rival
            The model's `advantage` for each cell in "log_score" or "qlike", the `statistic`, which
            is positive if it is better, and the two-sided `p_value`.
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
        """One row a model.

        The mean `log_score` and `qlike`, each with the Diebold-Mariano p-value against the first
        model; and for value at risk at 1% and 5%, the share of `hits`, and the shares of nodes at
        which `kupiec` and `christoffersen` reject at 5%. Last is the root mean squared error of
        the forecast means, `rmse`, in the data's units.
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
        """Whom the first model beats and loses to in log score, at the 5% level.

        Nothing is claimed for or against a model of which an estimate failed.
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
        """Which of the estimates failed, or are not to be relied on."""
        failed = [f"{count:,} of {name}" for name, count in self.failures.items() if count]
        if not failed:
            return list(self._doubts)
        message = (
            f"Some estimates failed ({listing(failed)}). Where they gave no forecast, no model is "
            "scored. A longer window may help."
        )
        return [*self._doubts, Doubt("failed refits", message)]

    def summary(self) -> Summary:
        """Return the scores with the verdict."""
        periods = self.actual.index
        what = counted(len(periods), "period")
        if self.horizon > 1:
            overlapping = "overlapping " * (self._schedule.overlap > 1)
            what = f"{len(periods):,} {overlapping}sums of {self.horizon} periods"
        facts = {
            "Forecasts": f"{what} "
            f"({period_name(periods[0])} to {period_name(periods[-1])}), "
            f"{counted(self.actual.count().sum(), 'observation')}; {self._schedule}",
            "Table": "columns ending in _p are Diebold-Mariano p-values against the first model; hits_1 "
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
                notes.append(f"The network improves the forecasts. {NOT_THIS_NETWORK_ALONE}")
        return Summary("Backtest", self.table, facts, notes, formats)
