"""The `Posterior` class."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.run import Run
from ndar_bayes.bayes.scores import criteria
from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.errors import (
    NDARError,
    counted,
    number_between,
    one_of,
    warn,
    warn_of,
    whole_number,
)
from ndar_bayes.files.writing import PathLike
from ndar_bayes.qmle.covariance import COV_TYPES, described
from ndar_bayes.results import datatree, for_arviz, saving
from ndar_bayes.results.calibration_shifts import shift_doubts
from ndar_bayes.results.datatree import predictive_check
from ndar_bayes.results.description import abridged, network_note
from ndar_bayes.results.estimated import Estimated
from ndar_bayes.results.result import Model
from ndar_bayes.results.sensitivity import power_scaling
from ndar_bayes.support.arrays import Array, Seed, generator
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import working

_SAMPLERS = {"independence": "independence Metropolis", "nuts": "NUTS", "trace": "your own"}


class Posterior(Estimated[Model]):
    """Draws from the posterior, from `NDAR.sample` or `NDAR.posterior_from`, in the data's units."""

    estimate: Run

    @property
    def sampler(self) -> str:
        """The sampler that ran: "independence", "nuts", or "trace" for a user's own."""
        return self.estimate.chains.sampler

    @property
    def random_seed(self) -> int:
        """The seed that repeats this run, also when none was given; 0 for a user's trace."""
        return int(self.estimate.settings["random_seed"])

    @property
    def calibration(self) -> str | None:
        """The covariance that the spread was calibrated to, or None for a plain posterior."""
        return self.estimate.calibration

    @cached_property
    def idata(self) -> Any:
        """The draws as a DataTree, with the log-likelihood by period. For ArviZ, use `to_arviz`."""
        return datatree.build(self.estimate)

    @working("Drawing for ArviZ")
    def to_arviz(self, *, predictive: bool = True, prior: bool = True, unit: str = "period") -> Any:
        """Return a new object for ArviZ's plots and statistics.

        `y` is (period, node), or a list of the cells with both as labels if the panel has gaps. A
        calibrated posterior has no log-likelihood: take LOO from the plain one. Draws are thinned,
        with a warning, if a group would exceed a gigabyte.

        Parameters
        ----------
        predictive : bool
            Add draws of `y` one step ahead, given the observed lags. `predictive_check` simulates
            whole paths.
        prior : bool
            Add draws from the priors, and with `predictive` their draws of `y`.
        unit : {"period", "observation"}
            The point of the log-likelihood. ArviZ's `plot_loo_pit` and `loo_pit` need "observation".

        Returns
        -------
        xarray.DataTree under ArviZ 1, and arviz.InferenceData under ArviZ 0.23
        """
        if one_of(unit, "unit", criteria.UNITS) == "observation":
            self.model.problem.require_scores_by_cell()
        self._warn_of_doubts()
        return for_arviz.to_arviz(self.estimate, predictive, prior, unit)

    @property
    def draws(self) -> pd.DataFrame:
        """All chains' draws, one row each, draws x parameters."""
        return pd.DataFrame(self.estimate.draws * self._likelihood.units, columns=self._index)

    @property
    def std_err(self) -> pd.Series:
        """The posterior standard deviations, (parameters,)."""
        return self._series(self.estimate.draws.std(axis=0, ddof=1), "std_err")

    def _errors_of(self, contrasts: Array) -> Array:
        return np.std(self.estimate.draws @ contrasts, axis=0, ddof=1)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed intervals of level 1 - alpha, in the columns `lower` and `upper`."""
        tail = number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        limits = (
            np.quantile(self.estimate.draws, [tail, 1.0 - tail], axis=0) * self._likelihood.units
        )
        return pd.DataFrame(limits.T, self._index, ["lower", "upper"])

    @property
    def doubts(self) -> list[Doubt]:
        """Why the estimates, the sampler's run or the calibration are not reliable; usually empty."""
        return [*super().doubts, *self._shift_doubts]

    @cached_property
    def _shift_doubts(self) -> list[Doubt]:
        return shift_doubts(self.estimate)

    @property
    def notices(self) -> list[Doubt]:
        """Why these intervals are too narrow for this data, and the remedy; empty if they hold."""
        return self._narrow_intervals(self.estimate)

    @working("Calibrating")
    def calibrate(
        self, cov_type: str = "clustered", bandwidth: int | None = None
    ) -> "Posterior[Model]":
        """Return a new posterior whose spread matches a sandwich covariance.

        The draws are moved around their centre, and variance terms stay positive. A variable with an
        informative prior of yours is drawn from that prior times the normal distribution of the QMLE
        (Mueller 2013), so the prior keeps its weight. LOO, WAIC and the sampler's diagnostics remain
        those of the original draws.

        Parameters
        ----------
        cov_type : {"clustered", "driscoll-kraay", "sandwich", "robust", "classic"}
        bandwidth : int, optional
            As for `NDAR.fit`.

        Returns
        -------
        Posterior
            With as many chains and draws as this one.
        """
        run = self.estimate.calibrated_to(one_of(cov_type, "cov_type", COV_TYPES), bandwidth)
        result = Posterior(self.model, run)
        if not run.has_models_priors:
            warn(
                "own priors",
                "The trace had priors of its own, which the calibration takes to be weak. If one is "
                "informative, give it to the model as well, so that it keeps its weight.",
            )
        warn_of(result.doubts + run.covariances.doubts(cov_type))
        return result

    @working("Simulating")
    def predictive_check(
        self, draws: int = 200, *, keep_panels: bool | None = None, random_seed: Seed = 0
    ) -> PredictiveCheck:
        """Simulate whole panels from the posterior, and compare their features with the data's.

        Parameters
        ----------
        draws : int
            About how many panels to simulate, from draws spread evenly over the chains.
        keep_panels : bool, optional
            Whether the result's `idata` holds the panels; by default if they fit in 128 MB.
        random_seed : int, optional
        """
        self._warn_of_doubts()
        step = max(len(self.estimate.draws) // whole_number(draws, "draws", 1), 1)
        thetas = self.estimate.shown.thetas[:, ::step]
        kind = "calibrated posterior" if self.calibration else "posterior"
        dependence = self._second_step.average_dependence if self._second_step else None
        source = generator(random_seed)
        return predictive_check(self._likelihood, thetas, kind, keep_panels, source, dependence)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure by ArviZ's power-scaling how much each parameter leans on prior and likelihood.

        Returns
        -------
        DataFrame, one row a parameter
            The sensitivities `prior` and `likelihood`, and a `diagnosis` where the first is 0.05
            or more.
        """
        if self.calibration:
            raise NDARError(
                "Power-scaling needs the sampler's own draws. Call it before calibrate()."
            )
        if not self.estimate.has_models_priors:
            raise NDARError(
                "The trace was sampled under priors of its own, which this model does not know. Use "
                "pm.compute_log_prior and ArviZ's psense on the trace itself."
            )
        table = power_scaling(self.estimate)
        notes = [] if any(table["diagnosis"]) else ["No parameter is sensitive to the priors."]
        title = f"{self.name}: prior sensitivity"
        return NotedFrame.of(Summary(title, table, {}, notes, {"prior": 3, "likelihood": 3}))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return means, intervals of level 1 - alpha, sampler health, and what to beware of."""
        run, layout = self.estimate, self._likelihood.layout
        tail = number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        draws = self.draws
        if run.shown.hyper is not None:
            hyper = run.shown.hyper.reshape(len(draws), -1)
            draws = draws.join(pd.DataFrame(hyper, columns=run.priors.hyper_names))
        columns = {"mean": draws.mean(), "sd": draws.std()}
        columns |= {"lower": draws.quantile(tail), "upper": draws.quantile(1.0 - tail)}
        table = pd.DataFrame(columns).assign(**run.diagnosed.health).rename_axis("parameter")
        chains, length, _ = run.chains.thetas.shape
        sampler = (
            f"{_SAMPLERS[self.sampler]}, {counted(chains, 'chain')} of {counted(length, 'draw')}"
        )
        if self.sampler != "trace":
            sampler += f", seed {self.random_seed}"
        elif not (run.has_models_priors or self.calibration):
            sampler += ", under other priors than the model's"
        facts = self._facts | {
            "Sampler": sampler,
            "Intervals": f"{100 * (1 - alpha):g}%, equal-tailed",
        }
        title = f"{layout.name}: posterior"
        if self.calibration:
            title += (
                f" calibrated to the {described(self.calibration, run.settings.get('bandwidth'))}"
            )
        formats = {"ess_bulk": 0, "ess_tail": 0, "r_hat": 3}
        note = network_note(layout, self.params.abs() > 2.0 * self.std_err)
        notes = [*self.doubts, *self.notices, *self._memory_doubts, *note]
        summary = Summary(title, table, facts, notes, formats)
        return abridged(summary, layout, self.params)

    def save(self, path: PathLike) -> None:
        """Write the posterior with its data and network as one NetCDF file, for `ndar.load` or ArviZ."""
        run = self.estimate
        result = {
            "kind": "posterior",
            "sampler": self.sampler,
            "tune": run.chains.tune,
            "settings": run.settings,
        }
        arrays = {"thetas": run.chains.thetas, "hyper": run.chains.hyper}
        if run.problem.second_step:
            # ArviZ's group holds the joint log-likelihood.
            arrays["first_step_by_period"] = run.chains.by_period
        if run.calibrated:
            arrays["calibrated"] = run.calibrated.thetas
            arrays["calibrated_hyper"] = run.calibrated.hyper
            arrays["calibrated_diverging"] = run.calibrated.statistics.get("diverging")
        saving.write(path, run.problem, datatree.groups(run), result, arrays)

    def loo(self, unit: str = "period") -> Any:
        """Estimate predictive accuracy by Pareto-smoothed leave-one-out.

        Parameters
        ----------
        unit : {"period", "observation"}
            What is left out. Whole periods keep the standard error honest when nodes move
            together.

        Returns
        -------
        arviz_stats.ELPDData
            With `elpd`, `se`, `p`, and pointwise `elpd_i` and `pareto_k`.
        """
        return self._criterion("loo", unit)

    def waic(self, unit: str = "period") -> Any:
        """Estimate predictive accuracy by WAIC, on the log scale. `unit` is as in `loo`.

        Returns
        -------
        arviz_stats.ELPDData
            With `elpd`, `se`, `p` and pointwise `elpd_i`.
        """
        return self._criterion("waic", unit)

    def _criterion(self, kind: str, unit: str) -> Any:
        scores, likelihood = self.estimate.scores(unit), self._likelihood
        self._warn_of_doubts()
        warn_of(scores.doubts(kind, likelihood))
        if unit == "period":
            return scores.to_arviz(kind, unit, {unit: coordinate(likelihood.periods)})
        nodes, periods = criteria.cell_positions(likelihood)
        coords = {
            "period": (unit, coordinate(likelihood.observations.periods)[periods]),
            "node": (unit, coordinate(likelihood.observations.nodes)[nodes]),
        }
        return scores.to_arviz(kind, unit, coords)
