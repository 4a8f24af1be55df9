"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.files.reading_options import Reading
from ndar_bayes.support.arrays import Array

_WORDS = (
    "na",
    "n/a",
    "#n/a",
    "#na",
    "#n/a n/a",
    "<na>",
    "(na)",
    "n.a.",
    "nan",
    "null",
    "none",
    "nat",
)
GAPS = frozenset((*_WORDS, "", ".", "..", "...", ":", "-", "--", "---", "\u2013", "\u2014"))
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?%?")
# One mark and three digits after it: a thousands separator or a decimal mark alike.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")
# Statistical offices mark a value as provisional, estimated and so on: "1.5 p", ": c", "1.5(P)".
# With a space, m and bn are multipliers, and bp and pp units.
_FLAG = re.compile(
    r"(?<=[\d:])(?: (?!bn$|bps?$|pp$)[bcdefinprsuz]{1,4}(?: ?@?[CN])?| ?[(\[][A-Za-z]{1,2}[)\]])$"
)
_PLAIN = re.compile(r"[-+\d.eE \n]*", re.ASCII)
# More kinds of text than this are not codes for missing values.
_MOST_CODES = 8
# A strict form for each decimal mark. Groups of two digits are Indian usage.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}})(\{mark}\d*)?(e[-+]?\d+)?%?"
    )
    for mark, other in (".,", ",.")
}
FLAGS = {"true": 1.0, "false": 0.0}


def _bare(cell: str) -> str:
    """Drop currency signs and the spaces or apostrophes between thousands; unify signs and digits."""
    cell = unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-")
    cell = re.sub(r"[$€£¥]|(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", cell)
    cell = cell.strip().lstrip("'").replace(" %", "%")
    return f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that its value is missing."""
    return _FLAG.sub("", cell).lower() in GAPS


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number under either decimal mark."""
    return bool(_NUMBER.fullmatch(bare := _bare(_FLAG.sub("", cell)))) and any(
        form.fullmatch(bare) for form in _FORMS.values()
    )


def parse_numbers(
    cells: Array,
    where: Callable[[int], str],
    separator: str,
    reading: Reading,
    may_be_gaps: bool,
) -> Array:
    """Read flat text cells under one decimal mark. `where` names the cell at a position."""
    decimal, gaps = reading.decimal, reading.gaps
    codes, distinct = pd.factorize(cells)
    texts, values = distinct.tolist(), np.full(len(distinct), np.nan)
    present = [
        code for code, text in enumerate(texts) if text.lower() not in GAPS and text not in gaps
    ]
    words = [texts[code] for code in present]

    def locate(position: int) -> str:
        return f"{words[position]!r} {where(int(np.argmax(codes == present[position])))}"

    if decimal != "," and separator != ";" and _PLAIN.fullmatch("\n".join(words)):
        try:
            values[present] = np.array(words, object).astype(float)
            return values[codes]
        except ValueError:
            pass
    if flagged := [position for position, word in enumerate(words) if _FLAG.search(word)]:
        reading.warn(f"Left out the status flags after numbers, as in {locate(flagged[0])}.")
        present = [code for code in present if not is_gap(texts[code])]
        words = [texts[code] for code in present]
    bare = [_bare(_FLAG.sub("", word)) for word in words]
    if strays := [position for position, word in enumerate(bare) if not _NUMBER.fullmatch(word)]:
        found = f"There is text where a number belongs: {locate(strays[0])}. Correct it"
        if not may_be_gaps or len(strays) > _MOST_CODES:
            raise NDARError(found + ".")
        codes_met = (*gaps, *(words[position] for position in strays))
        raise NDARError(found + ", or if it means a missing value, give <gaps>.", gaps=codes_met)
    mark = decimal or _decimal_mark(bare, separator, locate)
    if mark == ",":
        reading.note("The decimal mark is a comma.")
    for position, word in enumerate(bare):
        if not _FORMS[mark].fullmatch(word):
            origin = "was given" if decimal else "the rest of the table uses"
            raise NDARError(
                f"{locate(position)} is not a number with the decimal mark {mark!r}, which {origin}. "
                "Correct it."
            )
        word = word.replace("," if mark == "." else ".", "").replace(",", ".")
        if word.endswith("%"):
            digits, _, exponent = word[:-1].partition("e")
            word = f"{digits}e{int(exponent or 0) - 2}"
        values[present[position]] = float(word)
    return values[codes]


def _decimal_mark(words: list[str], separator: str, locate: Callable[[int], str]) -> str:
    """Choose the mark by the numbers that fit only one, or else by what is usual with the separator."""
    votes = dict.fromkeys(".,", 0)
    for word in words:
        point, comma = (bool(form.fullmatch(word)) for form in _FORMS.values())
        if point != comma and not _EITHER.fullmatch(word):
            votes["." if point else ","] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    doubtful = {
        "," if "," in word else ".": position
        for position, word in enumerate(words)
        if _EITHER.fullmatch(word)
    }
    customary = {",": ".,", ";": ","}.get(separator, ".")
    if len(doubtful) > 1 or (doubtful and next(iter(doubtful)) not in customary):
        raise NDARError(
            f"Cannot tell whether {locate(min(doubtful.values()))} has a decimal mark or a thousands "
            "separator. Give <decimal>.",
            decimal=[".", ","],
        )
    return "," if separator == ";" else "."
