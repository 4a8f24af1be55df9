"""The priors of a whole model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.estimation.prior import Prior, as_prior
from ndar_bayes.likelihood.layout import Block
from ndar_bayes.likelihood.likelihood import Likelihood


def _default(block: Block, unit: float) -> Prior:
    """Return a weakly informative prior. `unit` is the variable's natural size in this data."""
    if block.name == "omega":
        return Prior("LogNormal", mu=math.log(0.5 * unit), sigma=2.0)
    if block.name == "nu":
        return Prior("Gamma", alpha=2.0, beta=0.1, lower=block.lower)
    if block.name == "rho":
        return Prior("Uniform", lower=block.lower, upper=block.upper)
    # Later lags get less room, or nearly every draw of a long model would be explosive.
    sigma = np.maximum(0.4 / np.arange(1, block.shape[-1] + 1), 0.1)
    if block.kind == "variance":
        return Prior("HalfNormal", sigma=sigma)
    return Prior("Normal", mu=0.0, sigma=sigma)


def read_priors(given: Any) -> dict[str, Prior]:
    """Turn a user's `priors=` into `Prior` objects."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise NDARError(
            "priors must map names to priors, as in {'alpha': Prior('Normal', sigma=1)}."
        )
    return {name: as_prior(prior, name) for name, prior in given.items()}


def check_priors(chosen: Mapping[str, Prior], blocks: Mapping[str, Block]) -> None:
    """Refuse a prior for no variable, of the wrong length, or beyond its variable's range."""
    for name, prior in chosen.items():
        if name not in blocks:
            raise NDARError(
                f"priors names {name!r}, which this model lacks. Its variables are "
                f"{listing(blocks, 12)}; for one prior a lag, give a list, as in sigma=[0.5, 0.1]."
            )
        block, (lower, upper) = blocks[name], prior.support
        if lower < block.lower or upper > block.upper:
            side = f"lower={block.lower:g}" if lower < block.lower else f"upper={block.upper:g}"
            raise NDARError(
                f"The prior {prior} allows values that {name} cannot take. Choose a distribution "
                f"within its range, or cut this one off with Prior(..., {side})."
            )
        shape = prior.quantile(np.array(0.5)).shape
        if shape not in ((), block.shape[-1:], block.shape):
            raise NDARError(
                f"The prior {prior} has shape {shape}, but {name} has shape {block.shape}. "
                "Give one number, or one for each lag."
            )


class Priors:
    """The joint prior, as a function of the scaled parameter vector.

    Attributes
    ----------
    by_name : dict of Prior
        In the user's units.
    lower, upper : (parameters,) arrays
        The support, scaled.
    """

    def __init__(self, likelihood: Likelihood, chosen: Mapping[str, Prior]) -> None:
        self.blocks, self.units = likelihood.layout.blocks, likelihood.units
        self.by_name = {
            name: chosen.get(name) or _default(block, self.units[block.start])
            for name, block in self.blocks.items()
        }
        support = np.empty((len(self.units), 2))
        for name, block in self.blocks.items():
            support[block.slots] = self.by_name[name].support
        self.lower, self.upper = support.T / self.units

    def _each(self, method: str, values: Array) -> Array:
        out = np.empty(values.shape)
        for name, block in self.blocks.items():
            shaped = values[:, block.slots].reshape(len(values), *block.shape)
            out[:, block.slots] = getattr(self.by_name[name], method)(shaped).reshape(
                len(values), -1
            )
        return out

    def log_density(self, thetas: Array) -> Array:
        """Return (draws, parameters) log-densities, in the user's units, of scaled draws."""
        return self._each("log_density", thetas * self.units)

    def draw(self, draws: int, generator: np.random.Generator) -> Array:
        """Return (draws, parameters) scaled draws."""
        return self._each("quantile", generator.random((draws, len(self.units)))) / self.units
