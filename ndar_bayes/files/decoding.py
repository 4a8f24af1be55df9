"""From bytes to text.

A table of numbers gives a general detector only a few letters to go on: charset-normalizer read
3 of 12 such files correctly. So this chooses between the few legacy encodings that we support.
"""

import codecs
import re
import unicodedata

from ndar_bayes.errors import NDARError
from ndar_bayes.files.reading_options import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CYRILLIC_WORD = re.compile("[\u0400-\u045f\u0490\u0491]+")
_CYRILLIC_VOWELS = "аеёиоуыэюяіїє"
# Any Korean or Cyrillic text also decodes as Chinese, and the reverse, but not as these.
_FAMILIAR_CHINESE = "日期时间股票证券代码名称银行基金公司价收中国科技电"
_FAMILIAR_KOREAN = (
    "가각간강개거건경계고공과관광교구국권그금기나남너네넷노농뉴니다단대더데도동드디라래량레로론료루룹류률"
    "리린마메명모목무문물미민바반발방버번보본부북분브비사산삼상생서석선설성세셀션소손송수스시식신아안"
    "알앤약양어업에엔엘역연영오온온용우운울원월위유율융은음의이익인일자작장재저전정제조종주중증지진짜"
    "차천철체충치카케코콤크타탈터테텍토통투트티파평포품풍프플피하학한합항해행험현협호홀화환회효"
)


def decode(data: bytes, name: str, reading: Reading) -> str:
    """Decode by byte-order mark, else as the user says, else as what fits."""
    marks = (marked for mark, marked in _MARKS if data.startswith(mark))
    encoding = next(marks, reading.encoding) or _detect(data, name, reading)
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


def _detect(data: bytes, name: str, reading: Reading) -> str:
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
    names = {"gb18030": "GBK", "cp949": "Korean (CP949)", "cp1251": "Cyrillic (Windows-1251)"}
    texts = {encoding: _attempt(data, encoding) or "" for encoding in names}
    fits = {"gb18030": _chinese, "cp949": _korean, "cp1251": _cyrillic}
    grades = {encoding: fits[encoding](text) for encoding, text in texts.items()}
    best = [encoding for encoding in names if 0 < grades[encoding] == max(grades.values())]
    samples = {encoding: re.findall(r"[^\0-\x7f]+", texts[encoding])[0] for encoding in best}
    if len(best) == 1:
        message = f"Read {name} as {names[best[0]]}, which gives {samples[best[0]]!r}."
        if grades["gb18030"] == 2:
            reading.note(message)
        else:
            reading.warn(message + " If that is wrong, give <encoding>.", encoding=...)
        return best[0]
    western = _attempt(data, "cp1252")
    if not best and western is not None and not re.search(r"[^\0-\x7f\xa0]{4}", western):
        return "cp1252"
    readings = " or ".join(map(repr, samples.values()))
    raise NDARError(
        f"Cannot tell the encoding of {name}"
        + (f": it could begin {readings}" if best else "")
        + ". Save it as UTF-8, or give <encoding>.",
        encoding=best or ...,
    )


def _chinese(text: str) -> int:
    """Grade a decoding: 2 if it is likely, 1 if it is possible, and 0 if not."""
    words = re.findall(r"[^\0-\x7f]+", text)
    letters = "".join(words)
    # Chinese comes in runs of common characters. Accented Latin decodes to rare, lone ones.
    if len(letters.encode("gb2312", "ignore")) <= 1.5 * len(letters) or max(map(len, words)) < 2:
        return 0
    distinct = set(letters)
    return 1 + (len(distinct & set(_FAMILIAR_CHINESE)) >= min(max(0.05 * len(distinct), 2), 6))


def _korean(text: str) -> int:
    letters = set(re.findall(r"[^\0-\x7f]", text))
    syllables = [
        each for each in letters if "가" <= each <= "힣" and len(each.encode("euc-kr")) == 2
    ]
    if len(syllables) < max(0.9 * len(letters), 2):
        return 0
    familiar = sum(each in _FAMILIAR_KOREAN for each in syllables) / len(syllables)
    # Chinese of any length has characters that are no Korean syllable.
    return max((familiar > 0.3) + (familiar > 0.6), len(syllables) == len(letters) > 4)


def _cyrillic(text: str) -> int:
    words = list(set(_CYRILLIC_WORD.findall(text)))
    letters = "".join(words)
    strays = re.search(r"[^\0-\x7f\u0400-\u045f\u0490\u0491\xa0«»№\u2013\u2014“”]", text)
    in_latin_words = re.findall(r"[a-zA-Z][\u0400-\u045f]|[\u0400-\u045f][a-zA-Z]", text)
    if strays or max(map(len, words), default=0) < 3 or len(in_latin_words) > 0.2 * len(words):
        return 0
    vowels = sum(letter in _CYRILLIC_VOWELS for letter in letters.lower()) / len(letters)
    cased = sum(len(word) for word in words if word.islower() or word.istitle()) / len(letters)
    orderly = cased + sum(len(word) for word in words if word.isupper()) / len(letters)
    if orderly < 0.7 or (len(letters) > 12 and not 0.2 < vowels < 0.6):
        return 0
    return 1 + (cased > 0.3 or len(letters) > 12)
