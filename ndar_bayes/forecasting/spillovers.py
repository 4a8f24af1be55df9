"""How a shock at one node moves the others.

Let M[t] be the response of the means to a unit shock, and Q[t] its square, element by element. A
shock of either sign is extra variance G[0] at its node. It raises the expected squares by
S[t] = sum of Q[t-s] G[s], and the variances by G[t] = sum of (phi[r] W + psi[r]) S[t-r], and
likewise through the other terms of the variance. For levels, Q[t] is the square of M[t] - M[t-1].
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import position_of
from ndar_bayes.data.networks.several import Networks
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

KINDS = ("mean", "variance")
_INFLUENTIAL_NODES_SHOWN = 10
# Beyond this many nodes, a response under this share of the shock is left out of the squares.
_MOST_DENSE, _NEGLIGIBLE_RESPONSE = 200, 1e-4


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


def _mean_lags(layout: Layout, theta: Array, networks: Networks) -> dict[int, sparse.csr_array]:
    """Return the (nodes, nodes) matrix of the mean at each of its lags."""
    lags: dict[int, Any] = {}
    for slots, term, source in layout.linear_terms("mean", "Spillovers"):
        links, everyone = source.average.weights(networks)
        subject = "Spillovers through the average of all other nodes"
        within_limit("edges", len(slots) ** 2 * bool(everyone), subject)
        matrix = sparse.csr_array(links.toarray() + everyone) if everyone else links.copy()
        matrix.data *= np.repeat(theta[slots], np.diff(matrix.indptr))
        lags[term.lag] = lags[term.lag] + matrix if term.lag in lags else matrix
    return lags


def _propagated(start: Array, lags: dict[int, Any], steps: int) -> list[Array]:
    """Return a (nodes,) vector's path through the mean's recursion, from step 0."""
    path = [start]
    for step in range(1, steps + 1):
        path.append(
            sum((each @ path[step - lag] for lag, each in lags.items() if lag <= step), 0.0 * start)
        )
    return path


def mean_responses(
    layout: Layout, theta: Array, networks: Networks, steps: int, negligible: float = 0.0
) -> list[Any]:
    """Return M[0] to M[steps], each (nodes, nodes): column j is the response to a shock at node j.

    With `negligible`, smaller entries are dropped, and the matrices are sparse.
    """
    lags = _mean_lags(layout, theta, networks)
    # Without links the responses stay diagonal, and are cheap as sparse matrices.
    is_linked = networks.union.edge_count and any(
        term.is_network for term in layout.terms[: layout.mean_terms]
    )
    is_linked = is_linked or layout.specification.market_mean
    identity = sparse.eye_array(len(networks.nodes), format="csr")
    means = [identity.toarray() if is_linked and not negligible else identity]
    for step in range(1, steps + 1):
        terms = (matrix @ means[step - lag] for lag, matrix in lags.items() if lag <= step)
        means.append(sum(terms, 0.0 * means[0]))
        if negligible:
            means[-1].data[np.abs(means[-1].data) < negligible] = 0.0
            means[-1].eliminate_zeros()
            within_limit("edges", steps * means[-1].nnz, "Spillovers between the nodes")
    return means


class _System:
    """The linear recursions at one parameter vector."""

    def __init__(self, layout: Layout, theta: Array, networks: Networks, horizon: int) -> None:
        self.horizon = horizon
        self.nodes, self.lags = len(networks.nodes), _mean_lags(layout, theta, networks)
        # Only the squares need whole matrices, and there a small response counts for next to nothing.
        negligible = _NEGLIGIBLE_RESPONSE * (self.nodes > _MOST_DENSE)
        means = mean_responses(layout, theta, networks, horizon, negligible)
        if layout.specification.levels:
            means = [means[0], *(after - before for before, after in pairwise(means))]
        self.squares = [mean * mean for mean in means]
        # For each source: its average, and its (lags, nodes) coefficients for a shock of either sign.
        self.sources = [
            (source.average.weights(networks), source.series.share * slopes)
            for source, slopes in layout.lag_weights(
                "variance", theta, horizon, "Spillovers"
            ).items()
        ]

    def responses(self, source: int) -> Array:
        """Return the (2, steps, nodes) responses of mean and variance to a shock at one node."""
        variances = np.zeros((self.horizon + 1, self.nodes))
        variances[0, source] = 1.0
        for step in range(self.horizon):
            square = np.sum(
                [self.squares[step - past] @ variances[past] for past in range(step + 1)], axis=0
            )
            for weights, slopes in self.sources:
                variances[step + 1 :] += slopes[: self.horizon - step] * weights.of(square)
        return np.array([_propagated(variances[0], self.lags, self.horizon)[1:], variances[1:]])

    def totals(self) -> Array:
        """Return the (2, nodes) sums of `responses` for every source at once, by transposing."""
        variances = np.ones((self.horizon + 1, self.nodes))
        squares = np.zeros(variances.shape)
        transposed = [(weights.transposed(), slopes) for weights, slopes in self.sources]
        backwards = [square.T for square in self.squares]
        for step in range(1, self.horizon + 1):
            for weights, slopes in transposed:
                squares[step] += weights.of(np.sum(slopes[:step] * variances[:step][::-1], axis=0))
            variances[step] = sum(
                backwards[step - past] @ squares[past] for past in range(1, step + 1)
            )
        lags = {lag: matrix.T for lag, matrix in self.lags.items()}
        means = np.sum(_propagated(variances[0], lags, self.horizon)[1:], axis=0)
        return np.array([means, variances[1:].sum(axis=0)])


def spillovers(
    likelihood: Likelihood, theta: Array, draws: Array | None, source: Any, horizon: int
) -> Spillovers:
    """Compute the responses at `theta`, and over (draws, parameters) if there are any."""
    layout, networks = likelihood.layout, likelihood.observations.networks
    nodes = networks.nodes
    within_limit(
        "values", 4 * (horizon + 1) * len(nodes) * min(len(nodes), _MOST_DENSE), "Spillovers"
    )

    def solve(values: Array) -> tuple[_System, Array]:
        system = _System(layout, values, networks, horizon)
        unlinked = _System(layout, values, networks.unlinked, horizon)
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
