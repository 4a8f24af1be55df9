"""The maximum of the marginal likelihood, by turns over the variances D and over all else.

The log-determinant also depends on the conditional variances h, since the mean's information falls as
they rise. Node i's varying mean uses up e[i] = sum of D[k] P[k, k] degrees of freedom, in the notation
of `spreads`. Shared evenly among its T[i] observations, they add

    e[i] / (2 T[i]) * sum over t of log h[i, t]

to the log-likelihood. Without that term, the variance would be too low by the share e / T. It is small,
so it enters by its slope, called the tilt. The slope of the rest of the log-determinant is left out.
"""

from collections.abc import Iterator

import numpy as np

from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.mixed.penalty import conditional_modes
from ndar_bayes.qmle.mixed.pooling import Pooling, pooled_stretch, pooled_values
from ndar_bayes.qmle.mixed.spreads import Integrated, Quadratics
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.support.arrays import Array

# The turns end when new variances gain less log-likelihood than this, under 5% of their standard errors.
_SMALLEST_GAIN = 1e-3
# Most fits take under ten turns, so this limit only bounds the time.
_MOST_TURNS = 100
# Where nodes meet the bound at zero, a whole step in D goes too far. It is then shortened by this factor,
# until what it could gain is under the second figure, which is less than a standard error's worth.
_SHORTENING, _UNIMPORTANT_GAIN = 0.4, 0.1
# The modes need not be found more exactly than the variances. Their search ends at this share of what the
# variances were predicted to gain, so the early turns take few steps. The gain counts as at most 1 a node,
# since the next quadratics hold only near the modes.
_MODES_SHARE = 0.01
# A spread of this many standard errors shrinks the best informed node by a millionth.
_WIDE = 1e3


class Expansion:
    """The nodes' quadratic log-likelihoods around the conditional modes for given variances and tilt.

    Attributes
    ----------
    quadratics : Quadratics
    integrated : Integrated
        The linear mixed model at the given variances.
    height : float
        The marginal log-likelihood.
    """

    def __init__(
        self, likelihood: Likelihood, theta: Array, variances: Array, tilt: Array | float = 0.0
    ) -> None:
        self._likelihood, self.theta, self.variances = likelihood, theta, variances
        layout = likelihood.layout
        self._blocks, self._variance_factor = curvature.information_by_node(likelihood, theta)
        value, gradient = likelihood.value_and_gradient(theta)
        gradient[layout.pooled] *= pooled_stretch(layout, theta)
        self.quadratics = Quadratics(layout, theta, self._blocks, gradient + tilt, variances)
        self.integrated = self.quadratics.integrated(variances)
        squares = np.sum(self.quadratics.deviations**2, axis=0)
        penalty = np.sum(squares / np.where(variances > 0, variances, np.inf))
        self.height = value - 0.5 * float(penalty + self.integrated.log_determinant)

    def at(self, variances: Array, gain: float) -> tuple["Expansion", Optimum]:
        """Return the expansion for other variances with a predicted gain, and the search for its modes."""
        integrated = self.quadratics.integrated(variances)
        start, tilt = self._start(variances, integrated), self._tilt(variances, integrated)
        tolerance = _MODES_SHARE * np.clip(gain, _SMALLEST_GAIN, len(self.quadratics.scores))
        modes = conditional_modes(self._likelihood, start, variances, tilt, tolerance)
        return Expansion(self._likelihood, modes.point, variances, tilt), modes

    def _tilt(self, variances: Array, integrated: Integrated) -> Array:
        """Return the tilt, (parameters,), in the coordinates x."""
        layout, theta = self._likelihood.layout, self.theta
        of_mean = variances * (layout.kinds[layout.pooled[0]] == "mean")
        degrees = integrated.precisions.diagonal(axis1=1, axis2=2) @ of_mean
        shares = degrees / np.maximum(self._likelihood.mask.sum(axis=1), 1)
        # With h = v'b, the normal information sum of v v' / (2 h^2) times b is the sum of v / (2 h).
        terms = slice(layout.mean_terms, None)
        slots = layout.slots[:, terms]
        slopes = np.einsum("nkl,nl->nk", self._blocks[:, terms, terms], theta[slots])
        slopes *= shares[:, None] / self._variance_factor
        tilt = np.bincount(slots.ravel(), slopes.ravel(), layout.size)
        tilt[layout.pooled] *= pooled_stretch(layout, theta)
        return tilt

    def _start(self, variances: Array, integrated: Integrated) -> Array:
        """Return the parameters with the mean's at their predicted modes."""
        layout, theta = self._likelihood.layout, self.theta.copy()
        moves = variances * integrated.weighted_scores - self.quadratics.deviations
        # The variance's terms stay, since a step of theirs could cross a bound.
        moves *= layout.kinds[layout.pooled[0]] == "mean"
        theta[layout.pooled] += moves
        for column, slopes in self.quadratics.regressions.items():
            theta[layout.slots[:, column]] -= np.sum(slopes * moves, axis=1)
        return theta


