"""Dates as people write them."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.files.zones import zone_of
from ndar_bayes.support.arrays import Array

CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?"
_AFTER_THE_DAY = rf"(?:[T ,]+(?P<clock>{CLOCK}))? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? )?"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[A-Z]*\.?"
# Without a day beside it, only a month's real name counts: MARKET 20 is no date.
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})(?:R?UARY|CH|IL|E|Y|UST|T|T?EMBER|OBER)?\.?"
_YEAR, _FULL_YEAR = r"(?P<year>\d{4}|\d\d)", r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
_DAYS = (
    r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
    r"(?P<year>1[89]\d\d|2[01]\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)(?:[T ](?P<digits>\d{6}))?",
    rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",
    rf"(?P<day>\d\d?)[-./ ]*{_NAME}[-,/ ]*{_YEAR}",
    rf"{_NAME}[- ](?P<day>\d\d?)(?:, ?|[- ])(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[- ]?{_MONTH}[- ]?(?P<day>\d\d?)",
)
_LONGER = (
    ("months", r"(?P<year>\d{4})(?:[-/年]|[- :]?M)(?P<month>\d\d?)月?"),
    ("months", rf"(?P<month>0?[1-9]|1[0-2])[-/]{_FULL_YEAR}"),
    ("months", rf"{_NAME}[- ](?P<year>\d{{4}})"),
    ("months", rf"{_MONTH}[-/ ']*{_YEAR}"),
    ("months", rf"{_YEAR}[-/ ]{_MONTH}"),
    ("months", rf"{_FULL_YEAR}[._]?{_MONTH}"),
    ("quarters", rf"{_YEAR}[-/ :.]?Q(?P<quarter>[1-4])"),
    ("quarters", rf"Q(?P<quarter>[1-4])[-/ .']*{_YEAR}"),
    ("quarters", rf"(?P<quarter>[1-4])Q[-/ .']*{_YEAR}"),
    ("half years", rf"{_FULL_YEAR}[- ]?[HS](?P<half>[12])"),
    ("half years", rf"[HS](?P<half>[12])[- ]{_FULL_YEAR}"),
    ("weeks", rf"{_FULL_YEAR}[- ]?W(?P<week>\d\d?)"),
)
_FORMS = [("days", re.compile(_WEEKDAY + form + _AFTER_THE_DAY)) for form in _DAYS]
_FORMS += [(kind, re.compile(form)) for kind, form in _LONGER]
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/](\d\d?)")
# What stands between the two ends of an interval. ISO 8601 has a slash.
_UNTIL = re.compile(r" [-\N{EN DASH}] | TO |/(?=\d{4}-)")
# Excel's day numbers from 1954 to 2119.
_SERIALS = (20_000, 80_000)
# Seconds since 1970, from 1979 to 2096. The range is narrow enough to tell the unit.
_EPOCH = (3e8, 4e9)
# Two-digit years may reach this far into the future, as projections do.
_YEARS_AHEAD = 10


@lru_cache(2**16)
def _parts(cell: str) -> dict[str, str] | None:
    """Return the parts of a date; of an interval, those of its beginning."""
    text = unicodedata.normalize("NFKC", cell).upper().lstrip("'")
    if found := _single(text):
        return found
    # ENTSO-E names the zone where the clocks change.
    ends = _UNTIL.split(re.sub(r" ?\([A-Z]{3,4}\)", "", text))
    is_interval = len(ends) == 2 and (_single(ends[1]) or re.fullmatch(CLOCK, ends[1]))
    return _single(ends[0]) if is_interval else None


def _single(text: str) -> dict[str, str] | None:
    matches = ((kind, form.fullmatch(text)) for kind, form in _FORMS)
    return next((found.groupdict() | {"kind": kind} for kind, found in matches if found), None)


def is_date(cell: str) -> bool:
    """Tell whether a cell is written as a date."""
    return 4 <= len(cell) <= 70 and _parts(cell) is not None


def date_kind(cell: str) -> str | None:
    """Return what a date stands for, such as "days" or "quarters"; None if it is no date."""
    return (_parts(cell) or {}).get("kind") if is_date(cell) else None


def could_be_days(cells: Iterable[str]) -> bool:
    """Tell whether labels such as Apr-20 are out of order as months, and so are days of a month."""
    found = [part for part in map(_parts, cells) if part and part["kind"] == "months"]
    short = [part for part in found if len(part["year"]) == 2]
    months = [12 * int(part["year"]) + _MONTHS.index(part["name"]) for part in short]
    steps = (np.diff(months) + 600) % 1200 - 600
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(not one_way and np.median(np.abs(steps)) >= 12)


def as_weeks(cells: list[str], is_announced: bool = False) -> list[str] | None:
    """Rewrite distinct labels such as 2020-53 as 2020-W53, if they are weeks and not months or years."""
    found = [_YEAR_AND_NUMBER.fullmatch(cell) for cell in cells]
    pairs = [(int(each[1]), int(each[2])) for each in found if each]
    if not pairs or len(pairs) < len(cells):
        return None
    years = {year for year, _ in pairs}
    beyond_months = [year for year, number in pairs if number > 12]
    # Weeks pass 12 in every year that they leave, which a mistyped month does not. Split years such as
    # 2019-20 have one label a year.
    are_weeks = len(beyond_months) > 1 and years - {max(years)} <= set(beyond_months)
    if not (is_announced or (are_weeks and len(pairs) > 2 * len(years))):
        return None
    return [f"{year}-W{number}" for year, number in pairs]


def _number(cell: str) -> float:
    is_plain = re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", cell)
    return float(cell.replace(",", ".")) if is_plain else np.nan


def is_serial(cell: str) -> bool:
    """Tell whether a cell could be a spreadsheet's number for a day."""
    return (
        cell[:5].isdigit()
        and not cell[5:6].isdigit()
        and _SERIALS[0] <= _number(cell) <= _SERIALS[1]
    )


