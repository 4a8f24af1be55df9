"""A model's networks, on the same nodes, and their neighbours at each stage."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.adjacency import row_normalised
from ndar_bayes.data.networks.network import Network, NetworkLike, as_network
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
    """The networks by name, all with the same nodes in the same order."""

    def __init__(self, matrices: Mapping[str, sparse.csr_array], nodes: pd.Index) -> None:
        self.nodes = nodes
        self.members = {name: Network(matrix, nodes) for name, matrix in matrices.items()}
        self._weights: dict[tuple[str, int], sparse.csr_array] = {}

    @cached_property
    def union(self) -> Network:
        """The one network; of several, the sum of their matrices W."""
        first, *others = self.members.values()
        if not others:
            return first
        return Network(sum((each.weights for each in others), first.weights), self.nodes)

    @cached_property
    def unlinked(self) -> Self:
        """The same networks without any link."""
        empty = sparse.csr_array((len(self.nodes),) * 2)
        return type(self)(dict.fromkeys(self.members, empty), self.nodes)

    def weights(self, name: str, stage: int) -> sparse.csr_array:
        """Return W, or beyond stage 1 the plain average over the nodes that many links away."""
        if (name, stage) not in self._weights:
            found = self.members[name].weights if stage == 1 else self._beyond(name, stage)
            self._weights[name, stage] = found
        return self._weights[name, stage]

    def _beyond(self, name: str, stage: int) -> sparse.csr_array:
        nearer = [self.weights(name, each).astype(bool) for each in range(1, stage)]
        paths = nearer[-1] @ np.diff(nearer[0].indptr).astype(np.int64)
        within_limit("edges", np.minimum(paths, len(self.nodes)).sum(), f"Stage {stage}")
        reached = sum(nearer, sparse.eye_array(len(self.nodes), dtype=bool, format="csr"))
        return row_normalised(((nearer[-1] @ nearer[0]) > reached).astype(float))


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
    found = {}
    for name, each in zip(names, given.values(), strict=True):
        try:
            found[name] = as_network(each)
        except NDARError as error:
            raise NDARError(f"In the network {name!r}: " + error.args[0]) from error
    return found


def dates_taken_as_names(given: Any) -> list[Doubt]:
    """Warn if the networks' keys are dates or years, since the user may expect a changing network."""
    if not isinstance(given, Mapping) or len(given) < 2:
        return []
    names = [period_name(key) for key in given]
    if not all(is_date(name) or _YEAR.fullmatch(name) for name in names):
        return []
    message = (
        f"The networks are named by dates ({listing(names, 3)}), but all of them act in every period, "
        "each with its own coefficients. A model's network does not change over time, so pass one of "
        "them, as in <it>. If they are meant to act together, give them names that are not dates."
    )
    one = Advice("network", "FILE", f"NDAR(data, networks[{next(iter(given))!r}])")
    return [Doubt("dated networks", message, it=one)]


def on_nodes(network: Network, positions: Array) -> sparse.csr_array:
    """Return the adjacency matrix of the nodes at these positions. One at -1 has no link."""
    found = np.flatnonzero(positions >= 0)
    shape = len(positions), len(network)
    picker = sparse.csr_array((np.ones(len(found)), (found, positions[found])), shape)
    return sparse.csr_array(picker @ network.adjacency @ picker.T)


def aligned(members: dict[str, Network]) -> Networks:
    """Bring networks onto all the nodes that any of them has, where there is no data to match."""
    labelled = [each for each in members.values() if each.labelled]
    nodes = (labelled or list(members.values()))[0].nodes
    for each in labelled[1:]:
        nodes = nodes.append(each.nodes[locate(each.nodes, nodes)[0] < 0])
    matrices = {}
    for name, each in members.items():
        if each.labelled:
            matrices[name] = on_nodes(each, locate(nodes, each.nodes)[0])
        elif len(each) == len(nodes):
            matrices[name] = each.adjacency
        else:
            raise NDARError(
                f"The network {name!r} has {len(each):,} nodes without labels, where "
                f"{listing(other for other in members if other != name)} have {len(nodes):,}. Label them."
            )
    return Networks(matrices, nodes)
