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

_PARAMETERS_AT_ONCE = 256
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
    slots = np.hstack([each.slots for each in variables])
    values = common.thetas[:, slots]
    slopes = _slopes(common, np.ones(common.size, bool))
    classic = _residual_blocks(covariances, "classic", slots, common.gradients, slopes)
    robust = _residual_blocks(covariances, cov_type, slots, common.gradients, slopes)
    # A member that too few periods inform has no widening of its own, and relies on the others.
    widening = np.nan_to_num(covariances.widening(cov_type)[slots], nan=1.0)
    robust *= widening.mean(axis=1)[:, None, None] ** 2
    # A member's own information is that given the shared parameters, but not given the averages.
    shared = ~common.is_average
    own = _residual_blocks(
        covariances, "classic", slots, common.gradients[:, shared], _slopes(common, shared)
    )

    # The residuals average to zero over the members, so the noise must too.
    noise = generator.standard_normal(values.shape)
    noise = (noise - noise.mean(axis=1, keepdims=True)) / np.sqrt(1.0 - 1.0 / len(slots))
    residuals = values - np.einsum("dc,cmi->dmi", common.draws, slopes[:, slots])
    proposed = np.einsum("dc,cmi->dmi", common_moves, slopes[:, slots])
    excess, classic = robust - classic, classic + _RIDGE * own
    proposed += narrowing_moves(classic, excess, residuals) + widening_moves(classic, excess, noise)

    average_moves = np.hstack([common_moves[:, each.positions] for each in variables])
    spreads = np.hstack([each.spreads for each in variables])[:, None]
    spreads = spreads * np.where(layout.logged[slots], values, 1.0)
    precisions = np.where(spreads > 0, spreads, np.inf) ** -2.0
    # The covariances of a fit with `varying` hold that prior already.
    precisions *= ~np.isin(slots[0], layout.pooled)
    room = np.array([values - layout.lower[slots], layout.upper[slots] - values])
    alike = average_moves[:, None] * common.shares[slots]
    weights = barrier_weights(covariances, cov_type)[slots]
    return slots, values + resisted_moves(own, proposed, room, weights, precisions, alike)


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
    blocks = np.empty((members, size, size))
    for rows in spans(members, _PARAMETERS_AT_ONCE // size):
        chosen, count = slots[rows].ravel(), rows.stop - rows.start
        residuals = -gradients @ slopes[:, chosen]
        residuals[chosen, np.arange(len(chosen))] += 1.0
        matrix = covariances.matrix(cov_type, residuals).reshape(count, size, count, size)
        blocks[rows] = np.einsum("mimj->mij", matrix)
    return blocks
