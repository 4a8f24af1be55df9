"""Reading a file as a table of text."""

import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import PathLike


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a CSV file with a header, keeping every cell as text and repeated headers as they are."""
    try:
        rows = pd.read_csv(path, header=None, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise NDARError(f"Cannot read {path}: {error}. Give the path of a CSV file.") from error
    return rows.iloc[1:].set_axis(list(rows.iloc[0]), axis=1).reset_index(drop=True)
