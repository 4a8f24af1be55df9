"""The covariances of an estimate: the bread B, or the sandwich B M B with the meat M (White 1982).

B is the inverse of the expected information I for the paper's likelihood, and of the observed
information H for any other. With s[i, t] the score of an observation, and s[t] the sum over a period:

    classic          B alone, which assumes that the model is right.
    sandwich         M from the innovations' skewness and kurtosis (Li and Wang 2024). For another
                     likelihood it is the robust M, or with a common shock the clustered one.
    robust           M = sum of s[i, t] s[i, t]', which allows for any tails.
    clustered        M = sum of s[t] s[t]', which also allows for any dependence within a period.
    driscoll-kraay   M = sum over |k| <= b of (1 - |k| / (b + 1)) s[t] s[t - k]', which also allows
                     for dependence up to the bandwidth b in time (Driscoll and Kraay 1998).

A standard error from few scores is itself noisy. If period t holds the share g[t] of the information on
a parameter, its error rests on n = 1 / sum of g[t]^2 effective periods (Carter, Schnepel and Steigerwald
2017). Under 50 of them, intervals use a t distribution with n - 1 degrees of freedom, and the error is
multiplied by sqrt(n / (n - 1)).

Where variance terms are held at zero, only the block of H for the free parameters f need be positive
definite. By the formula for a partitioned inverse, B is the inverse of that block plus what freeing
the held terms adds. The second part is taken from I, which is never indefinite:

    B = inverse(H_ff) + [inverse(I) - inverse(I_ff)],    with zeros outside the block f.

A variance term's information is greatest at zero, and would overstate what the data says against
larger values. So I is evaluated with each held term at the end of its 95% interval given the others,
as in Wilson's (1927) interval for a proportion. Without held terms B is inverse(H).
"""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.errors import NDARError, listing, one_of, whole_number
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.blocks import invert_blocks
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import (
    Bordered,
    BorderedInverse,
    Inverse,
    Matrix,
    decoupled,
    eliminate,
    plus_diagonal,
)
from ndar_bayes.qmle import serial
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

OVER_TIME = "driscoll-kraay"
COV_TYPES = ("classic", "sandwich", "robust", "clustered", OVER_TIME)
COVARIANCE_NAMES = {name: name for name in COV_TYPES} | {OVER_TIME: "Driscoll-Kraay"}
# The smallest eigenvalue allowed in an information matrix scaled to a unit diagonal.
_SINGULAR = 1e-11
# Data whose mean is this many standard deviations from zero has a small eigenvalue for that reason alone.
_DISTANT = 1e4
# Such data may go down to this eigenvalue, at which rounding moves a standard error by about 1%.
_SINGULAR_IF_DISTANT = 5e-14
# A refusal names the parameters with at least this weight in a direction that has no information.
_INVOLVED = 0.05
# A 95% interval ends this many standard errors from the estimate.
_INTERVAL_END = 1.96
# With fewer periods than this, clustered standard errors are known to be too small.
FEW_PERIODS = 50
# With fewer, a parameter's own fit leaves next to no score to measure its error by,
_TOO_FEW = 2.0
# and with fewer than this its intervals depend heavily on the t distribution.
_VERY_FEW = 10.0


def described(cov_type: str, bandwidth: int | None) -> str:
    """Name a covariance, with any bandwidth."""
    if cov_type == OVER_TIME:
        return f"Driscoll-Kraay covariance (bandwidth {bandwidth})"
    return f"{cov_type} covariance"


def _refuse(names: Any) -> NDARError:
    return NDARError(
        f"The information matrix is singular: the data cannot determine {listing(names, 8)}. Look "
        "for copied, constant or empty series or covariates, or nodes without links; otherwise "
        "lower the order."
    )


