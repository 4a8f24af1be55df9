"""Execute the notebooks in a scratch folder, and fail if an output differs from the stored one.

python scripts/run_notebooks.py [--write | --reseed N] [notebook ...]

--write stores the new outputs. --reseed replaces `random_seed=1`, which the notebooks use for all Monte
Carlo work, to show that the tolerances hold when every draw changes, as it can on another machine.
"""

import argparse
import copy
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from scripts.notebook_outputs import differences  # noqa: E402

# Only a guard against hanging: each notebook should take under three minutes.
LONGEST_SECONDS = 900
SET_UP = f"""
import runpy
runpy.run_path({str(ROOT / "scripts" / "notebook_outputs.py")!r})["describe_figures_in"](get_ipython())
"""


def executed(stored: nbformat.NotebookNode, seed: int) -> nbformat.NotebookNode:
    """Return a notebook with fresh outputs. An error in any cell ends the script."""
    notebook = copy.deepcopy(stored)
    for cell in notebook.cells:
        cell.source = cell.source.replace("random_seed=1", f"random_seed={seed}")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SET_UP))
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, timeout=LONGEST_SECONDS, record_timing=False, resources=resources
        ).execute()
    del notebook.cells[0]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code, 1):
        # Progress bars and libraries' notices name the paths of whoever ran them.
        cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
        for numbered in (cell, *(each for each in cell.outputs if "execution_count" in each)):
            numbered["execution_count"] = count
    notebook.metadata = {
        "kernelspec": notebook.metadata["kernelspec"],
        "language_info": {"name": "python"},
    }
    return notebook


def main() -> None:
    """Check or rewrite each notebook."""
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--write", action="store_true")
    choice.add_argument("--reseed", type=int, default=1)
    parser.add_argument("notebooks", nargs="*", type=Path)
    arguments, stale = parser.parse_args(), []
    for path in arguments.notebooks or sorted((ROOT / "notebooks").glob("*.ipynb")):
        stored, start = nbformat.read(path, as_version=4), time.perf_counter()
        fresh = executed(stored, arguments.reseed)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
        if arguments.write:
            nbformat.write(fresh, path)
            continue
        for number, (old, new) in enumerate(zip(stored.cells, fresh.cells, strict=True)):
            for difference in differences(old, new):
                print(f"  cell {number}: {difference}", flush=True)
                stale.append(path.name)
    if stale:
        names = ", ".join(dict.fromkeys(stale))
        sys.exit(
            f"Stale outputs in {names}. Run make notebooks ARGS=--write, and reread the prose."
        )


if __name__ == "__main__":
    main()
