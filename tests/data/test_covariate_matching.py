"""Covariates and cells meet the right periods, however both sides are written."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ndar_bayes as ndar

_generator = np.random.default_rng(0)
X = _generator.normal(size=120)
VALUES = X[:, None] + 0.1 * _generator.normal(size=(120, 3))
DAYS = pd.bdate_range("2024-01-01", periods=120, name="date")
DATA = pd.DataFrame(VALUES, DAYS, list("abc"))


def slope(data, exog, **options):
    return ndar.NDAR(data, None, 0, 0, exog=exog, **options).fit().params.iloc[0]


TRUE = slope(DATA, pd.Series(X, DAYS))


@given(st.permutations(range(120)))
def test_an_array_moves_with_the_rows(order):
    assert pytest.approx(1, abs=0.03) == TRUE
    assert slope(DATA.iloc[order], X[order]) == pytest.approx(TRUE)
    assert slope(DATA.iloc[order], np.tile(X[order, None], 3)) == pytest.approx(TRUE)


NEWEST_FIRST = DATA[::-1].reset_index()


@pytest.mark.parametrize(
    "data",
    [
        NEWEST_FIRST,
        NEWEST_FIRST.assign(date=np.arange(120)[::-1]).rename(columns={"date": "t"}),
        NEWEST_FIRST.set_index(NEWEST_FIRST["date"].dt.strftime("%d.%m.%Y")).drop(columns="date"),
    ],
    ids=["column of dates", "column of steps", "text"],
)
def test_what_has_the_rows_labels_moves_with_them(data):
    x = pd.Series(X[::-1], data.index, name="x")
    for exog in (x, x.to_frame(), list(x), pl.Series(X[::-1])):
        assert slope(data, exog) == pytest.approx(TRUE)
    cells = pd.DataFrame(True, data.index, list("abc"))
    cells.iloc[:20] = False
    model = ndar.NDAR(data, None, 0, 0, cells=cells)
    assert list(model.cells["a"]) == [True] * 100 + [False] * 20
    assert model.replace(cells=model.cells).cells.equals(model.cells)


def test_apply_and_replace_follow_the_rows_too():
    fit = ndar.NDAR(DATA, None, 0, 0, exog=X).fit()
    for data, exog in ((DATA[::-1], X[::-1]), (NEWEST_FIRST, pd.Series(X[::-1]))):
        assert_allclose(fit.apply(data, exog=exog).resid, fit.resid)
    with pytest.warns(ndar.NDARWarning, match="order of the rows that you gave"):
        replaced = ndar.NDAR(DATA[::-1], None, 0, 0).replace(exog=X[::-1])
    assert_allclose(replaced.fit().params, fit.params)


def dates(frequency, **options):
    return pd.date_range("1990-01-01", periods=120, freq=frequency, **options)


@pytest.mark.parametrize(
    ("periods", "labels"),
    [
        (dates("ME"), dates("MS")),
        (dates("BME"), dates("ME")),
        (dates("QE"), dates("QS")),
        (dates("YS"), dates("YE")),
        (dates("B") + pd.Timedelta(hours=16), dates("B")),
        (dates("B", tz="Asia/Tokyo"), dates("B", tz="America/New_York")),
        (dates("MS").to_period(), dates("ME")),
        (dates("QE"), dates("QS").to_period()),
        (dates("W-FRI").to_period(), dates("W-FRI")),
        (dates("B").to_period("D"), dates("B")),
    ],
)
def test_one_period_under_two_labels(periods, labels):
    data, x = DATA.set_axis(periods), pd.Series(X, labels)
    assert slope(data, x) == pytest.approx(TRUE)
    assert ndar.NDAR(data, None, 0, 0, cells=DATA.set_axis(labels) > 0).nobs == np.sum(VALUES > 0)
    fit = ndar.NDAR(data[:100], None, 0, 0, exog=x).fit()
    assert_allclose(fit.forecast(8, exog=x).mean["a"], fit.params.iloc[0] * X[100:108])


@pytest.mark.parametrize(
    ("periods", "labels"),
    [
        (dates("W-FRI"), dates("W-MON")),
        (dates("MS").to_period(), dates("D")),
        (dates("D"), dates("MS").to_period()),
        (dates("MS").to_period(), dates("QS").to_period()),
        (dates("QE"), dates("QS") + pd.DateOffset(months=1)),
        (dates("YE"), dates("YE").year),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_dates(periods, labels):
    with pytest.raises(
        ndar.NDARError, match=r"Its labels are 1990.*the periods are 1990"
    ) as refusal:
        slope(DATA.set_axis(periods), pd.Series(X, labels))
    assert "drop" not in str(refusal.value)


def steps_taken(periods, future, horizon):
    """Return the positions in `future` of the values that a forecast uses."""
    fit = ndar.NDAR(DATA.set_axis(periods), None, 0, 0, exog=X).fit()
    means = fit.forecast(horizon, exog=pd.Series(np.arange(len(future)), future)).mean["a"]
    return list((means / fit.params.iloc[0]).round().astype(int))


BARS = pd.DatetimeIndex(
    [day + pd.Timedelta(hours=hour) for day in DAYS[:40] for hour in (9, 10, 11)]
)


def test_future_values_follow_the_datas_calendar():
    assert DAYS[-1].day_name() == BARS[-1].day_name() == "Friday"
    assert steps_taken(DAYS, pd.date_range(DAYS[-1], periods=20), 7) == [3, 4, 5, 6, 7, 10, 11]
    assert steps_taken(BARS, pd.date_range(BARS[-1], periods=99, freq="h"), 4) == [70, 71, 72, 94]
    weeks, months = dates("W-FRI"), dates("ME")
    assert steps_taken(weeks, pd.date_range(weeks[-1], periods=30), 2) == [7, 14]
    assert steps_taken(months, pd.date_range(months[-1], periods=70), 2) == [31, 60]
    assert steps_taken(pd.Index(range(1900, 2020)), range(2010, 2030), 2) == [10, 11]
    assert steps_taken(pd.RangeIndex(120), range(2), 2) == [0, 1]


@pytest.mark.parametrize(
    ("periods", "future", "message"),
    [
        (DAYS, pd.bdate_range("2024-07-01", periods=3), r"lacks 10 coming periods.*2024-06-17"),
        (DAYS, pd.to_datetime(["2024-06-17", "2024-06-18", "2024-06-20"]), "lacks 1 coming period"),
        (dates("MS").to_period(), pd.period_range("2000-03", periods=3, freq="M"), "lacks 2"),
        (pd.Index(range(1900, 2020)), range(2030, 2033), "skips periods after 2019"),
    ],
)
def test_future_values_that_skip_periods_are_warned_of(periods, future, message):
    with pytest.warns(ndar.NDARWarning, match=message):
        assert steps_taken(periods, future, 3) == [0, 1, 2]


def test_past_values_are_no_future():
    with pytest.raises(ndar.NDARError, match=r"0 future values.*Its labels are 2024-01-01"):
        steps_taken(DAYS, DAYS[:3], 3)


@pytest.mark.parametrize("form", ["frame", "nullable", "shifted", "array", "csv", "parquet"])
def test_true_and_false_are_one_and_zero(form, tmp_path):
    flags = pd.get_dummies(DAYS.day_name()).set_axis(DAYS)[["Monday", "Friday"]]
    flags.to_csv(tmp_path / "flags.csv")
    flags.to_parquet(tmp_path / "flags.parquet")
    given = {
        "frame": flags,
        "nullable": flags.astype("boolean"),
        "shifted": flags.astype(object).shift().shift(-1),
        "array": {name: column.to_numpy() for name, column in flags.items()},
        "csv": tmp_path / "flags.csv",
        "parquet": tmp_path / "flags.parquet",
    }
    found, expected = (
        ndar.NDAR(DATA[:100], None, 0, 0, exog=each).fit()
        for each in (
            {name: each[:100] for name, each in given[form].items()}
            if form == "array"
            else given[form],
            flags.astype(float),
        )
    )
    assert found.params.equals(expected.params)
    assert found.forecast(5, exog=flags).mean.equals(expected.forecast(5, exog=1.0 * flags).mean)


def test_flags_by_node(tmp_path):
    flags = pd.Series([True, False, True], pd.Index(list("abc"), name="node"), name="large")
    flags.to_csv(tmp_path / "large.csv")
    assert slope(DATA, flags) == slope(DATA, tmp_path / "large.csv") == slope(DATA, 1.0 * flags)
