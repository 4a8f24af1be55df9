"""Objects that users already hold: libpysal's weights, and portfolios in frames."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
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


def test_weights_may_be_one_column_or_one_row():
    forecast = ndar.NDAR(*panel(4, 150)).fit().forecast()
    means = forecast.mean.iloc[0]
    column = pd.DataFrame({"weight": [0.7, -0.2]}, ["n03", "n01"])
    for weights in column, column.T, np.array([[0], [-0.2], [0], [0.7]]):
        found = np.ravel(forecast.portfolio(weights).mean)
        assert found == pytest.approx([0.7 * means["n03"] - 0.2 * means["n01"]])
    for weights in column[:1], column[:1].T:
        assert np.ravel(forecast.portfolio(weights).mean) == pytest.approx([0.7 * means["n03"]])
    with pytest.raises(ndar.NDARError, match="2 rows and 2 columns"):
        forecast.portfolio(column.assign(other=1.0))
