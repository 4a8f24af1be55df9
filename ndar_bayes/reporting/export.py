"""A report's tables and figures as files for a paper.

A record in the folder has the checksum of each file that was written. A file is replaced or removed only if
it still has that checksum, so the user's own files and edits are safe.
"""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from ndar_bayes.display.text import spreadsheet_encoding
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.files.writing import PathLike, replacing
from ndar_bayes.reporting.page.exhibits import Part, Table

RECORD = ".ndar-export.json"
# Papers refer to these names, so they must never change. A second table of one name ends in -2.
_TABLES = (
    "model|comparison|estimates|pooling|connectedness-mean|search|runner-up|scores|placebo|all-estimates|"
    "standard-errors|node-estimates|variance-sources|sensitivity|priors|residuals|autocorrelation|"
    "stability|predictive-check|stationarity|copula|forecast|backtest|connectedness-variance|spillovers|"
    "samplers|cross-check|settings"
)
_FIGURES = (
    "network|fitted-volatility|shuffles|backtest-lead|intervals|node-params|data|volatility|degrees|orders|"
    "comparison|lag-weights|qq|pit|autocorrelation-(residuals|squares)|correlation(-time)?|fan|"
    "value-at-risk|connectedness-(mean|variance)(-time)?|spillovers-(mean|variance)|trace|ranks"
)
_OUR_NAME = re.compile(rf"({_TABLES})(-\d+)?\.(csv|tex)|({_FIGURES})\.pdf", re.IGNORECASE)


def check_folder(folder: PathLike) -> list[Path]:
    """Refuse a folder that cannot take the export. Return the files of an earlier export in it."""
    target = Path(folder).expanduser()
    nearest = next(each for each in (target, *target.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.R_OK):
        raise NDARError(
            f"Cannot export to {folder}: {nearest} is not a folder that can be written."
        )
    if nearest != target:
        return []
    record = _read_record(target / RECORD)
    present = sorted(each for each in target.iterdir() if _OUR_NAME.fullmatch(each.name))
    if foreign := [each.name for each in present if not _is_recorded(each, record)]:
        raise NDARError(
            f"The export could overwrite {listing(foreign)} in {folder}, which a report did not write or "
            "which changed since. Move or rename such files, or export to another folder."
        )
    return present


def _read_record(path: Path) -> dict[str, list[str]]:
    if not os.path.lexists(path):
        return {}
    try:
        return {name: list(sums) for name, sums in json.loads(path.read_bytes())["sha256"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise NDARError(
            f"Cannot read {path}, the record of an earlier export. Export to another folder."
        ) from error


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_recorded(path: Path, record: dict[str, list[str]]) -> bool:
    is_plain = path.is_file() and not path.is_symlink() and os.access(path, os.R_OK)
    return is_plain and _checksum(path.read_bytes()) in record.get(path.name, ())


def files_of(parts: Iterable[Part]) -> dict[str, bytes]:
    """Return each table as CSV and LaTeX, and each figure as PDF, by file name."""
    files: dict[str, bytes] = {}
    counts: Counter[str] = Counter()
    for part in parts:
        if isinstance(part, Table):
            counts[part.name] += 1
            name = part.name + f"-{counts[part.name]}" * (counts[part.name] > 1)
            content = part.summary.to_csv()
            files[f"{name}.csv"] = content.encode(spreadsheet_encoding(content))
            files[f"{name}.tex"] = part.summary.to_latex(label=f"tab:{name}").encode()
        elif isinstance(part, list):
            files |= {f"{each.name}.pdf": each.rendered("pdf") for each in part}
    assert all(map(_OUR_NAME.fullmatch, files)), "Every name must be listed above."
    return files


def write_files(folder: PathLike, files: dict[str, bytes]) -> None:
    """Write the files, and remove those of an earlier export that this one lacks."""
    earlier, target = check_folder(folder), Path(folder).expanduser()
    record = {name: [_checksum(content)] for name, content in files.items()}
    # If the export is interrupted, the next one must know both the old files and the new.
    either = record | {
        each.name: [_checksum(each.read_bytes()), *record.get(each.name, ())] for each in earlier
    }
    try:
        target.mkdir(parents=True, exist_ok=True)
        _write(target / RECORD, json.dumps({"sha256": either}).encode())
        for name, content in files.items():
            _write(target / name, content)
        for each in earlier:
            if each.name not in files:
                each.unlink()
    except OSError as error:
        raise NDARError(
            f"Cannot export to {folder}: {error.strerror}. Choose another folder."
        ) from error
    _write(target / RECORD, json.dumps({"sha256": record}, indent=1).encode())


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
