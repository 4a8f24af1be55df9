"""Innovations that are whole past periods of residuals, drawn with replacement.

This is filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999). A node's residuals
are split into their standard deviation s and innovations of variance 1. The innovations drive the model,
and s multiplies only the shocks that are reported, which corrects a node's variance if the model gets it
wrong. Inside the recursion, s would multiply the persistence by s^2, and could make the forecast explode.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndar_bayes.data.imputation import impute
from ndar_bayes.diagnostics.law_checks import by_node
from ndar_bayes.equations.conditioning import AnyCorrelation, Conditional, EquallyCorrelated
from ndar_bayes.equations.dependence import Dependence, Shape
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array

# From fewer values, a node's standard deviation has an error of more than a sixth.
FEWEST_VALUES = 20


@dataclass(frozen=True, eq=False)
class ResampledPeriods(Dependence):
    """Past periods to draw from.

    Attributes
    ----------
    periods : (T, nodes) array
        Standardised by node, without gaps.
    deviations, counts : (nodes,) arrays
        Each node's s, and how many of its residuals were observed.
    """

    is_symmetric = False
    description = "resampled periods of residuals"
    periods: Array
    deviations: Array
    counts: Array

    @cached_property
    def _root(self) -> Array:
        """A square root of R, with min(T, nodes) rows."""
        return np.linalg.qr(self.periods, "r") / np.sqrt(len(self.periods))

    @cached_property
    def _correlation(self) -> Array:
        return self._root.T @ self._root

    def correlation(self, nodes: int) -> Array:
        return self._correlation

    def variance_of_sum(self, exposures: Array) -> Array:
        return np.sum((self._root @ exposures) ** 2, axis=-2)

    def draw(
        self, marginal: Marginal, shape: Shape, generator: np.random.Generator, first_path: int
    ) -> Array:
        steps, _, paths = shape
        chosen = generator.integers(len(self.periods), size=(steps, paths))
        # The first step takes every period equally often, so its distribution is exact.
        chosen[0] = np.arange(first_path, first_path + paths) % len(self.periods)
        return self.periods[chosen].swapaxes(1, 2)

    def given(self, is_known: Array, marginal: Marginal) -> Conditional:
        periods, nodes = self.periods.shape
        total = self.variance_of_sum(np.ones((nodes, 1))).item()
        # Identical nodes would give a mean correlation of 1, at which R has no inverse.
        mean = float(np.clip((total - nodes) / max(nodes * (nodes - 1), 1), 0.0, 0.999))
        if nodes >= periods:
            return EquallyCorrelated(mean, is_known, np.inf)
        # A regression on the sample's correlations fits the share nodes / periods of noise, so they are
        # shrunk by as much towards their mean.
        share, target = nodes / periods, mean + (1.0 - mean) * np.eye(nodes)
        return AnyCorrelation((1.0 - share) * self._correlation + share * target, is_known, np.inf)

    def keeps_marginal(self, marginal: Marginal, terms: int) -> bool:
        return False

    @property
    def scales(self) -> Array:
        return self.deviations

    @property
    def cases(self) -> Array:
        return self.counts

    def paths_for(self, count: int) -> int:
        return math.ceil(count / len(self.periods)) * len(self.periods)


def resampled_periods(likelihood: Likelihood, theta: Array, seed: int) -> ResampledPeriods:
    """Return the standardised residuals at `theta`, centred by node and with their gaps filled."""
    generator = np.random.default_rng((seed, 1))
    residual, variance = likelihood.moments(theta)
    columns = likelihood.first + likelihood.active
    observed = likelihood.mask[:, columns]
    residuals = np.nan_to_num(residual / np.sqrt(variance))[:, columns]
    counts = observed.sum(axis=1)
    values = by_node(residuals, observed)
    deviations = np.sum(values * residuals, axis=1) / np.maximum(counts, 1)
    known = counts >= min(FEWEST_VALUES, counts.max())
    values[known] = impute(values[known], observed[known], generator)
    deviations *= values.std(axis=1)
    for node in np.flatnonzero(~known):
        # The node has too few residuals, so it keeps the model's scale and borrows other nodes' residuals.
        donors = generator.choice(np.flatnonzero(known), len(columns))
        values[node] = values[donors, np.arange(len(columns))]
        deviations[node] = 1.0
    values = by_node(values, np.ones(values.shape, bool))
    return ResampledPeriods(np.ascontiguousarray(values.T), deviations, counts)
