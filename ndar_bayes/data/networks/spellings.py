"""Nodes and groups that one table types in several ways."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import spelling, usual_spellings
from ndar_bayes.errors import listing
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array


def with_usual_spellings(
    labels: pd.Series, what: str, table: Table, distinct: Collection[Any] = ()
) -> pd.Series:
    """Give names that differ only by case, spaces, width or a final full stop their commonest spelling.

    Names in `distinct` are known to stand for different things, and are left as they are.
    """
    others = {
        name: usual for name, usual in usual_spellings(labels).items() if name not in distinct
    }
    if not others:
        return labels
    examples = listing((f"{name!r} as {usual!r}" for name, usual in others.items()), 3)
    table.reading.warn(
        f"Names that differ only in how they are typed are read as one {what}: {examples}. If they "
        f"are different {what}s, rename one."
    )
    return labels.map(lambda name: others.get(name, name))


def nodes_of_links(
    sources: pd.Series, targets: pd.Series, table: Table, declared: Collection[Any]
) -> tuple[Array, pd.Index]:
    """Return the position of each link's source and target, (links, 2), and the nodes' labels."""
    codes, typed = pd.factorize(np.column_stack([sources, targets]).ravel())
    pairs = codes.reshape(-1, 2)
    spellings = pd.factorize(np.array([spelling(name) for name in typed], object))[0][pairs]
    # Two spellings with a link between them are two nodes, as Co and CO may be.
    is_linked = (spellings[:, 0] == spellings[:, 1]) & (pairs[:, 0] != pairs[:, 1])
    distinct = {*declared, *typed[pairs[is_linked].ravel()]}
    ends = with_usual_spellings(pd.Series(typed[codes], dtype=object), "node", table, distinct)
    codes, labels = pd.factorize(ends.to_numpy(object))
    return codes.reshape(-1, 2), pd.Index(labels.tolist(), tupleize_cols=False)
