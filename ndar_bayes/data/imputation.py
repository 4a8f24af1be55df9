"""Filling the gaps in residuals so that the nodes keep their correlations.

This is imputation by chained equations (van Buuren 2007). Each node z with gaps is regressed on other
nodes x, over the periods in which it is observed. A gap in period t then gets

    z[t] = b' x[t] + e[s],

where e[s] is the regression's residual in an observed period s in which x was about as large as in t.
That keeps a volatility that the nodes share. The first pass takes the nodes from the fewest gaps to the
most, and regresses on those already filled. That is enough where nodes only start late or only stop
(Stambaugh 1997). Otherwise further passes regress on all other nodes.

Nodes can outnumber periods, so x holds only the node's partners, which are the nodes most correlated with
it, and the other nodes' principal components.
"""

import numpy as np

from ndar_bayes.support.arrays import Array, spans

# A node is regressed on at most this many partners, and as many factors.
_MOST_REGRESSORS = 8
# Each partner or factor needs this many of the node's values, so that the residuals keep their variance.
_VALUES_PER_REGRESSOR = 10
# Each pass shrinks the first one's error by about the share of gaps: at 30%, five leave under 1%.
_LATER_PASSES = 5
# A gap draws from this many periods of like size, so two passes seldom give it the same one.
_CLOSE_DONORS = 10
_PAIRS_AT_ONCE = 2**22


def impute(values: Array, observed: Array, generator: np.random.Generator) -> Array:
    """Fill the gaps of (nodes, periods) standardised values, which hold zeros there."""
    if observed.all():
        return values
    order = np.argsort(-observed.sum(axis=1), kind="stable")
    values, observed = values[order], observed[order]
    complete = int(observed.all(axis=1).sum())
    loadings = _loadings(values)
    earlier_partners, partners = _partners(values, observed, complete)
    factors = loadings[:complete].T @ values[:complete]
    for node in range(complete, len(values)):
        _fill(values[node], observed[node], values[earlier_partners[node]], factors, generator)
        factors += np.outer(loadings[node], values[node])
    is_nested = np.all(observed[:-1] >= observed[1:])
    for _ in range(0 if is_nested else _LATER_PASSES):
        for node in range(complete, len(values)):
            factors -= np.outer(loadings[node], values[node])
            _fill(values[node], observed[node], values[partners[node]], factors, generator)
            factors += np.outer(loadings[node], values[node])
    return values[np.argsort(order)]


def _loadings(values: Array) -> Array:
    """Return the weights of the plain average and of the leading components, (nodes, factors)."""
    from scipy.sparse.linalg import svds

    average = np.full((len(values), 1), len(values) ** -0.5)
    count = min(_MOST_REGRESSORS, *values.shape) - 1
    if count < 1 or not values.any():
        return average
    # Rows are scaled to equal length, so that nodes with many gaps count as much as the rest.
    lengths = np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-150)
    start = np.random.default_rng(0).standard_normal(min(values.shape))
    vectors, sizes, _ = svds(values / lengths, count, v0=start, tol=1e-3)
    return np.hstack([average, vectors[:, np.argsort(-sizes)]])


def _partners(
    values: Array, observed: Array, complete: int
) -> tuple[dict[int, Array], dict[int, Array]]:
    """Rank the partners of each node with gaps: among the nodes before it, and among all.

    The measure is the correlation's t ratio, so a partner also needs periods in common.
    """
    present, earlier, others = observed.astype(float), {}, {}
    for rows in spans(len(values) - complete, _PAIRS_AT_ONCE // len(values)):
        nodes = np.arange(rows.start, rows.stop) + complete
        overlaps = np.maximum(present[nodes] @ present.T, 1.0)
        closeness = np.abs(values[nodes] @ values.T) / np.sqrt(overlaps)
        for node, ranking in zip(nodes, np.argsort(-closeness, axis=1), strict=True):
            earlier[node] = ranking[ranking < node][:_MOST_REGRESSORS].copy()
            others[node] = ranking[ranking != node][:_MOST_REGRESSORS].copy()
    return earlier, others


def _fill(
    series: Array, observed: Array, partners: Array, factors: Array, generator: np.random.Generator
) -> None:
    """Draw one node's gaps anew, in place."""
    most = np.count_nonzero(observed) // _VALUES_PER_REGRESSOR
    regressors = np.vstack([np.ones(len(series)), factors[:most], partners[:most]])
    regressors /= np.maximum(np.linalg.norm(regressors, axis=1, keepdims=True), 1e-150)
    known = regressors[:, observed]
    # In a small panel the factors repeat the partners, so the solution of least norm is taken.
    slopes = np.linalg.lstsq(known @ known.T, known @ series[observed], rcond=1e-10)[0]
    fitted = slopes @ regressors
    gaps, donors = _matched(np.sum(regressors**2, axis=0), observed, generator)
    series[gaps] = fitted[gaps] + (series - fitted)[donors]


def _matched(sizes: Array, observed: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return the gaps, and for each an observed period of about the same rank in size."""
    by_size = np.lexsort((generator.random(len(sizes)), sizes))
    gaps, donors = by_size[~observed[by_size]], by_size[observed[by_size]]
    # Each pass needs new residuals, or nodes with common gaps would add up the same ones.
    blocks = np.arange(len(donors)) // _CLOSE_DONORS
    donors = donors[np.lexsort((generator.random(len(donors)), blocks))]
    ranks = (np.arange(len(gaps)) + generator.random()) * len(donors) / len(gaps)
    return gaps, donors[ranks.astype(int)]
