import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.reference import panel


def test_responses_equal_the_full_moment_recursion():
    fit = ndar.NDAR(*panel(7, 200, weighted=True), 1, 2).fit()
    weights, one, value = fit.model.network.weights.toarray(), np.eye(7), fit.params
    companion = np.block(
        [
            [value["alpha[1]"] * weights + value["beta[1]"] * one, value["beta[2]"] * one],
            [one, 0 * one],
        ]
    )
    loading = np.hstack([value["phi[1]"] * weights + value["psi[1]"] * one, value["psi[2]"] * one])
    found, state = fit.spillovers("n03", 6), np.eye(14)[3]
    second = np.outer(state, state)
    for step in range(1, 7):
        state, variance = companion @ state, loading @ np.diag(second)
        second = companion @ second @ companion.T + np.diag(np.r_[variance, np.zeros(7)])
        assert_allclose(found.mean.loc[step], state[:7], atol=1e-14)
        assert_allclose(found.variance.loc[step], variance, atol=1e-14)
    totals = np.array(
        [fit.spillovers(node, 6).variance.sum().sum() for node in found.influence.index]
    )
    assert_allclose(np.diff(totals), np.diff(found.influence["variance"]), atol=1e-12)
    assert found.influence["variance"].is_monotonic_decreasing


def test_the_hub_ranks_first_and_a_node_without_followers_has_no_influence():
    star = np.zeros((6, 6))
    star[[0, 1, 3, 4, 5], 2] = star[2, 0] = 1
    data = ndar.simulate(
        star, {"omega": 1, "alpha[1]": 0.2, "phi[1]": 0.2, "psi[1]": 0.2}, 400, random_seed=0
    )
    posterior = ndar.NDAR(data, star).sample(random_seed=0)
    found = posterior.spillovers(draws=4000, horizon=1)
    assert found.source == found.influence.index[0] == 2
    assert_allclose(found.influence.loc[5], 0, atol=1e-14)
    lower, upper = found.bands("variance")
    assert_allclose([lower.loc[1, 4], upper.loc[1, 4]], posterior.conf_int().loc["phi[1]"])
    with pytest.raises(ndar.NDARError, match="need a posterior"):
        posterior.model.fit().spillovers().bands()


@pytest.mark.usefixtures("quiet")
def test_dropping_small_responses_changes_next_to_nothing(monkeypatch):
    network = ndar.Network.random(60, 0)
    params = {"alpha": [0.3, -0.1], "beta[1]": 0.2, "omega": 1, "phi[1]": 0.2, "psi[1]": 0.2}
    fit = ndar.NDAR(ndar.simulate(network, params, 200, random_seed=0), network, 2, 1).fit()
    exact = fit.spillovers(3)
    monkeypatch.setattr("ndar_bayes.forecasting.responses.MOST_DENSE", 10)
    found = fit.spillovers(3)
    assert_allclose(found.mean, exact.mean)
    assert_allclose(found.variance, exact.variance, atol=1e-7)
    assert_allclose(found.influence, exact.influence, atol=1e-5)
    assert not found.influence.equals(exact.influence)
