"""The variance's coefficients, added up by source.

A source's terms are collinear, so each can be poorly determined even when their total is precise.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ndar_bayes.display.places import places_to_show
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import VARIANCE_SOURCES, source_name
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.qmle.memory_bias import MemoryBias, memory_bias
from ndar_bayes.support.arrays import Array

_MOST_GROUPS_SHOWN = 12


def _contrasts(layout: Layout) -> dict[tuple[str, str], Array]:
    """Return the (parameters,) weights of each total, by group and source."""
    groups = layout.groups
    members = {"": np.ones(len(layout.slots), bool)}
    if groups is not None:
        members = {label: groups.codes == code for code, label in enumerate(groups.labels)}
    found: dict[tuple[str, str], Array] = {}
    for group, nodes in members.items():
        totals = {name: np.zeros(layout.size) for name in VARIANCE_SOURCES}
        persistence = np.zeros(layout.size)
        for slots, _, source in layout.linear_terms("variance", "Totals by source"):
            # Coefficients that vary by node are averaged.
            average = np.bincount(slots[nodes], minlength=layout.size) / nodes.sum()
            totals[source_name(source)] = totals.get(source_name(source), 0.0) + average
            persistence += source.series.share * average
        found |= {(group, name): total for name, total in totals.items() if total.any()}
        found[group, "persistence"] = persistence
    return found


def weights(layout: Layout) -> Array:
    """Return the weight of each parameter in each total, (parameters, totals)."""
    return np.column_stack(list(_contrasts(layout).values()))


def names(layout: Layout) -> list[str]:
    """Name each total as a sentence would, such as 'the leverage total in banks'."""
    found = []
    for group, source in _contrasts(layout):
        total = "the persistence" if source == "persistence" else f"the {source} total"
        found.append(total if layout.groups is None else f"{total} in {group}")
    return found


def bias(likelihood: Likelihood, theta: Array, table: pd.DataFrame) -> MemoryBias | None:
    """Find any bias that the standard errors in a table of totals leave out."""
    return memory_bias(likelihood, theta, weights(likelihood.layout), table["std_err"].to_numpy())


def totals(layout: Layout, theta: Array, errors_of: Callable[[Array], Array]) -> pd.DataFrame:
    """Tabulate the totals. `errors_of` gives the standard errors of (parameters, totals) contrasts."""
    matrix = weights(layout)
    index = pd.MultiIndex.from_tuples(_contrasts(layout), names=["group", "source"])
    table = pd.DataFrame({"total": theta @ matrix, "std_err": errors_of(matrix)}, index)
    return table.droplevel("group") if layout.groups is None else table


def facts(table: pd.DataFrame) -> dict[str, str]:
    """Write the totals for the head of a summary."""
    if table.index.nlevels == 1:
        lines = {"Sources": table.drop("persistence"), "Persistence": table.loc[["persistence"]]}
        return {title: _line(rows).removeprefix("persistence ") for title, rows in lines.items()}
    groups = table.index.unique("group")
    found = {
        f"Sources in {group}": _line(table.loc[group]) for group in groups[:_MOST_GROUPS_SHOWN]
    }
    if len(groups) > _MOST_GROUPS_SHOWN:
        found["Other groups"] = "see variance_sources"
    return found


def _line(rows: pd.DataFrame) -> str:
    entries = []
    for name, total, error in rows.itertuples():
        places = places_to_show(error, 3)
        entries.append(f"{name} {total:.{places}f} (se {error:.{places}f})")
    return ", ".join(entries)
