"""From whatever the user holds in memory to a clean periods x nodes frame of floats."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.dates import could_be_days, is_date, parse_dates
from ndar_bayes.files.numbers import FLAGS, is_gap
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.roles import role_of
from ndar_bayes.files.zones import repeats_an_hour
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

# The key in a frame's `attrs` under which `read_panel` leaves its account.
READING = "ndar_reading"
_YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[01])\d\d(?!\d)")


def period_name(label: Any) -> str:
    """Write a period as users know it: a date without its midnight."""
    return str(label).removesuffix(" 00:00:00")


def coordinate(labels: Any) -> Array:
    """Return labels in a form that NetCDF can hold: numbers, plain dates, or else text."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "ifM":
        return index.to_numpy()
    return np.array([period_name(label) for label in index], dtype=object)


def refuse_repeats(labels: pd.Index, what: str, remedy: str) -> None:
    """Refuse labels that occur twice, counting 1 and '1' as the same."""
    if labels.dtype == object:
        labels = labels.map(str)
    if not labels.is_unique:
        repeated = map(period_name, labels[labels.duplicated()].unique())
        raise NDARError(f"Duplicate labels among {what}: {listing(repeated)}. {remedy}")


class GivenRows(NamedTuple):
    """A table's rows as the user gave them: their `labels`, and each period's position among them."""

    labels: pd.Index
    positions: Array

    @property
    def were_moved(self) -> bool:
        """Whether the periods are in another order than the rows."""
        return bool(np.any(np.diff(self.positions) < 0))


def as_panel(data: Any) -> pd.DataFrame:
    """Return the data as a periods x nodes frame of float64, with NaN in the gaps."""
    return panel_and_rows(data)[0]


def panel_and_rows(data: Any) -> tuple[pd.DataFrame, GivenRows]:
    """Return the panel, and where its rows came from."""
    frame = as_frame(data)
    within_limit("cells", frame.size, "The data")
    if frame.columns.nlevels > 1:
        varying = [
            level for level in range(frame.columns.nlevels) if len(frame.columns.unique(level)) > 1
        ]
        if len(varying) > 1:
            raise NDARError(
                "The data's columns have several levels. Choose one field, as in data['Close']."
            )
        frame = frame.set_axis(
            frame.columns.get_level_values(varying[0] if varying else -1), axis=1
        )
    labels, frame = frame.index, _with_periods(frame)
    rows = GivenRows(labels, _time_order(frame.index))
    frame = frame.iloc[rows.positions] if rows.were_moved else frame
    if frame.empty:
        raise NDARError(
            f"The data is empty: {len(frame)} periods and {frame.shape[1]} nodes. "
            "Pass a table with one row for each period and one column for each node."
        )
    refuse_repeats(frame.columns, "the data's columns", "Keep one column for each node.")
    refuse_repeats(
        frame.index,
        "the data's periods",
        "Keep one row for each period; read_panel pivots a long table.",
    )
    frame = _as_floats(frame)
    infinite = np.isinf(frame.to_numpy())
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise NDARError(
            f"The data has infinite values ({infinite.sum():,} in all), first for node "
            f"{frame.columns[column]} in period {period_name(frame.index[row])}. A zero price "
            "under a logarithm is the usual cause. Replace them with NaN to treat them as gaps."
        )
    return frame, rows


def has_labels(data: Any) -> bool:
    """Tell whether the data names its nodes."""
    if hasattr(data, "coords") and hasattr(data, "ndim") and hasattr(type(data), "to_pandas"):
        return _time_first(data).dims[-1] in data.coords
    return hasattr(data, "columns") or isinstance(data, pd.Series) or hasattr(data, "data_vars")


