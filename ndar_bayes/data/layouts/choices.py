"""The options that say which part of a file is the panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.roles import key_of
from ndar_bayes.files.tables import Table

PRICE_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
# Names of the column that most users want, best first. Those of CSMAR, CRSP and Bloomberg are among them.
VALUE_NAMES = (
    *("obsvalue", "adjclose", "adjustedclose", "adjprcwd", "dretwd", "close", "closeprice"),
    *("closingprice", "clsprc", "mclsprc", "收盘价", "收盘", "pxlast", "last", "settle"),
    *("prc", "dlyprc", "prccd", "price", "ret", "dlyret", "return", "value"),
)


@dataclass(frozen=True)
class Choices:
    """The user's choices, which `read_panel` documents. None means to detect."""

    value: Any = None
    node: Any = None
    time: Any = None
    duplicates: str = "error"
    table: int | None = None
    columns: Sequence[Any] | None = None
    across: bool | None = None
    where: Mapping[Any, Any] = field(default_factory=dict)
    # Whether true and false are values. In a panel they only annotate the nodes' columns.
    has_flags: bool = False


def column_named(wanted: Any, names: Sequence[Any], source: str, what: str = "column") -> Any:
    """Return the name that the user means, forgiving its case and its type."""
    matches = [each for each in names if str(each) == str(wanted)] or [
        each for each in names if str(each).lower() == str(wanted).lower()
    ]
    if len(set(matches)) != 1:
        raise NDARError(f"{source} has no {what} {wanted!r}. It has {listing(names, 8)}.")
    return matches[0]


def choose_value(candidates: Sequence[Any], value: Any, name: str) -> Any:
    """Return the column or field that holds the values, or ask for it."""
    if not candidates:
        raise NDARError(f"{name} has no column of numbers. Check that it is the right file.")
    if value is not None:
        return column_named(value, candidates, name, "value column")
    if len(candidates) > 1:
        found = f"{name} has several candidate value columns: {listing(candidates, 8)}. "
        if likeliest := [each for key in VALUE_NAMES for each in candidates if key_of(each) == key]:
            raise NDARError(found + "Choose one, as with <value>.", value=str(likeliest[0]))
        raise NDARError(found + "Choose with <value>.", value=list(map(str, candidates[:8])))
    return candidates[0]


def choose_table(descriptions: list[str], chosen: int | None, name: str) -> int:
    """Return the position of the table to read, or ask for it."""
    if chosen is None and len(descriptions) == 1:
        return 0
    if chosen is not None and chosen <= len(descriptions):
        return chosen - 1
    tables = "; ".join(f"{number}, {each}" for number, each in enumerate(descriptions[:12], 1))
    lack = "several tables" if chosen is None else f"no table {chosen}"
    raise NDARError(f"{name} has {lack}. It holds: {tables}. Choose one, as with <table>.", table=1)


def rows_where(table: Table, where: Mapping[Any, Any]) -> Table:
    """Keep the rows that have the wanted label in each of the named columns."""
    for column, wanted in where.items():
        name = column_named(column, list(table.frame.columns), table.name)
        cells = table.text([name])[0]
        label = column_named(wanted, list(dict.fromkeys(cells)), f"The column {name}", "label")
        kept = np.asarray(cells == label)
        table.reading.note(
            f"Of {len(kept):,} rows, {kept.sum():,} have {name} = {label} and are kept."
        )
        table = table.rows(kept)
    return table
