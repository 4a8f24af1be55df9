"""Removing or adding the network changes nothing else, and no selected model is behind its restriction."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.comparison.candidates import Candidates, Choice
from ndar_bayes.comparison.descent import Descent
from ndar_bayes.comparison.search_space import search_space
from ndar_bayes.diagnostics.placebo import placebos_of_all_parts
from tests.copula import dense

pytestmark = pytest.mark.usefixtures("quiet")
NETWORK = ndar.Network.random(30, 0)
QUICK = {"draws": 100, "chains": 2, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    """The mean is 0.6 times the other nodes' average at lag 2, and the network plays no part."""
    truth = {"market_mean[2]": 0.6, "omega": 1.0, "psi[1]": 0.2}
    return ndar.simulate(NETWORK, truth, 400, correlation=0.3, random_seed=0)


@pytest.fixture(scope="module")
def rates():
    rates = ndar.datasets.ecb()
    with pytest.warns(ndar.NDARWarning):
        return ndar.select_model(rates.data.iloc[:, :12], rates.network, 1)


def market_lags(model):
    return [int(name[12:-1]) for name in model.param_names if name.startswith("market_mean")]


def saved_format(result, path):
    result.save(path)
    with xarray.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
        return tree.attrs["ndar_bayes_format"]


@pytest.mark.parametrize(
    ("given", "at_p_2", "at_p_0", "name"),
    [
        (True, [1, 2], [1], " + market mean"),
        (1, [1], [1], " + market mean (lag 1)"),
        (3, [1, 2, 3], [1, 2, 3], " + market mean (lags 1 to 3)"),
        ([4, 2], [2, 4], [2, 4], " + market mean (lags 2, 4)"),
        (0, [], [], ""),
    ],
)
def test_only_true_follows_the_networks_lags(data, given, at_p_2, at_p_0, name):
    model = ndar.NDAR(data, NETWORK, 2, 1, market_mean=given)
    assert model.name == "NDAR(2, 1)" + name
    assert market_lags(model) == at_p_2
    assert market_lags(model.replace(p=0)) == at_p_0


@pytest.mark.parametrize("given", ["yes", 1.5, None, -1, [0], [2, 2], [True]])
def test_other_values_are_refused(data, given):
    with pytest.raises(ndar.NDARError, match="market_mean"):
        ndar.NDAR(data, NETWORK, market_mean=given)


def test_a_chosen_lag_is_that_of_least_squares(data):
    others = (data.sum(axis=1).to_numpy()[:, None] - data.to_numpy()) / 29
    slope = np.sum(others[:-2] * data.to_numpy()[2:]) / np.sum(others[:-2] ** 2)
    fit = ndar.NDAR(data, None, 0, 0, market_mean=[2]).fit()
    assert fit.params["market_mean[2]"] == pytest.approx(slope, rel=1e-6)
    again = ndar.simulate(NETWORK, fit, 2000, random_seed=0)
    refit = ndar.NDAR(again, None, 0, 0, market_mean=2).fit()
    distances = (refit.params - [0, slope, fit.params["omega"]]) / refit.std_err
    assert distances.abs().max() < 4


@pytest.mark.parametrize("options", [{}, {"market_mean": True}, {"market_mean": [2]}])
def test_the_market_at_lag_2_selects_no_network_term(data, options):
    selection = ndar.select_model(data, NETWORK, 3, **options)
    assert selection.model.order == (0, 1)
    assert market_lags(selection.model) == ([2] if options.get("market_mean") == [2] else [1, 2])
    winner, linked, _ = selection.short_list.values()
    assert set(linked.param_names) ^ set(winner.param_names) == {"alpha[1]", "phi[1]"}
    assert selection.candidates["market_mean"].dtype == bool


def test_the_copula_without_the_network_is_estimated_once_and_as_on_its_own(data):
    problem = ndar.NDAR(data, NETWORK, 0, 1, copula=True).problem
    reduced = problem.without_network(problem.cells)
    assert reduced is problem.without_network_in_copula
    alone = ndar.NDAR(data, NETWORK, 0, 1, copula="without network")
    assert reduced.specification == alone.problem.specification
    # The two searches start apart, and each stops within a twentieth of a standard error.
    assert reduced.joint(reduced.maximum).bic == pytest.approx(alone.fit().bic, abs=0.5)


def test_no_fitted_candidate_is_ahead_of_the_selected_model(data):
    candidates = Candidates(search_space(ndar.NDAR(data, NETWORK).problem, {"copula"}))
    # Its BIC is made the lowest, although no single change on the search's way leads to it.
    distant = Choice(0, 0, "t", market=True, omega="node", intercept="node")
    candidates.outcomes[distant] = candidates.outcome(distant)._replace(bic=0.0)
    assert Descent(candidates).run()[-1].choice == distant


