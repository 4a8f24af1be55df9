"""The move of the nodes' or the groups' own coefficients, given everything else.

The members are then independent. So all follow their own trajectories at once, and one pass over the data
accepts or rejects each of them separately. The acceptance rate does not fall with their number.

The integrator is that of split Hamiltonian Monte Carlo (Shahbaba, Lan, Johnson and Neal 2014). It solves
the standard normal part of the target exactly, as a rotation of offsets and momenta, and takes half a step
of the remaining force before and after. So a single step is usually enough.
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import node_likelihood, trajectories
from ndar_bayes.bayes.gibbs.hierarchy import Level
from ndar_bayes.bayes.gibbs.offsets import place, pull_back, recover
from ndar_bayes.bayes.gibbs.target import Point, State, Target, keep
from ndar_bayes.bayes.gibbs.trajectories import QUARTER_PERIOD
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import inner_loop


@inner_loop
def move_members(
    target: Target,
    level: Level,
    steps: Array,
    rate: float,
    state: State,
    point: Point,
    generator: np.random.Generator,
) -> None:
    """Update the `values` of one level's members in `state`, and adapt their (members,) step sizes."""
    first, last, owners, members = level
    hierarchy, guide, top = target.hierarchy, target.guide, state.top
    # All take the same number of steps, which suits a typical member.
    log_steps = 0.0
    for member in range(members):
        log_steps += math.log(steps[member])
    count = trajectories.step_count(math.exp(log_steps / members))
    angles, gains = np.empty(members), np.zeros(members)
    # The members' offsets and momenta. `offsets` repeats a group's for each of its nodes.
    phase, offsets = np.empty((2, last - first, members)), point.offsets
    recover(hierarchy, guide, top, state.values, offsets)
    for member in range(members):
        angles[member] = trajectories.jittered(
            min(steps[member], QUARTER_PERIOD / count), generator
        )
        for row in range(last - first):
            phase[1, row, member] = generator.standard_normal()
    for row in range(last - first):
        for node in range(owners.size):
            phase[0, row, owners[node]] = offsets[first + row, node]

    place(hierarchy, guide, top, offsets, point.values, point.log_priors, point.derivatives)
    pull_back(
        hierarchy, guide, top, point.derivatives, state.slopes, point.in_offsets, point.in_top
    )
    _add_energies(gains, -1.0, owners, phase[1], point.log_priors, state.loglikelihoods)
    for _ in range(count):
        _half_kick(phase, angles, level, point.in_offsets)
        _rotate(phase, angles, level, offsets)
        place(hierarchy, guide, top, offsets, point.values, point.log_priors, point.derivatives)
        node_likelihood.exact(target.panel, point.values, point.loglikelihoods, point.slopes)
        pull_back(
            hierarchy, guide, top, point.derivatives, point.slopes, point.in_offsets, point.in_top
        )
        _half_kick(phase, angles, level, point.in_offsets)
    _add_energies(gains, 1.0, owners, phase[1], point.log_priors, point.loglikelihoods)

    margins = np.empty(members)
    for member in range(members):
        steps[member] = trajectories.adapted(steps[member], gains[member], rate)
        margins[member] = trajectories.probability(gains[member]) - generator.random()
    keep(state, point, owners, margins)


@inner_loop
def _half_kick(phase: Array, angles: Array, level: Level, forces: Array) -> None:
    """Add half a step of the force, which for a group is the sum over its nodes, less the normal's."""
    first, last, owners, members = level
    for row in range(last - first):
        for node in range(owners.size):
            phase[1, row, owners[node]] += 0.5 * angles[owners[node]] * forces[first + row, node]
        for member in range(members):
            phase[1, row, member] += 0.5 * angles[member] * phase[0, row, member]


@inner_loop
def _rotate(phase: Array, angles: Array, level: Level, offsets: Array) -> None:
    first, last, owners, members = level
    for member in range(members):
        cosine, sine = math.cos(angles[member]), math.sin(angles[member])
        for row in range(last - first):
            offset, momentum = phase[0, row, member], phase[1, row, member]
            phase[0, row, member] = cosine * offset + sine * momentum
            phase[1, row, member] = cosine * momentum - sine * offset
    for row in range(last - first):
        for node in range(owners.size):
            offsets[first + row, node] = phase[0, row, owners[node]]


@inner_loop
def _add_energies(
    gains: Array,
    sign: float,
    owners: Array,
    momenta: Array,
    log_priors: Array,
    loglikelihoods: Array,
) -> None:
    """Add one end's part of each member's gain."""
    for node in range(owners.size):
        gains[owners[node]] += sign * (loglikelihoods[node] + log_priors[node])
    for row in range(len(momenta)):
        for member in range(gains.size):
            gains[member] -= sign * 0.5 * momenta[row, member] ** 2
