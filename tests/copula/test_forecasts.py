"""Covariance matrices, forecasts, backtests and simulation under the copula."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.copula.dependence import to_marginal
from ndar_bayes.equations.marginals import Normal, Student
from ndar_bayes.forecasting import variances
from tests.copula import dense
from tests.reference import panel

HEDGE = {"n00": 1.0, "n01": 1.0, "n04": -1.0, "n05": -1.0}
DEPENDENCES = {
    "independence": ({}, "model"),
    "common shock": ({"common_shock": True}, "model"),
    "resampled periods": ({}, "bootstrap"),
    "copula": ({"copula": True}, "model"),
}


@pytest.fixture(scope="module")
def dynamic():
    """Simulated data with a mean and a variance to forecast, and correlated errors."""
    params = {"alpha[1]": 0.3, "beta[1]": 0.3, "omega": 0.5, "phi[1]": 0.1, "psi[1]": 0.1}
    return panel(5, 400, params=params, rho=0.4)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("is_cumulative", [False, True])
@pytest.mark.parametrize("name", DEPENDENCES)
def test_a_forecasts_covariance_is_that_of_its_paths(dynamic, name, is_cumulative):
    options, innovations = DEPENDENCES[name]
    fit = ndar.NDAR(*dynamic, **options).fit()
    forecast = fit.forecast(3, innovations=innovations, simulations=60_000, random_seed=0)
    forecast = forecast.cumulative() if is_cumulative else forecast
    paths, weights = forecast.paths().to_numpy(), np.array([1.0, -2.0, 0.5, 0.0, 1.0])
    for step in (1, 3):
        found = forecast.covariance(step)
        centred = paths[:, step - 1] - paths[:, step - 1].mean(axis=0)
        products = centred[:, :, None] * centred[:, None]
        errors = products.std(axis=0) / np.sqrt(len(paths))
        assert (np.abs(found - products.mean(axis=0)) < 4.5 * errors).all().all()
        np.testing.assert_allclose(np.diagonal(found), forecast.variance.loc[step])
        portfolio = forecast.portfolio(weights)
        assert weights @ found @ weights == pytest.approx(portfolio.variance.loc[step].item())
        assert portfolio.covariance(step).iloc[0, 0] == portfolio.variance.loc[step].item()


@pytest.mark.usefixtures("quiet")
def test_a_panel_too_large_for_the_recursion_takes_its_paths(dynamic, monkeypatch):
    fit = ndar.NDAR(*dynamic, copula=True).fit()
    exact = fit.forecast(3, random_seed=0).cumulative().covariance(3)
    monkeypatch.setattr(variances, "_MOST_WORK", 0)
    found = fit.forecast(3, simulations=40_000, random_seed=0).cumulative().covariance(3)
    np.testing.assert_allclose(found, exact, atol=0.04 * exact.max().max())


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("options", [{}, {"common_shock": True}, {"copula": True}])
def test_past_covariances_are_the_forecasts_of_their_time(sectors, options):
    data, network, _ = sectors
    data = data.copy()
    data.iloc[:120, 3] = data.iloc[150:153, 7] = np.nan
    fit = ndar.NDAR(data.iloc[:200], network, errors="t", memory=True, **options).fit()
    found = fit.apply(data).covariances(slice(data.index[200], None))
    assert found.index.names == ["period", "node"]
    assert found.shape == (100 * 12, 12)
    for position in (200, 257):
        forecast = fit.apply(data.iloc[:position]).forecast()
        np.testing.assert_allclose(
            found.loc[data.index[position]], forecast.covariance(), atol=1e-10
        )


def test_a_covariance_is_volatilities_times_correlations(joint, sectors):
    period = sectors[0].index[-1]
    volatility = joint.conditional_volatility.loc[period]
    expected = joint.copula.correlation(period) * np.outer(volatility, volatility)
    np.testing.assert_allclose(joint.covariances(str(period.date())).loc[period], expected)


def test_wrong_periods_and_steps_are_refused(joint):
    for periods in ("1999-01-01", 3, [], slice("2030", "2031"), ["2010-03-01", "x"]):
        with pytest.raises(ndar.NDARError, match="periods run from 2010-01-01"):
            joint.covariances(periods)
    with pytest.raises(ndar.NDARError, match="covers 23 periods"):
        joint.copula.correlation("2010-03")
    with pytest.raises(ndar.NDARError, match="horizon=4"):
        joint.forecast(3).covariance(4)


def test_a_portfolios_risk_is_right_by_default():
    data, network, truth = dense.factor_panel(12, 1500)
    model = ndar.NDAR(data, network, 0, 0, errors="t", copula=True)
    forecast = model.fit().forecast(simulations=100_000, random_seed=0)
    for held in (HEDGE, dict.fromkeys(data, 1.0)):
        weights = pd.Series(held).reindex(data.columns, fill_value=0.0)
        exact = stats.t.ppf(0.99, 8) * np.sqrt(weights @ truth @ weights * 6 / 8)
        assert forecast.portfolio(held).value_at_risk(0.01).iloc[0, 0] == pytest.approx(exact, 0.08)


def test_the_warning_of_dependence_names_the_copula(joint):
    forecast = joint.model.replace(copula=False).fit().forecast()
    for call in (forecast.covariance, forecast.portfolio):
        with pytest.warns(ndar.NDARWarning, match="assumes independent nodes.*copula=True"):
            call()


@pytest.mark.parametrize("nu", [2.0, 6.0, 500.0])
def test_draws_get_each_paths_own_marginal_law(nu):
    x, nus = (
        stats.t.ppf([[1e-7], [0.01], [0.4], [0.5], [0.9]], nu) * np.ones(3),
        np.array([3, 30, 3.0]),
    )
    probabilities = stats.t.cdf(x, nu)
    expected = stats.t.ppf(probabilities, nus) * np.sqrt((nus - 2) / nus)
    np.testing.assert_allclose(to_marginal(x, nu, Student(nus)), expected, rtol=5e-3, atol=1e-9)
    np.testing.assert_allclose(
        to_marginal(x, nu, Normal()), stats.norm.ppf(probabilities), 2e-3, 1e-9
    )


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_gives_the_forecasts_of_a_fit(sectors, joint, horizon):
    data, network, _ = sectors
    options = {"refit": 100, "rivals": [], "workers": 1, "simulations": 20_000, "every": 10}
    found = ndar.backtest({"a": joint.model}, 240, horizon=horizon, portfolio=HEDGE, **options)
    fit = ndar.NDAR(data.iloc[:240], network, errors="t", copula=True).fit()
    for origin in (240, 290):
        forecast = fit.apply(data.iloc[:origin]).forecast(
            horizon, simulations=20_000, random_seed=1
        )
        summed, period = forecast.cumulative().portfolio(HEDGE), data.index[origin + horizon - 1]
        assert found.variance().loc[period].item() == pytest.approx(
            summed.variance.iloc[-1].item(), 1e-6 if horizon == 1 else 0.01
        )
        # Each of the two quantiles has a Monte Carlo error of about 1.2%.
        assert found.value_at_risk(0.05).loc[period].item() == pytest.approx(
            summed.value_at_risk(0.05).iloc[-1].item(), 0.06
        )


@pytest.mark.usefixtures("quiet")
def test_it_beats_a_common_shock_on_a_hedge_between_sectors():
    model = ndar.NDAR(*dense.factor_panel(12, 1000)[:2], errors="t", copula=True)
    models = {"copula": model, "shock": model.replace(copula=False, common_shock=True)}
    sector_against_sector = np.repeat([1.0, -1.0, 0.0], 4)
    table = ndar.backtest(
        models, portfolio=sector_against_sector, refit=250, rivals=[], workers=1
    ).table
    assert table.loc["copula", "hits_5"] == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 500))
    assert table.loc["shock", "hits_5"] > 0.1
    assert table.loc["shock", "log_score_p"] < 0.01


def test_a_simulation_from_a_result_carries_its_copula_on(joint, sectors):
    _, network, _ = sectors
    reversed_network = network.iloc[::-1, ::-1]
    firsts = np.array(
        [
            ndar.simulate(reversed_network, joint, 1, burn=3, random_seed=seed)[network.columns]
            for seed in range(400)
        ]
    )[:, 0]
    linked = network.to_numpy() > 0
    found, expected = np.corrcoef(firsts.T), joint.copula.correlation().to_numpy()
    for pairs in (linked, ~linked & ~np.eye(12, dtype=bool)):
        assert found[pairs].mean() == pytest.approx(expected[pairs].mean(), abs=0.08)


def test_a_simulation_refuses_what_contradicts_the_result(joint, sectors):
    network = sectors[1]
    with pytest.raises(ndar.NDARError, match="has its own error distribution"):
        ndar.simulate(network, joint, 10, correlation=0.3)
    with pytest.raises(ndar.NDARError, match="nodes that it was fitted to"):
        ndar.simulate(network.iloc[:8, :8], joint, 10)
    plain = joint.model.replace(copula=False).fit()
    expected = ndar.simulate(network, plain.params, 10, errors="t", random_seed=0)
    assert ndar.simulate(network, plain, 10, random_seed=0).equals(expected)
