import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import ndar_bayes as ndar

# The way of the data. A module imports only from its own part and from those before it.
PARTS = """version advice doubts errors limits interrupts progress arrays arguments workers compatibility
files display data equations likelihood copula qmle bayes simulation diagnostics forecasting results model
comparison backtesting studies datasets plots reporting cli""".split()
ROOT = Path(ndar.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Return the package's modules that one imports anywhere, under TYPE_CHECKING too."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in TREES else node.module for name in names}
    return found & set(TREES) - {"ndar_bayes"}


def test_imports_point_backwards():
    for module in set(TREES) - {"ndar_bayes", "ndar_bayes.__main__"}:
        for other in imports(module):
            assert PARTS.index(other.split(".")[1]) <= PARTS.index(module.split(".")[1]), module


def test_no_files_import_each_other_in_a_circle():
    order = TopologicalSorter({module: imports(module) for module in TREES}).static_order()
    assert set(order) == set(TREES)


def test_no_underscore_name_is_read_outside_its_own_file():
    for module, tree in TREES.items():
        classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        own = set(re.findall(r"(?:self\.|def )(_\w+)", " ".join(map(ast.unparse, classes))))
        own |= {"_asdict", "_fields", "_replace"}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z]\w*", node.attr):
                assert ast.unparse(node.value) in ("self", "cls") or node.attr in own, (
                    module,
                    node.attr,
                )
            if isinstance(node, ast.ImportFrom):
                assert not [each for each in node.names if re.match("_[^_]", each.name)], module


def test_public_arguments_have_real_types():
    packages = (ndar, ndar.plots, ndar.studies, ndar.datasets)
    for export in (getattr(package, name) for package in packages for name in package.__all__):
        members = inspect.getmembers(export) if inspect.isclass(export) else [("", export)]
        for name, member in members:
            public = not name.startswith("_") or (export, name) == (ndar.NDAR, "__init__")
            if public and inspect.isfunction(member):
                for each in inspect.signature(member).parameters.values():
                    assert each.annotation is not Any or each.kind is each.VAR_KEYWORD, (
                        member,
                        each,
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