def distance_from_zero(values: Array) -> Message | None:
    """Explain how to centre (nodes, periods) values that hardly vary beside their size; None for others."""
    frame = pd.DataFrame(values.T)
    deviations = frame.std()
    distance = (frame.mean().abs() / deviations)[deviations > 0].median()
    if not distance > _DISTANT:
        return None
    return Message(
        f"The typical node's mean is {distance:,.0f} standard deviations from zero, so its lags can "
        "hardly be told from a constant. Subtract each node's mean first, as in data - data.mean(), "
        "and add it to the forecasts. With <levels>, that changes only the intercepts.",
        levels=True,
    )


def invert(
    information: Array, names: Any, diagonal: Array | None = None, smallest: float = _SINGULAR
) -> Array:
    """Invert an information matrix, or name the parameters that the data cannot tell apart."""
    diagonal = information.diagonal() if diagonal is None else diagonal
    involved = ~(diagonal > 0) | ~np.isfinite(diagonal)
    if not involved.any():
        scales = np.outer(diagonal**-0.5, diagonal**-0.5)
        roots, vectors = np.linalg.eigh(information * scales)
        if (roots > smallest).all():
            return (vectors / roots) @ vectors.T * scales
        involved = np.abs(vectors[:, roots <= smallest]).max(axis=1) > _INVOLVED
    raise _refuse(np.array(names)[involved])


def inverse_of(information: Matrix, names: list[str], smallest: float = _SINGULAR) -> Inverse:
    """Invert a dense or a bordered information matrix, and refuse as `invert` does."""
    if not isinstance(information, Bordered):
        return invert(information, names, smallest=smallest)
    inverses, log_determinants = invert_blocks(information.blocks)
    if (lost := ~np.isfinite(log_determinants)).any():
        raise _refuse(np.array(names)[information.local[lost].ravel()])
    basis, complement = eliminate(information, inverses)
    shared_names = [names[slot] for slot in information.shared]
    core = invert(complement, shared_names, information.corner.diagonal(), smallest)
    return BorderedInverse(information.local, inverses, basis, core)


def reference_for(sizes: Array) -> tuple[Array, Array]:
    """Return the degrees of freedom of errors from so many scores, and the factor by which they fall short.

    They are infinite and 1 with enough scores, and NaN with too few.
    """
    degrees = np.where(sizes > _TOO_FEW, sizes - 1.0, np.nan)
    degrees[sizes >= FEW_PERIODS] = np.inf
    return degrees, np.sqrt(1.0 + 1.0 / degrees)


def widening_for(sizes: Array) -> Array:
    """Return how much wider than the normal's a 95% interval from so many scores must be."""
    degrees, shortfall = reference_for(sizes)
    return shortfall * special.stdtrit(degrees, 0.975) / special.ndtri(0.975)


