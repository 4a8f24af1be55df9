import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from tests.reference import STRONG, Dense, panel

DATA, NETWORK = panel(8, 300, weighted=True)


def next_moments(data, network, thetas, p=1, q=1):
    """Return (draws, nodes) means and variances, from the dense model with one more row."""
    dense = Dense(np.vstack([data, np.zeros(data.shape[1])]), network, p, q)
    residual, variance = np.array([dense.moments(theta) for theta in thetas]).swapaxes(0, 1)[
        ..., dense.period == len(data)
    ]
    return -residual, variance


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_one_step_is_exact(errors):
    fit = ndar.NDAR(DATA * 3, NETWORK, 2, 3, errors=errors).fit()
    (mean,), (variance,) = next_moments(DATA * 3, NETWORK, [fit.params.to_numpy()], 2, 3)
    nu, forecast = fit.params.get("nu"), fit.forecast(2, random_seed=0)
    law = stats.norm() if nu is None else stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    assert (forecast.origin, list(forecast.mean.index)) == (DATA.index[-1], [1, 2])
    assert_allclose(forecast.mean.loc[1], mean)
    assert_allclose(forecast.variance.loc[1], variance)
    assert_allclose(forecast.quantile(0.9).loc[1], mean + variance**0.5 * law.ppf(0.9))
    assert_allclose(forecast.value_at_risk(0.01).loc[1], -mean - variance**0.5 * law.ppf(0.01))
    assert forecast.value_at_risk(0.99).equals(forecast.value_at_risk(0.01))
    tail = law.expect(ub=law.ppf(0.05), conditional=True)
    assert_allclose(
        forecast.expected_shortfall(0.05).loc[1], -mean - variance**0.5 * tail, rtol=1e-6
    )


def test_a_posterior_mixes_over_its_draws():
    with pytest.warns(ndar.NDARWarning):
        posterior = ndar.NDAR(DATA[:40], NETWORK).sample(100, random_seed=0)
    means, variances = next_moments(DATA[:40], NETWORK, posterior.draws.to_numpy())
    forecast = posterior.forecast(1)
    assert_allclose(forecast.variance.loc[1], variances.mean(axis=0) + means.var(axis=0))
    limits = -forecast.value_at_risk(0.01).loc[1].to_numpy()
    assert_allclose(stats.norm.cdf(limits, means, variances**0.5).mean(axis=0), 0.01)


def test_later_steps_match_their_closed_forms():
    fit = ndar.NDAR(DATA, NETWORK).fit()
    alpha, beta, omega, phi, psi = fit.params
    weights = fit.model.network.weights.toarray()
    slope, loading = alpha * weights + beta * np.eye(8), phi * weights + psi * np.eye(8)
    forecast, mean = fit.forecast(4, simulations=40_000, random_seed=0), DATA.iloc[-1].to_numpy()
    second, paths, shares = np.outer(mean, mean), forecast.paths(), np.linspace(-1, 2, 8)
    portfolio = forecast.portfolio(shares)
    for step in range(1, 5):
        mean, second = (
            slope @ mean,
            slope @ second @ slope.T + np.diag(omega + loading @ np.diag(second)),
        )
        covariance = second - np.outer(mean, mean)
        assert_allclose(forecast.mean.loc[step], mean, atol=1e-12)
        assert_allclose(forecast.variance.loc[step], np.diag(covariance))
        assert_allclose(portfolio.variance.loc[step], shares @ covariance @ shares)
    last = np.sort(paths.sel(step=4).to_numpy(), axis=0)
    assert_allclose(forecast.value_at_risk(0.05).loc[4], -last[1999])
    assert_allclose(forecast.expected_shortfall(0.05).loc[4], -last[:2000].mean(axis=0))


def test_memory_is_bounded_and_blocks_change_nothing(monkeypatch):
    fit = ndar.NDAR(*panel(60, 50)).fit()
    monkeypatch.setattr("ndar_bayes.forecasting.paths._VALUES_AT_ONCE", 2**15)
    expected = fit.forecast(10, random_seed=1).value_at_risk()
    monkeypatch.setattr("ndar_bayes.forecasting.distribution._MOST_HELD", 2**19)
    tracemalloc.start()
    found = fit.forecast(10, random_seed=1).value_at_risk()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.equals(expected)
    assert peak < 0.5 * 8 * 10 * 60 * 5000


