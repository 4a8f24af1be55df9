"""The laws of the innovations, which have mean 0 and variance 1.

A law holds values of its parameters: numbers, or arrays that broadcast against its arguments, or
tensors for the `pymc_` methods. In a specification they are the starting values. Each law's likelihood
is also compiled in `likelihood`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from ndar_bayes.arrays import Array
from ndar_bayes.equations.ranges import Range


class LawParameter(NamedTuple):
    """One of a law's parameters. `at_limit` is the doubt if its estimate ends at a limit."""

    name: str
    range: Range
    default_prior: Mapping[str, Any]
    at_limit: str


@dataclass(frozen=True)
class Law:
    """The normal law. With `rho`, the nodes of a period are correlated; None is independence."""

    name: ClassVar[str] = "normal"
    description: ClassVar[str] = "normal"
    heavy_tails: ClassVar[bool] = False
    rho: Any = None

    @property
    def independent(self) -> bool:
        """Whether the nodes of a period are independent, so that each cell has a likelihood."""
        return self.rho is None

    @property
    def is_papers(self) -> bool:
        """Whether the likelihood is the paper's: normal and independent across nodes."""
        return self.independent and not self.heavy_tails

    @property
    def correlation(self) -> Any:
        """The correlation of two nodes."""
        return 0.0 if self.rho is None else self.rho

    @property
    def marginal(self) -> Self:
        """The law of one node."""
        return replace(self, rho=None)

    @property
    def values(self) -> dict[str, Any]:
        """The values of the parameters, by name."""
        return {each.name: getattr(self, each.name) for each in self.parameters(2)}

    @property
    def label(self) -> str:
        """A short name for one node's law, with any value that shapes it."""
        return "Normal"

    def parameters(self, nodes: int) -> list[LawParameter]:
        """List the parameters, in the order in which the kernels expect them."""
        if self.independent:
            return []
        lower = -1.0 / max(nodes - 1, 1)
        limits = Range(lower, 1.0, (0.9999 * lower, 0.9999))
        prior = {"distribution": "Uniform", "lower": lower, "upper": 1.0}
        doubt = "rho is at its limit. Look for copied series, or series that sum to zero."
        return [LawParameter("rho", limits, prior, doubt)]

    def log_density(self, z: Array) -> Array:
        """Return one node's log-density."""
        return -0.5 * (z * z + np.log(2.0 * np.pi))

    def probability(self, z: Array) -> Array:
        """Return one node's distribution function."""
        return special.ndtr(z)

    def quantile(self, probability: Array | float) -> Array:
        """Return one node's quantile."""
        return special.ndtri(probability)

    def tail_mean(self, z: Array) -> Array:
        """Return E[-eta; eta < z], the mean loss beyond z times its probability."""
        return np.exp(self.log_density(z))

    def draw(self, shape: tuple[int, int, int], generator: np.random.Generator) -> Array:
        """Return (steps, nodes, paths) innovations."""
        return self.from_normal(generator.standard_normal(shape), generator, not self.independent)

    def from_normal(self, noise: Array, generator: np.random.Generator, shared: bool) -> Array:
        """Turn (steps, nodes, paths) normal noise into innovations, `shared` in scale by the nodes."""
        if self.independent:
            return noise
        # This form also serves a negative rho.
        average = noise.mean(axis=1, keepdims=True)
        largest_root = 1.0 + (noise.shape[1] - 1) * self.rho
        return np.sqrt(1.0 - self.rho) * (noise - average) + np.sqrt(largest_root) * average

    def pymc_log_density(self, distance: Any, size: Any) -> Any:
        """Return the log-density of `size` uncorrelated innovations whose squares sum to `distance`."""
        return -0.5 * (distance + size * np.log(2.0 * np.pi))

    def pymc_scales(self, shape: Any) -> Any:
        """Return a random tensor of the factors that turn normal noise into innovations."""
        return 1.0


@dataclass(frozen=True)
class Student(Law):
    """Student's t law. With `rho` it is multivariate t: a period's nodes share their scale."""

    name = "t"
    description = "Student-t with nu degrees of freedom"
    heavy_tails = True
    nu: Any = 6.0

    @property
    def label(self) -> str:
        return f"Student-t ({self.nu:.1f})"

    def parameters(self, nodes: int) -> list[LawParameter]:
        # Beyond the end of the search, a t law cannot be told from the normal.
        limits = Range(2.0, search=(2.01, 500.0), logged=True)
        prior = {"distribution": "Gamma", "alpha": 2.0, "beta": 0.1, "lower": 2.0}
        doubt = (
            "nu fell to its lower limit: the tails are too heavy for a finite variance, so omega, "
            "phi, psi and forecasts of variance mean little. Look for stale values or unequal "
            "scales, or use normal errors."
        )
        return [LawParameter("nu", limits, prior, doubt), *super().parameters(nodes)]

    def log_density(self, z: Array) -> Array:
        nu = self.nu
        constant = np.log(special.poch(nu / 2.0, 0.5)) - 0.5 * np.log((nu - 2.0) * np.pi)
        return constant - 0.5 * (nu + 1.0) * np.log1p(z * z / (nu - 2.0))

    def probability(self, z: Array) -> Array:
        return special.stdtr(self.nu, z / np.sqrt(1.0 - 2.0 / self.nu))

    def quantile(self, probability: Array | float) -> Array:
        return special.stdtrit(self.nu, probability) * np.sqrt(1.0 - 2.0 / self.nu)

    def tail_mean(self, z: Array) -> Array:
        return np.exp(self.log_density(z)) * (self.nu - 2.0 + z * z) / (self.nu - 1.0)

    def from_normal(self, noise: Array, generator: np.random.Generator, shared: bool) -> Array:
        shape = (noise.shape[0], 1, noise.shape[2]) if shared else noise.shape
        scales = np.sqrt((self.nu - 2.0) / generator.chisquare(self.nu, shape))
        return super().from_normal(noise, generator, shared) * scales

    def pymc_log_density(self, distance: Any, size: Any) -> Any:
        import pytensor.tensor as pt

        nu = self.nu
        gammas = pt.gammaln(0.5 * (nu + size)) - pt.gammaln(0.5 * nu)
        constant = gammas - 0.5 * size * pt.log((nu - 2.0) * np.pi)
        return constant - 0.5 * (nu + size) * pt.log1p(distance / (nu - 2.0))

    def pymc_scales(self, shape: Any) -> Any:
        import pymc as pm

        return ((self.nu - 2.0) / pm.ChiSquared.dist(self.nu, size=shape)) ** 0.5


LAWS = {law.name: law for law in (Law, Student)}


def law_named(errors: str, common_shock: bool) -> Law:
    """Return the law of a model's options, at its starting values."""
    return LAWS[errors](rho=0.1 if common_shock else None)


def law_of(values: Mapping[str, float]) -> Law:
    """Return the law whose parameters are among these named values."""
    laws = [law() for law in LAWS.values() if set(law().values) <= set(values)]
    law = max(laws, key=lambda each: len(each.values))
    return replace(law, rho=values.get("rho"), **{name: values[name] for name in law.values})