class Covariances:
    """The covariances of the scaled parameters at one point, each computed when first needed."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self.likelihood, self.theta = likelihood, theta
        self._errors: dict[tuple[str, int], Array] = {}
        self._concave = True

    @cached_property
    def _papers(self) -> tuple[Matrix, Matrix]:
        return curvature.papers_sandwich(self.likelihood, self.theta)

    @cached_property
    def _cell_products(self) -> Matrix:
        return curvature.cell_score_products(self.likelihood, self.theta)

    def require_identified(self) -> None:
        """Refuse regressors that the data cannot tell apart, whatever the error distribution."""
        layout = self.likelihood.layout
        self.inverse(plus_diagonal(self._papers[0], 1.0 * (layout.kinds == "shape")))

    def inverse(self, information: Matrix, names: list[str] | None = None) -> Inverse:
        """Invert an information matrix, and allow for data that is far from zero."""
        names = names or self.likelihood.layout.names
        try:
            return inverse_of(information, names)
        except NDARError:
            if not (remedy := distance_from_zero(self.likelihood.observations.values)):
                raise
        try:
            return inverse_of(information, names, _SINGULAR_IF_DISTANT)
        except NDARError:
            raise NDARError(remedy) from None

    @cached_property
    def scores(self) -> Array:
        """The scores of each period, (T, parameters)."""
        return curvature.period_scores(self.likelihood, self.theta)

    @cached_property
    def bread(self) -> Inverse:
        """The inverse information, B."""
        layout = self.likelihood.layout
        if layout.law.is_papers:
            return self.inverse(self._papers[0])
        observed = self._observed_information
        held = (layout.kinds == "variance") & (self.theta <= layout.lowest)
        try:
            if held.any():
                return self._bread_on_boundary(observed, held)
            return self.inverse(observed)
        except NDARError:
            self.require_identified()
        # The point is no maximum even in the free parameters, which `doubts` reports.
        self._concave = False
        curvatures = np.maximum(np.abs(observed.diagonal()), np.sum(self.scores**2, axis=0))
        of_shapes = curvatures * (layout.kinds == "shape")
        return self.inverse(plus_diagonal(self._papers[0], of_shapes))

    @cached_property
    def _observed_information(self) -> Matrix:
        layout = self.likelihood.layout
        observed = curvature.observed_information(self.likelihood, self.theta)
        if (capped := layout.tails & (self.theta >= layout.highest)).any():
            # There the log-likelihood still rises, and it is quadratic in 1 / nu but not in nu.
            gradient = self.likelihood.value_and_gradient(self.theta)[1]
            correction = np.zeros(layout.size)
            correction[capped] = -2.0 * gradient[capped] / self.theta[capped]
            observed = plus_diagonal(observed, correction)
        return observed

    def _bread_on_boundary(self, observed: Matrix, held: Array) -> Inverse:
        """Return inverse(H_ff) + inverse(I) - inverse(I_ff).

        Only the variance's block of I matters. The mean is orthogonal to it, and nu and rho meet it
        only through the variance's overall scale, which the free terms span.
        """
        layout = self.likelihood.layout
        at_zero = curvature.variance_information(self.likelihood, self.theta).diagonal()
        inside = self.theta.copy()
        inside[held] += _INTERVAL_END * np.sqrt(self._variances_given_others(at_zero)[held])
        expected = curvature.variance_information(self.likelihood, inside)
        expected = plus_diagonal(expected, 1.0 * (layout.kinds != "variance"))
        # Both blocks are padded with the same diagonal, which cancels.
        padding = expected.diagonal()
        free_observed: Any = self.inverse(decoupled(observed, held, padding))
        free_expected: Any = self.inverse(decoupled(expected, held, padding))
        return free_observed + (self.inverse(expected) - free_expected)

    def _variances_given_others(self, information: Array) -> Array:
        """Return each parameter's variance if the others were known, from the information's diagonal."""
        return 1.0 / np.where(information > 0, information, np.inf)

    @property
    def effective_parameters(self) -> float:
        """The count of the robust BIC, trace(B M) for the clustered M."""
        if isinstance(self.bread, BorderedInverse):
            return self.bread.sum_of_squares(self.scores)
        return float(np.vdot(self.bread, self.scores.T @ self.scores))

    @cached_property
    def influence(self) -> Array:
        """How far each period moves the estimate, (parameters, T)."""
        return self.bread @ self.scores.T

    @cached_property
    def unconstrained(self) -> Array:
        """The estimate one Newton step on, ignoring bounds. It is normal even on a boundary."""
        return self.theta + self.bread @ self.likelihood.value_and_gradient(self.theta)[1]

    def by_period(self, cov_type: str) -> bool:
        """Tell whether a covariance rests on the scores of whole periods."""
        return cov_type in ("clustered", OVER_TIME) or (
            cov_type == "sandwich" and not self.likelihood.law.independent
        )

    def _in_time(self, by_period: Array) -> Array:
        """Put (rows, T) values on the time axis, with zeros for the periods without an observation."""
        out = np.zeros((len(by_period), self.likelihood.active[-1] + 1))
        out[:, self.likelihood.active] = by_period
        return out

    @cached_property
    def _centred(self) -> Array:
        """The influence on shared parameters and centres over time, less the mean that a bound gives it."""
        influence = self.likelihood.layout.common_of(self.influence)
        return self._in_time(influence - influence.mean(axis=1, keepdims=True))

    @cached_property
    def bandwidth(self) -> int:
        """How many periods apart Driscoll and Kraay's covariance lets scores be correlated."""
        return serial.automatic_bandwidth(self._centred)

    @cached_property
    def correlated_over_time(self) -> bool:
        """Whether the scores are clearly correlated over time."""
        return len(self.likelihood.active) >= FEW_PERIODS and serial.is_correlated(self._centred)

    def with_bandwidth(self, cov_type: str, bandwidth: int | None) -> Self:
        """Check a user's choice, and return the covariances under it. None follows the data."""
        one_of(cov_type, "cov_type", COV_TYPES)
        if bandwidth is None:
            return self
        if cov_type != OVER_TIME:
            raise NDARError(
                f"The {cov_type} covariance has no bandwidth. Leave it out, or use <cov_type>.",
                cov_type=OVER_TIME,
            )
        if whole_number(bandwidth, "bandwidth") >= (periods := len(self.likelihood.active)):
            raise NDARError(
                f"A bandwidth of {bandwidth:,} is too wide for {periods:,} periods. Lower <bandwidth>.",
                bandwidth=None,
            )
        chosen = copy(self)
        chosen.bandwidth = int(bandwidth)
        return chosen

    def _pieces(self, influence: Array, cov_type: str) -> Array:
        """Turn (rows, T) influence into the pieces whose products add up to a covariance."""
        if cov_type == OVER_TIME:
            return serial.window_sums(self._in_time(influence), self.bandwidth)
        return influence

    def effective_periods(self, periods: Any, cov_type: str) -> Any:
        """Return what a number of periods is worth, once neighbouring ones are joined (Sun 2014)."""
        if cov_type != OVER_TIME or not self.bandwidth:
            return periods
        # Bartlett's weights give 1.5 T / b degrees of freedom, and the two variances add.
        return 1.0 / (1.0 / periods + self.bandwidth / (1.5 * len(self.likelihood.active)))

    def _meat(self, cov_type: str) -> Any:
        papers = cov_type == "sandwich" and self.likelihood.law.is_papers
        return self._papers[1] if papers else self._cell_products

    def matrix(self, cov_type: str, contrasts: Array | None = None) -> Array:
        """Return one of the `COV_TYPES` for all parameters, or for (parameters, m) combinations."""
        contrasts = np.eye(len(self.theta)) if contrasts is None else contrasts
        is_by_period = self.by_period(one_of(cov_type, "cov_type", COV_TYPES))
        side = self.bread @ contrasts
        if is_by_period:
            pieces = self._pieces(side.T @ self.scores.T, cov_type)
            return pieces @ pieces.T
        found = side.T @ (contrasts if cov_type == "classic" else self._meat(cov_type) @ side)
        return 0.5 * (found + found.T)

    def errors(self, cov_type: str) -> Array:
        """Return the scaled standard errors, (parameters,), without forming the whole matrix."""
        key = (
            one_of(cov_type, "cov_type", COV_TYPES),
            self.bandwidth if cov_type == OVER_TIME else 0,
        )
        if key not in self._errors:
            self._errors[key] = np.sqrt(np.maximum(self._variances_of(cov_type), 0.0))
        return self._errors[key]

    def _variances_of(self, cov_type: str) -> Array:
        bread = self.bread
        if cov_type == "classic":
            return bread.diagonal()
        if self.by_period(cov_type):
            return np.sum(self._pieces(self.influence, cov_type) ** 2, axis=1)
        if isinstance(bread, BorderedInverse):
            return bread.around(self._meat(cov_type))
        return np.sum(bread @ self._meat(cov_type) * bread, axis=1)

    @property
    def between_nodes(self) -> Array:
        """For each of the layout's `common_names`, the variance from the nodes' being only a sample."""
        return np.zeros(np.count_nonzero(self.likelihood.layout.shared))

    def common_errors(self, cov_type: str) -> Array:
        """Return the scaled standard errors of the layout's `common_names`."""
        return self.errors(cov_type)[self.likelihood.layout.shared]

    def common_sample_sizes(self, cov_type: str) -> Array:
        """Return the `sample_sizes` of the layout's `common_names`."""
        return self.sample_sizes(cov_type)[self.likelihood.layout.shared]

    @cached_property
    def _shares(self) -> curvature.Shares:
        """The shares g, and each parameter's effective number of observations."""
        return curvature.information_shares(self.likelihood, self.theta, self.bread)

    def periods_informing(self, marked: Array) -> float:
        """Return the effective number of periods behind the marked parameters' clustered covariance.

        It is T when all periods inform them equally, and 3 for a dummy of three days (Carter,
        Schnepel and Steigerwald 2017; for several parameters, Pustejovsky and Tipton 2018).
        """
        shares, count = self._shares.by_period[self._shares.rows[marked]], marked.sum()
        return float(count * (count + 1) / (np.sum(shares.sum(axis=0) ** 2) + np.sum(shares**2)))

    def sample_sizes(self, cov_type: str) -> Array:
        """Return the effective number of scores behind each standard error, (parameters,).

        It is infinite where the covariance rests on the model and not on the scores.
        """
        if self.by_period(cov_type):
            periods = 1.0 / np.sum(self._shares.by_period**2, axis=1)
            return self.effective_periods(periods[self._shares.rows], cov_type)
        papers = cov_type == "sandwich" and self.likelihood.law.is_papers
        if papers or cov_type == "classic":
            return np.full(len(self.theta), np.inf)
        return self._shares.cells

    def reference(self, cov_type: str) -> tuple[Array, Array]:
        """Return each estimate's degrees of freedom, and the factor by which its error falls short."""
        return reference_for(self.sample_sizes(cov_type))

    def widening(self, cov_type: str) -> Array:
        """Return how much wider than the normal's each 95% interval must be; NaN if none holds."""
        return widening_for(self.sample_sizes(cov_type))

    def doubts(self, cov_type: str) -> list[Doubt]:
        """Say where a covariance cannot be relied on."""
        sizes, periods = self.sample_sizes(cov_type), len(self.likelihood.active)
        names, found = np.array(self.likelihood.layout.names), []
        unit = "period" if self.by_period(cov_type) else "observation"
        if cov_type == OVER_TIME and self.bandwidth:
            unit = "independent period"
        if self.by_period(cov_type) and periods < FEW_PERIODS:
            message = (
                f"The {cov_type} covariance rests on only {periods} periods, and with fewer than "
                f"{FEW_PERIODS} its intervals tend to be too narrow. Use a longer sample."
            )
            found.append(Doubt("few periods", message, subject=["the covariance"]))
        elif (few := (sizes > _TOO_FEW) & (sizes < _VERY_FEW)).any():
            message = (
                f"As few as {sizes[few].min():.0f} {unit}s inform {listing(names[few])}, so the "
                f"{COVARIANCE_NAMES[cov_type]} standard error is rough. Its p-value and interval allow "
                "for that by a t distribution: use them, and not the standard error."
            )
            found.append(Doubt("rough error", message, subject=names[few]))
        if (lost := ~(sizes > _TOO_FEW)).any():
            message = Message(
                f"Only one or two {unit}s inform {listing(names[lost])}, too few for a {cov_type} "
                "standard error, so none is given. Use <cov_type>, on a model with "
                "<common_shock> if the nodes move together.",
                cov_type="classic",
                common_shock=True,
            )
            found.append(Doubt("no error", message, subject=names[lost]))
        if not self._concave:
            message = (
                "The log-likelihood is not concave at the estimate, so standard errors use the "
                "information of normal errors and are rough. Use more data or a lower order, or "
                "sample the posterior."
            )
            found.append(Doubt("not concave", message))
        return found
