"""The covariances of a fit with pooled coefficients.

They are those of the errors of prediction: the conditional modes less the nodes' true values. With H for
the information and L for the curvature of the penalty, the bread is B = inverse(H + L) (Henderson 1975).
The nodes' values are themselves random, which adds L to any meat M:

    V = B M B + B L B.

A centre is the average of its nodes' values, and misses the true centre by a further D / N in variance.
Estimating D adds 2 P (1 - D P)^2 Var(D) to a node's variance (Prasad and Rao 1990), with P from `spreads`.
"""

from functools import cached_property
from typing import Self

import numpy as np

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import (
    Bordered,
    BorderedInverse,
    Inverse,
    Matrix,
    plus_diagonal,
    selection_matrix,
)
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances
from ndar_bayes.qmle.mixed.centres import WithCentres
from ndar_bayes.qmle.mixed.estimation import Expansion
from ndar_bayes.qmle.mixed.pooling import pooled_stretch, pooled_values
from ndar_bayes.qmle.mixed.spreads import Integrated
from ndar_bayes.support.arrays import Array

# All nodes together then leave a scaled centre with a standard error of 1.
_LEAST_INFORMATION = 1.0


def _products_of_deviations(values: Array, weights: Array) -> Array:
    """Centre (nodes, pooled, m) values over the nodes, and return their weighted (m, m) products."""
    deviations = (values - values.mean(axis=0)) * np.sqrt(weights)[..., None]
    stacked = deviations.reshape(-1, values.shape[2])
    return stacked.T @ stacked


