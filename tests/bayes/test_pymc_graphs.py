"""The plain graph, the kernel and a dense reference, which share no arithmetic."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.bayes.backend import pymc_model
from ndar_bayes.bayes.backend.derivatives import Derivatives
from tests import extended
from tests.reference import Dense, jacobian

pytestmark = pytest.mark.usefixtures("quiet", "uncompiled")
EVERY_OPTION = extended.OPTIONS["all"] | {"errors": "t", "common_shock": True}


@st.composite
def model_options(draw):
    options = {
        "p": draw(st.sampled_from([0, 1, [2]])),
        "q": draw(st.sampled_from([1, 2, [1, 5]])),
        "intercept": draw(st.sampled_from([False, True, "node"])),
        "omega": draw(st.sampled_from(["common", "node"])),
        "errors": draw(st.sampled_from(["normal", "t"])),
        "common_shock": draw(st.booleans()),
        "memory": draw(st.sampled_from([[], [2.5, 30]])),
        "leverage": draw(st.booleans()),
        "market": draw(st.booleans()),
    }
    for name in draw(st.sets(st.sampled_from(["groups", "exog", "exog_variance"]))):
        options[name] = extended.OPTIONS["all"][name]
    return options


def dense_by_period(options, names):
    terms, values = extended.regressors(extended.DATA, options), extended.DATA.to_numpy()

    def by_period(point):
        params = dict(zip(names, point, strict=True))
        mean, variance = extended.moments(terms, params, options)
        found = []
        for residual, h in zip(values - mean, variance, strict=True):
            if (used := np.isfinite(residual + h)).any():
                rho, nu = params.get("rho", 0.0), params.get("nu")
                correlation = rho + (1 - rho) * np.eye(used.sum())
                covariance = correlation * np.sqrt(np.outer(h[used], h[used]))
                if nu is None:
                    found.append(stats.multivariate_normal.logpdf(residual[used], cov=covariance))
                elif "rho" in params:
                    shape = covariance * (1 - 2 / nu)
                    found.append(stats.multivariate_t.logpdf(residual[used], None, shape, nu))
                else:
                    scales = np.sqrt(h[used] * (1 - 2 / nu))
                    found.append(stats.t.logpdf(residual[used], nu, 0, scales).sum())
        return np.array(found)

    return by_period


def a_point(model, seed):
    names, generator = np.array(model.param_names), np.random.default_rng(seed)
    point = generator.uniform(0.05, 0.3, len(names)) * model.problem.likelihood.units
    point[names == "nu"] = generator.uniform(2.5, 30)
    point[names == "rho"] = generator.uniform(-0.15, 0.9)
    return point


def by_name(model, point):
    blocks = model.problem.layout.blocks
    return {name: point[block.slots].reshape(block.shape) for name, block in blocks.items()}


def likelihood_and_gradient(graph, values):
    graph = remove_value_transforms(graph)
    (density,) = graph.logp(graph.observed_RVs + graph.potentials, sum=False)
    inputs = [graph.rvs_to_values[graph[name]] for name in values]
    found = pytensor.function(inputs, [density, *pt.grad(density.sum(), inputs)])(*values.values())
    return found[0], np.hstack([np.ravel(each) for each in found[1:]])


@settings(max_examples=12)
@given(model_options(), st.integers(0, 1000))
@example(EVERY_OPTION, 0)
@example(extended.VARIANCE_OPTIONS["all with memory"], 0)
@example(extended.OPTIONS["covariates"], 0)
def test_plain_graph_kernel_and_dense_reference_are_equal(options, seed):
    model = extended.build(options)
    point = a_point(model, seed)
    dense = dense_by_period(options, model.param_names)
    plain, fused = (
        likelihood_and_gradient(model.pymc_model(True, fused=each), by_name(model, point))
        for each in (False, True)
    )
    assert_allclose(plain[0], dense(point), rtol=1e-10)
    assert_allclose(fused[0], plain[0].sum(), rtol=1e-10)
    assert_allclose(fused[1], plain[1], rtol=1e-7, atol=1e-8)
    direction = np.random.default_rng(seed).normal(size=len(point)) * point
    slope = jacobian(lambda step: dense(point + step * direction).sum(), np.zeros(1))
    assert_allclose(plain[1] @ direction, slope, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("gaps", [True, False])
def test_by_observation_only_cells_are_points(simulated, gaps):
    data = simulated[0] if gaps else simulated[0].fillna(0.1)
    model = ndar.NDAR(data, simulated[1], errors="t")
    point, graph = a_point(model, 0), model.pymc_model(unit="observation")
    found, _ = likelihood_and_gradient(graph, by_name(model, point))
    assert graph.named_vars_to_dims["y"] == (("observation",) if gaps else ("period", "node"))
    assert_allclose(found.ravel(), Dense(data, simulated[1], 1, 1).by_cell(point, "t"))


def test_observing_other_values_changes_the_density(model, simulated):
    point, dense = a_point(model, 0), Dense(*simulated, 1, 1)
    values = (2 * model.data).where(model.cells).to_numpy()[1:]
    graph = pm.observe(model.pymc_model(), {"y": pt.constant(values)})
    dense.y = 2 * dense.y
    assert_allclose(
        likelihood_and_gradient(graph, by_name(model, point))[0], dense.by_period(point)
    )


@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("common_shock", [False, True])
def test_draws_follow_the_law_one_step_ahead(simulated, errors, common_shock):
    model = ndar.NDAR(*simulated, errors=errors, common_shock=common_shock)
    law = {"nu": 5.0} if errors == "t" else {}
    law |= {"rho": 0.4} if common_shock else {}
    values = by_name(model, np.array([0.3, -0.4, 0.5, 0.2, 0.25, *law.values()]))
    draws = pm.draw(pm.do(model.pymc_model(), values)["y"], 40, random_seed=0)
    dense, mask = Dense(*simulated, 1, 1), model.regressors["mask"].to_numpy()
    residual, variance = dense.moments(np.array([0.3, -0.4, 0.5, 0.2, 0.25]))
    assert (np.isnan(draws) == ~mask).all()
    draws[:, mask] = (draws[:, mask] - dense.y + residual) / np.sqrt(variance)
    first, second = draws[:, mask[:, 0] & mask[:, 1], :2].reshape(-1, 2).T
    unit = stats.t(5, scale=np.sqrt(0.6)) if errors == "t" else stats.norm()
    assert stats.kstest(first, unit.cdf).pvalue > 1e-3
    # For an elliptical law, Kendall's tau is a function of the correlation.
    tau = 2 / np.pi * np.arcsin(law.get("rho", 0.0))
    assert abs(stats.kendalltau(first, second).statistic - tau) < 4 / np.sqrt(len(first))
    if errors == "t":
        shared = stats.spearmanr(first**2, (second - law.get("rho", 0.0) * first) ** 2).statistic
        assert (shared > 4 / np.sqrt(len(first))) == common_shock


def test_pooled_and_shrunk_variables_have_the_stated_prior():
    model = extended.build({"q": 2, "omega": "node", "groups": extended.GROUPS, "shrinkage": True})
    graph = model.pymc_model()
    theirs = pm.sample_prior_predictive(
        1500, graph, list(model.problem.layout.blocks), random_seed=0
    )
    ours = model._priors.draw(1500, np.random.default_rng(0)) * model.problem.likelihood.units
    for name, block in model.problem.layout.blocks.items():
        first = theirs["prior"][name].to_numpy().reshape(1500, -1)[:, 0]
        assert stats.ks_2samp(first, ours[:, block.start]).pvalue > 1e-4, name
    for variable in (graph[name] for name in ("beta", "omega", "psi", "psi_centre")):
        transform = graph.rvs_to_transforms[variable]
        inputs = (None, 0.0, 0.1, 0.05)
        offset = pt.as_tensor(np.full(tuple(variable.shape.eval()), 0.7)).copy()
        value = transform.backward(offset, *inputs)
        assert_allclose(transform.forward(value, *inputs).eval(), 0.7)
        slope = pt.grad(value.sum(), offset)
        assert_allclose(transform.log_jac_det(offset, *inputs).eval(), np.log(slope.eval()))


@pytest.mark.parametrize(
    "options", [EVERY_OPTION, extended.OPTIONS["all"]], ids=["common shock", "independent"]
)
def test_the_automatic_hessian_is_the_slope_of_the_kernels_gradient(options, monkeypatch):
    problem = extended.build(options).problem
    theta = a_point(extended.build(options), 1) / problem.likelihood.units
    expected = -jacobian(lambda at: problem.likelihood.value_and_gradient(at)[1], theta)
    with monkeypatch.context() as patch:
        plain = Derivatives(problem)
        patch.delattr("ndar_bayes.likelihood.gradient.value_and_gradient")
        assert_allclose(plain.curvature(theta), expected, rtol=1e-5, atol=1e-4)
    monkeypatch.setattr(pymc_model, "_MOST_PLAIN_VALUES", 100)
    assert_allclose(Derivatives(problem).curvature(theta), expected, rtol=1e-4, atol=1e-3)


def test_a_panel_too_large_for_the_plain_graph_says_so(model, monkeypatch):
    monkeypatch.setattr(pymc_model, "_MOST_PLAIN_VALUES", 100)
    table = model.cross_check()
    assert table["difference"].abs().max() < 0.01
    assert "too large for the plain graph" in " ".join(repr(table).split())
    with pytest.warns(ndar.NDARWarning, match="fused=True"):
        model.pymc_model()


def test_bad_calls_are_refused(model):
    coefficients = {"alpha": 0, "beta": 0, "omega": 1, "phi": 0, "psi": 0}
    mean, variance = model.pymc_moments(**coefficients)
    with pytest.raises(ndar.NDARError, match="inside `with"):
        model.pymc_observed(mean, variance)
    with pytest.raises(ndar.NDARError, match="needs exactly alpha"):
        model.pymc_moments(**coefficients, nu=5)
    with pytest.raises(ndar.NDARError, match="no pointwise"):
        model.pymc_model(fused=True, unit="observation")
    with pytest.raises(ndar.NDARError, match="by period"):
        model.replace(common_shock=True).pymc_model(unit="observation")
    with pm.Model(coords={"period": range(200)}):
        with pytest.raises(ndar.NDARError, match="needs exactly mean, variance, nu"):
            model.replace(errors="t").pymc_observed(mean, variance)
        with pytest.raises(ndar.NDARError, match="variance has shape"):
            model.pymc_observed(mean, np.ones((200, 12)))
        with pytest.raises(ndar.NDARError, match="200 labels for period, but y has 199"):
            model.pymc_observed(mean, variance)


def test_the_derivatives_have_no_step_that_python_takes_cell_by_cell():
    derivatives = Derivatives(extended.build(EVERY_OPTION).problem)
    for function in (derivatives._evaluate, derivatives._curvature_along):
        for node in function.maker.fgraph.apply_nodes:
            if (
                isinstance(node.op, pt.elemwise.Elemwise)
                and node.outputs[0].broadcastable.count(False) > 1
            ):
                is_ufunc = node.op.nfunc_spec and node.op.nfunc_spec[1] == len(node.inputs)
                assert is_ufunc, node
