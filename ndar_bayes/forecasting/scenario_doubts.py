"""Checks of a scenario against the model and its data."""

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# A shock is far outside the model's range if it is rarer than this: once in 4,000 years of trading days.
_RAREST = 1e-6
# Under heavy tails almost no shock is that rare. So it also counts if it exceeds the largest residual by
# this factor.
_BEYOND_THE_DATA = 2.0


def refuse_unsuited(simulator: Simulator, nodes: pd.Index) -> None:
    """Refuse a scenario that the forecast cannot follow."""
    assert simulator.scenario is not None
    if simulator.scales is not None:
        raise NDARError(
            "A scenario needs the model's own dependence, since no past period has the given values. Use "
            "<innovations>, and a model with <copula>.",
            innovations="model",
            copula=True,
        )
    if (stopped := simulator.scenario.is_fixed.any(axis=0) & ~simulator.process.live).any():
        raise NDARError(
            f"The scenario names {listing(nodes[stopped])}, whose data has stopped, so the other nodes no "
            "longer follow it. Name nodes with a recent value."
        )


def scenario_doubts(simulator: Simulator, estimated: Likelihood, theta: Array) -> list[Doubt]:
    """Warn if the scenario has no effect in its own period, or lies far outside the model's range."""
    assert simulator.scenario is not None
    found = _far_values(simulator, estimated, theta)
    if simulator.independent and not simulator.scenario.is_fixed.all():
        message = (
            "The model's nodes are independent given the past, so the scenario has no same-period effect "
            "on the other nodes. It reaches them only through lags. Use <copula> or <common_shock>."
        )
        found.append(Doubt("no same-period effect", message, copula=True, common_shock=True))
    return found


def _far_values(simulator: Simulator, estimated: Likelihood, theta: Array) -> list[Doubt]:
    scenario, marginal = simulator.scenario, estimated.layout.law_at(theta).marginal
    assert scenario is not None
    residual, variance = estimated.moments(theta)
    largest = np.nanmax(np.abs(residual) / np.sqrt(variance))
    limit = min(-float(marginal.quantile(_RAREST / 2.0)), _BEYOND_THE_DATA * largest)
    batch = next(simulator.batches())
    for step in np.flatnonzero(scenario.is_fixed.any(axis=1)).tolist():
        fixed = scenario.is_fixed[step]
        shocks = np.median(
            scenario.innovations(step, batch.means[step], batch.variances[step]), axis=1
        )
        sizes, condition = np.abs(shocks), ""
        if sizes.max() <= limit:
            # Values that are ordinary one by one can contradict their correlation.
            conditional = simulator.dependence_at(theta).given(fixed, marginal)
            sizes = np.abs(conditional.whiten(shocks[:, None])[:, 0])
            condition = ", given the other fixed values"
        if sizes.max() > limit:
            node = estimated.observations.nodes[fixed][sizes.argmax()]
            message = (
                f"The given value of {node} at step {step + 1} is {sizes.max():,.1f} standard deviations "
                f"from its forecast{condition}, and the largest residual in the data is {largest:,.1f}. "
                "So the scenario lies far outside the model's range. Check that it is in the data's units."
            )
            return [Doubt("far scenario", message)]
    return []
