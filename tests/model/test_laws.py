import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature
from ndar_bayes.qmle.covariance import Covariances
from tests.reference import Dense, panel


@pytest.mark.parametrize(("errors", "common_shock"), [("t", False), ("normal", True), ("t", True)])
def test_new_laws_are_maximised_by_both_routes(errors, common_shock):
    data, network = panel(6, 70, gaps=0.05, nu=5 if errors == "t" else None, rho=0.3 * common_shock)
    model, dense = (
        ndar.NDAR(data, network, errors=errors, common_shock=common_shock),
        Dense(data, network, 1, 1),
    )
    fit = model.fit()
    slopes = optimize.approx_fprime(
        fit.params, lambda x: dense.by_period(x, errors, common_shock).sum()
    )
    assert np.abs(slopes * fit.std_err)[~fit.on_boundary].max() < 1e-3
    assert model.cross_check()["difference"].abs().max() < 0.01


def test_normal_data_sends_nu_to_its_upper_limit():
    data = np.random.default_rng(0).uniform(-1, 1, (200, 10))
    fit = ndar.NDAR(data, None, 0, 1, errors="t").fit()
    assert (fit.converged, fit.params["nu"], fit.on_boundary["nu"]) == (True, 500, True)


def test_a_common_shock_has_no_scores_by_observation(simulated):
    model = ndar.NDAR(*simulated, common_shock=True)
    posterior = model.sample(random_seed=0)
    for call in (lambda: posterior.loo("observation"), lambda: model.fit(cov_type="robust")):
        with pytest.raises(ndar.NDARError, match="likelihood is by period"):
            call()


def test_robust_bic_counts_the_trace(simulated):
    table = ndar.select_order(*simulated, max_order=2, criterion="robust-bic").table
    fit = ndar.NDAR(*simulated, 2, 2).fit()
    matrices = Dense(*simulated, 2, 2).covariances(fit.params.to_numpy())
    trace = np.trace(np.linalg.solve(matrices["classic"], matrices["clustered"]))
    assert table.loc[(2, 2), "robust_bic"] == pytest.approx(
        -2 * fit.loglikelihood + trace * np.log(fit.periods)
    )


def test_a_boundary_that_is_not_concave_keeps_the_clustered_errors_wide(monkeypatch):
    model = ndar.NDAR(*panel(20, 300, nu=6, rho=0.4), 4, 1, errors="t")
    expected = model.fit(cov_type="clustered")
    held, original = np.flatnonzero(expected.on_boundary), curvature.observed_information
    assert len(held)

    def dented(likelihood, theta):
        matrix = original(likelihood, theta)
        matrix[held, held] *= -1
        return matrix

    monkeypatch.setattr(curvature, "observed_information", dented)
    found = Covariances(model.problem.likelihood, expected.estimate.theta).errors("clustered")
    assert_allclose(np.delete(found, held), np.delete(expected._errors, held), rtol=0.05)
    assert (found[held] > 0.9 * expected._errors[held]).all()


@pytest.mark.usefixtures("quiet")
def test_real_returns_show_that_one_common_shock_is_not_enough(real):
    fit = ndar.NDAR(*real("ashares")[:2], 3, 5, errors="t", common_shock=True).fit(
        cov_type="classic"
    )
    assert fit.on_boundary.any()
    assert "too narrow" in fit.notices[0]


@pytest.mark.usefixtures("quiet")
def test_a_collinear_term_at_zero_keeps_the_error_of_its_curvature():
    rates = ndar.datasets.ecb()
    options = {"memory": True, "omega": "node", "errors": "t", "common_shock": True}
    fit = ndar.NDAR(rates.data, None, 0, 0, **options).fit()
    assert fit.params["own_memory[125]"] == 0
    # PyMC's automatic Hessian gives 0.0571. The expected information differs from it by chance.
    assert fit.with_covariance("classic").std_err["own_memory[125]"] == pytest.approx(
        0.0571, rel=0.2
    )
    assert fit.std_err["own_memory[125]"] > 0.05
