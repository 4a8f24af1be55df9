"""Moving windows and Nyblom's test, against plain loops and the published critical values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.diagnostics.stability import _p_value
from tests import changing

pytestmark = pytest.mark.usefixtures("quiet")
DATA, NETWORK = changing.breaking_panel(0, {"alpha[1]": 0.6})


def test_the_statistics_are_those_of_numerical_scores():
    fit, y, weights = ndar.NDAR(DATA, NETWORK).fit(), DATA.to_numpy(), changing.row_shares(NETWORK)

    def by_period(alpha, beta, omega, phi, psi):
        last = y[:-1]
        deviations = np.sqrt(omega + phi * last**2 @ weights.T + psi * last**2)
        return stats.norm.logpdf(y[1:], alpha * last @ weights.T + beta * last, deviations).sum(
            axis=1
        )

    steps, theta = 1e-6 * np.eye(5), fit.params.to_numpy()
    scores = (
        np.transpose([by_period(*(theta + step)) - by_period(*(theta - step)) for step in steps])
        / 2e-6
    )
    sums, products = scores.cumsum(axis=0), scores.T @ scores
    joint = np.trace(np.linalg.solve(products, sums.T @ sums))
    test = fit.stability_test()
    expected = np.append(np.sum(sums**2, axis=0) / products.diagonal(), joint) / len(scores)
    assert_allclose(test.table["statistic"], expected, rtol=1e-3)
    assert test.table["df"].tolist() == [1] * 5 + [5]
    assert test.pvalue < 1e-4
    assert test.table["p_value"].iloc[:5].idxmin() == "alpha[1]"
    assert abs(test.table.loc["alpha[1]", "furthest"] - 200) < 15


@pytest.mark.parametrize("degrees", [1, 2, 5, 20])
def test_p_values_are_those_of_simulated_brownian_bridges(degrees):
    steps = np.random.default_rng(0).standard_normal((20_000, 200))
    bridges = np.cumsum(steps - steps.mean(axis=1, keepdims=True), axis=1)
    single = np.sum(bridges**2, axis=1) / 200**2
    limit = np.random.default_rng(1).choice(single, (20_000, degrees)).sum(axis=1)
    for level in (0.9, 0.5, 0.1, 0.05, 0.01):
        error = 5 * np.sqrt(level * (1 - level) / 20_000) + 0.07 * level
        assert _p_value(np.quantile(limit, 1 - level), degrees) == pytest.approx(level, abs=error)
    assert _p_value(1e-9, degrees) == 1
    assert _p_value(degrees / 6, degrees) == pytest.approx(np.mean(limit > degrees / 6), abs=0.03)
    assert 0 <= _p_value(1e4, degrees) < 1e-100


def test_the_size_holds_with_shared_shocks_t_errors_and_a_term_at_zero():
    truth, rejected = changing.TRUTH | {"phi[1]": 0.0}, 0
    for seed in range(100):
        data, network = changing.breaking_panel(seed, truth=truth, nodes=10, rho=0.3, nu=6)
        rejected += ndar.NDAR(data, network, errors="t").fit().stability_test().pvalue < 0.2
    assert stats.binomtest(rejected, 100, 0.2).pvalue > 1e-3


def test_nodes_own_coefficients_share_a_row_and_a_rare_dummy_has_none():
    event = pd.Series(DATA.index == 50, DATA.index.rename("period"))
    test = (
        ndar.NDAR(DATA, NETWORK, varying=["alpha"], omega="node", exog={"event": event})
        .fit()
        .stability_test()
    )
    assert list(test.table.index) == ["alpha[1]", "beta[1]", "omega", "phi[1]", "psi[1]", "joint"]
    assert test.table.loc["alpha[1]", "p_value"] < 1e-4
    assert "Too few periods inform gamma[event]" in str(test)
    with pytest.raises(ndar.NDARError, match="Too few periods"):
        ndar.NDAR(DATA[:15], NETWORK).fit().stability_test()


def test_each_window_is_the_fit_of_its_own_data():
    data, by_date = changing.panel()
    data.iloc[:130, 0] = np.nan
    network, options = ndar.Network.over_time(by_date), {"omega": "node", "varying": ["beta"]}
    windows = ndar.NDAR(data, network, copula=True, **options).rolling(
        100, 60, cov_type="clustered"
    )
    assert windows.params.index.equals(data.index[[99, 159, 219]])
    for start, end in zip((0, 60, 120), windows.params.index, strict=True):
        fit = ndar.NDAR(data[start : start + 100], network, **options).fit(cov_type="clustered")
        assert_allclose(windows.params.loc[end, fit.params.index], fit.params, atol=2e-3)
        assert_allclose(windows.std_err.loc[end, fit.params.index], fit.std_err, rtol=0.02)
    assert windows.params["omega[n00]"].isna().tolist() == [True, False, False]
    assert "beta_centre[1]" in windows.summary().table.index


def test_windows_that_fail_are_gaps_with_one_warning():
    data = DATA.copy()
    data.iloc[100:300] = np.nan
    with pytest.warns(
        ndar.NDARWarning, match="2 of 4 windows had no estimate, first .* ends in 199"
    ):
        windows = ndar.NDAR(data, NETWORK).rolling(100, 100)
    assert windows.params["omega"].isna().tolist() == [False, True, True, False]
    for arguments, message in (((500,), "shorter"), ((100, 0), "step"), ((2, 100), "No window")):
        with pytest.raises(ndar.NDARError, match=message):
            ndar.NDAR(DATA, NETWORK).rolling(*arguments)
