"""A cheap likeness of the log-likelihood for NUTS to follow, and the weights that make up the difference.

With hundreds of nodes' own parameters, a parabola in the parameters is far off. One in these
coordinates is close, on real panels with errors of 0.2 to 0.5 in the log-likelihood:

1. The variance's coefficients are divided by their common size, which enters by its logarithm.
2. Each omega gives way to its nodes' typical variance: omega plus the other terms at typical values.
3. That variance takes the power -1/3 (Sprott 1973), and nu the power -1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.bayes import importance
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import as_dense

# The parabola is a dense matrix, which is decomposed once.
_MOST_PARAMETERS = 2000
# Below this share of the draws' information, it pays to run NUTS on the likelihood itself.
_LEAST_SURROGATE_EFFICIENCY = 0.5


def is_cheaper(likelihood: Likelihood) -> bool:
    """Tell whether a surrogate takes less arithmetic than a pass over the cells."""
    layout = likelihood.layout
    return layout.size <= _MOST_PARAMETERS and layout.size**2 < likelihood.nobs * len(layout.terms)


class Surrogate(NamedTuple):
    """The expansion to second order around one point, the anchor. Vectors are (parameters,).

    Attributes
    ----------
    in_variance, weights
        Which parameters are the variance's coefficients, and their weights in its size.
    omegas, slopes : int arrays
        The slots of the omegas, and of the variance's other coefficients.
    typical : (omegas, slopes) array
        Each regressor's mean at each omega's nodes, weighted as the likelihood weighs the cells.
    levels
        The anchor, with each omega's typical variance in its place.
    value, gradient, precision
        The log-likelihood at the anchor, in the user's units; its gradient and minus its Hessian in
        the coordinates.
    """

    in_variance: Array
    weights: Array
    omegas: Array
    slopes: Array
    typical: Array
    levels: Array
    powers: Array
    value: float
    gradient: Array
    precision: Array

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """Return the likeness of the log-likelihood at scaled parameters, and its gradient."""
        return _evaluate(theta, *self)


def _flat(likelihood: Likelihood, anchor: Array) -> tuple[Surrogate, Array, Array]:
    """Return the coordinates with no parabola yet, and the linear map to the levels and back."""
    layout, identity = likelihood.layout, np.eye(len(anchor))
    in_variance, is_omega = layout.kinds == "variance", layout.among(layout.baseline.name)
    omegas, slopes = np.flatnonzero(is_omega), np.flatnonzero(in_variance & ~is_omega)
    expected = as_dense(curvature.expected_information(likelihood, anchor))
    typical = expected[np.ix_(omegas, slopes)] / expected.diagonal()[omegas, None]
    forward = identity.copy()
    forward[np.ix_(omegas, slopes)] = typical
    weights = in_variance * (expected @ (anchor * in_variance))
    weights /= weights @ anchor
    powers = np.select([is_omega, layout.tails], [-1.0 / 3.0, -1.0], 1.0)
    parabola = 0.0, np.zeros_like(anchor), np.zeros_like(identity)
    flat = Surrogate(
        in_variance, weights, omegas, slopes, typical, forward @ anchor, powers, *parabola
    )
    # The slopes add to the omegas and not the other way round, so subtracting them undoes it.
    backward = identity - (forward - identity)
    return flat, forward, backward


def expand(likelihood: Likelihood, anchor: Array) -> Surrogate:
    """Match the log-likelihood's value, gradient and Hessian at the scaled parameters `anchor`."""
    flat, forward, backward = _flat(likelihood, anchor)
    weights, levels, powers = flat.weights, flat.levels, flat.powers
    value, gradient = likelihood.value_and_gradient(anchor)
    moved = gradient @ backward
    # Where the gradient is not zero, as on a boundary, the coordinates' own curvature counts.
    pressed, curved = gradient * flat.in_variance, powers != 1.0
    of_size = (pressed @ anchor) * np.outer(weights, weights)
    of_size -= np.outer(pressed, weights) + np.outer(weights, pressed)
    rows = (forward - np.outer(levels * flat.in_variance, weights))[curved]
    of_powers = (rows.T * (moved * (powers - 1.0))[curved] / levels[curved]) @ rows
    observed = as_dense(curvature.observed_information(likelihood, anchor))
    precision = _concave(backward.T @ (observed + of_size + of_powers) @ backward)
    value += likelihood.nobs * likelihood.shift
    return flat._replace(value=value, gradient=moved, precision=precision)


