"""The distribution of one node's innovation, which has mean 0 and variance 1.

A marginal distribution holds values of its parameters: numbers, or arrays that broadcast against its
arguments, or tensors for the `pymc_` methods. In a specification they are the starting values. Each
distribution is a normal variable times a random scale, which lets the nodes of a period share that scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ndar_bayes.equations.ranges import LawParameter, Range
from ndar_bayes.support.arrays import Array


@dataclass(frozen=True)
class Marginal(ABC):
    """One node's distribution. Its fields are its parameters, and `kernel` is its number in the kernels."""

    name: ClassVar[str]
    description: ClassVar[str]
    heavy_tails: ClassVar[bool]
    kernel: ClassVar[int]

    @property
    def values(self) -> dict[str, Any]:
        """The values of the parameters, by name."""
        return dict(vars(self))

    @property
    @abstractmethod
    def label(self) -> str:
        """A short name, with any value that shapes the distribution."""

    @abstractmethod
    def parameters(self) -> list[LawParameter]:
        """List the parameters, in the order in which the kernels expect them."""

    @abstractmethod
    def log_density(self, z: Array) -> Array:
        """Return log f(z)."""

    @abstractmethod
    def probability(self, z: Array) -> Array:
        """Return the distribution function."""

    @abstractmethod
    def quantile(self, probability: Array | float) -> Array:
        """Return its inverse."""

    @abstractmethod
    def tail_mean(self, z: Array) -> Array:
        """Return E[-eta; eta < z], the mean loss beyond z times its probability."""

    @abstractmethod
    def score_weights(self, z: Array) -> Array:
        """Return w(z), where the slope of log f is -w z."""

    @property
    @abstractmethod
    def variance_information(self) -> Any:
        """The information on a log variance, as a share of the normal distribution's."""

    @abstractmethod
    def draw_scales(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array | float:
        """Return the factors that turn normal noise into innovations."""

    @abstractmethod
    def pymc_scales(self, shape: Any) -> Any:
        """Return the same as a random tensor."""

    @abstractmethod
    def pymc_log_density(self, distance: Any, size: Any) -> Any:
        """Return the log-density of `size` innovations of one scale, whose squares sum to `distance`."""

    def normal_scores(self, z: Array) -> Array:
        """Return the normal quantiles of the distribution's probabilities, computed in the nearer tail."""
        tail = np.maximum(self.probability(-np.abs(z)), 1e-300)
        return -np.sign(z) * special.ndtri(tail)


@dataclass(frozen=True)
class Normal(Marginal):
    """f(z) = exp(-z^2 / 2) / sqrt(2 pi)."""

    name = "normal"
    description = "normal"
    heavy_tails = False
    kernel = 0

    @property
    def label(self) -> str:
        return "Normal"

    def parameters(self) -> list[LawParameter]:
        return []

    def log_density(self, z: Array) -> Array:
        return -0.5 * (z * z + np.log(2.0 * np.pi))

    def probability(self, z: Array) -> Array:
        return special.ndtr(z)

    def quantile(self, probability: Array | float) -> Array:
        return special.ndtri(probability)

    def tail_mean(self, z: Array) -> Array:
        return np.exp(self.log_density(z))

    def score_weights(self, z: Array) -> Array:
        return np.ones(z.shape)

    @property
    def variance_information(self) -> Any:
        return 1.0

    def draw_scales(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array | float:
        return 1.0

    def pymc_scales(self, shape: Any) -> Any:
        return 1.0

    def pymc_log_density(self, distance: Any, size: Any) -> Any:
        return -0.5 * (distance + size * np.log(2.0 * np.pi))


@dataclass(frozen=True)
class Student(Marginal):
    """f(z) is proportional to (1 + z^2 / (nu - 2))^(-(nu + 1) / 2), as in Bollerslev (1987)."""

    name = "t"
    description = "Student-t with nu degrees of freedom"
    heavy_tails = True
    kernel = 1
    nu: Any = 6.0

    @property
    def label(self) -> str:
        return f"Student-t ({self.nu:.1f})"

    def parameters(self) -> list[LawParameter]:
        # Beyond the end of the search, a t distribution cannot be told from the normal.
        limits = Range(2.0, search=(2.01, 500.0), logged=True)
        prior = {"distribution": "Gamma", "alpha": 2.0, "beta": 0.1, "lower": 2.0}
        doubt = (
            "nu fell to its lower limit: the tails are too heavy for a finite variance, so omega, "
            "phi, psi and forecasts of variance mean little. Look for stale values or unequal "
            "scales, or use normal errors."
        )
        return [LawParameter("nu", limits, prior, doubt)]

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

    def score_weights(self, z: Array) -> Array:
        return (self.nu + 1.0) / (self.nu - 2.0 + z**2)

    @property
    def variance_information(self) -> Any:
        return self.nu / (self.nu + 3.0)

    def draw_scales(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array | float:
        return np.sqrt((self.nu - 2.0) / generator.chisquare(self.nu, shape))

    def pymc_scales(self, shape: Any) -> Any:
        import pymc as pm

        return ((self.nu - 2.0) / pm.ChiSquared.dist(self.nu, size=shape)) ** 0.5

    def pymc_log_density(self, distance: Any, size: Any) -> Any:
        import pytensor.tensor as pt

        nu = self.nu
        gammas = pt.gammaln(0.5 * (nu + size)) - pt.gammaln(0.5 * nu)
        constant = gammas - 0.5 * size * pt.log((nu - 2.0) * np.pi)
        return constant - 0.5 * (nu + size) * pt.log1p(distance / (nu - 2.0))


MARGINALS: dict[str, Marginal] = {each.name: each for each in (Normal(), Student())}
