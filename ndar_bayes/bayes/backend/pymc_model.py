"""The PyMC model that users get, and its parts for models of their own. Importing this imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.replace import graph_replace

from ndar_bayes.bayes.backend import fused, pooling, pymc_likelihood, pymc_priors
from ndar_bayes.bayes.backend.uncompiled import UNCOMPILED
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.scores.criteria import UNITS
from ndar_bayes.bayes.traces import checksum
from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.errors import NDARError, listing, one_of, warn
from ndar_bayes.likelihood.dense import DIMENSIONS, Design
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array

# Regressors with more values than this make the plain graph take gigabytes.
_MOST_PLAIN_VALUES = 30_000_000


def plain_graph_fits(likelihood: Likelihood) -> bool:
    """Tell whether the plain graph's regressors fit in memory with room to spare."""
    return Design(likelihood).size <= _MOST_PLAIN_VALUES


def _prior_model(problem: Problem, priors: Priors | None) -> Any:
    """Return a model of the variables alone, under flat priors if `priors` is None."""
    likelihood = problem.likelihood
    with pm.Model(coords=_coordinates(likelihood), model=None) as model:
        guide = {}
        if priors and priors.hyper:
            guide = pooling.guide_inputs(priors, problem.maximum.covariances)
        for block in pooling.in_order(likelihood.layout.blocks.values(), priors):
            name = block.name
            if priors is None:
                pymc_priors.flat_variable(block, likelihood)
            elif f"{name}_estimate" in guide:
                pooling.as_random_variables(block, priors, guide)
            else:
                pymc_priors.variable(block, priors.by_name[name], {})
    return model


def log_prior(problem: Problem, priors: Priors, thetas: Array, hyper: Array | None) -> Array:
    """Return the log prior and the log Jacobian of PyMC's transforms, (2, draws), at scaled draws."""
    model, densities, jacobians = _prior_model(problem, priors), [], [pt.zeros(())]
    for variable in model.free_RVs:
        densities.append(pm.logp(variable, variable, warn_rvs=False).sum())
        if transform := model.rvs_to_transforms[variable]:
            free = transform.forward(variable, *variable.owner.inputs)
            jacobians.append(transform.log_jac_det(free, *variable.owner.inputs).sum())
    values = {
        name: draws[:, block.slots].reshape(-1, *block.shape)
        for blocks, draws in ((priors.blocks, thetas * priors.units), (priors.hyper, hyper))
        if draws is not None
        for name, block in blocks.items()
    }
    if priors.regressor_means:
        shifts = np.squeeze(priors.intercept_shifts(values), 2)
        values[pooling.CENTRED_INTERCEPT] = values.pop(INTERCEPT.name) + shifts
    inputs = [model[name] for name in values]
    evaluate = compile_function(inputs, [*densities, *jacobians], mode=UNCOMPILED)
    terms = np.transpose([evaluate(*point) for point in zip(*values.values(), strict=True)])
    return np.add.reduceat(terms, [0, len(densities)])


def build(problem: Problem, priors: Priors | None, is_fused: bool, unit: str) -> Any:
    """Return the whole model."""
    likelihood = problem.likelihood
    _check_unit(likelihood, unit)
    if is_fused and unit != "period":
        raise NDARError("A fused model has no pointwise log-likelihood. Leave out fused or unit.")
    if not is_fused and not plain_graph_fits(likelihood):
        warn(
            "large graph",
            "On a panel of this size the plain graph takes gigabytes. Use fused=True unless you need `y`.",
        )
    with _prior_model(problem, priors) as model:
        if is_fused:
            variables = {name: model[name] for name in likelihood.layout.blocks}
            pm.Potential("likelihood", loglikelihood(likelihood, variables))
        else:
            law = likelihood.law.at(model.named_vars)
            mean, variance = pymc_likelihood.moments(likelihood, model.named_vars)
            pymc_likelihood.observed(likelihood, mean, variance, law, unit)
        pm.Data(checksum.NAME, checksum.checksum(likelihood))
    return model


