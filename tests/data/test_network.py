import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import ndar_bayes as ndar


def edges(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "weight"][: len(rows[0])])


def test_the_source_follows_the_target():
    network = ndar.Network.from_edges(
        edges(("a", "b", 1), ("a", "c", 3), ("c", "a", 2), ("a", "b", 1))
    )
    assert list(network.nodes) == ["a", "b", "c"]
    assert sparse.issparse(network.weights)
    assert_allclose(network.weights.toarray(), [[0, 0.25, 0.75], [0, 0, 0], [1, 0, 0]])
    assert network.density == 0.5
    assert (list(network.out_degree), list(network.in_degree)) == ([2, 0, 1], [1, 1, 1])


def test_undirected_edges_count_once_however_they_are_listed():
    network = ndar.Network.from_edges(edges(("a", "b"), ("b", "a"), ("b", "c")), directed=False)
    assert_array_equal(network.adjacency.toarray(), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (edges(("a", "b", 1), ("a", "b", 2)), "different weights"),
        (edges(("a", None)), "no target"),
        (edges(("a", "b", -1)), "negative"),
        (edges(("a", "b", None)), "missing"),
        (pd.DataFrame({"x": [1], "y": [2], "z": [3]}), "source"),
    ],
)
def test_bad_edges(table, message):
    with pytest.raises(ndar.NDARError, match=message):
        ndar.Network.from_edges(table)


def test_groups_from_every_kind(tmp_path):
    groups = {"000001": "bank", "NA": "mine", "c": "bank", "d": None}
    (tmp_path / "groups.csv").write_text("ticker,sector\n000001,bank\nNA,mine\nc,bank\nd,\n")
    for kind in (
        groups,
        pd.Series(groups),
        pd.Series(groups).reset_index(),
        tmp_path / "groups.csv",
    ):
        network = ndar.Network.from_groups(kind)
        assert list(network.nodes) == list(groups)
        assert_array_equal(np.argwhere(network.adjacency.toarray()), [[0, 2], [2, 0]])


def test_a_large_network_stays_sparse_and_private():
    ring = sparse.eye_array(200_000, k=1, format="csr")
    network = ndar.Network(ring)
    ring.data[:] = 5
    network.adjacency.data[:] = 7
    assert network.adjacency.sum() == network.weights.sum() == 199_999
