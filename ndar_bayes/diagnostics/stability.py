"""Nyblom's (1989) test that the parameters are constant, in the form of Hansen (1992).

Let s[t] be the score of period t, summed over the nodes, and S[t] the sum of those up to t. If the
parameters are constant, S wanders around zero. If one changes, its S leaves zero and returns only at the
end. With V for the sum of s s' over the periods, the statistic is

    L = sum over t of w[t] S[t]' inverse(V) S[t].

The weight w[t] is the period's share of the observations, which is 1 / T without gaps. The test of one
parameter takes its own entries of S and V. With k parameters, L tends to the sum over j of independent
chi-square(k) variables divided by (pi j)^2.

Summing over the nodes first allows for any dependence within a period. The scores of a term at zero do not
sum to zero, so all scores are centred.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array

JOINT = "joint"
# With fewer periods a score's sum is far from a Brownian bridge, and the test hardly ever rejects.
_FEWEST_PERIODS, _PERIODS_A_PARAMETER = 20, 3
# The limit's later terms are replaced by their mean. Their standard deviation is under 0.2% of the whole.
_TERMS = 50


@dataclass(frozen=True, repr=False, eq=False)
class StabilityTest(Displayed):
    """Nyblom's test that the parameters are constant over time, from a fit's `stability_test`.

    Attributes
    ----------
    table : DataFrame, one row a parameter, and last the row "joint"
        The `statistic`, its degrees of freedom `df`, its `p_value`, and the period at which the summed
        scores are `furthest` from zero, which suggests when a change took place. A coefficient that differs
        by node has one row, for a change that all nodes share.
    pvalue : float
        The p-value of the joint test.
    """

    table: pd.DataFrame
    _name: str
    _notes: tuple[str, ...]

    @property
    def pvalue(self) -> float:
        """The p-value of the hypothesis that all parameters are constant."""
        return float(self.table["p_value"].iloc[-1])

    def summary(self) -> Summary:
        """Summarise the tests.

        Returns
        -------
        Summary
            Its `table` is this result's.
        """
        note = (
            "A small p-value means that the parameter changed over time, or that the model misses "
            "something lasting. A change in one parameter also shows in those that are correlated with it."
        )
        formats: dict = {"statistic": 2, "df": 0, "p_value": text.p_value, "furthest": period_name}
        title = f"{self._name}: Nyblom's test of constant parameters"
        return Summary(title, self.table, {}, [note, *self._notes], formats)


def stability_test(covariances: Covariances) -> StabilityTest:
    """Test each parameter, and all together."""
    likelihood = covariances.likelihood
    scores, names = _common_scores(covariances)
    counts = likelihood.mask[:, likelihood.first + likelihood.active].sum(axis=0)
    # A dummy for a few periods has no score elsewhere, and so no path in time.
    is_tested = np.count_nonzero(scores, axis=0) >= _FEWEST_PERIODS
    if len(scores) < max(_FEWEST_PERIODS, _PERIODS_A_PARAMETER * is_tested.sum()):
        raise NDARError(
            f"Too few periods ({len(scores):,}) to test whether {len(names):,} parameters are constant. "
            f"That needs {_PERIODS_A_PARAMETER} for each and {_FEWEST_PERIODS} in all. Use more periods."
        )
    weights = counts / counts.sum()
    scores = scores[:, is_tested] - np.outer(weights, scores[:, is_tested].sum(axis=0))
    scores /= np.linalg.norm(scores, axis=0)
    # The left singular vectors are the scores times a root of inverse(V).
    whitened, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    whitened = whitened[:, sizes > 1e-8 * sizes[0]]
    joint = np.sum(whitened.cumsum(axis=0) ** 2, axis=1)
    distances = np.column_stack([scores.cumsum(axis=0) ** 2, joint])
    index = pd.Index([*names[is_tested], JOINT], name="parameter")
    table = pd.DataFrame({"statistic": weights @ distances, "df": 1}, index)
    table.iloc[-1, 1] = whitened.shape[1]
    table["p_value"] = [_p_value(*row) for row in table.itertuples(index=False)]
    table["furthest"] = likelihood.periods[distances.argmax(axis=0)]
    untested = f"Too few periods inform {listing(names[~is_tested])} for a test."
    return StabilityTest(table, likelihood.layout.name, (untested,) * (not is_tested.all()))


def _common_scores(covariances: Covariances) -> tuple[Array, Array]:
    """Return the (T, m) scores and the (m,) names, with one column for all nodes' own values of a term."""
    layout, theta, scores = covariances.likelihood.layout, covariances.theta, covariances.scores
    columns: dict[str, Array] = {}
    for block in layout.blocks.values():
        own = scores[:, block.slots]
        if block.varies_by != "node":
            columns |= dict(zip(block.names, own.T, strict=True))
            continue
        # The nodes' omegas differ in size, so they change by a common factor.
        own = own * np.where(layout.logged, theta, 1.0)[block.slots]
        summed = own.reshape(len(own), block.shape[0], -1).sum(axis=1)
        columns |= dict(zip(block.in_role().names, summed.T, strict=True))
    return np.column_stack(list(columns.values())), np.array(list(columns))


def _p_value(statistic: float, degrees: int) -> float:
    """Return the limit's upper tail, by the saddlepoint approximation of Lugannani and Rice (1980).

    Its relative error is at most about 7%, also far out in the tail (Kuonen 1999).
    """
    from scipy.optimize import brentq

    roots = (np.pi * np.arange(1, _TERMS + 1)) ** -2.0
    # All the roots sum to 1 / 6.
    value = statistic / degrees - (1.0 / 6.0 - roots.sum())
    if value <= 0.02 * roots.sum():
        return 1.0
    point = brentq(
        lambda at: np.sum(roots / (1.0 - 2.0 * at * roots)) - value, -1e7, 0.5 / roots[0] - 1e-12
    )
    # The formula is 0 / 0 at the mean, and continuous there.
    point = np.copysign(max(abs(point), 1e-3), point)
    factors = 1.0 - 2.0 * point * roots
    exponent = degrees * np.sum(point * roots / factors + 0.5 * np.log(factors))
    w = np.copysign(np.sqrt(2.0 * exponent), point)
    v = point * np.sqrt(2.0 * degrees * np.sum((roots / factors) ** 2))
    return float(
        np.clip(
            special.ndtr(-w) + np.exp(-exponent) / np.sqrt(2.0 * np.pi) * (1.0 / v - 1.0 / w),
            0.0,
            1.0,
        )
    )
