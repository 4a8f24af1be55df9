"""Backtests of sums over periods, and of portfolios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.backtesting.statistics import coverage_tests, mean_test
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK = panel(6, 260, nu=8, rho=0.3)
WEIGHTS = {"n00": 2.0, "n01": -1.0, "n04": 0.5}
EXTENDED = {"memory": [3, 40], "leverage": True, "market": True}


def run(model, **options):
    usual = {"start": 200, "refit": 25, "simulations": 500, "workers": 1}
    return ndar.backtest(model, **usual | options)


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
    result = run(
        ndar.NDAR(DATA, NETWORK, **options),
        horizon=4,
        portfolio=portfolio,
        rivals=[],
        every=8,
        simulations=5000,
    )
    fit = ndar.NDAR(DATA[:225], NETWORK, **options).fit()
    forecast, outcomes = fit.apply(DATA[:232]).forecast(4, random_seed=0).cumulative(), DATA
    if portfolio:
        forecast = forecast.portfolio(portfolio)
        outcomes = (DATA[list(WEIGHTS)] @ pd.Series(WEIGHTS)).to_frame()
    assert_allclose(result.actual, outcomes.rolling(4).sum()[203::8])
    assert result.actual.index.equals(DATA.index[203::8])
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


@pytest.mark.parametrize("innovations", ["model", "bootstrap"])
@pytest.mark.parametrize("portfolio", [None, WEIGHTS])
@pytest.mark.parametrize("horizon", [1, 10])
def test_the_risk_is_that_of_the_forecast_of_the_time(horizon, portfolio, innovations):
    data = DATA * [2.0, 1, 1, 1, 1, 1]
    data.iloc[215:, 5] = data.iloc[:120, 1] = np.nan
    how = {"innovations": innovations, "simulations": 4000}
    network = sum(np.roll(np.eye(6), shift, axis=1) for shift in (1, 2))
    model, day = ndar.NDAR(data, network, errors="t"), DATA.index[231 + horizon]
    result = run(model, start=225, horizon=horizon, every=7, portfolio=portfolio, rivals=[], **how)
    applied = ndar.NDAR(data[:225], network, errors="t").fit().apply(data[:232])
    forecasts = [
        applied.forecast(horizon, random_seed=seed, **how).cumulative() for seed in range(12)
    ]
    forecasts = [each.portfolio(portfolio) if portfolio else each for each in forecasts]
    scored = result.actual.loc[day].notna()
    assert scored.sum() == (1 if portfolio else 5)
    for figure in (
        lambda each: each.value_at_risk(0.01),
        lambda each: each.value_at_risk(0.05),
        lambda each: each.variance() if each is result else each.variance,
    ):
        others = pd.DataFrame([figure(each).loc[horizon] for each in forecasts])
        # It is one more draw from their law, unless it is exact.
        tolerance = 5 * others.std() + 1e-5
        assert ((figure(result).loc[day] - others.mean()).abs() / tolerance)[scored].max() < 1


def test_levels_between_the_kept_ones_are_interpolated():
    model = ndar.NDAR(DATA, None, 0, 0)
    result = run(model, horizon=2, every=25, simulations=200_000, rivals=[])
    for level in (0.007, 0.06, 0.3):
        error = np.sqrt(level * (1 - level) / 200_000) / stats.norm.pdf(stats.norm.ppf(level))
        sizes = result.value_at_risk(level) / result.variance() ** 0.5
        assert_allclose(sizes, stats.norm.isf(level), atol=4 * error)
    with pytest.warns(ndar.NDARWarning, match="extrapolated"):
        result.value_at_risk(0.0001)


def test_the_ten_day_risk_of_the_exchange_rates_is_the_forecasts():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data, rates.network)
    result = run(model, start=740, horizon=10, every=15, simulations=10_000, rivals=[])
    fit = ndar.NDAR(rates.data[:740], rates.network).fit()
    risk = fit.forecast(10, simulations=10_000, random_seed=1).cumulative().value_at_risk(0.01)
    ratios = result.value_at_risk(0.01).iloc[0] / risk.loc[10]
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.sem())


def test_a_large_panel_gets_fewer_origins_and_is_told(monkeypatch):
    monkeypatch.setattr("ndar_bayes.backtesting.schedule._MOST_SIMULATED", 1)
    model = ndar.NDAR(DATA, NETWORK)
    result = run(model, start=100, horizon=3, rivals=["ewma"])
    assert "start 5 periods apart, from 32 origins" in result.doubts[0]
    assert result.actual.index.equals(DATA.index[102::5])
    assert len(run(model, start=100, horizon=3, rivals=[], every=1).actual) == 158


@pytest.mark.parametrize("portfolio", [None, "equal"])
def test_a_node_that_is_new_to_a_window_gets_the_others_omega(portfolio):
    data = DATA.assign(n04=DATA["n04"][198:])
    options = {"omega": "node", "intercept": "node", "common_shock": True}
    result = run(ndar.NDAR(data, NETWORK, 0, 0, **options), portfolio=portfolio, rivals=[])
    assert "in 1 of 3 estimates: 1 node had fewer than 20 observations" in result.doubts[0]
    assert result.actual.notna().all(axis=None)
    if portfolio is None:
        variances = result.variance().iloc[0]
        assert variances["n04"] == pytest.approx(variances.drop("n04").median())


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
    options = {"horizon": 5, "every": 10, "simulations": 400, "portfolio": portfolio}
    result = run(model, start=2000, refit=5000, rivals=["constant"], **options)
    assert result.table["hits_5"].iloc[0] == pytest.approx(0.05, abs=3 * np.sqrt(0.0475 / 1000))
    squares = (result.actual - result.mean()) ** 2 / result.variance()
    assert np.mean(squares) == pytest.approx(1, abs=3 * np.sqrt(3 / 1000))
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
