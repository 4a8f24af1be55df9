import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.qmle.wald import _mixture_weights, zero_test
from tests.reference import STRONG, panel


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
    monkeypatch.setattr("ndar_bayes.qmle.wald._WEIGHT_DRAWS", 500)
    network, params, rejections = ndar.Network.random(25, 0), {"omega": 1, "psi[1]": 0.2}, []
    for seed in range(400):
        fit = ndar.NDAR(ndar.simulate(network, params, 300, random_seed=seed), network, 2, 2).fit()
        rejections.append(
            [fit.wald_test(names, "sandwich").pvalue < 0.2 for names in ("phi", ["alpha", "phi"])]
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


def simulated_fit(nodes, periods, seed, simulation, **options):
    network = ndar.Network.random(nodes, 0)
    data = ndar.simulate(network, STRONG, periods, burn=50, random_seed=seed, **simulation)
    return ndar.NDAR(data, network, **options).fit(cov_type="clustered")


def test_many_clustered_restrictions_are_hotellings_test():
    data = np.random.default_rng(0).normal(size=(60, 20))
    fit = ndar.NDAR(data, None, 0, 0, intercept="node").fit(cov_type="clustered")
    means = data.mean(axis=0)
    square = 60 * means @ np.linalg.solve(np.cov(data.T), means)
    assert fit.wald_test("intercept").pvalue == pytest.approx(
        stats.f.sf(square * 40 / (20 * 59), 20, 40)
    )
    with pytest.warns(ndar.NDARWarning):
        short = fit.model.replace(hold_back=40).fit(cov_type="clustered")
    with pytest.raises(ndar.NDARError, match="too few to test 20 restrictions"):
        short.wald_test("intercept")


def event(days):
    return {"event": 1.0 * np.isin(range(120), range(20, 20 + 7 * days, 7))}


def test_a_dummy_for_three_days_gets_students_test_of_three_values():
    data = panel(20, 120, rho=0.3)[0]
    with pytest.warns(ndar.NDARWarning, match=r"3 periods inform gamma\[event\]"):
        fit = ndar.NDAR(data, None, 0, 0, exog=event(3)).fit(cov_type="clustered")
    expected = stats.ttest_1samp(data.iloc[[20, 27, 34]].mean(axis=1), 0)
    assert fit.pvalues["gamma[event]"] == pytest.approx(expected.pvalue)
    assert (
        pytest.approx(expected.pvalue)
        == zero_test(fit.estimate.covariances, "gamma", "clustered").pvalue
    )
    assert_allclose(fit.conf_int().loc["gamma[event]"], expected.confidence_interval())


@pytest.mark.parametrize("hidden", [False, True], ids=["dummy", "its complement"])
def test_a_dummy_for_one_day_gets_no_clustered_error(hidden):
    exog = {"event": np.abs(hidden - event(1)["event"])}
    model = ndar.NDAR(*panel(20, 120, rho=0.3), exog=exog, intercept=hidden)
    with pytest.warns(ndar.NDARWarning, match=r"one or two periods inform .*gamma\[event\]"):
        fit = model.fit(cov_type="clustered")
    assert fit.summary().table.loc["gamma[event]"].drop("estimate").isna().all()
    assert fit.param_cov.loc["gamma[event]"].isna().all()
    assert fit.std_err["alpha[1]"] > 0
    for call in (lambda: fit.wald_test("gamma"), model.sample(random_seed=0).calibrate):
        with pytest.raises(ndar.NDARError, match="common_shock=True"):
            call()


@pytest.mark.usefixtures("quiet")
def test_a_report_goes_on_without_a_clustered_error(tmp_path):
    posterior = ndar.NDAR(*panel(8, 120, rho=0.3), exog=event(1)).sample(random_seed=0)
    page = ndar.report(posterior, tmp_path / "report.html").read_text("utf-8")
    assert "Only one or two periods inform gamma[event]" in page


def test_a_term_held_at_zero_keeps_its_error_beside_one_large_lag():
    data, network = panel(20, 300, params={"omega": 1})
    # Large values are followed by small ones, which would take a negative psi.
    data.iloc[::2] *= 1.5
    data.iloc[100, 3] = 20.0
    fit = ndar.NDAR(data, network, 0, mean_order=(0, 0)).fit(cov_type="clustered")
    assert fit.on_boundary["psi[1]"]
    assert np.isfinite(fit.conf_int()).all(axis=None)


def test_a_dummy_for_one_cell_gets_no_robust_error():
    data, network = panel(20, 120)
    dummy = 0 * data
    dummy.iloc[50, 3] = 1
    with pytest.warns(ndar.NDARWarning, match="one or two observations"):
        fit = ndar.NDAR(data, network, exog={"cell": dummy}).fit(cov_type="robust")
    assert list(fit.std_err.index[fit.std_err.isna()]) == ["gamma[cell]"]


@pytest.mark.usefixtures("quiet")
def test_equal_omegas_are_not_rejected_under_heavy_tails():
    pvalues = [
        simulated_fit(26, 150, seed, {"errors": "t5"}, omega="node").equality_test().pvalue
        for seed in range(200)
    ]
    assert np.mean(np.less(pvalues, 0.05)) == pytest.approx(0.05, abs=3.5 * (0.0475 / 200) ** 0.5)


def test_many_short_series_warn_of_nickells_bias():
    with pytest.warns(ndar.NDARWarning, match=r"beta\[1\] are biased downwards by about 1.0"):
        ndar.NDAR(*panel(100, 50), intercept="node").fit()
