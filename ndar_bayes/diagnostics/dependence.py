"""Whether residuals move together or have heavy tails, and what that does to intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.bayes.calibration.obstacles import obstacle
from ndar_bayes.diagnostics.law_checks import CORRELATION, SIZES, against_law, by_node
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, widening_for
from ndar_bayes.support.advice import Advice, Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# Statistics are standard normal under the null. The threshold is high, as every summary tests them.
_SIGNIFICANT = 3.5
# Intervals that should be less than this much wider are not worth a warning.
_MATERIAL_WIDENING = 1.1
_MISFIT_REASON = "one common shock does not capture all of the dependence and tails"
_OVER_TIME_REASON = (
    "the scores are correlated over time, as when volatility lasts longer than the model allows"
)


@dataclass(frozen=True, repr=False)
class ResidualChecks(Displayed):
    """Tests of the standardised residuals for dependence across nodes and for heavy tails.

    Attributes
    ----------
    mean_correlation, cd : float
        The mean correlation between the residuals of two nodes, and Pesaran's CD statistic, which is
        standard normal if the nodes are independent.
    size_correlation, size_cd : float
        The same for the absolute residuals, which reveal shared volatility.
    skewness, kurtosis : float
        Those of all residuals together. They are 0 and 3 for normal errors.
    nobs : int
        The number of observations.
    """

    mean_correlation: float
    cd: float
    size_correlation: float
    size_cd: float
    skewness: float
    kurtosis: float
    nobs: int
    # These tests are slow, and only the summary needs them.
    _against_law: Callable[[], pd.DataFrame] | None = field(default=None, compare=False)

    @property
    def dependent(self) -> bool:
        """Whether the nodes clearly share shocks."""
        return abs(self.cd) > _SIGNIFICANT or self.size_cd > _SIGNIFICANT

    @property
    def heavy_tailed(self) -> bool:
        """Whether the tails are clearly heavier than the normal's."""
        return self._kurtosis_statistic > _SIGNIFICANT and self.kurtosis > 3.4

    @property
    def _kurtosis_statistic(self) -> float:
        return (self.kurtosis - 3.0) / math.sqrt(24.0 / self.nobs)

    def summary(self) -> Summary:
        """Test each measure against the fitted error distribution.

        Returns
        -------
        Summary
            One row for each measure, with its `value`, its value under the `null`, `z` and `p_value`.
            Unless the errors are normal and independent, it also has the measure of the `normal_scores`.
        """
        rows = {
            CORRELATION: (self.mean_correlation, 0.0, self.cd),
            SIZES: (self.size_correlation, 0.0, self.size_cd),
            "skewness": (self.skewness, 0.0, self.skewness / math.sqrt(6.0 / self.nobs)),
            "kurtosis": (self.kurtosis, 3.0, self._kurtosis_statistic),
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["value", "null", "z"]).rename_axis(
            "measure"
        )
        note = "The null is that of normal errors, independent across nodes."
        if self._against_law is not None:
            table.insert(1, "normal_scores", np.nan)
            table.update(self._against_law())
            note = (
                "The null is the fitted error distribution. Where normal scores are shown, the test uses "
                "them: they are the residuals, transformed to be normal under that distribution."
            )
        table["p_value"] = 2.0 * special.ndtr(-table["z"].abs())
        formats: dict[str, Any] = dict.fromkeys(table, 3) | {"z": 1, "p_value": text.p_value}
        return Summary("Residual checks", table, {}, [note], formats)


