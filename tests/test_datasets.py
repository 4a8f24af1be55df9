from importlib.resources import files
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import ndar_bayes as ndar


def test_exchange_rates():
    rates = ndar.datasets.ecb()
    assert rates.data.shape == (768, 26)
    assert rates.levels.loc["2023-05-02", "USD"] == 1.0965
    assert rates.data["USD"].sum() == pytest.approx(100 * np.log(1.0389 / 1.1326))
    assert ndar.NDAR(rates.data, rates.network).fit().converged


def test_state_incomes():
    incomes = ndar.datasets.us_income()
    nodes, adjacency = incomes.network.nodes, incomes.network.adjacency.toarray()
    assert incomes.data.shape == (80, 48)
    assert list(nodes[adjacency[nodes.get_loc("Maine")] > 0]) == ["New Hampshire"]
    assert (adjacency == adjacency.T).all()
    assert ndar.NDAR(incomes.data, incomes.network).fit().converged


def test_wind_stations_follow_their_four_nearest():
    wind = ndar.datasets.wind()
    places = pd.read_csv(files(ndar.datasets) / "wind_stations.csv", index_col="node")
    ranks = cdist(places, places).argsort(axis=1).argsort(axis=1)
    assert list(wind.network.nodes) == list(wind.data.columns)
    np.testing.assert_array_equal(wind.network.adjacency.toarray(), (ranks >= 1) & (ranks <= 4))
    assert "Open Government Licence v1.0" in wind.terms
    assert ndar.NDAR(wind.data, wind.network, levels=True).fit().converged


def test_wind_has_the_stations_that_its_description_says(shared):
    speeds = pd.read_csv(shared / "wind" / "speeds.csv", index_col="step")
    kept = [
        name
        for name, values in speeds.items()
        if max(len(list(run)) for _, run in groupby(values)) < 10 and (values == 0).mean() < 0.03
    ]
    assert len(kept) == 48
    pd.testing.assert_frame_equal(ndar.datasets.wind().data, speeds[kept])
