import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ndar_bayes as ndar
from ndar_bayes.support import limits

WIDE = (
    "date,000001,NA,Zürich\n2024-01-30,1010.5,20.25,3.5\n"
    "2024-01-31,1011.75,,3.25\n2024-02-01,1009.25,21.5,3.75\n"
)
DATES = ["2024-01-30", "2024-01-31", "2024-02-01"]
CLEAN = pd.DataFrame(
    {
        "000001": [1010.5, 1011.75, 1009.25],
        "NA": [20.25, np.nan, 21.5],
        "Zürich": [3.5, 3.25, 3.75],
    },
    pd.to_datetime(DATES).rename("date"),
)
HEAD, *ROWS = WIDE.splitlines(keepends=True)
LONG = CLEAN.melt(ignore_index=False, var_name="ticker", value_name="close").dropna().reset_index()


@pytest.fixture
def read(tmp_path):
    def function(content, name="panel.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ndar.read_panel(tmp_path / name, **options)

    return function


def assert_clean(panel, expected=CLEAN):
    assert list(panel.columns) == list(expected.columns)
    assert list(panel.index) == list(expected.index)
    assert_array_equal(panel, expected)


def dated(*dates):
    return HEAD + "".join(date + row[10:] for date, row in zip(dates, ROWS, strict=True))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"data/{name}.csv", content)
    return buffer.getvalue()


