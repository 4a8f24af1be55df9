import pickle
import tracemalloc

import arviz
import arviz_stats
import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import ndar_bayes as ndar
from ndar_bayes.bayes.scores import criteria, psis
from tests.reference import Dense, panel

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.fixture(scope="module", params=["period", "observation"])
def case(request):
    """A posterior with an outlier, and a tree with the dense model's full log-likelihood."""
    data, network = panel(6, 70, gaps=0.05)
    data.iloc[30, 2] = 9.0
    posterior, dense = ndar.NDAR(data, network).sample(random_seed=2), Dense(data, network, 1, 1)
    function = dense.by_period if request.param == "period" else dense.by_cell
    full = np.array([function(theta) for theta in posterior.draws.to_numpy()]).reshape(4, 1000, -1)
    groups = {"posterior": posterior.idata["posterior"].to_dataset()}
    groups["log_likelihood"] = xr.Dataset({"y": (("chain", "draw", "point"), full)})
    return posterior, request.param, xr.DataTree.from_dict(groups)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_equals_arviz(case):
    posterior, unit, tree = case
    ours, theirs = posterior.loo(unit), arviz_stats.loo(tree, pointwise=True)
    assert type(ours) is type(theirs)
    for field in ("elpd", "se", "p", "good_k", "elpd_i", "pareto_k", "n_data_points", "warning"):
        assert_allclose(np.asarray(ours[field], float), np.asarray(theirs[field], float), 0, 1e-6)
    assert "Pareto k" in str(ours)


@pytest.mark.filterwarnings("ignore:For one or more samples")
def test_waic_equals_its_definition_and_arviz(case):
    posterior, unit, tree = case
    ours, full = posterior.waic(unit), tree["log_likelihood"]["y"].to_numpy().reshape(4000, -1)
    assert isinstance(ours, arviz_stats.utils.ELPDData)
    assert_allclose(ours.elpd_i, logsumexp(full, axis=0) - np.log(4000) - full.var(axis=0), 0, 1e-6)
    assert np.isnan(ours.pareto_k.values).all()
    assert "elpd_waic" in str(pickle.loads(pickle.dumps(ours)))
    if arviz.__version__.startswith("0."):
        theirs = arviz.waic(arviz.from_datatree(tree))
        assert_allclose(
            [ours.elpd, ours.se, ours.p], [theirs.elpd_waic, theirs.se, theirs.p_waic], 0, 1e-6
        )


@given(seed=st.integers(0, 1000), spread=st.floats(0.01, 30), draws=st.integers(100, 3000))
def test_psis_equals_arviz_for_any_tail(seed, spread, draws):
    densities = -500 - spread * np.random.default_rng(seed).gamma(2.0, size=(3, draws))
    scores = psis.score_points(densities, psis.tail_length(draws, 1.0))
    weights, shapes = array_stats.psislw(densities, r_eff=1.0, axis=-1)
    assert_allclose(scores[:, psis.PARETO_K], shapes, 1e-7, 1e-6)
    assert_allclose(scores[:, psis.LOO], logsumexp(weights + densities, axis=1), 0, 1e-6)


def test_an_outlier_is_reported_and_labelled():
    data, network = panel(6, 70)
    data.iloc[30, 2] = 25.0
    posterior = ndar.NDAR(data, network).sample(random_seed=2)
    with pytest.warns(ndar.NDARWarning, match="Pareto k is above"):
        shapes = posterior.loo("observation").pareto_k
    worst = shapes[int(np.argmax(shapes.to_numpy()))]
    assert (worst["node"], worst["period"]) == ("n02", data.index[30])
    day = str(data.index[30]).removesuffix(" 00:00:00")
    with pytest.warns(ndar.NDARWarning) as caught:
        ndar.compare({"first": posterior, "second": posterior})
    (message,) = [str(each.message) for each in caught if "Pareto" in str(each.message)]
    assert f"({day}" in message
    assert "under first and second" in message


def test_a_high_pareto_k_is_blamed_on_its_cause():
    data, network = panel(6, 70)
    data.iloc[30, 2] = 25.0
    causes = {
        "errors in the data": ndar.NDAR(data, network),
        "the likely cause is the model": ndar.NDAR(*panel(150, 100, nu=4, rho=0.5)),
    }
    for cause, model in causes.items():
        with pytest.warns(ndar.NDARWarning) as caught:  # noqa: PT031
            posterior = model.sample(500, random_seed=0)
            posterior.loo()
            ndar.compare({"only": posterior})
        messages = [str(each.message) for each in caught if "Pareto" in str(each.message)]
        assert len(messages) == 2
        assert all((each in message) == (each == cause) for each in causes for message in messages)


def test_cells_are_scored_in_chunks(posterior):
    posterior.loo()
    tracemalloc.start()
    criteria.score(posterior.estimate.likelihood, posterior.estimate.chains, "observation", 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 4000 * posterior.nobs
