"""A posterior's draws, with all that follows from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ndar_bayes.bayes.calibration.adjustment import calibrate
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.proposal.marginals import Marginals
from ndar_bayes.bayes.scores import criteria
from ndar_bayes.errors import one_of
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, distance_from_zero
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt


@dataclass(frozen=True, eq=False)
class Run:
    """The draws behind a `Posterior`, with their problem and priors.

    Scores always come from the sampler's own `chains`; all else from the `calibrated` ones, if any.
    """

    problem: Problem
    priors: Priors
    chains: Chains
    settings: dict[str, Any]
    calibrated: Chains | None = None
    _scores: dict[str, criteria.Scores] = field(default_factory=dict)

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood that was sampled."""
        return self.problem.likelihood

    @property
    def shown(self) -> Chains:
        """The chains behind estimates and intervals."""
        return self.calibrated or self.chains

    @property
    def diagnosed(self) -> Chains:
        """The chains whose R-hat and effective sample sizes hold for the shown draws.

        The noise that calibration adds would hide poor mixing, so they are the sampler's own. Only a pooled
        calibration that was saved by release 0.3 or earlier is a run of its own.
        """
        return self.shown if self.shown.statistics else self.chains

    @property
    def draws(self) -> Array:
        """The scaled (draws, parameters) of all shown chains."""
        return self.shown.thetas.reshape(-1, self.problem.layout.size)

    @cached_property
    def theta(self) -> Array:
        """The scaled posterior mean, (parameters,)."""
        return self.draws.mean(axis=0)

    @property
    def calibration(self) -> str | None:
        """The covariance that the shown chains were calibrated to."""
        return self.settings.get("calibration")

    @cached_property
    def covariances(self) -> Covariances:
        """Those of the QMLE, with the calibration's bandwidth."""
        chosen = self.calibration or "classic", self.settings.get("bandwidth")
        return self.problem.maximum.covariances.with_bandwidth(*chosen)

    @property
    def has_models_priors(self) -> bool:
        """Whether `priors` are those of the draws. A user's trace may have had others."""
        return not self.settings.get("own_priors")

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings about the QMLE, around which the posterior lies."""
        return self.problem.maximum.doubts

    @cached_property
    def sampler_doubts(self) -> list[Doubt]:
        """What is wrong with the chains themselves."""
        names = self.problem.layout.names
        if self.chains.hyper is not None:
            names = names + self.priors.hyper_names
        mixing = self.chains.doubts(names)
        if mixing and (remedy := distance_from_zero(self.likelihood.observations.values)):
            mixing.insert(
                0, Doubt("far from zero", "The sampler probably failed for this reason. " + remedy)
            )
        if self.diagnosed is not self.chains:
            every_name = self.problem.layout.names + self.priors.hyper_names
            mixing += self.diagnosed.doubts(every_name, "the calibration's run")
        if not self.has_models_priors:
            return mixing
        covariances = self.problem.maximum.covariances
        marginals = Marginals(self.priors, covariances.unconstrained, covariances.errors("classic"))
        thetas = self.chains.thetas.reshape(-1, self.problem.layout.size)
        spikes = marginals.missed_spikes(thetas, names)
        return mixing + [Doubt("missed spike", message) for message in spikes]

    def scores(self, unit: str) -> criteria.Scores:
        """Return the pointwise LOO and WAIC, computed once."""
        if one_of(unit, "unit", criteria.UNITS) not in self._scores:
            efficiency = self.settings.get("efficiency") or self.chains.efficiency
            if unit == "observation":
                self.problem.require_scores_by_cell()
            found = criteria.score(self.likelihood, self.chains, unit, efficiency)
            if (copula := self.problem.second_step) is not None:
                found = found.with_fixed_part(copula.by_period, copula.size)
            self._scores[unit] = found
        return self._scores[unit]

    @property
    def joint_by_period(self) -> Array:
        """The (chains, draws, T) log-densities whose LOO and WAIC are those of `scores`."""
        if (copula := self.problem.second_step) is None:
            return self.chains.by_period
        return self.chains.by_period + copula.by_period - copula.size / len(copula.by_period)

    def calibrated_to(self, cov_type: str | None, bandwidth: int | None = None) -> Self:
        """Return the run under another calibration, or under none."""
        draws = None
        if cov_type is not None:
            generator = np.random.default_rng((self.settings["random_seed"], 1))
            covariances = self.problem.maximum.covariances.with_bandwidth(cov_type, bandwidth)
            bandwidth = covariances.bandwidth if cov_type == OVER_TIME else None
            others = [peak.covariances for peak in self.problem.maximum.near_peaks]
            peaks = [covariances, *(each.with_bandwidth(cov_type, bandwidth) for each in others)]
            draws = calibrate(
                peaks, cov_type, self.priors, self.has_models_priors, self.chains, generator
            )
        settings = self.settings | {"calibration": cov_type, "bandwidth": bandwidth}
        return replace(self, settings=settings, calibrated=draws)
