"""What is forecast: the nodes or a weighted sum of them, step by step or summed over the steps."""

from dataclasses import dataclass

import numpy as np

from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Target:
    """Its columns are the nodes, or the one portfolio that has these (steps, nodes) `weights`."""

    weights: Array | None = None
    is_cumulative: bool = False

    @property
    def terms(self) -> int:
        """How many nodes a column of the first step adds up."""
        return 1 if self.weights is None else int(np.count_nonzero(self.weights[0]))

    def by_step(self, values: Array) -> Array:
        """Turn the first steps' (steps, nodes, paths) values into (steps, columns, paths)."""
        return values if self.weights is None else self.weights[: len(values), None] @ values

    def of(self, values: Array) -> Array:
        """Do the same, and sum over the steps if that is what is forecast."""
        return self.by_step(values).cumsum(axis=0) if self.is_cumulative else self.by_step(values)

    def conditional_variances(self, variances: Array, dependence: Dependence) -> Array:
        """Return the variances of `by_step` given each step's past, from those of the nodes."""
        if self.weights is None:
            return variances
        exposures = self.weights[: len(variances), :, None] * np.sqrt(variances)
        return dependence.variance_of_sum(exposures)[:, None]
