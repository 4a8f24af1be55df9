"""A new dependence needs only its own class: forecasts, sums, portfolios and backtests follow it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.equations.dependence import CommonShock, Dependence, Independence
from ndar_bayes.equations.marginals import Normal, Student
from ndar_bayes.forecasting.innovations import INNOVATIONS
from ndar_bayes.forecasting.resampling import resampled_periods
from tests.reference import panel

DATA, NETWORK = panel(4, 300, params={"alpha[1]": 0.3, "beta[1]": 0.3, "omega": 1.0})
CORRELATION = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))
WEIGHTS = np.array([1.0, -1.0, 0.5, 2.0])


class Chain(Dependence):
    """Normal innovations whose correlation fades along the nodes."""

    description = "a chain"

    def correlation(self, nodes):
        return CORRELATION

    def variance_of_sum(self, exposures):
        return np.sum(exposures * (CORRELATION @ exposures), axis=-2)

    def draw(self, marginal, shape, generator, first_path):
        return np.linalg.cholesky(CORRELATION) @ generator.standard_normal(shape)

    def keeps_marginal(self, marginal, terms):
        return True


@pytest.fixture(autouse=True)
def _declared(monkeypatch):
    monkeypatch.setitem(INNOVATIONS, "chain", lambda likelihood, theta, seed: Chain())


def model(periods=None):
    return ndar.NDAR(DATA[:periods], NETWORK, 0, 0, mean_order=(1, 1))


def covariance_of_sum(fit, steps):
    """Return the covariance of the nodes' sums over so many steps, from the VAR's responses."""
    alpha, beta, omega = fit.params
    slopes = alpha * fit.model.network.weights.toarray() + beta * np.eye(4)
    effects = np.cumsum([np.linalg.matrix_power(slopes, step) for step in range(steps)], axis=0)
    return omega * sum(each @ CORRELATION @ each.T for each in effects)


@pytest.mark.parametrize("steps", [1, 3])
def test_forecasts_follow_it(steps):
    fit = model().fit()
    covariance = covariance_of_sum(fit, steps)
    sums = fit.forecast(steps, innovations="chain", simulations=40_000, random_seed=0).cumulative()
    assert_allclose(sums.variance.loc[steps], np.diag(covariance))
    portfolio = sums.portfolio(WEIGHTS)
    assert_allclose(portfolio.variance.loc[steps], WEIGHTS @ covariance @ WEIGHTS)
    size = (portfolio.quantile(0.05) - portfolio.mean) / portfolio.variance**0.5
    error = np.sqrt(0.05 * 0.95 / 40_000) / stats.norm.pdf(1.645)
    assert_allclose(size.loc[steps], stats.norm.ppf(0.05), atol=4 * error if steps > 1 else 1e-8)
    assert "from a chain" in portfolio.summary().facts["Risk"]


@pytest.mark.parametrize("steps", [1, 3])
def test_backtests_follow_it(steps):
    how = {"innovations": "chain", "simulations": 40_000, "every": 40, "portfolio": WEIGHTS}
    result = ndar.backtest(model(), 200, refit=100, rivals=[], horizon=steps, workers=1, **how)
    covariance = covariance_of_sum(model(200).fit(), steps)
    assert_allclose(result.variance(), WEIGHTS @ covariance @ WEIGHTS, rtol=1e-5)
    sizes = (result.value_at_risk(0.05) + result.mean()) / result.variance() ** 0.5
    assert_allclose(sizes, 1.645, atol=4 * np.sqrt(0.05 * 0.95 / 40_000) / stats.norm.pdf(1.645))


@pytest.mark.parametrize("marginal", [Normal(), Student(9.0)])
@pytest.mark.parametrize("kind", ["independence", "shock", "negative shock", "resampled"])
def test_each_dependence_agrees_with_itself(kind, marginal):
    maximum = model().problem.maximum
    dependence = {
        "independence": Independence(),
        "shock": CommonShock(0.6),
        "negative shock": CommonShock(-0.2),
        "resampled": resampled_periods(maximum.likelihood, maximum.theta, 0),
    }[kind]
    correlation = dependence.correlation(4)
    assert_allclose(dependence.variance_of_sum(WEIGHTS[:, None]), WEIGHTS @ correlation @ WEIGHTS)
    draws = dependence.draw(marginal, (1, 4, 60_000), np.random.default_rng(0), 0)[0]
    products = draws[:, None] * draws
    assert np.max(np.abs(products.mean(axis=2) - correlation) / stats.sem(products, axis=2)) < 4
