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
    assert list(selection.table["changed"]) == ["start", "law", "order", "dependence"]
    assert selection.best.bic == pytest.approx(selection.table["bic"].iloc[-1])
    assert selection.model.name in str(selection)
    winner, twin, papers = selection.short_list.values()
    assert (winner.name, twin.name) == (selection.model.name, "NDAR(0, 2) + t + common shock")
    assert papers.order == ndar.select_order(data, NETWORK, cells=winner.cells).order
    assert papers.name == f"NDAR{papers.order}"
    assert twin.nobs == papers.nobs == winner.nobs
    grid = ndar.select_order(data, NETWORK, errors="t", common_shock=True, cells=winner.cells).grid
    assert_allclose(selection.orders.grid, grid, atol=1e-3)


def plain_robust_bic(fit):
    """Charge each parameter by its clustered over its classic variance, as a trace."""
    classic, clustered = (fit.with_covariance(kind).param_cov for kind in ("classic", "clustered"))
    count = np.trace(np.linalg.solve(classic, clustered))
    charge = (fit.bic + 2 * fit.loglikelihood) / len(fit.params)
    return -2 * fit.loglikelihood + charge * count


def test_on_exchange_rates_the_equations_come_first_and_then_the_copula():
    rates = ndar.datasets.ecb()
    selection = ndar.select_model(rates.data.iloc[:384], rates.network, 2)
    assert "t + copula" in selection.model.name
    assert list(selection.table["criterion"].iloc[-2:]) == ["robust BIC", "BIC"]
    first_step = selection.model.replace(copula=False)
    for rival in (first_step, first_step.replace(common_shock=True)):
        assert rival.fit().bic > selection.best.bic
    chosen = selection.candidates.iloc[0]
    scores = selection.candidates["robust_bic"].dropna()
    assert scores.idxmin() == first_step.name
    assert chosen["memory"]
    assert chosen["omega"] == "common"
    # Plain BIC would give each node an omega, which forecasts worse.
    assert first_step.replace(omega="node").fit().bic < first_step.fit().bic
    lagged = first_step.replace(p=0, q=1)
    assert scores[lagged.name] == pytest.approx(plain_robust_bic(lagged.fit()), abs=0.5)


def test_a_copula_is_kept_or_left_out_as_asked():
    data, network = panel(8, 200, rho=0.4)
    asked = ndar.select_model(data, network, 1, copula=True)
    assert asked.best.copula is not None
    assert not asked.candidates["common_shock"].any()
    independent = ndar.select_model(data, network, 1, common_shock=False).candidates
    assert not independent[["copula", "common_shock"]].any(axis=None)


def test_two_blocks_of_correlated_nodes_get_the_copula_and_independent_ones_none():
    generator = np.random.default_rng(0)
    noise, factors = generator.normal(size=(400, 12)), generator.normal(size=(400, 2))
    assert ndar.select_model(noise, None, 1).model.name == "NDAR(0, 0)"
    blocks = noise + factors.repeat(6, axis=1)
    assert ndar.select_model(blocks, None, 1).model.name == "NDAR(0, 0) + copula"


def test_levels_and_a_weekly_cycle_are_found_wherever_zero_lies():
    generator = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=400)
    values, change = np.zeros((400, 10)), np.zeros(10)
    for day in range(1, 400):
        shock = np.sqrt(0.5 + 0.4 * change**2) * generator.normal(size=10)
        values[day] = 0.8 * values[day - 1] - 2.0 * (days[day].day_of_week > 4) + shock
        change = values[day] - values[day - 1]
    first, second = (
        ndar.select_model(pd.DataFrame(values + level, days), None, 2) for level in (50, 500)
    )
    chosen = first.candidates.iloc[0]
    assert (chosen["levels"], chosen["season"]) == (True, "weekday")
    assert first.model.name == second.model.name
    assert first.best.bic == pytest.approx(second.best.bic)
    assert not first.doubts


def test_each_nodes_own_weekly_pattern_brings_varying_seasons_or_else_the_lag_of_a_week():
    generator = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=300)
    patterns = generator.normal(size=(7, 10)) + 2.0 * (np.arange(7) > 4)[:, None]
    data = pd.DataFrame(patterns[days.day_of_week] + generator.normal(size=(300, 10)), days)
    assert "season[9, Sunday]" in ndar.select_model(data, None, 2).best.params
    assert "beta[7]" in ndar.select_model(data, None, 2, varying=False).best.params


def test_the_markets_mean_is_not_taken_for_the_network():
    truth = {"beta[1]": 0.1, "market_mean[1]": 0.6, "omega": 1.0, "psi[1]": 0.2}
    data = ndar.simulate(NETWORK, truth, 400, correlation=0.3, random_seed=0)
    chosen = ndar.select_model(data, NETWORK, 2).candidates.iloc[0]
    assert (chosen["market_mean"], chosen["p"]) == (True, 0)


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


def test_stale_runs_become_gaps_and_do_not_decide_the_search():
    data, network = panel(8, 300, nu=5)
    stale, gapped = data.copy(), data.copy()
    stale.iloc[:200, 2], gapped.iloc[:200, 2] = 0.0, np.nan
    with pytest.warns(ndar.NDARWarning, match="treated 200 stale values as missing, in n02"):
        found = ndar.select_model(stale, network, 1)
    by_hand = ndar.select_model(gapped, network, 1)
    assert found.best.bic == pytest.approx(by_hand.best.bic)
    pd.testing.assert_frame_equal(found.model.data, by_hand.model.data)


def test_a_winners_dependence_can_be_replaced_as_before_it_had_a_copula():
    model = ndar.NDAR(*panel(8, 100), copula=True)
    assert model.replace(common_shock=True).name == "NDAR(1, 1) + common shock"
    assert model.replace(common_shock=False).name == "NDAR(1, 1)"
