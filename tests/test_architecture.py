import ast
import inspect
import subprocess
import sys
from pathlib import Path

import ndar_bayes as ndar

# The way of the data. A module imports only from its own part and from those before it.
PARTS = """version advice errors limits arrays progress workers compatibility files display
data equations likelihood qmle bayes simulation diagnostics forecasting results model
comparison backtesting studies datasets plots reporting cli""".split()


def test_imports_point_backwards():
    root = Path(ndar.__file__).parent
    for path in root.rglob("*.py"):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        if part.startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ndar_bayes."):
                assert PARTS.index(node.module.split(".")[1]) <= PARTS.index(part), (
                    path,
                    node.module,
                )


def test_every_export_is_documented():
    # From the source, since a dataclass makes up a docstring and a method inherits one.
    packages = (ndar, ndar.plots, ndar.studies, ndar.datasets)
    for export in (getattr(package, name) for package in packages for name in package.__all__):
        tree = ast.parse(inspect.getsource(export))
        definition = tree if inspect.ismodule(export) else tree.body[0]
        assert ast.get_docstring(definition), export
        for member in definition.body if inspect.isclass(export) else ():
            if isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
                assert ast.get_docstring(member), (export, member.name)


def test_a_fit_needs_neither_pymc_nor_matplotlib():
    program = """
import sys, ndar_bayes as ndar
rates = ndar.datasets.ecb()
str(ndar.NDAR(rates.data, rates.network).fit())
print([name for name in ("pymc", "pytensor", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
