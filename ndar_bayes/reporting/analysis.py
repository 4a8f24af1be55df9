"""All that a report computes, once, so that its sentences and its tables rest on the same numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, of_posteriors
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection, select_within
from ndar_bayes.connectedness.connectedness import Connectedness
from ndar_bayes.diagnostics.autocorrelation import Diagnostics
from ndar_bayes.diagnostics.dependence import safest_covariance
from ndar_bayes.diagnostics.law_checks import CORRELATION, SIZES
from ndar_bayes.diagnostics.placebo import PlaceboTest, placebos_of_all_parts
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.diagnostics.verdicts import THIS_NETWORK
from ndar_bayes.errors import NDARError, warn
from ndar_bayes.qmle.memory_bias import MemoryBias
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.reporting.cross_check import cross_checked
from ndar_bayes.reporting.roles import roles
from ndar_bayes.results import variance_sources
from ndar_bayes.results.common import common_estimates, with_centres
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.sensitivity import power_scaling
from ndar_bayes.support.background import Task

_PAPERS_MAX_ORDER = 5
CALIBRATED = "the calibrated posterior"


@dataclass(frozen=True, eq=False)
class Analysis:
    """A ranking, and the results for its selected model. An unavailable result is its reason, as text."""

    ranking: Comparison
    selection: ModelSelection | OrderSelection | None
    given_backtest: Backtest | Task[Backtest] | None
    units: str

    @property
    def backtest(self) -> Backtest | None:
        """The backtest, which may have to be waited for."""
        given = self.given_backtest
        return given.result if isinstance(given, Task) else given

    @cached_property
    def cross_check(self) -> Task[tuple[pd.DataFrame, str]]:
        """The check of the selected model's estimate by PyMC."""
        return Task("Checking the estimate with PyMC", cross_checked, self.chosen.model)

    @cached_property
    def comparison(self) -> Comparison:
        """The ranking without users' traces."""
        return of_posteriors(self.ranking)

    @cached_property
    def name(self) -> str:
        """The name of the posterior that is described: the best by LOO, or the one a search selected.

        LOO does not overrule a search within its short list, so that both name the same model.
        """
        names = {each.model.name: name for name, each in reversed(self.comparison.models.items())}
        if isinstance(search := self.selection, ModelSelection):
            best = self.comparison.best.model.name
            if (
                search.model.name in names
                and best != search.model.name
                and best in search.short_list
            ):
                return names[search.model.name]
        return str(self.comparison.table.index[0])

    @property
    def chosen(self) -> Posterior:
        """The selected model's posterior."""
        return self.comparison.models[self.name]

    @property
    def problem(self) -> Problem:
        """The selected model's estimation problem."""
        return self.chosen.model.problem

    @property
    def is_large(self) -> bool:
        """Whether the panel has so many nodes that the report simulates less."""
        return len(self.problem.observations.nodes) > 200

    @cached_property
    def roles(self) -> dict[str, str]:
        """What to call each model in a sentence: the user's name, or its relation to the selected one."""
        return roles(self.ranking, self.name, self.selection)

    @cached_property
    def networked(self) -> Problem | None:
        """The selected model's problem if it has links, or else that of the best model that has."""
        problems = [self.problem, *(each.model.problem for each in self.comparison.models.values())]
        return next((each for each in problems if each.observations.linked_networks), None)

    @cached_property
    def placebo_tests(self) -> list[tuple[str, PlaceboTest | str]]:
        """Each network's tests under its name. A model without network terms gets one lag for them."""
        return [] if self.networked is None else placebos_of_all_parts(self.networked)

    @cached_property
    def supported_parts(self) -> set[str]:
        """The parts of the model in which the placebo test supports a network."""
        tables = (test.table for _, test in self.placebo_tests if not isinstance(test, str))
        return {part for table in tables for part in table.index[table["verdict"] == THIS_NETWORK]}

    @cached_property
    def covariance(self) -> str:
        """The covariance of the frequentist intervals and of the calibration."""
        return safest_covariance(self.problem.maximum.covariances)

    @cached_property
    def fit(self) -> Fit:
        """The selected model's QMLE, under that covariance."""
        return self.chosen.model.fit(cov_type=self.covariance)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The sums of the fit's variance coefficients, by source."""
        return self.fit.variance_sources

    @cached_property
    def memory_bias(self) -> MemoryBias | None:
        """The bias that a memory gives those totals, if it matters."""
        if not self.problem.specification.longest_half_life:
            return None
        return variance_sources.bias(self.problem.likelihood, self.fit.estimate.theta, self.totals)

    @cached_property
    def held_back_totals(self) -> pd.DataFrame | None:
        """The totals of a refit under the `hold_back` that removes that bias, if there is one."""
        if not (self.memory_bias and self.memory_bias.hold_back):
            return None
        model = self.chosen.model.replace(hold_back=self.memory_bias.hold_back)
        refit = model.fit(cov_type=self.covariance)
        totals = refit.variance_sources
        remaining = variance_sources.bias(model.problem.likelihood, refit.estimate.theta, totals)
        return None if remaining else totals

    @cached_property
    def plain(self) -> Posterior:
        """The selected posterior without any calibration."""
        if not self.chosen.calibration:
            return self.chosen
        return Posterior(self.chosen.model, self.chosen.estimate.calibrated_to(None))

    @cached_property
    def calibrated(self) -> Posterior | None:
        """The selected posterior, calibrated to that covariance."""
        if self.chosen.calibration == self.covariance:
            return self.chosen
        try:
            return self.chosen.calibrate(self.covariance)
        except NDARError as error:
            warn("no calibration", "The report has no calibrated posterior. " + error.args[0])
            return None

    @cached_property
    def width_ratios(self) -> pd.Series:
        """Each calibrated interval's width over the plain posterior's; the fit's, if there is none."""
        wide, plain = map(with_centres, (self.calibrated or self.fit, self.plain))
        return (wide["upper"] - wide["lower"]) / (plain["upper"] - plain["lower"])

    @cached_property
    def shared(self) -> pd.Index:
        """The parameters that are not one node's own, and the centres of the varying ones."""
        return common_estimates(self.fit).index

    @cached_property
    def orders(self) -> OrderSelection:
        """The grid that was passed, or that of the selected model's distribution and terms."""
        if self.selection is not None:
            return (
                self.selection.orders
                if isinstance(self.selection, ModelSelection)
                else self.selection
            )
        problem = replace(self.problem, hold_back=None)
        p, q = (order if isinstance(order, int) else 0 for order in problem.specification.order)
        most = min(_PAPERS_MAX_ORDER, len(self.problem.likelihood.active) // 10)
        most_p = max(p, most) if problem.observations.linked_networks else 0
        try:
            return select_within(problem.with_order(most_p, max(q, most), problem.cells))
        except NDARError:
            return select_within(problem.with_order(p, q, problem.cells))

    @cached_property
    def diagnostics(self) -> Diagnostics | str:
        """The tests of autocorrelation."""
        try:
            return self.fit.diagnostics()
        except NDARError:
            return "There are too few periods to test for autocorrelation."

    @cached_property
    def law_checks(self) -> pd.DataFrame:
        """The tests of the residuals against the fitted distribution, with the `value` that is tested."""
        table = self.fit.residual_checks.summary().table
        if "normal_scores" in table:
            table["value"] = table.pop("normal_scores").fillna(table["value"])
        if self.problem.specification.copula:
            # These two test for independence, which a copula does not assume.
            table = table.drop(index=[CORRELATION, SIZES])
        return table.dropna(subset="p_value")

    @cached_property
    def predictive(self) -> PredictiveCheck:
        """Simulated panels against the data."""
        return self.chosen.predictive_check(40 if self.is_large else 100, keep_panels=False)

    @cached_property
    def connectedness(self) -> dict[str, Connectedness | str]:
        """The table of each equation. On a large panel the intervals would take minutes, so it has none."""
        result = self.fit if self.is_large else self.calibrated or self.chosen
        found: dict[str, Connectedness | str] = {}
        for of in ("mean", "variance"):
            try:
                found[of] = result.connectedness(of=of, draws=200)
            except NDARError as error:
                found[of] = error.args[0]
        return found

    @cached_property
    def sensitivity(self) -> pd.DataFrame | str:
        """How sensitive the shared parameters are to their priors."""
        if not self.plain.estimate.has_models_priors:
            return "The trace was sampled under priors of its own, which this report does not know."
        try:
            return power_scaling(self.plain.estimate, shared_only=True)
        except NDARError as error:
            return error.args[0]
