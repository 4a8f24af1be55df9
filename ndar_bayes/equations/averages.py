"""Whose series a node's terms use: its own, its neighbours' average, or that of all other nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.networks.several import UNNAMED, Networks
from ndar_bayes.support.arrays import Array


class Weights(NamedTuple):
    """The (nodes, nodes) matrix `links` + `everyone`, whose rows sum to 1, or to 0.

    The weight that every pair has is kept apart, so that the average of all other nodes needs no dense
    matrix.
    """

    links: sparse.csr_array
    everyone: float = 0.0

    def of(self, values: Array) -> Array:
        """Multiply (nodes, ...) values by it."""
        linked = self.links @ values
        return linked + self.everyone * values.sum(axis=0) if self.everyone else linked

    def transposed(self) -> "Weights":
        """Return its transpose."""
        return Weights(self.links.T, self.everyone)

    def root(self) -> "Weights":
        """Return its square root, element by element."""
        everyone = np.sqrt(self.everyone)
        links = self.links.copy()
        links.data = np.sqrt(links.data + self.everyone) - everyone
        return Weights(links, everyone)


class LiveWeights(NamedTuple):
    """An average over the nodes that are still observed: `links` + outer(`everyone`, `live`).

    `everyone` and `live` are (nodes,), and `live` is 1 or 0.
    """

    links: sparse.csr_array
    everyone: Array
    live: Array

    def of(self, values: Array) -> Array:
        """Multiply (nodes,) or (nodes, paths) values by it."""
        return self.links @ values + np.multiply.outer(self.everyone, self.live @ values)

    def toarray(self) -> Array:
        """Return it as a dense matrix."""
        return self.links.toarray() + np.outer(self.everyone, self.live)


class Spells(NamedTuple):
    """An average in every period. Spell k has the k-th of the stacked `links`, (spells x nodes, nodes).

    It runs from position `edges[k]` to before `edges[k + 1]`. `everyone` is as in `Weights`.
    """

    links: sparse.csr_array
    everyone: float
    edges: Array

    def shuffled(self, order: Array) -> "Spells":
        """Return it with the nodes permuted, in the same way in all spells."""
        rows = np.add.outer(len(order) * np.arange(len(self.edges) - 1), order).ravel()
        return self._replace(links=self.links[rows][:, order])


class Average(Protocol):
    """A way to average over nodes."""

    @property
    def printed(self) -> str:
        """Its letter in an equation."""

    def weights(self, networks: Networks) -> Weights:
        """Return its matrix."""


@dataclass(frozen=True)
class _Own:
    printed = ""

    def weights(self, networks: Networks) -> Weights:
        return Weights(sparse.eye_array(len(networks.nodes), format="csr"))


@dataclass(frozen=True)
class _AllOthers:
    printed = "M"

    def weights(self, networks: Networks) -> Weights:
        share = 1.0 / max(len(networks.nodes) - 1, 1)
        return Weights(-share * OWN.weights(networks).links, share)


@dataclass(frozen=True)
class Neighbours:
    """The nodes that are `stage` links away in one network."""

    network: str = UNNAMED
    stage: int = 1

    @property
    def printed(self) -> str:
        """W, or such as W2{sector} for stage 2 of a named network."""
        stage = self.stage if self.stage > 1 else ""
        return f"W{stage}{{{self.network}}}" if self.network else f"W{stage}"

    def weights(self, networks: Networks) -> Weights:
        """Return its matrix."""
        return Weights(networks.weights(self.network, self.stage))

    def label(self, lag: float) -> float | str:
        """Add the network and the stage to a lag or half-life, as in 'sector, 1, stage 2'."""
        if self == NEIGHBOURS:
            return lag
        stage = f"stage {self.stage}" if self.stage > 1 else ""
        return ", ".join(filter(None, (self.network, str(lag), stage)))


OWN, NEIGHBOURS, MARKET = _Own(), Neighbours(), _AllOthers()


def in_spells(average: Average, networks: Networks, periods: pd.Index) -> Spells:
    """Return an average's matrices in these periods."""
    if isinstance(average, Neighbours):
        links = networks.stacked_weights(average.network, average.stage)
        return Spells(links, 0.0, networks.edges(average.network, periods))
    return Spells(*average.weights(networks), np.array([0, len(periods)]))


def among_live(average: Average, networks: Networks, live: Array) -> LiveWeights:
    """Return an average without the nodes that have stopped, as the likelihood takes it.

    `live` is (nodes,) bool. A node whose direct neighbours have all stopped has no observation in the
    likelihood. To give it a forecast, the average of all other nodes replaces theirs.
    """
    weights, present = average.weights(networks), live.astype(float)
    if average == OWN or live.all():
        return LiveWeights(weights.links, np.full(len(live), weights.everyone), present)
    shares = weights.of(present)
    # In the average of all other nodes, a node's own weight cancels only up to rounding.
    is_empty = shares < 1e-12
    factors = ~is_empty / np.where(is_empty, 1.0, shares)
    links = sparse.diags_array(factors) @ weights.links @ sparse.diags_array(present)
    everyone = factors * weights.everyone
    if isinstance(average, Neighbours) and average.stage == 1:
        market = among_live(MARKET, networks, live)
        has_lost_all = 1.0 * (is_empty & (np.diff(weights.links.indptr) > 0))
        links = links + sparse.diags_array(has_lost_all) @ market.links
        everyone = has_lost_all * market.everyone
    return LiveWeights(sparse.csr_array(links), everyone, present)


def first_equal_pair(
    averages: Sequence[Average], networks: Networks, periods: pd.Index
) -> tuple[Average, Average] | None:
    """Return two of the averages that have the same matrix in all periods, if there are any."""
    # Matrices that differ cannot act alike on a random vector.
    probe = np.random.default_rng(0).random(len(networks.nodes))
    same = np.tri(len(averages), k=-1, dtype=bool)
    for _, fixed in networks.spells(periods):
        images = np.array([average.weights(fixed).of(probe) for average in averages])
        for position in np.flatnonzero(same.any(axis=1)):
            same[position] &= np.isclose(images, images[position], rtol=1e-10, atol=0.0).all(axis=1)
        if not same.any():
            return None
    later, earlier = np.argwhere(same)[0]
    return averages[earlier], averages[later]
