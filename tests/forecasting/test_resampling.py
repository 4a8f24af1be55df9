"""A node's scale corrects its bootstrap forecast once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")


def test_the_scale_multiplies_every_step_alike():
    data, _ = panel(6, 2000, params={"omega": 0.5, "psi[1]": 0.5})
    data["n00"] *= 4
    fit = ndar.NDAR(data, None, 0, 1, mean_order=(0, 0)).fit()
    squared_scales = fit.std_resid.var(ddof=0)
    assert squared_scales["n00"] * fit.persistence > 1
    own, resampled = (
        fit.forecast(60, innovations=each).variance for each in ("model", "bootstrap")
    )
    assert_allclose(resampled, own * squared_scales)


def test_scaled_shocks_pass_through_the_mean():
    data, network = panel(4, 500, params={"alpha[1]": 0.4, "beta[2]": 0.4, "omega": 1.0}, rho=0.4)
    data *= [3.0, 1.0, 0.5, 1.0]
    fit = ndar.NDAR(data, network, 0, 0, mean_order=(1, 2)).fit()
    alpha, first, second, _ = fit.params
    slopes = alpha * fit.model.network.weights.toarray() + first * np.eye(4)
    responses = [np.eye(4), slopes, slopes @ slopes + second * np.eye(4)]
    shocks = np.cov(fit.resid.dropna().T, ddof=0)
    expected = np.cumsum([np.diag(each @ shocks @ each.T) for each in responses], axis=0)
    forecast = fit.forecast(3, innovations="bootstrap", simulations=20_000, random_seed=0)
    assert_allclose(forecast.variance, expected)
    squares = (forecast.paths().to_numpy() - forecast.mean.to_numpy()) ** 2
    assert np.max(np.abs(squares.mean(axis=0) - expected) / stats.sem(squares)) < 4


def test_no_commodity_explodes(shared):
    data = ndar.read_panel(shared / "commodities" / "prices.csv", transform="log-return")
    network = ndar.read_network(shared / "commodities" / "groups.csv")
    fit = ndar.NDAR(data, network, errors="t", memory=True, leverage=True, market=True).fit()
    own, resampled = (
        fit.forecast(125, innovations=each, simulations=500, random_seed=0).variance.loc[125]
        for each in ("model", "bootstrap")
    )
    # Skewed residuals give leverage another share of the squares than the symmetric law does.
    assert_allclose(resampled, own * fit.std_resid.var(), rtol=0.25)
