"""From bytes to text.

A table of numbers gives a general detector only a few letters to go on: charset-normalizer read
3 of 12 such files correctly. So this chooses between the two legacy encodings that we support.
"""

import codecs
import re
import unicodedata

from ndar_bayes.errors import NDARError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_FAMILIAR = "日期时间股票证券代码名称银行基金公司价收中国科技电"


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Decode by byte-order mark, else as `encoding`, else as UTF-8, GBK or Windows-1252."""
    encoding = next(
        (marked for mark, marked in _MARKS if data.startswith(mark)), encoding
    ) or _detect(data, name)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise NDARError(
            f"Cannot read {name} as {encoding}: {error}. Save it as UTF-8, or give <encoding>.",
            encoding=...,
        ) from error
    if "\0" in text.rstrip("\0"):
        raise NDARError(f"{name} is not a text file. Save the table as CSV, Excel or Parquet.")
    return tidy(text.rstrip("\0\x1a"))


def tidy(text: str) -> str:
    """Remove differences that nobody can see: split accents, no-break and zero-width spaces."""
    if text.isascii():
        return text
    return re.sub("[\ufeff\u200b\u2060]", "", unicodedata.normalize("NFC", text)).replace(
        "\xa0", " "
    )


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _detect(data: bytes, name: str) -> str:
    start = data[:2000]
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > 0.3 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    if b"\0" in start or _attempt(data, "utf-8") is not None:
        return "utf-8" if b"\0" not in start else "latin-1"
    mostly = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", mostly)) > 2 * mostly.count("\ufffd"):
        row = mostly.count("\n", 0, mostly.index("\ufffd")) + 1
        raise NDARError(f"{name} is UTF-8, but row {row} has a byte that is not. Correct that row.")
    if words := re.findall(r"[^\0-\x7f]+", _attempt(data, "gb18030") or ""):
        # Chinese comes in runs of common characters. Accented Latin decodes to rare, lone ones.
        letters = "".join(words)
        common = len(letters.encode("gb2312", "ignore")) / (2 * len(letters))
        if common > 0.75 and max(map(len, words)) > 1:
            # Korean and Cyrillic code pages decode as Chinese too, but not as these characters.
            if not set(letters) & set(_FAMILIAR):
                warn(
                    f"Read {name} as GBK, which gives {words[0]!r}. If that is wrong, give <encoding>.",
                    encoding=...,
                )
            return "gb18030"
    western = _attempt(data, "cp1252")
    if western is not None and not re.search(r"[^\0-\x7f\xa0]{4}", western):
        return "cp1252"
    raise NDARError(
        f"Cannot tell the encoding of {name}: it is not UTF-8, UTF-16, GBK or Windows-1252. Save it "
        "as UTF-8, or name it, as in <encoding>.",
        encoding="cp1251",
    )
