"""The terms of the two equations. The rest of the package loops over them."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ndar_bayes.data.seasons import SEASON, SEASON_BLOCKS, SEASON_VARIANCE
from ndar_bayes.equations.averages import MARKET, NEIGHBOURS, OWN, Average, Neighbours
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.ranges import Range
from ndar_bayes.support.arrays import Array

# The power of the data that each equation is measured in.
DEGREES = {"mean": 1, "variance": 2}


class Series(NamedTuple):
    """A function of one node's value: y to the power `degree`, and with `losses_only` 0 for y > 0.

    In a model of levels, the squares are those of the change from the period before.
    """

    printed: str
    degree: int
    losses_only: bool = False

    @property
    def share(self) -> float:
        """The part of a shock of either sign that the series takes up."""
        return 0.5 if self.losses_only else 1.0

    def of(self, values: Array) -> Array:
        """Return the series of these values."""
        return (np.minimum(values, 0.0) if self.losses_only else values) ** self.degree

    def expected(self, mean: Array, variance: Array) -> Array:
        """Return its expectation. That of losses assumes normality, and is exact for a mean of zero."""
        if not self.losses_only:
            return mean if self.degree == 1 else mean**2 + variance
        spread = np.sqrt(variance)
        z = mean / np.maximum(spread, 1e-150)
        below, edge = special.ndtr(-z), spread * np.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
        if self.degree == 1:
            return mean * below - edge
        return (mean**2 + variance) * below - mean * edge


class Source(NamedTuple):
    """What a lagged term reads: one row of periods for each node.

    With a `half_life`, in periods, it is the exponentially weighted mean of the values so far.
    """

    series: Series
    average: Average
    half_life: float = 0

    @property
    def decay(self) -> float:
        """The weight of each value relative to the next one; 0 without memory."""
        return 0.5 ** (1.0 / self.half_life) if self.half_life else 0.0

    @property
    def instant(self) -> "Source":
        """The same without memory."""
        return Source(self.series, self.average)

    def mass(self, count: Array | float) -> Array | float:
        """Return the summed weights of `count` values, of which the latest has 1."""
        return (1.0 - self.decay**count) / (1.0 - self.decay)


VALUE, SQUARE, LOSS = Series("y", 1), Series("y^2", 2), Series("min(y, 0)^2", 2, losses_only=True)
OWN_VALUES, OWN_SQUARES = Source(VALUE, OWN), Source(SQUARE, OWN)
# What a variance can depend on, under the names that `memory=` and the summaries use.
VARIANCE_SOURCES = {
    "own": OWN_SQUARES,
    "network": Source(SQUARE, NEIGHBOURS),
    "leverage": Source(LOSS, OWN),
    "market": Source(SQUARE, MARKET),
    "market_leverage": Source(LOSS, MARKET),
}


@dataclass(frozen=True)
class Term:
    """One regressor of a node's equations: a lagged `source`, a `covariate`, or else a constant.

    Attributes
    ----------
    name : str
        The variable of its coefficient.
    equation : {"mean", "variance"}
    by_node : bool
        Whether each node has a coefficient of its own, which a fit leaves free.
    pooled : bool
        Whether each node has a coefficient of its own, drawn from a distribution that a fit estimates.
    """

    name: str
    equation: str
    source: Source | None = None
    lag: int = 0
    covariate: str | None = None
    by_node: bool = False
    pooled: bool = field(default=False, compare=False)

    @property
    def is_local(self) -> bool:
        """Whether each node has a coefficient of its own, free or pooled."""
        return self.by_node or self.pooled

    @property
    def half_life(self) -> float:
        """That of its source; 0 without memory."""
        return self.source.half_life if self.source else 0

    @property
    def label(self) -> float | str | None:
        """What tells it from the other terms of its variable."""
        if self.neighbours:
            return self.neighbours.label(self.half_life or self.lag)
        return self.half_life or self.lag or self.covariate

    @property
    def rank(self) -> tuple[int, int]:
        """Its place: the mean before the variance, and in each the constant, lags and covariates."""
        return DEGREES[self.equation], 2 if self.covariate is not None else int(self.lag > 0)

    @property
    def reads_squares(self) -> bool:
        """Whether its source is made of squares."""
        return self.source is not None and self.source.series.degree == 2

    @property
    def is_baseline(self) -> bool:
        """Whether it is the variance's constant, omega."""
        return self.equation == "variance" and self.label is None

    @property
    def neighbours(self) -> Neighbours | None:
        """The network and the stage that it reads, if any."""
        average = self.source and self.source.average
        return average if isinstance(average, Neighbours) else None

    @property
    def is_network(self) -> bool:
        """Whether it reads other nodes through a network."""
        return self.neighbours is not None

    def through(self, neighbours: Neighbours) -> Self:
        """Return this network term for another network or stage."""
        assert self.source is not None
        return replace(self, source=self.source._replace(average=neighbours))

    def lag_weights(self, lags: int) -> Array:
        """Return its weight on each of lags 1 to `lags`, once any memory is full."""
        decay = self.source.decay if self.source else 0.0
        beyond = np.arange(1, lags + 1) - self.lag
        return np.where(beyond >= 0, (1.0 - decay) * decay ** np.abs(beyond), 0.0)

    @property
    def power(self) -> int:
        """The power of the data's units that its coefficient is measured in."""
        return DEGREES[self.equation] - (self.source.series.degree if self.source else 0)

    @property
    def range(self) -> Range:
        """The values that its coefficient may take."""
        if self.is_baseline:
            return Range(0.0, search=(1e-10, math.inf), logged=True)
        return Range(0.0) if self.equation == "variance" else Range()

    def start(self, variance_lags: int) -> float:
        """Return a value that suits any panel with mean square 1, given the variance's lagged terms."""
        share = 0.4 / max(variance_lags, 2)
        if self.is_baseline:
            return 1.0 - share * variance_lags
        return share if self.lag and self.equation == "variance" else 0.0

    def default_prior(self, size: Array) -> Prior:
        """Return a weakly informative prior for coefficients of about this size."""
        if self.is_baseline:
            return Prior("LogNormal", mu=np.log(size), sigma=2.0)
        return Prior("HalfNormal" if self.equation == "variance" else "Normal", sigma=size)

    def printed(self, varies_by: str | None, levels: bool = False) -> str:
        """Write it as in an equation, such as 'phi[group, 1] W(y^2)[t-1]'."""
        if self.name in SEASON_BLOCKS:
            return f"{self.name}[{varies_by}, t]" if varies_by else f"{self.name}[t]"
        index = ", ".join(str(part) for part in (varies_by, self.label) if part is not None)
        coefficient = f"{self.name}[{index}]" if index else self.name
        if self.source is None:
            return f"{coefficient} {self.covariate or ''}".strip()
        series, average = self.source.series.printed, self.source.average.printed
        series = series.replace("y", "dy") if levels and self.reads_squares else series
        read = f"{average}({series})" if average and len(series) > 1 else average + series
        read = f"ewm({read})" if self.half_life else read
        return f"{coefficient} {read}[t-{self.lag}]"


