"""The PyMC model. Importing this imports PyMC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.estimation.operator import LogLikelihood
from ndar_bayes.estimation.prior import Prior
from ndar_bayes.likelihood.layout import Block
from ndar_bayes.likelihood.likelihood import Likelihood


def likelihood_inputs(likelihood: Likelihood) -> dict[str, Any]:
    """Return all that the log-likelihood's graph knows of the data, by name."""
    constant = np.array(likelihood.nobs * likelihood.shift)
    return {**likelihood.cells._asdict(), "units": likelihood.units, "constant": constant}


def as_shared(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap arrays without copying. Unlike pm.Data, they stay out of the user's trace."""
    return {
        name: pytensor.shared(value, f"ndar_{name}", borrow=True) for name, value in inputs.items()
    }


def loglikelihood(
    likelihood: Likelihood, variables: Mapping[str, Any], data: Mapping[str, Any]
) -> Any:
    """Return the scalar log-likelihood of tensors in the user's units."""
    blocks = likelihood.layout.blocks
    if set(variables) != set(blocks):
        raise NDARError(
            f"The likelihood needs exactly {listing(blocks, 12)}; it was given "
            f"{listing(variables, 12) or 'nothing'}."
        )
    theta = pt.concatenate([pt.flatten(variables[name]) for name in blocks]) / data["units"]
    value, _ = LogLikelihood()(theta, *(data[name] for name in likelihood.cells._fields))
    return value + data["constant"]


def user_loglikelihood(likelihood: Likelihood, variables: Mapping[str, Any]) -> Any:
    """Return `loglikelihood` for a user's own tensors or numbers, broadcast to their shapes."""
    blocks, shaped = likelihood.layout.blocks, dict(variables)
    for name in set(blocks) & set(variables):
        tensor = pt.as_tensor_variable(variables[name]).astype("float64")
        shape = blocks[name].shape
        sizes = zip(tensor.type.shape[::-1], shape[::-1], strict=False)
        if tensor.ndim > len(shape) or any(size not in (None, 1, wanted) for size, wanted in sizes):
            raise NDARError(f"{name} has shape {tensor.type.shape}. This model needs {shape}.")
        shaped[name] = pt.broadcast_to(tensor, shape) if shape else tensor
    return loglikelihood(likelihood, shaped, as_shared(likelihood_inputs(likelihood)))


def build_model(
    likelihood: Likelihood,
    priors: Mapping[str, Prior] | None,
    data: Mapping[str, Any] | None = None,
    transforms: bool = True,
) -> Any:
    """Return the model, under flat priors if `priors` is None.

    `data` holds shared variables for `likelihood_inputs`, and for any prior's setting under a
    name such as "omega_mu".
    """
    data = data or as_shared(likelihood_inputs(likelihood))
    blocks = likelihood.layout.blocks
    coords = {
        name: list(labels) for block in blocks.values() for name, labels in block.axes.items()
    }
    with pm.Model(coords=coords, model=None) as model:
        variables = {}
        for name, block in blocks.items():
            options: dict[str, Any] = {"dims": tuple(block.axes) or None}
            if not transforms:
                options["default_transform"] = None
            if priors is None:
                variables[name] = _flat(block, likelihood.units[block.slots], options)
            else:
                variables[name] = _variable(name, priors[name], data, options)
        pm.Potential("likelihood", loglikelihood(likelihood, variables, data))
    return model


def _variable(name: str, prior: Prior, data: Mapping[str, Any], options: dict[str, Any]) -> Any:
    settings = prior.to_dict()
    family = settings.pop("distribution")
    if family == "Uniform":
        return pm.Uniform(name, **settings, **options)
    limits = {side: settings.pop(side) for side in ("lower", "upper") if side in settings}
    settings = {
        key: data.get(f"{name}_{key}", np.squeeze(value)) for key, value in settings.items()
    }
    if not limits:
        return getattr(pm, family)(name, **settings, **options)
    # The family's own limit is repeated, because a truncated variable is transformed by these alone.
    lower, upper = (None if math.isinf(limit) else limit for limit in prior.support)
    whole = getattr(pm, family).dist(**settings)
    return pm.Truncated(name, whole, lower=lower, upper=upper, **options)


def _flat(block: Block, units: Any, options: dict[str, Any]) -> Any:
    if block.kind == "mean":
        return pm.Flat(block.name, **options)
    if block.kind == "variance":
        share = 0.7 if block.name == "omega" else 0.1
        return pm.HalfFlat(block.name, initval=share * units.reshape(block.shape), **options)
    upper = None if math.isinf(block.upper) else block.upper
    options.setdefault("default_transform", Interval(block.lower, upper))
    return pm.Flat(block.name, initval=6.0 if block.name == "nu" else 0.1, **options)
