"""The cells of one sheet of a workbook, as text."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import Any
from xml.etree import ElementTree

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.containers import Content
from ndar_bayes.files.decoding import tidy
from ndar_bayes.support.limits import within_limit

_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*)(?<!/)>.*?<(?:\w+:)?v>([^<]*)<', re.DOTALL
)


def read_sheet(content: Content, wanted: str | None) -> list[list[str]]:
    """Return the rows of the wanted sheet, or of the only one with a table."""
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
            sheet=[sheet.name for sheet in tables[:3]],
        )
    within_limit("cells", (tables[0].total_height + 1) * (tables[0].total_width + 1), content.name)
    rows = [[_as_text(cell) for cell in row] for row in tables[0].to_python(skip_empty_area=False)]
    for row, column, text in _errors(content.data, tables[0].name):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    return rows


def _errors(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and text of each error cell, which calamine gives as empty."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" in archive.namelist():
        yield from _excel_errors(archive, sheet)
    elif "content.xml" in archive.namelist():
        yield from _open_document_errors(archive.read("content.xml"), sheet)


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """Return an attribute's value, whatever its namespace."""
    values = (value for key, value in element.items() if key.rpartition("}")[2] == name)
    return next(values, default)


def _excel_errors(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    key = next(_attribute(each, "id") for each in sheets if each.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == key)
    cells = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for attributes, error in _ERROR_CELL.findall(cells) if b't="e"' in cells else ():
        if place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes):
            letters = enumerate(reversed(place[1]))
            column = sum((letter - ord("A") + 1) * 26**power for power, letter in letters)
            yield int(place[2]) - 1, column - 1, error.decode()


def _open_document_errors(document: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    if b'value-type="error"' not in document:
        return
    tables = ElementTree.fromstring(document).iterfind(".//{*}table")
    table, row = next(each for each in tables if _attribute(each, "name") == sheet), 0
    for cells in table.iterfind(".//{*}table-row"):
        height, column = int(_attribute(cells, "number-rows-repeated", "1")), 0
        for cell in cells:
            width = int(_attribute(cell, "number-columns-repeated", "1"))
            if "error" in cell.attrib.values():
                within_limit("cells", height * width, sheet)
                places = product(range(row, row + height), range(column, column + width))
                yield from ((*place, "".join(cell.itertext()).strip()) for place in places)
            column += width
        row += height


def _as_text(cell: Any) -> str:
    if not isinstance(cell, float):
        return tidy(str(cell)).strip()
    if cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    # The exponent marks the point as decimal, which "1.234" alone would leave open.
    return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
