import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import ndar_bayes as ndar
from tests.reference import STRONG, Dense, panel, run


@pytest.mark.parametrize(
    ("p", "q", "mean_order"), [(0, 0, None), (1, 0, None), (0, 2, None), (2, 3, (1, 1))]
)
def test_fit_equals_the_dense_model(simulated, p, q, mean_order):
    model, dense = (
        ndar.NDAR(*simulated, p, q, mean_order=mean_order),
        Dense(*simulated, p, q, mean_order),
    )
    fit, split = model.fit(), dense.mean.shape[1]
    size = len(fit.params)
    best = optimize.minimize(
        lambda theta: -dense.by_cell(theta).sum(),
        np.full(size, 0.2),
        method="L-BFGS-B",
        bounds=[(None, None)] * split + [(1e-3, None)] + [(0, None)] * (size - split - 1),
        options={"ftol": 1e-15},
    )
    assert np.abs((fit.params - best.x) / fit.std_err).max() < 2e-3
    assert fit.loglikelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.bic == pytest.approx(2 * best.fun + size * np.log(len(set(dense.period))), abs=1e-4)
    assert fit.aic == pytest.approx(2 * best.fun + 2 * size, abs=1e-4)
    for cov_type, matrix in dense.covariances(fit.params.to_numpy()).items():
        assert_allclose(model.fit(cov_type=cov_type).param_cov, matrix, rtol=1e-4, atol=1e-10)
    residual, variance = dense.moments(fit.params.to_numpy())
    for frame, expected in [
        (fit.resid, residual),
        (fit.conditional_volatility, np.sqrt(variance)),
        (fit.std_resid, residual / np.sqrt(variance)),
    ]:
        assert frame.index.equals(simulated[0].index)
        assert frame.notna().sum().sum() == fit.nobs
        assert_allclose(frame.to_numpy()[dense.period, dense.node], expected, atol=1e-10)


def test_one_node_is_the_arch_model():
    from arch import arch_model

    params = {"omega": 0.5, "psi[1]": 0.3, "psi[2]": 0.2}
    y = run(np.zeros((1, 1)), params, np.random.default_rng(3).normal(size=(20000, 1)))
    fit = ndar.NDAR(y, [[0]], 0, 2, mean_order=(0, 0), isolated="keep").fit(cov_type="robust")
    peer = arch_model(y[:, 0], mean="Zero", vol="ARCH", p=2).fit(disp="off", tol=1e-12)
    # arch keeps the first two periods, with a backcast for their lags.
    assert np.abs((fit.params - peer.params.to_numpy()) / fit.std_err).max() < 0.05
    assert_allclose(fit.std_err, peer.std_err, rtol=0.05)


def test_p_values_and_intervals(model):
    fit = model.fit()
    z = (fit.params / fit.std_err).to_numpy()
    assert_allclose(fit.pvalues, np.r_[2 * stats.norm.sf(np.abs(z[:2])), stats.norm.sf(z[2:])])
    assert_allclose(fit.conf_int().T, stats.norm.interval(0.95, fit.params, fit.std_err))
    assert_allclose(fit.conf_int(0.5).T, stats.norm.interval(0.5, fit.params, fit.std_err))


def test_boundary_is_exact_and_marked_and_omega_is_legible():
    data, network = panel(params=STRONG | {"omega": 1e-6})
    model = ndar.NDAR(data, network, 4, 4)
    fit, dense = model.fit(), Dense(data, network, 4, 4)
    assert fit.on_boundary.any()
    assert (fit.params[fit.on_boundary] == 0).all()
    for slot in np.flatnonzero(fit.on_boundary):
        assert (
            dense.by_cell(fit.params.to_numpy() + 1e-5 * np.eye(17)[slot]).sum() < fit.loglikelihood
        )
    lines = {line.split()[0]: line for line in str(fit.summary()).splitlines() if line}
    assert all(("boundary" in lines[name]) == held for name, held in fit.on_boundary.items())
    assert float(lines["omega"].split()[1]) == pytest.approx(fit.params["omega"], rel=1e-3)
    assert (model.fit(method="map").on_boundary == fit.on_boundary).all()


