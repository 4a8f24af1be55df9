"""Panels as vendors and statistical offices lay them out. Every file here is invented."""

import io
import shlex
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ndar_bayes as ndar
from ndar_bayes.cli import _spell, estimating, main
from ndar_bayes.support.advice import Advice
from tests.remedies import advised, outcome

VALUES = np.round(50 + np.random.default_rng(0).normal(size=(14, 3)).cumsum(axis=0), 2)
NODES = ["AT", "BE", "NA"]
MONTHS = pd.date_range("1999-06-01", periods=14, freq="MS")
DAYS = pd.bdate_range("2024-01-10", periods=14)
QUARTERS = pd.date_range("1966-01-01", periods=14, freq="QS")
HOURS = pd.date_range("2024-01-12 20:00", periods=14, freq="h")
YEARS = list(range(1995, 2009))


def down(labels, name="date", values=VALUES, **options):
    return pd.DataFrame(values, pd.Index(labels, name=name), NODES).to_csv(**options)


def across(labels, values=VALUES, **ids):
    frame = pd.DataFrame(values.T, columns=labels)
    return pd.concat([pd.DataFrame(ids or {"geo": NODES}), frame], axis=1).to_csv(index=False)


def long(labels, name="date", node="ticker", nodes=NODES, values=VALUES, **more):
    frame = pd.DataFrame(values, pd.Index(labels, name=name), pd.Index(nodes, name=node))
    return frame.stack().rename("value").reset_index().assign(**more)


def pairs(*head):
    """Give each series its own dates; the second starts late and the third ends early."""
    series = [(DAYS[rows], VALUES[rows, at]) for at, rows in enumerate(np.s_[:12, 2:, :9])]
    frames = [
        pd.DataFrame({"d": days.strftime("%Y-%m-%d"), "v": values}) for days, values in series
    ]
    return "\n".join(head) + "\n" + pd.concat(frames, axis=1).to_csv(header=False, index=False)


RAGGED = VALUES.copy()
RAGGED[12:, 0] = RAGGED[:2, 1] = RAGGED[9:, 2] = np.nan
YEAR_MONTHS = list(MONTHS.strftime("%Y%m").astype(int))
STACKED = (
    f"Returns of 3 portfolios\n\n  By size\n{down(YEAR_MONTHS, None)}\n  Equal\n"
    f"{down(YEAR_MONTHS, None, VALUES + 1)}\n  Annual\n{down(YEARS, None)}\nCopyright 2024 nobody\n"
)
WIDE = down(DAYS)
HEAD, BODY = WIDE.split("\n", 1)
FLAGGED = across(YEARS, **{"unit,geo\\time": [f"PC,{node}" for node in NODES]}).replace('"', "")
FLAGGED = "\n".join(
    "\t".join([",".join(cells[:2]), f"{cells[2]} ", *cells[3:-1], cells[-1] + " ep" * bool(at)])
    for at, cells in enumerate(line.split(",") for line in FLAGGED.split())
)


@pytest.fixture
def read(tmp_path):
    def function(content, name="panel.csv", **options):
        if isinstance(content, dict):
            (tmp_path / "folder").mkdir(exist_ok=True)
            for stem, text in content.items():
                (tmp_path / "folder" / f"{stem}.csv").write_text(text)
            return ndar.read_panel(tmp_path / "folder", **options)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ndar.read_panel(tmp_path / name, **options)

    return function


def assert_panel(found, periods, values=VALUES, nodes=NODES):
    assert list(found.columns) == list(nodes)
    assert list(found.index) == list(periods)
    assert_array_equal(found, values)


def by_node(labels, name="time"):
    return {
        node: pd.Series(VALUES[:, at], pd.Index(each, name=name), name="Close").to_csv()
        for at, (node, each) in enumerate(zip(NODES, labels, strict=True))
    }


