"""The highest of several maxima, which arise when a few cells dominate the data.

Such a cell can be absorbed by omega, or foretold by one very large phi or psi. As a lag, it also
makes zero a local maximum of those terms. So each variance term is tried at zero, small and large.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.newton import Optimum

# Maxima whose log-likelihoods are closer than this count as one.
SAME_HEIGHT = 1e-3
# Intervals span the peaks within this much of the highest log-likelihood. A likelihood-ratio test at
# 5% rejects only from 1.92 on.
NEAR_PEAK = 2.0
_MOST_ROUNDS = 6
_SMALL = 0.05
# Many cells together can hold a term at zero. The other peaks take one cell with this share.
_ONE_CELLS_SHARE = 0.03


def highest_peak(
    likelihood: Likelihood, climb: Callable[[Array], Optimum], start: Array
) -> Optimum:
    """Climb from `start`; if cells dominate, also from around the best peak until none is higher."""
    best = climb(start)
    if not len(likelihood.regressors.dominant_cells):
        return best
    peaks = [best]
    for _ in range(_MOST_ROUNDS):
        for other_start in _starts_around(likelihood, best.point, start):
            found = climb(other_start)
            known = any(abs(found.value - peak.value) < SAME_HEIGHT for peak in peaks)
            if found.converged and not known:
                peaks.append(found)
        peaks.sort(key=lambda peak: -peak.value)
        if peaks[0] is best:
            break
        best = peaks[0]
    return replace(best, lower_peaks=tuple(peak for peak in peaks[1:] if peak.converged))


def _starts_around(likelihood: Likelihood, peak: Array, start: Array) -> Iterator[Array]:
    layout, regressors = likelihood.layout, likelihood.regressors
    squares = regressors.squares
    nodes, periods = regressors.dominant_cells.T
    calm_variance = max(1.0 - squares[nodes, periods].sum() / squares.sum(), 1e-6)
    omega = layout.among(layout.baseline.name)
    calm = np.where(omega, start * calm_variance, start)
    columns = range(layout.mean_terms + 1, len(layout.terms))
    terms = [np.isin(np.arange(layout.size), layout.slots[:, column]) for column in columns]
    for term in terms:
        if (peak[term] < _SMALL).any():
            yield np.where(term, _SMALL, peak)
    if squares[nodes[0], periods[0]] < _ONE_CELLS_SHARE * squares.sum():
        return
    yield calm
    yield np.where(layout.kinds == "variance", 1.0 * omega, peak)
    for term in terms:
        yield np.where(term, 0.0, peak)
        yield np.where(term, 1.0, calm)
        yield np.where(term, 10.0, calm)
