"""Objects that users already hold: libpysal's weights, and portfolios in frames."""

from types import SimpleNamespace

import numpy as np
import pytest

import ndar_bayes as ndar
from tests.reference import panel

NEIGHBOURS = {"c": ("a", "b"), "a": ("b",), "b": ("c",), "d": ()}
WEIGHTS = {"d": (), "a": (3,), "b": (4,), "c": (1, 2)}


@pytest.mark.parametrize("order", [{}, {"id_order": list("dcba")}], ids=["Graph", "W"])
def test_spatial_weights_are_matched_by_label(order):
    spatial = SimpleNamespace(neighbors=NEIGHBOURS, weights=WEIGHTS, **order)
    data = panel(4, 60)[0].set_axis(list("abcd"), axis=1)
    model = ndar.NDAR(data, spatial, isolated="keep")
    expected = [[0, 3, 0, 0], [0, 0, 4, 0], [1, 2, 0, 0], [0, 0, 0, 0]]
    assert np.array_equal(model.network.adjacency.toarray(), expected)
    assert list(ndar.Network(spatial).nodes) == order.get("id_order", list(NEIGHBOURS))