QUIET = {
    "two-digit years": (down(QUARTERS.strftime("%d-%b-%y")), QUARTERS),
    "quarters, newest first": (
        down([f"Q{day.quarter} {day.year}" for day in QUARTERS][::-1], "Quarter", VALUES[::-1]),
        QUARTERS,
    ),
    "short quarters": (down([f"{day.quarter}Q{day:%y}" for day in QUARTERS]), QUARTERS),
    "Apr-20, newest first": (down(MONTHS.strftime("%b-%y")[::-1], "", VALUES[::-1]), MONTHS),
    "month over year": (down(MONTHS.strftime("%m/%Y")), MONTHS),
    "first of the month": (down([f"{day.month}/1/{day.year}" for day in QUARTERS]), QUARTERS),
    "weekdays": (down(DAYS.strftime("%A, %B %d, %Y")), DAYS),
    "fiscal years": (down([f"FY{year}" for year in YEARS][::-1], "", VALUES[::-1]), YEARS),
    "school years": (down([f"{year}/{(year + 1) % 100:02}" for year in YEARS], "year"), YEARS),
    "decimal years": (down(1990 + np.arange(14) / 4, "time"), 1990 + np.arange(14) / 4),
    "unnamed decimal years": (
        down(1990 + np.arange(14) / 4, None, sep=";", decimal=","),
        1990 + np.arange(14) / 4,
    ),
    "X1990": (across([f"X{year}" for year in YEARS]), YEARS),
    "R's dates": (across(DAYS.strftime("X%Y.%m.%d")), DAYS),
    "2018 [YR2018]": (
        across([f"{year} [YR{year}]" for year in YEARS], series="GDP", geo=NODES),
        YEARS,
    ),
    "date and clock": (
        down(HOURS.strftime("%m/%d/%Y|%I:%M %p"), "Date|Time").replace("|", ","),
        HOURS + pd.Timedelta(0),
    ),
    "clock as a number": (
        down(HOURS.strftime("%Y%m%d|%H%M%S"), "<DATE>|<TIME>").replace("|", ","),
        HOURS,
    ),
    "year and quarter": (
        down([f"{day.year}|{day.quarter}" for day in QUARTERS], "year|quarter").replace("|", ","),
        QUARTERS,
    ),
    **{
        f"epoch in {unit}": (down(HOURS.as_unit(unit).astype("int64"), "open_time"), HOURS)
        for unit in ("s", "ms", "us", "ns")
    },
    "epoch units by file": (
        by_node([DAYS.as_unit(unit).astype("int64") for unit in ("s", "ms", "us")]),
        DAYS,
    ),
    "zones by file": (
        by_node(
            [HOURS.tz_localize("UTC").tz_convert(zone) for zone in ("UTC", "Asia/Tokyo", "EST")]
        ),
        HOURS,
    ),
    "closing hours by file": (
        by_node([DAYS + pd.Timedelta(hours=hour) for hour in (15, 16, 17)]),
        DAYS,
    ),
    "pages": (WIDE.replace("2024-01-19", f"\nPage 2\n{HEAD}\n2024-01-19"), DAYS),
    "a date of the update": (
        long(YEARS, "TIME_PERIOD", "geo", updated="2024-06-19", flag="").to_csv(index=False),
        YEARS,
    ),
    "long files joined": (
        "".join(part.to_csv(index=False) for _, part in long(DAYS).groupby("ticker")),
        DAYS,
    ),
}
WARNED = {
    "flags": (FLAGGED, YEARS, "status flags"),
    "codes": (f"{HEAD}\nTransform:,5,2,5\n{BODY}", DAYS, "row 2 .*'Transform:'.* codes"),
    "failed series": (
        "Name,AT,BE,NA,#ERROR,#ERROR\nCode,A(P),B(P),C(P),,\n"
        + BODY.replace("\n", ",$$ER: E100,$$ER: E100\n", 1)
        .replace("\n2024", ",,\n2024")
        .replace("E100,,", "E100")
        .rstrip()
        + ",,\n",
        DAYS,
        "2 columns .* failed",
    ),
    "an id beside the names": (across(YEARS, name=NODES, fips=[1, 4, 5]), YEARS, "fips"),
    "a second column of dates": (
        pd.DataFrame(VALUES, DAYS, NODES).assign(day=DAYS.strftime("%Y%m%d")).to_csv(),
        DAYS,
        "like times.*day",
    ),
    "a fraction of the year": (
        pd.DataFrame(VALUES, MONTHS, NODES).assign(x=1999 + np.arange(14) / 12).to_csv(),
        MONTHS,
        "like times.*x",
    ),
    "labels": (
        down([f"wave {letter}" for letter in "nmlkjihgfedcba"], "survey"),
        [f"wave {letter}" for letter in "nmlkjihgfedcba"],
        "file's order",
    ),
    "days of a month": (
        down(labels := pd.bdate_range("2024-01-23", periods=14).strftime("%b-%d")),
        labels,
        "file's order",
    ),
    "R's table": (down(DAYS, None, sep=" ").lstrip('" '), DAYS, "one name too few"),
    "disorder": (
        down(DAYS[order := [1, 0, *range(2, 14)]], values=VALUES[order]),
        DAYS,
        "out of order",
    ),
    "a mistyped year": (
        WIDE.replace("2024-01-29", "2204-01-29"),
        [*DAYS[:-1], pd.Timestamp("2204-01-29")],
        "jump from",
    ),
}
TWO_UNITS = pd.concat(
    [
        long(YEARS, "year", "geo", unit="PC"),
        long(YEARS, "year", "geo", values=VALUES + 1, unit="EUR"),
    ]
)
# For each refusal or warning: the file, a part of the message, and the periods that its remedy gives.
REMEDIED = {
    "stacked tables": (STACKED, "several tables.*'By size'.*'Equal'.*'Annual'", YEAR_MONTHS),
    "months, then years": (
        down([*YEAR_MONTHS, *YEARS], "", np.vstack([VALUES] * 2)),
        "months.*years",
        YEAR_MONTHS,
    ),
    "years beside quarters": (
        across([*YEARS, *QUARTERS.to_period()], np.vstack([VALUES] * 2)),
        "years.*quarters",
        YEARS,
    ),
    "a title and no new header": (
        f"{WIDE}Volumes\n{down(DAYS, values=VALUES + 1, header=False)}",
        "'Volumes'",
        DAYS,
    ),
    "aligned text": (
        STACKED.replace(",", "   ").replace("By size", "Sorted by their size"),
        "several tables",
        YEAR_MONTHS,
    ),
    "two variables across": (
        across(
            [f"{name}{year}" for name in ("gdp", "pop") for year in YEARS], np.vstack([VALUES] * 2)
        ),
        "gdp, pop",
        YEARS,
    ),
    "two variables down": (
        across(YEARS, np.hstack([VALUES, VALUES + 1]), geo=NODES * 2, unit=[*"aaabbb"]),
        "repeated nodes",
        YEARS,
    ),
    "two units, long": (
        TWO_UNITS.rename(columns={"geo": "ticker"}).to_csv(index=False),
        "where=",
        YEARS,
    ),
    "two units, unnamed": (TWO_UNITS.to_csv(index=False), "node=.*where=", YEARS),
    "two ids": (
        long(YEARS, "year", "geo", iso=["a", "b", "c"] * 14).to_csv(index=False),
        "geo, iso",
        YEARS,
    ),
    "a stray row": (
        WIDE.replace("2024-01-19", "Subtotal,1.5,2.5,3.5\n2024-01-19"),
        "'Subtotal'",
        DAYS,
    ),
    "a stray year": (
        down([*MONTHS.strftime("%Y-%m"), 2000], "", VALUES[[*range(14), 0]]),
        "'2000'",
        MONTHS,
    ),
    "a slip": (WIDE + "2024-01-29,1,2,3\n", "repeated dates", DAYS),
    "letters": (WIDE + "2024-01-29,B,C,B\n", "text where a number belongs", DAYS),
    "a code": (WIDE + "2024-01-29,-99.99,-99.99,-99.99\n", "repeated dates", DAYS),
    "fields side by side": (
        "AT,,,BE,,,NA,,\n"
        + "Date,Close,Volume," * 3
        + "\n"
        + "".join(
            "".join(f"{day:%Y-%m-%d},{value},7," for value in row) + "\n"
            for day, row in zip(DAYS, VALUES, strict=True)
        ),
        "Close, Volume",
        DAYS,
    ),
}


