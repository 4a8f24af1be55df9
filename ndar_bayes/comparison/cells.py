"""Checking that models use the same observations, and restricting them so that they do."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, warn
from ndar_bayes.model.model import NDAR
from ndar_bayes.support.arrays import Array


def _used(model: NDAR) -> pd.DataFrame:
    """Return the values in the likelihood, in an order that does not depend on the columns'."""
    frame = model.data.where(model.cells).rename(columns=str).sort_index(axis=1)
    return frame.dropna(how="all").dropna(axis=1, how="all")


def require_same_cells(models: Mapping[str, NDAR]) -> None:
    """Refuse models whose likelihoods are not of the same values under the same labels."""
    (first_name, first), *others = models.items()
    reference = _used(first)
    for name, model in others:
        frame, pair = _used(model), f"{first_name!r} and {name!r}"
        ours, theirs = reference.align(frame, join="inner")
        both = (ours.notna() & theirs.notna()).to_numpy()
        if not both.any() or not np.allclose(
            ours.to_numpy()[both], theirs.to_numpy()[both], 1e-10, 0
        ):
            raise NDARError(
                f"{pair} were fitted to different data: their labels, values or units differ, so "
                "their scores cannot be compared. Fit both to the same panel."
            )
        if not both.sum() == first.nobs == model.nobs or not frame.index.equals(reference.index):
            raise NDARError(
                f"{pair} were fitted to different observations ({first.nobs:,} and {model.nobs:,}), so "
                "their scores cannot be compared. Use ndar.compare_orders(data, network, orders) for "
                "different orders, or ndar.compare_models for any models. Both restrict the models to the "
                "same observations."
            )


def on_shared_cells(models: Mapping[str, NDAR]) -> dict[str, NDAR]:
    """Restrict every model to the observations that all of them can use."""
    shared, *others = (model.cells.rename(columns=str) for model in models.values())
    for cells in others:
        shared = shared & cells.reindex(
            index=shared.index, columns=shared.columns, fill_value=False
        )
    if not (count := int(shared.to_numpy().sum())):
        raise NDARError(
            "The models have no observation in common. Build all of them on the same panel."
        )
    nodes = int(shared.any().sum())
    if nodes < (most := max(int(model.cells.any().sum()) for model in models.values())):
        warn(
            "shared nodes",
            f"The models are compared on the {nodes:,} nodes that all of them use, of up to "
            f"{most:,}. Pass <isolated> to keep nodes that a network leaves without neighbours.",
            isolated="keep",
        )
    restricted = {
        name: model if model.nobs == count else model.replace(cells=shared)
        for name, model in models.items()
    }
    if any(len(restricted[name].network) < len(models[name].network) for name in models):
        # The restriction left a node too few observations for its own parameters.
        return on_shared_cells(restricted)
    require_same_cells(restricted)
    return restricted


def cell_order(model: NDAR) -> Array:
    """Return the permutation that sorts scores by observation by period and then node label."""
    periods, nodes = np.nonzero(model.problem.likelihood.mask.T)
    ranks = np.argsort(np.argsort(model.network.nodes.map(str).to_numpy()))
    return np.lexsort((ranks[nodes], periods))
