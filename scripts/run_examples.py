"""Run the manual's examples, and write their output and their figures into it.

python scripts/run_examples.py [page ...]

What an example prints goes into a text block below it. If it sets `ax`, that figure is saved under the
name of the image that follows.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?=(?:\n!\[[^\n]*\]\((?P<image>\S+)\))?)",
    re.DOTALL | re.MULTILINE,
)


def with_outputs(page: Path, figures: Path) -> str:
    """Run a page's examples in the current folder, and return its new text."""
    names: dict = {}

    def run(example: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], str(page), "exec"), names)
        if (ax := names.pop("ax", None)) is not None:
            ax.figure.savefig(figures / Path(example["image"]).name, dpi=100)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example['code']}```\n" + f"\n```text\n{lines}```\n" * bool(lines)

    return EXAMPLE.sub(run, page.read_text("utf-8"))


if __name__ == "__main__":
    matplotlib.use("agg")
    # The summaries repeat whatever matters in the warnings.
    warnings.simplefilter("ignore")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = with_outputs(page, ROOT / "docs" / "figures")
        page.write_text(text, "utf-8")
