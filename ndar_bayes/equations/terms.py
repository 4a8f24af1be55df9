"""The terms of the two equations. The rest of the package loops over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ndar_bayes.arrays import Array
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.ranges import Range

# The power of the data that each equation is measured in.
DEGREES = {"mean": 1, "variance": 2}


class Series(NamedTuple):
    """A function of one node's value: y to the power `degree`, and with `losses_only` 0 for y > 0."""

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
        """Return its expectation; for losses only, that under a mean near zero."""
        return self.share * (mean if self.degree == 1 else mean**2 + variance)


class Average(NamedTuple):
    """Whose series a node reads. `matrix` maps the network's W to rows that sum to 1, or to 0."""

    printed: str
    matrix: Callable[[sparse.csr_array], sparse.csr_array]


def _identity(weights: sparse.csr_array) -> sparse.csr_array:
    return sparse.eye_array(weights.shape[0], format="csr")


class Source(NamedTuple):
    """What a lagged term reads: one row of periods for each node."""

    series: Series
    average: Average


VALUE, SQUARE = Series("y", 1), Series("y^2", 2)
OWN, NEIGHBOURS = Average("", _identity), Average("W", sparse.csr_array)
OWN_VALUES, OWN_SQUARES = Source(VALUE, OWN), Source(SQUARE, OWN)


@dataclass(frozen=True)
class Term:
    """One regressor of a node's equations: a lagged `source`, a `covariate`, or else a constant.

    Attributes
    ----------
    name : str
        The variable of its coefficient, a word without an underscore.
    equation : {"mean", "variance"}
    by_node : bool
        Whether each node has a coefficient of its own.
    """

    name: str
    equation: str
    source: Source | None = None
    lag: int = 0
    covariate: str | None = None
    by_node: bool = False

    @property
    def label(self) -> int | str | None:
        """What tells it from the other terms of its variable."""
        return self.lag or self.covariate

    @property
    def rank(self) -> tuple[int, int]:
        """Its place: the mean before the variance, and in each the constant, lags and covariates."""
        return DEGREES[self.equation], 2 if self.covariate is not None else int(self.lag > 0)

    @property
    def is_baseline(self) -> bool:
        """Whether it is the variance's constant, omega."""
        return self.equation == "variance" and self.label is None

    @property
    def is_network(self) -> bool:
        """Whether it reads other nodes."""
        return self.source is not None and self.source.average != OWN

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

    def printed(self, varies_by: str | None) -> str:
        """Write it as in an equation, such as 'phi[group, 1] W(y^2)[t-1]'."""
        index = ", ".join(str(part) for part in (varies_by, self.label) if part is not None)
        coefficient = f"{self.name}[{index}]" if index else self.name
        if self.source is None:
            return f"{coefficient} {self.covariate or ''}".strip()
        series, average = (part.printed for part in self.source)
        series = f"({series})" if average and len(series) > 1 else series
        return f"{coefficient} {average}{series}[t-{self.lag}]"


INTERCEPT, OMEGA = Term("intercept", "mean"), Term("omega", "variance")
COVARIATES = {"gamma": Term("gamma", "mean"), "delta": Term("delta", "variance")}
# Those that read other nodes take the lags of p, and the rest those of q.
LAGGED = {
    term.name: term
    for term in (
        Term("alpha", "mean", Source(VALUE, NEIGHBOURS)),
        Term("beta", "mean", OWN_VALUES),
        Term("phi", "variance", Source(SQUARE, NEIGHBOURS)),
        Term("psi", "variance", OWN_SQUARES),
    )
}