EUROPEAN = WIDE.replace(",", ";").replace(".", ",")
FORMS = {
    **{
        encoding: WIDE.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "gzip": gzip.compress(WIDE.encode()),
    "zip": zipped(prices=WIDE),
    "tabs": WIDE.replace(",", "\t"),
    "spaces": WIDE.replace(",,", ",NA,").replace(",", "  "),
    "old line ends": WIDE.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace(";10", ";1.0"),
    "thousands spaces": EUROPEAN.replace(";10", ";1\xa00"),
    "thousands commas": WIDE.replace("1010.5", '"1,010.5"').replace("1011.75", '"$1,011.75"'),
    "percent signs": WIDE.replace("3.5", "350%").replace("3.25", "325.0 %"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "titles": "Closing prices, daily\nExported:,2024-03-01\n\n" + WIDE,
    "padded title": "Closing prices,,,\n,,,\n" + WIDE,
    "group names": ",Banks,Banks,Cities\n" + WIDE,
    "empty rows": HEAD + "\n" + ",,,\n".join(ROWS) + ",,,\n\n",
    "trailing separator": WIDE.replace("\n", ",\n"),
    "footnote": WIDE + "\nSource: an exchange, 2024\n* provisional\n",
    "repeated header": HEAD + ROWS[0] + HEAD + ROWS[1] + ROWS[2],
    "repeated row": WIDE + ROWS[1],
    "descriptions and units": HEAD
    + "交易日期,平安银行,国民银行,苏黎世\n没有单位,元,元,元\n"
    + "".join(ROWS),
    "newest first": HEAD + "".join(ROWS[::-1]),
    "row numbers": CLEAN.reset_index().to_csv(),
    "dates last": CLEAN.assign(date=DATES).to_csv(index=False),
    "dates across": CLEAN.T.rename_axis("ticker").to_csv(),
    "protected zeros": WIDE.replace("000001", '="000001"'),
    "compact dates": dated("20240130", "20240131", "20240201"),
    "slashed dates": dated("2024/1/30", "2024/1/31", "2024/2/1"),
    "dotted dates": dated("30.01.2024", "31.01.2024", "01.02.2024"),
    "american dates": dated("1/30/24", "1/31/24", "2/1/24"),
    "named months": dated("30 Jan 2024", "31-Jan-24", '"February 1, 2024"'),
    "chinese dates": dated("2024年1月30日", "2024年1月31日", "2024年2月1日"),
    "serials": dated("45321", "45322", "45323"),
    "zones": dated(
        "2024-01-30 00:00:00+08:00", "2024-01-31 00:00:00+08:00", "2024-02-01 00:00:00+09:00"
    ),
    "utc": dated(*(f"{date}T00:00:00Z" for date in DATES)),
    **{
        f"gap {gap}": WIDE.replace(",,", f",{gap},")
        for gap in ("N/A", "#N/A", "--", " ", "NaN", "null")
    },
    "long": LONG.to_csv(index=False),
    "long with other names": LONG.set_axis(["Tag", "Titel", "Kurs"], axis=1).to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


def test_chinese_headers_in_gbk(read):
    panel = read("日期,平安银行,万科A\n2024/1/30,1.5,2\n2024/1/31,2.5,3\n".encode("gbk"))
    assert panel.to_dict("list") == {"平安银行": [1.5, 2.5], "万科A": [2, 3]}


def test_csmar(read):
    text = (
        "Stkcd,Trddt,Clsprc,Dretwd\n证券代码,交易日期,日收盘价,日个股回报率\n"
        "没有单位,没有单位,元/股,没有单位\n"
    )
    text += "000001,2024-01-30,9.5,0.01\n000001,2024-01-31,9.4,-0.02\n600000,2024-01-31,7,0.03\n"
    with pytest.raises(ndar.NDARError, match="Clsprc, Dretwd.*value="):
        read(text.encode("gbk"))
    panel = read(text.encode("gbk"), value="Dretwd")
    assert list(panel.columns) == ["000001", "600000"]
    assert_array_equal(panel, [[0.01, np.nan], [-0.02, 0.03]])


@pytest.mark.parametrize("by_ticker", [False, True])
def test_yfinance(read, tmp_path, by_ticker):
    frame = pd.concat(
        {"Close": CLEAN, "Volume": CLEAN * 7}, axis=1, names=["Price", "Ticker"]
    ).rename_axis("Date")
    frame = frame.swaplevel(axis=1) if by_ticker else frame
    with pytest.raises(ndar.NDARError, match="Close, Volume.*value="):
        read(frame.to_csv())
    assert_clean(read(frame.to_csv(), value="close"))
    assert_clean(read(frame.to_parquet(), "panel.parquet", value="Close"))


def test_workbooks(tmp_path):
    path, expected = tmp_path / "panel.xlsx", CLEAN * 0 + 1.234
    with pd.ExcelWriter(path) as book:
        CLEAN.to_excel(book, sheet_name="prices", startrow=2, startcol=1)
        book.sheets["prices"]["A1"] = "A title"
    assert_clean(ndar.read_panel(path))
    with pd.ExcelWriter(path, mode="a") as book:
        expected.to_excel(book, sheet_name="other")
    with pytest.raises(ndar.NDARError, match="prices, other.*sheet="):
        ndar.read_panel(path)
    assert_clean(ndar.read_panel(path, sheet="other"), expected)


def test_parquet_and_frames(read):
    for frame in (
        CLEAN,
        CLEAN.reset_index(),
        CLEAN.tz_localize("Asia/Shanghai"),
        LONG,
        LONG.set_index(["date", "ticker"]),
    ):
        assert_clean(read(frame.to_parquet(), "panel.parquet"))
        assert_clean(ndar.read_panel(frame))


def test_a_file_for_each_ticker(tmp_path, read):
    files = {
        name: column.dropna().to_frame("Close").assign(Volume=5).to_csv()
        for name, column in CLEAN.items()
    }
    (folder := tmp_path / "tickers").mkdir()
    for name, content in (files | {"README": "notes", "._NA": "\0"}).items():
        (folder / f"{name}.csv").write_text(content)
    assert_clean(ndar.read_panel(folder, value="Close"))
    assert_clean(read(zipped(**files), "tickers.zip", value="Close"))
    with pytest.raises(ndar.NDARError, match="000001.csv has several"):
        ndar.read_panel(folder)


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("step,a,b\n2,3,4\n1,1.5,2\n", [1, 2]),
        (",a,b\n0,1.5,2\n1,3,4\n", [0, 1]),
        ("year,a,b\n1999,1.5,2\n2000,3,4\n", [1999, 2000]),
        ("a,b\n1.5,2\n3,4\n", [0, 1]),
        (
            "year,month,a,b\n2020,1,1.5,2\n2020,2,3,4\n",
            list(pd.to_datetime(["2020-01", "2020-02"])),
        ),
        ("quarter,a,b\n2020Q2,3,4\n2020Q1,1.5,2\n", list(pd.to_datetime(["2020-01", "2020-04"]))),
    ],
)
def test_periods_that_are_not_days(read, text, index):
    assert_clean(read(text), pd.DataFrame({"a": [1.5, 3], "b": [2, 4]}, index))


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (
            dated("01/02/2024", "02/02/2024", "03/02/2024"),
            "swapped.*row 2.*dayfirst",
            {"dayfirst": True},
        ),
        (
            WIDE + ROWS[0].replace("3.5", "9"),
            "repeated dates.*2024-01-30.*duplicates",
            {"duplicates": "first"},
        ),
        (LONG.assign(volume=1).to_csv(index=False), "close, volume.*value=", {"value": "close"}),
        (WIDE.replace(",,", ",halted,"), "'halted' in row 3, column NA", {"gaps": ["halted"]}),
        (WIDE.replace(",,", ",#DIV/0!,"), "'#DIV/0!' in row 3, column NA", {"gaps": "#DIV/0!"}),
        (
            "date;a\n2024-01-30;1.234\n2024-01-31;987\n2024-02-01;5\n",
            "thousands.*decimal=",
            {"decimal": ","},
        ),
        (
            WIDE.replace("Zürich", "トヨタ自動車").encode("cp932"),
            "encoding=",
            {"encoding": "cp932"},
        ),
    ],
)
def test_what_is_ambiguous_is_refused_and_an_option_settles_it(read, content, message, option):
    with pytest.raises(ndar.NDARError, match=message):
        read(content)
    assert len(read(content, **option)) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,Open,High,Low,Close\n2020-01-01,1,2,1,2\n", "Open, High, Low, Close.*value="),
        (HEAD, "no rows of data"),
        ("".join(ROWS), "no header"),
        (WIDE.replace("Zürich", "NA"), "Duplicate labels.*NA"),
        (WIDE.replace("1011.75", "1,011.75"), "Row 3.*more cells"),
        (WIDE.replace("20.25", '"20,25"'), "'20,25' in row 2.*decimal mark"),
        (WIDE.replace("20.25", "inf"), "'inf' in row 2"),
        (WIDE.replace("20.25", '"20.25'), "row 2.*quotation"),
        (WIDE.replace("2024-01-31", "2024-02-31"), "'2024-02-31' in row 3.*not a date"),
        (WIDE.replace("2024-01-31", "Wednesday"), "Row 3.*'Wednesday'"),
        (WIDE.replace("2024-01-30", "Tuesday"), "Row 2.*'Tuesday'"),
        (dated("13/01/2024", "01/14/2024", "15/01/2024"), "two orders"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], "cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PAR1\0\0", "as Parquet"),
        (b"\xd0\xcf\x11\xe0\0\0", "workbook"),
        ("<!doctype html><html>", "web page"),
    ],
)
def test_broken_files_are_refused_with_the_place(read, content, message):
    with pytest.raises(ndar.NDARError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [(WIDE + "Total,1,2,3\n", "totals"), (CLEAN.assign(remark="ok").to_csv(), "no number: remark")],
)
def test_what_is_left_out_is_said(read, content, message):
    with pytest.warns(ndar.NDARWarning, match=message):
        assert_clean(read(content))


