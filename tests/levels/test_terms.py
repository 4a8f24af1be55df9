"""Each term against its pandas definition, and what adding a constant changes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ndar_bayes as ndar
from tests.levels import plain

pytestmark = pytest.mark.usefixtures("quiet")


def with_gaps(data):
    ragged = data.mask(np.random.default_rng(0).random(data.shape) < 0.04)
    ragged.iloc[:150, 0] = ragged.iloc[-60:, 1] = np.nan
    return ragged


def average(frame, links):
    """Return the mean over each node's observed links."""
    return (frame.fillna(0) @ links.T) / (frame.notna() @ links.T).replace(0, np.nan)


def test_each_regressor_is_its_pandas_definition(prices):
    data, network = with_gaps(prices[0]), prices[1]
    model = ndar.NDAR(data, network, 2, 2, market=True, memory={"own": [5]}, **plain.OPTIONS)
    others, change = 1 - pd.DataFrame(np.eye(8), network.index, network.index), data.diff()
    losses = change.clip(upper=0) ** 2
    expected = {
        "beta": [data.shift(1), data.shift(2)],
        "alpha": [average(data, network).shift(lag) for lag in (1, 2)],
        "market_mean": [average(data, others).shift(lag) for lag in (1, 2)],
        "psi": [change.shift(lag) ** 2 for lag in (1, 2)],
        "phi": [average(change**2, network).shift(lag) for lag in (1, 2)],
        "leverage": [losses.shift(lag) for lag in (1, 2)],
        "market": [average(change**2, others).shift()],
        "market_leverage": [average(losses, others).shift()],
        "own_memory": [(change**2).ewm(halflife=5, ignore_na=True).mean().shift()],
    }
    days = data.index.day_name()
    expected["season"] = [(0 * data).add(days == day, axis=0) for day in plain.DAYS[1:]]
    expected["season_variance"] = [
        (0 * data).add(days == day, axis=0) for day in plain.DAYS if day != "Thursday"
    ]
    cells, regressors = model.cells.to_numpy(), model.regressors
    usable = data.notna() & (data.notna().cumsum() > 20)
    for name, frames in expected.items():
        found = regressors[name].to_numpy()[regressors["mask"].to_numpy()]
        np.testing.assert_allclose(
            found.T, [each.to_numpy(float)[cells] for each in frames], atol=1e-9
        )
        usable &= sum(frames).notna()
    assert model.cells.equals(usable)


def test_the_truth_is_recovered_and_the_likelihood_is_the_normal_density(prices, level_fit):
    truth = pd.Series(plain.truth(prices[1]))
    assert set(level_fit.params.index) == set(truth.index)
    assert ((level_fit.params - truth) / level_fit.std_err).abs().max() < 3.5
    densities = stats.norm.logpdf(level_fit.resid, scale=level_fit.conditional_volatility)
    assert level_fit.loglikelihood == pytest.approx(np.nansum(densities))


@settings(max_examples=6)
@given(st.sampled_from([-19.0, -1e3, 7.5, 1e4]), st.sampled_from(["normal", "t"]))
def test_a_constant_changes_only_intercepts_and_forecast_means(prices, constant, errors):
    data, network = with_gaps(prices[0]), prices[1]
    options = plain.OPTIONS | {"errors": errors, "memory": [3], "market": True, "stages": 2}
    one, other = (ndar.NDAR(each, network, **options).fit() for each in (data, data + constant))
    rest = ~one.params.index.str.startswith("intercept") & (one.params.index != "nu")
    assert ((one.params - other.params) / one.std_err)[rest].abs().max() < 1e-3
    np.testing.assert_allclose(one.std_err[rest], other.std_err[rest], rtol=1e-3)
    assert one.loglikelihood == pytest.approx(other.loglikelihood, abs=1e-3)
    assert one.doubts == other.doubts
    near, far = (each.forecast(5, simulations=500, random_seed=0) for each in (one, other))
    np.testing.assert_allclose(far.mean - constant, near.mean, atol=1e-3)
    np.testing.assert_allclose(far.variance, near.variance, rtol=1e-3)


def test_without_a_network_the_market_enters_at_lag_one(prices):
    model = ndar.NDAR(prices[0], None, 0, 2, levels=True, market_mean=True)
    assert [name for name in model.param_names if "market" in name] == ["market_mean[1]"]
    complete = 1 - np.eye(8)
    as_network = ndar.NDAR(prices[0], complete, 0, 2, mean_order=(1, 2), levels=True).fit()
    assert model.fit().params["market_mean[1]"] == pytest.approx(as_network.params["alpha[1]"])
    with pytest.raises(ndar.NDARError, match="market_mean=False or p=0"):
        ndar.NDAR(prices[0], complete, levels=True, market_mean=True).fit()


