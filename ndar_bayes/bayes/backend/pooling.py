"""Pooled and shrunk variables in PyMC, in a form without funnels. Importing this imports PyMC.

The centred form fails where the data says little, and the non-centred where it says much. Here each
variable is an offset from its own approximate conditional posterior, found by treating the QMLE as a
normal observation. That moves between the two forms as needed. The QMLE only shapes the coordinates:
with the Jacobian, the posterior is exactly the stated model's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable

from ndar_bayes.arrays import Array
from ndar_bayes.bayes.backend import pymc_priors
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.hierarchy import variable_and_role
from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior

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


class _Offset(Transform):
    """From an offset to a normal(mean, spread) variable that data puts at `observed` with `precision`.

    In the `space` "positive" the normal is cut off at zero, and in "log" it is that of the logarithm.
    PyMC passes a variable's generator and size before its mean and spread.
    """

    name = "offset"
    ndim_supp = 0

    def __init__(self, observed: Any, precision: Any, space: str) -> None:
        self._observed, self._precision, self._space = observed, precision, space

    def line(self, inputs: Sequence[Any]) -> tuple[Any, Any]:
        """Return where an offset of zero leads, and the width of the conditional posterior."""
        mean, spread = inputs[2:4]
        share = 1.0 / (1.0 + self._precision * spread**2)
        # Not `share * mean`: PyTensor 2's rewrites never end on a constant zero divided by a vector.
        middle = self._observed + share * (mean - self._observed)
        width = spread * pt.sqrt(share)
        if self._space != "positive":
            return middle, width
        # Roughly the mean and the width of that normal after the cut at zero.
        middle = 0.5 * (middle + pt.sqrt(middle**2 + 2.5 * width**2))
        width = (width**-2 + middle**-2) ** -0.5
        return middle + width * pt.log1mexp(-middle / width), width

    def backward(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.line(inputs)
        if self._space == "positive":
            return width * pt.softplus(origin / width + value)
        return pt.exp(origin + width * value) if self._space == "log" else origin + width * value

    def forward(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.line(inputs)
        if self._space == "positive":
            return (value - origin) / width + pt.log1mexp(-value / width)
        return ((pt.log(value) if self._space == "log" else value) - origin) / width

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.line(inputs)
        if self._space == "positive":
            return pt.log(width) - pt.softplus(-origin / width - value)
        if self._space == "log":
            return pt.log(width) + origin + width * value
        return pt.log(width) + pt.zeros_like(value)


def _pooled(observed: Any, precision: Any, spread: Any) -> tuple[Any, Any]:
    """Return where the nodes' or groups' estimates put their centre, and with what precision."""
    weights = precision / (1.0 + precision * spread**2)
    return (weights * observed).sum(axis=0) / weights.sum(axis=0), weights.sum(axis=0)


class _CentreOffset(_Offset):
    """The offset of a centre, which the estimates of its nodes or groups inform through their spread.

    PyMC passes the size, the centre's own mean and scale, and that spread.
    """

    def line(self, inputs: Sequence[Any]) -> tuple[Any, Any]:
        _, mean, scale, spread, *_ = inputs
        pooled = _Offset(*_pooled(self._observed, self._precision, spread), self._space)
        return pooled.line((None, None, mean, scale))


def _normal(space: str, mean: Any, spread: Any) -> tuple[Any, dict[str, Any]]:
    """Return the family and the arguments of a variable that is normal on its working scale."""
    if space == "positive" and mean is None:
        return pm.HalfNormal, {"sigma": spread}
    arguments = {"mu": 0.0 if mean is None else mean, "sigma": spread}
    if space == "positive":
        return pm.TruncatedNormal, arguments | {"lower": 0.0}
    return pm.LogNormal if space == "log" else pm.Normal, arguments


def _is_conjugate(prior: Prior, space: str) -> bool:
    settings = prior.to_dict()
    return settings["distribution"] == _CONJUGATE[space] and not {"lower", "upper"} & set(settings)


def as_random_variables(block: Block, priors: Priors, guide: Mapping[str, Array]) -> Any:
    """Add a pooled or shrunk variable that can be drawn from, with the offset as its transform."""
    name, space = block.name, _space(block)
    data = guide[f"{name}_estimate"], guide[f"{name}_precision"]

    def plain(target: str) -> Any:
        return pymc_priors.variable(priors.targets[target], priors.by_name[target], {})

    def distribution(mean: Any, scale: Any, size: Any = None) -> Any:
        family, arguments = _normal(space, None if space == "positive" else mean, scale)
        return family.dist(**arguments, size=size)

    if not block.varies_by:
        mean, spread = None, plain(f"{name}_scale")
    else:
        spread, prior = plain(f"{name}_spread"), priors.by_name.get(name)
        if prior and not _is_conjugate(prior, space):
            centre = plain(name)
        else:
            settings = prior.to_dict() if prior else {"sigma": plain(f"{name}_scale")}
            # The spread is an input only for the transform's sake: the prior does not depend on it.
            centre = pm.CustomDist(
                priors.targets[name].name,
                pt.as_tensor(settings.get("mu", 0.0), dtype="float64"),
                pt.as_tensor(settings["sigma"], dtype="float64"),
                spread,
                dist=lambda mean, scale, spread, size: distribution(mean, scale, size),
                logp=lambda value, mean, scale, spread: pm.logp(distribution(mean, scale), value),
                class_name=_CONJUGATE[space],
                dims=tuple(block.common_axes) or None,
                default_transform=_CentreOffset(*data, space),
            )
        mean = pt.log(centre) if space == "log" else centre
    family, arguments = _normal(space, mean, spread)
    offset = _Offset(*data, space)
    return family(name, **arguments, dims=tuple(block.axes), default_transform=offset)


def _conditional(
    block: Block, mean: Any, spread: Any, observed: Any, precision: Any, positive: bool
) -> Any:
    """Add a normal(mean, spread) variable as a flat offset and a potential."""
    offset = pm.Flat(f"{block.name}_offset", dims=tuple(block.axes) or None)
    transform = _Offset(observed, precision, "positive" if positive else "real")
    inputs = (None, None, mean, spread)
    value = transform.backward(offset, *inputs)
    density = -0.5 * ((value - mean) / spread) ** 2 - pt.log(spread * math.sqrt(2.0 * math.pi))
    if positive:
        # A constant zero is not divided, as in `_Offset.line`.
        standardised = mean / spread if isinstance(mean, Variable) or np.any(mean) else 0.0
        density -= pt.log(0.5 * pt.erfc(-standardised / np.sqrt(2.0)))
    pm.Potential(f"{block.name}_prior", pt.sum(density + transform.log_jac_det(offset, *inputs)))
    return value


def as_offsets(
    block: Block, priors: Priors, data: Mapping[str, Any], plain: Callable[[str], Any]
) -> None:
    """Add a pooled or shrunk variable for `sample`. `plain` adds one that has an ordinary prior."""
    name, space, centre_block = block.name, _space(block), priors.targets[block.name]
    observed, precision = data[f"{name}_estimate"], data[f"{name}_precision"]
    positive = space == "positive"
    settings = priors.by_name[name].to_dict() if name in priors.by_name else None

    def record(target: Block, value: Any) -> None:
        pm.Deterministic(
            target.name, pt.exp(value) if space == "log" else value, dims=tuple(target.axes) or None
        )

    pooled_observed, pooled_precision = observed, precision
    if block.varies_by:
        spread = plain(f"{name}_spread")
        pooled_observed, pooled_precision = _pooled(observed, precision, spread)
    if settings is None or _is_conjugate(priors.by_name[name], space):
        mean: Any = 0.0
        if settings is None:
            scale = plain(f"{name}_scale")
        else:
            scale = data.get(f"{name}_sigma", np.array(settings["sigma"]))
            mean = mean if positive else data.get(f"{name}_mu", np.array(settings["mu"]))
        centre = _conditional(
            centre_block, mean, scale, pooled_observed, pooled_precision, positive
        )
        record(centre_block, centre)
    else:
        recorded = plain(name)
        centre = pt.log(recorded) if space == "log" else recorded
    if block.varies_by:
        record(block, _conditional(block, centre, spread, observed, precision, positive))


def rough_draws(
    name: str, shape: tuple[int, ...], priors: Priors, guide: Mapping[str, Array], noise: Array
) -> Array:
    """Turn (draws, elements) standard normal noise into a guess at a hierarchical variable's posterior."""
    variable, role = variable_and_role(name)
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
