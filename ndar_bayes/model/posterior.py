"""The `Posterior` class."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import counted, number_between, one_of, warn
from ndar_bayes.estimation.chains import Chains
from ndar_bayes.model import datatree
from ndar_bayes.model.description import data_facts
from ndar_bayes.model.result import Result
from ndar_bayes.scoring import criteria

if TYPE_CHECKING:
    from ndar_bayes.model.model import NDAR

_SAMPLERS = {"independence": "independence Metropolis", "nuts": "NUTS"}


class Posterior(Result):
    """Draws from the posterior, from `NDAR.sample`. All values are in the data's units."""

    _draws: Array

    def __init__(self, model: NDAR, chains: Chains, settings: dict[str, Any]) -> None:
        self._chains, self._settings = chains, settings
        self._draws = chains.thetas.reshape(-1, chains.thetas.shape[-1])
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

    @cached_property
    def idata(self) -> Any:
        """The DataTree for ArviZ. Its `log_likelihood` group holds `y` by period."""
        attributes = {"sampler": self.sampler, "tuning_steps": self._chains.tune}
        return datatree.build(self._likelihood, self.model._priors, self._chains, attributes)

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
    def _problems(self) -> list[str]:
        return self._chains.problems(self._likelihood.layout.names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return means, intervals of level 1 - alpha, sampler health, and what to beware of."""
        table = pd.DataFrame({"mean": self.params, "sd": self.std_err}).join(self.conf_int(alpha))
        chains, draws = self._chains.thetas.shape[:2]
        facts = data_facts(self._likelihood) | {
            "Sampler": f"{_SAMPLERS[self.sampler]}, {counted(chains, 'chain')} of "
            f"{counted(draws, 'draw')}, seed {self.random_seed}",
            "Intervals": f"{100 * (1 - alpha):g}%, equal-tailed",
        }
        formats = {"ess_bulk": 0, "ess_tail": 0, "r_hat": 3}
        table = table.assign(**self._chains.health)
        return Summary(f"{self.model.name}: posterior", table, facts, self._problems, formats)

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
