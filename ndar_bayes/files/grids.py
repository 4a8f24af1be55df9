"""From one file's bytes to its cells, before anything is known of their meaning."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.containers import Content
from ndar_bayes.files.decoding import decode, tidy
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.limits import within_limit

_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty.

    Attributes
    ----------
    cells : (rows, columns) array of str
        Trimmed, and "" where empty.
    lines : (rows,) int array
        Each row's number in the file.
    widths : (rows,) int array
        How many fields each row had, empty ones included.
    separator : str
        Empty for a workbook.
    """

    name: str
    cells: Array
    lines: Array
    widths: Array
    separator: str


def read_grid(content: Content, reading: Reading) -> Grid:
    """Read delimited text or one sheet of a workbook."""
    if content.kind == "workbook":
        rows, separator = list(enumerate(_sheet(content, reading.sheet), 1)), ""
    else:
        rows, separator = _delimited(
            decode(content.data, content.name, reading.encoding), content.name
        )
    rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("```")]
    if not rows:
        raise NDARError(f"{content.name} is empty. Export it again.")
    widths = np.array([len(row) for _, row in rows])
    within_limit("cells", len(rows) * widths.max(), content.name)
    cells = np.full((len(rows), widths.max()), "", object)
    for target, (_, row) in zip(cells, rows, strict=True):
        target[: len(row)] = row
    return Grid(content.name, cells, np.array([line for line, _ in rows]), widths, separator)


def _delimited(text: str, name: str) -> tuple[list[tuple[int, list[str]]], str]:
    if text.lstrip().startswith(("<?xml", "<!", "<html", "{", "[{")):
        raise NDARError(f"{name} holds a web page, XML or JSON, not a table. Export it as CSV.")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    within_limit("cells", text.count(separator), name)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            # Rows that a quoted cell has swallowed would be lost without a word.
            if reader.line_num > line and any(
                cell.count(separator) > 2 and "\n" in cell for cell in row
            ):
                raise csv.Error("a quotation mark is not closed")
            rows.append((line, [_trimmed(cell) if "=" in cell else cell.strip() for cell in row]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise NDARError(f"Cannot read row {line} of {name}: {error}. Correct that row.") from error
    return rows, separator


def _trimmed(cell: str) -> str:
    """Unwrap ="000001", by which exporters keep Excel from dropping zeros."""
    return re.sub(r'^="(.*)"$', r"\1", cell.strip())


def _separator(text: str) -> str:
    """Choose the separator that cuts the most lines alike. A comma may be a decimal mark, so it is last."""
    lines = [line for line in text[: 2**22].splitlines()[:_SAMPLE_LINES] if line.strip()]
    agreement = {}
    for separator in "\t;|, ":
        counts = Counter(len(_fields(line, separator)) for line in lines)
        agreement[separator] = max(
            (times for width, times in counts.items() if width > 1), default=0
        )
    best = max(agreement[separator] for separator in "\t;|,")
    if best < 0.3 * agreement[" "]:
        return " "
    return next(separator for separator in "\t;|," if agreement[separator] >= 0.8 * best)


def _fields(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _sheet(content: Content, wanted: str | None) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.data))
        if wanted is not None and wanted not in book.sheet_names:
            raise NDARError(
                f"{content.name} has no sheet {wanted!r}. It has {listing(book.sheet_names)}."
            )
        sheets = [
            book.get_sheet_by_name(name) for name in ([wanted] if wanted else book.sheet_names)
        ]
    except CalamineError as error:
        raise NDARError(
            f"Cannot open the workbook {content.name}: {error}. Save it again, without a password."
        ) from error
    # A sheet of one column or one row holds notes, not a table.
    tables = [sheet for sheet in sheets if sheet.width > 1 and sheet.height > 1] or sheets[:1]
    if len(tables) > 1:
        names = listing(sheet.name for sheet in tables)
        raise NDARError(
            f"{content.name} has several sheets with tables: {names}. Choose one with <sheet>.",
            sheet=...,
        )
    within_limit("cells", (tables[0].total_height + 1) * (tables[0].total_width + 1), content.name)
    return [[_as_text(cell) for cell in row] for row in tables[0].to_python(skip_empty_area=False)]


def _as_text(cell: Any) -> str:
    if not isinstance(cell, float):
        return tidy(str(cell)).strip()
    if cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    # The exponent marks the point as decimal, which "1.234" alone would leave open.
    return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"


def read_parquet(content: Content) -> pd.DataFrame:
    """Read Parquet, whose columns already have names and types."""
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
