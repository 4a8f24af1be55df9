"""Groups and covariates, matched by label to a model's nodes and periods."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, root_mean_square
from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.link_tables import memberships
from ndar_bayes.data.panels.frames import as_frame, as_panel, period_name, refuse_repeats
from ndar_bayes.data.panels.panel_reading import read_panel
from ndar_bayes.errors import NDARError, listing, warn
from ndar_bayes.files.containers import contents
from ndar_bayes.files.tables import as_table

# The argument of each equation's covariates, and the variable of their coefficients.
ARGUMENTS = {"gamma": "exog", "delta": "exog_variance"}


@dataclass(frozen=True, eq=False)
class Groups:
    """The names of the groups, sorted, and each node's position among them, (nodes,)."""

    labels: tuple[str, ...]
    codes: Array


@dataclass(frozen=True, eq=False)
class Covariate:
    """One regressor from outside the panel.

    `values` is (nodes, periods), with length 1 along an axis on which it does not vary. `scale` is
    the root mean square that it is divided by.
    """

    block: str
    name: str
    values: Array
    timed: bool
    scale: float

    def between(self, start: int, stop: int | None) -> Self:
        """Return the periods at these positions."""
        return replace(self, values=self.values[:, start:stop]) if self.timed else self


def read_groups(groups: Any, nodes: pd.Index) -> Groups | None:
    """Find each node's group, from a mapping, a table, or a sequence in the order of the nodes."""
    if groups is None:
        return None
    if (
        isinstance(groups, list | tuple | np.ndarray | pd.Index | pd.Categorical)
        and np.ndim(groups) == 1
    ):
        if len(groups) != len(nodes):
            raise NDARError(
                f"groups has {len(groups):,} labels for {len(nodes):,} kept nodes. Pass a mapping "
                "by node."
            )
        groups = pd.Series(list(groups), nodes)
    rows = memberships(as_table(groups, "groups", {})).dropna()
    refuse_repeats(pd.Index(rows["node"]), "the nodes in groups", "Give each node one group.")
    positions = _positions(nodes, pd.Index(rows["node"]), "groups")
    names = rows["group"].map(str).to_numpy(dtype=object)[positions]
    labels, codes = np.unique(names, return_inverse=True)
    # One group is the plain model, in its parameters and in its priors.
    return Groups(tuple(labels), codes) if len(labels) > 1 else None


def _positions(nodes: pd.Index, available: pd.Index, what: str) -> Array:
    positions, notice = locate(nodes, available)
    if (positions < 0).any():
        raise NDARError(
            f"{what} has nothing for {listing(nodes[positions < 0])}. Add them, or drop those nodes."
        )
    if notice:
        warn(notice)
    return positions


def read_covariates(
    given: Any, block: str, periods: pd.Index, nodes: pd.Index
) -> tuple[Covariate, ...]:
    """Align a user's `exog` or `exog_variance`. A period without a value is a gap."""
    found = []
    for name, item in named_items(given, nodes):
        what = f"{ARGUMENTS[block]} {name!r}"
        values, timed = _aligned(item, periods, nodes, what)
        if np.isnan(values).all():
            raise NDARError(f"{what} has no value for the data's periods. Label both alike.")
        if block == "delta" and (values < 0).any():
            raise NDARError(
                f"{what} has negative values, which could make a variance negative. Square or shift it."
            )
        found.append(Covariate(block, name, values, timed, root_mean_square(values)))
    refuse_repeats(
        pd.Index([each.name for each in found]), ARGUMENTS[block], "Name each covariate once."
    )
    return tuple(found)


def named_items(given: Any, nodes: pd.Index, name: str | None = None) -> Iterator[tuple[str, Any]]:
    """Split any way of giving covariates into single ones, with their names."""
    if given is None:
        return
    if isinstance(given, Mapping) and name is None:
        for key, item in given.items():
            yield from named_items(item, nodes, str(key))
    elif isinstance(given, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in given
    ):
        for path in given:
            yield from named_items(path, nodes)
    elif isinstance(given, str | os.PathLike):
        table = _read(given)
        whole = _is_by_node(table, nodes)
        yield from named_items(table, nodes, name or (contents(given)[0].stem if whole else None))
    elif hasattr(given, "columns") and not _is_by_node(frame := _indexed(given), nodes):
        if name is not None and frame.shape[1] > 1:
            raise NDARError(
                f"The covariate {name!r} has the columns {listing(frame.columns)}, which are not "
                "the nodes."
            )
        yield from ((name or str(key), column) for key, column in frame.items())
    else:
        item = pd.Series(given) if isinstance(given, Mapping) else given
        own = item.name if isinstance(item, pd.Series) else None
        yield name or ("x" if own is None else str(own)), item


