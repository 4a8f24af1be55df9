"""Series that repeat another one.

The joint density of a series and its copy is unbounded, so the copula's likelihood leaves the copy out.
The estimated weights would then shrink the pair's correlation like any other. So `tied` sets it separately.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ndar_bayes.copula.estimation import FEWEST_PERIODS, LEAST_IDENTITY
from ndar_bayes.support.arrays import Array

# Series that are correlated beyond this are one series.
_COPIED = 0.999


class Copy(NamedTuple):
    """The position of the `original`, and the `correlation` of the two nodes' normal scores."""

    original: int
    correlation: float


def _correlations(values: Array, observed: Array) -> Array:
    """Correlate (nodes, T) values around zero, in the periods that each pair shares; 0 if those are few."""
    values = np.where(observed, values, 0.0)
    squares = values**2 @ observed.T
    correlations = values @ values.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    overlaps = observed.astype(float) @ observed.T
    return np.where(overlaps >= FEWEST_PERIODS, correlations, 0.0)


def find_copies(values: Array, scores: Array, observed: Array) -> dict[int, Copy]:
    """Map each node that repeats an earlier one, up to its sign and scale, to the first such one.

    Network terms give two copies different scores. The changes in their `values` show them to all models.
    """
    changes = np.diff(values)
    of_changes = _correlations(changes, ~np.isnan(changes))
    of_scores = _correlations(scores, observed)
    is_copy = np.tril(np.maximum(np.abs(of_changes), np.abs(of_scores)) > _COPIED, -1)
    found = {}
    for node in np.flatnonzero(is_copy.any(axis=1)).tolist():
        original = int(is_copy[node].argmax())
        # A pair may share enough values, but too few that are in the likelihood.
        correlation = of_scores[node, original] or of_changes[node, original]
        found[node] = Copy(original, float(correlation))
    return found


def tied(matrix: Array, copies: Mapping[int, Copy]) -> Array:
    """Return a correlation matrix in which each copy has its own correlation with its original.

    The copy becomes r times the original, plus what the original leaves unexplained of it, scaled to the
    variance 1 - r^2. That map is linear and invertible, so the matrix stays positive definite.
    """
    out = matrix.copy() if copies else matrix
    for node, (original, correlation) in copies.items():
        wanted = np.clip(correlation, LEAST_IDENTITY - 1.0, 1.0 - LEAST_IDENTITY)
        present = out[node, original]
        unexplained = out[node] - present * out[original]
        scale = np.sqrt((1.0 - wanted**2) / (1.0 - present**2))
        out[node] = out[:, node] = wanted * out[original] + scale * unexplained
        out[node, node] = 1.0
    return out
