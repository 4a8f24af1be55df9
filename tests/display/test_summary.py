import csv
import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ndar_bayes as ndar
from ndar_bayes.display import text
from tests.display.latex import compile_tables
from tests.reference import AWKWARD


def summary_of(names):
    table = pd.DataFrame({names[0]: -1.5, names[1]: names}, pd.Index(names, name=names[-1]))
    return ndar.Summary(names[0], table, {names[1]: names[-1]}, names)


class Reader(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_html():
    page = Reader(summary_of(AWKWARD).to_html())
    assert "b" not in page.tags
    assert all(page.text.count(name) >= 3 for name in AWKWARD)


def test_names_stay_text_in_csv(tmp_path):
    summary_of(AWKWARD).to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.reader(io.StringIO((tmp_path / "table.csv").read_text("utf-8-sig"))))[1:]
    assert rows == [
        [safe, "-1.5", safe] for safe in (name.replace("=1", "'=1") for name in AWKWARD)
    ]


def test_names_stay_text_in_markdown():
    table = summary_of([*AWKWARD, "a|b", "[x](y)"]).to_markdown()
    for escaped in ("&lt;b&gt;A&amp;B", r"\$x\_1\$", r"a\|b", r"[x\](y)", "贵州茅台"):
        assert f"| {escaped}" in table


def test_names_stay_text_in_latex(tmp_path, model, posterior):
    names = [*AWKWARD[:-1], r"\input{x}~^#", "[1]"]
    tables = (
        summary_of(names).to_latex()
        + ndar.estimates_table({names[2]: model.fit(), "b": posterior}).to_latex()
    )
    assert r"\$x\_1\$ & $-$1.50" in tables
    assert r"\multicolumn{2}{c}{50\%\_up}" in tables
    assert "贵州茅台 &" in summary_of(AWKWARD).to_latex()
    compile_tables([tables], tmp_path)


def test_the_papers_layout(model):
    small, large = model.fit(), model.replace(q=2).fit()
    summary = ndar.estimates_table({"A": small, "B": large})
    assert list(summary.table.index) == large.model.param_names
    assert summary.table.loc["psi[2]", ("B", "p_value")] == large.pvalues["psi[2]"]
    assert np.isnan(summary.table.loc["psi[2]", ("A", "estimate")])
    assert f"{small.params['omega']:.4f} ({small.std_err['omega']:.4f})" in str(summary)


@given(
    st.floats(
        allow_nan=False,
        allow_infinity=False,
        min_value=-1e300,
        max_value=1e300,
        allow_subnormal=False,
    )
)
def test_numbers_keep_their_leading_digits(value):
    assert float(text.number(value).replace(",", "")) == pytest.approx(value, rel=0.05, abs=0)


def test_wide_characters_and_wide_tables_line_up():
    lines = str(ndar.Summary("t", pd.DataFrame(1.0, ["贵州茅台", "ab"], range(30)))).splitlines()[
        2:
    ]
    assert {text.width(line) for line in lines[:3]} == {text.width(lines[0])}
    assert max(map(text.width, lines)) < 122
    assert sum(line.count("1.0000") for line in lines) == 60


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "table.md").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ndar.NDARError, match="No space left"):
        summary_of(AWKWARD).to_markdown(tmp_path / "table.md")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("table.md", "earlier")
    ]
