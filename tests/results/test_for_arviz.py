import arviz as az
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ndar_bayes as ndar
from ndar_bayes.results import for_arviz
from ndar_bayes.support.compatibility import as_datatree
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
NEWER = not az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def short(model):
    return model.sample(600, chains=2, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def tree(short):
    return short.to_arviz(unit="observation")


def test_it_is_the_installed_type_and_scores_as_we_do(tree, short):
    assert isinstance(tree, xarray.DataTree if NEWER else az.InferenceData)
    for unit, given in (("observation", tree), ("period", short.to_arviz(prior=False))):
        theirs, ours = arviz_stats.loo(as_datatree(given)), short.loo(unit)
        assert_allclose([theirs.elpd, theirs.se, theirs.p], [ours.elpd, ours.se, ours.p], 0, 1e-6)


def test_gaps_are_no_observations(tree, model):
    y = tree["observed_data"]["y"]
    table = y.set_index(observation=["period", "node"]).unstack().to_pandas()
    assert y.size == model.nobs
    assert_array_equal(table, model.data.where(model.cells).iloc[1:])
    pit = az.loo_pit(tree)["y"] if NEWER else az.loo_pit(tree, y="y")
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 1e-3


def test_predictive_draws_are_one_step_ahead_of_their_own_draw():
    data, network = reference.panel(6, 80, nu=5, rho=0.3)
    model = ndar.NDAR(data * 100, network, errors="t", common_shock=True)
    tree, dense = (
        model.sample(500, random_seed=0).to_arviz(),
        reference.Dense(data * 100, network, 1, 1),
    )
    for group in ("posterior", "prior"):
        y = tree[f"{group}_predictive"]["y"]
        assert y.dims == ("chain", "draw", "period", "node")
        values = np.hstack(
            [tree[group][name][0].to_numpy().reshape(500, -1) for name in model.priors]
        )
        uniform = []
        for theta, drawn in zip(values, y[0].to_numpy().reshape(500, -1), strict=True):
            residual, variance = dense.moments(theta)
            scale = np.sqrt(variance * (1 - 2 / theta[-2]))
            uniform.append(stats.t.cdf(drawn, theta[-2], dense.y - residual, scale)[::6])
        assert stats.kstest(np.ravel(uniform), "uniform").pvalue > 1e-3


def test_calibrated_draws_come_without_the_numbers_of_other_draws(posterior):
    calibrated = posterior.calibrate()
    tree = calibrated.to_arviz(predictive=False)
    assert set(as_datatree(tree).children) == {"posterior", "observed_data", "prior"}
    assert_array_equal(np.ravel(tree["posterior"]["omega"]), calibrated.draws["omega"])


def test_the_call_that_loo_pit_needs_is_named_once(short, caplog):
    for_arviz._log_once.cache_clear()
    short.to_arviz(prior=False, unit="observation")
    assert not caplog.messages
    trees = [short.to_arviz(prior=False) for _ in range(2)]
    (message,) = caplog.messages
    assert message.endswith('use to_arviz(unit="observation").')
    assert trees[1]["posterior_predictive"].attrs["note"] == message


def test_every_group_is_thinned_alike(short, monkeypatch):
    monkeypatch.setattr(for_arviz, "_MOST_GROUP_VALUES", 200 * short.nobs)
    with pytest.warns(ndar.NDARWarning, match="one draw in 6"):
        tree = short.to_arviz()
    for group in ("posterior", "sample_stats", "log_likelihood", "posterior_predictive"):
        assert_array_equal(tree[group]["draw"], np.arange(0, 600, 6))
    assert short.to_arviz(predictive=False)["posterior"].sizes["draw"] == 600


@pytest.mark.usefixtures("uncompiled")
def test_changing_a_tree_leaves_the_posterior_alone(model):
    posterior = model.sample(600, chains=2, random_seed=1, progressbar=False)
    fresh = model.sample(600, chains=2, random_seed=1, progressbar=False)
    trees = [posterior.idata, as_datatree(posterior.to_arviz(predictive=False))]
    tree = posterior.to_arviz(predictive=False)
    theirs = pm.compute_log_likelihood(
        tree, model=model.pymc_model(), extend_inferencedata=False, progressbar=False
    )
    assert_allclose(theirs["y"], tree["log_likelihood"]["y"])
    for tree in trees:
        for group in tree.children.values():
            for array in group.data_vars.values():
                array.values[...] = 0
        del tree["log_likelihood"]
    assert posterior.loo().elpd == fresh.loo().elpd
    assert posterior.prior_sensitivity().equals(fresh.prior_sensitivity())
    assert str(posterior) == str(fresh)


if NEWER:

    @pytest.mark.parametrize(
        "plot",
        ["plot_trace", "plot_forest", "plot_ppc_dist", "plot_loo_pit", "plot_prior_posterior"],
    )
    def test_arviz_draws_it(tree, plot):
        figure = getattr(az, plot)(tree, backend="matplotlib").viz["figure"].item()
        assert any(axes.lines for axes in figure.axes)
        plt.close(figure)
