"""The dependence between one period's innovations, behind the one interface that forecasts use."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ndar_bayes.equations.conditioning import AnyCorrelation, Conditional, EquallyCorrelated
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.equations.ranges import LawParameter, Range
from ndar_bayes.support.arrays import Array

# Steps, nodes and paths.
Shape = tuple[int, int, int]


class Dependence(ABC):
    """The joint distribution of one period's innovations, each with mean 0 and variance 1."""

    is_independent: ClassVar[bool] = False
    # Whether innovations of the other sign are as likely.
    is_symmetric: ClassVar[bool] = True
    description: ClassVar[str] = "the model's error distribution"

    @abstractmethod
    def correlation(self, nodes: int) -> Array:
        """Return the innovations' correlation matrix R, (nodes, nodes)."""

    @abstractmethod
    def variance_of_sum(self, exposures: Array) -> Array:
        """Return x' R x for (..., nodes, paths) exposures x, as (..., paths)."""

    @abstractmethod
    def draw(
        self, marginal: Marginal, shape: Shape, generator: np.random.Generator, first_path: int
    ) -> Array:
        """Return (steps, nodes, paths) innovations, for the paths from number `first_path` on."""

    @abstractmethod
    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        """Tell whether a weighted sum of so many nodes has one node's distribution, up to its scale."""

    def shared_nu(self, marginal: Marginal) -> Any:
        """Return the degrees of freedom of a random scale that the nodes share; infinity if none."""
        return np.inf

    def given(self, is_known: Array, marginal: Marginal) -> Conditional:
        """Return the distribution of the other nodes' innovations, given those of the (nodes,) marked."""
        return AnyCorrelation(self.correlation(len(is_known)), is_known, self.shared_nu(marginal))

    def draws_given(self, is_known: Array, known: Array, drawn: Array, marginal: Marginal) -> Array:
        """Turn (nodes, paths) joint draws into the other nodes' draws, given (known, paths) innovations."""
        return self.given(is_known, marginal).moved(drawn[~is_known], drawn[is_known], known)

    def moments_given(
        self, is_known: Array, known: Array, marginal: Marginal
    ) -> tuple[Array, Array]:
        """Return the means and the variances of those draws. They broadcast to (other nodes, paths)."""
        conditional = self.given(is_known, marginal)
        return conditional.mean(known), conditional.variances * conditional.variance_factor(known)

    def of_others(self, is_known: Array) -> "Dependence":
        """Return a dependence with the other nodes' correlations, given the (nodes,) marked.

        It still covers all nodes, and its entries for the marked ones mean nothing.
        """
        raise NotImplementedError

    @property
    def scales(self) -> Array | None:
        """Factors that correct each node's shocks without entering later variances, (nodes,)."""
        return None

    @property
    def cases(self) -> Array | None:
        """How many of its own residuals each node resamples, (nodes,); None if nothing is resampled."""
        return None

    def paths_for(self, count: int) -> int:
        """Return the number of paths to simulate when at least `count` are wanted."""
        return count


@dataclass(frozen=True)
class KernelDependence(Dependence):
    """A dependence that the likelihood can have. Its fields are its parameters, as for a `Marginal`."""

    kernel: ClassVar[int]

    @property
    def values(self) -> dict[str, Any]:
        """The values of the parameters, by name."""
        return dict(vars(self))

    @abstractmethod
    def parameters(self, nodes: int) -> list[LawParameter]:
        """List the parameters, in the order in which the kernels expect them."""

    @property
    @abstractmethod
    def mean_correlation(self) -> Any:
        """The mean of R off its diagonal."""

    @abstractmethod
    def correlate(self, noise: Array) -> Array:
        """Multiply (steps, nodes, paths) noise by the square root of R."""

    @abstractmethod
    def decorrelate(self, values: Array, cells: Array) -> Array:
        """Undo that for (nodes, ..., periods) values where `cells` is true, up to one common factor."""

    @abstractmethod
    def of_power(self, degree: int) -> "KernelDependence":
        """Return the correlation of normal innovations, at degree 1, or of their squares, at 2."""

    def draw(
        self, marginal: Marginal, shape: Shape, generator: np.random.Generator, first_path: int = 0
    ) -> Array:
        noise = self.correlate(generator.standard_normal(shape))
        steps, nodes, paths = shape
        own_scales = nodes if self.is_independent else 1
        return noise * marginal.draw_scales((steps, own_scales, paths), generator)

    def shared_nu(self, marginal: Marginal) -> Any:
        return np.inf if self.is_independent else marginal.values.get("nu", np.inf)

    def given(self, is_known: Array, marginal: Marginal) -> Conditional:
        return EquallyCorrelated(self.mean_correlation, is_known, self.shared_nu(marginal))


