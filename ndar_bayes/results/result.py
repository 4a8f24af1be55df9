"""The base class of fits and posteriors, and `Applied`, which carries their estimates to other data."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from ndar_bayes.bayes.run import Run
from ndar_bayes.connectedness.connectedness import Connectedness
from ndar_bayes.connectedness.estimation import Estimation
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.future import Future
from ndar_bayes.data.given_periods import read_coming_periods
from ndar_bayes.data.given_values import read_given
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.newer_data import on_same_nodes
from ndar_bayes.data.newer_networks import with_newer_networks
from ndar_bayes.diagnostics.dependence import ResidualChecks, check_residuals, narrow_intervals
from ndar_bayes.diagnostics.placebo import network_verdicts
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import one_of, warn_of, whole_number
from ndar_bayes.forecasting.doubts import (
    LawChecks,
    endless_growth,
    missing_from_matrix,
    short_memory,
)
from ndar_bayes.forecasting.effects import distribution_of
from ndar_bayes.forecasting.forecast import Forecast
from ndar_bayes.forecasting.innovations import INNOVATIONS
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.responses import KINDS
from ndar_bayes.forecasting.scenario import Scenario
from ndar_bayes.forecasting.scenario_doubts import refuse_unsuited, scenario_doubts
from ndar_bayes.forecasting.spillovers import Spillovers, spillovers
from ndar_bayes.forecasting.targets import Target
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results.copula import Copula
from ndar_bayes.results.covariances import covariances, period_position
from ndar_bayes.results.description import abridged, data_facts
from ndar_bayes.simulation.gaps import GapFilter
from ndar_bayes.simulation.past import live_nodes
from ndar_bayes.simulation.process import Process
from ndar_bayes.simulation.stationarity import Stationarity, assess
from ndar_bayes.support.arguments import CovariatesLike, PanelLike, PeriodsLike
from ndar_bayes.support.arrays import Array, Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working


class ModelOfResult(Protocol):
    """What a result needs from its `NDAR`, which it cannot import without a cycle."""

    problem: Problem

    @classmethod
    def from_problem(cls, problem: Problem) -> Self:
        """Return the model of a problem."""


Model = TypeVar("Model", bound=ModelOfResult)


@lru_cache(64)
def _parameter_index(names: tuple[str, ...]) -> pd.Index:
    # This is cached because building an index of text takes a twentieth of the time of a fit.
    return pd.Index(names, name="parameter")


class Result(Displayed, Generic[Model]):
    """Estimates together with a model's data: the base class of `Fit`, `Posterior` and `Applied`.

    Residuals and volatilities are evaluated at `params`, which for a posterior are the posterior means.

    Attributes
    ----------
    model : NDAR
        The model, with its data and network.
    name : str
        The model's name, such as "NDAR(1, 1)".
    params : Series, (parameters,)
        The estimates, in the data's units.
    node_params : DataFrame, nodes x coefficients
        Each node's coefficients, whether they are its own, its group's or shared.
    resid, conditional_volatility : DataFrame, periods x nodes
        The residuals and their conditional standard deviations, in the data's units.
    std_resid, pit : DataFrame, periods x nodes
        The standardised residuals, and their probability integral transforms.
    residual_checks : ResidualChecks
        Tests of the residuals for dependence across nodes and for heavy tails.
    nobs, periods : int
        The numbers of observations and of periods in the likelihood.
    persistence : float
        The total weight of past squares in the variance.
    copula : Copula or None
        The estimated copula, if the model has one.
    doubts : list of Doubt
        Warnings about the estimates; usually empty.
    """

    def __init__(self, model: Model, estimate: Maximum | Run) -> None:
        self._model = model
        self._likelihood = model.problem.likelihood
        self.estimate = estimate

    @cached_property
    def _index(self) -> pd.Index:
        return _parameter_index(tuple(self._likelihood.layout.names)).copy()

    def _series(self, scaled: Array, name: str) -> pd.Series:
        return pd.Series(scaled * self._likelihood.units, self._index, name=name)

    def _warn_of_doubts(self) -> None:
        warn_of([*self.estimate.doubts, *self._copula_doubts])

    @property
    def _second_step(self) -> SecondStep | None:
        """The copula on this data, if the model has one."""
        return self.model.problem.second_step

    @property
    def _copula_doubts(self) -> tuple[Doubt, ...]:
        return self._second_step.estimate.doubts if self._second_step else ()

    @property
    def copula(self) -> Copula | None:
        """The estimated copula of a model with `copula=True`; otherwise None."""
        return Copula(self._second_step) if self._second_step else None

    def covariances(self, periods: PeriodsLike) -> pd.DataFrame:
        """Return the conditional covariance matrices of past periods, each given earlier periods.

        A matrix is D R D, where the diagonal matrix D holds the conditional volatilities at `params`, and R
        is the innovations' correlation matrix. For the next period, use `forecast().covariance()`.

        Parameters
        ----------
        periods : label, list of labels, or slice of labels
            The periods of the data, as for pandas' `loc`.

        Returns
        -------
        DataFrame, (period, node) x nodes
            In the data's units squared; NaN for a node whose observation in that period is not used.
        """
        self._warn_of_doubts()
        warn_of(missing_from_matrix(self._likelihood.observations))
        with working("Computing covariances"):
            return covariances(self._likelihood, self.estimate.theta, self._second_step, periods)

    @property
    def model(self) -> Model:
        """The model that was estimated."""
        return self._model

    @property
    def name(self) -> str:
        """The model's name, marked if the result is a calibrated posterior."""
        calibration = self.estimate.calibration
        return self._likelihood.layout.name + (
            f" calibrated ({calibration})" if calibration else ""
        )

    @property
    def doubts(self) -> list[Doubt]:
        """Warnings that the estimates, or the sampler's run, are unreliable; usually empty."""
        return [*self.estimate.doubts, *self.estimate.sampler_doubts, *self._copula_doubts]

    @property
    def params(self) -> pd.Series:
        """The estimates, or posterior means, in the data's units, (parameters,)."""
        return self._series(self.estimate.theta, "params")

    @property
    def node_params(self) -> pd.DataFrame:
        """Each node's coefficients, in the data's units, nodes x coefficients such as `beta[1]`.

        A coefficient that the nodes share has the same value in every row.
        """
        layout, nodes = self._likelihood.layout, self._likelihood.observations.nodes
        values = (self.estimate.theta * self._likelihood.units)[layout.slots]
        columns = pd.Index(layout.coefficient_names, name="coefficient")
        return pd.DataFrame(values, nodes.rename("node"), columns)

    @property
    def nobs(self) -> int:
        """The number of observations in the likelihood, over all nodes and periods."""
        return self._likelihood.nobs

    @property
    def periods(self) -> int:
        """T, the number of periods with at least one observation in the likelihood."""
        return len(self._likelihood.active)

    @property
    def persistence(self) -> float:
        """The total weight of past squares in the variance; where it differs, the largest of any node.

        Leverage terms count half, because they act only after losses. Near 1, shocks to the variance last
        long. Above 1, forecasts of the variance grow without bound.
        """
        return float(self._likelihood.layout.persistence(self.estimate.theta).max())

    @property
    def resid(self) -> pd.DataFrame:
        """Data minus conditional mean, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        residual, _ = self._likelihood.moments(self.estimate.theta)
        return observations.frame(residual * observations.scale)

    @property
    def std_resid(self) -> pd.DataFrame:
        """Residuals divided by their conditional volatility, periods x nodes; NaN if not used."""
        residual, variance = self._likelihood.moments(self.estimate.theta)
        return self._likelihood.observations.frame(residual / np.sqrt(variance))

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The square root of h, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        _, variance = self._likelihood.moments(self.estimate.theta)
        return observations.frame(np.sqrt(variance) * observations.scale)

    @property
    def pit(self) -> pd.DataFrame:
        """Each observation's probability integral transform, periods x nodes; NaN if not used.

        These are uniform between 0 and 1 if the model's error distribution is right.
        """
        marginal = self._likelihood.layout.law_at(self.estimate.theta).marginal
        return marginal.probability(self.std_resid)

    @cached_property
    def residual_checks(self) -> ResidualChecks:
        """Tests of the residuals for dependence across nodes and for heavy tails."""
        return check_residuals(self._likelihood, self.estimate.theta)

    @property
    def _estimated_problem(self) -> Problem:
        """The problem that the estimates came from."""
        return self.model.problem

    @property
    def _estimated_checks(self) -> ResidualChecks:
        """The checks on the data that the estimates came from."""
        return self.residual_checks

    def forecast(
        self,
        horizon: int = 1,
        *,
        given: Mapping[Hashable, float] | pd.Series | pd.DataFrame | None = None,
        periods: Iterable[Hashable] | None = None,
        innovations: str = "model",
        simulations: int = 5000,
        exog: CovariatesLike = None,
        exog_variance: CovariatesLike = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Forecast the distribution of the periods after the data.

        Each simulated path continues the model's equations from the last period::

            y[t] = mean[t] + sqrt(h[t]) eta[t]

        A posterior gives each path its own draw of the parameters, so its forecast includes their
        uncertainty. Means and variances need no paths in most cases. With A for the mean's coefficients on
        the stacked lags x, and S for the expected covariance of the shocks, the variances follow the
        recursion of a VAR (Luetkepohl 2005, section 2.2)::

            Var y[t] = A Var x[t-1] A' + S[t]

        Parameters
        ----------
        horizon : int, default 1
            The number of periods to forecast. It can be left out if `periods` is given.
        given : dict, Series or DataFrame, optional
            A scenario, in the data's units. A dictionary fixes nodes' values at the first step. A DataFrame
            of steps x nodes fixes several steps, with NaN where a value is free; its rows are unlabelled,
            or labelled by step from 1 or by period. At each step the other nodes are drawn given the fixed
            ones, under the model's dependence. A fixed value does not inform earlier steps.
        periods : list or Index of labels, optional
            The period of each step, such as the coming trading days. Seasonal effects and dated covariates
            are taken for these periods. By default the data's calendar is continued, without holidays.
        innovations : {"model", "bootstrap"}
            "model" draws from the fitted error distribution and any copula, whose correlations stay at the
            next period's for all steps. "bootstrap" resamples whole periods of residuals, which keeps each
            node's scale and tails, and the dependence across nodes. That is filtered historical simulation
            (Barone-Adesi, Giannopoulos and Vosper 1999).
        simulations : int, default 5000
            The number of paths; at least 100. With "bootstrap" it is rounded up to a multiple of the number
            of past periods.
        exog, exog_variance : as for `NDAR`, optional
            The future values of the mean's and the variance's covariates that vary by period. Give one row
            for each step, or dated rows, of which those after the last period are used. Covariates that
            vary only by node keep their values unless you give new ones.
        random_seed : int or numpy.random.Generator, optional
            The seed of the paths. By default a new one is drawn, which the summary shows.

        Returns
        -------
        Forecast
            Its `mean`, `variance`, `quantile`, `value_at_risk` and `expected_shortfall` are DataFrames,
            steps x nodes, in the data's units (squared for `variance`). A scenario also has `effect`.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> fit = ndar.NDAR(ecb.data, ecb.network, p=1, q=1).fit()
        >>> forecast = fit.forecast(horizon=3, random_seed=1)
        >>> forecast.variance["USD"].round(2).tolist()
        [0.33, 0.32, 0.3]

        The 5% value at risk of an equally weighted portfolio, over one, two and three days:

        >>> resampled = fit.forecast(horizon=3, innovations="bootstrap", random_seed=1)
        >>> resampled.portfolio().cumulative().value_at_risk(0.05).shape
        (3, 1)

        The expected move of the Canadian dollar, if the US dollar's value is -2 tomorrow:

        >>> fit = ndar.NDAR(ecb.data, ecb.network, common_shock=True).fit()
        >>> scenario = fit.forecast(given={"USD": -2})
        >>> round(float(scenario.effect.loc[(1, "CAD"), "mean"]), 1)
        -0.4
        """
        horizon = whole_number(horizon, "horizon", 1)
        observations, labels = self._likelihood.observations, None
        if periods is not None:
            labels = read_coming_periods(periods, observations.periods, horizon)
            horizon = len(labels)
        count = whole_number(simulations, "simulations", 100)
        likelihood, estimate = self._likelihood, self.estimate
        within_limit("values", horizon * max(count, len(likelihood.mask)), "The forecast")
        seed = recordable_seed(random_seed)
        make_dependence = INNOVATIONS[one_of(innovations, "innovations", INNOVATIONS)]
        dependence = make_dependence(estimate.likelihood, estimate.theta, seed)
        if dependence is None and self._second_step:
            dependence = self._second_step.next_dependence
        count = dependence.paths_for(count) if dependence else count
        thetas = estimate.theta[None] if estimate.draws is None else estimate.draws
        origin = likelihood.mask.shape[1]
        future = Future(
            observations, horizon, {"exog": exog, "exog_variance": exog_variance}, labels
        )
        covariates = future.scaled_covariates()
        process = Process(
            likelihood.layout, observations.networks_at(-1), live_nodes(likelihood, origin)
        )
        in_gaps = dependence or likelihood.layout.law_at(estimate.theta).dependence
        past = GapFilter(likelihood, estimate.theta).past(process, in_gaps, origin)
        scenario = None
        if given is not None:
            values = read_given(given, observations, horizon, future.periods)
            scenario = Scenario(values / observations.scale)
        simulator = Simulator(process, thetas, *past, dependence, covariates, count, seed, scenario)
        own = endless_growth(likelihood.layout, estimate.theta, horizon) + future.doubts_of_figures
        if scenario is not None:
            refuse_unsuited(simulator, observations.nodes)
            own += scenario_doubts(simulator, estimate.likelihood, estimate.theta)
        self._warn_of_doubts()
        warn_of(own)
        checks = self._estimated_checks
        copula = self._estimated_problem.second_step
        law_checks = LawChecks(simulator, estimate.likelihood, estimate.theta, checks, copula)
        calibrated, doubts = bool(estimate.calibration), self.doubts + own
        common = observations, self.name, calibrated, doubts, law_checks, future, self._second_step
        return Forecast(distribution_of(simulator, Target()), *common)

    def apply(
        self,
        data: PanelLike,
        *,
        network: NetworksLike | None = None,
        exog: CovariatesLike = None,
        exog_variance: CovariatesLike = None,
    ) -> Applied[Model]:
        """Apply the estimates to other periods of the same nodes, without refitting.

        Use it to evaluate a model out of sample, or to forecast from newer data.

        Parameters
        ----------
        data : DataFrame or array, periods x nodes
            In the same units as the original data. Its first periods serve only as lags, so start it with
            some old periods if every new one is to be predicted. If the model has memory or a copula,
            include all the old periods, because those are rebuilt from `data` alone.
        network : as for `NDAR`, optional
            Newer networks, under the same names. Those with dates continue the model's dated ones, and
            replace them from their own first date on. A fixed network replaces the model's in all periods.
        exog, exog_variance : as for `NDAR`, optional
            The mean's and the variance's covariates that vary by period, for the periods of `data`.
            Covariates that vary only by node keep their values unless you give new ones.

        Returns
        -------
        Applied
            It has the same `params`, and the residuals, log-likelihood and forecasts of the new data.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> fit = ndar.NDAR(ecb.data.loc[:"2023"], ecb.network, p=1, q=1).fit()
        >>> applied = fit.apply(ecb.data)
        >>> applied.params.equals(fit.params)
        True
        >>> print(applied.forecast().origin.date())
        2024-12-31
        """
        covariates = {"exog": exog, "exog_variance": exog_variance}
        observations = on_same_nodes(self._likelihood.observations, data, covariates)
        observations = with_newer_networks(observations, network)
        specification = self._likelihood.specification
        step = self._second_step
        copula = None if step is None else (step.theta, step.estimate)
        problem = Problem(specification, observations, estimable=False, given_copula=copula)
        self._warn_of_doubts()
        warn_of(short_memory(problem.likelihood, self.estimate.likelihood))
        return Applied(self.model.from_problem(problem), self.estimate, self._estimated_problem)

    @working("Tracing spillovers")
    def spillovers(
        self,
        source: Hashable = None,
        horizon: int = 10,
        draws: int = 400,
        *,
        period: Hashable = None,
    ) -> Spillovers:
        """Trace a shock at one node through the network, and rank the nodes by influence.

        The first call on a model also runs a placebo test. The result's `verdict` reports it, because the
        ranking means little if a shuffled network fits as well.

        Parameters
        ----------
        source : label, optional
            The node that is shocked; by default the one with the most influence on variances.
        horizon : int, default 10
            The number of periods over which the shock is followed.
        draws : int, default 400
            About how many of a posterior's draws are used for the credible bands; at least 20. A fit has
            no bands.
        period : label, optional
            If the network changes, use that of this period; by default that of the last.

        Returns
        -------
        Spillovers
            With the responses `mean` and `variance` (steps x nodes, without units), and the ranking
            `influence`.
        """
        self._warn_of_doubts()
        estimate, some = self.estimate, self._some_draws(draws)
        notes = [*self.doubts, *self._notes_on_limits]
        horizon = whole_number(horizon, "horizon", 1)
        found = spillovers(
            self._likelihood, estimate.theta, some, source, horizon, self._column(period)
        )
        # A posterior that is truncated at zero gives every node some influence, even if the network is
        # irrelevant. The placebo test's verdict guards against reading too much into that.
        verdict = " ".join(network_verdicts(self._estimated_problem))
        notes = [verdict] * bool(verdict) + notes
        return replace(
            found, notes=tuple(notes), verdict=verdict, calibrated=bool(estimate.calibration)
        )

    @working("Computing the connectedness")
    def connectedness(
        self,
        horizon: int = 10,
        of: str = "mean",
        period: Hashable = None,
        *,
        draws: int = 400,
        random_seed: Seed = 0,
    ) -> Connectedness:
        """Say which nodes transmit shocks and which receive them, as Diebold and Yilmaz (2012) do.

        The table splits each node's forecast error variance by the node at which the shocks arise::

            share[i, j] = sum over h < horizon of (Phi[h] Sigma)[i, j]^2 / Sigma[j, j]

        Each row is then scaled to sum to 100. Phi[h] is the model's response after h periods, and Sigma is
        the covariance of the shocks. The shares describe prediction and correlation, and are not causal.
        The table is dense, so it is limited to 2,000 nodes.

        Parameters
        ----------
        horizon : int, default 10
            The number of periods over which a shock is followed, counting its own period.
        of : {"mean", "variance"}
            With "mean", the shocks are the errors. With "variance", they are the squared errors less their
            conditional variances, and Phi is the response of the squared errors.
        period : label, optional
            Use the model's covariance of this period, and its network. By default Sigma is the sample
            covariance, and the network is that of the last period.
        draws : int, default 400
            About how many of a posterior's draws are used for the intervals; at least 20.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the draws of Sigma, for a posterior's intervals.

        Returns
        -------
        Connectedness
            With the `table` (nodes x nodes), its margins in `nodes`, and the `total`, all in percent and at
            `params`. A posterior adds 95% intervals, which include the uncertainty of Sigma.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> found = ndar.NDAR(ecb.data, ecb.network).fit().connectedness()
        >>> round(found.total)
        65
        >>> found.nodes["net"].nlargest(2).index.tolist()
        ['SGD', 'USD']
        """
        likelihood, theta = self._likelihood, self.estimate.theta
        observations, horizon = likelihood.observations, whole_number(horizon, "horizon", 1)
        within_limit("connectedness", len(observations.nodes), "The panel")
        # The responses of the mean, their squares and those of the variance are held at once.
        within_limit("values", 4 * horizon * len(observations.nodes) ** 2, "The horizon")
        within_limit("lag", horizon, "The horizon")
        one_of(of, "of", KINDS)
        column = None if period is None else self._column(period)
        some, generator = (
            self._some_draws(draws),
            np.random.default_rng(recordable_seed(random_seed)),
        )
        estimation = Estimation(
            likelihood, theta, self._second_step, self._estimated_checks, horizon, of, column
        )
        # The sample's covariance does not read the copula, whose estimation can take long.
        doubts = [*self.estimate.doubts, *self.estimate.sampler_doubts]
        doubts += self._copula_doubts if column is not None else ()
        warn_of([*doubts, *estimation.doubts])
        limits = None if some is None else estimation.limits(some, generator)
        of_intervals = [] if limits is None else estimation.interval_doubts(limits[1][0])
        warn_of(of_intervals)
        notes = [*doubts, *estimation.doubts, *of_intervals, *self._notes_on_limits]
        return Connectedness(estimation, self.name, limits, notes)

    def _column(self, period: Hashable) -> int:
        """Return a period's position among the data's; by default the last."""
        return (
            -1 if period is None else period_position(period, self._likelihood.observations.periods)
        )

    def _some_draws(self, count: int) -> Array | None:
        """Return about so many of a posterior's draws, (draws, parameters); None for a fit."""
        if (draws := self.estimate.draws) is None:
            return None
        return draws[:: max(len(draws) // whole_number(count, "draws", 20), 1)]

    @property
    def _notes_on_limits(self) -> list[str]:
        """What a posterior's limits are, and a warning if they are too narrow."""
        if not isinstance(run := self.estimate, Run):
            return []
        kind = "calibrated posterior" if run.calibration else "posterior"
        return [f"The limits are 95% intervals of the {kind}.", *self._narrow_intervals(run)]

    def _narrow_intervals(self, run: Run) -> list[Doubt]:
        shown = run.calibration or "classic"
        return narrow_intervals(self._estimated_checks, run.covariances, shown, run.draws)

    def stationarity(
        self, steps: int = 2000, random_seed: Seed = 0, *, period: Hashable = None
    ) -> Stationarity:
        """Check whether the estimates make the process stationary, as `ndar.stationarity` does.

        Parameters
        ----------
        steps : int, default 2000
            The number of periods in each simulated path for the Lyapunov exponent; at least 100.
        random_seed : int or numpy.random.Generator, default 0
            The seed of those paths.
        period : label, optional
            If the network changes, use that of this period; by default that of the last.

        Returns
        -------
        Stationarity
            The checks at `params`. A posterior adds the probabilities that the conditions hold.
        """
        self._warn_of_doubts()
        layout, networks = (
            self._likelihood.layout,
            self._likelihood.observations.networks_at(self._column(period)),
        )
        return assess(
            layout, networks, self.estimate.theta, self.estimate.draws, steps, random_seed
        )


class Applied(Result[Model]):
    """A fit's or a posterior's estimates on other data, from `apply`.

    It has the attributes of every `Result`, such as `params` and `resid`, and can `forecast`.

    Attributes
    ----------
    loglikelihood : float
        The log-likelihood of the new data at `params`.
    """

    def __init__(self, model: Model, estimate: Maximum | Run, origin: Problem) -> None:
        super().__init__(model, estimate)
        self._origin = origin

    @property
    def _estimated_problem(self) -> Problem:
        return self._origin

    @cached_property
    def _estimated_checks(self) -> ResidualChecks:
        return check_residuals(self.estimate.likelihood, self.estimate.theta)

    @property
    def loglikelihood(self) -> float:
        """The log-likelihood of this data at `params`, with any copula's."""
        of_copula = self._second_step.loglikelihood if self._second_step else 0.0
        return self._likelihood.loglikelihood(self.estimate.theta) + of_copula

    def summary(self) -> Summary:
        """Summarise the parameters, and how well they describe this data.

        Returns
        -------
        Summary
            One row a parameter. Its head gives the log-likelihood, and the mean squared standardised
            residual, which is near 1 if the variances are right.
        """
        ratio = np.nanmean(self.std_resid**2)
        fit = f"log-likelihood {self.loglikelihood:,.2f}, mean squared standardised residual {ratio:.2f}"
        facts = data_facts(self._likelihood) | {"Fit": fit}
        title = f"{self.name}, applied without refitting"
        summary = Summary(title, self.params.to_frame("value"), facts, self.doubts)
        return abridged(summary, self._likelihood.layout, self.params)
