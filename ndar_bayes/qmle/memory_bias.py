"""Two biases of the totals by source in a model with memory, to first order.

A bias is inverse(I) s, where I is the expected information and s the mean of the scores at the truth.

The start. After n values, a memory m with decay d lacks the share d^n of its weight, which belongs to
the time before the data. It rests on few values, and the noise in that regressor biases its
coefficient downwards. With a backcast for the unseen past, the true variance exceeds the model's by the
sum over memories of coefficient * d^n * (backcast - m). That excess gives s.

Nodes' own omegas. Each absorbs the mean of its node's past squares, so every node adds -1 to s for a
term in its own squares (compare Nickell 1981). Feedback through the variance only adds to that.
"""

import math
from typing import NamedTuple

import numpy as np

from ndar_bayes.equations.averages import OWN
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import plus_diagonal
from ndar_bayes.qmle.covariance import FEW_PERIODS, inverse_of
from ndar_bayes.qmle.doubts import MATERIAL_BIAS
from ndar_bayes.qmle.mixed.covariance import PooledCovariances
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled_in_order
from ndar_bayes.support.doubts import Doubt

# Biases are in standard errors. In simulation the first-order formula finds about half of the bias from
# the start, and a third of the bias from nodes' own omegas, so the limits are lowered to match.
_MATERIAL_START = MATERIAL_BIAS / 2.0
_MATERIAL_INCIDENTAL = MATERIAL_BIAS / 3.0
# A remedy aims well below a material bias, since a shorter sample has a small one of its own.
_NEGLIGIBLE_BIAS = 0.1
# After this many half-lives a memory lacks under 2% of its weight.
_MOST_HALF_LIVES = 6
# A smaller share is lost in rounding.
_FORGOTTEN = 1e-16
_SUBJECT = ("persistence",)


class MemoryBias(NamedTuple):
    """A bias that intervals leave out. `hold_back` is given if holding periods back reduces it enough."""

    doubt: Doubt
    hold_back: int | None = None


def memory_bias(
    likelihood: Likelihood, theta: Array, contrasts: Array, errors: Array
) -> MemoryBias | None:
    """Find any bias that matters in (parameters, m) totals with these (m,) standard errors."""
    half_life = likelihood.specification.longest_half_life
    if not half_life:
        return None
    responses = _responses(likelihood, theta, contrasts)
    if _largest(_incidental_scores(likelihood) @ responses, errors) > _MATERIAL_INCIDENTAL:
        return MemoryBias(
            Doubt(
                "memory and own omegas",
                "Each node's own omega absorbs part of the effect of its memory terms. So the totals by "
                "source and the persistence are biased, mostly downwards, and their intervals may miss the "
                "true values. Use more periods, or <omega> if the nodes have similar scales.",
                subject=_SUBJECT,
                omega="common",
            )
        )
    excess = _variance_excess(likelihood, theta)
    scores = curvature.mean_scores(likelihood, theta, excess)
    if _largest(scores @ responses, errors) < _MATERIAL_START:
        return None
    cause = (
        f"A memory with a half-life of {half_life:g} rests on too few values at its start. That "
        "biases the totals by source and the persistence, and their intervals may miss the true values. "
    )
    widening = errors / _classic_errors(contrasts, responses)
    if hold_back := _hold_back(likelihood, theta, contrasts, excess, widening):
        remedy = Message("To reduce the bias, estimate with <hold_back>.", hold_back=hold_back)
        return MemoryBias(Doubt("memory's start", cause + remedy, subject=_SUBJECT), hold_back)
    message = (
        f"{cause}Holding periods back is not enough here. Use more periods or shorter half-lives, "
        "or leave out nodes that start late."
    )
    return MemoryBias(Doubt("memory's start", message, subject=_SUBJECT))


