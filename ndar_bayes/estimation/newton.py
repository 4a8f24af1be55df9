"""Projected Newton ascent within bounds, so that an estimate can be exactly on one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ndar_bayes.arrays import Array

MOST_ITERATIONS = 200
# The squared distance to the optimum, in standard errors, at which the search stops.
_TOLERANCE = 1e-11
# Within this squared distance a step is taken on trust: rounding hides what it gains.
_CLOSE = 1e-4

Objective = Callable[[Array], tuple[float, Array]]
# From a point and its gradient to minus the Hessian and then safer stand-ins, in order.
Curvatures = Callable[[Array, Array, bool], Iterator[Array]]


@dataclass(frozen=True)
class Optimum:
    """Where a search ended."""

    point: Array
    value: float
    converged: bool
    iterations: int


def maximise(
    objective: Objective, curvatures: Curvatures, start: Array, lower: Array, upper: Array
) -> Optimum:
    """Climb from `start`. `curvatures` is told whether the optimum is still far."""
    point = np.clip(start, lower, upper)
    value, gradient = objective(point)
    far, matrix, distance = True, None, np.inf
    for iteration in range(MOST_ITERATIONS):
        # After a short step the curvature has hardly changed, and it is the costly part.
        step = None
        if matrix is not None and distance < 1.0 and iteration % 4:
            step = _bounded_step(matrix, gradient, lower - point, upper - point)
        if step is None:
            for matrix in curvatures(point, gradient, far):
                step = _bounded_step(matrix, gradient, lower - point, upper - point)
                if step is not None:
                    break
            else:
                break
        distance = float(gradient @ step)
        for halvings in range(40):
            trial = _moved(point, step * 0.5**halvings, lower, upper)
            if distance < _TOLERANCE:
                return Optimum(trial, value, True, iteration)
            trial_value, trial_gradient = objective(trial)
            slack = _CLOSE if distance < _CLOSE else -1e-4 * 0.5**halvings * distance
            if trial_value >= value - slack:
                break
        else:
            break
        point, value, gradient = trial, trial_value, trial_gradient
        far = distance > 100.0
    return Optimum(point, value, False, iteration + 1)


def _moved(point: Array, step: Array, lower: Array, upper: Array) -> Array:
    # Adding (bound - point) to point can miss the bound by a rounding error.
    return np.where(
        step <= lower - point, lower, np.where(step >= upper - point, upper, point + step)
    )


def _bounded_step(matrix: Array, gradient: Array, lowest: Array, highest: Array) -> Array | None:
    """Climb the quadratic model, holding each coordinate that meets a bound; None if not concave."""
    free = ~(((lowest == 0) & (gradient <= 0)) | ((highest == 0) & (gradient >= 0)))
    step = np.zeros(len(gradient))
    while free.any():
        _, solution, failed = lapack.dposv(matrix[free][:, free], (gradient - matrix @ step)[free])
        if failed or not np.isfinite(solution).all():
            return None
        move = np.zeros(len(step))
        move[free] = solution
        blocked = np.flatnonzero((step + move < lowest) | (step + move > highest))
        if not len(blocked):
            return step + move
        limits = np.where(move < 0, lowest, highest)
        shares = (limits - step)[blocked] / move[blocked]
        first = blocked[np.argmin(shares)]
        step = np.clip(step + shares.min() * move, lowest, highest)
        step[first], free[first] = limits[first], False
    return step
