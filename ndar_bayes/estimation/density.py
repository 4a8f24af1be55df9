"""The PyMC model's log-density and gradient, compiled once for all orders and data sets."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace

from ndar_bayes.arrays import Array
from ndar_bayes.estimation import pymc_model
from ndar_bayes.estimation.prior import Prior
from ndar_bayes.likelihood.likelihood import Likelihood

Density = Callable[[Array], tuple[Any, Array]]
_MOST_KEPT = 32
_compiled: dict[str, Any] = {}


def model_density(
    likelihood: Likelihood, priors: Mapping[str, Prior] | None, parallel: bool = False
) -> Density:
    """Return a function from (parameters,) in the user's units to the log-density and gradient.

    The scale is the natural one, with no Jacobian term. Threads may share the function; with
    `parallel` it lets them run at once, at the price of a moment's compilation.
    """
    blocks = likelihood.layout.blocks
    inputs = pymc_model.likelihood_inputs(likelihood)
    inputs["edges"] = np.array([0, *(block.slots.stop for block in blocks.values())])
    structure = {name: priors[name].to_dict() if priors else {} for name in blocks}
    # Default priors follow the data and the order, so their settings are inputs and not constants.
    for name, settings in structure.items():
        if not {"lower", "upper"} & set(settings):
            for key in set(settings) - {"distribution"}:
                # At full size, since PyTensor does not broadcast lengths that it cannot foresee.
                inputs[f"{name}_{key}"] = np.array(
                    np.broadcast_to(settings[key], blocks[name].shape)
                )
                settings[key] = None
    inputs = dict(sorted(inputs.items()))
    key = repr(
        [
            (name, block.shape[1:], len(block.shape), structure[name])
            for name, block in blocks.items()
        ]
    )
    if key not in _compiled:
        if len(_compiled) >= _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = _compile(likelihood, priors, inputs)
    function, arguments = _compiled[key], tuple(inputs.values())
    if parallel:
        released = _without_lock(function)
        return lambda values: released(values, arguments)
    return lambda values: function(values, *arguments)


@lru_cache(_MOST_KEPT)
def _without_lock(function: Any) -> Any:
    return numba.njit(lambda values, arguments: function(values, *arguments), nogil=True)


def _compile(
    likelihood: Likelihood, priors: Mapping[str, Prior] | None, inputs: dict[str, Any]
) -> Any:
    shared = pymc_model.as_shared(inputs)
    model = pymc_model.build_model(likelihood, priors, shared, transforms=False)
    flat = pt.dvector("flat")
    stand_ins = {variable: variable.type(name) for name, variable in shared.items()}
    edges, replacements = stand_ins[shared["edges"]], dict(stand_ins)
    for position, (name, block) in enumerate(likelihood.layout.blocks.items()):
        piece = flat[edges[position] : edges[position + 1]]
        shaped = piece.reshape((-1, *block.shape[1:])) if block.axes else piece[0]
        replacements[model.rvs_to_values[model[name]]] = shaped
    density = clone_replace(model.logp(jacobian=False), replacements, rebuild_strict=False)
    density = rewrite_pregrad(density)
    function = compile_function(
        [flat, *stand_ins.values()],
        [density, pytensor.grad(density, flat)],
        mode="NUMBA",
        on_unused_input="ignore",
    )
    # The bare Numba function keeps no state, and spares PyTensor's checks on every call.
    return function.vm.jit_fn
