"""The product of a changing matrix with a panel: each period is multiplied by the matrix of its spell."""

import numpy as np

from ndar_bayes.equations.averages import Spells
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compilation import compiled_in_order


@compiled_in_order
def _add_products(
    out: Array,
    values: Array,
    starts: Array,
    targets: Array,
    weights: Array,
    edges: Array,
    first: int,
) -> None:
    """Add the stacked compressed rows times `values` to `out`, which holds the nodes from `first` on."""
    for row in range(len(out)):
        for spell in range(len(edges) - 1):
            place = spell * len(values) + first + row
            total = out[row, edges[spell] : edges[spell + 1]]
            for link in range(starts[place], starts[place + 1]):
                series, weight = (
                    values[targets[link], edges[spell] : edges[spell + 1]],
                    weights[link],
                )
                for period in range(len(total)):
                    total[period] += weight * series[period]


def linked(spells: Spells, values: Array, rows: slice) -> Array:
    """Return some nodes' rows of the links times (nodes, periods) values. Outside all spells they are 0."""
    links, out = spells.links, np.zeros((rows.stop - rows.start, values.shape[1]))
    # One type of index, so that the kernel compiles once.
    starts, targets = (np.asarray(each, np.int32) for each in (links.indptr, links.indices))
    values = np.require(values, float, ["C", "W"])
    _add_products(out, values, starts, targets, links.data, spells.edges, rows.start)
    return out


def has_links(spells: Spells, rows: slice, periods: int) -> Array:
    """Mark where some nodes have a link, (those nodes, periods)."""
    edges = spells.edges
    by_spell = np.diff(spells.links.indptr).reshape(len(edges) - 1, -1)[:, rows] > 0
    out = np.zeros((by_spell.shape[1], periods), bool)
    out[:, edges[0] : edges[-1]] = np.repeat(by_spell.T, np.diff(edges), axis=1)
    return out
