"""The fit of varying coefficients, against statsmodels and against dense algebra."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special

import ndar_bayes as ndar
from ndar_bayes.likelihood import curvature
from ndar_bayes.likelihood.blocks import invert_blocks
from ndar_bayes.qmle.mixed.estimation import without_pooling
from tests.reference import Dense, jacobian
from tests.varying import ALIKE, ALL_VARY, MEANS_VARY, panel

pytestmark = pytest.mark.usefixtures("quiet")
LINEAR = MEANS_VARY | {"phi[1]": (0.0, 0.0), "psi[1]": (0.0, 0.0)}


# On the shorter panel one spread is zero.
@pytest.mark.parametrize("periods", [80, 200])
def test_a_linear_model_agrees_with_statsmodels(periods):
    from statsmodels.regression.mixed_linear_model import MixedLM

    data, network, _ = panel(LINEAR, nodes=25, periods=periods)
    data.iloc[:50, :8] = np.nan
    model = ndar.NDAR(data, network, 0, 0, mean_order=(1, 1), varying="mean")
    fit, dense = model.fit(cov_type="classic"), Dense(data, network, 1, 1)
    assert len(dense.y) == model.nobs
    frame = pd.DataFrame(
        {"y": dense.y, "a": dense.mean[:, 0], "b": dense.mean[:, 1], "node": dense.node}
    )
    # Variance components are independent of each other, as our spreads are.
    components = {"a": "0 + a", "b": "0 + b"}
    peer = MixedLM.from_formula("y ~ 0 + a + b", frame, "0", components, groups="node")
    with warnings.catch_warnings(action="ignore"):
        theirs = peer.fit(reml=False, method="powell")
    assert fit.loglikelihood == pytest.approx(theirs.llf, abs=2e-3)
    assert_allclose(fit.pooling["centre"], theirs.fe_params, atol=2e-4)
    assert_allclose(fit.pooling["spread"], np.sqrt(theirs.vcomp), atol=3e-3)
    assert fit.params["omega"] == pytest.approx(theirs.scale, rel=1e-3)
    modes = theirs.fe_params.to_numpy() + np.array(list(theirs.random_effects.values()))
    assert_allclose(fit.node_params[["alpha[1]", "beta[1]"]], modes, atol=3e-3)
    errors = fit.summary().table.loc[["alpha_centre[1]", "beta_centre[1]"], "std_err"]
    # Theirs come from the observed information on all parameters, the spreads included.
    assert_allclose(errors, theirs.bse_fe, rtol=0.03)
    assert fit.bic == pytest.approx(-2.0 * theirs.llf + 5 * np.log(fit.periods), abs=1e-2)


def test_the_laplace_approximation_is_near_the_integral():
    data, network, _ = panel(ALIKE | {"omega": (1.0, 0.4)}, nodes=8, periods=300)
    fit, dense = ndar.NDAR(data, network, varying=["omega"]).fit(), Dense(data, network, 1, 1)
    shared = fit.node_params.iloc[0].to_numpy()
    centre, spread = fit.pooling.loc["omega", ["centre", "spread"]]
    points, weights = np.polynomial.hermite_e.hermegauss(150)

    def integral(centre, spread):
        heights = []
        for omega in centre * np.exp(spread * points):
            by_cell = dense.by_cell(np.r_[shared[:2], omega, shared[3:]])
            heights.append(np.bincount(dense.node, by_cell))
        return special.logsumexp(heights, 0, (weights / weights.sum())[:, None]).sum()

    # The error of each node's approximation is of the order of 1 / sqrt(periods).
    assert fit.loglikelihood == pytest.approx(integral(centre, spread), abs=0.3)
    best = optimize.minimize(lambda each: -integral(*each), [centre, spread], method="Nelder-Mead")
    assert_allclose([centre, spread], best.x, rtol=0.03)


@pytest.mark.parametrize("common_shock", [False, True])
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_a_nodes_information_is_the_variance_of_its_scores(errors, common_shock):
    network = ndar.Network.random(4, random_seed=0)
    params = {"alpha[1]": 0.2, "beta[1]": 0.1, "omega": 1.0, "phi[1]": 0.1, "psi[1]": 0.2}
    params |= {"nu": 6.0} if errors == "t" else {}
    params |= {"rho": 0.5} if common_shock else {}
    data = ndar.simulate(network, params, 40_000, errors=errors, random_seed=1)
    model = ndar.NDAR(data, network, errors=errors, common_shock=common_shock, varying="all")
    likelihood, layout = model.problem.likelihood, model.problem.layout
    theta = np.append(np.zeros(layout.slots.size), list(params.values())[5:])
    theta[layout.slots] = list(params.values())[:5]
    theta /= likelihood.units
    squares = curvature.period_scores(likelihood, theta)[:, layout.slots[0]] ** 2
    found = curvature.information_by_node(likelihood, theta)[0][0].diagonal()
    error = squares.std(axis=0) * np.sqrt(len(squares))
    assert np.all(np.abs(found - squares.sum(axis=0)) < 4 * error)


def test_the_covariances_equal_dense_algebra():
    data, network, _ = panel(nodes=8, periods=400, seed=1)
    fit = ndar.NDAR(data, network, varying="mean").fit()
    dense, nodes, spreads = Dense(data, network, 1, 1), 8, fit.pooling["spread"].to_numpy()
    assert (spreads > 0).all()
    # One column for each node's alpha, and then for each node's beta.
    dense.mean = (dense.mean[:, :, None] * np.eye(nodes)[dense.node][:, None]).reshape(
        -1, 2 * nodes
    )
    theta = fit.params.to_numpy()
    centring = np.eye(nodes) - 1.0 / nodes
    penalty = linalg.block_diag(*(centring / each**2 for each in spreads), np.zeros((3, 3)))
    scores = jacobian(dense.by_cell, theta)
    assert_allclose(scores.sum(axis=0)[:-3], (penalty @ theta)[:-3], atol=1e-2)
    bread = np.linalg.inv(np.linalg.inv(dense.covariances(theta)["classic"]) + penalty)
    clusters = pd.DataFrame(scores).groupby(dense.period).sum().to_numpy()
    expected = {
        "classic": bread,
        "robust": bread @ (scores.T @ scores + penalty) @ bread,
        "clustered": bread @ (clusters.T @ clusters + penalty) @ bread,
    }
    units = fit.estimate.likelihood.units
    known = fit.estimate.covariances.given_spreads(spreads)
    averages = np.vstack([np.kron(np.eye(2), np.full((nodes, 1), 1 / nodes)), np.zeros((3, 2))])
    for kind, matrix in expected.items():
        assert_allclose(known.matrix(kind) * np.outer(units, units), matrix, rtol=1e-4, atol=1e-9)
        assert_allclose(known.errors(kind) * units, np.sqrt(matrix.diagonal()), rtol=1e-5)
        of_centres = np.diag(averages.T @ matrix @ averages) + spreads**2 / nodes
        assert_allclose(known.common_errors(kind)[-2:], np.sqrt(of_centres), rtol=1e-5)
        other = fit.with_covariance(kind)
        assert_allclose(np.sqrt(np.diag(other.param_cov)), other.std_err)
        assert (other.std_err[:-3] > np.sqrt(matrix.diagonal())[:-3]).all()


@pytest.mark.parametrize("options", [{}, {"errors": "t"}, {"common_shock": True}])
def test_spreads_of_zero_give_the_shared_model(options):
    # Identical nodes differ less than chance would have it.
    series = panel(ALIKE, nodes=3, nu=6)[0].iloc[:, 0].to_numpy()
    data = pd.DataFrame({node: np.roll(series, 40 * node) for node in range(5)})
    shared = ndar.NDAR(data, None, 0, 1, **options).fit(cov_type="clustered")
    fit = shared.model.replace(varying="all").fit(cov_type="clustered")
    assert fit.converged
    assert not fit.doubts
    assert (fit.pooling[["spread", "spread_lower"]] == 0).all(axis=None)
    assert (fit.pooling["spread_upper"] > 0).all()
    assert_allclose(fit.node_params, shared.node_params, atol=1e-5)
    assert fit.loglikelihood == pytest.approx(shared.loglikelihood, abs=1e-6)
    assert fit.bic == pytest.approx(shared.bic + 3 * np.log(fit.periods))
    count = fit.estimate.effective_parameters
    assert count == pytest.approx(shared.estimate.effective_parameters + 3, rel=1e-4)


def test_without_pooling_each_node_is_its_own_group():
    data, network, _ = panel(ALL_VARY, nodes=6, periods=400)
    problem = ndar.NDAR(data, network, varying="all").problem
    free = ndar.NDAR(data, network, groups={node: node for node in data}).fit()
    found = without_pooling(problem.likelihood, problem.maximum.theta) * problem.likelihood.units
    assert_allclose(found, free.params, atol=1e-3)


def test_pooling_beats_both_extremes_and_its_intervals_cover():
    errors, covered = [], []
    for seed in range(60):
        data, network, truth = panel(seed=seed, shape="skewed" if seed % 2 else "two clusters")
        model = ndar.NDAR(data, network, varying="mean")
        fit, problem, names = model.fit(), model.problem, ["alpha[1]", "beta[1]"]
        slots, values = problem.layout.pooled, truth[names].to_numpy()
        free = without_pooling(problem.likelihood, fit.estimate.theta)[slots]
        shared = model.replace(varying=False).fit().params[names].to_numpy()
        errors.append(
            [np.mean((each - values) ** 2) for each in (fit.node_params[names], free, shared)]
        )
        lower, upper = np.moveaxis(fit.conf_int().to_numpy()[slots], 2, 0)
        table, (centres, spreads) = fit.pooling, np.array([MEANS_VARY[name] for name in names]).T
        covered.append(
            [
                np.mean((lower < values) & (values < upper)),
                np.mean((table["centre_lower"] < centres) & (centres < table["centre_upper"])),
                np.mean((table["spread_lower"] < spreads) & (spreads < table["spread_upper"])),
            ]
        )
    pooled, *others = np.mean(errors, axis=0)
    assert pooled < 0.7 * min(others)
    error = np.std(covered, axis=0) / np.sqrt(len(covered))
    assert np.all(np.abs(np.mean(covered, axis=0) - 0.94) < 0.01 + 3 * error)


def test_heavy_tails_bring_a_warning_on_the_variances_spreads():
    model = ndar.NDAR(*panel(ALIKE, nu=5)[:2], varying="all")
    assert "overstate the spreads" in str(model.fit())
    for change in ({"errors": "t"}, {"varying": "mean"}):
        assert "overstate the spreads" not in str(model.replace(**change).fit())


def test_shared_shocks_do_not_make_alike_nodes_differ():
    clear = []
    for seed in range(60):
        data, network, _ = panel(ALIKE, seed=seed, rho=0.6)
        fit = ndar.NDAR(data, network, varying="all").fit(cov_type="clustered")
        clear.append(fit.pooling["spread_lower"] > 0)
    assert np.mean(clear) < 0.025 + 3 * np.sqrt(0.025 / np.size(clear))


@settings(max_examples=8)
@given(st.floats(-6, 6), st.floats(0, 5), st.integers(0, 100))
def test_the_fit_does_not_depend_on_units_zero_or_the_nodes_order(exponent, distance, seed):
    data, network, _ = panel(ALL_VARY, nodes=8, periods=150, seed=seed)
    options = {"levels": True, "varying": "mean", "errors": "t"}
    fit = ndar.NDAR(data, network, **options).fit()
    moved = 10.0**exponent * (data + 10.0**distance * np.arange(8) / 8)
    other = ndar.NDAR(moved.iloc[:, ::-1], network, **options).fit()
    slopes = ["alpha[1]", "beta[1]", "psi[1]"]
    assert_allclose(other.node_params[slopes][::-1], fit.node_params[slopes], atol=3e-3)
    assert_allclose(other.pooling, fit.pooling, atol=3e-3)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["mean", "variance", "all"]), st.integers(12, 200))
def test_the_marginal_likelihood_is_never_below_the_shared_one(seed, varying, periods):
    data, network, _ = panel(ALL_VARY, nodes=6, periods=periods, seed=seed, nu=4)
    shared = ndar.NDAR(data, network).fit()
    fit = shared.model.replace(varying=varying).fit()
    assert fit.converged
    assert fit.loglikelihood > shared.loglikelihood - 1e-6
    assert (fit.node_params[["omega", "phi[1]", "psi[1]"]] >= 0).all(axis=None)


def test_a_node_with_little_data_borrows_from_the_others():
    data, network, _ = panel(ALL_VARY, periods=300)
    data.iloc[:-3, 0] = np.nan
    fit = ndar.NDAR(data, network, varying="all").fit(cov_type="clustered")
    centre, spread = fit.pooling.loc["beta[1]", ["centre", "spread"]]
    assert not fit.model.dropped
    assert abs(fit.params["beta[n00, 1]"] - centre) < 0.5 * spread
    assert fit.std_err["beta[n00, 1]"] == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize("size", [1, 5, 70])
def test_blocks_are_inverted_as_numpy_does(size):
    roots = np.random.default_rng(size).standard_normal((3, size, 2 * size))
    blocks = roots @ roots.swapaxes(1, 2)
    blocks[1, -1, -1] = -1.0
    inverses, log_determinants = invert_blocks(blocks)
    assert np.isnan(log_determinants[1])
    assert_allclose(inverses[::2], np.linalg.inv(blocks[::2]), atol=1e-10)
    assert_allclose(log_determinants[::2], np.linalg.slogdet(blocks[::2])[1])
