"""A separate fit to each node.

A node has y = X b + sqrt(h) z with h = Z c and c >= 0, and all of b and c are its own. They are found
by Fisher scoring, for many nodes at once: a joint optimiser would handle their bounds one at a time.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.marginals import Marginal
from ndar_bayes.equations.memory import DEFAULT_HALF_LIVES
from ndar_bayes.equations.terms import OWN_SQUARES, OWN_VALUES
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.support.arrays import Array, spans

_MEMORIES = [OWN_SQUARES._replace(half_life=each) for each in DEFAULT_HALF_LIVES["own"]]
# The number of observations whose regressors are held in memory at once.
_CELLS_AT_ONCE = 2**16
_MOST_SCORING_STEPS = 100
# A node's fit stops when a step gains less log-likelihood than this, about a seventh of a standard error.
_SMALLEST_GAIN = 0.01
# Added to a unit diagonal, so that regressors which coincide at a node can share a coefficient.
_RIDGE = 1e-9
# The lowest constant of a variance, as a share of the node's mean square. Stale values pull it to zero.
_FLOOR = 1e-4


class NodeFits(NamedTuple):
    """The fits, for data scaled to mean square 1.

    Attributes
    ----------
    cells : (nodes, periods) bool array
        Marks the observations that were used. A node that could not be fitted has none.
    variance : (nodes, periods) array
        h, and 1 where `cells` is false.
    residuals : (nodes, periods) array
        z, and 0 where `cells` is false.
    scores : dict of (nodes, periods) arrays
        By equation: w z for the mean, and w z^2 - 1 for the variance. They are 0 where `cells` is false.
    bases : dict of (nodes, terms, periods) arrays
        By equation: orthonormal rows that span X / sqrt(h), and Z / h less the terms held at zero.
    """

    cells: Array
    variance: Array
    residuals: Array
    scores: dict[str, Array]
    bases: dict[str, Array]


class _Nodes(NamedTuple):
    """Some nodes' y and cells, (nodes, T), and their X and Z, (nodes, terms, T), constants first."""

    y: Array
    cells: Array
    mean: Array
    variance: Array

    def take(self, kept: Array) -> "_Nodes":
        return _Nodes(*(each[kept] for each in self))


