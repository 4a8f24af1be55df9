"""Memory, leverage and the market. test_options.py holds each term equal to its pandas definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ndar_bayes as ndar
from tests.extended import DATA, GROUPS, NETWORK, build

EVERY_SOURCE = {"memory": [5], "leverage": True, "market": True}
TRUTH = {
    "alpha[1]": 0.1,
    "beta[1]": -0.1,
    "omega": 0.15,
    "phi[1]": 0.05,
    "psi[1]": 0.08,
    "own_memory[5]": 0.25,
    "network_memory[5]": 0.15,
    "leverage_memory[5]": 0.2,
    "market_memory[5]": 0.1,
    "market_leverage_memory[5]": 0.2,
}
LINKS = ndar.Network.random(12, 0)


@pytest.fixture(scope="module")
def fit():
    return ndar.NDAR(ndar.simulate(LINKS, TRUTH, 1500, random_seed=0), LINKS, **EVERY_SOURCE).fit()


@pytest.mark.parametrize("leverage", [False, True])
def test_one_half_life_is_garch_at_that_decay(leverage):
    from arch import arch_model
    from arch.univariate import GARCH, Normal

    truth = [0.05, 0.05, 0.08, 0.88] if leverage else [0.05, 0.1, 0.85]
    shocks = Normal(seed=np.random.default_rng(0)).simulate([])
    series = GARCH(o=int(leverage)).simulate(np.array(truth), 20_000, shocks)[0]
    peer = arch_model(series, mean="Zero", o=int(leverage)).fit(disp="off")
    decay = peer.params["beta[1]"]
    memory = [np.log(0.5) / np.log(decay)]
    ours = ndar.NDAR(series[:, None], None, 0, 0, memory=memory, leverage=leverage).fit()
    distances = (ours.params.to_numpy() * (1 - decay) - peer.params[:-1]) / peer.std_err[:-1]
    assert np.abs(distances).max() < 0.1
    assert_allclose(ours.conditional_volatility[0][200:], peer.conditional_volatility[200:], 2e-3)


@pytest.mark.usefixtures("quiet")
def test_intervals_cover_the_parameters_and_the_persistence():
    covered = []
    for seed in range(200):
        data = ndar.simulate(LINKS, TRUTH, 1500, errors="t8", random_seed=seed)
        found = ndar.NDAR(data, LINKS, errors="t", **EVERY_SOURCE).fit()
        persistence, error = found.variance_sources.loc["persistence"]
        distances = ((found.params - pd.Series(TRUTH)) / found.std_err).dropna()
        covered.append(np.abs([*distances, (persistence - 0.83) / error]) < 1.96)
    # The boundary can only bring an estimate nearer, so coverage may be up to 97.5%.
    error = np.sqrt(0.0475 / 200)
    assert np.mean(covered, axis=0).min() > 0.95 - 3 * error
    assert 0.95 - error < np.mean(covered) < 0.975


def test_simulation_follows_the_definition():
    noise = np.random.default_rng(0).normal(size=(400, 12))
    data = ndar.simulate(LINKS, TRUTH, 400, errors=noise, burn=0)
    level = TRUTH["omega"] / (1 - 0.83)
    assert_allclose(data.iloc[0], np.sqrt(TRUTH["omega"] + 0.7 * level) * noise[0])
    regressors = ndar.NDAR(data, LINKS, **EVERY_SOURCE).regressors
    terms = {
        name: value * regressors[name.partition("[")[0]].to_numpy().squeeze()
        for name, value in TRUTH.items()
    }
    mean = terms.pop("alpha[1]") + terms.pop("beta[1]")
    # After 40 half-lives, the start is forgotten.
    assert_allclose(((data[20:] - mean) / np.sqrt(sum(terms.values())))[200:], noise[220:], 1e-9)


@pytest.mark.usefixtures("quiet")
def test_each_step_of_a_path_is_what_the_likelihood_would_make_of_it():
    data = DATA.fillna(0.1)[:60]
    data.iloc[:30, 0] = data.iloc[40:45, 1] = np.nan
    found = ndar.NDAR(data, NETWORK, 1, 2, **EVERY_SOURCE | {"memory": [2, 90]}).fit()
    found.estimate.theta[2:] = 0.07
    simulator = found.forecast(5, simulations=100, random_seed=0)._simulator
    batch = next(simulator.batches())
    values, variances = batch.values[..., 0], batch.variances[..., 0]
    scale = found.model.problem.observations.scale
    longer = found.apply(np.vstack([data, scale * values]))
    assert_allclose(longer.conditional_volatility[60:] ** 2, scale**2 * variances)


@pytest.mark.parametrize("innovations", ["model", "bootstrap"])
def test_forecast_variances_are_those_of_the_paths(fit, innovations):
    forecast = fit.forecast(8, innovations=innovations, simulations=30_000, random_seed=0)
    squares = (forecast.paths().to_numpy() - forecast.mean.to_numpy()) ** 2
    # Nodes and steps are pooled, so that a bias of 1% would show.
    ratios = np.mean(squares / forecast.variance.to_numpy(), axis=(1, 2))
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(len(ratios)))


def test_a_far_forecast_settles_at_the_long_run_variance(fit):
    plain = fit.model.replace(mean_order=(0, 0)).fit()
    far = plain.forecast(400, simulations=100).variance.iloc[-1]
    assert_allclose(far, plain.params["omega"] / (1 - plain.persistence), rtol=1e-4)


def test_spillovers_are_those_of_the_lags_written_out(fit):
    model = fit.model.replace(mean_order=(0, 0))
    found, weights = model.fit(), LINKS.weights.toarray()
    own, market = np.eye(12), (1 - np.eye(12)) / 11
    averages = {
        "own": own,
        "network": weights,
        "leverage": own / 2,
        "market": market,
        "market_leverage": market / 2,
    }
    memory = sum(found.params[f"{name}_memory[5]"] * matrix for name, matrix in averages.items())
    decay = 0.5**0.2
    lags = [memory * (1 - decay) * decay**lag for lag in range(6)]
    lags[0] = lags[0] + found.params["phi[1]"] * weights + found.params["psi[1]"] * own
    responses = [own]
    for _ in range(6):
        responses.append(sum(map(np.matmul, lags, reversed(responses))))
    spillovers = found.spillovers(3, horizon=6)
    assert_allclose(spillovers.variance, np.array(responses)[1:, :, 3])
    system = ndar.forecasting.responses.Responses(
        model.problem.layout, found.estimate.theta, model.problem.observations.networks, 6
    )
    assert_allclose(system.totals()[1], np.sum(responses[1:], axis=(0, 1)))


def test_stationarity_is_that_of_garch():
    decay, shocks = 0.8, np.random.default_rng(0).normal(size=1_000_000)
    half_life = np.log(0.5) / np.log(decay)
    for own, leverage in ((0.5, 0.6), (1.05, 0.0), (1.5, 1.0)):
        params = {
            "omega": 1,
            f"own_memory[{half_life}]": own,
            f"leverage_memory[{half_life}]": leverage,
        }
        found = ndar.stationarity(np.zeros((1, 1)), params, steps=5000)
        slopes = (1 - decay) * (own + leverage * (shocks < 0))
        # Nelson's (1990) exponent is that of the variance, and so twice that of the values.
        nelson = 0.5 * np.mean(np.log(decay + slopes * shocks**2))
        assert found.lyapunov == pytest.approx(nelson, abs=4 * found.lyapunov_se + 5e-4)
        assert found.variance_condition == pytest.approx(own + leverage / 2)


def test_the_market_is_the_complete_network():
    everyone, params = 1 - np.eye(5), {"omega": 1, "psi[1]": 0.2}
    linked, market = (
        ndar.stationarity(network, params | {name: 0.5})
        for network, name in ((everyone, "phi[1]"), (0 * everyone, "market[1]"))
    )
    assert_allclose(market.table["value"], linked.table["value"])


def test_a_memory_without_weight_does_not_disturb_the_exponent():
    params = {"omega": 1, "psi[1]": 0.05}
    plain, idle = (ndar.stationarity(LINKS, params | more) for more in ({}, {"own_memory[125]": 0}))
    assert idle.lyapunov == pytest.approx(plain.lyapunov)


def test_totals_add_up_the_coefficients_and_their_covariance(fit):
    table = fit.variance_sources
    shares = pd.Series({name: 0.5 if "leverage" in name else 1.0 for name in list(TRUTH)[3:]})
    assert table.loc["own", "total"] == pytest.approx(fit.params[["psi[1]", "own_memory[5]"]].sum())
    assert fit.persistence == pytest.approx(shares @ fit.params[shares.index])
    variance = shares @ fit.param_cov.loc[shares.index, shares.index] @ shares
    assert_allclose(table.loc["persistence"], [fit.persistence, np.sqrt(variance)])
    assert fit.summary().facts["Persistence"] == f"{fit.persistence:.3f} (se {variance**0.5:.3f})"
    posterior = fit.model.replace(memory={"own": [5]}, q=2).sample(random_seed=0, progressbar=False)
    draws = posterior.draws.loc[:, "phi[1]":].rename(columns=lambda name: "leverage" in name)
    draws = draws[False].sum(axis=1) + 0.5 * draws[True].sum(axis=1)
    assert_allclose(posterior.variance_sources.loc["persistence"], [draws.mean(), draws.std()])
    assert "Sources" not in build({}).fit().summary().facts


@pytest.mark.usefixtures("quiet")
def test_groups_have_their_own_totals():
    found = build(EVERY_SOURCE, groups=GROUPS).fit()
    expected = found.params[["psi[b, c, 1]", "own_memory[b, c, 5]"]].sum()
    assert found.variance_sources.loc[("b, c", "own"), "total"] == pytest.approx(expected)
    assert found.persistence == pytest.approx(
        found.variance_sources.xs("persistence", level=1)["total"].max()
    )


def test_the_first_values_of_a_node_only_start_its_averages():
    data = DATA.fillna(0.1)
    data.iloc[:50, 0] = data.iloc[5:8, 1] = np.nan

    def first_cells(**options):
        return list(
            ndar.NDAR(data, None, 0, 0, memory=[5], **options).cells.to_numpy().argmax(axis=0)[:3]
        )

    assert first_cells() == [70, 23, 20]
    assert first_cells(hold_back=10) == [70, 10, 10]
    assert first_cells(hold_back=60) == [70, 60, 60]


@pytest.mark.usefixtures("quiet")
def test_order_selection_keeps_the_options():
    selection = ndar.select_order(DATA, NETWORK, 1, **EVERY_SOURCE)
    for p, q in ((0, 0), (1, 1)):
        alone = ndar.NDAR(DATA, NETWORK, p, q, cells=selection.best.model.cells, **EVERY_SOURCE)
        assert selection.table.loc[(p, q), "bic"] == pytest.approx(alone.fit().bic)
    assert list(selection.table["parameters"]) == [5, 7, 8, 10]
    lagged = ndar.select_order(DATA, NETWORK, (0, 2), leverage=True).table
    assert list(lagged["parameters"]) == [1, 4, 7]


def test_far_forecasts_and_simulations_warn_of_persistence_above_one():
    rates = ndar.datasets.ecb()
    found = ndar.NDAR(
        rates.data, rates.network, errors="t", **EVERY_SOURCE | {"memory": True}
    ).fit()
    assert 1 < found.persistence < 1.05
    found.forecast(10)
    with pytest.warns(ndar.NDARWarning, match="persistence is 1.0.*grow without bound"):
        assert "grow without bound" in found.forecast(60, simulations=500).summary().notes[0]
    with pytest.warns(ndar.NDARWarning, match="no long-run variance"):
        ndar.simulate(rates.network, found.params, 50, errors="t")
    # With omega at zero, only the data's own past gives simulated panels their size.
    check = found.model.sample(random_seed=0, progressbar=False).predictive_check(50).table
    assert 0.7 < check.loc["volatility", "median"] / check.loc["volatility", "observed"] < 1.4


def test_data_too_short_for_the_memory_is_warned_of(fit):
    found = fit.model.replace(memory=[5, 100]).fit()
    found.apply(fit.model.data[-400:])
    with pytest.warns(ndar.NDARWarning, match="50 periods are too few for a half-life of 100"):
        found.apply(fit.model.data[-50:])


def test_a_model_file_and_a_study_take_the_options(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text("leverage = true\n[memory]\nown = [2.5, 20]\nleverage = 5\n")
    model = ndar.read_model(path).build(DATA, NETWORK)
    assert model.name == "NDAR(1, 1) + memory (2.5, 5, 20) + leverage"
    assert model.param_names[-3:] == ["own_memory[2.5]", "own_memory[20]", "leverage_memory[5]"]
    assert model.replace(leverage=False).param_names == model.param_names[:-1]
    study = ndar.studies.estimation_study(
        LINKS, TRUTH, 200, replications=2, workers=1, progressbar=False
    )
    assert study.table["true"].droplevel(0).to_dict() == TRUTH


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": [0]}, "half-life in memory must be a number between 0"),
        ({"memory": "long"}, "half-life in memory must be a number"),
        ({"memory": [5, 5.0]}, "half-life twice"),
        ({"memory": {"psi": [5]}}, "The sources are own, network"),
        ({"memory": {"market_leverage": [5]}}, "market=True and leverage=True"),
        ({"memory": {"network": [5]}, "p": 0}, "use p=1"),
        ({"leverage": True, "q": 0}, "leverage has no lag"),
        ({"market": "yes"}, "market must be one of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        build(options)


def test_too_little_data_is_refused():
    with pytest.raises(ndar.NDARError, match="there is only one node"):
        ndar.NDAR(DATA[["n00"]], None, 0, 1, market=True)
    with pytest.raises(ndar.NDARError, match="first 20 values"):
        ndar.NDAR(DATA[:20], NETWORK, memory=True)
