"""The paper's network of stocks with major holders in common."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ndar_bayes.errors import NDARError, listing, warn, whole_number
from ndar_bayes.network.tables import (
    as_table,
    dates,
    find_column,
    numbers,
    pair_of_columns,
    sharing,
)
from ndar_bayes.panel.frames import period_name

# A holder of this share of the stocks, and of at least this many, is probably a custodian or fund.
_WIDE_SHARE, _WIDE_COUNT = 0.25, 10


def _key(name: Any) -> str:
    """Reduce a name to what tells holders apart: not spacing, case or the width of characters."""
    return "".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def holdings_matrix(
    holdings: Any, min_common: int, top: int | None, exclude: Iterable[str], date: Any
) -> tuple[sparse.csr_array, pd.Index]:
    """Return the matrix that links stocks with enough holders in common, and its labels."""
    whole_number(min_common, "min_common", 1)
    table = _of_one_date(holdings, as_table(holdings, "holdings"), date)
    stock, holder = pair_of_columns(table, "node", "holder", "holdings")
    codes, labels = pd.factorize(table[stock])
    rows = pd.DataFrame({"stock": codes, "name": table[holder]}).dropna()
    rows["holder"] = rows["name"].map(_key)
    rows = rows[rows["holder"] != ""]
    excluded = {_key(name): name for name in ([exclude] if isinstance(exclude, str) else exclude)}
    known = set(rows["holder"])
    if absent := [name for key, name in excluded.items() if key not in known]:
        warn(
            f"exclude names holders that the table lacks: {listing(absent)}. Check their spelling."
        )
    if top is not None:
        rows = _largest(holdings, table, rows, whole_number(top, "top", 1))
    rows = rows[~rows["holder"].isin(list(excluded))].drop_duplicates(["stock", "holder"])
    _notice_wide_holders(rows, len(labels))
    members = pd.factorize(rows["holder"])[0]
    return sharing(rows["stock"].to_numpy(), members, len(labels), min_common), pd.Index(labels)


def _of_one_date(source: Any, table: pd.DataFrame, date: Any) -> pd.DataFrame:
    column = find_column(table, "date")
    if column is None:
        if date is not None:
            raise NDARError(
                "date was given, but the holdings have no column named date. Rename it."
            )
        return table
    found = dates(source, table[column])
    choices = listing(map(period_name, found.dropna().sort_values().unique()), 8)
    if date is None:
        if found.nunique() > 1:
            raise NDARError(f"The holdings mix report dates ({choices}). Choose one with date=.")
        return table
    chosen = (found == dates(None, pd.Series([date], name="date")).iloc[0]).to_numpy()
    if not chosen.any():
        raise NDARError(f"The holdings have no row for date={date}. Their dates are {choices}.")
    return table[chosen]


def _largest(source: Any, table: pd.DataFrame, rows: pd.DataFrame, top: int) -> pd.DataFrame:
    """Keep each stock's largest holders, with all that tie for the last place."""
    size, rank = find_column(table, "size"), find_column(table, "rank")
    if size is None and rank is None:
        raise NDARError(
            "top needs the size of each holding. Name that column percent, shares or rank."
        )
    values = numbers(source, table[size]) if size is not None else -numbers(source, table[rank])
    rows = rows.assign(size=values).drop_duplicates(["stock", "holder", "size"])
    if rows["size"].isna().any():
        name = rows.loc[rows["size"].isna(), "name"].iloc[0]
        raise NDARError(
            f"top needs the size of each holding, and one of {name} has none. Fill it in."
        )
    # Different rows of one holder, such as two classes of share, add up.
    total = "sum" if size is not None else "max"
    rows = rows.groupby(["stock", "holder"], as_index=False).agg({"name": "first", "size": total})
    return rows[rows.groupby("stock")["size"].rank(method="min", ascending=False) <= top]


def _notice_wide_holders(rows: pd.DataFrame, stocks: int) -> None:
    reach = (
        rows.groupby("holder")["name"].agg(["first", "size"]).sort_values("size", ascending=False)
    )
    wide = reach[reach["size"] >= np.maximum(_WIDE_SHARE * stocks, _WIDE_COUNT)]
    if len(wide):
        names = listing(f"{name} ({count:,})" for name, count in wide.itertuples(index=False))
        warn(
            f"Some holders link a large share of the {stocks:,} stocks: {names}. If they are "
            "custodians or index funds, leave them out with exclude=."
        )
