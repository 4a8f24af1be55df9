"""What a PyMC user does with the model, and the way back from the trace."""

import warnings

import arviz as az
import arviz_stats
import numpy as np
import pymc as pm
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import ndar_bayes as ndar
from ndar_bayes.support.compatibility import as_datatree, as_installed_arviz
from tests import extended
from tests.agreement import assert_same_posterior, flatten
from tests.reference import Dense, jacobian

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*BLAS")
NEWER = not pm.__version__.startswith("5.")


@pytest.fixture(scope="module")
def graph(model):
    return model.pymc_model()


@pytest.fixture(scope="module")
def trace(graph):
    with warnings.catch_warnings(), graph:
        warnings.filterwarnings("error", "Numba will use object mode")
        found = pm.sample(1000, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(found, progressbar=False)
    return found


def edited(trace, without=(), **groups):
    kept = {name: child.to_dataset() for name, child in as_datatree(trace).children.items()}
    return as_installed_arviz({name: kept[name] for name in kept if name not in without} | groups)


def in_trace_of(graph, posterior, with_likelihood=False, **more):
    """Return a trace of a PyMC model that holds given draws, which spares sampling it."""
    draws = posterior.assign(**more).isel(draw=slice(None, None, 20)).drop_attrs()
    data = pm.to_inference_data(model=graph, prior={"omega": np.ones(1)})
    found = edited(data, ["prior"], posterior=draws)
    return (
        pm.compute_log_likelihood(found, model=graph, progressbar=False)
        if with_likelihood
        else found
    )


def own_model(model, change=lambda variance: variance):
    with pm.Model() as graph:
        variables = {name: pm.Normal(name, shape=1) for name in ("alpha", "beta")}
        variables |= {name: pm.Exponential(name, 1, shape=1) for name in ("phi", "psi")}
        mean, variance = model.pymc_moments(**variables, omega=pm.Exponential("omega", 1))
        model.pymc_observed(mean, change(variance))
    return graph


def test_pm_sample_gives_the_posterior_and_keeps_the_gaps(trace, model, posterior):
    assert_same_posterior(flatten(as_datatree(trace)), flatten(posterior.idata))
    y = trace["observed_data"]["y"]
    assert y.dims == ("period", "node")
    assert_array_equal(y, model.data.where(model.cells).loc[y["period"].to_numpy()])


def test_arviz_loo_is_ours(trace, model, posterior):
    ours = model.posterior_from(trace).loo()
    assert_allclose(
        arviz_stats.loo(as_datatree(trace), pointwise=True).elpd_i, ours.elpd_i, 0, 1e-8
    )
    theirs = az.loo(trace)
    assert_allclose(theirs.elpd if NEWER else theirs["elpd_loo"], ours.elpd, rtol=1e-6)
    tight = model.replace(priors={"psi": ndar.Prior("HalfNormal", sigma=0.01)})
    worse = tight.sample(random_seed=1, progressbar=False).to_arviz(predictive=False, prior=False)
    assert list(az.compare({"worse": worse, "trace": trace}).index) == ["trace", "worse"]


@pytest.mark.usefixtures("uncompiled")
def test_both_predictives_give_y_and_leave_the_model_alone(trace, graph, model):
    few = trace.isel(draw=slice(50))
    before = graph.compile_logp()(graph.initial_point())
    prior = pm.sample_prior_predictive(20, graph, random_seed=0)["prior_predictive"]["y"]
    drawn = pm.sample_posterior_predictive(few, graph, random_seed=0, progressbar=False)
    drawn, y = drawn["posterior_predictive"]["y"], trace["observed_data"]["y"]
    assert (prior.isnull() == y.isnull()).all()
    assert_allclose(drawn.var(), y.var(), rtol=0.1)
    assert graph.observed_RVs == [graph["y"]]
    assert graph.compile_logp()(graph.initial_point()) == before


@pytest.mark.usefixtures("uncompiled")
def test_find_map_and_find_hessian_give_the_qmle_and_its_curvature(model, simulated):
    flat, fit = model.pymc_model(flat=True), model.fit()
    mode = pm.find_MAP(model=flat, progressbar=False)
    found = np.hstack([mode[name] for name in model.priors])
    assert np.abs((found - fit.params) / fit.std_err).max() < 0.05
    point = {each.name: mode[each.name] for each in flat.value_vars}
    # Each further variable takes PyMC several seconds to differentiate.
    hessian = pm.find_hessian(point, vars=[flat["alpha"], flat["omega"]], model=flat)
    dense = Dense(*simulated, 1, 1)

    def value(at):
        return dense.by_cell(np.array([at[0], found[1], np.exp(at[1]), *found[3:]])).sum()

    at = np.array([found[0], np.log(found[2])])
    expected = jacobian(lambda x: jacobian(value, x, 1e-4), at, 1e-4)
    assert_allclose(hessian, -expected, rtol=1e-4)


if NEWER:

    def test_numpyro_samples_it(graph, model, posterior):
        options = {"chains": 1, "random_seed": 1, "progressbar": False}
        trace = pm.sample(1500, tune=300, nuts_sampler="numpyro", model=graph, **options)
        adopted = model.posterior_from(trace)
        assert_same_posterior(flatten(adopted.idata), flatten(posterior.idata))
        assert adopted.estimate.has_models_priors


def test_a_trace_becomes_a_full_posterior(trace, model, tmp_path):
    posterior = model.posterior_from(trace)
    assert_allclose(flatten(posterior.idata), flatten(as_datatree(trace)))
    assert "your own, 2 chains of 1,000 draws" in str(posterior)
    assert "other priors" not in str(posterior)
    assert posterior.prior_sensitivity()["prior"].max() < 0.05
    assert_allclose(posterior.calibrate("classic").std_err, posterior.std_err, rtol=0.15)
    assert_allclose(
        posterior.forecast(random_seed=0).variance, model.fit().forecast().variance, 0.1
    )
    posterior.save(tmp_path / "trace.nc")
    loaded = ndar.load(tmp_path / "trace.nc")
    assert (str(loaded), loaded.loo().elpd) == (str(posterior), posterior.loo().elpd)


@pytest.mark.parametrize(
    "without",
    [
        ["constant_data", "sample_stats"],
        ["log_likelihood", "sample_stats"],
        ["log_likelihood", "constant_data"],
    ],
    ids=["by log-likelihood", "by checksum", "by density"],
)
def test_each_record_alone_tells_the_likelihood(trace, model, simulated, without):
    data, network = simulated
    bare = edited(trace, [*without, "observed_data"])
    reordered = ndar.NDAR(data.iloc[:, ::-1], network)
    assert_allclose(reordered.posterior_from(bare).params, model.posterior_from(trace).params)
    for other in (ndar.NDAR(data * 1.05, network), ndar.NDAR(data, network.T), model.replace(p=0)):
        with pytest.raises(ndar.NDARError, match="not this model's"):
            other.posterior_from(bare)


def test_what_is_not_the_models_trace_is_refused(trace, model, posterior, simulated):
    data, network = simulated
    draws = as_datatree(trace)["posterior"].to_dataset()
    for other, given, message in [
        (ndar.NDAR(data + 0.01, network), trace, "other data"),
        (model.replace(hold_back=5), trace, "other data"),
        (model.replace(errors="t"), trace, "lacks nu"),
        (model.replace(q=[2], hold_back=2), edited(trace, ["observed_data"]), "another beta_lag"),
        (model, edited(trace, posterior=draws.assign(phi=-draws["phi"])), "does not allow"),
        (model, edited(trace, posterior=draws.isel(draw=[0, 1])), "at least 10 draws"),
        (model, posterior.calibrate().idata, "calibrated"),
        (model, posterior.draws, "not DataFrame"),
    ]:
        with pytest.raises(ndar.NDARError, match=message):
            other.posterior_from(given)
    with pytest.warns(ndar.NDARWarning, match="Nothing in the trace"):
        model.posterior_from(xarray.DataTree.from_dict({"posterior": draws}))


@pytest.mark.usefixtures("quiet", "uncompiled")
def test_own_priors_are_accepted_and_a_changed_likelihood_is_not(trace, model):
    draws = as_datatree(trace)["posterior"].to_dataset()
    assert len(model.posterior_from(in_trace_of(own_model(model), draws)).draws) == 100
    for change in (lambda h: 1.01 * h, lambda h: h - 5, lambda h: h * pm.LogNormal("level")):
        with pytest.raises(ndar.NDARError, match="another likelihood"):
            model.posterior_from(in_trace_of(own_model(model, change), draws))


def test_other_priors_are_noticed(trace, model):
    other = model.replace(priors={"psi": ndar.Prior("Exponential", lam=5)})
    posterior = other.posterior_from(trace)
    assert "under other priors" in " ".join(str(posterior).split())
    with pytest.raises(ndar.NDARError, match="priors of its own"):
        posterior.prior_sensitivity()
    with pytest.warns(
        ndar.NDARWarning, match="priors of its own, which the calibration takes to be weak"
    ):
        calibrated = posterior.calibrate()
    assert "under other priors" in " ".join(str(calibrated).split())
    with pytest.warns(ndar.NDARWarning, match="no prior group"):
        assert not {"prior", "log_prior"} & set(posterior.to_arviz(predictive=False))


@pytest.mark.usefixtures("quiet", "uncompiled")
def test_a_pooled_trace_is_matched_by_label():
    model = extended.build(
        {"p": 0, "omega": "node", "groups": extended.GROUPS, "shrinkage": True}, mean_order=(0, 0)
    )
    graph = model.pymc_model()
    options = {"chains": 1, "random_seed": 0, "progressbar": False, "model": graph}
    step = pm.NUTS(max_treedepth=2, early_max_treedepth=2, model=graph)
    trace = pm.sample(20, tune=20, step=step, compute_convergence_checks=False, **options)
    expected = model.posterior_from(trace)
    assert expected.estimate.has_models_priors
    assert_allclose(
        expected.params["omega[n04]"], trace["posterior"]["omega"].sel(node="n04").mean()
    )
    draws = as_datatree(trace)["posterior"].to_dataset()
    turned = draws.isel(node=slice(None, None, -1), group=[1, 0]).transpose("psi_lag", "draw", ...)
    assert model.posterior_from(edited(trace, posterior=turned)).draws.equals(expected.draws)
    unpooled = model.posterior_from(edited(trace, posterior=draws.drop_vars("omega_spread")))
    assert "under other priors" in " ".join(str(unpooled).split())


@pytest.mark.usefixtures("quiet", "uncompiled")
def test_compare_takes_a_trace_of_a_changed_likelihood(trace, model, posterior):
    draws = as_datatree(trace)["posterior"].to_dataset()
    changed = in_trace_of(own_model(model, lambda h: 1.5 * h), draws, with_likelihood=True)
    expected = arviz_stats.loo(as_datatree(changed), pointwise=True)
    comparison = ndar.compare({"<b>wide</b>": changed, "plain": posterior})
    assert list(comparison.models) == ["plain", "<b>wide</b>"]
    row = comparison.table.iloc[1]
    assert row[["parameters", "bic", "bic_diff"]].isna().all()
    assert row["elpd_loo"] == pytest.approx(expected.elpd, abs=1e-6)
    gaps = posterior.loo().elpd_i.to_numpy() - expected.elpd_i.to_numpy()
    assert row["loo_diff_se"] == pytest.approx(np.sqrt(len(gaps) * gaps.var()))
    assert comparison.verdict.endswith("WAIC agrees.")
    assert "nan" not in str(comparison).lower()
    assert ndar.compare({"wide": changed, "plain": trace}).best is trace
    for rivals, unit, message in [
        ({"trace": edited(changed, ["log_likelihood"])}, "period", "compute_log_likelihood"),
        ({"trace": changed}, "observation", "by observation"),
        ({"trace": edited(changed, ["observed_data"])}, "period", "which observations"),
        ({"trace": changed, "fit": model.fit()}, "period", "with posteriors"),
    ]:
        with pytest.raises(ndar.NDARError, match=message):
            ndar.compare({"plain": posterior} | rivals, unit)
    later = model.replace(hold_back=3).sample(100, progressbar=False, random_seed=0)
    with pytest.raises(ndar.NDARError, match="other data"):
        ndar.compare({"later": later, "trace": changed})


def test_a_trace_by_observation_is_paired_cell_by_cell(model, posterior, simulated):
    reordered = ndar.NDAR(simulated[0].iloc[:, ::-1], simulated[1])
    tree = posterior.to_arviz(predictive=False, prior=False, unit="observation")
    same = reordered.posterior_from(posterior.idata)
    for unit in ("observation", "period"):
        table = ndar.compare({"reordered": same, "tree": tree}, unit).table
        assert table["loo_diff_se"].max() < 1e-8


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
def test_a_report_ranks_a_trace_and_describes_the_best_posterior(trace, model, tmp_path):
    worse = model.replace(priors={"psi": ndar.Prior("HalfNormal", sigma=0.01)})
    results = {
        "<b>mine</b>": trace,
        "tight": model.posterior_from(worse.sample(random_seed=0).idata),
    }
    page = ndar.report(results, tmp_path / "report.html").read_text("utf-8")
    assert "behind &lt;b&gt;mine&lt;/b&gt;" in page
    assert "One of your traces predicts best" in page
    assert "The selected model is tight." in page
    assert "which the calibration takes to be weak" in page
    assert "<b>mine" not in page
    with pytest.raises(ndar.NDARError, match="needs a posterior"):
        ndar.report({"mine": trace}, tmp_path / "report.html")