def _epoch_seconds(cell: str) -> float | None:
    value = _number(cell)
    scaled = (value / 1000.0**power for power in range(4))
    return next((seconds for seconds in scaled if _EPOCH[0] <= seconds <= _EPOCH[1]), None)


def is_epoch(cell: str) -> bool:
    """Tell whether a cell could count seconds, or any smaller unit, since 1970."""
    return _epoch_seconds(cell) is not None


def parse_dates(cells: Array, where: Callable[[int], str], reading: Reading) -> pd.DatetimeIndex:
    """Read text cells as dates. `where` names the cell at a position.

    Daily data keeps its local date and has no zone. Times within a day get a zone that gives their
    offsets, summer and winter, or UTC if there is none.
    """
    codes, distinct = pd.factorize(cells)
    texts = distinct.tolist()

    def locate(position: int) -> str:
        return f"{texts[position]!r} {where(int(np.argmax(codes == position)))}"

    parts = [_parts(text) for text in as_weeks(texts) or texts]
    if any(found and "week" in found for found in parts):
        reading.note("Weeks are numbered as in ISO 8601, and are labelled by their Mondays.")
    dayfirst = _day_first(parts, locate) if reading.dayfirst is None else reading.dayfirst
    if any(found and "first" in found for found in parts):
        reading.note(f"Dates have the {'day' if dayfirst else 'month'} first.")
    years = _full_years(
        {int(found["year"]) for found in parts if found and len(found["year"]) == 2}, reading
    )
    stamps = []
    for position, found in enumerate(parts):
        try:
            stamps.append(_stamp(found, dayfirst, years) if found else _counted(texts[position]))
        except ValueError as error:
            raise NDARError(
                f"{locate(position)} is not a date. Correct it, or write dates as 2024-01-31."
            ) from error
    if all(stamp.tzinfo for stamp in stamps) and len({stamp.time() for stamp in stamps}) > 1:
        instants = pd.to_datetime(
            [stamp.isoformat() for stamp in stamps], format="ISO8601", utc=True
        )
        return instants.tz_convert(_zone(stamps, reading))[codes]
    local = [stamp.tz_localize(None).isoformat() for stamp in stamps]
    return pd.to_datetime(local, format="ISO8601")[codes]


