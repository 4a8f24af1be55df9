"""A fitted model's data and covariates on other periods."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import rows_for, with_the_rows
from ndar_bayes.data.attributes import ARGUMENTS, Covariate, named_items, read_covariates
from ndar_bayes.data.labels import locate
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import (
    GivenRows,
    has_labels,
    panel_and_rows,
)
from ndar_bayes.data.seasons import Seasons, slipping_seasons
from ndar_bayes.errors import NDARError, counted, listing, warn, warn_of
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.arrays import Array, read_only

# New data this many times larger or smaller than the old is probably in other units.
_OTHER_UNITS = 20.0


def on_same_nodes(
    observations: Observations, data: Any, covariates: dict[str, Any]
) -> Observations:
    """Return other data on the nodes, the network and the scale that the estimates belong to."""
    (panel, rows), nodes = panel_and_rows(data), observations.nodes
    if has_labels(data):
        positions, doubts = locate(nodes, panel.columns)
    elif panel.shape[1] == len(nodes):
        positions, doubts = np.arange(len(nodes)), []
    else:
        raise NDARError(
            f"The data has {panel.shape[1]:,} columns for {len(nodes):,} nodes. Label them."
        )
    if (positions < 0).all():
        raise NDARError(
            f"The data and the model have no label in common. The model has {listing(nodes, 3)}."
        )
    warn_of(doubts)
    if (positions < 0).any():
        warn(
            "missing nodes",
            f"The data lacks {counted(np.sum(positions < 0), 'node')} "
            f"({listing(nodes[positions < 0])}), read as gaps.",
        )
    dropped = {label for labels in observations.dropped.values() for label in labels}
    unknown = [
        name for name in panel.columns.delete(positions[positions >= 0]) if str(name) not in dropped
    ]
    if unknown:
        warn(
            "unknown nodes",
            f"Left out columns that the model lacks: {listing(unknown)}. To include them, fit again.",
        )
    values = np.where(positions[:, None] >= 0, panel.to_numpy().T[positions], np.nan)
    values = read_only(np.ascontiguousarray(values))
    newer = replace(observations, values=values, periods=panel.index, doubts=(), rows=rows)
    size = np.sqrt(pd.Series(newer.movements.ravel() ** 2).mean()) / observations.scale
    if not 1.0 / _OTHER_UNITS < size < _OTHER_UNITS:
        warn(
            "units",
            f"This data is {size:.3g} times the size of the data that was fitted. Check that the "
            "units agree.",
        )
    items = supplied(observations, covariates, "the new periods' values")
    outside = tuple(
        realigned(each, items[each.block, each.name], panel.index, nodes, rows)
        if (each.block, each.name) in items
        else each
        for each in observations.given_covariates
    )
    seasons = [_in_phase(each, observations, newer) for each in observations.seasons]
    if not slipping_seasons(seasons, observations.periods):
        warn_of(slipping_seasons(seasons, panel.index))
    if unseen := [name for each in seasons for name in each.unknown(panel.index)]:
        warn(
            "unknown seasons",
            f"The fitted data has no {listing(dict.fromkeys(unseen))}, so those periods are not "
            "predicted. To include them, fit again.",
        )
    return replace(newer, covariates=outside).with_seasons(seasons)


def _in_phase(seasons: Seasons, old: Observations, new: Observations) -> Seasons:
    """Place new periods in a cycle that counts rows, by the last period that old and new data share."""
    if not isinstance(seasons.cycle, int):
        return seasons
    are_row_numbers = new.periods.equals(pd.RangeIndex(len(new.periods)))
    if are_row_numbers and (start := _start_by_values(old.values, new.values)) is not None:
        return seasons.after(start)
    rows = rows_for(new.periods, old.periods)
    if not len(shared := np.flatnonzero(rows >= 0)):
        raise NDARError(
            f"A cycle of {seasons.cycle} periods counts rows, and the new data shares no period with "
            "the old, so its seasons are not known. Start the new data with some of the old periods."
        )
    if are_row_numbers:
        warn(
            "unknown phase",
            f"A cycle of {seasons.cycle} periods counts rows. The new data has no labels for its "
            "periods, and repeats no rows of the fitted data, so its first row is taken to be in the "
            "same season as the fitted row 0. If it is not, put some of the fitted rows before it.",
        )
    return seasons.after(int(rows[shared[-1]] - shared[-1]))


def _start_by_values(old: Array, new: Array) -> int | None:
    """Return the position among the old periods at which new (nodes, periods) values start, if known."""
    has_values = ~np.isnan(new).all(axis=1)
    before, after = (
        pd.util.hash_pandas_object(pd.DataFrame(each[has_values].T), index=False)
        for each in (old, new)
    )
    distinct = before.drop_duplicates(keep=False)
    starts = after.map(pd.Series(distinct.index, distinct.to_numpy())) - after.index
    if starts.isna().all():
        return None
    start = int(starts.mode().iloc[0])
    # Counts can repeat a row by chance, and a revision can change a few, so most of the overlap decides.
    overlap = before.set_axis(before.index - start).align(after, join="inner")
    return start if (overlap[0] == overlap[1]).mean() > 0.5 else None


def supplied(
    observations: Observations, given: dict[str, Any], purpose: str
) -> dict[tuple[str, str], Any]:
    """Return the user's items by covariate. Each one that varies by period needs one."""
    items: dict[tuple[str, str], Any] = {}
    for block, argument in ARGUMENTS.items():
        own = {each.name: each.timed for each in observations.covariates if each.block == block}
        found = dict(named_items(given[argument], observations.nodes))
        needed = [name for name in own if own[name]]
        if len(meant := needed or list(own)) == 1 and list(found) == ["x"] and "x" not in own:
            found = {meant[0]: found["x"]}
        if missing := [name for name in needed if name not in found]:
            raise NDARError(
                f"The model needs {purpose} of {listing(missing)}. Pass them as <it>.",
                it=Advice(f"future_{argument}", ..., f"{argument}="),
            )
        if unknown := [name for name in found if name not in own]:
            raise NDARError(
                f"{argument} names {listing(unknown)}, which the model lacks. Leave it out."
            )
        items |= {(block, name): item for name, item in found.items()}
    return items


def realigned(
    old: Covariate, item: Any, periods: pd.Index, nodes: pd.Index, rows: GivenRows | None = None
) -> Covariate:
    """Return a covariate with the user's values for other periods, and its fitted scale."""
    if np.ndim(item) == 1 and not old.timed:
        labelled = isinstance(item, pd.Series)
        if not labelled and len(item) != len(nodes):
            raise NDARError(f"{old.name!r} varies by node. Give a Series with a value for each.")
        item = (item if labelled else pd.Series(np.asarray(item), nodes)).rename_axis("node")
    elif np.ndim(item) == 1:
        labelled = isinstance(item, pd.Series)
        item = (
            with_the_rows(item, rows, periods)
            if labelled
            else _by_position(item, periods, rows, old)
        )
        item = item.rename_axis("period")
    (new,) = read_covariates({old.name: item}, old.block, periods, nodes, rows)
    return replace(new, scale=old.scale)


def _by_position(
    item: Any, periods: pd.Index, rows: GivenRows | None, covariate: Covariate
) -> pd.Series:
    if len(item) != len(periods):
        raise NDARError(
            f"{covariate.name!r} has {len(item):,} values for {len(periods):,} periods. Give one "
            "for each."
        )
    return pd.Series(np.asarray(item)[slice(None) if rows is None else rows.positions], periods)
