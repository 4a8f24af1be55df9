"""Pooled and shrunk variables in PyMC, in a form without funnels. Importing this imports PyMC.

A variable x is normal(mean, spread) on its working scale. Sampling x itself (the centred form) fails
where the data says little, and sampling (x - mean) / spread (the non-centred form) where it says much.
Here the QMLE is treated as a normal observation of x with a known precision, which gives x an
approximate conditional posterior. The sampler moves the standardised offset from that:

    prior_weight = 1 / (1 + precision spread^2),
    x = observed + prior_weight (mean - observed) + spread sqrt(prior_weight) offset.

This is a partially non-centred form, which tends to either of the two as needed. A positive x passes
through a softplus. The QMLE only shapes the coordinates: with the Jacobian, the posterior is exactly
the stated model's.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable

from ndar_bayes.bayes.backend import pymc_priors
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.hierarchy import variable_and_role
from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.likelihood import curvature
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array

# The random variable of the intercepts for centred regressors; see `joint_prior`.
CENTRED_INTERCEPT = "centred_intercept"
# The family under which a centre is normal on its working scale.
_CONJUGATE = {"real": "Normal", "positive": "HalfNormal", "log": "LogNormal"}


def _space(block: Block) -> str:
    """Name the working scale on which a variable's hierarchical prior is normal."""
    if block.range.logged:
        return "log"
    return "positive" if block.kind == "variance" else "real"


def _unpooled(covariances: Covariances, priors: Priors) -> tuple[Array, Array]:
    """Return scaled estimates and standard errors from the likelihood alone, each (parameters,).

    A fit has pooled the varying coefficients already. Each gets one Newton step of its own instead, as does
    an intercept for centred regressors.
    """
    likelihood, layout = covariances.likelihood, priors.layout
    estimates, errors = covariances.unconstrained.copy(), covariances.errors("classic").copy()
    if not layout.pooled.size:
        return estimates, errors
    theta, slots = covariances.theta, layout.pooled.ravel()
    if priors.regressor_means:
        slots = np.append(slots, np.r_[priors.blocks[INTERCEPT.name].slots])
    # The data have mean square 1, so a coefficient that they do not inform still gets a plausible error.
    information = np.maximum(curvature.expected_information(likelihood, theta).diagonal(), 1.0)[
        slots
    ]
    estimates[slots] = theta[slots] + likelihood.value_and_gradient(theta)[1][slots] / information
    errors[slots] = information**-0.5
    for name, means in priors.regressor_means.items():
        slopes = theta[priors.blocks[name].slots].reshape(means.shape)
        estimates[priors.blocks[INTERCEPT.name].slots] += np.sum(slopes * means, axis=1)
    return estimates, errors


def guide_inputs(priors: Priors, covariances: Covariances) -> dict[str, Array]:
    """Return each hierarchical variable's estimates and their precision, on its working scale.

    A variable that centres the intercepts also has its `_regressor_means`.
    """
    estimates, errors = _unpooled(covariances, priors)
    inputs = {
        f"{name}_regressor_means": priors.regressor_means_of(name)
        for name in priors.regressor_means
    }
    for name, block in priors.blocks.items():
        if block.varies_by or name not in priors.by_name:
            value = (estimates * priors.units)[block.slots].reshape(block.shape)
            error = (errors * priors.units)[block.slots].reshape(block.shape)
            if _space(block) == "log":
                # An estimate near zero says little of the logarithm.
                value = np.maximum(value, error)
                error = error / value
                value = np.log(value)
            inputs[f"{name}_estimate"] = np.array(value)
            inputs[f"{name}_precision"] = np.array(error**-2.0)
    return inputs


def in_order(blocks: Iterable[Block], priors: Priors | None) -> list[Block]:
    """Return variables in an order in which they can be added: a centred intercept after its slopes."""
    return sorted(blocks, key=lambda block: priors is not None and _is_centred(block, priors))


def _is_centred(block: Block, priors: Priors) -> bool:
    return block.name == INTERCEPT.name and bool(priors.regressor_means)


def _intercept_shifts(priors: Priors, data: Mapping[str, Any]) -> Any:
    """Return each node's slopes in the open model times its mean regressors, (nodes,)."""
    model = pm.modelcontext(None)
    products = (model[name] * data[f"{name}_regressor_means"] for name in priors.regressor_means)
    return sum(each.sum(axis=1) for each in products)


