"""Driscoll and Kraay's covariance."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.cli import main
from ndar_bayes.qmle import serial
from tests.reference import STRONG, panel

KIND = "driscoll-kraay"
NETWORK = ndar.Network.random(20, 0)
GARCH = {"omega": 0.25, "own_memory[8.3]": 0.75}


@pytest.fixture(scope="module")
def forgetful():
    data = ndar.simulate(NETWORK, GARCH, 2500, correlation=0.5, random_seed=0)
    return ndar.NDAR(data, NETWORK, 0, 1)


@pytest.mark.parametrize("bandwidth", [0, 1, 7])
def test_it_equals_statsmodels_in_a_linear_model(bandwidth):
    import statsmodels.api as sm

    data, network = panel(8, 200, gaps=0.05, rho=0.3)
    model = ndar.NDAR(data, network, 0, 0, mean_order=(1, 2))
    used = model.regressors["mask"].to_numpy()
    design = np.hstack([model.regressors[name].to_numpy()[used] for name in ("alpha", "beta")])
    settings = {"time": np.nonzero(used)[0], "maxlags": bandwidth, "use_correction": False}
    peer = sm.OLS(data[2:].to_numpy()[used], design).fit(cov_type="hac-groupsum", cov_kwds=settings)
    fit = model.fit(cov_type=KIND, bandwidth=bandwidth)
    assert_allclose(fit.param_cov.iloc[:3, :3], peer.cov_params(), rtol=1e-5)
    assert_allclose(fit.std_err[:3], peer.bse, rtol=1e-5)


@pytest.mark.usefixtures("quiet")
@given(st.integers(0, 40), st.integers(0, 30), st.booleans())
def test_scores_are_as_far_apart_as_their_periods(bandwidth, hole, common_shock):
    data, network = panel(5, 120, nu=6)
    data.iloc[50 : 50 + hole] = np.nan
    model = ndar.NDAR(data, network, errors="t", common_shock=common_shock)
    fit, likelihood = model.fit(cov_type=KIND, bandwidth=bandwidth), model.problem.likelihood
    influence = fit.estimate.covariances.influence * likelihood.units[:, None]
    apart = np.abs(np.subtract.outer(likelihood.active, likelihood.active))
    expected = influence @ np.maximum(1 - apart / (bandwidth + 1), 0) @ influence.T
    assert_allclose(fit.param_cov, expected, rtol=1e-7, atol=1e-12)


def test_at_zero_it_is_clustered(model, posterior):
    ours, clustered = model.fit(cov_type=KIND, bandwidth=0), model.fit(cov_type="clustered")
    assert ours.conf_int().equals(clustered.conf_int())
    assert ours.wald_test("phi").pvalue == clustered.wald_test("phi").pvalue
    assert posterior.calibrate(KIND, 0).draws.equals(posterior.calibrate().draws)
    assert clustered.bandwidth is None


@pytest.mark.parametrize("rho", [0.5, 0.9])
def test_the_bandwidth_is_andrews_for_an_autoregression(rho):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(40, 50_000)))
    found = [serial.automatic_bandwidth(row[None]) for row in series]
    best = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * 50_000) ** (1 / 3)
    assert np.median(found) == pytest.approx(best, rel=0.1)


def test_a_short_memory_gets_the_notice_and_wider_intervals(forgetful):
    clustered, wide = (forgetful.fit(cov_type=kind) for kind in ("clustered", KIND))
    assert f'cov_type="{KIND}"' in clustered.notices[0]
    sandwich = forgetful.fit()
    (notice,) = sandwich.notices
    assert KIND in notice
    total = np.max(np.diff(wide.conf_int()) / np.diff(sandwich.conf_int()))
    assert f"up to {total:.1f} times too narrow" in notice
    assert not wide.notices
    assert f"(bandwidth {wide.bandwidth})" in str(wide)
    assert wide.std_err["omega"] > 1.5 * clustered.std_err["omega"]
    posterior = forgetful.sample(random_seed=0, progressbar=False)
    assert f'calibrate("{KIND}")' in posterior.calibrate().notices[0]
    calibrated = posterior.calibrate(KIND)
    assert not calibrated.notices
    assert_allclose(*(np.diff(each.conf_int().loc["omega"]) for each in (calibrated, wide)), 0.1)
    table = ndar.compare_uncertainty(clustered, posterior)
    assert table.attrs["advice"].startswith("Trust the Driscoll-Kraay")
    stated = float(re.search(r"up to ([\d.]+) times", table.attrs["advice"])[1])
    assert f"up to {stated:.1f} times too narrow" in posterior.notices[0]
    assert_allclose(table["se_driscoll_kraay"], wide.std_err)
    assert not forgetful.replace(memory={"own": [8.3]}).fit(cov_type="clustered").notices


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("periods", [80, 400])
def test_under_a_true_model_it_covers_and_the_notice_is_rare(periods):
    covered, noticed = [], 0
    for seed in range(200):
        data = ndar.simulate(NETWORK, STRONG, periods, correlation=0.3, random_seed=seed)
        fit = ndar.NDAR(data, NETWORK).fit(cov_type="clustered")
        lower, upper = fit.with_covariance(KIND).conf_int().to_numpy().T
        covered.append((lower < list(STRONG.values())) & (upper > list(STRONG.values())))
        noticed += bool(fit.notices)
    assert np.mean(covered) == pytest.approx(0.95, abs=2 * np.sqrt(0.0475 / 200))
    assert noticed < 10


@pytest.mark.usefixtures("quiet")
def test_the_bandwidth_is_saved_and_reaches_the_command_line(model, posterior, tmp_path, capsys):
    for result in (model.fit(cov_type=KIND, bandwidth=9), posterior.calibrate(KIND, 9)):
        result.save(tmp_path / "result.nc")
        assert str(ndar.load(tmp_path / "result.nc")) == str(result)
        assert "bandwidth 9" in str(result)
    model.data.to_csv(path := tmp_path / "panel.csv")
    for command in ("fit", "sample"):
        main([command, str(path), "-p", "0", "--cov-type", KIND, "--bandwidth", "4"])
        assert "bandwidth 4" in capsys.readouterr().out


def test_a_bandwidth_that_cannot_serve_is_refused_or_warned_of(model):
    for options, message in (
        ({"bandwidth": 3}, "sandwich covariance has no bandwidth"),
        ({"cov_type": KIND, "bandwidth": -1}, "bandwidth must be"),
        ({"cov_type": KIND, "bandwidth": 199}, "too wide for 199 periods"),
    ):
        with pytest.raises(ndar.NDARError, match=message):
            model.fit(**options)
    with pytest.warns(ndar.NDARWarning, match="As few as 5 independent periods"):
        model.fit(cov_type=KIND, bandwidth=60)
