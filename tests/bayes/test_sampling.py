import time
from dataclasses import replace

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.support.progress import progress_bar
from tests.agreement import assert_same_posterior, flatten
from tests.reference import Dense

SAMPLERS = ["auto", "nuts"]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_conjugate_posterior_is_recovered(sampler):
    data = np.random.default_rng(0).normal(0, 3, (20, 2))
    model = ndar.NDAR(
        data, None, 0, 0, priors={"omega": ndar.Prior("InverseGamma", alpha=3, beta=10)}
    )
    found = model.sample(4000, sampler=sampler, random_seed=0)
    exact = stats.invgamma(3 + data.size / 2, scale=10 + np.sum(data**2) / 2)
    assert found.sampler == {"auto": "independence", "nuts": "nuts"}[sampler]
    assert_same_posterior(flatten(found.idata), exact.rvs((1, 4, 20000), random_state=0))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_seed_fixes_the_draws_and_cores_do_not_matter(model, sampler):
    first = model.sample(sampler=sampler, cores=1)
    again = model.sample(sampler=sampler, cores=2, random_seed=first.random_seed)
    assert_array_equal(first.draws, again.draws)
    assert not first.draws.equals(
        model.sample(sampler=sampler, random_seed=first.random_seed + 1).draws
    )


def test_units_change_omega_alone(simulated, posterior):
    scaled = ndar.NDAR(100 * simulated[0], simulated[1]).sample(random_seed=1)
    assert_allclose(scaled.draws, posterior.draws * [1, 1, 1e4, 1, 1], rtol=1e-4, atol=1e-6)


def test_idata_is_ready_for_arviz(posterior, simulated):
    idata = posterior.idata
    assert isinstance(idata, xr.DataTree)
    assert list(idata["posterior"].data_vars) == ["alpha", "beta", "omega", "phi", "psi"]
    assert idata["posterior"]["alpha"].shape == (4, 1000, 1)
    table, ours = arviz_stats.summary(idata, round_to="none"), posterior.summary().table
    for column in ("mean", "ess_bulk", "r_hat"):
        assert_allclose(ours[column], table.loc[ours.index, column].astype(float), rtol=1e-6)
    expected = Dense(*simulated, 1, 1).by_period(posterior.draws.iloc[1017].to_numpy())
    assert_allclose(idata["log_likelihood"]["y"].sel(chain=1, draw=17), expected)
    assert_allclose(posterior.conf_int().T, posterior.draws.quantile([0.025, 0.975]))


def test_short_runs_warn(model):
    with pytest.warns(ndar.NDARWarning) as caught:
        short = model.sample(15, random_seed=0)
    assert any("effective sample size" in str(warning.message) for warning in caught)
    assert "effective sample size" in str(short)


def test_divergences_warn(model):
    with pytest.warns(ndar.NDARWarning) as caught:
        model.sample(300, sampler="nuts", target_accept=0.02, random_seed=0)
    assert any("divergence" in str(warning.message) for warning in caught)


def test_chains_that_disagree_are_named(posterior):
    thetas = posterior.estimate.chains.thetas.copy()
    thetas[0, :, 1] += 0.02
    problems = replace(posterior.estimate.chains, thetas=thetas).doubts(posterior.model.param_names)
    assert "R-hat is above 1.01 for beta[1] " in problems[0]


def test_progress_goes_to_standard_error_as_lines_or_as_a_bar(model, capsys, monkeypatch):
    monkeypatch.setattr("ndar_bayes.support.progress._SILENT_SECONDS", 0.02)
    time.sleep(0.6)
    for shown in (True, False):
        model.sample(sampler="nuts", random_seed=0, progressbar=shown)
        captured = capsys.readouterr()
        assert (not captured.out, "NUTS" in captured.err, bool(captured.err)) == (
            True,
            shown,
            shown,
        )
        assert "\r" not in captured.err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress_bar(2, "Waiting") as bar:
        time.sleep(0.6)
        bar.update(1)
    assert "\rWaiting" in capsys.readouterr().err
