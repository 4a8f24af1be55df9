"""The values that a scenario fixes, and the paths that pass through them.

At a step with fixed values, the fixed nodes' innovations are (value - mean) / sqrt(h), on each path. The
other nodes' innovations are drawn given those, under the model's dependence. A fixed value does not inform
earlier steps.
"""

from dataclasses import dataclass

import numpy as np

from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.simulation.process import Process
from ndar_bayes.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """`values` is (steps, nodes) and scaled, with NaN where a value is free."""

    values: Array

    @property
    def is_fixed(self) -> Array:
        """Mark the fixed values, (steps, nodes)."""
        return ~np.isnan(self.values)

    def innovations(self, step: int, means: Array, variances: Array) -> Array:
        """Return the fixed nodes' (fixed, paths) innovations, from a step's (nodes, paths) moments."""
        fixed = self.is_fixed[step]
        return (self.values[step, fixed, None] - means[fixed]) / np.sqrt(variances[fixed])

    def first_innovations(
        self, dependence: Dependence, marginal: Marginal, means: Array, variances: Array
    ) -> Array:
        """Return the mean and the variance of the first step's innovations, (2, nodes, paths)."""
        fixed, out = self.is_fixed[0], np.zeros((2, *means.shape))
        out[0, fixed] = known = self.innovations(0, means, variances)
        out[0, ~fixed], out[1, ~fixed] = dependence.moments_given(fixed, known, marginal)
        return out

    def advance(
        self,
        process: Process,
        dependence: Dependence,
        marginal: Marginal,
        innovations: Array,
        covariates: Array,
    ) -> Array:
        """Do as `Process.advance` does, with unconditional innovations moved to the scenario.

        The paths with and without the scenario thus share their random numbers.
        """
        out = np.empty((3, *innovations.shape))
        for step, (fixed, drawn) in enumerate(zip(self.is_fixed, innovations.copy(), strict=True)):
            if fixed.any():
                known = self.innovations(step, *process.expect(covariates[:, step, :, None]))
                drawn[~fixed] = dependence.draws_given(fixed, known, drawn, marginal)
                drawn[fixed] = known
            out[:, step] = process.advance(drawn[None], covariates[:, step, None])[:, 0]
            out[0, step, fixed] = self.values[step, fixed, None]
        return out
