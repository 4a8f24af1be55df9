"""The error distribution of the likelihood: each node's marginal distribution, and their dependence."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ndar_bayes.equations.dependence import CommonShock, Independence, KernelDependence, Shape
from ndar_bayes.equations.marginals import MARGINALS, Marginal, Normal
from ndar_bayes.equations.ranges import LawParameter
from ndar_bayes.support.arrays import Array


@dataclass(frozen=True)
class Law:
    """The two parts, each with values of its parameters. The default is the paper's."""

    marginal: Marginal = field(default_factory=Normal)
    dependence: KernelDependence = field(default_factory=Independence)

    @property
    def independent(self) -> bool:
        """Whether the nodes of a period are independent, so that each observation has a likelihood."""
        return self.dependence.is_independent

    @property
    def is_papers(self) -> bool:
        """Whether the likelihood is the paper's: normal and independent across nodes."""
        return self.independent and not self.marginal.heavy_tails

    @property
    def values(self) -> dict[str, Any]:
        """The values of the parameters, by name."""
        return self.marginal.values | self.dependence.values

    def parameters(self, nodes: int) -> list[LawParameter]:
        """List the parameters, in the order in which the kernels expect them."""
        return [*self.marginal.parameters(), *self.dependence.parameters(nodes)]

    def at(self, values: Mapping[str, Any]) -> Self:
        """Return it with its parameters at these named values, among which may be others."""
        marginal = replace(self.marginal, **{name: values[name] for name in self.marginal.values})
        own = {name: values[name] for name in self.dependence.values}
        return type(self)(marginal, replace(self.dependence, **own))

    def draw(self, shape: Shape, generator: np.random.Generator) -> Array:
        """Return (steps, nodes, paths) innovations."""
        return self.dependence.draw(self.marginal, shape, generator)


def law_named(errors: str, common_shock: bool) -> Law:
    """Return the error distribution of a model's options, at its starting values."""
    return Law(MARGINALS[errors], CommonShock() if common_shock else Independence())


def law_of(values: Mapping[str, float]) -> Law:
    """Return the distribution whose parameters are among these named values."""
    marginals = [each for each in MARGINALS.values() if set(each.values) <= set(values)]
    marginal = max(marginals, key=lambda each: len(each.values))
    return law_named(marginal.name, set(CommonShock().values) <= set(values)).at(values)
