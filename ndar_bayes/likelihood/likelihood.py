"""The likelihood of one specification on one set of observations.

Under independent innovations it is the sum over the observations of log f(e / sqrt(h)) - log(h) / 2,
where e is a residual, h its variance and f the marginal distribution (Li and Wang 2024). A common shock
gives each period one joint density. The kernels compute both on data divided by its scale c, and adding
-log c for each observation undoes that.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.errors import NDARError, counted
from ndar_bayes.likelihood import gradient, kernels
from ndar_bayes.likelihood.regressors import PADDING, Regressors
from ndar_bayes.likelihood.rows import Cells
from ndar_bayes.support.arrays import PARALLEL_CELLS, Array, Result, spans, threaded

# Observations in one thread's task. It is fixed, so that sums do not depend on the number of threads.
_TASK_CELLS = 2**18
# Draws that share one pass over the data.
_DRAWS_AT_ONCE = 16


class Likelihood:
    """A log-likelihood over a flat parameter vector `theta`, for data scaled to mean square 1.

    Attributes
    ----------
    units : (parameters,) array
        Parameters in the user's units are `theta * units`.
    shift : float
        What to add for each observation to get a log-density in the user's units.
    first : int
        The first period with an observation. The kernels' period axis starts there.
    active : (T,) int array
        The positions on that axis of the periods that have an observation.
    """

    def __init__(
        self, regressors: Regressors, layout: Layout, mask: Array, estimable: bool = True
    ) -> None:
        self.regressors, self.layout, self.mask = regressors, layout, mask
        self.observations = regressors.observations
        self.specification = layout.specification
        self.law = layout.law
        counts = np.count_nonzero(mask, axis=0)
        self.nobs = int(counts.sum())
        used = np.flatnonzero(counts)
        if not self.nobs or (estimable and (self.nobs <= layout.estimated or len(used) < 2)):
            memory = f" A memory term needs each node's first {WARM_UP} values to start."
            raise NDARError(
                f"Too few periods: of {mask.shape[1]:,}, lags and gaps leave {len(used):,} with "
                f"{counted(self.nobs, 'usable observation')} for {counted(layout.estimated, 'parameter')}. "
                "Use more periods, or a lower order or hold_back. Data must be periods x nodes."
                + memory
                * bool(self.specification.longest_half_life)
            )
        if estimable and not self.law.independent and counts.max() < 2:
            raise NDARError(
                "A common shock needs two nodes in a period. Use <common_shock>.",
                common_shock=False,
            )
        self.first, self.length = int(used[0]), mask.shape[1] - int(used[0])
        self.active = used - self.first
        width = -(-self.length // PADDING) * PADDING
        padded, padded_counts = np.zeros((len(mask), width), np.uint8), np.zeros(width)
        padded[:, : self.length] = mask[:, self.first :]
        padded_counts[: self.length] = counts[self.first :]
        omega = layout.baseline.slots
        law = self.law.marginal.kernel, self.law.dependence.kernel
        self.cells = Cells(
            regressors.values,
            padded,
            padded_counts,
            regressors.offsets(layout, self.first),
            layout.slots,
            np.array([layout.mean_terms, *law, omega.start, omega.stop], np.int64),
        )
        self.units = layout.units(self.observations.scale)
        self.shift = -float(np.log(self.observations.scale))

    @property
    def periods(self) -> pd.Index:
        """The labels of the T periods that have an observation."""
        return self.observations.periods[self.first + self.active]

    @property
    def cells_informing(self) -> Array:
        """How many observations inform the coefficient of each term at each node, (nodes, terms).

        A pooled coefficient draws on all nodes.
        """
        slots = self.layout.slots
        cells = np.repeat(self.mask.sum(axis=1), slots.shape[1])
        counts = np.bincount(slots.ravel(), cells)
        counts[self.layout.pooled] = self.nobs
        return counts[slots]

    @cached_property
    def parts(self) -> list[Cells]:
        """The observations, cut by node into tasks of bounded size."""
        values, mask, _, offsets, slots, settings = self.cells
        if mask.size <= _TASK_CELLS:
            return [self.cells]
        tasks = -(-mask.size // (2 * _TASK_CELLS)) * 2
        return [
            Cells(
                values, mask[rows], mask[rows].sum(0, float), offsets[rows], slots[rows], settings
            )
            for rows in spans(len(mask), -(-len(mask) // tasks))
        ]

    @property
    def suits_parallel_fits(self) -> bool:
        """Whether several fits gain from a thread each. With several parts, each fit has its own."""
        return self.nobs > PARALLEL_CELLS and len(self.parts) == 1

    def over_parts(self, function: Callable[[Cells], Result]) -> Iterator[Result]:
        """Apply a kernel to every part, in threads and in order."""
        return map(function, self.parts) if len(self.parts) == 1 else threaded(function, self.parts)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """Return the scaled log-likelihood and its gradient, (parameters,)."""
        if not self.law.independent or len(self.parts) == 1:
            return gradient.value_and_gradient(self.cells, theta)
        parts = list(self.over_parts(lambda part: gradient.value_and_gradient(part, theta)))
        return sum(value for value, _ in parts), np.sum([slope for _, slope in parts], axis=0)

    def loglikelihood(self, theta: Array) -> float:
        """Return the log-likelihood in the user's units."""
        return self.value_and_gradient(theta)[0] + self.nobs * self.shift

    def by_period(
        self,
        thetas: Array,
        cores: int | None = None,
        advance: Callable[[int], object] | None = None,
    ) -> Array:
        """Return (draws, T) log-densities in the user's units, for (draws, parameters) thetas."""
        thetas = np.require(thetas, float, ["C", "W"])
        out = np.empty((len(thetas), len(self.active)))
        shifts = self.cells.counts[self.active] * self.shift

        def fill(task: slice) -> int:
            for draws in spans(task.stop - task.start, _DRAWS_AT_ONCE):
                densities = kernels.period_loglikelihood(self.cells, thetas[task][draws])
                np.add(densities[:, self.active], shifts, out[task][draws])
            return task.stop - task.start

        batches = max(1, 32 * _TASK_CELLS // (self.cells.mask.size * _DRAWS_AT_ONCE))
        for count in threaded(fill, spans(len(thetas), batches * _DRAWS_AT_ONCE), cores):
            if advance:
                advance(count)
        return out

    def by_cell(self, thetas: Array) -> Callable[[Array, Array], Array]:
        """Return a function from positions of (nodes, periods) to (observations, draws) log-densities."""
        self.require_independent_cells("Scores by observation")
        columns = np.array(thetas.T, order="C")
        marginal = self.layout.law_at(thetas).marginal
        constants = self.shift + marginal.log_density(np.zeros(len(thetas)))
        return lambda nodes, periods: kernels.cell_loglikelihood(
            self.cells, columns, constants, np.array(nodes), periods - self.first
        )

    def require_independent_cells(self, what: str) -> None:
        """Refuse what needs a likelihood for each observation when there is only one for each period."""
        if not self.law.independent:
            raise NDARError(
                f"{what} do not exist with common_shock=True: the nodes of a period share a shock, "
                "so the likelihood is by period. Use <unit> or <cov_type>.",
                unit="period",
                cov_type="clustered",
            )

    def predictions(self, theta: Array) -> tuple[Array, Array]:
        """Return scaled means and variances, as `moments` does, without reading the outcomes."""
        # The constant 1 replaces the response, so that the outcome cannot affect the mean even by rounding.
        columns = [*range(len(self.layout.terms)), self.layout.mean_terms]
        parts = [part._replace(offsets=part.offsets.take(columns, axis=1)) for part in self.parts]
        residual, variance = self._moments(theta, parts)
        return 1.0 - residual, variance

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """Return scaled residuals and variances, (nodes, all periods), NaN outside the mask."""
        return self._moments(theta, self.parts)

    def _moments(self, theta: Array, parts: list[Cells]) -> tuple[Array, Array]:
        residual, variance = np.full((2, *self.mask.shape), np.nan)
        row = 0
        for part in parts:
            rows = slice(row, row + len(part.mask))
            for out, found in zip((residual, variance), kernels.moments(part, theta), strict=True):
                where = self.mask[rows, self.first :]
                np.copyto(out[rows, self.first :], found[:, : self.length], where=where)
            row = rows.stop
        return residual, variance

    def standardised(self, part: Cells, theta: Array) -> tuple[Array, Array]:
        """Return a part's standardised residuals and 1 / volatility, zero outside the mask."""
        residual, root = kernels.moments(part, theta)
        np.divide(part.mask, np.sqrt(root, root), root)
        residual *= root
        return residual, root
