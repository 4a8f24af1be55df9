"""The conditional modes and the centres, given the variances D.

Newton's method maximises the penalised log-likelihood over the parameters and the centres together. A
coefficient whose D is zero is tied to its centre at every node.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import Bordered
from ndar_bayes.qmle import newton
from ndar_bayes.qmle.mixed.centres import WithCentres, as_bordered
from ndar_bayes.qmle.surface import Surface
from ndar_bayes.support.arrays import Array


class PenalisedSurface:
    """The penalised log-likelihood, over the coordinates of `surface` followed by the centres.

    `tilt`, (parameters,), is the slope of a linear term that is added to it.
    """

    def __init__(self, surface: Surface, variances: Array, tilt: Array) -> None:
        self._surface, self._tilt = surface, tilt
        self._layout = layout = surface.likelihood.layout
        self._is_tied = variances == 0
        self._precisions = 1.0 / np.where(self._is_tied, np.inf, variances)
        self._tying = WithCentres(layout, 1.0 * ~self._is_tied, 1.0 * self._is_tied)
        self._penalty: Bordered | None = None
        self._gradient = np.zeros(layout.size)

    def to_point(self, extended: Array) -> Array:
        """Return the coordinates of the surface, (parameters,)."""
        layout = self._layout
        point, centres = extended[: layout.size].copy(), extended[layout.size :]
        point[layout.pooled[:, self._is_tied]] = centres[self._is_tied]
        return point

    def objective(self, extended: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        pooled, point = self._layout.pooled, self.to_point(extended)
        value, self._gradient = self._surface.objective(point)
        gradient = self._gradient + self._tilt
        deviations = point[pooled] - extended[self._layout.size :]
        pulls = deviations * self._precisions
        of_centres = np.where(self._is_tied, gradient[pooled], pulls).sum(axis=0)
        gradient[pooled] = np.where(self._is_tied, 0.0, gradient[pooled] - pulls)
        value += float(self._tilt @ point - 0.5 * np.sum(pulls * deviations))
        return value, np.append(gradient, of_centres)

    def curvatures(self, extended: Array, gradient: Array, far: bool) -> Iterator[Bordered]:
        """Yield the surface's curvatures with the penalty's, at the point that was evaluated last."""
        for matrix in self._surface.curvatures(self.to_point(extended), self._gradient, far):
            bordered = as_bordered(matrix, self._layout)
            if self._penalty is None:
                self._penalty = self._curvature_of_penalty(bordered.local)
            yield self._tying.information(bordered) + self._penalty

    def _curvature_of_penalty(self, local: Array) -> Bordered:
        # The unused coordinates of a tied coefficient get a unit diagonal, so that they stay put.
        diagonal = np.zeros(self._layout.size)
        diagonal[self._layout.pooled] = np.where(self._is_tied, 1.0, self._precisions)
        deviations = WithCentres(self._layout, 1.0, -1.0 * ~self._is_tied)
        return deviations.information(Bordered.of_diagonal(diagonal, local))


def conditional_modes(
    likelihood: Likelihood, start: Array, variances: Array, tilt: Array, tolerance: float
) -> newton.Optimum:
    """Maximise from the parameters `start`. The optimum's point holds the parameters alone."""
    layout = likelihood.layout
    is_pooled = layout.where(lambda term: term.pooled)
    surface = Surface(likelihood, layout.tails | (layout.logged & is_pooled))
    penalised = PenalisedSurface(surface, variances, tilt)

    def extended(theta: Array) -> Array:
        point = surface.to_point(theta)
        values = point[layout.pooled]
        # The mean of equal values can differ from them by a rounding error, and so miss a bound.
        is_equal = (values == values[0]).all(axis=0)
        return np.append(point, np.where(is_equal, values[0], values.mean(axis=0)))

    first = extended(np.clip(start, layout.lowest, layout.highest))
    bounds = extended(layout.lowest), extended(layout.highest)
    found = newton.maximise(
        penalised.objective,
        penalised.curvatures,
        first,
        *bounds,
        hold_together=True,
        tolerance=tolerance,
    )
    return replace(found, point=surface.to_theta_within_bounds(penalised.to_point(found.point)))
