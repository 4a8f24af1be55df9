"""The QMLE as the mode of the PyMC model under flat priors: a second route, for checking."""

from functools import partial

import numpy as np
from scipy import optimize

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.compiled_model import model_density
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle import search
from ndar_bayes.qmle.newton import Objective, Optimum
from ndar_bayes.qmle.peaks import highest_peak

# The largest slope left at the mode, in standard errors.
_TOLERANCE = 1e-3
_ROUNDS = 8


def _scaled_density(likelihood: Likelihood) -> Objective:
    density, units = model_density(likelihood, None).evaluate, likelihood.units

    def objective(theta: Array) -> tuple[float, Array]:
        value, gradient = density(theta * units)
        return float(value) - likelihood.nobs * likelihood.shift, gradient * units

    return objective


def model_curvature(likelihood: Likelihood, theta: Array) -> Array:
    """Return minus the Hessian of the PyMC model, by differences of its gradient.

    The differences are one-sided, to second order, so that they also work on the boundary.
    """
    objective, layout = _scaled_density(likelihood), likelihood.layout
    steps = 1e-6 * np.where(layout.logged, np.maximum(theta, 1e-3), 1.0)
    here = objective(theta)[1]
    rows = [
        (3.0 * here - 4.0 * objective(theta + move)[1] + objective(theta + 2.0 * move)[1])
        / (2.0 * step)
        for move, step in zip(np.diag(steps), steps, strict=True)
    ]
    return 0.5 * (np.array(rows) + np.array(rows).T)


def find_mode(likelihood: Likelihood) -> Optimum:
    """Maximise with L-BFGS-B on the natural scale, where phi and psi can reach zero.

    pm.find_MAP works on the log scale, where they cannot, and stops well short of this accuracy.
    """
    start = search.starting_values(likelihood)
    return highest_peak(likelihood, partial(_nearest_mode, likelihood), start)


def _nearest_mode(likelihood: Likelihood, start: Array) -> Optimum:
    objective = _scaled_density(likelihood)
    lower, upper = likelihood.layout.lowest, likelihood.layout.highest
    theta, iterations = np.clip(start, lower, upper), 0
    for attempt in range(_ROUNDS + 1):
        value, gradient = objective(theta)
        # Each round rescales the coordinates to about one standard error.
        widths = np.maximum(np.abs(np.diag(model_curvature(likelihood, theta))), 1e-8) ** -0.5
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

    lowest, highest = (lower - start) / widths, (upper - start) / widths
    found = optimize.minimize(
        loss,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, highest),
        options={"ftol": 0.0, "gtol": _TOLERANCE / 100, "maxiter": 300, "maxcor": 30},
    )
    theta = np.where(found.x <= lowest, lower, start + found.x * widths)
    return np.where(found.x >= highest, upper, theta), found.nit