def test_non_convergence_is_never_silent(simulated, monkeypatch):
    monkeypatch.setattr("ndar_bayes.qmle.newton.MOST_ITERATIONS", 1)
    with pytest.warns(ndar.NDARWarning, match="did not converge"):
        fit = ndar.NDAR(*simulated).fit()
    assert not fit.converged
    assert "did not converge" in str(fit)
    with pytest.warns(ndar.NDARWarning) as caught:
        ndar.select_order(*simulated, max_order=2)
    assert any("fits of order" in str(warning.message) for warning in caught)


def test_omega_at_its_limit_warns():
    data, network = panel()
    data.iloc[50:] = 0.0
    with pytest.warns(ndar.NDARWarning) as caught:
        ndar.NDAR(data, network).fit()
    assert any("as omega falls to zero" in str(warning.message) for warning in caught)


@given(power=st.floats(-8, 8), errors=st.sampled_from(["normal", "t"]))
def test_units_change_omega_alone(power, errors):
    data, network = panel(nu=6, gaps=0.02)
    first, second = (ndar.NDAR(data * factor, network, errors=errors) for factor in (1, 10**power))
    factors = np.where(np.array(first.param_names) == "omega", 100**power, 1.0)
    assert_allclose(second.fit().params, first.fit().params * factors, rtol=1e-6)
    assert_allclose(second.fit().std_err, first.fit().std_err * factors, rtol=1e-6)
    shift = first.nobs * power * np.log(10)
    assert second.fit().loglikelihood == pytest.approx(first.fit().loglikelihood - shift)


@given(st.permutations(range(12)), st.permutations(range(12)), st.permutations(range(12)))
def test_order_of_nodes_does_not_matter(simulated, model, columns, rows, targets):
    data, network = simulated
    fit = ndar.NDAR(data.iloc[:, columns], network.iloc[rows, targets]).fit()
    assert_allclose(fit.params, model.fit().params, rtol=1e-7)
    assert_allclose(fit.resid[data.columns], model.fit().resid, atol=1e-7)


@given(seed=st.integers(0, 1000))
def test_kind_of_network_input_does_not_matter(seed):
    data, network = panel(8, 60, seed, weighted=True)
    graph = nx.from_pandas_adjacency(network, create_using=nx.DiGraph)
    edges = nx.to_pandas_edgelist(graph).sample(frac=1, random_state=seed)
    numbered = edges.assign(**{end: edges[end].str[1:].astype(int) for end in ("source", "target")})
    expected = ndar.NDAR(data, network).fit().params
    for values, kind in [
        (data, network.to_numpy()),
        (data, network.to_numpy().tolist()),
        (data, sparse.coo_matrix(network.to_numpy())),
        (data, graph),
        (data, ndar.Network.from_edges(edges)),
        (data.to_numpy(), network),
        (data.to_numpy(), ndar.Network.from_edges(numbered)),
    ]:
        assert_allclose(ndar.NDAR(values, kind).fit().params, expected, rtol=1e-7, atol=1e-10)


def test_a_model_is_immutable_and_keeps_its_own_data(simulated):
    data = simulated[0].copy()
    model = ndar.NDAR(data, simulated[1])
    data.iloc[:] = 1.0
    handed = model.data
    handed.iloc[:] = 2.0
    pd.testing.assert_frame_equal(model.data, simulated[0])
    with pytest.raises(AttributeError, match="immutable"):
        model.order = (2, 2)
    assert (model.replace(q=2).order, model.order) == ((1, 2), (1, 1))


def test_hold_back_and_cells(simulated):
    model = ndar.NDAR(*simulated, hold_back=7)
    assert model.nobs == len(Dense(*simulated, 1, 1, hold_back=7).y)
    larger = ndar.NDAR(*simulated, 2, 3)
    assert ndar.NDAR(*simulated, cells=larger.cells.iloc[:, ::-1]).cells.equals(larger.cells)
