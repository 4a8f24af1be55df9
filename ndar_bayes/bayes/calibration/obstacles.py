"""The cases in which there is no covariance to calibrate a posterior to."""

import numpy as np

from ndar_bayes.errors import listing
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.advice import Message


def obstacle(covariances: Covariances, cov_type: str) -> Message | None:
    """Return the reason and its remedy, or None if calibration is possible."""
    layout, periods = covariances.likelihood.layout, len(covariances.likelihood.active)
    size = len(layout.terms) + np.sum(layout.kinds == "shape")
    if covariances.by_period(cov_type) and periods <= size:
        return Message(
            f"The {cov_type} covariance is singular: {periods:,} periods are too few for "
            f"{size:,} shared parameters. Use more periods, or a model with fewer terms."
        )
    is_pooled = np.zeros(layout.size, bool)
    for block in layout.blocks.values():
        is_pooled[block.slots] = bool(block.varies_by) and block.shape[0] > 1
    if (uninformed := np.isnan(covariances.widening(cov_type)) & ~is_pooled).any():
        return Message(
            f"There is no {cov_type} covariance to calibrate to: too few periods inform "
            f"{listing(np.array(layout.names)[uninformed])}. Look for an extreme value, or use "
            "the plain posterior of a model with <common_shock>.",
            common_shock=True,
        )
    return None