@pytest.mark.parametrize("case", QUIET)
def test_what_is_plain_is_read_without_a_word(read, case):
    content, periods = QUIET[case]
    assert_panel(read(content), periods)


@pytest.mark.parametrize("case", WARNED)
def test_what_is_left_out_or_assumed_is_warned_of(read, case):
    content, periods, message = WARNED[case]
    with pytest.warns(ndar.NDARWarning, match=message):
        found = read(content)
    assert_panel(found, periods)
    assert not ndar.check_data(found.diff()).passed


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("case", REMEDIED)
def test_a_refusals_remedy_works_in_python_and_as_flags(read, tmp_path, capsys, case):
    content, message, periods = REMEDIED[case]
    with pytest.raises(ndar.NDARError, match=message) as refusal:
        read(content)
    first, *others = advised(refusal.value.args[0])
    assert_panel(read(content, **first), periods)
    assert all(read(content, **options).shape == VALUES.shape for options in others)
    flags = " ".join(_spell(estimating.check, Advice(*each)) for each in first.items())
    main(["check", str(tmp_path / "panel.csv"), *shlex.split(flags)])
    assert "3 nodes, 14 periods" in capsys.readouterr().out


@pytest.mark.parametrize(
    "head",
    [
        ["Date,AT,Date,BE,Date,NA"],
        ["AT,,BE,,NA,"],
        ["AT,,BE,,NA,", "Date,PX_LAST," * 2 + "Date,PX_LAST"],
        [",AT,,BE,,NA", "Dates,Close," * 2 + "Dates,Close"],
    ],
)
def test_each_series_has_its_own_dates(read, head):
    assert_panel(read(pairs(*head)), DAYS, RAGGED)


