"""The series that every regressor is a shifted view of, and which observations can be used.

Let s be a node's value, its square, or that of its losses only. For levels, both squares are those of the
change from the period before. The regressors are lags of

    s itself,
    the network average   (sum over j of w[i, j] s[j, t]) / (sum over j of w[i, j]),
    a memory of either    (sum over k of decay^k s[t - k]) / (sum over k of decay^k).

Without gaps the network average is that of Li and Wang (2024). With gaps its sums run over the
observed nodes j. If the network changes, w is that of period t, and the average does not exist before the
first date. A memory is an exponentially weighted mean, in which k counts observed periods only.
"""

from functools import cached_property

import numpy as np

from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.averages import Average, Neighbours, Spells, in_spells
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import OWN_SQUARES, OWN_VALUES, SQUARE, VALUE, Series, Source
from ndar_bayes.likelihood.averaging import has_links, linked
from ndar_bayes.support.arrays import Array, spans, threaded
from ndar_bayes.support.compilation import compiled_in_order
from ndar_bayes.support.limits import within_limit

# Rows are padded to a multiple of this many periods, so that no loop ends in scalar code.
PADDING = 16
# An observation is extreme at this many times its node's mean size: 20 standard deviations of a normal.
_EXTREME = 25.0
# So is one with this share of the whole panel's sum of squares, whatever its node's size.
_EXTREME_SHARE = 0.1
# In a tiny panel an ordinary observation has that share, so its square must also be this many mean squares.
_LEAST_EXTREME_SQUARE = 50.0
# A panel is clean, and is not searched, if its largest square is under this many mean squares (ten
# standard deviations) and under this share of their sum.
_CLEAN_SQUARE, _CLEAN_SHARE = 100.0, 0.25
# In trials on real panels, a second local maximum of the likelihood took several times this share.
_DOMINANT_SHARE = 0.03


@compiled_in_order
def _exponential_mean(out: Array, values: Array, exists: Array, decay: float) -> None:
    """Fill each row with the exponentially weighted mean of its values so far. Gaps are skipped."""
    for node in range(len(exists)):
        total = weight = mean = 0.0
        for period in range(exists.shape[1]):
            if exists[node, period]:
                total = decay * total + values[node, period]
                weight = decay * weight + 1.0
                mean = total / weight
            out[node, period] = mean


