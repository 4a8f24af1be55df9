import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ndar_bayes as ndar

# The way of the data. A module imports only from its own part and from those before it.
# `errors` is public and stands among the helpers, so each of those counts as a part.
PARTS = """version advice doubts errors limits interrupts progress compilation arrays arguments workers
background lapack compatibility support files display data equations likelihood copula qmle bayes
simulation diagnostics forecasting connectedness results model comparison backtesting studies datasets
plots reporting cli""".split()
ROOT = Path(ndar.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}


def imported_names(tree, package):
    """Return the dotted name of everything that a file imports, however the import is written."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{base}.{alias.name}" for alias in node.names}
    return found


def imports(module):
    """Return the package's modules that one imports anywhere, under TYPE_CHECKING too."""
    is_package = ROOT.parent.joinpath(*module.split(".")).is_dir()
    names = imported_names(TREES[module], module if is_package else module.rpartition(".")[0])
    return {name if name in TREES else name.rpartition(".")[0] for name in names} & set(TREES)


@pytest.mark.parametrize(
    "line",
    [
        "import ndar_bayes.cli.demo",
        "from ndar_bayes.cli import demo",
        "from ..cli import demo",
        "def late():\n    from ..cli.demo import demo",
    ],
)
def test_every_form_of_import_is_seen(line, monkeypatch):
    monkeypatch.setitem(TREES, "ndar_bayes.data.new", ast.parse(line))
    assert imports("ndar_bayes.data.new") == {"ndar_bayes.cli.demo"}


def test_the_folders_beside_the_package_import_one_way():
    folders = ["ndar_bayes", "scripts", "tests", "benchmarks", "studies"]
    for position, folder in enumerate(folders):
        for path in (ROOT.parent / folder).rglob("*.py"):
            package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
            names = imported_names(ast.parse(path.read_text("utf-8")), package)
            assert not {name.partition(".")[0] for name in names} & {*folders[position + 1 :]}, path


def position(module):
    return PARTS.index(module.replace(".support.", ".").split(".")[1])


def test_imports_point_backwards():
    for module in set(TREES) - {"ndar_bayes", "ndar_bayes.__main__"}:
        # The exports load lazily and reach every part, so only the last part may use them.
        assert "ndar_bayes" not in imports(module) or module.split(".")[1] == PARTS[-1], module
        for other in imports(module) - {"ndar_bayes"}:
            assert position(other) <= position(module), module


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


def public_functions():
    packages = (ndar, ndar.plots, ndar.studies, ndar.datasets)
    for export in (getattr(package, name) for package in packages for name in package.__all__):
        members = inspect.getmembers(export) if inspect.isclass(export) else [("", export)]
        for name, member in members:
            public = not name.startswith("_") or (export, name) == (ndar.NDAR, "__init__")
            if public and inspect.isfunction(member) and member.__module__.startswith("ndar_bayes"):
                yield member


def test_public_arguments_have_real_types_that_help_shows_as_written():
    for function in public_functions():
        for each in inspect.signature(function).parameters.values():
            # Without `from __future__ import annotations`, `help` expands every alias into its long union.
            assert each.annotation is each.empty or isinstance(each.annotation, str), function
            assert each.annotation != "Any" or each.kind is each.VAR_KEYWORD, (function, each)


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
