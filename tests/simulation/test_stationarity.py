import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from tests.reference import DGP1

# E log|eta| for a standard normal eta.
MEAN_LOG = -(np.euler_gamma + np.log(2)) / 2


@pytest.mark.parametrize(
    ("psi", "verdict"), [(0.1, "stationary"), (3.4, "stationary"), (3.73, "explosive")]
)
@pytest.mark.parametrize("nodes", [1, 20])
def test_exponent_of_one_node_has_a_closed_form(psi, verdict, nodes):
    found = ndar.stationarity(np.zeros((nodes, nodes)), {"omega": 1, "psi[1]": psi}, steps=10_000)
    assert found.lyapunov == pytest.approx(np.log(psi) / 2 + MEAN_LOG, abs=4.5 * found.lyapunov_se)
    assert found.table.loc["Lyapunov exponent", "verdict"] == verdict


def test_exponent_changes_sign_at_the_known_point():
    found = ndar.stationarity([[0]], {"omega": 1, "psi[1]": 3.562}, steps=40_000)
    assert found.lyapunov_se == pytest.approx(np.pi / 8**0.5 / 800, rel=0.6)
    assert abs(found.lyapunov) < 4 * found.lyapunov_se


def test_exponent_without_noise_is_the_log_spectral_radius():
    network = ndar.Network.random(15, 0)
    found = ndar.stationarity(network, {"omega": 1, "alpha": [0.5], "beta": [0.1, 0.2]})
    assert found.lyapunov == pytest.approx(np.log(np.roots([1, -0.6, -0.2]).max()), abs=1e-6)
    assert ndar.stationarity(network, {"omega": 1}).lyapunov == -np.inf


@pytest.mark.parametrize(
    ("errors", "law"), [("normal", stats.norm()), ("t5", stats.t(5, scale=0.6**0.5))]
)
def test_conditions_follow_their_formulas(errors, law):
    network = ndar.Network.random(50, 1)
    a = network.adjacency.toarray()
    n = a.sum(axis=1, keepdims=True)
    found = ndar.stationarity(network, DGP1 | {"psi[2]": 0.04}, errors=errors)
    spread = 0.05**0.5 * (a / n**0.5).sum(axis=0) + 0.1**0.5 + 0.2
    assert_allclose(
        found.paper_condition, 0.05 * (a / n).sum(axis=0) + 0.1 + law.expect(abs) * spread
    )
    assert found.variance_condition == pytest.approx(0.15**2 + 0.19)
    assert list(found.table["verdict"]) == ["not shown", "finite variance", "stationary"]


def test_posterior_probability():
    network = ndar.Network.random(6, 0)
    data = ndar.simulate(network, {"omega": 1, "phi[1]": 0.2, "psi[1]": 0.8}, 150, random_seed=0)
    posterior = ndar.NDAR(data, network).sample(random_seed=0)
    draws, found = posterior.draws.abs().to_numpy(), posterior.stationarity()
    expected = np.mean(draws[:, :2].sum(axis=1) ** 2 + draws[:, 3:].sum(axis=1) < 1)
    assert 0 < expected < 1
    assert found.probability["variance_condition"] == pytest.approx(expected)
    assert found.probability["lyapunov"] == 1
    assert posterior.model.fit().stationarity().probability is None