class Regressors:
    """Scaled series in one flat buffer, node by node, shared by the models of every order.

    Attributes
    ----------
    values : (size,) array
    series : (sources, nodes, padded periods) array
        A view of `values`, with zeros in the gaps, where a memory keeps its last value. The first
        two are also `own` and `squares`.
    movements : (nodes, padded periods) array
        What `squares` are the squares of: `own`, or for levels its changes.
    bridged : bool
        Whether the mean of all observed nodes stands in for neighbours that are all missing. The
        observations are then the same under any network.
    """

    def __init__(
        self, observations: Observations, sources: list[Source], bridged: bool = False
    ) -> None:
        self.bridged = bridged
        self.observations = observations
        self.sources = sources
        nodes, periods = observations.values.shape
        self.stride = periods + PADDING
        # A series that is the same for every node takes one row.
        covariates = observations.covariates
        heights = [nodes] * len(sources) + [1] + [len(each.values) for each in covariates]
        self._first_rows = np.cumsum([0, *heights[:-1]])
        self._by_node = np.array(heights) > 1
        within_limit("regressors", sum(heights) * self.stride, "The model")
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
        self.movements, self._has_movement = self.own, self.observed
        if observations.levels:
            changes = observations.movements / observations.scale
            self._has_movement = ~np.isnan(changes)
            self.movements = np.pad(np.nan_to_num(changes), ((0, 0), (0, PADDING)))
        np.square(self.movements, self.squares)
        self._exists = {OWN_VALUES: self.observed, OWN_SQUARES: self._has_movement}
        for average in dict.fromkeys(source.average for source in sources[2:]):
            self.fill(average)

    def exists(self, source: Source) -> Array:
        """Mark where any node behind a source is observed, (nodes, periods) bool.

        An average over no node is 0, and exists. So does one beyond stage 1 whose nodes are all missing,
        unless it is of levels.
        """
        return self._exists[source.instant]

    def fill(self, average: Average, order: Array | None = None) -> None:
        """Write the series under one average, and note where they exist. `order` permutes its nodes."""
        weights = in_spells(average, self.observations.networks, self.observations.periods)
        weights = weights if order is None else weights.shuffled(order)
        sources = [each for each in self.sources[2:] if each.average == average]
        if not self.observations.levels:
            self._fill(sources, weights, self.observed)
            return
        for degree, present in ((1, self.observed), (2, self._has_movement)):
            if alike := [each for each in sources if each.series.degree == degree]:
                self._fill(alike, weights, present)

    def _fill(self, sources: list[Source], weights: Spells, present: Array) -> None:
        """Write sources that share an average, and whose series exist where `present` is true."""
        everyone = weights.everyone
        average, (nodes, periods) = sources[0].average, present.shape
        exists = np.ones((nodes, periods), bool)
        outputs_by_series: dict[Series, list[tuple[Array, Source]]] = {}
        for source in sources:
            out = self.series[self.sources.index(source)]
            outputs_by_series.setdefault(source.series, []).append((out, source))
        ready = {VALUE: self.own, SQUARE: self.squares}
        inputs = [
            ready[series] if series in ready else series.of(self.movements)
            for series in outputs_by_series
        ]
        has_gaps = not present.all()
        if has_gaps:
            # The average of this indicator is the share of a node's weights that is observed.
            inputs.append(present.astype(float))
        totals = [everyone * values.sum(axis=0) for values in inputs] if everyone else []
        is_beyond_stage_one = isinstance(average, Neighbours) and average.stage > 1
        # For levels, 0 is no typical value.
        is_of_levels = self.observations.levels and VALUE in outputs_by_series
        zero_stands_in = is_beyond_stage_one and not is_of_levels
        market_means = []
        if self.bridged and has_gaps and isinstance(average, Neighbours) and not zero_stands_in:
            counts = np.maximum(inputs[-1].sum(axis=0), 1.0)
            market_means = [values[:, :periods].sum(axis=0) / counts for values in inputs[:-1]]

        def fill_rows(rows: slice) -> None:
            means = [linked(weights, values, rows) for values in inputs]
            for mean, total in zip(means, totals, strict=False):
                mean += total
            if has_gaps:
                share = means.pop()
                # A node without links has the average 0, which counts as observed.
                share[~has_links(weights, rows, periods)] = 1.0
                for mean, market_mean in zip(means, market_means, strict=False):
                    np.copyto(mean[:, :periods], market_mean, where=share == 0)
                if not (zero_stands_in or market_means):
                    exists[rows] = share > 0
                share[share == 0] = 1.0
                for mean in means:
                    mean[:, :periods] /= share
            exists[rows, : weights.edges[0]] = False
            for mean, outputs in zip(means, outputs_by_series.values(), strict=True):
                for out, source in outputs:
                    if source.half_life:
                        _exponential_mean(out[rows], mean, exists[rows], source.decay)
                    else:
                        out[rows] = mean

        list(threaded(fill_rows, spans(nodes, 2**18 // periods)))
        self._exists |= {source.instant: exists for source in sources}

    @cached_property
    def dominant_cells(self) -> Array:
        """The extreme observations, largest first, if they hold much of the sum of squares.

        Positions of (node, period), (observations, 2); empty for clean data.
        """
        none = np.empty((0, 2), int)
        squares = self.squares
        total = self._has_movement.sum()
        # The mean square is 1, so the number of observations is also the sum of squares.
        if squares.max() < min(_CLEAN_SQUARE, _CLEAN_SHARE * total):
            return none
        panel_limit = np.sqrt(max(_LEAST_EXTREME_SQUARE, _EXTREME_SHARE * total))
        found = []
        for rows in spans(len(squares), 2**17 // self.stride):
            sizes = np.abs(self.movements[rows])
            others = np.maximum(self.observed[rows].sum(axis=1) - 1, 1)
            # The mean size leaves out the node's largest value, which would otherwise mask itself.
            typical = (sizes.sum(axis=1) - sizes.max(axis=1)) / others
            limits = np.minimum(_EXTREME * typical, panel_limit)
            extreme = np.argwhere(sizes > limits[:, None])
            found.append(extreme + np.array([rows.start, 0]))
        cells = np.concatenate(found)
        values = squares[cells[:, 0], cells[:, 1]]
        if values.sum() < _DOMINANT_SHARE * squares.sum():
            return none
        return cells[np.argsort(-values)]

    def known(self, source: Source) -> Array:
        """Mark where a source has a value, (nodes, periods) bool. A memory has from its first on."""
        exists = self.exists(source)
        if not source.half_life:
            return exists
        first = np.where(exists.any(axis=1), exists.argmax(axis=1), exists.shape[1])
        return np.arange(exists.shape[1]) >= first[:, None]

    def usable(self, specification: Specification, hold_back: int | None) -> Array:
        """Mark the observations whose value and lags all exist, (nodes, periods) bool."""
        periods = self.observed.shape[1]
        first = specification.longest_lag if hold_back is None else hold_back
        mask = self.observed.copy()
        mask[:, :first] = False
        for covariate in self.observations.covariates:
            mask &= ~np.isnan(covariate.values)
        # Many terms exist for the same observations.
        reads = {
            (id(self.exists(term.source)), bool(term.half_life), term.lag): term.source
            for term in specification.terms
            if term.source
        }
        if first < periods:
            for (_, _, lag), source in reads.items():
                mask[:, first:] &= self.known(source)[:, first - lag : periods - lag]
        if specification.longest_half_life:
            is_warm = np.cumsum(self.observed, axis=1, dtype=np.int32) > WARM_UP
            # A given hold_back replaces the warm-up for the nodes that are there from the start.
            is_warm[self.observed[:, 0]] |= hold_back is not None
            mask &= is_warm
        return mask

    def offsets(self, layout: Layout, first_period: int) -> Array:
        """Locate each term, and last the response, in `values`: (nodes, terms + 1) uint64."""
        # The buffer may have been built for a larger model, so the layout's sources are looked up.
        places = [
            *map(self.sources.index, layout.sources),
            *range(len(self.sources), len(self._first_rows)),
        ]
        reads = [*(places[row] for row in layout.rows), 0]
        lags = np.array([*(term.lag for term in layout.terms), 0])
        rows = self._first_rows[reads] + np.outer(np.arange(len(self.own)), self._by_node[reads])
        return (rows * self.stride + first_period - lags).astype(np.uint64)
