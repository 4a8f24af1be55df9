"""Periods and long tables as agencies write them. Every file here is invented."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.data.test_layouts import (
    DAYS,
    HOURS,
    MONTHS,
    NODES,
    QUARTERS,
    VALUES,
    YEARS,
    assert_panel,
    down,
    long,
    read,
)
from tests.remedies import advised, outcome

__all__ = ["read"]


def remedies(call):
    found, (refusal,) = outcome(call)
    assert found is None
    return advised(refusal)


@pytest.mark.parametrize(
    ("periods", "form"),
    [(MONTHS, "%Y%b"), (MONTHS, "%Y%B"), (MONTHS, "%Y.%b"), (DAYS, "%Y%b%d")],
)
def test_a_year_joined_to_its_month(read, periods, form):
    assert_panel(read(down(periods.strftime(form)[::-1], None, VALUES[::-1])), periods)


def test_labels_that_are_not_understood_still_run_forwards(read):
    labels = [f"{season} {year}" for year in YEARS[:7] for season in ("spring", "autumn")]
    with pytest.warns(ndar.NDARWarning, match="reversed if their years fall"):
        assert_panel(read(down(labels[::-1], "period", VALUES[::-1])), labels)
    model = ndar.NDAR(pd.DataFrame(VALUES - 50, labels)[::-1].diff(-1), None, 0, 0)
    assert list(model.data.index) == labels


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("%d.%m.%Y %H:%M - ", "%d.%m.%Y %H:%M"),
        ("%d/%m/%Y %H:%M:%S (CET) - ", "%d/%m/%Y %H:%M:%S (CET)"),
        ("%Y-%m-%d %H:%M \N{EN DASH} ", "%H:%M"),
        ("%Y-%m-%dT%H:%MZ/", "%Y-%m-%dT%H:%MZ"),
        ("%d %b %Y %H:%M to ", "%d %b %Y %H:%M"),
    ],
)
def test_an_interval_is_labelled_by_its_beginning(read, start, end):
    labels = HOURS.strftime(start) + (HOURS + pd.Timedelta(hours=1)).strftime(end)
    assert_panel(read(down(labels, "MTU (CET/CEST)")), HOURS)


def test_files_that_share_a_currency_are_named_after_themselves(read):
    files = {
        node: pd.DataFrame({"date": DAYS, "price": values, "currency": currency}).to_csv(
            index=False
        )
        for node, values, currency in zip(NODES, VALUES.T, ["EUR", "EUR", "GBP"], strict=True)
    }
    assert_panel(read(files), DAYS)


@pytest.mark.parametrize("kind", ["csv", "frame"])
@pytest.mark.parametrize(("periods", "count"), [(YEARS, 1), (list(range(1, 15)), 3)])
def test_a_long_table_is_not_read_as_wide(read, kind, periods, count):
    table = long(periods, "wave", "country", number=[900, 901, 902] * 14)
    table = table[["country", "number", "wave", "value"]].sort_values(["country", "wave"])
    call = (
        partial(read, table.to_csv(index=False))
        if kind == "csv"
        else partial(ndar.read_panel, table)
    )
    options = remedies(call)
    assert len(options) == count
    assert {"time": "wave"} in options
    assert_panel(call(time="wave"), periods)


def test_a_wide_table_of_counts_is_not_taken_for_a_long_one():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (14, 30)))
    assert ndar.read_panel(counts.add_prefix("n")).shape == (14, 30)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        (["Opnprc", "Clsprc"], ["Clsprc"]),
        (["pre_close", "close"], ["close"]),
        (["Close", "Adj Close"], ["Adj Close"]),
        (["VOL", "PRC"], ["PRC"]),
        (["height", "width"], ["height", "width"]),
    ],
)
def test_the_advised_value_is_the_likeliest_or_any(read, columns, advice):
    table = long(DAYS).assign(SHRCD=[10, 11, 11] * 14)
    table = table.assign(**{columns[0]: table["value"] + 1, columns[1]: table.pop("value")})
    call = partial(read, table.to_csv(index=False))
    assert remedies(call) == [{"value": name} for name in advice]
    assert_panel(call(value=advice[-1]), DAYS)


@pytest.mark.parametrize("labelled_periods", [False, True])
def test_sdmx_with_labels(read, labelled_periods):
    labels = [f"{day.year}-Q{day.quarter}" for day in QUARTERS]
    labels = [f"{each}: {each}" for each in labels] if labelled_periods else labels
    areas = ["AT: Austria", "BE: Belgium", "NA: Namibia, Republic of"]
    table = long(labels, "TIME_PERIOD: Time period", "REF_AREA: Reference area", areas)
    table = table.rename(columns={"value": "OBS_VALUE: Observation value"})
    table.insert(0, "DATAFLOW", "XX:DF_PRICES(1.0): Prices")
    table.insert(1, "FREQ: Frequency", "Q: Quarterly")
    table["UNIT_MULT: Multiplier"], table["OBS_STATUS: Status"] = "0: Units", "A: Normal value"
    assert_panel(read(table.to_csv(index=False)), QUARTERS)


def test_a_transform_that_leaves_nothing_is_refused_with_a_remedy(read):
    table = long(DAYS)
    table["date"] += pd.to_timedelta([16, 17, 18] * 14, "h")
    sparse = pd.DataFrame(VALUES, DAYS[:14], NODES).reindex(
        pd.date_range(DAYS[0], DAYS[-1], freq="12h")
    )
    for content in (table.to_csv(index=False), sparse.to_csv()):
        call = partial(read, content, transform="difference")
        (options,) = remedies(call)
        found = outcome(call, **options)[0]
        assert list(found.index) == list(DAYS[1:])
        assert_allclose(found, np.diff(VALUES, axis=0))
    with pytest.raises(ndar.NDARError, match="Every value is beyond 0.35"):
        read(down(DAYS), max_jump=0.35)


def test_a_value_column_without_values_is_refused(read):
    table = long(DAYS).assign(close=np.nan)
    with pytest.raises(ndar.NDARError, match="but no value"):
        read(table.to_csv(index=False), value="close")


def test_logarithms_of_nothing_but_gaps_are_refused():
    negative = pd.DataFrame(-np.abs(VALUES), DAYS[:14], NODES)
    with pytest.raises(ndar.NDARError, match="but no value"):
        ndar.read_panel(negative, transform="log", nonpositive="gap")


def test_a_name_typed_differently_in_a_long_table_is_one_node(read):
    table = long(DAYS)
    table.loc[3, "ticker"] = "at."
    with pytest.warns(ndar.NDARWarning, match="'at.' as 'AT'"):
        assert_panel(read(table.to_csv(index=False), time="Date"), DAYS)
    cased = ["BCPC", "BCpC", "NA"]
    assert_panel(read(long(DAYS, nodes=cased).to_csv(index=False)), DAYS, nodes=cased)
