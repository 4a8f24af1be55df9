import numpy as np
import pytest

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
