"""How one period's innovations hang together. Forecasts ask nothing else about that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.laws import Law

# Steps, nodes and paths.
Shape = tuple[int, int, int]


class Dependence(ABC):
    """The joint law of one period's innovations, each with mean 0 and variance 1."""

    is_independent: ClassVar[bool] = False
    description: ClassVar[str] = "the model's law"

    @abstractmethod
    def correlation(self, nodes: int) -> Array:
        """Return the innovations' correlation matrix R, (nodes, nodes)."""

    @abstractmethod
    def variance_of_sum(self, exposures: Array) -> Array:
        """Return x' R x for (..., nodes, paths) exposures x, as (..., paths)."""

    @abstractmethod
    def draw(
        self, law: Law, shape: Shape, generator: np.random.Generator, first_path: int
    ) -> Array:
        """Return (steps, nodes, paths) innovations, for the paths from number `first_path` on."""

    @abstractmethod
    def keeps_law(self, law: Law, terms: int) -> bool:
        """Tell whether a weighted sum of so many nodes has one node's law, up to its scale."""

    @property
    def scales(self) -> Array | None:
        """Factors that correct each node's shocks without entering later variances, (nodes,)."""
        return None

    @property
    def cases(self) -> Array | None:
        """How many values of its own each node's draws rest on, (nodes,); None for a continuous law."""
        return None

    def paths_for(self, count: int) -> int:
        """Return the number of paths to simulate when at least `count` are wanted."""
        return count


@dataclass(frozen=True)
class Independence(Dependence):
    """R is the identity."""

    is_independent = True

    def correlation(self, nodes: int) -> Array:
        return np.eye(nodes)

    def variance_of_sum(self, exposures: Array) -> Array:
        return np.sum(exposures**2, axis=-2)

    def draw(
        self, law: Law, shape: Shape, generator: np.random.Generator, first_path: int
    ) -> Array:
        return law.draw(shape, generator)

    def keeps_law(self, law: Law, terms: int) -> bool:
        return terms == 1 or not law.heavy_tails


@dataclass(frozen=True)
class CommonShock(Dependence):
    """R = (1 - rho) I + rho 11'. Under a t law the nodes of a period also share their scale."""

    rho: Any

    def correlation(self, nodes: int) -> Array:
        return self.rho + (1.0 - self.rho) * np.eye(nodes)

    def variance_of_sum(self, exposures: Array) -> Array:
        own, shared = np.sum(exposures**2, axis=-2), np.sum(exposures, axis=-2) ** 2
        return (1.0 - self.rho) * own + self.rho * shared

    def draw(
        self, law: Law, shape: Shape, generator: np.random.Generator, first_path: int
    ) -> Array:
        return law.draw(shape, generator)

    def keeps_law(self, law: Law, terms: int) -> bool:
        return True


def dependence_of(law: Law) -> Dependence:
    """Return the dependence that a law has."""
    return Independence() if law.independent else CommonShock(law.rho)
