"""Estimates carried over to other data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import read_only
from ndar_bayes.data.covariates import on_periods
from ndar_bayes.data.labels import locate
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import as_panel, has_labels
from ndar_bayes.errors import NDARError, counted, listing, warn

# New data this many times larger or smaller than the old is probably in other units.
_OTHER_UNITS = 20.0


def on_same_nodes(
    observations: Observations, data: Any, covariates: dict[str, Any]
) -> Observations:
    """Return other data on the nodes, the network and the scale that the estimates belong to."""
    panel, nodes = as_panel(data), observations.nodes
    if has_labels(data):
        positions, notice = locate(nodes, panel.columns)
    elif panel.shape[1] == len(nodes):
        positions, notice = np.arange(len(nodes)), None
    else:
        raise NDARError(
            f"The data has {panel.shape[1]:,} columns for {len(nodes):,} nodes. Label them."
        )
    if (positions < 0).all():
        raise NDARError(
            f"The data and the model have no label in common. The model has {listing(nodes, 3)}."
        )
    if notice:
        warn(notice)
    if (positions < 0).any():
        warn(
            f"The data lacks {counted(np.sum(positions < 0), 'node')} "
            f"({listing(nodes[positions < 0])}), read as gaps."
        )
    dropped = {label for labels in observations.dropped.values() for label in labels}
    unknown = [
        name for name in panel.columns.delete(positions[positions >= 0]) if str(name) not in dropped
    ]
    if unknown:
        warn(
            f"Left out columns that the model lacks: {listing(unknown)}. To include them, fit again."
        )
    values = np.where(positions[:, None] >= 0, panel.to_numpy().T[positions], np.nan)
    size = np.sqrt(pd.Series(values.ravel() ** 2).mean()) / observations.scale
    if not 1.0 / _OTHER_UNITS < size < _OTHER_UNITS:
        warn(
            f"This data is {size:.3g} times the size of the data that was fitted. Check that the "
            "units agree."
        )
    return replace(
        observations,
        values=read_only(np.ascontiguousarray(values)),
        periods=panel.index,
        findings=(),
        covariates=on_periods(observations, panel.index, covariates),
    )
