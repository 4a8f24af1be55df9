"""The density that NUTS samples: PyMC's priors, compiled, around a log-likelihood.

The likelihood stays outside the graph, and pooled variables have a graph of their own. Those are slow
to compile, and this way one compilation serves every error distribution, order and data set.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace

from ndar_bayes.bayes.backend import fused, pooling, pymc_priors
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.hierarchy import variable_and_role
from ndar_bayes.equations.layout import Block
from ndar_bayes.support.arrays import Array

# From scaled parameters to a log-likelihood and its gradient.
LogLikelihood = Callable[[Array], tuple[float, Array]]

_MOST_KEPT = 32
_DEFAULT_FAMILIES = ("Normal", "HalfNormal", "LogNormal", "Exponential")
_compiled: dict[str, tuple[Any, dict[str, tuple[str, ...]]]] = {}


class _Part(NamedTuple):
    """The compiled prior of the parameters in `slots`.

    `function(free, slope, *arguments)` returns the log prior; its gradient plus that of a likelihood
    with this `slope` in the scaled parameters; and those parameters followed by any hyperparameters.
    """

    function: Callable[..., tuple[Array, Array, Array]]
    arguments: tuple[Array, ...]
    slots: Array
    shapes: dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Density:
    """A model as a function of its free variables, flat, on their natural scale, with no Jacobian.

    `evaluate` returns the log-density and its gradient. `record` returns the scaled parameters
    followed by the hyperparameters. Threads may share both.
    """

    evaluate: Callable[[Array], tuple[float, Array]]
    record: Callable[[Array], Array]
    shapes: dict[str, tuple[int, ...]]


def plain_density(loglikelihood: LogLikelihood, priors: Priors) -> Density:
    """Return the density of a model whose free variables are its parameters."""
    function, arguments, _, shapes = _part(priors, list(priors.blocks.values()), {})
    units = priors.units

    def evaluate(free: Array) -> tuple[float, Array]:
        value, slope = loglikelihood(free / units)
        prior, gradient, _ = function(free, slope, *arguments)
        return value + float(prior), gradient

    return Density(evaluate, lambda free: free / units, shapes)


def hierarchical_density(
    loglikelihood: LogLikelihood, priors: Priors, guide: Mapping[str, Array]
) -> Density:
    """Return the density of a model with pooling or shrinkage. The plain variables come first."""
    blocks = priors.blocks.values()
    plain = _part(priors, [each for each in blocks if f"{each.name}_estimate" not in guide], {})
    pooled = _part(priors, [each for each in blocks if f"{each.name}_estimate" in guide], guide)
    units = priors.units[plain.slots]
    no_slope = np.zeros(len(pooled.slots))
    size = len(priors.units)
    split = len(plain.slots)
    places = np.concatenate([plain.slots, pooled.slots, size + np.arange(len(priors.hyper_names))])
    order = np.argsort(places)

    def record(free: Array) -> Array:
        values = pooled.function(free[split:], no_slope, *pooled.arguments)[2]
        return np.concatenate([free[:split] / units, values])[order]

    def evaluate(free: Array) -> tuple[float, Array]:
        value, slope = loglikelihood(record(free)[:size])
        plain_prior, plain_gradient, _ = plain.function(
            free[:split], slope[plain.slots], *plain.arguments
        )
        pooled_prior, pooled_gradient, _ = pooled.function(
            free[split:], slope[pooled.slots], *pooled.arguments
        )
        value = value + float(plain_prior) + float(pooled_prior)
        return value, np.concatenate([plain_gradient, pooled_gradient])

    return Density(evaluate, record, plain.shapes | pooled.shapes)


def _part(priors: Priors, blocks: list[Block], guide: Mapping[str, Array]) -> _Part:
    """Compile the prior of some variables, or find it compiled."""
    names = [block.name for block in blocks]
    slots = np.array([slot for block in blocks for slot in np.r_[block.slots]], np.int64)
    if not blocks:
        return _Part(lambda free, slope: (np.zeros(()), free, free), (), slots, {})
    structure = {
        name: prior.to_dict()
        for name, prior in priors.by_name.items()
        if variable_and_role(name)[0] in names
    }
    inputs = {**guide, "units": priors.units[slots], "edges": np.zeros(1, np.int64)}
    # Default priors follow the data and the order, so their settings are inputs and not constants.
    for name, settings in structure.items():
        if settings["distribution"] in _DEFAULT_FAMILIES and not {"lower", "upper"} & set(settings):
            for key in set(settings) - {"distribution"}:
                # At full size, since PyTensor does not broadcast lengths that it cannot foresee.
                full = np.broadcast_to(settings[key], priors.targets[name].shape)
                inputs[f"{name}_{key}"] = np.array(full)
                settings[key] = None
    sizes = {axis: len(labels) for block in blocks for axis, labels in block.axes.items()}
    inputs |= {f"{axis}_length": np.array(size) for axis, size in sizes.items()}
    inputs = dict(sorted(inputs.items()))
    axes = [(block.name, list(block.axes), block.shape[1:]) for block in blocks]
    key = repr((structure, list(inputs), axes))
    if key not in _compiled:
        if len(_compiled) >= _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = _compile(priors, blocks, inputs, sizes)
    function, dimensions = _compiled[key]
    shapes = {name: tuple(sizes[axis] for axis in axes) for name, axes in dimensions.items()}
    inputs["edges"] = np.cumsum([0, *map(math.prod, shapes.values())])
    return _Part(function, tuple(inputs.values()), slots, shapes)


def _model(
    priors: Priors, blocks: list[Block], data: Mapping[str, Any], sizes: dict[str, int]
) -> Any:
    """Return the priors without transforms. `data` may hold a prior's setting, such as "omega_mu"."""

    def plain(name: str) -> Any:
        prior = priors.by_name[name]
        given = {key: data[f"{name}_{key}"] for key in prior.to_dict() if f"{name}_{key}" in data}
        return pymc_priors.variable(priors.targets[name], prior, given, default_transform=None)

    coords = {axis: range(size) for axis, size in sizes.items()}
    with pm.Model(coords=coords, model=None) as model:
        for block in pooling.in_order(blocks, priors):
            if f"{block.name}_estimate" in data:
                pooling.as_offsets(block, priors, data, plain)
            else:
                plain(block.name)
    return model


