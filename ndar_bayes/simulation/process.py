"""The recursion that generates data, for many paths at once."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.networks.several import Networks
from ndar_bayes.equations.averages import OWN, among_live
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import DEGREES, Series
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled


class _Sources(NamedTuple):
    """The sources, for the kernel.

    `kinds` is (sources, 4), in the columns named below. `starts`, `targets` and `weights` are the sources'
    links, stacked. `everyone` and `live` are as in `LiveWeights`.
    """

    kinds: Array
    decays: Array
    everyone: Array
    live: Array
    starts: Array
    targets: Array
    weights: Array


# The columns of `kinds`. _SAME_AS_BEFORE marks a source that differs from the last only in its memory.
_DEGREE, _LOSSES_ONLY, _SAME_AS_BEFORE, _READS_CHANGES = range(4)


@compiled
def _average(out: Array, values: Array, sources: _Sources, source: int, series: Array) -> None:
    """Fill `out` with a source of (nodes, paths) values, before any memory. `series` is scratch."""
    nodes, paths = values.shape
    degree, losses_only = sources.kinds[source, _DEGREE], sources.kinds[source, _LOSSES_ONLY]
    for node in range(nodes):
        for path in range(paths):
            value = values[node, path]
            value = min(value, 0.0) if losses_only else value
            series[node, path] = value if degree == 1 else value * value
    for node in range(nodes):
        for path in range(paths):
            out[node, path] = 0.0
        row = source * nodes + node
        for link in range(sources.starts[row], sources.starts[row + 1]):
            target, weight = np.uint64(sources.targets[link]), sources.weights[link]
            for path in range(paths):
                out[node, path] += weight * series[target, path]
    if not sources.everyone[source].any():
        return
    totals = np.zeros(paths)
    for node in range(nodes):
        for path in range(paths):
            totals[path] += sources.live[node] * series[node, path]
    for node in range(nodes):
        for path in range(paths):
            average = out[node, path] + sources.everyone[source, node] * totals[path]
            # Taking a node's own square out of the total can round to just below zero.
            out[node, path] = average if degree == 1 else max(average, 0.0)


@compiled
def _advance(
    history: Array,
    masses: Array,
    position: int,
    coefficients: Array,
    slots: Array,
    terms: Array,
    sources: _Sources,
    outside: Array,
    innovations: Array,
    out: Array,
) -> None:
    """Add the steps to `history` and `out`. `Process` describes the tables."""
    steps, nodes, paths = innovations.shape
    count, depth = history.shape[:2]
    series, average = np.empty((nodes, paths)), np.empty((nodes, paths))
    changes = np.empty((nodes, paths))
    for step in range(steps):
        for term in range(len(terms)):
            row, lag, equation = terms[term]
            past, total = (position + step - lag) % depth, out[equation, step]
            for node in range(nodes):
                slot = np.uint64(slots[node, term])
                if row < count:
                    for path in range(paths):
                        total[node, path] += (
                            coefficients[slot, path] * history[row, past, node, path]
                        )
                else:
                    value = 1.0 if row == count else outside[row - count - 1, step, node]
                    for path in range(paths):
                        total[node, path] += coefficients[slot, path] * value
        values, means, variances = out[0, step], out[1, step], out[2, step]
        for node in range(nodes):
            for path in range(paths):
                shock = math.sqrt(variances[node, path]) * innovations[step, node, path]
                values[node, path] = means[node, path] + shock
        if sources.kinds[:, _READS_CHANGES].any():
            np.subtract(values, history[0, (position + step - 1) % depth], changes)
        for source in range(count):
            if not sources.kinds[source, _SAME_AS_BEFORE]:
                read = changes if sources.kinds[source, _READS_CHANGES] else values
                _average(average, read, sources, source, series)
            before = history[source, (position + step - 1) % depth]
            now = history[source, (position + step) % depth]
            for node in range(nodes):
                masses[source, node, 0] = sources.decays[source] * masses[source, node, 0] + 1.0
                gain = 1.0 / masses[source, node, 0]
                for path in range(paths):
                    kept = (1.0 - gain) * before[node, path] if gain < 1.0 else 0.0
                    now[node, path] = kept + gain * average[node, path]


class Process:
    """A model's equations on a network, for paths that keep only the past they need.

    Attributes
    ----------
    live : (nodes,) bool array
        The nodes that the averages are over; by default all.
    weights : list of LiveWeights
        Each source's average.
    history : (sources, depth, nodes, paths) array
        A ring of the layout's sources, from `start` on.
    """

    def __init__(self, layout: Layout, networks: Networks, live: Array | None = None) -> None:
        self.layout = layout
        self.nodes = len(networks.nodes)
        self.depth = max(layout.specification.longest_lag, 1)
        self.live = np.ones(self.nodes, bool) if live is None else live
        pairs = zip(layout.rows, layout.terms, strict=True)
        self._terms = np.array(
            [(row, term.lag, DEGREES[term.equation]) for row, term in pairs], np.int64
        )
        self._link(networks)

    def use(self, networks: Networks) -> None:
        """Take the coming steps' averages over these fixed networks. The past keeps its own."""
        if networks is not self.networks:
            self._link(networks)

    def _link(self, networks: Networks) -> None:
        self.networks, layout = networks, self.layout
        self.weights = [among_live(each.average, networks, self.live) for each in layout.sources]
        reads = [source.instant for source in layout.sources]
        kinds = [
            (
                source.series.degree,
                source.series.losses_only,
                source == before,
                layout.specification.levels and source.series.degree == 2,
            )
            for source, before in zip(reads, [None, *reads], strict=False)
        ]
        links = sparse.vstack([each.links for each in self.weights], format="csr")
        self._sources = _Sources(
            np.array(kinds, np.int64),
            np.array([source.decay for source in layout.sources]),
            np.array([each.everyone for each in self.weights]),
            self.live.astype(float),
            links.indptr.astype(np.int64),
            links.indices.astype(np.int64),
            links.data,
        )

    def start(
        self, thetas: Array, past: Array | float = 0.0, counts: Array | float = math.inf
    ) -> Self:
        """Begin anew, with a path for each of (paths, parameters).

        `past` is (sources, depth, nodes, 1), oldest first, and `counts` the number of values in each
        memory, (sources, nodes, 1).
        """
        sources = self.layout.sources
        self.history = np.empty((len(sources), self.depth, self.nodes, len(thetas)))
        self.history[:] = past
        counts = counts + np.zeros((len(sources), self.nodes, 1))
        self._masses = np.array(
            [source.mass(count) for source, count in zip(sources, counts, strict=True)]
        )
        self._position = 0
        self._coefficients = np.array(thetas.T, float, order="C")
        self._law = self.layout.law_at(thetas)
        return self

    def copy(self) -> Self:
        """Return a process in the same state, whose steps leave this one as it is."""
        other = copy.copy(self)
        vars(other).update(history=self.history.copy(), _masses=self._masses.copy())
        return other

    def _back(self, lag: int) -> Array:
        return self.history[:, (self._position - lag) % self.depth]

    @property
    def latest(self) -> Array:
        """The last step of `history`, (sources, nodes, paths), as a view."""
        return self._back(1)

    @property
    def past(self) -> Array:
        """A copy of `history` with the oldest step first, as `start` takes it."""
        return np.roll(self.history, -self._position, axis=1)

    def revise(self, lag: int, changes: Array, in_averages: bool) -> None:
        """Add (nodes, paths) changes to the values of a past step, and if asked to their averages."""
        for row, source in enumerate(self.layout.sources):
            if source.series.degree == 1 and (in_averages or source.average == OWN):
                self._back(lag)[row] += self.weights[row].of(changes)

    @property
    def reference(self) -> Array:
        """What the next squares are measured from, (nodes, paths): zero, or for levels the last values."""
        return self.latest[0] * self.layout.specification.levels

    def innovations(self, steps: int, generator: np.random.Generator) -> Array:
        """Draw (steps, nodes, paths) from each path's own error distribution."""
        return self._law.draw((steps, self.nodes, self.history.shape[3]), generator)

    def advance(self, innovations: Array, covariates: Array | None = None) -> Array:
        """Take (steps, nodes, paths) innovations; return values, means and variances, stacked."""
        out = np.zeros((3, *innovations.shape))
        if covariates is None:
            count = sum(term.covariate is not None for term in self.layout.terms)
            covariates = np.zeros((count, *innovations.shape[:2]))
        _advance(
            self.history,
            self._masses,
            self._position,
            self._coefficients,
            self.layout.slots,
            self._terms,
            self._sources,
            np.require(covariates, float, ["C", "W"]),
            np.require(innovations, float, ["C", "W"]),
            out,
        )
        self._position += len(innovations)
        return out

    def advance_through(
        self, spells: Iterable[tuple[slice, Networks]], innovations: Array, covariates: Array
    ) -> Array:
        """Return the (steps, nodes, paths) values of `advance`, with each run of steps on its networks."""
        out = np.empty(innovations.shape)
        for steps, networks in spells:
            self.use(networks)
            out[steps] = self.advance(innovations[steps], covariates[:, steps])[0]
        return out

    def expect(self, covariates: Array) -> tuple[Array, Array]:
        """Return the next (nodes, paths) means and variances, given (covariates, nodes, 1 or paths)."""
        moments = np.zeros((2, *self.latest.shape[1:]))
        count, outside = len(self.weights), [1.0, *covariates]
        for (row, lag, equation), slots in zip(self._terms, self.layout.slots.T, strict=True):
            regressor = self._back(lag)[row] if row < count else outside[row - count]
            moments[equation - 1] += self._coefficients[slots] * regressor
        return moments[0], moments[1]

    def append(self, series_of: Callable[[Series], Array]) -> None:
        """Take a step whose (nodes, paths) series are given, such as their expectations."""
        before, now, averages = self.latest, self._back(0), {}
        for row, (source, weights) in enumerate(
            zip(self.layout.sources, self.weights, strict=True)
        ):
            if source.instant not in averages:
                averages[source.instant] = weights.of(series_of(source.series))
            self._masses[row] = source.decay * self._masses[row] + 1.0
            gain = 1.0 / self._masses[row]
            now[row] = (1.0 - gain) * before[row] + gain * averages[source.instant]
        self._position += 1


def after_burn_in(periods: pd.Index, burn: int) -> pd.Index:
    """Return the period of every step of a simulation. The burn-in counts as the first period."""
    return periods[np.maximum(np.arange(-burn, len(periods)), 0)]
