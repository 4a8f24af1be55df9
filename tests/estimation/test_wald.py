import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.estimation.wald import _mixture_weights
from tests.reference import panel


def test_mean_terms_get_the_usual_test(simulated):
    fit = ndar.NDAR(*simulated, 2, 1).fit(cov_type="clustered")
    test, estimate = fit.wald_test("alpha"), fit.params.iloc[:2]
    statistic = estimate @ np.linalg.solve(fit.param_cov.iloc[:2, :2], estimate)
    assert (test.statistic, test.df) == (pytest.approx(statistic), 2)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-3)


@pytest.mark.parametrize("name", ["beta[1]", "phi[1]"])
def test_one_term_gives_the_fits_p_value(model, name):
    assert model.fit().wald_test(name).pvalue == pytest.approx(model.fit().pvalues[name], rel=1e-3)


def test_two_weights_have_a_closed_form():
    root = np.linalg.cholesky(np.linalg.inv([[1, -0.6], [-0.6, 1]])).T
    corner = np.arccos(-0.6) / (2 * np.pi)
    assert_allclose(_mixture_weights(root), [corner, 0.5, 0.5 - corner], atol=4 * 0.5 / 20_000**0.5)


def test_size_holds_on_the_boundary(monkeypatch):
    monkeypatch.setattr("ndar_bayes.estimation.wald._WEIGHT_DRAWS", 500)
    network, params, rejections = ndar.Network.random(25, 0), {"omega": 1, "psi[1]": 0.2}, []
    for seed in range(400):
        fit = ndar.NDAR(ndar.simulate(network, params, 300, random_seed=seed), network, 2, 2).fit()
        rejections.append(
            [fit.wald_test(names).pvalue < 0.2 for names in ("phi", ["alpha", "phi"])]
        )
    assert_allclose(np.mean(rejections, axis=0), 0.2, atol=3.5 * 0.4 / 20)


def test_refusals_and_the_warning(model):
    for names, message in (
        ("omega", "cannot be zero"),
        ("gamma", "no parameter"),
        ([], "at least one"),
    ):
        with pytest.raises(ndar.NDARError, match=message):
            model.fit().wald_test(names)
    with pytest.warns(ndar.NDARWarning, match="reject too often"):
        ndar.NDAR(*panel(20, 200, rho=0.4)).fit().wald_test("alpha")