def test_the_dates_may_follow_their_series(read):
    table = pd.read_csv(io.StringIO(pairs("Date,AT,Date,BE,Date,NA"))).iloc[:, [1, 0, 3, 2, 5, 4]]
    assert_panel(read(table.to_csv(index=False)), DAYS, RAGGED)


def test_typed_tables_have_the_same_layouts(read):
    assert_panel(
        ndar.read_panel(pd.read_csv(io.StringIO(pairs("Date,AT,Date,BE,Date,NA")))), DAYS, RAGGED
    )
    assert_panel(ndar.read_panel(pd.DataFrame(VALUES.T, NODES, YEARS)), YEARS)
    frame = long(np.array(YEARS, "float32"), "year", "district", [301, 302, 417])
    frame.to_stata(buffer := io.BytesIO())
    assert_panel(read(buffer.getvalue(), "panel.dta"), YEARS, nodes=[301, 302, 417])
    with pytest.raises(ndar.NDARError, match="as Stata"):
        read(buffer.getvalue()[:150], "panel.dta")


def test_a_numeric_id_names_the_nodes_and_a_permanent_one_prevails(read):
    codes = ["301", "302", "417"]
    assert_panel(
        read(long(YEARS, "year", "district", codes).to_csv(index=False)), YEARS, nodes=codes
    )
    table = long(DAYS, node="PERMNO", nodes=codes, TICKER=NODES * 14)
    assert_panel(read(table.to_csv(index=False)), DAYS)
    table.loc[39:, "TICKER"] = ["BE", "X", "NA"]
    with pytest.warns(ndar.NDARWarning, match="named by PERMNO, since TICKER changes"):
        assert_panel(read(table.to_csv(index=False)), DAYS, nodes=codes)


def test_the_options_overrule_every_guess(read):
    assert_panel(read(STACKED, table=2), YEAR_MONTHS, VALUES + 1)
    assert_panel(read(STACKED, table=3), YEARS)
    assert_panel(read(BODY, header=False), DAYS, nodes="234")
    assert_panel(read(f"date,a,b,c\n{WIDE}", header=2), DAYS)
    assert_panel(read(f'"1,2\n2020-01-01,1,2,3\n{WIDE}', skip=2), DAYS)
    assert_panel(read(WIDE, columns=["NA", "AT"]), DAYS, VALUES[:, [0, 2]], ["AT", "NA"])
    assert_panel(read(across(range(1, 15)), across=True), range(1, 15))
    assert_panel(read(across(YEARS, name=[*"abc"], code=NODES), node="code"), YEARS)
    codes = pd.DataFrame(VALUES, columns=["2001", "2002", "2003"]).to_csv()
    assert_panel(read(codes, across=False), range(14), nodes=["2001", "2002", "2003"])
    for options in (
        {"header": 0},
        {"header": 40},
        {"table": 2},
        {"columns": ["x"]},
        {"where": {"AT": 0}},
    ):
        with pytest.raises(ndar.NDARError):
            read(WIDE, **options)


