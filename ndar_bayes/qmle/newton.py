"""Newton's method within bounds, so that an estimate can be exactly on one.

With the gradient g and a positive definite curvature H, which is minus the Hessian where possible, a
step s climbs the quadratic model

    g's - s'H s / 2,    subject to lower <= point + s <= upper.

A coordinate that meets a bound is held there and the others are solved for again, as in an active-set
method. The step is halved until it meets Armijo's condition (Nocedal and Wright 2006, chapters 3
and 16). The search ends when the squared Newton decrement g's is negligible. For a log-likelihood
that is the step's squared length in standard errors, so the rule does not depend on units.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ndar_bayes.likelihood.matrices import Matrix, solve
from ndar_bayes.qmle.mixed.pooling import Pooling
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled

MOST_ITERATIONS = 200
# The next four are values of the squared Newton decrement.
# A step of under 0.0001 standard errors is the last.
_CONVERGED = 1e-8
# Below this a step may lose as much log-likelihood, because rounding hides what it gains.
_WITHIN_ROUNDING = 1e-4
# After a step of under one standard error the curvature has hardly changed, and is used again.
_SHORT_STEP = 1.0
# Beyond ten standard errors the quadratic model is poor, and the optimum counts as far.
_FAR = 100.0
# The curvature is the costly part, but an old one slows convergence. It is renewed at least this often.
_RENEW_EVERY = 4
# Armijo's condition: a step must gain this share of what the gradient predicts. It is the usual value.
_SUFFICIENT_GAIN = 1e-4
# By then the step is a trillionth of its length, and the search has failed.
_MOST_HALVINGS = 40

Objective = Callable[[Array], tuple[float, Array]]
# From a point and its gradient to minus the Hessian, and then matrices to try if it is indefinite.
Curvatures = Callable[[Array, Array, bool], Iterator[Matrix]]


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. `lower_peaks` are other local maxima that were met, highest first.

    With `pooling`, the point holds conditional modes, and the value is the marginal log-likelihood.
    """

    point: Array
    value: float
    converged: bool
    iterations: int
    lower_peaks: tuple["Optimum", ...] = ()
    pooling: Pooling | None = None


def maximise(
    objective: Objective,
    curvatures: Curvatures,
    start: Array,
    lower: Array,
    upper: Array,
    hold_together: bool = False,
    tolerance: float = _CONVERGED,
) -> Optimum:
    """Maximise from `start`. `curvatures` is told whether the optimum is still far.

    `hold_together` suits many coordinates that meet their bounds, since it needs few solves. A step
    whose squared Newton decrement is under `tolerance` is the last.
    """
    bounded_step = _clipped_step if hold_together else _bounded_step
    point = np.clip(start, lower, upper)
    value, gradient = objective(point)
    far, matrix, decrement = True, None, np.inf
    for iteration in range(MOST_ITERATIONS):
        step = None
        if matrix is not None and decrement < _SHORT_STEP and iteration % _RENEW_EVERY:
            step = bounded_step(matrix, gradient, lower - point, upper - point)
        if step is None:
            for matrix in curvatures(point, gradient, far):
                step = bounded_step(matrix, gradient, lower - point, upper - point)
                if step is not None:
                    break
            else:
                break
        decrement = float(gradient @ step)
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            trial = _moved(point, step, share, lower, upper)
            if decrement < tolerance:
                return Optimum(trial, value + 0.5 * decrement, True, iteration)
            trial_value, trial_gradient = objective(trial)
            if decrement < _WITHIN_ROUNDING:
                least_gain = -_WITHIN_ROUNDING
            else:
                least_gain = _SUFFICIENT_GAIN * share * decrement
            if trial_value >= value + least_gain:
                break
        else:
            break
        point, value, gradient = trial, trial_value, trial_gradient
        far = decrement > _FAR
    return Optimum(point, value, False, iteration + 1)


@compiled
def _moved(point: Array, step: Array, share: float, lower: Array, upper: Array) -> Array:
    """Return point + share * step, within the bounds."""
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
def _move_to_first_bound(
    step: Array, move: Array, free: Array, lowest: Array, highest: Array
) -> bool:
    """Add `move` to `step` as far as the first bound, which is then held. Tell if none was met."""
    share, first = 1.0, -1
    for slot in range(step.size):
        if free[slot] and not lowest[slot] <= step[slot] + move[slot] <= highest[slot]:
            bound = lowest[slot] if move[slot] < 0 else highest[slot]
            share_to_bound = (bound - step[slot]) / move[slot]
            if share_to_bound <= share or first < 0:
                share, first = share_to_bound, slot
    for slot in range(step.size):
        step[slot] = min(max(step[slot] + share * move[slot], lowest[slot]), highest[slot])
    if first >= 0:
        step[first] = lowest[first] if move[first] < 0 else highest[first]
        free[first] = False
    return first < 0


def _bounded_step(matrix: Matrix, gradient: Array, lowest: Array, highest: Array) -> Array | None:
    """Maximise the quadratic model, holding each coordinate that meets a bound; None if not concave."""
    # A coordinate is held from the start if it is on a bound and its gradient points outwards.
    free = np.where(gradient > 0, highest, lowest) != 0
    step, slope = np.zeros(len(gradient)), gradient
    while (move := solve(matrix, slope, free)) is not None:
        if _move_to_first_bound(step, move, free, lowest, highest):
            return step
        slope = gradient - matrix @ step
    return None


def _clipped_step(matrix: Matrix, gradient: Array, lowest: Array, highest: Array) -> Array | None:
    """Return a step as `_bounded_step` does, but hold all coordinates that cross a bound at once."""
    free = np.where(gradient > 0, highest, lowest) != 0
    step, slope = np.zeros(len(gradient)), gradient
    while (move := solve(matrix, slope, free)) is not None:
        target = step + move
        step = np.clip(target, lowest, highest)
        crossed = free & (step != target)
        if not crossed.any():
            # Holding too many can lose height, which holding one at a time never does.
            gains = gradient @ step >= 0.5 * step @ (matrix @ step)
            return step if gains else _bounded_step(matrix, gradient, lowest, highest)
        free &= ~crossed
        slope = gradient - matrix @ step
    return None