INTERCEPT, OMEGA = Term("intercept", "mean"), Term("omega", "variance")
COVARIATES = {
    term.name: term
    for term in (
        Term("gamma", "mean"),
        Term("delta", "variance"),
        Term(SEASON, "mean"),
        Term(SEASON_VARIANCE, "variance"),
    )
}
# Those that read the network take the lags of p, and the rest those of q.
LAGGED = {
    term.name: term
    for term in (
        Term("alpha", "mean", Source(VALUE, NEIGHBOURS)),
        Term("beta", "mean", OWN_VALUES),
        Term("phi", "variance", Source(SQUARE, NEIGHBOURS)),
        Term("psi", "variance", OWN_SQUARES),
    )
}
MARKET_MEAN = Term("market_mean", "mean", Source(VALUE, MARKET))
# The optional terms: the lags of a source that the paper lacks, and any source's memory.
OPTIONAL_LAGS = {MARKET_MEAN.name: MARKET_MEAN} | {
    name: Term(name, "variance", VARIANCE_SOURCES[name])
    for name in ("leverage", "market", "market_leverage")
}


def source_name(source: Source) -> str:
    """Name a source of the variance, such as 'network[sector]', whatever its stage and half-life."""
    network = source.average.network if isinstance(source.average, Neighbours) else None
    plain = Source(source.series, source.average if network is None else NEIGHBOURS)
    names = {each: name for name, each in VARIANCE_SOURCES.items()}
    name = names.get(plain, f"{plain.average.printed}({plain.series.printed})")
    return f"{name}[{network}]" if network else name


def remembered(source: str, half_life: float) -> Term:
    """Return the term that reads one of the `VARIANCE_SOURCES` at a half-life."""
    series, average, _ = VARIANCE_SOURCES[source]
    return Term(f"{source}_memory", "variance", Source(series, average, half_life), lag=1)