def _coordinates(likelihood: Likelihood) -> dict[str, list[Any]]:
    """Return the labels of the variables' and the panel's dimensions."""
    coords = Design(likelihood).coords
    for block in likelihood.layout.blocks.values():
        coords |= {axis: coordinate(list(labels)) for axis, labels in block.axes.items()}
    return {axis: pd.Index(labels).tolist() for axis, labels in coords.items()}


def _check_unit(likelihood: Likelihood, unit: str) -> None:
    if one_of(unit, "unit", UNITS) == "observation":
        likelihood.require_independent_cells("Scores by observation")


def _shaped(
    given: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], user: str
) -> dict[str, Any]:
    """Broadcast a user's tensors or numbers to their shapes, or refuse them."""
    if set(given) != set(shapes):
        raise NDARError(
            f"{user} needs exactly {listing(shapes, 12)}; it was given {listing(given, 12) or 'nothing'}."
        )
    tensors = {}
    for name, shape in shapes.items():
        tensor = pt.as_tensor_variable(given[name]).astype("float64")
        sizes = zip(tensor.type.shape[::-1], shape[::-1], strict=False)
        if tensor.ndim > len(shape) or any(size not in (None, 1, wanted) for size, wanted in sizes):
            raise NDARError(f"{name} has shape {tensor.type.shape}. This model needs {shape}.")
        tensors[name] = pt.broadcast_to(tensor, shape) if shape else tensor
    return tensors


def loglikelihood(likelihood: Likelihood, variables: Mapping[str, Any]) -> Any:
    """Return the kernel's scalar log-likelihood of a user's variables."""
    shapes = {name: block.shape for name, block in likelihood.layout.blocks.items()}
    tensors = _shaped(variables, shapes, "The likelihood")
    return fused.loglikelihood(likelihood, tensors)


def moments(likelihood: Likelihood, variables: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the mean and the variance at a user's variables, which may include nu and rho."""
    shapes = {name: block.shape for name, block in likelihood.layout.blocks.items() if block.term}
    coefficients = {
        name: each for name, each in variables.items() if name not in likelihood.law.values
    }
    return pymc_likelihood.moments(likelihood, _shaped(coefficients, shapes, "pymc_moments"))


def observed(likelihood: Likelihood, given: Mapping[str, Any], unit: str) -> Any:
    """Register `y` in the open model, with a user's mean, variance, and any nu and rho."""
    _check_unit(likelihood, unit)
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise NDARError("pymc_observed adds y to a PyMC model. Call it inside `with pm.Model():`.")
    design = Design(likelihood)
    shapes = dict.fromkeys(("mean", "variance"), design.mask.shape)
    values = _shaped(given, shapes | dict.fromkeys(likelihood.law.values, ()), "pymc_observed")
    mean, variance = values.pop("mean"), values.pop("variance")
    law = likelihood.law.at(values)
    coords = _coordinates(likelihood)
    for axis in DIMENSIONS:
        if axis not in model.coords:
            model.add_coord(axis, coords[axis])
        elif (length := len(model.coords[axis] or coords[axis])) != len(coords[axis]):
            raise NDARError(
                f"The PyMC model has {length:,} labels for {axis}, but y has {len(coords[axis]):,}. "
                "Take them from the coords of model.regressors."
            )
    y = pymc_likelihood.observed(likelihood, mean, variance, law, unit)
    total = pymc_likelihood.log_density(design.y, mean, variance, design.mask, law, unit).sum()
    pm.Data(checksum.NAME, _at_reference_point(likelihood, model, total))
    return y


def _at_reference_point(likelihood: Likelihood, model: Any, total: Any) -> float:
    """Return a user's log-likelihood at the reference point, or 0 if that does not determine it."""
    point = checksum.reference_point(likelihood) * likelihood.units
    constants = {}
    # The user's graph may be anything, and failing to evaluate it here must not stop their model.
    try:
        for name, block in likelihood.layout.blocks.items():
            value = point[block.slots].reshape(block.shape if model[name].ndim else ())
            constants[model[name]] = pt.constant(value, dtype=model[name].dtype)
        total = graph_replace(total, constants, strict=False)
        found = 0.0 if rvs_in_graph(total) else float(total.eval(mode=UNCOMPILED))
    except Exception:
        return 0.0
    return found if np.isfinite(found) else 0.0
