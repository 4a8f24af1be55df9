"""Priors as PyMC's variables. Importing this imports PyMC."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from ndar_bayes.equations.layout import Block
from ndar_bayes.equations.prior import Prior
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.search import starting_values


def variable(block: Block, prior: Prior, replaced: Mapping[str, Any], **options: Any) -> Any:
    """Add a variable to the open model. `replaced` holds tensors for any of the prior's settings."""
    options["dims"] = tuple(block.axes) or None
    settings = prior.to_dict()
    family = settings.pop("distribution")
    if family == "Uniform":
        return pm.Uniform(block.name, **settings, **options)
    limits = {side: settings.pop(side) for side in ("lower", "upper") if side in settings}
    settings = {key: replaced.get(key, np.squeeze(value)) for key, value in settings.items()}
    if not limits:
        return getattr(pm, family)(block.name, **settings, **options)
    # The family's own limit is repeated, because a truncated variable is transformed by these alone.
    lower, upper = (None if math.isinf(limit) else limit for limit in prior.support)
    whole = getattr(pm, family).dist(**settings)
    return pm.Truncated(block.name, whole, lower=lower, upper=upper, **options)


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
