"""From a path to the bytes of its tables, out of folders, gzip and zip."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import PathLike
from ndar_bayes.support.limits import LIMITS, within_limit

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_ENDINGS = (".csv", ".tsv", ".txt", *_WORKBOOKS, ".parquet", ".dta", ".gz", ".zip")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DEEPEST = 3


@dataclass(frozen=True)
class Content:
    """One unpacked file. `name` is how messages call it, and `stem` its name without endings."""

    name: str
    stem: str
    data: bytes

    @property
    def kind(self) -> str:
        """What the first bytes say: "workbook", "parquet", "stata" or "text"."""
        if self.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return "workbook"
        if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", self.data):
            return "stata"
        return "parquet" if self.data.startswith(b"PAR1") and b"\0" in self.data[:1000] else "text"

    @property
    def is_typed(self) -> bool:
        """Whether its columns already have names and types."""
        return self.kind in ("parquet", "stata")


def _stem(name: str) -> str:
    while name.lower().endswith(TABLE_ENDINGS):
        name = name.rpartition(".")[0]
    return name


def _is_table(name: str) -> bool:
    """Tell data from what editors, archivers and vendors leave beside it."""
    clutter = name.lower().startswith((".", "~$", "readme", "licen")) or "[DES]" in name
    return name.lower().endswith(TABLE_ENDINGS) and not clutter


def contents(path: PathLike) -> list[Content]:
    """Return the file, or the tables in the folder or archive, in order of name."""
    place, found, total = Path(path).expanduser(), [], 0
    try:
        files = [place]
        if place.is_dir():
            files = sorted(
                file for file in place.iterdir() if file.is_file() and _is_table(file.name)
            )
        within_limit("bytes", sum(file.stat().st_size for file in files), str(path))
        for file in files:
            with open(file, "rb") as stream:
                # A pipe has no size to check beforehand.
                data = stream.read() if file.is_file() else stream.read(LIMITS["bytes"][0] + 1)
            for content in _unpack(Content(str(file), _stem(file.name), data), total, _DEEPEST):
                found.append(content)
                total += len(content.data)
    except FileNotFoundError as error:
        raise NDARError(
            f"There is no file {path}. Check the name and the working folder."
        ) from error
    except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, RuntimeError) as error:
        raise NDARError(
            f"Cannot unpack {path}: {error}. It is damaged, cut short or locked; get it again."
        ) from error
    except OSError as error:
        raise NDARError(
            f"Cannot read {path}: {error.strerror}. Check that you may open it."
        ) from error
    if not found:
        raise NDARError(
            f"{path} holds no table. Its files must end with {', '.join(TABLE_ENDINGS)}."
        )
    return found


def one_content(path: PathLike) -> Content:
    """Return the only table at a path."""
    first, *others = contents(path)
    if others:
        raise NDARError(
            f"{path} holds {len(others) + 1:,} files. Give the path of the one to read."
        )
    return first


def _unpack(content: Content, before: int, depth: int) -> Iterator[Content]:
    name, data = content.name, content.data
    within_limit("bytes", before + len(data), name)
    if not data.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        yield content
    elif not depth:
        raise NDARError(f"{name} is an archive within archives. Unpack it first.")
    elif data.startswith(b"\x1f\x8b"):
        # gzip does not state its size reliably, so it is first counted without being kept.
        with gzip.open(io.BytesIO(data)) as stream:
            while stream.read(2**22):
                within_limit("bytes", before + stream.tell(), name)
        yield from _unpack(Content(name, content.stem, gzip.decompress(data)), before, depth - 1)
    else:
        archive = zipfile.ZipFile(io.BytesIO(data))
        within_limit("bytes", before + sum(member.file_size for member in archive.infolist()), name)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield content
            return
        members = sorted(member for member in archive.namelist() if not member.endswith("/"))
        for member in members:
            if len(members) == 1 or _is_table(PurePosixPath(member).name):
                inner = Content(
                    f"{member} in {name}", _stem(PurePosixPath(member).name), archive.read(member)
                )
                for part in _unpack(inner, before, depth - 1):
                    before += len(part.data)
                    yield part
