"""Adjacency matrices from tables of edges and of groups."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import spelling
from ndar_bayes.data.networks.adjacency import without_diagonal
from ndar_bayes.data.networks.dated_tables import by_date, date_columns, named_date_columns
from ndar_bayes.data.networks.spellings import nodes_of_links, with_usual_spellings
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.files.numbers import FLAGS, is_gap, is_number
from ndar_bayes.files.roles import key_of, role_of
from ndar_bayes.files.tables import Table
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

_NO_LABELS = ("weight", "size", "rank", "date")
# The ends of a link are sought among this many columns.
_MOST_COLUMNS = 30
# If each source is written once above its links, two links a node leave half of the sources blank.
# A share of blanks below this one is taken for omissions by mistake.
_BLANKS_OF_BLOCKS = 0.25


def pair_of_columns(table: Table, first: str, second: str) -> list[Any]:
    """Find two columns by name; failing that, take in order the only two without another role."""
    found = [table.find(first), table.find(second)]
    taken = ["", *found, *(table.find(role) for role in _NO_LABELS)]
    rest = [name for name in table.frame.columns if name not in taken]
    _warn_of_guessed_header(table)
    if found == [None, None] and (table.header != "named" or table.reading.header):
        rest = rest[:2]
    if None in found and len(rest) != found.count(None):
        raise NDARError(
            f"The columns of {table.name} are {listing(table.frame.columns, 8)}. Name the two to be "
            f"used {first} and {second}."
        )
    names = [rest.pop(0) if name is None else name for name in found]
    table.reading.note(f"The column {names[0]} is the {first}, and {names[1]} the {second}.")
    return names


def _warn_of_guessed_header(table: Table) -> None:
    if table.header == "guessed":
        table.reading.warn(
            f"Took the first row of {table.name} ({listing(table.frame.columns, 3)}) as its header. If it "
            "is data, give <header>.",
            header=False,
        )


def columns_of_pairs(table: Table) -> list[Any] | None:
    """Return the two columns that hold mostly the same labels, as sources and targets do.

    Of several such pairs, the one that shares most labels is taken. Ties go to the shorter labels, so
    that codes are preferred to names.
    """
    labels = {}
    for name in table.frame.columns[:_MOST_COLUMNS]:
        cells = set(table.text([name])[0]) - {""}
        is_measured = any(is_number(cell) and not cell.isalnum() for cell in cells)
        is_flag = {cell.lower() for cell in cells} <= {"0", "1", *FLAGS}
        if not (is_measured or is_flag or role_of(name) in _NO_LABELS):
            labels[name] = cells
    merits = {}
    for first, second in combinations(labels, 2):
        shared = labels[first] & labels[second]
        is_copy = table.frame[first].equals(table.frame[second])
        if 2 * len(shared) > len(labels[first] | labels[second]) and not is_copy:
            merits[first, second] = len(shared), -sum(map(len, shared))
    return list(max(merits, key=merits.__getitem__)) if merits else None


def _ends(table: Table) -> list[Any]:
    """Return the columns of the sources and the targets."""
    if table.find("source") is not None and table.find("target") is not None:
        return pair_of_columns(table, "source", "target")
    first, second = (set(table.text([name])[0]) - {""} for name in table.frame.columns[:2])
    is_unnamed = table.find("source") is None and table.find("target") is None
    is_in_order = table.header != "named" or bool(table.reading.header)
    is_clear = table.frame.shape[1] == 2 or (is_unnamed and bool(first & second))
    if not (is_clear and is_in_order) and (pair := columns_of_pairs(table)):
        is_turned = role_of(pair[0]) == "target" or role_of(pair[1]) == "source"
        source, target = pair[::-1] if is_turned else pair
        table.reading.note(f"The column {source} is the source, and {target} the target.")
        return [source, target]
    if is_unnamed and not is_in_order:
        raise NDARError(
            f"The columns of {table.name} are {listing(table.frame.columns, 8)}. Name them source, "
            "target and, optionally, weight."
        )
    return pair_of_columns(table, "source", "target")


def _filled_down(table: Table, sources: pd.Series) -> pd.Series:
    """Repeat a source that is written once for its block of rows. Occasional blanks stay blank."""
    if sources.isna().mean() < _BLANKS_OF_BLOCKS or not sources.dropna().is_unique:
        return sources
    table.reading.note("Each source is written once, and holds for the rows below it.")
    blocks = sources.notna().cumsum()
    return sources.groupby(blocks).transform("first")


def require_filled(table: Table, labels: pd.Series, role: str) -> None:
    """Refuse a row that lacks a label."""
    if labels.isna().any():
        row = labels.index[labels.isna()][0]
        raise NDARError(f"Row {row} of {table.name} has no {role}. Fill it in, or delete the row.")


def _weight_column(table: Table, ends: list[Any], chosen: Any) -> Any:
    """Return the column of weights, or None. Warn of columns of numbers that go unused."""
    others = [name for name in table.frame.columns if name not in ends]
    if chosen is False:
        return None
    if chosen is not None:
        if not (matches := [name for name in others if key_of(name) == key_of(chosen)]):
            raise NDARError(
                f"{table.name} has no column {chosen!r} for weights. It has "
                f"{listing(others, 8) or 'no other'}."
            )
        return min(matches, key=lambda name: str(name) != str(chosen))
    weight = others[0] if table.header == "none" and len(others) == 1 else table.find("weight")
    if weight is not None and (table.header != "none" or _holds_numbers(table, weight)):
        return weight
    unused = [
        name
        for name in others
        if name != "" and role_of(name) is None and _holds_numbers(table, name)
    ]
    for name in unused:
        cells = pd.Series(table.text([name])[0]).str.lower()
        # A row for every pair, with 0 for no link, would become the complete network.
        if cells.str.fullmatch(r"0([.,]0*)?|false").mean() > 0.05 and not cells.is_unique:
            raise NDARError(
                f"The column {name} of {table.name} has zeros, which may mean no link. Give <weight>, or "
                "<it> to take every row as a link.",
                weight=str(name),
                it=Advice("weight", False),
            )
    if unused:
        table.reading.warn(
            f"Every link has weight 1: {table.name} has numbers in {listing(unused)}, which are not used. "
            "If they are the weights, give <weight>; if not, <it>.",
            weight=list(map(str, unused[:3])),
            it=Advice("weight", False),
        )
    return None


def _holds_numbers(table: Table, name: Any) -> bool:
    cells = [cell for cell in pd.unique(table.text([name])[0][:1000]) if not is_gap(cell)]
    return sum(is_number(cell) or cell.lower() in FLAGS for cell in cells) > 0.5 * len(cells)


def _weights(table: Table, column: Any) -> Array:
    flags = pd.Series(table.text([column])[0]).str.lower().map(FLAGS)
    return flags.to_numpy(float) if flags.notna().all() else table.numbers([column])[:, 0]


def _both_ways(table: Table) -> Array:
    """Mark the rows that Gephi's column Type calls undirected."""
    marked = np.zeros(len(table.frame), bool)
    for name in (name for name in table.frame.columns if key_of(name) == "type"):
        ways = pd.Series(table.text([name])[0]).map(spelling)
        marked |= ways.isin(["undirected", "mutual"]).to_numpy()
        if marked.any() and len(odd := ways[~marked & (ways != "directed")]):
            table.reading.warn(
                f"The column {name} of {table.name} says {odd.iloc[0]!r} in row "
                f"{table.frame.index[odd.index[0]]}, so that link holds one way. Write undirected if not."
            )
    return marked


