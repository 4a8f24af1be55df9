"""Finding the labels of one table among those of another."""

import pandas as pd

from ndar_bayes.arrays import Array


def locate(wanted: pd.Index, available: pd.Index) -> tuple[Array, str | None]:
    """Return each wanted label's position among the available, or -1, and a notice if any."""
    return available.map(str).get_indexer(wanted.map(str)), None