def test_transforms(read):
    assert_allclose(read(WIDE, transform="log-return"), np.log(CLEAN).diff()[1:], rtol=1e-10)
    assert_allclose(
        read(WIDE, transform="simple-return")["Zürich"], [3.25 / 3.5 - 1, 3.75 / 3.25 - 1]
    )
    assert_array_equal(read(FORMS["newest first"], transform="difference")["000001"], [1.25, -2.5])
    assert_array_equal(read(WIDE, transform="difference", max_jump=2)["000001"], [1.25, np.nan])
    with pytest.raises(ndar.NDARError, match="Zürich is 0 in period 2024-01-31"):
        read(WIDE.replace("3.25", "0"), transform="log-return")


@given(
    values=st.lists(st.floats(-1e12, 1e12) | st.just(np.nan), min_size=8, max_size=8),
    names=st.lists(
        st.sampled_from(["007", "NA", "a,b", 'x"y', "1e5", "贵州", "null", "ID", "T"]),
        min_size=2,
        max_size=2,
        unique=True,
    ),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_what_pandas_writes_comes_back(tmp_path_factory, values, names, style):
    frame = pd.DataFrame(
        np.reshape([*values, 0.5, 0.25], (5, 2)), pd.date_range("2024-01-01", periods=5), names
    )
    path = tmp_path_factory.mktemp("round") / "panel.csv"
    frame.to_csv(path, sep=style[0], decimal=style[1])
    assert_clean(ndar.read_panel(path), frame)


def test_unpacked_size_is_refused_before_the_memory_is_taken(read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes", (10**7, "bytes, unpacked", ""))
    large = b"1,2\n" * 25_000_000
    for content in (gzip.compress(large, 1), zipped(prices=large)):
        tracemalloc.start()
        with pytest.raises(ndar.NDARError, match="over the limit"):
            read(content)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < len(large) / 4


def test_other_limits(model):
    scattered = pd.DataFrame(
        {
            "date": pd.date_range("1950", periods=20_000),
            "ticker": np.arange(20_000).astype(str),
            "v": 1.0,
        }
    )
    for call in (
        lambda: ndar.read_panel(scattered),
        lambda: ndar.NDAR(np.broadcast_to(1.0, (10**5, 10**5)), None, 0),
        lambda: model.replace(q=10**9),
        lambda: model.sample(10**9),
        lambda: ndar.select_order(model.data, model.network, 100),
        lambda: ndar.Network.from_groups(dict.fromkeys(range(20_000), "all")),
        lambda: ndar.Network.random(10**9),
        lambda: ndar.simulate(model.network, {"omega": 1}, 10**9),
    ):
        with pytest.raises(ndar.NDARError, match="over the limit"):
            call()


def test_invisible_differences_do_not_split_a_node(read):
    text = "date,ticker,close\n2024-01-30,Zürich AG,1.5\n2024-01-31,Zu\u0308rich\xa0AG\u200b,2.5\n"
    assert read(text).to_dict("list") == {"Zürich AG": [1.5, 2.5]}


def test_doubtful_encodings_are_never_silent(read):
    for name, encoding in (
        ("삼성전자", "cp949"),
        ("현대모비스", "cp949"),
        ("Сбербанк ап", "cp1251"),
        ("ГАЗПРОМ НОРНИКЕЛЬ", "cp1251"),
        ("ВТБ", "cp1251"),
        ("贵州茅台", "gbk"),
    ):
        with pytest.warns(ndar.NDARWarning, match="If that is wrong, give encoding="):
            assert read(WIDE.replace("Zürich", name).encode(encoding)).columns[2] == name
    with pytest.raises(ndar.NDARError, match="row 5 has a byte"):
        read(WIDE.replace("Zürich", "Société Générale").encode() + b"# \xe9\n")


def test_a_numeric_code_is_a_gap_however_it_is_stored(read):
    assert_clean(read(WIDE.replace(",,", ",-999.0,"), gaps=[-999]))
    assert_clean(ndar.read_panel(CLEAN.fillna(-999), gaps=["-999"]))
