"""The priors of a whole model, with pooling across nodes or groups and shrinkage of lags.

Plain variables are independent. One that differs by node or group i has a `_centre` and a `_spread`:

    x[i] ~ Normal(centre, spread)                   in the mean,
    x[i] ~ Normal(centre, spread), cut off at 0     for a variance term,
    log x[i] ~ Normal(log centre, spread)           for omega.

The variable's own prior is then that of the centre. On data far from zero, a node with a higher slope
needs a lower intercept. So if slopes b vary beside intercepts that a fit leaves free, x is

    intercept[i] + sum over k of b[i, k] (mean of regressor k at node i),

which is the intercept for centred regressors, and says nothing about the slopes. Under shrinkage, each
lag k has the horseshoe prior (Carvalho, Polson and Scott 2010), with a `_scale` of its own:

    x[k] ~ Normal(0, scale[k]),    scale[k] ~ HalfCauchy(1 / sqrt(observations)), cut off at 1.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from ndar_bayes.data.attributes import Covariate
from ndar_bayes.equations.hierarchy import prior_targets, variable_and_role
from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.terms import INTERCEPT, Term
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array, root_mean_square

# The prior standard deviation at the first lag and stage, and the least at any. Later lags get tighter
# priors, because otherwise nearly every prior draw of a model with many lags would be explosive.
_FIRST_LAG_SIZE = 0.4
_LEAST_LAG_SIZE = 0.1
# Levels are often close to a random walk, so a coefficient of 1 on the first lag must be plausible.
_LEVELS_WIDENING = 1.0 / _FIRST_LAG_SIZE
# The prior mean of the persistence in a model with memory: high, as for returns, but stationary.
_MEAN_PERSISTENCE = 0.9


def _size(likelihood: Likelihood, term: Term) -> Array:
    """Return how large the coefficients of a term's variable could plausibly be, in the user's units."""
    layout = likelihood.layout
    observations = likelihood.observations
    unit = observations.scale**term.power
    if term.lag:
        terms = [each for each in layout.terms if each.name == term.name]
        ranks = 1 + np.unique([each.lag for each in terms], return_inverse=True)[1]
        stages = [each.neighbours.stage if each.neighbours else 1 for each in terms]
        return unit * np.maximum(_FIRST_LAG_SIZE / (ranks * stages), _LEAST_LAG_SIZE)
    if term.is_baseline:
        return np.array(0.5 * unit)
    if term.covariate is None:
        # An intercept offsets the covariates' levels, and may be as large as the values themselves.
        of_mean = [each for each in observations.given_covariates if each.block == "gamma"]
        level = root_mean_square(observations.values) if observations.levels else 0.0
        offsets = np.array([each.scale / _spread(each) for each in of_mean])
        return level + unit * (1.0 + np.sum(offsets))
    own = [each for each in observations.covariates if each.block == term.name]
    # Beside an intercept, a covariate acts through its variation.
    if term.equation == "mean" and INTERCEPT.name in layout.blocks:
        return unit / np.array([_spread(each) for each in own])
    share = 0.5 if term.equation == "variance" else 1.0
    return share * unit / np.array([each.scale for each in own])


def _spread(covariate: Covariate) -> float:
    return float(np.nanstd(covariate.values)) or covariate.scale


def _default(likelihood: Likelihood, name: str) -> Prior:
    """Return a weakly informative prior that follows the scale of the data."""
    variable, role = variable_and_role(name)
    term = likelihood.layout.blocks[variable].term
    specification = likelihood.specification
    if term is None:
        parameters = {each.name: each for each in likelihood.law.parameters(len(likelihood.mask))}
        return Prior(**parameters[name].default_prior)
    if role == "scale":
        # The horseshoe, with its global scale at about one standard error (Piironen and Vehtari 2017).
        return Prior("HalfCauchy", beta=likelihood.nobs**-0.5, upper=1.0)
    if (
        role != "spread"
        and term.source
        and term.equation == "variance"
        and specification.longest_half_life
    ):
        # These terms are many and collinear. Their joint density depends on the persistence alone, so
        # it leaves the shares to the data.
        count = sum(each.lag > 0 and each.equation == "variance" for each in specification.terms)
        return Prior("Exponential", lam=count * term.source.series.share / _MEAN_PERSISTENCE)
    if role != "spread" and specification.levels and term.lag and term.equation == "mean":
        return term.default_prior(_LEVELS_WIDENING * _size(likelihood, term))
    if role != "spread":
        return term.default_prior(_size(likelihood, term))
    if term.is_baseline:
        return Prior("HalfNormal", sigma=1.0)
    if specification.levels and term.name == INTERCEPT.name:
        return Prior("HalfNormal", sigma=np.nanstd(likelihood.observations.values))
    unit = likelihood.observations.scale**term.power
    return Prior("HalfNormal", sigma=0.1 * unit if term.lag else 0.5 * _size(likelihood, term))


def _regressor_means(likelihood: Likelihood) -> dict[str, Array]:
    """Return the scaled (nodes, elements) mean regressors of the varying slopes beside free intercepts."""
    layout, cells = likelihood.layout, likelihood.cells
    if not any(term.by_node and term.name == INTERCEPT.name for term in layout.terms):
        return {}
    periods = np.arange(cells.mask.shape[1])
    counts = np.maximum(cells.mask.sum(axis=1), 1)
    found: dict[str, list[Array]] = {}
    for column, term in enumerate(layout.terms[: layout.mean_terms]):
        if term.pooled:
            regressor = cells.values[cells.offsets[:, column, None].astype(np.int64) + periods]
            found.setdefault(term.name, []).append(np.sum(regressor * cells.mask, axis=1) / counts)
    return {name: np.column_stack(means) for name, means in found.items()}


class Priors:
    """The joint prior.

    Attributes
    ----------
    by_name : dict of Prior
        In the user's units. A shrunk variable has the prior of its `_scale` in place of its own.
    targets : dict of Block
        The variable that each of them is the prior of.
    hyper : dict of Block
        Centres, spreads and scales, laid out in a vector of their own; empty for a plain model.
    lower, upper : (parameters,) arrays
        The support, scaled.
    regressor_means : dict of (nodes, elements) arrays
        Those of the varying slopes that centre the intercepts; scaled. Usually there are none.
    """

    def __init__(self, likelihood: Likelihood, saved: Mapping[str, Prior] | None = None) -> None:
        chosen = saved or likelihood.specification.priors
        self.layout = layout = likelihood.layout
        self.blocks = layout.blocks
        self.units = likelihood.units
        self.targets = prior_targets(layout)
        self.hyper: dict[str, Block] = {}
        self.by_name: dict[str, Prior] = {}
        size = 0
        for name, target in self.targets.items():
            if name.endswith("_scale") and name.removesuffix("_scale") in chosen:
                continue
            if name in chosen or f"{name}_scale" not in self.targets:
                self.by_name[name] = chosen.get(name) or _default(likelihood, name)
            if target.name not in self.blocks:
                self.hyper[target.name] = replace(target, start=size)
                size = self.hyper[target.name].slots.stop
        support = np.column_stack([layout.lower, layout.upper])
        for name, block in self.blocks.items():
            if name in self.by_name and not block.varies_by:
                support[block.slots] = self.by_name[name].support
        self.lower, self.upper = support.T / self.units
        self.regressor_means = _regressor_means(likelihood)

    @property
    def hyper_names(self) -> list[str]:
        """The names of the elements of `hyper`."""
        return [name for block in self.hyper.values() for name in block.names]

    def log_density(self, thetas: Array) -> Array:
        """Return (draws, parameters) log-densities of a plain model's scaled draws, in the user's units."""
        out = np.empty(thetas.shape)
        values = thetas * self.units
        for name, block in self.blocks.items():
            out[:, block.slots] = self.by_name[name].log_density(values[:, block.slots])
        return out

    def joint_log_density(self, thetas: Array, hyper: Array) -> Array:
        """Return the (draws,) log prior of a pooled model without shrinkage, in the user's units."""
        values = {
            name: thetas[:, block.slots] * self.units[block.slots]
            for name, block in self.blocks.items()
        }
        values |= {name: hyper[:, block.slots] for name, block in self.hyper.items()}
        total = np.zeros(len(thetas))
        for name, prior in self.by_name.items():
            total += prior.log_density(values[self.targets[name].name]).sum(axis=1)
        for name, block in self.blocks.items():
            if not block.varies_by:
                continue
            members = values[name].reshape(len(thetas), block.shape[0], -1)
            centre, spread = values[f"{name}_centre"][:, None], values[f"{name}_spread"][:, None]
            if name == INTERCEPT.name:
                members = members + self.intercept_shifts(values)
            log_divisor = np.log(spread * math.sqrt(2.0 * math.pi))
            if block.range.logged:
                members, centre = np.log(members), np.log(centre)
                log_divisor = log_divisor + members
            elif block.kind == "variance":
                log_divisor = log_divisor + special.log_ndtr(centre / spread)
            total -= np.sum(0.5 * ((members - centre) / spread) ** 2 + log_divisor, axis=(1, 2))
        return total

    def regressor_means_of(self, name: str) -> Array:
        """Return one of the `regressor_means` in the user's units."""
        means, slots = self.regressor_means[name], self.blocks[name].slots
        unit = self.units[self.blocks[INTERCEPT.name].start]
        return means * unit / self.units[slots].reshape(means.shape)

    def intercept_shifts(self, values: Mapping[str, Array]) -> Array | float:
        """Return the module's sums over k, (draws, nodes, 1), from each variable's (draws, elements)."""
        total: Array | float = 0.0
        for name in self.regressor_means:
            means = self.regressor_means_of(name)
            slopes = values[name].reshape(-1, *means.shape)
            total = total + np.sum(slopes * means, axis=2, keepdims=True)
        return total

    def draw(self, draws: int, generator: np.random.Generator) -> Array:
        """Return (draws, parameters) scaled draws."""
        return self.draw_jointly(draws, generator)[0]

    def draw_jointly(self, draws: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return scaled (draws, parameters), and (draws, hyperparameters) in the user's units."""
        top = {
            name: prior.quantile(generator.random((draws, 1, math.prod(self.targets[name].shape))))
            for name, prior in self.by_name.items()
        }
        out = np.empty((draws, len(self.units)))
        for name, block in self.blocks.items():
            positive = block.kind == "variance"
            if name not in top:
                top[name] = _normal(0.0, top[f"{name}_scale"], 1, positive, generator)
            values = top[name]
            if block.varies_by and block.range.logged:
                log_ratios = _normal(0.0, top[f"{name}_spread"], block.shape[0], False, generator)
                values = values * np.exp(log_ratios)
            elif block.varies_by:
                values = _normal(values, top[f"{name}_spread"], block.shape[0], positive, generator)
            out[:, block.slots] = values.reshape(draws, -1)
        hyper = np.empty((draws, len(self.hyper_names)))
        for name, target in self.targets.items():
            if target.name in self.hyper:
                hyper[:, self.hyper[target.name].slots] = top[name][:, 0]
        if self.regressor_means:
            slopes = {name: out[:, self.blocks[name].slots] for name in self.regressor_means}
            out[:, self.blocks[INTERCEPT.name].slots] -= np.squeeze(
                self.intercept_shifts(slopes), 2
            )
        return out / self.units, hyper


def _normal(
    centre: Array | float, spread: Array, count: int, positive: bool, generator: np.random.Generator
) -> Array:
    """Draw (draws, count, elements) normals, cut off at zero if `positive`."""
    mass_kept = special.ndtr(centre / spread) if positive else 1.0
    uniform = 1.0 - generator.random((len(spread), count, spread.shape[2]))
    return centre - spread * special.ndtri(mass_kept * uniform)
