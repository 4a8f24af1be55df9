from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ndar_bayes as ndar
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


@pytest.mark.usefixtures("quiet")
def test_normal_priors_keep_their_weight(correlated):
    fit, posterior = correlated
    means, sigmas = fit.params.iloc[:2] + np.array([0.05, -0.02]), np.array([0.02, 0.015])
    priors = {
        name: ndar.Prior("Normal", mu=mean, sigma=sigma)
        for name, mean, sigma in zip(("alpha", "beta"), means, sigmas, strict=True)
    }
    calibrated = posterior.model.replace(priors=priors).sample(random_seed=0).calibrate()
    # The product of two normal distributions.
    of_prior = np.diag([*sigmas**-2.0, 0, 0, 0])
    covariance = np.linalg.inv(np.linalg.inv(fit.param_cov) + of_prior)
    mean = fit.params + covariance @ of_prior @ np.append(means - fit.params.iloc[:2], [0, 0, 0])
    assert_allclose(calibrated.std_err, np.sqrt(covariance.diagonal()), rtol=0.06)
    assert np.abs((calibrated.params - mean) / calibrated.std_err).max() < 0.2
    assert (
        abs(calibrated.params["alpha[1]"] - fit.params["alpha[1]"]) > 0.5 * fit.std_err["alpha[1]"]
    )


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("name", ["psi", "nu"])
def test_a_narrow_uniform_prior_stays_flat_and_within_its_ends(name):
    data, network = panel(20, 200, rho=0.4)
    lower, upper = {"psi": (0.245, 0.25), "nu": (30.0, 31.0)}[name]
    prior = {name: ndar.Prior("Uniform", lower=lower, upper=upper)}
    calibrated = (
        ndar.NDAR(data, network, errors="t", priors=prior).sample(random_seed=0).calibrate()
    )
    shares = (calibrated.draws.filter(like=name).iloc[:, 0] - lower) / (upper - lower)
    assert 0 < shares.min() < shares.max() < 1
    assert_allclose(shares.quantile([0.25, 0.5, 0.75]), [0.25, 0.5, 0.75], atol=0.06)


def test_a_weak_prior_of_the_users_moves_nothing():
    data, network = panel(20, 300, params=STRONG | {"phi[1]": 0}, rho=0.4)
    priors = dict.fromkeys(["phi", "psi"], ndar.Prior("HalfNormal", sigma=1))
    plain = ndar.NDAR(data, network, 3, 3, priors=priors).sample(random_seed=0)
    calibrated = plain.calibrate()
    assert (calibrated.draws.filter(regex="omega|phi|psi") > 0).all(axis=None)
    deviation = calibrated.variance_sources.loc["persistence", "std_err"]
    assert calibrated.persistence == pytest.approx(plain.persistence, abs=0.3 * deviation)


def test_a_prior_that_moves_the_centre_is_warned_of(correlated):
    fit, posterior = correlated
    prior = ndar.Prior("Normal", mu=fit.params["alpha[1]"] + 0.1, sigma=0.02)
    plain = posterior.model.replace(priors={"alpha": prior}).sample(random_seed=0)
    with pytest.warns(ndar.NDARWarning, match=r"Calibration moves .*alpha\[1\].*your priors more"):
        calibrated = plain.calibrate()
    shifts = ((calibrated.params - plain.params) / calibrated.std_err).abs()
    assert f"which is {shifts.max():.1f} of its" in " ".join(calibrated.summary().notes)


@pytest.mark.usefixtures("quiet")
def test_the_added_noise_does_not_hide_poor_mixing(correlated):
    run = correlated[1].estimate
    stuck = replace(run.chains, thetas=np.repeat(run.chains.thetas[:, ::100], 100, axis=1))
    plain = ndar.Posterior(correlated[1].model, replace(run, chains=stuck))
    calibrated = plain.calibrate()
    assert "effective sample size" in {doubt.kind for doubt in calibrated.doubts}
    assert_array_equal(calibrated.summary().table["ess_bulk"], plain.summary().table["ess_bulk"])


@pytest.mark.usefixtures("quiet")
def test_one_large_term_keeps_its_size_on_house_prices(shared):
    data = ndar.read_panel(shared / "houses/prices.csv", transform="log-return", nonpositive="gap")
    options = {"errors": "t", "memory": [2, 5, 12], "leverage": True, "intercept": True}
    model = ndar.NDAR(data, ndar.read_network(shared / "houses/edges.csv"), 1, 4, **options)
    expected = model.fit(cov_type="driscoll-kraay").variance_sources
    calibrated = model.sample(500, random_seed=0).calibrate("driscoll-kraay")
    found = calibrated.variance_sources
    assert ((found["total"] - expected["total"]).abs() < 0.5 * expected["std_err"]).all()
    # The fit's interval is widened by about 1.2 here, since few independent periods inform it.
    assert (found["std_err"] / expected["std_err"]).between(1.0, 1.45).all()
    assert (calibrated.draws.filter(regex="omega|phi|psi|memory") > 0).all(axis=None)


@pytest.mark.usefixtures("quiet")
def test_too_few_periods_are_refused():
    posterior = ndar.NDAR(*panel(60, 5)).sample(random_seed=0)
    with pytest.raises(ndar.NDARError, match="4 periods are too few"):
        posterior.calibrate()


@pytest.mark.usefixtures("quiet")
def test_a_calibration_that_would_be_refused_is_not_advised():
    data, network = panel(60, 100, rho=0.5)
    day = pd.Series(data.index == data.index[50], data.index)
    posterior = ndar.NDAR(data, network, exog={"day": day}).sample(200, random_seed=0)
    with pytest.raises(ndar.NDARError, match=r"too few periods inform gamma\[day\]"):
        posterior.calibrate()
    (notice,) = posterior.notices
    assert "too few periods inform gamma[day]" in notice
    assert "calibrate()" not in notice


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
