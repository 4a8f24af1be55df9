"""Whose series a node reads: its own, its neighbours', or the market's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ndar_bayes.arrays import Array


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


class Average(NamedTuple):
    """A way to average over nodes. `weights` makes its matrix from the network's W."""

    printed: str
    weights: Callable[[sparse.csr_array], Weights]


def _own(network: sparse.csr_array) -> Weights:
    return Weights(sparse.eye_array(network.shape[0], format="csr"))


def _all_others(network: sparse.csr_array) -> Weights:
    share = 1.0 / max(network.shape[0] - 1, 1)
    return Weights(-share * _own(network).links, share)


OWN, NEIGHBOURS, MARKET = Average("", _own), Average("W", Weights), Average("M", _all_others)
