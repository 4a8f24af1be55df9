"""The PyMC model. Importing this imports PyMC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.operator import LogLikelihood
from ndar_bayes.bayes.pooling import hierarchical
from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior
from ndar_bayes.errors import NDARError, listing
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
    if "normal_estimate" in data:
        # A calibrated posterior has the estimator's normal law in the likelihood's place.
        bases, powers = data["normal_bases"], data["normal_powers"]
        ratios = 1.0 + (theta - data["normal_estimate"]) / bases
        gaps = bases * (ratios**powers - 1.0) / powers - data["normal_step"]
        return -0.5 * pt.sum(gaps * pt.dot(data["normal_precision"], gaps))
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
    priors: Priors | None,
    data: Mapping[str, Any],
    transforms: bool = True,
) -> Any:
    """Return the model, under flat priors if `priors` is None.

    `data` holds shared variables: the `likelihood_inputs`, a hierarchical model's guide, and
    optionally a prior's setting under a name such as "omega_mu".
    """
    blocks = likelihood.layout.blocks
    axes = {axis: labels for block in blocks.values() for axis, labels in block.axes.items()}
    coords = {axis: list(map(_label, labels)) for axis, labels in axes.items()}
    with pm.Model(coords=coords, model=None) as model:

        def options(block: Block) -> dict[str, Any]:
            return {"dims": tuple(block.axes) or None} | (
                {} if transforms else {"default_transform": None}
            )

        def plain(name: str) -> Any:
            assert priors is not None
            target = priors.targets[name]
            return _variable(target.name, name, priors.by_name[name], data, options(target))

        variables = {}
        for name, block in blocks.items():
            if priors is None:
                variables[name] = _flat(block, likelihood, options(block))
            elif f"{name}_estimate" in data:
                variables[name] = hierarchical(block, priors, data, plain)
            else:
                variables[name] = plain(name)
        pm.Potential("likelihood", loglikelihood(likelihood, variables, data))
    return model


def _variable(
    name: str, source: str, prior: Prior, data: Mapping[str, Any], options: dict[str, Any]
) -> Any:
    settings = prior.to_dict()
    family = settings.pop("distribution")
    if family == "Uniform":
        return pm.Uniform(name, **settings, **options)
    limits = {side: settings.pop(side) for side in ("lower", "upper") if side in settings}
    settings = {
        key: data.get(f"{source}_{key}", np.squeeze(value)) for key, value in settings.items()
    }
    if not limits:
        return getattr(pm, family)(name, **settings, **options)
    # The family's own limit is repeated, because a truncated variable is transformed by these alone.
    lower, upper = (None if math.isinf(limit) else limit for limit in prior.support)
    whole = getattr(pm, family).dist(**settings)
    return pm.Truncated(name, whole, lower=lower, upper=upper, **options)


def _flat(block: Block, likelihood: Likelihood, options: dict[str, Any]) -> Any:
    limits = block.range
    if block.kind == "mean":
        return pm.Flat(block.name, **options)
    if block.kind == "variance":
        start = (0.7 if limits.logged else 0.1) * likelihood.units[block.slots]
        return pm.HalfFlat(block.name, initval=start.reshape(block.shape), **options)
    upper = None if math.isinf(limits.upper) else limits.upper
    options.setdefault("default_transform", Interval(limits.lower, upper))
    return pm.Flat(block.name, initval=likelihood.law.values[block.name], **options)


def _label(label: Any) -> Any:
    """Keep a label that traces can hold as a coordinate, and write any other as text."""
    return label if isinstance(label, int | str) else str(label)
