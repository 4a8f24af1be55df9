"""The calibration of a model with nodes' own parameters: a cut posterior (Plummer 2015).

Once the data counts for less, the prior that pools hundreds of nodes outweighs it, and drags the shared
parameters s along. So that feedback is cut. With the plain posterior's mean a, the calibrated covariance V,
and the classic regression B of the nodes' own parameters o on s, two independent laws are sampled:

    s under its own priors, times the normal law with the covariance V[s, s];
    o under the pooling prior, times the normal law of o - B (s - a[s]).

Then each draw of o moves by B (s - a[s]), so that the two fit together again.
"""

from dataclasses import replace

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.calibration_covariance import block_diagonal, residual_maps
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.qmle.covariance import Covariances

# In classic standard errors, for a prior's slope by central differences.
_STEP = 0.5


class Cut:
    """The two laws around the point of some `covariances`. `is_held` marks shared terms at zero."""

    def __init__(self, covariances: Covariances, priors: Priors, is_held: Array) -> None:
        self._covariances, self._priors, self._is_held = covariances, priors, is_held
        self._shared = priors.layout.shared
        self._classic = covariances.matrix("classic")
        self._to_residuals, _ = residual_maps(self._classic, self._shared)

    def apart(self, covariance: Array) -> Array:
        """Return the covariance of s and of the residuals of o, as if they were independent."""
        return block_diagonal(covariance, self._to_residuals, self._shared)

    def step(self) -> Array:
        """Return the way from a to the centre of the laws: one Newton step in each block.

        The shared parameters keep what pooling has taught the plain posterior. At its mean the
        likelihood's slope in them balances that of their own priors, unless they are held at zero.
        """
        _, slopes = self._covariances.likelihood.value_and_gradient(self._covariances.theta)
        is_balanced = self._shared & ~self._is_held
        return self.apart(self._classic) @ np.where(is_balanced, -self._prior_slopes(), slopes)

    def _prior_slopes(self) -> Array:
        priors, theta = self._priors, self._covariances.theta
        room = np.minimum(theta - priors.lower, priors.upper - theta)
        steps = _STEP * np.minimum(self._covariances.errors("classic"), room)
        slopes = np.zeros(len(theta))
        for name, block in priors.blocks.items():
            if not block.varies_by:
                points = (theta + np.outer([-1.0, 1.0], steps)) * priors.units
                below, above = priors.by_name[name].log_density(points[:, block.slots])
                with np.errstate(invalid="ignore", divide="ignore"):
                    slopes[block.slots] = (above - below) / (2.0 * steps[block.slots])
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def joined(self, chains: Chains) -> Chains:
        """Move the nodes' own parameters, and their centres, with the shared ones."""
        assert chains.hyper is not None
        priors, old, hyper = self._priors, chains.thetas, chains.hyper.copy()
        regression = np.eye(len(self._shared)) - self._to_residuals
        moves = (old - self._covariances.theta) @ regression.T
        thetas = old + moves
        for name, block in priors.blocks.items():
            if not block.varies_by:
                continue
            before, move = old[..., block.slots], moves[..., block.slots]
            centre = priors.hyper[f"{name}_centre"].start
            if block.kind == "variance":
                # Below half of an omega, a hyperbola with the same slope keeps it positive.
                bent = before**2 / (4.0 * np.maximum(-move, before / 2.0))
                thetas[..., block.slots] = np.where(move < -before / 2.0, bent, before + move)
                hyper[..., centre] *= np.exp(
                    np.log(thetas[..., block.slots] / before).mean(axis=-1)
                )
            else:
                hyper[..., centre] += (move * priors.units[block.slots]).mean(axis=-1)
        return replace(chains, thetas=thetas, hyper=hyper)