def _hold_back(
    likelihood: Likelihood, theta: Array, contrasts: Array, excess: Array, widening: Array
) -> int | None:
    """Return the first candidate that leaves a negligible bias; else the best, if it is good enough.

    Standard errors are taken to stay `widening` times the classic ones.
    """
    best, least = None, _MATERIAL_START
    for candidate in _candidates(likelihood):
        try:
            later = _held_back(likelihood, candidate)
            responses = _responses(later, theta, contrasts)
        except NDARError:
            # Too few observations are left to determine every parameter.
            break
        biases = curvature.mean_scores(later, theta, excess) @ responses
        size = _largest(biases, widening * _classic_errors(contrasts, responses))
        if size < _NEGLIGIBLE_BIAS:
            return candidate
        if size < least:
            best, least = candidate, size
    return best


def _classic_errors(contrasts: Array, responses: Array) -> Array:
    return np.sqrt(np.sum(contrasts * responses, axis=0))


def _largest(biases: Array, errors: Array) -> float:
    """Return the largest bias in standard errors, of the totals that have one."""
    return float(np.max(np.abs(biases) / errors, where=errors > 0, initial=0.0))


def _responses(likelihood: Likelihood, theta: Array, contrasts: Array) -> Array:
    """Return how far each score moves each total, (parameters, m)."""
    layout = likelihood.layout
    information = curvature.variance_information(likelihood, theta)
    information = plus_diagonal(information, 1.0 * (layout.kinds != "variance"))
    if layout.pooled.size:
        # The totals are averages over the nodes, which respond as shared coefficients would.
        no_spreads = np.zeros(layout.pooled.shape[1])
        return PooledCovariances(likelihood, theta, no_spreads).inverse(information) @ contrasts
    return inverse_of(information, layout.names) @ contrasts


def _incidental_scores(likelihood: Likelihood) -> Array:
    """Return the mean of the scores that the nodes' own omegas cause, (parameters,)."""
    layout = likelihood.layout
    scores = np.zeros(layout.size)
    if layout.terms[layout.mean_terms].by_node:
        for slots, term in zip(layout.slots.T, layout.terms, strict=True):
            if term.equation == "variance" and term.source and term.source.average == OWN:
                np.subtract.at(scores, slots, term.source.series.share)
    return scores


@compiled_in_order
def _add_unseen(
    excess: Array, memory: Array, exists: Array, coefficients: Array, decay: float
) -> None:
    """Add one memory's coefficient * d^n * (backcast - m) to the next period's excess."""
    nodes, periods = exists.shape
    for node in range(nodes):
        # These weights average the values themselves from the first on, falling as d^n.
        lacking, total, mass = 1.0, 0.0, 1e-300
        for period in range(periods):
            if exists[node, period] and lacking > _FORGOTTEN:
                lacking *= decay
                total += lacking * (1.0 - lacking) * memory[node, period]
                mass += lacking * (1.0 - lacking)
        lacking, backcast = 1.0, total / mass
        for period in range(periods - 1):
            lacking *= decay if exists[node, period] else 1.0
            if lacking < _FORGOTTEN:
                break
            unseen = lacking * (backcast - memory[node, period])
            excess[node, period + 1] += coefficients[node] * unseen


def _variance_excess(likelihood: Likelihood, theta: Array) -> Array:
    """Return what the time before the data would add to each variance, (nodes, periods)."""
    layout, regressors = likelihood.layout, likelihood.regressors
    excess = np.zeros(likelihood.mask.shape)
    for slots, term in zip(layout.slots.T, layout.terms, strict=True):
        if term.source and term.half_life:
            exists = regressors.exists(term.source)
            memory = regressors.series[regressors.sources.index(term.source)]
            _add_unseen(excess, memory, exists, theta[slots], term.source.decay)
    return excess


def _candidates(likelihood: Likelihood) -> list[int]:
    """List the multiples of the longest half-life that leave enough periods."""
    half_life = likelihood.specification.longest_half_life
    multiples = (math.ceil(count * half_life) for count in range(1, _MOST_HALF_LIVES + 1))
    latest = likelihood.mask.shape[1] - FEW_PERIODS
    return [each for each in multiples if likelihood.first < each <= latest]


def _held_back(likelihood: Likelihood, hold_back: int) -> Likelihood:
    mask = likelihood.mask.copy()
    mask[:, :hold_back] = False
    return Likelihood(likelihood.regressors, likelihood.layout, mask)
