"""The moves of the common variables, from the classic covariance C to the robust one V.

Let x be the variables with an informative prior, and y the others. In the plain draws, y follows x by the
regression under C. That part is replaced by the regression under V on the new draws of x. What the
regression leaves is given its covariance under V. Without informative priors, that is all of y.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ndar_bayes.bayes.calibration import informative_priors, respreading
from ndar_bayes.bayes.calibration.barrier import barrier_weights, resisted_moves
from ndar_bayes.bayes.calibration.common_variables import CommonVariables
from ndar_bayes.support.arrays import Array


class CommonMoves(NamedTuple):
    """The (draws, size) `moves`, and by position the new draws of what has an informative prior."""

    moves: Array
    redrawn: dict[int, Array]


def common_moves(
    common: CommonVariables,
    cov_type: str,
    chosen: Collection[str],
    limits: Array,
    generator: np.random.Generator,
) -> CommonMoves:
    """Move the draws, given the variables whose priors were `chosen`, and the (2, size) `limits`."""
    covariances, theta = common.covariances, common.covariances.theta
    classic, robust = covariances.matrix("classic", common.gradients), _robust(common, cov_type)
    # The likelihood of a term that is held at zero has its centre beyond the limit.
    is_held = theta <= covariances.likelihood.layout.lowest
    estimates = common.of_estimates(theta)
    centres = common.of_estimates(
        np.where(is_held, np.minimum(covariances.unconstrained, theta), theta)
    )
    informative = informative_priors.find(common, chosen, centres, robust.diagonal())

    # An average stays among the others when its centre has the prior.
    of_x = np.array([each.position for each in informative], int)
    extra = np.array([each.extra_variance for each in informative])
    of_y = np.setdiff1d(np.arange(common.size), of_x[extra == 0])
    order = np.append(of_x, of_y)
    is_x = np.arange(len(order)) < len(of_x)
    classic, robust = (each[np.ix_(order, order)] for each in (classic, robust))
    for matrix in (classic, robust):
        matrix[is_x, is_x] += extra

    draws = common.draws[:, of_y]
    old_x = np.reshape([each.draws for each in informative], (len(of_x), len(draws))).T
    grids = [each.grid for each in informative]
    new_x = informative_priors.draw(
        grids, centres[of_x], robust[np.ix_(is_x, is_x)], len(draws), generator
    )
    old_slopes, classic = respreading.regression(classic, is_x)
    new_slopes, robust = respreading.regression(robust, is_x)
    explained = (old_x - estimates[of_x]) @ old_slopes
    proposed = (new_x - estimates[of_x]) @ new_slopes - explained
    proposed += respreading.narrowing_moves(classic, robust - classic, draws - explained)
    noise = generator.standard_normal(draws.shape)
    proposed += respreading.widening_moves(classic, robust - classic, noise)

    lower, upper = limits[:, of_y]
    moves = np.empty_like(common.draws)
    moves[:, of_x] = new_x - old_x
    moves[:, of_y] = resisted_moves(
        classic[None],
        proposed[:, None],
        np.array([draws - lower, upper - draws])[:, :, None],
        barrier_weights(covariances, cov_type)[None, common.first_slots[of_y]],
        common.prior_precisions[:, None, of_y],
    )[:, 0]
    return CommonMoves(moves, dict(zip(of_x.tolist(), new_x.T, strict=True)))


def _robust(common: CommonVariables, cov_type: str) -> Array:
    """Return V, with each error widened as the fit's interval is where few periods inform it."""
    widening = common.covariances.widening(cov_type)
    # An average draws on the periods of all its members, so it needs no more than the best of them.
    least = [np.fmin.reduce(widening[each.slots], axis=0) for each in common.variables]
    factors = np.nan_to_num(np.concatenate(least), nan=1.0)
    return common.covariances.matrix(cov_type, common.gradients) * np.outer(factors, factors)
