"""A quadratic surrogate for the log-likelihood, which NUTS can follow without a pass over the data.

    surrogate(theta) = value + c'z - z'Pz / 2,    z = z(theta).

With hundreds of nodes' own parameters, a quadratic in theta itself is far off. One in the coordinates z
is close: on real panels it errs by 0.2 to 0.5 in the log-likelihood. `bayes.coordinates` defines z.
In short, the variance's coefficients become a log size and shares, each omega becomes a typical
variance to the power -1/3, and nu becomes 1 / nu.

`expand` takes the second-order Taylor expansion of the log-likelihood at an anchor, where z = 0. With
its gradient g and Hessian H in theta there, and A = dz/dtheta, the chain rule gives

    c = A^-T g,    P = A^-T (-H + sum over k of c[k] * (Hessian of z[k] in theta)) A^-1.

The sum is the curvature of the coordinates themselves. It counts where g is not zero, as on a boundary.

NUTS then samples the prior times exp(surrogate). `corrected` turns those draws into the posterior's by
importance resampling, with log weights of log-likelihood - surrogate: one evaluation for each draw,
in place of one for each leapfrog step.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ndar_bayes.bayes import importance
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.coordinates import Coordinates
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import as_dense
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled

# P is a dense matrix, and its eigendecomposition takes time cubic in the parameters.
_MOST_PARAMETERS = 2000
# A step of NUTS costs as much as this many multiplications, whatever it evaluates. The correction loses
# up to half of the effective draws, so a surrogate must save at least as much again.
_STEP_OVERHEAD = 250_000
# If the importance weights are less efficient, it pays to run NUTS on the likelihood itself.
_LEAST_SURROGATE_EFFICIENCY = 0.5
# For P scaled to a unit diagonal. A direction with this eigenvalue is flat, and left to the prior.
_SMALLEST_EIGENVALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The quadratic `value` + `gradient`'z - z'`precision` z / 2, as a function of scaled parameters."""

    coordinates: Coordinates
    value: float
    gradient: Array
    precision: Array

    def values(self, thetas: Array) -> Array:
        """Return the surrogate at (..., parameters), shaped (...)."""
        z = self.coordinates.transform(thetas)
        return self.value + z @ self.gradient - 0.5 * np.sum((z @ self.precision) * z, axis=-1)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """Return the surrogate at one point and its gradient in theta, by compiled code for NUTS."""
        return _value_and_gradient(theta, self.value, *self._arrays)

    @cached_property
    def _arrays(self) -> tuple[Array, ...]:
        coordinates = self.coordinates
        return (
            self.gradient,
            self.precision,
            coordinates.scaling.anchor,
            coordinates.scaling.weights,
            coordinates.omegas,
            coordinates.coefficients,
            coordinates.typical,
            coordinates.bases,
            coordinates.powers,
        )


def is_cheaper(likelihood: Likelihood) -> bool:
    """Tell whether a surrogate saves enough of a pass over the observations to pay for its correction."""
    layout = likelihood.layout
    saved = likelihood.nobs * len(layout.terms) - layout.size**2
    return layout.size <= _MOST_PARAMETERS and saved > _STEP_OVERHEAD


def expand(likelihood: Likelihood, anchor: Array) -> Surrogate:
    """Match the log-likelihood's value, in the user's units, its gradient and its Hessian at `anchor`."""
    coordinates = Coordinates.around(likelihood, anchor)
    value, gradient = likelihood.value_and_gradient(anchor)
    value += likelihood.nobs * likelihood.shift
    observed = as_dense(curvature.observed_information(likelihood, anchor))
    gradient, precision = coordinates.expand(gradient, observed)
    return Surrogate(coordinates, value, gradient, _positive_definite(precision))


def corrected(
    chains: Chains, surrogate: Surrogate, generator: np.random.Generator
) -> Chains | None:
    """Turn a surrogate's chains into the posterior's, or return None if the two differ too much.

    Each draw is kept, dropped or repeated in proportion to its importance weight. The order stays, so
    that R-hat and the effective sample sizes see the repeats.
    """
    log_weights = chains.by_period.sum(axis=2) - surrogate.values(chains.thetas)
    is_close = importance.is_well_matched(log_weights, _LEAST_SURROGATE_EFFICIENCY)
    if not is_close or chains.statistics["diverging"].any():
        return None
    positions = importance.systematic_resample(log_weights, generator)
    kept = np.arange(len(positions))[:, None], positions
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


def _positive_definite(precision: Array) -> Array:
    """Flatten any direction in which the quadratic would rise without end."""
    scales = np.sqrt(np.abs(precision.diagonal())) + 1e-12
    values, vectors = np.linalg.eigh(precision / np.outer(scales, scales))
    vectors *= scales[:, None]
    return (vectors * np.maximum(values, _SMALLEST_EIGENVALUE)) @ vectors.T


@compiled
def _value_and_gradient(
    theta: Array,
    value: float,
    gradient: Array,
    precision: Array,
    anchor: Array,
    weights: Array,
    omegas: Array,
    coefficients: Array,
    typical: Array,
    bases: Array,
    powers: Array,
) -> tuple[float, Array]:
    """Take the three steps of `Coordinates.transform` in loops, then the chain rule back through them."""
    count = theta.size

    # Step 1: the size and the shares.
    size = 1.0
    for slot in range(count):
        size += weights[slot] * (theta[slot] - anchor[slot])
    shares = np.empty(count)
    for slot in range(count):
        shares[slot] = theta[slot] / size if weights[slot] > 0 else theta[slot]

    # Step 2: z holds levels - b for now.
    z = np.empty(count)
    for slot in range(count):
        z[slot] = shares[slot] - anchor[slot]
    for row in range(omegas.size):
        for column in range(coefficients.size):
            z[omegas[row]] += typical[row, column] * z[coefficients[column]]

    # Step 3: the Box-Cox transforms, and the log size.
    log_size = math.log(size)
    box_cox_slopes = np.ones(count)
    for slot in range(count):
        if powers[slot] != 1.0:
            ratio = 1.0 + z[slot] / bases[slot]
            powered = ratio ** powers[slot]
            z[slot] = bases[slot] * (powered - 1.0) / powers[slot]
            box_cox_slopes[slot] = powered / ratio
        if weights[slot] > 0:
            z[slot] += bases[slot] * log_size

    # The quadratic, whose gradient in z is c - Pz. Back through step 3, `out` is that in the levels.
    out = np.empty(count)
    slope_in_log_size = 0.0
    for slot in range(count):
        slope_in_z = gradient[slot]
        for other in range(count):
            slope_in_z -= precision[slot, other] * z[other]
        value += 0.5 * z[slot] * (gradient[slot] + slope_in_z)
        out[slot] = slope_in_z * box_cox_slopes[slot]
        if weights[slot] > 0:
            slope_in_log_size += slope_in_z * bases[slot]

    # Back through step 2, to the gradient in the shares.
    for row in range(omegas.size):
        for column in range(coefficients.size):
            out[coefficients[column]] += typical[row, column] * out[omegas[row]]

    # Back through step 1. At a fixed theta, a larger size lowers every share.
    for slot in range(count):
        if weights[slot] > 0:
            slope_in_log_size -= out[slot] * shares[slot]
    for slot in range(count):
        if weights[slot] > 0:
            out[slot] = (out[slot] + slope_in_log_size * weights[slot]) / size
    return value, out
