"""A panel and a network brought onto the same nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.alignment import rows_for, with_the_rows
from ndar_bayes.data.attributes import (
    ARGUMENTS,
    Covariate,
    Groups,
    is_unlabelled,
    named_items,
    read_covariates,
    read_groups,
    stacked,
)
from ndar_bayes.data.checks import READING_DOUBTS, find_doubts, node_statistics
from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.changes import check_dates
from ndar_bayes.data.networks.network import Network
from ndar_bayes.data.networks.several import (
    UNNAMED,
    Networks,
    aligned,
    by_name,
    dates_taken_as_names,
    relabelled,
)
from ndar_bayes.data.panels.frames import READING, GivenRows, as_panel, has_labels, panel_and_rows
from ndar_bayes.data.seasons import Cycle, Seasons
from ndar_bayes.errors import NDARError, counted, listing, one_of, warn
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array, read_only, root_mean_square
from ndar_bayes.support.doubts import Doubt, Gravity, distinct

# Covariances scale with the fourth power of the data, and must stay within float64.
_SCALES = (1e-60, 1e60)


def dropped_in_words(reason: str, nodes: list[str]) -> str:
    """Describe an entry of `dropped`, as in "2 nodes with no neighbour"."""
    # The reasons are public and saved, so they cannot be reworded at their source.
    return f"{counted(len(nodes), 'node')} with {reason.replace('cells', 'observations')}"


@dataclass(frozen=True, eq=False)
class Observations:
    """The data and the networks as a model uses them.

    Attributes
    ----------
    values : (nodes, periods) array
        In the user's units, with NaN in the gaps.
    periods : Index
    networks : Networks
        On the same nodes, in the same order.
    scale : float
        The root mean square of the `movements`.
    dropped : dict
        The labels left out, by reason.
    doubts : tuple of Doubt
        The warnings about dropped nodes and suspect values.
    groups : Groups or None
    covariates : tuple of Covariate
        The user's, those of the mean first, and then the dummies of the `seasons`.
    rows : GivenRows or None
        The rows of the user's table, if they are known.
    levels : bool
        Whether the values are taken for levels.
    seasons : tuple of Seasons
    """

    values: Array
    periods: pd.Index
    networks: Networks
    scale: float
    dropped: dict[str, list[str]]
    doubts: tuple[Doubt, ...]
    groups: Groups | None = None
    covariates: tuple[Covariate, ...] = ()
    rows: GivenRows | None = None
    levels: bool = False
    seasons: tuple[Seasons, ...] = ()

    @property
    def nodes(self) -> pd.Index:
        """The labels of the nodes that were kept."""
        return self.networks.nodes

    @property
    def network(self) -> Network:
        """The network in force in the last period, or the union of several."""
        return self.networks_at(-1).union

    def networks_at(self, position: int) -> Networks:
        """Return the fixed networks that are in force in the period at this position."""
        return self.networks.in_force(self.periods, position)

    @cached_property
    def linked_networks(self) -> list[str]:
        """The names of the networks that have a link in any period."""
        return [
            name
            for name in self.networks.members
            if self.networks.ever_linked(name, self.periods).nnz
        ]

    @property
    def movements(self) -> Array:
        """The (nodes, periods) series that the variance squares: the values, or the changes of levels."""
        return np.diff(self.values, prepend=np.nan) if self.levels else self.values

    def as_levels(self, levels: bool) -> Self:
        """Return the observations as levels or as returns, with the matching scale."""
        if levels == self.levels:
            return self
        found = replace(self, levels=levels).with_seasons(())
        if not np.nan_to_num(found.movements).any():
            raise NDARError(
                "A model of levels needs changes from one period to the next, and no node has any. Drop "
                "the empty periods, or leave out <levels>.",
                levels=None,
            )
        # The same arithmetic as in `match`, so that converting back restores the scale exactly.
        scale = (
            root_mean_square(found.movements) if levels else _scale(node_statistics(self.values))
        )
        return replace(found, scale=scale)

    def with_gaps(self, gaps: Array) -> Self:
        """Return a copy as returns, with gaps where (nodes, periods) `gaps` is set, and checked again."""
        values = read_only(np.where(gaps, np.nan, self.values))
        statistics = node_statistics(values)
        doubts = self._doubts_checked_again(values, self.nodes)
        changed = replace(self, values=values, scale=_scale(statistics), doubts=doubts)
        return replace(changed, levels=False).with_seasons(())

    def _doubts_checked_again(self, values: Array, nodes: pd.Index) -> tuple[Doubt, ...]:
        """Return the warnings, with those of the data check replaced by the ones on these values."""
        outdated = find_doubts(self.values, self.periods, self.nodes, node_statistics(self.values))
        kinds = {doubt.kind for doubt in outdated}
        others = [doubt for doubt in self.doubts if doubt.kind not in kinds]
        return (*others, *find_doubts(values, self.periods, nodes, node_statistics(values)))

    @property
    def given_covariates(self) -> tuple[Covariate, ...]:
        """The covariates that came from the user."""
        return tuple(each for each in self.covariates if each.block in ARGUMENTS)

    def with_cycles(self, cycles: Mapping[str, Cycle]) -> Self:
        """Return a copy with the seasons of these cycles, by option, and no others."""
        if cycles == {each.block: each.cycle for each in self.seasons}:
            return self
        return self.with_seasons(
            Seasons.of(block, cycle, self.periods, self.movements)
            for block, cycle in cycles.items()
        )

    def with_seasons(self, seasons: Iterable[Seasons]) -> Self:
        """Return a copy with these seasons and their dummies."""
        seasons = tuple(seasons)
        dummies = (dummy for each in seasons for dummy in each.covariates(self.periods))
        return replace(self, seasons=seasons, covariates=(*self.given_covariates, *dummies))

    def between(self, start: int, stop: int | None) -> Self:
        """Return the periods at these positions."""
        covariates = tuple(each.between(start, stop) for each in self.covariates)
        values, periods = self.values[:, start:stop], self.periods[start:stop]
        seasons = tuple(each.after(start) for each in self.seasons)
        return replace(
            self, values=values, periods=periods, covariates=covariates, rows=None, seasons=seasons
        )

    def without(self, lost: Array, reason: str) -> Self:
        """Return a copy without the nodes marked in (nodes,) `lost`, listed in `dropped` under `reason`."""
        kept = np.flatnonzero(~lost)
        labels = [*self.dropped.get(reason, ()), *map(str, self.nodes[lost])]
        covariates = tuple(
            replace(each, values=each.values[kept]) if len(each.values) > 1 else each
            for each in self.covariates
        )
        groups = self.groups and read_groups(
            np.array(self.groups.labels)[self.groups.codes[kept]], self.nodes[kept]
        )
        return replace(
            self,
            values=read_only(self.values[kept]),
            networks=self.networks.of_nodes(kept),
            dropped=self.dropped | {reason: labels},
            doubts=self._doubts_checked_again(self.values[kept], self.nodes[kept]),
            groups=groups,
            covariates=covariates,
        )

    def scaled_as_until(self, stop: int) -> Self:
        """Return a copy whose scales and reference seasons use only the periods before `stop`."""
        covariates = tuple(
            replace(each, scale=root_mean_square(each.between(0, stop).values))
            for each in self.given_covariates
        )
        periods, movements = self.periods[:stop], self.movements[:, :stop]
        scaled = replace(self, scale=root_mean_square(movements), covariates=covariates)
        return scaled.with_seasons(each.with_reference(periods, movements) for each in self.seasons)

    def scaled_covariates(self, start: int, stop: int, burn: int = 0) -> Array:
        """Return (covariates, burn + periods, nodes), with each one's mean in gaps and the burn-in."""
        return stacked(self.covariates, len(self.values), start, stop, burn)

    def frame(self, values: Array) -> pd.DataFrame:
        """Label a (nodes, periods) array as periods x nodes, without copying it."""
        return pd.DataFrame(values.T, self.periods, self.nodes, copy=False)


