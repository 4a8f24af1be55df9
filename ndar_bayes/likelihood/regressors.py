"""The series that every regressor is a shifted view of, and which cells can be used."""

from functools import cached_property

import numpy as np

from ndar_bayes.arrays import Array, spans, threaded
from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import OWN, SQUARE, VALUE, Average, Source

# Rows are padded to a multiple of this many periods, so that no loop ends in scalar code.
PADDING = 16
# A cell is extreme at this many times its node's mean size: 20 standard deviations of a normal.
# So is one with a tenth of the whole panel's sum of squares.
_EXTREME = 25.0
# In trials on real panels, a second peak of the likelihood took several times this share.
_DOMINANT_SHARE = 0.03


class Regressors:
    """Scaled series in one flat buffer, node by node, shared by the models of every order.

    Attributes
    ----------
    values : (size,) array
    series : (sources, nodes, padded periods) array
        A view of `values`, with zeros in the gaps. The first two are also `own` and `squares`.
    exists : dict of (nodes, periods) bool arrays
        For each average, where any node behind it is observed. One over no node is 0, and exists.
    """

    def __init__(self, observations: Observations, sources: list[Source]) -> None:
        self.observations = observations
        self.sources = sources
        nodes, periods = observations.values.shape
        self.stride = periods + PADDING
        # A series that is the same for every node takes one row.
        covariates = observations.covariates
        heights = [nodes] * len(sources) + [1] + [len(each.values) for each in covariates]
        self._first_rows = np.cumsum([0, *heights[:-1]])
        self._by_node = np.array(heights) > 1
        self.values = np.zeros(sum(heights) * self.stride)
        rows = self.values.reshape(-1, self.stride)
        constant, *firsts = self._first_rows[len(sources) :]
        rows[constant] = 1.0
        for each, first in zip(covariates, firsts, strict=True):
            scaled = np.nan_to_num(each.values) / each.scale
            rows[first : first + len(scaled), :periods] = scaled
        self.series = rows[:constant].reshape(len(sources), nodes, self.stride)
        self.own, self.squares = self.series[:2]
        self.observed = ~np.isnan(observations.values)
        np.divide(
            observations.values, observations.scale, self.own[:, :periods], where=self.observed
        )
        np.square(self.own, self.squares)
        self.exists = {OWN: self.observed}
        for average in dict.fromkeys(source.average for source in sources[2:]):
            self.exists[average] = self._fill(average)

    def _fill(self, average: Average) -> Array:
        """Fill the series under one average, over the observed nodes, and say where they exist."""
        weights = average.matrix(self.observations.network.weights)
        nodes, periods = self.observed.shape
        present = None if self.observed.all() else self.observed.astype(float)
        exists = np.ones((nodes, periods), bool)
        ready = {VALUE: self.own, SQUARE: self.squares}
        pairs = [
            (out, ready[source.series] if source.series in ready else source.series.of(self.own))
            for out, source in zip(self.series[2:], self.sources[2:], strict=True)
            if source.average == average
        ]

        def fill(rows: slice) -> None:
            part = weights if rows.stop - rows.start == nodes else weights[rows]
            for out, values in pairs:
                out[rows] = part @ values
            if present is not None:
                share = part @ present
                share[np.diff(part.indptr) == 0] = 1.0
                exists[rows] = share > 0
                share[share == 0] = 1.0
                for out, _ in pairs:
                    out[rows, :periods] /= share

        list(threaded(fill, spans(nodes, 2**18 // periods)))
        return exists

    @cached_property
    def dominant_cells(self) -> Array:
        """The extreme cells, largest first, if they hold much of the sum of squares.

        Positions of (node, period), (cells, 2); empty for clean data.
        """
        none = np.empty((0, 2), int)
        squares = self.squares
        total = self.observed.sum()
        # The mean square is 1, so a panel without a large square has no extreme cell that matters.
        if squares.max() < min(100.0, total / 4):
            return none
        found = []
        for rows in spans(len(squares), 2**17 // self.stride):
            sizes = np.abs(self.own[rows])
            others = np.maximum(self.observed[rows].sum(axis=1) - 1, 1)
            typical = (sizes.sum(axis=1) - sizes.max(axis=1)) / others
            limits = np.minimum(_EXTREME * typical, np.sqrt(max(50.0, 0.1 * total)))
            extreme = np.argwhere(sizes > limits[:, None])
            found.append(extreme + np.array([rows.start, 0]))
        cells = np.concatenate(found)
        values = squares[cells[:, 0], cells[:, 1]]
        if values.sum() < _DOMINANT_SHARE * squares.sum():
            return none
        return cells[np.argsort(-values)]

    def usable(self, specification: Specification, hold_back: int) -> Array:
        """Mark the cells whose value and lags all exist, (nodes, periods) bool."""
        periods = self.observed.shape[1]
        mask = self.observed.copy()
        mask[:, :hold_back] = False
        for covariate in self.observations.covariates:
            mask &= ~np.isnan(covariate.values)
        reads = {(term.source.average, term.lag) for term in specification.terms if term.source}
        for average, lag in reads if hold_back < periods else ():
            mask[:, hold_back:] &= self.exists[average][:, hold_back - lag : periods - lag]
        return mask

    def offsets(self, layout: Layout, first_period: int) -> Array:
        """Locate each term, and last the response, in `values`: (nodes, terms + 1) uint64."""
        reads = [*layout.rows, 0]
        lags = np.array([*(term.lag for term in layout.terms), 0])
        rows = self._first_rows[reads] + np.outer(np.arange(len(self.own)), self._by_node[reads])
        return (rows * self.stride + first_period - lags).astype(np.uint64)
