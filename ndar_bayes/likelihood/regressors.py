"""The series that every regressor is a shifted view of, and which cells can be used."""

import numpy as np

from ndar_bayes.arrays import Array, spans, threaded
from ndar_bayes.likelihood.layout import CONSTANT, NETWORK, NETWORK_SQUARED, OWN, OWN_SQUARED, Term
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.network.matching import Observations

# Rows are padded to a multiple of this many periods, so that no loop ends in scalar code.
PADDING = 16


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
