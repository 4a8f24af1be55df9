import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.sparse import csgraph

import ndar_bayes as ndar
from tests.reference import panel

EXAMPLES = [ndar.Network.random, ndar.Network.power_law, ndar.Network.stochastic_block]


def links(network):
    return {
        (network.nodes[i], network.nodes[j])
        for i, j in zip(*network.adjacency.nonzero(), strict=True)
    }


@pytest.mark.parametrize("draw", EXAMPLES)
@pytest.mark.parametrize("nodes", [2, 3, 7, 50])
def test_examples_are_seeded_and_leave_nobody_alone(draw, nodes):
    network = draw(nodes, random_seed=3)
    assert network.out_degree.min() >= 1
    assert network.adjacency.max() == 1
    assert links(network) == links(draw(nodes, random_seed=3))


@pytest.mark.parametrize("draw", EXAMPLES)
def test_examples_need_memory_linear_in_the_links(draw):
    tracemalloc.start()
    network = draw(50_000, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * network.edge_count


def test_degrees_follow_the_paper():
    even, hubs, blocks = (draw(5000, 0) for draw in EXAMPLES)
    for network in (even, hubs):
        assert stats.chisquare(np.bincount(network.out_degree)[1:]).pvalue > 1e-3
    assert even.in_degree.max() < 20 < hubs.in_degree.max()
    assert blocks.out_degree.mean() == pytest.approx(
        2.809 + np.exp(-2.809), abs=4 * (2.8 / 5000) ** 0.5
    )
    assert (
        5 <= csgraph.connected_components(ndar.Network.stochastic_block(200, 0).adjacency)[0] <= 12
    )


HOLDINGS = pd.DataFrame(
    [
        ("a", "Big Fund", 30),
        ("a", "中央 汇金", 20),
        ("a", "Small", 1),
        ("b", " Big  Fund", 25),
        ("b", "中央\u3000汇金", 2),
        ("b", "Other", 10),
        ("c", "Small", 5),
        ("c", "Small", 5),
        ("c", "S mall", 5),
        ("c", "Third", 6),
    ],
    columns=["stock", "holder", "percent"],
)


def test_holdings():
    assert links(ndar.Network.from_holdings(HOLDINGS)) == {("a", "b"), ("b", "a")}
    assert len(links(ndar.Network.from_holdings(HOLDINGS, 1))) == 4
    assert not links(ndar.Network.from_holdings(HOLDINGS, top=2))
    assert links(ndar.Network.from_holdings(HOLDINGS, 1, top=2)) == {("a", "b"), ("b", "a")}
    assert not links(ndar.Network.from_holdings(HOLDINGS, exclude="BigFund"))
    with pytest.warns(ndar.NDARWarning, match="lacks: Nobody"):
        ndar.Network.from_holdings(HOLDINGS, exclude=["Nobody"])
    with pytest.raises(ndar.NDARError, match="size of each holding"):
        ndar.Network.from_holdings(HOLDINGS[["stock", "holder"]], top=1)


def test_report_dates_are_kept_apart_or_chosen():
    table = pd.concat(
        [HOLDINGS.assign(date="2023-12-31"), HOLDINGS.iloc[1:].assign(date="2024-06-30")]
    )
    dated = ndar.Network.from_holdings(table)
    assert [dated.at(date).edge_count for date in dated.dates] == [2, 0]
    with pytest.raises(ndar.NDARError, match="no row"):
        ndar.Network.from_holdings(table, date="2020-01-01")
    assert ndar.Network.from_holdings(table, date=20231231).edge_count == 2
    assert ndar.Network.from_holdings(table, date=pd.Timestamp("2024-06-30")).edge_count == 0


def test_real_holders_give_the_known_links(shared):
    with pytest.warns(ndar.NDARWarning, match="large share.*H0006"):
        network = ndar.Network.from_holdings(shared / "ashares" / "holders.csv")
    expected = pd.read_csv(shared / "ashares" / "edges.csv", dtype=str) + ".SZ"
    assert links(network) == set(expected.itertuples(index=False, name=None))


def test_most_correlated_equals_pandas():
    data = panel(15, 120, gaps=0.2, rho=0.5)[0]
    table = data.corr() - 2 * np.eye(15)
    expected = {(node, other) for node in table for other in table[node].nlargest(3).index}
    assert links(ndar.Network.from_correlation(data, k=3)) == expected


def test_nearest_by_coordinates():
    line = np.array([[0, 0], [1, 0], [3, 0], [3, 0]])
    assert links(ndar.Network.from_coordinates(line, 1)) == {(0, 1), (1, 0), (2, 3), (3, 2)}
    globe = pd.DataFrame(
        {"name": ["west", "east", "far"], "lon": [179, -179, 170], "lat": [0, 0, 0]}
    )
    assert links(ndar.Network.from_coordinates(globe, 1)) == {
        ("west", "east"),
        ("east", "west"),
        ("far", "west"),
    }
    with pytest.raises(ndar.NDARError, match="Lower k"):
        ndar.Network.from_coordinates(line, 4)
