"""What a table's columns hold: numbers, labels, or nothing of use."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from ndar_bayes.data.layouts.choices import Choices, column_named
from ndar_bayes.data.layouts.periods import holds_dates
from ndar_bayes.data.panels.frames import refuse_repeats
from ndar_bayes.errors import counted, listing
from ndar_bayes.files.numbers import is_gap, is_number
from ndar_bayes.files.tables import Table

_CELLS_READ = 200
_FAILED = re.compile(r"#(ERROR|N/A|NAME|VALUE|REF).*|\$\$ER.*")


def is_counter(table: Table, name: Any) -> bool:
    """Recognise the row numbers that pandas and R write in a column without a name."""
    if not re.fullmatch(r"|Unnamed: \d+", str(name)):
        return False
    return bool(table.frame[name].astype(str).str.isdigit().all())


def is_numeric(table: Table, name: Any) -> bool:
    """Tell columns of numbers, with their stray words, from columns of text."""
    column = table.frame[name]
    if column.dtype.kind in "fiuMb":
        return column.dtype.kind in "fiu"
    seen = 0
    for cell in column.dropna().unique():
        if not is_gap(cell := str(cell)) and cell not in table.reading.gaps:
            if is_number(cell):
                return True
            if (seen := seen + 1) > _CELLS_READ:
                break
    return seen == 0


def _distinct(table: Table, name: Any) -> list[str]:
    return [
        str(cell).removesuffix(".0") for cell in table.labels(name).dropna().unique()[:_CELLS_READ]
    ]


def holds_labels(table: Table, name: Any) -> bool:
    """Tell whether a column holds words or codes, and no measurements."""
    return not any(is_number(cell) and not cell.isalnum() for cell in _distinct(table, name))


def all_digits(table: Table, name: Any) -> bool:
    """Tell whether a column holds only whole numbers."""
    return all(cell.isdigit() or is_gap(cell) for cell in _distinct(table, name))


def with_distinct_names(table: Table, choices: Choices) -> Table:
    """Leave out failed series and copied columns, number repeated columns of dates, and refuse the rest."""
    names = list(table.frame.columns)
    if failed := [at for at, name in enumerate(names) if _FAILED.fullmatch(str(name))]:
        table.reading.warn(
            f"Left out {counted(len(failed), 'column')} of {table.name} whose export failed "
            f"({names[failed[0]]})."
        )
    wanted = [column_named(name, names, table.name) for name in choices.columns or ()]
    dropped, copies = list(failed), []
    for at in table.frame.columns.duplicated().nonzero()[0]:
        name, alone = names[at], replace(table, frame=table.frame.iloc[:, [at]])
        if holds_dates(alone, name):
            names[at] = f"{name} {at + 1}"
        elif at in failed or (wanted and name not in wanted):
            dropped.append(at)
        elif not is_numeric(alone, name) or alone.frame[name].equals(
            table.frame.iloc[:, names.index(name)]
        ):
            copies.append(at)
    if copies:
        table.reading.warn(
            f"Left out of {table.name} the second column called {listing(names[at] for at in copies)}."
        )
    kept = sorted(set(range(len(names))) - {*dropped, *copies})
    frame = table.frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1).iloc[:, kept]
    refuse_repeats(
        frame.columns, f"the columns of {table.name}", "Name each column, and each node once."
    )
    return replace(table, frame=frame)
