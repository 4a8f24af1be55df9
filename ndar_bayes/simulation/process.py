"""The recursion that generates data, for many paths at once."""

import math

import numpy as np
from scipy import sparse

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.likelihood.layout import (
    CONSTANT,
    NETWORK,
    NETWORK_SQUARED,
    OWN,
    OWN_SQUARED,
    Layout,
)


@compiled
def _advance(
    history: Array,
    position: int,
    coefficients: Array,
    slots: Array,
    terms: Array,
    mean_terms: int,
    links: tuple[Array, Array, Array],
    covariates: Array,
    innovations: Array,
    out: Array,
) -> None:
    starts, targets, weights = links
    steps, nodes, paths = innovations.shape
    depth = history.shape[1]
    for step in range(steps):
        for term in range(len(terms)):
            source, past = terms[term, 0], (position + step - terms[term, 1]) % depth
            total = out[1 if term < mean_terms else 2, step]
            for node in range(nodes):
                slot = np.uint64(slots[node, term])
                if source < CONSTANT:
                    for path in range(paths):
                        total[node, path] += (
                            coefficients[slot, path] * history[source, past, node, path]
                        )
                else:
                    value = (
                        1.0 if source == CONSTANT else covariates[source - CONSTANT - 1, step, node]
                    )
                    for path in range(paths):
                        total[node, path] += coefficients[slot, path] * value
        now = (position + step) % depth
        own, squared = history[OWN, now], history[OWN_SQUARED, now]
        for node in range(nodes):
            for path in range(paths):
                shock = math.sqrt(out[2, step, node, path]) * innovations[step, node, path]
                value = out[0, step, node, path] = own[node, path] = (
                    out[1, step, node, path] + shock
                )
                squared[node, path] = value * value
        for series, average in (
            (own, history[NETWORK, now]),
            (squared, history[NETWORK_SQUARED, now]),
        ):
            for node in range(nodes):
                for path in range(paths):
                    average[node, path] = 0.0
                for link in range(starts[node], starts[node + 1]):
                    target, weight = np.uint64(targets[link]), weights[link]
                    for path in range(paths):
                        average[node, path] += weight * series[target, path]


class Process:
    """Paths of the model, each with its own parameters, that keep only the past they need.

    Parameters
    ----------
    thetas : (paths, parameters) array
    weights : (nodes, nodes) sparse matrix

    Attributes
    ----------
    history : (4, depth, nodes, paths) array
        A ring of the four series. At the start it is zero, and in order of time.
    """

    def __init__(self, layout: Layout, thetas: Array, weights: sparse.csr_array) -> None:
        self.layout, self._weights = layout, weights
        self._law = layout.law_at(thetas)
        self.nodes, self.paths = weights.shape[0], len(thetas)
        depth = max(layout.specification.longest_lag, 1)
        self.history = np.zeros((CONSTANT, depth, self.nodes, self.paths))
        self._position, self._covariates = 0, sum(term.source > CONSTANT for term in layout.terms)
        self._coefficients = np.array(thetas.T, float, order="C")
        self._terms = np.array([(term.source, term.lag) for term in layout.terms], np.int64)
        self._links = (
            weights.indptr.astype(np.int64),
            weights.indices.astype(np.int64),
            weights.data,
        )

    def innovations(self, steps: int, generator: np.random.Generator) -> Array:
        """Draw (steps, nodes, paths) from each path's own law."""
        return self._law.draw((steps, self.nodes, self.paths), generator)

    def advance(self, innovations: Array, covariates: Array | None = None) -> Array:
        """Take (steps, nodes, paths) innovations; return values, means and variances, stacked."""
        out = np.zeros((3, *innovations.shape))
        _advance(
            self.history,
            self._position,
            self._coefficients,
            self.layout.slots,
            self._terms,
            self.layout.mean_terms,
            self._links,
            np.zeros((self._covariates, *innovations.shape[:2]))
            if covariates is None
            else np.require(covariates, float, ["C", "W"]),
            np.require(innovations, float, ["C", "W"]),
            out,
        )
        self._position += len(innovations)
        return out

    def set_latest_squares(self, squares: Array) -> None:
        """Replace the squares of the last step by (nodes, paths) values, such as their expectations."""
        latest = (self._position - 1) % self.history.shape[1]
        self.history[OWN_SQUARED, latest] = squares
        self.history[NETWORK_SQUARED, latest] = self._weights @ squares