class _Offset(Transform):
    """From an offset to a normal(mean, spread) variable that data puts at `observed` with `precision`.

    In the `space` "positive" the normal is cut off at zero, and in "log" it is that of the logarithm.
    PyMC passes a variable's generator and size before its mean and spread.
    """

    name = "offset"
    ndim_supp = 0

    def __init__(self, observed: Any, precision: Any, space: str) -> None:
        self._observed = observed
        self._precision = precision
        self._space = space

    def origin_and_width(self, inputs: Sequence[Any]) -> tuple[Any, Any]:
        """Return where an offset of zero leads, and the width of the conditional posterior."""
        mean, spread = inputs[2:4]
        prior_weight = 1.0 / (1.0 + self._precision * spread**2)
        # The mean is not weighted by itself, since it may be a constant zero: PyTensor 2's rewrites
        # never end when that is divided by a vector.
        middle = self._observed + prior_weight * (mean - self._observed)
        width = spread * pt.sqrt(prior_weight)
        if self._space != "positive":
            return middle, width
        # Roughly the mean and the width of that normal after the cut at zero. The 2.5 is about 8 / pi,
        # which gives the half-normal's mean when the normal is centred on zero.
        middle = 0.5 * (middle + pt.sqrt(middle**2 + 2.5 * width**2))
        width = (width**-2 + middle**-2) ** -0.5
        # The origin is where the softplus gives that mean.
        return middle + width * pt.log1mexp(-middle / width), width

    def backward(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.origin_and_width(inputs)
        if self._space == "positive":
            return width * pt.softplus(origin / width + value)
        working = origin + width * value
        return pt.exp(working) if self._space == "log" else working

    def forward(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.origin_and_width(inputs)
        if self._space == "positive":
            return (value - origin) / width + pt.log1mexp(-value / width)
        working = pt.log(value) if self._space == "log" else value
        return (working - origin) / width

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        origin, width = self.origin_and_width(inputs)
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

    def origin_and_width(self, inputs: Sequence[Any]) -> tuple[Any, Any]:
        _, mean, scale, spread, *_ = inputs
        pooled = _Offset(*_pooled(self._observed, self._precision, spread), self._space)
        return pooled.origin_and_width((None, None, mean, scale))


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
    name = block.name
    space = _space(block)
    data = guide[f"{name}_estimate"], guide[f"{name}_precision"]

    def plain(target: str) -> Any:
        return pymc_priors.variable(priors.targets[target], priors.by_name[target], {})

    def distribution(mean: Any, scale: Any, size: Any = None) -> Any:
        family, arguments = _normal(space, None if space == "positive" else mean, scale)
        return family.dist(**arguments, size=size)

    if not block.varies_by:
        mean = None
        spread = plain(f"{name}_scale")
    else:
        spread = plain(f"{name}_spread")
        prior = priors.by_name.get(name)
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
    dims = tuple(block.axes)
    if not _is_centred(block, priors):
        return family(name, **arguments, dims=dims, default_transform=offset)
    centred = family(CENTRED_INTERCEPT, **arguments, dims=dims, default_transform=offset)
    return pm.Deterministic(name, centred - _intercept_shifts(priors, guide), dims=dims)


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
        # A constant zero is not divided, as in `_Offset.origin_and_width`.
        standardised = mean / spread if isinstance(mean, Variable) or np.any(mean) else 0.0
        density -= pt.log(0.5 * pt.erfc(-standardised / np.sqrt(2.0)))
    pm.Potential(f"{block.name}_prior", pt.sum(density + transform.log_jac_det(offset, *inputs)))
    return value


def as_offsets(
    block: Block, priors: Priors, data: Mapping[str, Any], plain: Callable[[str], Any]
) -> None:
    """Add a pooled or shrunk variable for `sample`. `plain` adds one that has an ordinary prior."""
    name = block.name
    space = _space(block)
    centre_block = priors.targets[name]
    observed = data[f"{name}_estimate"]
    precision = data[f"{name}_precision"]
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
        values = _conditional(block, centre, spread, observed, precision, positive)
        record(
            block,
            values - _intercept_shifts(priors, data) if _is_centred(block, priors) else values,
        )


def rough_draws(
    name: str, shape: tuple[int, ...], priors: Priors, guide: Mapping[str, Array], noise: Array
) -> Array:
    """Turn (draws, elements) standard normal noise into a guess at a hierarchical variable's posterior."""
    variable, role = variable_and_role(name)
    if role.endswith("offset"):
        return noise
    size = math.prod(shape)
    observed = np.reshape(guide[f"{variable}_estimate"], (-1, size))
    errors = np.reshape(guide[f"{variable}_precision"] ** -0.5, (-1, size))
    error = np.median(errors, axis=0)
    if role == "centre":
        deviation = np.hypot(observed.std(axis=0), error)
        values = observed.mean(axis=0) + noise * deviation / math.sqrt(len(observed))
        return np.exp(values) if _space(priors.blocks[variable]) == "log" else values
    # A spread is about the estimates' scatter, and a shrinkage scale about the estimate's size.
    magnitude = observed.std(axis=0) if role == "spread" else observed.mean(axis=0)
    return np.hypot(magnitude, error) * np.exp(0.5 * noise)
