"""Files whose columns already have names and types: Parquet and Stata."""

import io
import struct

import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.files.containers import Content
from ndar_bayes.files.roles import role_of
from ndar_bayes.support.limits import within_limit


def read_typed(content: Content) -> pd.DataFrame:
    """Read either kind."""
    return _stata(content) if content.kind == "stata" else _parquet(content)


def _stata(content: Content) -> pd.DataFrame:
    try:
        frame = pd.read_stata(io.BytesIO(content.data))
    except (ValueError, LookupError, OSError, struct.error) as error:
        raise NDARError(
            f"Cannot read {content.name} as Stata data: {error}. Export it as CSV."
        ) from error
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            frame[name] = column.astype(object)
        elif column.dtype.kind == "f" and role_of(name) and (column % 1 == 0).all():
            # Stata keeps years and ids as floats unless it is told otherwise.
            frame[name] = column.astype("int64")
    # pandas writes its row numbers under this name.
    has_counter = "index" in frame and frame["index"].tolist() == list(frame.index)
    return frame.drop(columns="index") if has_counter else frame


def _parquet(content: Content) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content.data))
        within_limit("cells", file.metadata.num_rows * file.metadata.num_columns, content.name)
        return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise NDARError(
            f"Cannot read {content.name} as Parquet: {error}. Write it again."
        ) from error
