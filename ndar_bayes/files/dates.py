"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.errors import NDARError

_CLOCK = (
    r"(?:[T ]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?))?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d:?\d\d)?"
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[A-Z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _CLOCK)
    for form in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<year>1[89]\d\d|2[01]\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",
        rf"(?P<day>\d\d?)[-. ]*{_NAME}[-, ]*{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
        r"(?P<year>\d{4})[-/M年](?P<month>\d\d?)月?",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])",
    )
]
# Excel's day numbers from 1954 to 2119.
_SERIALS = (20_000, 80_000)


def _parts(cell: str) -> dict[str, str] | None:
    text = unicodedata.normalize("NFKC", cell).upper().lstrip("'")
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def is_date(cell: str) -> bool:
    """Tell whether a cell is written as a date."""
    return 6 <= len(cell) <= 40 and _parts(cell) is not None


def _serial(cell: str) -> float | None:
    if not re.fullmatch(r"\d{5}([.,]\d+(e0)?)?", cell):
        return None
    value = float(cell.replace(",", "."))
    return value if _SERIALS[0] <= value <= _SERIALS[1] else None


def is_serial(cell: str) -> bool:
    """Tell whether a cell could be a spreadsheet's number for a day."""
    return _serial(cell) is not None


def parse_dates(
    cells: Array, where: Callable[[int], str], dayfirst: bool | None
) -> pd.DatetimeIndex:
    """Read text cells as dates without a time zone. `where` names the cell at a position.

    Daily data keeps its local date. Times within a day under changing offsets become UTC.
    """
    codes, distinct = pd.factorize(cells)
    texts = distinct.tolist()

    def locate(position: int) -> str:
        return f"{texts[position]!r} {where(int(np.argmax(codes == position)))}"

    parts = [_parts(text) for text in texts]
    dayfirst = _day_first(parts, locate) if dayfirst is None else dayfirst
    stamps = []
    for position, found in enumerate(parts):
        try:
            stamps.append(_stamp(texts[position], found, dayfirst))
        except ValueError as error:
            raise NDARError(
                f"{locate(position)} is not a date. Correct it, or write dates as 2024-01-31."
            ) from error
    zoned = all(stamp.tzinfo for stamp in stamps)
    if (
        zoned
        and len({stamp.time() for stamp in stamps}) > 1
        and len({stamp.utcoffset() for stamp in stamps}) > 1
    ):
        stamps = [stamp.tz_convert("UTC") for stamp in stamps]
    return pd.to_datetime(
        [stamp.tz_localize(None).isoformat() for stamp in stamps], format="ISO8601"
    )[codes]


def _day_first(parts: list[dict[str, str] | None], locate: Callable[[int], str]) -> bool:
    pairs = {
        at: (int(found["first"]), int(found["second"]))
        for at, found in enumerate(parts)
        if found and "first" in found
    }
    day_first = [at for at, (first, _) in pairs.items() if first > 12]
    month_first = [at for at, (_, second) in pairs.items() if second > 12]
    if day_first and month_first:
        raise NDARError(
            f"The dates mix two orders: {locate(day_first[0])} and {locate(month_first[0])}. Write "
            "them all as 2024-01-31."
        )
    swappable = [at for at, (first, second) in pairs.items() if first != second]
    if swappable and not day_first and not month_first:
        raise NDARError(
            f"Day and month could be swapped in all dates, such as {locate(swappable[0])}. Give "
            "<dayfirst>.",
            dayfirst=[True, False],
        )
    return bool(day_first)


def _stamp(text: str, found: dict[str, str] | None, dayfirst: bool) -> pd.Timestamp:
    if found is None:
        if (serial := _serial(text)) is None:
            raise ValueError(text)
        return pd.Timestamp("1899-12-30") + pd.Timedelta(seconds=round(serial * 86_400))
    year = int(found["year"])
    if year < 100:
        # Excel's rule would put 2030 in the last century; POSIX turns at 1969.
        year += 2000 if year < 69 else 1900
    if "first" in found:
        day, month = (
            int(found[name]) for name in (("first", "second") if dayfirst else ("second", "first"))
        )
    elif "quarter" in found:
        day, month = 1, 3 * int(found["quarter"]) - 2
    else:
        day = int(found.get("day", 1))
        month = int(found["month"]) if "month" in found else _MONTHS.index(found["name"]) + 1
    midnight = pd.Timestamp(year, month, day)
    if not (found["clock"] or found["zone"]):
        return midnight
    return pd.Timestamp(f"{midnight:%Y-%m-%d} {found['clock'] or '00:00'} {found['zone'] or ''}")
