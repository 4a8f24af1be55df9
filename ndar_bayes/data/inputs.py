"""A user's groups, covariates and cells, set on the matched data."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.data.attributes import ARGUMENTS, Covariate, read_covariates, read_groups
from ndar_bayes.data.observations import Observations
from ndar_bayes.errors import NDARError


def with_attributes(observations: Observations, given: dict[str, Any]) -> Observations:
    """Set those of the groups and the two kinds of covariate that are named in `given`."""
    periods, nodes = observations.periods, observations.nodes
    covariates: list[Covariate] = []
    for block, argument in ARGUMENTS.items():
        if argument in given:
            covariates += read_covariates(given[argument], block, periods, nodes)
        else:
            covariates += [each for each in observations.covariates if each.block == block]
    groups = read_groups(given["groups"], nodes) if "groups" in given else observations.groups
    return replace(observations, groups=groups, covariates=tuple(covariates))


def cell_mask(cells: Any, observations: Observations) -> Array | None:
    """Return the chosen cells as (nodes, periods), or None for no restriction."""
    if cells is None:
        return None
    if not isinstance(cells, pd.DataFrame) or any(dtype.kind != "b" for dtype in cells.dtypes):
        raise NDARError("cells must be a periods x nodes DataFrame of bool, like model.cells.")
    aligned = cells.rename(columns=str).reindex(
        index=observations.periods, columns=observations.nodes.map(str), fill_value=False
    )
    mask = aligned.to_numpy(dtype=bool).T
    if not mask.any():
        raise NDARError("cells selects no cell of the data. Give it the data's periods and nodes.")
    return mask
