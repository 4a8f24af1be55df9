"""The move of the shared parameters, centres and spreads together, given the offsets.

The members' coefficients follow, so the move sees nearly the top level's marginal posterior. A
trajectory is reflected (Neal 2011) at the limits of its `geometry`.

The trajectories may follow the surrogate, with no pass over the data. Their end is then a proposal that is
reversible for the surrogate's posterior, and is accepted with probability min(1, exp(correction)). The
correction is the change of the exact log-likelihood less that of the surrogate (Christen and Fox 2005).
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import node_likelihood, normal, trajectories
from ndar_bayes.bayes.gibbs.geometry import Geometry
from ndar_bayes.bayes.gibbs.hierarchy import TRUNCATED
from ndar_bayes.bayes.gibbs.offsets import place, pull_back, recover
from ndar_bayes.bayes.gibbs.prior_tables import log_prior
from ndar_bayes.bayes.gibbs.target import Point, State, Target, keep
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import inner_loop

# Three trajectories on the surrogate make a nearly independent draw.
_MOST_TRAJECTORIES = 3
# No further one starts after this many steps, which cost about as much as the rest of a sweep.
_ENOUGH_STEPS = 5
# A step with more reflections than this is far too long, and is rejected.
_MOST_REFLECTIONS = 1000
# A chain's record of this move: its step size, and the summed probabilities that the correction rejected.
STEP, DISAGREEMENT = range(2)


@inner_loop
def _coordinate(geometry: Geometry, entry: int, value: float) -> float:
    bend = geometry.bends[entry]
    if not bend or value == np.inf:
        return value
    distance = value - geometry.lower[entry]
    return distance + bend * math.log(-math.expm1(-distance / bend))


@inner_loop
def _log_density(
    target: Target,
    geometry: Geometry,
    position: Array,
    state: State,
    is_start: bool | np.bool_,
    top: Array,
    point: Point,
) -> float:
    """Return the log-density at a position. Fill `top` with its parameters, and `in_top` with its force.

    At the start the state has the exact likelihood already. For a literal, Numba would compile this twice.
    """
    for entry in range(top.size):
        top[entry], bend = position[entry], geometry.bends[entry]
        if bend > 0.0:
            scaled = position[entry] / bend
            softplus = max(scaled, 0.0) + math.log1p(math.exp(-abs(scaled)))
            top[entry] = geometry.lower[entry] + bend * softplus
    hierarchy, guide, offsets = target.hierarchy, target.guide, point.offsets
    place(hierarchy, guide, top, offsets, point.values, point.log_priors, point.derivatives)
    loglikelihoods, slopes = point.loglikelihoods, point.slopes
    if not geometry.is_exact:
        node_likelihood.approximate(target.quadratics, point.values, loglikelihoods, slopes)
    elif is_start:
        loglikelihoods, slopes = state.loglikelihoods, state.slopes
    else:
        node_likelihood.exact(target.panel, point.values, loglikelihoods, slopes)
    total, force = 0.0, point.in_top
    pull_back(hierarchy, guide, top, point.derivatives, slopes, point.in_offsets, force)
    for node in range(offsets.shape[1]):
        total += loglikelihoods[node] + point.log_priors[node]
    for at in range(len(offsets)):
        if hierarchy.spaces[at] == TRUNCATED:
            centre, spread = top.size - 2 * len(offsets) + at, top.size - len(offsets) + at
            room = top[centre] / top[spread]
            kept = normal.tails(room)[0]
            total -= hierarchy.members[at] * math.log(kept)
            slope = hierarchy.members[at] * normal.density(room) / (kept * top[spread])
            force[centre] -= slope
            force[spread] += slope * room
    for entry in range(top.size):
        density, slope = log_prior(target.tables, entry, top[entry])
        total += density
        force[entry] += slope
        bend = geometry.bends[entry]
        if bend > 0.0:
            jacobian = 1.0 / (1.0 + math.exp(-position[entry] / bend))
            total += math.log(jacobian)
            force[entry] = force[entry] * jacobian + (1.0 - jacobian) / bend
    return total


@inner_loop
def _drift(position: Array, momentum: Array, time: float, factor: Array, walls: Array) -> bool:
    """Move for a time, with reflections at the (2, top) `walls`. Tell whether that succeeded."""
    size = position.size
    velocity = np.empty(size)
    for _ in range(_MOST_REFLECTIONS):
        first, hit = time, -1
        for entry in range(size):
            speed = 0.0
            for other in range(size):
                speed += factor[entry, other] * momentum[other]
            velocity[entry] = speed
            arrival = (walls[int(speed > 0.0), entry] - position[entry]) / speed
            if speed and arrival < first:
                first, hit = arrival, entry
        for entry in range(size):
            position[entry] += first * velocity[entry]
        if hit < 0:
            return True
        time -= first
        length = 0.0
        for other in range(size):
            length += factor[hit, other] ** 2
        for other in range(size):
            momentum[other] -= 2.0 * velocity[hit] / length * factor[hit, other]
    return False


@inner_loop
def _half_kick(momentum: Array, step: float, factor: Array, force: Array) -> None:
    for entry in range(force.size):
        for other in range(force.size):
            momentum[other] += 0.5 * step * factor[entry, other] * force[entry]


@inner_loop
def _kinetic_energy(momentum: Array) -> float:
    energy = 0.0
    for value in momentum:
        energy += 0.5 * value * value
    return energy


@inner_loop
def _total(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inner_loop
def move_top(
    target: Target,
    geometry: Geometry,
    record: Array,
    rate: float,
    state: State,
    point: Point,
    first_force: Array,
    generator: np.random.Generator,
) -> None:
    """Update the top level of `state` and the `record`, and note the force at the start for the warm-up."""
    size, factor = state.top.size, geometry.factor
    position, momentum, top = np.empty(size), np.empty(size), np.empty(size)
    walls = np.empty((2, size))
    for entry in range(size):
        position[entry] = _coordinate(geometry, entry, state.top[entry])
        walls[0, entry] = -np.inf if geometry.bends[entry] else geometry.lower[entry]
        walls[1, entry] = _coordinate(geometry, entry, geometry.upper[entry])
    recover(target.hierarchy, target.guide, state.top, state.values, point.offsets)
    density = _log_density(target, geometry, position, state, np.bool_(True), top, point)
    correction = _total(point.loglikelihoods) - _total(state.loglikelihoods)
    force = point.in_top.copy()
    for entry in range(size):
        first_force[entry] = force[entry]

    has_moved = is_at_point = False
    count = math.ceil(_ENOUGH_STEPS / trajectories.step_count(record[STEP]))
    for _ in range(1 if geometry.is_exact else min(count, _MOST_TRAJECTORIES)):
        for entry in range(size):
            momentum[entry] = generator.standard_normal()
        step = trajectories.jittered(record[STEP], generator)
        proposal, new_force, new_density = position.copy(), force, density
        gain = _kinetic_energy(momentum) - density
        for _ in range(trajectories.step_count(record[STEP])):
            _half_kick(momentum, step, factor, new_force)
            if not (math.isfinite(new_density) and _drift(proposal, momentum, step, factor, walls)):
                new_density = -np.inf
                break
            new_density = _log_density(
                target, geometry, proposal, state, np.bool_(False), top, point
            )
            new_force = point.in_top
            _half_kick(momentum, step, factor, new_force)
        gain += new_density - _kinetic_energy(momentum)
        record[STEP] = trajectories.adapted(record[STEP], gain, rate)
        is_at_point = generator.random() < trajectories.probability(gain)
        if is_at_point:
            position, force, density, has_moved = proposal, new_force.copy(), new_density, True
    if not has_moved:
        return

    margin = np.ones(1)
    if not geometry.is_exact:
        if not is_at_point:
            _log_density(target, geometry, position, state, np.bool_(False), top, point)
        correction -= _total(point.loglikelihoods)
        node_likelihood.exact(target.panel, point.values, point.loglikelihoods, point.slopes)
        agreement = trajectories.probability(correction + _total(point.loglikelihoods))
        record[DISAGREEMENT] += 1.0 - agreement
        margin[0] = agreement - generator.random()
    keep(state, point, np.zeros(state.loglikelihoods.size, np.int64), margin)
    for entry in range(size if margin[0] > 0.0 else 0):
        state.top[entry] = top[entry]