def _compile(
    priors: Priors, blocks: list[Block], inputs: dict[str, Any], sizes: dict[str, int]
) -> tuple[Any, dict[str, tuple[str, ...]]]:
    shared = fused.as_shared(inputs)
    model = _model(priors, blocks, shared, sizes)
    flat = pt.dvector("flat")
    slope = pt.dvector("slope")
    placeholders = {variable: variable.type(name) for name, variable in shared.items()}
    edges = placeholders[shared["edges"]]
    dimensions = {}
    replacements = dict(placeholders)
    replacements |= {
        model.dim_lengths[axis]: placeholders[shared[f"{axis}_length"]] for axis in sizes
    }
    for position, variable in enumerate(model.free_RVs):
        axes = dimensions[variable.name] = tuple(model.named_vars_to_dims.get(variable.name, ()))
        piece = flat[edges[position] : edges[position + 1]]
        if len(axes) > 1:
            piece = piece.reshape((-1, sizes[axes[1]]))
        replacements[model.rvs_to_values[variable]] = piece if axes else piece[0]
    hyper = [name for name in priors.hyper if name in model.named_vars]
    variables = [model[name] for name in (*(block.name for block in blocks), *hyper)]
    outputs = [model.logp(jacobian=False), *model.replace_rvs_by_values(variables)]
    density, *values = clone_replace(outputs, replacements, rebuild_strict=False)
    density = rewrite_pregrad(density)
    values = [pt.flatten(value) for value in values]
    units = placeholders[shared["units"]]
    if hyper:
        theta = pt.concatenate(values[: len(blocks)]) / units
        gradient = pytensor.grad(density + pt.sum(slope * theta), flat)
        recorded = pt.concatenate([theta, *values[len(blocks) :]])
    else:
        gradient = pytensor.grad(density, flat) + slope / units
        recorded = flat / units
    function = compile_function(
        [flat, slope, *placeholders.values()],
        [density, gradient, recorded],
        mode="NUMBA",
        on_unused_input="ignore",
    )
    # The bare Numba function keeps no state, and spares PyTensor's checks on every call.
    return function.vm.jit_fn, dimensions
