"""Letting a normal law that is cut off one coordinate after another foresee the later cuts.

With several collinear terms near zero, an early coordinate is otherwise drawn where the later ones
have no room. Expectation propagation (Minka 2001) replaces each cut by a normal factor, its site, and
each coordinate is then drawn given the earlier ones and the sites of the later ones.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import linalg

from ndar_bayes.arrays import Array

# From a normal's mean and deviation to its mean and variance once a coordinate's cut is applied.
Cut = Callable[[float, float], tuple[float, float]]
_MOST_SWEEPS = 20
# In standard deviations.
_SETTLED = 0.01


def sites(centre: Array, covariance: Array, cuts: Mapping[int, Cut]) -> tuple[Array, Array, Array]:
    """Return the sites' precisions and their pulls at `centre`, and the mean under all the cuts."""
    precisions, pulls, shift = np.zeros((3, len(centre)))
    covariance = covariance.copy()
    for _ in range(_MOST_SWEEPS):
        before = shift.copy()
        for slot, cut in cuts.items():
            variance = covariance[slot, slot]
            others = 1.0 / variance - precisions[slot]
            if not others > 0:
                continue
            others_pull = shift[slot] / variance - pulls[slot]
            mean, spread = cut(centre[slot] + others_pull / others, others**-0.5)
            # A site that widens could make the law improper, so it only shifts.
            precision = max(1.0 / spread - others, 0.0)
            pull = (mean - centre[slot]) * (others + precision) - others_pull
            column, added = covariance[slot].copy(), precision - precisions[slot]
            damping = 1.0 + added * variance
            shift += column * (pull - pulls[slot] - added * shift[slot]) / damping
            covariance -= np.outer(column, column) * added / damping
            precisions[slot], pulls[slot] = precision, pull
        if np.all((shift - before) ** 2 < _SETTLED**2 * covariance.diagonal()):
            break
    return precisions, pulls, centre + shift


def foreseeing(covariance: Array, precisions: Array, pulls: Array) -> tuple[Array, Array]:
    """Return the shift of the centre and the lower triangular factor, all in the order of drawing."""
    size = len(pulls)
    precision, pull = np.linalg.inv(covariance), np.zeros(size)
    rows, offsets = np.zeros((size, size)), np.zeros(size)
    for last in reversed(range(size)):
        own, coupling = precision[last, last], precision[last, :last]
        rows[last, : last + 1] = precision[last, : last + 1] / np.sqrt(own)
        offsets[last] = pull[last] / np.sqrt(own)
        # Only the earlier coordinates see its site: it meets the cut itself.
        own += precisions[last]
        pull[:last] -= coupling * (pull[last] + pulls[last]) / own
        precision[:last, :last] -= np.outer(coupling, coupling) / own
    factor = linalg.solve_triangular(rows, np.eye(size), lower=True)
    return factor @ offsets, factor
