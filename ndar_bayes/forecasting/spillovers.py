"""How a shock at one node moves the others.

Let M[t] be the response of the means to a unit shock, and Q[t] its square, element by element. A
shock of either sign is extra variance G[0] at its node. It raises the expected squares by
S[t] = sum of Q[t-s] G[s], and the variances by G[t] = sum of (phi[r] W + psi[r]) S[t-r].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.arrays import Array
from ndar_bayes.data.labels import position_of
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.limits import within_limit

KINDS = ("mean", "variance")
_MOST_ROWS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Spillovers(Displayed):
    """Responses to a shock, which have no units.

    Attributes
    ----------
    source
        The node that is shocked.
    mean, variance : DataFrame, steps x nodes
        A shock of size d moves each mean by d times the first, and each expected conditional
        variance by d squared times the second.
    influence : DataFrame, one row a node
        The most influential first. `mean` and `variance` sum, over all steps and nodes, what a
        shock there does through the network. A posterior adds `_lower` and `_upper` of each.
    notes : tuple of str
    calibrated : bool
        Whether the estimates are a calibrated posterior's.
    """

    source: Any
    mean: pd.DataFrame
    variance: pd.DataFrame
    influence: pd.DataFrame
    notes: tuple[str, ...] = ()
    _draws: Array | None = None
    calibrated: bool = False

    def bands(
        self, kind: str = "variance", total: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper 95% credible limits of `mean` or `variance`.

        With `total`, they are those of the sum over all nodes but the source, in one column.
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
        """Return the ranking of nodes by influence."""
        shown = self.influence.head(_MOST_ROWS)
        facts = {
            "Table": f"the top {len(shown)} of {len(self.influence):,} nodes, over {len(self.mean)} steps"
        }
        return Summary(
            "Influence through the network", self.influence, facts, self.notes, display=shown
        )


class _System:
    """The linear recursions at one parameter vector."""

    def __init__(
        self, layout: Layout, theta: Array, weights: sparse.csr_array, horizon: int
    ) -> None:
        self.horizon = horizon
        self.lags: dict[str, list[tuple[int, Any]]] = {kind: [] for kind in KINDS}
        for kind in KINDS:
            for slots, lag, (series, average) in layout.linear_terms(kind, "Spillovers"):
                matrix = average.matrix(weights) * (series.share * theta[slots, None])
                self.lags[kind].append((lag, sparse.csr_array(matrix)))
        # Without links the responses stay diagonal, and are cheap as sparse matrices.
        identity = sparse.eye_array(weights.shape[0], format="csr")
        self.means = [identity.toarray() if weights.nnz else identity]
        for step in range(1, horizon + 1):
            terms = (matrix @ self.means[past] for past, matrix in self._reaching("mean", step))
            self.means.append(sum(terms, 0.0 * self.means[0]))
        self.squares = [mean * mean for mean in self.means]

    def _reaching(self, kind: str, step: int) -> list[tuple[int, Any]]:
        """Return the earlier steps that act on this one, each with its matrix."""
        return [(step - lag, matrix) for lag, matrix in self.lags[kind] if lag <= step]

    def responses(self, source: int) -> Array:
        """Return the (2, steps, nodes) responses of mean and variance to a shock at one node."""
        shock = np.zeros(self.means[0].shape[0])
        shock[source] = 1.0
        variances, squares = [shock], []
        for step in range(1, self.horizon + 1):
            squares.append(
                sum(self.squares[step - 1 - past] @ variances[past] for past in range(step))
            )
            terms = (matrix @ squares[past] for past, matrix in self._reaching("variance", step))
            variances.append(sum(terms, 0.0 * shock))
        return np.array([[mean @ shock for mean in self.means[1:]], variances[1:]])

    def totals(self) -> Array:
        """Return the (2, nodes) sums of `responses` for every source at once, by transposing."""
        ones = np.ones(self.means[0].shape[0])
        variances: list[Any] = [ones]
        squares: list[Any] = []
        for step in range(1, self.horizon + 1):
            terms = (variances[past] @ matrix for past, matrix in self._reaching("variance", step))
            squares.append(sum(terms, 0.0 * ones))
            variances.append(
                sum(squares[past] @ self.squares[step - 1 - past] for past in range(step))
            )
        return np.array([sum(ones @ mean for mean in self.means[1:]), sum(variances[1:])])


def spillovers(
    likelihood: Likelihood, theta: Array, draws: Array | None, source: Any, horizon: int
) -> Spillovers:
    """Compute the responses at `theta`, and over (draws, parameters) if there are any."""
    layout, network = likelihood.layout, likelihood.observations.network
    nodes, weights = network.nodes, network.weights
    within_limit(
        "values", 4 * (horizon + 1) * len(nodes) ** 2, "Spillovers between all pairs of nodes"
    )

    def solve(values: Array) -> tuple[_System, Array]:
        system = _System(layout, values, weights, horizon)
        unlinked = _System(layout, values, sparse.csr_array(weights.shape), horizon)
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
