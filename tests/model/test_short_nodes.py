"""Nodes with too few cells for parameters of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.reference import panel

DATA, _ = panel(8, 200)
NETWORK = pd.DataFrame(
    sum(np.roll(np.eye(8), shift, axis=1) for shift in (1, 2)), DATA.columns, DATA.columns
)
GROUPS = pd.Series(list("abbbcccc"), DATA.columns)


def with_values(count):
    """Return the panel with only so many values of its first node, in a row."""
    return DATA.assign(n00=DATA["n00"].iloc[50 : 50 + count])


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"omega": "node"}, 1),
        ({"omega": "node", "errors": "t", "common_shock": True}, 2),
        ({"omega": "node", "memory": True}, 20),
        ({"omega": "node", "intercept": "node"}, 3),
        ({"intercept": "node"}, 1),
        ({"groups": GROUPS}, 4),
    ],
)
def test_the_fit_is_that_of_the_other_nodes(options, values, tmp_path):
    with pytest.warns(
        ndar.NDARWarning, match=r"Left out 1 node with too few observations.*\(n00\)"
    ):
        fit = ndar.NDAR(with_values(values), NETWORK, **options).fit()
    others = ndar.NDAR(DATA.iloc[:, 1:], NETWORK.iloc[1:, 1:], **options).fit()
    assert list(fit.params.index) == list(others.params.index)
    assert_allclose(fit.params, others.params, atol=1e-4)
    fit.save(tmp_path / "fit.nc")
    assert list(ndar.load(tmp_path / "fit.nc").model.dropped.values()) == [["n00"]]


def test_shared_parameters_keep_the_node_until_it_gets_its_own():
    model = ndar.NDAR(with_values(1), NETWORK)
    assert not model.dropped
    with pytest.warns(ndar.NDARWarning, match="Left out 1 node"):
        assert len(model.replace(omega="node").fit().resid.columns) == 7
    assert not ndar.NDAR(with_values(3), NETWORK, omega="node").dropped


@pytest.mark.usefixtures("quiet")
def test_searches_and_comparisons_leave_it_out():
    data = with_values(3) * np.geomspace(1, 8, 8)
    assert "n00" not in ndar.select_order(data, NETWORK, 3, omega="node").best.resid
    selection = ndar.select_model(data, NETWORK, 1, memory=False)
    assert "node omega" in selection.model.name
    assert any("Left out 1 node" in doubt for doubt in selection.doubts)
    # The longer order takes the two cells that the node has in the shorter.
    models = [ndar.NDAR(data, NETWORK, omega="node"), ndar.NDAR(data, NETWORK, q=3)]
    assert ndar.backtest(models, 150, rivals=[], workers=1).actual["n01"].notna().all()


@pytest.mark.usefixtures("quiet")
def test_a_suspended_stock(real):
    data, network, _ = real("ashares")
    fit = ndar.NDAR(data[:306], network, omega="node").fit()
    assert fit.model.dropped["too few cells for parameters of their own"] == ["000029"]
    assert np.isfinite(fit.std_err).all()
