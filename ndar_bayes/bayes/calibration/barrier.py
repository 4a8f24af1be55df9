"""How far a draw really moves when limits and its prior resist a proposed move.

Let d be the move that a normal likelihood with precision H would make. A draw at the distance r from a
limit, whose prior has the precision p given its hyperparameters, makes the move m that minimises

    (m - d)' H (m - d) / 2  +  sum of p (m - a)^2 / 2  +  sum of [m / r - w log(1 + m / r)],

where a is the move of the prior's centre. The last sum is a logarithmic barrier (Boyd and Vandenberghe
2004, chapter 11), so no move reaches a limit. When it stops a term, the terms that are collinear with it
stop too, as they do in a constrained estimate. That keeps their total where the data puts it.

With w = 1 and d = 0 nothing moves, and the barrier gives the right mean for a term that is pressed against
zero.
"""

import numpy as np

from ndar_bayes.bayes.calibration.respreading import times_each_draw
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array, spans, threaded

# Each Newton step goes at most this share of the way to a limit.
_MOST_OF_THE_WAY = 0.95
_MOST_STEPS = 100
# In standard errors. This is far below the Monte Carlo error of any run.
_TOLERANCE = 1e-4
# A trace may have a draw exactly on its limit. It counts as this many standard errors inside.
_LEAST_ROOM = 1e-10
_MATRIX_VALUES_AT_ONCE = 2**19


def barrier_weights(covariances: Covariances, cov_type: str) -> Array:
    """Return w, (parameters,).

    A posterior keeps small terms further from zero than the estimates of repeated samples are, at the cost
    of the large terms. So w falls as the variance is widened by a factor k. Of 1, 1 / k and 1 / k^2, the
    last covered best in the study of one large term in docs/coverage.md. A term that the data puts a whole
    standard error below its limit keeps w = 1, since few moves free it and its interval would only shrink.
    """
    errors = covariances.errors(cov_type)
    factors = np.maximum(errors / covariances.errors("classic"), 1.0) ** 2
    is_pressed = covariances.unconstrained < covariances.likelihood.layout.lower - errors
    return np.where(is_pressed, 1.0, factors**-2.0)


def resisted_moves(
    covariance: Array,
    proposed: Array,
    room: Array,
    weights: Array,
    prior_precision: Array,
    prior_move: Array | float = 0.0,
) -> Array:
    """Return the moves m, (draws, blocks, size), for independent blocks of parameters.

    Parameters
    ----------
    covariance : (blocks, size, size) array
        The inverse of H.
    proposed, prior_precision, prior_move : (draws, blocks, size) arrays
        d, p and a.
    room : (2, draws, blocks, size) array
        The distances to the lower and the upper limit, infinite where there is none.
    weights : (blocks, size) array
        w.
    """
    resists = np.any(np.isfinite(room).any(axis=0) | (prior_precision > 0), axis=(0, 1))
    if not resists.any():
        return proposed
    # The other parameters follow by regression, so only these are solved for, in standard errors.
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[:, resists]
    with_all = covariance[:, resists] / errors[..., None]
    precision = np.linalg.inv(with_all[..., resists] / errors[:, None])
    slopes = precision @ with_all
    prior_move = np.broadcast_to(prior_move, proposed.shape)

    def solved(draws: slice) -> Array:
        wanted = proposed[draws][..., resists] / errors
        found = _solve(
            precision,
            wanted,
            np.maximum(room[:, draws][..., resists] / errors, _LEAST_ROOM),
            weights[:, resists],
            prior_precision[draws][..., resists] * errors**2,
            prior_move[draws][..., resists] / errors,
        )
        return proposed[draws] + times_each_draw(slopes.swapaxes(1, 2), found - wanted)

    tasks = spans(len(proposed), _MATRIX_VALUES_AT_ONCE // precision.size)
    return np.concatenate(list(threaded(solved, tasks)))


def _solve(
    precision: Array,
    proposed: Array,
    room: Array,
    weights: Array,
    prior_precision: Array,
    prior_move: Array,
) -> Array:
    """Take primal-dual Newton steps, in which each limit's force tends to w / distance.

    Each block of each draw is a problem of its own, and most need far fewer steps than the hardest.
    """
    draws, blocks, size = proposed.shape
    directions, diagonal = np.array([1.0, -1.0]).reshape(2, 1, 1), np.arange(size)
    pull = times_each_draw(precision, proposed) + prior_precision * prior_move
    distances, prior_precision = room.reshape(2, -1, size), prior_precision.reshape(-1, size)
    pull = pull.reshape(-1, size) - np.sum(directions / distances, axis=0)
    moves, forces = np.zeros(pull.shape), 1.0 / distances
    unsolved = np.arange(draws * blocks)
    for _ in range(_MOST_STEPS):
        curvature, weight = precision[unsolved % blocks], weights[unsolved % blocks]
        curvature[:, diagonal, diagonal] += prior_precision[unsolved]
        slope = pull[unsolved] + weight * np.sum(directions / distances, axis=0)
        slope -= (curvature @ moves[unsolved, :, None])[..., 0]
        curvature[:, diagonal, diagonal] += np.sum(forces / distances, axis=0)
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        distance_ratios = directions * step / distances
        force_steps = weight / distances - forces * (1.0 + distance_ratios)
        force_ratios = force_steps / np.where(forces > 0, forces, 1.0)
        length = _step_length(distance_ratios)
        moves[unsolved] += length * step
        distances = distances * (1.0 + length * distance_ratios)
        forces = forces + _step_length(force_ratios) * force_steps
        changes = np.maximum(np.abs(step), np.abs(distance_ratios).max(axis=0)).max(axis=1)
        goes_on = changes >= _TOLERANCE
        unsolved, distances, forces = unsolved[goes_on], distances[:, goes_on], forces[:, goes_on]
        if not unsolved.size:
            break
    return moves.reshape(proposed.shape)


def _step_length(ratios: Array) -> Array:
    """Return the share of a step that keeps values positive, given their relative changes."""
    largest_fall = np.max(-ratios, axis=(0, -1))[..., None]
    return _MOST_OF_THE_WAY / np.maximum(largest_fall, _MOST_OF_THE_WAY)
