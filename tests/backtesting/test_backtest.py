import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.backtesting.statistics import coverage_tests, mean_test
from tests.reference import STRONG, panel

DATA, NETWORK = panel(6, 260)


def run(data=DATA, errors="normal", **options):
    return ndar.backtest(
        ndar.NDAR(data, NETWORK, errors=errors),
        **{"start": 200, "refit": 25, "workers": 1} | options,
    )


@pytest.mark.parametrize("window", [None, 150])
@pytest.mark.parametrize("day", [224, 230])
def test_a_spike_first_moves_the_next_forecast(window, day):
    spiked = DATA.copy()
    spiked.iloc[day, 2] = 9.0
    spiked.iloc[day + 1 :] *= 3
    before, after = run(window=window), run(spiked, window=window)
    assert before.models == ["NDAR(1, 1)", "no network", "constant", "ewma", "garch"]
    for name in before.models:
        for part in ("mean", "variance"):
            old, new = (
                getattr(each, part)(name).loc[: DATA.index[day]] for each in (before, after)
            )
            pd.testing.assert_frame_equal(old, new, check_exact=True)
    for name in ("NDAR(1, 1)", "ewma"):
        assert (
            after.variance(name).loc[DATA.index[day + 1], "n02"]
            > 2 * before.variance(name).loc[DATA.index[day + 1], "n02"]
        )


def test_forecasts_equal_those_made_at_the_time():
    result = run(errors="t", window=150, start=DATA.index[200].strftime("%Y-%m-%d"))
    fit = ndar.NDAR(DATA[75:225], NETWORK, errors="t").fit()
    forecast, day = fit.apply(DATA[:232]).forecast(), DATA.index[232]
    assert result.actual.equals(DATA[200:])
    assert_allclose(
        result.value_at_risk(0.01).loc[day], forecast.value_at_risk(0.01).loc[1], rtol=1e-6
    )
    nu, (mean, variance) = (
        fit.params["nu"],
        (frame.loc[1] for frame in (forecast.mean, forecast.variance)),
    )
    expected = stats.t.logpdf(DATA.loc[day], nu, mean, np.sqrt(variance * (nu - 2) / nu))
    assert_allclose(result.log_score().loc[day], expected, rtol=1e-6)
    assert_allclose(
        result.qlike().loc[day],
        np.log(variance) + (DATA.loc[day] - mean) ** 2 / variance,
        rtol=1e-6,
    )


def test_rivals_equal_their_libraries():
    from arch import arch_model

    data, _ = panel(6, 260, params={"omega": 0.5, "psi[1]": 0.25})
    result = run(data, refit=100)
    assert_allclose(result.variance("constant").iloc[5], (data[:200] ** 2).mean())
    assert_allclose(
        result.variance("ewma"),
        (data**2).ewm(alpha=0.06, adjust=False).mean().shift()[200:],
        rtol=1e-4,
    )
    peer = (
        arch_model(data["n01"].copy(), mean="Zero")
        .fit(last_obs=200, disp="off")
        .forecast(start=199)
        .variance
    )
    assert_allclose(result.variance("garch")["n01"], peer.iloc[:-1, 0], rtol=0.01)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize(("rival", "asymmetry"), [("garch", 0), ("gjr", 1)])
def test_rivals_sums_equal_those_of_arch(rival, asymmetry, horizon):
    from arch import arch_model

    truth = {"omega": 0.2, "own_memory[4]": 0.5, "leverage_memory[4]": 0.6}
    data = ndar.simulate(np.zeros((1, 1)), truth, 1100, random_seed=0)
    model = ndar.NDAR(data, None, 0, 1)
    result = ndar.backtest(model, 1000, refit=100, rivals=[rival], horizon=horizon, workers=1)
    fit = arch_model(data[0].copy(), mean="Zero", o=asymmetry).fit(last_obs=1000, disp="off")
    peer = fit.forecast(start=999, horizon=horizon).variance.sum(axis=1)
    assert_allclose(result.variance(rival)[0], peer[:-horizon], rtol=0.01)


def test_workers_and_clusters_change_nothing():
    distributed = pytest.importorskip("distributed")
    expected = run(rivals=["ewma"]).table
    pd.testing.assert_frame_equal(run(rivals=["ewma"], workers=2).table, expected)
    options = {
        "processes": False,
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
        "protocol": "tcp",
    }
    with distributed.Client(**options) as client:
        pd.testing.assert_frame_equal(
            run(rivals=["ewma"], workers=None, scheduler=client).table, expected
        )


def test_the_true_model_wins_and_its_risk_is_hit_at_the_nominal_rate():
    network = ndar.Network.random(30, 0)
    data = ndar.simulate(network, STRONG, 2000, errors="t6", random_seed=0)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.01)
    result = ndar.backtest(
        ndar.NDAR(data, network, errors="t"),
        refit=200,
        rivals=["no network", "constant", "ewma"],
        workers=1,
    )
    for percent in (1, 5):
        level = percent / 100
        error = np.sqrt(level * (1 - level) * 2 / 30_000)
        assert result.table[f"hits_{percent}"].iloc[0] == pytest.approx(level, abs=3.5 * error)
    assert "beats no network, constant, ewma" in result.verdict
    assert result.table["christoffersen_5"].iloc[0] < 0.25


