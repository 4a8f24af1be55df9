"""What a recursion starts from: the data's own past, or the model's long run."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.equations.terms import Series
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.simulation.process import Process

# A long gap is filled from this many periods back, by when the start is forgotten.
_RUN_UP = 100


class Past(NamedTuple):
    """The arguments of `Process.start`, with the origins on the last axis.

    Attributes
    ----------
    series : (sources, depth, nodes, origins) array
        Oldest first.
    counts : (sources, nodes, origins) array
        The number of values in each memory.
    """

    series: Array
    counts: Array


def observed_past(likelihood: Likelihood, origins: Array) -> Past:
    """Return the scaled sources before the periods at these positions.

    What is missing is at its expectation for a typical node, whose mean square is 1.
    """
    regressors, sources = likelihood.regressors, likelihood.layout.sources
    depth = max(likelihood.specification.longest_lag, 1)
    periods = origins - np.arange(depth, 0, -1)[:, None]
    series = np.empty((len(sources), depth, len(likelihood.mask), len(origins)))
    counts = np.ones((len(sources), *series.shape[2:]))
    so_far = {}
    for row, source in enumerate(sources):
        values = regressors.series[regressors.sources.index(source)][:, periods]
        exists = regressors.exists[source.average]
        known = exists[:, periods]
        if source.half_life:
            if source.average not in so_far:
                so_far[source.average] = np.cumsum(exists, axis=1, dtype=np.int32)[:, periods]
            known = so_far[source.average] > 0
            counts[row] = np.where(known, so_far[source.average], WARM_UP)[:, -1]
        typical = source.series.expected(np.zeros(1), np.ones(1))
        series[row] = np.where(known & (periods >= 0), values, typical).swapaxes(0, 1)
    return Past(series, counts)


def last_past(likelihood: Likelihood, theta: Array) -> Past:
    """Return the scaled sources at the end of the data.

    A missing value and its square are replaced by their expectations given the periods before.
    Averages over nodes stay those over the observed ones, and memories skip gaps, as in the likelihood.
    """
    regressors, observations = likelihood.regressors, likelihood.observations
    sources, periods = likelihood.layout.sources, len(observations.periods)
    past = observed_past(likelihood, np.array([periods]))
    depth = past.series.shape[1]
    if regressors.observed[:, -depth:].all():
        return past
    first = max(periods - depth - _RUN_UP, 0)
    process = Process(likelihood.layout, observations.networks)
    process.start(theta[None], *observed_past(likelihood, np.array([first])))
    rows = [regressors.sources.index(source) for source in sources]
    known = np.array([regressors.known(source)[:, first:] for source in sources])
    covariates = observations.scaled_covariates(first, periods)
    latest: list[Array] = []
    for step, period in enumerate(range(first, periods)):
        values = observations.values[:, period, None] / observations.scale
        process.append(partial(_filled, values, *process.expect(covariates[:, step, :, None])))
        now = process.latest
        np.copyto(now[..., 0], regressors.series[rows, :, period], where=known[..., step])
        latest = [*latest, now.copy()][-depth:]
    return Past(np.stack(latest, axis=1), past.counts)


def _filled(values: Array, mean: Array, variance: Array, series: Series) -> Array:
    return np.where(np.isnan(values), series.expected(mean, variance), series.of(values))


def long_run_past(process: Process, theta: Array) -> Array:
    """Return a past of zeros but for the memories, which would take thousands of periods to fill.

    They are at each node's omega / (1 - persistence), or at omega if there is no such level.
    """
    layout = process.layout
    omega, persistence = theta[layout.slots[:, layout.mean_terms]], layout.persistence(theta)
    level = omega / np.where(persistence < 1.0, 1.0 - persistence, 1.0)
    memories = [
        weights.of(level) * source.series.share * bool(source.half_life)
        for source, weights in zip(layout.sources, process.weights, strict=True)
    ]
    return np.array(memories)[:, None, :, None]
