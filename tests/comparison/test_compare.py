import arviz_stats
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.bayes.scores.criteria import stacking_weights
from tests.reference import Dense, panel


@pytest.fixture(scope="module")
def comparison(simulated):
    return ndar.compare_orders(*simulated, [(0, 1), (1, 0), (1, 1), (2, 2)], random_seed=1)


def test_table_agrees_with_arviz(comparison):
    table = comparison.table
    scores = {
        name: arviz_stats.loo(each.idata, pointwise=True)
        for name, each in comparison.models.items()
    }
    assert table.index[0] == "NDAR(1, 1)"
    assert_allclose(table["elpd_loo"], [score.elpd for score in scores.values()])
    assert_allclose(table["p_loo"], [score.p for score in scores.values()])
    gaps = np.array([scores["NDAR(1, 1)"].elpd_i - score.elpd_i for score in scores.values()])
    assert_allclose(table["loo_diff"], gaps.sum(axis=1), atol=1e-8)
    assert_allclose(table["loo_diff_se"], np.sqrt(gaps.shape[1] * gaps.var(axis=1)), atol=1e-8)
    assert_allclose(
        table["weight"], arviz_stats.compare(scores).loc[table.index, "weight"], atol=0.02
    )
    assert_allclose(table["bic"], [each.model.fit().bic for each in comparison.models.values()])
    assert "NDAR(1, 1) predicts best" in str(comparison)


def test_orders_share_the_cells_of_the_largest(comparison, simulated):
    assert {each.nobs for each in comparison.models.values()} == {len(Dense(*simulated, 2, 2).y)}


def test_stacking_survives_huge_scores():
    # Each model explains its own points alone, so the weights are the shares of points.
    pointwise = 5000.0 + np.where(np.arange(10)[:, None] < 3, [0, -900, -900], [-900, 0, -900])
    assert_allclose(stacking_weights(pointwise), [0.3, 0.7, 0], atol=1e-6)


def test_different_data_is_refused(simulated, model):
    data, network = simulated
    with pytest.raises(ndar.NDARError, match="different observations.*compare_orders"):
        ndar.compare({"a": model.fit(), "b": model.replace(q=2).fit()})
    for other in (data * 100, data.shift(freq="D"), data.set_axis(data.columns[::-1], axis=1)):
        with pytest.raises(ndar.NDARError, match="different data"):
            ndar.compare({"a": model.fit(), "b": ndar.NDAR(other, network).fit()})


def test_cells_are_paired_by_label(simulated, posterior):
    turned = ndar.NDAR(simulated[0].iloc[:, ::-1], simulated[1]).sample(random_seed=1)
    table = ndar.compare({"a": posterior, "b": turned}, unit="observation").table
    assert table["loo_diff_se"].max() < 0.01


def test_the_true_network_beats_a_wrong_one_and_none():
    data, network = panel(15, 300, gaps=0.02)
    networks = {"none": None, "wrong": panel(15, 10, seed=5)[1].T, "true": network}
    comparison = ndar.compare_networks(data, networks, random_seed=0)
    assert comparison.best is comparison.models["true"]
    assert "a clear lead" in comparison.verdict
    assert comparison.models["none"].model.order == (0, 1)


@pytest.mark.parametrize("models", [{}, {"a": 1}, 3])
def test_bad_models(models):
    with pytest.raises(ndar.NDARError, match="models must"):
        ndar.compare(models)


def test_select_order_equals_separate_fits_on_the_same_cells(simulated):
    selection = ndar.select_order(*simulated, max_order=3)
    cells = ndar.NDAR(*simulated, 3, 3).cells
    assert (selection.order, len(selection.table)) == ((1, 1), 16)
    for (p, q), row in selection.table.iterrows():
        assert row["bic"] == pytest.approx(
            ndar.NDAR(*simulated, p, q, cells=cells).fit().bic, abs=1e-6
        )
    assert selection.best.bic == pytest.approx(selection.table["bic"].min())
    assert "chooses (p, q) = (1, 1)" in str(selection)


def test_an_order_at_the_edge_warns(simulated):
    with pytest.warns(ndar.NDARWarning, match="edge of the grid"):
        ndar.select_order(*simulated, max_order=1)


def test_options_reach_every_order(simulated):
    priors = {"alpha": ndar.Prior("Normal", sigma=0.1)}
    selection = ndar.select_order(*simulated, max_order=2, mean_order=(1, 0), priors=priors)
    assert selection.table.loc[(2, 2), "parameters"] == 6
    assert selection.best.model.priors["alpha"] == priors["alpha"]