def test_bars_without_a_header_get_their_closing_column(read):
    times = DAYS.as_unit("ms").astype("int64")
    files = {
        node: pd.DataFrame(np.add.outer(close, [0.1, 1, -1, 0]), times)
        .assign(end=times + 999)
        .to_csv(header=False)
        for node, close in zip(NODES, VALUES.T, strict=True)
    }
    (options,) = advised(outcome(partial(read, files))[1][0])
    assert_panel(read(files, **options), DAYS)


def test_codes_for_missing_values_are_found_in_files_and_in_memory(read):
    returns = np.diff(VALUES, axis=0)
    returns[:3, 1] = np.nan
    content = down(DAYS[1:], values=np.nan_to_num(returns, nan=-99.99))
    found, (warning,) = outcome(partial(read, content))
    assert_array_equal(read(content, **advised(warning)[0]), read(down(DAYS[1:], values=returns)))
    assert "-99.99" in ndar.check_data(found.to_numpy()).table.loc["codes", "message"]
    assert read(down(DAYS, values=np.minimum(VALUES + 50, 99.99))).max(axis=None) == 99.99


def test_error_cells_of_a_workbook_are_refused_as_in_a_csv(read):
    frame = pd.DataFrame(VALUES, DAYS, NODES).astype(object)
    frame.iloc[3, 1], frame.iloc[5, 2] = "#DIV/0!", "#N/A"
    frame.to_excel(buffer := io.BytesIO(), startcol=26)
    with pytest.raises(ndar.NDARError, match="'#DIV/0!' in row 5, column BE"):
        read(buffer.getvalue(), "panel.xlsx")
    assert read(buffer.getvalue(), "panel.xlsx", gaps=["#DIV/0!"]).isna().sum().tolist() == [
        0,
        1,
        1,
    ]


def test_error_cells_of_an_open_document_too(read):
    def row(*cells):
        return "<table:table-row>" + "".join(cells) + "</table:table-row>"

    def cell(kind, text):
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    word, number = (
        partial(cell, 'office:value-type="string"'),
        cell('office:value-type="float" office:value="1.5"', 1.5),
    )
    error = cell(
        'office:value-type="string" office:string-value="" calcext:value-type="error"', "#DIV/0!"
    )
    rows = row(*map(word, ["date", "a", "b"])) + row(word("2024-01-30"), error, number)
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="a">{rows}'
            f"{row(word('2024-01-31'), number, number)}</table:table></office:document-content>",
        )
    with pytest.raises(ndar.NDARError, match="'#DIV/0!' in row 2, column a"):
        read(buffer.getvalue(), "panel.ods")


def test_prices_at_or_below_zero(read):
    prices = VALUES.copy()
    prices[4, 0] *= -1
    refusal = outcome(partial(read, down(DAYS, values=prices), transform="log-return"))[1][0]
    as_gap, absolute = (
        read(down(DAYS, values=prices), transform="log-return", **each) for each in advised(refusal)
    )
    assert_allclose(absolute, np.diff(np.log(VALUES), axis=0))
    assert list(as_gap.index[as_gap["AT"].isna()]) == list(DAYS[4:6])
    with pytest.raises(ndar.NDARError, match="returns already"):
        read(down(DAYS[1:], values=np.diff(VALUES, axis=0)), transform="log-return")


@pytest.mark.parametrize("transform", ["difference", None])
def test_padded_weekends_are_warned_of_and_dropped(read, transform):
    padded = pd.DataFrame(VALUES, DAYS, NODES).asfreq("D").ffill()
    call = partial(read, (padded if transform else padded.diff()[1:]).to_csv(), transform=transform)
    (warning,) = outcome(call)[1]
    assert "In 6 of" in warning
    assert_allclose(call(**advised(warning)[0]), np.diff(VALUES, axis=0))


