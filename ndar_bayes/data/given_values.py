"""The future values that a user fixes in a scenario."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.given_periods import alike
from ndar_bayes.data.labels import locate
from ndar_bayes.data.observations import Observations, dropped_in_words
from ndar_bayes.errors import NDARError, counted, listing, warn_of
from ndar_bayes.support.arrays import Array


def read_given(
    given: Any, observations: Observations, horizon: int, periods: pd.Index | None
) -> Array:
    """Return (steps, nodes) values in the data's units, with NaN where a value is free."""
    if isinstance(given, pd.DataFrame):
        labels, cells = given.columns, given.to_numpy(object)
        steps, is_free = _steps(given.index, observations, horizon, periods), pd.isna(cells)
    elif isinstance(given, Mapping | pd.Series):
        labels = pd.Index(list(given.keys()), tupleize_cols=False)
        cells = np.fromiter((value for _, value in given.items()), object, len(labels))[None]
        steps, is_free = np.zeros(1, int), np.zeros(cells.shape, bool)
    else:
        raise NDARError(
            "given must be a dictionary from nodes to their values at the first step, or a DataFrame of "
            f"steps x nodes, not a {type(given).__name__}."
        )
    out, positions = (
        np.full((horizon, len(observations.nodes)), np.nan),
        _nodes(labels, observations),
    )
    for row, column in np.argwhere(~is_free):
        value = cells[row, column]
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise NDARError(
                f"The given value of {labels[column]} must be a finite number, not {value!r}. To fix "
                "several steps, give a DataFrame of steps x nodes, with NaN where a value is free."
            )
        out[steps[row], positions[column]] = value
    if np.isnan(out).all():
        raise NDARError(
            "The scenario fixes no value. Give at least one, or leave out <given>.", given=None
        )
    return out


def _nodes(labels: pd.Index, observations: Observations) -> Array:
    """Return each label's position among the nodes."""
    if (repeated := labels[labels.map(str).duplicated()]).size:
        raise NDARError(f"The scenario names {listing(repeated)} twice. Give each node once.")
    positions, doubts = locate(labels, observations.nodes)
    for label in labels[positions < 0]:
        for why, nodes in observations.dropped.items():
            if str(label) in map(str, nodes):
                raise NDARError(
                    f"The scenario names {label}, but the model left out {dropped_in_words(why, nodes)}, "
                    "and that is one. Name a node of the model."
                )
        raise NDARError(f"There is no node {label!r}. The nodes are {listing(observations.nodes)}.")
    warn_of(doubts)
    return positions


def _steps(
    index: pd.Index, observations: Observations, horizon: int, periods: pd.Index | None
) -> Array:
    """Return each row's step from 0. Rows are unlabelled, or labelled by step or by period."""
    advice = "Label the rows with steps from 1, or with the forecast's periods."
    if index.has_duplicates or isinstance(index, pd.MultiIndex):
        raise NDARError(f"The scenario must have one row for each step. {advice}")
    is_whole = index.dtype.kind in "iu"
    if index.equals(pd.RangeIndex(len(index))):
        steps = np.arange(len(index))
    elif is_whole and (periods is None or index.max() <= horizon or not index.isin(periods).all()):
        steps = index.to_numpy(int) - 1
    elif periods is None:
        raise NDARError(f"The forecast's periods are not known. {advice}")
    else:
        steps = periods.get_indexer(alike(index, observations.periods))
    if (steps < 0).any():
        known = "" if periods is None else f" Its periods are {listing(periods.astype(str))}."
        raise NDARError(
            f"The forecast has no step or period {listing(index[steps < 0].astype(str))}.{known} {advice}"
        )
    if (last := int(steps.max(initial=0)) + 1) > horizon:
        raise NDARError(
            f"The scenario reaches step {last:,}, but the forecast has {counted(horizon, 'step')}. Use "
            "<horizon>.",
            horizon=last,
        )
    return steps
