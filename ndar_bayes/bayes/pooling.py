"""Pooled and shrunk variables in PyMC, in a form without funnels. Importing this imports PyMC.

The centred form fails where the data says little, and the non-centred where it says much. Here each
variable is an offset from its own approximate conditional posterior, found by treating the QMLE as a
normal observation. That moves between the two forms as needed. The QMLE only shapes the coordinates:
with the Jacobian, the posterior is exactly the stated model's.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.layout import Block

# The family under which a centre is normal on its working scale.
_CONJUGATE = {"real": "Normal", "positive": "HalfNormal", "log": "LogNormal"}


def _space(block: Block) -> str:
    return "log" if block.range.logged else "positive" if block.kind == "variance" else "real"


def guide_inputs(priors: Priors, estimates: Array, errors: Array) -> dict[str, Array]:
    """Return each hierarchical variable's estimates and their precision, on its working scale."""
    inputs = {}
    for name, block in priors.blocks.items():
        if block.varies_by or name not in priors.by_name:
            value, error = (
                np.reshape((each * priors.units)[block.slots], block.shape)
                for each in (estimates, errors)
            )
            if _space(block) == "log":
                # An estimate near zero says little of the logarithm.
                value = np.maximum(value, error)
                value, error = np.log(value), error / value
            inputs[f"{name}_estimate"] = np.array(value)
            inputs[f"{name}_precision"] = np.array(error**-2.0)
    return inputs


def _conditional(
    block: Block, mean: Any, spread: Any, observed: Any, precision: Any, positive: bool
) -> Any:
    """Add a normal(mean, spread) variable, given that data puts it at `observed` with `precision`."""
    offset = pm.Flat(f"{block.name}_offset", dims=tuple(block.axes) or None)
    share = 1.0 / (1.0 + precision * spread**2)
    middle, width = (1.0 - share) * observed, spread * pt.sqrt(share)
    standardised = 0.0
    # PyTensor 2's rewrites never end on a constant zero divided by a vector of unknown length.
    if isinstance(mean, Variable) or np.any(mean):
        middle, standardised = middle + share * mean, mean / spread
    if positive:
        # Roughly the mean and the width of that normal after the cut at zero.
        middle = 0.5 * (middle + pt.sqrt(middle**2 + 2.5 * width**2))
        width = (width**-2 + middle**-2) ** -0.5
        position = middle / width + pt.log1mexp(-middle / width) + offset
        value = width * pt.softplus(position)
        extra = -pt.softplus(-position) - pt.log(0.5 * pt.erfc(-standardised / np.sqrt(2.0)))
    else:
        value, extra = middle + width * offset, 0.0
    density = -0.5 * ((value - mean) / spread) ** 2 - 0.5 * math.log(2.0 * math.pi)
    density += pt.log(width / spread)
    pm.Potential(f"{block.name}_prior", pt.sum(density + extra))
    return value


def hierarchical(
    block: Block, priors: Priors, data: Mapping[str, Any], plain: Callable[[str], Any]
) -> Any:
    """Add a pooled or shrunk variable to the model. `plain` adds one that has an ordinary prior."""
    name, space, centre_block = block.name, _space(block), priors.targets[block.name]
    observed, precision = data[f"{name}_estimate"], data[f"{name}_precision"]
    positive = space == "positive"
    settings = priors.by_name[name].to_dict() if name in priors.by_name else None

    def record(target: Block, value: Any) -> Any:
        return pm.Deterministic(
            target.name, pt.exp(value) if space == "log" else value, dims=tuple(target.axes) or None
        )

    pooled_observed, pooled_precision = observed, precision
    if block.varies_by:
        spread = plain(f"{name}_spread")
        weights = precision / (1.0 + precision * spread**2)
        pooled_precision = weights.sum(axis=0)
        pooled_observed = (weights * observed).sum(axis=0) / pooled_precision
    if settings is None or (
        settings["distribution"] == _CONJUGATE[space] and not {"lower", "upper"} & set(settings)
    ):
        mean: Any = 0.0
        if settings is None:
            scale = plain(f"{name}_scale")
        else:
            scale = data.get(f"{name}_sigma", np.array(settings["sigma"]))
            mean = mean if positive else data.get(f"{name}_mu", np.array(settings["mu"]))
        centre = _conditional(
            centre_block, mean, scale, pooled_observed, pooled_precision, positive
        )
        recorded = record(centre_block, centre)
    else:
        recorded = plain(name)
        centre = pt.log(recorded) if space == "log" else recorded
    if not block.varies_by:
        return recorded
    return record(block, _conditional(block, centre, spread, observed, precision, positive))


def rough_draws(
    name: str, shape: tuple[int, ...], priors: Priors, guide: Mapping[str, Array], noise: Array
) -> Array:
    """Turn (draws, elements) standard normal noise into a guess at a hierarchical variable's posterior."""
    variable, _, role = name.partition("_")
    if role.endswith("offset"):
        return noise
    block, size = priors.blocks[variable], math.prod(shape)
    observed, error = (
        np.reshape(each, (-1, size))
        for each in (guide[f"{variable}_estimate"], guide[f"{variable}_precision"] ** -0.5)
    )
    error = np.median(error, axis=0)
    if role == "centre":
        values = observed.mean(axis=0) + noise * np.hypot(observed.std(axis=0), error) / math.sqrt(
            len(observed)
        )
        return np.exp(values) if _space(block) == "log" else values
    typical = np.hypot(observed.std(axis=0) if role == "spread" else observed.mean(axis=0), error)
    return typical * np.exp(0.5 * noise)