def test_bootstrap_uses_the_residuals_own_distribution():
    data, network = panel(8, 401, rho=0.5, nu=6)
    fit = ndar.NDAR(data, network).fit()
    z, forecast = fit.std_resid.dropna().to_numpy(), fit.forecast(1, innovations="bootstrap")
    outcomes = forecast.mean.to_numpy() + fit.forecast().variance.to_numpy() ** 0.5 * (
        z - z.mean(0)
    )
    assert_allclose(forecast.variance.loc[1], outcomes.var(axis=0))
    assert_allclose(forecast.value_at_risk(0.05).loc[1], -np.sort(outcomes, axis=0)[19])
    assert_allclose(
        forecast.portfolio().expected_shortfall(0.05), -np.sort(outcomes.mean(axis=1))[:20].mean()
    )
    assert_allclose(forecast.portfolio().variance, outcomes.mean(axis=1).var())
    with pytest.warns(ndar.NDARWarning, match="assumes independent nodes"):
        fit.forecast().portfolio()
    with pytest.warns(ndar.NDARWarning, match="heavy tails"):
        fit.forecast().value_at_risk()
    with pytest.warns(ndar.NDARWarning, match="too few lie beyond"):
        forecast.value_at_risk(0.001)


@pytest.mark.parametrize(
    ("options", "innovations"),
    [({"errors": "t", "common_shock": True}, "model"), ({}, "bootstrap")],
)
def test_portfolio_risk_is_hit_at_its_nominal_rate(options, innovations):
    network = ndar.Network.random(10, 0)
    data = ndar.simulate(network, STRONG, 6000, errors="t8", correlation=0.4, random_seed=0)
    fit, limits = ndar.NDAR(data, network, **options).fit(), []
    # For each of 20 pasts, the true next period is drawn 5,000 times.
    for end in range(5980, 6000):
        forecast = fit.apply(data[end - 3 : end]).forecast(1, innovations=innovations).portfolio()
        (mean,), (variance,) = next_moments(
            data[end - 3 : end], network.adjacency.toarray(), [np.array(list(STRONG.values()))]
        )
        noise = ndar.simulate(
            network, {"omega": 1}, 5000, errors="t8", correlation=0.4, random_seed=end
        )
        outcomes = (mean + variance**0.5 * noise).mean(axis=1)
        limits.append(
            [
                np.mean(-outcomes > forecast.value_at_risk(level).iloc[0, 0])
                for level in (0.01, 0.05)
            ]
        )
    for level, rate in zip((0.01, 0.05), np.mean(limits, axis=0), strict=True):
        assert rate == pytest.approx(
            level, abs=3.5 * np.sqrt(level * (1 - level) * (1 / 6000 + 1 / 100_000))
        )


def test_a_blank_last_row_gives_the_second_step_of_the_rows_before():
    fit = ndar.NDAR(DATA, NETWORK).fit()
    blank = pd.DataFrame(np.nan, [DATA.index[-1] + pd.Timedelta(days=1)], DATA.columns)
    later, ahead = fit.apply(pd.concat([DATA, blank])).forecast(1), fit.forecast(2)
    assert_allclose(later.mean.loc[1], ahead.mean.loc[2])
    assert_allclose(later.variance.loc[1], ahead.variance.loc[2])
    gapped = DATA.assign(n02=DATA["n02"].mask(DATA.index > "2020-06"))
    forecast = ndar.NDAR(gapped, NETWORK, 2, 3).fit().forecast(3, innovations="bootstrap")
    assert np.isfinite(forecast.summary().table).all(axis=None)


def test_applying_to_newer_data():
    fit = ndar.NDAR(DATA[:200], NETWORK).fit()
    applied, dense = fit.apply(DATA.iloc[199:, ::-1]), Dense(DATA[199:], NETWORK, 1, 1)
    assert applied.params.equals(fit.params)
    assert applied.loglikelihood == pytest.approx(dense.by_cell(fit.params.to_numpy()).sum())
    assert_allclose(applied.conditional_volatility.iloc[1] ** 2, fit.forecast().variance.loc[1])
    assert "without refitting" in str(applied)
    for data, message in (
        (DATA * 100, "units"),
        (DATA.iloc[:, 1:], "lacks 1 node"),
        (DATA.assign(new=1.0), "new"),
    ):
        with pytest.warns(ndar.NDARWarning, match=message):
            fit.apply(data)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"other": 1}, "lacks: other"),
        ([1, 2], "12 finite"),
        ({"n01": np.nan}, "finite"),
        ("x", "numbers"),
    ],
)
def test_bad_weights(model, weights, message):
    with pytest.raises(ndar.NDARError, match=message):
        model.fit().forecast().portfolio(weights)


def exact_variances(fit, horizon):
    """Run the dense recursion on the stacked lags, for independent innovations."""
    weights, nodes = fit.model.network.weights.toarray(), len(fit.model.network)
    lags, params = max(fit.model.order), fit.params

    def matrices(network, own):
        return np.hstack(
            [
                params.get(f"{network}[{lag}]", 0) * weights
                + params.get(f"{own}[{lag}]", 0) * np.eye(nodes)
                for lag in range(1, lags + 1)
            ]
        )

    companion = np.vstack([matrices("alpha", "beta"), np.eye((lags - 1) * nodes, lags * nodes)])
    mean = fit.model.data.to_numpy()[: -lags - 1 : -1].ravel()
    second, found = np.outer(mean, mean), []
    for _ in range(horizon):
        variance = params["omega"] + matrices("phi", "psi") @ np.diag(second)
        mean, second = companion @ mean, companion @ second @ companion.T
        second[:nodes, :nodes] += np.diag(variance)
        found.append((np.diag(second) - mean**2)[:nodes])
    return np.array(found)