def of_normal_law(
    likelihood: Likelihood, anchor: Array, step: Array, precision: Array
) -> Surrogate:
    """Carry a normal law, centred at `anchor + step`, over to the coordinates at the anchor."""
    flat, _, backward = _flat(likelihood, anchor)
    return flat._replace(
        gradient=step @ precision @ backward, precision=backward.T @ precision @ backward
    )


@compiled
def _evaluate(
    theta: Array,
    in_variance: Array,
    weights: Array,
    omegas: Array,
    slopes: Array,
    typical: Array,
    anchor: Array,
    powers: Array,
    value: float,
    gradient: Array,
    precision: Array,
) -> tuple[float, Array]:
    count, size = theta.size, 0.0
    for slot in range(count):
        size += weights[slot] * theta[slot]
    levels, steps, stretches, out = (
        np.empty(count),
        np.empty(count),
        np.ones(count),
        np.empty(count),
    )
    for slot in range(count):
        levels[slot] = theta[slot] / size if in_variance[slot] else theta[slot]
    for row in range(omegas.size):
        for column in range(slopes.size):
            levels[omegas[row]] += typical[row, column] * levels[slopes[column]]
    log_size = math.log(size)
    for slot in range(count):
        steps[slot] = levels[slot] - anchor[slot]
        if powers[slot] != 1.0:
            ratio = levels[slot] / anchor[slot]
            powered = ratio ** powers[slot]
            steps[slot] = anchor[slot] * (powered - 1.0) / powers[slot]
            stretches[slot] = powered / ratio
        steps[slot] += in_variance[slot] * anchor[slot] * log_size
    along_size = 0.0
    for slot in range(count):
        slope = gradient[slot]
        for other in range(count):
            slope -= precision[slot, other] * steps[other]
        value += 0.5 * steps[slot] * (gradient[slot] + slope)
        # From here on, the chain rule back through the three steps.
        out[slot] = slope * stretches[slot]
        along_size += in_variance[slot] * (slope * anchor[slot] - out[slot] * levels[slot])
    for row in range(omegas.size):
        for column in range(slopes.size):
            out[slopes[column]] += typical[row, column] * out[omegas[row]]
    for slot in range(count):
        if in_variance[slot]:
            out[slot] = (out[slot] + along_size * weights[slot]) / size
    return value, out


def _concave(precision: Array) -> Array:
    """Flatten any direction in which the parabola would rise without end."""
    scales = np.sqrt(np.abs(precision.diagonal())) + 1e-12
    values, vectors = np.linalg.eigh(precision / np.outer(scales, scales))
    vectors *= scales[:, None]
    return (vectors * np.maximum(values, 1e-6)) @ vectors.T


def corrected(
    chains: Chains, surrogate: Surrogate, generator: np.random.Generator
) -> Chains | None:
    """Turn a surrogate's chains into the posterior's, or return None if the two differ too much.

    Each draw is kept, dropped or repeated in proportion to the true likelihood over its likeness. The
    order stays, so that R-hat and the effective sample sizes see the repeats.
    """
    count = len(chains.thetas)
    likeness = [
        [surrogate.value_and_gradient(theta)[0] for theta in each] for each in chains.thetas
    ]
    log_weights = chains.by_period.sum(axis=2) - np.array(likeness)
    is_close = importance.is_well_matched(log_weights, _LEAST_SURROGATE_EFFICIENCY)
    if not is_close or chains.statistics["diverging"].any():
        return None
    positions = importance.systematic_resample(log_weights, generator)
    kept = np.arange(count)[:, None], positions
    statistics = chains.statistics | {
        "lp": chains.statistics["lp"] + log_weights,
        "log_weight": log_weights,
    }
    return replace(
        chains,
        thetas=chains.thetas[kept],
        by_period=chains.by_period[kept],
        statistics={name: values[kept] for name, values in statistics.items()},
        hyper=None if chains.hyper is None else chains.hyper[kept],
    )