def match(data: Any, network: Any, isolated: str) -> Observations:
    """Match by label, delete nodes without a neighbour if asked, and check what is left."""
    one_of(isolated, "isolated", ("drop", "keep", "error"))
    panel, rows = panel_and_rows(data)
    doubts = _how_read(data, network)
    dropped: dict[str, list[str]] = {}
    if network is None:
        networks = Networks.fixed({UNNAMED: sparse.csr_array((panel.shape[1],) * 2)}, panel.columns)
        isolated = "keep"
    else:
        networks, unused, of_labels = _on_columns(panel.columns, has_labels(data), network)
        doubts += of_labels + dates_taken_as_names(network) + check_dates(networks, panel.index)
        if len(unused):
            dropped["no column in the data"] = list(map(str, unused))
            message = (
                f"Left out {counted(len(unused), 'network node')} with no column in the data "
                f"({listing(unused)}). If they belong, check that both sides spell them alike."
            )
            doubts.append(Doubt("no column", message))
    nodes = networks.nodes
    first, *others = (networks.ever_linked(name, panel.index) for name in networks.members)
    kept = _kept(sum(others, first), nodes, isolated)
    if not kept.all():
        dropped["no neighbour"] = list(map(str, nodes[~kept]))
        message = Message(
            f"Deleted {(~kept).sum():,} of {len(kept):,} nodes that have no neighbour "
            f"({listing(nodes[~kept])}). Pass <isolated> to keep them without network terms.",
            isolated="keep",
        )
        doubts.append(Doubt("no neighbour", message))
        networks = networks.of_nodes(np.flatnonzero(kept))
        nodes = nodes[kept]
    values = np.ascontiguousarray(panel.to_numpy().T[kept])
    statistics = node_statistics(values)
    scale = _scale(statistics)
    doubts += find_doubts(values, panel.index, nodes, statistics)
    return Observations(
        read_only(values), panel.index, networks, scale, dropped, tuple(doubts), rows=rows
    )