def _zone(stamps: list[pd.Timestamp], reading: Reading) -> datetime.tzinfo:
    if (zone := zone_of(stamps)) is not None:
        return zone
    offsets = [stamp.utcoffset() for stamp in stamps]
    if max(offsets) - min(offsets) <= datetime.timedelta(hours=1):
        reading.warn(
            "The times' offsets fit no time zone, so the times become UTC. If the offsets are summer "
            "and winter time, that shifts a daily season by an hour: write local times without them."
        )
    return datetime.UTC


def _full_years(short: set[int], reading: Reading) -> dict[int, int]:
    """Give two-digit years the centuries that make them one run, ending near the present or before."""
    if not short:
        return {}
    if len(short) == 100:
        raise NDARError("Two-digit years cannot tell a century of dates apart. Write four digits.")
    ordered = sorted(short)
    gaps = np.diff([*ordered, ordered[0] + 100])
    last, span = ordered[int(np.argmax(gaps))], 100 - int(gaps.max())
    end, now = 2000 + last, datetime.date.today().year
    if end > now + _YEARS_AHEAD or end - span > now:
        end -= 100
    message = f"Two-digit years are read as {end - span} to {end}."
    # Near either side of the present, the other century is about as likely.
    if end > now or end + 100 <= now + _YEARS_AHEAD:
        reading.warn(message + " If the century is wrong, write four digits.")
    else:
        reading.note(message)
    return {year: end - (last - year) % 100 for year in short}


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
    if not day_first and not month_first and len({found["year"] for found in parts if found}) > 2:
        # Over years, a part that is always 1 is the day of monthly data, and not January.
        firsts, seconds = ({pair[side] for pair in pairs.values()} for side in (0, 1))
        if (firsts == {1}) != (seconds == {1}) and len(firsts | seconds) > 2:
            return firsts == {1}
    swappable = [at for at, (first, second) in pairs.items() if first != second]
    if swappable and not day_first and not month_first:
        raise NDARError(
            f"Day and month could be swapped in all dates, such as {locate(swappable[0])}. Give "
            "<dayfirst>.",
            dayfirst=[True, False],
        )
    return bool(day_first)


def _counted(text: str) -> pd.Timestamp:
    """Read a spreadsheet's day number, or an epoch time."""
    if is_serial(text):
        return pd.Timestamp("1899-12-30") + pd.Timedelta(seconds=round(_number(text) * 86_400))
    if (seconds := _epoch_seconds(text)) is None:
        raise ValueError(text)
    return pd.Timestamp(round(seconds * 1e6), unit="us", tz="UTC")


def _stamp(found: dict[str, str], dayfirst: bool, years: dict[int, int]) -> pd.Timestamp:
    year = years.get(int(found["year"]), int(found["year"]))
    if "week" in found:
        return pd.Timestamp(datetime.date.fromisocalendar(year, int(found["week"]), 1))
    day = int(found.get("day", 1))
    if "first" in found:
        day, month = int(found["second"]), int(found["first"])
        day, month = (month, day) if dayfirst else (day, month)
    elif "quarter" in found:
        month = 3 * int(found["quarter"]) - 2
    elif "half" in found:
        month = 6 * int(found["half"]) - 5
    else:
        month = int(found["month"]) if "month" in found else _MONTHS.index(found["name"]) + 1
    midnight = pd.Timestamp(year, month, day)
    clock, zone = found.get("clock") or found.get("digits"), found.get("zone")
    if not (clock or zone):
        return midnight
    return pd.Timestamp(f"{midnight:%Y-%m-%d} {clock or '00:00'} {zone or ''}")
