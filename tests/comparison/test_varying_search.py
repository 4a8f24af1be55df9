"""What `select_model` does with coefficients that vary by node."""

import numpy as np
import pytest

import ndar_bayes as ndar
from tests import varying

pytestmark = pytest.mark.usefixtures("quiet")
FIXED = {"max_order": 1, "memory": False, "common_shock": False, "season_variance": None}


def selected(data, network, **options):
    selection = ndar.select_model(data, network, **FIXED | options)
    return selection, selection.candidates["varying"].iloc[0]


def test_alike_nodes_keep_shared_coefficients():
    assert selected(*varying.panel(varying.ALIKE, rho=0.4)[:2])[1] is False


def test_unlike_nodes_are_not_mistaken_for_a_network():
    data, network = varying.unlike_sectors(0)
    assert selected(data, network, varying=False, max_order=3)[0].model.order[0] > 0
    selection, kind = selected(data, network, max_order=3)
    assert (kind, selection.model.order[0]) == ("mean", 0)
    assert "varying mean" in selection.table["changed"].tolist()


def test_lasting_differences_in_variance_are_selected():
    data, network, _ = varying.panel(varying.ALL_VARY, periods=600)
    selection, kind = selected(data, network, omega="common")
    assert kind == "all"
    assert "so they were selected" in " ".join(selection.summary().notes)


def test_differences_that_do_not_last_fail_on_held_out_periods():
    data, network, _ = varying.panel(varying.ALIKE, periods=600)
    # The first half of the nodes is the more volatile, until the last quarter of the periods.
    scales = np.where(np.arange(30) < 15, 1.4, 1.0)
    data = data * np.where(np.arange(600)[:, None] < 450, scales, scales[::-1])
    selection, kind = selected(data, network, omega="common")
    assert kind in (False, "mean")
    assert "so they stay shared" in " ".join(selection.summary().notes)
    assert not selection.candidates["varying"].isin(["variance", "all"]).any()


def test_a_given_choice_is_kept_at_every_order():
    selection = ndar.select_model(*varying.panel()[:2], **FIXED, varying=["alpha", "beta"])
    assert selection.model.name.endswith("varying (alpha, beta)")
    assert selection.orders.table["converged"].all()
