"""What a recursion starts from: the data's own past, or the model's long run."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ndar_bayes.data.checks import STALE_RUN
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.equations.terms import INTERCEPT, Source
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.simulation.process import Process
from ndar_bayes.support.arrays import Array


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
        # The intercept is the layout's first term.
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
