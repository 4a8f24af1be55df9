"""Numbers as text, and users' text made safe for each format."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable
from typing import Any

Format = Callable[[Any], str] | int


def number(value: Any) -> str:
    """Write a cell. A number that is not zero never prints as zero."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    size = abs(float(value))
    if size == 0:
        return "0"
    if size < 1e-3 or size >= 1e9:
        return f"{value:.3e}"
    return f"{value:,.{4 if size < 10 else 2 if size < 1000 else 1}f}"


def decimals(value: float, places: int) -> str:
    """Write a number to fixed places, and a missing one as nothing."""
    return "" if math.isnan(value) else f"{value:z,.{places}f}"


def formatted(value: Any, style: Format) -> str:
    """Write a cell to a number of decimal places, or by a function."""
    return decimals(value, style) if isinstance(style, int) else style(value)


def standard_error(value: float) -> str:
    """Write a standard error to one place, but never as 0.0. A distance from itself has none."""
    if value == 0:
        return ""
    return "<0.1" if value < 0.05 else decimals(value, 1)


def stated_error(value: float) -> str:
    """Write the same within a sentence."""
    return "less than 0.1" if value < 0.05 else decimals(value, 1)


def p_value(value: float) -> str:
    """Write a p-value to three places."""
    return "<0.001" if value < 0.001 else decimals(value, 3)


def width(text: str) -> int:
    """Count a text's columns in a terminal, where a Chinese character takes two."""
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def for_markdown(text: str) -> str:
    """Escape text for a Markdown table or paragraph."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\n", " ")
    return re.sub(r"([\\`*_|$~]|\](?=[(\[]))", r"\\\1", text)


def for_spreadsheet(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return "'" + value if risky else value


def spreadsheet_encoding(content: str) -> str:
    """Name the encoding of a CSV file. Without a byte-order mark, Excel assumes the local code page."""
    return "utf-8" if content.isascii() else "utf-8-sig"
