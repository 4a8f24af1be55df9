"""From a user's named parameter values to a layout and a vector."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing, number_between
from ndar_bayes.likelihood.layout import SOURCES, Layout
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.limits import within_limit

_LAGGED = re.compile(rf"({'|'.join(SOURCES)})\[([1-9]\d*)\]")


def flat_parameters(params: Any) -> dict[str, float]:
    """Return values by full name. A list under "psi" stands for "psi[1]", "psi[2]", ..."""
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


def read_parameters(values: Mapping[str, float], nodes: int) -> tuple[Layout, Array]:
    """Return the smallest layout that holds the values, and the vector in the user's units."""
    found = [match.groups() for name in values if (match := _LAGGED.fullmatch(name))]
    lags = {
        block: tuple(sorted(int(lag) for name, lag in found if name == block)) for block in SOURCES
    }
    within_limit("lag", max((int(lag) for _, lag in found), default=0), "params")
    errors = "t" if "nu" in values else "normal"
    layout = Layout(Specification(**lags, errors=errors, common_shock="rho" in values), nodes)
    if unknown := [name for name in values if name not in layout.names]:
        raise NDARError(
            f"params has unknown names: {listing(unknown)}. Use alpha[1], beta[1], omega, phi[1], "
            "psi[1] and so on, with nu and rho where they apply."
        )
    if missing := [name for name in layout.names if name not in values]:
        raise NDARError(f"params lacks {listing(missing)}. Give it a value.")
    theta = np.array([values[name] for name in layout.names])
    closed = (layout.kinds == "variance") & ~layout.among("omega")
    for slot, name in enumerate(layout.names):
        if not closed[slot]:
            number_between(values[name], name, layout.lower[slot], layout.upper[slot])
        elif theta[slot] < 0:
            raise NDARError(f"{name} is {theta[slot]:g}, but a variance term cannot be negative.")
    return layout, theta
