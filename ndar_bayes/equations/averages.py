"""Whose series a node reads: its own, its neighbours', or the market's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ndar_bayes.arrays import Array
from ndar_bayes.data.networks.several import UNNAMED, Networks


class Weights(NamedTuple):
    """The (nodes, nodes) matrix `links` + `everyone`, whose rows sum to 1, or to 0.

    The weight that every pair has is kept apart, so that the market costs no more than a network.
    """

    links: sparse.csr_array
    everyone: float = 0.0

    def of(self, values: Array) -> Array:
        """Multiply (nodes, ...) values by it."""
        linked = self.links @ values
        return linked + self.everyone * values.sum(axis=0) if self.everyone else linked

    def over(self, values: Array, present: Array | None) -> Array:
        """Average (nodes, ...) values over the nodes that are present; 0 if there is none."""
        if present is None:
            return self.of(values)
        shares = self.of(present.astype(float))
        return self.of(values * present) / np.where(shares > 0, shares, 1.0)

    def transposed(self) -> "Weights":
        """Return its transpose."""
        return Weights(self.links.T, self.everyone)

    def root(self) -> "Weights":
        """Return its square root, element by element."""
        everyone = np.sqrt(self.everyone)
        links = self.links.copy()
        links.data = np.sqrt(links.data + self.everyone) - everyone
        return Weights(links, everyone)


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


def first_equal_pair(
    averages: Sequence[Average], networks: Networks
) -> tuple[Average, Average] | None:
    """Return two of the averages that have the same matrix, if there are any."""
    # Matrices that differ cannot act alike on a random vector.
    probe = np.random.default_rng(0).random(len(networks.nodes))
    images = np.array([average.weights(networks).of(probe) for average in averages])
    for position in range(1, len(averages)):
        same = np.isclose(images[:position], images[position], rtol=1e-10, atol=0.0).all(axis=1)
        if same.any():
            return averages[int(same.argmax())], averages[position]
    return None
