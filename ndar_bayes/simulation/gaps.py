"""The past that a forecast starts from, when its last periods have gaps.

The missing values are unknowns, and a Kalman filter finds their joint distribution. In each period, node i
has the value m[i] + G[i] f + sqrt(h[i]) z[i]. The mean m and the variance h are those of the model at the
expected past, f are the factors behind earlier unknowns, and z are the innovations. The observed nodes k
first inform f, with the precision I + G_k' S_kk^-1 G_k for their shocks' covariance S_kk. Then they inform
the missing nodes' innovations, under the model's dependence; see `equations.conditioning`. The variance
equation reads each unknown square at its expectation.

In the gaps that reach the forecast's lags, the averages over nodes hold the unknowns too, so that one node
that reports early does not determine the average. In earlier periods, and for nodes that have stopped, the
data is treated as in the likelihood: averages are over the observed nodes, and memories skip gaps.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ndar_bayes.data.checks import STALE_RUN
from ndar_bayes.equations.averages import OWN, LiveWeights, Neighbours
from ndar_bayes.equations.conditioning import Conditional
from ndar_bayes.equations.dependence import Dependence, Independence
from ndar_bayes.equations.terms import Series
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.past import Past, live_nodes, observed_past
from ndar_bayes.simulation.process import Process
from ndar_bayes.simulation.unknowns import MOST_FACTORS, Unknowns, unit_loadings
from ndar_bayes.support.arrays import Array

# A long gap is filled from at most this many periods back, by when a stationary model has forgotten it.
_RUN_UP = 100


def is_ragged(likelihood: Likelihood, origin: int) -> bool:
    """Tell whether a live node has a gap among the lags of the period at this position."""
    depth = max(likelihood.specification.longest_lag, 1)
    live = live_nodes(likelihood, origin)
    return not likelihood.regressors.observed[live, max(origin - depth, 0) : origin].all()


class _RunUp(NamedTuple):
    """The state after some periods before those whose averages hold the unknowns.

    It serves any origin with the same first period, `weights` of its process and `scales` of its shocks.
    """

    periods: range
    process: Process
    unknowns: Unknowns
    weights: list[LiveWeights]
    scales: Array | None


class GapFilter:
    """The pasts of a model's origins. Successive origins mostly share their run-up, so the last is kept."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self.likelihood, self.theta = likelihood, theta
        self._run_up: _RunUp | None = None

    def past(
        self, process: Process, dependence: Dependence, origin: int, of_stopped_nodes: bool = True
    ) -> tuple[Past, Unknowns]:
        """Return the expected scaled sources before the period at this position, and their unknowns.

        Without `of_stopped_nodes`, only the live nodes' parts are right, and the filter starts later. The
        process is left with the networks of the last of those periods.
        """
        likelihood, theta = self.likelihood, self.theta
        observations, regressors = likelihood.observations, likelihood.regressors
        past = observed_past(likelihood, origin)
        process.use(observations.networks_at(origin - 1))
        first, first_averaged = _first_periods(likelihood, process, origin, of_stopped_nodes)
        if first == origin:
            return past, Unknowns.none()

        run_up = self._start(process, dependence.scales, first, first_averaged)
        filtered, unknowns, resumed = run_up.process.copy(), run_up.unknowns, run_up.periods.stop
        rows = [regressors.sources.index(source) for source in likelihood.layout.sources]
        from_data = _from_data(likelihood, process, slice(resumed, origin), first_averaged)
        covariates = observations.scaled_covariates(resumed, origin)
        scales = 1.0 if dependence.scales is None else dependence.scales
        marginal = likelihood.layout.law_at(theta).marginal
        for step, period in enumerate(range(resumed, origin)):
            if period == first_averaged:
                self._run_up = run_up._replace(
                    periods=range(first, period), process=filtered.copy(), unknowns=unknowns
                )
            filtered.use(observations.networks_at(period))
            values = observations.values[:, period] / observations.scale
            mean, variance = np.squeeze(filtered.expect(covariates[:, step, :, None]), axis=2)
            in_force = dependence if period >= first_averaged else Independence()
            conditional = in_force.given(~np.isnan(values), marginal)
            now = _Period(values, mean, scales * np.sqrt(variance), conditional)
            unknowns = _filter(filtered, theta, unknowns, now, period - first_averaged)
            series = regressors.series[rows, :, period]
            np.copyto(filtered.latest[..., 0], series, where=from_data[..., step])
        return Past(filtered.past, past.counts), unknowns

    def _start(
        self, process: Process, scales: Array | None, first: int, first_averaged: int
    ) -> _RunUp:
        """Return the last run-up if this one begins with it, or else an empty one."""
        if last := self._run_up:
            is_alike = last.weights is process.weights and last.scales is scales
            if is_alike and last.periods.start == first and last.periods.stop <= first_averaged:
                return last
        process.start(self.theta[None], *observed_past(self.likelihood, first))
        return _RunUp(range(first, first), process, Unknowns.none(), process.weights, scales)


