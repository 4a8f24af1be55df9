import numpy as np
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar

pytestmark = pytest.mark.usefixtures("quiet")
NAMES = ["ashares", "sp500", "wind"]


@pytest.mark.parametrize("name", NAMES)
def test_independent_implementation_is_met(real, name):
    data, network, expected = real(name)
    for case in expected["fits"]:
        model = ndar.NDAR(data, network, case["p"], case["q"])
        assert (len(model.network), model.network.edge_count) == (
            expected["nodes"],
            expected["directed_edges"],
        )
        for cov_type, errors in case["std_err"].items():
            fit = model.fit(cov_type=cov_type)
            assert_allclose(fit.std_err[list(errors)], list(errors.values()), rtol=1e-3)
        assert fit.converged
        assert list(fit.params.index) == list(case["params"])
        assert (fit.nobs, fit.periods) == (case["nobs"], case["periods"])
        gaps = (fit.params - list(case["params"].values())) / list(
            case["std_err"]["classic"].values()
        )
        assert np.abs(gaps).max() < 1e-3
        assert fit.loglikelihood == pytest.approx(case["loglikelihood"], abs=1e-3)
        assert fit.bic == pytest.approx(case["bic"], abs=2e-3)


@pytest.mark.parametrize("name", NAMES)
def test_map_agrees_with_newton(real, name):
    data, network, expected = real(name)
    for case in expected["fits"]:
        table = ndar.NDAR(data, network, case["p"], case["q"]).cross_check()
        assert table["difference"].abs().max() < 0.01
        assert ((table["map"] == 0) == [value == 0 for value in case["params"].values()]).all()


def test_weights_are_finite_with_452_nodes(real):
    data, network, _ = real("sp500")
    table = ndar.compare_orders(data, network, [(0, 1), (1, 3)], draws=100, random_seed=1).table
    assert np.isfinite(table.to_numpy(float)).all()
    assert table["weight"].sum() == pytest.approx(1)


def test_a_term_that_the_data_wants_below_zero_does_not_drag_the_calibrated_posterior(real):
    data, network, _ = real("ashares")
    terms = {"memory": True, "leverage": True, "market": True}
    model = ndar.NDAR(data, network, 0, 2, errors="t", common_shock=True, **terms)
    fit = model.fit(cov_type="clustered")
    assert (fit.params.filter(regex="^leverage") == 0).all()
    calibrated = model.sample(500, random_seed=0).calibrate("clustered")
    shifts = ((calibrated.params - fit.params) / fit.std_err).abs()
    # Dragged along, rho would be off by 2.8 standard errors.
    assert shifts.filter(regex="^(beta|nu|rho)").max() < 1.0
    # The cuts at zero of several collinear terms move each one's own mean by about one.
    assert shifts.max() < 1.5
