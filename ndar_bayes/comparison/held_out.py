"""Whether one model forecasts better than another on periods that neither was fitted to.

A node's volatility drifts over the years. So variances that vary by node can fit the past far better than
shared ones, and still forecast worse, which no information criterion shows.
"""

from dataclasses import replace

import numpy as np

from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array

# Both models are fitted to this share of the periods. The rest must be long enough to show a drift.
_FITTED_SHARE = 2 / 3


def _scores(problem: Problem) -> Array:
    """Return the log-likelihood of each later period, at the estimates from the earlier ones."""
    likelihood = problem.likelihood
    count = int(_FITTED_SHARE * len(likelihood.active))
    cells = likelihood.mask.copy()
    cells[:, likelihood.first + likelihood.active[count] :] = False
    earlier = replace(problem, cells=cells, reusable=problem.regressors)
    return likelihood.by_period(earlier.maximum.theta[None])[0, count:]


def held_out_lead(problem: Problem, other: Problem) -> tuple[float, float]:
    """Return a problem's lead in log score over another on the same observations, and its error.

    The error comes from blocks of periods, since the leads of neighbouring periods are correlated. Both
    are NaN if a model cannot be fitted to the earlier periods.
    """
    try:
        leads = _scores(problem) - _scores(other)
    except NDARError:
        return np.nan, np.nan
    blocks = [each.sum() for each in np.array_split(leads, max(int(np.sqrt(len(leads))), 2))]
    return float(leads.sum()), float(np.std(blocks, ddof=1) * np.sqrt(len(blocks)))
