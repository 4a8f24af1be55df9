"""Groups and covariates, matched by label to a model's nodes and periods."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import rows_for, span, with_the_rows
from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.link_tables import memberships
from ndar_bayes.data.panels.frames import (
    GivenRows,
    as_frame,
    as_panel,
    flags_as_numbers,
    period_name,
    refuse_repeats,
)
from ndar_bayes.data.panels.panel_reading import read_covariate_file
from ndar_bayes.errors import NDARError, listing, warn, warn_of
from ndar_bayes.files.containers import contents
from ndar_bayes.files.tables import as_table
from ndar_bayes.support.arrays import Array, root_mean_square
from ndar_bayes.support.limits import within_limit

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
    positions, doubts = locate(nodes, available)
    if (positions < 0).any():
        raise NDARError(
            f"{what} has nothing for {listing(nodes[positions < 0])}. Add them, or drop those nodes."
        )
    warn_of(doubts)
    return positions


def read_covariates(
    given: Any, block: str, periods: pd.Index, nodes: pd.Index, rows: GivenRows | None = None
) -> tuple[Covariate, ...]:
    """Align a user's `exog` or `exog_variance`. A period without a value is a gap.

    What is matched by position follows the data's `rows`, which may have been sorted.
    """
    if given is None:
        return ()
    found, items = [], list(named_items(given, nodes))
    within_limit("terms", len(items), ARGUMENTS[block])
    for name, item in items:
        what = f"{ARGUMENTS[block]} {name!r}"
        if is_unlabelled(item):
            item = _labelled(item, periods, nodes, rows, what)
        values, timed = _aligned(with_the_rows(item, rows, periods), periods, nodes, what)
        if np.isnan(values).all():
            raise NDARError(f"{what} is missing in all the data's periods. Fill it in.")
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
    table = flags_as_numbers(as_frame(given))
    node = as_table(table, "covariates", {}).find("node") if table.shape[1] > 1 else None
    return as_panel(
        table.set_index(node) if node is not None and table[node].dtype.kind != "f" else table
    )


def _is_by_node(frame: pd.DataFrame, nodes: pd.Index) -> bool:
    return bool(np.mean(locate(nodes, frame.columns)[0] >= 0) > 0.5)


def _read_panel(path: Any) -> pd.DataFrame:
    try:
        return read_covariate_file(path)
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
    table = replace(table, frame=flags_as_numbers(table.frame))
    return pd.DataFrame(table.numbers(columns), table.labels(node).tolist(), columns)


def _aligned(item: Any, periods: pd.Index, nodes: pd.Index, what: str) -> tuple[Array, bool]:
    """Return (nodes or 1, periods or 1) values, and whether they vary by period."""
    frame = as_panel(flags_as_numbers(as_frame(item)))
    rows = rows_for(periods, frame.index)
    by_period = (rows >= 0).any()
    named = locate(nodes, frame.index)[0] >= 0 if isinstance(item, pd.Series) else np.zeros(1, bool)
    if not (by_period or named.any()):
        raise NDARError(
            f"{what} has no value for the data's periods or nodes. Its labels are {span(frame.index)}, "
            f"and the periods are {span(periods)}. Give it one row for each period, with the data's labels."
        )
    if isinstance(item, pd.Series):
        by_node = named.all()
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
            "missing periods",
            f"{what} lacks {absent.sum():,} periods, such as {period_name(first)}. The observations "
            "of those periods are left out.",
        )
    return np.where(absent, np.nan, frame.to_numpy()[rows].T), True


def is_unlabelled(item: Any) -> bool:
    """Tell whether a covariate is no pandas object, and so may have to be matched by position."""
    return not isinstance(item, pd.Series | pd.DataFrame)


def _labelled(
    item: Any, periods: pd.Index, nodes: pd.Index, rows: GivenRows | None, what: str
) -> pd.Series | pd.DataFrame:
    if hasattr(item, "coords") and len(item.coords):
        return item.to_pandas() if item.ndim == 1 else as_frame(item)
    if hasattr(item, "columns"):
        return as_frame(item)
    values, shape = np.asarray(item), np.shape(item)
    order = slice(None) if rows is None else rows.positions
    if shape == (len(periods), len(nodes)):
        return pd.DataFrame(values[order], periods, nodes)
    if len(periods) != len(nodes) and shape == (len(periods),):
        return pd.Series(values[order], periods.rename("period"))
    if len(periods) != len(nodes) and shape == (len(nodes),):
        return pd.Series(values, nodes.rename("node"))
    raise NDARError(
        f"{what} has shape {shape}, so it cannot be matched by position to {len(periods):,} periods and "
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
