"""Projected Newton ascent within bounds, so that an estimate can be exactly on one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.likelihood.matrices import Matrix, solve

MOST_ITERATIONS = 200
# A step whose squared length in standard errors is under this is the last.
_TOLERANCE = 1e-8
# Within this squared distance a step is taken on trust: rounding hides what it gains.
_CLOSE = 1e-4

Objective = Callable[[Array], tuple[float, Array]]
# From a point and its gradient to minus the Hessian and then safer stand-ins, in order.
Curvatures = Callable[[Array, Array, bool], Iterator[Matrix]]


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. `lower_peaks` are other local maxima that were met, highest first."""

    point: Array
    value: float
    converged: bool
    iterations: int
    lower_peaks: tuple["Optimum", ...] = ()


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
            trial = _moved(point, step, 0.5**halvings, lower, upper)
            if distance < _TOLERANCE:
                return Optimum(trial, value + 0.5 * distance, True, iteration)
            trial_value, trial_gradient = objective(trial)
            slack = _CLOSE if distance < _CLOSE else -1e-4 * 0.5**halvings * distance
            if trial_value >= value - slack:
                break
        else:
            break
        point, value, gradient = trial, trial_value, trial_gradient
        far = distance > 100.0
    return Optimum(point, value, False, iteration + 1)


@compiled
def _moved(point: Array, step: Array, share: float, lower: Array, upper: Array) -> Array:
    out = np.empty(point.size)
    for slot in range(point.size):
        # Adding (bound - point) to point can miss the bound by a rounding error.
        if share * step[slot] <= lower[slot] - point[slot]:
            out[slot] = lower[slot]
        elif share * step[slot] >= upper[slot] - point[slot]:
            out[slot] = upper[slot]
        else:
            out[slot] = point[slot] + share * step[slot]
    return out


@compiled
def _advance(step: Array, move: Array, free: Array, lowest: Array, highest: Array) -> bool:
    """Add `move` to `step` as far as the first bound, which is then held. Tell if none was met."""
    share, first = 1.0, -1
    for slot in range(step.size):
        if free[slot] and not lowest[slot] <= step[slot] + move[slot] <= highest[slot]:
            reach = ((lowest[slot] if move[slot] < 0 else highest[slot]) - step[slot]) / move[slot]
            if reach <= share or first < 0:
                share, first = reach, slot
    for slot in range(step.size):
        step[slot] = min(max(step[slot] + share * move[slot], lowest[slot]), highest[slot])
    if first >= 0:
        step[first], free[first] = lowest[first] if move[first] < 0 else highest[first], False
    return first < 0


def _bounded_step(matrix: Matrix, gradient: Array, lowest: Array, highest: Array) -> Array | None:
    """Climb the quadratic model, holding each coordinate that meets a bound; None if not concave."""
    free = np.where(gradient > 0, highest, lowest) != 0
    step, slope = np.zeros(len(gradient)), gradient
    while (move := solve(matrix, slope, free)) is not None:
        if _advance(step, move, free, lowest, highest):
            return step
        slope = gradient - matrix @ step
    return None
