"""A multistart search for the highest local maximum, where a few observations dominate the data.

Such an observation can be explained by a large omega, or by one very large phi or psi. As a lag, it also
makes zero a local maximum of those terms. So Newton's method starts again with each variance term at
zero, small and large. This is a heuristic: it cannot prove that no higher maximum exists.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.support.arrays import Array, threaded

# Maxima whose log-likelihoods are closer than this count as one.
SAME_HEIGHT = 1e-3
# Intervals span the local maxima within this much of the highest log-likelihood. A likelihood-ratio test at
# 5% rejects only from 1.92 on.
NEAR_PEAK = 2.0
# The search ends when a round finds no higher maximum, so this limit only bounds the time.
_MOST_ROUNDS = 6
# A start that is away from any local maximum at zero, and has the usual size of a variance term.
_SMALL_START = 0.05
# Starts from which a term alone can explain an extreme observation.
_LARGE_STARTS = (1.0, 10.0)
# Many observations together can hold a term at zero. The other local maxima need a single observation
# with this share of the sum of squares.
_SINGLE_CELL_SHARE = 0.03
# This keeps the start of omega positive where the extreme observations hold all of the sum of squares.
_LEAST_ORDINARY_SHARE = 1e-6

Climb = Callable[[Array], Optimum]
# A way to find a maximum: `highest_peak` or `nearby_peak`.
Hunt = Callable[[Likelihood, Climb, Array], Optimum]


def may_skip_restarts(likelihood: Likelihood) -> bool:
    """Tell whether `nearby_peak` does less than `highest_peak`."""
    return bool(len(likelihood.regressors.dominant_cells)) and not _has_one_dominant_cell(
        likelihood
    )


def nearby_peak(likelihood: Likelihood, climb: Climb, start: Array) -> Optimum:
    """Optimise from the maximum of a similar model, with as few restarts as the data allows.

    The terms which that model lacks start at zero, where they could stay. So they start once more, small.
    If one observation dominates, the highest maximum can be far away, and all restarts are needed.
    """
    if not may_skip_restarts(likelihood):
        return highest_peak(likelihood, climb, start)
    best = climb(start)
    is_stuck = (
        (likelihood.layout.kinds == "variance") & (start == 0.0) & (best.point < _SMALL_START)
    )
    if not is_stuck.any():
        return best
    other = climb(np.where(is_stuck, _SMALL_START, best.point))
    return other if other.converged and other.value > best.value + SAME_HEIGHT else best


def highest_peak(likelihood: Likelihood, climb: Climb, start: Array) -> Optimum:
    """Optimise from `start`. If a few observations dominate, restart until no higher maximum is found."""
    best = climb(start)
    if not len(likelihood.regressors.dominant_cells):
        return best
    cores = None if likelihood.suits_parallel_fits else 1
    peaks = [best]
    for _ in range(_MOST_ROUNDS):
        other_starts = list(_starts_around(likelihood, best.point, start))
        for found in threaded(climb, other_starts, cores):
            known = any(abs(found.value - peak.value) < SAME_HEIGHT for peak in peaks)
            if found.converged and not known:
                peaks.append(found)
        peaks.sort(key=lambda peak: -peak.value)
        if peaks[0] is best:
            break
        best = peaks[0]
    return replace(best, lower_peaks=tuple(peak for peak in peaks[1:] if peak.converged))


def _has_one_dominant_cell(likelihood: Likelihood) -> bool:
    cells, squares = likelihood.regressors.dominant_cells, likelihood.regressors.squares
    return bool(len(cells) and squares[tuple(cells[0])] >= _SINGLE_CELL_SHARE * squares.sum())


def _starts_around(likelihood: Likelihood, peak: Array, start: Array) -> Iterator[Array]:
    """Yield other starting points, given the best maximum so far (`peak`) and the first `start`."""
    layout, regressors = likelihood.layout, likelihood.regressors
    columns = range(layout.mean_terms + 1, len(layout.terms))
    # For each variance term but omega, a mask of its parameters.
    terms = [np.isin(np.arange(layout.size), layout.slots[:, column]) for column in columns]
    for term in terms:
        if (peak[term] < _SMALL_START).any():
            yield np.where(term, _SMALL_START, peak)

    if not _has_one_dominant_cell(likelihood):
        return
    nodes, periods = regressors.dominant_cells.T
    extreme_squares = regressors.squares[nodes, periods]
    sum_of_squares = regressors.squares.sum()
    # The first start, with omega scaled to the variance of the other observations.
    ordinary_share = max(1.0 - extreme_squares.sum() / sum_of_squares, _LEAST_ORDINARY_SHARE)
    is_omega = layout.among(layout.baseline.name)
    ordinary_start = np.where(is_omega, start * ordinary_share, start)
    yield ordinary_start
    # A constant variance: omega is the data's mean square, and all other terms are zero.
    yield np.where(layout.kinds == "variance", is_omega.astype(float), peak)
    for term in terms:
        yield np.where(term, 0.0, peak)
        for value in _LARGE_STARTS:
            yield np.where(term, value, ordinary_start)
