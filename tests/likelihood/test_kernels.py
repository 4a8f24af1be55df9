import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature, elementary
from ndar_bayes.likelihood import likelihood as module
from tests.reference import Dense, jacobian, panel

LAWS = [("normal", False), ("t", False), ("normal", True), ("t", True)]


def somewhere(likelihood, seed=0):
    layout = likelihood.layout
    theta = np.random.default_rng(seed).uniform(0.05, 0.3, layout.size)
    theta[layout.among("omega")] += 0.4
    theta[layout.among("nu")] += 5.0
    return theta


@given(
    p=st.integers(0, 5),
    q=st.integers(0, 6),
    lower=st.integers(0, 2),
    gaps=st.sampled_from([0.0, 0.08]),
    law=st.sampled_from(LAWS),
    seed=st.integers(0, 1000),
)
def test_densities_equal_scipys(p, q, lower, gaps, law, seed):
    data, network = panel(6, 45, seed, gaps=gaps, weighted=True)
    mean_order = (max(p - lower, 0), max(q - lower, 0))
    model = ndar.NDAR(
        data, network, p, q, mean_order=mean_order, errors=law[0], common_shock=law[1]
    )
    likelihood, dense = model.problem.likelihood, Dense(data, network, p, q, mean_order)
    theta = somewhere(likelihood, seed)
    expected = dense.by_period(theta * likelihood.units, *law)
    assert model.nobs == len(dense.y)
    assert_allclose(likelihood.by_period(theta[None])[0], expected, rtol=1e-10, atol=1e-10)
    assert_allclose(likelihood.loglikelihood(theta), expected.sum(), rtol=1e-11)
    if not law[1]:
        cells = likelihood.by_cell(theta[None])(dense.node, dense.period)[:, 0]
        assert_allclose(cells, dense.by_cell(theta * likelihood.units, law[0]), atol=1e-11)


@pytest.mark.parametrize("law", LAWS)
def test_derivatives_equal_differences_of_the_dense_model(law):
    data, network = panel(7, 40, gaps=0.1, weighted=True)
    data.iloc[20] = np.nan
    likelihood = ndar.NDAR(
        data, network, 2, 3, errors=law[0], common_shock=law[1]
    ).problem.likelihood
    dense, theta = Dense(data, network, 2, 3), somewhere(likelihood)
    scores = jacobian(lambda x: dense.by_period(x * likelihood.units, *law), theta)
    assert_allclose(
        likelihood.value_and_gradient(theta)[1], scores.sum(axis=0), rtol=1e-6, atol=1e-6
    )
    assert_allclose(curvature.period_scores(likelihood, theta), scores, rtol=1e-6, atol=1e-7)
    hessian = jacobian(lambda x: likelihood.value_and_gradient(x)[1], theta)
    assert_allclose(
        curvature.observed_information(likelihood, theta), -hessian, rtol=1e-5, atol=1e-5
    )
    if not law[1]:
        cells = jacobian(lambda x: dense.by_cell(x * likelihood.units, law[0]), theta)
        assert_allclose(
            curvature.cell_score_products(likelihood, theta), cells.T @ cells, 1e-5, 1e-6
        )


@pytest.mark.parametrize("omega", [1e-90, 1e90])
def test_products_of_variances_neither_overflow_nor_underflow(omega):
    data = np.random.default_rng(0).normal(size=(5000, 3))
    likelihood = ndar.NDAR(data, None, 0, 0).problem.likelihood
    expected = -0.5 * data.size * (np.log(2 * np.pi * omega) + 1 / omega)
    assert_allclose(likelihood.value_and_gradient(np.array([omega]))[0], expected, rtol=1e-12)
    total = likelihood.by_period(np.array([[omega]])).sum() - data.size * likelihood.shift
    assert_allclose(total, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("slot", "value"),
    [(2, 0.0), (3, -1e-9), (0, np.nan), (1, np.inf), (5, 2.0), (6, 1.0), (6, -0.1)],
)
def test_parameters_out_of_range_have_no_density(simulated, slot, value):
    likelihood = ndar.NDAR(*simulated, errors="t", common_shock=True).problem.likelihood
    theta = somewhere(likelihood)
    theta[slot] = value
    assert likelihood.value_and_gradient(theta)[0] == -np.inf
    assert np.all(likelihood.by_period(theta[None]) == -np.inf)


@pytest.mark.parametrize("law", LAWS)
def test_cutting_into_tasks_changes_nothing(simulated, monkeypatch, law):
    def fitted():
        return ndar.NDAR(*simulated, errors=law[0], common_shock=law[1]).fit(cov_type="clustered")

    whole = fitted()
    monkeypatch.setattr(module, "_TASK_CELLS", 500)
    cut = fitted()
    assert len(cut.model.problem.likelihood.parts) > 3
    assert_allclose(cut.params, whole.params, rtol=1e-6)
    # With nu at its limit, its curvature is a difference of nearly equal gradients.
    assert_allclose(cut.std_err, whole.std_err, rtol=1e-4)
    assert_allclose(cut.resid, whole.resid, atol=1e-6)
    monkeypatch.setattr("ndar_bayes.support.arrays.available_cores", lambda: 1)
    assert_array_equal(fitted().params, cut.params)


@given(st.floats(1e-300, 1e300), st.floats(-700, 700), st.floats(-0.999, 10))
def test_elementary_functions(positive, exponent, small):
    assert_allclose(elementary.log(positive), np.log(positive), rtol=2e-15)
    assert_allclose(elementary.exp(exponent), np.exp(exponent), rtol=2e-15)
    assert_allclose(elementary.log1p(small), np.log1p(small), rtol=2e-15)
    assert_allclose(elementary.digamma(small + 2), special.digamma(small + 2), atol=1e-13)
