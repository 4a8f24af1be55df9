"""Forecasts of sums over periods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.forecasting import variances
from tests.reference import panel

MILD = {"alpha[1]": 0.3, "beta[1]": 0.3, "beta[2]": -0.2, "omega": 1, "phi[1]": 0.1, "psi[1]": 0.1}


def test_an_autoregression_gives_the_closed_form():
    data, _ = panel(1, 400, params={"beta[1]": 0.6, "omega": 1.0})
    fit = ndar.NDAR(data, None, 0, 1).fit()
    beta, omega, psi = fit.params[["beta[1]", "omega", "psi[1]"]]
    squares, shocks = [data.iloc[-1, 0] ** 2], []
    for _ in range(5):
        shocks.append(omega + psi * squares[-1])
        squares.append(beta**2 * squares[-1] + shocks[-1])
    reach = np.cumsum(beta ** np.arange(5))
    sums = fit.forecast(5).cumulative()
    assert_allclose(sums.mean.iloc[:, 0], beta * reach * data.iloc[-1, 0])
    assert_allclose(sums.variance.iloc[:, 0], np.convolve(reach**2, shocks)[:5])


def test_a_constant_variance_gives_the_square_root_of_time():
    data, _ = panel(3, 400, params={"omega": 1.0})
    sums = ndar.NDAR(data, None, 0, 0).fit().forecast(9, simulations=40_000, random_seed=0)
    risk = sums.cumulative().value_at_risk(0.05)
    error = np.sqrt(0.05 * 0.95 / 40_000) / stats.norm.pdf(1.645) / 1.645
    assert_allclose(risk.loc[9], 3 * risk.loc[1], rtol=4 * error)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("innovations", ["model", "bootstrap"])
@pytest.mark.parametrize("portfolio", [False, True])
def test_the_sums_are_those_of_the_paths(portfolio, innovations, monkeypatch):
    fit = ndar.NDAR(*panel(5, 600, params=MILD, rho=0.4), 1, 2, common_shock=True).fit()
    steps = fit.forecast(6, innovations=innovations, simulations=40_000, random_seed=0)
    sums = steps.cumulative()
    if portfolio:
        steps, sums = steps.portfolio([2, -1, 1, 0, 1]), sums.portfolio([2, -1, 1, 0, 1])
        assert_allclose(steps.cumulative().variance, sums.variance)
    paths = steps.paths().cumsum("step").to_numpy()
    assert_allclose(sums.paths(), paths, atol=1e-12)
    assert_allclose(sums.mean, steps.mean.cumsum())
    assert_allclose(sums.quantile(0.1)[1:], np.quantile(paths, 0.1, 0, method="inverted_cdf")[1:])
    squares = (paths - sums.mean.to_numpy()) ** 2
    error = squares.std(axis=0) / np.sqrt(len(paths))
    assert np.max(np.abs(sums.variance - squares.mean(axis=0)) / error) < 4.5
    monkeypatch.setattr(variances, "_MOST_VALUES", 0)
    assert np.max(np.abs(sums.cumulative().variance - sums.variance) / error) < 4.5
    assert sums.summary().title.endswith("sums up to each step")


def test_the_default_step_of_a_matrix_of_sums_is_warned_of():
    data = np.random.default_rng(0).normal(size=(200, 3))
    forecast = ndar.NDAR(data, None, 0, 1).fit().forecast(10, random_seed=0)
    with pytest.warns(ndar.NDARWarning, match=r"step 1.*covariance\(10\)"):
        default = forecast.cumulative().covariance()
    assert_allclose(default, forecast.cumulative().covariance(1))
    assert_allclose(default, forecast.covariance())