def check_residuals(likelihood: Likelihood, theta: Array) -> ResidualChecks:
    """Measure dependence in time linear in the number of observations.

    Within a period, the products over all pairs sum to (total^2 - sum of squares) / 2. Pooling
    them gives Pesaran's statistic exactly without gaps, and weights pairs by overlap with gaps.
    """
    counts = likelihood.cells.counts
    totals, squares = np.zeros((2, len(counts))), np.zeros(2)
    powers = np.zeros(3)
    for part in likelihood.parts:
        z = likelihood.standardised(part, theta)[0]
        square = z * z
        powers += square.sum(), np.sum(square * z), np.sum(square * square)
        both = by_node(np.stack([z, np.abs(z)]), part.mask)
        totals += both.sum(axis=1)
        squares += np.sum(both**2, axis=(1, 2))
    pairs = float(np.sum(counts * (counts - 1.0)) / 2.0) or math.nan
    level, size = ((np.sum(totals**2, axis=1) - squares) / 2.0).tolist()
    second, third, fourth = (powers / likelihood.nobs).tolist()
    root = math.sqrt(pairs)
    dependence = level / pairs, level / root, size / pairs, size / root
    shape = third / second**1.5, fourth / second**2
    tests = None if likelihood.law.is_papers else partial(against_law, likelihood, theta)
    return ResidualChecks(*dependence, *shape, likelihood.nobs, tests)


def _shortfall(covariances: Covariances, shown: str, better: str, bayesian: bool = False) -> float:
    """Return the largest ratio of the better interval to the one shown."""
    # Among hundreds of nodes' own parameters, some ratio is large by chance, so they are left out.
    spread = partial(_posterior_widths, covariances) if bayesian else covariances.common_errors
    ratios = np.nan_to_num(spread(better) / spread(shown))
    return float(np.max(ratios * (_off_zero(covariances) if bayesian else 1.0)))


def _off_zero(covariances: Covariances) -> Array:
    """Mark the shared parameters and centres that are not at zero, where normal approximations fail."""
    layout = covariances.likelihood.layout
    return layout.common_of(covariances.theta > layout.lowest) > 0


def _posterior_widths(covariances: Covariances, cov_type: str) -> Array:
    """Return the 95% widths of normals truncated at zero, which grow more slowly than the errors."""
    layout, theta = covariances.likelihood.layout, covariances.theta
    centre = np.where(theta <= layout.lowest, np.minimum(covariances.unconstrained, theta), theta)
    errors = covariances.common_errors(cov_type)
    kept = special.log_ndtr(layout.common_of(centre - layout.lower) / errors)
    return errors * (
        special.ndtri_exp(kept + np.log(0.975)) - special.ndtri_exp(kept + np.log(0.025))
    )


def _misfit(covariances: Covariances) -> bool:
    """Tell whether the scores vary more between periods than the likelihood says, beyond chance."""
    compared = _off_zero(covariances)
    influence = covariances.likelihood.layout.common_of(covariances.influence)[compared] ** 2
    expected = (covariances.common_errors("classic") ** 2 - covariances.between_nodes)[compared]
    excess = influence.sum(axis=1) - expected
    error = np.sqrt(influence.shape[1] * influence.var(axis=1))
    return bool(np.any((excess > 2.5 * error) & (excess > 0.4 * expected)))


def safest_covariance(covariances: Covariances) -> str:
    """Return "clustered", or Driscoll and Kraay's covariance where the scores call for it."""
    if (
        covariances.correlated_over_time
        and _shortfall(covariances, "clustered", OVER_TIME) > _MATERIAL_WIDENING
    ):
        return OVER_TIME
    return "clustered"


def narrow_intervals(
    checks: ResidualChecks, covariances: Covariances, shown: str, draws: Array | None = None
) -> list[Doubt]:
    """Warn if the intervals of the `shown` covariance are materially too narrow, and say by how much.

    A posterior passes its scaled `draws`, (draws, parameters).
    """
    bayesian = draws is not None
    if not (causes := _causes(checks, covariances, shown, bayesian)):
        return []
    needed = max(causes, key=["sandwich", "clustered", OVER_TIME].index)
    if needed == "sandwich" and checks.dependent:
        needed = "clustered"
    ratio, name = _total_shortfall(covariances, shown, needed, draws)
    remedy = _remedy(needed, bayesian)
    if "sandwich" in causes:
        remedy += Message(", and consider <errors>", errors="t")
    remedy += "."
    if bayesian and (reason := obstacle(covariances, needed)):
        remedy = "The posterior cannot be calibrated. " + reason
    message = f"The intervals are up to {ratio:.1f} times too narrow ({name}): "
    message += "; and ".join(causes.values()) + ". " + remedy
    return [Doubt("narrow intervals", message, subject=["the intervals"])]


