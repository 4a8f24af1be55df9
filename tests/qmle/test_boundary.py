"""Standard errors where a variance term is held at zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.matrices import as_dense, from_blocks
from ndar_bayes.qmle.covariance import COV_TYPES, Covariances
from tests.reference import panel

pytestmark = pytest.mark.usefixtures("quiet")
LAWS = [("t", False), ("normal", True), ("t", True)]


@pytest.mark.parametrize(("errors", "common_shock"), LAWS)
def test_the_expected_information_is_the_variance_of_the_scores(errors, common_shock):
    data, network = panel(5, 20_000, nu=5 if errors == "t" else None, rho=0.6 * common_shock)
    maximum = ndar.NDAR(data, network, errors=errors, common_shock=common_shock).fit().estimate
    block = maximum.likelihood.layout.kinds == "variance"
    scores = maximum.covariances.scores[:, block]
    products = scores[:, :, None] * scores[:, None, :]
    error = np.sqrt(len(scores)) * products.std(axis=0)
    found = curvature.variance_information(maximum.likelihood, maximum.theta)[np.ix_(block, block)]
    assert np.abs((found - products.sum(axis=0)) / error).max() < 4


def test_a_term_estimated_at_zero_covers_its_small_true_value():
    network, truth = ndar.Network.random(10, 0), {"omega": 0.6, "psi": [0.02] * 4}
    covered = []
    for seed in range(200):
        data = ndar.simulate(network, truth, 400, errors="t4", correlation=0.4, random_seed=seed)
        fit = ndar.NDAR(data, None, 0, 4, errors="t", common_shock=True).fit()
        held = fit.on_boundary & fit.params.index.str.startswith("psi")
        covered += list(fit.conf_int()["upper"][held] > 0.02)
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.0475 / len(covered))


def test_no_interval_collapses_on_electricity_prices(shared):
    prices = ndar.read_panel(shared / "power/prices.csv").iloc[-1000:]
    network = ndar.read_network(shared / "power/edges.csv")
    options = {"intercept": "node", "omega": "node", "errors": "t", "common_shock": True}
    fit = ndar.NDAR(prices, network, 2, 8, memory=True, leverage=True, **options).fit()
    # The upper ends of the plain posterior's intervals, by NUTS.
    posterior = pd.Series({"own_memory[2]": 0.0043, "psi[2]": 0.0017, "psi[8]": 0.0008})
    assert fit.on_boundary[posterior.index].all()
    for cov_type in set(COV_TYPES) - {"robust"}:
        assert (
            fit.with_covariance(cov_type).conf_int()["upper"][posterior.index] > posterior
        ).all()


def test_nodes_own_parameters_give_what_dense_matrices_give(monkeypatch):
    data, network = panel(10, 150, nu=6)
    # A variance that dies away needs no omega.
    data.iloc[:, :3] *= 0.97 ** np.arange(150)[:, None]
    model = ndar.NDAR(data, network, errors="t", memory=[5, 20], omega="node")
    maximum = model.fit().estimate
    assert maximum.on_boundary[model.problem.layout.local].any()
    expected = {cov_type: maximum.covariances.errors(cov_type) for cov_type in COV_TYPES}
    monkeypatch.setattr(curvature, "from_blocks", lambda *parts: as_dense(from_blocks(*parts)))
    dense = Covariances(maximum.likelihood, maximum.theta)
    assert isinstance(dense.bread, np.ndarray)
    for cov_type in COV_TYPES:
        assert_allclose(dense.errors(cov_type), expected[cov_type], rtol=1e-6)
