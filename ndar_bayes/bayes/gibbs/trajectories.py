"""What the two Hamiltonian moves share: the length of a trajectory, its steps, and their adaptation.

Each move is Hamiltonian Monte Carlo (Duane, Kennedy, Pendleton and Roweth 1987) in coordinates in which its
target is close to a standard normal. The end of a trajectory is accepted with probability
min(1, exp(gain)), where the gain is minus the change of energy.
"""

import math

import numpy as np

from ndar_bayes.support.compilation import inner_loop

# After a quarter of its period, a standard normal's trajectory is independent of its start.
QUARTER_PERIOD = 0.5 * math.pi
# This bounds the time of a sweep. A move that would need more steps takes a shorter trajectory.
_MOST_STEPS = 16
# Stan's default.
_TARGET_ACCEPT = 0.8


@inner_loop
def step_count(step: float) -> int:
    """Return the number of steps of this size that come closest to a quarter period."""
    return int(min(QUARTER_PERIOD / step, _MOST_STEPS) + 0.5)


@inner_loop
def jittered(step: float, generator: np.random.Generator) -> float:
    """Return a random step of this mean size. The rare small ones let a chain leave a narrow region."""
    return 4.0 / 3.0 * step * generator.random() ** (1.0 / 3.0)


@inner_loop
def probability(gain: float) -> float:
    """Return the probability of acceptance, which is 0 for a trajectory that failed."""
    return 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))


@inner_loop
def adapted(step: float, gain: float, rate: float) -> float:
    """Return the next step size, at a learning `rate` that is 0 after the warm-up."""
    return min(step * math.exp(rate * (probability(gain) - _TARGET_ACCEPT)), QUARTER_PERIOD)
