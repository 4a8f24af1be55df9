"""The PyMC model's log-likelihood with its automatic derivatives. Importing this imports PyMC.

The Hessian H is built from its products with directions v. They come from PyTensor, or from the
gradient g by one-sided differences of second order, which also work on a boundary:

    -H v = (3 g(theta) - 4 g(theta + h v) + g(theta + 2 h v)) / (2 h).
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.graph.replace import graph_replace

from ndar_bayes.bayes.backend import pymc_model
from ndar_bayes.bayes.backend.uncompiled import UNCOMPILED
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array


class Derivatives:
    """Functions of the scaled parameters, from the plain graph if it fits in memory.

    Attributes
    ----------
    is_plain : bool
        If not, the gradient is the kernel's, and the curvature comes from its differences.
    """

    def __init__(self, problem: Problem) -> None:
        self.likelihood = likelihood = problem.likelihood
        self.is_plain = pymc_model.plain_graph_fits(likelihood)
        self._evaluate: Any = likelihood.value_and_gradient
        self._curvature_along: Any = self._differences
        if self.is_plain:
            theta, direction = pt.dvector("theta"), pt.dvector("direction")
            value = _plain_loglikelihood(problem, theta) - likelihood.nobs * likelihood.shift
            gradient = pt.grad(value, theta)
            product = -pt.grad(gradient @ direction, theta)
            self._evaluate = compile_function([theta], [value, gradient], mode=UNCOMPILED)
            self._curvature_along = compile_function([theta, direction], product, mode=UNCOMPILED)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """Return the scaled log-likelihood and its gradient, (parameters,)."""
        value, gradient = self._evaluate(theta)
        return float(value), gradient

    def _differences(self, theta: Array, direction: Array) -> Array:
        sizes = np.where(self.likelihood.layout.logged, np.maximum(theta, 1e-3), 1.0)
        step = 1e-6 * sizes[direction > 0].min()
        here, near, far = (self._evaluate(theta + k * step * direction)[1] for k in range(3))
        return (3.0 * here - 4.0 * near + far) / (2.0 * step)

    def _sum_of_rows(self, theta: Array, slots: Array | int) -> Array:
        """Return the sum of some rows of minus the Hessian, (parameters,)."""
        direction = np.zeros(len(theta))
        direction[slots] = 1.0
        return self._curvature_along(theta, direction)

    def rough_diagonal(self, theta: Array) -> Array:
        """Return the diagonal of minus the Hessian; exactly, unless the nodes share a shock."""
        layout = self.likelihood.layout
        diagonal = np.empty(len(theta))
        # The coefficients of one term belong to different nodes, and so can move at once.
        for slots in (*layout.slots.T, *np.flatnonzero(layout.kinds == "shape")):
            diagonal[slots] = self._sum_of_rows(theta, slots)[slots]
        return diagonal

    def curvature(self, theta: Array) -> Array:
        """Return minus the Hessian, (parameters, parameters)."""
        layout = self.likelihood.layout
        matrix = np.zeros((len(theta), len(theta)))
        # Independent nodes' own parameters do not interact, which spares a row for each.
        local = layout.local if layout.law.independent else layout.local[:, :0]
        for slots in local.T:
            matrix[slots[:, None], local] = self._sum_of_rows(theta, slots)[local]
        for slot in np.setdiff1d(np.arange(len(theta)), local):
            matrix[slot] = matrix[:, slot] = self._sum_of_rows(theta, slot)
        return 0.5 * (matrix + matrix.T)


def _plain_loglikelihood(problem: Problem, theta: Any) -> Any:
    """Return the log-density of the PyMC model's `y`, with its variables cut from `theta`."""
    model = pymc_model.build(problem, None, is_fused=False, unit="period")
    values = theta * problem.likelihood.units
    pieces = {
        model[name]: values[block.slots].reshape(block.shape)
        for name, block in problem.layout.blocks.items()
    }
    density = pm.logp(model["y"], model.rvs_to_values[model["y"]], warn_rvs=False)
    return graph_replace(density.sum(), pieces)