def _how_read(data: Any, network: Any) -> list[Doubt]:
    """Return how the files were read, as notes, since the readers have already warned."""
    account = data.attrs.get(READING, {}) if isinstance(data, pd.DataFrame) else {}
    networks = network.values() if isinstance(network, dict) else [network]
    sentences = {
        "reading": account.get("notes", ()),
        READING_DOUBTS: account.get("doubts", ()),
        "network reading": [line for each in networks for line in getattr(each, "reading", ())],
    }
    return [
        Doubt(kind, reduce(lambda text, line: text + " " + line, lines), gravity=Gravity.NOTE)
        for kind, lines in sentences.items()
        if lines
    ]


def _on_columns(
    columns: pd.Index, labelled: bool, given: Any
) -> tuple[Networks, list[Any], list[Doubt]]:
    """Return the networks in the columns' order, the unused network nodes and any warning."""
    members = by_name(given)
    if not labelled and any(each.labelled for each in members.values()):
        names = aligned(members).nodes
        # Nodes called 0, 1, ... name an array's columns, in whatever order they were met.
        if set(names.map(str)) != set(columns.map(str)):
            _require_size(len(names), len(columns), "The network")
            columns = names
    matched, unused, doubts = {}, [], []
    for name, network in members.items():
        subject = f"The network {name!r}" if name else "The network"
        if not network.labelled:
            _require_size(len(network), len(columns), subject)
            matched[name] = relabelled(network, None, columns)
            continue
        positions, own_doubts = locate(columns, network.nodes)
        if (positions < 0).all():
            raise NDARError(
                f"The data and t{subject[1:]} have no label in common. The data has "
                f"{listing(columns, 3)}; the network has {listing(network.nodes, 3)}. Rename one side, "
                "or pass one as a bare array to match by position."
            )
        matched[name] = relabelled(network, positions, columns)
        unused += list(network.nodes.delete(positions[positions >= 0]))
        doubts += own_doubts
    together = [Doubt("labels", " ".join(distinct(doubts)))] if doubts else []
    return Networks(matched), list(dict.fromkeys(unused)), together


