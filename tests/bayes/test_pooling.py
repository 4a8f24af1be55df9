from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes.backend import compiled_model
from ndar_bayes.bayes.backend.compiled_model import hierarchical_density
from ndar_bayes.bayes.backend.pooling import guide_inputs
from ndar_bayes.bayes.hamiltonian import surrogate
from ndar_bayes.bayes.hamiltonian.nuts import in_one_thread
from tests.agreement import assert_same_posterior, flatten
from tests.calibration import through_the_surrogate
from tests.reference import STRONG, jacobian

# Each pooled model compiles for up to a minute.
pytestmark = pytest.mark.slow

NETWORK, GROUPS = ndar.Network.random(12, 0), ["a", "b", "c"] * 4
# Groups that are all alike are the hard case for one form, and nodes that differ for the other.
TRUTH = {"beta[1]": -0.2, "psi[1]": 0.25} | {
    f"omega[{node}]": 0.3 * 1.25**node for node in range(12)
}


@pytest.fixture(scope="module")
def pooled():
    data = ndar.simulate(NETWORK, TRUTH, 400, random_seed=0)
    return ndar.NDAR(data, NETWORK, 0, 1, omega="node", groups=GROUPS)


@pytest.fixture(scope="module")
def posterior(pooled):
    return pooled.sample(random_seed=0)


def test_the_reparameterised_density_is_the_stated_model(pooled):
    covariances, priors = pooled.problem.maximum.covariances, pooled._priors
    density = hierarchical_density(
        in_one_thread(pooled.problem.likelihood),
        priors,
        guide_inputs(priors, covariances),
    )
    size = len(pooled.param_names) + len(priors.hyper_names)
    units = np.append(priors.units, np.ones(len(priors.hyper_names)))
    for seed in range(3):
        free = np.random.default_rng(seed).uniform(0.02, 0.9, size)
        value, gradient = density.evaluate(free)
        values = density.record(free) * units
        (
            beta,
            omega,
            psi,
            (beta_centre, beta_spread, omega_centre, omega_spread, psi_centre, psi_spread),
        ) = np.split(values, [3, 15, 18])
        expected = (
            pooled.problem.likelihood.loglikelihood(values[:18] / priors.units)
            + stats.norm.logpdf(beta, beta_centre, beta_spread).sum()
            + stats.lognorm.logpdf(omega, omega_spread, scale=omega_centre).sum()
            + stats.truncnorm.logpdf(
                psi, -psi_centre / psi_spread, np.inf, psi_centre, psi_spread
            ).sum()
            + stats.norm.logpdf(beta_centre, 0, 0.4)
            + stats.lognorm.logpdf(omega_centre, 2, scale=np.mean(pooled.data**2) / 2)
            + stats.halfnorm.logpdf(
                [psi_centre, beta_spread, omega_spread, psi_spread], 0, [0.4, 0.1, 1, 0.1]
            ).sum()
        )
        volume = np.linalg.slogdet(jacobian(lambda x: density.record(x) * units, free))[1]
        assert value == pytest.approx(expected + volume, abs=1e-5)
        assert_allclose(
            gradient, jacobian(lambda x: density.evaluate(x)[0], free), rtol=1e-4, atol=1e-4
        )


def test_gibbs_and_the_surrogate_give_the_posterior_of_nuts_on_the_likelihood(pooled, posterior):
    direct = pooled.sample(sampler="nuts", random_seed=1)
    with through_the_surrogate():
        corrected = pooled.sample(random_seed=0)
    assert posterior.sampler == "gibbs"
    assert "log_weight" in corrected.idata["sample_stats"]
    assert "log_weight" not in direct.idata["sample_stats"]
    for each in (posterior, corrected):
        assert_same_posterior(each.estimate.chains.values, direct.estimate.chains.values)
    densities = [each.idata["sample_stats"]["lp"].to_numpy()[None] for each in (corrected, direct)]
    assert_same_posterior(*densities)


def test_it_samples_cleanly_and_pools(pooled, posterior):
    fit, tree = pooled.fit(), posterior.idata
    assert not tree["sample_stats"]["diverging"].any()
    assert tree["posterior"]["psi"].dims == ("chain", "draw", "group", "psi_lag")
    assert tree["posterior"]["omega_spread"].mean() == pytest.approx(
        np.log(1.25) * np.std(np.arange(12)), rel=0.3
    )
    for name in ("beta", "psi"):
        assert posterior.params.filter(like=name).std() < fit.params.filter(like=name).std()
    assert (
        np.abs(
            (
                posterior.params
                - [
                    TRUTH.get(name) or TRUTH[f"{name.partition('[')[0]}[1]"]
                    for name in fit.params.index
                ]
            )
            / posterior.std_err
        ).max()
        < 3.5
    )
    assert (posterior.prior_sensitivity()["prior"] < 0.05).all()


