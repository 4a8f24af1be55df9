"""From one file's bytes to its cells, before anything is known of their meaning."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.containers import Content
from ndar_bayes.files.decoding import decode
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.workbooks import read_sheet
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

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

    def rows(self, chosen: Array | slice) -> Self:
        """Return only these rows."""
        return replace(
            self, cells=self.cells[chosen], lines=self.lines[chosen], widths=self.widths[chosen]
        )

    def position(self, line: int) -> int:
        """Return where the user's header row is among these rows."""
        if line not in self.lines:
            raise NDARError(
                f"Row {line} of {self.name} is empty, skipped or beyond its end, so it is no header. Rows "
                "count from 1, as in an editor."
            )
        return int(np.searchsorted(self.lines, line))

    def spans(self, rows: Array) -> str:
        """Name rows by their numbers in the file, as in 'rows 1 to 3, 60'."""
        lines = self.lines[rows]
        runs = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
        names = (str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
        return f"row{'s' * (len(lines) > 1)} {listing(names)}"


def read_grid(content: Content, reading: Reading) -> Grid:
    """Read delimited text or one sheet of a workbook."""
    if content.kind == "workbook":
        rows, separator = list(enumerate(read_sheet(content, reading.sheet), 1)), ""
    else:
        text = decode(content.data, content.name, reading)
        if reading.skip:
            # Skipped rows are blanked, not removed, so that the others keep their numbers.
            lines = enumerate(io.StringIO(text, newline=None), 1)
            text = "".join("\n" if number in reading.skip else line for number, line in lines)
        rows, separator = _delimited(text, content.name)
    rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("```")]
    rows = [(line, row) for line, row in rows if line not in reading.skip]
    if not rows:
        raise NDARError(f"{content.name} is empty. Export it again.")
    widths = np.array([len(row) for _, row in rows])
    within_limit("cells", len(rows) * widths.max(), content.name)
    cells = np.full((len(rows), widths.max()), "", object)
    for target, (_, row) in zip(cells, rows, strict=True):
        target[: len(row)] = row
    # A sheet's table may begin at any column.
    margin = 0 if separator else int((cells != "").any(axis=0).argmax())
    numbers = np.array([line for line, _ in rows])
    return Grid(content.name, cells[:, margin:], numbers, widths - margin, separator)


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
            # An unclosed quotation mark merges the next rows into one cell, so they would be lost.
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
