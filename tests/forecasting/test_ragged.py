"""Forecasts from data whose last rows are ragged."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.equations.conditioning import AnyCorrelation, EquallyCorrelated
from ndar_bayes.simulation import unknowns
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")


def random_walks(nodes, periods, seed=0, correlation=0.0):
    generator = np.random.default_rng(seed)
    shared = np.sqrt(correlation) * generator.normal(size=(periods, 1))
    steps = shared + np.sqrt(1 - correlation) * generator.normal(size=(periods, nodes))
    return pd.DataFrame(steps.cumsum(axis=0))


def walks_model(data, **options):
    return ndar.NDAR(data, None, 0, 0, mean_order=(0, 1), **options)


@pytest.mark.parametrize("missing", [1, 3, 8, 25])
def test_the_variance_of_a_random_walk_grows_over_its_gap(missing):
    data = random_walks(6, 500)
    data.iloc[-missing:, :2] = np.nan
    fit = walks_model(data).fit()
    beta, omega = fit.params
    forecast = fit.forecast(2, simulations=20_000, random_seed=0)
    steps = np.add.outer([1, 2], [missing, missing, 0, 0, 0, 0])
    assert_allclose(forecast.variance, omega * (1 - beta ** (2 * steps)) / (1 - beta**2))
    assert_allclose(forecast.mean, beta**steps * data.ffill().iloc[-1].to_numpy())
    assert_allclose(forecast.variance.loc[1, 0], missing + 1, rtol=0.1)
    assert_allclose(forecast.paths().var("path"), forecast.variance, rtol=4 * np.sqrt(2 / 20_000))


@pytest.mark.parametrize("missing", [1, 3, 8])
@pytest.mark.parametrize("options", [{}, {"levels": True, "q": 1, "errors": "t"}])
def test_intervals_cover_after_a_gap(missing, options):
    whole = random_walks(1200, 1001, seed=missing)
    data, outcome = whole.iloc[:-1].copy(), whole.iloc[-1]
    data.iloc[-missing:, 200:] = np.nan
    forecast = walks_model(data).replace(**options).fit().forecast()
    lower, upper = (forecast.quantile(each).loc[1] for each in (0.025, 0.975))
    covered = outcome.between(lower, upper)[200:]
    assert covered.mean() == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / len(covered)))


def test_one_early_reporter_does_not_stand_for_the_market():
    truth = {"market_mean[1]": 0.5, "omega": 1.0}
    data = ndar.simulate(ndar.Network.random(30, 0), truth, 500, random_seed=0)
    data.iloc[-1] = [-4.0, *[np.nan] * 29]
    fit = ndar.NDAR(data, None, 0, 0, market_mean=True).fit()
    slope, omega = fit.params
    others = (1 - np.eye(30)) / 29
    filled = data.iloc[-1].fillna(pd.Series(slope * others @ data.iloc[-2], data.columns))
    forecast = fit.forecast()
    assert_allclose(forecast.mean.loc[1], slope * others @ filled)
    assert_allclose(
        forecast.variance.loc[1], omega * (1 + slope**2 * np.sum(others[:, 1:] ** 2, 1))
    )


@given(st.integers(0, 10_000))
def test_it_is_the_conditional_distribution_of_a_gaussian_var(seed):
    data, network = panel(5, 120, rho=0.4, weighted=True)
    options = {"mean_order": (2, 2), "market_mean": True, "common_shock": True}
    fit = ndar.NDAR(data, network, 0, 0, **options).fit()
    # Node 0 misses the last four periods, so all gaps in those reach the forecast.
    is_gap = np.random.default_rng(seed).random((4, 5)) < 0.4
    is_gap[:, 0] = True
    ragged = data.copy()
    ragged.iloc[-4:] = ragged.iloc[-4:].mask(is_gap)
    forecast = fit.apply(ragged).forecast(2)

    # The four last periods and two steps as one normal vector.
    params, links = fit.params, network.to_numpy() / network.to_numpy().sum(axis=1, keepdims=True)
    lags = [
        params[f"alpha[{lag}]"] * links
        + params[f"beta[{lag}]"] * np.eye(5)
        + params[f"market_mean[{lag}]"] * (1 - np.eye(5)) / 4
        for lag in (1, 2)
    ]
    response = np.linalg.inv(
        np.eye(30) - np.kron(np.eye(6, k=-1), lags[0]) - np.kron(np.eye(6, k=-2), lags[1])
    )
    older, old = data.iloc[-6:-4].to_numpy()
    mean = response[:, :10] @ np.append(lags[0] @ old + lags[1] @ older, lags[1] @ old)
    shocks = params["omega"] * (params["rho"] + (1 - params["rho"]) * np.eye(5))
    covariance = response @ np.kron(np.eye(6), shocks) @ response.T
    seen = np.flatnonzero(~is_gap)
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    mean += slopes @ (data.iloc[-4:].to_numpy().ravel() - mean[:20])[seen]
    covariance -= slopes @ covariance[seen]

    assert_allclose(forecast.mean.to_numpy().ravel(), mean[20:], atol=1e-8)
    assert_allclose(forecast.covariance(1), covariance[20:25, 20:25], atol=1e-8)
    assert_allclose(forecast.covariance(2), covariance[25:, 25:], atol=1e-8)
    total = forecast.cumulative().portfolio(np.ones(5)).variance["portfolio"]
    assert_allclose(total, [covariance[20:25, 20:25].sum(), covariance[20:, 20:].sum()])


@pytest.mark.parametrize("options", [{"common_shock": True}, {"copula": True}, {}])
def test_a_missing_node_falls_with_the_others(options):
    data = random_walks(8, 800, correlation=0.7)
    data.iloc[-1] = data.iloc[-2] - 2.0
    data.iloc[-1, 0] = np.nan
    innovations = "model" if options else "bootstrap"
    forecast = walks_model(data, **options).fit().forecast(innovations=innovations)
    slope = 0.7 * 7 / (1 + 6 * 0.7)
    assert forecast.mean.loc[1, 0] - data.iloc[-2, 0] == pytest.approx(-2.0 * slope, abs=0.2)
    assert forecast.variance.loc[1, 0] == pytest.approx(2 - 0.7 * slope, rel=0.12)


@pytest.mark.parametrize("known", [0, 1, 3])
def test_both_forms_of_conditioning_match_draws_of_a_multivariate_t(known):
    correlation, is_known = 0.5 + 0.5 * np.eye(5), np.arange(5) >= 5 - known
    draws = stats.multivariate_t(shape=correlation * 0.8, df=10).rvs(200_000, random_state=0).T
    given_values, free = draws[is_known], draws[~is_known]
    for form in (EquallyCorrelated(0.5, is_known, 10), AnyCorrelation(correlation, is_known, 10)):
        residuals = (free - form.mean(given_values)) / np.sqrt(form.variance_factor(given_values))
        root = form.correlate(np.eye(5 - known))
        is_large = np.sum(given_values**2, axis=0) >= known
        assert_allclose(np.cov(residuals[:, is_large]), root @ root.T, atol=0.02)


def test_random_factors_keep_each_variance(monkeypatch):
    data = random_walks(30, 300)
    data.iloc[-3:, 5:] = np.nan
    fit = walks_model(data).fit()
    exact = fit.forecast().variance
    monkeypatch.setattr(unknowns, "MOST_FACTORS", 10)
    assert fit.forecast()._simulator.unknowns.factors == 10
    assert_allclose(fit.forecast().variance, exact)


@pytest.mark.parametrize(
    ("options", "scoring"),
    [
        ({"p": 2, "q": 2, "market_mean": True, "errors": "t", "common_shock": True}, {}),
        ({"q": 0, "memory": [3], "market": True, "leverage": True, "copula": True}, {}),
        ({"levels": True, "q": 2}, {"innovations": "bootstrap"}),
        ({"market_mean": True, "common_shock": True}, {"horizon": 2}),
    ],
)
def test_a_backtest_agrees_with_forecast(options, scoring):
    data, network = panel(8, 170, rho=0.4, gaps=0.08)
    data.iloc[140:, 3] = data.iloc[160, 1:] = np.nan
    model, horizon = ndar.NDAR(data, network, **options), scoring.get("horizon", 1)
    result = ndar.backtest(model, 155, rivals=[], workers=1, **scoring)
    fit, compared = ndar.NDAR(data.iloc[:155], network, **options).fit(), 0
    for row, origin in enumerate(range(155, 171 - horizon)):
        innovations = scoring.get("innovations", "model")
        forecast = fit.apply(data.iloc[:origin]).forecast(
            horizon, innovations=innovations, random_seed=0
        )
        scored = result.variance().iloc[row].notna()
        compared += scored.sum()
        for name in ("mean", "variance"):
            expected = getattr(forecast.cumulative(), name).iloc[-1]
            # Beyond one step, the overlap of volatilities is simulated.
            tolerance = 1e-5 if horizon == 1 else 0.02
            assert_allclose(
                getattr(result, name)().iloc[row][scored], expected[scored], tolerance, 1e-7
            )
    assert compared > 40