@pytest.mark.parametrize("fill", [False, True])
def test_a_stock_beside_a_coin(read, fill):
    frame = pd.DataFrame(VALUES, DAYS, NODES).asfreq("D")
    frame = (frame.ffill() if fill else frame).assign(coin=np.arange(20.0) ** 2)
    call = partial(read, frame.to_csv(), transform="difference")
    (warning,) = outcome(call)[1]
    common, own = (call(**options) for options in advised(warning))
    assert_allclose(common[NODES], np.diff(VALUES, axis=0))
    assert_allclose(common["coin"], frame["coin"][DAYS].diff()[1:])
    assert_allclose(own[NODES].dropna(), common[NODES])
    assert_allclose(own["coin"], frame["coin"].diff()[1:])


def test_the_check_and_the_report_say_how_a_file_was_understood(tmp_path, capsys):
    (tmp_path / "panel.csv").write_text(STACKED)
    (tmp_path / "links.csv").write_text("source,target\nAT,BE\nBE,NA\nNA,AT\n")
    main(f"check {tmp_path}/panel.csv --table 2 --demean -n {tmp_path}/links.csv".split())
    printed = " ".join(capsys.readouterr().out.split())
    for words in (
        "Of 3 tables",
        "header in row 21, and data in rows 22 to 35",
        "links.csv is read as edges",
    ):
        assert words in printed


def test_a_model_file_from_notepad_opens(tmp_path):
    (tmp_path / "model.toml").write_text(
        'description = "Zürich"\r\nq = 3\r\n', "utf-16", newline=""
    )
    assert ndar.read_model(tmp_path / "model.toml").options == {"q": 3}


LABELS = {
    "days": (DAYS, ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y", "X%Y.%m.%d"]),
    "months": (MONTHS, ["%Y-%m", "%b-%y", "%YM%m", "%Y%m", "%B %Y", "%d/%m/%Y"]),
    "years": (pd.date_range("1961", periods=14, freq="YS"), ["%Y", "X%Y", "%Y [YR%Y]", "12/31/%y"]),
}


@st.composite
def files(draw):
    """Return a panel's values and nodes, and a file of it in a random layout."""
    periods, forms = LABELS[draw(st.sampled_from(list(LABELS)))]
    size, separator = draw(st.integers(4, 14)), draw(st.sampled_from(",;\t"))
    names = st.sampled_from(["NA", "007", "a b", "2330", "Öl", "X1", "BRK.B", "T", "May", "600000"])
    nodes = draw(st.lists(names, min_size=2, max_size=4, unique=True))
    generator = np.random.default_rng(draw(st.integers(0, 99)))
    values = np.round(
        generator.normal(
            *draw(st.sampled_from([(0, 2), (2000, 9), (45000, 99)])), (size, len(nodes))
        ),
        draw(st.sampled_from([0, 2])),
    )
    values[1:][generator.random(values[1:].shape) < draw(st.sampled_from([0, 0.1]))] = np.nan
    labels = pd.Index(
        periods[:size].strftime(draw(st.sampled_from(forms))),
        name=draw(st.sampled_from(["date", "when", None])),
    )
    frame = pd.DataFrame(values, labels, nodes)[:: draw(st.sampled_from([1, -1]))]
    shape = draw(st.sampled_from(["down", "across", "long", "pairs"]))
    corner = draw(st.sampled_from(["ticker", "unit"] + [None] * (shape == "across")))
    gap = draw(st.sampled_from(["", "NA", ":"]))

    def written(table):
        if shape == "across":
            table = table.T.rename_axis(corner)
        elif shape == "long":
            table = table.melt(ignore_index=False, var_name=corner)
        elif shape == "pairs":
            table = pd.concat([table[node].reset_index() for node in nodes], axis=1)
        style = {"sep": separator, "decimal": "," if separator == ";" else ".", "na_rep": gap}
        return table.to_csv(index=shape != "pairs", float_format="%.10g", **style)

    before = draw(st.sampled_from(["", "A title\n\n", "Exported 2024-03-01\nIn percent\n"]))
    after = draw(st.sampled_from(["", "", "\nSource: nobody\n", "\nAgain\n" + written(frame + 1)]))
    return values, nodes, before + written(frame) + after


@pytest.mark.usefixtures("quiet")
@settings(max_examples=400)
@given(files())
def test_any_layout_gives_the_panel_or_is_refused(read, case):
    values, nodes, text = case
    if (found := outcome(partial(read, text))[0]) is not None:
        assert list(found.columns) == nodes
        assert_array_equal(found, values)
