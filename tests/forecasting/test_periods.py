"""The periods that a forecast is for, and the seasons and covariates that follow from them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.cli import main

ZONES = (None, "UTC", "Europe/Berlin", "America/Santiago", "Africa/Cairo", "America/Havana")
WEEKDAYS = pd.bdate_range("2022-01-03", "2024-06-14")
HOLIDAYS = pd.to_datetime(["2023-12-25", "2024-01-01", "2024-03-29", "2024-05-27"])
TRADING_DAYS = WEEKDAYS.difference(HOLIDAYS)


def bare(dates):
    """Return dates without their freq, as a file gives them."""
    return pd.DatetimeIndex(dates, freq=None)


def panel(periods, effect=0.0):
    noise = np.random.default_rng(0).normal(0, 0.1, (len(periods), 3))
    return pd.DataFrame(noise + np.reshape(np.asarray(effect), (-1, 1)), periods, list("abc"))


def fitted(periods, effect=0.0, **options):
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        return ndar.NDAR(panel(periods, effect), None, 0, 0, intercept=True, **options).fit()


def in_zone(times, zone):
    return times.tz_localize(zone, np.ones(len(times), bool), "shift_forward")


def hours(end, zone, days=70, step="h"):
    last = pd.Timestamp(end, tz="UTC")
    return pd.date_range(last - pd.Timedelta(days=days), last, freq=step).tz_convert(zone)


def currency_week(end, zone):
    times = hours(end, zone)
    hour_of_week = 24 * times.day_of_week + times.hour
    return times[(hour_of_week < 4 * 24 + 22) | (hour_of_week >= 6 * 24 + 22)]


def trading_hours(end, zone):
    times = hours(end, zone, step="30min")
    return times[(times.day_of_week < 5) & (times.hour >= 10) & (times.hour < 16)]


def by_frequency(frequency):
    return lambda end, zone: in_zone(pd.date_range(end=end, periods=120, freq=frequency), zone)


def on_days(*days):
    def build(end, zone):
        dates = pd.date_range(end=end, periods=2500)
        return in_zone(dates[dates.day.isin(days)], zone)

    return build


FREQUENCIES = (
    *("D", "B", "2D", "3D", "5D", "6D", "W-FRI", "2W-MON", "SMS", "SME", "MS", "ME", "BME"),
    *("WOM-3FRI", "QS", "BQE", "YE"),
    pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    pd.offsets.CustomBusinessDay(weekmask="Mon Thu"),
)
CALENDARS = {str(getattr(each, "weekmask", each)): by_frequency(each) for each in FREQUENCIES} | {
    "hours": hours,
    "currency week": currency_week,
    "trading hours": trading_hours,
    "mid-month": on_days(15),
    "twice a month": on_days(5, 20),
}


@settings(max_examples=40)
@given(
    calendar=st.sampled_from(list(CALENDARS)),
    zone=st.sampled_from(ZONES),
    end=st.dates(pd.Timestamp("2023-01-01").date(), pd.Timestamp("2024-12-31").date()),
    horizon=st.integers(1, 30),
    absent=st.lists(st.integers(2, 45), max_size=3),
    odd=st.lists(st.integers(1, 45), max_size=1),
)
def test_periods_cut_off_come_back_or_are_warned_of(calendar, zone, end, horizon, absent, odd):
    whole = bare(CALENDARS[calendar](pd.Timestamp(end), zone))
    past, future = whole[:-horizon], whole[-horizon:]
    assert list(fitted(past).forecast(horizon).periods) == list(future)
    between = [past[-at - 1] + (past[-at] - past[-at - 1]) / 2 for at in odd]
    untidy = past.delete([-at for at in absent]).union(pd.DatetimeIndex(between, tz=past.tz))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = fitted(untidy).forecast(horizon).periods
    has_warned = any(each.category is ndar.NDARWarning for each in caught)
    assert list(found) == list(future) or has_warned
    # Holidays alone, or an odd row long ago, are no reason for a warning.
    assert not has_warned or odd


@pytest.mark.parametrize("calendar", CALENDARS)
def test_one_absent_period_leaves_the_calendar_as_it_is(calendar):
    whole = CALENDARS[calendar](pd.Timestamp("2023-11-10"), "America/Havana")
    assert list(fitted(whole[:-25].delete(-5)).forecast(25).periods) == list(whole[-25:])


@settings(max_examples=8)
@given(cut=st.integers(1, 130), horizon=st.integers(1, 15), zone=st.sampled_from(ZONES))
def test_holidays_are_warned_of_only_where_seasons_depend_on_them(cut, horizon, zone):
    days = TRADING_DAYS.difference(pd.to_datetime(["2023-07-04"]))
    past = in_zone(days[:-cut], zone)
    weekdays = pd.bdate_range(days[-cut - 1], periods=horizon + 1)[1:]
    forecast = fitted(past).forecast(horizon)
    assert list(forecast.periods.date) == list(weekdays.date)
    assert "if none is a holiday" in forecast.summary().facts["Periods"]
    with pytest.warns(ndar.NDARWarning, match="holidays.*periods"):
        fitted(past, season="weekday").forecast(horizon)


SUNDAY_TO_THURSDAY = pd.bdate_range("2022", "2023-12-31", freq="C", weekmask="1111001")


@pytest.mark.parametrize(
    "past",
    [
        WEEKDAYS.union(pd.to_datetime(["2024-03-09"])),
        SUNDAY_TO_THURSDAY.union(WEEKDAYS[WEEKDAYS.year == 2024]),
    ],
    ids=["one Saturday", "another working week"],
)
def test_old_weekdays_do_not_return(past):
    forecast = fitted(past, 5.0 * (past.day_of_week == 0), season="weekday").forecast(10)
    assert list(forecast.periods) == list(pd.bdate_range("2024-06-17", periods=10))
    assert_allclose(forecast.mean["a"], [5, 0, 0, 0, 0] * 2, atol=0.05)


def test_a_working_week_that_has_just_changed_is_warned_of():
    past = SUNDAY_TO_THURSDAY.union(pd.bdate_range("2024-01-01", periods=10))
    with pytest.warns(ndar.NDARWarning, match="break its usual calendar.*2024-01-12"):
        fitted(past, season="weekday").forecast(5)


def test_dates_without_a_rule_are_warned_of_where_they_are_shown():
    days = np.random.default_rng(0).integers(1, 9, 100).cumsum()
    forecast = fitted(pd.Timestamp("2020") + pd.to_timedelta(days, "D")).forecast(3)
    assert "break its usual calendar" in " ".join(forecast.summary().notes)
    with pytest.warns(ndar.NDARWarning, match="break its usual calendar"):
        assert len(forecast.periods) == 3


@pytest.mark.parametrize("zone", ZONES[2:])
@pytest.mark.parametrize("month", [2, 8])
def test_a_daily_peak_keeps_its_hour_when_the_clocks_change(zone, month):
    whole = hours(f"2023-{month + 3}-20", zone, days=110)
    past, future = whole[:500].delete(7), whole[500:]
    assert len({time.utcoffset() for time in future}) == 2
    fit = fitted(past, 10.0 * (past.hour == 18), season="time of day")
    forecast = fit.forecast(len(future), simulations=100)
    assert list(forecast.periods) == list(future)
    assert_allclose(forecast.mean["a"], 10.0 * (future.hour == 18), atol=0.1)


@pytest.mark.parametrize(
    ("past", "wanted"),
    [
        (
            pd.period_range("2000-01", "2009-12", freq="M"),
            pd.period_range("2010-01", "2010-02", freq="M"),
        ),
        (WEEKDAYS.to_period("D"), pd.period_range("2024-06-17", periods=2, freq="D")),
        (pd.Index(range(1900, 2020, 2)), [2020, 2022]),
        (pd.RangeIndex(60), [60, 61]),
        (pd.Index(2000 + np.arange(60) / 4), [2015.0, 2015.25]),
    ],
)
def test_other_labels_are_continued(past, wanted):
    assert list(fitted(past).forecast(2).periods) == list(wanted)


def test_labels_without_an_even_step_are_not_continued():
    months = pd.Index([100 * year + month for year in range(2000, 2005) for month in range(1, 13)])
    assert fitted(months).forecast(2).periods is None
    assert fitted(months.map("m{}".format)).forecast(2).periods is None


def test_a_horizon_beyond_the_last_possible_date_has_figures():
    years = pd.date_range("1950", periods=60, freq="YS", unit="ns")
    assert fitted(years).forecast(300, simulations=100).periods[-1].year == 2309
    assert len(fitted(years).forecast(9000, simulations=100).summary().table) == 27_000


AROUND_A_HOLIDAY = ["2024-06-18", "2024-06-20", "2024-06-24"]


@pytest.mark.parametrize("zone", [None, "America/Havana"])
def test_seasons_and_covariates_follow_the_given_periods(zone):
    past, x = in_zone(TRADING_DAYS, zone), np.random.default_rng(1).normal(size=len(TRADING_DAYS))
    fit = fitted(past, past.day_of_week + x, season="weekday", exog=x)
    future = pd.Series(np.arange(20.0), pd.date_range("2024-06-15", periods=20))
    forecast = fit.forecast(periods=AROUND_A_HOLIDAY, exog=future)
    assert list(forecast.cumulative().periods) == list(pd.DatetimeIndex(AROUND_A_HOLIDAY, tz=zone))
    assert_allclose(forecast.mean["a"], [1 + 3, 3 + 5, 0 + 9], atol=0.1)
    assert list(forecast.mean.index) == [1, 2, 3]
    with pytest.warns(ndar.NDARWarning, match="lacks 3 coming periods"):
        implied = fit.forecast(3, exog=future[pd.to_datetime(AROUND_A_HOLIDAY)])
    assert_allclose(implied.mean, forecast.mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": ["2024-06-14"]}, "must follow the data's last period"),
        ({"periods": AROUND_A_HOLIDAY[::-1]}, "in order"),
        ({"periods": AROUND_A_HOLIDAY, "horizon": 2}, "horizon is 2"),
        ({"periods": 5}, "give horizon"),
        ({"periods": []}, "a label for each step"),
        ({"periods": ["soon"]}, "not a date"),
    ],
)
def test_bad_periods_are_refused(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        fitted(WEEKDAYS).forecast(**options)


def test_a_distant_period_is_not_one_step_ahead_in_silence():
    with pytest.warns(ndar.NDARWarning, match="2024-06-14 to 2024-12-02 as one step"):
        fitted(WEEKDAYS).forecast(periods="2024-12-02")


def test_the_command_line_takes_periods(tmp_path):
    fitted(TRADING_DAYS, TRADING_DAYS.day_of_week, season="weekday").save(tmp_path / "fit.nc")
    files = ["--output", str(tmp_path / "out.json"), "--covariance", str(tmp_path / "matrix.csv")]
    main(["forecast", str(tmp_path / "fit.nc"), "--periods", *AROUND_A_HOLIDAY, *files])
    found = json.loads((tmp_path / "out.json").read_text("utf-8"))
    assert found["periods"] == AROUND_A_HOLIDAY
    assert_allclose([row["mean"] for row in found["table"][::3]], [1, 3, 0], atol=0.05)


def test_the_summary_and_the_fan_name_the_periods():
    forecast = fitted(WEEKDAYS).forecast(periods=AROUND_A_HOLIDAY)
    assert forecast.summary().facts["Periods"] == ", ".join(AROUND_A_HOLIDAY)
    assert "1 to 3 are 2024-06-18 to 2024-06-24" in ndar.plots.fan(forecast).get_xlabel()


@pytest.mark.parametrize(
    ("frequency", "first"),
    [
        (pd.offsets.CustomBusinessDay(holidays=["2024-05-27", "2024-06-17"]), "2024-06-18"),
        (
            pd.offsets.CustomBusinessHour(start="08:00", end="12:00", weekmask="0111100"),
            "2024-06-18 08:00",
        ),
    ],
)
def test_a_frequency_with_holidays_is_followed_and_saved(frequency, first, tmp_path):
    past = pd.date_range("2024-03-01", "2024-06-14 11:00", freq=frequency)
    fit = fitted(past, season="weekday")
    fit.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        loaded = ndar.load(tmp_path / "fit.nc")
    assert fit.forecast().periods[0] == loaded.forecast().periods[0] == pd.Timestamp(first)


MONTHS = pd.date_range("2010", periods=120, freq="MS")


@pytest.mark.parametrize(
    ("periods", "cycle", "message"),
    [
        (MONTHS.delete(30), 12, 'before 2012-08-01.*season="month"'),
        (MONTHS.to_period().delete(30), 12, 'before 2012-08.*season="month"'),
        (TRADING_DAYS, 5, 'before 2023-12-26.*season="weekday"'),
        (pd.RangeIndex(100).delete(30), 4, "before 31"),
    ],
)
def test_absent_periods_shift_a_cycle_of_rows(periods, cycle, message):
    with pytest.warns(ndar.NDARWarning, match=message):
        ndar.NDAR(panel(periods), None, 0, 1, season=cycle)


def test_whole_absent_cycles_shift_nothing():
    bars = trading_hours("2024-06-15", None)
    ndar.NDAR(panel(bars[bars.normalize() != "2024-05-27"]), None, 0, 1, season=12)
    fit = fitted(WEEKDAYS, season=5)
    fit.forecast(periods=["2024-06-24"])
    with pytest.warns(ndar.NDARWarning, match="before 2024-06-18"):
        fit.forecast(periods=["2024-06-18"])


@pytest.mark.parametrize("rows", [slice(300, None), slice(0, 395), slice(152, 301)])
def test_unlabelled_rows_find_their_phase_by_their_values(rows):
    pattern = np.arange(420) % 7
    values = panel(pd.RangeIndex(420), pattern).to_numpy()
    with warnings.catch_warnings(action="ignore", category=ndar.NDARWarning):
        fit = ndar.NDAR(values[3:350], None, 0, 0, season=7).fit()
    wanted = (pattern[rows][-1] + np.arange(1, 8)) % 7
    assert_allclose(fit.apply(values[rows]).forecast(7).mean[0], wanted, atol=0.05)
    with pytest.warns(ndar.NDARWarning, match="repeats no rows"):
        fit.apply(values[350:])
