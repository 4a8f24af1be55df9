"""Tables as a report shows them: headers in words, and one number format in each column."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ndar_bayes.display import text
from ndar_bayes.display.places import common_format
from ndar_bayes.display.summary import Summary
from ndar_bayes.display.text import Format
from ndar_bayes.reporting.page.exhibits import Table
from ndar_bayes.reporting.wording import capitalised

# A column's name in the results, with its header and, unless it follows the values, its format.
Columns = Mapping[str, str | tuple[str, Format]]
P_VALUE = ("p-value", text.p_value)


def percent(value: float) -> str:
    """Write a share as a percentage."""
    return "" if math.isnan(value) else f"{value:.1%}"


def readable(
    title: str, frame: pd.DataFrame, columns: Columns, notes: Sequence[str] = ()
) -> Summary:
    """Show those of the `columns` that the frame has. The CSV form has the whole frame, unrounded."""
    shown, formats = {}, {}
    for name, column in columns.items():
        if name in frame:
            header = column if isinstance(column, str) else column[0]
            shown[header] = frame[name]
            if not isinstance(column, str):
                formats[header] = column[1]
            elif frame[name].dtype.kind in "fiu":
                formats[header] = common_format(frame[name])
    names = [name and capitalised(name) for name in frame.index.names]
    return Summary(title, frame, {}, notes, formats, pd.DataFrame(shown).rename_axis(names))


def table(
    name: str, title: str, frame: pd.DataFrame, columns: Columns, notes: Sequence[str] = ()
) -> Table:
    """Return the same as a part of a section."""
    return Table(name, readable(title, frame, columns, notes))


def merged(frame: pd.DataFrame) -> pd.DataFrame:
    """Make one column, under all their names, of those that are equal."""
    names: dict[str, list[str]] = {}
    for name in frame:
        equal = (each for each in names if np.allclose(frame[each], frame[name], 1e-6, 0, True))
        names.setdefault(next(equal, name), []).append(name)
    return pd.DataFrame({" = ".join(alike): frame[first] for first, alike in names.items()})
