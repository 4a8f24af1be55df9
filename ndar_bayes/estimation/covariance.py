"""The four covariances of an estimate: bread, or bread x meat x bread."""

from functools import cached_property

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing, one_of, warn
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood

COV_TYPES = ("classic", "sandwich", "robust", "clustered")
# The smallest eigenvalue allowed in an information matrix scaled to a unit diagonal.
_SINGULAR = 1e-11
# With fewer periods than this, clustered standard errors are known to be too small.
_FEW_PERIODS = 50


def invert(information: Array, names: list[str]) -> Array:
    """Invert an information matrix, or name the parameters that the data cannot tell apart."""
    diagonal = np.diag(information)
    involved = ~(diagonal > 0) | ~np.isfinite(diagonal)
    if not involved.any():
        scales = np.outer(diagonal**-0.5, diagonal**-0.5)
        roots, vectors = np.linalg.eigh(information * scales)
        if roots[0] > _SINGULAR:
            return (vectors / roots) @ vectors.T * scales
        involved = np.abs(vectors[:, roots <= _SINGULAR]).max(axis=1) > 0.05
    raise NDARError(
        "The information matrix is singular: the data cannot determine "
        f"{listing(np.array(names)[involved], 8)}. Look for copied or constant series, or a "
        "network without links; otherwise lower the order."
    )


class Covariances:
    """The covariances of the scaled parameters at one point, each computed when first needed."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self.likelihood, self.theta = likelihood, theta
        self._matrices: dict[str, Array] = {}

    @cached_property
    def _gamma(self) -> tuple[Array, Array]:
        return curvature.papers_sandwich(self.likelihood, self.theta)

    def require_identified(self) -> None:
        """Refuse regressors that the data cannot tell apart, whatever the law of the errors."""
        layout = self.likelihood.layout
        size = int(np.sum(layout.kinds != "shape"))
        invert(self._gamma[0][:size, :size], layout.names[:size])

    @cached_property
    def scores(self) -> Array:
        """The scores of each period, (T, parameters)."""
        return curvature.period_scores(self.likelihood, self.theta)

    @cached_property
    def bread(self) -> Array:
        """The inverse information: the paper's for its own likelihood, else the observed."""
        names = self.likelihood.layout.names
        if self.likelihood.specification.papers_law:
            return invert(self._gamma[0], names)
        try:
            return invert(curvature.observed_information(self.likelihood, self.theta), names)
        except NDARError:
            bread = invert(self.scores.T @ self.scores, names)
        warn(
            "The log-likelihood is not concave at the estimate, so standard errors come from the "
            "scores alone and are rough. Use more data or a lower order, or sample the posterior."
        )
        return bread

    @cached_property
    def unconstrained(self) -> Array:
        """The estimate one Newton step on, ignoring bounds. It is normal even on a boundary."""
        return self.theta + self.bread @ self.likelihood.value_and_gradient(self.theta)[1]

    def meat(self, cov_type: str) -> Array:
        """Return the estimated variance of the total score, (parameters, parameters)."""
        specification = self.likelihood.specification
        if cov_type == "sandwich" and specification.papers_law:
            return self._gamma[1]
        if cov_type == "robust" or (cov_type == "sandwich" and not specification.common_shock):
            return curvature.cell_score_products(self.likelihood, self.theta)
        return self.scores.T @ self.scores

    def matrix(self, cov_type: str) -> Array:
        """Return one of the `COV_TYPES`, (parameters, parameters)."""
        if one_of(cov_type, "cov_type", COV_TYPES) not in self._matrices:
            bread = self.bread
            found = bread if cov_type == "classic" else bread @ self.meat(cov_type) @ bread
            self._matrices[cov_type] = 0.5 * (found + found.T)
        return self._matrices[cov_type]

    def errors(self, cov_type: str) -> Array:
        """Return the scaled standard errors, (parameters,)."""
        return np.sqrt(np.maximum(np.diag(self.matrix(cov_type)), 0.0))

    def warn_if_few_periods(self, cov_type: str) -> None:
        """Warn when a covariance rests on the scores of too few periods."""
        periods = len(self.likelihood.active)
        by_period = cov_type == "clustered" or (
            cov_type == "sandwich" and self.likelihood.specification.common_shock
        )
        if by_period and periods < _FEW_PERIODS:
            warn(
                f"The {cov_type} covariance rests on only {periods} periods, and with fewer than "
                f"{_FEW_PERIODS} its intervals tend to be too narrow. Use a longer sample."
            )
