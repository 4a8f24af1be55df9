import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from tests.reference import DGP1, panel


def test_cd_equals_pesarans_formula():
    fit = ndar.NDAR(*panel(10, 100, rho=0.2)).fit()
    residuals = fit.std_resid.dropna()
    pairs = residuals.corr().to_numpy()[np.triu_indices(10, 1)]
    assert fit.residual_checks.mean_correlation == pytest.approx(pairs.mean())
    assert fit.residual_checks.cd == pytest.approx(np.sqrt(2 * 99 / 90) * pairs.sum())
    assert fit.residual_checks.kurtosis == pytest.approx(
        np.mean(residuals**4) / np.mean(residuals**2) ** 2
    )


@pytest.mark.parametrize("options", [{}, {"common_shock": True}])
def test_independent_panels_with_gaps_are_left_in_peace(options):
    network, statistics, noticed = ndar.Network.random(20, 0), [], 0
    for seed in range(200):
        data = ndar.simulate(network, DGP1, 100, random_seed=seed)
        data = data.mask(np.random.default_rng(seed).random(data.shape) < 0.1)
        fit = ndar.NDAR(data, network, **options).fit(cov_type="classic")
        statistics.append(fit.residual_checks.cd)
        noticed += bool(fit.notices)
    assert noticed < 10
    assert stats.kstest(statistics, "norm").pvalue > 1e-3


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", ["ashares", "sp500"])
def test_real_markets_get_the_notice(real, name):
    data, network, expected = real(name)
    errors = expected["fits"][-1]["std_err"]
    ratio = max(errors["clustered"][key] / value for key, value in errors["sandwich"].items())
    fit = ndar.NDAR(data, network, 1, 3).fit()
    remedy = re.search('cov_type="(.*?)"', fit.notices[0])[1]
    assert (fit.with_covariance("clustered").std_err / fit.std_err).max() == pytest.approx(
        ratio, 0.01
    )
    total = np.max(np.diff(fit.with_covariance(remedy).conf_int()) / np.diff(fit.conf_int()))
    assert f"up to {total:.1f} times too narrow" in fit.notices[0]
    assert fit.notices[0] in fit.summary().notes
    assert not fit.with_covariance(remedy).notices


@pytest.mark.parametrize(
    ("simulation", "notice", "trusted"),
    [
        ({}, None, "Trust any"),
        ({"nu": 5}, "heavy tails", "Trust the sandwich"),
        ({"rho": 0.3}, "move together", "Trust the clustered"),
        ({"nu": 5, "rho": 1e-9}, "their sizes", "Trust the clustered"),
    ],
)
def test_notices_and_advice_fit_the_cause(simulation, notice, trusted):
    model = ndar.NDAR(*panel(30, 300, **simulation))
    fit, posterior = model.fit(), model.sample(random_seed=0)
    assert notice in posterior.notices[0] if notice else not posterior.notices
    assert not posterior.calibrate().notices
    table = ndar.compare_uncertainty(fit, posterior)
    assert table.attrs["advice"].startswith(trusted)
    assert trusted in repr(table)
    if notice:
        widest = table[f"{trusted.split()[-1]}_over_posterior"].max()
        assert f"up to {widest:.2f} times as wide" in table.attrs["advice"]
    assert_allclose(table["se_clustered"], model.fit(cov_type="clustered").std_err)
    assert_allclose(table["clustered_over_sandwich"], table["se_clustered"] / table["se_sandwich"])
    assert_allclose(table[["posterior_lower", "posterior_upper"]], posterior.conf_int())


def test_uncertainty_needs_a_fit_and_a_posterior_of_the_same_cells(model, posterior):
    with pytest.raises(ndar.NDARError, match="a fit and then a posterior"):
        ndar.compare_uncertainty(posterior, model.fit())
    with pytest.raises(ndar.NDARError, match="different observations"):
        ndar.compare_uncertainty(model.replace(q=3).fit(), posterior)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ({"nu": 4}, {"errors": "t"}),
        ({"rho": 0.3}, {"common_shock": True}),
        ({"nu": 5, "rho": 0.3}, {"errors": "t", "common_shock": True}),
    ],
)
def test_residuals_pass_under_their_own_law_and_fail_under_the_papers(truth, options):
    models = [ndar.NDAR(*panel(12, 400, seed=seed, **truth), **options) for seed in range(25)]
    p_values = np.array([each.fit().residual_checks.summary().table["p_value"] for each in models])
    # Of 100 tests at 5%, more than 12 reject once in 700 times.
    assert np.sum(p_values < 0.05) <= 12
    plain = models[0].replace(errors="normal", common_shock=False).fit()
    assert plain.residual_checks.summary().table["p_value"].min() < 1e-6


@pytest.mark.usefixtures("quiet")
def test_a_fitted_law_is_rejected_for_what_it_lacks():
    data, network = panel(12, 600, nu=5, rho=0.3)

    def p_values(data, **options):
        return ndar.NDAR(data, network, **options).fit().residual_checks.summary().table["p_value"]

    normal = p_values(data, common_shock=True)
    assert normal[["kurtosis", "mean correlation of sizes"]].max() < 0.05
    skewed = p_values(data.where(data > 0, 1.5 * data), errors="t", common_shock=True)
    assert skewed["skewness"] < 0.01


@pytest.mark.usefixtures("quiet")
def test_a_posteriors_notice_promises_what_calibration_gives(real):
    posterior = ndar.NDAR(*real("ashares")[:2], 3, 5, errors="t", common_shock=True).sample(
        random_seed=0
    )
    ratio, name = re.search(
        r"up to ([\d.]+) times too narrow \((.*?)\)", posterior.notices[0]
    ).groups()
    calibrated, plain = (
        np.diff(each.conf_int().loc[name]) for each in (posterior.calibrate(), posterior)
    )
    assert calibrated / plain == pytest.approx(float(ratio), rel=0.12)
