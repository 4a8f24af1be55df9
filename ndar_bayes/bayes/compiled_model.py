"""The fused PyMC model's log-density and gradient, compiled once for all orders and data sets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace

from ndar_bayes.arrays import Array
from ndar_bayes.bayes import fused, pooling, pymc_priors
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.equations.hierarchy import prior_targets
from ndar_bayes.likelihood.likelihood import Likelihood

_MOST_KEPT = 32
_DEFAULT_FAMILIES = ("Normal", "HalfNormal", "LogNormal")
_compiled: dict[str, tuple[Any, dict[str, tuple[str, ...]]]] = {}


@dataclass(frozen=True)
class Density:
    """A model as a function of its free variables, flat, on their natural scale, with no Jacobian.

    `evaluate` returns the log-density and its gradient. For a hierarchical model it adds the
    parameters followed by the hyperparameters; for a plain one those are the free variables.
    Threads may share it.
    """

    evaluate: Callable[[Array], tuple[Any, ...]]
    shapes: dict[str, tuple[int, ...]]


def model_density(
    likelihood: Likelihood,
    priors: Priors,
    extra: Mapping[str, Array] | None = None,
    parallel: bool = False,
) -> Density:
    """Compile the model, or find it compiled. `extra` holds a guide and any stand-in likelihood.

    With `parallel`, threads can evaluate it at once, at the price of a moment's compilation.
    """
    blocks, targets = likelihood.layout.blocks, prior_targets(likelihood.layout)
    inputs = fused.inputs(likelihood) | dict(extra or {})
    structure = {name: prior.to_dict() for name, prior in priors.by_name.items()}
    # Default priors follow the data and the order, so their settings are inputs and not constants.
    for name, settings in structure.items():
        if settings["distribution"] in _DEFAULT_FAMILIES and not {"lower", "upper"} & set(settings):
            for key in set(settings) - {"distribution"}:
                # At full size, since PyTensor does not broadcast lengths that it cannot foresee.
                inputs[f"{name}_{key}"] = np.array(
                    np.broadcast_to(settings[key], targets[name].shape)
                )
                settings[key] = None
    sizes = {axis: len(labels) for block in blocks.values() for axis, labels in block.axes.items()}
    inputs |= {f"{axis}_length": np.array(size) for axis, size in sizes.items()}
    inputs = dict(sorted((inputs | {"edges": np.zeros(1, np.int64)}).items()))
    axes = [(name, list(block.axes), block.shape[1:]) for name, block in blocks.items()]
    key = repr((structure, list(inputs), axes))
    if key not in _compiled:
        if len(_compiled) >= _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = _compile(likelihood, priors, inputs, sizes)
    function, dimensions = _compiled[key]
    shapes = {name: tuple(sizes[axis] for axis in axes) for name, axes in dimensions.items()}
    inputs["edges"] = np.cumsum([0, *map(math.prod, shapes.values())])
    arguments = tuple(inputs.values())
    if parallel:
        released = _without_lock(function)
        return Density(lambda values: released(values, arguments), shapes)
    return Density(lambda values: function(values, *arguments), shapes)


@lru_cache(_MOST_KEPT)
def _without_lock(function: Any) -> Any:
    return numba.njit(lambda values, arguments: function(values, *arguments), nogil=True)


def _model(
    likelihood: Likelihood, priors: Priors, data: Mapping[str, Any], sizes: dict[str, int]
) -> Any:
    """Return the model without transforms. `data` may hold a prior's setting, such as "omega_mu"."""

    def plain(name: str) -> Any:
        prior = priors.by_name[name]
        given = {key: data[f"{name}_{key}"] for key in prior.to_dict() if f"{name}_{key}" in data}
        return pymc_priors.variable(priors.targets[name], prior, given, default_transform=None)

    coords = {axis: range(size) for axis, size in sizes.items()}
    with pm.Model(coords=coords, model=None) as model:
        variables = {
            name: pooling.as_offsets(block, priors, data, plain)
            if f"{name}_estimate" in data
            else plain(name)
            for name, block in likelihood.layout.blocks.items()
        }
        pm.Potential("likelihood", fused.loglikelihood(likelihood, variables, data))
    return model


def _compile(
    likelihood: Likelihood, priors: Priors, inputs: dict[str, Any], sizes: dict[str, int]
) -> tuple[Any, dict[str, tuple[str, ...]]]:
    shared = fused.as_shared(inputs)
    model = _model(likelihood, priors, shared, sizes)
    flat = pt.dvector("flat")
    stand_ins = {variable: variable.type(name) for name, variable in shared.items()}
    edges, replacements, dimensions = stand_ins[shared["edges"]], dict(stand_ins), {}
    replacements |= {model.dim_lengths[axis]: stand_ins[shared[f"{axis}_length"]] for axis in sizes}
    for position, variable in enumerate(model.free_RVs):
        axes = dimensions[variable.name] = tuple(model.named_vars_to_dims.get(variable.name, ()))
        piece = flat[edges[position] : edges[position + 1]]
        if len(axes) > 1:
            piece = piece.reshape((-1, sizes[axes[1]]))
        replacements[model.rvs_to_values[variable]] = piece if axes else piece[0]
    outputs = [model.logp(jacobian=False)]
    if priors.hyper:
        values = model.replace_rvs_by_values(
            [model[name] for name in (*priors.blocks, *priors.hyper)]
        )
        outputs.append(pt.concatenate([pt.flatten(value) for value in values]))
    density, *rest = clone_replace(outputs, replacements, rebuild_strict=False)
    density = rewrite_pregrad(density)
    function = compile_function(
        [flat, *stand_ins.values()],
        [density, pytensor.grad(density, flat), *rest],
        mode="NUMBA",
        on_unused_input="ignore",
    )
    # The bare Numba function keeps no state, and spares PyTensor's checks on every call.
    return function.vm.jit_fn, dimensions
