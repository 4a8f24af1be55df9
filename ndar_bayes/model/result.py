"""What a fit and a posterior have in common."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, Seed, recordable_seed
from ndar_bayes.diagnostics.autocorrelation import Diagnostics, diagnose
from ndar_bayes.diagnostics.dependence import ResidualChecks, check_residuals
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import one_of, warn, whole_number
from ndar_bayes.estimation.doubts import Doubt
from ndar_bayes.forecasting.cautions import wrong_law
from ndar_bayes.forecasting.forecast import Forecast
from ndar_bayes.forecasting.mixtures import unit_probability
from ndar_bayes.forecasting.origin import last_history
from ndar_bayes.forecasting.paths import Simulator, residual_periods
from ndar_bayes.forecasting.spillovers import Spillovers, spillovers
from ndar_bayes.limits import within_limit
from ndar_bayes.model.applied import on_same_nodes
from ndar_bayes.model.description import data_facts
from ndar_bayes.network.covariates import in_future
from ndar_bayes.simulation.stationarity import Stationarity, assess

if TYPE_CHECKING:
    from ndar_bayes.model.model import NDAR


_MOST_NODE_ROWS = 30


@lru_cache(64)
def _parameter_index(names: tuple[str, ...]) -> pd.Index:
    # Building an index of text takes a twentieth of a whole fit.
    return pd.Index(names, name="parameter")


class Result(Displayed):
    """Estimates of a model. Residuals are those at `params`."""

    # Scaled (draws, parameters), for a posterior.
    _draws: Array | None = None

    def __init__(self, model: NDAR, theta: Array) -> None:
        self._model, self._likelihood, self._theta = model, model._likelihood, theta

    @cached_property
    def _index(self) -> pd.Index:
        return _parameter_index(tuple(self._likelihood.layout.names)).copy()

    def _series(self, scaled: Array, name: str) -> pd.Series:
        return pd.Series(scaled * self._likelihood.units, self._index, name=name)

    def _abridged(self, summary: Summary) -> Summary:
        """Show the range of the nodes' own parameters in place of their rows, if they are many."""
        layout = self._likelihood.layout
        if layout.local.size <= _MOST_NODE_ROWS:
            return summary
        notes = []
        for name, block in layout.blocks.items():
            if block.varies_by == "node":
                values = self.params.iloc[block.slots]
                notes.append(
                    f"{name} runs from {text.number(values.min())} for {values.idxmin()} to "
                    f"{text.number(values.max())} for {values.idxmax()}, with median "
                    f"{text.number(values.median())}."
                )
        notes.append(
            f"The {layout.local.size:,} rows of single nodes are not shown; `params` and the CSV "
            "form have them."
        )
        shown = summary._shown.drop(index=self._index[layout.local.ravel()], errors="ignore")
        return replace(summary, display=shown, notes=[" ".join(notes), *summary.notes])

    def _bic(self, loglikelihood: float) -> float:
        return -2.0 * loglikelihood + len(self._theta) * math.log(len(self._likelihood.active))

    @property
    def model(self) -> NDAR:
        """The model that was estimated."""
        return self._model

    @property
    def params(self) -> pd.Series:
        """The estimates, or posterior means, in the data's units, (parameters,)."""
        return self._series(self._theta, "params")

    @property
    def nobs(self) -> int:
        """The number of cells in the likelihood."""
        return self._likelihood.nobs

    @property
    def periods(self) -> int:
        """T, the number of periods with at least one cell."""
        return len(self._likelihood.active)

    @property
    def resid(self) -> pd.DataFrame:
        """Data minus conditional mean, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        return observations.frame(self._likelihood.moments(self._theta)[0] * observations.scale)

    @property
    def std_resid(self) -> pd.DataFrame:
        """Residuals over conditional volatility, periods x nodes; NaN if not used."""
        residual, variance = self._likelihood.moments(self._theta)
        return self._likelihood.observations.frame(residual / np.sqrt(variance))

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The square root of h, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        return observations.frame(
            np.sqrt(self._likelihood.moments(self._theta)[1]) * observations.scale
        )

    @property
    def pit(self) -> pd.DataFrame:
        """Each value's probability integral transform, periods x nodes: uniform if the law is right."""
        return unit_probability(self.std_resid, self.params.get("nu"))

    @property
    def name(self) -> str:
        """The model's name."""
        return self.model.name

    @property
    def _estimated(self) -> Result:
        """The result on the data that the estimates came from."""
        return self

    @property
    def _doubts(self) -> list[Doubt]:
        """What is doubtful about the maximum that this result is built on."""
        return self.model._doubts

    @property
    def _sampler_problems(self) -> list[str]:
        return []

    @property
    def _problems(self) -> list[str]:
        """What to say beside anything derived from this result."""
        estimated = self._estimated
        return [*(doubt.message for doubt in estimated._doubts), *estimated._sampler_problems]

    def _warn_of_doubts(self) -> None:
        for doubt in self._estimated._doubts:
            warn(doubt.message)

    def forecast(
        self,
        horizon: int = 1,
        *,
        innovations: str = "model",
        simulations: int = 5000,
        exog: Any = None,
        exog_variance: Any = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Forecast from the last period. A posterior's forecast carries its uncertainty.

        Parameters
        ----------
        horizon : int
            Steps ahead.
        innovations : {"model", "bootstrap"}
            The fitted law, or whole periods of the fit's residuals, resampled. The second keeps
            each node's scale and tails, and their dependence across nodes.
        simulations : int
            The number of paths; with "bootstrap", rounded up to a multiple of the periods.
        exog, exog_variance : optional
            The future values of covariates that vary by period: one row for each step, or dated
            rows, of which those after the last period are taken. Those by node may get new values.
        random_seed : int, optional
        """
        horizon, count = (
            whole_number(horizon, "horizon", 1),
            whole_number(simulations, "simulations", 100),
        )
        within_limit("values", horizon * max(count, len(self.model.network)), "The forecast")
        seed, estimated, residuals = recordable_seed(random_seed), self._estimated, None
        if one_of(innovations, "innovations", ("model", "bootstrap")) == "bootstrap":
            residuals = residual_periods(
                estimated._likelihood, self._theta, np.random.default_rng((seed, 1))
            )
            count = -(-count // len(residuals)) * len(residuals)
        thetas = self._theta[None] if self._draws is None else self._draws
        future = in_future(
            self._likelihood.observations, horizon, {"exog": exog, "exog_variance": exog_variance}
        )
        history = last_history(self._likelihood, self._theta)
        simulator = Simulator(
            self._likelihood, thetas, history, residuals, future, horizon, count, seed
        )
        self._warn_of_doubts()
        check_law = partial(
            wrong_law, simulator, estimated._likelihood, self._theta, estimated.residual_checks
        )
        return Forecast(simulator, self.name, self._problems, check_law)

    def apply(self, data: Any, *, exog: Any = None, exog_variance: Any = None) -> Applied:
        """Carry the estimates over to other periods of the same nodes, without refitting.

        Parameters
        ----------
        data : DataFrame or array, periods x nodes
            In the same units. Its first periods serve as lags, so include some old ones to
            predict every new one.
        exog, exog_variance : optional
            The covariates that vary by period, for these periods. Those by node may get new values.
        """
        observations = on_same_nodes(
            self._likelihood.observations, data, {"exog": exog, "exog_variance": exog_variance}
        )
        self._warn_of_doubts()
        return Applied(self.model._on(observations), self._estimated)

    def spillovers(self, source: Any = None, horizon: int = 10, draws: int = 400) -> Spillovers:
        """Trace a shock at one node through the network, and rank the nodes by influence.

        Parameters
        ----------
        source : label, optional
            By default the node with the most influence on variances.
        horizon : int
        draws : int
            How many of a posterior's draws make its credible bands.
        """
        self._warn_of_doubts()
        some, notes = None, self._problems
        if self._draws is not None:
            some = self._draws[:: max(len(self._draws) // whole_number(draws, "draws", 20), 1)]
            kind = (
                "calibrated posterior"
                if getattr(self._estimated, "calibration", None)
                else "posterior"
            )
            notes += [
                f"Limits are the 95% ranges of the {kind}.",
                *getattr(self._estimated, "notices", [])[:1],
            ]
        layout, horizon = self._likelihood.layout, whole_number(horizon, "horizon", 1)
        return spillovers(layout, self.model.network, self._theta, some, source, horizon, notes)

    @cached_property
    def residual_checks(self) -> ResidualChecks:
        """Tests of the residuals for dependence across nodes and for heavy tails."""
        return check_residuals(self._likelihood, self._theta)

    def stationarity(self, steps: int = 2000, random_seed: Seed = 0) -> Stationarity:
        """Check the estimates as `ndar.stationarity` does; a posterior adds probabilities."""
        self._warn_of_doubts()
        layout, network = self._likelihood.layout, self.model.network
        return assess(layout, network, self._theta, self._draws, steps, random_seed)


class Estimate(Result):
    """A result on the data that it was estimated from."""

    def diagnostics(self, lags: int = 10) -> Diagnostics:
        """Test the residuals at the QMLE for autocorrelation, and find where the model fits worst."""
        self._warn_of_doubts()
        return diagnose(self.model._covariances, whole_number(lags, "lags", 1))


class Applied(Result):
    """A fit's or a posterior's estimates on other data, from `apply`."""

    def __init__(self, model: NDAR, estimated: Result) -> None:
        super().__init__(model, estimated._theta)
        self._source, self._draws = estimated, estimated._draws

    @property
    def _estimated(self) -> Result:
        return self._source

    @property
    def name(self) -> str:
        """The name of the result that was applied."""
        return self._source.name

    @property
    def loglikelihood(self) -> float:
        """The log-likelihood of this data at `params`."""
        return self._likelihood.loglikelihood(self._theta)

    def summary(self) -> Summary:
        """Return the parameters, and how well they describe this data."""
        ratio = np.nanmean(self.std_resid**2)
        fit = f"log-likelihood {self.loglikelihood:,.2f}, mean squared standardised residual {ratio:.2f}"
        facts = data_facts(self._likelihood) | {"Fit": fit}
        title = f"{self.name}, applied without refitting"
        return self._abridged(Summary(title, self.params.to_frame("value"), facts, self._problems))
