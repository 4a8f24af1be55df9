"""Priors as PyMC's variables. Importing this imports PyMC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from ndar_bayes.equations.families import FAMILIES
from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.search import starting_values


def variable(block: Block, prior: Prior, replaced: Mapping[str, Any], **options: Any) -> Any:
    """Add a variable to the open model. `replaced` holds tensors for any of the prior's settings."""
    options["dims"] = tuple(block.axes) or None
    settings = prior.to_dict()
    family = settings.pop("distribution")
    cut_off = set(settings) - set(FAMILIES[family].parameters)
    settings = {
        key: replaced.get(key, np.squeeze(settings[key])) for key in FAMILIES[family].parameters
    }
    # The family's own limit is repeated, because a truncated variable is transformed by these alone.
    lower, upper = (None if math.isinf(limit) else limit for limit in prior.support)
    if family in ("LogitNormal", "Wald"):
        # PyMC's own transforms let a sampler leave the range of these two.
        options.setdefault("default_transform", transforms.Interval(lower, upper))
    if not cut_off:
        return getattr(pm, family)(block.name, **settings, **options)
    whole = getattr(pm, family).dist(**settings)
    try:
        pm.logcdf(whole, 0.5)
    except NotImplementedError:
        options.setdefault("default_transform", transforms.Interval(lower, upper))
        return _truncated_by_density(block, prior, whole, options)
    return pm.Truncated(block.name, whole, lower=lower, upper=upper, **options)


def _truncated_by_density(block: Block, prior: Prior, whole: Any, options: dict[str, Any]) -> Any:
    """Truncate a family for which PyMC has no distribution function."""
    lower, upper = prior.support
    median = prior.quantile(np.full(block.shape, 0.5))
    constant = prior.log_density(median) - pm.logp(whole, median).eval(mode="FAST_COMPILE")

    def logp(value: Any, median: Any) -> Any:
        return pt.where(
            (value < lower) | (value > upper), -np.inf, pm.logp(whole, value) + constant
        )

    return pm.CustomDist(
        block.name,
        median,
        logp=logp,
        random=lambda median, rng, size: prior.quantile(rng.random(size)),
        support_point=lambda variable, size, median: median,
        class_name="Truncated",
        **options,
    )


def flat_variable(block: Block, likelihood: Likelihood, **options: Any) -> Any:
    """Add a variable that is flat over its range, and starts at a value in the data's units."""
    lower, upper = block.range.lower, block.range.upper
    start = starting_values(likelihood)[block.slots]
    if block.kind == "variance":
        start = np.where(start > 0, start, 0.1)
    if lower == 0:
        options.setdefault("default_transform", transforms.log)
    elif math.isfinite(lower):
        interval = transforms.Interval(lower, None if math.isinf(upper) else upper)
        options.setdefault("default_transform", interval)
    # With `initval` in place of a support point, PyMC could not compute the log-likelihood.
    return pm.CustomDist(
        block.name,
        (start * likelihood.units[block.slots]).reshape(block.shape),
        logp=lambda value, start: pt.where((value < lower) | (value > upper), -np.inf, 0.0),
        support_point=lambda variable, size, start: start,
        class_name="Flat",
        dims=tuple(block.axes) or None,
        **options,
    )
