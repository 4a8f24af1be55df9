"""A model's networks, on the same nodes, and their neighbours at each stage."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.networks.adjacency import matrix_of, on_nodes, row_normalised
from ndar_bayes.data.networks.network import (
    Network,
    NetworkLike,
    as_network,
    from_stacked,
    map_places,
    named_network,
    on_common_nodes,
    stacked_matrices,
)
from ndar_bayes.data.networks.timeline import NO_DATES, first_positions
from ndar_bayes.data.panels.frames import period_name, refuse_repeats
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.dates import is_date
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit

NetworksLike: TypeAlias = NetworkLike | Mapping[str, NetworkLike]
# The name of a network that was given alone.
UNNAMED = ""
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d(\.0)?")


class Networks:
    """The networks by name, all with the same nodes in the same order.

    Each is a sequence of matrices, and a fixed one has a single matrix, which is always in force. The
    likelihood reads them all. A recursion takes the fixed networks that are `in_force` in one period.
    """

    def __init__(self, members: Mapping[str, Network]) -> None:
        self.members = dict(members)
        self.nodes = next(iter(members.values())).nodes
        self._weights: dict[tuple[str, int], sparse.csr_array] = {}
        self._last_in_force: tuple[tuple[int, ...], Networks] | None = None

    @classmethod
    def fixed(cls, matrices: Mapping[str, sparse.csr_array], nodes: pd.Index) -> Self:
        """Return networks without dates."""
        return cls({name: Network(matrix, nodes) for name, matrix in matrices.items()})

    @property
    def changes(self) -> bool:
        """Whether any network has dates."""
        return any(len(each.dates) for each in self.members.values())

    @cached_property
    def union(self) -> Network:
        """The one network; of several, the sum of their latest matrices W."""
        first, *others = self.members.values()
        if not others:
            return first
        known = (each for each in map(map_places, self.members.values()) if each is not None)
        total = sum((each.weights for each in others), first.weights)
        return from_stacked(total, self.nodes, NO_DATES, next(known, None))

    @cached_property
    def unlinked(self) -> Self:
        """The same networks without any link."""
        empty = sparse.csr_array((len(self.nodes),) * 2)
        return self.fixed(dict.fromkeys(self.members, empty), self.nodes)

    def of_nodes(self, positions: Array) -> Self:
        """Return the networks among the nodes at these positions."""
        return type(self)(
            {
                name: relabelled(each, positions, self.nodes[positions])
                for name, each in self.members.items()
            }
        )

    def edges(self, name: str, periods: pd.Index) -> Array:
        """Return where a network's spells begin among the periods, and last their number, (dates + 1,).

        A date that is never in force has an empty spell.
        """
        dates = self.members[name].dates
        return np.append(first_positions(dates, periods) if len(dates) else 0, len(periods))

    def dates_used(self, name: str, periods: pd.Index) -> Array:
        """Return the positions of the dates that are in force in any of the periods."""
        return np.flatnonzero(np.diff(self.edges(name, periods)))

    def ever_linked(self, name: str, periods: pd.Index, stage: int = 1) -> sparse.csr_array:
        """Return a (nodes, nodes) matrix that is positive where any of the periods has a link."""
        stacked, used = self.stacked_weights(name, stage), self.dates_used(name, periods)
        if stacked.shape[0] == len(self.nodes) and len(used):
            return stacked
        is_used = np.isin(np.arange(stacked.shape[0] // len(self.nodes)), used)
        return sparse.kron(1.0 * is_used[None], sparse.eye_array(len(self.nodes)), "csr") @ stacked

    def in_force(self, periods: pd.Index, position: int = -1) -> "Networks":
        """Return the fixed networks of one of the periods. The first date stands in for earlier ones."""
        if not self.changes:
            return self
        return self._of_dates(tuple(self._dates_by_period(periods)[position].tolist()))

    @property
    def latest(self) -> "Networks":
        """The fixed networks of the last dates."""
        return self._of_dates((-1,) * len(self.members))

    def spells(self, periods: pd.Index) -> Iterator[tuple[slice, "Networks"]]:
        """Yield each run of periods in which nothing changes, with what is `in_force` in it."""
        dates = self._dates_by_period(periods)
        starts = [
            0,
            *(np.flatnonzero(np.diff(dates, axis=0).any(axis=1)) + 1).tolist(),
            len(periods),
        ]
        for start, stop in pairwise(starts):
            yield slice(start, stop), self._of_dates(tuple(dates[start].tolist()))

    def _dates_by_period(self, periods: pd.Index) -> Array:
        """Return the position of each network's date in each period, (periods, networks)."""
        later = (self.edges(name, periods)[1:-1] for name in self.members)
        return np.column_stack(
            [each.searchsorted(np.arange(len(periods)), "right") for each in later]
        )

    def _of_dates(self, positions: tuple[int, ...]) -> "Networks":
        if not self.changes:
            return self
        # Successive origins mostly have the same networks, whose weights are then computed once.
        if (last := self._last_in_force) is None or last[0] != positions:
            pairs = zip(self.members.items(), positions, strict=True)
            matrices = {name: matrix_of(stacked_matrices(each), at) for (name, each), at in pairs}
            last = self._last_in_force = positions, self.fixed(matrices, self.nodes)
        return last[1]

    def weights(self, name: str, stage: int) -> sparse.csr_array:
        """Return W of a fixed network, or beyond stage 1 the plain average over the nodes that far away."""
        assert not len(self.members[name].dates), "Take the networks that are in force first."
        return self.stacked_weights(name, stage)

    def stacked_weights(self, name: str, stage: int) -> sparse.csr_array:
        """Return the same for every date, (dates x nodes, nodes)."""
        if (name, stage) not in self._weights:
            is_first = stage == 1
            found = (
                row_normalised(stacked_matrices(self.members[name]))
                if is_first
                else self._beyond(name, stage)
            )
            self._weights[name, stage] = found
        return self._weights[name, stage]

    def _beyond(self, name: str, stage: int) -> sparse.csr_array:
        nodes = len(self.nodes)
        nearer = [self.stacked_weights(name, each).astype(bool) for each in range(1, stage)]
        # With the dates along a diagonal, one product follows the links of each date alone.
        links = nearer[0].tocoo()
        targets = links.col + links.row // nodes * nodes
        apart = sparse.csr_array((links.data, (links.row, targets)), (links.shape[0],) * 2)
        paths = apart @ np.diff(nearer[-1].indptr).astype(np.int64)
        within_limit("edges", np.minimum(paths, nodes).sum(), f"Stage {stage}")
        own = sparse.kron(np.ones((links.shape[0] // nodes, 1)), sparse.eye_array(nodes), "csr")
        return row_normalised(((apart @ nearer[-1]) > sum(nearer, own.astype(bool))).astype(float))


def by_name(given: Any) -> dict[str, Network]:
    """Return one network, or a dictionary of them, as `Network`s under names of text."""
    # A sparse matrix in the DOK format is a dictionary too.
    if not isinstance(given, Mapping) or sparse.issparse(given):
        return {UNNAMED: as_network(given)}
    within_limit("terms", len(given), "The networks")
    names = [str(name) for name in given]
    if not names or not all(name.strip() for name in names):
        raise NDARError('Name each network, as in {"sector": first, "holders": second}.')
    refuse_repeats(pd.Index(names), "the networks' names", "Name each network once.")
    return {
        name: named_network(each, name) for name, each in zip(names, given.values(), strict=True)
    }


def dates_taken_as_names(given: Any) -> list[Doubt]:
    """Warn if the networks' keys are dates or years, since the user may expect a changing network."""
    if not isinstance(given, Mapping) or len(given) < 2:
        return []
    names = [period_name(key) for key in given]
    if not all(is_date(name) or _YEAR.fullmatch(name) for name in names):
        return []
    message = (
        f"The networks are named by dates ({listing(names, 3)}), but all of them act in every period, "
        "each with its own coefficients. For one network that changes over time, pass <it>. If they are "
        "meant to act together, give them names that are not dates."
    )
    one = Advice("network", "FILE_WITH_DATES", "ndar.Network.over_time(networks)")
    return [Doubt("dated networks", message, it=one)]


def relabelled(network: Network, positions: Array | None, nodes: pd.Index) -> Network:
    """Return the network of the nodes at these positions, or of all, under other labels."""
    stacked, places = stacked_matrices(network), map_places(network)
    if positions is None:
        return from_stacked(stacked.copy(), nodes, network.dates, places)
    if places is not None:
        places = np.where((positions >= 0)[:, None], places[positions], np.nan)
    return from_stacked(on_nodes(stacked, positions), nodes, network.dates, places)


def aligned(members: dict[str, Network]) -> Networks:
    """Bring networks onto all the nodes that any of them has, where there is no data to match."""
    matrices, labels = on_common_nodes(members)
    nodes = pd.RangeIndex(matrices[0].shape[1]) if labels is None else labels
    pairs = zip(members.items(), matrices, strict=True)
    return Networks(
        {name: from_stacked(matrix.copy(), nodes, each.dates) for (name, each), matrix in pairs}
    )
