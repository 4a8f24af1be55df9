"""What a recursion starts from: the data's own past, or the model's long run."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ndar_bayes.arrays import Array
from ndar_bayes.data.checks import STALE_RUN
from ndar_bayes.equations.averages import Neighbours
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.equations.terms import INTERCEPT, Series, Source
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.simulation.process import Process

# A long gap is filled from this many periods back, by when the start is forgotten.
_RUN_UP = 100


class Past(NamedTuple):
    """The arguments of `Process.start`.

    Attributes
    ----------
    series : (sources, depth, nodes, 1) array
        Oldest first.
    counts : (sources, nodes, 1) array
        The number of values in each memory.
    """

    series: Array
    counts: Array


def live_nodes(likelihood: Likelihood, origin: int) -> Array:
    """Mark the nodes with a value in the last periods before `origin`; all, if none has one."""
    live = likelihood.regressors.observed[:, max(origin - STALE_RUN, 0) : origin].any(axis=1)
    return live | ~live.any()


def observed_past(likelihood: Likelihood, origin: int) -> Past:
    """Return the scaled sources before the period at this position.

    What is missing is at its expectation for a typical node, whose mean square is 1. A missing level is
    its last known value.
    """
    regressors, sources = likelihood.regressors, likelihood.layout.sources
    depth = max(likelihood.specification.longest_lag, 1)
    periods = origin - np.arange(depth, 0, -1)
    series = np.empty((len(sources), depth, len(likelihood.mask)))
    counts = np.ones((len(sources), len(likelihood.mask)))
    for row, source in enumerate(sources):
        values = regressors.series[regressors.sources.index(source)][:, periods]
        known = regressors.known(source)[:, periods] & (periods >= 0)
        if source.half_life:
            so_far = regressors.exists(source)[:, :origin].sum(axis=1)
            counts[row] = np.where(so_far > 0, so_far, WARM_UP)
        typical = source.series.expected(np.zeros(1), np.ones(1))
        if likelihood.specification.levels and source.series.degree == 1 and not known.all():
            typical = _last_level(regressors, source, origin)
        series[row] = np.where(known, values, typical).T
    return Past(series[..., None], counts[..., None])


def _last_level(regressors: Regressors, source: Source, origin: int) -> Array:
    """Return each node's last value of a source before `origin`, (nodes, 1); else its first after."""
    exists, values = regressors.exists(source), regressors.series[regressors.sources.index(source)]
    last = np.max(np.where(exists[:, :origin], np.arange(origin), -1), axis=1, initial=-1)
    nearest = np.where(last >= 0, last, exists.argmax(axis=1))
    return np.take_along_axis(values, nearest[:, None], axis=1)


def filled_past(likelihood: Likelihood, process: Process, theta: Array, origin: int) -> Past:
    """Return the scaled sources before the period at this position, for a forecast.

    A missing value and its square are replaced by their expectations given the periods before.
    Averages over nodes stay those over the observed ones, and memories skip gaps, as in the likelihood.
    """
    regressors, observations = likelihood.regressors, likelihood.observations
    past = observed_past(likelihood, origin)
    depth = past.series.shape[1]
    if regressors.observed[:, max(origin - depth, 0) : origin].all():
        return past
    first = max(origin - depth - _RUN_UP, 0)
    process.start(theta[None], *observed_past(likelihood, first))
    rows = [regressors.sources.index(source) for source in likelihood.layout.sources]
    known = _known(likelihood, process)[..., first:origin]
    covariates = observations.scaled_covariates(first, origin)
    latest: list[Array] = []
    for step, period in enumerate(range(first, origin)):
        values = observations.values[:, period, None] / observations.scale
        moments = process.expect(covariates[:, step, :, None])
        process.append(partial(_filled, values, *moments, process.reference))
        now = process.latest
        np.copyto(now[..., 0], regressors.series[rows, :, period], where=known[..., step])
        latest = [*latest, now.copy()][-depth:]
    return Past(np.stack(latest, axis=1), past.counts)


def _known(likelihood: Likelihood, process: Process) -> Array:
    """Mark where the data gives each source's value, (sources, nodes, periods)."""
    regressors, found = likelihood.regressors, []
    for source, weights in zip(likelihood.layout.sources, process.weights, strict=True):
        known = regressors.known(source)
        if isinstance(source.average, Neighbours):
            # The memory of neighbours that have all stopped goes on with their stand-in.
            has_stand_in = weights.everyone[:, None] > 0
            known = np.where(has_stand_in, regressors.exists(source), known)
        found.append(known)
    return np.array(found)


def _filled(values: Array, mean: Array, variance: Array, reference: Array, series: Series) -> Array:
    if series.degree == 2:
        values, mean = values - reference, mean - reference
    return np.where(np.isnan(values), series.expected(mean, variance), series.of(values))


def long_run_past(process: Process, theta: Array) -> Array:
    """Return a past of zeros but for the memories, which would take thousands of periods to fill.

    They are at each node's omega / (1 - persistence), or at omega if there is no such level. Levels start
    at the mean's fixed point, since their way there from zero would count as a run of large changes.
    """
    layout = process.layout
    omega, persistence = theta[layout.slots[:, layout.mean_terms]], layout.persistence(theta)
    level = omega / np.where(persistence < 1.0, 1.0 - persistence, 1.0)
    memories = [
        weights.of(level) * source.series.share * bool(source.half_life)
        for source, weights in zip(layout.sources, process.weights, strict=True)
    ]
    if layout.specification.levels:
        resting = _fixed_point(process, theta)
        for row, source in enumerate(layout.sources):
            if source.series.degree == 1:
                memories[row] = process.weights[row].of(resting)
    return np.array(memories)[:, None, :, None]


def _fixed_point(process: Process, theta: Array) -> Array:
    """Solve (I - A) y = intercept, where A sums the mean's lags; with a unit root, by least squares."""
    layout = process.layout
    intercepts = np.zeros(process.nodes)
    if INTERCEPT.name in layout.blocks:
        intercepts += theta[layout.slots[:, 0]]
    terms = [
        (theta[slots], source.average.weights(process.networks))
        for slots, _, source in layout.linear_terms("mean", "A simulation")
    ]
    operator = linalg.LinearOperator(
        (process.nodes, process.nodes),
        matvec=lambda y: y - sum(slopes * weights.of(y) for slopes, weights in terms),
        rmatvec=lambda y: y - sum(weights.transposed().of(slopes * y) for slopes, weights in terms),
        dtype=float,
    )
    return linalg.lsqr(operator, intercepts, atol=1e-12, btol=1e-12, iter_lim=10_000)[0]
