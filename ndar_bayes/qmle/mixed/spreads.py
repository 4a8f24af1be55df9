"""The variances D, from the linear mixed model of the nodes' quadratic log-likelihoods.

Around the centres, node i's log-likelihood is about r'd - d'A d / 2 in the deviations d = x - c, where r is
its score there. Integrating over d ~ Normal(0, D) gives, up to a constant,

    (r'D w - log det(I + A D)) / 2,    with  w = inverse(I + A D) r  and  P = inverse(I + A D) A.

The conditional mode is d = D w. The slope in D[k] is (w[k]^2 - P[k, k]) / 2, and the information is
P[k, l]^2 / 2 (Harville 1977). No formula divides by D, so all hold at zero.

A constant that is free at each node is first regressed out of A, as in restricted maximum likelihood.
Otherwise the spreads would depend on where the zero of a level lies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ndar_bayes.equations.layout import Layout
from ndar_bayes.likelihood.blocks import invert_blocks
from ndar_bayes.qmle import newton
from ndar_bayes.qmle.mixed.pooling import pooled_stretch, pooled_values
from ndar_bayes.support.arrays import Array

# A spread under 1% of the best informed node's standard error cannot be told from zero by any panel.
_NEGLIGIBLE = 1e-4
# An omega near zero says nothing of its logarithm, so that variance needs a limit. This is a spread of 5.
_LARGEST_OF_LOGS = 25.0


class Integrated(NamedTuple):
    """The nodes' w, (nodes, pooled), their P, (nodes, pooled, pooled), and the summed log-determinants."""

    weighted_scores: Array
    precisions: Array
    log_determinant: float

    @property
    def slopes(self) -> Array:
        """Each node's slope in D, (nodes, pooled)."""
        return 0.5 * (self.weighted_scores**2 - self.precisions.diagonal(axis1=1, axis2=2))

    @property
    def information(self) -> Array:
        """The expected information on D, (pooled, pooled)."""
        return 0.5 * np.einsum("nkl,nkl->kl", self.precisions, self.precisions)


class Quadratics:
    """The nodes' quadratic log-likelihoods around parameters that are the modes for the `variances`.

    `blocks` are the nodes' expected information on all terms, (nodes, terms, terms), and `gradient` is
    that of the log-likelihood in the coordinates x, (parameters,).

    Attributes
    ----------
    information : (nodes, pooled, pooled) array
        A.
    deviations, scores : (nodes, pooled) arrays
        d and r.
    regressions : dict
        For the column of each free constant, its (nodes, pooled) slopes on the pooled terms.
    """

    def __init__(
        self, layout: Layout, theta: Array, blocks: Array, gradient: Array, variances: Array
    ) -> None:
        columns = np.flatnonzero([term.pooled for term in layout.terms])
        information = blocks[:, columns[:, None], columns]
        self.regressions = {}
        # There is at most one in each equation, and the equations' information is orthogonal.
        for free in np.flatnonzero([term.by_node for term in layout.terms]).tolist():
            cross, own = blocks[:, free, columns], blocks[:, free, free, None]
            self.regressions[free] = cross / np.where(own > 0, own, np.inf)
            information -= cross[:, :, None] * self.regressions[free][:, None, :]
        stretch = pooled_stretch(layout, theta)
        self.information = np.ascontiguousarray(
            information * stretch[:, :, None] * stretch[:, None, :]
        )
        values = pooled_values(layout, theta)
        self.deviations = values - values.mean(axis=0)
        # At a bound, the part of the slope that the bound resists is no evidence of a spread.
        pulls = self.deviations / np.where(variances > 0, variances, np.inf)
        slopes = gradient[layout.pooled]
        is_held = theta[layout.pooled] <= layout.lowest[layout.pooled]
        slopes = np.where(is_held, np.maximum(slopes, pulls), slopes)
        self.scores = slopes + np.einsum("nkl,nl->nk", self.information, self.deviations)
        self._largest = np.where(layout.logged[layout.pooled[0]], _LARGEST_OF_LOGS, np.inf)

    def integrated(self, variances: Array) -> Integrated:
        """Return w, P and the log-determinants at D."""
        spreads, size = np.sqrt(variances), len(variances)
        # With S for the root of D, inverse(I + A D) = I - A S inverse(I + S A S) S, which is symmetric.
        half_scaled = self.information * spreads
        inverses, log_determinants = invert_blocks(spreads[:, None] * half_scaled + np.eye(size))
        shrinkage = np.eye(size) - half_scaled @ (inverses * spreads)
        weighted_scores = np.einsum("nkl,nl->nk", shrinkage, self.scores)
        return Integrated(weighted_scores, shrinkage @ self.information, log_determinants.sum())

    def best_variances(self, start: Array) -> tuple[Array, float]:
        """Return the D with the highest marginal likelihood, and its gain over `start`."""
        evaluated: list[tuple[float, Integrated]] = []

        def objective(variances: Array) -> tuple[float, Array]:
            found = self.integrated(variances)
            explained = np.sum(self.scores * found.weighted_scores, axis=0) @ variances
            value = 0.5 * float(explained - found.log_determinant)
            evaluated[1:] = [(value, found)]
            return value, found.slopes.sum(axis=0)

        def curvatures(variances: Array, gradient: Array, far: bool) -> Iterator[Array]:
            found = evaluated[-1][1]
            expected, scores = found.information, found.weighted_scores
            if not far:
                yield np.einsum("nk,nkl,nl->kl", scores, found.precisions, scores) - expected
            yield expected

        best = newton.maximise(objective, curvatures, start, np.zeros(len(start)), self._largest)
        most_information = self.information.diagonal(axis1=1, axis2=2).max(axis=0)
        variances = np.where(best.point * most_information < _NEGLIGIBLE, 0.0, best.point)
        return variances, best.value - evaluated[0][0]