def test_every_comparison_keeps_the_markets_lags(data):
    options = {"market_mean": True, "common_shock": True}
    orders = ndar.select_order(data, NETWORK, 2, **options)
    assert (orders.order, market_lags(orders.best.model)) == ((0, 1), [1, 2])
    for comparison in (
        ndar.compare_networks(data, {"random": NETWORK, "none": None}, 2, **options, **QUICK),
        ndar.compare_orders(data, NETWORK, [(0, 1), (2, 1)], **options, **QUICK),
    ):
        assert [market_lags(each.model) for each in comparison.models.values()] == [[1, 2]] * 2
        assert comparison.models[comparison.table["bic"].idxmin()].model.order == (0, 1)


def test_the_backtests_benchmark_keeps_them(data):
    models = {
        "linked": ndar.NDAR(data, NETWORK, 2, market_mean=True),
        "by hand": ndar.NDAR(data, NETWORK, 0, market_mean=2),
    }
    backtest = ndar.backtest(models, 380, rivals=["no network"], workers=1)
    assert_allclose(backtest.mean("no network"), backtest.mean("by hand"))


def test_the_placebos_lag_leaves_a_mean_beside_a_constant_variance(data):
    model = ndar.NDAR(data, NETWORK, 0, 0, mean_order=(0, 2), market_mean=2)
    [(_, test)] = placebos_of_all_parts(model.problem)
    assert test.facts["Model"].startswith(model.replace(mean_order=(1, 2)).name + ",")


@pytest.mark.parametrize(("given", "version"), [(True, 3), (1, 4), ([2], 4)])
def test_the_lags_are_saved_in_the_oldest_format_that_holds_them(data, tmp_path, given, version):
    fit = ndar.NDAR(data, NETWORK, market_mean=given).fit()
    assert saved_format(fit, tmp_path / "fit.nc") == version
    loaded = ndar.load(tmp_path / "fit.nc").model
    assert loaded.replace(p=3).param_names == fit.model.replace(p=3).param_names


def test_a_network_without_weight_leaves_the_copula(rates):
    selected = rates.model
    assert selected.name.endswith("copula without network")
    wider, fresh = selected.replace(copula=True).fit(), selected.replace().fit()
    assert wider.copula.weights.loc["network", "weight"] == 0
    # The search reused the wider estimate, and these two fits start anew.
    assert rates.best.bic == pytest.approx(fresh.bic, abs=0.5)
    assert_allclose(rates.best.copula.weights, fresh.copula.weights, atol=0.02)
    gap = wider.bic - rates.best.bic
    assert gap == pytest.approx(np.log(rates.best.periods))
    assert f"runner-up is {wider.name}, {gap:.1f} behind in BIC" in rates.summary().notes[0]
    assert list(rates.short_list)[1] == selected.replace(p=1, copula=True).name


@pytest.mark.parametrize("options", [{}, {"copula": True}])
def test_a_network_that_shapes_the_correlations_stays(options):
    data, network, _ = dense.factor_panel(30, 150, market=0.0, within=0.5, size=5)
    selection = ndar.select_model(data, network, 0, **options)
    assert selection.model.name.endswith("+ copula")
    narrow = selection.model.replace(copula="without network").fit()
    assert narrow.bic > selection.best.bic
    assert selection.candidates.loc[narrow.name, "bic"] == pytest.approx(narrow.bic, abs=0.5)


def test_the_selected_copula_without_the_network_works_everywhere(rates, tmp_path):
    fit = rates.best
    assert saved_format(fit, tmp_path / "fit.nc") == 3
    loaded = ndar.load(tmp_path / "fit.nc")
    assert (loaded.name, loaded.bic) == (fit.name, pytest.approx(fit.bic))
    assert "network" not in fit.apply(fit.model.data).copula.weights.index
    wider = fit.model.replace(copula=True)
    found, expected = (
        each.placebo_test(19, random_seed=0, workers=1).table for each in (fit, wider.fit())
    )
    assert found.equals(expected)
    parts = [list(test.table.index) for _, test in placebos_of_all_parts(fit.model.problem)]
    assert parts == [["mean", "variance"], ["correlation"]]
    models = {"selected": fit.model, "wider": wider}
    backtest = ndar.backtest(models, 740, portfolio="equal", rivals=[], workers=1)
    assert_allclose(backtest.variance("selected"), backtest.variance("wider"), rtol=0.02)
