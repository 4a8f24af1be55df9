"""How a shock at one node moves the others.

Let M[t] be the response of the means to a unit shock, and Q[t] its square, element by element. A
shock of either sign is extra variance G[0] at its node. It raises the expected squares by
S[t] = sum of Q[t-s] G[s], and the variances by G[t] = sum of (phi[r] W + psi[r]) S[t-r], and
likewise through the other terms of the variance. For levels, Q[t] is the square of M[t] - M[t-1].
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ndar_bayes.data.networks.several import Networks
from ndar_bayes.equations.layout import Layout
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

KINDS = ("mean", "variance")
# Beyond this many nodes, a response under this share of the shock is left out of the squares.
MOST_DENSE, _NEGLIGIBLE_RESPONSE = 200, 1e-4
# A dense product takes about a twentieth of the time for each entry that a sparse one does.
_DENSE_SHARE = 0.05


def _mean_lags(layout: Layout, theta: Array, networks: Networks) -> dict[int, Any]:
    """Return the (nodes, nodes) matrix of the mean at each of its lags. A large panel's are sparse."""
    lags: dict[int, Any] = {}
    for slots, term, source in layout.linear_terms("mean", "Spillovers"):
        links, everyone = source.average.weights(networks)
        subject = "Spillovers through the average of all other nodes"
        within_limit("edges", len(slots) ** 2 * bool(everyone), subject)
        if len(slots) <= MOST_DENSE:
            matrix = theta[slots, None] * (links.toarray() + everyone)
        else:
            matrix = sparse.csr_array(links.toarray() + everyone) if everyone else links.copy()
            matrix.data *= np.repeat(theta[slots], np.diff(matrix.indptr))
        lags[term.lag] = lags[term.lag] + matrix if term.lag in lags else matrix
    return lags


def _dense_if_faster(matrix: Any) -> Any:
    is_full = sparse.issparse(matrix) and matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2
    return matrix.toarray() if is_full else matrix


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

    With `negligible`, which is for large panels, smaller entries are dropped and the matrices are sparse.
    """
    lags = _mean_lags(layout, theta, networks)
    # Without links the responses stay diagonal, and are cheap as sparse matrices.
    is_linked = networks.union.edge_count and any(
        term.is_network for term in layout.terms[: layout.mean_terms]
    )
    is_small = len(networks.nodes) <= MOST_DENSE
    is_dense = is_small or ((is_linked or layout.specification.market_mean) and not negligible)
    means: list[Any] = [
        np.eye(len(networks.nodes))
        if is_dense
        else sparse.eye_array(len(networks.nodes), format="csr")
    ]
    if is_dense:
        lags = {lag: _dense_if_faster(matrix) for lag, matrix in lags.items()}
    for step in range(1, steps + 1):
        terms = (matrix @ means[step - lag] for lag, matrix in lags.items() if lag <= step)
        means.append(sum(terms, 0.0 * means[0]))
        if negligible:
            means[-1].data[np.abs(means[-1].data) < negligible] = 0.0
            means[-1].eliminate_zeros()
            within_limit("edges", steps * means[-1].nnz, "Spillovers between the nodes")
    return means


class Responses:
    """The linear recursions at one parameter vector."""

    def __init__(
        self, layout: Layout, theta: Array, networks: Networks, horizon: int, exact: bool = False
    ) -> None:
        self.horizon = horizon
        self.nodes, self.lags = len(networks.nodes), _mean_lags(layout, theta, networks)
        # Only the squares need whole matrices, and there a small response counts for next to nothing.
        negligible = _NEGLIGIBLE_RESPONSE * (self.nodes > MOST_DENSE and not exact)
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

    def variances(self, shocks: Array) -> Array:
        """Return G[0] to G[horizon], (1 + steps, nodes, columns), for (nodes, columns) extra variances."""
        variances = np.zeros((self.horizon + 1, *shocks.shape))
        variances[0] = shocks
        for step in range(self.horizon):
            square = variances[step].copy()
            for past in range(step):
                square += self.squares[step - past] @ variances[past]
            for weights, slopes in self.sources:
                averaged = weights.of(square)
                for lag in np.flatnonzero(slopes[: self.horizon - step].any(axis=1)):
                    variances[step + 1 + lag] += slopes[lag, :, None] * averaged
        return variances

    def responses(self, source: int) -> Array:
        """Return the (2, steps, nodes) responses of mean and variance to a shock at one node."""
        shock = 1.0 * (np.arange(self.nodes) == source)
        variances = self.variances(shock[:, None])[1:, :, 0]
        return np.array([_propagated(shock, self.lags, self.horizon)[1:], variances])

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


def impulse_responses(
    layout: Layout, theta: Array, networks: Networks, count: int, kind: str
) -> list[Any]:
    """Return the first `count` of M or of G from step 0, each (nodes, nodes), dense or sparse."""
    if kind == "mean" or count == 1:
        found = mean_responses(layout, theta, networks, count - 1)
    else:
        system = Responses(layout, theta, networks, count - 1, exact=True)
        found = list(system.variances(np.eye(system.nodes)))
    return found