def test_coverage_tests_equal_contingency_tables():
    hits = (np.random.default_rng(0).random((400, 1)) < 0.1).astype(float)
    found, count = coverage_tests(hits, 0.05), hits.sum()
    rate = stats.power_divergence([count, 400 - count], [20, 380], lambda_="log-likelihood")
    runs = stats.chi2_contingency(pd.crosstab(hits[:-1, 0], hits[1:, 0]), False, "log-likelihood")
    assert_allclose([found["kupiec_p"][0], found["independence_p"][0]], [rate.pvalue, runs.pvalue])
    assert_allclose(found["christoffersen_p"], stats.chi2.sf(rate.statistic + runs.statistic, 2))
    assert coverage_tests(np.zeros((100, 1)), 0.05)["kupiec_p"] == pytest.approx(
        stats.chi2.sf(-200 * np.log(0.95), 1)
    )


def test_diebold_mariano_equals_a_newey_west_mean():
    from arch.covariance.kernel import Bartlett

    gains = np.convolve(np.random.default_rng(0).normal(0.1, 1, 302), [1, 0.5, 0.2], "valid")
    assert mean_test(gains)[0] == pytest.approx(
        gains.mean() / np.sqrt(Bartlett(gains, bandwidth=5).cov.long_run[0, 0] / 300)
    )


@pytest.mark.usefixtures("quiet")
def test_failed_refits_are_counted_and_support_no_claim():
    data = DATA.copy()
    data.iloc[100:150] = np.nan
    with pytest.warns(ndar.NDARWarning, match="estimates failed"):
        result = run(data, start=100, window=40, rivals=["constant"])
    assert result.failures["NDAR(1, 1)"] > 0
    assert result.verdict == "Estimates of NDAR(1, 1) failed, so the scores support no claim."
    assert any("0 usable observations" in doubt for doubt in result.doubts)


@pytest.mark.usefixtures("quiet")
def test_an_estimate_without_a_proper_maximum_has_failed():
    stale = DATA.where(np.random.default_rng(0).random(DATA.shape) < 0.45, 0.0)
    assert "no claim" in run(stale, errors="t", rivals=["constant"]).verdict


def test_a_rival_that_failed_is_not_beaten(monkeypatch):
    from ndar_bayes.backtesting import rivals

    fit, calls = rivals.fit_rival, iter(range(100))
    monkeypatch.setattr(rivals, "fit_rival", lambda *given: fit(*given) if next(calls) else None)
    with pytest.warns(ndar.NDARWarning, match="1 of garch"):
        result = run(rivals=["garch"])
    assert result.verdict.endswith("is not judged against the failed estimates of garch.")


DAYS = DATA.index.strftime("%Y%m%d").astype(int)
MONTHS = pd.period_range("2000-01", periods=260, freq="M").strftime("%Y%m").astype(int)


@pytest.mark.parametrize(
    ("periods", "start"),
    [
        (DAYS, 20201005),
        (DAYS, 20201003),
        (MONTHS, 201607),
        (MONTHS, "2016-07-15"),
        (1000 + 10 * np.arange(260), 2975),
        (DATA.index, 20201003),
        (DATA.index, pd.Timestamp("2020-10-05", tz="Asia/Tokyo")),
        (DATA.index.tz_localize("America/New_York"), pd.Timestamp("2020-10-05")),
        (DATA.index.tz_localize("Asia/Tokyo"), pd.Timestamp("2020-10-05").date()),
        (DATA.index.tz_localize("Asia/Tokyo"), np.datetime64("2020-10-05")),
        (DATA.index.tz_localize("Asia/Tokyo"), pd.Timestamp("2020-10-04 15:00", tz="UTC")),
        (DATA.index.to_period("D"), "2020-10-05"),
        (DAYS, 198),
    ],
)
def test_the_start_is_found_however_it_is_written(periods, start):
    assert len(run(DATA.set_axis(periods), start=start, rivals=[]).actual) == 260 - 198


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 5}, "at least 20"),
        ({"start": "2030"}, "two to forecast"),
        ({"start": "soon"}, "not among"),
        ({"start": 99_999}, "not among"),
        ({"every": 100}, "only one forecast"),
        ({"innovations": "normal"}, "innovations must be"),
        ({"window": 250}, "at least 250"),
        ({"rivals": ["egarch"]}, "Each benchmark in rivals"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        run(**options)


@pytest.mark.parametrize("option", ["cells", "hold_back"])
def test_excluded_cells_are_neither_estimated_on_nor_scored(option):
    data = DATA.copy()
    data.iloc[:50] *= 3
    cells = pd.DataFrame(True, data.index, data.columns)
    cells.iloc[:60] = False
    cells.iloc[230, 1] = option != "cells"
    restriction = {"cells": cells} if option == "cells" else {"hold_back": 60}
    result = ndar.backtest(ndar.NDAR(data, NETWORK, **restriction), 200, refit=60, workers=1)
    assert result.actual.notna().equals(cells[200:])
    for name, p in (("NDAR(1, 1)", 1), ("no network", 0)):
        expected = ndar.NDAR(data[59:200], NETWORK, p).fit().forecast().variance.loc[1]
        assert_allclose(result.variance(name).iloc[0], expected, rtol=1e-5)
    for node, series in data.items():
        errors = series[60:200] - np.polyval(
            np.polyfit(series[59:199], series[60:200], 1), series[59:199]
        ) * ("AR(1)" in result.summary().facts["constant"])
        assert result.variance("constant")[node].iloc[0] == pytest.approx(np.mean(errors**2))
