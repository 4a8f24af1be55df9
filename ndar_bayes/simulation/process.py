"""The recursion that generates data, for many paths at once."""

import math
from typing import Self

import numpy as np
from scipy import sparse

from ndar_bayes.arrays import Array, compiled
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import DEGREES


@compiled
def _advance(
    history: Array,
    position: int,
    coefficients: Array,
    slots: Array,
    terms: Array,
    sources: Array,
    links: tuple[Array, Array, Array],
    outside: Array,
    innovations: Array,
    out: Array,
) -> None:
    """Add the steps to `history` and `out`. `Process` describes the tables."""
    starts, targets, weights = links
    steps, nodes, paths = innovations.shape
    depth, series = history.shape[1], np.empty((nodes, paths))
    for step in range(steps):
        for term in range(len(terms)):
            row, lag, equation = terms[term]
            past, total = (position + step - lag) % depth, out[equation, step]
            for node in range(nodes):
                slot = np.uint64(slots[node, term])
                if row < len(sources):
                    for path in range(paths):
                        total[node, path] += (
                            coefficients[slot, path] * history[row, past, node, path]
                        )
                else:
                    value = (
                        1.0 if row == len(sources) else outside[row - len(sources) - 1, step, node]
                    )
                    for path in range(paths):
                        total[node, path] += coefficients[slot, path] * value
        values, means, variances = out[0, step], out[1, step], out[2, step]
        for node in range(nodes):
            for path in range(paths):
                shock = math.sqrt(variances[node, path]) * innovations[step, node, path]
                values[node, path] = means[node, path] + shock
        for source in range(len(sources)):
            degree, losses_only = sources[source]
            for node in range(nodes):
                for path in range(paths):
                    value = min(values[node, path], 0.0) if losses_only else values[node, path]
                    series[node, path] = value if degree == 1 else value * value
            average = history[source, (position + step) % depth]
            for node in range(nodes):
                for path in range(paths):
                    average[node, path] = 0.0
                for link in range(starts[source * nodes + node], starts[source * nodes + node + 1]):
                    target, weight = np.uint64(targets[link]), weights[link]
                    for path in range(paths):
                        average[node, path] += weight * series[target, path]


class Process:
    """A model's equations on a network, for paths that keep only the past they need.

    Attributes
    ----------
    matrices : list of sparse matrices
        Each source's average, (nodes, nodes).
    history : (sources, depth, nodes, paths) array
        A ring of the layout's sources, from `start` on.
    """

    def __init__(self, layout: Layout, weights: sparse.csr_array) -> None:
        self.layout = layout
        self.nodes = weights.shape[0]
        self.depth = max(layout.specification.longest_lag, 1)
        self.matrices = [source.average.matrix(weights) for source in layout.sources]
        links = sparse.vstack(self.matrices, format="csr")
        self._links = (links.indptr.astype(np.int64), links.indices.astype(np.int64), links.data)
        pairs = zip(layout.rows, layout.terms, strict=True)
        self._terms = np.array(
            [(row, term.lag, DEGREES[term.equation]) for row, term in pairs], np.int64
        )
        series = [source.series for source in layout.sources]
        self._sources = np.array([(each.degree, each.losses_only) for each in series], np.int64)

    def start(self, thetas: Array, past: Array | float = 0.0) -> Self:
        """Begin anew, with a path for each of (paths, parameters), after a (sources, depth, nodes) past."""
        self.history = np.empty((len(self.matrices), self.depth, self.nodes, len(thetas)))
        self.history[:] = np.expand_dims(past, -1)
        self._position = 0
        self._coefficients = np.array(thetas.T, float, order="C")
        self._law = self.layout.law_at(thetas)
        return self

    @property
    def latest(self) -> Array:
        """The last step of `history`, (sources, nodes, paths), as a view."""
        return self.history[:, (self._position - 1) % self.depth]

    def innovations(self, steps: int, generator: np.random.Generator) -> Array:
        """Draw (steps, nodes, paths) from each path's own law."""
        return self._law.draw((steps, self.nodes, self.history.shape[3]), generator)

    def advance(self, innovations: Array, covariates: Array | None = None) -> Array:
        """Take (steps, nodes, paths) innovations; return values, means and variances, stacked."""
        out = np.zeros((3, *innovations.shape))
        if covariates is None:
            count = sum(term.covariate is not None for term in self.layout.terms)
            covariates = np.zeros((count, *innovations.shape[:2]))
        _advance(
            self.history,
            self._position,
            self._coefficients,
            self.layout.slots,
            self._terms,
            self._sources,
            self._links,
            np.require(covariates, float, ["C", "W"]),
            np.require(innovations, float, ["C", "W"]),
            out,
        )
        self._position += len(innovations)
        return out

    def expect(self, covariates: Array) -> tuple[Array, Array]:
        """Take one step of one path without a shock; return the (nodes,) means and variances."""
        _, mean, variance = self.advance(np.zeros((1, self.nodes, 1)), covariates[:, None])[
            :, 0, :, 0
        ]
        return mean, variance

    def set_latest(self, mean: Array, variance: Array, known: Array | None = None) -> None:
        """Make one path's last step the expectations of its series, but for `known` values."""
        for out, source, matrix in zip(
            self.latest, self.layout.sources, self.matrices, strict=True
        ):
            series = source.series.expected(mean, variance)
            if known is not None:
                series = np.where(np.isnan(known), series, source.series.of(known))
            out[:, 0] = matrix @ series
