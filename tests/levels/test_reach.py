"""Levels, seasons and the market's mean in forecasts, samplers, backtests, files and commands."""

import h5py
import numpy as np
import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests.levels import plain

pytestmark = pytest.mark.usefixtures("quiet")


def plain_future(fit, network, noise):
    data = fit.model.data
    dates = pd.date_range(data.index[-1], periods=len(noise) + 1)[1:]
    return plain.paths(fit.params, network, data[-2:], dates, noise)


def test_forecasts_and_their_sums_match_plain_paths(prices, level_fit):
    count = 100_000
    paths = plain_future(level_fit, prices[1], np.random.default_rng(0).normal(size=(9, count, 8)))
    forecast = level_fit.forecast(9, random_seed=0)
    targets = (
        (forecast, paths),
        (forecast.cumulative(), paths.cumsum(axis=0)),
        (forecast.portfolio(), paths.mean(axis=2, keepdims=True)),
    )
    for found, values in targets:
        squares = (values - values.mean(axis=1, keepdims=True)) ** 2
        for ours, each in ((found.mean, values), (found.variance, squares)):
            errors = each.std(axis=1) / np.sqrt(count)
            assert (np.abs(ours - each.mean(axis=1)) < 4.5 * errors).all(axis=None)


def test_a_simulation_equals_the_plain_recursion(prices):
    network, dates = prices[1], pd.date_range("2022-03-01", periods=60)
    noise, truth = np.random.default_rng(0).normal(size=(60, 8)), plain.truth(prices[1])
    options = {"levels": True, "season": "weekday", "season_variance": "weekday"}
    found = ndar.simulate(network, truth, dates, errors=noise, burn=0, **options)
    slopes = 0.5 * np.eye(8) + 0.15 * network / 2 + 0.2 * (1 - np.eye(8)) / 7
    resting = np.linalg.solve(np.eye(8) - slopes, 3 + 0.1 * np.arange(8))
    expected = plain.paths(truth, network, [resting, resting], dates, noise[:, None])[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert found.index.equals(dates)
    with pytest.raises(ndar.NDARError, match="Name their cycle with season="):
        ndar.simulate(network, truth, dates, levels=True)
    with pytest.warns(ndar.NDARWarning, match="No period falls in Mon,"):
        ndar.simulate(network, truth | {"season[Mon]": 1}, dates, **options)


def test_a_result_brings_its_options_to_a_simulation(prices, level_fit):
    data = ndar.simulate(prices[1], level_fit, 3000, random_seed=0)
    assert data.index[0] == prices[0].index[-1] + pd.Timedelta(days=1)
    again = ndar.NDAR(data, prices[1], **plain.OPTIONS).fit()
    assert ((again.params - level_fit.params) / again.std_err).abs().max(skipna=False) < 4


def test_spillovers_are_the_responses_of_plain_paths(prices, level_fit):
    """Without leverage and at rest, a shock's extra variance needs only innovations of either sign."""
    fit = level_fit.model.replace(leverage=False, season=None, season_variance=None).fit()
    params, weights = fit.params, prices[1].to_numpy() / 2
    slopes = params["beta[1]"] * np.eye(8) + params["alpha[1]"] * weights
    slopes += params["market_mean[1]"] * (1 - np.eye(8)) / 7
    loadings = params["psi[1]"] * np.eye(8) + params["phi[1]"] * weights
    # The covariance of (y[t], y[t-1]) that the shock adds.
    step = np.block([[slopes, np.zeros((8, 8))], [np.eye(8), np.zeros((8, 8))]])
    change, state, variances = np.hstack([np.eye(8), -np.eye(8)]), np.diag(np.eye(16)[2]), []
    for _ in range(6):
        variances.append(loadings @ np.diag(change @ state @ change.T))
        state = step @ state @ step.T + np.diag(np.append(variances[-1], np.zeros(8)))
    found = fit.spillovers("n2", 6)
    np.testing.assert_allclose(found.variance, variances, atol=1e-12)
    means = [np.linalg.matrix_power(slopes, power)[:, 2] for power in range(1, 7)]
    np.testing.assert_allclose(found.mean, means, atol=1e-12)


def test_stationarity_reads_changes():
    """A variance of 2 dy^2 explodes, and one of 2 y^2 does not."""
    params = {"omega": 1, "psi[1]": 2.0}
    of_values, of_changes = (
        ndar.stationarity(plain.ring(4), params, levels=each) for each in (False, True)
    )
    assert of_values.lyapunov < 0 < of_changes.lyapunov
    assert of_changes.variance_condition == 8


def test_a_backtest_is_the_forecast_of_its_time(prices, level_fit):
    data, network = prices
    early = ndar.NDAR(data[:600], network, **plain.OPTIONS).fit()
    for horizon in (1, 3):
        test = ndar.backtest(
            level_fit.model, 600, horizon=horizon, refit=100, rivals=["ewma"], workers=1
        )
        forecast = early.apply(data[:650]).forecast(horizon, random_seed=0).cumulative()
        period = data.index[649 + horizon]
        np.testing.assert_allclose(test.mean().loc[period], forecast.mean.iloc[-1], rtol=1e-6)
        np.testing.assert_allclose(
            test.variance().loc[period], forecast.variance.iloc[-1], rtol=0.01
        )
    assert "AR(1) mean with covariates" in test.summary().facts["ewma"]
    assert not any(doubt.kind == "foresight" for doubt in test.doubts)


def test_the_placebo_test_finds_the_ring_and_no_other_network(prices, level_fit):
    table = level_fit.placebo_test(39, random_seed=0, workers=1).table
    assert table.loc[["mean", "variance"], "verdict"].eq("this network").all()
    far = ndar.NDAR(prices[0] + 1e6, prices[1], **plain.OPTIONS).fit()
    shifted = far.placebo_test(39, random_seed=0, workers=1).table
    pd.testing.assert_frame_equal(shifted, table, atol=0.02)


def test_the_pymc_model_has_the_same_mode(level_fit):
    assert level_fit.model.cross_check()["difference"].abs().max() < 0.01


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_seasons_and_the_market_reach_both_samplers(prices, sampler):
    data = (prices[0] - prices[0].mean())[:300]
    model = ndar.NDAR(data, prices[1], season="weekday", season_variance=7, market_mean=True)
    posterior = model.sample(500, chains=2, sampler=sampler, random_seed=0, progressbar=False)
    fit = model.fit(cov_type="classic")
    assert ((posterior.params - fit.params) / fit.std_err).abs().max() < 1
    assert list(posterior.idata["posterior"]["season_name"].values) == plain.DAYS[1:]


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "constant"), [("auto", 0), ("nuts", 0), ("auto", 1000)])
def test_a_posterior_of_levels_does_not_depend_on_zero(prices, level_fit, sampler, constant):
    model = ndar.NDAR(prices[0] + constant, prices[1], **plain.OPTIONS)
    # The intercepts' spread mixes slowly, and a default run is at the limits of the diagnostics.
    settings = {"draws": 4000, "target_accept": 0.95, "progressbar": False}
    posterior = model.sample(sampler=sampler, random_seed=0, **settings)
    # So far from zero, the intercepts and slopes are nearly collinear, and NUTS may diverge.
    assert {doubt.kind for doubt in posterior.doubts} <= ({"divergences"} if constant else set())
    assert posterior.idata["sample_stats"]["diverging"].mean() < 0.005
    rest, fit = (
        ~level_fit.params.index.str.startswith("intercept"),
        level_fit.model.fit(cov_type="classic"),
    )
    assert ((posterior.params - fit.params) / fit.std_err)[rest].abs().max() < 0.7
    np.testing.assert_allclose(posterior.std_err[rest], fit.std_err[rest], rtol=0.15)
    table = posterior.predictive_check(100, random_seed=0).table
    assert table.loc["volatility", "observed"] == pytest.approx(
        np.sqrt((prices[0].diff() ** 2).mean().mean()), rel=0.01
    )
    assert (
        table.loc["volatility", "lower"]
        < table.loc["volatility", "observed"]
        < table.loc["volatility", "upper"]
    )


