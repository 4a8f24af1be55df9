"""Forecasts when nodes start late, stop, or have gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.data.imputation import impute
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
EXTENDED = {"errors": "t", "memory": True, "leverage": True, "market": True}


@pytest.mark.parametrize(
    ("shared", "gaps", "nu"), [(0.81, 0.0, None), (0.81, 0.1, 5), (0.98, 0.3, None)]
)
def test_late_nodes_keep_their_correlation(shared, gaps, nu):
    law = stats.norm() if nu is None else stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    correlation = np.eye(20)
    correlation[:5, :5] = shared + (1 - shared) * np.eye(5)
    portfolios = [np.repeat([0.2, 0.0], [5, 15]), np.eye(20)[0] - np.eye(20)[1]]
    ratios = []
    for generator in map(np.random.default_rng, range(12)):
        data = generator.multivariate_normal(np.zeros(20), correlation, 2000)
        if nu:
            data *= np.sqrt((nu - 2) / generator.chisquare(nu, (2000, 1)))
        data[:1500, :5] = data[generator.random(data.shape) < gaps] = np.nan
        forecast = (
            ndar.NDAR(data, None, 0, 0).fit().forecast(innovations="bootstrap", random_seed=0)
        )
        ratios.append(
            [
                forecast.portfolio(weights).value_at_risk(0.01).iloc[0, 0]
                / (law.ppf(0.99) * np.sqrt(weights @ correlation @ weights))
                for weights in portfolios
            ]
        )
    assert np.max(np.abs(np.mean(ratios, axis=0) - 1) / stats.sem(ratios)) < 4


def test_a_hedge_with_a_late_currency_is_as_in_the_periods_that_both_have():
    rates = ndar.datasets.ecb()
    data = rates.data.assign(INR=rates.data["INR"][-150:])
    fit, hedge = ndar.NDAR(data, rates.network, **EXTENDED).fit(), pd.Series({"USD": 1, "INR": -1})
    both = (
        fit.std_resid[hedge.index].dropna()
        @ (hedge * fit.forecast().variance.loc[1] ** 0.5).dropna()[hedge.index]
    )
    forecast = fit.forecast(innovations="bootstrap", random_seed=0).portfolio(hedge)
    resamples = np.random.default_rng(0).choice(both - both.mean(), (2000, len(both)))
    for found, each in (
        (forecast.variance**0.5, resamples.std(axis=1)),
        (forecast.quantile(0.05) - forecast.mean, np.quantile(resamples, 0.05, axis=1)),
    ):
        assert found.iloc[0, 0] == pytest.approx(each.mean(), abs=2 * each.std())


@given(st.integers(1, 12), st.integers(2, 80), st.floats(0, 0.8), st.integers(0, 100))
def test_imputation_fills_every_gap_and_changes_no_value(nodes, periods, gaps, seed):
    generator = np.random.default_rng(seed)
    observed = generator.random((nodes, periods)) >= gaps
    observed[:, 0] = True
    values = generator.normal(size=observed.shape) * observed
    values[-1] = values[0] * observed[-1]
    filled = impute(values.copy(), observed, generator)
    assert np.array_equal(filled[observed], values[observed])
    assert np.abs(filled).max() < 20


def stopped_after_a_crash(data, node):
    data = data.copy()
    data.loc[data.index[-61], node] = -12.0
    data.loc[data.index[-60:], node] = np.nan
    return data


@pytest.mark.parametrize("innovations", ["model", "bootstrap"])
def test_a_stopped_node_does_not_move_the_others(innovations):
    nodes = [f"n{each}" for each in range(8)]
    ring = sum(np.roll(np.eye(8), shift, axis=1) for shift in (1, 2))
    network = ndar.Network(pd.DataFrame(ring, nodes, nodes))
    truth = {"alpha[1]": 0.3, "omega": 0.2, "phi[1]": 0.2, "own_memory[5]": 0.3, "market[1]": 0.2}
    data = ndar.simulate(network, truth, 600, random_seed=0)
    fit = ndar.NDAR(data, network, memory={"own": [5]}, market=True).fit()
    calm, crashed = data.copy(), stopped_after_a_crash(data, "n3")
    calm.loc[data.index[-61:], "n3"] = np.nan
    first, second = (
        fit.apply(each).forecast(5, innovations=innovations, random_seed=0)
        for each in (calm, crashed)
    )
    others = [node for node in nodes if node != "n3"]
    assert_allclose(first.variance[others], second.variance[others], rtol=1e-6)
    assert_allclose(first.value_at_risk()[others], second.value_at_risk()[others], rtol=1e-6)
    assert second.variance.loc[1, "n3"] > 3 * first.variance.loc[1, "n3"]


def test_later_steps_average_over_the_live_nodes():
    data, network = panel(8, 300, weighted=True)
    network.loc["n02"] = 1.0 * (network.columns == "n03")
    fit = ndar.NDAR(data, network, market=True).fit()
    alpha, beta, omega, phi, psi, market = fit.params
    forecast = fit.apply(stopped_after_a_crash(data, "n03")).forecast(
        2, simulations=20_000, random_seed=0
    )
    live = network.columns != "n03"
    others = (1 - np.eye(8)) * live
    links = network.to_numpy() * live
    # The market stands in for the only neighbour of n02.
    links[2] = others[2]
    links, others = (each / each.sum(axis=1, keepdims=True) for each in (links, others))
    mean, variance = forecast.mean.loc[1].to_numpy(), forecast.variance.loc[1].to_numpy()
    slopes = alpha * links + beta * np.eye(8)
    shocks = omega + (phi * links + psi * np.eye(8) + market * others) @ (mean**2 + variance)
    assert_allclose(mean[live], (slopes @ data.iloc[-1])[live])
    assert_allclose(forecast.mean.loc[2], slopes @ mean)
    assert_allclose(forecast.variance.loc[2], slopes**2 @ variance + shocks)
    squares = (forecast.paths().sel(step=2).to_numpy() - slopes @ mean) ** 2
    assert np.max(np.abs(squares.mean(axis=0) - forecast.variance.loc[2]) / stats.sem(squares)) < 4


def test_the_memory_of_a_stopped_neighbour_is_not_frozen_at_its_crash():
    nodes = list("abcdef")
    network = ndar.Network(pd.DataFrame(np.roll(np.eye(6), 1, axis=1), nodes, nodes))
    data = ndar.simulate(network, {"omega": 0.5, "network_memory[2]": 0.5}, 600, random_seed=0)
    fit = ndar.NDAR(data, network, memory={"network": [2]}).fit()
    variance = fit.apply(stopped_after_a_crash(data, "b")).forecast().variance.loc[1]
    assert variance["a"] < variance.drop("a").max()


def test_equal_weights_leave_out_a_stopped_node():
    data, network = panel(8, 300)
    forecast = ndar.NDAR(stopped_after_a_crash(data, "n03"), network).fit().forecast(2)
    with pytest.warns(ndar.NDARWarning, match=r"leave out 1 node.*\(n03\)"):
        equal = forecast.portfolio()
    assert_allclose(equal.mean["portfolio"], forecast.mean.drop(columns="n03").mean(axis=1))


def test_risk_from_few_values_is_doubted():
    data, network = panel(8, 600)
    data = data.assign(n03=data["n03"][-12:])
    with pytest.warns(ndar.NDARWarning, match=r"too few residuals.*\(n03\)"):
        ndar.NDAR(data, network).fit().forecast(innovations="bootstrap").value_at_risk()
    with pytest.warns(ndar.NDARWarning, match="parameters of n03 rest on fewer than 20"):
        ndar.NDAR(data, network, omega="node").fit().forecast().value_at_risk()


def test_a_stopped_index_leaves_the_risk_of_the_others_as_without_it(shared):
    data = ndar.read_panel(shared / "world" / "returns.csv")[-800:].copy()
    network = ndar.read_network(shared / "world" / "groups.csv")
    data.loc[data.index[-251], "russia"] = -20.0
    data.loc[data.index[-250:], "russia"] = np.nan
    risks = [
        ndar.NDAR(each, network, **EXTENDED)
        .fit()
        .forecast(10, innovations="bootstrap", simulations=20_000, random_seed=0)
        .cumulative()
        .portfolio()
        .value_at_risk(0.01)
        .iloc[-1, 0]
        for each in (data, data.drop(columns="russia"))
    ]
    # Each has a Monte Carlo error of about 2%.
    assert risks[0] == pytest.approx(risks[1], rel=0.08)
