"""The responses to a shock at one node, and the ranking of the nodes by their influence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import position_of
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.forecasting.responses import KINDS, MOST_DENSE, Responses
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

_INFLUENTIAL_NODES_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Spillovers(Displayed):
    """The responses to a shock at one node, from a result's `spillovers`. They have no units.

    Attributes
    ----------
    source : label
        The node that is shocked.
    mean, variance : DataFrame, steps x nodes
        A shock of size d changes each node's mean by d times `mean`, and its expected conditional variance
        by d squared times `variance`.
    influence : DataFrame, one row a node
        The effect that a shock at each node has through the network, summed over all steps and nodes, in
        the columns `mean` and `variance`. The most influential node is first. A posterior adds the 95%
        limits of each, in columns that end in `_lower` and `_upper`.
    notes : tuple of str
        The verdict and any warnings, as the summary prints them.
    calibrated : bool
        Whether the estimates come from a calibrated posterior.
    verdict : str
        Whether this network matters more than a shuffled one, according to a placebo test.
    """

    source: Any
    mean: pd.DataFrame
    variance: pd.DataFrame
    influence: pd.DataFrame
    notes: tuple[str, ...] = ()
    _draws: Array | None = None
    calibrated: bool = False
    verdict: str = ""

    def bands(
        self, kind: str = "variance", total: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the 95% credible limits of the responses. They need a posterior.

        Parameters
        ----------
        kind : {"variance", "mean"}
            Which response.
        total : bool, default False
            Whether to give the limits of the sum over all nodes but the source, in one column, "others".

        Returns
        -------
        lower, upper : DataFrame, steps x nodes
        """
        if self._draws is None:
            raise NDARError("Credible bands need a posterior. Use model.sample().spillovers().")
        draws, columns = self._draws[:, KINDS.index(one_of(kind, "kind", KINDS))], self.mean.columns
        if total:
            others = np.arange(len(columns)) != columns.get_loc(self.source)
            draws, columns = draws[..., others].sum(axis=2, keepdims=True), pd.Index(["others"])
        lower, upper = (
            pd.DataFrame(ends, self.mean.index, columns)
            for ends in np.quantile(draws, [0.025, 0.975], axis=0)
        )
        return lower, upper

    def summary(self) -> Summary:
        """Summarise the ranking of the nodes by influence.

        Returns
        -------
        Summary
            Its `table` is `influence`, of which the first ten rows are printed.
        """
        shown = self.influence.head(_INFLUENTIAL_NODES_SHOWN)
        facts = {
            "Table": f"the top {len(shown)} of {len(self.influence):,} nodes, over {len(self.mean)} steps"
        }
        return Summary(
            "Influence through the network", self.influence, facts, self.notes, display=shown
        )


def spillovers(
    likelihood: Likelihood,
    theta: Array,
    draws: Array | None,
    source: Any,
    horizon: int,
    column: int,
) -> Spillovers:
    """Compute the responses at `theta`, and over (draws, parameters) if there are any.

    The networks are those of the period at the position `column`.
    """
    layout, networks = likelihood.layout, likelihood.observations.networks_at(column)
    nodes = networks.nodes
    within_limit(
        "values", 4 * (horizon + 1) * len(nodes) * min(len(nodes), MOST_DENSE), "Spillovers"
    )

    def solve(values: Array) -> tuple[Responses, Array]:
        system = Responses(layout, values, networks, horizon)
        unlinked = Responses(layout, values, networks.unlinked, horizon)
        return system, system.totals() - unlinked.totals()

    system, totals = solve(theta)
    ranking = np.lexsort((-np.abs(totals[0]), -totals[1]))
    position = ranking[0] if source is None else position_of(source, nodes)
    steps = pd.RangeIndex(1, horizon + 1, name="step")
    mean, variance = (pd.DataFrame(part, steps, nodes) for part in system.responses(position))
    influence, responses = pd.DataFrame(totals.T, nodes.rename("node"), list(KINDS)), None
    if draws is not None:
        found = [(each.responses(position), sums) for each, sums in map(solve, draws)]
        responses = np.array([each for each, _ in found])
        ends = np.quantile([sums for _, sums in found], [0.025, 0.975], axis=0)
        for row, kind in enumerate(KINDS):
            influence[f"{kind}_lower"], influence[f"{kind}_upper"] = ends[:, row]
        influence = influence[sorted(influence.columns)]
    return Spillovers(nodes[position], mean, variance, influence.iloc[ranking], (), responses)
