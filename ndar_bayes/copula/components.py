"""The correlation matrices M that the copula mixes, each known before its period.

With normal scores n, C(h) is the correlation matrix of the sum over past periods s of 2^((s - t + 1) / h)
n[s] n[s]'. The components are the identity, the matrix of ones, one correlation for all pairs, C(10),
C(60), C(250), the same of the plain sum, C(10) times C(60), and for each network K times C(250).

Products are entry by entry, and so are correlation matrices too (Schur 1911). C(10) times C(60) shrinks
weak correlations, which are mostly noise, and spares strong ones, which the identity would not. K is the
cosine similarity of the nodes' sets of neighbours, each node counted in its own. A network that changes
gives each period the K of the period before, which is the last that is known.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy import sparse

from ndar_bayes.copula.history import History
from ndar_bayes.data.networks.adjacency import matrix_of
from ndar_bayes.support.arrays import Array, spans

HALF_LIVES = (10.0, 60.0, 250.0, np.inf)
WITHOUT_NETWORK = (
    "identity",
    "ones",
    "market",
    "history[10]",
    "history[60]",
    "history[250]",
    "history[all]",
    "product",
)
# The position of C(250), which the networks weigh.
NETWORKS_READ = WITHOUT_NETWORK.index("history[250]")
_HISTORIES = slice(WITHOUT_NETWORK.index("history[10]"), WITHOUT_NETWORK.index("history[all]") + 1)
_IDENTITY, _ONES, _MARKET, _PRODUCT = map(
    WITHOUT_NETWORK.index, ("identity", "ones", "market", "product")
)
_DECAYS = 0.5 ** (1.0 / np.array(HALF_LIVES))
# A sum of few periods is singular. So each starts from the identity, which counts as this many
# periods and halves in as many.
_START = 10.0
_VALUES_AT_ONCE = 2**19


def names(networks: Iterable[str]) -> list[str]:
    """Name the components, in order."""
    return [*WITHOUT_NETWORK, *(f"network[{name}]" if name else "network" for name in networks)]


def similarity(adjacency: sparse.csr_array) -> Array:
    """Return K, (nodes, nodes). The weights of links do not count."""
    members = (adjacency.toarray() != 0) | np.eye(adjacency.shape[0], dtype=bool)
    rows = members / np.sqrt(members.sum(axis=1, keepdims=True))
    return rows @ rows.T


class Similarities:
    """A network's K at each age.

    `stacked` holds the adjacency matrices of its dates. `dates` has the position of each age's date, or -1
    before the first, where K is the identity. Ages beyond those keep the last date.
    """

    def __init__(self, stacked: sparse.csr_array, dates: Array) -> None:
        self._stacked, self._dates = stacked, dates
        self._last: tuple[int, Array] | None = None

    def date_at(self, age: int) -> int:
        """Return the position of an age's date."""
        return int(self._dates[min(age, len(self._dates) - 1)])

    def at(self, age: int) -> Array:
        """Return K, (nodes, nodes). Ages mostly rise, so the last one is kept."""
        date = self.date_at(age)
        if (last := self._last) is None or last[0] != date:
            nodes = self._stacked.shape[1]
            kernel = np.eye(nodes) if date < 0 else similarity(matrix_of(self._stacked, date))
            last = self._last = date, kernel
        return last[1]


class Sums:
    """The weighted sums of n n', (half-lives, nodes, nodes), over the first `age` periods."""

    def __init__(self, nodes: int) -> None:
        self.values = np.zeros((len(HALF_LIVES), nodes, nodes))
        self.age = 0

    def add(self, scores: Array) -> None:
        """Add the next (nodes, periods) scores."""
        periods = scores.shape[1]
        self.values *= (_DECAYS**periods)[:, None, None]
        if periods == 1:
            self.values += scores * scores.T
        else:
            self.values += _weighted(scores) @ scores.T
        self.age += periods

    def renew(self, nodes: Array, scores: Array) -> None:
        """Compute some nodes' rows and columns again, from all (nodes, age) scores."""
        rows = _weighted(scores[nodes]) @ scores.T
        self.values[:, nodes] = rows
        self.values[:, :, nodes] = rows.swapaxes(1, 2)


def _weighted(scores: Array) -> Array:
    """Return (half-lives, nodes, periods) scores times their weights, of which the last is 1."""
    return scores * _DECAYS[:, None, None] ** np.arange(scores.shape[1])[::-1]


def from_sums(
    sums: Array, ages: Array, known: Array, networks: Mapping[str, Similarities]
) -> Array:
    """Return the (periods, components, nodes, nodes) matrices.

    `sums` is (periods, half-lives, nodes, nodes). `known` is (periods, nodes) bool, and marks the nodes
    whose pairs make the one correlation.
    """
    periods, _, nodes, _ = sums.shape
    out = np.empty((periods, len(WITHOUT_NETWORK) + len(networks), nodes, nodes))
    start = np.maximum(_START * 0.5 ** (ages / _START), 1e-12)
    factors = (np.diagonal(sums, axis1=2, axis2=3) + start[:, None, None]) ** -0.5
    histories = out[:, _HISTORIES]
    np.multiply(sums, factors[..., None], out=histories)
    histories *= factors[..., None, :]
    diagonal = np.arange(nodes)
    shortest, second_shortest = histories[:, 0], histories[:, 1]
    shortest[:, diagonal, diagonal] = 0.0
    counts = known.sum(axis=1)
    totals = (known[:, None] @ shortest @ known[..., None])[:, 0, 0]
    market = np.maximum(totals / np.maximum(counts * (counts - 1), 1), 0.0)
    out[:, _IDENTITY], out[:, _ONES], out[:, _MARKET] = 0.0, 1.0, market[:, None, None]
    np.multiply(shortest, second_shortest, out=out[:, _PRODUCT])
    for position, kernels in enumerate(networks.values(), len(WITHOUT_NETWORK)):
        for matrices, age in zip(out, ages.tolist(), strict=True):
            np.multiply(matrices[NETWORKS_READ], kernels.at(age), out=matrices[position])
    out[..., diagonal, diagonal] = 1.0
    return out


def at_ages(
    history: History, networks: Mapping[str, Similarities], ages: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield positions among the rising `ages` with their matrices, a few at a time.

    The matrices at age t are those of period t, counted from 0. They read the t periods before it.
    """
    scores, pending = history.scores.copy(), list(history.revisions)
    nodes, known_from = len(scores), history.known_from
    sums = Sums(nodes)
    for rows in spans(len(ages), _VALUES_AT_ONCE // (len(WITHOUT_NETWORK) * nodes**2)):
        held = np.empty((rows.stop - rows.start, *sums.values.shape))
        for position, age in enumerate(ages[rows]):
            sums.add(scores[:, sums.age : age])
            changed = []
            while pending and pending[0].age <= age:
                _, revised, values = pending.pop(0)
                scores[revised, : values.shape[1]] = values
                changed.append(revised)
            if changed:
                sums.renew(np.unique(np.concatenate(changed)), scores[:, :age])
            held[position] = sums.values
        known = 1.0 * (known_from <= ages[rows, None])
        yield rows, from_sums(held, ages[rows], known, networks)
