"""The copula's matrices, likelihood and estimate, against a dense implementation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

import ndar_bayes as ndar
from ndar_bayes.copula import components, density
from ndar_bayes.copula.estimation import LEAST_IDENTITY
from ndar_bayes.copula.history import History
from tests.copula import dense
from tests.reference import jacobian, random_adjacency


def probabilities_of(fit):
    return fit.pit.dropna(how="all")


def dense_components(fit, *adjacencies):
    """Return the matrices of each period with a cell, and of the next."""
    scores = stats.norm.ppf(probabilities_of(fit))
    ages = range(len(scores) + 1)
    return np.array([dense.components_after(scores[:age], *adjacencies) for age in ages])


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_the_matrices_and_the_likelihood_equal_scipys(errors):
    data, sectors, _ = dense.factor_panel(8, 100)
    directed = random_adjacency(8, np.random.default_rng(0), weighted=True)
    model = ndar.NDAR(data, {"sectors": sectors, "other": directed}, errors=errors, copula=True)
    fit = model.fit()
    copula, pit = fit.copula, probabilities_of(fit)
    assert list(copula.weights.index[-2:]) == ["network[sectors]", "network[other]"]
    matrices = np.einsum(
        "k,tkij->tij", copula.weights["weight"], dense_components(fit, sectors, directed)
    )
    for position in (0, 1, 17, len(pit) - 1):
        np.testing.assert_allclose(
            copula.correlation(pit.index[position]), matrices[position], atol=1e-9
        )
    np.testing.assert_allclose(copula.correlation(), matrices[-1], atol=1e-9)
    densities = [
        dense.log_density(row, matrix, copula.nu)
        for row, matrix in zip(pit.to_numpy(), matrices, strict=False)
    ]
    assert copula.loglikelihood == pytest.approx(sum(densities), abs=1e-5)
    first_step = model.replace(copula=False).fit()
    assert fit.loglikelihood == pytest.approx(first_step.loglikelihood + sum(densities), abs=1e-5)
    parameters = len(fit.params) + 10
    assert fit.bic == pytest.approx(-2 * fit.loglikelihood + parameters * np.log(len(pit)))
    assert fit.aic == pytest.approx(-2 * fit.loglikelihood + 2 * parameters)


def test_a_period_with_gaps_uses_the_rows_of_its_observed_nodes():
    data, network, _ = dense.factor_panel(8, 120)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.05)
    data.iloc[:50, 0] = data.iloc[90:, 5] = data.iloc[70] = np.nan
    fit = ndar.NDAR(data, network, errors="t", copula=True).fit()
    copula = fit.copula
    densities = [
        dense.log_density(row.to_numpy(), copula.correlation(period).to_numpy(), copula.nu)
        for period, row in probabilities_of(fit).iterrows()
    ]
    assert copula.loglikelihood == pytest.approx(sum(densities), abs=1e-5)


def test_a_general_optimiser_finds_no_higher_likelihood():
    data, network, _ = dense.factor_panel(6, 100, size=3)
    fit = ndar.NDAR(data, network, errors="t", copula=True).fit()
    pit, matrices = probabilities_of(fit).to_numpy(), dense_components(fit, network)
    later = range(len(pit) // 3, len(pit))

    def loss(point):
        mixed = np.einsum("k,tkij->tij", point[:-1], matrices)
        return -sum(dense.log_density(pit[t], mixed[t], 1 / point[-1]) for t in later)

    ours = np.append(fit.copula.weights["weight"], 1 / fit.copula.nu)
    theirs = optimize.minimize(
        loss,
        ours,
        method="SLSQP",
        bounds=[(LEAST_IDENTITY, 1), *[(0, 1)] * 8, (0.002, 0.5)],
        constraints={"type": "eq", "fun": lambda point: point[:-1].sum() - 1},
        options={"maxiter": 8},
    )
    assert ours[:-1].sum() == pytest.approx(1)
    assert loss(ours) - theirs.fun < 0.01


def test_the_slopes_equal_differences_of_the_dense_density():
    generator = np.random.default_rng(0)
    scores = generator.normal(size=(40, 5))
    adjacency = random_adjacency(5, generator)
    matrices = dense.components_after(scores[:-1], adjacency)
    networks = {"": components.Similarities(sparse.csr_array(adjacency), np.zeros(1, int))}
    history = History.of(scores.T, np.ones(scores.T.shape, bool))
    ((_, ours),) = components.at_ages(history, networks, np.array([39]))
    observed = np.array([[True, True, False, True, True]])
    point = np.append(generator.dirichlet(np.ones(9)), 0.15)
    x = [
        density.t_quantiles(scores[-1:] * observed, nu) for nu in density.neighbouring_nus(1 / 0.15)
    ]
    found = density.derivatives(ours, point[:-1], 1 / 0.15, np.array(x), observed)
    pit = np.where(observed[0], stats.norm.cdf(scores[-1]), np.nan)

    def value(at):
        return dense.log_density(pit, np.tensordot(at[:-1], matrices, 1), 1 / at[-1])

    assert found.values[0] == pytest.approx(value(point))
    np.testing.assert_allclose(found.slopes[0], jacobian(value, point, 1e-5), atol=1e-5)


@given(st.floats(-8, 8), st.floats(2, 500))
def test_the_interpolated_t_quantiles_equal_scipys(score, nu):
    exact = -np.sign(score) * stats.t.ppf(stats.norm.cdf(-abs(score)), nu)
    assert density.t_quantiles(np.array([score]), nu)[0] == pytest.approx(exact, 1e-6, 1e-7)


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 70), st.floats(0, 0.6))
def test_every_matrix_is_a_correlation_matrix_of_the_past_alone(seed, nodes, periods, gaps):
    generator = np.random.default_rng(seed)
    scores = generator.normal(size=(nodes, periods)) + generator.normal(size=periods)
    observed = generator.random(scores.shape) >= gaps
    observed[0, : periods // 2] = False
    stacked = sparse.csr_array(np.vstack([random_adjacency(nodes, generator) for _ in range(3)]))
    networks = {
        "": components.Similarities(stacked, np.sort(generator.integers(-1, 3, periods + 1)))
    }

    def matrices(length, ages):
        history = History.of(scores[:, :length], observed[:, :length])
        return np.vstack([each.dense() for _, each in components.at_ages(history, networks, ages)])

    found = matrices(periods, np.arange(periods + 1))
    np.testing.assert_allclose(np.diagonal(found, axis1=2, axis2=3), 1.0)
    np.testing.assert_allclose(found, found.swapaxes(2, 3), atol=1e-12)
    assert np.linalg.eigvalsh(found).min() > -1e-9
    age = int(generator.integers(1, periods + 1))
    np.testing.assert_allclose(matrices(age, np.array([age]))[0], found[age], atol=1e-9)


def test_the_weights_are_recovered_and_their_errors_hold():
    truth, nu, runs = np.array([0.1, 0.1, 0.0, 0.25, 0.0, 0.0, 0.2, 0.0, 0.35]), 8.0, 12
    copulas = [
        ndar.NDAR(*dense.copula_panel(truth, nu, 12, 900, seed), 0, 0, copula=True).fit().copula
        for seed in range(runs)
    ]
    weights, errors = (
        np.array([each.weights[name] for each in copulas]) for name in ("weight", "std_err")
    )
    # Of 108 intervals that each miss 5% of the time, more than 13 miss in under one study of 1,000.
    assert np.count_nonzero(np.abs(weights - truth) > 1.96 * errors) <= 13
    # A weight of zero can only be overestimated, which takes a little from the others.
    allowed = (
        3 * weights.std(axis=0) / np.sqrt(runs) + weights[:, truth == 0].mean(axis=0).sum() / 2
    )
    assert (np.abs(weights.mean(axis=0) - truth) < allowed).all()
    assert np.median(errors[:, [3, 8]]) < 0.1
    tails = 1 / np.array([each.nu for each in copulas])
    assert abs(tails.mean() - 1 / nu) < 3 * tails.std() / np.sqrt(runs)


def test_the_first_step_does_not_change(joint):
    first = joint.model.replace(copula=False)
    fit = first.fit(cov_type="clustered")
    assert fit.copula is None
    assert joint.params.equals(fit.params)
    assert joint.std_err.equals(fit.std_err)
    assert joint.name == fit.name + " + copula"


@pytest.mark.usefixtures("quiet")
def test_stretches_and_threads_leave_the_estimate_unchanged(monkeypatch):
    data, sectors, _ = dense.factor_panel(8, 240)
    data.iloc[:90, 0] = data.iloc[130:140, 3] = np.nan

    def estimated(cores):
        monkeypatch.setattr("ndar_bayes.support.arrays.available_cores", lambda: cores)
        step = ndar.NDAR(data, sectors, copula=True).problem.second_step
        return np.concatenate([step.estimate.weights, [1 / step.estimate.nu], step.by_period])

    whole = estimated(1)
    monkeypatch.setattr(components, "_MANY_NODES", 0)
    np.testing.assert_allclose(estimated(1), whole, atol=1e-6)
    np.testing.assert_array_equal(estimated(3), estimated(1))
