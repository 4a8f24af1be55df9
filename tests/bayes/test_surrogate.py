from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.hamiltonian import surrogate
from tests.agreement import assert_same_posterior
from tests.reference import jacobian

OPTIONS = [
    {"omega": "node"},
    {"omega": "node", "errors": "t", "common_shock": True, "memory": True, "intercept": True},
    {"groups": ["a", "b"] * 3, "errors": "t"},
]


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("options", OPTIONS)
def test_it_is_the_likelihood_to_second_order_and_has_its_own_gradient(options):
    rates = ndar.datasets.ecb()
    problem = ndar.NDAR(rates.data.iloc[:, :6], None, 0, 2, **options).problem
    likelihood = problem.likelihood
    # Off the maximum, the gradient brings in the coordinates' own curvature.
    anchor = problem.maximum.theta + 0.002
    evaluate = surrogate.expand(likelihood, anchor).value_and_gradient
    value, gradient = evaluate(anchor)
    assert value == pytest.approx(likelihood.loglikelihood(anchor), abs=1e-7)
    assert_allclose(gradient, likelihood.value_and_gradient(anchor)[1], atol=1e-7)
    ours, theirs = (
        jacobian(lambda theta, each=each: each(theta)[1], anchor)
        for each in (evaluate, likelihood.value_and_gradient)
    )
    assert_allclose(ours, theirs, rtol=1e-4, atol=0.01)
    away = anchor * np.random.default_rng(0).uniform(0.7, 1.3, len(anchor))
    expected = jacobian(lambda theta: evaluate(theta)[0], away)
    assert_allclose(evaluate(away)[1], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("options", OPTIONS)
def test_the_compiled_form_follows_the_coordinates(options):
    problem = ndar.NDAR(ndar.datasets.ecb().data.iloc[:, :6], None, 0, 2, **options).problem
    likelihood, anchor = problem.likelihood, problem.maximum.theta + 0.002
    quadratic = surrogate.expand(likelihood, anchor)
    coordinates = quadratic.coordinates
    away = anchor * np.random.default_rng(0).uniform(0.7, 1.3, len(anchor))
    value, gradient = quadratic.value_and_gradient(away)
    assert value == pytest.approx(quadratic.values(away), abs=1e-7)
    slopes = jacobian(coordinates.transform, away)
    gradient_in_z = quadratic.gradient - quadratic.precision @ coordinates.transform(away)
    assert_allclose(gradient, gradient_in_z @ slopes, rtol=1e-4, atol=1e-4)


def corrected_normal_draws(truth, diverging=False):
    """Correct draws from a standard normal surrogate towards a SciPy law."""
    generator = np.random.default_rng(0)
    thetas = generator.normal(size=(4, 5000, 1))
    statistics = {"lp": -0.5 * thetas[..., 0] ** 2, "diverging": np.full((4, 5000), diverging)}
    chains = Chains(thetas, truth.logpdf(thetas), statistics, "nuts", 0, hyper=2.0 * thetas)
    normal = SimpleNamespace(values=lambda thetas: -0.5 * thetas[..., 0] ** 2)
    return surrogate.corrected(chains, normal, generator)


def test_the_weights_turn_its_draws_into_the_posteriors():
    truth = stats.norm(0.4, 0.8)
    chains = corrected_normal_draws(truth)
    assert_same_posterior(chains.values[:1], truth.rvs((1, 4, 5000), random_state=1))
    assert_allclose(chains.statistics["lp"], truth.logpdf(chains.thetas[..., 0]))
    assert_allclose(chains.by_period, truth.logpdf(chains.thetas))
    assert_allclose(chains.hyper, 2.0 * chains.thetas)


def test_a_poor_surrogate_or_a_divergence_is_not_corrected():
    assert corrected_normal_draws(stats.norm(1.5, 0.8)) is None
    assert corrected_normal_draws(stats.norm(), diverging=True) is None
