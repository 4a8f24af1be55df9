"""Rows that share their period and their node."""

from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.layouts.columns import holds_labels
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted
from ndar_bayes.files.tables import Table
from ndar_bayes.support.advice import Message

# More repeats than this share of the rows are not typing errors: something else tells the rows apart.
_FEW = 0.1


def without_repeats(
    frame: pd.DataFrame, table: Table, keys: list[Any], duplicates: str, what: str = "dates"
) -> pd.DataFrame:
    """Merge rows that agree; refuse those that do not, unless told which to keep.

    `frame` has the table's rows, and its index is made from the columns `keys`, which hold `what`.
    """
    if frame.index.is_unique:
        return frame
    levels = list(range(frame.index.nlevels))
    groups = frame.groupby(level=levels, sort=False)
    clashes = (groups.transform("max") > groups.transform("min")).any(axis=1).to_numpy()
    lost = clashes & frame.index.duplicated(keep="last" if duplicates == "last" else "first")
    are_few = lost.sum() <= max(_FEW * len(frame), 2)
    if lost.any() and duplicates == "error":
        first = frame.index[lost][0]
        where = " for ".join(map(period_name, first if isinstance(first, tuple) else [first]))
        found = f"{table.name} has repeated {what} with different values, first {where}. "
        raise NDARError(
            found + _remedy(frame.index, table, keys, are_few, what == "dates" and len(levels) == 1)
        )
    report = table.reading.note if are_few else table.reading.warn
    report(
        f"Left out {counted(frame.index.duplicated().sum(), 'repeated row')} of {len(frame):,} in "
        f"{table.name}, {lost.sum():,} of them with other values."
    )
    return frame[~lost].groupby(level=levels, sort=False).first()


def _remedy(index: pd.Index, table: Table, keys: list[Any], are_few: bool, is_wide: bool) -> str:
    """Advise `duplicates` for a few repeats, and otherwise the columns that tell the rows apart."""
    if are_few:
        return Message("Correct them, or choose with <duplicates>.", duplicates=["first", "last"])
    known = pd.DataFrame({"": pd.factorize(index)[0]})
    labels = [
        name for name in table.frame.columns if name not in keys and holds_labels(table, name)
    ]
    labels = [name for name in labels if 1 < table.labels(name).nunique() <= len(index) / 2]
    telling: list[Any] = []
    while labels and known.duplicated().any():
        repeats = [known.assign(_=table.text([name])[0]).duplicated().sum() for name in labels]
        if min(repeats) == known.duplicated().sum():
            break
        telling.append(labels.pop(int(np.argmin(repeats))))
        known[len(telling)] = table.text(telling[-1:])[0]
    if not telling or known.duplicated().mean() > _FEW:
        return (
            "So many repeats mean that something else tells the rows apart, such as the time of day or the "
            "node. Add a column for it."
        )
    where = {str(name): table.text([name])[0][0] for name in telling}
    if not is_wide:
        return Message(
            "Other columns tell these rows apart. Choose among them, as with <where>.", where=where
        )
    node = str(telling[0])
    del where[node]
    remedy = Message("If the table is long, name its column of nodes, as with <node>", node=node)
    return remedy + (Message(", and choose rows, as with <where>.", where=where) if where else ".")
