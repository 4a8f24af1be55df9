"""One pooled coefficient x as a function of an offset z that is nearly standard normal.

The data multiply the prior of x by about exp(h x - p x^2 / 2). With the prior normal(m, spread), x is then
conditionally normal:

    weight = 1 / (1 + p spread^2),    width = spread sqrt(weight),    pull = h - p m,
    x = m + width (width pull + t),

where t = z is standard normal. For a variance term t is truncated at -a, with a = m / width + width pull,
and z is the standard normal of the same quantile: Phi(-t) = Phi(-z) Phi(a). With the Jacobian, the log
prior of z is

    -weight (width pull + t)^2 / 2 + log(weight) / 2 + (t^2 - z^2) / 2 + log Phi(a) - log Phi(m / spread).

The last term is the same for every member, and `top_level` adds it. An `omega` has a log-normal
prior, and a module of its own.

This partially non-centred form has no funnel: it tends to the non-centred form as the spread goes to zero,
and to the centred form where the data decide. h and p only shape the coordinates, so the posterior is exact
whatever they are.

Each `place` function reads the (inputs, nodes) array `given`, and fills `out` (2, inputs + 1, nodes): for x
and for its log prior, the derivative in each input and then the value.
"""

import math

import numpy as np

from ndar_bayes.bayes.gibbs import normal
from ndar_bayes.likelihood.elementary import log
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import inner_loop

# The inputs h, m, the spread and z. In the last place `given` holds p, and `out` the value.
LINEAR, MEAN, SPREAD, OFFSET, VALUE = range(5)
PRECISION = VALUE
COEFFICIENT, LOG_PRIOR = range(2)
# A truncation this many standard deviations away changes nothing in floating point.
_FAR = 9.0
# A smaller a is raised to this, so that products of Phi(a) do not underflow.
_DEEPEST = -25.0


@inner_loop
def place_normal(given: Array, out: Array) -> None:
    """Place a coefficient of the mean."""
    for node in range(given.shape[1]):
        mean, spread, precision = given[MEAN, node], given[SPREAD, node], given[PRECISION, node]
        weight = 1.0 / (1.0 + precision * spread * spread)
        root = math.sqrt(weight)
        # The second is the derivative of the width in the spread.
        width, widening = spread * root, weight * root
        pull = given[LINEAR, node] - precision * mean
        deviation = width * pull + given[OFFSET, node]
        fall = weight * deviation
        out[COEFFICIENT, VALUE, node] = mean + width * deviation
        out[COEFFICIENT, LINEAR, node] = width * width
        out[COEFFICIENT, MEAN, node] = weight
        out[COEFFICIENT, SPREAD, node] = widening * (deviation + width * pull)
        out[COEFFICIENT, OFFSET, node] = width
        of_weight = precision * spread * weight * (fall * deviation - 1.0)
        out[LOG_PRIOR, VALUE, node] = 0.5 * (log(weight) - fall * deviation)
        out[LOG_PRIOR, LINEAR, node] = -fall * width
        out[LOG_PRIOR, MEAN, node] = fall * width * precision
        out[LOG_PRIOR, SPREAD, node] = of_weight - fall * widening * pull
        out[LOG_PRIOR, OFFSET, node] = -fall


@inner_loop
def _truncated(offsets: Array, rooms: Array) -> Array:
    """Return t, its derivatives in z and in a, log Phi(a) and the derivative of that, (5, nodes).

    Each stage has a loop of its own, so that the processor can work on several nodes at once.
    """
    found = np.empty((5, offsets.size))
    ts, in_offsets, in_rooms, log_kepts, hazards = found[0], found[1], found[2], found[3], found[4]
    kepts, aboves = np.empty(offsets.size), np.empty(offsets.size)
    for node in range(offsets.size):
        kepts[node], cut = normal.tails(rooms[node])
        below, aboves[node] = normal.tails(offsets[node])
        ts[node] = cut + below * kepts[node]
    for node in range(offsets.size):
        ts[node] = normal.quantile(ts[node], aboves[node] * kepts[node])
    for node in range(offsets.size):
        hazards[node] = normal.density(rooms[node]) / kepts[node]
        log_kepts[node] = log(kepts[node])
    for node in range(offsets.size):
        ratio = kepts[node] / normal.density(ts[node])
        in_offsets[node] = normal.density(offsets[node]) * ratio
        in_rooms[node] = -aboves[node] * hazards[node] * ratio
    for node in range(offsets.size):
        if rooms[node] + min(offsets[node], 0.0) > _FAR:
            ts[node], in_offsets[node], in_rooms[node] = offsets[node], 1.0, 0.0
            log_kepts[node] = hazards[node] = 0.0
    return found


