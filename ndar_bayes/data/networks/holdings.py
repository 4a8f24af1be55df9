"""The paper's network of stocks with major holders in common."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.data.labels import spelling
from ndar_bayes.data.networks.dated_tables import by_date, named_date_columns
from ndar_bayes.data.networks.link_tables import pair_of_columns, require_filled, sharing
from ndar_bayes.data.networks.spellings import with_usual_spellings
from ndar_bayes.errors import NDARError, listing, warn, whole_number
from ndar_bayes.files.numbers import GAPS
from ndar_bayes.files.tables import Table
from ndar_bayes.support.limits import within_limit

# A holder of this share of the stocks, and of at least this many, is probably a custodian or fund.
_WIDE_SHARE, _WIDE_COUNT = 0.25, 10


def holdings_matrix(
    table: Table, min_common: int, top: int | None, exclude: Iterable[str], date: Any
) -> tuple[sparse.csr_array, pd.Index, pd.Index]:
    """Return the stacked matrices that link stocks with holders in common, their labels and their dates.

    Companies report on different days, so each stock keeps its holders until its next report.
    """
    whole_number(min_common, "min_common", 1)
    dated = by_date(table, named_date_columns(table, list(table.frame.columns)), date)
    table = dated.table
    stocks, holders = map(table.labels, pair_of_columns(table, "node", "holder"))
    require_filled(table, stocks, "node")
    codes, labels = pd.factorize(with_usual_spellings(stocks, "node", table))
    rows = pd.DataFrame({"stock": codes, "name": holders.to_numpy(), "date": dated.codes}).dropna()
    rows["holder"] = rows["name"].map(spelling)
    # Holders of unknown name are not one holder.
    rows = rows[~rows["holder"].isin(list(GAPS))]
    if rows.empty:
        raise NDARError(f"No holder is named in {table.name}. Check its column of holders.")
    excluded = {
        spelling(name): name for name in ([exclude] if isinstance(exclude, str) else exclude)
    }
    known = set(rows["holder"])
    if absent := [name for key, name in excluded.items() if key not in known]:
        warn(
            "unknown holders",
            f"exclude names holders that the table lacks: {listing(absent)}. Check their spelling.",
        )
    if top is not None:
        rows = _largest(table, rows, whole_number(top, "top", 1))
    rows = rows.drop_duplicates(["stock", "holder", "date"])
    counts = ~rows["holder"].isin(list(excluded)).to_numpy()
    owners, members, matrices = rows["stock"].to_numpy(), pd.factorize(rows["holder"])[0], []
    for marked in dated.latest_reports(owners, rows["date"].to_numpy()):
        latest = marked & counts
        matrices.append(sharing(owners[latest], members[latest], len(labels), min_common))
        within_limit("edges", sum(each.nnz + len(labels) for each in matrices), "The network")
    _warn_of_wide_holders(rows[latest], len(labels))
    return sparse.vstack(matrices, format="csr"), pd.Index(labels.tolist()), dated.dates


def _largest(table: Table, rows: pd.DataFrame, top: int) -> pd.DataFrame:
    """Keep each stock's largest holders, with all that tie for the last place."""
    size, rank = table.find("size"), table.find("rank")
    if size is None and rank is None:
        raise NDARError(
            "top needs the size of each holding. Name that column percent, shares or rank."
        )
    values = table.numbers([size]) if size is not None else -table.numbers([rank])
    rows = rows.assign(size=values[rows.index, 0]).drop_duplicates(
        ["stock", "holder", "size", "date"]
    )
    if rows["size"].isna().any():
        name = rows.loc[rows["size"].isna(), "name"].iloc[0]
        raise NDARError(
            f"top needs the size of each holding, and one of {name} has none. Fill it in."
        )
    # Different rows of one holder, such as two classes of share, add up.
    total = "sum" if size is not None else "max"
    rows = rows.groupby(["stock", "holder", "date"], as_index=False).agg(
        {"name": "first", "size": total}
    )
    return rows[rows.groupby(["stock", "date"])["size"].rank(method="min", ascending=False) <= top]


def _warn_of_wide_holders(rows: pd.DataFrame, stocks: int) -> None:
    reach = (
        rows.groupby("holder")["name"].agg(["first", "size"]).sort_values("size", ascending=False)
    )
    wide = reach[reach["size"] >= np.maximum(_WIDE_SHARE * stocks, _WIDE_COUNT)]
    if len(wide):
        names = listing(f"{name} ({count:,})" for name, count in wide.itertuples(index=False))
        warn(
            "wide holders",
            f"Some holders link a large share of the {stocks:,} stocks: {names}. If they are "
            "custodians or index funds, leave them out with <exclude>.",
            exclude=...,
        )