def edge_matrix(
    table: Table,
    directed: bool,
    weight: Any = None,
    date: Any = None,
    declared: Collection[Any] = (),
) -> tuple[sparse.csr_array, pd.Index, pd.Index]:
    """Return an edge list's stacked matrices, labels and dates. A format may have `declared` its nodes."""
    within_limit("edges", len(table.frame), table.name)
    names = [str(name) for name in table.frame.columns]
    if table.header == "named" and names == ["0", "1", "2"][: len(names)]:
        table = replace(table, header="none")
    ends = _ends(table)
    others = [
        name
        for name in table.frame.columns
        if name not in ends and role_of(name) != "weight" and key_of(name) != key_of(weight)
    ]
    table, codes, dates = by_date(table, date_columns(table, others), date)
    sources, targets = _filled_down(table, table.labels(ends[0])), table.labels(ends[1])
    require_filled(table, sources, "source")
    require_filled(table, targets, "target")
    pairs, labels = nodes_of_links(sources, targets, table, declared)
    weight = _weight_column(table, ends, weight)
    links = pd.DataFrame(pairs, columns=["source", "target"])
    links["weight"] = 1.0 if weight is None else _weights(table, weight)
    links["date"] = codes
    both_ways = _both_ways(table) | (not directed)
    table.reading.note(
        ("Links have no weights" if weight is None else f"The weights are in the column {weight}")
        + (f", and {counted(both_ways.sum(), 'row')} hold both ways." if both_ways.any() else ".")
    )
    turned = links[both_ways].rename(columns={"source": "target", "target": "source"})
    links = pd.concat([links, turned]).drop_duplicates()
    clashes = links.loc[
        links.duplicated(["source", "target", "date"]), ["source", "target"]
    ].to_numpy()
    if len(clashes):
        raise NDARError(
            f"The link from {labels[clashes[0, 0]]} to {labels[clashes[0, 1]]} is listed with "
            "different weights. Keep one row for it, or add the weights up."
        )
    shape = max(len(dates), 1) * len(labels), len(labels)
    within_limit("edges", shape[0], table.name)
    places = (
        (links["date"] * len(labels) + links["source"]).to_numpy(),
        links["target"].to_numpy(),
    )
    weights = links["weight"].to_numpy(dtype=float)
    return sparse.csr_array((weights, places), shape), labels, dates