def _holds_dates(values: pd.Series | pd.Index) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    if values.dtype.kind == "f" or not len(sample := values.dropna()[:: max(len(values) // 20, 1)]):
        return False
    is_dated = all(is_date(str(value)) for value in sample)
    return is_dated and not could_be_days(map(str, values.dropna().unique()))


def period_column(frame: pd.DataFrame) -> Any:
    """Return the name of a column that holds the periods, or None."""
    if _holds_dates(frame.index) or not frame.columns.is_unique:
        return None
    others = frame.columns[[dtype.kind != "f" for dtype in frame.dtypes.to_numpy()]]
    whole = [name for name in others if frame[name].dtype.kind in "iu"]
    named = [name for name in whole if role_of(name) in ("date", "step")]
    return next(iter([name for name in others if _holds_dates(frame[name])] + named), None)


def _with_periods(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a column of dates to the index, and read dates that are text."""
    if (column := period_column(frame)) is not None:
        frame = frame.set_index(column)
    index = frame.index
    if index.nlevels > 1:
        raise NDARError(
            "The data has a MultiIndex. For a long table, use read_panel(table, value=...)."
        )
    if index.hasnans:
        raise NDARError("A row of the data has no period. Fill it in, or drop the row.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or not _holds_dates(index):
        return frame
    cells = np.array([str(label) for label in index], object)
    dates = parse_dates(cells, lambda at: "in the data's index", Reading())
    dates = dates if repeats_an_hour(dates) else dates.tz_localize(None)
    return frame.set_axis(dates.rename(index.name))


def _time_order(index: pd.Index) -> Array:
    """Return the positions of the rows, oldest first."""
    is_counted = index.dtype.kind in "iu" and role_of(index.name) in ("date", "step")
    if is_counted or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index.argsort(kind="stable")
    if _years_fall(index):
        return np.arange(len(index))[::-1]
    # Bare row numbers say nothing of time: the user may have reversed the rows on purpose.
    return np.arange(len(index))


def _years_fall(index: pd.Index) -> bool:
    """Tell whether labels of text, such as '2015 spring', have years in them that run backwards."""
    if index.dtype.kind != "O" or len(index) < 2:
        return False
    found = [_YEAR.findall(str(label)) for label in index]
    if not all(found):
        return False
    steps = np.diff([int(years[0]) for years in found])
    return bool(steps.max() <= 0 and steps.min() < 0)


def _time_first(array: Any) -> Any:
    """Transpose a DataArray whose second dimension is time."""
    if array.ndim != 2:
        return array
    timely = [
        array[name].dtype.kind == "M" or role_of(name) in ("date", "step") for name in array.dims
    ]
    return array.T if timely == [False, True] else array


def as_frame(data: Any) -> pd.DataFrame:
    """Return pandas, polars, Arrow, xarray or NumPy data as a DataFrame, otherwise unchanged."""
    if hasattr(type(data), "to_pandas"):
        try:
            data = (
                _time_first(data) if hasattr(data, "dims") and hasattr(data, "ndim") else data
            ).to_pandas()
        except ValueError as error:
            raise NDARError("The data must have two dimensions, periods and nodes.") from error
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


def flags_as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Write columns of true and false, with or without gaps and as text too, as 1 and 0."""
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiuMm":
            column = frame.iloc[:, position].astype(object)
            numbers = column.map(lambda cell: FLAGS.get(str(cell).lower(), np.nan))
            if (
                numbers.notna().any()
                and (numbers.notna() | column.isna() | column.isin([""])).all()
            ):
                frame.isetitem(position, numbers.astype(float))
    return frame


def _as_floats(frame: pd.DataFrame) -> pd.DataFrame:
    dtypes = frame.dtypes.to_numpy()
    if set(dtypes) <= {np.dtype(float)}:
        return frame
    kinds = [dtype.kind for dtype in dtypes]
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
    text = text[[not is_gap(str(cell).strip()) for cell in text]] if len(text) else text
    if len(text):
        raise NDARError(
            f"The data has text where a number belongs: {text.iloc[0]!r} for node {column.name} "
            f"in period {period_name(text.index[0])}. Correct it, or use NaN for a gap."
        )
    return numbers
