"""The placebo test's row for the correlations."""

import numpy as np
import pytest
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.diagnostics.placebo import placebo_test
from tests.copula import dense, truths
from tests.diagnostics import alike


def verdict(data, network, seed):
    problem = ndar.NDAR(data, network, copula=True).problem
    test = placebo_test(problem, 39, seed, wanted=["correlation"], progressbar=False)
    return test.table.loc["correlation"]


def test_real_sectors_beat_their_shuffles():
    joint = ndar.NDAR(*dense.factor_panel(24, 200)[:2], errors="t", copula=True).fit()
    test = joint.placebo_test(39, random_seed=0, workers=1)
    assert list(test.table.index) == ["both", "mean", "variance", "correlation"]
    assert test.table.loc["correlation", "verdict"] == "this network"
    assert test.table.loc["correlation", "gain"] > test.gains["correlation"].max()
    assert "In the correlations, this network matters more" in test.conclusions["correlation"]
    first_step = joint.model.replace(copula=False).fit().placebo_test(39, random_seed=0, workers=1)
    assert test.table.iloc[:3].equals(first_step.table)


@pytest.mark.usefixtures("quiet")
def test_it_holds_its_level_under_other_truths():
    rows = [
        verdict(alike.alike_panel(truth, seed, 200), alike.SECTORS, seed)
        for truth in truths.WITHOUT_NETWORK
        for seed in range(8)
    ]
    most = stats.binom.ppf(0.999, len(rows), 0.05)
    assert sum(row["p_value"] <= 0.05 for row in rows) <= most
    assert sum(row["verdict"] == "this network" for row in rows) <= most


def test_of_two_networks_only_the_true_one_is_found():
    data, sectors, _ = dense.factor_panel(20, 200)
    networks = {"sectors": sectors, "ring": np.roll(np.eye(20), 7, axis=1)}
    fit = ndar.NDAR(data, networks, 0, 1, errors="t", copula=True).fit()
    tests = {name: fit.placebo_test(39, network=name, random_seed=0) for name in networks}
    assert tests["sectors"].table["verdict"].to_dict() == {"correlation": "this network"}
    assert tests["ring"].table.loc["correlation", "verdict"] != "this network"


@pytest.mark.usefixtures("quiet")
def test_sectors_that_only_differ_in_risk_do_not_seem_correlated():
    """Residuals of the model itself, whose phi stands in for the sectors' levels, fail six times in ten."""
    panels = (alike.alike_panel(truths.alike_in_risk, seed, 300) for seed in range(12))
    rows = [verdict(data, alike.SECTORS, seed) for seed, data in enumerate(panels)]
    assert sum(row["p_value"] <= 0.05 for row in rows) <= stats.binom.ppf(0.999, 12, 0.05)