def sharing(nodes: Array, members: Array, size: int, least: int) -> sparse.csr_array:
    """Link nodes that share at least `least` memberships, given distinct (node, member) codes."""
    pairs = np.sum(np.bincount(members).astype(float) ** 2)
    within_limit("edges", min(pairs, size**2), "The network")
    shape = (size, int(members.max(initial=0)) + 1)
    incidence = sparse.csr_array((np.ones(len(nodes)), (nodes, members)), shape)
    return without_diagonal((incidence @ incidence.T >= least).astype(float))


def memberships(table: Table) -> pd.DataFrame:
    """Return the distinct rows of a table of groups, in the columns `node` and `group`."""
    return _all_memberships(table).drop_duplicates()


def _all_memberships(table: Table) -> pd.DataFrame:
    nodes, groups = map(table.labels, pair_of_columns(table, "node", "group"))
    require_filled(table, nodes, "node")
    # Otherwise all nodes of unknown sector would be linked as the sector "N/A".
    unknown: Any = groups.map(
        lambda group: str(group).lower() in ("n/a", "#n/a", "--", "-", "nan", "null")
    )
    groups = with_usual_spellings(groups.mask(unknown.astype(bool)), "group", table)
    return pd.DataFrame({"node": nodes, "group": groups})


def _changes_with(table: Table, dates: list[Any]) -> bool:
    """Tell whether any node has several groups and several dates, unlike with a date of listing."""
    node, group = pair_of_columns(table, "node", "group")
    counts = table.frame.groupby(node, sort=False)[[group, *dates]].nunique()
    return bool(((counts.iloc[:, 0] > 1) & (counts.iloc[:, 1:] > 1).any(axis=1)).any())


def group_matrix(table: Table, date: Any = None) -> tuple[sparse.csr_array, pd.Index, pd.Index]:
    """Return the stacked matrices that link every two nodes of a group, their labels and their dates."""
    columns = named_date_columns(table, list(table.frame.columns))
    dated = by_date(
        table, columns, False if date is None and not _changes_with(table, columns) else date
    )
    rows = _all_memberships(dated.table).assign(date=dated.codes).drop_duplicates()
    nodes, labels = pd.factorize(rows["node"])
    members = pd.factorize(rows["group"])[0]
    matrices = [
        sharing(nodes[marked & (members >= 0)], members[marked & (members >= 0)], len(labels), 1)
        for marked in dated.latest_reports(nodes, rows["date"].to_numpy())
    ]
    labels = pd.Index(labels.tolist(), tupleize_cols=False)
    return sparse.vstack(matrices, format="csr"), labels, dated.dates