def fit_each_node(
    regressors: Regressors, layout: Layout, mask: Array, law: Marginal, tested: Collection[str]
) -> NodeFits:
    """Fit the nodes that vary and have at least two observations a coefficient, under a given distribution.

    Each node has the layout's terms, which include both constants, and in its variance also memories of
    its squared least-squares residuals, as in GARCH. The bases are the largest arrays of a report, so
    only the `tested` equations get one.
    """
    periods = mask.shape[1]
    offsets = regressors.offsets(layout, periods).astype(np.int64) - periods
    coefficients = len(layout.terms) + len(_MEMORIES)
    mask = mask & (mask.sum(axis=1, keepdims=True) >= 2 * coefficients)

    def read(nodes: Array, columns: slice) -> Array:
        places = offsets[nodes, columns, None] + np.arange(periods)
        return regressors.values[places] * mask[nodes, None, :]

    def batches(marked: Array) -> list[Array]:
        nodes = np.flatnonzero(marked)
        return [nodes[rows] for rows in spans(len(nodes), _CELLS_AT_ONCE // periods)]

    def read_mean(nodes: Array) -> Array:
        terms = read(nodes, mean_terms)
        terms[:, 1:] = centred(terms[:, 1:], mask[nodes, None, :])
        return terms

    y = centred(regressors.own[:, :periods], mask)
    mean_terms, variance_terms = slice(layout.mean_terms), slice(layout.mean_terms, -1)
    errors = np.zeros(mask.shape)
    for nodes in batches(mask.any(axis=1)):
        mean = read_mean(nodes)
        errors[nodes] = y[nodes] - _times(_least_squares(mean, y[nodes], mask[nodes]), mean)
    memories = _memories(regressors, np.where(mask, errors, np.nan))
    # A series that its mean explains but for rounding, such as a constant, has no residuals.
    varies = np.sum(errors**2, axis=1) > 1e-12 * np.sum(y**2, axis=1)
    z, h = np.zeros(mask.shape), np.ones(mask.shape)
    sizes = {"mean": layout.mean_terms, "variance": coefficients - layout.mean_terms}
    bases = {name: np.zeros((len(mask), sizes[name], periods)) for name in tested}
    for nodes in batches(varies):
        mean = read_mean(nodes)
        remembered = memories[:, nodes].swapaxes(0, 1) * mask[nodes, None, :]
        variance = np.concatenate([read(nodes, variance_terms), remembered], axis=1)
        z[nodes], h[nodes], is_free = _fit(_Nodes(y[nodes], mask[nodes], mean, variance), law)
        if "mean" in tested:
            bases["mean"][nodes] = _orthonormal(mean / np.sqrt(h[nodes, None, :]))
        if "variance" in tested:
            bases["variance"][nodes] = _orthonormal(
                variance * is_free[..., None] / h[nodes, None, :]
            )
    cells, weights = mask & varies[:, None], law.score_weights(z)
    scores = {"mean": weights * z, "variance": (weights * z**2 - 1.0) * cells}
    return NodeFits(cells, h, z, scores, bases)


def centred(values: Array, cells: Array) -> Array:
    """Subtract each row's mean over its observations, and give 0 outside them. The last axis is time.

    Each node has a constant, so this changes no fit. Without it, a series that is far from zero could not
    be told from that constant.
    """
    means = np.sum(values * cells, axis=-1, keepdims=True)
    return (values - means / np.maximum(cells.sum(axis=-1, keepdims=True), 1)) * cells


def _memories(regressors: Regressors, errors: Array) -> Array:
    """Return the memories of the squared errors before each period, (memories, nodes, periods)."""
    observations = replace(
        regressors.observations, values=errors, scale=1.0, covariates=(), levels=False
    )
    series = Regressors(observations, [OWN_VALUES, OWN_SQUARES, *_MEMORIES]).series[2:]
    return np.roll(series, 1, axis=2)[:, :, : errors.shape[1]]


def _fit(nodes: _Nodes, law: Marginal) -> tuple[Array, Array, Array]:
    """Return z and h at each node's maximum, and which of its c are above zero there."""
    b = _least_squares(nodes.mean, nodes.y, nodes.cells)
    sums = np.sum((nodes.y - _times(b, nodes.mean)) ** 2, axis=1, keepdims=True)
    floors = _FLOOR * sums[:, 0] / nodes.cells.sum(axis=1)
    # At the start each term explains an equal share of the variance.
    totals = nodes.variance.sum(axis=2)
    c = sums / np.where(totals > 0, totals, np.inf) / totals.shape[1]
    z, h, height = _evaluate(nodes, b, c, law)
    steps, is_free = np.ones((len(b), 1)), c > 0
    active, left = np.arange(len(b)), nodes
    for _ in range(_MOST_SCORING_STEPS):
        to_b, to_c = _scoring_step(left, z[active], h[active], floors[active], law)
        # Judge by the full step: a shortened one approaches a bound without reaching it.
        is_free[active] = to_c > 0
        trial_b = b[active] + steps[active] * (to_b - b[active])
        trial_c = c[active] + steps[active] * (to_c - c[active])
        trial_z, trial_h, trial_height = _evaluate(left, trial_b, trial_c, law)
        change = trial_height - height[active]
        rose = change > 0
        for kept, trial in zip(
            (b, c, z, h, height), (trial_b, trial_c, trial_z, trial_h, trial_height), strict=True
        ):
            kept[active[rose]] = trial[rose]
        steps[active[~rose]] /= 2.0
        moving = np.abs(change) > _SMALLEST_GAIN
        if not moving.any():
            break
        active, left = active[moving], left.take(moving)
    return z, h, is_free


def _evaluate(nodes: _Nodes, b: Array, c: Array, law: Marginal) -> tuple[Array, Array, Array]:
    """Return z and h, (nodes, T), and each node's log-likelihood."""
    h = np.where(nodes.cells, _times(c, nodes.variance), 1.0)
    z = (nodes.y - _times(b, nodes.mean)) / np.sqrt(h)
    return z, h, np.sum(law.log_density(z) - 0.5 * np.log(h), axis=1, where=nodes.cells)


def _scoring_step(
    nodes: _Nodes, z: Array, h: Array, floors: Array, law: Marginal
) -> tuple[Array, Array]:
    """Return the next b and c, each by weighted least squares.

    An observation's scores are w z X / sqrt(h) and (w z^2 - 1) Z / 2h. Under t errors the second has
    nu / (nu + 3) of the information that it has under normal errors.
    """
    from scipy.optimize import nnls

    weights = law.score_weights(z)
    information = law.variance_information
    b = _least_squares(nodes.mean, nodes.y, weights / h)
    target = h * (1.0 + (weights * z**2 - 1.0) / information) - floors[:, None]
    matrix, vector, scales = _normal_equations(nodes.variance, target, h**-2.0)
    roots = np.linalg.cholesky(matrix)
    sides = np.linalg.solve(roots, vector)[..., 0]
    c = scales * [nnls(root.T, side)[0] for root, side in zip(roots, sides, strict=True)]
    c[:, 0] += floors
    return b, c


def _orthonormal(terms: Array) -> Array:
    """Return rows that span each node's (terms, T); zeros make up for any that the others span."""
    lengths = np.linalg.norm(terms, axis=2, keepdims=True)
    units = terms / np.where(lengths > 0, lengths, 1.0)
    roots, vectors = np.linalg.eigh(units @ units.swapaxes(1, 2))
    scales = np.where(roots > _RIDGE, roots, np.inf) ** -0.5
    return scales[:, :, None] * vectors.swapaxes(1, 2) @ units


def _normal_equations(terms: Array, target: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return each node's X'WX and X'Wy with X scaled to a unit diagonal, and the scales."""
    weighted = terms * weights[:, None, :]
    matrix = weighted @ terms.swapaxes(1, 2)
    diagonal = np.diagonal(matrix, axis1=1, axis2=2)
    scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    matrix = matrix * scales[:, :, None] * scales[:, None, :] + _RIDGE * np.eye(terms.shape[1])
    return matrix, scales[:, :, None] * (weighted @ target[:, :, None]), scales


def _least_squares(terms: Array, target: Array, weights: Array) -> Array:
    matrix, vector, scales = _normal_equations(terms, target, weights)
    return scales * np.linalg.solve(matrix, vector)[..., 0]


def _times(coefficients: Array, terms: Array) -> Array:
    return (coefficients[:, None, :] @ terms)[:, 0]