@pytest.mark.usefixtures("quiet")
def test_it_calibrates_saves_and_reports(pooled, posterior, tmp_path):
    calibrated = posterior.calibrate()
    assert_allclose(calibrated.std_err, posterior.std_err, rtol=0.3)
    calibrated.save(tmp_path / "pooled.nc")
    loaded = ndar.load(tmp_path / "pooled.nc")
    assert str(loaded) == str(calibrated)
    assert loaded.idata.identical(calibrated.idata)
    plain = pooled.replace(omega="common", groups=None).sample(random_seed=0)
    page = ndar.report({"pooled": loaded, "plain": plain}, tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "The selected model is pooled." in page
    equality = pooled.fit().equality_test(cov_type="clustered")
    assert f"clustered covariance gives p = {equality.pvalue:.3f}" in page
    assert "omega_spread" in page


@pytest.mark.usefixtures("quiet")
def test_calibration_widens_what_shared_shocks_leave_uncertain(pooled):
    data = ndar.simulate(NETWORK, TRUTH, 400, correlation=0.6, random_seed=0)
    model = ndar.NDAR(data, NETWORK, 0, 1, omega="node", groups=GROUPS)
    plain, fit = model.sample(500, chains=2, random_seed=0), model.fit(cov_type="clustered")
    beta = fit.params.filter(like="beta").index
    # Pooling hardly touches the mean of the groups, so its error is the fit's.
    expected = np.sqrt(fit.param_cov.loc[beta, beta].to_numpy().mean())
    assert plain.draws[beta].mean(axis=1).std() < 0.6 * expected
    assert plain.calibrate().draws[beta].mean(axis=1).std() == pytest.approx(expected, rel=0.15)


@pytest.mark.usefixtures("quiet")
def test_calibration_of_many_nodes_from_few_periods_changes_nothing_under_independence():
    network = ndar.Network.random(60, 0)
    data = ndar.simulate(network, TRUTH | {"omega": 0.5}, 70, random_seed=0)
    model = ndar.NDAR(data.iloc[:, 12:], None, 0, 1, omega="node", groups=GROUPS * 4)
    plain = model.sample(500, chains=2, random_seed=0)
    ours, theirs = (
        each.draws.filter(like="psi").mean(axis=1) for each in (plain.calibrate(), plain)
    )
    # A standard error from 69 periods is itself uncertain by a tenth.
    assert ours.std() == pytest.approx(theirs.std(), rel=0.2)
    classic = plain.calibrate("classic").draws.filter(like="psi").mean(axis=1)
    assert classic.mean() == pytest.approx(theirs.mean(), abs=0.5 * theirs.std())


@pytest.mark.usefixtures("quiet")
def test_a_surrogate_that_misleads_gives_way_to_the_likelihood(pooled, monkeypatch):
    expand = surrogate.expand

    def too_flat(likelihood, anchor):
        found = expand(likelihood, anchor)
        return replace(found, precision=0.2 * found.precision)

    with through_the_surrogate():
        assert "log_weight" in pooled.sample(200, chains=2, random_seed=0).idata["sample_stats"]
        monkeypatch.setattr(surrogate, "expand", too_flat)
        assert "log_weight" not in pooled.sample(200, chains=2, random_seed=0).idata["sample_stats"]


@pytest.mark.usefixtures("quiet")
def test_classic_calibration_is_the_plain_posterior_when_the_variances_size_is_loose(real):
    # A common shock with t errors fixes the ratios of the omegas far better than their size.
    data = real("ashares")[0].dropna(axis=1)
    model = ndar.NDAR(data, None, 0, 0, memory=True, omega="node", errors="t", common_shock=True)
    plain = model.sample(500, chains=2, random_seed=0)
    moves = (plain.calibrate("classic").params - plain.params) / plain.std_err
    assert moves.abs().max() < 0.5


@pytest.mark.usefixtures("quiet")
def test_the_pooling_prior_does_not_carry_a_calibration_off(real):
    data = real("sp500")[0]
    options = {"memory": True, "omega": "node", "errors": "t", "common_shock": True}
    returns = data.where(data.abs() < 0.35).iloc[:, ::2]
    plain = ndar.NDAR(returns, None, 0, 0, **options).sample(400, chains=1, random_seed=0)
    calibrated, fit = plain.calibrate("driscoll-kraay"), plain.model.fit(cov_type="driscoll-kraay")
    shared = plain.model.problem.layout.shared
    assert ((calibrated.params - plain.params) / calibrated.std_err)[shared].abs().max() < 1.5
    assert_allclose(calibrated.std_err[["nu", "rho"]], fit.std_err[["nu", "rho"]], rtol=0.4)
    assert (calibrated.draws.filter(like="omega") > 0).all(axis=None)


@pytest.mark.usefixtures("quiet")
def test_calibrated_intercepts_move_with_the_lags_so_that_each_nodes_level_stays():
    data = ndar.simulate(
        NETWORK, {"beta[1]": 0.7, "omega": 1.0}, 400, correlation=0.5, random_seed=0
    )
    data += np.linspace(20, 80, 12)
    model = ndar.NDAR(data, None, 0, 1, levels=True)
    calibrated, fit = model.sample(random_seed=0).calibrate(), model.fit(cov_type="clustered")
    assert_allclose(calibrated.std_err["beta[1]"], fit.std_err["beta[1]"], rtol=0.15)
    levels = calibrated.draws.filter(like="intercept").div(1 - calibrated.draws["beta[1]"], axis=0)
    assert_allclose(levels.mean(), data.mean(), atol=0.1)
    # The mean of an AR(1) has this standard error.
    assert_allclose(levels.std(), 1 / (0.3 * np.sqrt(400)), rtol=0.25)


@pytest.mark.usefixtures("quiet")
def test_more_parameters_than_periods_are_calibrated():
    network = ndar.Network.random(40, 0)
    truth = {"beta[1]": 0.3, "psi[1]": 0.2, "omega": 1.0}
    data = ndar.simulate(network, truth, 100, correlation=0.5, random_seed=0)
    model = ndar.NDAR(data, None, 0, 1, omega="node", groups=list(map(str, range(40))))
    assert len(model.param_names) > len(data)
    plain = model.sample(300, chains=2, random_seed=0)
    calibrated = plain.calibrate()
    # The groups are all alike, so their centre is as uncertain as the coefficient that they could share.
    expected = model.replace(groups=None).fit(cov_type="clustered").std_err["beta[1]"]
    before, after = (each.summary().table.loc["beta_centre[1]"] for each in (plain, calibrated))
    assert before["sd"] < 0.5 * expected
    assert after["sd"] == pytest.approx(expected, rel=0.25)
    assert after["mean"] == pytest.approx(before["mean"], abs=0.2 * expected)
    # They stay pooled.
    scatter = [each.draws.filter(like="beta").std(axis=1).mean() for each in (plain, calibrated)]
    assert scatter[1] < 1.5 * scatter[0]
    assert (calibrated.draws.filter(regex="omega|psi") > 0).all(axis=None)


@pytest.mark.usefixtures("quiet")
def test_a_group_for_each_state_is_calibrated_as_its_summary_advises(shared):
    data = ndar.read_panel(shared / "houses/prices.csv", transform="log-return", nonpositive="gap")
    network, states = ndar.read_network(shared / "houses/edges.csv"), data.columns.to_series()
    model = ndar.NDAR(data.loc["1985":], network, groups=states, intercept=True, errors="t")
    plain = model.sample(100, chains=1, random_seed=0)
    assert "posterior.calibrate()" in plain.notices[0]
    calibrated, fit = plain.calibrate(), model.fit(cov_type="clustered")
    assert calibrated.std_err["nu"] > 1.5 * plain.std_err["nu"]
    average = fit.params.filter(like="intercept").index
    expected = np.sqrt(fit.param_cov.loc[average, average].to_numpy().mean())
    assert calibrated.draws[average].mean(axis=1).std() == pytest.approx(expected, rel=0.3)


@pytest.mark.usefixtures("quiet")
def test_the_prior_of_a_centre_keeps_its_weight():
    data = ndar.simulate(NETWORK, TRUTH, 400, correlation=0.6, random_seed=0)
    model = ndar.NDAR(data, NETWORK, 0, 1, omega="node", groups=GROUPS)
    rows = []
    for priors in ({}, {"beta": ndar.Prior("Normal", mu=-0.15, sigma=0.02)}):
        plain = model.replace(priors=priors).sample(500, chains=2, random_seed=0)
        rows.append(plain.calibrate().summary().table.loc["beta_centre[1]"])
    weak, found = rows
    precision = weak["sd"] ** -2 + 0.02**-2
    mean = (weak["mean"] / weak["sd"] ** 2 - 0.15 / 0.02**2) / precision
    assert found["sd"] == pytest.approx(precision**-0.5, rel=0.15)
    assert found["mean"] == pytest.approx(mean, abs=0.3 * found["sd"])


@pytest.mark.usefixtures("quiet")
def test_calibration_leaves_shrunk_lags_shrunk():
    params = {"omega": 0.5, "psi[1]": STRONG["psi[1]"], "psi[5]": 0.2}
    data = ndar.simulate(NETWORK, params, 400, correlation=0.6, random_seed=0)
    model = ndar.NDAR(data, None, 0, 5, mean_order=(0, 0))
    free, shrunk = (
        each.sample(500, random_seed=0).calibrate()
        for each in (model, model.replace(shrinkage=True))
    )
    middle, ends = ["psi[2]", "psi[3]", "psi[4]"], ["psi[1]", "psi[5]"]
    assert shrunk.params[middle].sum() < 0.85 * free.params[middle].sum()
    assert_allclose(shrunk.std_err[ends], free.std_err[ends], rtol=0.15)


@pytest.mark.usefixtures("quiet")
def test_terms_pressed_against_zero_fall_back_on_the_surrogate(real):
    data, network, _ = real("ashares")
    options = {"isolated": "keep", "errors": "t", "common_shock": True}
    model = ndar.NDAR(data.iloc[150:], network, 2, 4, **options)
    posterior = model.sample(random_seed=0)
    assert "log_weight" in posterior.idata["sample_stats"]
    assert not posterior.doubts
    exact = model.sample(500, chains=2, sampler="nuts", random_seed=1)
    assert_same_posterior(flatten(posterior.idata), flatten(exact.idata))


def test_prior_draws_follow_the_hierarchy(pooled):
    fixed = {
        "beta_spread": ndar.Prior("Uniform", lower=0.299, upper=0.301),
        "psi": ndar.Prior("Uniform", lower=0.099, upper=0.101),
    }
    priors = pooled.replace(priors=fixed | {"psi_spread": fixed["beta_spread"]})._priors
    draws = priors.draw(20_000, np.random.default_rng(0))
    assert_allclose(np.cov(draws[:, :3].T), 0.16 + 0.09 * np.eye(3), atol=0.01)
    assert stats.kstest(draws[:, -1], stats.truncnorm(-1 / 3, np.inf, 0.1, 0.3).cdf).pvalue > 1e-3


def test_shrinkage_pulls_a_needless_middle_lag_to_zero_and_is_exact():
    params = {"omega": 0.5, "psi[1]": STRONG["psi[1]"], "psi[5]": 0.2}
    model = ndar.NDAR(
        ndar.simulate(NETWORK, params, 400, random_seed=0), None, 0, 5, mean_order=(0, 0)
    )
    plain, shrunk = (
        model.sample(8000, random_seed=0),
        model.replace(shrinkage=True).sample(random_seed=0),
    )
    middle, ends = ["psi[2]", "psi[3]", "psi[4]"], ["psi[1]", "psi[5]"]
    assert (shrunk.params[middle] < 0.85 * plain.params[middle]).all()
    assert_allclose(shrunk.params[ends], plain.params[ends], rtol=0.05)
    # The reference reweights the plain posterior by the horseshoe's density, found by quadrature.
    psi = plain.draws.filter(like="psi").to_numpy()
    law = stats.halfcauchy(scale=model.nobs**-0.5)
    scales, grid = (
        law.ppf(law.cdf(1) * (np.arange(20_000) + 0.5) / 20_000),
        np.geomspace(1e-9, 1, 300),
    )
    horseshoe = np.log(stats.halfnorm.pdf(grid[:, None], 0, scales).mean(axis=1))
    weights = np.exp(
        np.sum(
            np.interp(np.log(psi), np.log(grid), horseshoe) - model.priors["psi"].log_density(psi),
            axis=1,
        )
    )
    expected = np.average(psi, axis=0, weights=weights)
    assert np.abs(
        (shrunk.params.filter(like="psi") - expected) / shrunk.std_err.filter(like="psi")
    ).max() < 4.5 * np.sqrt(2 / 2000)


def test_models_that_pool_alike_share_a_compilation(simulated):
    def pooled_parts(**options):
        model = ndar.NDAR(*simulated, omega="node", **options)
        covariances, priors = model.problem.maximum.covariances, model._priors
        guide = guide_inputs(priors, covariances)
        hierarchical_density(in_one_thread(model.problem.likelihood), priors, guide)
        return [key for key in compiled_model._compiled if "omega_spread" in key]

    assert pooled_parts(p=0, q=1) == pooled_parts(p=1, q=2, errors="t") != []
