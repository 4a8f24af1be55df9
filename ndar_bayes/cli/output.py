"""Where a command's results go."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from ndar_bayes.cli.options import Flag
from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import check_writable, write_text

TABLE_FORMATS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex", ".html": "to_html"}


@Parameter(name="*", group="Output")
@dataclass(frozen=True)
class Output:
    """Options for the result.

    Parameters
    ----------
    json
        Print JSON in place of text.
    output
        Also write the result to this file: .csv, .md, .tex, .html, .json or .txt; for a fit or a
        posterior, .nc saves it whole.
    """

    json: Flag = False
    output: Annotated[Path | None, Parameter(alias="-o")] = None

    def check(self, *extra: str) -> None:
        """Refuse a destination before the work is done."""
        if self.output is not None:
            check_destination(self.output, (*extra, *TABLE_FORMATS, ".json", ".txt"))

    def deliver(self, result: Any, **details: Any) -> None:
        """Write and print a result that has a summary."""
        summary = result.summary() if hasattr(result, "summary") else result
        self.write(result, summary, details)
        print(as_json(summary, **details) if self.json else summary)

    def write(self, result: Any, summary: Any, details: dict[str, Any]) -> None:
        """Write a result or its summary to the file, if one was named."""
        if self.output is None:
            return
        ending = self.output.suffix.lower()
        if ending == ".nc":
            result.save(self.output)
        elif ending in TABLE_FORMATS:
            getattr(summary, TABLE_FORMATS[ending])(self.output)
        else:
            content = as_json(summary, **details) if ending == ".json" else summary
            write_text(self.output, f"{content}\n")


def check_destination(path: Path, endings: tuple[str, ...]) -> None:
    """Refuse a file that has the wrong ending or cannot be written."""
    if path.suffix.lower() not in endings:
        raise NDARError(
            f"Cannot tell the format of {path}. End its name with {', '.join(endings)}."
        )
    check_writable(path)


def _plain(value: Any) -> Any:
    """Turn frames and NumPy values into what strict JSON allows."""
    import math

    import numpy as np
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        value = value.reset_index().to_dict("records")
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str | float | int | None):
        return value
    return str(value).removesuffix(" 00:00:00")


def as_json(summary: Any, **details: Any) -> str:
    """Return a summary as JSON: its title, facts, unrounded table, notes and any details."""
    content = {"title": summary.title, "facts": dict(summary.facts), "table": summary.table}
    content |= {"notes": list(summary.notes), **details}
    return json.dumps(_plain(content), indent=2, ensure_ascii=False)
