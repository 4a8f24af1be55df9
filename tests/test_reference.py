"""What `help()` shows: every public callable is described, and the examples run."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import ndar_bayes as ndar
from tests.release.interface import BUILT_BY_USERS, LEADING_INSIDE

ENTRY_POINTS = """NDAR NDAR.fit NDAR.sample NDAR.pymc_model NDAR.replace Result.forecast Result.apply
Posterior.calibrate Posterior.to_arviz select_model select_order compare compare_models
compare_uncertainty backtest report read_panel read_network Network Prior simulate check_data
load""".split()


def public_objects():
    """Return the exports and their methods and properties, each under the class that defines it."""
    found = {}
    for package in (ndar, ndar.plots, ndar.studies, ndar.datasets):
        prefix = package.__name__.removeprefix("ndar_bayes").lstrip(".")
        for name in package.__all__:
            export = getattr(package, name)
            if not inspect.ismodule(export):
                found[f"{prefix}.{name}".lstrip(".")] = export
            for kind in export.__mro__ if inspect.isclass(export) else ():
                for key in vars(kind) if kind.__module__.startswith("ndar_bayes") else ():
                    member = getattr(kind, key, None)
                    if inspect.isroutine(member) and key[0] != "_" and key not in LEADING_INSIDE:
                        found[f"{kind.__name__}.{key}"] = member
    return found


PUBLIC = public_objects()
CALLED = {
    name: each
    for name, each in PUBLIC.items()
    if inspect.isfunction(each) or inspect.ismethod(each) or name in BUILT_BY_USERS
}
WITH_EXAMPLES = [name for name, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")]


def section(function, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)"
    found = re.search(pattern, inspect.getdoc(function), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", CALLED)
def test_the_parameters_and_the_result_are_described(name):
    function, signature = CALLED[name], inspect.signature(CALLED[name])
    heads = re.findall(r"^(\S[^:\n]*)", section(function, "Parameters"), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(heads)))
    assert described == set(signature.parameters) - {"self"}
    if not inspect.isclass(function) and signature.return_annotation not in (None, "None"):
        assert section(function, "Returns")


def test_every_entry_point_has_an_example():
    assert set(ENTRY_POINTS) <= set(WITH_EXAMPLES)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(example).failed
    plt.close("all")