def _total_shortfall(
    covariances: Covariances, shown: str, needed: str, draws: Array | None
) -> tuple[float, str]:
    """Return the largest ratio of whole 95% intervals, as `compare_uncertainty` shows them."""
    layout = covariances.likelihood.layout

    def widening(cov_type: str) -> Array:
        return np.nan_to_num(widening_for(covariances.common_sample_sizes(cov_type)), nan=1.0)

    if draws is None:
        ratios = covariances.common_errors(needed) / covariances.common_errors(shown)
        ratios /= widening(shown)
    else:
        widths = np.ptp(np.quantile(layout.common_of(draws.T), [0.025, 0.975], axis=1), axis=0)
        # The draws give the nodes' average, and a centre is less certain than that.
        widths = np.hypot(widths, 2.0 * special.ndtri(0.975) * np.sqrt(covariances.between_nodes))
        ratios = _posterior_widths(covariances, needed) / widths * _off_zero(covariances)
    ratios = np.nan_to_num(ratios * widening(needed))
    return float(ratios.max()), layout.common_names[int(ratios.argmax())]


def _causes(
    checks: ResidualChecks, covariances: Covariances, shown: str, bayesian: bool
) -> dict[str, str]:
    """Return why the intervals are too narrow, by the covariance that corrects each cause."""
    law, found = covariances.likelihood.law, {}
    if shown == OVER_TIME:
        return {}
    if not law.independent:
        if shown == "classic" and _misfit(covariances):
            found["clustered"] = _MISFIT_REASON
    else:
        may_be_narrow = checks.dependent and shown != "clustered"
        if (
            may_be_narrow
            and _shortfall(covariances, shown, "clustered", bayesian) > _MATERIAL_WIDENING
        ):
            found["clustered"] = f"the residuals move together ({_evidence(checks)})"
        if checks.heavy_tailed and shown == "classic" and not law.marginal.heavy_tails:
            found["sandwich"] = f"the residuals have heavy tails (kurtosis {checks.kurtosis:,.1f})"
    if safest_covariance(covariances) == OVER_TIME:
        found[OVER_TIME] = _OVER_TIME_REASON
    return found


def _remedy(cov_type: str, bayesian: bool) -> Message:
    if not bayesian:
        return Message("Use <it>", it=Advice("cov_type", cov_type, f'fit(cov_type="{cov_type}")'))
    if cov_type == "clustered":
        return Message("Use <it>", it=Advice("calibrate", True, "posterior.calibrate()"))
    return Message(
        "Use <it>", it=Advice("cov_type", cov_type, f'posterior.calibrate("{cov_type}")')
    )


def _evidence(checks: ResidualChecks) -> str:
    if abs(checks.cd) > _SIGNIFICANT:
        return f"mean correlation {checks.mean_correlation:.2f}, Pesaran's CD {checks.cd:,.1f}"
    return (
        f"mean correlation of their sizes {checks.size_correlation:.2f}, CD {checks.size_cd:,.1f}"
    )


def needed_covariance(checks: ResidualChecks, covariances: Covariances) -> tuple[str, str]:
    """Return the simplest covariance that holds for this data, and the reason as a clause."""
    law = covariances.likelihood.law
    heavy = checks.heavy_tailed and not law.marginal.heavy_tails
    if safest_covariance(covariances) == OVER_TIME:
        return OVER_TIME, _OVER_TIME_REASON
    if not law.independent:
        if _misfit(covariances):
            return "clustered", _MISFIT_REASON
        return "classic", "the common shock accounts for how the nodes move together"
    if checks.dependent and _shortfall(covariances, "sandwich", "clustered") > _MATERIAL_WIDENING:
        caveat = (
            ". With tails this heavy, even these are a little too narrow for the variance terms"
        )
        return "clustered", f"the residuals move together ({_evidence(checks)}){caveat * heavy}"
    if heavy:
        return "sandwich", f"the residuals have heavy tails (kurtosis {checks.kurtosis:,.1f})"
    return "classic", (
        "the residuals show no dependence across nodes that matters, and no heavier tails than assumed"
    )
