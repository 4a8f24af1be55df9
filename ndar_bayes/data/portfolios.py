"""The weights of a portfolio."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import locate
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.support.arrays import Array


def read_weights(weights: Any, nodes: pd.Index) -> Array:
    """Return a user's weights in the order of the nodes, (nodes,). None gives each 1 / N."""
    if weights is None:
        return np.full(len(nodes), 1.0 / len(nodes))
    weights = _one_dimensional(weights, nodes)
    try:
        given = pd.Series(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise NDARError(
            "weights must be numbers: one for each node, or a mapping by label."
        ) from error
    if isinstance(weights, Mapping | pd.Series):
        if not given.index.is_unique:
            raise NDARError(
                f"weights names {listing(given.index[given.index.duplicated()])} twice. Add them up."
            )
        positions = locate(given.index, nodes)[0]
        if (positions < 0).any():
            raise NDARError(
                f"weights names nodes that the model lacks: {listing(given.index[positions < 0])}. "
                "Leave them out, or build the model with <isolated> if they were dropped.",
                isolated="keep",
            )
        given = given.set_axis(positions).reindex(range(len(nodes)), fill_value=0.0)
    if len(given) != len(nodes) or not np.isfinite(given).all() or not given.any():
        raise NDARError(
            f"weights must be {len(nodes):,} finite numbers, not all zero, or a mapping by label."
        )
    return given.to_numpy()


def _one_dimensional(weights: Any, nodes: pd.Index) -> Any:
    """Return the only column or row of a frame or an array, with any labels."""
    if isinstance(weights, np.ndarray) and weights.ndim == 2 and 1 in weights.shape:
        return np.asarray(weights).ravel()
    if not isinstance(weights, pd.DataFrame):
        return weights
    rows, columns = weights.shape
    if 1 not in (rows, columns):
        raise NDARError(
            f"weights has {rows:,} rows and {columns:,} columns, but a portfolio is one column or one "
            "row. Select it, with the nodes as its labels."
        )
    # A single weight has its node's label on either side.
    is_row = rows == 1 and (columns != 1 or locate(weights.index, nodes)[0][0] < 0)
    return weights.iloc[0] if is_row else weights.iloc[:, 0]
