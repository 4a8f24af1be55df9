"""Several networks, stages and GNAR. test_options.py holds each term equal to its definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import ndar_bayes as ndar
from ndar_bayes.cli import main
from tests.extended import DATA, GROUPS, NETWORK, RING, SEVERAL, build

NODES = [f"n{node}" for node in range(14)]
NETWORKS = {
    "sector": ndar.Network(ndar.Network.random(14, 0), NODES),
    "holders": ndar.Network(ndar.Network.random(14, 1), NODES),
}
TRUTH = {
    "alpha[sector, 1]": 0.2,
    "alpha[sector, 1, stage 2]": -0.15,
    "alpha[holders, 1]": -0.1,
    "alpha[holders, 1, stage 2]": 0.0,
    "beta[1]": 0.1,
    "omega": 0.4,
    "phi[sector, 1]": 0.1,
    "phi[sector, 1, stage 2]": 0.15,
    "phi[holders, 1]": 0.15,
    "phi[holders, 1, stage 2]": 0.1,
    "psi[1]": 0.1,
}


@pytest.fixture(scope="module")
def fit():
    return ndar.NDAR(ndar.simulate(NETWORKS, TRUTH, 1500, random_seed=0), NETWORKS, stages=2).fit()


def test_simulated_parameters_are_recovered(fit):
    assert list(fit.params.index) == list(TRUTH)
    assert np.abs((fit.params - pd.Series(TRUTH)) / fit.std_err).max() < 3.5
    assert fit.name == "NDAR(1, 1) + stages 2 + 2 networks"
    assert "alpha[sector, 1, stage 2] W2{sector}" in fit.model.summary().facts["Mean"]
    assert list(fit.variance_sources.index[1:3]) == ["network[sector]", "network[holders]"]


def test_they_are_sampled_forecast_and_saved(fit, tmp_path):
    posterior = fit.model.sample(random_seed=0, progressbar=False)
    assert np.abs((posterior.params - fit.params) / fit.std_err).max() < 0.5
    assert list(posterior.idata["posterior"]["phi_term"][:2]) == ["sector, 1", "sector, 1, stage 2"]
    forecast = fit.forecast(3, simulations=20_000, random_seed=0)
    longer = fit.apply(np.vstack([fit.model.data, np.zeros(14)]))
    assert_allclose(forecast.mean.loc[1], -longer.resid.iloc[-1])
    assert_allclose(forecast.variance.loc[1], longer.conditional_volatility.iloc[-1] ** 2)
    squares = (forecast.paths().to_numpy() - forecast.mean.to_numpy()) ** 2
    ratios = np.mean(squares / forecast.variance.to_numpy(), axis=(1, 2))
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(len(ratios)))
    for result in (fit, posterior):
        result.save(tmp_path / "result.nc")
        loaded = ndar.load(tmp_path / "result.nc")
        assert str(loaded) == str(result)
        assert loaded.resid.equals(result.resid)
        assert list(loaded.model.networks) == list(NETWORKS)


def test_each_network_has_its_test(fit):
    assert fit.wald_test("sector").df == 4
    by_name = fit.wald_test(["phi[holders, 1]", "phi[holders, 1, stage 2]"])
    assert fit.wald_test("phi[holders]").pvalue == by_name.pvalue < 0.01
    clashing = ndar.NDAR(fit.model.data, {"psi": NETWORKS["sector"]}).fit()
    with pytest.raises(ndar.NDARError, match="both a variable and a network"):
        clashing.wald_test("psi")


def test_one_named_network_is_the_plain_model():
    plain, named = build({}).fit(), build({"network": {"mine": NETWORK}}).fit()
    assert_allclose(named.params, plain.params)
    assert named.params.index[0] == "alpha[mine, 1]"
    assert plain.model.networks == {}
    assert_allclose(build({"network": sparse.dok_array(NETWORK)}).fit().params, plain.params)


def test_a_node_needs_a_neighbour_in_one_network():
    first, second = (RING.iloc[nodes, nodes] for nodes in (slice(0, 3), slice(2, 5)))
    with pytest.warns(ndar.NDARWarning, match="Deleted 1 of 6"):
        model = ndar.NDAR(DATA, {"first": first + first.T, "second": second + second.T})
    assert model.dropped == {"no neighbour": ["n05"]}
    assert list(model.networks["first"].out_degree) == [1, 2, 1, 0, 0]
    assert list(model.network.out_degree) == [1, 2, 2, 2, 1]


def test_a_bare_matrix_follows_the_columns_and_a_labelled_one_its_labels():
    expected = build({"network": SEVERAL}).fit().params
    mixed = {"ring, 1": SEVERAL["ring, 1"], "weighted": NETWORK.to_numpy()}
    assert_allclose(build({"network": mixed}).fit().params[expected.index], expected)
    assert_allclose(ndar.NDAR(DATA.to_numpy(), SEVERAL).fit().params, expected)


@pytest.mark.usefixtures("quiet")
def test_names_with_commas_and_groups_come_back_into_a_simulation():
    found = build({"network": SEVERAL, "groups": GROUPS, "stages": 2, "memory": [3]}).fit()
    noise = np.random.default_rng(0).normal(size=(300, 6))
    data = ndar.simulate(SEVERAL, found.params, 300, groups=GROUPS, errors=noise, burn=0)
    assert_allclose(found.apply(data).std_resid[200:], noise[200:], 1e-8)


@pytest.mark.usefixtures("quiet")
def test_gnar_has_its_published_coefficients(shared):
    data = ndar.read_panel(shared / "wind" / "speeds.csv")
    network = ndar.read_network(shared / "wind" / "edges.csv")
    found = ndar.NDAR(data, network, 0, 0, mean_order=(2, 2), stages=[5, 1]).fit()
    # Knight, Leeming, Nason and Nunes (2020), Journal of Statistical Software 96(5).
    published = [0.10932, 0.03680, 0.02332, 0.02937, 0.04709, -0.04872, 0.56911, 0.23424]
    assert_allclose(found.params[:-1], published, atol=5.1e-6)


@pytest.mark.usefixtures("quiet")
def test_a_constant_variance_is_least_squares_and_goes_everywhere(tmp_path):
    model = ndar.NDAR(DATA, RING, 0, 0, mean_order=(1, 2), stages=2)
    found, used = model.fit(), model.regressors["mask"].to_numpy()
    design = np.hstack([model.regressors[name].to_numpy()[used] for name in ("alpha", "beta")])
    slopes, squares, *_ = np.linalg.lstsq(design, DATA[2:].to_numpy()[used])
    assert_allclose(found.params, [*slopes, squares[0] / model.nobs], 1e-5)
    assert_allclose(found.forecast(3).variance.loc[1], found.params["omega"])
    assert found.stationarity().lyapunov < 0
    result = ndar.backtest(model, refit=100, rivals=["no network"], workers=1)
    assert (result.mean("no network") != 0).all(axis=None)
    found.save(tmp_path / "fit.nc")
    assert str(ndar.load(tmp_path / "fit.nc")) == str(found)
    rivals = {"GNAR": model, "NDAR": model.replace(p=1, q=2)}
    comparison = ndar.compare_models(rivals, draws=200, random_seed=0, progressbar=False)
    assert comparison.table.index[0] == "NDAR"


@pytest.mark.usefixtures("quiet")
def test_stages_follow_a_change_of_order():
    model = build({"network": RING, "p": 2, "stages": [3, 2]})
    assert [len(model.replace(p=p).param_names) for p in (0, 1, 2, 3)] == [3, 9, 13, 15]
    table = ndar.select_order(DATA, SEVERAL, (2, 0), stages=2).table
    assert list(table["parameters"]) == [1, 9, 17]


def test_a_model_file_and_the_command_line_take_them(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, network in NETWORKS.items():
        pd.DataFrame(network.adjacency.toarray(), NODES, NODES).to_csv(f"{name}.csv")
    values = "".join(f'"{name}" = {value}\n' for name, value in TRUTH.items())
    files = 'sector = "sector.csv"\nholders = { path = "holders.csv", kind = "matrix" }'
    (tmp_path / "model.toml").write_text(f"stages = 2\n[networks]\n{files}\n[params]\n{values}")
    assert ndar.read_model("model.toml").build(fit.model.data, None).fit().params.equals(fit.params)
    main("simulate --model model.toml --periods 1500 -o panel.csv".split())
    for options in ("--model model.toml", "-n sector.csv -n holders=holders.csv --stages 2"):
        main(f"fit panel.csv {options} -o fit.nc".split())
        assert_allclose(ndar.load("fit.nc").params, fit.params, 1e-6)
    for options in ("-n sector.csv -n sector=holders.csv", "-n sector.csv -n holders.csv --top 3"):
        with pytest.raises(SystemExit):
            main(f"fit panel.csv {options}".split())
    assert capsys.readouterr().err.count("error: ") == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 0}, "stages must be a whole number"),
        ({"stages": [2, 1]}, "does not fit the model's 1 network lag"),
        ({"stages": 2, "p": 0}, "does not fit the model's 0 network lags"),
        ({"network": RING, "stages": 7}, "No node is 6 links from another. Use stages=5"),
        ({"network": {}}, "Name each network"),
        ({"network": {"a": NETWORK, "b": "b.csv"}}, "In the network 'b': .* file name"),
        ({"network": {"a": NETWORK, "b": 0 * RING}}, "no link .* in the network 'b'"),
        ({"network": {"a": NETWORK, "b": 1 - np.eye(4)}}, "network 'b' has the wrong size"),
        ({"network": {"a": NETWORK, "b": NETWORK}}, "are over the same nodes"),
        ({"p": 0, "q": 1, "mean_order": (1, 1)}, "Unless the variance is constant"),
        ({"p": 0, "q": 0, "mean_order": (1, 1), "market": True}, "Unless the variance is constant"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ndar.NDARError, match=message):
        build(options).fit()