def test_replace_goes_there_and_back(prices, level_fit):
    returns = ndar.NDAR(*prices)
    there = returns.replace(**plain.OPTIONS)
    assert there.fit().params.equals(level_fit.params)
    back = there.replace(
        levels=False, season=None, season_variance=None, market_mean=False, leverage=False
    )
    assert back.fit().params.equals(returns.fit().params)
    with_covariate = there.replace(exog={"trend": np.arange(700.0)})
    assert set(with_covariate.param_names) == {*there.param_names, "gamma[trend]"}


@pytest.mark.parametrize(
    ("index", "cycle", "names"),
    [
        (pd.period_range("1990Q3", periods=90, freq="Q"), "quarter", ["Q2", "Q3", "Q4"]),
        (
            pd.date_range("1990-06-30", periods=90, freq="2ME"),
            "month",
            "April June August October December".split(),
        ),
        (
            pd.date_range("2024-01-01", periods=90, freq="8h", tz="Asia/Tokyo"),
            "time of day",
            ["08:00", "16:00"],
        ),
        (pd.bdate_range("2024-01-03", periods=90), "weekday", plain.DAYS[1:5]),
        (pd.RangeIndex(90), 3, ["2", "3"]),
    ],
)
def test_seasons_alone_are_the_seasons_means_and_go_on_into_the_future(index, cycle, names):
    length = len(names) + 1
    values = np.random.default_rng(0).normal(size=(90, 3)) + 3 * (np.arange(90) % length)[:, None]
    fit = ndar.NDAR(pd.DataFrame(values, index), None, 0, 0, season=cycle).fit()
    assert list(fit.params.filter(like="season").index) == [f"season[{name}]" for name in names]
    means = [values[(90 + step) % length :: length].mean() for step in range(12)]
    np.testing.assert_allclose(fit.forecast(12).mean[0], means, atol=1e-4)


def test_a_cycle_of_rows_keeps_its_phase_on_other_data(prices):
    data, network = prices
    options = {"levels": True, "season": 7, "season_variance": 7}
    by_rows = ndar.NDAR(data[:500], network, **options).fit()
    by_days = by_rows.model.replace(season="weekday", season_variance="weekday").fit()
    one, other = (each.apply(data[403:]).forecast(9) for each in (by_rows, by_days))
    np.testing.assert_allclose(one.mean, other.mean, rtol=1e-5)
    np.testing.assert_allclose(one.variance, other.variance, rtol=1e-4)
    with pytest.raises(ndar.NDARError, match="with some of the old periods"):
        by_rows.apply(data[510:])


def test_the_first_bar_of_the_day_gets_its_volatility():
    days = pd.bdate_range("2024-01-01", periods=60).to_numpy()
    bars = pd.timedelta_range("9h30min", periods=13, freq="30min").to_numpy()
    index = pd.DatetimeIndex(np.add.outer(days, bars).ravel())
    sizes = np.tile([0.012] + [0.002] * 12, 60)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(780, 10)) * sizes[:, None], index)
    fit = ndar.NDAR(data, plain.ring(10).to_numpy(), season_variance="time of day").fit()
    # A season has 600 values, which give its volatility to 3%.
    np.testing.assert_allclose(fit.forecast(14).variance[0] ** 0.5, sizes[:14], rtol=0.12)


def test_seasons_that_the_fitted_data_lacks(prices):
    data, network = prices
    weekdays = ndar.NDAR(data[data.index.day_of_week < 5], network, levels=True, season="weekday")
    with pytest.warns(ndar.NDARWarning, match="has no Saturday, Sunday"):
        applied = weekdays.fit().apply(data)
    assert applied.resid.dropna().index.day_of_week.max() == 4
    with pytest.raises(ndar.NDARError, match="reaches August"):
        ndar.NDAR(data[:100], network, levels=True, season="month").fit().forecast(30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "weekly"}, "'weekday', 'month'"),
        ({"season": True}, "whole number of periods"),
        ({"season_variance": 1}, "season_variance"),
        ({"season": 2.5}, "season"),
        ({"season": 400}, "go through them twice"),
        ({"season": "time of day"}, "gives 1 season"),
        ({"levels": "yes"}, "levels"),
        ({"levels": True, "intercept": True}, "Leave out intercept"),
    ],
)
def test_bad_options_are_refused(prices, options, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.NDAR(*prices, **options)


def test_data_that_cannot_have_them_is_refused(prices):
    with pytest.raises(ndar.NDARError, match="need dates"):
        ndar.NDAR(prices[0].to_numpy(), prices[1], season="month")
    with pytest.raises(ndar.NDARError, match="no node has any"):
        ndar.NDAR(prices[0][::2].reindex(prices[0].index), prices[1], levels=True)
