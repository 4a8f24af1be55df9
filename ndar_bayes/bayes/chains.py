"""What a sampler is asked for, what it returns, and whether the result can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndar_bayes.bayes import convergence
from ndar_bayes.errors import counted, listing
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# The limits that Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021) advise.
HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
# Fewer draws than this leave ArviZ's diagnostics undefined.
FEWEST_DRAWS = 10
# With this many draws, poor diagnostics indicate a poor sampler and not a run that is too short.
AMPLE_DRAWS = 2000


@dataclass(frozen=True)
class Request:
    """The size of a run. None leaves a setting to the sampler."""

    draws: int
    tune: int | None
    chains: int
    cores: int | None
    progressbar: bool
    target_accept: float | None = None
    # Whether NUTS learns a few correlated directions beside the scales.
    low_rank: bool = False


@dataclass(frozen=True, eq=False)
class Chains:
    """Posterior draws.

    Attributes
    ----------
    thetas : (chains, draws, parameters) array
        Scaled.
    by_period : (chains, draws, T) array
        Log-densities in the user's units.
    statistics : dict of (chains, draws) arrays
    hyper : (chains, draws, hyperparameters) array or None
        In the user's units.
    """

    thetas: Array
    by_period: Array
    statistics: dict[str, Array]
    sampler: str
    tune: int
    hyper: Array | None = None

    @property
    def values(self) -> Array:
        """The parameters followed by any hyperparameters, (all of them, chains, draws)."""
        return np.moveaxis(
            self.thetas if self.hyper is None else np.dstack([self.thetas, self.hyper]), -1, 0
        )

    @property
    def efficiency(self) -> float:
        """The mean effective sample size as a share of the draws, as ArviZ's LOO takes it."""
        chains, draws, _ = self.thetas.shape
        if chains == 1:
            return 1.0
        return float(np.mean(convergence.effective_size_of_mean(self.values))) / (chains * draws)

    @cached_property
    def health(self) -> dict[str, Array]:
        """Bulk and tail effective sample sizes and R-hat, for each of `values`."""
        return convergence.diagnose(self.values)

    def doubts(self, names: list[str], run: str = "the sampler's run") -> list[Doubt]:
        """Say in plain words what is wrong with the run."""
        labels, health, found = np.array(names), self.health, {}
        if divergences := int(np.sum(self.statistics.get("diverging", 0))):
            found["divergences"] = Message(
                f"The sampler had {counted(divergences, 'divergence')}, so it may have missed part "
                "of the posterior. Raise <target_accept> and <tune>, or use tighter priors.",
                target_accept=None,
                tune=None,
            )
        if (unmixed := ~(health["r_hat"] <= HIGHEST_R_HAT)).any():
            found["R-hat"] = Message(
                f"The chains disagree: R-hat is above {HIGHEST_R_HAT} for {listing(labels[unmixed])} "
                f"(up to {np.max(health['r_hat']):.3f}). Raise <draws> and <tune> first.",
                draws=None,
                tune=None,
            )
        smallest = np.minimum(health["ess_bulk"], health["ess_tail"])
        if (few := ~(smallest >= LOWEST_ESS)).any():
            found["effective sample size"] = Message(
                f"The effective sample size (ESS) is under {LOWEST_ESS} for {listing(labels[few])} "
                f"(down to {np.min(smallest):.0f}), so intervals are imprecise. Raise <draws>.",
                draws=None,
            )
        return [Doubt(kind, message, subject=[run]) for kind, message in found.items()]
