"""A fitted model's data and covariates on other periods: newer ones, or the future."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.advice import Advice
from ndar_bayes.arrays import Array, read_only
from ndar_bayes.data.alignment import (
    coming_periods,
    is_dated,
    local,
    next_periods,
    rows_for,
    span,
    with_the_rows,
)
from ndar_bayes.data.attributes import ARGUMENTS, Covariate, named_items, read_covariates
from ndar_bayes.data.labels import locate
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.panels.frames import (
    GivenRows,
    as_frame,
    as_panel,
    flags_as_numbers,
    has_labels,
    panel_and_rows,
    period_name,
)
from ndar_bayes.data.seasons import Seasons
from ndar_bayes.errors import NDARError, counted, listing, warn, warn_of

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
    items = _supplied(observations, covariates, "the new periods' values")
    outside = tuple(
        _realigned(each, items[each.block, each.name], panel.index, nodes, rows)
        if (each.block, each.name) in items
        else each
        for each in observations.given_covariates
    )
    seasons = [_in_phase(each, observations.periods, panel.index) for each in observations.seasons]
    if unseen := [name for each in seasons for name in each.unknown(panel.index)]:
        warn(
            "unknown seasons",
            f"The fitted data has no {listing(dict.fromkeys(unseen))}, so those periods are not "
            "predicted. To include them, fit again.",
        )
    return replace(newer, covariates=outside).with_seasons(seasons)


def _in_phase(seasons: Seasons, old: pd.Index, new: pd.Index) -> Seasons:
    """Find where new periods stand in a cycle that counts rows, from the last that the old have too."""
    if not isinstance(seasons.cycle, int):
        return seasons
    rows = rows_for(new, old)
    if not len(shared := np.flatnonzero(rows >= 0)):
        raise NDARError(
            f"A cycle of {seasons.cycle} periods counts rows, and the new data shares no period with "
            "the old, so its seasons are not known. Put some old periods before it."
        )
    return seasons.after(int(rows[shared[-1]] - shared[-1]))


def _supplied(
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


def _realigned(
    old: Covariate, item: Any, periods: pd.Index, nodes: pd.Index, rows: GivenRows | None = None
) -> Covariate:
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


def in_future(observations: Observations, horizon: int, given: dict[str, Any]) -> Array:
    """Return the scaled covariates of the coming steps, (covariates, steps, nodes)."""
    items, out = _supplied(observations, given, "the future values"), []
    for each in (*observations.given_covariates, *_coming_seasons(observations, horizon)):
        if (each.block, each.name) in items:
            item, steps = items[each.block, each.name], pd.RangeIndex(horizon)
            if np.ndim(item) == 0:
                item = np.full(horizon if each.timed else len(observations.nodes), item)
            if isinstance(item, pd.DataFrame) or (each.timed and isinstance(item, pd.Series)):
                item = _coming(item, observations.periods, horizon, each.name).set_axis(steps)
            each = _realigned(each, item, steps, observations.nodes)
            if np.isnan(each.values).any():
                raise NDARError(f"The future values of {each.name!r} have gaps. Fill them in.")
        out.append(np.broadcast_to(each.values.T / each.scale, (horizon, len(observations.nodes))))
    return np.reshape(out, (len(out), horizon, len(observations.nodes)))


def _coming_seasons(observations: Observations, horizon: int) -> Iterator[Covariate]:
    """Yield the seasons' dummies for the coming steps."""
    for seasons in observations.seasons:
        steps = pd.RangeIndex(horizon)
        if not isinstance(seasons.cycle, int):
            steps = next_periods(observations.periods, horizon)
        ahead = seasons.after(len(observations.periods))
        if unseen := ahead.unknown(steps):
            raise NDARError(
                f"The forecast reaches {listing(unseen)}, which the fitted data lacks. Use a shorter "
                "horizon, or data with every season."
            )
        yield from ahead.covariates(steps)


def _coming(item: Any, periods: pd.Index, horizon: int, name: str) -> Any:
    """Take the rows of the coming periods if the labels say which, and otherwise exactly `horizon`."""
    frame = as_panel(flags_as_numbers(as_frame(item)))
    labels = frame.index
    if is_dated(periods) and is_dated(labels):
        frame = frame.iloc[_on_calendar(periods, labels, horizon, name)]
    elif _are_later_numbers(periods, labels, horizon):
        frame = frame[labels > periods[-1]].sort_index()[:horizon]
        _warn_of_leaps(periods, frame.index, name)
    elif len(frame) != horizon and periods[-1] in labels:
        frame = frame.iloc[labels.get_loc(periods[-1]) + 1 :][:horizon]
    if len(frame) != horizon:
        raise NDARError(
            f"{name!r} has {len(frame):,} future values, and the horizon is {horizon}. Its labels are "
            f"{span(labels)}, and the data's are {span(periods)}. Give one for each step."
        )
    return frame.iloc[:, 0] if isinstance(item, pd.Series) else frame


def _on_calendar(periods: pd.Index, labels: pd.Index, horizon: int, name: str) -> Array:
    """Return the positions of the labels of the next periods on the data's calendar."""
    if getattr(periods, "tz", None) and getattr(labels, "tz", None):
        # Times within a day are compared on the data's clock, and days keep their own date.
        is_daily = periods.normalize().is_unique
        labels = labels if is_daily else labels.tz_convert(periods.tz)
    dates = local(labels)
    coming = coming_periods(periods, dates.max() + pd.Timedelta(days=1))
    # The hour that is repeated when the clocks go back counts once.
    distinct = np.flatnonzero(~dates.duplicated())
    rows = rows_for(coming, (labels if isinstance(labels, pd.PeriodIndex) else dates)[distinct])
    steps = np.flatnonzero(rows >= 0)[:horizon]
    if len(steps) == horizon and len(skipped := coming[: steps[-1]][rows[: steps[-1]] < 0]):
        warn(
            "skipped periods",
            f"{name!r} lacks {counted(len(skipped), 'coming period')} of the data's calendar "
            f"({listing(map(period_name, skipped), 3)}), so the steps are {span(coming[steps])}. "
            "Unless those are holidays, add them.",
        )
    return distinct[rows[steps]]


def _are_later_numbers(periods: pd.Index, labels: pd.Index, horizon: int) -> bool:
    """Tell whether whole numbers label periods, as years do, and do not just count the steps."""
    if not (periods.dtype.kind in "iu" and labels.dtype.kind in "iu"):
        return False
    counts_steps = len(labels) == horizon and labels[0] in (0, 1)
    return periods.is_monotonic_increasing and labels.max() >= periods[-1] and not counts_steps


def _warn_of_leaps(periods: pd.Index, taken: pd.Index, name: str) -> None:
    if len(periods) > 1 and np.any(np.diff([periods[-1], *taken]) > np.diff(periods).max()):
        warn(
            "skipped periods",
            f"{name!r} skips periods after {periods[-1]}, so the steps are {span(taken)}. Add the "
            "missing ones.",
        )
