"""The `Posterior` class."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, Seed, generator
from ndar_bayes.diagnostics.dependence import notices
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.errors import NDARError, counted, number_between, one_of, warn, whole_number
from ndar_bayes.estimation.calibration import calibrate
from ndar_bayes.estimation.chains import Chains
from ndar_bayes.estimation.covariance import COV_TYPES
from ndar_bayes.estimation.marginals import Marginals
from ndar_bayes.files.writing import PathLike
from ndar_bayes.model import datatree, saving
from ndar_bayes.model.description import data_facts
from ndar_bayes.model.predictive import predictive_check
from ndar_bayes.model.result import Estimate
from ndar_bayes.scoring import criteria

if TYPE_CHECKING:
    from ndar_bayes.model.model import NDAR

_SAMPLERS = {"independence": "independence Metropolis", "nuts": "NUTS"}


class Posterior(Estimate):
    """Draws from the posterior, from `NDAR.sample`. All values are in the data's units."""

    _draws: Array

    def __init__(
        self,
        model: NDAR,
        chains: Chains,
        settings: dict[str, Any],
        calibrated: Chains | None = None,
    ) -> None:
        self._chains, self._settings = chains, settings
        # Scores always come from the sampler's own chains; all else from those that are shown.
        self._shown = calibrated or chains
        self._draws = self._shown.thetas.reshape(-1, chains.thetas.shape[-1])
        self._scores: dict[str, criteria.Scores] = {}
        super().__init__(model, self._draws.mean(axis=0))

    @property
    def sampler(self) -> str:
        """The sampler that ran: "independence" or "nuts"."""
        return self._chains.sampler

    @property
    def random_seed(self) -> int:
        """The seed that repeats this run, also when none was given."""
        return int(self._settings["random_seed"])

    @property
    def calibration(self) -> str | None:
        """The covariance that the spread was calibrated to, or None for a plain posterior."""
        return self._settings.get("calibration")

    @property
    def name(self) -> str:
        """The model's name, marked if the posterior is calibrated."""
        return self.model.name + (f" calibrated ({self.calibration})" if self.calibration else "")

    @cached_property
    def idata(self) -> Any:
        """The DataTree for ArviZ. Its `log_likelihood` group holds `y` by period."""
        return self._tree()

    def _tree(self) -> Any:
        attributes = {"sampler": self.sampler, "tuning_steps": self._chains.tune}
        tree = datatree.build(self._likelihood, self.model._priors, self._chains, attributes)
        if self.calibration:
            return datatree.calibrated(tree, self.model._priors, self._shown, self.calibration)
        return tree

    @property
    def draws(self) -> pd.DataFrame:
        """All chains' draws, one row each, draws x parameters."""
        return pd.DataFrame(self._draws * self._likelihood.units, columns=self._index)

    @property
    def std_err(self) -> pd.Series:
        """The posterior standard deviations, (parameters,)."""
        return self._series(self._draws.std(axis=0, ddof=1), "std_err")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed intervals of level 1 - alpha, in the columns `lower` and `upper`."""
        tail = number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        limits = np.quantile(self._draws, [tail, 1.0 - tail], axis=0) * self._likelihood.units
        return pd.DataFrame(limits.T, self._index, ["lower", "upper"])

    @cached_property
    def _sampler_problems(self) -> list[str]:
        names = self._likelihood.layout.names + self.model._priors.hyper_names
        covariances = self.model._covariances
        errors = covariances.errors(self.calibration or "classic")
        marginals = Marginals(self.model._priors, covariances.unconstrained, errors)
        mixing = self._chains.problems(names) or self._shown.problems(names)
        return mixing + marginals.missed_spikes(self._draws, names)

    @property
    def notices(self) -> list[str]:
        """Why these intervals are too narrow for this data, and the remedy; empty if they hold."""
        shown = self.calibration or "classic"
        return notices(self.residual_checks, self.model._covariances, shown, bayesian=True)

    def calibrate(self, cov_type: str = "clustered") -> Posterior:
        """Return a new posterior whose spread matches a sandwich covariance.

        It is the prior times the normal law of the QMLE under that covariance (Mueller 2013), so
        variance terms stay positive and an informative prior keeps its weight. LOO and WAIC keep
        using the original draws.

        Parameters
        ----------
        cov_type : {"clustered", "sandwich", "robust", "classic"}
        """
        covariances = self.model._covariances
        one_of(cov_type, "cov_type", COV_TYPES)
        source = np.random.default_rng((self.random_seed, 1))
        target_accept = self._settings["target_accept"]
        draws = calibrate(
            covariances, cov_type, self.model._priors, self._chains, target_accept, source
        )
        result = Posterior(
            self.model, self._chains, self._settings | {"calibration": cov_type}, draws
        )
        result._scores = self._scores
        for problem in result._problems + covariances.cautions(cov_type):
            warn(problem)
        return result

    def _uncalibrated(self) -> Posterior:
        if not self.calibration:
            return self
        return Posterior(self.model, self._chains, self._settings | {"calibration": None})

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
        thetas = self._shown.thetas
        step = max(len(self._draws) // whole_number(draws, "draws", 1), 1)
        groups = {
            "posterior": datatree.variables(
                self._likelihood.layout.blocks, thetas[:, ::step] * self._likelihood.units
            )
        }
        kind = "calibrated posterior" if self.calibration else "posterior"
        return predictive_check(
            self._likelihood, thetas[:, ::step], kind, groups, keep_panels, generator(random_seed)
        )

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure by ArviZ's power-scaling how much each parameter leans on prior and likelihood.

        Returns
        -------
        DataFrame, one row a parameter
            The sensitivities `prior` and `likelihood`, and a `diagnosis` where the first is 0.05
            or more.
        """
        import arviz_stats

        if self.calibration:
            raise NDARError(
                "Power-scaling needs the sampler's own draws. Call it before calibrate()."
            )
        table = pd.DataFrame(index=self._index)
        for group in ("prior", "likelihood"):
            # ArviZ's use of xarray raises notices that are of no concern to the user.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                found = arviz_stats.psense(self.idata, group=group)
            table[group] = np.hstack(
                [np.ravel(found[name]) for name in self._likelihood.layout.blocks]
            )
        leaning = np.where(
            table["likelihood"] >= 0.05, "prior and data conflict", "the prior dominates"
        )
        table["diagnosis"] = np.where(table["prior"] >= 0.05, leaning, "")
        notes = [] if table["prior"].max() >= 0.05 else ["No parameter is sensitive to the priors."]
        return NotedFrame.of(
            Summary(
                f"{self.name}: prior sensitivity", table, {}, notes, {"prior": 3, "likelihood": 3}
            )
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return means, intervals of level 1 - alpha, sampler health, and what to beware of."""
        table = pd.DataFrame({"mean": self.params, "sd": self.std_err}).join(self.conf_int(alpha))
        if self._shown.hyper is not None:
            hyper = pd.DataFrame(
                self._shown.hyper.reshape(len(self._draws), -1),
                columns=self.model._priors.hyper_names,
            )
            ends = hyper.quantile([alpha / 2.0, 1.0 - alpha / 2.0]).to_numpy()
            rows = pd.DataFrame(
                np.vstack([hyper.mean(), hyper.std(), ends]).T, hyper.columns, table.columns
            )
            table = pd.concat([table, rows]).rename_axis("parameter")
        chains, draws = self._chains.thetas.shape[:2]
        facts = data_facts(self._likelihood) | {
            "Sampler": f"{_SAMPLERS[self.sampler]}, {counted(chains, 'chain')} of "
            f"{counted(draws, 'draw')}, seed {self.random_seed}",
            "Intervals": f"{100 * (1 - alpha):g}%, equal-tailed",
        }
        formats = {"ess_bulk": 0, "ess_tail": 0, "r_hat": 3}
        kind = (
            f"posterior calibrated to the {self.calibration} covariance"
            if self.calibration
            else "posterior"
        )
        notes = [*self._problems, *self.notices]
        return self._abridged(
            Summary(
                f"{self.model.name}: {kind}",
                table.assign(**self._shown.health),
                facts,
                notes,
                formats,
            )
        )

    def save(self, path: PathLike) -> None:
        """Write the posterior with its data and network as one NetCDF file, for `ndar.load` or ArviZ."""
        result = {
            "kind": "posterior",
            "sampler": self.sampler,
            "tune": self._chains.tune,
            "settings": self._settings,
        }
        arrays = {"thetas": self._chains.thetas, "hyper": self._chains.hyper}
        if self.calibration:
            shown = self._shown
            arrays |= {
                "calibrated": shown.thetas,
                "calibrated_hyper": shown.hyper,
                "calibrated_diverging": shown.statistics.get("diverging"),
            }
        groups = {name: child.to_dataset() for name, child in self._tree().children.items()}
        saving.write(path, self.model, groups, result, arrays)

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

    def _scored(self, unit: str) -> criteria.Scores:
        if one_of(unit, "unit", criteria.UNITS) not in self._scores:
            self._scores[unit] = criteria.score(self._likelihood, self._chains, unit, True)
        return self._scores[unit]

    def _criterion(self, kind: str, unit: str) -> Any:
        scores, likelihood = self._scored(unit), self._likelihood
        self._warn_of_doubts()
        if doubt := scores.doubt(kind):
            warn(doubt)
        if unit == "period":
            return scores.to_arviz(kind, unit, {unit: datatree.coordinate(likelihood.periods)})
        nodes, periods = criteria.cell_positions(likelihood)
        coords = {
            "period": (unit, datatree.coordinate(likelihood.observations.periods)[periods]),
            "node": (unit, datatree.coordinate(likelihood.observations.nodes)[nodes]),
        }
        return scores.to_arviz(kind, unit, coords)
