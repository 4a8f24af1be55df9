"""The manual's examples are run again, and must print what the manual shows."""

import math
import re

import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from scripts.run_examples import EXAMPLE, PAGES, ROOT, with_outputs

SLOW = ("tutorial.md", "portfolios.md")
# skfolio needs a newer SciPy than the package does, so the lowest versions cannot run these.
NEEDS = {"portfolios.md": ("skfolio", "pypfopt")}
FIGURE = re.compile(r"(-?\d+\.\d+)")

# Samplers and simulated paths need not give the same draws on another machine or version of PyMC.
# These are the Monte Carlo standard errors of their figures: the standard deviation over 20 seeds (8
# for the tutorial's NUTS), rounded up. An example is named by its page and a piece of its code. For
# the rows that begin in a given way, it has one error for each figure; "" stands for all other rows,
# and has the largest of their errors. An error of 0, and any example that is not listed, must agree to
# the last digit. That includes shuffles and simulated data, which depend on NumPy's generator alone.
MONTE_CARLO_ERRORS = {
    ("README.md", "compare_models"): {
        "NDAR": [0, 0.6, 0.3],
        "alpha[1]   ": [0.0003, 0, 0],
        "phi[1]     ": [0.0003, 0, 0],
        "": [0.0003, 0.0003],
    },
    ("comparison.md", "compare_models"): {
        "normal": [0, 0.5, 0.4, 0.2, 0.001],
        "": [0, 0.2, 0.2, 0.06, 0.001],
    },
    ("forecasting.md", "value_at_risk"): {"1 ": [0, 0], "": [0.04, 0.06]},
    ("portfolios.md", "value_at_risk"): {"1 ": [0.01], "": [0, 0, 0]},
    ("pymc.md", "az.summary"): {"omega": [0.0002, 0.0002], "": [0.0011, 0.0008]},
    ("sampling.md", "ess_bulk"): {
        "nu": [0.004, 0.008, 0.008, 230, 0.001],
        "": [0.0004, 0.0009, 0.0009, 230, 0.001],
    },
    ("sampling.md", "prior_sensitivity"): {"psi[1]": [0.022, 0.022], "": [0.009, 0.021]},
    ("saving.md", "posterior.nc"): {"": [0.0003]},
    ("tutorial.md", "compare_models"): {"": [0.5, 0.11]},
    ("tutorial.md", "value_at_risk"): {"": [0.05]},
    ("uncertainty.md", "compare_uncertainty"): {
        "omega": [0.00004, 0, 0, 0],
        "": [0.0002, 0, 0, 0],
    },
}
# Four standard errors of the difference between two runs. If all draws changed, one of the manual's
# hundred simulated figures would be further off than this by chance in under 1% of runs.
ALLOWED_ERRORS = 4 * math.sqrt(2)


def errors_of(page, code):
    """Return an example's Monte Carlo errors by row; none if its output is exact."""
    for (name, piece), errors in MONTE_CARLO_ERRORS.items():
        if name == page.name and piece in code:
            return errors
    return {}


def rounding(figure):
    return 0.5 * 10.0 ** -len(figure.partition(".")[2])


def figures_agree(stored, fresh, error):
    if not error:
        return float(stored) == float(fresh)
    tolerance = ALLOWED_ERRORS * error + rounding(stored) + rounding(fresh)
    return abs(float(stored) - float(fresh)) <= tolerance


def lines_agree(stored, fresh, errors_by_row):
    """Compare two printed lines, whatever their spacing. Whole numbers count as words."""
    old, new = FIGURE.split(stored), FIGURE.split(fresh)
    if len(old) != len(new):
        return False
    old_words, new_words = ([part.split() for part in parts[::2]] for parts in (old, new))
    figures = list(zip(old[1::2], new[1::2], strict=True))
    errors = [0] * len(figures)
    if figures and errors_by_row:
        errors = next(each for start, each in errors_by_row.items() if stored.startswith(start))
        # A diagnosis at the end of the row follows from simulated figures, and may change with them.
        old_words, new_words = old_words[:-1], new_words[:-1]
    return old_words == new_words and all(
        figures_agree(*pair, error) for pair, error in zip(figures, errors, strict=True)
    )


@pytest.mark.parametrize(
    ("fresh", "errors", "agrees"),
    [
        ("psi[1]   0.252  -0.000", {}, True),
        ("psi[1] 0.253 0.000", {}, False),
        ("psi[2] 0.252 0.000", {}, False),
        ("psi[1] 0.252 NaN", {}, False),
        ("psi[1] 0.252 0.000 boundary", {}, False),
        ("psi[1] 0.258 0.000", {"": [0.001, 0]}, True),
        ("psi[1] 0.259 0.000", {"": [0.001, 0]}, False),
        ("psi[1] 0.252 0.001", {"": [0.001, 0]}, False),
        ("phi[1] 0.252 0.000", {"": [0.001, 0]}, False),
    ],
)
def test_the_comparison_notices_a_changed_line(fresh, errors, agrees):
    assert lines_agree("psi[1] 0.252 0.000", fresh, errors) == agrees


def test_each_monte_carlo_error_belongs_to_one_example():
    texts = {page.name: page.read_text("utf-8") for page in PAGES}
    for name, piece in MONTE_CARLO_ERRORS:
        assert sum(piece in each["code"] for each in EXAMPLE.finditer(texts[name])) == 1, piece


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
    ],
)
def test_examples_print_what_the_manual_shows(page, tmp_path, monkeypatch):
    for package in NEEDS.get(page.name, ()):
        pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    texts = page.read_text("utf-8"), with_outputs(page, tmp_path)
    for stored, fresh in zip(*map(EXAMPLE.finditer, texts), strict=True):
        old, new = ((each["output"] or "").splitlines() for each in (stored, fresh))
        advice = (
            f"Run scripts/run_examples.py, and reread the prose. It now prints:\n{fresh['output']}"
        )
        assert len(old) == len(new), advice
        for lines in zip(old, new, strict=True):
            assert lines_agree(*lines, errors_of(page, stored["code"])), advice
    assert {each.name for each in tmp_path.glob("*.png")} <= {
        each.name for each in (ROOT / "docs" / "figures").iterdir()
    }


@pytest.mark.usefixtures("quiet")
def test_the_command_line_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(
        r"^ndar (.*)$", (ROOT / "docs" / "command-line.md").read_text("utf-8"), re.MULTILINE
    ):
        main(line.split())
    assert (tmp_path / "report.html").is_file()


def test_the_example_model_file_is_read(tmp_path):
    (example,) = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs" / "simulation.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "model.toml").write_text(example)
    assert ndar.read_model(tmp_path / "model.toml").params["psi[2]"] == 0.1


def test_the_reference_lists_every_export():
    assert set(
        re.findall(r"::: ndar_bayes\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    ) == set(ndar.__all__)
