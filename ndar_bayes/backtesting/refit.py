"""One refit of a backtest: what it is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.specification import Specification
from ndar_bayes.qmle.doubts import Doubt

# A node with fewer values in the window gets no forecast from its own estimates.
FEWEST_VALUES = 20


@dataclass(frozen=True)
class Refit:
    """A task. `observations` runs from the window's start to the last period to forecast.

    Attributes
    ----------
    allowed : (nodes, known) bool array
        The cells of the window that may be estimated on; the others only serve as lags.
    method : Specification or str
        A model, or the name of a rival.
    law : Law
        That of one node in one period.
    horizon : int
        How many periods each forecast sums.
    holdings : (nodes, periods) array or None
        A portfolio's weights, with 0 where a node is not forecast.
    fits_tails : bool
        Whether the forecast's law has no closed form, so that a t law is fitted to the window's sums.
    """

    key: tuple[str, int]
    observations: Observations
    allowed: Array
    method: Specification | str
    law: Law
    centred: bool
    horizon: int
    holdings: Array | None
    fits_tails: bool

    @property
    def known(self) -> int:
        """The length of the window."""
        return int(self.allowed.shape[1])

    @property
    def origins(self) -> Array:
        """The position of the first period of each forecast."""
        return np.arange(self.known, len(self.observations.periods) - self.horizon + 1)

    @property
    def series(self) -> Array:
        """What is forecast before summing over periods, (columns, periods)."""
        return held(self.observations.values, self.holdings)

    @property
    def estimable(self) -> Array:
        """`allowed` for the columns of `series`."""
        if self.holdings is None:
            return self.allowed
        return self.holdings[:, : self.known].any(axis=0)[None]


@dataclass(frozen=True)
class Outcome:
    """A task's result. `forecasts` holds mean, variance and the law's values, by (columns, origins)."""

    key: tuple[str, int]
    forecasts: Array
    failures: int
    doubts: Sequence[Doubt] = ()


def held(values: Array, holdings: Array | None) -> Array:
    """Return (nodes, periods) values, or their portfolio in one row, NaN where it holds nothing."""
    if holdings is None:
        return values
    total = np.nansum(holdings * values, axis=0)
    return np.where(holdings.any(axis=0), total, np.nan)[None]


def sums(series: Array, horizon: int) -> Array:
    """Sum (columns, periods) values over `horizon` periods from each origin. A gap makes a sum NaN."""
    return np.lib.stride_tricks.sliding_window_view(series, horizon, axis=1).sum(axis=2)
