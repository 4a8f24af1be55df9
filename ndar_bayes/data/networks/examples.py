"""The paper's three random networks, in memory linear in their links."""

import numpy as np
from scipy import sparse

from ndar_bayes.support.arrays import Array

_MOST_FOLLOWED = 5
_BLOCKS = 10


def _matrix(sources: Array, targets: Array, nodes: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(sources)), (sources, targets)), (nodes, nodes))


def following(appeal: Array, generator: np.random.Generator) -> sparse.csr_array:
    """Let each node follow 1 to 5 others, chosen without replacement in proportion to `appeal`."""
    nodes = len(appeal)
    most, chances = min(_MOST_FOLLOWED, nodes - 1), appeal / appeal.sum()
    degrees = generator.integers(1, most, nodes, endpoint=True)
    # The first column is the node itself, so that one test rules out loops and repeats.
    chosen = np.tile(np.arange(nodes)[:, None], most + 1)
    for column in range(1, most + 1):
        waiting = np.flatnonzero(degrees >= column)
        while len(waiting):
            chosen[waiting, column] = generator.choice(nodes, len(waiting), p=chances)
            waiting = waiting[
                (chosen[waiting, :column] == chosen[waiting, column, None]).any(axis=1)
            ]
    used = np.arange(most) < degrees[:, None]
    return _matrix(np.repeat(np.arange(nodes), degrees), chosen[:, 1:][used], nodes)


def _random_pairs(members: Array, chance: float, generator: np.random.Generator) -> Array:
    """Return (2, links): each ordered pair of different members with the given probability."""
    others = max(len(members) - 1, 1)
    pairs = len(members) * (len(members) - 1)
    picks = generator.choice(pairs, generator.binomial(pairs, min(chance, 1.0)), replace=False)
    sources, targets = np.divmod(picks, others)
    return members[np.array([sources, targets + (targets >= sources)])]


def stochastic_block(nodes: int, generator: np.random.Generator) -> sparse.csr_array:
    """Link within ten random blocks with probability 28 / N, and between them with 0.01 / N."""
    blocks, everyone = generator.integers(_BLOCKS, size=nodes), np.arange(nodes)
    members = [everyone[blocks == block] for block in range(_BLOCKS)]
    between = _random_pairs(everyone, 0.01 / nodes, generator)
    links = [between[:, blocks[between[0]] != blocks[between[1]]]]
    links += [_random_pairs(block, 28.0 / nodes, generator) for block in members]
    for node in np.setdiff1d(everyone, np.hstack(links)[0]):
        company = members[blocks[node]] if len(members[blocks[node]]) > 1 else everyone
        position = generator.integers(len(company) - 1)
        links.append(np.array([[node], [company[position + (company[position] >= node)]]]))
    sources, targets = np.hstack(links)
    return _matrix(sources, targets, nodes)
