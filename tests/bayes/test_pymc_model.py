import warnings

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from ndar_bayes.bayes.backend.compiled_model import plain_density
from ndar_bayes.bayes.hamiltonian.nuts import in_one_thread
from ndar_bayes.support.compatibility import as_datatree
from tests.agreement import assert_same_posterior, flatten
from tests.reference import Dense, jacobian


def plain_model(model, data, network):
    def priors(pm):
        return [
            pm.Normal("alpha", 0, 0.4, shape=1),
            pm.Normal("beta", 0, 0.4, shape=1),
            pm.LogNormal("omega", np.log(np.nanmean(data**2) / 2), 2),
            pm.HalfNormal("phi", 0.4, shape=1),
            pm.HalfNormal("psi", 0.4, shape=1),
        ]

    return Dense(data, network, *model.order).pymc_model(priors)


@pytest.mark.usefixtures("uncompiled")
def test_value_and_gradient_equal_a_plain_normal_model(model, simulated):
    ours, plain = model.pymc_model(), plain_model(model, *simulated)
    assert ours.named_vars_to_dims["alpha"] == ("alpha_lag",)
    assert ours.coords["psi_lag"] == (1,)
    point = {name: value + 0.1 for name, value in ours.initial_point().items()}
    assert_allclose(ours.compile_logp()(point), plain.compile_logp()(point), rtol=1e-8)
    assert_allclose(ours.compile_dlogp()(point), plain.compile_dlogp()(point), rtol=1e-7)


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_users_can_sample_it_themselves(model, posterior, sampler):
    with warnings.catch_warnings(), model.pymc_model(fused=True):
        warnings.filterwarnings("error", "Numba will use object mode")
        trace = pm.sample(
            700, tune=400, chains=2, cores=2, nuts_sampler=sampler, random_seed=1, progressbar=False
        )
    assert_same_posterior(flatten(as_datatree(trace)), flatten(posterior.idata))


def test_users_can_add_terms_and_build_their_own(model, simulated):
    with model.pymc_model() as extended:
        pm.Potential("penalty", -3.0 * extended["psi"].sum())
    point = extended.initial_point()
    difference = extended.compile_logp()(point) - model.pymc_model().compile_logp()(point)
    assert difference == pytest.approx(-3.0 * np.exp(point["psi_log__"][0]))
    value = model.pymc_loglikelihood(alpha=0.1, beta=[0.2], omega=1, phi=0, psi=0.25).eval()
    assert value == pytest.approx(
        Dense(*simulated, 1, 1).by_cell(np.array([0.1, 0.2, 1, 0, 0.25])).sum()
    )
    with pytest.raises(ndar.NDARError, match="needs exactly"):
        model.pymc_loglikelihood(alpha=0.1)
    with pytest.raises(ndar.NDARError, match="alpha has shape"):
        model.pymc_loglikelihood(alpha=[0.1, 0.1], beta=0, omega=1, phi=0, psi=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"q": 3},
        {"errors": "t", "common_shock": True},
        {
            "q": 2,
            "priors": {
                "psi": ndar.Prior("Normal", mu=[0.3, 0], sigma=0.1, lower=0),
                "omega": pm.Gamma.dist(2, 3),
            },
        },
    ],
)
def test_both_samplers_see_one_density(simulated, options):
    for factor in (1.0, 3.0):
        model = ndar.NDAR(simulated[0] * factor, simulated[1], **options)
        likelihood, theta = model.problem.likelihood, model.problem.maximum.theta + 0.01

        def direct(theta, likelihood=likelihood, model=model):
            return (
                likelihood.by_period(theta[None]).sum()
                + model._priors.log_density(theta[None]).sum()
            )

        value, gradient = plain_density(in_one_thread(likelihood), model._priors).evaluate(
            theta * likelihood.units
        )
        assert_allclose(value, direct(theta), rtol=1e-8)
        assert_allclose(gradient * likelihood.units, jacobian(direct, theta), rtol=1e-4, atol=1e-4)


def test_cross_check_curvature_equals_the_dense_hessian(model, simulated):
    table, dense = model.cross_check(), Dense(*simulated, 1, 1)
    theta = table["newton"].to_numpy()
    hessian = jacobian(lambda x: jacobian(lambda y: dense.by_cell(y).sum(), x, 1e-4), theta, 1e-4)
    assert_allclose(table["se_curvature"], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)
    assert_allclose(table["se_sandwich"], model.fit().std_err)
    assert table["difference"].abs().max() < 0.01
    assert "agree" in repr(table)
