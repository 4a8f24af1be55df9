import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes.proposal.approximation import Approximation
from tests import calibration
from tests.agreement import assert_same_posterior, flatten
from tests.reference import STRONG, panel


@pytest.mark.parametrize("law", ["normal", "t", "omega near zero"])
@pytest.mark.slow
def test_ranks_are_uniform(law):
    table, samplers = calibration.ranks(law, 100)
    assert samplers["independence"] > 50
    assert calibration.p_values(table).min() > 1e-3 / table.shape[1]


@pytest.fixture(scope="module")
def correlated():
    model = ndar.NDAR(*panel(30, 500, rho=0.4))
    return model.fit(cov_type="clustered"), model.sample(random_seed=0)


def test_spread_matches_the_sandwich(correlated):
    fit, posterior = correlated
    calibrated = posterior.calibrate()
    assert (fit.std_err / posterior.std_err).max() > 2
    assert_allclose(calibrated.std_err, fit.std_err, rtol=0.06)
    assert_allclose(
        calibrated.draws.corr(), fit.param_cov / np.outer(fit.std_err, fit.std_err), atol=0.08
    )
    assert np.abs((calibrated.params - fit.params) / fit.std_err).max() < 0.15
    assert_allclose(posterior.calibrate("classic").std_err, posterior.std_err, rtol=0.08)
    assert_array_equal(calibrated.calibrate().draws, calibrated.draws)


@pytest.mark.usefixtures("quiet")
def test_it_is_labelled_and_scored_on_the_original_draws(correlated):
    fit, posterior = correlated
    calibrated = posterior.calibrate()
    assert posterior.calibration is None
    for shown in (
        calibrated,
        ndar.compare_uncertainty(fit, calibrated),
        ndar.compare({"a": calibrated}),
    ):
        assert "calibrated" in repr(shown).lower()
        assert "calibrated" in shown._repr_html_().lower()
    assert calibrated.idata["posterior"].attrs["calibrated"] == "clustered"
    assert_array_equal(flatten(calibrated.idata).reshape(5, -1).T, calibrated.draws)
    fresh = posterior.model.sample(random_seed=0)
    assert (calibrated.loo().elpd, calibrated.waic().elpd) == (fresh.loo().elpd, fresh.waic().elpd)


def test_near_zero_it_is_the_truncated_normal_times_the_prior():
    data, network = panel(20, 300, params=STRONG | {"phi[1]": 0, "psi[1]": 0}, rho=0.4)
    model = ndar.NDAR(data, network, priors={"alpha": ndar.Prior("Normal", mu=0.2, sigma=0.05)})
    calibrated, fit = model.sample(random_seed=0).calibrate(), model.fit(cov_type="clustered")
    assert (calibrated.draws[["omega", "phi[1]", "psi[1]"]] > 0).all(axis=None)
    # The reference is rejection sampling. With phi = psi = 0 the typical variance is omega itself.
    generator, omega = np.random.default_rng(0), fit.params["omega"]
    centre = fit.estimate.covariances.unconstrained * model.problem.likelihood.units
    draws = generator.multivariate_normal(centre, fit.param_cov, 600_000)
    draws[:, 2] = np.log(omega) - 3 * np.log(1 - (draws[:, 2] / omega - 1) / 3)
    means = [0.2, 0, np.log(np.mean(data**2) / 2), 0, 0]
    chance = np.prod(
        stats.norm.pdf((draws - means) / [0.05, 0.4, 2, 0.4, 0.4]) * np.sqrt(2 * np.pi), axis=1
    )
    # The law is a likelihood, and not a density of omega's power: this undoes its Jacobian.
    chance *= 0.8 * np.exp((draws[:, 2] - np.log(omega)) / 3)
    draws = draws[(generator.random(len(draws)) < chance) & (draws[:, 3:] > 0).all(axis=1)]
    draws[:, 2] = np.exp(draws[:, 2])
    assert_same_posterior(
        flatten(calibrated.idata), draws[: len(draws) // 4 * 4].T.reshape(5, 4, -1)
    )


@pytest.mark.usefixtures("quiet")
def test_too_few_periods_are_refused():
    posterior = ndar.NDAR(*panel(60, 5)).sample(random_seed=0)
    with pytest.raises(ndar.NDARError, match="4 periods are too few"):
        posterior.calibrate()


def test_a_badly_matched_proposal_is_refused(correlated, monkeypatch):
    build = Approximation.__init__

    def off_centre(self, *arguments):
        build(self, *arguments)
        self.centre[self.order] += 4 * self.factor.sum(axis=1)

    monkeypatch.setattr(Approximation, "__init__", off_centre)
    with pytest.raises(ndar.NDARError, match="too far from normal"):
        correlated[1].calibrate()


@pytest.mark.slow
def test_intervals_cover_under_correlation():
    result = ndar.studies.estimation_study(
        ndar.Network.random(30, 0),
        ndar.read_model("dgp1").params | {"phi[1]": 0.15},
        200,
        60,
        correlation=0.3,
        intervals=["sandwich", "clustered", "posterior", "calibrated", "common-shock"],
        workers=1,
    )
    coverage = result.table["coverage"].xs("alpha[1]", level="parameter")
    assert coverage[["sandwich", "posterior"]].max() < 0.85
    assert coverage[["clustered", "calibrated", "common-shock"]].min() > 0.95 - 3.5 * np.sqrt(
        0.05 * 0.95 / 60
    )


def omega_near_zero(seed):
    network = ndar.Network.random(20, 0)
    volume = {"volume": pd.DataFrame(np.random.default_rng(seed).lognormal(size=(300, 20)))}
    params = STRONG | {"omega": 0.02, "delta[volume]": 0.5}
    data = ndar.simulate(
        network, params, 300, correlation=0.3, exog_variance=volume, random_seed=seed
    )
    return ndar.NDAR(data, network, exog_variance=volume)


@pytest.mark.parametrize("seed", [0, 1])
def test_omega_within_a_standard_error_of_zero_is_ordinary(seed):
    model = omega_near_zero(seed)
    fit, plain = model.fit(), model.sample(random_seed=0)
    assert fit.params["omega"] < fit.std_err["omega"]
    assert plain.sampler == "independence"
    nuts = model.sample(sampler="nuts", random_seed=0)
    assert_same_posterior(flatten(plain.idata), flatten(nuts.idata))
    calibrated = plain.calibrate()
    assert_allclose(calibrated.conf_int().loc["omega"], plain.conf_int().loc["omega"], rtol=0.3)
    ahead = [each.forecast(exog_variance=[1.0]).variance for each in (calibrated, plain)]
    assert_allclose(*ahead, rtol=0.03)


@pytest.mark.parametrize("seed", [0, 1])
def test_classic_calibration_keeps_nu_on_normal_data(seed):
    plain = ndar.NDAR(*panel(20, 300, seed=seed), errors="t").sample(random_seed=0)
    assert_allclose(
        plain.calibrate("classic").conf_int().loc["nu"], plain.conf_int().loc["nu"], rtol=0.15
    )
