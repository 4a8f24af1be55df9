"""The skew of the calibrated variance.

The standard error of a variance grows with the variance. A sample with few extreme periods therefore gives
a low estimate with a small standard error, and a symmetric interval lies below the truth far more often
than above it. So a total that the calibration has moved from t by d is put at

    t + b (exp(d / b) - 1).

For b = t, that is the same move on the logarithmic scale. The totals are each omega, and each group's
persistence. All terms of a total are scaled alike.
"""

import numpy as np

from ndar_bayes.equations.layout import Layout
from ndar_bayes.support.arrays import Array

# b over t. The same extreme periods drive the estimate and its error, so the logarithm is not enough. With
# this share, the studies of docs/coverage.md miss about equally often on both sides.
_BASE_SHARE = 0.25
# b is at least this many calibrated standard deviations, so that the mean moves by a sixth of one at most.
_LEAST_BASE = 3.0


def skew(layout: Layout, plain: Array, moved: Array, is_fixed: Array) -> None:
    """Skew the `moved` (draws, parameters) in place, but for those that `is_fixed` marks."""
    omegas = np.r_[layout.baseline.slots][:, None]
    lagged = layout.linear_terms("variance", "The calibration")
    totals = [(omegas, np.ones(1))]
    if lagged:
        slots = np.unique(np.column_stack([each for each, _, _ in lagged]), axis=0)
        totals.append((slots, np.array([source.series.share for _, _, source in lagged])))
    for slots, weights in totals:
        free = ~is_fixed[slots[0]]
        if not free.any():
            continue
        slots, weights = slots[:, free], weights[free]
        before, after = plain[:, slots] @ weights, moved[:, slots] @ weights
        base = np.maximum(_BASE_SHARE * before, _LEAST_BASE * after.std(axis=0))
        skewed = before + base * np.expm1((after - before) / base)
        moved[:, slots] *= np.maximum(skewed / after, 1.0)[..., None]
