"""The model's covariance of one period's shocks, given the periods before it.

The errors have the standard deviations sqrt(h) and the correlations R of the dependence. The standard
deviations of their squares are proportional to h. If the innovations are jointly t with nu degrees of
freedom, the correlation of two squares is

    R^2 + (1 - R^2) / (nu - 1),

which follows from the fourth moments of an elliptical distribution (Muirhead 1982, section 1.6). Normal
innovations give R^2. The fourth moments do not exist below nu = 4, so the limit at 4 is used there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
import pandas as pd

from ndar_bayes.connectedness.decomposition import impacts_of
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.checks import STALE_RUN
from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ModelShocks:
    """The shocks of the equation `of`. Columns are positions among the data's periods."""

    likelihood: Likelihood
    second_step: SecondStep | None
    of: str

    def in_periods(self, theta: Array, columns: Array) -> Iterator[Array]:
        """Yield the impacts of each of some rising columns."""
        own = repeat(self.likelihood.layout.law_at(theta).dependence)
        dependences = self.second_step.dependences(columns) if self.second_step else own
        for variances, dependence in zip(
            self._variances(theta, columns), dependences, strict=False
        ):
            yield self._impacts(theta, variances, dependence)

    def draws(self, thetas: Array, column: int, generator: np.random.Generator) -> Iterator[Array]:
        """Yield one period's impacts for each of (draws, parameters), with draws of any copula."""
        copulas = (
            self.second_step.drawn_dependences(column, generator) if self.second_step else None
        )
        for theta in thetas:
            dependence = (
                next(copulas) if copulas else self.likelihood.layout.law_at(theta).dependence
            )
            yield self._impacts(theta, self._variances(theta, np.array([column]))[0], dependence)

    def _variances(self, theta: Array, columns: Array) -> Array:
        """Return h, (columns, nodes). A short gap keeps the last one, and an absent node has zero."""
        first = max(columns[0] - STALE_RUN, 0)
        recent = pd.DataFrame(self.likelihood.moments(theta)[1][:, first : columns[-1] + 1].T)
        return np.nan_to_num(recent.ffill(limit=STALE_RUN).to_numpy()[columns - first])

    def _impacts(self, theta: Array, variances: Array, dependence: Dependence) -> Array:
        correlation = dependence.correlation(len(variances))
        if self.of == "mean":
            return impacts_of(np.sqrt(variances), correlation)
        nu = max(dependence.shared_nu(self.likelihood.layout.law_at(theta).marginal), 4.0)
        return impacts_of(variances, correlation**2 + (1.0 - correlation**2) / (nu - 1.0))