@pytest.fixture(scope="module")
def incomes():
    incomes = ndar.datasets.us_income()
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        return ndar.NDAR(incomes.data, incomes.network, 2, 3, errors="t").fit()


@pytest.mark.parametrize("horizon", [2, 10])
def test_variances_are_exact_under_heavy_tails(incomes, horizon):
    assert_allclose(incomes.forecast(horizon).variance, exact_variances(incomes, horizon))


def test_a_forecast_too_large_for_the_recursion_gives_its_error(incomes, monkeypatch):
    monkeypatch.setattr("ndar_bayes.forecasting.variances._MOST_WORK", 0)
    forecast = incomes.forecast(10, random_seed=0)
    error = re.search(r"errors of up to (.*)%", forecast.summary().facts["Simulation"])[1]
    assert_allclose(forecast.variance, exact_variances(incomes, 10), rtol=4.5 * float(error) / 100)
    with pytest.warns(ndar.NDARWarning, match="too large for exact variances"):
        _ = incomes.forecast(10, innovations="bootstrap", random_seed=0).variance


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("innovations", ["model", "bootstrap"])
@pytest.mark.parametrize("kind", ["fit", "sample"])
def test_variances_under_correlation_match_the_paths(innovations, kind):
    model = ndar.NDAR(*panel(6, 150, rho=0.6, params=STRONG | {"psi[1]": 0.1}), common_shock=True)
    result = model.fit() if kind == "fit" else model.sample(random_seed=0)
    forecast = result.forecast(4, innovations=innovations, simulations=100_000, random_seed=0)
    for each in (forecast, forecast.portfolio([1, -1, 0, 0, 2, 0])):
        squares = (each.paths().to_numpy() - each.mean.to_numpy()) ** 2
        error = squares.std(axis=0) / len(squares) ** 0.5
        assert np.max(np.abs(each.variance - squares.mean(axis=0)) / error) < 4.5


@pytest.mark.usefixtures("quiet")
def test_bootstrap_risk_is_hit_at_its_rate_at_every_node():
    rates = ndar.datasets.ecb()
    fit = ndar.NDAR(rates.data, rates.network, 1, 3).fit()
    risk, law = fit.forecast(innovations="bootstrap").value_at_risk(0.01), fit.forecast()
    limits = ((-risk - law.mean) / law.variance**0.5).loc[1]
    residuals = fit.std_resid.dropna()
    assert_allclose((residuals - residuals.mean() < limits).mean(), 0.01, atol=1.5 / len(residuals))


def test_a_law_that_the_residuals_contradict_is_named():
    rates = ndar.datasets.ecb()
    model = ndar.NDAR(rates.data, rates.network, 1, 3, errors="t", common_shock=True)
    forecast = model.fit().forecast()
    with pytest.warns(ndar.NDARWarning, match=r"portfolio's large moves were 0\.[2-5]"):
        hedged = forecast.portfolio({"USD": 1, "INR": -1})
    with pytest.warns(ndar.NDARWarning, match="portfolio's large moves"):
        hedged.value_at_risk()
    with pytest.warns(ndar.NDARWarning, match="misstates the risk of .* nodes"):
        forecast.value_at_risk()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_node_that_has_stopped_gets_a_warning(filler):
    data = DATA.assign(n02=DATA["n02"].mask(DATA.index > "2020-11", filler))
    forecast = ndar.NDAR(data, NETWORK).fit().forecast()
    for each in (forecast, forecast.portfolio(np.ones(8))):
        with pytest.warns(ndar.NDARWarning, match=r"1 node had no value.*\(n02\)"):
            each.value_at_risk()
    assert not forecast.portfolio({"n01": 1}).summary().notes


def test_new_values_of_a_covariate_by_node_are_used():
    size = pd.Series(np.linspace(1, 2, 8), DATA.columns)
    fit = ndar.NDAR(DATA + size, NETWORK, exog={"size": size}, intercept=True).fit()
    shift, larger = fit.params["gamma[size]"] * size, (2 * size)[::-1]
    for given in ({"size": larger}, larger, 2 * size.to_numpy()):
        assert_allclose((fit.forecast(exog=given).mean - fit.forecast().mean).loc[1], shift)
        applied = fit.apply(DATA + size, exog=given)
        assert_allclose((fit.resid - applied.resid).iloc[-1], shift)
        assert_allclose((applied.forecast().mean - fit.forecast().mean).loc[1], shift)
    with pytest.raises(ndar.NDARError, match="varies by node"):
        fit.forecast(2, exog=[1.0, 2.0])
