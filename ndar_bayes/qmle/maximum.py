"""A maximum of the likelihood, with its covariances, its warnings and its information criterion.

Li and Wang (2024) define BIC = -2 log-likelihood + k ln T, for k parameters and T periods. With pooled
coefficients the likelihood is the marginal one, and k counts their centres and spreads.

Where nodes move together, a likelihood that takes them for independent counts the same evidence many
times. The robust BIC, which is the composite likelihood BIC of Gao and Song (2010), therefore replaces k by
trace(B M), for the bread B and the clustered meat M of `covariance`.
"""

import math
from dataclasses import replace
from functools import cached_property

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.qmle.doubts import find_doubts, incidental_bias
from ndar_bayes.qmle.mixed.covariance import PooledCovariances
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.qmle.peaks import NEAR_PEAK, SAME_HEIGHT
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt


def bic(loglikelihood: float, parameters: float, periods: int) -> float:
    """Return the paper's BIC."""
    return -2.0 * loglikelihood + parameters * math.log(periods)


class Maximum:
    """The estimate behind a `Fit`. `theta` is scaled; the log-likelihood is in the user's units.

    `highest` is the highest local maximum known. It is given when `optimum` comes from another optimiser
    or from a saved file, and so may be a lower one.
    """

    draws = None
    calibration = None
    sampler_doubts: tuple[Doubt, ...] = ()

    def __init__(
        self, likelihood: Likelihood, optimum: Optimum, highest: Optimum | None = None
    ) -> None:
        self.likelihood = likelihood
        self.optimum = optimum
        self.theta = optimum.point
        self.covariances = Covariances(likelihood, self.theta)
        if optimum.pooling is not None:
            self.covariances = PooledCovariances(likelihood, self.theta, optimum.pooling.spreads)
        self.loglikelihood = optimum.value + likelihood.nobs * likelihood.shift
        self.bic = self.criterion(likelihood.layout.estimated)
        self._highest = highest or optimum

    def criterion(self, parameters: float) -> float:
        """Return the paper's BIC for this number of parameters."""
        return bic(self.loglikelihood, parameters, len(self.likelihood.active))

    @cached_property
    def effective_parameters(self) -> float:
        """The count of the robust BIC, trace(B M)."""
        return self.covariances.effective_parameters

    def interval_doubts(self, cov_type: str, bandwidth: int | None = None) -> list[Doubt]:
        """Say where the intervals of a covariance do not hold."""
        covariances = self.covariances.with_bandwidth(cov_type, bandwidth)
        return covariances.doubts(cov_type) + incidental_bias(covariances, cov_type)

    @cached_property
    def on_boundary(self) -> Array:
        """Which estimates lie on the edge of their range, (parameters,) bool."""
        layout = self.likelihood.layout
        return (self.theta <= layout.lowest) | (self.theta >= layout.highest)

    @cached_property
    def near_peaks(self) -> list["Maximum"]:
        """The other local maxima that are not significantly below the highest; usually none."""
        return [
            Maximum(self.likelihood, replace(peak, lower_peaks=()))
            for peak in (self._highest, *self._highest.lower_peaks)
            if self._highest.value - peak.value < NEAR_PEAK
            and abs(peak.value - self.optimum.value) >= SAME_HEIGHT
        ]

    @cached_property
    def doubts(self) -> list[Doubt]:
        """The reasons not to rely on it."""
        return find_doubts(self.likelihood, self.optimum, self._highest)
