"""The series that every regressor is a shifted view of, and which cells can be used."""

from functools import cached_property

import numpy as np

from ndar_bayes.arrays import Array, spans, threaded
from ndar_bayes.likelihood.layout import CONSTANT, NETWORK, NETWORK_SQUARED, OWN, OWN_SQUARED, Term
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.network.matching import Observations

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
    series : (4, nodes, padded periods) array
        A view of `values`.
    observed : (nodes, periods) bool array
    heard : (nodes, periods) bool array
        Whether the neighbour average exists. It is zero, and exists, for a node with no
        neighbour.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        nodes, periods = observations.values.shape
        self.stride = periods + PADDING
        # A series that is the same for every node takes one row.
        heights = [nodes] * CONSTANT + [1] + [len(each.values) for each in observations.covariates]
        self._first_rows, self._by_node = np.cumsum([0, *heights[:-1]]), np.array(heights) > 1
        self.values = np.zeros(sum(heights) * self.stride)
        rows = self.values.reshape(-1, self.stride)
        rows[CONSTANT * nodes] = 1.0
        for each, first in zip(
            observations.covariates, self._first_rows[CONSTANT + 1 :], strict=True
        ):
            rows[first : first + len(each.values), :periods] = (
                np.nan_to_num(each.values) / each.scale
            )
        series = self.series = rows[: CONSTANT * nodes].reshape(CONSTANT, nodes, self.stride)
        self.observed = ~np.isnan(observations.values)
        np.divide(
            observations.values, observations.scale, series[OWN, :, :periods], where=self.observed
        )
        np.square(series[OWN], series[OWN_SQUARED])
        self.heard = np.ones((nodes, periods), bool)
        self._average_neighbours(series)

    def _average_neighbours(self, series: Array) -> None:
        weights = self.observations.network.weights
        nodes, periods = self.observed.shape
        present = None if self.observed.all() else self.observed.astype(float)

        def fill(rows: slice) -> None:
            part = weights if rows.stop - rows.start == nodes else weights[rows]
            series[NETWORK, rows] = part @ series[OWN]
            series[NETWORK_SQUARED, rows] = part @ series[OWN_SQUARED]
            if present is not None:
                share = part @ present
                share[np.diff(part.indptr) == 0] = 1.0
                self.heard[rows] = share > 0
                share[share == 0] = 1.0
                series[NETWORK, rows, :periods] /= share
                series[NETWORK_SQUARED, rows, :periods] /= share

        list(threaded(fill, spans(nodes, 2**18 // periods)))

    @cached_property
    def dominant_cells(self) -> Array:
        """The extreme cells, largest first, if they hold much of the sum of squares.

        Positions of (node, period), (cells, 2); empty for clean data.
        """
        none = np.empty((0, 2), int)
        squares = self.series[OWN_SQUARED]
        total = self.observed.sum()
        # The mean square is 1, so a panel without a large square has no extreme cell that matters.
        if squares.max() < min(100.0, total / 4):
            return none
        found = []
        for rows in spans(len(squares), 2**17 // self.stride):
            sizes = np.abs(self.series[OWN, rows])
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
        if hold_back < periods:
            for exists, lags in (
                (self.observed, specification.psi),
                (self.heard, specification.phi),
            ):
                for lag in lags:
                    mask[:, hold_back:] &= exists[:, hold_back - lag : periods - lag]
        return mask

    def offsets(self, terms: list[Term], first_period: int) -> Array:
        """Locate each term, and last the response, in `values`: (nodes, terms + 1) uint64."""
        nodes = len(self.observed)
        reads = [(term.source, term.lag) for term in terms] + [(OWN, 0)]
        sources, lags = np.array(reads).T
        rows = self._first_rows[sources] + np.outer(np.arange(nodes), self._by_node[sources])
        return (rows * self.stride + first_period - lags).astype(np.uint64)
