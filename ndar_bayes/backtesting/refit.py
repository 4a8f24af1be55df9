"""One refit of a backtest: what it is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.marginals import Marginal, Student
from ndar_bayes.equations.specification import Specification
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# The probabilities at which a simulated forecast's quantiles are kept.
CHANCES = np.array([1, 2.5, 5, 10, 20, 25, 30, 40, 50, 75, 100, 150, 200, 250, 350, 500]) / 1000


class Rival(NamedTuple):
    """A univariate benchmark's name, and the lags that its mean may have."""

    name: str
    lags: tuple[int, ...]


class Simulation(NamedTuple):
    """How a model's forecasts are simulated, as in `forecast`."""

    innovations: str
    paths: int
    seed: int


@dataclass(frozen=True)
class Refit:
    """One estimation and its forecasts. `observations` spans the window and the periods to forecast.

    Attributes
    ----------
    key : (str, int)
        The model's name, and how many of the backtest's forecasts come before this task's.
    allowed : (nodes, known) bool array
        The observations of the window that enter the likelihood. The others serve only as lags.
    origins : int array
        The position of the first period of each forecast.
    marginal : Marginal
        The error distribution of one node in one period.
    horizon : int
        How many periods each forecast sums.
    holdings : (nodes, periods) array or None
        A portfolio's weights, with 0 where a node is not forecast.
    simulation : Simulation or None
        None for a univariate benchmark, and where the forecast distribution has a closed form.
    """

    key: tuple[str, int]
    observations: Observations
    allowed: Array
    origins: Array
    method: Specification | Rival
    marginal: Marginal
    horizon: int
    holdings: Array | None
    simulation: Simulation | None

    @property
    def known(self) -> int:
        """The length of the window."""
        return int(self.allowed.shape[1])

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

    @property
    def scoring_law(self) -> Marginal:
        """The distribution for the log score: a fitted t if the forecast's own has no closed form."""
        return Student() if self.horizon > 1 or self.simulation else self.marginal

    def blank(self, origins: int) -> Array:
        """Return the `forecasts` of an `Outcome` for so many origins, all NaN."""
        rows = 2 + len(self.scoring_law.values) + (len(CHANCES) if self.simulation else 0)
        return np.full((rows, len(self.estimable), origins), np.nan)


@dataclass(frozen=True)
class Outcome:
    """A task's result.

    Attributes
    ----------
    forecasts : (rows, columns, origins) array
        The rows are the mean, the variance, the parameters of the scoring distribution, and for a
        simulated forecast the quantiles at `CHANCES`.
    mean_form : str
        The form that a benchmark's mean took.
    """

    key: tuple[str, int]
    forecasts: Array
    failures: int
    doubts: Sequence[Doubt] = ()
    mean_form: str = ""


def held(values: Array, holdings: Array | None) -> Array:
    """Return (nodes, periods) values, or their portfolio in one row, NaN where it holds nothing."""
    if holdings is None:
        return values
    total = np.nansum(holdings * values, axis=0)
    return np.where(holdings.any(axis=0), total, np.nan)[None]


def sums(series: Array, horizon: int) -> Array:
    """Sum (columns, periods) values over `horizon` periods from each origin. A gap makes a sum NaN."""
    return np.lib.stride_tricks.sliding_window_view(series, horizon, axis=1).sum(axis=2)