def _indexed(given: Any) -> pd.DataFrame:
    """Move a column of node names or of dates to the index."""
    table = as_frame(given)
    node = as_table(table, "covariates", {}).find("node") if table.shape[1] > 1 else None
    return as_panel(
        table.set_index(node) if node is not None and table[node].dtype.kind != "f" else table
    )


def _is_by_node(frame: pd.DataFrame, nodes: pd.Index) -> bool:
    return bool(np.mean(locate(nodes, frame.columns)[0] >= 0) > 0.5)


def _read_panel(path: Any) -> pd.DataFrame:
    try:
        return read_panel(path)
    except NDARError as error:
        if len(error.args[0].parts) == 1:
            raise
        # As plain text, so that the advice is not spelt as a flag for the main data.
        raise NDARError(
            f"{error} A covariate's file takes no options: read it with read_panel, and pass the frame."
        ) from error


def _read(path: Any) -> pd.DataFrame:
    """Read a table with a row for each node, or else a panel."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = as_table(path, "covariates", {})
    except NDARError:
        return _read_panel(path)
    node = table.find("node")
    if node is None or table.find("date") is not None or table.find("step") is not None:
        return _read_panel(path)
    columns = [name for name in table.frame.columns if name != node]
    return pd.DataFrame(table.numbers(columns), table.labels(node).tolist(), columns)


def _aligned(item: Any, periods: pd.Index, nodes: pd.Index, what: str) -> tuple[Array, bool]:
    """Return (nodes or 1, periods or 1) values, and whether they vary by period."""
    if not hasattr(item, "index") or isinstance(item, list | tuple):
        item = _labelled(item, periods, nodes, what)
    frame = as_panel(item)
    if (
        isinstance(frame.index, pd.DatetimeIndex)
        and isinstance(periods, pd.DatetimeIndex)
        and (frame.index.tz is None) != (periods.tz is None)
    ):
        frame, periods = frame.tz_localize(None), periods.tz_localize(None)
    rows = frame.index.get_indexer(periods)
    if isinstance(item, pd.Series):
        by_node, by_period = (locate(nodes, frame.index)[0] >= 0).all(), (rows >= 0).any()
        if (
            by_node
            and by_period
            and (rows >= 0).all()
            and frame.index.name not in ("node", "period")
        ):
            raise NDARError(
                f'The labels of {what} fit both nodes and periods. Name its index "node" or "period".'
            )
        if not by_period or (by_node and frame.index.name != "period"):
            values = frame.to_numpy()[_positions(nodes, frame.index, what)]
            if np.isnan(values).any():
                raise NDARError(
                    f"{what} is missing for {listing(nodes[np.isnan(values[:, 0])])}. Fill it in."
                )
            return values, False
    elif isinstance(item, pd.DataFrame):
        frame = frame.iloc[:, _positions(nodes, frame.columns, what)]
    if 0 < np.sum(absent := rows < 0) < len(rows) and absent[np.argmin(absent) :].any():
        first = periods[np.argmin(absent) + np.argmax(absent[np.argmin(absent) :])]
        warn(
            f"{what} lacks {absent.sum():,} periods, such as {period_name(first)}. Their cells are "
            "left out."
        )
    return np.where(absent, np.nan, frame.to_numpy()[rows].T), True


def _labelled(item: Any, periods: pd.Index, nodes: pd.Index, what: str) -> pd.Series | pd.DataFrame:
    if hasattr(item, "coords"):
        return item.to_pandas() if item.ndim == 1 else as_frame(item)
    shape = np.shape(item)
    if shape == (len(periods), len(nodes)):
        return pd.DataFrame(item, periods, nodes)
    if shape in ((len(periods),), (len(nodes),)) and len(periods) != len(nodes):
        return pd.Series(
            item, periods.rename("period") if shape[0] == len(periods) else nodes.rename("node")
        )
    raise NDARError(
        f"{what} has shape {shape}, which does not say how it fits {len(periods):,} periods and "
        f"{len(nodes):,} nodes. Pass a labelled Series or DataFrame."
    )


def stacked(
    covariates: tuple[Covariate, ...], nodes: int, start: int, stop: int, burn: int = 0
) -> Array:
    """Return scaled (covariates, burn + periods, nodes), with each one's mean in gaps and burn-in."""
    out = np.empty((len(covariates), burn + stop - start, nodes))
    for rows, each in zip(out, covariates, strict=True):
        values = each.between(start, stop).values.T
        rows[:] = np.nanmean(each.values) if each.timed else each.values.T
        np.copyto(rows[burn:], values, where=~np.isnan(values))
        rows /= each.scale
    return out
