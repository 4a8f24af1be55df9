"""The paper's equation in plain PyTensor. Importing this imports PyMC.

    y[t] = mean[t] + sqrt(variance[t]) eta[t]

Both moments are sums of coefficients times regressors, and eta follows the model's error distribution. A
period's n observations with standardised residuals z and correlation matrix R have the log-density

    g(z' inverse(R) z, n) - log det(R) / 2 - sum of log(variance) / 2,

where g is the marginal distribution's `pymc_log_density`. Independent observations each have their own,
with n = 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from ndar_bayes.equations.dependence import CommonShock
from ndar_bayes.equations.laws import Law
from ndar_bayes.likelihood.dense import DIMENSIONS, Design
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compatibility import list_observed_once


def moments(likelihood: Likelihood, variables: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the (T, nodes) conditional mean and variance, from tensors in the user's units."""
    design, layout = Design(likelihood), likelihood.layout
    sums = {equation: pt.zeros(design.mask.shape) for equation in ("mean", "variance")}
    for name, block in layout.blocks.items():
        if block.term is None:
            continue
        coefficients = variables[name]
        if layout.groups is not None and block.varies_by == "group":
            coefficients = coefficients[layout.groups.codes]
        if not block.common_axes:
            sums[block.kind] += coefficients
        elif block.varies_by:
            sums[block.kind] += (design.regressors(name) * coefficients).sum(axis=-1)
        else:
            sums[block.kind] += pt.dot(design.regressors(name), coefficients)
    return sums["mean"], sums["variance"]


def log_density(y: Any, mean: Any, variance: Any, mask: Array, law: Law, unit: str) -> Any:
    """Return the log-density of (T, nodes) values, by period or by observation. A gap adds 0."""
    used = mask & ~pt.isnan(y)
    # Gaps are filled before any arithmetic, since a NaN would reach the gradient.
    variance = pt.where(used, variance, 1.0)
    z = (pt.where(used, y, 0.0) - pt.where(used, mean, 0.0)) / pt.sqrt(variance)
    if not isinstance(dependence := law.dependence, CommonShock):
        density = used * law.marginal.pymc_log_density(z**2, 1.0) - 0.5 * pt.log(variance)
        density = density.sum(axis=-1) if unit == "period" else density
    else:
        # The correlation matrix (1 - rho) I + rho 11' has only two distinct eigenvalues.
        size = used.sum(axis=-1)
        across, along = dependence.eigenvalues(size)
        distance = ((z**2).sum(axis=-1) - dependence.rho / along * z.sum(axis=-1) ** 2) / across
        log_determinant = (size - 1.0) * pt.log(across) + pt.log(along) + pt.log(variance).sum(-1)
        density = law.marginal.pymc_log_density(distance, size) - 0.5 * log_determinant
    inside = [
        (law.values[each.name] > each.range.lower) & (law.values[each.name] < each.range.upper)
        for each in law.parameters(mask.shape[-1])
    ]
    return check_parameters(
        density, variance > 0, *inside, msg="variance > 0, nu and rho within their ranges"
    )


def _draws(mean: Any, variance: Any, mask: Array, law: Law) -> Any:
    """Return random values one step ahead of the observed lags, NaN outside the observations."""
    noise = pm.Normal.dist(size=mask.shape)
    if not isinstance(dependence := law.dependence, CommonShock):
        innovations = noise * law.marginal.pymc_scales(mask.shape)
    else:
        periods, nodes = mask.shape
        common = noise.mean(axis=-1, keepdims=True)
        across, along = dependence.eigenvalues(nodes)
        correlated = pt.sqrt(across) * (noise - common) + pt.sqrt(along) * common
        innovations = correlated * law.marginal.pymc_scales((periods, 1))
    return pt.where(mask, mean + pt.sqrt(variance) * innovations, np.nan)


def observed(likelihood: Likelihood, mean: Any, variance: Any, law: Law, unit: str) -> Any:
    """Register `y` in the open model. `law` holds scalar tensors."""
    model = pm.modelcontext(None)
    design, names = Design(likelihood), list(law.values)
    y, mask, dims = design.y, design.mask, DIMENSIONS
    # ArviZ would take each gap in a table for an observation with a constant density, and fail.
    if unit == "observation" and not mask.all():
        cells = np.flatnonzero(mask)
        y, mask, mean, variance = (each.ravel()[cells] for each in (y, mask, mean, variance))
        dims = ("observation",)
        model.add_coord("observation", range(len(cells)))

    def law_at(values: Any) -> Law:
        return law.at({name: each.squeeze() for name, each in zip(names, values, strict=True)})

    def logp(y: Any, mean: Any, variance: Any, *values: Any) -> Any:
        return log_density(y, mean, variance, mask, law_at(values), unit)

    def dist(mean: Any, variance: Any, *values_and_size: Any) -> Any:
        return _draws(mean, variance, mask, law_at(values_and_size[:-1]))

    point = "(n)" if unit == "period" else "()"
    inputs = ",".join([point, point, *("()" for _ in names)])
    list_observed_once(model)
    return pm.CustomDist(
        "y",
        mean,
        variance,
        *law.values.values(),
        logp=logp,
        dist=dist,
        signature=f"{inputs}->{point}",
        class_name="NDAR",
        # As a tensor the gaps stay NaN; in an array PyMC would impute them.
        observed=pt.constant(y),
        dims=dims,
    )
