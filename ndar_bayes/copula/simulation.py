"""Simulated innovations that update the copula's correlations, as observed residuals do."""

from collections.abc import Callable

import numpy as np

from ndar_bayes.copula import components
from ndar_bayes.copula.copies import tied
from ndar_bayes.copula.dependence import TCopula, to_marginal
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.equations.marginals import Marginal, Normal
from ndar_bayes.support.arrays import Array


def evolving(
    second_step: SecondStep,
    marginal: Marginal,
    order: Array,
    burn: int,
    generator: np.random.Generator,
) -> Callable[[slice], Array]:
    """Return a function from each next stretch of periods to its (steps, nodes, 1) innovations.

    `order` picks the copula's nodes. It starts where the data ends, and stays there for the first `burn`
    periods.
    """
    weights, nu = second_step.estimate.weights, second_step.estimate.nu
    past = second_step.history.revised
    sums, everyone = components.Sums(len(past)), np.ones(len(past), bool)
    sums.add(past)
    matrices = components.room_for(1, len(second_step.networks), len(past))

    def draw(steps: slice) -> Array:
        x = np.empty((steps.stop - steps.start, len(past), 1))
        for row, step in zip(x, range(steps.start, steps.stop), strict=True):
            sums.fill(matrices, 0, second_step.networks, everyone)
            dependence = TCopula(tied(matrices.mixed(weights)[0], second_step.copies), nu)
            row[:] = dependence.draw_t((1, len(past), 1), generator)[0]
            if step >= burn:
                sums.add(to_marginal(row, nu, Normal()))
        return to_marginal(x[:, order], nu, marginal)

    return draw
