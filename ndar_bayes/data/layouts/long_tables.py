"""A panel with a row for each period and node."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.labels import usual_spellings
from ndar_bayes.data.layouts.choices import (
    PRICE_FIELDS,
    VALUE_NAMES,
    Choices,
    choose_value,
    column_named,
)
from ndar_bayes.data.layouts.columns import all_digits, holds_labels
from ndar_bayes.data.layouts.periods import kind_of
from ndar_bayes.data.layouts.repeats import without_repeats
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.roles import find_column, key_of, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

# Tickers change, and pass from one company to another. These ids do not.
_PERMANENT = ("permno", "lpermno", "gvkey")
# The keys of a long table are sought among this many columns.
_MOST_COLUMNS = 30
# Two columns are its keys if unrelated counts would repeat no pair with less than this chance.
_BY_CHANCE = 0.01


def node_column(
    table: Table, periods: pd.Index, others: list[Any], numeric: list[Any], choices: Choices
) -> Any:
    """Return the column that names the nodes of a long table, or None for a wide one."""
    if choices.node is not None:
        return column_named(choices.node, others, table.name)

    def is_key(name: Any) -> bool:
        return pd.MultiIndex.from_arrays([periods, table.frame[name]]).duplicated().mean() <= 0.1

    named = _lasting(table, find_column(others, "node"), others)
    # ID and CODE are also tickers, whose whole-number values may fill a column of a wide table.
    is_ticker = named in numeric and str(named).isupper() and not periods.has_duplicates
    if named is not None and (is_ticker or not holds_labels(table, named)):
        named = None
    if not periods.has_duplicates or (named is not None and is_key(named)):
        return named
    labels = [
        name for name in others if str(name) != str(choices.value) and holds_labels(table, name)
    ]
    keys = [name for name in labels if not all_digits(table, name) and is_key(name)]
    if not keys and periods.duplicated().mean() > 0.4 and len(others) > 1:
        # An id comes again in each period, which whole-number values do not.
        most = min(len(periods) / 2, 2 * periods.value_counts().max())
        keys = [name for name in labels if table.labels(name).nunique() <= most and is_key(name)]
    if len(keys) > 1:
        raise NDARError(
            f"Several columns of {table.name} could name the nodes: {listing(keys)}. Choose one "
            "with <node>.",
            node=list(map(str, keys[:3])),
        )
    return keys[0] if keys else named


def _lasting(table: Table, named: Any, others: list[Any]) -> Any:
    """Prefer a permanent id to a name that does not match it one to one."""
    permanent = next((name for name in others if key_of(name) in _PERMANENT), named)
    if named is None or permanent == named:
        return permanent
    pairs = pd.DataFrame(
        {"id": table.labels(permanent), "name": table.labels(named)}
    ).drop_duplicates()
    if pairs["id"].is_unique and pairs["name"].is_unique and pairs["name"].notna().all():
        return named
    table.reading.warn(
        f"The nodes of {table.name} are named by {permanent}, since {named} changes or is reused. To "
        "use that column anyway, give <node>.",
        node=str(named),
    )
    return permanent


def refuse_unknown_periods(table: Table, others: list[Any]) -> None:
    """Refuse a table without known periods in which two columns span a grid, as nodes and periods do."""
    labelled = (name for name in others[:_MOST_COLUMNS] if holds_labels(table, name))
    columns = {name: table.labels(name) for name in labelled}
    codes = {name: pd.factorize(column)[0] + 1 for name, column in columns.items()}
    pairs = list(combinations(codes, 2))
    grids = [
        (first, second)
        for first, second in pairs
        if _chance_of_distinct_pairs(codes[first], codes[second]) * len(pairs) < _BY_CHANCE
        and pd.MultiIndex.from_arrays([codes[first], codes[second]]).is_unique
    ]
    if not grids:
        return
    names = list(dict.fromkeys(name for pair in grids for name in pair))
    years = [name for name in names if {kind_of(str(cell)) for cell in columns[name]} == {"years"}]
    raise NDARError(
        f"{table.name} looks long, with a row for each {grids[0][0]} and {grids[0][1]}, but no column "
        "is known to hold the periods. Name it with <time>.",
        time=list(map(str, years or names[:4])),
    )


def _chance_of_distinct_pairs(first: Array, second: Array) -> float:
    """Return the chance that two unrelated columns with these codes repeat no pair.

    As in the birthday problem, it is about exp(-m), where m is the expected number of rows that agree.
    """
    rows = len(first)
    counts = (np.bincount(codes).astype(float) for codes in (first, second))
    agreeing = [np.sum(each * (each - 1.0)) / 2.0 for each in counts]
    return float(np.exp(-agreeing[0] * agreeing[1] / max(rows * (rows - 1) / 2.0, 1.0)))


def _is_code(table: Table, name: Any, periods: pd.Index, nodes: pd.Series) -> bool:
    """Tell whether a column holds whole numbers that are fixed for each node, or for each period."""
    if (
        key_of(name) in VALUE_NAMES
        or str(name).lower() in PRICE_FIELDS
        or not all_digits(table, name)
    ):
        return False
    values = pd.Series(pd.factorize(table.labels(name))[0])
    keys = (pd.factorize(key)[0] for key in (nodes, periods))
    return any(values.groupby(key).nunique().max() == 1 for key in keys)


def _merged(table: Table, labels: pd.Series, periods: pd.Index) -> pd.Series:
    """Join the names that differ only in how they are typed, unless they share a period."""
    others = {
        name: usual
        for name, usual in usual_spellings(labels).items()
        if not periods[(labels == name).to_numpy()]
        .isin(periods[(labels == usual).to_numpy()])
        .any()
    }
    if not others:
        return labels
    examples = listing((f"{name!r} as {usual!r}" for name, usual in others.items()), 3)
    table.reading.warn(
        f"Read as one node the names that differ only in how they are typed: {examples}."
    )
    return labels.map(lambda name: others.get(name, name))


def long_panel(
    table: Table, periods: pd.Index, keys: list[Any], numeric: list[Any], choices: Choices
) -> pd.DataFrame:
    """Pivot a table. `keys` are the columns of the periods, and last that of the nodes."""
    node = keys[-1]
    candidates = [
        name
        for name in numeric
        if name != node and (role_of(name) != "node" or name == choices.value)
    ]
    # A column of flags may be empty.
    filled = [name for name in candidates if table.labels(name).notna().any()]
    labels = _merged(table, table.labels(node), periods)
    measured = [name for name in filled if not _is_code(table, name, periods, labels)]
    candidates = candidates if choices.value else measured or filled or candidates
    value = choose_value(candidates, choices.value, table.name)
    if labels.isna().any():
        raise NDARError(
            f"Row {labels.isna().idxmax()} of {table.name} names no node. Fill it in, or delete it."
        )
    unused = [name for name in table.frame.columns if name not in (*keys, value, "")]
    table.reading.note(
        f"It is long: the column {node} names the nodes, and {value} has the values."
        + f" Not used: {listing(unused, 8)}." * bool(unused)
    )
    index = pd.MultiIndex.from_arrays([periods, labels.to_numpy()])
    within_limit("cells", len(index.levels[0]) * len(index.levels[1]), table.name)
    long = pd.DataFrame(table.numbers([value], True), index)
    wide = without_repeats(long, table, [*keys, value], choices.duplicates)[0].unstack()
    return wide.reindex(index=periods.unique(), columns=pd.Index(labels.unique().tolist()))
