"""Times with a zone, and numbered weeks."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar

ZONES = ("Europe/Berlin", "America/Santiago", "Africa/Cairo", "America/Havana")


def panel(periods):
    values = np.random.default_rng(0).normal(size=(len(periods), 3)).round(3)
    return pd.DataFrame(values, periods, ["Ash", "Elm", "Yew"])


def hours(zone, start="2023-03-01", end="2023-11-20"):
    return pd.date_range(start, end, freq="h", tz="UTC", name="time").tz_convert(zone)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("form", ["parquet", "csv", "long"])
def test_hours_keep_their_local_clock_through_both_changes(zone, form, tmp_path):
    data, path = panel(hours(zone)), tmp_path / "data"
    if form == "parquet":
        data.to_parquet(path := path.with_suffix(".parquet"))
    elif form == "csv":
        data.to_csv(path := path.with_suffix(".csv"))
    else:
        path = data.rename_axis(columns="node").stack().rename("value").reset_index()
    found = ndar.read_panel(path)
    assert list(map(str, found.index)) == list(map(str, data.index))
    assert_allclose(found, data)


@pytest.mark.parametrize("zone", ZONES)
def test_zoned_hours_become_local_days(zone):
    data = panel(hours(zone))
    found = ndar.read_panel(data, calendar="daily")
    assert_allclose(found, data.groupby(data.index.date).last())


def test_offsets_without_a_repeated_hour_give_local_times(tmp_path):
    data = panel(hours("Europe/Berlin", end="2023-04-20"))
    data.to_csv(tmp_path / "data.csv")
    assert list(ndar.read_panel(tmp_path / "data.csv").index) == list(data.index.tz_localize(None))


def test_files_in_zones_with_one_clock_keep_it(tmp_path):
    data = panel(hours("Europe/Berlin", "2023-10-20"))
    data[["Ash"]].to_parquet(tmp_path / "Ash.parquet")
    data[["Elm"]].tz_convert("Europe/Paris").to_parquet(tmp_path / "Elm.parquet")
    assert list(map(str, ndar.read_panel(tmp_path).index)) == list(map(str, data.index))


def test_an_index_of_text_keeps_the_repeated_hour():
    data = panel(hours("Europe/Berlin", "2023-10-20"))
    assert ndar.NDAR(data.rename(index=str), None, 0, 1).data.index.hour.equals(data.index.hour)


@pytest.mark.parametrize("zone", ZONES)
def test_covariates_match_across_a_change_of_the_clocks(zone):
    times = hours(zone)
    x = pd.Series(np.random.default_rng(1).normal(size=len(times)), times)
    past = panel(times).add(2.0 * x, axis=0)[:-800]
    fit = ndar.NDAR(past, None, 0, 0, exog=x).fit()
    forecast = fit.forecast(800, exog=x.tz_convert("UTC"), simulations=100)
    assert_allclose(forecast.mean["Ash"], fit.params.iloc[0] * x[-800:])
    plain = past.tz_localize(None)
    found = ndar.NDAR(plain[~plain.index.duplicated()], None, 0, 0, exog=x).fit()
    assert found.params.iloc[0] == pytest.approx(2.0, abs=0.03)


MONDAYS = pd.date_range("2019-11-04", "2021-06-07", freq="W-MON")
ISO = [datetime.date.isocalendar(day)[:2] for day in MONDAYS]


@pytest.mark.parametrize(
    ("header", "form"), [("year_week", "{}-{:02d}"), ("period", "{}-{}"), ("year,week", "{},{}")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_numbered_weeks_are_their_mondays(header, form, order, tmp_path):
    data = panel(MONDAYS)
    rows = [
        f"{form.format(*week)},{a},{b},{c}"
        for week, (a, b, c) in zip(ISO, data.values, strict=True)
    ]
    (path := tmp_path / "weeks.csv").write_text(
        "\n".join([f"{header},Ash,Elm,Yew", *rows[::order]])
    )
    found = ndar.read_panel(path)
    assert list(found.index) == list(MONDAYS)
    assert_allclose(found, data)


def test_a_mistyped_month_does_not_turn_months_into_weeks():
    labels = list(pd.period_range("2018-01", periods=40, freq="M").astype(str))
    labels[5], labels[20] = "2018-16", "2019-19"
    with pytest.raises(ndar.NDARError, match=r"2018-16.*not a date"):
        ndar.NDAR(panel(labels), None, 0, 1)
