"""The components of some periods, and their products, computed from lower triangles.

Writing out every component of a large panel took longer than factorising their mixture. So each row of the
components is made where it is used, and stays in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled, inner_loop

# The positions of the components. The four histories follow the market, and the networks the product.
IDENTITY, ONES, MARKET, FIRST_HISTORY, PRODUCT, FIRST_NETWORK = 0, 1, 2, 3, 7, 8
# The position of C(250) among the histories. The networks weigh it.
NETWORKS_READ = 2


class Components(NamedTuple):
    """What the components of some periods are made of. Only entries below the diagonal are read.

    Attributes
    ----------
    histories : (periods, half-lives, nodes, nodes) array
        The C(h).
    market : (periods,) array
        The one correlation for all pairs.
    similarities : (periods, networks, nodes, nodes) array
        The K.
    """

    histories: Array
    market: Array
    similarities: Array

    def mixed(self, weights: Array) -> Array:
        """Return the sum of w[k] M[k], (periods, nodes, nodes)."""
        matrices = self.mixed_triangles(weights)
        mirror(matrices)
        return matrices

    def mixed_triangles(self, weights: Array) -> Array:
        """Return the sum of w[k] M[k] for a factorisation. The entries above the diagonal are not set."""
        return _mixed(self, np.array(weights, float))

    def dense(self) -> Array:
        """Return the M, (periods, components, nodes, nodes)."""
        count = FIRST_NETWORK + self.similarities.shape[1]
        return np.stack([self.mixed(weights) for weights in np.eye(count)], axis=1)


@compiled
def add_periods(sums: Array, scores: Array, decays: Array) -> None:
    """Decay the (half-lives, nodes, nodes) sums and add n n', for each of the (periods, nodes) scores."""
    for history in range(len(sums)):
        decay = decays[history]
        for row in range(sums.shape[1]):
            target = sums[history, row]
            for period in range(len(scores)):
                values, own = scores[period], scores[period, row]
                for column in range(row + 1):
                    target[column] = decay * target[column] + own * values[column]


@compiled
def normalise(out: Array, sums: Array, start: float, known: Array) -> float:
    """Fill one period's `histories` from sums of n n', with `start` added to their diagonals.

    Return the mean of the first history over the pairs of `known` nodes, but at least 0.
    """
    nodes = len(known)
    factors = np.empty(nodes)
    for history in range(len(sums)):
        for row in range(nodes):
            factors[row] = 1.0 / np.sqrt(sums[history, row, row] + start)
            source, target, factor = sums[history, row], out[history, row], factors[row]
            for column in range(row):
                target[column] = source[column] * factor * factors[column]
    total = count = 0.0
    for row in range(nodes):
        if known[row]:
            count += 1.0
            for column in range(row):
                total += out[0, row, column] * known[column]
    return max(2.0 * total / max(count * (count - 1.0), 1.0), 0.0)


@inner_loop
def _fill_row(out: Array, components: Components, period: int, row: int) -> None:
    """Fill `out`, (components, nodes), with the entries of one row that lie left of the diagonal."""
    histories, similarities = components.histories[period], components.similarities[period]
    market = components.market[period]
    for column in range(row):
        out[IDENTITY, column], out[ONES, column], out[MARKET, column] = 0.0, 1.0, market
    for history in range(len(histories)):
        for column in range(row):
            out[FIRST_HISTORY + history, column] = histories[history, row, column]
    for column in range(row):
        out[PRODUCT, column] = histories[0, row, column] * histories[1, row, column]
    for network in range(len(similarities)):
        for column in range(row):
            product = similarities[network, row, column] * histories[NETWORKS_READ, row, column]
            out[FIRST_NETWORK + network, column] = product


@compiled
def mirror(matrices: Array) -> None:
    """Copy the lower triangles of (periods, nodes, nodes) matrices to their upper ones."""
    for period in range(len(matrices)):
        for row in range(matrices.shape[1]):
            for column in range(row + 1, matrices.shape[1]):
                matrices[period, row, column] = matrices[period, column, row]


@compiled
def _mixed(components: Components, weights: Array) -> Array:
    periods, _, nodes, _ = components.histories.shape
    out, entries = np.empty((periods, nodes, nodes)), np.empty((len(weights), nodes))
    for period in range(periods):
        for row in range(nodes):
            _fill_row(entries, components, period, row)
            target = out[period, row]
            for column in range(row + 1):
                target[column] = 0.0
            for component in range(len(weights)):
                weight = weights[component]
                target[row] += weight
                for column in range(row):
                    target[column] += weight * entries[component, column]
    return out


@compiled
def products(components: Components, matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Return trace(M P), (periods, components), and M a, (periods, components, nodes).

    `matrices` holds each period's symmetric P, and `vectors` its a.
    """
    periods, nodes = vectors.shape
    count = FIRST_NETWORK + components.similarities.shape[1]
    traces, images = np.zeros((periods, count)), np.zeros((periods, count, nodes))
    entries = np.empty((count, nodes))
    for period in range(periods):
        vector = vectors[period]
        for row in range(nodes):
            _fill_row(entries, components, period, row)
            of_matrix, own = matrices[period, row], vector[row]
            for component in range(count):
                image, entry = images[period, component], entries[component]
                with_matrix = with_vector = 0.0
                for column in range(row):
                    with_matrix += entry[column] * of_matrix[column]
                    with_vector += entry[column] * vector[column]
                    image[column] += entry[column] * own
                traces[period, component] += 2.0 * with_matrix + of_matrix[row]
                image[row] += with_vector + own
    return traces, images