def _first_periods(
    likelihood: Likelihood, process: Process, origin: int, of_stopped_nodes: bool
) -> tuple[int, int]:
    """Return where the run-up starts, and from where on the averages hold the unknowns."""
    observed, depth, live = likelihood.regressors.observed, process.depth, process.live
    first_averaged = _start_of_gaps(observed[live], origin, depth, 1, depth + STALE_RUN)
    first = _start_of_gaps(observed[live], first_averaged, depth, depth, _RUN_UP)
    if first_averaged == origin:
        first = origin
    if of_stopped_nodes:
        first = min(first, _start_of_gaps(observed[~live], origin, depth, depth, depth + _RUN_UP))
    has_memory = likelihood.specification.longest_half_life
    if first < origin and not live.all() and of_stopped_nodes and has_memory:
        # A memory of neighbours that have all stopped must go on from where they did.
        first = min(first, max(origin - depth - _RUN_UP, 0))
    return first, first_averaged


def _start_of_gaps(observed: Array, end: int, depth: int, clear: int, most: int) -> int:
    """Return the first period of the gaps that reach into the `depth` periods before `end`.

    A node's gaps belong together unless `clear` observed periods part them. At most `most` periods count.
    """
    first, is_open = end, np.ones(len(observed), bool)
    since_gap = np.zeros(len(observed), int)
    for period in range(end - 1, max(end - most, 0) - 1, -1):
        is_gap = is_open & ~observed[:, period]
        first = period if is_gap.any() else first
        since_gap = np.where(is_gap, 0, since_gap + 1)
        if end - period >= depth and not (is_open := is_open & (since_gap < clear)).any():
            break
    return first


def _from_data(
    likelihood: Likelihood, process: Process, periods: slice, first_averaged: int
) -> Array:
    """Mark where a source is taken from the data and not from the filter, (sources, nodes, periods)."""
    regressors, found = likelihood.regressors, []
    is_earlier = np.arange(periods.start, periods.stop) < first_averaged
    for source, weights in zip(likelihood.layout.sources, process.weights, strict=True):
        known = regressors.known(source)[:, periods]
        if isinstance(source.average, Neighbours):
            # The memory of neighbours that have all stopped goes on with their stand-in.
            has_stand_in = weights.everyone[:, None] > 0
            known = np.where(has_stand_in, regressors.exists(source)[:, periods], known)
        has_stopped = ~process.live[:, None] & (source.average == OWN)
        found.append(known & (is_earlier | has_stopped))
    return np.array(found)


@dataclass(frozen=True, eq=False)
class _Period:
    """One period's (nodes,) values with NaN in the gaps, their m and sqrt(h), and their dependence."""

    values: Array
    mean: Array
    volatility: Array
    conditional: Conditional


def _filter(
    process: Process, theta: Array, unknowns: Unknowns, period: _Period, averaged_lags: int
) -> Unknowns:
    """Add a period to the process at its expectation, and return the unknowns after it."""
    conditional, is_missing = period.conditional, np.isnan(period.values)
    volatility, mean = period.volatility[:, None], period.mean[:, None]
    loadings = unknowns.in_next_mean(process, theta, averaged_lags)
    # At `MOST_FACTORS` the factors are random combinations, whose precision an update would overstate.
    if loadings[~is_missing].any() and unknowns.factors < MOST_FACTORS:
        errors = (period.values[:, None] - mean) / volatility
        shift, root = _informed_factors(
            conditional, errors[~is_missing], (loadings / volatility)[~is_missing]
        )
        unknowns.combined(shift).add_to(process, averaged_lags)
        mean = mean + loadings @ shift
        unknowns, loadings = unknowns.combined(root), loadings @ root

    innovations = ((period.values[:, None] - mean) / volatility)[~is_missing]
    own = volatility[is_missing]
    expected = period.values[:, None].copy()
    expected[is_missing] = mean[is_missing] + own * conditional.mean(innovations)
    old = loadings[is_missing] - own * conditional.mean((loadings / volatility)[~is_missing])
    new = own * conditional.correlate(unit_loadings(len(own)))
    new_loadings = np.hstack([old, new * np.sqrt(conditional.variance_factor(innovations))])

    # The squares are of the values, or for levels of their changes.
    deviations = np.zeros((process.nodes, new_loadings.shape[1]))
    deviations[is_missing] = new_loadings
    if process.layout.specification.levels:
        deviations[:, : unknowns.factors] -= unknowns.at(1, process.nodes)
    variances = np.sum(deviations**2, axis=1, keepdims=True)
    process.append(partial(_expected_series, expected, variances, process.reference))
    return unknowns.one_period_on(np.flatnonzero(is_missing), new_loadings, process.depth)


def _informed_factors(
    conditional: Conditional, errors: Array, loadings: Array
) -> tuple[Array, Array]:
    """Return the factors' (factors, 1) mean and a root of their covariance, given standardised errors."""
    loadings = conditional.whiten(loadings)
    precision = np.eye(loadings.shape[1]) + loadings.T @ loadings
    root = linalg.solve_triangular(linalg.cholesky(precision), np.eye(len(precision)))
    return root @ (root.T @ (loadings.T @ conditional.whiten(errors))), root


def _expected_series(values: Array, variances: Array, reference: Array, series: Series) -> Array:
    if series.degree == 1:
        return values
    movements, is_unknown = values - reference, variances > 0
    out = series.of(movements)
    out[is_unknown] = series.expected(movements[is_unknown], variances[is_unknown])
    return out