def without_pooling(likelihood: Likelihood, theta: Array) -> Array:
    """Return the estimate with each node's pooled coefficients free, from a start at `theta`.

    A very wide spread stands for none, so that a coefficient which a node cannot determine stays finite.
    """
    layout = likelihood.layout
    quadratics = Expansion(likelihood, theta, np.zeros(layout.pooled.shape[1])).quadratics
    information = quadratics.information.diagonal(axis1=1, axis2=2).max(axis=0)
    variances = _WIDE**2 / np.maximum(information, 1.0)
    return conditional_modes(
        likelihood, theta, variances, np.zeros(layout.size), _SMALLEST_GAIN
    ).point


def _first_variances(expansion: Expansion, is_mean: Array) -> tuple[Array, float]:
    """Return the first step from zero, and its predicted gain.

    The quadratics are poor for a node whose variance is far from the shared one. So at first a variance
    term's spread is at most the median node's standard error.
    """
    variances, gain = expansion.quadratics.best_variances(expansion.variances)
    typical = np.median(expansion.quadratics.information.diagonal(axis1=1, axis2=2), axis=0)
    return variances / np.where(is_mean, 1.0, np.maximum(variances * typical, 1.0)), gain


def _shares(gain: float) -> Iterator[float]:
    """Yield the parts to try of a step with this predicted gain."""
    share = 1.0
    while share * gain > (_SMALLEST_GAIN if share == 1.0 else _UNIMPORTANT_GAIN):
        yield share
        share *= _SHORTENING


def estimate_pooled(likelihood: Likelihood, start: Array) -> Optimum:
    """Maximise from the parameters of a fit without pooling. The value is the marginal log-likelihood."""
    layout = likelihood.layout
    first = Expansion(likelihood, start, np.zeros(layout.pooled.shape[1]))
    is_mean = layout.kinds[layout.pooled[0]] == "mean"
    variances, gain = _first_variances(first, is_mean)
    current, modes = first.at(variances, gain)
    iterations, has_ended = modes.iterations + 1, False
    for _ in range(_MOST_TURNS):
        are_modes_exact = _MODES_SHARE * gain < _SMALLEST_GAIN
        better, gain = current.quadratics.best_variances(current.variances)
        if has_ended := are_modes_exact and gain < _SMALLEST_GAIN:
            break
        height = current.height
        for share in _shares(gain):
            trial, search = current.at((1.0 - share) * current.variances + share * better, gain)
            iterations += search.iterations + 1
            if trial.height > height:
                current, modes = trial, search
                break
        if has_ended := current.height - height < _SMALLEST_GAIN:
            current, modes = current.at(current.variances, 0.0)
            break
    # Zero can be a local maximum of its own. The start is at it if its nodes are alike.
    if first.height > current.height and (start[layout.pooled] == start[layout.pooled[0]]).all():
        current, modes = first.at(first.variances, 0.0)
    centres = pooled_values(layout, current.theta).mean(axis=0)
    pooling = Pooling(centres, np.sqrt(current.variances))
    converged = modes.converged and has_ended
    return Optimum(current.theta, current.height, converged, iterations, pooling=pooling)