@inner_loop
def place_truncated(given: Array, out: Array) -> None:
    """Place a variance term."""
    nodes = given.shape[1]
    roots, pulls, rooms = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        mean, spread, precision = given[MEAN, node], given[SPREAD, node], given[PRECISION, node]
        roots[node] = 1.0 / math.sqrt(1.0 + precision * spread * spread)
        width = spread * roots[node]
        pull = max(given[LINEAR, node] - precision * mean, (_DEEPEST - mean / width) / width)
        pulls[node], rooms[node] = pull, mean / width + width * pull
    found = _truncated(given[OFFSET], rooms)
    for node in range(nodes):
        mean, spread, precision = given[MEAN, node], given[SPREAD, node], given[PRECISION, node]
        offset, root, pull = given[OFFSET, node], roots[node], pulls[node]
        weight = root * root
        width, widening = spread * root, weight * root
        inverse = 1.0 / width
        t, t_in_offset, t_in_room = found[0, node], found[1, node], found[2, node]
        log_kept, hazard = found[3, node], found[4, node]
        deviation = width * pull + t
        fall = weight * deviation

        room_in_mean = weight * inverse
        room_in_spread = widening * (pull - mean * inverse * inverse)
        deviation_in_linear = width * (1.0 + t_in_room)
        deviation_in_mean = t_in_room * room_in_mean - width * precision
        deviation_in_spread = widening * pull + t_in_room * room_in_spread
        # At the limit itself, rounding can give either sign.
        out[COEFFICIENT, VALUE, node] = abs(mean + width * deviation)
        out[COEFFICIENT, LINEAR, node] = width * deviation_in_linear
        out[COEFFICIENT, MEAN, node] = 1.0 + width * deviation_in_mean
        out[COEFFICIENT, SPREAD, node] = widening * deviation + width * deviation_in_spread
        out[COEFFICIENT, OFFSET, node] = width * t_in_offset

        squares = t * t - offset * offset - fall * deviation
        of_room = t * t_in_room + hazard
        of_weight = precision * spread * weight * (fall * deviation - 1.0)
        out[LOG_PRIOR, VALUE, node] = 0.5 * (log(weight) + squares) + log_kept
        out[LOG_PRIOR, LINEAR, node] = of_room * width - fall * deviation_in_linear
        out[LOG_PRIOR, MEAN, node] = of_room * room_in_mean - fall * deviation_in_mean
        out[LOG_PRIOR, SPREAD, node] = (
            of_weight + of_room * room_in_spread - fall * deviation_in_spread
        )
        out[LOG_PRIOR, OFFSET, node] = (t - fall) * t_in_offset - offset


@inner_loop
def normal_offset(
    value: float, linear: float, precision: float, mean: float, spread: float, is_truncated: bool
) -> float:
    """Return the offset of a coefficient of the mean, or of a variance term."""
    width = spread / math.sqrt(1.0 + precision * spread * spread)
    room = mean / width + width * (linear - precision * mean)
    if not is_truncated:
        return value / width - room
    room = max(room, _DEEPEST)
    t = value / width - room
    if room + min(t, 0.0) > _FAR:
        return t
    kept, cut = normal.tails(room)
    below, above = normal.tails(t)
    between = below - cut if t < 0.0 else kept - above
    # For a value at its limit, rounding can leave no probability in between.
    return normal.quantile(max(between / kept, 1e-17), above / kept)
