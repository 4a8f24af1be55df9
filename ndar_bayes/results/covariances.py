"""The one-step covariance matrices of past periods: volatilities times R times volatilities."""

from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit


def period_positions(labels: Any, periods: pd.Index) -> Array:
    """Return the rising positions of what pandas' `loc` takes: a label, a list or a slice of them."""
    span = f"{period_name(periods[0])} to {period_name(periods[-1])}"
    refusal = NDARError(
        f"The periods run from {span}. Give labels among them, or a slice of labels."
    )
    try:
        found = pd.Series(np.arange(len(periods)), periods).loc[labels]
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise refusal from error
    if not np.size(found):
        raise refusal
    return np.unique(found)


def period_position(label: Any, periods: pd.Index) -> int:
    """Return the position of one period."""
    positions = period_positions(label, periods)
    if len(positions) > 1:
        raise NDARError(f"{label!r} covers {len(positions):,} periods. Name one of them.")
    return int(positions[0])


def covariances(
    likelihood: Likelihood, theta: Array, second_step: SecondStep | None, labels: Any
) -> pd.DataFrame:
    """Return the matrices of these periods, with rows (period, node), in the data's units squared."""
    observations = likelihood.observations
    columns, nodes = period_positions(labels, observations.periods), observations.nodes
    within_limit("matrices", len(columns) * len(nodes) ** 2, "The request")
    volatilities = np.sqrt(likelihood.moments(theta)[1][:, columns].T) * observations.scale
    if second_step is None:
        correlations: Any = repeat(
            likelihood.layout.law_at(theta).dependence.correlation(len(nodes))
        )
    else:
        correlations = second_step.correlations(columns)
    out = np.empty((len(columns), len(nodes), len(nodes)))
    for matrix, volatility, correlation in zip(out, volatilities, correlations, strict=False):
        np.multiply(correlation, np.outer(volatility, volatility), out=matrix)
    index = pd.MultiIndex.from_product(
        [observations.periods[columns], nodes], names=["period", "node"]
    )
    return pd.DataFrame(out.reshape(-1, len(nodes)), index, nodes, copy=False)