@dataclass(frozen=True)
class Independence(KernelDependence):
    """R is the identity, and each node has a random scale of its own."""

    is_independent = True
    kernel = 0

    def parameters(self, nodes: int) -> list[LawParameter]:
        return []

    @property
    def mean_correlation(self) -> Any:
        return 0.0

    def correlation(self, nodes: int) -> Array:
        return np.eye(nodes)

    def variance_of_sum(self, exposures: Array) -> Array:
        return np.sum(exposures**2, axis=-2)

    def correlate(self, noise: Array) -> Array:
        return noise

    def decorrelate(self, values: Array, cells: Array) -> Array:
        return values

    def of_power(self, degree: int) -> KernelDependence:
        return self

    def of_others(self, is_known: Array) -> Dependence:
        return self

    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        return terms == 1 or not marginal.heavy_tails


@dataclass(frozen=True)
class CommonShock(KernelDependence):
    """R = (1 - rho) I + rho 11', and the nodes of a period share their random scale.

    For n nodes, R has the eigenvalue 1 + (n - 1) rho along their average, and 1 - rho across it.
    """

    kernel = 1
    rho: Any = 0.1

    def parameters(self, nodes: int) -> list[LawParameter]:
        lower = -1.0 / max(nodes - 1, 1)
        limits = Range(lower, 1.0, (0.9999 * lower, 0.9999))
        prior = {"distribution": "Uniform", "lower": lower, "upper": 1.0}
        doubt = "rho is at its limit. Look for copied series, or series that sum to zero."
        return [LawParameter("rho", limits, prior, doubt)]

    @property
    def mean_correlation(self) -> Any:
        return self.rho

    def eigenvalues(self, nodes: Any) -> tuple[Any, Any]:
        """Return R's eigenvalues across the average of so many nodes, and along it."""
        return 1.0 - self.rho, 1.0 + (nodes - 1.0) * self.rho

    def correlation(self, nodes: int) -> Array:
        return self.rho + (1.0 - self.rho) * np.eye(nodes)

    def variance_of_sum(self, exposures: Array) -> Array:
        own = np.sum(exposures**2, axis=-2)
        shared = np.sum(exposures, axis=-2) ** 2
        return (1.0 - self.rho) * own + self.rho * shared

    def correlate(self, noise: Array) -> Array:
        across, along = self.eigenvalues(noise.shape[1])
        average = noise.mean(axis=1, keepdims=True)
        return np.sqrt(across) * (noise - average) + np.sqrt(along) * average

    def decorrelate(self, values: Array, cells: Array) -> Array:
        counts = np.maximum(cells.sum(axis=0), 1)
        across, along = self.eigenvalues(counts)
        share = (1.0 - np.sqrt(across / along)) / counts
        return values - cells * share * values.sum(axis=0)

    def of_power(self, degree: int) -> KernelDependence:
        return CommonShock(self.rho**degree)

    def of_others(self, is_known: Array) -> Dependence:
        return CommonShock(self.rho / (1.0 + np.count_nonzero(is_known) * self.rho))

    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        return True