class PooledCovariances(Covariances):
    """The covariances at conditional modes, for scaled (pooled,) `spreads`."""

    def __init__(
        self, likelihood: Likelihood, theta: Array, spreads: Array, are_known: bool = False
    ) -> None:
        super().__init__(likelihood, theta)
        self.spreads, self._variances, self._are_known = spreads, spreads**2, are_known
        self._precisions = 1.0 / np.where(spreads > 0, spreads**2, np.inf)
        self._common_errors: dict[tuple[str, int], Array] = {}
        self._stretch = pooled_stretch(likelihood.layout, theta)

    def given_spreads(self, spreads: Array) -> Self:
        """Return the covariances at the same point if the spreads were known to be these."""
        other = type(self)(self.likelihood, self.theta, spreads, are_known=True)
        # The products of the data do not depend on the spreads, and a chosen bandwidth must stay.
        kept = {"_papers", "_observed_information", "_cell_products", "scores", "bandwidth"}
        vars(other).update({name: vars(self)[name] for name in kept & set(vars(self))})
        return other

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self.likelihood, self.theta, self._variances)

    @property
    def integrated(self) -> Integrated:
        """The linear mixed model of the nodes at the estimate."""
        return self._expansion.integrated

    def excess_noise(self, cov_type: str) -> Array:
        """Return the variance of the noise in w less the model's, summed over the nodes, (pooled,).

        Only differences between nodes count. Shared shocks make these less noisy, since they move all
        nodes' estimates alike. Heavy tails make those of the variance's terms more noisy.
        """
        layout, precisions = self.likelihood.layout, self.integrated.precisions
        if cov_type == "classic":
            return np.zeros(len(self.spreads))
        by_period = self.scores.T
        scores = by_period[layout.pooled]
        for free, slopes in self._expansion.quadratics.regressions.items():
            scores -= slopes[:, :, None] * by_period[layout.slots[:, free], None]
        scores -= scores.mean(axis=2, keepdims=True)
        # The factor inverse(I + A D) equals I - P D.
        shrinkage = np.eye(len(self.spreads)) - precisions * self._variances
        weighted = (shrinkage * self._stretch[:, None, :]) @ scores
        diagonal = precisions.diagonal(axis1=1, axis2=2)
        shares = diagonal / np.maximum(diagonal.sum(axis=0), 1e-300)
        weighted -= shares[:, :, None] * weighted.sum(axis=0)
        pieces = self._pieces(weighted.reshape(layout.pooled.size, -1), cov_type)
        observed = np.sum(pieces**2, axis=1).reshape(diagonal.shape).sum(axis=0)
        expected = np.einsum("nkl,nkl->k", shrinkage, precisions)
        return observed - expected * (1.0 - np.sum(shares**2, axis=0))

    def inverse(self, information: Matrix, names: list[str] | None = None) -> Inverse:
        """Invert in the standardised deviations u, whose penalty is the identity at any spread."""
        layout = self.likelihood.layout
        relative = self._stretch / self._stretch.mean(axis=0)
        to_theta = WithCentres(layout, self._stretch * np.sqrt(self._variances), relative)
        penalty = np.zeros(layout.size + len(self._variances))
        penalty[layout.pooled] = 1.0
        penalised = plus_diagonal(to_theta.information(information), penalty)
        inverse = super().inverse(penalised, layout.names + layout.names_in_role("centre"))
        assert isinstance(inverse, BorderedInverse)
        return to_theta.covariance(inverse)

    def _variances_given_others(self, information: Array) -> Array:
        """Give a pooled parameter the variance of its centre, and that of its own deviation."""
        pooled = self.likelihood.layout.pooled
        variances = super()._variances_given_others(information)
        own = self._variances * self._stretch**2
        variances[pooled] = super()._variances_given_others(information[pooled].sum(axis=0))
        variances[pooled] += own / (1.0 + own * information[pooled])
        return variances

    @cached_property
    def unconstrained(self) -> Array:
        """The estimate one Newton step on, ignoring bounds. Only parameters on a bound have a slope."""
        layout = self.likelihood.layout
        gradient = self.likelihood.value_and_gradient(self.theta)[1]
        values = pooled_values(layout, self.theta)
        gradient[layout.pooled] -= (values - values.mean(axis=0)) * self._precisions / self._stretch
        on_bound = (self.theta <= layout.lowest) | (self.theta >= layout.highest)
        return self.theta + self.bread @ (gradient * on_bound)

    @cached_property
    def _from_estimating_spreads(self) -> Array:
        """Prasad and Rao's term for each deviation from a centre, (nodes, pooled)."""
        if self._are_known:
            return np.zeros(self._stretch.shape)
        precisions = self.integrated.precisions.diagonal(axis1=1, axis2=2)
        # The other spreads are taken as known, since collinear terms make their joint error huge.
        information = self.integrated.information.diagonal()
        # An omega near zero says nothing of its logarithm, whose spread then stays at zero.
        is_informed = precisions.sum(axis=0) > _LEAST_INFORMATION
        of_variances = 1.0 / np.where(is_informed, information, np.inf)
        return 2.0 * precisions * (1.0 - self._variances * precisions) ** 2 * of_variances

    def matrix(self, cov_type: str, contrasts: Array | None = None) -> Array:
        """Return one of the `COV_TYPES` for all parameters, or for (parameters, m) combinations."""
        contrasts = np.eye(len(self.theta)) if contrasts is None else contrasts
        pooled, stretch = self.likelihood.layout.pooled, self._stretch[:, :, None]
        found = super().matrix(cov_type, contrasts)
        if cov_type != "classic":
            sides = (self.bread @ contrasts)[pooled] / stretch
            found += _products_of_deviations(sides, self._precisions)
        if not self._are_known:
            weights = self._from_estimating_spreads
            found += _products_of_deviations(contrasts[pooled] * stretch, weights)
        return found

    def _variances_of(self, cov_type: str) -> Array:
        found, added = super()._variances_of(cov_type), self._from_estimating_spreads
        # A deviation from the average has this variance, if those from the centre are independent.
        added = (1.0 - 2.0 / len(added)) * added + added.mean(axis=0) / len(added)
        found[self.likelihood.layout.pooled] += added * self._stretch**2
        return found if cov_type == "classic" else found + self._from_nodes

    @cached_property
    def _from_nodes(self) -> Array:
        """The diagonal of B L B. L is a diagonal matrix, less one term of rank one for each centre."""
        layout, bread = self.likelihood.layout, self.bread
        assert isinstance(bread, BorderedInverse)
        roots = np.sqrt(self._precisions) / self._stretch
        diagonal, vectors = np.zeros(layout.size), np.zeros((layout.size, roots.shape[1]))
        diagonal[layout.pooled] = roots**2
        vectors[layout.pooled, np.arange(roots.shape[1])] = roots / np.sqrt(len(roots))
        around = bread.around(Bordered.of_diagonal(diagonal, bread.local))
        return around - np.sum((bread @ vectors) ** 2, axis=1)

    @property
    def _typical_stretch(self) -> Array:
        """The derivative of each centre, on its parameter's scale, in c."""
        return np.exp(np.log(self._stretch).mean(axis=0))

    @property
    def between_nodes(self) -> Array:
        """For each of the layout's `common_names`, the variance from the nodes' being only a sample."""
        of_centres = self._variances * self._typical_stretch**2 / len(self._stretch)
        return np.append(super().between_nodes, of_centres)

    def _common_matrix(self, cov_type: str) -> Array:
        """Return the covariance of the shared parameters and the centres."""
        layout = self.likelihood.layout
        nodes, count = layout.pooled.shape
        averages = np.zeros((layout.size, count))
        averages[layout.pooled, np.arange(count)] = self._typical_stretch / (nodes * self._stretch)
        contrasts = np.hstack([selection_matrix(layout.shared), averages])
        return self.matrix(cov_type, contrasts) + np.diag(self.between_nodes)

    def common_errors(self, cov_type: str) -> Array:
        """Return the scaled standard errors of the shared parameters, and then of the centres."""
        key = cov_type, self.bandwidth if cov_type == OVER_TIME else 0
        if key not in self._common_errors:
            variances = self._common_matrix(cov_type).diagonal()
            self._common_errors[key] = np.sqrt(np.maximum(variances, 0.0))
        return self._common_errors[key]

    def common_sample_sizes(self, cov_type: str) -> Array:
        """Return what `sample_sizes` does for the shared parameters, and then for the centres."""
        sizes = self.sample_sizes(cov_type)[self.likelihood.layout.pooled[0]]
        # Where the nodes differ, they are the sample from which the centre is known.
        nodes = np.count_nonzero(self.likelihood.mask.any(axis=1))
        sizes = np.where(self._variances > 0, np.minimum(sizes, nodes), sizes)
        return np.append(super().common_sample_sizes(cov_type), sizes)

    @property
    def effective_parameters(self) -> float:
        """The count of the robust BIC, in which each spread counts once.

        The marginal likelihood has already charged for the nodes' deviations. So this is the count with
        all spreads at zero, but with the shared parameters and centres counted at the actual spreads.
        """
        # These are computed first, so that both copies share them.
        scores, bread = self.scores, self.bread
        actual, tied = self.given_spreads(self.spreads), self.given_spreads(0.0 * self.spreads)
        actual.bread = bread
        assert isinstance(tied.bread, BorderedInverse)
        count = tied.bread.sum_of_squares(scores) + len(self.spreads)
        return count + actual.common_count - tied.common_count

    @property
    def common_count(self) -> float:
        """The trace of inverse(C) V, for the classic and the clustered common covariances."""
        classic, clustered = (self._common_matrix(each) for each in ("classic", "clustered"))
        scales = np.outer(classic.diagonal(), classic.diagonal()) ** -0.5
        return float(np.sum(np.linalg.pinv(classic * scales, hermitian=True) * clustered * scales))