def _require_size(nodes: int, columns: int, subject: str) -> None:
    if nodes != columns:
        raise NDARError(
            f"{subject} has the wrong size: {nodes:,} nodes for {columns:,} columns of data. Data "
            "must be periods x nodes. Label both to match them by name."
        )


def _kept(matrix: sparse.csr_array, nodes: pd.Index, isolated: str) -> Array:
    alone = np.diff(matrix.indptr) == 0
    if isolated == "keep" or not alone.any():
        return np.ones(len(nodes), bool)
    if isolated == "error":
        raise NDARError(
            f"{counted(alone.sum(), 'node')} with no neighbour: {listing(nodes[alone])}. Link "
            "them, or pass <isolated>.",
            isolated=["drop", "keep"],
        )
    kept = ~alone
    # In a directed network, one deletion can leave another node without a neighbour.
    while (lost := kept & (matrix @ kept.astype(float) == 0)).any():
        kept &= ~lost
    if not kept.any():
        raise NDARError(
            "No node is left after deleting those with no neighbour. If the links hold both ways, "
            "read the edge list or the matrix's file with <directed>. Otherwise pass <isolated>.",
            directed=False,
            isolated="keep",
        )
    return kept


def _scale(statistics: dict[str, Array]) -> float:
    if not (statistics["lowest"] < statistics["highest"]).any():
        cause = "has too few periods" if statistics["count"].max() < 2 else "is constant"
        raise NDARError(
            f"The data {cause}: no node takes two different values. Pass series that vary, "
            "such as returns."
        )
    with np.errstate(over="ignore"):
        squares = statistics["deviation"] ** 2 + statistics["mean"] ** 2
        scale = float(np.sqrt(np.average(squares, weights=statistics["count"])))
    if not _SCALES[0] < scale < _SCALES[1]:
        raise NDARError(
            f"The data's typical size is {scale:.1e}, too extreme for floating point. Change its "
            "units, and check for codes that stand for missing values."
        )
    return scale


def with_attributes(observations: Observations, given: dict[str, Any]) -> Observations:
    """Set those of the groups and the two kinds of covariate that are named in `given`."""
    periods, nodes = observations.periods, observations.nodes
    covariates: list[Covariate] = []
    for block, argument in ARGUMENTS.items():
        if argument in given:
            covariates += read_covariates(given[argument], block, periods, nodes, observations.rows)
        else:
            covariates += [each for each in observations.covariates if each.block == block]
    groups = read_groups(given["groups"], nodes) if "groups" in given else observations.groups
    changed = replace(observations, groups=groups, covariates=tuple(covariates))
    return changed.with_seasons(observations.seasons)


def warn_of_positions(observations: Observations, given: dict[str, Any]) -> None:
    """Warn if a covariate that is added later could be in the given order or in the sorted one."""
    if not (observations.rows and observations.rows.were_moved):
        return
    for argument in ARGUMENTS.values():
        for name, item in named_items(given.get(argument), observations.nodes):
            if is_unlabelled(item) and np.shape(item)[:1] == (len(observations.periods),):
                warn(
                    "unlabelled covariate",
                    f"{argument} {name!r} has no labels, and is taken in the order of the rows that "
                    "you gave, which model.data has sorted. To be sure, pass a Series by period.",
                )


def cell_mask(cells: Any, observations: Observations) -> Array | None:
    """Return the observations that `cells` selects as (nodes, periods), or None for no restriction."""
    if cells is None:
        return None
    if not isinstance(cells, pd.DataFrame) or any(dtype.kind != "b" for dtype in cells.dtypes):
        raise NDARError("cells must be a periods x nodes DataFrame of bool, like model.cells.")
    periods = observations.periods
    chosen = as_panel(with_the_rows(cells, observations.rows, periods).astype(float))
    rows = rows_for(periods, chosen.index)
    by_node = chosen.rename(columns=str).reindex(columns=observations.nodes.map(str))
    mask = (by_node.to_numpy()[rows].T == 1) & (rows >= 0)
    if not mask.any():
        raise NDARError("cells selects no observation. Give it the data's periods and nodes.")
    return mask
