"""Backtests of sums over periods, and of portfolios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.backtesting.statistics import coverage_tests, mean_test
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK = panel(6, 260, nu=8, rho=0.3)
WEIGHTS = {"n00": 2.0, "n01": -1.0, "n04": 0.5}
EXTENDED = {"memory": [3, 40], "leverage": True, "market": True}


def run(model, **options):
    return ndar.backtest(model, **{"start": 200, "refit": 25, "workers": 1} | options)


@pytest.mark.parametrize("portfolio", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"q": 2, "memory": [3, 40], "market": True, "intercept": True}, 1e-7),
        # These forecasts simulate the share of losses and the overlap of volatilities.
        (EXTENDED, 0.01),
        ({"common_shock": True}, 0.04),
    ],
)
def test_sums_equal_the_cumulative_forecast_of_the_time(options, tolerance, portfolio):
    result = run(ndar.NDAR(DATA, NETWORK, **options), horizon=4, portfolio=portfolio, rivals=[])
    fit = ndar.NDAR(DATA[:225], NETWORK, **options).fit()
    forecast, outcomes = fit.apply(DATA[:232]).forecast(4, random_seed=0).cumulative(), DATA
    if portfolio:
        forecast = forecast.portfolio(portfolio)
        outcomes = (DATA[list(WEIGHTS)] @ pd.Series(WEIGHTS)).to_frame()
    assert_allclose(result.actual, outcomes.rolling(4).sum()[203:])
    assert result.actual.index.equals(DATA.index[203:])
    assert_allclose(result.mean().loc[DATA.index[235]], forecast.mean.loc[4], atol=1e-7)
    assert_allclose(result.variance().loc[DATA.index[235]], forecast.variance.loc[4], tolerance)


@pytest.mark.parametrize(
    "options", [{}, {"horizon": 5}, {"horizon": 3, "portfolio": "equal", "window": 150}]
)
@pytest.mark.parametrize("day", [225, 230])
def test_changing_the_future_changes_no_earlier_forecast(options, day):
    data = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.02)
    changed = data.copy()
    changed.iloc[day:] *= -4
    before, after = (
        run(ndar.NDAR(each, NETWORK, errors="t", **EXTENDED), rivals=["gjr"], **options)
        for each in (data, changed)
    )
    last = DATA.index[day + options.get("horizon", 1) - 1]
    for name in before.models:
        old, new = (each.value_at_risk(0.01, name) for each in (before, after))
        pd.testing.assert_frame_equal(old.loc[:last], new.loc[:last], check_exact=True)
        assert not old.equals(new)


def test_a_portfolio_of_one_node_is_that_node():
    model = ndar.NDAR(DATA, NETWORK, errors="t")
    nodes, one = (run(model, rivals=["ewma"], portfolio=each) for each in (None, {"n02": 3.0}))
    for name in nodes.models:
        expected = 3.0 * nodes.value_at_risk(0.01, name)["n02"]
        assert_allclose(one.value_at_risk(0.01, name)["portfolio"], expected, rtol=1e-4)


def test_gaps_end_a_nodes_sum_and_leave_a_portfolio():
    data = DATA.copy()
    data.iloc[210, 0] = np.nan
    model = ndar.NDAR(data, NETWORK)
    missing = run(model, horizon=3, rivals=["ewma"]).actual["n00"].isna()
    # The sum that begins just after the gap lacks its lag.
    assert list(missing.index[missing]) == list(DATA.index[210:214])
    whole = run(model, portfolio="equal", rivals=["ewma"])
    assert_allclose(whole.actual["portfolio"], data.where(model.cells)[200:].sum(axis=1) / 6)


@pytest.mark.parametrize("portfolio", [None, "equal"])
def test_the_true_models_risk_of_sums_is_hit_at_the_nominal_rate(portfolio):
    truth = {
        "alpha[1]": 0.2,
        "beta[1]": 0.1,
        "omega": 0.2,
        "own_memory[5]": 0.5,
        "market_memory[5]": 0.2,
    }
    network = ndar.Network.random(10, 0)
    data = ndar.simulate(network, truth, 12_000, errors="t8", correlation=0.3, random_seed=0)
    model = ndar.NDAR(data, network, errors="t", common_shock=True, memory=[5], market=True)
    result = run(model, start=2000, refit=5000, horizon=5, portfolio=portfolio, rivals=["constant"])
    # No fewer than 2,000 of the sums are independent.
    assert result.table["hits_5"].iloc[0] == pytest.approx(0.05, abs=3 * np.sqrt(0.0475 / 2000))
    squares = (result.actual - result.mean()) ** 2 / result.variance()
    assert np.mean(squares) == pytest.approx(1, abs=3 * np.sqrt(3 / 2000))
    assert "beats constant" in result.verdict


@pytest.mark.parametrize(("periods", "horizon"), [(120, 10), (400, 10), (400, 40), (400, 2)])
def test_the_tests_keep_their_size_under_overlap(periods, horizon):
    noise = np.random.default_rng(0).normal(size=(periods + horizon - 1, 2000))
    sums = pd.DataFrame(noise).rolling(horizon).sum().dropna().to_numpy() / np.sqrt(horizon)
    highest = 0.05 + 3 * np.sqrt(0.0475 / 2000)
    assert 0.03 < np.mean([mean_test(each, horizon)[1] < 0.05 for each in sums.T]) < highest
    found = coverage_tests(1.0 * (sums < -1.645), 0.05, horizon)
    assert np.mean(found["kupiec_p"] < 0.05) < highest
    assert np.mean(found["christoffersen_p"] < 0.05) < highest
    assert np.mean(coverage_tests(1.0 * (sums < 0), 0.05, horizon)["kupiec_p"] < 0.05) > 0.9


def test_what_flatters_or_misleads_is_said():
    rate = pd.Series(np.sin(np.arange(260)), DATA.index)
    result = run(
        ndar.NDAR(DATA, NETWORK, exog={"rate": rate}), horizon=2, portfolio="equal", rivals=[]
    )
    assert "assumes independent nodes" in result.doubts[-2]
    assert "actual values of rate" in result.doubts[-1]
    assert not run(
        ndar.NDAR(DATA, NETWORK, errors="t", common_shock=True), portfolio="equal", rivals=[]
    ).doubts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 31}, "two to forecast of 31 periods each"),
        ({"portfolio": "market"}, "must be one of 'equal'"),
        ({"portfolio": {"absent": 1}}, "nodes that the model lacks"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        run(ndar.NDAR(DATA, NETWORK), **options)
