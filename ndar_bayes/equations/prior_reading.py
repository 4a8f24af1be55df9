"""Priors as users write them: in PyMC, PreliZ or pymc-extras. Only PyMC is imported, if needed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ndar_bayes.equations.families import FAMILIES
from ndar_bayes.equations.prior import Prior, is_flat
from ndar_bayes.errors import NDARError

_NAMES = {name.lower(): name for name in (*FAMILIES, "TruncatedNormal")}
_NAMES |= {"invgamma": "InverseGamma", "t": "StudentT"}
_CHECKED = np.array([[0.2], [0.5], [0.9]])


def read_priors(given: Any) -> dict[str, Prior]:
    """Turn a user's `priors=` into `Prior` objects."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise NDARError(
            "priors must map names to priors, as in {'alpha': Prior('Normal', sigma=1)}."
        )
    return {name: as_prior(prior, name) for name, prior in given.items()}


def as_prior(given: Any, name: str) -> Prior:
    """Accept a `Prior`, its dictionary, or another library's distribution with fixed parameters."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, Mapping) and "distribution" in given:
        return Prior(**given)
    prior = None
    if hasattr(given, "owner"):
        prior = _from_pymc(given)
    elif hasattr(given, "params_dict"):
        prior = _from_preliz(given)
    elif hasattr(given, "create_variable") and not getattr(given, "transform", True):
        prior = _from_call(given.distribution, given.parameters)
    if prior is None:
        raise NDARError(
            f"The prior for {name} is not understood. Give one of PyMC's continuous families with "
            "numbers for parameters, as in Prior('Normal', sigma=1) or pm.Normal.dist(0, 1). For any "
            "other, such as a mixture or a hierarchy, build a PyMC model around model.pymc_moments."
        )
    return prior


def _from_call(family: str, parameters: Mapping[str, Any]) -> Prior | None:
    """Let PyMC read the arguments, since it knows each family's other ways to state them."""
    import pymc as pm

    try:
        numbers = {
            key: np.asarray(value, float) for key, value in parameters.items() if value is not None
        }
        variable = getattr(pm, family).dist(**numbers)
    except (AttributeError, TypeError, ValueError):
        return None
    return _from_pymc(variable)


def _from_preliz(given: Any) -> Prior | None:
    family = type(given).__name__
    if given.params_dict is None:
        return None
    if family == "Truncated":
        return _cut_off(_from_preliz(given.dist), given.lower, given.upper)
    parameters = dict(given.params_dict)
    # PreliZ takes this family's scale, and PyMC its rate.
    if family == "AsymmetricLaplace":
        parameters["b"] = 1.0 / parameters["b"]
    prior = _from_call(family, parameters)
    if prior is None:
        return None
    points = prior.quantile(_CHECKED)
    return (
        prior if np.allclose(given.logpdf(points), prior.log_density(points), atol=1e-4) else None
    )


def _cut_off(whole: Prior | None, lower: Any, upper: Any) -> Prior | None:
    if whole is None or np.unique(lower).size > 1 or np.unique(upper).size > 1:
        return None
    settings, (lowest, highest) = whole.to_dict(), whole.support
    if np.max(lower) > lowest:
        settings["lower"] = np.max(lower)
    if np.max(upper) < highest:
        settings["upper"] = np.max(upper)
    # Moving a triangle's ends would change its shape.
    if settings["distribution"] == "Triangular" and settings != whole.to_dict():
        return None
    return Prior(**settings)


def _from_pymc(variable: Any) -> Prior | None:
    """Read a distribution's family and constants, and keep the reading whose density agrees."""
    import pymc as pm
    from pymc.pytensorf import rvs_in_graph

    def number(tensor: Any) -> Any:
        return np.squeeze(tensor.eval(mode="FAST_COMPILE"))

    operator: Any = getattr(variable.owner, "op", None)
    if operator is None or rvs_in_graph(variable.owner.inputs):
        return None
    if hasattr(operator, "base_rv_op"):
        *inputs, lower, upper = variable.owner.inputs
        whole = operator.base_rv_op.make_node(*inputs).default_output()
        return _cut_off(_from_pymc(whole), number(lower), number(upper))
    label = str(getattr(operator, "name", "")).replace("_", "").lower()
    family = _NAMES.get(label) or _NAMES.get(type(operator).__name__.lower())
    if family is None:
        return None
    values = [number(each) for each in operator.dist_params(variable.owner)]
    names = [*FAMILIES[family.removeprefix("Truncated")].parameters]
    names += ["lower", "upper"] if family == "TruncatedNormal" else []
    # PyMC's operator has a location before these families' scale, or keeps the scale for their rate.
    if family == "HalfNormal":
        values = values[-1:]
    if family in ("Gamma", "Exponential"):
        values[-1] = 1.0 / values[-1]
    prior = Prior(family, **dict(zip(names, values, strict=False)))
    if is_flat(prior):
        return prior
    points = prior.quantile(_CHECKED)
    theirs = pm.logp(variable, points).eval(mode="FAST_COMPILE")
    return prior if np.allclose(theirs, prior.log_density(points), atol=1e-5) else None
