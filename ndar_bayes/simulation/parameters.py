"""From a user's named parameter values to a layout and a vector."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.data.attributes import Covariate, Groups
from ndar_bayes.equations.laws import law_of
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.memory import read_half_lives
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import (
    INTERCEPT,
    LAGGED,
    OMEGA,
    OPTIONAL_LAGS,
    VARIANCE_SOURCES,
    remembered,
)
from ndar_bayes.errors import NDARError, listing, number_between
from ndar_bayes.limits import within_limit

_NAME_AND_LAG = re.compile(r"(\w+)\[(?:.*, )?([1-9]\d*)\]")
_SOURCE_AND_HALF_LIFE = re.compile(r"(\w+)_memory\[(?:.*, )?(\d+(?:\.\d+)?)\]")


def flat_parameters(params: Any) -> dict[str, float]:
    """Return values by full name. A list under "psi" stands for "psi[1]", "psi[2]" and so on."""
    if not isinstance(params, Mapping | pd.Series):
        raise NDARError('params must map names to values, as in {"omega": 1, "psi[1]": 0.2}.')
    flat = {}
    for name, given in params.items():
        values = {str(name): given}
        if name in LAGGED | OPTIONAL_LAGS:
            values = {
                f"{name}[{lag}]": value for lag, value in enumerate(np.ravel(given).tolist(), 1)
            }
        for key, value in values.items():
            if key in flat:
                raise NDARError(f"params gives {key} twice. Keep one.")
            flat[key] = number_between(value, key, -math.inf)
    return flat


def read_parameters(
    values: Mapping[str, float],
    nodes: pd.Index,
    groups: Groups | None = None,
    covariates: Sequence[Covariate] = (),
) -> tuple[Layout, Array]:
    """Return the smallest layout that holds the values, and the vector in the user's units.

    A name without a node or group, such as "psi[1]", serves every node or group that has no value.
    """
    layout = Layout(_specification(values, nodes, groups), list(nodes), groups, covariates)
    keys = []
    for block in layout.blocks.values():
        common = replace(block, axes=block.common_axes).names
        keys += [
            name if name in values else common[at % len(common)]
            for at, name in enumerate(block.names)
        ]
    if unknown := sorted(set(values) - set(keys)):
        raise NDARError(
            f"params has unknown names: {listing(unknown)}. Use alpha[1], beta[1], omega, phi[1], psi[1], "
            "own_memory[20] and so on. Values by group or for covariates need <groups>, <exog> or "
            "<exog_variance>.",
            groups=...,
            exog=...,
            exog_variance=...,
        )
    if missing := [name for name, key in zip(layout.names, keys, strict=True) if key not in values]:
        raise NDARError(f"params lacks {listing(missing)}. Give it a value.")
    theta = np.array([values[key] for key in keys])
    closed = (layout.kinds == "variance") & ~layout.logged
    for slot, name in enumerate(keys):
        if not closed[slot]:
            number_between(values[name], name, layout.lower[slot], layout.upper[slot])
        elif theta[slot] < 0:
            raise NDARError(f"{name} is {theta[slot]:g}, but a variance term cannot be negative.")
    return layout, theta


def _specification(
    values: Mapping[str, float], nodes: pd.Index, groups: Groups | None
) -> Specification:
    """Return the specification with just the terms that are named."""
    lagged = LAGGED | OPTIONAL_LAGS
    matches = filter(None, map(_NAME_AND_LAG.fullmatch, values))
    lags = sorted({(match[1], int(match[2])) for match in matches if match[1] in lagged})
    within_limit("lag", max((lag for _, lag in lags), default=0), "params")
    terms = [
        replace(term, lag=lag)
        for term in lagged.values()
        for name, lag in lags
        if name == term.name
    ]
    memories = list(filter(None, map(_SOURCE_AND_HALF_LIFE.fullmatch, values)))
    half_lives = read_half_lives(
        {
            name: list({float(match[2]) for match in memories if match[1] == name})
            for name in VARIANCE_SOURCES
        }
    )
    terms += [remembered(name, each) for name in half_lives for each in half_lives[name]]
    own = [node for node in nodes if groups is None or str(node) not in groups.labels]
    for term in (INTERCEPT, OMEGA):
        if term.is_baseline or any(name.startswith(term.name) for name in values):
            terms.append(
                replace(term, by_node=any(f"{term.name}[{node}]" in values for node in own))
            )
    return Specification(
        tuple(terms),
        law_of(values),
        half_lives=half_lives,
        leverage=any("leverage" in term.name for term in terms),
        market=any("market" in term.name for term in terms),
    )
