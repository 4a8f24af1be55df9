"""The calibration of the coefficients of single nodes or groups, which are the members of a pool.

Each member follows the moves of the common variables by its classic regression on them. What that
regression leaves gets its robust spread for each member alone, from a small block of the covariance.
So there may be far more parameters than periods. The pooling prior resists a move as it resists the data.
"""

import numpy as np

from ndar_bayes.bayes.calibration.barrier import barrier_weights, resisted_moves
from ndar_bayes.bayes.calibration.common_variables import CommonVariables, Variable
from ndar_bayes.bayes.calibration.respreading import narrowing_moves, widening_moves
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array, spans

# This bounds the memory: a dozen arrays hold all draws of these parameters.
_PARAMETERS_AT_ONCE = 128
# A member that makes up nearly all of the average has next to no residual, so this much is added to it.
_RIDGE = 1e-6


def moved_members(
    common: CommonVariables,
    variables: list[Variable],
    common_moves: Array,
    cov_type: str,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the (members, size) slots of variables with the same members, and their new draws."""
    covariances, layout = common.covariances, common.priors.layout
    all_slots = np.hstack([each.slots for each in variables])
    members, size = all_slots.shape
    slopes, shared = _slopes(common, np.ones(common.size, bool)), ~common.is_average
    shared_slopes = _slopes(common, shared)
    # A member that too few periods inform has no widening of its own, and relies on the others.
    widening = np.nan_to_num(covariances.widening(cov_type), nan=1.0)
    weights = barrier_weights(covariances, cov_type)
    average_moves = np.hstack([common_moves[:, each.positions] for each in variables])
    spreads = np.hstack([each.spreads for each in variables])[:, None]
    # The covariances of a fit with `varying` hold the pooling prior already.
    lacks_prior = ~np.isin(all_slots[0], layout.pooled)

    # The residuals average to zero over the members, so the noise must too.
    noise = generator.standard_normal((len(common.thetas), members, size))
    noise -= noise.mean(axis=1, keepdims=True)
    noise /= np.sqrt(1.0 - 1.0 / members)

    moved = np.empty(noise.shape)
    for rows in spans(members, _PARAMETERS_AT_ONCE // size):
        slots = all_slots[rows]
        classic = _residual_blocks(covariances, "classic", slots, common.gradients, slopes)
        robust = _residual_blocks(covariances, cov_type, slots, common.gradients, slopes)
        robust *= widening[slots].mean(axis=1)[:, None, None] ** 2
        # A member's own information is that given the shared parameters, but not given the averages.
        own = _residual_blocks(
            covariances, "classic", slots, common.gradients[:, shared], shared_slopes
        )

        values = common.thetas[:, slots]
        residuals = values - np.tensordot(common.draws, slopes[:, slots], 1)
        proposed = np.tensordot(common_moves, slopes[:, slots], 1)
        excess, classic = robust - classic, classic + _RIDGE * own
        proposed += narrowing_moves(classic, excess, residuals)
        proposed += widening_moves(classic, excess, noise[:, rows])

        widths = spreads * np.where(layout.logged[slots], values, 1.0)
        precisions = lacks_prior / np.where(widths > 0, widths, np.inf) ** 2
        room = np.array([values - layout.lower[slots], layout.upper[slots] - values])
        alike = average_moves[:, None] * common.shares[slots]
        moves = resisted_moves(own, proposed, room, weights[slots], precisions, alike)
        moved[:, rows] = values + moves
    return all_slots, moved


def _slopes(common: CommonVariables, given: Array) -> Array:
    """Return the classic regression of the parameters on some common variables, (given, parameters)."""
    gradients = common.gradients[:, given]
    cross = common.covariances.bread @ gradients
    return np.linalg.solve(gradients.T @ cross, cross.T)


def _residual_blocks(
    covariances: Covariances, cov_type: str, slots: Array, gradients: Array, slopes: Array
) -> Array:
    """Return each member's covariance around that regression, (members, size, size)."""
    members, size = slots.shape
    residuals = -gradients @ slopes[:, slots.ravel()]
    residuals[slots.ravel(), np.arange(slots.size)] += 1.0
    matrix = covariances.matrix(cov_type, residuals).reshape(members, size, members, size)
    return np.einsum("mimj->mij", matrix).copy()
