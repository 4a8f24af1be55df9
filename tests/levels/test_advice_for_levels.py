"""The data check, the search and the summaries on panels that are not returns."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests.levels import plain

RING = plain.ring(10)


def messages(data):
    return ndar.check_data(data).table["message"]


def noise(periods, seed=0):
    return np.random.default_rng(seed).normal(size=(periods, 10))


def half_hours(days):
    bars = pd.timedelta_range("9h30min", periods=13, freq="30min").to_numpy()
    return pd.DatetimeIndex(
        np.add.outer(pd.bdate_range("2024-01-01", periods=days).to_numpy(), bars).ravel()
    )


def test_the_advice_for_levels_with_a_week_is_given_once_and_works(prices):
    found = messages(prices[0])
    assert sum("levels=True" in each for each in found) == 1
    assert 'season="weekday"' in found["season"]
    with warnings.catch_warnings(action="error"):
        ndar.NDAR(*prices, levels=True, season="weekday", season_variance="weekday")
        dummies = pd.get_dummies(prices[0].index.day_name()).set_axis(prices[0].index).iloc[:, 1:]
        ndar.NDAR(*prices, levels=True, exog=dummies, exog_variance=dummies)


@pytest.mark.parametrize("offset", [0, 100])
def test_a_random_walk_is_led_to_levels_whatever_its_sign(offset):
    found = messages(noise(400).cumsum(axis=0) + offset)
    assert list(found.index) == ["levels"]
    assert "levels=True" in found["levels"]
    assert ("log-return" in found["levels"]) == bool(offset)


def test_a_volatile_first_bar_is_named():
    data = pd.DataFrame(noise(780) * np.tile([0.012] + [0.002] * 12, 60)[:, None], half_hours(60))
    check = ndar.check_data(data)
    assert not check.passed
    assert list(check.table.index) == ["season_variance"]
    assert "times as high at 09:30" in check.table["message"].item()
    assert 'season_variance="time of day"' in check.table["message"].item()
    assert "season_variance=13" in messages(data.to_numpy())["season_variance"]


@pytest.mark.parametrize(
    ("index", "length", "advice"),
    [
        (pd.period_range("2000-01", periods=120, freq="M"), 12, '"month"'),
        (pd.date_range("1990", periods=120, freq="QE"), 4, '"quarter"'),
        (pd.RangeIndex(120), 12, "12"),
    ],
)
def test_a_cycle_in_the_mean_is_not_taken_for_one_in_the_volatility(index, length, advice):
    wave = 2 * np.cos(2 * np.pi * np.arange(120) / length)
    found = messages(pd.DataFrame(noise(120) + wave[:, None], index))
    assert list(found.index) == ["season"]
    assert f"season={advice}" in found["season"]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(260),
        pd.bdate_range("2020", periods=260),
        half_hours(20),
        pd.date_range("2000", periods=260, freq="MS"),
    ],
    ids=["rows", "days", "bars", "months"],
)
def test_shared_shocks_spells_of_volatility_and_an_outlier_make_no_cycle(index):
    alarms = 0
    for seed in range(50):
        generator = np.random.default_rng(seed)
        volatility = np.exp(signal.lfilter([0.2], [1, -0.97], generator.normal(size=260)))
        shared = signal.lfilter([1], [1, -0.5], generator.standard_t(3, 260))
        values = volatility[:, None] * (generator.standard_t(4, (260, 10)) + 2 * shared[:, None])
        values[100, 0] = 1e3
        alarms += messages(pd.DataFrame(values, index)).index.str.startswith("season").sum()
    # Of 100 tests at 0.1%, two or more reject in under 1% of studies.
    assert alarms <= 1


def test_sparse_counts_stop_the_search_and_are_not_called_holidays(tmp_path, capsys):
    generator = np.random.default_rng(0)
    outbreaks = (generator.random((300, 1)) < 0.5) * 0.8
    counts = pd.DataFrame(
        generator.poisson(outbreaks, (300, 10)), pd.date_range("2020", periods=300), RING.columns
    )
    counts.to_csv(tmp_path / "cases.csv")
    RING.to_csv(tmp_path / "ring.csv")
    data = ndar.read_panel(tmp_path / "cases.csv")
    assert set(messages(data).index) == {"reading", "counts"}
    with pytest.warns(ndar.NDARWarning, match="does not suit"):
        assert ndar.NDAR(data, RING, q=1).fit().converged
    with pytest.raises(ndar.NDARError, match="name a model"):
        ndar.select_model(data, RING)
    with pytest.raises(SystemExit):
        main(f"report {tmp_path}/cases.csv -n {tmp_path}/ring.csv -o {tmp_path}/page.html".split())
    assert "name a model, as with -q 1" in capsys.readouterr().err


@pytest.mark.parametrize(("step", "is_guessed"), [("B", True), ("W", False), ("QS", False)])
def test_splits_and_holidays_are_guessed_for_days_only(step, is_guessed):
    returns = pd.DataFrame(0.01 * noise(200), pd.date_range("1970", periods=200, freq=step))
    returns.iloc[50, 0], returns.iloc[100:200:15] = -0.7, 0.0
    with warnings.catch_warnings(record=True, action="always") as caught:
        read = ndar.read_panel(np.exp(returns.cumsum()), transform="log-return")
    assert any("holidays" in str(each.message) for each in caught) == is_guessed
    assert any("splits" in each for each in messages(read)) == is_guessed


@pytest.mark.usefixtures("quiet")
def test_the_search_gives_quarters_a_memory_of_years():
    truth = {"omega": 0.1, "own_memory[5]": 0.8}
    quarters = pd.period_range("1990Q1", periods=130, freq="Q")
    data = ndar.simulate(plain.ring(30), truth, quarters, random_seed=0)
    model = ndar.select_model(data, plain.ring(30), 1).model
    assert "memory (2, 5, 12)" in model.name
    assert model.cells.any(axis=1).sum() == 130 - 12
    plain_model = ndar.NDAR(data, plain.ring(30))
    with pytest.warns(ndar.NDARWarning, match=r"31 years.*memory=\[2, 5, 12\]"):
        assert "own_memory[125]" in plain_model.replace(memory=True).param_names


def test_gaps_among_unequal_levels_are_warned_of(prices):
    data = prices[0].mask(np.random.default_rng(0).random(prices[0].shape) < 0.05)
    data += 100.0 * np.arange(8)
    with pytest.warns(ndar.NDARWarning, match="Subtract each node's mean"):
        ndar.NDAR(data, prices[1], **plain.OPTIONS)
    fit = ndar.NDAR(data - data.mean(), prices[1], **plain.OPTIONS).fit()
    assert abs(fit.params["alpha[1]"] - 0.15) < 3 * fit.std_err["alpha[1]"]


def test_a_forecast_of_levels_is_summarised_by_its_interval(level_fit):
    forecast = level_fit.forecast(2, random_seed=0)
    table = forecast.summary(0.1).table
    assert list(table) == ["mean", "volatility", "lower", "upper"]
    first = table.loc[1]
    np.testing.assert_allclose(first["upper"], first["mean"] + 1.644854 * first["volatility"])
    np.testing.assert_allclose(table.loc[2, "lower"], forecast.quantile(0.05).loc[2])
    assert "loss" not in str(forecast)
    with pytest.warns(ndar.NDARWarning, match="no losses"):
        forecast.value_at_risk()


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
def test_a_report_of_levels_has_no_value_at_risk(level_fit, tmp_path):
    posterior = level_fit.model.sample(300, random_seed=0, progressbar=False)
    test = ndar.backtest(level_fit.model, refit=200, rivals=["ewma"], workers=1)
    ndar.report(ndar.compare({"levels": posterior}), tmp_path / "page.html", backtest=test)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The interval contains the next value" in page
    assert "at risk" not in page
    assert "the season" in page
