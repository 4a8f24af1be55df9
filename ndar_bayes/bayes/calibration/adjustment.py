"""Calibration: moving a posterior's draws so that their covariance becomes a robust one.

If the likelihood is wrong, as when it takes correlated nodes for independent, the posterior has about the
right centre and the wrong spread. So the plain draws are kept, and each is moved:

1. The variables that all nodes inform (`common_variables`) get the robust covariance (`respreading`), as
   far as their limits allow (`barrier`).
2. Those among them with an informative prior of the user's are drawn anew (`informative_priors`), and the
   others follow by regression.
3. The coefficients of single nodes or groups follow the common variables (`members`).
4. The variance's totals are skewed to the right (`skewing`).

No sampler runs, so the calibrated draws are as good or as bad as the plain ones. Default priors and pooling
keep the weight that they have in the plain posterior, and so cannot dominate the result.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ndar_bayes.bayes.calibration.common_moves import common_moves
from ndar_bayes.bayes.calibration.common_variables import CommonVariables
from ndar_bayes.bayes.calibration.members import moved_members
from ndar_bayes.bayes.calibration.obstacles import obstacle
from ndar_bayes.bayes.calibration.skewing import skew
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.covariance import Covariances, invert
from ndar_bayes.qmle.mixed.covariance import PooledCovariances
from ndar_bayes.support.arrays import Array, one_blas_thread


@one_blas_thread()
def calibrate(
    peaks: Sequence[Covariances],
    cov_type: str,
    priors: Priors,
    has_these_priors: bool,
    original: Chains,
    generator: np.random.Generator,
) -> Chains:
    """Return the `original` chains with each draw moved.

    `peaks` are the covariances at the QMLE, and then at any other local maximum that is nearly as high.
    """
    if reason := obstacle(peaks[0], cov_type):
        raise NDARError(reason)
    thetas = original.thetas.reshape(-1, priors.layout.size).copy()
    hyper = None if original.hyper is None else original.hyper.reshape(len(thetas), -1).copy()
    nearest = _nearest_peaks(peaks, thetas)
    for position in np.unique(nearest):
        rows = nearest == position
        # At a lower maximum, one extreme value can be all that informs a parameter.
        peak = peaks[0] if obstacle(peaks[position], cov_type) else peaks[position]
        peak = _at_posterior_spreads(peak, priors, hyper)
        common = CommonVariables(peak, priors, thetas[rows], None if hyper is None else hyper[rows])
        thetas[rows], redrawn = _moved(common, cov_type, has_these_priors, generator)
        if hyper is not None:
            hyper[rows] = _with_moved_centres(common, thetas[rows], redrawn, hyper[rows])
    return replace(
        original,
        thetas=thetas.reshape(original.thetas.shape),
        hyper=None if hyper is None else hyper.reshape(*original.thetas.shape[:2], -1),
        statistics={},
    )


def _at_posterior_spreads(
    covariances: Covariances, priors: Priors, hyper: Array | None
) -> Covariances:
    """Give varying coefficients the spreads of the draws. The fit's may be zero, and theirs never are."""
    if not isinstance(covariances, PooledCovariances):
        return covariances
    layout = priors.layout
    if hyper is None:
        raise NDARError(
            "The calibration of varying coefficients needs the draws of their spreads, which this trace "
            "lacks. Name them as pymc_model() does, as in beta_spread."
        )
    columns = [priors.hyper_names.index(name) for name in layout.names_in_role("spread")]
    units = np.where(layout.logged, 1.0, priors.units)[layout.pooled[0]]
    return covariances.given_spreads(np.sqrt(np.mean(hyper[:, columns] ** 2, axis=0)) / units)


def _nearest_peaks(peaks: Sequence[Covariances], thetas: Array) -> Array:
    """Assign (draws, parameters) to the local maximum whose second-order expansion is highest there."""
    if len(peaks) == 1:
        return np.zeros(len(thetas), int)
    heights = []
    for peak in peaks:
        value, gradient = peak.likelihood.value_and_gradient(peak.theta)
        precision = invert(peak.matrix("classic"), peak.likelihood.layout.names)
        steps = thetas - peak.theta
        squared_distances = np.sum((steps @ precision) * steps, axis=-1)
        heights.append(value + steps @ gradient - 0.5 * squared_distances)
    return np.argmax(heights, axis=0)


def _moved(
    common: CommonVariables,
    cov_type: str,
    has_these_priors: bool,
    generator: np.random.Generator,
) -> tuple[Array, dict[int, Array]]:
    """Return the moved (draws, parameters), and the common variables that were drawn anew."""
    priors, layout = common.priors, common.priors.layout
    chosen = layout.specification.priors if has_these_priors else {}
    support = priors if has_these_priors else layout
    limits = common.limits(support.lower, support.upper)
    moves, redrawn = common_moves(common, cov_type, chosen, limits, generator)
    thetas = common.thetas.copy()
    thetas[:, common.first_slots] = common.to_natural(common.draws + moves)
    for axis in ("group", "node"):
        pooled = [
            each for each in common.variables if each.is_pooled and each.block.varies_by == axis
        ]
        if pooled:
            slots, values = moved_members(common, pooled, moves, cov_type, generator)
            thetas[:, slots] = values
    is_fixed = np.isfinite(support.upper) | common.weights[:, list(redrawn)].any(axis=1)
    skew(layout, common.thetas, thetas, is_fixed)
    # A move that ends very near a limit can be rounded onto it.
    inside = np.nextafter(support.lower, np.inf), np.nextafter(support.upper, -np.inf)
    return np.clip(thetas, *inside), redrawn


def _with_moved_centres(
    common: CommonVariables, thetas: Array, redrawn: dict[int, Array], hyper: Array
) -> Array:
    """Move each centre as the average of its members has moved. Spreads and scales stay."""
    priors = common.priors
    before, after = common.thetas @ common.weights, thetas @ common.weights
    for variable in (each for each in common.variables if each.block.varies_by):
        name, positions = variable.block.name, variable.positions
        if variable.block.kind == "variance":
            centres = variable.centres * after[:, positions] / before[:, positions]
        else:
            centres = variable.centres + after[:, positions] - before[:, positions]
        for position in redrawn.keys() & range(positions.start, positions.stop):
            centres[:, position - positions.start] = redrawn[position]
        centres *= priors.units[variable.slots[0]]
        if name in priors.by_name:
            centres = np.clip(centres, *priors.by_name[name].support)
        hyper[:, priors.hyper[f"{name}_centre"].slots] = centres
    return hyper
