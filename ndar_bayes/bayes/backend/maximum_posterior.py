"""The QMLE as the mode of the PyMC model under flat priors: a second route, for checking."""

from functools import partial

import numpy as np
from scipy import optimize

from ndar_bayes.bayes.backend.derivatives import Derivatives
from ndar_bayes.qmle import search
from ndar_bayes.qmle.newton import Objective, Optimum
from ndar_bayes.qmle.peaks import highest_peak
from ndar_bayes.support.arrays import Array

# The largest slope left at the mode, in standard errors.
_TOLERANCE = 1e-3
_ROUNDS = 8


def find_mode(derivatives: Derivatives) -> Optimum:
    """Maximise with L-BFGS-B on the natural scale, where phi and psi can reach zero.

    pm.find_MAP works on the log scale, where they cannot, and stops well short of this accuracy.
    """
    likelihood = derivatives.likelihood
    start = search.starting_values(likelihood)
    return highest_peak(likelihood, partial(_nearest_mode, derivatives), start)


def _nearest_mode(derivatives: Derivatives, start: Array) -> Optimum:
    objective = derivatives.value_and_gradient
    lower = derivatives.likelihood.layout.lowest
    upper = derivatives.likelihood.layout.highest
    theta = np.clip(start, lower, upper)
    iterations = 0
    for attempt in range(_ROUNDS + 1):
        value, gradient = objective(theta)
        # Each round rescales the coordinates to about one standard error.
        widths = np.maximum(np.abs(derivatives.rough_diagonal(theta)), 1e-8) ** -0.5
        held = ((theta <= lower) & (gradient < 0)) | ((theta >= upper) & (gradient > 0))
        converged = bool(np.all(held | (np.abs(gradient * widths) < _TOLERANCE)))
        if converged or attempt == _ROUNDS:
            break
        theta, steps = _climb(objective, theta, widths, lower, upper)
        iterations += steps
    return Optimum(theta, value, converged, iterations)


def _climb(
    objective: Objective, start: Array, widths: Array, lower: Array, upper: Array
) -> tuple[Array, int]:
    def loss(move: Array) -> tuple[float, Array]:
        value, gradient = objective(np.clip(start + move * widths, lower, upper))
        return -value, -gradient * widths

    lowest = (lower - start) / widths
    highest = (upper - start) / widths
    found = optimize.minimize(
        loss,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, highest),
        options={"ftol": 0.0, "gtol": _TOLERANCE / 10, "maxiter": 300, "maxcor": 30},
    )
    theta = np.where(found.x <= lowest, lower, start + found.x * widths)
    return np.where(found.x >= highest, upper, theta), found.nit
