"""All that a report computes, once, so that its sentences and its tables rest on the same numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.compare import Comparison, of_posteriors
from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.orders import OrderSelection, select_within
from ndar_bayes.diagnostics.autocorrelation import Diagnostics
from ndar_bayes.diagnostics.dependence import safest_covariance
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.errors import NDARError, warn
from ndar_bayes.qmle.memory_bias import MemoryBias
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results import variance_sources
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.sensitivity import power_scaling

_PAPERS_MAX_ORDER = 5
TWIN_WITHOUT, CALIBRATED = "its twin without the network", "the calibrated posterior"


@dataclass(frozen=True, eq=False)
class Analysis:
    """A ranking and what follows from its best posterior. What cannot be had is the reason, as text."""

    ranking: Comparison
    selection: ModelSelection | OrderSelection | None
    backtest: Backtest | None
    units: str

    @cached_property
    def comparison(self) -> Comparison:
        """The ranking without users' traces."""
        return of_posteriors(self.ranking)

    @property
    def best(self) -> Posterior:
        """The posterior that is described."""
        return self.comparison.best

    @property
    def problem(self) -> Problem:
        """The best model's."""
        return self.best.model.problem

    @property
    def is_large(self) -> bool:
        """Whether the panel has so many nodes that the report simulates less."""
        return len(self.problem.observations.nodes) > 200

    @cached_property
    def roles(self) -> dict[str, str]:
        """What to call each model in a sentence: the user's own name, or its relation to the best."""
        roles = {name: name for name in self.ranking.models}
        best = self.problem.specification
        for name, result in self.comparison.models.items():
            other = result.model.problem.specification
            if name != result.model.name:
                continue
            if result is self.best:
                roles[name] = "the best model"
            elif other.name == best.without_network().name:
                roles[name] = TWIN_WITHOUT
            elif best.name == other.without_network().name and other.order[0] == 1:
                roles[name] = "its twin with the network"
            elif name == f"NDAR{other.order}":
                roles[name] = f"the paper's {name}"
        return roles

    @cached_property
    def networked(self) -> str | None:
        """The name of the best model that has network terms, if any has."""
        models = self.comparison.models.items()
        return next((name for name, each in models if each.model.problem.networks_read), None)

    @cached_property
    def covariance(self) -> str:
        """The covariance of the frequentist intervals and of the calibration."""
        return safest_covariance(self.problem.maximum.covariances)

    @cached_property
    def fit(self) -> Fit:
        """The best model's QMLE, under that covariance."""
        return self.best.model.fit(cov_type=self.covariance)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The fit's totals by source."""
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
        model = self.best.model.replace(hold_back=self.memory_bias.hold_back)
        refit = model.fit(cov_type=self.covariance)
        totals = refit.variance_sources
        remaining = variance_sources.bias(model.problem.likelihood, refit.estimate.theta, totals)
        return None if remaining else totals

    @cached_property
    def plain(self) -> Posterior:
        """The best posterior without any calibration."""
        if not self.best.calibration:
            return self.best
        return Posterior(self.best.model, self.best.estimate.calibrated_to(None))

    @cached_property
    def calibrated(self) -> Posterior | None:
        """The best posterior, calibrated to that covariance."""
        if self.best.calibration == self.covariance:
            return self.best
        try:
            return self.best.calibrate(self.covariance)
        except NDARError as error:
            warn("no calibration", "The report has no calibrated posterior. " + error.args[0])
            return None

    @cached_property
    def width_ratios(self) -> pd.Series:
        """Each calibrated interval's width over the plain posterior's; the fit's, if there is none."""
        wide, plain = (each.conf_int() for each in (self.calibrated or self.fit, self.plain))
        return (wide["upper"] - wide["lower"]) / (plain["upper"] - plain["lower"])

    @property
    def shared(self) -> pd.Index:
        """The parameters that are not one node's own."""
        return self.fit.params.index[self.problem.layout.shared]

    @cached_property
    def orders(self) -> OrderSelection:
        """The grid that was passed, or that of the best model's law and terms."""
        if self.selection is not None:
            return (
                self.selection.orders
                if isinstance(self.selection, ModelSelection)
                else self.selection
            )
        problem = replace(self.problem, hold_back=None)
        p, q = (order if isinstance(order, int) else 0 for order in problem.specification.order)
        most = min(_PAPERS_MAX_ORDER, len(self.problem.likelihood.active) // 10)
        most_p = max(p, most) if problem.observations.network.edge_count else 0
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
        """The tests of the residuals against the fitted law, with the `value` that is tested."""
        table = self.fit.residual_checks.summary().table
        if "normal_scores" in table:
            table["value"] = table.pop("normal_scores").fillna(table["value"])
        return table.dropna(subset="p_value")

    @cached_property
    def predictive(self) -> PredictiveCheck:
        """Simulated panels against the data."""
        return self.best.predictive_check(40 if self.is_large else 100, keep_panels=False)

    @cached_property
    def sensitivity(self) -> pd.DataFrame | str:
        """How much the shared parameters lean on their priors."""
        if not self.plain.estimate.has_models_priors:
            return "The trace was sampled under priors of its own, which this report does not know."
        return power_scaling(self.plain.estimate, shared_only=True)
