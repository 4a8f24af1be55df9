import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.reference import STRONG, panel

pytestmark = pytest.mark.usefixtures("quiet")
NETWORK = ndar.Network.random(30, 0)


def test_the_law_is_found_before_it_can_inflate_the_order():
    truth = STRONG | {"beta[2]": 0.1, "psi[2]": 0.15}
    data = ndar.simulate(NETWORK, truth, 400, errors="t5", correlation=0.3, random_seed=0)
    selection = ndar.select_model(data, NETWORK)
    assert selection.model.name == "NDAR(1, 2) + t + common shock"
    assert list(selection.table["changed"]) == ["start", "law", "order"]
    assert selection.best.bic == pytest.approx(selection.table["bic"].iloc[-1])
    assert selection.model.name in str(selection)
    winner, twin, papers = selection.short_list.values()
    assert (winner.name, twin.name) == (selection.model.name, "NDAR(0, 2) + t + common shock")
    assert papers.order == ndar.select_order(data, NETWORK, cells=winner.cells).order
    assert papers.name == f"NDAR{papers.order}"
    assert twin.nobs == papers.nobs == winner.nobs
    grid = ndar.select_order(data, NETWORK, errors="t", common_shock=True, cells=winner.cells).grid
    assert_allclose(selection.orders.grid, grid, atol=1e-3)


def test_no_model_one_step_from_the_winner_is_better():
    rates = ndar.datasets.ecb()
    selection = ndar.select_model(rates.data, rates.network, 2)
    model, chosen = selection.model, selection.candidates.iloc[0]
    assert chosen["memory"]
    steps = [{name: not chosen[name]} for name in ("common_shock", "memory", "leverage", "market")]
    steps += [{"errors": "normal"}, {"omega": "node"}, {"omega": "common"}]
    steps += [{"intercept": each} for each in (False, True, "node")]
    steps += [{name: order} for name in "pq" for order in range(3)]
    for step in steps:
        if step == {"memory": False} and chosen["leverage"] and not chosen["q"]:
            continue
        fit = model.replace(**step).fit()
        assert fit.nobs == model.nobs
        assert fit.bic > selection.best.bic - 1e-3, step


def test_a_given_option_is_kept_and_a_short_panel_gets_no_memory():
    data, network = panel(8, 100, nu=4)
    candidates = ndar.select_model(data, network, 1, errors="normal", intercept=True).candidates
    assert set(candidates["errors"]) == {"normal"}
    assert candidates["intercept"].all()
    assert not candidates["memory"].any()
    assert not ndar.select_model(data, None, 1).candidates["p"].any()
    with pytest.raises(ndar.NDARError, match="chooses q itself"):
        ndar.select_model(data, network, q=2)


def test_a_candidate_without_a_maximum_is_left_out_and_named():
    data, network = panel(8, 100)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.75, 0.0)
    selection = ndar.select_model(data, network, 1)
    assert any("passed over" in doubt and "no maximum" in doubt for doubt in selection.doubts)
    assert selection.best.converged


def test_a_node_without_a_cell_does_not_keep_node_omega_from_winning():
    data, network = panel(8, 200)
    data = data * np.geomspace(1, 6, 8)
    data.iloc[1:, 3] = np.nan
    size = pd.Series(np.linspace(1, 2, 8), data.columns)
    selection = ndar.select_model(data, network, 1, exog={"size": size}, memory=False)
    assert "node omega" in selection.model.name
    assert list(selection.model.dropped.values()) == [["n03"]]
    assert any("n03" in doubt for doubt in selection.doubts)
    options = selection.model.problem.specification.options
    del options["networks"]
    kept = {"cells": selection.model.cells, "isolated": "keep", "exog": {"size": size}}
    by_hand = ndar.NDAR(data.drop(columns="n03"), network, **options, **kept)
    assert by_hand.fit().bic == pytest.approx(selection.best.bic)
