"""From a user's named parameter values to a layout and a vector."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.attributes import Covariate, Groups
from ndar_bayes.data.networks.several import Networks
from ndar_bayes.data.seasons import read_cycle, season_codes, season_name
from ndar_bayes.equations.averages import Neighbours
from ndar_bayes.equations.laws import law_of
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.memory import as_label, read_half_lives
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import (
    INTERCEPT,
    LAGGED,
    OMEGA,
    OPTIONAL_LAGS,
    VARIANCE_SOURCES,
    Term,
    remembered,
)
from ndar_bayes.errors import NDARError, listing, number_between, one_of, warn
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

# The variable, any group and network, the lag or half-life, and any stage.
_LAGGED_NAME = re.compile(r"(\w+)\[(.*, )?(\d+(?:\.\d+)?)(?:, stage ([1-9]\d*))?\]")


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


def season_dummies(
    values: Mapping[str, float], cycles: Mapping[str, Any], periods: pd.Index
) -> Iterator[Covariate]:
    """Yield a dummy for each season that has an effect among the values. `cycles` are by option."""
    for block, given in cycles.items():
        labels = (name.removeprefix(f"{block}[") for name in values if name.startswith(f"{block}["))
        names = dict.fromkeys(label[:-1].rpartition(", ")[2] for label in labels)
        if (cycle := read_cycle(given, block)) is None:
            if names:
                raise NDARError(
                    f"params has effects of seasons. Name their cycle with <{block}>.",
                    **{block: ...},
                )
            continue
        codes = season_codes(cycle, periods).tolist()
        of_periods = np.array([season_name(cycle, code) for code in codes])
        # A short simulation may well miss some seasons.
        if len(codes) > 2 * len(set(codes)) and (absent := set(names) - set(of_periods)):
            warn(
                "unused seasons",
                f"No period falls in {listing(sorted(absent))}, so those effects are not used. The "
                f"seasons are {listing(dict.fromkeys(of_periods), 12)}.",
            )
        for name in names:
            yield Covariate(block, name, 1.0 * (of_periods == name)[None], True, 1.0)


def read_parameters(
    values: Mapping[str, float],
    networks: Networks,
    groups: Groups | None = None,
    covariates: Sequence[Covariate] = (),
    levels: bool = False,
) -> tuple[Layout, Array]:
    """Return the smallest layout that holds the values, and the vector in the user's units.

    A name without a node or group, such as "psi[1]", serves every node or group that has no value.
    """
    levels = one_of(levels, "levels", (False, True))
    specification = _specification(values, networks, groups)
    if levels:
        specification = replace(specification, switches=specification.switches | {"levels"})
    layout = Layout(specification, list(networks.nodes), groups, covariates)
    keys = []
    for block in layout.blocks.values():
        common = block.in_role().names
        keys += [
            name if name in values else common[at % len(common)]
            for at, name in enumerate(block.names)
        ]
    if unknown := sorted(set(values) - set(keys)):
        raise NDARError(
            f"params has unknown names: {listing(unknown)}. Use alpha[1], beta[1], omega, phi[1], psi[1], "
            "own_memory[20], alpha[1, stage 2] and so on, beta[USD, 1] for one node, and phi[sector, 1] "
            "for networks that have names. "
            "Values by group or for covariates need <groups>, <exog> or <exog_variance>.",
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
    values: Mapping[str, float], networks: Networks, groups: Groups | None
) -> Specification:
    """Return the specification with just the terms that are named."""
    named = (_lagged_term(name, networks) for name in values)
    variables = [*LAGGED, *OPTIONAL_LAGS, *(f"{source}_memory" for source in VARIANCE_SOURCES)]

    def place(term: Term) -> tuple[float, ...]:
        neighbours = term.neighbours or Neighbours(next(iter(networks.members)))
        network = list(networks.members).index(neighbours.network)
        return variables.index(term.name), network, term.lag, term.half_life, neighbours.stage

    terms = sorted(set(filter(None, named)), key=place)
    half_lives = read_half_lives(
        {
            source: list({term.half_life for term in terms if term.name == f"{source}_memory"})
            for source in VARIANCE_SOURCES
        }
    )
    stages = max((term.neighbours.stage for term in terms if term.neighbours), default=1)
    within_limit("lag", max([stages, *(term.lag for term in terms)]), "params")
    own = [node for node in networks.nodes if groups is None or str(node) not in groups.labels]
    for term in (INTERCEPT, OMEGA):
        if term.is_baseline or any(name.startswith(term.name) for name in values):
            terms.append(
                replace(term, by_node=any(f"{term.name}[{node}]" in values for node in own))
            )
    switches = {
        "leverage": any("leverage" in term.name for term in terms),
        "market": any("market" in term.name and term.equation == "variance" for term in terms),
    }
    return Specification(
        tuple(terms),
        law_of(values),
        half_lives=half_lives,
        switches=frozenset(name for name, is_on in switches.items() if is_on),
        stages=stages,
        intercept=next(
            ("node" if each.by_node else True for each in terms if each.name == INTERCEPT.name),
            False,
        ),
        networks=tuple(networks.members),
        varying=_varying(values, own) or False,
    )


def _varying(values: Mapping[str, float], nodes: Sequence[Any]) -> tuple[str, ...]:
    """Return the variables of which a value is given for one of the nodes, as in 'beta[USD, 1]'."""
    labels, found = set(map(str, nodes)), []
    for name in values:
        variable, _, index = name.partition("[")
        # A node's label may itself hold a comma.
        parts = index.split(", ")
        if any(", ".join(parts[:count]) in labels for count in range(1, len(parts))):
            found.append(variable)
    return tuple(dict.fromkeys(found))


def _lagged_term(name: str, networks: Networks) -> Term | None:
    """Return the lagged term that a parameter's name stands for, if any."""
    if not (match := _LAGGED_NAME.fullmatch(name)):
        return None
    variable, owners, lag, stage = match.groups("")
    source = variable.removesuffix("_memory")
    if source != variable and source in VARIANCE_SOURCES:
        term = remembered(source, as_label(float(lag)))
    elif variable in LAGGED | OPTIONAL_LAGS and lag.isdigit() and int(lag):
        term = replace((LAGGED | OPTIONAL_LAGS)[variable], lag=int(lag))
    else:
        return None
    if not term.is_network:
        return term
    fitting = [
        each for each in networks.members if not each or f", {owners}".endswith(f", {each}, ")
    ]
    return term.through(Neighbours(max(fitting, key=len), int(stage or 1))) if fitting else None