def test_saved_results_come_back_whole(prices, level_fit, tmp_path):
    by_rows = level_fit.model.replace(season=7, exog={"trend": np.arange(700.0)}).fit()
    for fit, future in ((level_fit, {}), (by_rows, {"exog": {"trend": [700, 701]}})):
        fit.save(tmp_path / "fit.nc")
        loaded = ndar.load(tmp_path / "fit.nc")
        assert str(loaded) == str(fit)
        one, other = (
            each.forecast(2, random_seed=0, **future).summary().table for each in (loaded, fit)
        )
        assert one.equals(other)
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["ndar_bayes_format"] == 3


def test_flags_and_model_files(prices, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.exp(prices[0] / 10).to_csv("prices.csv")
    prices[1].to_csv("ring.csv")
    (tmp_path / "model.toml").write_text(
        'levels = true\nseason = "weekday"\nseason_variance = 7\nmarket_mean = true\n'
    )
    expected = ndar.NDAR(
        prices[0] / 10,
        prices[1],
        levels=True,
        season="weekday",
        season_variance=7,
        market_mean=True,
    ).fit()
    for options in (
        "--levels --season weekday --season-variance 7 --market-mean",
        "--model model.toml",
    ):
        main(f"fit prices.csv --transform log -n ring.csv {options} -o fit.nc".split())
        np.testing.assert_allclose(ndar.load("fit.nc").params, expected.params, atol=1e-6)


def test_logarithms_need_positive_values():
    frame = pd.DataFrame({"a": [1.0, 0.0, np.e], "b": [1.0, 2.0, 4.0]})
    with pytest.raises(ndar.NDARError, match='nonpositive="gap"'):
        ndar.read_panel(frame, transform="log")
    np.testing.assert_allclose(
        ndar.read_panel(frame, transform="log", nonpositive="gap")["a"], [0, np.nan, 1]
    )


def test_a_model_file_of_levels_is_simulated_and_not_studied(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(
        'levels = true\nseason = 2\n[params]\nintercept = 100\nomega = 1\npsi = [0.2]\n"season[2]" = 1\n'
    )
    main("simulate --model model.toml -o panel.csv".split())
    data = ndar.read_panel("panel.csv")
    assert data.std().max() < 3
    assert data[1::2].mean(axis=None) - data[::2].mean(axis=None) == pytest.approx(1, abs=0.1)
    with pytest.raises(SystemExit):
        main("study estimation --model model.toml".split())
    assert "this model has levels" in capsys.readouterr().err
