"""Tables of links, holdings and groups that have a column of dates."""

import datetime
from functools import partial

import pandas as pd
import pytest

import ndar_bayes as ndar
from ndar_bayes import cli
from tests.reference import panel
from tests.remedies import advised, outcome

OLD, NEW = {"ab", "bc", "ca"}, {"ac", "ba", "cb"}


def links(network):
    found = network.adjacency.tocoo()
    return set(network.nodes[found.row] + network.nodes[found.col])


def by_date(network):
    return [links(network.at(date)) for date in network.dates]


def edges(old, new):
    """Return the old links and the new, each with its own further columns."""
    rows = [(old, pair) for pair in sorted(OLD)] + [(new, pair) for pair in sorted(NEW)]
    return pd.DataFrame([more | {"source": a, "target": b} for more, (a, b) in rows])


@pytest.mark.parametrize(
    ("old", "new", "date"),
    [
        ({"year": 2018}, {"year": 2019}, 2018),
        ({"Year": 2018.0}, {"Year": 2019.0}, "2018"),
        ({"period": 9}, {"period": 10}, 9),
        ({"date": "31/12/2018"}, {"date": "31/12/2019"}, datetime.date(2018, 12, 31)),
        ({"date": pd.Timestamp("2018-12-31")}, {"date": pd.Timestamp("2019-12-31")}, 2018),
        ({"quarter": "2018Q3"}, {"quarter": "2018Q4"}, pd.Period("2018Q3")),
        ({"month": 9, "year": 2018}, {"month": 10, "year": 2018}, "2018-9"),
        ({"month": 12, "year": 2018}, {"month": 12, "year": 2019}, 2018),
        ({"snapshot": "2018-06-30"}, {"snapshot": "2018-12-31"}, "2018-06"),
    ],
)
def test_links_of_several_dates_change_unless_one_is_chosen(tmp_path, old, new, date):
    edges(old, new)[::-1].to_csv(path := tmp_path / "links.csv", index=False)
    for call in partial(ndar.read_network, path), partial(ndar.Network.from_edges, edges(old, new)):
        assert by_date(call()) == [OLD, NEW]
        assert links(call()) == NEW
        assert links(call(date=date)) == OLD
        assert links(call(date=False)) == OLD | NEW


@pytest.mark.parametrize(
    ("old", "new", "day"),
    [
        ({"year": 2018}, {"year": 2019}, "2019-12-31"),
        ({"quarter": "2018Q3"}, {"quarter": "2018Q4"}, "2018-12-31"),
        ({"year": 2018, "quarter": 4}, {"year": 2019, "quarter": 1}, "2019-03-31"),
        ({"year": 2018, "month": 9}, {"year": 2018, "month": 10}, "2018-10-31"),
        ({"date": "2018-09"}, {"date": "2019-02"}, "2019-02-28"),
        ({"date": "31/12/2018"}, {"date": "01/03/2019"}, "2019-03-01"),
        ({"date": 20181231}, {"date": 20190331}, "2019-03-31"),
    ],
)
def test_a_files_date_counts_from_its_last_day(tmp_path, old, new, day):
    edges(old, new).to_csv(path := tmp_path / "links.csv", index=False)
    network, day = ndar.read_network(path), pd.Timestamp(day)
    assert links(network.at(day - pd.Timedelta(days=1))) == OLD
    assert links(network.at(day)) == NEW


def test_a_log_of_single_events_warns_that_its_dates_share_nothing(tmp_path):
    table = edges({}, {}).assign(date=pd.date_range("2020-01-01", periods=6))
    table.to_csv(path := tmp_path / "messages.csv", index=False)
    _, (warning,) = outcome(partial(ndar.read_network, path))
    assert "almost no links in common" in warning
    assert [links(ndar.read_network(path, **each)) for each in advised(warning)] == [OLD | NEW]


@pytest.mark.parametrize(
    ("old", "new", "date", "message"),
    [
        ({"year": 2018}, {"year": 2019}, 2020, "no row for 2020.*from 2018 to 2019"),
        ({"date": "2018-06-30"}, {"date": "2018-12-31"}, 2018, "2 dates in 2018"),
        ({"year": 2018}, {}, 2018, "Row 3 .* has no date"),
        ({}, {}, 2018, "no column named date or year"),
    ],
)
def test_a_date_must_pick_one(old, new, date, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.Network.from_edges(edges(old, new), date=date)


def test_columns_that_date_nothing_are_left_alone():
    for table in (
        edges({"year": 2018}, {"year": 2018}),
        edges({}, {}).reset_index(),
        edges({"time": 1.5}, {"time": 2.5}),
    ):
        assert links(ndar.Network.from_edges(table)) == OLD | NEW
    timed = ndar.Network.from_edges(edges({"time": 1}, {"time": 4}), weight="time")
    assert timed.adjacency.sum() == 15


@pytest.mark.parametrize(
    ("column", "build"),
    [
        ("sector", ndar.Network.from_groups),
        ("holder", partial(ndar.Network.from_holdings, min_common=1)),
    ],
)
def test_groups_and_holdings_by_year(column, build):
    years = [2018] * 3 + [2019] * 3
    table = pd.DataFrame({"year": years, "stock": list("abcabc"), column: list("xxyxyy")})
    assert by_date(build(table)) == [{"ab", "ba"}, {"bc", "cb"}]
    # Only b reports in 2019, and the others keep what they reported before.
    assert by_date(build(table.drop([3, 5]))) == [{"ab", "ba"}, {"bc", "cb"}]
    assert links(build(table, date=2018)) == {"ab", "ba"}
    assert links(build(table, date=2019)) == {"bc", "cb"}


def test_a_date_for_each_node_does_not_split_its_group():
    table = pd.DataFrame({"stock": ["a", "b"], "sector": "x", "year": [1990, 2005]})
    assert links(ndar.Network.from_groups(table)) == {"ab", "ba"}


def test_the_command_line_picks_a_date(tmp_path, capsys):
    panel(3)[0].set_axis(list("abc"), axis=1).rename_axis("date").to_csv(tmp_path / "panel.csv")
    edges({"year": 2018}, {"year": 2019}).to_csv(tmp_path / "links.csv", index=False)
    command = ["check", str(tmp_path / "panel.csv"), "-n", str(tmp_path / "links.csv")]
    cli.main(command)
    assert "has 2 dates, from 2018 to 2019" in " ".join(capsys.readouterr().out.split())
    for date, expected in ("2019", "3 directed links"), ("none", "3 undirected links"):
        cli.main([*command, "--date", date])
        assert expected in capsys.readouterr().out
