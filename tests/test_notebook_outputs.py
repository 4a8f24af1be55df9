"""The check of the notebooks notices what it should."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from scripts.notebook_outputs import FIGURE, describe, differences

DRAWN = {"monte_carlo": {"absolute": 0.01}}


def printing(text, metadata=None):
    return {"metadata": metadata or {}, "outputs": [{"name": "stdout", "text": text}]}


def drawing(values, title="Title", metadata=None):
    ax = Figure().subplots()
    ax.plot(values)
    ax.set_title(title)
    data = {"image/png": "", FIGURE: describe(ax.figure)}
    return {"metadata": metadata or {}, "outputs": [{"data": data}]}


@pytest.mark.parametrize(
    ("fresh", "metadata", "matches"),
    [
        ("psi[1]   0.253 of 1,200", None, True),
        ("psi[1] 0.254 of 1,200", None, False),
        ("psi[2] 0.252 of 1,200", None, False),
        ("phi[1] 0.252 of 1,200", DRAWN, False),
        ("psi[1] 0.252 of 1,201", None, False),
        ("psi[1] 0.252 of 1,200 3", None, False),
        ("psi[1] 0.262 of 1,200", DRAWN, True),
        ("psi[1] 0.265 of 1,200", DRAWN, False),
        ("Warning: Pareto k is too high\npsi[1] 0.252 of 1,200", DRAWN, True),
        ("Warning: the data is stale\npsi[1] 0.252 of 1,200", DRAWN, False),
    ],
)
def test_numbers_and_words(fresh, metadata, matches):
    assert any(differences(printing("psi[1] 0.252 of 1,200", metadata), printing(fresh))) != matches


def test_a_histogram_is_judged_by_its_mass_and_not_by_its_extreme_draws():
    def histogram(values):
        ax = Figure().subplots()
        ax.hist(values, 40, density=True)
        data = {"image/png": "", FIGURE: describe(ax.figure)}
        return {"metadata": DRAWN, "outputs": [{"data": data}]}

    values = np.random.default_rng(0).normal(size=4000)
    assert not any(differences(histogram(values), histogram(np.append(values, 7.0))))
    assert any(differences(histogram(values), histogram(values + 0.5)))


def test_figures():
    values = np.sin(np.arange(50.0))
    stored = drawing(values)
    assert not any(differences(stored, drawing(values + 1e-9)))
    assert not any(differences(drawing(values, metadata=DRAWN), drawing(1.1 * values)))
    for changed in (drawing(1.1 * values), drawing(values, "Other"), printing("")):
        assert any(differences(stored, changed))
    del stored["outputs"][0]["data"][FIGURE]
    assert any(differences(stored, drawing(values)))
