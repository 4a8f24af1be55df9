"""Execute the notebooks in a scratch folder. With --write, store their new outputs.

python scripts/run_notebooks.py [--write] [notebook ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# Only a guard against hanging: each notebook should take under three minutes.
LONGEST_SECONDS = 900


def execute(path: Path, write: bool) -> None:
    """Run one notebook; an error in any cell ends the script."""
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, timeout=LONGEST_SECONDS, record_timing=False, resources=resources
        ).execute()
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    if write:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # Progress bars and libraries' notices name the paths of whoever ran them.
                cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
        notebook.metadata = {
            "kernelspec": notebook.metadata["kernelspec"],
            "language_info": {"name": "python"},
        }
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("notebooks", nargs="*", type=Path)
    arguments = parser.parse_args()
    for path in arguments.notebooks or sorted(
        (Path(__file__).parents[1] / "notebooks").glob("*.ipynb")
    ):
        execute(path, arguments.write)
