"""A new term is declared once, and reaches every part of the package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.equations import averages, terms
from tests.reference import STRONG, random_adjacency

ADJACENCY = random_adjacency(8, np.random.default_rng(0))
W = ADJACENCY / ADJACENCY.sum(axis=1, keepdims=True)
TRUTH = STRONG | {"contagion[1]": 0.3}


@pytest.fixture
def declared(monkeypatch):
    """Let the losses of a node's neighbours raise its variance."""
    losses = terms.Series("min(y, 0)^2", 2, losses_only=True)
    term = terms.Term("contagion", "variance", terms.Source(losses, averages.NEIGHBOURS))
    monkeypatch.setitem(terms.LAGGED, term.name, term)


def moments(params, past):
    """Return the means and variances that follow (..., nodes) values."""
    mean = params["alpha[1]"] * past @ W.T + params["beta[1]"] * past
    variance = params["omega"] + params["phi[1]"] * past**2 @ W.T + params["psi[1]"] * past**2
    return mean, variance + params["contagion[1]"] * np.minimum(past, 0) ** 2 @ W.T


def loglikelihood(params, data):
    mean, variance = moments(params, data[:-1])
    return stats.norm.logpdf(data[1:], mean, np.sqrt(variance)).sum()


@pytest.fixture
def data(declared):
    return ndar.simulate(ADJACENCY, TRUTH, 1500, random_seed=0).to_numpy()


@pytest.fixture
def fit(data):
    return ndar.NDAR(data, ADJACENCY).fit()


@pytest.mark.usefixtures("declared")
def test_it_is_simulated():
    noise = np.random.default_rng(0).normal(size=(50, 8))
    data = ndar.simulate(ADJACENCY, TRUTH, 50, errors=noise, burn=0).to_numpy()
    mean, variance = moments(TRUTH, data[:-1])
    assert_allclose(data[1:], mean + np.sqrt(variance) * noise[1:])


def test_it_is_fitted_printed_and_saved(data, fit, tmp_path):
    assert fit.loglikelihood == pytest.approx(loglikelihood(fit.params, data))
    assert np.abs((fit.params - pd.Series(TRUTH)) / fit.std_err).max() < 3.5
    assert fit.model.summary().facts["Variance"].endswith("+ contagion[1] W(min(y, 0)^2)[t-1]")
    fit.save(tmp_path / "fit.nc")
    assert str(ndar.load(tmp_path / "fit.nc")) == str(fit)


def test_it_is_in_the_pymc_model_and_the_posterior(data, fit):
    assert "contagion" in fit.model.pymc_model().named_vars
    values = {name.removesuffix("[1]"): value for name, value in TRUTH.items()}
    found = fit.model.pymc_loglikelihood(**values).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(loglikelihood(TRUTH, data))
    posterior = fit.model.sample(random_seed=0)
    assert np.abs((posterior.params - fit.params) / fit.std_err).max() < 0.5


def test_it_is_forecast(data, fit):
    forecast = fit.forecast(2, simulations=20_000, random_seed=0)
    mean, variance = moments(fit.params, data[-1])
    assert_allclose(forecast.variance.loc[1], variance)
    first = mean + np.sqrt(variance) * np.random.default_rng(1).normal(size=(200_000, 8))
    means, variances = moments(fit.params, first)
    squares = variances + (means - means.mean(axis=0)) ** 2
    error = squares.std(axis=0) * np.sqrt(1 / 20_000 + 1 / 200_000)
    assert np.max(np.abs(forecast.variance.loc[2] - squares.mean(axis=0)) / error) < 4.5


def test_it_spills_over(fit):
    shock = np.eye(8)[2]
    either_sign = np.mean([moments(fit.params, sign * shock)[1] for sign in (-1, 1)], axis=0)
    assert_allclose(
        fit.spillovers(2).variance.loc[1], either_sign - fit.params["omega"], atol=1e-12
    )


@pytest.mark.usefixtures("declared")
def test_it_bears_on_stationarity():
    mild, wild = (
        ndar.stationarity(ADJACENCY, STRONG | {"contagion": [size]}) for size in (0.3, 30)
    )
    assert mild.variance_condition == pytest.approx(0.4**2 + 0.2 + 0.25 + 0.3)
    gain = np.sqrt(2 / np.pi) * (30**0.5 - 0.3**0.5) * np.sqrt(W).sum(axis=0)
    assert_allclose(wild.paper_condition - mild.paper_condition, gain)
    assert mild.lyapunov < 0 < wild.lyapunov


def test_a_consumer_that_cannot_handle_a_term_raises(monkeypatch, simulated):
    monkeypatch.setitem(terms.LAGGED, "premium", terms.Term("premium", "mean", terms.OWN_SQUARES))
    fit, larger = (ndar.NDAR(size * simulated[0], simulated[1]).fit() for size in (1, 10))
    assert larger.params["premium[1]"] == pytest.approx(fit.params["premium[1]"] / 10)
    for consumer in (fit.forecast, fit.spillovers, fit.stationarity):
        with pytest.raises(ndar.NDARError, match=r"cannot be computed with premium\[1\] y\^2"):
            consumer()
