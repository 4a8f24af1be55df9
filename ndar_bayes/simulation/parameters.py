"""From a user's named parameter values to a layout and a vector."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.equations.laws import law_of
from ndar_bayes.errors import NDARError, listing, number_between
from ndar_bayes.likelihood.layout import SOURCES, Layout
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.limits import within_limit
from ndar_bayes.network.attributes import Covariate, Groups

_LAGGED = re.compile(rf"({'|'.join(SOURCES)})\[(?:.*, )?([1-9]\d*)\]")


def flat_parameters(params: Any) -> dict[str, float]:
    """Return values by full name. A list under "psi" stands for "psi[1]", "psi[2]" and so on."""
    if not isinstance(params, Mapping | pd.Series):
        raise NDARError('params must map names to values, as in {"omega": 1, "psi[1]": 0.2}.')
    flat = {}
    for name, given in params.items():
        values = {str(name): given}
        if name in SOURCES:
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
    found = [match.groups() for name in values if (match := _LAGGED.fullmatch(name))]
    lags: dict[str, Any] = {
        block: tuple(sorted({int(lag) for name, lag in found if name == block}))
        for block in SOURCES
    }
    within_limit("lag", max((int(lag) for _, lag in found), default=0), "params")
    own = [node for node in nodes if groups is None or str(node) not in groups.labels]
    by_node = {
        name: any(f"{name}[{node}]" in values for node in own) for name in ("intercept", "omega")
    }
    specification = Specification(
        **lags,
        law=law_of(values),
        intercept="node"
        if by_node["intercept"]
        else any(name.startswith("intercept") for name in values),
        omega="node" if by_node["omega"] else "common",
    )
    layout, keys = Layout(specification, list(nodes), groups, covariates), []
    for block in layout.blocks.values():
        common = replace(
            block,
            axes={axis: labels for axis, labels in block.axes.items() if axis != block.varies_by},
        ).names
        keys += [
            name if name in values else common[at % len(common)]
            for at, name in enumerate(block.names)
        ]
    if unknown := sorted(set(values) - set(keys)):
        raise NDARError(
            f"params has unknown names: {listing(unknown)}. Use alpha[1], beta[1], omega, phi[1], psi[1] "
            "and so on. Values by group or for covariates need groups=, exog= or exog_variance=."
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
