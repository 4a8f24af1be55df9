"""From whatever the user holds in memory to a clean periods x nodes frame of floats."""

from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, listing


def period_name(label: Any) -> str:
    """Write a period as users know it: a date without its midnight."""
    return str(label).removesuffix(" 00:00:00")


def refuse_repeats(labels: pd.Index, what: str, remedy: str) -> None:
    """Refuse labels that occur twice, counting 1 and '1' as the same."""
    if labels.dtype == object:
        labels = labels.map(str)
    if not labels.is_unique:
        repeated = map(period_name, labels[labels.duplicated()].unique())
        raise NDARError(f"Duplicate labels among {what}: {listing(repeated)}. {remedy}")


def as_panel(data: Any) -> pd.DataFrame:
    """Return the data as a periods x nodes frame of float64, with NaN in the gaps."""
    frame = _as_frame(data)
    if frame.empty:
        raise NDARError(
            f"The data is empty: {len(frame)} periods and {frame.shape[1]} nodes. "
            "Pass a table with one row for each period and one column for each node."
        )
    refuse_repeats(frame.columns, "the data's columns", "Keep one column for each node.")
    refuse_repeats(frame.index, "the data's periods", "Keep one row for each period.")
    frame = _as_floats(frame)
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise NDARError(
            f"The data has infinite values ({infinite.sum():,} in all), first for node "
            f"{frame.columns[column]} in period {period_name(frame.index[row])}. A zero price "
            "under a logarithm is the usual cause. Replace them with NaN to treat them as gaps."
        )
    return frame


def has_labels(data: Any) -> bool:
    """Tell whether the data names its nodes."""
    return hasattr(data, "columns") or isinstance(data, pd.Series)


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    remedy = "Pass a DataFrame or a 2-D array, periods x nodes; read_panel reads a file."
    try:
        values = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    except ValueError as error:
        raise NDARError(f"The data's rows differ in length. {remedy}") from error
    if values.ndim != 2:
        raise NDARError(f"data has {values.ndim} dimensions ({type(data).__name__}). {remedy}")
    return pd.DataFrame(values, copy=False)


def _as_floats(frame: pd.DataFrame) -> pd.DataFrame:
    kinds = [dtype.kind for dtype in frame.dtypes]
    if all(dtype == np.float64 for dtype in frame.dtypes):
        return frame
    values = np.empty(frame.shape, order="F")
    for position, (node, column) in enumerate(frame.items()):
        if kinds[position] in "Mmcb":
            raise NDARError(
                f"Column {node} holds {column.dtype} values, not real numbers. "
                "Drop it, or make it the index if it names the periods."
            )
        if kinds[position] not in "fiu":
            column = _text_to_numbers(column)
        values[:, position] = column.to_numpy(dtype=float, na_value=np.nan)
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _text_to_numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    text = column[numbers.isna() & column.notna()]
    if len(text):
        raise NDARError(
            f"The data has text where a number belongs: {text.iloc[0]!r} for node {column.name} "
            f"in period {period_name(text.index[0])}. Correct it, or use NaN for a gap."
        )
    return numbers
