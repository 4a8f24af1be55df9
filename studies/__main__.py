"""Run one study, as in `python -m studies coverage 100`, or list them all."""

import ast
import runpy
import sys
from pathlib import Path

STUDIES = {
    path.stem: path for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem[0] != "_"
}

if __name__ == "__main__":
    name = sys.argv.pop(1) if len(sys.argv) > 1 else None
    if name not in STUDIES:
        for path in STUDIES.values():
            print((ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").splitlines()[0])
        sys.exit(name and f"There is no study called {name}.")
    runpy.run_module(f"studies.{name}", run_name="__main__", alter_sys=True)
