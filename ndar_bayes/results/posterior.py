"""The `Posterior` class."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.run import Run
from ndar_bayes.bayes.scores import criteria
from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.diagnostics.own_statistics import Statistics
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
from ndar_bayes.results import datatree, for_arviz, pooling, saving
from ndar_bayes.results.calibration_shifts import shift_doubts
from ndar_bayes.results.datatree import predictive_check
from ndar_bayes.results.description import abridged, network_note
from ndar_bayes.results.estimated import Estimated
from ndar_bayes.results.result import Model
from ndar_bayes.results.sensitivity import power_scaling
from ndar_bayes.support.arrays import Array, Seed, generator
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import working

_SAMPLERS = {
    "independence": "independence Metropolis",
    "gibbs": "Gibbs",
    "nuts": "NUTS",
    "trace": "your own",
}


class Posterior(Estimated[Model]):
    """Draws from the posterior, from `NDAR.sample` or `NDAR.posterior_from`, in the data's units.

    It also has the attributes of every `Result`, such as `resid`, `conditional_volatility` and `doubts`.

    Attributes
    ----------
    params, std_err : Series, (parameters,)
        The posterior means and standard deviations.
    draws : DataFrame, draws x parameters
        The draws of all chains, one chain after another.
    idata : xarray.DataTree
        The draws by chain, with the log-likelihood of each period. For ArviZ, use `to_arviz`.
    variance_sources : DataFrame
        The variance's coefficients added up by source, with their posterior standard deviations.
    pooling : DataFrame
        The centre and the spread of each pooled coefficient, with their credible intervals.
    sampler : str
        "independence", "gibbs", "nuts", or "trace" for draws that you made yourself.
    random_seed : int
        The seed that repeats the run.
    calibration : str or None
        The covariance that the posterior was calibrated to, if any.
    notices : list of Doubt
        Warnings that the intervals are too narrow for this data, with the remedy.
    """

    estimate: Run

    @property
    def sampler(self) -> str:
        """The sampler that ran: "independence", "gibbs", "nuts", or "trace" for a user's own."""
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
        """Return the posterior as a new object for ArviZ's plots and statistics.

        The variable `y` has the dimensions (period, node). If the panel has gaps, it has the one dimension
        `observation` instead, with period and node as coordinates. A calibrated posterior has no
        log-likelihood group, so compute LOO from the plain posterior. If a group would exceed a gigabyte,
        the draws are thinned, with a warning.

        Parameters
        ----------
        predictive : bool, default True
            Whether to add draws of `y` one step ahead, given the observed lags. To simulate whole paths,
            use `predictive_check`.
        prior : bool, default True
            Whether to add draws from the priors and, with `predictive`, their draws of `y`.
        unit : {"period", "observation"}
            Whether the log-likelihood has a value for each period or for each observation. ArviZ's
            `plot_loo_pit` and `loo_pit` need "observation".

        Returns
        -------
        xarray.DataTree under ArviZ 1, and arviz.InferenceData under ArviZ 0.23
            Its draws have the leading dimensions (chain, draw), and are in the data's units.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> model = ndar.NDAR(ecb.data.iloc[:100], ecb.network, p=1, q=1)
        >>> posterior = model.sample(draws=500, chains=2, random_seed=1, progressbar=False)
        >>> idata = posterior.to_arviz(predictive=False, prior=False)
        >>> idata.posterior["omega"].shape
        (2, 500)
        >>> idata.log_likelihood["y"].dims
        ('chain', 'draw', 'period')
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

    def _hyperparameters(self, alpha: float) -> pd.DataFrame:
        return pooling.rows_of_run(self.estimate, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals for the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        DataFrame, parameters x 2
            The columns `lower` and `upper`, in the units of `params`.
        """
        tail = number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        limits = (
            np.quantile(self.estimate.draws, [tail, 1.0 - tail], axis=0) * self._likelihood.units
        )
        return pd.DataFrame(limits.T, self._index, ["lower", "upper"])

    @property
    def doubts(self) -> list[Doubt]:
        """Warnings about the estimates, the sampler's run or the calibration; usually empty."""
        return [*super().doubts, *self._shift_doubts]

    @cached_property
    def _shift_doubts(self) -> list[Doubt]:
        return shift_doubts(self.estimate)

    @property
    def notices(self) -> list[Doubt]:
        """Warnings that the intervals are too narrow for this data, with the remedy; empty if they hold."""
        return self._narrow_intervals(self.estimate)

    @working("Calibrating")
    def calibrate(
        self, cov_type: str = "clustered", bandwidth: int | None = None
    ) -> Posterior[Model]:
        """Return a new posterior with the same centre, and the spread of a robust covariance.

        A posterior assumes that its likelihood is right, so it is too narrow if, for example, the nodes are
        more dependent than the model allows. Calibration moves the existing draws, and does not sample
        again. With B for the inverse information matrix and S[t] for the sum of the scores in period t, the
        default target is the covariance clustered by period::

            V = B (sum over t of S[t] S[t]') B

        Suppose that in some direction V is k times the classic covariance B. If k < 1, the draws are shrunk
        towards their mean by sqrt(k) (Shaby 2014). If k > 1, normal noise with k - 1 times the classic
        variance is added, as in the bagged posterior of Huggins and Miller (2019). Variance terms stay
        positive.

        A variable x to which you gave an informative prior is redrawn from the sandwich posterior of
        Mueller (2013), so that the prior is not widened along with the likelihood::

            prior(x) exp(-(x - estimate)' V^-1 (x - estimate) / 2)

        LOO, WAIC and the sampler's diagnostics remain those of the original draws.

        Parameters
        ----------
        cov_type : {"clustered", "driscoll-kraay", "sandwich", "robust", "classic"}
            The covariance to match, as for `NDAR.fit`. "clustered" allows for any dependence within a
            period, and "driscoll-kraay" also for scores that are correlated over time.
        bandwidth : int, optional
            For "driscoll-kraay", the number of periods over which scores may be correlated. By default it
            is chosen from the data.

        Returns
        -------
        Posterior
            With as many chains and draws as this one, which is left unchanged.

        Examples
        --------
        Exchange rates move together, so the plain posterior is too narrow:

        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> model = ndar.NDAR(ecb.data.iloc[-250:], ecb.network, p=1, q=1)
        >>> posterior = model.sample(draws=500, chains=2, random_seed=1, progressbar=False)
        >>> calibrated = posterior.calibrate()
        >>> calibrated.calibration
        'clustered'
        >>> print(calibrated.std_err["omega"] > posterior.std_err["omega"])
        True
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
        self,
        draws: int = 200,
        *,
        statistics: Statistics | None = None,
        keep_panels: bool | None = None,
        random_seed: Seed = 0,
    ) -> PredictiveCheck:
        """Simulate whole panels from the posterior, and compare their features with the data's.

        Parameters
        ----------
        draws : int, default 200
            About how many panels to simulate, from draws spread evenly over the chains.
        statistics : dict of function, optional
            Features of your own, by name, to add to the six built in. Each function takes a DataFrame of
            periods x nodes in the data's units, with NaN where the model uses no observation, and returns
            one number.
        keep_panels : bool, optional
            Whether the result's `idata` holds the panels. By default it does if they fit in 128 MB.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the simulation.

        Returns
        -------
        PredictiveCheck
            The features of the data, and those of each simulated panel.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> ecb = ndar.datasets.ecb()
        >>> posterior = ndar.NDAR(ecb.data.iloc[:100], ecb.network).sample(random_seed=0, progressbar=False)
        >>> check = posterior.predictive_check(50, statistics={"worst day": lambda y: y.mean(axis=1).min()})
        >>> bool(check.table.loc["worst day", "observed"] < check.table.loc["worst day", "lower"])
        True
        """
        self._warn_of_doubts()
        step = max(len(self.estimate.draws) // whole_number(draws, "draws", 1), 1)
        thetas = self.estimate.shown.thetas[:, ::step]
        kind = "calibrated posterior" if self.calibration else "posterior"
        dependence = self._second_step.average_dependence if self._second_step else None
        source = generator(random_seed)
        return predictive_check(
            self._likelihood, thetas, kind, keep_panels, source, statistics, dependence
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how sensitive each parameter is to the prior and to the likelihood.

        This is ArviZ's power-scaling (Kallioinen, Paananen, Buerkner and Vehtari 2024). It needs the
        sampler's own draws, so call it before `calibrate`.

        Returns
        -------
        DataFrame, one row a parameter
            The sensitivities `prior` and `likelihood`, which have no units, and a `diagnosis` where `prior`
            is 0.05 or more.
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
        """Summarise the posterior, with the sampler's diagnostics and any warnings.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each equal-tailed interval.

        Returns
        -------
        Summary
            Its `table` has one row for each parameter and hyperparameter, with `mean`, `sd`, `lower`,
            `upper`, the effective sample sizes and R-hat.
        """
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
        elif not run.has_models_priors:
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
        away = table["mean"].abs() > 2.0 * table["sd"]
        note = network_note(layout, away, "Over two standard deviations from zero")
        notes = [*self.doubts, *self.notices, *self._memory_doubts, *self._pooling_doubts, *note]
        summary = Summary(title, table, facts, notes, formats)
        return abridged(summary, layout, self.params)

    def save(self, path: PathLike) -> None:
        """Write the posterior, with its data and network, to one NetCDF file for `ndar.load` or ArviZ.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "posterior.nc". An existing file is replaced.
        """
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
        """Estimate predictive accuracy by Pareto-smoothed leave-one-out cross-validation (LOO).

        Parameters
        ----------
        unit : {"period", "observation"}
            What is left out in turn. With whole periods, the standard error stays valid when the nodes
            move together.

        Returns
        -------
        arviz_stats.ELPDData
            With the expected log predictive density `elpd` (higher is better), its standard error `se`, the
            effective number of parameters `p`, and `elpd_i` and `pareto_k` for each unit.
        """
        return self._criterion("loo", unit)

    def waic(self, unit: str = "period") -> Any:
        """Estimate predictive accuracy by WAIC, on the log scale.

        Parameters
        ----------
        unit : {"period", "observation"}
            What counts as one data point, as for `loo`.

        Returns
        -------
        arviz_stats.ELPDData
            With the expected log predictive density `elpd` (higher is better), its standard error `se`, the
            effective number of parameters `p`, and `elpd_i` for each unit.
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
