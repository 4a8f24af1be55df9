"""The few variables that all nodes inform, whose robust covariance the periods can estimate.

They are the parameters that are not pooled, and the average of each pooled coefficient over its nodes or
groups. Shared shocks hardly widen the interval of one node's coefficient, but they widen that of the
average. The degrees of freedom enter as log(nu - 2), which has no limit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.layout import Block
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array

_LEAST_NU = 2.0


@dataclass(frozen=True, eq=False)
class Variable:
    """One of the model's variables, such as `psi`, among the common ones.

    Attributes
    ----------
    block : Block
    positions : slice
        Its elements among the common variables.
    slots : (members, elements) int array
        Its parameters. The members are the nodes or groups, or the one value that all share.
    centres, spreads, scales : (draws, elements) arrays
        Its scaled hyperparameters. Without any, they are NaN, zero and infinite.
    """

    block: Block
    positions: slice
    slots: Array
    centres: Array
    spreads: Array
    scales: Array

    @property
    def is_pooled(self) -> bool:
        """Whether it has several members."""
        return len(self.slots) > 1


class CommonVariables:
    """The common variables of scaled (draws, parameters), and of hyperparameters in the user's units.

    Attributes
    ----------
    variables : list of Variable
    weights : (parameters, size) array
        The common variables are the parameters times these, but for the logarithm of nu.
    shares : (parameters,) array
        How far a parameter moves when its average moves by 1 and all members move alike.
    """

    def __init__(
        self, covariances: Covariances, priors: Priors, thetas: Array, hyper: Array | None
    ) -> None:
        self.covariances, self.priors, self.thetas = covariances, priors, thetas
        self.variables: list[Variable] = []
        self.size = 0
        for block in priors.blocks.values():
            self.variables.append(self._variable(block, hyper))
            self.size = self.variables[-1].positions.stop
        self.weights = np.zeros((priors.layout.size, self.size))
        self.shares = np.ones(priors.layout.size)
        for variable in self.variables:
            columns = np.arange(self.size)[variable.positions]
            self.weights[variable.slots, columns] = self._averaging_weights(variable)
        self.first_slots = np.concatenate([each.slots[0] for each in self.variables])
        self.is_logged = priors.layout.tails[self.first_slots]
        self.is_average = np.count_nonzero(self.weights, axis=0) > 1

    def _variable(self, block: Block, hyper: Array | None) -> Variable:
        members = block.shape[0] if block.varies_by else 1
        slots = np.r_[block.slots].reshape(members, -1)
        units = self.priors.units[slots[0]]

        def draws_of(role: str, otherwise: float, units: Array | float) -> Array:
            found = self.priors.hyper.get(f"{block.name}_{role}")
            if hyper is None or found is None:
                return np.full((len(self.thetas), slots.shape[1]), otherwise)
            return hyper[:, found.slots] / units

        return Variable(
            block,
            slice(self.size, self.size + slots.shape[1]),
            slots,
            draws_of("centre", np.nan, units),
            draws_of("spread", 0.0, 1.0 if block.range.logged else units),
            draws_of("scale", np.inf, units),
        )

    def _averaging_weights(self, variable: Variable) -> Array:
        """Weigh the members by their precision as estimates of the centre."""
        errors = self.covariances.errors("classic")[variable.slots]
        spreads = variable.spreads.mean(axis=0)
        if variable.is_pooled and variable.block.range.logged:
            # omega is pooled by its logarithm, so members move in proportion to their values.
            means = self.thetas[:, variable.slots].mean(axis=0)
            typical = np.exp(np.log(means).mean(axis=0))
            self.shares[variable.slots] = means / typical
            spreads = spreads * typical
        shares = self.shares[variable.slots]
        precisions = 1.0 / ((errors / shares) ** 2 + spreads**2)
        return precisions / precisions.sum(axis=0) / shares

    def from_natural(self, values: Array) -> Array:
        """Turn nu into log(nu - 2) among (..., size) values."""
        out = values.copy()
        with np.errstate(divide="ignore"):
            out[..., self.is_logged] = np.log(
                np.maximum(values[..., self.is_logged] - _LEAST_NU, 0)
            )
        return out

    def to_natural(self, values: Array) -> Array:
        """Turn log(nu - 2) into nu among (..., size) values."""
        out = values.copy()
        out[..., self.is_logged] = _LEAST_NU + np.exp(values[..., self.is_logged])
        return out

    @cached_property
    def draws(self) -> Array:
        """Their plain draws, (draws, size)."""
        return self.from_natural(self.thetas @ self.weights)

    @cached_property
    def _typical_nu(self) -> Array:
        return np.median(self.thetas[:, self.priors.layout.tails], axis=0)

    @cached_property
    def gradients(self) -> Array:
        """Their gradients in the parameters, to carry covariances over, (parameters, size)."""
        # The estimate of nu can be far above its draws. The likelihood is nearly quadratic in 1 / nu,
        # so the chain rule goes from the estimate to 1 / nu, and from there to the typical draw.
        estimate, typical = self.covariances.theta[self.priors.layout.tails], self._typical_nu
        slopes = np.ones(self.size)
        slopes[self.is_logged] = (typical / estimate) ** 2 / (typical - _LEAST_NU)
        return self.weights * slopes

    def of_estimates(self, theta: Array) -> Array:
        """Return their estimates, (size,), with that of nu carried over as in `gradients`."""
        values, typical = theta @ self.weights, self._typical_nu
        change = typical * (1.0 - typical / values[self.is_logged])
        values[self.is_logged] = np.log(typical - _LEAST_NU) + change / (typical - _LEAST_NU)
        return values

    def limits(self, lower: Array, upper: Array) -> Array:
        """Turn the parameters' limits into (2, size). An average is held in by its members' limits."""
        limits = np.array([lower[self.first_slots], upper[self.first_slots]])
        limits[:, self.is_average] = [[-np.inf], [np.inf]]
        return self.from_natural(limits)

    @property
    def prior_precisions(self) -> Array:
        """The precision that the horseshoe gives each in each draw, (draws, size); 0 without it."""
        variances = [each.scales**2 + each.spreads**2 / len(each.slots) for each in self.variables]
        return 1.0 / np.hstack(variances)
