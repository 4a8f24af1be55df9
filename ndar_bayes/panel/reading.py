"""From a file to a panel."""

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, one_of
from ndar_bayes.files.tables import read_table
from ndar_bayes.files.writing import PathLike
from ndar_bayes.panel.frames import as_panel


def read_panel(path: PathLike, *, transform: str | None = None) -> pd.DataFrame:
    """Read a wide CSV file: periods in the first column, then one column for each node."""
    one_of(transform, "transform", (None, "log-return"))
    table = read_table(path)
    first = table.iloc[:, 0]
    index = pd.Index(first.astype(int) if first.str.isdigit().all() else pd.to_datetime(first))
    panel = as_panel(table.iloc[:, 1:].replace("", np.nan).set_axis(index))
    if transform is None:
        return panel
    if (panel <= 0).any(axis=None):
        raise NDARError("A log return needs prices above zero.")
    return panel.apply(np.log).diff().iloc[1:]
