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
from ndar_bayes.copula.triangles import Components, add_periods, normalise
from ndar_bayes.data.networks.adjacency import matrix_of
from ndar_bayes.support.arrays import Array, spans

HALF_LIVES = (10.0, 60.0, 250.0, np.inf)
# In the order of `triangles`.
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
_DECAYS = 0.5 ** (1.0 / np.array(HALF_LIVES))
# A sum of few periods is singular. So each starts from the identity, which counts as this many
# periods and halves in as many.
_START = 10.0
_VALUES_AT_ONCE = 2**18
# From about this many nodes on, a period's linear algebra outweighs its time in the interpreter. The
# periods are then cut into stretches for threads. Their number is fixed, so that the cores change no
# result, and small, since each must first sum all earlier periods.
_MANY_NODES, _STRETCHES = 100, 4
# From about this many periods on, a matrix product adds them faster than a loop does.
_MANY_PERIODS = 64


def names(networks: Iterable[str]) -> list[str]:
    """Name the components, in order."""
    return [*WITHOUT_NETWORK, *(f"network[{name}]" if name else "network" for name in networks)]


def stretches(nodes: int, periods: int) -> list[slice]:
    """Cut some periods into tasks for threads."""
    return spans(periods, -(-periods // (_STRETCHES if nodes >= _MANY_NODES else 1)))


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
    """The weighted sums of n n' over the first `age` periods.

    `values` is (half-lives, nodes, nodes), and only its lower triangles are kept up to date.
    """

    def __init__(self, nodes: int) -> None:
        self.values = np.zeros((len(HALF_LIVES), nodes, nodes))
        self.age = 0

    def add(self, scores: Array) -> None:
        """Add the next (nodes, periods) scores."""
        periods = scores.shape[1]
        if periods < _MANY_PERIODS:
            add_periods(self.values, scores.T.copy(), _DECAYS)
        else:
            for sums, decay in zip(self.values, _DECAYS, strict=True):
                roots = scores * decay ** (0.5 * np.arange(periods)[::-1])
                sums *= decay**periods
                sums += roots @ roots.T
        self.age += periods

    def renew(self, nodes: Array, scores: Array) -> None:
        """Compute some nodes' rows and columns again, from all (nodes, age) scores."""
        weights = _DECAYS[:, None, None] ** np.arange(scores.shape[1])[::-1]
        rows = (scores[nodes] * weights) @ scores.T
        self.values[:, nodes] = rows
        self.values[:, :, nodes] = rows.swapaxes(1, 2)

    def fill(
        self, out: Components, position: int, networks: Mapping[str, Similarities], known: Array
    ) -> None:
        """Write the next period's components. The `known` nodes' pairs make the one correlation."""
        start = max(_START * 0.5 ** (self.age / _START), 1e-12)
        out.market[position] = normalise(out.histories[position], self.values, start, known)
        for matrix, kernels in zip(out.similarities[position], networks.values(), strict=True):
            matrix[:] = kernels.at(self.age)


def room_for(periods: int, networks: int, nodes: int) -> Components:
    """Return components for `Sums.fill` to write."""
    histories = np.empty((periods, len(HALF_LIVES), nodes, nodes))
    return Components(histories, np.empty(periods), np.empty((periods, networks, nodes, nodes)))


def at_ages(
    history: History, networks: Mapping[str, Similarities], ages: Array
) -> Iterator[tuple[slice, Components]]:
    """Yield positions among the rising `ages` with their components, a few at a time.

    The matrices at age t are those of period t, counted from 0. They read the t periods before it.
    Each item is overwritten by the next.
    """
    scores, pending = history.scores.copy(), list(history.revisions)
    nodes, known_from = len(scores), history.known_from
    sums = Sums(nodes)
    at_once = min(len(ages), max(_VALUES_AT_ONCE // (len(HALF_LIVES) * nodes**2), 1))
    room = room_for(at_once, len(networks), nodes)
    for rows in spans(len(ages), at_once):
        found = Components(*(each[: rows.stop - rows.start] for each in room))
        for position, age in enumerate(ages[rows].tolist()):
            sums.add(scores[:, sums.age : age])
            changed = []
            while pending and pending[0].age <= age:
                _, revised, values = pending.pop(0)
                scores[revised, : values.shape[1]] = values
                changed.append(revised)
            if changed:
                sums.renew(np.unique(np.concatenate(changed)), scores[:, :age])
            sums.fill(found, position, networks, known_from <= age)
        yield rows, found
